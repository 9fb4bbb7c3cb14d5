"""An immune genetic algorithm: selection weighs an antibody's affinity against how many are like it.

Source: Wang and others, 1999, as cited by the DMQL-CS paper. A reconstruction after a widely copied MATLAB program for
locating centers. That program crosses and mutates random members in turn; here each has one chance of each, at once.
"""

import torch
from torch import Tensor

from gpucs.engine.algorithm import Algorithm, Choice, Number
from gpucs.engine.generation import Generation, State
from gpucs.engine.tensors import select, take

ELITES = 3


class IGA(Algorithm):
    name = "iga"
    any_space = True
    smallest_population = 6
    options = {
        "crossover_rate": Number(0.5, 0, 1),
        "mutation_rate": Number(0.4, 0, 1),
        "affinity_weight": Number(0.95, 0, 1),
        "crowding": Choice(("rewarded", "suppressed")),
    }

    @classmethod
    def default_population(cls, dim: int) -> int:
        return 60

    def evaluations(self, population: int) -> int:
        return population - population // 6  # the other sixth are memory cells

    def step(self, state: State, generation: Generation) -> State:
        space = generation.space
        random = generation.random
        params = generation.params
        nests = state["nests"]
        values = state["values"]
        _, count, dim = nests.shape
        born = self.evaluations(count)
        score = self.score(nests, values, generation)
        rank = values.argsort(dim=1, stable=True).argsort(dim=1)
        order = torch.where(rank < ELITES, rank - count, -score).argsort(dim=1, stable=True)  # cheapest, then by score
        memory = order[:, : count - born]
        pool = order[:, :born]

        wheel = score.gather(1, pool).cumsum(1)
        spins = random.uniform(born) * wheel[:, -1:]
        parents = take(nests, pool.gather(1, (wheel[:, None, :-1] <= spins[..., None]).sum(-1)))

        own = torch.arange(born, device=nests.device)
        partner = born - 1 - own  # the roulette has already shuffled them
        leader = torch.minimum(own, partner)
        crosses = random.uniform(born)[:, leader] < params["crossover_rate"]
        cut = 1 + random.integers(max(dim - 1, 1), born)[:, leader]
        tail = (torch.arange(dim, device=nests.device) >= cut[..., None]) & crosses[..., None]
        children = space.splice(parents, parents[:, partner], tail)
        children = select(random.uniform(born) < params["mutation_rate"], space.redraw(children, random), children)
        return {
            "nests": torch.cat([children, take(nests, memory)], dim=1),
            "values": torch.cat([generation.evaluate(children), values.gather(1, memory)], dim=1),
        }

    def score(self, nests: Tensor, values: Tensor, generation: Generation) -> Tensor:
        """[runs, N]: the expected reproduction rate."""
        # Affinity is 1 / cost, so costs are moved above 0 where they are not.
        lowest = values.amin(1, keepdim=True)
        costs = values - 2 * lowest.clamp(max=0)
        affinity = (lowest.abs() / costs).nan_to_num(nan=1.0)
        crowding = (generation.space.similarity(nests) > 0.7).sum(-1).to(values.dtype)
        if self.settings["crowding"] == "suppressed":
            crowding = 1 / crowding
        weight = generation.params["affinity_weight"]
        return weight * affinity / affinity.sum(1, True) + (1 - weight) * crowding / crowding.sum(1, True)
