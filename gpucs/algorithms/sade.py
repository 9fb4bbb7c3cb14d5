"""SaDE: differential evolution that learns which of four strategies, and which CR, to use.

Source: Qin, Huang and Suganthan, 2009. Successful CRs are remembered to the nearest 0.01, so that their median is a
look-up in a histogram and not a sort.
"""

import math

import torch
from torch import Tensor

from gpucs.algorithms.operators import binomial_crossover, other_indices
from gpucs.engine.algorithm import Algorithm, Count
from gpucs.engine.box import Box
from gpucs.engine.generation import Generation, State
from gpucs.engine.tensors import blend, keep_better, take

RAND_1, TO_BEST_2, RAND_2, TO_RAND_1 = range(4)
STRATEGIES = 4
CR_STEPS = 100
FAILED, UNUSED, BINS = range(
    CR_STEPS + 1, CR_STEPS + 4
)  # the bins below FAILED count successes with CR = bin / CR_STEPS
F_MEAN = 0.5
F_DEVIATION = 0.3
FIRST_CR_MEAN = 0.5
CR_DEVIATION = 0.1
MIN_CHANCE = 0.01  # ε, which is added to each strategy's success rate


class SaDE(Algorithm):
    name = "sade"
    smallest_population = 6
    options = {"learning_period": Count(50, 1, 10_000)}

    @classmethod
    def default_population(cls, dim: int) -> int:
        return 50

    def evaluations(self, population: int) -> int:
        return population

    def init(self, nests: Tensor, values: Tensor, generation: Generation[Box]) -> State:
        runs, count = values.shape
        return {
            # Each recent trial as strategy × BINS + bin, and how many there are of each.
            "recent": values.new_full((runs, self.settings["learning_period"], count), UNUSED, dtype=torch.int64),
            "tally": values.new_zeros((runs, STRATEGIES * BINS), dtype=torch.int64),
        }

    def step(self, state: State, generation: Generation[Box]) -> State:
        space = generation.space
        random = generation.random
        nests = state["nests"]
        values = state["values"]
        count = nests.shape[1]
        strategy, rate = self.deal(state, generation)

        scale = F_MEAN + F_DEVIATION * random.normal(count)
        base, *others = other_indices(count, 5, random, nests.device)
        first, second, third, fourth = (take(nests, index) for index in others)
        target = take(nests, torch.where(strategy == TO_BEST_2, values.argmin(1, keepdim=True), base))
        pull = torch.where(strategy == TO_BEST_2, scale, torch.where(strategy == TO_RAND_1, random.uniform(1), 1.0))
        second_scale = scale * ((strategy == TO_BEST_2) | (strategy == RAND_2))
        mutants = target.sub_(nests).mul_(pull[..., None]).add_(nests)
        mutants += first.sub_(second).mul_(scale[..., None]).add_(third.sub_(fourth).mul_(second_scale[..., None]))
        trials = binomial_crossover(nests, mutants, torch.where(strategy == TO_RAND_1, 1.0, rate), random)
        trials = blend(space.clip(trials.clone()) != trials, space.sample(count, random), trials)
        trial_values = generation.evaluate(trials)

        outcome = strategy * BINS + torch.where(trial_values <= values, (rate * CR_STEPS).round().long(), FAILED)
        ones = torch.ones_like(outcome)
        nests, values = keep_better(nests, values, trials, trial_values)
        return {
            "nests": nests,
            "values": values,
            "recent": torch.cat([state["recent"][:, 1:], outcome[:, None]], dim=1),
            "tally": state["tally"].scatter_add(1, outcome, ones).scatter_add(1, state["recent"][:, 0], -ones),
        }

    def deal(self, state: State, generation: Generation[Box]) -> tuple[Tensor, Tensor]:
        """Each member's strategy and CR, both [runs, N]."""
        random = generation.random
        runs, count = state["values"].shape
        tally = state["tally"].view(runs, STRATEGIES, BINS).to(state["values"].dtype)
        below = tally[..., :FAILED].cumsum(-1)
        successes = below[..., -1]  # [runs, 4]
        has_learned = state["generation"] > self.settings["learning_period"]
        chances = has_learned * successes / (successes + tally[..., FAILED]).clamp(min=1) + MIN_CHANCE
        median = (2 * below < successes[..., None]).sum(-1).to(tally.dtype) / CR_STEPS
        centers = torch.where(
            has_learned, torch.where(successes > 0, median, random.uniform(STRATEGIES)), FIRST_CR_MEAN
        )

        # Stochastic universal sampling, in shuffled order.
        wheel = chances.cumsum(1)
        pointers = (random.permutation(count) + random.uniform(1)) / count * wheel[:, -1:]
        strategy = (pointers[..., None] >= wheel[:, None, :-1]).sum(-1)

        # A normal cut to [0, 1], by inverting its distribution function.
        width = CR_DEVIATION * math.sqrt(2)
        center = centers.gather(1, strategy)
        low = torch.erf(-centers / width).gather(1, strategy)
        high = torch.erf((1 - centers) / width).gather(1, strategy)
        rate = center + width * torch.erfinv(low + random.uniform(count) * (high - low))
        return strategy, rate.clamp(0, 1)
