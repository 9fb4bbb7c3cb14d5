"""The cheapest way to share customers among centers with capacities, by successive shortest paths.

Each customer starts where it pays least. Demand then moves from an overloaded center to the nearest one with room,
along a chain of customers, and the centers on the way raise their price for a unit of demand. From prices of 0 the
outcome is optimal. From other prices it is quicker, and still optimal if none of them was too high.
"""

import time

import torch
from torch import Tensor

TOLERANCE = 2e-11  # of a capacity


def transport(
    costs: Tensor, capacities: Tensor, demands: Tensor, prices: Tensor, deadline: float
) -> tuple[Tensor, Tensor, Tensor]:
    """`costs` are [sets, centers, customers], and inf where a pair is not allowed.

    Returns the shares, the prices, and what is missing [sets]: the customers with nowhere to go, plus the share of
    demand that has no room.
    """
    least, homes = (costs + prices[..., None] * demands).min(1, keepdim=True)
    shares = torch.zeros_like(costs).scatter(1, homes, (least < torch.inf).to(costs.dtype))
    units, sets = torch.where(demands > 0, demands, 1), torch.arange(len(costs))
    rates, amounts = torch.where(demands > 0, costs / units, torch.inf), shares * units
    rooms, slack = capacities - shares @ demands, TOLERANCE * capacities
    while (rooms < -slack).any() and time.perf_counter() < deadline:
        distances, movers, sources = _paths(rates + prices[..., None], amounts > 0, rooms < -slack)
        distance, sink = torch.where(rooms > slack, distances, torch.inf).min(1)
        is_on_the_way = is_moving = distance < torch.inf
        if not is_moving.any():
            break
        prices = prices + torch.where(is_moving[:, None], (distance[:, None] - distances).clamp(min=0), 0)

        moves, center = torch.zeros_like(amounts), sink
        while (is_on_the_way := is_on_the_way & (sources[sets, center] >= 0)).any():
            mover, source = movers[sets, center], torch.where(is_on_the_way, sources[sets, center], center)
            moves[sets, center, mover] += 1
            moves[sets, source, mover] -= 1
            center = source
        held = torch.where(moves < 0, amounts, torch.inf).amin((1, 2))
        moved = torch.where(is_moving, held.minimum(rooms[sets, sink]).minimum(-rooms[sets, center]), 0)
        amounts += moves * moved[:, None, None]
        rooms[sets, sink] -= moved
        rooms[sets, center] += moved
    excess = torch.where(rooms < -slack, -rooms, 0).sum(1) / (demands.sum() or 1)
    return amounts / units, prices, (least == torch.inf).sum((1, 2)) + excess


def _paths(charged: Tensor, is_held: Tensor, is_overloaded: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For each center: its distance from the overloaded ones, the customer that moves to it, and where that is from."""
    extra = (charged - charged.amin(1, keepdim=True)).nan_to_num(torch.inf, torch.inf)
    distances = torch.where(is_overloaded, 0, torch.inf).to(charged.dtype)
    movers = torch.zeros_like(distances, dtype=torch.int64)
    sources = movers - 1
    while True:
        reached, homes = torch.where(is_held, distances[..., None], torch.inf).min(1)  # [sets, customers]
        offers, customers = (reached[:, None] + extra).min(2)
        if not (is_nearer := offers < distances).any():
            return distances, movers, sources
        distances, movers = torch.minimum(offers, distances), torch.where(is_nearer, customers, movers)
        sources = torch.where(is_nearer, homes.gather(1, customers), sources)
