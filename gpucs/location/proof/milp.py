"""The location model (ReVelle and Swain, 1970) on a chosen set of pairs, solved by HiGHS through SciPy."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.problem import PROOF_TOLERANCE, Problem
from gpucs.location.model.solution import Allocation, Solution
from gpucs.location.proof import highs

COST_SCALE = 2.0**23  # HiGHS's tolerances are absolute, so the cost to beat is brought to about this
TOLERANCE = 1e-4  # in scaled cost: by how much HiGHS's bound is distrusted
MIN_FRACTION = 1e-9  # a smaller x is 0
MIN_Y = 1e-6  # of a site that the linear relaxation opens in part

Pairs = tuple[np.ndarray, ...]  # customers, sites and costs


class Outcome(NamedTuple):
    bound: float = 0.0  # no answer made of these pairs costs less
    solution: tuple[np.ndarray, Allocation] | None = None  # the centers, if something under the cutoff was found


class Relaxed(NamedTuple):
    """The solution of the linear relaxation."""

    value: float
    sites: np.ndarray  # that are open in part
    multipliers: list[np.ndarray]  # of each side rule's rows


class RowBlock(NamedTuple):
    """The rows `lower` ≤ `matrix` @ variables ≤ `upper`."""

    matrix: Any
    lower: Any
    upper: Any


class Milp:
    """Opens the `forced` sites and some of the `optional` ones, for less than the `cutoff`.

    Its columns are x, y, one for each customer that may go to the dummy site, and the rules' own z.
    """

    def __init__(self, problem: Problem, pairs: Pairs, forced: np.ndarray, optional: np.ndarray, cutoff: float) -> None:
        self.problem = problem
        self.cutoff = cutoff
        max_cost = min(cutoff, problem.max_cost * (1 + PROOF_TOLERANCE))
        customers, sites, costs = (array[pairs[2] <= max_cost] for array in pairs)
        self.sites = np.r_[optional, forced]
        # Where each customer just takes its nearest center, its pairs of equal cost share one variable x.
        may_share = not problem.couples_customers and (not problem.rules or problem.cost_function != CostFunction(0.0))
        firsts, x_of_pair = _group(customers, costs if may_share else sites)
        self.allocation = Allocation(customers[firsts], sites[firsts], np.ones(len(firsts)))
        variables = Solution(problem.distances, self.sites, self.allocation)
        of_rules = [rows for rule in problem.rules if (rows := rule.rows(variables))]
        at_dummy = np.flatnonzero((problem.dummy_costs <= max_cost) & (not problem.rules))
        sizes = np.cumsum([len(firsts), len(self.sites), len(at_dummy), *(len(rows.z_costs) for rows in of_rules)])
        self.size = int(sizes[-1])
        x, y, dummy, *zs = np.split(np.arange(self.size), sizes[:-1])
        self.x = x
        self.y = y

        # Integers stay integers where they can, since HiGHS then rounds its bounds up.
        keeps_scale = (problem.is_integral and max_cost <= COST_SCALE) or max_cost <= 0
        self.scale = 1.0 if keeps_scale else 2.0 ** math.floor(math.log2(COST_SCALE / max_cost))
        opening = np.minimum(problem.opening[self.sites], 2 * max_cost + 1 / self.scale)
        z_costs = (rows.z_costs for rows in of_rules)
        self.objective = self.scale * np.r_[costs[firsts], opening, problem.dummy_costs[at_dummy], *z_costs]
        self.lower = np.zeros(self.size)
        self.lower[y[len(optional) :]] = 1
        self.upper = np.where(np.arange(self.size) < sizes[2], 1, np.inf)

        y_of_site = np.zeros(problem.distances.shape[1], np.int64)
        y_of_site[self.sites] = y
        chosen = np.isin(forced, problem.candidates).sum()
        most = len(problem.candidates) if problem.p is None else problem.p
        self.blocks = [
            RowBlock(self._matrix(len(problem.weights), np.r_[customers[firsts], at_dummy], np.r_[x, dummy]), 1, 1),
            RowBlock(self._matrix(len(x), x, x) - self._matrix(len(x), x_of_pair, y_of_site[sites]), -np.inf, 0),
            RowBlock(self._matrix(1, 0, y[: len(optional)]), problem.min_centers - chosen, most - chosen),
        ]
        for rows, z in zip(of_rules, zs, strict=True):
            count = len(rows.upper)
            matrix = self._matrix(count, rows.x_rows, x, rows.x_coefficients) + self._matrix(
                count, rows.y_rows, y, rows.y_coefficients
            )
            if len(z):
                matrix += rows.z_matrix @ self._matrix(len(z), np.arange(len(z)), z)
            self.blocks.append(RowBlock(matrix, -np.inf, rows.upper))

    def _matrix(self, count: int, rows: Any, columns: np.ndarray, entries: Any = 1.0) -> Any:
        from scipy import sparse

        rows, entries, _ = np.broadcast_arrays(rows, entries, columns)
        places = rows.astype(np.int32), columns.astype(np.int32)  # SciPy before 1.15 takes no longer integers
        return sparse.csr_array((entries, places), shape=(count, self.size))

    def solve(self, deadline: float, node_limit: int | None = None, gap: float = 0, splits: bool = False) -> Outcome:
        """It stops within the relative `gap`. With `splits`, customers are split even if the problem forbids it."""
        from scipy.optimize import Bounds, LinearConstraint

        problem = self.problem
        constraints = [LinearConstraint(*block) for block in self.blocks]
        if self.cutoff < math.inf and problem.couples_customers:
            constraints.append(LinearConstraint(self.objective, ub=self.scale * self.cutoff + TOLERANCE))
        is_integer = np.zeros(self.size, bool)
        is_integer[self.x] = problem.couples_customers and not (problem.split or splits)
        is_integer[self.y] = True
        model = {
            "c": self.objective,
            "constraints": constraints,
            "integrality": is_integer,
            "bounds": Bounds(self.lower, self.upper),
            "options": {"mip_rel_gap": gap} | ({"node_limit": node_limit} if node_limit else {}),
        }
        result = highs.solve(model, deadline) if self.size else {}
        if (values := result.get("x")) is None:
            return Outcome(self.cutoff if highs.is_infeasible(result) else 0.0)
        bound = min(((result["mip_dual_bound"] or 0.0) - TOLERANCE) / self.scale, self.cutoff)
        centers = np.setdiff1d(self.sites[values[self.y] > 0.5], problem.fixed)
        if not len(centers) + len(problem.fixed):
            return Outcome(bound)
        allocation = problem.allocate(centers)
        if problem.couples_customers:
            fractions = np.where(is_integer[self.x], values[self.x].round(), values[self.x])
            is_used = (fractions > MIN_FRACTION) & np.isin(self.allocation.sites, np.r_[centers, problem.fixed])
            customers, sites, fractions = (each[is_used] for each in (*self.allocation[:2], fractions))
            allocation = Allocation(customers, sites, fractions / np.bincount(customers, fractions)[customers])
        # A rule may hold only within HiGHS's tolerance.
        return Outcome(bound, (centers, allocation) if splits or problem.keeps_rules(centers, allocation) else None)

    def relax(self, deadline: float) -> Relaxed | None:
        """None if it is infeasible, or time runs out."""
        from scipy import sparse

        assigned, linked, counted, *of_rules = self.blocks
        blocks = [linked, counted, RowBlock(-counted.matrix, -np.inf, -counted.lower), *of_rules]
        uppers = [np.broadcast_to(block.upper, block.matrix.shape[0]) for block in blocks]
        model = {
            "c": self.objective,
            "A_ub": sparse.vstack([block.matrix for block in blocks]),
            "b_ub": np.concatenate(uppers),
            "A_eq": assigned.matrix,
            "b_eq": np.ones(assigned.matrix.shape[0]),
            "bounds": np.c_[self.lower, self.upper],
            "options": {},
        }
        if (result := highs.solve(model, deadline)).get("status") != 0:
            return None
        duals = np.split(
            np.maximum(-result["ineqlin"].marginals / self.scale, 0), np.cumsum(list(map(len, uppers)))[:-1]
        )
        return Relaxed(
            result["fun"] / self.scale,
            self.sites[result["x"][self.y] > MIN_Y],
            duals[len(duals) - len(self.problem.side_rules) :],
        )


def _group(customers: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Groups a customer's pairs by key. Returns one pair of each group, and each pair's group."""
    order = np.lexsort((keys, customers))
    is_first = (np.diff(customers[order], prepend=-1) != 0) | (np.diff(keys[order], prepend=-1) != 0)
    groups = np.empty(len(order), dtype=np.int64)
    groups[order] = is_first.cumsum() - 1
    return order[is_first], groups
