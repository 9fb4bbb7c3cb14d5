"""Centers and their customers, and all that is counted from them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpucs.location.model.goal import Goal
from gpucs.location.model.instance import Instance, Points
from gpucs.location.model.problem import PROOF_TOLERANCE
from gpucs.location.model.solution import Allocation, Solution
from gpucs.location.model.units import Units
from gpucs.location.search.incumbent import Answer

if TYPE_CHECKING:
    import pandas as pd

RECOUNT_TOLERANCE = 2 * PROOF_TOLERANCE  # the solver's own, and as much for the rounding of the second count


@dataclass(frozen=True, eq=False)
class Plan:
    """The arrays from `customers` on have an entry for each trip. Only a customer that is split has several."""

    instance: Instance
    goal: Goal
    sites: np.ndarray  # the centers' numbers among the sites, ascending
    already_open: np.ndarray
    customers: np.ndarray
    slots: np.ndarray  # positions in `sites`
    fractions: np.ndarray
    distances: np.ndarray  # inf for an uncovered customer that has no route to any center
    money_step: float = 0.0  # to which its money is shown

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
    def units(self) -> Units:
        return self.instance.units(self.goal)._replace(step=self.money_step)

    @property
    def counts_money(self) -> bool:
        """Or else the cost is only a measure of travel or of service."""
        sites = self.instance.sites
        has_prices = sites.opening_costs is not None or sites.unit_costs is not None or self.goal.rate != 1
        return self.goal.objective == "median" and bool(has_prices or self.goal.currency or self.instance.plants)

    @property
    def transport(self) -> float:
        return self.goal.rate * float(self.travels.sum())

    @cached_property
    def loads(self) -> np.ndarray:
        demands = self.instance.demands[self.customers] * self.fractions
        return np.bincount(self.slots, demands * self.has_route, len(self.sites))

    @cached_property
    def flows(self) -> np.ndarray:
        """[plants, centers]"""
        if (supply := self.instance.supply(self.goal)) and (flows := supply.flows(self.solution)) is not None:
            return flows[:, self.sites]
        costs = self.instance.landed_costs(self.goal)[:, self.sites]
        distances = costs if self.instance.inbound is None else self.instance.inbound[:, self.sites]
        cheapest = np.lexsort((distances, costs), axis=0)[0]  # and of those the nearest
        return (np.arange(len(costs))[:, None] == cheapest) * self.loads

    @property
    def production_costs(self) -> np.ndarray:
        """[plants, centers]"""
        return self.flows * self.instance.plant_costs

    @cached_property
    def flow_costs(self) -> np.ndarray:
        return self.flows * np.where(self.flows > 0, self.instance.inbound_costs(self.goal)[:, self.sites], 0)

    @property
    def handling_costs(self) -> np.ndarray:
        costs = self.instance.sites.unit_costs
        return self.loads * (0 if costs is None else costs[self.sites])

    @cached_property
    def center_costs(self) -> dict[str, np.ndarray]:
        """[centers], for the kinds that were asked for."""
        sites = self.instance.sites
        plants = self.instance.plants
        kinds = {
            "opening": (self.opening_costs, sites.opening_costs is not None),
            "plant": (self.production_costs.sum(0), plants is not None and plants.unit_costs is not None),
            "inbound": (self.flow_costs.sum(0), plants is not None),
            "handling": (self.handling_costs, sites.unit_costs is not None),
            "transport": (self.goal.rate * np.bincount(self.slots, self.travels, len(self.sites)), True),
        }
        return {kind: costs for kind, (costs, is_asked) in kinds.items() if is_asked}

    @property
    def costs_by_kind(self) -> dict[str, float]:
        return {kind: float(costs.sum()) for kind, costs in self.center_costs.items()} | {"transport": self.transport}

    @property
    def longest_distance(self) -> float:
        return float(self.distances.max(where=self.has_route, initial=0))

    @property
    def mean_distance(self) -> float:
        return float(self.travels.sum() / (self.weights[self.has_route].sum() or 1))

    @property
    def uncovered(self) -> float:
        return float(self.weights[self.distances > self.goal.radius].sum())

    @property
    def coverage(self) -> float:
        return 1 - self.uncovered / (float(self.weights.sum()) or 1)

    @cached_property
    def cost(self) -> float:
        if self.goal.objective == "median":
            return sum(self.costs_by_kind.values())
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

        costs = self.center_costs
        columns = {
            "customers": total(self.has_route).astype(np.int64),
            "load": self.loads,
            "capacity": None if sites.capacities is None else sites.capacities[self.sites],
            "covered": total(self.weights * (self.distances <= self.goal.radius))
            if self.goal.objective == "cover"
            else None,
            "mean_distance": total(self.travels) / np.maximum(total(self.weights), 1e-300),
            "longest_distance": longest,
            **{f"{kind}_cost": own for kind, own in costs.items() if kind != "transport"},
            "cost": np.sum(list(costs.values()), axis=0) if self.goal.objective == "median" else costs["transport"],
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

    def flow_table(self) -> "pd.DataFrame | None":
        import pandas as pd

        if not self.instance.plants or self.instance.inbound is None:
            return None
        plants, slots = np.nonzero(self.flows)
        columns = {
            "plant": [self.instance.plants.ids[plant] for plant in plants],
            "center": [self.instance.sites.ids[site] for site in self.sites[slots]],
            "load": self.flows[plants, slots],
            "distance": self.instance.inbound[plants, self.sites[slots]],
            "cost": self.flow_costs[plants, slots],
        }
        if self.instance.plants.unit_costs is not None:
            columns["plant_cost"] = self.production_costs[plants, slots]
        towns = self.instance.plants.towns
        return pd.DataFrame(columns | ({"town": [towns[plant] for plant in plants]} if towns else {}))

    def main_centers(self) -> np.ndarray:
        """[customers]: the id of the center that serves most of each, or a blank."""
        names = np.array([*(self.instance.sites.ids[site] for site in self.sites), ""], dtype=object)
        order = np.lexsort((self.fractions, self.customers))
        lasts = order[np.diff(self.customers[order], append=-1) != 0]
        return names[np.where(self.has_route, self.slots, -1)[lasts]]

    def _table(self, role: str, points: Points, rows: np.ndarray, columns: dict[str, Any]) -> "pd.DataFrame":
        import pandas as pd

        names = {role: points.ids, "label": points.labels, "town": points.towns}
        columns = {name: each and [each[row] for row in rows.tolist()] for name, each in names.items()} | columns
        if points.places is not None:
            is_geographic = self.instance.customers.is_geographic or self.instance.sites.is_geographic
            columns |= zip(("lon", "lat") if is_geographic else ("x", "y"), points.places[rows].T, strict=True)
        return pd.DataFrame({name: column for name, column in columns.items() if column is not None})


class Bounded(NamedTuple):
    """The outcome of a search. With no plan and an infinite bound, there is none."""

    plan: Plan | None = None  # the best that was found
    bound: float = math.inf  # none costs less


def plan_of(given: Instance, goal: Goal, already_open: np.ndarray, answer: Answer) -> Plan:
    sites = np.union1d(answer.centers, already_open)
    customers, serving, fractions = answer.allocation
    distances = given.distances.between(customers, serving)
    return Plan(given, goal, sites, already_open, customers, sites.searchsorted(serving), fractions, distances)


def lower_bound_of(plan: Plan, answer: Answer) -> float:
    """It is the `plan`'s own cost, as counted again from the data, where that is proven optimal."""
    bound = answer.bound + plan.instance.constant_cost(plan.already_open, plan.goal)
    if plan.goal.anywhere and answer.bound == 0 and not answer.is_proven:
        return 0.0
    return plan.cost if bound >= plan.cost * (1 - RECOUNT_TOLERANCE) else bound
