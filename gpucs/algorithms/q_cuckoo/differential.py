"""The differential move: L-SRTDE (Stanovov and Semenkin, IEEE CEC 2024), with a part of a generation at a time.

It keeps two populations: the best points, sorted, and the newest trials that were no worse than their parents. Only
the first `size` members of each take part. A mutant is

    v = newest[r1] + F (best[p] - newest[r1]) + F (newest[r2] - best[r3])

where p is one of the leading ranks, r2 is drawn by rank, and the mean of F rises with the success rate SR.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from gpucs.algorithms.operators import binomial_crossover
from gpucs.engine.box import Box
from gpucs.engine.generation import Generation, State
from gpucs.engine.tensors import take

# The mean of F is F_BASE + F_RANGE tanh(F_GAIN SR), and p is among the best LEADER_SHARE exp(-LEADER_DECAY SR).
F_BASE = 0.4
F_RANGE = 0.25
F_GAIN = 5
LEADER_SHARE = 0.7
LEADER_DECAY = 7
F_DEVIATION = 0.02
CR_DEVIATION = 0.05
SELECTIVE_PRESSURE = 3  # the chance of r2 falls as exp(-SELECTIVE_PRESSURE rank / size)
CR_LEARNING_RATE = 0.15  # for each `size` trials
CONVERGED_SPREAD = 1e-4  # as a share of the box


class Trials(NamedTuple):
    points: Tensor  # [runs, λ, D]
    parents: Tensor  # [runs, λ, D]
    parent_values: Tensor  # [runs, λ]
    spread: Tensor  # [runs, 1, D]: the population's standard deviation, as a share of the box
    size: Tensor  # [runs, 1]


def initialize(nests: Tensor, values: Tensor) -> State:
    values, order = values.sort(dim=1, stable=True)
    nests = take(nests, order)
    one = torch.ones_like(values[:, :1])
    return {
        "nests": nests,
        "values": values,
        "newest": nests,
        "newest_values": values,
        "success_rate": one / 2,
        "crossover_rate": one,
    }


def make_trials(state: State, generation: Generation[Box], offspring: int, size: Tensor) -> Trials:
    space = generation.space
    random = generation.random
    nests = state["nests"]
    newest = state["newest"]
    success_rate = state["success_rate"]
    _, count, dim = nests.shape
    r1, p, r2, r3 = random.uniform(4 * offspring).view(-1, 4, offspring).unbind(1)
    r1 = (r1 * size).long()
    p = (p * (LEADER_SHARE * size * (-LEADER_DECAY * success_rate).exp()).floor().clamp(min=2)).long()
    takes_part = torch.arange(count, device=nests.device) < size
    order = torch.where(takes_part, state["newest_values"], torch.inf).argsort(dim=1, stable=True)
    rank = (r2 * math.expm1(-SELECTIVE_PRESSURE)).log1p() * size / -SELECTIVE_PRESSURE
    r2 = order.gather(1, rank.minimum(size - 1).long())
    parents = take(newest, r1)
    parent_values = state["newest_values"].gather(1, r1)
    differences = take(newest, r2) - take(nests, (r3 * size).long())

    f_noise, cr_noise = random.normal(2, offspring).unbind(1)
    f = F_BASE + F_RANGE * (F_GAIN * success_rate).tanh() + F_DEVIATION * f_noise
    mutants = parents + (take(nests, p) - parents + differences) * f[..., None]
    has_no_value = parent_values == torch.inf  # as after a restart. Its trial is a random point
    is_redrawn = (mutants < space.low) | (mutants > space.high) | has_no_value[..., None]
    mutants = torch.where(is_redrawn, space.low + space.width * random.coarse_uniform(offspring, dim), mutants)
    cr = (state["crossover_rate"] + CR_DEVIATION * cr_noise).masked_fill(has_no_value, 1)
    spread = ((differences / space.unit).square().mean(1, keepdim=True) / 2).sqrt()
    return Trials(binomial_crossover(parents, mutants, cr, random), parents, parent_values, spread, size)


def select(state: State, trials: Trials, points: Tensor, values: Tensor) -> tuple[State, Tensor]:
    """Both populations with the successful trials; and the trials' mean gain in rank, as a share of `size`."""
    count = state["values"].shape[1]
    offspring = values.shape[1]
    succeeds = values <= trials.parent_values
    ranks = torch.searchsorted(state["values"], torch.cat([trials.parent_values, values], dim=1))
    ranks_gained = (ranks[:, :offspring] - ranks[:, offspring:]).clamp(min=0).sum(1, keepdim=True)

    # CR moves toward the Lehmer mean of the shares of coordinates that were crossed, weighted by the gains.
    turnover = (offspring / trials.size).clamp(max=1)
    gains = (trials.parent_values - values).nan_to_num(0).clamp(min=0)
    crossed = (points != trials.parents).to(values.dtype).mean(-1)
    weighted = gains / gains.amax(1, keepdim=True).clamp(min=torch.finfo(values.dtype).tiny) * crossed
    total = weighted.sum(1, keepdim=True)
    lehmer_mean = torch.where(total > 0, (weighted * crossed).sum(1, keepdim=True) / total, state["crossover_rate"])

    newest = torch.nn.functional.pad(~succeeds, (0, count)).byte().argsort(dim=1, stable=True)[:, :count]
    bests, order = torch.cat([state["values"], torch.where(succeeds, values, torch.inf)], 1).sort(dim=1, stable=True)
    return {
        "nests": take(torch.cat([state["nests"], points], dim=1), order[:, :count]),
        "values": bests[:, :count],
        "newest": take(torch.cat([points, state["newest"]], dim=1), newest),
        "newest_values": torch.cat([values, state["newest_values"]], dim=1).gather(1, newest),
        "success_rate": state["success_rate"].lerp(succeeds.to(values.dtype).mean(1, keepdim=True), turnover),
        "crossover_rate": state["crossover_rate"].lerp(lehmer_mean, CR_LEARNING_RATE * turnover),
    }, ranks_gained / (offspring * trials.size)


def has_converged(state: State, trials: Trials) -> Tensor:
    """Whether the nests have come together, or lie on a plateau."""
    best = state["values"][:, :1]
    worst = state["values"].gather(1, trials.size.long() - 1)
    return ((trials.spread <= CONVERGED_SPREAD).all(-1) | (best == worst)) & (best < torch.inf)
