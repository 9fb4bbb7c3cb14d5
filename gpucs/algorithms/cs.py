"""Standard cuckoo search.

Source: Yang and Deb, 2009, as in Yang's own MATLAB program.
"""

from torch import Tensor

from gpucs.engine.algorithm import Algorithm, LevyExponent, Number
from gpucs.engine.box import Box
from gpucs.engine.generation import Generation, State
from gpucs.engine.tensors import best_of, blend, keep_better, take


class CS(Algorithm):
    """Standard cuckoo search (Yang and Deb, 2009): a Lévy flight, and then the discovery of nests."""

    name = "cs"
    options = {"pa": Number(0.25, 0, 1), "step": Number(0.01, 0, 100), "beta": LevyExponent()}

    def evaluations(self, population: int) -> int:
        return 2 * population

    def step(self, state: State, generation: Generation[Box]) -> State:
        params = generation.params
        nests, values = cuckoo_moves(state["nests"], state["values"], params["step"], params["pa"], generation)
        return {"nests": nests, "values": values}


def cuckoo_moves(
    nests: Tensor, values: Tensor, step: Tensor, pa: Tensor, generation: Generation[Box]
) -> tuple[Tensor, Tensor]:
    """A Lévy flight, then discovery. `step` and `pa` are [runs, 1]. The variants of cuckoo search build on this."""
    space = generation.space
    random = generation.random
    _, count, dim = nests.shape
    steps = random.levy(count, dim).mul_(random.normal(count, dim)).mul_(step[..., None])
    flown = space.fly(nests, best_of(nests, values), steps)
    nests, values = keep_better(nests, values, flown, generation.evaluate(flown))

    difference = take(nests, random.permutation(count)).sub_(take(nests, random.permutation(count)))
    moved = difference.mul_(random.uniform(1)[..., None]).add_(nests)
    found = space.clip(blend(random.coarse_uniform(count, dim) > pa[..., None], moved, nests))
    return keep_better(nests, values, found, generation.evaluate(found))
