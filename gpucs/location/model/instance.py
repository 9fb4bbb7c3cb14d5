"""What the user gave, with its ids; and the checks that turn it into a problem for the solver."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpucs.errors import Infeasible, InputError
from gpucs.location.model.distances import Distances
from gpucs.location.model.problem import Problem


@dataclass
class Points:
    """Customers, or sites."""

    ids: list[str]
    places: np.ndarray | None = None  # [n, 2]: x and y, or longitude and latitude
    is_geographic: bool = False
    demands: np.ndarray | None = None
    capacities: np.ndarray | None = None
    has_ids: bool = True  # or else they are only numbered in their order

    def error(self, index: int, problem: str) -> InputError:
        return InputError(problem[0].upper() + problem[1:])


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

    @property
    def demands(self) -> np.ndarray:
        return np.ones(len(self.customers.ids)) if self.customers.demands is None else self.customers.demands

    @property
    def weights(self) -> np.ndarray:
        return self.demands if self.is_weighted else np.ones(len(self.demands))

    def find_sites(self, names: Any) -> np.ndarray:
        """The numbers of the sites with these ids. Text that is no id itself may list several, with commas."""
        position = {name: index for index, name in enumerate(self.sites.ids)}
        listed = [
            str(name).strip()
            for name in ([names] if isinstance(names, str) or not isinstance(names, Iterable) else names)
        ]
        ids = [part.strip() for name in listed for part in ([name] if name in position else name.split(","))]
        for name in ids:
            if name not in position:
                alike = [each for each in self.sites.ids if each.startswith(f"{name} (")]  # towns that share a name
                examples = ", ".join(map(repr, (alike or self.sites.ids)[:3]))
                raise InputError(f"The open site {name!r} is not among the sites, whose ids are {examples} and so on.")
        return np.unique(np.array([position[name] for name in ids], dtype=np.int64))

    def check_count(self, p: int, already_open: np.ndarray) -> None:
        if p > len(self.sites.ids):
            raise InputError(f"p = {p} is more than the {len(self.sites.ids)} candidate sites. Lower p, or add sites.")
        if p < len(already_open):
            raise InputError(f"p = {p} is less than the {len(already_open)} sites already open, which count in p.")

    def check_reach(self, max_distance: float) -> None:
        customers, sites = np.arange(len(self.customers.ids)), np.arange(len(self.sites.ids))
        if max_distance == np.inf and not self.distances.has_gaps:
            return
        nearest = self.distances.nearest(sites, 1)[:, 0]
        distances = self.distances.between(customers, nearest)
        lost = np.flatnonzero((distances > max_distance) | np.isinf(distances))
        if len(lost):
            first = lost[0]
            why = "all its costs are blank or infinite. Give it a cost, or remove it"
            if np.isfinite(distances[first]):
                why = (
                    f"its nearest site, {self.sites.ids[nearest[first]]!r}, is {distances[first]:,.6g} {self.unit} "
                    f"away, beyond the longest allowed distance of {max_distance:,.6g}. Allow more, or add a site"
                )
            others = ", ".join(repr(self.customers.ids[index]) for index in lost[1:6])
            more = f" {len(lost) - 1} more cannot be reached, such as {others}." if others else ""
            raise Infeasible(f"No site can reach the customer {self.customers.ids[first]!r}: {why}.{more}", proven=True)

    def problem(self, p: int, already_open: np.ndarray, max_distance: float) -> Problem:
        candidates = np.setdiff1d(np.arange(len(self.sites.ids)), already_open)
        free, capacities = p - len(already_open), self.sites.capacities
        if capacities is not None:
            largest = np.r_[capacities[already_open], np.sort(capacities[candidates])[::-1][:free]]
            self._check_capacities(largest)
            if capacities.min() >= self.demands.sum():
                capacities = None  # they can never bind
        demands = None if capacities is None else self.demands
        return Problem(self.distances, self.weights, free, candidates, already_open, max_distance, demands, capacities)

    def _check_capacities(self, largest: np.ndarray) -> None:
        demands = self.demands
        if demands.max() > largest.max():
            raise Infeasible(
                f"The customer {self.customers.ids[demands.argmax()]!r} has a demand of {demands.max():,.10g}, but the "
                f"largest center holds {largest.max():,.10g}. Raise the capacity, or split that customer.",
                proven=True,
            )
        if demands.sum() > largest.sum() * (1 + 1e-12):
            raise Infeasible(
                f"The total demand is {demands.sum():,.10g}, but {len(largest)} centers hold at most "
                f"{largest.sum():,.10g}. Raise p or the capacity.",
                proven=True,
            )
