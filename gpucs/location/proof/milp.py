"""The location problem on a chosen set of pairs, solved by HiGHS through SciPy."""

import math
from typing import NamedTuple

import numpy as np

from gpucs.location.model.problem import Allocation, Problem
from gpucs.location.proof import highs

# HiGHS's tolerances are absolute, so the model is scaled: to this for the cost to beat, and to LOAD for a capacity.
COST, LOAD = 2.0**23, 2.0**10
TOLERANCE = 1e-4  # in scaled cost: by how much HiGHS's bound is distrusted
SLACK = 1e-9  # added to each capacity, so that rounding cannot rule out a load that just fits


class Outcome(NamedTuple):
    opened: np.ndarray | None  # the open sites, or None if nothing under the cutoff was found
    allocation: Allocation | None  # with capacities
    bound: float  # no answer made of these pairs costs less


def solve_pairs(
    problem: Problem,
    pairs: tuple[np.ndarray, np.ndarray, np.ndarray],
    forced: np.ndarray,
    optional: np.ndarray,
    counts: tuple[int, int],
    *,
    cutoff: float,
    deadline: float,
    node_limit: int | None = None,
    burdens: tuple[np.ndarray, float] | None = None,
) -> Outcome:
    """Open the `forced` sites, and a number within `counts` of the `optional` ones.

    `pairs` are (customers, sites, costs). `burdens` are a second cost of each pair, and the most that those may total.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint

    most = min(cutoff, problem.most * (1 + 1e-9))
    is_kept, has_capacities = pairs[2] <= most, problem.capacities is not None
    customers, sites, costs = (array[is_kept] for array in pairs)
    all_sites = np.r_[optional, forced]
    position = np.zeros(problem.distances.shape[1], dtype=np.int64)
    position[all_sites] = np.arange(len(all_sites))
    # Variables: one for each trip, for each site, and (without capacities) for each customer that pays its ceiling.
    firsts, trip_of_pair = _trips(customers, sites if has_capacities else costs)
    capped = np.flatnonzero((problem.ceilings <= most) & (not has_capacities and not burdens))
    trip, site = np.arange(len(firsts)), len(firsts) + np.arange(len(all_sites))
    size = len(trip) + len(site) + len(capped)
    # Whole numbers stay whole where they can, since HiGHS then rounds its bounds up.
    scale = 1.0 if (problem.is_whole and most <= COST) or most <= 0 else 2.0 ** math.floor(math.log2(COST / most))
    objective = (
        scale
        * np.r_[costs[firsts], np.minimum(problem.opening[all_sites], 2 * most + 1 / scale), problem.ceilings[capped]]
    )

    def rows(number: int, row: np.ndarray, column: np.ndarray, entry: np.ndarray | float = 1.0) -> sparse.csr_array:
        places = row.astype(np.int32), column.astype(np.int32)  # SciPy before 1.15 takes no longer ones
        return sparse.csr_array((np.broadcast_to(entry, len(row)), places), shape=(number, size))

    served = rows(len(problem.weights), np.r_[customers[firsts], capped], np.r_[trip, size - len(capped) : size])
    needs_site = rows(len(trip), trip, trip) - rows(len(trip), trip_of_pair, site[position[sites]])
    opened = rows(1, np.zeros(len(optional), dtype=np.int64), site[: len(optional)])
    constraints = [
        LinearConstraint(served, 1, 1),
        LinearConstraint(needs_site, ub=0),
        LinearConstraint(opened, *counts),
    ]
    if problem.capacities is not None and problem.demands is not None:
        units, room = _scaled_capacities(problem, all_sites)
        loads = rows(len(site), position[sites], trip_of_pair, units[position[sites]] * problem.demands[customers])
        constraints.append(LinearConstraint(loads - rows(len(site), np.arange(len(site)), site, units * room), ub=0))
    if cutoff < math.inf and has_capacities:
        constraints.append(LinearConstraint(objective, ub=scale * cutoff + TOLERANCE))
    if burdens:
        unit = LOAD / (burdens[0].max() or 1)
        burden = rows(1, 0 * trip, trip, unit * burdens[0][is_kept][firsts])
        constraints.append(LinearConstraint(burden, ub=unit * burdens[1]))

    lower, integers = np.zeros(size), np.full(size, has_capacities and not problem.split)
    lower[site[len(optional) :]], integers[site] = 1, True
    options: dict[str, float] = {"mip_rel_gap": 0} | ({"node_limit": node_limit} if node_limit else {})
    model = {"c": objective, "constraints": constraints, "integrality": integers, "bounds": Bounds(lower, 1)}
    result = highs.solve(model | {"options": options}, deadline) if size else {}

    dual_bound = (result.get("mip_dual_bound") or 0.0) if result.get("x") is not None else 0.0
    bound = cutoff if highs.is_infeasible(result) else min((dual_bound - TOLERANCE) / scale, cutoff)
    if result.get("x") is None:
        return Outcome(None, None, bound)
    allocation = None
    if has_capacities:
        shares = result["x"][trip] if problem.split else result["x"][trip].round()
        used, shares = firsts[shares > 1e-9], shares[shares > 1e-9]
        allocation = Allocation(
            customers[used], sites[used], shares / np.bincount(customers[used], shares)[customers[used]]
        )
        if not problem.fits(allocation):  # it fitted only within HiGHS's tolerance
            return Outcome(None, None, bound)
    return Outcome(all_sites[result["x"][site] > 0.5], allocation, bound)


def _trips(customers: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A customer's pairs with the same key are one trip. Returns a pair of each trip, and the trip of each pair."""
    order = np.lexsort((keys, customers))
    is_first = (np.diff(customers[order], prepend=-1) != 0) | (np.diff(keys[order], prepend=-1) != 0)
    trips = np.empty(len(order), dtype=np.int64)
    trips[order] = is_first.cumsum() - 1
    return order[is_first], trips


def _scaled_capacities(problem: Problem, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each site's loads are multiplied by, and its capacity before that."""
    assert problem.capacities is not None and problem.demands is not None
    capacities = np.minimum(problem.capacities[sites], problem.demands.sum())
    if not problem.split and (problem.demands % 1 == 0).all() and capacities.max(initial=0) <= LOAD**2:
        return np.ones(len(sites)), np.floor(capacities)
    units = 2.0 ** np.minimum(np.floor(np.log2(LOAD / np.where(capacities > 0, capacities, LOAD))), 900)
    return units, capacities * (1 + SLACK * (not problem.split))
