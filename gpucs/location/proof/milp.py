"""The location problem on a chosen set of pairs, solved by HiGHS through SciPy."""

import math
from typing import NamedTuple

import numpy as np

from gpucs.location.model.problem import Problem
from gpucs.location.proof import highs

# HiGHS's tolerances are absolute, so the model is scaled: to this for the cost to beat, and to LOAD for a capacity.
COST, LOAD = 2.0**23, 2.0**10
TOLERANCE = 1e-4  # in scaled cost: by how much HiGHS's bound is distrusted
SLACK = 1e-9  # added to each capacity, so that rounding cannot rule out a load that just fits


class Outcome(NamedTuple):
    opened: np.ndarray | None  # the open sites, or None if nothing under the cutoff was found
    assignment: np.ndarray | None  # with capacities, each customer's site
    bound: float  # no answer made of these pairs costs less


def solve_pairs(
    problem: Problem,
    pairs: tuple[np.ndarray, np.ndarray, np.ndarray],
    forced: np.ndarray,
    optional: np.ndarray,
    count: int,
    *,
    cutoff: float,
    deadline: float,
    node_limit: int | None = None,
    relative_gap: float = 0.0,
) -> Outcome:
    """Open the `forced` sites and `count` of the `optional` ones. `pairs` are (customers, sites, costs)."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint

    most = min(cutoff, problem.most * (1 + 1e-9))
    customers, sites, costs = (array[pairs[2] <= most] for array in pairs)
    all_sites = np.r_[optional, forced]
    position = np.zeros(problem.distances.shape[1], dtype=np.int64)
    position[all_sites] = np.arange(len(all_sites))
    # Variables: one for each pair, for each site, and (without capacities) for each customer that pays its ceiling.
    capped = np.flatnonzero((problem.ceilings <= most) & (problem.capacities is None))
    pair, site = np.arange(len(costs)), len(costs) + np.arange(len(all_sites))
    size = len(costs) + len(all_sites) + len(capped)
    # Whole numbers stay whole where they can, since HiGHS then rounds its bounds up.
    scale = 1.0 if (problem.is_whole and most <= COST) or most <= 0 else 2.0 ** math.floor(math.log2(COST / most))
    objective = scale * np.r_[costs, np.zeros(len(all_sites)), problem.ceilings[capped]]

    def rows(number: int, row: np.ndarray, column: np.ndarray, entry: np.ndarray | float = 1.0) -> sparse.csr_array:
        places = row.astype(np.int32), column.astype(np.int32)  # SciPy before 1.15 takes no longer ones
        return sparse.csr_array((np.broadcast_to(entry, len(row)), places), shape=(number, size))

    served = rows(len(problem.weights), np.r_[customers, capped], np.r_[pair, size - len(capped) : size])
    constraints = [LinearConstraint(served, 1, 1)]
    if len(optional):
        linked = pair[position[sites] < len(optional)]
        link = np.arange(len(linked))
        needs_site = rows(len(link), link, linked) - rows(len(link), link, site[position[sites[linked]]])
        opened = rows(1, np.zeros(len(optional), dtype=np.int64), site[: len(optional)])
        constraints += [LinearConstraint(needs_site, ub=0), LinearConstraint(opened, count, count)]
    if problem.capacities is not None and problem.demands is not None:
        capacities = np.minimum(problem.capacities[all_sites], problem.demands.sum())
        units = 2.0 ** np.minimum(np.floor(np.log2(LOAD / np.where(capacities > 0, capacities, LOAD))), 900)
        is_whole = (problem.demands % 1 == 0).all() and capacities.max() <= LOAD**2
        units, room = (np.ones(len(units)), np.floor(capacities)) if is_whole else (units, capacities * (1 + SLACK))
        loads = rows(len(all_sites), position[sites], pair, units[position[sites]] * problem.demands[customers])
        constraints.append(LinearConstraint(loads - rows(len(site), np.arange(len(site)), site, units * room), ub=0))
    if cutoff < math.inf and problem.capacities is not None:
        constraints.append(LinearConstraint(objective, ub=scale * cutoff + TOLERANCE))

    lower, integers = np.zeros(size), np.full(size, problem.capacities is not None)
    lower[site[len(optional) :]], integers[site] = 1, True
    options: dict[str, float] = {"mip_rel_gap": relative_gap} | ({"node_limit": node_limit} if node_limit else {})
    model = {"c": objective, "constraints": constraints, "integrality": integers, "bounds": Bounds(lower, 1)}
    result = highs.solve(model | {"options": options}, deadline)

    dual_bound = (result.get("mip_dual_bound") or 0.0) if result.get("x") is not None else 0.0
    bound = cutoff if highs.is_infeasible(result) else min((dual_bound - TOLERANCE) / scale, cutoff)
    if result.get("x") is None:
        return Outcome(None, None, bound)
    assignment = None
    if problem.capacities is not None:
        assignment, used = np.empty(len(problem.weights), dtype=np.int64), result["x"][pair] > 0.5
        assignment[customers[used]] = sites[used]
        if not problem.fits(assignment):  # it fitted only within HiGHS's tolerance
            return Outcome(None, None, bound)
    return Outcome(all_sites[result["x"][site] > 0.5], assignment, bound)
