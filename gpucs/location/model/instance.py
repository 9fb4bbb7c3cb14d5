"""What the user gave, with its ids; and the checks that turn it into a problem for the solver."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from gpucs.errors import Infeasible, InputError
from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.distances import Coordinates, Distances
from gpucs.location.model.goal import Goal
from gpucs.location.model.limits import check_assignment, check_side_rules
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.capacity import Capacity
from gpucs.location.model.rules.max_distance import MaxDistance
from gpucs.location.model.rules.min_load import MinLoad
from gpucs.location.model.rules.one_of import OneOf
from gpucs.location.model.rules.opening_budget import OpeningBudget
from gpucs.location.model.rules.rule import Rule
from gpucs.location.model.rules.service_level import ServiceLevel
from gpucs.location.model.rules.supply import Supply
from gpucs.location.model.units import Units


@dataclass
class Points:
    """Customers, sites or plants."""

    ids: list[str]
    places: np.ndarray | None = None  # [n, 2]: x and y, or longitude and latitude
    is_geographic: bool = False
    demands: np.ndarray | None = None
    capacities: np.ndarray | None = None
    has_ids: bool = True  # or else they are only numbered in their order
    opening_costs: np.ndarray | None = None
    labels: list[str] | None = None  # shown beside the ids
    towns: list[str] | None = None  # that their names were matched to
    unit_costs: np.ndarray | None = None  # for each unit that a site handles, or that a plant ships
    min_loads: np.ndarray | None = None
    groups: list[str] | None = None  # of which one site opens at most. A blank is in none
    supplies: np.ndarray | None = None

    def name(self, index: int) -> str:
        label = self.labels[index] if self.labels else ""
        return self.ids[index] if label in ("", self.ids[index]) else f"{self.ids[index]} ({label})"

    def names(self, indices: np.ndarray, most: int = 3) -> str:
        """For a message."""
        more = f" and {len(indices) - most:,} more" if len(indices) > most else ""
        return ", ".join(repr(self.name(index)) for index in indices[:most]) + more

    @property
    def _columns(self) -> dict[str, Any]:
        """All that has an entry for each."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: own for name, own in values.items() if isinstance(own, list | np.ndarray)}

    def take(self, rows: Sequence[int] | np.ndarray) -> "Points":
        taken: dict[str, Any] = {
            name: own[np.asarray(rows, np.int64)] if isinstance(own, np.ndarray) else [own[row] for row in rows]
            for name, own in self._columns.items()
        }
        return replace(self, **taken)

    def followed_by(self, others: "Points") -> "Points":
        """Text that the `others` lack is blank. Numbers that they lack are left out for all."""
        joined: dict[str, Any] = {}
        for name, own in self._columns.items():
            theirs = getattr(others, name)
            if isinstance(own, list):
                joined[name] = own + (theirs or [""] * len(others.ids))
            else:
                joined[name] = None if theirs is None else np.concatenate([own, theirs])
        return replace(self, **joined)


@dataclass
class Instance:
    customers: Points
    sites: Points
    distances: Distances
    unit: str
    notes: list[str]  # what was read, and how
    p: int | None = None  # where the file states it
    is_weighted: bool = True
    warnings: list[str] = field(default_factory=list)  # of guesses that can change the answer
    already_open: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))  # sites
    today: np.ndarray | None = None  # today's centers, which may close
    plants: Points | None = None
    inbound: np.ndarray | None = None  # [plants, sites]: the distances
    is_inbound_straight: bool = False  # or else they come from a table
    detour: float = 1.0  # the factor that the straight distances include

    def with_detour(self, factor: float) -> "Instance":
        distances = self.distances
        if not (isinstance(distances, Coordinates) or self.is_inbound_straight):
            raise InputError("--detour multiplies straight distances, and all yours come from a table. Leave it out.")
        return replace(
            self,
            distances=distances.stretched(factor) if isinstance(distances, Coordinates) else distances,
            inbound=factor * self.inbound if self.inbound is not None and self.is_inbound_straight else self.inbound,
            detour=factor,
        )

    def without_site(self, site: int) -> "Instance":
        """It is not among those that are open already."""
        kept = np.delete(np.arange(len(self.sites.ids)), site)
        return replace(
            self,
            sites=self.sites.take(kept),
            distances=self.distances.of_sites(kept),
            already_open=kept.searchsorted(self.already_open),
            today=None,
            inbound=None if self.inbound is None else self.inbound[:, kept],
        )

    def with_further_sites(self, sites: Points, coordinates: np.ndarray, inbound: np.ndarray | None) -> "Instance":
        """`coordinates` are as `Coordinates` holds them."""
        assert isinstance(self.distances, Coordinates)
        return replace(
            self,
            sites=self.sites.followed_by(sites),
            distances=replace(self.distances, sites=np.r_[self.distances.sites, coordinates]),
            inbound=None if self.inbound is None or inbound is None else np.c_[self.inbound, inbound],
        )

    @property
    def demands(self) -> np.ndarray:
        return np.ones(len(self.customers.ids)) if self.customers.demands is None else self.customers.demands

    @property
    def weights(self) -> np.ndarray:
        return self.demands if self.is_weighted else np.ones(len(self.demands))

    def check_count(self, p: int, already_open: np.ndarray) -> None:
        if p > len(self.sites.ids):
            raise InputError(f"p = {p} is more than the {len(self.sites.ids)} candidate sites. Lower p, or add sites.")
        if p < len(already_open):
            raise InputError(f"p = {p} is less than the {len(already_open)} sites already open, which count in p.")

    def units(self, goal: Goal) -> Units:
        return Units(self.unit, goal.currency)

    @property
    def plant_costs(self) -> np.ndarray:
        """[plants, 1]: of a unit."""
        if self.plants is None or self.plants.unit_costs is None:
            return np.zeros((1, 1))
        return self.plants.unit_costs[:, None]

    def landed_costs(self, goal: Goal) -> np.ndarray:
        """[plants, sites]: of a unit, at the plant and on the way."""
        return self.plant_costs + self.inbound_costs(goal)

    def inbound_costs(self, goal: Goal) -> np.ndarray:
        """[plants, sites]: of carrying a unit. With no plants, one row of zeros."""
        if self.inbound is None:
            return np.zeros((1, len(self.sites.ids)))
        return np.where(self.inbound < np.inf, goal.inbound_rate * np.nan_to_num(self.inbound, posinf=0), np.inf)

    def unit_costs(self, goal: Goal) -> np.ndarray:
        """[sites]: of handling a unit, and of bringing it from the cheapest plant. inf where none has a route."""
        return self.landed_costs(goal).min(0) + (0 if self.sites.unit_costs is None else self.sites.unit_costs)

    def supply(self, goal: Goal) -> Supply | None:
        """None where it can never bind."""
        if not self.plants or self.plants.supplies is None or self.plants.supplies.min() >= self.demands.sum():
            return None
        costs = self.landed_costs(goal)
        extra_costs = costs - np.nan_to_num(costs.min(0), posinf=0)
        return Supply(self.demands, np.minimum(self.plants.supplies, self.demands.sum()), extra_costs)

    def side_rules(self, goal: Goal) -> tuple[Rule, ...]:
        """Those that the bound relaxes, unlike capacities and the longest allowed trip."""
        sites = self.sites
        rules: list[Rule | None] = [self.supply(goal)]
        if goal.budget < np.inf and sites.opening_costs is not None:
            rules.append(OpeningBudget(sites.opening_costs, goal.budget))
        if sites.min_loads is not None:
            rules.append(MinLoad(self.demands, sites.min_loads, goal.split))
        if sites.groups is not None:
            rules.append(OneOf.of_names(sites.groups))
        if goal.share is not None and not goal.counts_centers:
            rules.append(ServiceLevel.of_share(self.weights, goal.radius, goal.share))
        return tuple(filter(None, rules))

    def rules(self, goal: Goal) -> list[Rule]:
        """All that an answer must keep."""
        rules: list[Rule] = []
        if self.sites.capacities is not None:
            rules.append(Capacity(self.demands, self.sites.capacities, goal.split))
        if goal.max_distance < np.inf:
            rules.append(MaxDistance(goal.max_distance))
        if goal.share is not None and goal.counts_centers:
            rules.append(ServiceLevel.of_share(self.weights, goal.radius, goal.share))
        return [*rules, *self.side_rules(goal)]

    def constant_cost(self, already_open: np.ndarray, goal: Goal) -> float:
        """What every answer pays, and `problem` leaves out: the open sites' opening costs, and the least unit cost."""
        if goal.objective != "median":
            return 0.0
        sunk = 0 if self.sites.opening_costs is None else self.sites.opening_costs[already_open].sum()
        return float(sunk + self.demands.sum() * self.unit_costs(goal).min())

    def problem(self, p: int | None, already_open: np.ndarray, goal: Goal) -> Problem:
        """Of the least total cost. With no `p`, the number of centers is free."""
        unit_costs = self.unit_costs(goal)
        candidates = np.setdiff1d(np.flatnonzero(unit_costs < np.inf), already_open, assume_unique=True)
        free = None if p is None else p - len(already_open)
        self._check_routes(unit_costs, already_open, len(candidates) - (free or 0))
        capacity = None
        if (capacities := self.sites.capacities) is not None:
            # They may never bind, but under coverage they also ask that all are served.
            asks_for_service = goal.objective == "cover" and self.distances.has_forbidden_pairs
            if capacities.min() < self.demands.sum() or asks_for_service:
                capacity = Capacity(self.demands, np.minimum(capacities, 2 * self.demands.sum()), goal.split)
        opening_costs = self.sites.opening_costs if goal.objective == "median" else None
        if opening_costs is not None:
            opening_costs = opening_costs.copy()
            opening_costs[already_open] = 0
        unit_costs = np.nan_to_num(unit_costs - unit_costs.min(), posinf=0)
        is_free_travel = goal.rate == 0 and unit_costs.any()
        rate = 1.0 if is_free_travel else goal.rate
        problem = Problem(
            self.distances,
            rate * self.weights,
            free,
            candidates,
            already_open,
            goal.max_distance,
            capacity,
            opening_costs,
            CostFunction(0.0) if is_free_travel else CostFunction(),
            side_rules=self.side_rules(goal),
            unit_costs=unit_costs / rate if unit_costs.any() else None,
            may_split=goal.split,
        )
        if capacity:
            check_assignment(len(self.demands), problem.min_centers + len(already_open))
        if problem.side_rules:
            check_side_rules(len(self.demands), len(candidates) + len(already_open), problem.side_rules[0].flag)
        return problem

    def _check_routes(self, unit_costs: np.ndarray, already_open: np.ndarray, spare_sites: int) -> None:
        """A site that no plant can reach cannot open."""
        cut_off = np.flatnonzero(unit_costs == np.inf)
        if len(cut_off) and (
            spare_sites < 0 or len(cut_off) == len(unit_costs) or np.isin(already_open, cut_off).any()
        ):
            raise Infeasible(
                f"No plant has a route to {self.sites.names(cut_off)}, so it cannot open. Give it an inbound cost, or "
                "do without it.",
                proven=True,
            )
