"""A lower bound on the cost, by Lagrangian relaxation of "each customer is served once".

Pay each customer a price u. A site then earns what the customers that it could serve for less than their price are
worth, and Σ u minus the p largest earnings is a bound, whatever the prices. The volume algorithm (Barahona and Anbil,
2000) finds good prices, and on the way estimates how often each site is open in the best answers.
"""

import time
from dataclasses import dataclass

import numpy as np

from gpucs.location.problem import Problem

ROUND = 40  # steps on the promising sites alone, between two evaluations of all sites
import os
E = lambda k, d: float(os.environ.get(k, d))


@dataclass(frozen=True)
class Pairs:
    """The pairs that can earn anything, ordered by site: those of site j are from starts[j] to starts[j + 1]."""

    starts: np.ndarray
    customers: np.ndarray
    costs: np.ndarray

    @classmethod
    def under(cls, problem: Problem, sites: np.ndarray, limits: np.ndarray) -> "Pairs":
        customers, positions, costs = map(np.concatenate, zip(*problem.pairs(sites, limits), strict=True))
        order = positions.astype(np.min_scalar_type(len(sites))).argsort(kind="stable")  # small integers sort fast
        return cls(np.r_[0, np.bincount(positions, minlength=len(sites)).cumsum()], customers[order], costs[order])

    def of_sites(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the pairs of `sites` are, and how many each has."""
        counts = self.starts[sites + 1] - self.starts[sites]
        return np.arange(counts.sum()) + np.repeat(self.starts[sites] - counts.cumsum() + counts, counts), counts

    def subset(self, sites: np.ndarray, limits: np.ndarray) -> "Pairs":
        index, counts = self.of_sites(sites)
        kept = self.costs[index] < limits[self.customers[index]]
        return Pairs(np.r_[0, kept.cumsum()][np.r_[0, counts.cumsum()]], *(a[index[kept]] for a in (self.customers, self.costs)))

    def sums(self, terms: np.ndarray) -> np.ndarray:
        """Each site's sum of `terms`."""
        sums, filled = np.zeros(len(self.starts) - 1), self.starts[:-1] < self.starts[1:]
        sums[filled] = np.add.reduceat(terms, self.starts[:-1][filled])
        return sums


class Bound:
    """Call `improve` as often as wanted.

    Attributes:
        value: the best bound so far, and `prices` and `earnings` [sites] behind it.
        sites: the candidates, then any fixed sites that have capacities.
        openness: [sites], from 0 to 1.
    """

    def __init__(self, problem: Problem, centers: np.ndarray) -> None:
        self.problem = problem
        self.sites = problem.candidates if problem.capacities is None else np.r_[problem.candidates, problem.fixed]
        self._forced = np.arange(len(self.sites)) >= len(problem.candidates)
        # Good prices lie between the costs of a customer's nearest and second nearest center.
        centers = np.r_[centers, self.sites[self._forced]]
        nearest = problem.costs(problem.customers[:, None], centers[problem.distances.nearest(centers, min(2, len(centers)))])
        low, high = nearest[:, 0], nearest[:, -1]
        owner = problem.distances.nearest(centers, 1)[:, 0]
        served = low < problem.penalty
        area_rate = np.bincount(owner, low * served) / np.maximum(np.bincount(owner, problem.weights * served), 1e-300)
        typical = area_rate[owner] * problem.weights
        fallback = max(float((low * served).mean()), problem.most / len(low) / len(self.sites), 1e-300)
        self._scale = np.maximum(typical, E("FB",0.1) * fallback)  # how far each price should move in a step
        if problem.is_whole:
            self._scale = np.maximum(self._scale, 0.2)
        self._center = np.minimum(np.where(served, np.minimum(low + 0.5 * self._scale, (low + high) / 2), 2 * self._scale), problem.ceilings)
        self._limits = np.zeros(len(low))
        self._widen(np.ones(len(low), dtype=bool))

        self.value, self.prices, self.earnings = 0.0, np.zeros(len(low)), np.zeros(len(self.sites))
        self.openness = np.zeros(len(self.sites))
        self._direction: np.ndarray | None = None
        self._boldness, self._memory = 0.1, 0.1
        self.work = 0
        self.converged = False

    def _widen(self, customers: np.ndarray) -> None:
        """Keep the pairs up to a limit above each price. Prices stay below their limits, so no other pair earns."""
        wider = np.minimum(1.2 * self._center + E("WD",1.0) * self._scale, self.problem.ceilings)
        self._limits = np.where(customers, np.maximum(wider, self._limits), self._limits)
        self._pairs = Pairs.under(self.problem, self.sites, self._limits)

    def _solve(self, pairs: Pairs, sites: np.ndarray, prices: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The relaxed problem on `sites`: its value, the earnings, the open sites, and each customer's shortfall."""
        problem = self.problem
        profits = prices.take(pairs.customers)
        profits -= pairs.costs
        np.maximum(profits, 0, out=profits)
        shares = None if problem.capacities is None else self._knapsacks(pairs, sites, profits)
        earnings = pairs.sums(profits if shares is None else profits * shares)
        count = problem.p + self._forced.sum()
        opened = np.argpartition(np.where(self._forced[sites], -np.inf, -earnings), count - 1)[:count]
        index, _ = pairs.of_sites(opened)
        served = np.bincount(pairs.customers[index], profits[index] > 0 if shares is None else shares[index], len(prices))
        self.work += len(profits) * (1 if shares is None else 20) + 10 * len(prices) + 20_000
        return float(prices.sum() - earnings[opened].sum()), earnings, opened, 1 - served

    def _knapsacks(self, pairs: Pairs, sites: np.ndarray, profits: np.ndarray) -> np.ndarray:
        """The share of each pair that its site takes, filling up with the most profit for each unit of demand."""
        assert self.problem.demands is not None and self.problem.capacities is not None
        index = np.flatnonzero(profits)
        site, demand = pairs.starts.searchsorted(index, "right") - 1, self.problem.demands[pairs.customers[index]]
        order = np.lexsort((demand / profits[index], site))
        index, demand = index[order], demand[order]
        before = demand.cumsum() - demand
        room = self.problem.capacities[self.sites[sites]][site] - (before - before[site.searchsorted(site)])
        shares = np.zeros(len(profits))
        shares[index] = np.divide(room, demand, out=np.ones(len(index)), where=demand > 0).clip(0, 1)
        return shares

    def improve(self, cost: float, work: float, deadline: float) -> None:
        """Aim at `cost`, the best answer's, until it is proven, prices settle, `work` is done or time is up."""
        everything, work = np.arange(len(self.sites)), self.work + work
        recent: list[float] = []
        while True:
            value, earnings, _, _ = self._solve(self._pairs, everything, self._center)
            if value > self.value:
                self.value, self.prices, self.earnings = value, self._center, earnings
            recent.append(self.value)
            stalled = len(recent) > 10 and recent[-1] - recent[-11] < E("ST",0.01) * (cost - recent[-1])
            self.converged = stalled and self._boldness < 1e-2
            if os.environ.get("VB") and len(recent) % 5 == 0: print(len(recent), round(value,1), self._boldness, self._memory, len(self._pairs.costs), self.work//10**6, round(time.perf_counter()%100,1))
            if self.problem.proves(self.value, cost) or self.converged or self.work > work or time.perf_counter() > deadline:
                return
            is_held = (self._center >= 0.999 * self._limits) & (self._limits < self.problem.ceilings)
            if is_held.any() and len(recent) % 5 == 0:
                self._scale = np.where(is_held, 1.5 * self._scale, self._scale)
                self._widen(np.ones(len(is_held), dtype=bool))
            self._round(earnings, cost, deadline)

    def _round(self, earnings: np.ndarray, cost: float, deadline: float) -> None:
        count = min(len(earnings), int(max(E("CF",6) * self.problem.p, 150, len(earnings) * E("CS",0.15))))
        promising = self._forced | (self.openness > 1e-3)
        promising[np.argpartition(-earnings, count - 1)[:count]] = True
        sites = np.flatnonzero(promising)
        # Sites left out are not watched, so prices may only rise a little before all are evaluated again.
        limits = np.minimum(self._center + E("TR",0.25) * self._scale, self._limits)
        pairs = self._pairs.subset(sites, limits)
        center_value, _, opened, shortfall = self._solve(pairs, sites, self._center)
        if self._direction is None:
            self._direction, self.openness[sites[opened]] = shortfall, 1
        start_value, misses = center_value, 0
        for _ in range(ROUND):
            direction = np.where((self._center >= limits) & (self._direction > 0), 0, self._direction)
            move = self._scale * direction
            length = float(move @ direction)
            if length < 1e-300:
                self._direction = self._solve(pairs, sites, self._center)[3]
                break
            gap = max(min(cost, 2 * abs(center_value) + self._scale.sum()) - center_value, 1e-7 * cost)
            prices = np.clip(self._center + self._boldness * gap / length * move, 0, limits)
            value, _, opened, shortfall = self._solve(pairs, sites, prices)

            # Blend the new subgradient in, by the share that leaves the shortest direction.
            shortfall = np.where((prices >= self.problem.ceilings) & (shortfall > 0), 0, shortfall)
            difference = self._scale * (self._direction - shortfall)
            share = difference @ self._direction / max(difference @ (self._direction - shortfall), 1e-300)
            share = min(max(share, self._memory / 10), self._memory)
            agrees = move @ shortfall >= 0
            self._direction = self._direction + share * (shortfall - self._direction)
            self.openness *= 1 - share
            self.openness[sites[opened]] += share
            if value > center_value:
                self._center, center_value, misses = prices, value, 0
                self._boldness = min(self._boldness * (1.1 if agrees else 1), 2)
            else:
                misses += 1
                self._boldness *= E("RD",0.66) if misses % int(E("MS",10)) == 0 else 1
            if time.perf_counter() > deadline:
                break
        if center_value - start_value < 0.01 * (cost - center_value):
            self._memory = max(self._memory * 0.7, E("MM",0.01))


def bound_at(problem: Problem, prices: np.ndarray, deadline: float) -> float:
    """The bound at given prices, without keeping any pairs or heeding capacities. 0 if time runs out."""
    prices, earnings = np.minimum(prices, problem.ceilings), np.zeros(len(problem.candidates))
    for customers, positions, costs in problem.pairs(problem.candidates, prices):
        earnings += np.bincount(positions, prices[customers] - costs, len(earnings))
        if time.perf_counter() > deadline:
            return 0.0
    return float(prices.sum() - np.sort(earnings)[-problem.p :].sum())
