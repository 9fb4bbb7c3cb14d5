"""Closing the gap: the bound rules most sites and pairs out, and HiGHS solves what is left."""

import math
import time

import numpy as np

from gpucs.errors import notify
from gpucs.location.model.problem import Problem
from gpucs.location.proof.bound import Bound
from gpucs.location.proof.milp import Outcome, solve_pairs

MOST_PAIRS = 2_000_000


def close_gap(
    problem: Problem, bound: Bound, cost: float, deadline: float, node_limit: int | None = None, most_pairs: int = 0
) -> Outcome:
    """Look for an answer that beats `cost`. The outcome's bound holds for the whole problem.

    It gives up in silence if more than `most_pairs` are left, where that is given.
    """
    cutoff = cost if cost < problem.penalty else math.inf
    room = min(cost, problem.most) * (1 + 1e-9) - bound.value  # what an answer that is no worse can add to the bound
    profits = bound.profits[: len(problem.candidates)]
    ordered, count = np.r_[np.inf, np.sort(profits)[::-1], -np.inf], problem.p or problem.fewest
    weakest, next_best = ordered[count], ordered[count + 1]
    if problem.p is None:  # a site may also open or close with no other in its place
        weakest, next_best = min(weakest, 0), max(next_best, 0)
    opening = np.maximum(weakest - profits, 0)  # what opening each site adds
    is_forced = profits - next_best > room
    is_optional = (opening <= room) & ~is_forced

    forced = np.r_[problem.candidates[is_forced], bound.sites[len(profits) :]]
    sites = np.r_[problem.candidates[is_optional], forced]
    allowance = room - np.r_[opening[is_optional], np.zeros(len(forced))]
    pieces, size = [], 0
    for customers, positions, costs in problem.pairs(sites, bound.prices + room * (1 + 1e-9) + 1e-300):
        kept = costs - bound.prices[customers] <= allowance[positions]
        pieces.append((customers[kept], sites[positions[kept]], costs[kept]))
        size += int(kept.sum())
        if time.perf_counter() > deadline or 0 < most_pairs < size:
            return Outcome(None, None, 0.0)
        if size > MOST_PAIRS:
            notify(f"The exact stage was skipped: over {MOST_PAIRS:,} pairs are left, which is too many for HiGHS.")
            return Outcome(None, None, 0.0)
    chosen_count = int(is_forced.sum())
    customers, chosen, costs = map(np.concatenate, zip(*pieces, strict=True))
    return solve_pairs(
        problem,
        (customers, chosen, costs),
        forced,
        problem.candidates[is_optional],
        (problem.fewest - chosen_count, (problem.p or len(profits)) - chosen_count),
        cutoff=cutoff * (1 + 1e-9),
        deadline=deadline,
        node_limit=node_limit,
    )
