"""The problem that the solver sees: numbers only, with no ids or names."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gpucs.location.model.distances import Distances


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose `p` of the `candidates`, beside the `fixed` sites, so that Σ weight × distance is least."""

    distances: Distances
    weights: np.ndarray  # [customers]
    p: int
    candidates: np.ndarray
    fixed: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    max_distance: float = np.inf
    demands: np.ndarray | None = None  # [customers]: what fills a center, given with `capacities`
    capacities: np.ndarray | None = None  # [sites]

    @property
    def customers(self) -> np.ndarray:
        return np.arange(len(self.weights))

    @cached_property
    def most(self) -> float:
        """No feasible answer costs more."""
        return float(self.weights @ np.minimum(self.distances.farthest(), self.max_distance))

    @cached_property
    def penalty(self) -> float:
        """The cost of a customer that no center reaches. One such outweighs any feasible answer."""
        return float(np.ceil(2 * self.most + 1))

    @cached_property
    def ceilings(self) -> np.ndarray:
        """The most that each customer pays. Without capacities this is all that fixed sites do to the problem."""
        farthest = self.distances.farthest()
        may_be_unserved = self.distances.has_gaps | (farthest > self.max_distance)
        ceilings = np.where(may_be_unserved | (self.capacities is not None), self.penalty, self.weights * farthest)
        if len(self.fixed) and self.capacities is None:
            return np.minimum(ceilings, self._priced(self.customers, self.nearest_of(self.fixed)))
        return ceilings

    @cached_property
    def is_whole(self) -> bool:
        """Whether every cost is a whole number, so that a bound may be rounded up."""
        return self.distances.is_whole and bool((self.weights == np.floor(self.weights)).all())

    def _priced(self, customers: np.ndarray, sites: np.ndarray) -> np.ndarray:
        distances = self.distances.between(customers, sites)
        if self.max_distance == np.inf and not self.distances.has_gaps and self.capacities is None:
            return distances * self.weights[customers]
        allowed = (distances <= self.max_distance) & (distances < np.inf)
        if self.capacities is not None and self.demands is not None:
            allowed &= self.demands[customers] <= self.capacities[sites]
        return np.where(allowed, np.where(allowed, distances, 0) * self.weights[customers], self.penalty)

    def costs(self, customers: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """Weight × distance, capped by the ceilings. The index arrays broadcast."""
        return np.minimum(self._priced(customers, sites), self.ceilings[customers])

    def nearest_of(self, sites: np.ndarray) -> np.ndarray:
        return sites[self.distances.nearest(sites, 1)[:, 0]]

    def cost(self, centers: np.ndarray, assignment: np.ndarray | None = None) -> float:
        """Of the chosen `centers` and the fixed sites. With no `assignment`, each customer is at its nearest."""
        if assignment is None:
            assignment = self.nearest_of(np.concatenate([centers, self.fixed]))
        return float(self.costs(self.customers, assignment).sum())

    def fits(self, assignment: np.ndarray) -> bool:
        """Whether no capacity is exceeded, by more than the rounding of a sum."""
        assert self.capacities is not None
        return bool(
            (np.bincount(assignment, self.demands, len(self.capacities)) <= self.capacities * (1 + 1e-12)).all()
        )

    def pairs(self, sites: np.ndarray, limits: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """All pairs that cost less than the customer's limit, in pieces: customers, positions in `sites`, costs."""
        limits = np.minimum(limits, self.ceilings)
        radius = np.divide(limits, self.weights, out=np.where(limits > 0, np.inf, 0), where=self.weights > 0)
        for customers, positions in self.distances.blocks(sites, np.minimum(radius, self.max_distance)):
            costs = self._priced(customers[:, None], sites[positions])
            rows, columns = np.nonzero(costs < limits[customers, None])
            yield customers[rows], positions[columns], costs[rows, columns]

    def rounded_up(self, bound: float) -> float:
        return max(float(np.ceil(bound - 1e-9 * abs(bound) - 1e-9)) if self.is_whole else 0.0, bound, 0.0)

    def proves(self, bound: float, cost: float) -> bool:
        """Whether `bound` shows that nothing beats `cost`, or that nothing is feasible."""
        return self.rounded_up(bound) >= cost * (1 - 1e-9) or bound > 0.5 * (self.most + self.penalty)
