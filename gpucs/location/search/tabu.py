"""Tabu search for the generalized assignment problem, with ejection chains (Yagiura, Ibaraki and Glover, 2004).

It minimizes the cost, plus a penalty on each load and on the uncovered weight where they pass their limits. A unit of
violation costs the row's dual value in the transportation problem, and a weight on top. The weights rise while a row is
violated, and fall while none is (strategic oscillation). A short candidate list holds the moves, each of a customer to
another center. A move that is taken is replaced by its reverse.
"""

import time
from typing import NamedTuple

import torch
from torch import Tensor

OVERLOAD = 5e-13  # of a limit, by which rounding may pass it
WEIGHT_GROWTH = 1.2
WEIGHT_DECAY = 0.8
MIN_WEIGHT = 0.1  # of the first
# The tabu tenure cycles through a range, which keeps the search from cycling.
MIN_TENURE = 2
TENURE_STEP = 7
TENURE_RANGE = 11


class Limits(NamedTuple):
    """There is a row for each center's load, and a last one for the uncovered weight."""

    lower: Tensor  # [sets, centers + 1], like the next three
    upper: Tensor
    duals: Tensor  # above 0 where the upper limit binds, and below 0 where the lower one does
    weights: Tensor
    uncovered: Tensor | None  # [sets, centers, customers]: the weight that a pair leaves uncovered


def tabu(
    costs: Tensor, demands: Tensor, limits: Limits, start: Tensor, moves: Tensor, steps: int, deadline: float
) -> tuple[Tensor, Tensor]:
    """Returns the best assignment [sets, customers] that fits, and its change of cost, or inf if none was found.

    `moves` [sets, width] are positions in `costs` [sets, centers, customers], or -1.
    """
    sets = torch.arange(len(costs))[:, None]
    movers = moves.clamp(min=0) % len(demands)
    targets = moves.clamp(min=0) // len(demands)
    sizes = demands[movers]
    uncovered = torch.zeros_like(costs) if limits.uncovered is None else limits.uncovered
    min_weights = MIN_WEIGHT * limits.weights
    assignment = start.clone()
    values = torch.zeros_like(limits.upper).scatter_add(1, start, demands.expand_as(start))
    values[:, -1] = uncovered.gather(1, start[:, None]).sum((1, 2))
    tabu_until = torch.zeros_like(start)
    change = torch.zeros_like(values[:, 0])
    best = start
    best_change = change + torch.inf
    for step in range(steps + 1):
        is_violated = (values > limits.upper * (1 + OVERLOAD)) | (values < limits.lower * (1 - OVERLOAD))
        fits = ~is_violated.any(1)
        raised = torch.where(is_violated, WEIGHT_GROWTH * limits.weights, limits.weights)
        lowered = torch.maximum(WEIGHT_DECAY * limits.weights, min_weights)
        limits = limits._replace(weights=torch.where(fits[:, None], lowered, raised))
        is_best = fits & (change < best_change)
        best = torch.where(is_best[:, None], assignment, best)
        best_change = torch.where(is_best, change, best_change)
        if step == steps or time.perf_counter() > deadline:
            break
        sources = assignment.gather(1, movers)
        deltas = costs[sets, targets, movers] - costs[sets, sources, movers]
        deltas = torch.where((moves >= 0) & (tabu_until.gather(1, movers) <= step), deltas, torch.inf)
        lost = uncovered[sets, targets, movers] - uncovered[sets, sources, movers]
        for move in _best_chain(deltas, sizes, lost, sources, targets, values, limits):
            (rows,) = (move >= 0).nonzero(as_tuple=True)
            at = rows, move[rows]
            change[rows] += deltas[at]
            values[rows, sources[at]] -= sizes[at]
            values[rows, targets[at]] += sizes[at]
            values[rows, -1] += lost[at]
            assignment[rows, movers[at]] = targets[at]
            tabu_until[rows, movers[at]] = step + MIN_TENURE + step * TENURE_STEP % TENURE_RANGE
            targets[at] = sources[at]
    return best, best_change


def _best_chain(
    deltas: Tensor, sizes: Tensor, lost: Tensor, sources: Tensor, targets: Tensor, values: Tensor, limits: Limits
) -> tuple[Tensor, Tensor]:
    """Each set's best move, and a second that makes room for it. Either may be -1."""

    def penalty(rows: Tensor, added: Tensor) -> Tensor:
        value, lower, upper, dual, weight = (each.gather(1, rows)[..., None] for each in (values, *limits[:4]))

        def at(value: Tensor) -> Tensor:
            over = (dual.clamp(min=0) + weight) * (value - upper).clamp(min=0)
            return over + (weight - dual.clamp(max=0)) * (lower - value).clamp(min=0)

        return at(value + added) - at(value)

    service = torch.full_like(sources, values.shape[1] - 1)
    arrival = deltas[..., None] + penalty(targets, sizes[..., None])
    relief = penalty(sources, -sizes[..., None])
    shifts = arrival + relief + penalty(service, lost[..., None])
    growth = sizes[..., None] - sizes[:, None]  # [sets, first, second]: of the load that the first joins
    is_swap = targets[:, None] == sources[..., None]
    ends = torch.where(is_swap, deltas[:, None] + penalty(sources, -growth), arrival.mT + relief)
    chains = deltas[..., None] + penalty(targets, growth) + ends
    if limits.uncovered is not None:
        chains += penalty(service, lost[..., None] + lost[:, None])
    chains = chains.where(sources[:, None] == targets[..., None], torch.inf)
    least, best = torch.cat([shifts, chains], 2).flatten(1).min(1)
    best = torch.where(least < torch.inf, best, 0)
    return torch.where(least < torch.inf, best // (deltas.shape[1] + 1), -1), best % (deltas.shape[1] + 1) - 1
