"""The location model (ReVelle and Swain, 1970) on a chosen set of pairs, solved by HiGHS through SciPy."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpucs.location.model.problem import PROOF_TOLERANCE, Problem
from gpucs.location.model.solution import Allocation, Solution
from gpucs.location.proof import highs

COST_SCALE = 2.0**23  # HiGHS's tolerances are absolute, so the cost to beat is brought to about this
TOLERANCE = 1e-4  # in scaled cost: by how much HiGHS's bound is distrusted
MIN_FRACTION = 1e-9  # a smaller x is 0


class Outcome(NamedTuple):
    bound: float = 0.0  # no answer made of these pairs costs less
    solution: tuple[np.ndarray, Allocation] | None = None  # the centers, if something under the cutoff was found


def solve_pairs(
    problem: Problem,
    pairs: tuple[np.ndarray, ...],
    forced: np.ndarray,
    optional: np.ndarray,
    cutoff: float,
    deadline: float,
    node_limit: int | None = None,
) -> Outcome:
    """Open the `forced` sites and some of the `optional` ones. `pairs` are (customers, sites, costs)."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint

    max_cost = min(cutoff, problem.max_cost * (1 + PROOF_TOLERANCE))
    customers, sites, costs = (array[pairs[2] <= max_cost] for array in pairs)
    all_sites = np.r_[optional, forced]
    # Without capacities, a customer's pairs of equal cost share one variable x.
    firsts, x_of_pair = _group(customers, sites if problem.capacity else costs)
    variables = Solution(
        problem.distances, all_sites, Allocation(customers[firsts], sites[firsts], np.ones(len(firsts)))
    )
    # The columns are x, y, and one for each customer that may go to the dummy site.
    at_dummy = np.flatnonzero((problem.dummy_costs <= max_cost) & (not problem.rules))
    size = len(firsts) + len(all_sites) + len(at_dummy)
    x, y, dummy = np.split(np.arange(size), [len(firsts), size - len(at_dummy)])
    y_of_site = np.zeros(problem.distances.shape[1], np.int64)
    y_of_site[all_sites] = y
    # Integers stay integers where they can, since HiGHS then rounds its bounds up.
    keeps_scale = (problem.is_integral and max_cost <= COST_SCALE) or max_cost <= 0
    scale = 1.0 if keeps_scale else 2.0 ** math.floor(math.log2(COST_SCALE / max_cost))
    opening = np.minimum(problem.opening[all_sites], 2 * max_cost + 1 / scale)
    objective = scale * np.r_[costs[firsts], opening, problem.dummy_costs[at_dummy]]

    def matrix(count: int, rows: Any, columns: np.ndarray, entries: Any = 1.0) -> sparse.csr_array:
        rows, entries, _ = np.broadcast_arrays(rows, entries, columns)
        places = rows.astype(np.int32), columns.astype(np.int32)  # SciPy before 1.15 takes no longer integers
        return sparse.csr_array((entries, places), shape=(count, size))

    chosen = np.isin(forced, problem.candidates).sum()
    counts = problem.min_centers - chosen, (len(problem.candidates) if problem.p is None else problem.p) - chosen
    constraints = [
        LinearConstraint(matrix(len(problem.weights), np.r_[customers[firsts], at_dummy], np.r_[x, dummy]), 1, 1),
        LinearConstraint(matrix(len(x), x, x) - matrix(len(x), x_of_pair, y_of_site[sites]), ub=0),
        LinearConstraint(matrix(1, 0, y[: len(optional)]), *counts),
    ]
    for rows in filter(None, (rule.rows(variables) for rule in problem.rules)):
        on_x = matrix(len(rows.upper), rows.x_rows, x, rows.x_coefficients)
        on_y = matrix(len(rows.upper), rows.y_rows, y, rows.y_coefficients)
        constraints.append(LinearConstraint(on_x + on_y, ub=rows.upper))
    if cutoff < math.inf and problem.capacity:
        constraints.append(LinearConstraint(objective, ub=scale * cutoff + TOLERANCE))

    lower = np.zeros(size)
    lower[y[len(optional) :]] = 1
    is_integer = np.full(size, bool(problem.capacity) and not problem.split)
    is_integer[y] = True
    model = {
        "c": objective,
        "constraints": constraints,
        "integrality": is_integer,
        "bounds": Bounds(lower, 1),
        "options": {"mip_rel_gap": 0} | ({"node_limit": node_limit} if node_limit else {}),
    }
    result = highs.solve(model, deadline) if size else {}
    if (values := result.get("x")) is None:
        return Outcome(cutoff if highs.is_infeasible(result) else 0.0)
    bound = min(((result["mip_dual_bound"] or 0.0) - TOLERANCE) / scale, cutoff)
    centers = np.setdiff1d(all_sites[values[y] > 0.5], problem.fixed)
    if not len(centers) + len(problem.fixed):
        return Outcome(bound)
    allocation = problem.allocate(centers)
    if problem.capacity:
        fractions = values[x] if problem.split else values[x].round()
        used = Allocation(*(each[fractions > MIN_FRACTION] for each in (*variables.allocation[:2], fractions)))
        allocation = used._replace(
            fractions=used.fractions / np.bincount(used.customers, used.fractions)[used.customers]
        )
    # A rule may hold only within HiGHS's tolerance.
    return Outcome(bound, (centers, allocation) if problem.keeps_rules(centers, allocation) else None)


def _group(customers: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Groups a customer's pairs by key. Returns one pair of each group, and each pair's group."""
    order = np.lexsort((keys, customers))
    is_first = (np.diff(customers[order], prepend=-1) != 0) | (np.diff(keys[order], prepend=-1) != 0)
    groups = np.empty(len(order), dtype=np.int64)
    groups[order] = is_first.cumsum() - 1
    return order[is_first], groups
