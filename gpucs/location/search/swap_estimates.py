"""Estimates of every swap of one center for another site under side rules, from the dual values of the set.

At fixed prices, all swaps follow from each customer's best and second best center (Whitaker, 1983).
"""

from typing import Any, NamedTuple

import numpy as np

from gpucs.location.model.problem import MIN_GAIN, Problem
from gpucs.location.model.rules.min_load import MinLoad
from gpucs.location.model.rules.service_level import ServiceLevel
from gpucs.location.model.solution import Allocation, Solution


class Prices(NamedTuple):
    """The dual values of one set's assignment."""

    of_loads: np.ndarray  # [centers]: for a unit. Above 0 where a capacity binds, below 0 where a minimum load does
    loads: np.ndarray  # [centers]
    of_supply: np.ndarray  # [sites]: for a unit
    of_service: float  # for a unit of uncovered weight


class SiteRows(NamedTuple):
    """A rule's limits on the choice of sites alone, in units of an average site."""

    rows: np.ndarray  # [sites]: the one that each is in
    amounts: np.ndarray  # [sites]
    upper: np.ndarray  # [rows]

    def excess(self, centers: np.ndarray) -> np.ndarray:
        """[rows]. Below 0 there is room."""
        return np.bincount(self.rows[centers], self.amounts[centers], len(self.upper)) - self.upper

    def changes(self, centers: np.ndarray) -> np.ndarray:
        """[centers, sites]: of the violation."""
        excess = self.excess(centers)
        leaving = self.amounts[centers, None]
        left = excess[self.rows[centers, None]]
        joined = excess[self.rows] - leaving * (self.rows[centers, None] == self.rows)
        return _positive(left - leaving) - _positive(left) + _positive(joined + self.amounts) - _positive(joined)


def _positive(values: Any) -> np.ndarray:
    return np.maximum(values, 0)


class Nearest:
    """Each customer's least and second least entry of `own` [customers, centers]. None is above the `ceiling`."""

    def __init__(self, own: np.ndarray, ceiling: float) -> None:
        from scipy.sparse import csc_array

        count = len(own)
        owners = own.argmin(1)
        self.first = own[np.arange(count), owners, None]
        others = np.where(owners[:, None] == np.arange(own.shape[1]), ceiling, own)
        self.second = np.maximum(others.min(1, keepdims=True), self.first)
        self.members = csc_array((np.ones(count), owners, np.arange(count + 1)), shape=own.shape[::-1])

    def changes(self, table: np.ndarray) -> np.ndarray:
        """[centers, sites]: of the sum of least entries, if a column of `table` replaces a center."""
        above = table - self.first
        gains = np.minimum(above, 0).sum(0)
        return gains + self.members @ np.minimum(_positive(above), self.second - self.first)

    def attracted(self, table: np.ndarray, demands: np.ndarray) -> np.ndarray:
        """[centers, sites]: the load that goes to the site which enters."""
        won = demands[:, None] * (table < self.first)
        return won.sum(0) + self.members @ (demands[:, None] * (table < self.second) - won)


class SwapEstimator:
    """`costs` [customers, sites] are those of the `sites`, where -1 is a vacancy, which serves nobody."""

    def __init__(self, problem: Problem, sites: np.ndarray, costs: np.ndarray, capacities: np.ndarray) -> None:
        self._problem = problem
        self._costs = costs
        self._demands = problem.demands
        self._capacities = capacities
        is_site = sites >= 0
        self._opening = problem.opening[sites] * is_site
        min_load = problem.side_rule(MinLoad)
        self.min_loads = (min_load.min_loads[sites] if min_load else 0.0) * is_site
        is_lost = costs >= problem.big_m
        self._is_lost = is_lost.astype(float) if is_lost[:, is_site].any() else None
        self.service = problem.side_rule(ServiceLevel)
        if self.service:
            is_far = problem.distances.between(problem.customers[:, None], sites) > self.service.radius
            self.uncovered = self.service.weights[:, None] * (is_far | is_lost)
            # A violation is counted in what an average center serves.
            self._service_unit = self.service.weights.sum() / max(problem.min_centers, 1) or 1.0
        self._site_rows = []
        variables = Solution(problem.distances, sites, Allocation.unsplit(sites[:0]))
        for rule in problem.on_sites().side_rules:
            rows = rule.rows(variables)
            if rows and (amounts := rows.y_coefficients * is_site).any():
                unit = abs(amounts[amounts != 0]).mean()
                self._site_rows.append(SiteRows(rows.y_rows + 0 * sites, amounts / unit, rows.upper / unit))

    @property
    def tables(self) -> int:
        """That `scores` goes through."""
        return 1 + sum(map(int, (self._problem.couples_customers, self._is_lost is not None, bool(self.service))))

    def violation(self, centers: np.ndarray) -> float:
        """Of the rules, as far as the choice of sites tells. A customer with no center is left to the assignment."""
        violation = sum(_positive(rows.excess(centers)).sum() for rows in self._site_rows)
        if self.service:
            violation += self._service_violation(self.uncovered[:, centers].min(1).sum())
        return float(violation)

    def _service_violation(self, uncovered: Any) -> np.ndarray:
        assert self.service
        return _positive(uncovered - self.service.max_uncovered) / self._service_unit

    def scores(self, centers: np.ndarray, prices: Prices) -> np.ndarray:
        """[centers, sites]: the lower, the more promising, and inf for a swap that is of no use.

        A set that keeps the rules goes on keeping them. One that does not is repaired at the least cost for each unit.
        """
        changes = self._changes_of_cost(centers, prices)
        violation = self.violation(centers)
        repairs = np.zeros_like(changes)
        for rows in self._site_rows:
            repairs -= rows.changes(centers)
        if self._is_lost is not None:
            nearest = Nearest(self._is_lost[:, centers], 1)
            violation += nearest.first.sum()
            repairs -= nearest.changes(self._is_lost)
        if self.service:
            nearest = Nearest(self.uncovered[:, centers], np.inf)
            uncovered = nearest.first.sum()
            repairs += self._service_violation(uncovered)
            repairs -= self._service_violation(uncovered + nearest.changes(self.uncovered))
        if violation <= MIN_GAIN:
            return np.where(repairs >= -MIN_GAIN, changes, np.inf)
        ratios = np.where(changes > 0, changes / np.maximum(repairs, MIN_GAIN), changes * repairs)
        return np.where(repairs > MIN_GAIN, ratios, np.inf)

    def _changes_of_cost(self, centers: np.ndarray, prices: Prices) -> np.ndarray:
        demands = self._demands
        priced = self._costs
        if prices.of_supply.any():
            priced = priced + np.outer(demands, prices.of_supply)
        if prices.of_service:
            priced = priced + prices.of_service * self.uncovered
        nearest = Nearest(priced[:, centers] + np.outer(demands, prices.of_loads), self._problem.big_m)
        changes = nearest.changes(priced)
        if self._problem.capacity or self.min_loads.any():
            # The new center's own limits: its gain is taken to fall as a parabola, away from the load that it attracts.
            gains = nearest.members @ (nearest.second - nearest.first) - changes
            loads = nearest.attracted(priced, demands)
            misfits = np.minimum(np.maximum(loads, self.min_loads), self._capacities) - loads
            is_idle = loads <= MIN_GAIN * demands.sum()
            changes += np.where(
                is_idle, self._problem.big_m * (misfits > 0), gains * (misfits / np.where(is_idle, 1, loads)) ** 2
            )
        refunds = prices.of_loads * prices.loads - self._opening[centers]
        return changes + self._opening + refunds[:, None]
