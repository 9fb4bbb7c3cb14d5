"""jDE: differential evolution in which each member carries its own F and CR.

Source: Brest, Greiner, Bošković, Mernik and Žumer, 2006.
"""

import torch
from torch import Tensor

from gpucs.algorithms.operators import binomial_crossover, other_nests
from gpucs.engine.algorithm import Algorithm, Number
from gpucs.engine.box import Box
from gpucs.engine.generation import Generation, State
from gpucs.engine.tensors import keep_better

F_LOWER = 0.1  # a new F is uniform from F_LOWER to F_LOWER + F_UPPER
F_UPPER = 0.9


class JDE(Algorithm):
    """jDE (Brest and others, 2006): differential evolution in which each member carries its own F and CR."""

    name = "jde"
    options = {"renewal_rate": Number(0.1, 0, 1)}
    nest_entries = ("scale", "rate")

    @classmethod
    def default_population(cls, dim: int) -> int:
        return 100

    def evaluations(self, population: int) -> int:
        return population

    def init(self, nests: Tensor, values: Tensor, generation: Generation[Box]) -> State:
        return {"scale": torch.full_like(values, 0.5), "rate": torch.full_like(values, 0.9)}  # F and CR

    def step(self, state: State, generation: Generation[Box]) -> State:
        random = generation.random
        renewal = generation.params["renewal_rate"]
        nests = state["nests"]
        values = state["values"]
        renew_scale, new_scale, renew_rate, new_rate = random.uniform(4 * nests.shape[1]).chunk(4, dim=1)
        scale = torch.where(renew_scale < renewal, F_LOWER + F_UPPER * new_scale, state["scale"])
        rate = torch.where(renew_rate < renewal, new_rate, state["rate"])

        base, first, second = other_nests(nests, 3, random)
        mutants = first.sub_(second).mul_(scale[..., None]).add_(base)
        trials = generation.space.clip(binomial_crossover(nests, mutants, rate, random))
        trial_values = generation.evaluate(trials)
        won = trial_values <= values
        nests, values = keep_better(nests, values, trials, trial_values)
        return {
            "nests": nests,
            "values": values,
            "scale": torch.where(won, scale, state["scale"]),
            "rate": torch.where(won, rate, state["rate"]),
        }
