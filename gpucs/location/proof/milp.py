"""The location model (ReVelle and Swain, 1970) on a chosen set of pairs, solved by HiGHS."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucs.location.model.problem import PROOF_TOLERANCE, Problem
from gpucs.location.model.solution import Allocation, Solution
from gpucs.location.proof import highs

COST_SCALE = 2.0**23  # HiGHS's tolerances are absolute, so the cost to beat is brought to about this
MAX_PAIR_COST = 1e4  # times the cost to beat. A split customer's dearer pairs are clamped, which only lowers the bound
TOLERANCE = 1e-4  # in scaled cost: by how much HiGHS's bound is distrusted
MIN_FRACTION = 1e-9  # a smaller x is 0
MIN_Y = 1e-6  # of a site that the linear relaxation opens in part
# HiGHS's work, in the solver's unit.
COLUMN_WORK = 3e4
ITERATION_WORK = 25  # for each column

Pairs = tuple[np.ndarray, np.ndarray]  # customers and sites
Network = tuple[np.ndarray, Allocation]  # the chosen centers, and who serves whom


class Outcome(NamedTuple):
    bound: float = 0.0  # no answer made of these pairs costs less
    solution: Network | None = None  # if something was found
    work: float = 0.0


class Relaxed(NamedTuple):
    """The solution of the linear relaxation."""

    value: float
    sites: np.ndarray  # that are open in part
    multipliers: list[np.ndarray]  # of each side rule's rows
    work: float


class RowBlock(NamedTuple):
    """The rows `lower` ≤ `matrix` @ variables ≤ `upper`."""

    matrix: Any
    lower: Any
    upper: Any


def whole_model(problem: Problem, cutoff: float) -> "Milp":
    """With every pair of a customer and a site."""
    sites = np.r_[problem.candidates, problem.fixed]
    pairs = np.repeat(problem.customers, len(sites)), np.tile(sites, len(problem.weights))
    return Milp(problem, pairs, problem.fixed, problem.candidates, cutoff)


class Milp:
    """Opens the `forced` sites and some of the `optional` ones, for no more than the `cutoff`.

    Its columns are x, y, one for each customer that may go to the dummy site, and the rules' own z.
    """

    def __init__(self, problem: Problem, pairs: Pairs, forced: np.ndarray, optional: np.ndarray, cutoff: float) -> None:
        self.problem = problem
        self.cutoff = cutoff
        self.sites = np.r_[optional, forced]
        max_cost = min(cutoff, problem.max_cost * (1 + PROOF_TOLERANCE))
        costs = problem.uncapped_costs(*pairs)
        # A pair that costs more than the whole answer may still serve a small part of a split customer.
        is_kept = costs < problem.big_m if problem.has_fractions else costs <= max_cost
        customers, sites, costs = (array[is_kept] for array in (*pairs, costs))
        firsts, x_of_pair = self._merge(customers, sites, costs)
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
        x_costs = np.minimum(costs[firsts], MAX_PAIR_COST * max_cost + 1 / self.scale)
        opening = np.minimum(problem.opening[self.sites], 2 * max_cost + 1 / self.scale)
        z_costs = (rows.z_costs for rows in of_rules)
        self.objective = self.scale * np.r_[x_costs, opening, problem.dummy_costs[at_dummy], *z_costs]
        self.lower = np.zeros(self.size)
        self.lower[y[len(optional) :]] = 1
        self.upper = np.where(np.arange(self.size) < sizes[2], 1, np.inf)

        y_of_site = np.zeros(problem.distances.shape[1], np.int64)
        y_of_site[self.sites] = y
        chosen = np.isin(forced, problem.candidates).sum()
        most = len(problem.candidates) if problem.p is None else problem.p
        is_linked = np.ones(len(x), bool)
        if not problem.couples_customers and (problem.min_centers or len(forced)):
            # Where a customer may use every site, some open one is no worse than its last x, which so needs no row.
            is_last = np.diff(self.allocation.customers, append=-1) != 0
            is_linked = ~is_last | (np.bincount(customers)[self.allocation.customers] < len(self.sites))
        links = self._matrix(len(x), x, x) - self._matrix(len(x), x_of_pair, y_of_site[sites])
        self.blocks = [
            RowBlock(self._matrix(len(problem.weights), np.r_[customers[firsts], at_dummy], np.r_[x, dummy]), 1, 1),
            RowBlock(links[is_linked], -np.inf, 0),
            RowBlock(self._matrix(1, 0, y[: len(optional)]), problem.min_centers - chosen, most - chosen),
        ]
        for rows, z in zip(of_rules, zs, strict=True):
            count = len(rows.upper)
            matrix = self._matrix(count, rows.x_rows, x, rows.x_coefficients)
            matrix += self._matrix(count, rows.y_rows, y, rows.y_coefficients)
            if len(z):
                matrix += rows.z_matrix @ self._matrix(len(z), np.arange(len(z)), z)
            self.blocks.append(RowBlock(matrix, -np.inf, rows.upper))

    def _merge(self, customers: np.ndarray, sites: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A customer's pairs share one x where neither the cost nor any rule tells them apart.

        Returns one pair for each x, in the customers' order, and each pair's x.
        """
        keys = [sites]
        if not self.problem.couples_customers:
            variables = Solution(self.problem.distances, self.sites, Allocation(customers, sites, np.ones(len(sites))))
            keys = [costs]
            for rule in self.problem.rules:
                if rows := rule.rows(variables):
                    keys += [key for key in (rows.x_rows, rows.x_coefficients) if isinstance(key, np.ndarray)]
        keys.append(customers)
        order = np.lexsort(keys)
        is_first = np.any([np.diff(key[order], prepend=np.nan) != 0 for key in keys], axis=0)
        x_of_pair = np.empty(len(order), np.int64)
        x_of_pair[order] = is_first.cumsum() - 1
        return order[is_first], x_of_pair

    def _matrix(self, count: int, rows: Any, columns: np.ndarray, entries: Any = 1.0) -> Any:
        from scipy import sparse

        rows, entries, _ = np.broadcast_arrays(rows, entries, columns)
        places = rows.astype(np.int32), columns.astype(np.int32)  # HiGHS takes no longer integers
        return sparse.csr_array((entries, places), shape=(count, self.size))

    def _model(self, is_integer: np.ndarray, start: np.ndarray | None = None) -> highs.LinearModel:
        from scipy import sparse

        matrix = sparse.csr_array(sparse.vstack([block.matrix for block in self.blocks]))
        matrix.eliminate_zeros()
        row_lower = np.concatenate([np.full(block.matrix.shape[0], block.lower, float) for block in self.blocks])
        row_upper = np.concatenate([np.full(block.matrix.shape[0], block.upper, float) for block in self.blocks])
        return highs.LinearModel(
            self.objective, matrix, row_lower, row_upper, self.lower, self.upper, is_integer, start
        )

    @property
    def least_work(self) -> float:
        return COLUMN_WORK * self.size

    def _work(self, findings: highs.Findings) -> float:
        return self.least_work + ITERATION_WORK * self.size * findings.iterations

    def solve(
        self,
        deadline: float,
        start: Network | None = None,
        report: Callable[[Outcome], object] | None = None,
        max_nodes: int | None = None,
        gap: float = 0.0,
    ) -> Outcome:
        """HiGHS begins with the `start`, and stops within the relative `gap`. `report` hears of each gain."""
        is_integer = np.zeros(self.size, bool)
        is_integer[self.x] = self.problem.is_unsplit
        is_integer[self.y] = True
        model = self._model(is_integer, self._values_of(start, is_integer) if start else None)
        options = {"mip_rel_gap": gap, "objective_bound": self.scale * self.cutoff + TOLERANCE}
        if max_nodes is not None:
            options["mip_max_nodes"] = max_nodes
        outcome = Outcome()
        values = None

        def follow(findings: highs.Findings) -> None:
            nonlocal outcome, values
            solution = outcome.solution
            if findings.values is not None and findings.values is not values:
                values = findings.values
                solution = self._network_of(np.where(is_integer, values.round(), values)) or solution
            bound = (findings.bound - TOLERANCE) / self.scale
            if findings.status == "infeasible" and not start:  # with a feasible start, it would be a numerical failure
                bound = math.inf
            outcome = Outcome(min(max(bound, 0.0), self.cutoff), solution, self._work(findings))
            if report:
                report(outcome)

        if self.size:
            highs.solve(model, deadline, follow, **options)
        return outcome

    def _values_of(self, network: Network, is_integer: np.ndarray) -> np.ndarray:
        """Of the integer variables. HiGHS finds the others."""
        centers, allocation = network
        served_by = np.empty(len(self.problem.weights), np.int64)
        served_by[allocation.customers] = allocation.sites
        values = np.zeros(self.size)
        values[self.x] = served_by[self.allocation.customers] == self.allocation.sites
        values[self.y] = np.isin(self.sites, np.r_[centers, self.problem.fixed])
        return np.where(is_integer, values, np.nan)

    def _network_of(self, values: np.ndarray) -> Network | None:
        """None where a rule holds only within HiGHS's tolerance."""
        problem = self.problem
        centers = np.setdiff1d(self.sites[values[self.y] > 0], problem.fixed)
        if not len(centers) + len(problem.fixed):
            return None
        allocation = problem.allocate(centers)
        if problem.couples_customers:
            is_used = (values[self.x] > MIN_FRACTION) & np.isin(self.allocation.sites, np.r_[centers, problem.fixed])
            customers, sites, fractions = (each[is_used] for each in (*self.allocation[:2], values[self.x]))
            allocation = Allocation(customers, sites, fractions / np.bincount(customers, fractions)[customers])
        return (centers, allocation) if problem.keeps_rules(centers, allocation) else None

    def relax(self, deadline: float) -> Relaxed | None:
        """None if it is infeasible, or time runs out."""
        findings = highs.solve(self._model(np.zeros(self.size, bool)), deadline)
        if findings.duals is None or findings.values is None:
            return None
        ends = np.cumsum([block.matrix.shape[0] for block in self.blocks])
        duals = np.split(np.maximum(-findings.duals / self.scale, 0), ends[:-1])
        multipliers = duals[len(duals) - len(self.problem.side_rules) :]
        opened = self.sites[findings.values[self.y] > MIN_Y]
        return Relaxed(findings.bound / self.scale, opened, multipliers, self._work(findings))
