"""Tabu search on an assignment of whole customers to centers with capacities.

It keeps a short list of options, each of a customer and another center. An option that is taken becomes the way back.
Overloads are allowed on the way, for fines that rise until they are gone.
"""

import time

import torch
from torch import Tensor

OVERLOAD = 5e-13  # of a capacity, which rounding may add to a load
STRICTER, LAXER, LAXEST = 1.2, 0.8, 0.1


def tabu(
    costs: Tensor,
    capacities: Tensor,
    demands: Tensor,
    homes: Tensor,
    options: Tensor,
    fines: Tensor,
    steps: int,
    deadline: float,
) -> tuple[Tensor, Tensor]:
    """Returns the best `homes` [sets, customers] that fit, and their change of cost, or inf if none were found.

    `options` [sets, width] are places in `costs` [sets, centers, customers], or -1.
    """
    sets, count = torch.arange(len(costs))[:, None], costs.shape[2]
    movers, targets = options.clamp(min=0) % count, options.clamp(min=0) // count
    homes, best, lowest, sizes = homes.clone(), homes, LAXEST * fines, demands[movers]
    excess = -capacities.scatter_add(1, homes, -demands.expand_as(homes))
    frozen, change = torch.zeros_like(homes), torch.zeros_like(fines[:, 0])
    least = change + torch.inf
    for step in range(steps + 1):
        is_over = excess > OVERLOAD * capacities
        fits = ~is_over.any(1)
        fines = torch.where(
            fits[:, None], torch.maximum(fines * LAXER, lowest), fines * (1 + (STRICTER - 1) * is_over.double())
        )
        is_best = fits & (change < least)
        best, least = torch.where(is_best[:, None], homes, best), torch.where(is_best, change, least)
        if step == steps or time.perf_counter() > deadline:
            break
        sources = homes.gather(1, movers)
        extra = costs[sets, targets, movers] - costs[sets, sources, movers]
        extra = torch.where((options >= 0) & (frozen.gather(1, movers) <= step), extra, torch.inf)
        for option in _best_move(extra, sizes, sources, targets, excess, fines):
            (rows,) = (option >= 0).nonzero(as_tuple=True)
            place = rows, option[rows]
            change[rows] += extra[place]
            excess[rows, sources[place]] -= sizes[place]
            excess[rows, targets[place]] += sizes[place]
            homes[rows, movers[place]], frozen[rows, movers[place]] = targets[place], step + 2 + step * 7 % 11
            targets[place] = sources[place]
    return best, least


def _best_move(
    extra: Tensor, sizes: Tensor, sources: Tensor, targets: Tensor, excess: Tensor, fines: Tensor
) -> tuple[Tensor, Tensor]:
    """Each set's best option, and a second that makes room for it. Either may be -1."""

    def fine(centers: Tensor, added: Tensor) -> Tensor:
        before = excess.gather(1, centers)[..., None]
        return fines.gather(1, centers)[..., None] * ((before + added).clamp(min=0) - before.clamp(min=0))

    arrival, relief = extra[..., None] + fine(targets, sizes[..., None]), fine(sources, -sizes[..., None])
    growth = sizes[..., None] - sizes[:, None]  # [sets, first, second]: of the load that the first joins
    is_swap = targets[:, None] == sources[..., None]
    ends = torch.where(is_swap, extra[:, None] + fine(sources, -growth), arrival.mT + relief)
    totals = torch.where(
        sources[:, None] == targets[..., None], extra[..., None] + fine(targets, growth) + ends, torch.inf
    )
    least, best = torch.cat([arrival + relief, totals], 2).flatten(1).min(1)
    best = torch.where(least < torch.inf, best, 0)
    return torch.where(least < torch.inf, best // (extra.shape[1] + 1), -1), best % (extra.shape[1] + 1) - 1
