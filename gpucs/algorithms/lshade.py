"""L-SHADE: differential evolution with a memory of successful F and CR, and a population that shrinks linearly.

Source: Tanabe and Fukunaga, 2014. It is not in the DMQL-CS paper; it is here as the modern yardstick.
"""

import math

import torch
from torch import Tensor

from gpucs.algorithms.operators import binomial_crossover, other_indices
from gpucs.engine.algorithm import Algorithm, Count, Number
from gpucs.engine.box import Box
from gpucs.engine.generation import Generation, State
from gpucs.engine.tensors import blend, keep_better, take

TERMINAL = -1.0  # a CR memory that has reached 0 stays there
FIRST_MEMORY = 0.5  # of F and of CR
SPREAD = 0.1  # of F and of CR around their memories
ARCHIVE_TENTHS = 26  # the archive holds 2.6 N points
LAST_POPULATION = 4


def archive_size(population: int) -> int:
    return (ARCHIVE_TENTHS * population + 5) // 10


class LSHADE(Algorithm):
    """L-SHADE (Tanabe and Fukunaga, 2014): adaptive differential evolution whose population shrinks."""

    name = "l-shade"
    rows_kept = 3.6
    options = {"best_share": Number(0.11, 0, 1), "memory": Count(6, 1, 1000)}

    @classmethod
    def default_population(cls, dim: int) -> int:
        return 18 * dim

    def population_at(self, first: int, progress: float) -> int:
        return round(first + (LAST_POPULATION - first) * progress)

    def evaluations(self, population: int) -> int:
        return population

    def init(self, nests: Tensor, values: Tensor, generation: Generation[Box]) -> State:
        runs, count, dim = nests.shape
        memory = values.new_full((runs, self.settings["memory"]), FIRST_MEMORY)
        zero = values.new_zeros((runs, 1), dtype=torch.int64)
        archive = nests.new_zeros(runs, archive_size(count), dim)
        return {"scales": memory, "rates": memory, "cursor": zero, "archive": archive, "archived": zero}

    def step(self, state: State, generation: Generation[Box]) -> State:
        space = generation.space
        random = generation.random
        nests = state["nests"]
        values = state["values"]
        count = nests.shape[1]
        slot = random.integers(self.settings["memory"], count)
        rate = (state["rates"].gather(1, slot) + SPREAD * random.normal(count)).clamp(0, 1)
        center = state["scales"].gather(1, slot)
        lowest = torch.atan(-center / SPREAD)  # a Cauchy draw, kept above 0 by inverting its distribution function
        angle = lowest + random.uniform(count) * (math.pi / 2 - lowest)
        scale = (center + SPREAD * angle.tan()).abs().clamp(max=1)

        capacity = archive_size(count)
        archived = state["archived"].clamp(max=capacity)
        pool = torch.cat([nests, state["archive"][:, :capacity]], dim=1)
        leaders = (generation.params["best_share"] * count).round().long().clamp(min=2)
        leader = values.argsort(dim=1, stable=True).gather(1, random.integers(leaders, count))
        first, second = other_indices(count, 2, random, nests.device)
        drawn = random.integers(count - 2 + archived, count) + 2
        second = torch.where(drawn >= count, drawn, second)
        mutants = take(nests, leader).sub_(nests).add_(take(nests, first)).sub_(take(pool, second))
        trials = binomial_crossover(nests, mutants.mul_(scale[..., None]).add_(nests), rate, random)
        clipped = space.clip(trials.clone())
        trials = blend(clipped != trials, (clipped + nests).mul_(0.5), trials)  # halfway to the bound that it crossed
        trial_values = generation.evaluate(trials)

        # Beaten parents fill the archive's free rows, and then overwrite random ones.
        won = trial_values < values
        row = archived + won.cumsum(1) - 1
        row = torch.where(row < capacity, row, random.integers(capacity, count))
        parent = torch.where(won, torch.arange(count, device=nests.device), -1)
        source = row.new_full((len(row), capacity), -1).scatter_reduce(1, row.clamp(min=0), parent, "amax")
        source = torch.where(source < 0, torch.arange(count, count + capacity, device=nests.device), source)

        gain = torch.where(won, values - trial_values, 0)
        nests, values = keep_better(nests, values, trials, trial_values)
        return self.remember(state, gain, scale, rate) | {
            "nests": nests,
            "values": values,
            "archive": take(pool, source),
            "archived": archived + won.sum(1, keepdim=True),
        }

    def remember(self, state: State, gain: Tensor, scale: Tensor, rate: Tensor) -> State:
        """Write the weighted Lehmer means of the successful F and CR into the next slot of the memory."""
        largest = gain.amax(1, keepdim=True)
        weight = (gain / largest).nan_to_num(nan=1.0)

        def lehmer_mean(sample: Tensor) -> Tensor:
            return (weight * sample * sample).sum(1, keepdim=True) / (weight * sample).sum(1, keepdim=True)

        size = self.settings["memory"]
        written = (torch.arange(size, device=gain.device) == state["cursor"]) & (largest > 0)
        new_rate = lehmer_mean(rate).nan_to_num(nan=TERMINAL)
        return {
            "scales": torch.where(written, lehmer_mean(scale).nan_to_num(nan=FIRST_MEMORY), state["scales"]),
            "rates": torch.where(written & (state["rates"] != TERMINAL), new_rate, state["rates"]),
            "cursor": (state["cursor"] + (largest > 0)) % size,
        }
