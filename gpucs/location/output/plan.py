"""Centers and their customers, and all that is counted from them."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucs.location.model.goal import Goal
from gpucs.location.model.instance import Instance, Points
from gpucs.location.model.solution import Allocation, Solution

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Plan:
    """The last four have an entry for each trip. Only a customer that is split has several."""

    instance: Instance
    goal: Goal
    sites: np.ndarray  # the centers' numbers among the sites, ascending
    already_open: np.ndarray
    customers: np.ndarray
    slots: np.ndarray  # positions in `sites`
    fractions: np.ndarray
    distances: np.ndarray  # inf for an uncovered customer that has no route to any center

    @property
    def solution(self) -> Solution:
        allocation = Allocation(self.customers, self.sites[self.slots], self.fractions)
        return Solution(self.instance.distances, self.sites, allocation)

    @cached_property
    def weights(self) -> np.ndarray:
        return self.instance.weights[self.customers] * self.fractions

    @cached_property
    def has_route(self) -> np.ndarray:
        return self.distances < np.inf

    @cached_property
    def travels(self) -> np.ndarray:
        return self.weights * np.where(self.has_route, self.distances, 0)

    @property
    def opening_costs(self) -> np.ndarray:
        costs = self.instance.sites.opening_costs
        return np.zeros(len(self.sites)) if costs is None else costs[self.sites]

    @property
    def is_open(self) -> np.ndarray:
        return np.isin(self.sites, self.already_open)

    @property
    def sunk(self) -> float:
        """The opening costs of the sites that are open already."""
        return float(self.opening_costs[self.is_open].sum())

    @property
    def transport(self) -> float:
        return self.goal.rate * float(self.travels.sum())

    @property
    def mean_distance(self) -> float:
        return float(self.travels.sum() / (self.weights[self.has_route].sum() or 1))

    @property
    def uncovered(self) -> float:
        return float(self.weights[self.distances > self.goal.radius].sum())

    @property
    def coverage(self) -> float:
        return 1 - self.uncovered / (float(self.weights.sum()) or 1)

    @property
    def cost(self) -> float:
        if self.goal.objective == "median":
            return self.transport + float(self.opening_costs.sum())
        if self.goal.objective == "center":
            return float(self.distances.max())
        return self.uncovered if self.goal.share is None else float(len(self.sites))

    def center_columns(self) -> dict[str, np.ndarray]:
        """The figures of each center."""
        sites = self.instance.sites
        longest = np.zeros(len(self.sites))
        np.maximum.at(longest, self.slots[self.has_route], self.distances[self.has_route])

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(self.slots, values * self.has_route, len(self.sites))

        columns = {
            "customers": total(self.has_route).astype(np.int64),
            "load": total(self.instance.demands[self.customers] * self.fractions),
            "capacity": None if sites.capacities is None else sites.capacities[self.sites],
            "covered": total(self.weights * (self.distances <= self.goal.radius))
            if self.goal.objective == "cover"
            else None,
            "mean_distance": total(self.travels) / np.maximum(total(self.weights), 1e-300),
            "longest_distance": longest,
            "opening_cost": None if sites.opening_costs is None else self.opening_costs,
            "cost": self.goal.rate * total(self.travels) + self.opening_costs,
        }
        return {name: column for name, column in columns.items() if column is not None}

    def center_table(self) -> "pd.DataFrame":
        return self._table(
            "center", self.instance.sites, self.sites, self.center_columns() | {"already_open": self.is_open}
        )

    def assignments(self) -> "pd.DataFrame":
        names = np.array([*(self.instance.sites.ids[site] for site in self.sites), ""], dtype=object)
        columns = {
            "center": names[np.where(self.has_route, self.slots, -1)].tolist(),
            "share": self.fractions if self.goal.split else None,
            "demand": self.instance.demands[self.customers] * self.fractions,
            "distance": self.distances,
            "covered": self.distances <= self.goal.radius if self.goal.objective == "cover" else None,
            "cost": self.goal.rate * self.travels,
        }
        return self._table("customer", self.instance.customers, self.customers, columns)

    def _table(self, role: str, points: Points, rows: np.ndarray, columns: dict[str, Any]) -> "pd.DataFrame":
        import pandas as pd

        names = {role: points.ids, "label": points.labels, "town": points.towns}
        columns = {name: each and [each[row] for row in rows.tolist()] for name, each in names.items()} | columns
        if points.places is not None:
            is_geographic = self.instance.customers.is_geographic or self.instance.sites.is_geographic
            columns |= zip(("lon", "lat") if is_geographic else ("x", "y"), points.places[rows].T, strict=True)
        return pd.DataFrame({name: column for name, column in columns.items() if column is not None})
