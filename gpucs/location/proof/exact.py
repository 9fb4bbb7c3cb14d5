"""Reduced-cost fixing (Beasley, 1993) rules out most sites and pairs, so that HiGHS can close the gap on the rest."""

import math
import time

import numpy as np

from gpucs.errors import notify
from gpucs.location.model.problem import PROOF_TOLERANCE, Problem
from gpucs.location.proof.bound import Bound
from gpucs.location.proof.branching import Tree
from gpucs.location.proof.milp import Milp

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


def reduced_model(
    problem: Problem, tree: Tree, cost: float, deadline: float, max_pairs: float = math.inf
) -> Milp | None:
    """The model of all answers that cost no more than `cost`, so its bound holds for the whole problem.

    None if time runs out, or if more than `max_pairs` are left.
    """
    bound = tree.root
    margin = 1 + PROOF_TOLERANCE
    gap = min(cost, problem.max_cost) * margin - tree.constant - bound.value
    rises, must_open = fix_sites(bound, gap)
    may_open = (rises <= gap) & ~must_open
    forced = np.r_[problem.candidates[must_open], problem.fixed if problem.rules else problem.fixed[:0]]
    sites = np.r_[problem.candidates[may_open], forced]
    gaps = gap - np.r_[rises[may_open], np.zeros(len(forced))]  # that are left for each site's pairs
    if problem.has_fractions:  # a small part of a customer lifts the bound by only a small part of its reduced cost
        gaps[:] = np.inf
    # Under side rules the multipliers belong to other costs than the problem's, so every pair is looked at.
    limits = bound.multipliers + gap * margin + 1e-300
    if problem.has_fractions or problem.side_rules:
        limits = problem.dummy_costs
    pieces = []
    size = 0
    for customers, positions, _ in problem.pairs(sites, limits):
        reduced_costs = bound.problem.uncapped_costs(customers, sites[positions]) - bound.multipliers[customers]
        is_kept = reduced_costs <= gaps[positions]
        pieces.append((customers[is_kept], sites[positions[is_kept]]))
        size += int(is_kept.sum())
        if time.perf_counter() > deadline or size > max_pairs:
            return None
        if size > MAX_PAIRS:
            notify(f"The exact stage was skipped: over {MAX_PAIRS:,} pairs are left, which is too many for HiGHS.")
            return None
    customers, kept_sites = map(np.concatenate, zip(*pieces, strict=True))
    cutoff = cost * margin if cost < problem.big_m else math.inf
    return Milp(problem, (customers, kept_sites), forced, problem.candidates[may_open], cutoff)
