"""The problem that the solver sees: numbers only, with no ids or names. docs/solver.md has its formulation."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.distances import Coordinates, Distances
from gpucs.location.model.rules.capacity import SLACK, Capacity
from gpucs.location.model.rules.min_load import MinLoad
from gpucs.location.model.rules.rule import Rule
from gpucs.location.model.rules.supply import Supply
from gpucs.location.model.solution import Allocation, Solution

PROOF_TOLERANCE = 1e-9  # an answer within this relative gap of the bound is called optimal
MIN_GAIN = 1e-12  # a relative change of cost below this is rounding

SomeRule = TypeVar("SomeRule", bound=Rule)


@dataclass(frozen=True, eq=False)
class Problem:
    """min Σ f_j y_j + Σ c_ij x_ij, where c_ij = weight_i × (cost_function(d_ij) + u_j), and `p` candidates open."""

    distances: Distances
    weights: np.ndarray  # [customers]
    p: int | None  # None: as many as is cheapest
    candidates: np.ndarray
    fixed: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))  # sites that are open besides
    max_distance: float = np.inf
    capacity: Capacity | None = None
    opening_costs: np.ndarray | None = None  # [sites]: f, and 0 at the fixed ones
    cost_function: CostFunction = field(default_factory=CostFunction)
    threshold: float | None = None  # makes it a decision problem: does some answer cost no more than this?
    side_rules: tuple[Rule, ...] = ()
    unit_costs: np.ndarray | None = None  # [sites]: u
    may_split: bool = False  # for the side rules' sake

    @property
    def customers(self) -> np.ndarray:
        return np.arange(len(self.weights))

    @property
    def rules(self) -> tuple[Rule, ...]:
        return (self.capacity, *self.side_rules) if self.capacity else self.side_rules

    @property
    def demands(self) -> np.ndarray:
        """What the rules on loads count, or the weights where there is no such rule."""
        of_rules = (rule.demands for rule in self.rules if isinstance(rule, Capacity | MinLoad | Supply))
        return next(of_rules, self.weights)

    @property
    def split(self) -> bool:
        return self.capacity.split if self.capacity else self.may_split

    @property
    def couples_customers(self) -> bool:
        """Whether a customer may have to pass by its cheapest center."""
        has_unit_costs = self.unit_costs is not None
        return any(rule.couples_customers or (rule.prefers_near_centers and has_unit_costs) for rule in self.rules)

    @property
    def has_fractions(self) -> bool:
        """Whether the best answer may serve only a part of a customer from one center."""
        return self.split and self.couples_customers

    @property
    def is_unsplit(self) -> bool:
        """Whether single sourcing makes it harder to say who serves whom."""
        return self.couples_customers and not self.split

    def side_rule(self, kind: type[SomeRule]) -> SomeRule | None:
        return next((rule for rule in self.side_rules if isinstance(rule, kind)), None)

    def on_sites(self) -> "Problem":
        """A relaxation with no costs and no loads: only what the rules imply for the choice of sites."""
        implied = tuple(filter(None, (rule.on_sites() for rule in self.rules)))
        free = replace(self, cost_function=CostFunction(rate=0.0), opening_costs=None, unit_costs=None)
        return replace(free, capacity=None, side_rules=implied, threshold=None)

    def _trip_costs(self, distances: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """For each unit of weight. The distances are finite."""
        costs = self.cost_function(distances)
        return costs if self.unit_costs is None else costs + self.unit_costs[sites]

    @cached_property
    def _dearest_site(self) -> np.ndarray:
        return np.array(0 if self.unit_costs is None else self.unit_costs.argmax())

    @cached_property
    def opening(self) -> np.ndarray:
        """The opening costs, which are 0 where none are given."""
        return np.zeros(self.distances.shape[1]) if self.opening_costs is None else self.opening_costs

    @cached_property
    def min_centers(self) -> int:
        """No feasible answer has fewer of the candidates."""
        if self.p is not None:
            return self.p
        if not self.capacity:
            return int(not len(self.fixed))
        capacities = self.capacity.capacities
        totals = np.r_[capacities[self.fixed].sum(), np.sort(capacities[self.candidates])[::-1]].cumsum()
        needed = int(totals.searchsorted(self.capacity.demands.sum() * (1 - SLACK)))
        return min(max(needed, not len(self.fixed)), len(self.candidates))

    @cached_property
    def _farthest(self) -> np.ndarray:
        return self.distances.farthest()

    @cached_property
    def max_cost(self) -> float:
        """The trivial upper bound: no feasible answer costs more."""
        opening = np.sort(self.opening[self.candidates])[::-1][: self.p].sum()
        trips = self._trip_costs(np.minimum(self._farthest, self.max_distance), self._dearest_site)
        return float((self.weights * trips).sum() + opening + sum(rule.max_cost for rule in self.side_rules))

    @cached_property
    def big_m(self) -> float:
        """The cost of a forbidden pair. One such outweighs any feasible answer."""
        return float(np.ceil(2 * self.max_cost + 1))

    @cached_property
    def dummy_costs(self) -> np.ndarray:
        """Each customer's cost at a dummy site that is always open. Without capacities, it replaces the fixed sites."""
        served = self.weights * self._trip_costs(self._farthest, self._dearest_site)
        if self.p is None and len(self.candidates):  # so that having no center at all never pays
            served = served + self.opening[self.candidates].min()
        may_be_unserved = self.distances.has_forbidden_pairs or bool(self.rules)
        costs = np.where(may_be_unserved | (self._farthest > self.max_distance), self.big_m, served)
        if len(self.fixed) and not self.rules:
            return np.minimum(costs, self.uncapped_costs(self.customers, self.cheapest_of(self.fixed)))
        return costs

    @cached_property
    def is_integral(self) -> bool:
        """Whether every answer's cost is an integer, so that a bound may be rounded up."""
        rate, _, surcharge = self.cost_function
        parts = np.r_[self.weights, self.opening, rate, surcharge, 0 if self.unit_costs is None else self.unit_costs]
        if self.has_fractions or any(rule.max_cost for rule in self.side_rules):
            return False
        return bool((parts == np.floor(parts)).all()) and (not rate or self.distances.is_integral)

    def uncapped_costs(self, customers: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """c_ij, or big M for a forbidden pair. The index arrays broadcast."""
        distances = self.distances.between(customers, sites)
        if self.max_distance == np.inf and not self.distances.has_forbidden_pairs and not self.capacity:
            return self._trip_costs(distances, sites) * self.weights[customers]
        allowed = (distances <= self.max_distance) & (distances < np.inf)
        if self.capacity and not self.split:
            allowed &= self.capacity.demands[customers] <= self.capacity.capacities[sites]
        costs = self._trip_costs(np.where(allowed, distances, 0), sites) * self.weights[customers]
        return np.where(allowed, costs, self.big_m)

    def costs(self, customers: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """The same, capped by the dummy site's."""
        return np.minimum(self.uncapped_costs(customers, sites), self.dummy_costs[customers])

    def nearest_of(self, sites: np.ndarray) -> np.ndarray:
        return sites[self.distances.nearest(sites, 1)[:, 0]]

    def cheapest(self, sites: np.ndarray, count: int) -> np.ndarray:
        """[customers, count]: positions in `sites`, the cheapest first."""
        if self.unit_costs is None:
            return self.distances.nearest(sites, count)

        def cost(distances: np.ndarray, sites: np.ndarray) -> np.ndarray:
            if self.max_distance == np.inf and not self.distances.has_forbidden_pairs:
                return self._trip_costs(distances, sites)
            is_allowed = (distances <= self.max_distance) & (distances < np.inf)
            return np.where(is_allowed, self._trip_costs(np.where(is_allowed, distances, 0), sites), np.inf)

        return self.distances.cheapest(sites, count, cost)

    def cheapest_of(self, sites: np.ndarray) -> np.ndarray:
        return sites[self.cheapest(sites, 1)[:, 0]]

    def allocate(self, centers: np.ndarray) -> Allocation:
        """Each customer to the cheapest of the chosen `centers` and the fixed sites."""
        return Allocation.unsplit(self.cheapest_of(np.concatenate([centers, self.fixed])))

    def cost(self, centers: np.ndarray, allocation: Allocation | None = None) -> float:
        customers, sites, fractions = allocation = allocation or self.allocate(centers)
        of_rules = sum(rule.cost(self.solution(centers, allocation)) for rule in self.side_rules)
        return float((self.costs(customers, sites) * fractions).sum() + self.opening[centers].sum() + of_rules)

    def solution(self, centers: np.ndarray, allocation: Allocation) -> Solution:
        return Solution(self.distances, np.union1d(centers, self.fixed), allocation)

    def keeps_rules(self, centers: np.ndarray, allocation: Allocation) -> bool:
        return all(rule.holds(self.solution(centers, allocation)) for rule in self.rules)

    def radii(self, limits: np.ndarray) -> np.ndarray:
        """[customers]: no site that is further away costs less than the customer's limit."""
        has_weight = self.weights > 0
        radii = self.cost_function.inverse(limits / np.where(has_weight, self.weights, 1))
        return np.minimum(np.where(has_weight | (limits <= 0), radii, np.inf), self.max_distance)

    def pairs(self, sites: np.ndarray, limits: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """All pairs that cost less than the customer's limit, in pieces: customers, positions in `sites`, costs."""
        limits = np.minimum(limits, self.dummy_costs)
        for customers, positions in self.distances.blocks(sites, self.radii(limits)):
            costs = self.uncapped_costs(customers[:, None], sites[positions])
            rows, columns = np.nonzero(costs < limits[customers, None])
            yield customers[rows], positions[columns], costs[rows, columns]

    def of_customers(self, customers: np.ndarray) -> "Problem":
        """The same with only these, who weigh as much as all did. There are no capacities."""
        weights = self.weights[customers] * len(self.weights) / len(customers)
        return replace(self, distances=self.distances.of_customers(customers), weights=weights)

    def aggregated(self, size: int) -> tuple["Problem", np.ndarray]:
        """Demand aggregation: the problem of at most `size` groups, which may be split, and each customer's group."""
        assert isinstance(self.distances, Coordinates)
        distances, group = self.distances.aggregated(size, self.weights)
        capacity = self.capacity
        if capacity:
            capacity = Capacity(np.bincount(group, capacity.demands), capacity.capacities, split=True)
        return replace(self, distances=distances, weights=np.bincount(group, self.weights), capacity=capacity), group

    def rounded_up(self, bound: float) -> float:
        lowered = bound - PROOF_TOLERANCE * abs(bound) - PROOF_TOLERANCE
        return max(float(np.ceil(lowered)) if self.is_integral else 0.0, bound, 0.0)

    def proves(self, bound: float, cost: float) -> bool:
        """Whether `bound` shows that nothing beats `cost`, or that nothing is feasible."""
        return self.rounded_up(bound) >= cost * (1 - PROOF_TOLERANCE) or bound > (self.max_cost + self.big_m) / 2

    def is_solved(self, bound: float, cost: float) -> bool:
        """The termination test."""
        if self.threshold is None:
            return self.proves(bound, cost)
        is_reached = cost <= self.threshold and cost < self.big_m
        return is_reached or self.rounded_up(bound) > self.threshold or self.proves(bound, cost)
