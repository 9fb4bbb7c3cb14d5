"""The location problem on a chosen set of pairs, solved by HiGHS through SciPy."""

import math
from typing import NamedTuple

import numpy as np

from gpucs.location.model.problem import Problem
from gpucs.location.proof import highs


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

    customers, sites, costs = pairs
    all_sites = np.r_[optional, forced]
    position = np.zeros(problem.distances.shape[1], dtype=np.int64)
    position[all_sites] = np.arange(len(all_sites))
    # Variables: one for each pair, for each site, and (without capacities) for each customer that pays its ceiling.
    capped = np.flatnonzero((problem.ceilings < problem.penalty) & (problem.capacities is None))
    pair, site = np.arange(len(costs)), len(costs) + np.arange(len(all_sites))
    size = len(costs) + len(all_sites) + len(capped)
    scale = 1.0 if problem.is_whole else 1e6 / (min(cutoff, problem.most) or 1)  # HiGHS's tolerances are absolute
    objective = scale * np.r_[costs, np.zeros(len(all_sites)), problem.ceilings[capped]]

    def rows(number: int, row: np.ndarray, column: np.ndarray, entry: np.ndarray | float = 1.0) -> sparse.csr_array:
        return sparse.csr_array((np.broadcast_to(entry, len(row)), (row, column)), shape=(number, size))

    served = rows(len(problem.weights), np.r_[customers, capped], np.r_[pair, size - len(capped) : size])
    constraints = [LinearConstraint(served, 1, 1)]
    if len(optional):
        linked = pair[position[sites] < len(optional)]
        link = np.arange(len(linked))
        needs_site = rows(len(link), link, linked) - rows(len(link), link, site[position[sites[linked]]])
        opened = rows(1, np.zeros(len(optional), dtype=np.int64), site[: len(optional)])
        constraints += [LinearConstraint(needs_site, ub=0), LinearConstraint(opened, count, count)]
    if problem.capacities is not None and problem.demands is not None:
        unit = 1.0 if (problem.demands % 1 == 0).all() else 1e3 / problem.demands.max()
        loads = rows(len(all_sites), position[sites], pair, unit * problem.demands[customers])
        room = unit * np.minimum(problem.capacities[all_sites], problem.demands.sum())
        constraints.append(LinearConstraint(loads - rows(len(site), np.arange(len(site)), site, room), ub=0))
    if cutoff < math.inf and problem.capacities is not None:
        constraints.append(LinearConstraint(objective, ub=scale * cutoff))

    lower, integers = np.zeros(size), np.full(size, problem.capacities is not None)
    lower[site[len(optional) :]], integers[site] = 1, True
    options: dict[str, float] = {"mip_rel_gap": relative_gap} | ({"node_limit": node_limit} if node_limit else {})
    model = {"c": objective, "constraints": constraints, "integrality": integers, "bounds": Bounds(lower, 1)}
    result = highs.solve(model | {"options": options}, deadline)

    is_infeasible = result.get("status") == 2
    bound = cutoff if is_infeasible else min((result.get("mip_dual_bound") or 0.0) / scale, cutoff)
    if result.get("x") is None:
        return Outcome(None, None, bound)
    assignment = None
    if problem.capacities is not None:
        assignment, used = np.empty(len(problem.weights), dtype=np.int64), result["x"][pair] > 0.5
        assignment[customers[used]] = sites[used]
        if not problem.fits(assignment):  # it fitted only within HiGHS's tolerance
            return Outcome(None, None, bound)
    return Outcome(all_sites[result["x"][site] > 0.5], assignment, bound)
