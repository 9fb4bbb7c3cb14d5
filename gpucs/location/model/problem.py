"""The problem that the solver sees: numbers only, with no ids or names."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucs.location.model.distances import Coordinates, Distances
from gpucs.location.model.tariff import Tariff

OVERLOAD = 1e-12  # the share of a capacity by which a sum of demands may pass it, through rounding


class Allocation(NamedTuple):
    """Who serves whom, in the customers' order. Only a customer that is split has several entries."""

    customers: np.ndarray
    sites: np.ndarray
    shares: np.ndarray

    @classmethod
    def whole(cls, sites: np.ndarray) -> "Allocation":
        return cls(np.arange(len(sites)), sites, np.ones(len(sites)))


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose `p` of the `candidates`, beside the `fixed` sites, so that opening costs + Σ weight × tariff is least."""

    distances: Distances
    weights: np.ndarray  # [customers]
    p: int | None  # None: as many as is cheapest
    candidates: np.ndarray
    fixed: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    max_distance: float = np.inf
    demands: np.ndarray | None = None  # [customers]: what fills a center, given with `capacities`
    capacities: np.ndarray | None = None  # [sites]
    split: bool = False  # whether centers may share a customer
    opening_costs: np.ndarray | None = None  # [sites], and 0 at the fixed ones
    tariff: Tariff = field(default_factory=Tariff)
    target: float | None = None  # where the only question is whether some answer costs no more than this

    @property
    def customers(self) -> np.ndarray:
        return np.arange(len(self.weights))

    @cached_property
    def opening(self) -> np.ndarray:
        return np.zeros(self.distances.shape[1]) if self.opening_costs is None else self.opening_costs

    @cached_property
    def fewest(self) -> int:
        """No feasible answer has fewer of the candidates."""
        if self.p is not None:
            return self.p
        if self.capacities is None or self.demands is None:
            return int(not len(self.fixed))
        held = np.r_[self.capacities[self.fixed].sum(), np.sort(self.capacities[self.candidates])[::-1]].cumsum()
        needed = int(held.searchsorted(self.demands.sum() * (1 - 1e-9)))
        return min(max(needed, not len(self.fixed)), len(self.candidates))

    @cached_property
    def _farthest(self) -> np.ndarray:
        return self.distances.farthest()

    @cached_property
    def most(self) -> float:
        """No feasible answer costs more."""
        dearest = np.sort(self.opening[self.candidates])[::-1][: self.p].sum()
        return float((self.weights * self.tariff.of(np.minimum(self._farthest, self.max_distance))).sum() + dearest)

    @cached_property
    def penalty(self) -> float:
        """The cost of a customer that no center reaches. One such outweighs any feasible answer."""
        return float(np.ceil(2 * self.most + 1))

    @cached_property
    def ceilings(self) -> np.ndarray:
        """The most that each customer pays. Without capacities this is all that fixed sites do to the problem."""
        may_be_unserved = self.distances.has_gaps | (self._farthest > self.max_distance) | (self.capacities is not None)
        served = self.weights * self.tariff.of(self._farthest)
        if self.p is None and len(self.candidates):  # so that having no center at all never pays
            served = served + self.opening[self.candidates].min()
        ceilings = np.where(may_be_unserved, self.penalty, served)
        if len(self.fixed) and self.capacities is None:
            return np.minimum(ceilings, self.priced(self.customers, self.nearest_of(self.fixed)))
        return ceilings

    @cached_property
    def is_whole(self) -> bool:
        """Whether every cost is a whole number, so that a bound may be rounded up."""
        parts = np.r_[self.weights, self.opening, self.tariff.travel, self.tariff.surcharge]
        is_whole = not self.split and bool((parts == np.floor(parts)).all())
        return is_whole and (not self.tariff.travel or self.distances.is_whole)

    def priced(self, customers: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """Weight × tariff, or the penalty for a pair that is not allowed. The index arrays broadcast."""
        distances = self.distances.between(customers, sites)
        if self.max_distance == np.inf and not self.distances.has_gaps and self.capacities is None:
            return self.tariff.of(distances) * self.weights[customers]
        allowed = (distances <= self.max_distance) & (distances < np.inf)
        if self.capacities is not None and self.demands is not None and not self.split:
            allowed &= self.demands[customers] <= self.capacities[sites]
        return np.where(
            allowed, self.tariff.of(np.where(allowed, distances, 0)) * self.weights[customers], self.penalty
        )

    def costs(self, customers: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """The same, capped by the ceilings."""
        return np.minimum(self.priced(customers, sites), self.ceilings[customers])

    def nearest_of(self, sites: np.ndarray) -> np.ndarray:
        return sites[self.distances.nearest(sites, 1)[:, 0]]

    def allocate(self, centers: np.ndarray) -> Allocation:
        """Each customer to the nearest of the chosen `centers` and the fixed sites."""
        return Allocation.whole(self.nearest_of(np.concatenate([centers, self.fixed])))

    def cost(self, centers: np.ndarray, allocation: Allocation | None = None) -> float:
        customers, sites, shares = allocation or self.allocate(centers)
        return float((self.costs(customers, sites) * shares).sum() + self.opening[centers].sum())

    def fits(self, allocation: Allocation) -> bool:
        assert self.capacities is not None and self.demands is not None
        amounts = self.demands[allocation.customers] * allocation.shares
        loads = np.bincount(allocation.sites, amounts, len(self.capacities))
        return bool((loads <= self.capacities * (1 + OVERLOAD * (100 if self.split else 1))).all())

    def radii(self, limits: np.ndarray) -> np.ndarray:
        """[customers]: no site that is further away costs less than the customer's limit."""
        has_weight = self.weights > 0
        reach = self.tariff.reach(limits / np.where(has_weight, self.weights, 1))
        return np.minimum(np.where(has_weight | (limits <= 0), reach, np.inf), self.max_distance)

    def pairs(self, sites: np.ndarray, limits: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """All pairs that cost less than the customer's limit, in pieces: customers, positions in `sites`, costs."""
        limits = np.minimum(limits, self.ceilings)
        for customers, positions in self.distances.blocks(sites, self.radii(limits)):
            costs = self.priced(customers[:, None], sites[positions])
            rows, columns = np.nonzero(costs < limits[customers, None])
            yield customers[rows], positions[columns], costs[rows, columns]

    def of_customers(self, customers: np.ndarray) -> "Problem":
        """The same with only these, who weigh as much as all did. There are no capacities."""
        weights = self.weights[customers] * len(self.weights) / len(customers)
        return replace(self, distances=self.distances.of_customers(customers), weights=weights)

    def merged(self, most: int) -> tuple["Problem", np.ndarray]:
        """The same with at `most` so many customers, and each customer's group. Centers may share a group."""
        assert isinstance(self.distances, Coordinates)
        distances, group = self.distances.merged(most, self.weights)
        demands = None if self.demands is None else np.bincount(group, self.demands)
        weights = np.bincount(group, self.weights)
        return replace(self, distances=distances, weights=weights, demands=demands, split=demands is not None), group

    def rounded_up(self, bound: float) -> float:
        return max(float(np.ceil(bound - 1e-9 * abs(bound) - 1e-9)) if self.is_whole else 0.0, bound, 0.0)

    def proves(self, bound: float, cost: float) -> bool:
        """Whether `bound` shows that nothing beats `cost`, or that nothing is feasible."""
        return self.rounded_up(bound) >= cost * (1 - 1e-9) or bound > 0.5 * (self.most + self.penalty)

    def settles(self, bound: float, cost: float) -> bool:
        """Whether nothing is left to look for."""
        is_answered = self.target is not None and (cost <= self.target or self.rounded_up(bound) > self.target)
        return is_answered or self.proves(bound, cost)
