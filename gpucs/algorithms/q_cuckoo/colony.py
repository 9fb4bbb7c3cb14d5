"""The colony, after L-SRTDE (Stanovov and Semenkin, 2024): the best nests, sorted, and the latest eggs that hatched.

An egg hatches if it is no worse than its parent. Only the first `size` of either set take part.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from gpucs.algorithms.operators import binomial_crossover
from gpucs.engine.box import Box
from gpucs.engine.generation import Generation, State
from gpucs.engine.tensors import take

RATE_PACE = 0.15  # how far the crossover rate moves, for each `size` eggs
BARREN = 1e-4  # the spread, as a share of the box, at which the colony is abandoned


class Clutch(NamedTuple):
    points: Tensor  # [runs, eggs, D]
    parents: Tensor  # [runs, eggs, D]
    parent_values: Tensor  # [runs, eggs]
    spread: Tensor  # [runs, 1, D]: of the colony, as a share of the box
    size: Tensor  # [runs, 1]


def found(nests: Tensor, values: Tensor) -> State:
    values, order = values.sort(dim=1, stable=True)
    nests, one = take(nests, order), torch.ones_like(values[:, :1])
    return {"nests": nests, "values": values, "recent": nests, "recent_values": values, "success": one / 2, "rate": one}


def lay(state: State, generation: Generation[Box], eggs: int, size: Tensor) -> Clutch:
    space, random, success = generation.space, generation.random, state["success"]
    nests, recent, (_, count, dim) = state["nests"], state["recent"], state["nests"].shape
    parent, leader, good, other = random.uniform(4 * eggs).view(-1, 4, eggs).unbind(1)
    parent = (parent * size).long()
    leader = (leader * (0.7 * size * (-7 * success).exp()).floor().clamp(min=2)).long()
    takes_part = torch.arange(count, device=nests.device) < size
    order = torch.where(takes_part, state["recent_values"], torch.inf).argsort(dim=1, stable=True)
    good = order.gather(1, ((good * math.expm1(-3)).log1p() * size / -3).minimum(size - 1).long())
    parents, parent_values = take(recent, parent), state["recent_values"].gather(1, parent)
    differences = take(recent, good) - take(nests, (other * size).long())

    scale_noise, rate_noise = random.normal(2, eggs).unbind(1)
    scale = 0.4 + 0.25 * (5 * success).tanh() + 0.02 * scale_noise
    mutants = parents + (take(nests, leader) - parents + differences) * scale[..., None]
    is_lost = parent_values == torch.inf  # abandoned, or where the objective has no value: its egg may be anywhere
    is_redrawn = (mutants < space.low) | (mutants > space.high) | is_lost[..., None]
    mutants = torch.where(is_redrawn, space.low + space.width * random.coarse_uniform(eggs, dim), mutants)
    rate = (state["rate"] + 0.05 * rate_noise).masked_fill(is_lost, 1)
    spread = ((differences / space.unit).square().mean(1, keepdim=True) / 2).sqrt()
    return Clutch(binomial_crossover(parents, mutants, rate, random), parents, parent_values, spread, size)


def settle(state: State, clutch: Clutch, points: Tensor, values: Tensor) -> tuple[State, Tensor]:
    """The colony with the eggs that hatch, and by what share of it they rank above their parents, on average."""
    count, eggs = state["values"].shape[1], values.shape[1]
    hatches, limits = values <= clutch.parent_values, torch.finfo(values.dtype)
    ranks = torch.searchsorted(state["values"], torch.cat([clutch.parent_values, values], dim=1))
    climb = (ranks[:, :eggs] - ranks[:, eggs:]).clamp(min=0).sum(1, keepdim=True) / (eggs * clutch.size)

    pace = (eggs / clutch.size).clamp(max=1)
    gains = (clutch.parent_values - values).nan_to_num(0).clamp(min=0)
    crossed = (points != clutch.parents).to(values.dtype).mean(-1)
    weighted = gains / gains.amax(1, keepdim=True).clamp(min=limits.tiny) * crossed
    total = weighted.sum(1, keepdim=True)
    lehmer_mean = torch.where(total > 0, (weighted * crossed).sum(1, keepdim=True) / total, state["rate"])

    newest = torch.nn.functional.pad(~hatches, (0, count)).byte().argsort(dim=1, stable=True)[:, :count]
    bests, order = torch.cat([state["values"], torch.where(hatches, values, torch.inf)], 1).sort(dim=1, stable=True)
    return {
        "nests": take(torch.cat([state["nests"], points], dim=1), order[:, :count]),
        "values": bests[:, :count],
        "recent": take(torch.cat([points, state["recent"]], dim=1), newest),
        "recent_values": torch.cat([values, state["recent_values"]], dim=1).gather(1, newest),
        "success": state["success"].lerp(hatches.to(values.dtype).mean(1, keepdim=True), pace),
        "rate": state["rate"].lerp(lehmer_mean, RATE_PACE * pace),
    }, climb


def is_barren(state: State, clutch: Clutch) -> Tensor:
    """Whether the nests have come together, or lie on a plateau."""
    best, worst = state["values"][:, :1], state["values"].gather(1, clutch.size.long() - 1)
    return ((clutch.spread <= BARREN).all(-1) | (best == worst)) & (best < torch.inf)
