"""A lower bound on the cost, by Lagrangian relaxation of "each customer is served once".

Pay each customer a price u. A site then earns what the customers that it could serve for less than their price are
worth, and Σ u minus the p largest earnings is a bound, whatever the prices. The volume algorithm (Barahona and Anbil,
2000) finds good prices, and on the way estimates how often each site is open in the best answers.
"""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucs.location.model.problem import Problem

ROUNDING = 1e-12  # of a sum of positive terms, as a share of it
ROUND = 40  # steps on the promising sites alone, between two evaluations of all sites


class Relaxed(NamedTuple):
    """The relaxed problem's answer at some prices."""

    value: float
    earnings: np.ndarray  # [sites]
    opened: np.ndarray
    shortfall: np.ndarray  # [customers]: 1 - how often each is served, which is a subgradient


@dataclass(frozen=True)
class Pairs:
    """The pairs that can earn anything, ordered by site: those of site j are from starts[j] to starts[j + 1]."""

    starts: np.ndarray
    customers: np.ndarray
    costs: np.ndarray

    @classmethod
    def under(cls, problem: Problem, sites: np.ndarray, limits: np.ndarray, deadline: float) -> "Pairs | None":
        """None if time runs out."""
        pieces, started = [], time.perf_counter()
        for piece in problem.pairs(sites, limits):
            pieces.append(piece)
            now = time.perf_counter()
            if now + 0.5 * (now - started) > deadline:  # sorting them takes about half as long again
                return None
        customers, positions, costs = map(np.concatenate, zip(*pieces, strict=True))
        order = positions.astype(np.min_scalar_type(len(sites))).argsort(kind="stable")  # small integers sort fast
        return cls(np.r_[0, np.bincount(positions, minlength=len(sites)).cumsum()], customers[order], costs[order])

    def of_sites(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the pairs of `sites` are, and how many each has."""
        counts = self.starts[sites + 1] - self.starts[sites]
        return np.arange(counts.sum()) + np.repeat(self.starts[sites] - counts.cumsum() + counts, counts), counts

    def subset(self, sites: np.ndarray, limits: np.ndarray) -> "Pairs":
        index, counts = self.of_sites(sites)
        kept = self.costs[index] < limits[self.customers[index]]
        return Pairs(
            np.r_[0, kept.cumsum()][np.r_[0, counts.cumsum()]], *(a[index[kept]] for a in (self.customers, self.costs))
        )

    def sums(self, terms: np.ndarray) -> np.ndarray:
        """Each site's sum of `terms`."""
        sums, filled = np.zeros(len(self.starts) - 1), self.starts[:-1] < self.starts[1:]
        sums[filled] = np.add.reduceat(terms, self.starts[:-1][filled])
        return sums


def _surely_below(paid: float, earned: float) -> float:
    """Their difference, less what rounding may have added. Both may be far larger than it."""
    return float(paid - earned - ROUNDING * (paid + earned))


def _first_prices(problem: Problem, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Prices to start from, and how far each should move in a step: what is usually paid around its customer."""
    slots = problem.distances.nearest(centers, 1)[:, 0]
    paid = problem.costs(problem.customers, centers[slots])
    is_served = paid < problem.penalty
    paid = paid * is_served
    rates = np.bincount(slots, paid) / np.maximum(np.bincount(slots, problem.weights * is_served), 1e-300)
    smallest = 0.1 * max(paid.mean(), problem.most / len(paid) / len(problem.candidates)) or 1.0
    scale = np.maximum(rates[slots] * problem.weights, max(smallest, 0.2 * problem.is_whole))
    return np.minimum(np.where(is_served, 0.4 * paid + 0.8 * scale, 2 * scale), problem.ceilings), scale


class Bound:
    """Starts from an answer's `centers`, or from good `prices`. Call `improve` as often as wanted.

    Attributes:
        value: the best bound so far, with the `prices` and `earnings` [sites] behind it.
        sites: the candidates, then any fixed sites that have capacities.
        openness: [sites], from 0 to 1.
    """

    def __init__(self, problem: Problem, centers: np.ndarray, prices: np.ndarray | None = None) -> None:
        self.problem = problem
        self.sites = problem.candidates if problem.capacities is None else np.r_[problem.candidates, problem.fixed]
        self.value, self.prices, self.earnings = 0.0, np.zeros(len(problem.weights)), np.zeros(len(self.sites))
        self.openness = np.zeros(len(self.sites))
        self._forced = np.arange(len(self.sites)) >= len(problem.candidates)
        self._center, self._scale = _first_prices(problem, np.r_[centers, self.sites[self._forced]])
        if prices is not None:
            self._center = np.minimum(prices, problem.ceilings)
        self._limits = np.zeros(len(problem.weights))
        self._pairs: Pairs | None = None
        self._direction: np.ndarray | None = None
        self._boldness = 0.1  # the share of the gap that a step tries to close
        self._blending = 0.2  # the most that one subgradient counts in the direction
        self._work = 0

    def _widen(self, deadline: float) -> None:
        """Keep the pairs up to a limit above each price. Prices stay below their limits, so no other pair earns."""
        limits = np.maximum(np.minimum(1.2 * self._center + self._scale, self.problem.ceilings), self._limits)
        if pairs := Pairs.under(self.problem, self.sites, limits, deadline):
            self._pairs, self._limits = pairs, limits

    def _solve(self, pairs: Pairs, sites: np.ndarray, prices: np.ndarray) -> Relaxed:
        profits = prices.take(pairs.customers)
        profits -= pairs.costs
        np.maximum(profits, 0, out=profits)
        shares = None if self.problem.capacities is None else self._knapsacks(pairs, sites, profits)
        earnings = pairs.sums(profits if shares is None else profits * shares)
        count = self.problem.p + self._forced.sum()
        opened = np.argpartition(np.where(self._forced[sites], -np.inf, -earnings), count - 1)[:count]
        index, _ = pairs.of_sites(opened)
        taken = profits[index] > 0 if shares is None else shares[index]
        served = np.bincount(pairs.customers[index], taken, len(prices))
        self._work += len(profits) * (1 if shares is None else 20) + 10 * len(prices) + 20_000
        return Relaxed(_surely_below(prices.sum(), earnings[opened].sum()), earnings, opened, 1 - served)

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
        everything, work = np.arange(len(self.sites)), self._work + work
        self._boldness = max(self._boldness, 0.02)  # the aim may have moved
        values: list[float] = []
        if self._pairs is None:
            self._widen(deadline)
        while self._pairs:
            value, earnings, _, _ = self._solve(self._pairs, everything, self._center)
            if value > self.value:
                self.value, self.prices, self.earnings = value, self._center, earnings
            values.append(self.value)
            has_stalled = len(values) > 8 and self.value - values[-9] < 0.01 * (cost - self.value)
            if self.problem.proves(self.value, cost) or (has_stalled and self._boldness < 0.01):
                return
            if self._work > work or time.perf_counter() > deadline:
                return
            is_held = (self._center >= 0.999 * self._limits) & (self._limits < self.problem.ceilings)
            if is_held.any() and len(values) % 4 == 0:
                self._scale = np.where(is_held, 1.5 * self._scale, self._scale)
                self._widen(deadline)
                self._boldness = max(self._boldness, 0.01)
            self._round(self._pairs, self._promising(earnings), cost, deadline)

    def _promising(self, earnings: np.ndarray) -> np.ndarray:
        count = min(len(earnings), max(6 * self.problem.p, 150, len(earnings) // 7))
        is_promising = self._forced | (self.openness > 1e-3)
        is_promising[np.argpartition(-earnings, count - 1)[:count]] = True
        return np.flatnonzero(is_promising)

    def _round(self, all_pairs: Pairs, sites: np.ndarray, cost: float, deadline: float) -> None:
        # The other sites are not watched, so prices may rise only a little before all are evaluated again.
        limits = np.minimum(self._center + 0.25 * self._scale, self._limits)
        pairs = all_pairs.subset(sites, limits)
        first = self._solve(pairs, sites, self._center)
        if self._direction is None:
            self._direction, self.openness[sites[first.opened]] = first.shortfall, 1
        best, misses = first.value, 0
        for _ in range(ROUND):
            direction = np.where((self._center >= limits) & (self._direction > 0), 0, self._direction)
            move = self._scale * direction
            if move @ direction < 1e-300 or time.perf_counter() > deadline:
                self._direction = self._solve(pairs, sites, self._center).shortfall
                break
            # With no feasible answer, `cost` is a penalty, and far too high to aim at.
            gap = max(min(cost, 2 * abs(best) + self._scale.sum()) - best, 1e-7 * cost)
            prices = np.clip(self._center + self._boldness * gap / (move @ direction) * move, 0, limits)
            value, _, opened, shortfall = self._solve(pairs, sites, prices)
            shortfall = np.where((prices >= self.problem.ceilings) & (shortfall > 0), 0, shortfall)

            # Blend the new subgradient in, by about the share that leaves the shortest direction.
            change = shortfall - self._direction
            share = -(self._scale * change) @ self._direction / max((self._scale * change) @ change, 1e-300)
            share = min(max(share, self._blending / 2), self._blending)
            self._direction = self._direction + share * change
            self.openness *= 1 - share
            self.openness[sites[opened]] += share
            if value > best:
                self._center, best, misses = prices, value, 0
                self._boldness = min(self._boldness * (1.1 if move @ shortfall >= 0 else 1), 2)
            else:
                misses += 1
                self._boldness *= 0.66 if misses % 6 == 0 else 1
        if best - first.value < 0.1 * (cost - best):
            self._blending = max(0.7 * self._blending, 0.01)


def bound_at(problem: Problem, prices: np.ndarray, deadline: float) -> float:
    """The bound at given prices, without keeping any pairs or heeding capacities. 0 if it cannot end in time."""
    prices, earnings = np.minimum(prices, problem.ceilings), np.zeros(len(problem.candidates))
    started, done = time.perf_counter(), 0
    for customers, positions, costs in problem.pairs(problem.candidates, prices):
        earnings += np.bincount(positions, prices[customers] - costs, len(earnings))
        done += int(np.count_nonzero(np.diff(customers))) + 1
        now = time.perf_counter()
        if now > deadline or (done > 0.1 * len(prices) and started + (now - started) * len(prices) / done > deadline):
            return 0.0
    return _surely_below(prices.sum(), np.sort(earnings)[-problem.p :].sum())
