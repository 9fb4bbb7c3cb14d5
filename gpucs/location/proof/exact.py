"""Closing the gap. Reduced-cost fixing (Beasley, 1993) rules out most sites and pairs, and HiGHS solves the rest."""

import math
import time

import numpy as np

from gpucs.errors import notify
from gpucs.location.model.problem import PROOF_TOLERANCE, Problem
from gpucs.location.proof.bound import Bound
from gpucs.location.proof.milp import Milp, Outcome

MAX_PAIRS = 2_000_000


def fix_sites(bound: Bound, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """[candidates]: how far the bound rises if a site is made to open, and whether it passes the `gap` if it closes."""
    problem = bound.problem
    reduced_costs = bound.reduced_costs[: len(problem.candidates)]
    ordered = np.r_[-np.inf, np.sort(reduced_costs), np.inf]
    last_open, first_closed = ordered[problem.min_centers : problem.min_centers + 2]
    if problem.p is None:  # a site may also open or close with no other in its place
        last_open = max(last_open, 0)
        first_closed = min(first_closed, 0)
    return np.maximum(reduced_costs - last_open, 0), first_closed - reduced_costs > gap


def close_gap(
    problem: Problem, bound: Bound, cost: float, deadline: float, node_limit: int | None = None, max_pairs: int = 0
) -> Outcome:
    """Look for an answer that beats `cost`. The outcome's bound holds for the whole problem.

    It gives up in silence if more than `max_pairs` are left, where that is given.
    """
    margin = 1 + PROOF_TOLERANCE
    gap = min(cost, problem.max_cost) * margin - bound.value
    rises, must_open = fix_sites(bound, gap)
    may_open = (rises <= gap) & ~must_open

    forced = np.r_[problem.candidates[must_open], bound.sites[len(rises) :]]
    sites = np.r_[problem.candidates[may_open], forced]
    gaps = gap - np.r_[rises[may_open], np.zeros(len(forced))]  # that are left for each site's pairs
    pieces = []
    size = 0
    for customers, positions, costs in problem.pairs(sites, bound.multipliers + gap * margin + 1e-300):
        kept = costs - bound.multipliers[customers] <= gaps[positions]
        pieces.append((customers[kept], sites[positions[kept]], costs[kept]))
        size += int(kept.sum())
        if time.perf_counter() > deadline or 0 < max_pairs < size:
            return Outcome()
        if size > MAX_PAIRS:
            notify(f"The exact stage was skipped: over {MAX_PAIRS:,} pairs are left, which is too many for HiGHS.")
            return Outcome()
    pairs = tuple(map(np.concatenate, zip(*pieces, strict=True)))
    cutoff = cost * margin if cost < problem.big_m else math.inf
    return Milp(problem, pairs, forced, problem.candidates[may_open], cutoff).solve(deadline, node_limit)
