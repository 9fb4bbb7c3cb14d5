"""The transportation problem, by successive shortest paths (Ahuja, Magnanti and Orlin, 1993, section 9.7).

Each customer starts at its center of least reduced cost. Demand then moves from an overloaded center to the nearest one
with room, along a path of customers, and the duals of the capacities on the way rise. From duals of 0 the outcome is
optimal. From others it is quicker, and still optimal if none of them was too high, or if the capacities
add up to the demand.
"""

import time

import torch
from torch import Tensor

TOLERANCE = 2e-11  # of a capacity
MAX_PATHS = 100  # for each customer and center. Under ties, a tiny amount could limit one path after another


def transport(
    costs: Tensor, capacities: Tensor, demands: Tensor, duals: Tensor, deadline: float
) -> tuple[Tensor, Tensor, Tensor]:
    """`costs` are [sets, centers, customers], and inf where a pair is not allowed. `demands` are [sets, customers].

    Returns x, the duals, and what is missing [sets]: the customers with nowhere to go, plus the fraction of
    demand that has no room.
    """
    demands = demands[:, None]
    least, cheapest = (costs + duals[..., None] * demands).min(1, keepdim=True)
    fractions = torch.zeros_like(costs).scatter(1, cheapest, (least < torch.inf).to(costs.dtype))
    units = torch.where(demands > 0, demands, 1)
    sets = torch.arange(len(costs))
    rates = torch.where(demands > 0, costs / units, torch.inf)
    amounts = fractions * units
    residuals = capacities - (fractions * demands).sum(2)
    slack = TOLERANCE * capacities
    for _ in range(MAX_PATHS * sum(costs.shape[1:])):
        if not (residuals < -slack).any() or time.perf_counter() > deadline:
            break
        distances, movers, sources = _shortest_paths(rates + duals[..., None], amounts > 0, residuals < -slack)
        distance, sink = torch.where(residuals > slack, distances, torch.inf).min(1)
        is_on_the_way = is_moving = distance < torch.inf
        if not is_moving.any():
            break
        duals = duals + torch.where(is_moving[:, None], (distance[:, None] - distances).clamp(min=0), 0)

        moves = torch.zeros_like(amounts)
        center = sink
        while (is_on_the_way := is_on_the_way & (sources[sets, center] >= 0)).any():
            mover = movers[sets, center]
            source = torch.where(is_on_the_way, sources[sets, center], center)
            moves[sets, center, mover] += 1
            moves[sets, source, mover] -= 1
            center = source
        held = torch.where(moves < 0, amounts, torch.inf).amin((1, 2))
        moved = torch.where(is_moving, held.minimum(residuals[sets, sink]).minimum(-residuals[sets, center]), 0)
        amounts += moves * moved[:, None, None]
        residuals[sets, sink] -= moved
        residuals[sets, center] += moved
    excess = torch.where(residuals < -slack, -residuals, 0).sum(1) / demands.sum((1, 2)).clamp(min=1e-300)
    return amounts / units, duals, (least == torch.inf).sum((1, 2)) + excess


def _shortest_paths(reduced: Tensor, is_served: Tensor, is_overloaded: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Bellman-Ford. For each center: its distance from the overloaded, the customer that moves in, and from where."""
    arc_costs = (reduced - reduced.amin(1, keepdim=True)).nan_to_num(torch.inf, torch.inf)
    distances = torch.where(is_overloaded, 0, torch.inf).to(reduced.dtype)
    movers = torch.zeros_like(distances, dtype=torch.int64)
    sources = movers - 1
    while True:
        reached, cheapest = torch.where(is_served, distances[..., None], torch.inf).min(1)  # [sets, customers]
        relaxed, customers = (reached[:, None] + arc_costs).min(2)
        if not (is_nearer := relaxed < distances).any():
            return distances, movers, sources
        distances = torch.minimum(relaxed, distances)
        movers = torch.where(is_nearer, customers, movers)
        sources = torch.where(is_nearer, cheapest.gather(1, customers), sources)
