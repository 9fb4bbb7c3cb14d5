"""Tabu search for the generalized assignment problem, with ejection chains (Yagiura, Ibaraki and Glover, 2004).

It minimizes cost + Σ_j w_j max(0, load_j - capacity_j). The penalty weights w rise while a center is overloaded, and
fall while none is (strategic oscillation). A short candidate list holds the moves, each of a customer to another
center. A move that is taken is replaced by its reverse.
"""

import time

import torch
from torch import Tensor

OVERLOAD = 5e-13  # of a capacity, which rounding may add to a load
WEIGHT_GROWTH = 1.2
WEIGHT_DECAY = 0.8
MIN_WEIGHT = 0.1  # of the first
# The tabu tenure cycles through a range, which keeps the search from cycling.
MIN_TENURE = 2
TENURE_STEP = 7
TENURE_RANGE = 11


def tabu(
    costs: Tensor,
    capacities: Tensor,
    demands: Tensor,
    start: Tensor,
    moves: Tensor,
    weights: Tensor,
    steps: int,
    deadline: float,
) -> tuple[Tensor, Tensor]:
    """Returns the best assignment [sets, customers] that fits, and its change of cost, or inf if none was found.

    `moves` [sets, width] are positions in `costs` [sets, centers, customers], or -1.
    """
    sets = torch.arange(len(costs))[:, None]
    movers = moves.clamp(min=0) % len(demands)
    targets = moves.clamp(min=0) // len(demands)
    sizes = demands[movers]
    min_weights = MIN_WEIGHT * weights
    assignment = start.clone()
    excess = -capacities.scatter_add(1, start, -demands.expand_as(start))
    tabu_until = torch.zeros_like(start)
    change = torch.zeros_like(weights[:, 0])
    best = start
    best_change = change + torch.inf
    for step in range(steps + 1):
        is_overloaded = excess > OVERLOAD * capacities
        fits = ~is_overloaded.any(1)
        raised = weights * (1 + (WEIGHT_GROWTH - 1) * is_overloaded.double())
        weights = torch.where(fits[:, None], torch.maximum(weights * WEIGHT_DECAY, min_weights), raised)
        is_best = fits & (change < best_change)
        best = torch.where(is_best[:, None], assignment, best)
        best_change = torch.where(is_best, change, best_change)
        if step == steps or time.perf_counter() > deadline:
            break
        sources = assignment.gather(1, movers)
        deltas = costs[sets, targets, movers] - costs[sets, sources, movers]
        deltas = torch.where((moves >= 0) & (tabu_until.gather(1, movers) <= step), deltas, torch.inf)
        for move in _best_chain(deltas, sizes, sources, targets, excess, weights):
            (rows,) = (move >= 0).nonzero(as_tuple=True)
            at = rows, move[rows]
            change[rows] += deltas[at]
            excess[rows, sources[at]] -= sizes[at]
            excess[rows, targets[at]] += sizes[at]
            assignment[rows, movers[at]] = targets[at]
            tabu_until[rows, movers[at]] = step + MIN_TENURE + step * TENURE_STEP % TENURE_RANGE
            targets[at] = sources[at]
    return best, best_change


def _best_chain(
    deltas: Tensor, sizes: Tensor, sources: Tensor, targets: Tensor, excess: Tensor, weights: Tensor
) -> tuple[Tensor, Tensor]:
    """Each set's best move, and a second that makes room for it. Either may be -1."""

    def penalty(centers: Tensor, added: Tensor) -> Tensor:
        before = excess.gather(1, centers)[..., None]
        return weights.gather(1, centers)[..., None] * ((before + added).clamp(min=0) - before.clamp(min=0))

    arrival = deltas[..., None] + penalty(targets, sizes[..., None])
    relief = penalty(sources, -sizes[..., None])
    growth = sizes[..., None] - sizes[:, None]  # [sets, first, second]: of the load that the first joins
    is_swap = targets[:, None] == sources[..., None]
    ends = torch.where(is_swap, deltas[:, None] + penalty(sources, -growth), arrival.mT + relief)
    is_chain = sources[:, None] == targets[..., None]
    totals = torch.where(is_chain, deltas[..., None] + penalty(targets, growth) + ends, torch.inf)
    least, best = torch.cat([arrival + relief, totals], 2).flatten(1).min(1)
    best = torch.where(least < torch.inf, best, 0)
    return torch.where(least < torch.inf, best // (deltas.shape[1] + 1), -1), best % (deltas.shape[1] + 1) - 1
