"""A lower bound on the cost, by Lagrangian relaxation of "each customer is served once".

Pay each customer a price u. A site then earns what the customers that it could serve for less than their price are
worth, less its opening cost. Σ u minus the p largest earnings is a bound, whatever the prices. Rounds of steps on the
promising sites look for good prices, and after each round all sites are surveyed.
"""

import copy

import numpy as np

from gpucs.location.model.problem import Allocation, Problem
from gpucs.location.proof.relaxation import SHUT, Climb, Cuts, Mean, Relaxation

ROUNDING = 1e-12  # of a sum of positive terms, as a share of it
# Of a price, as a share of its scale. The customers of a full center outbid each other, and need long strides for it.
FIRST_STRIDE, FIRST_STRIDE_WITH_CAPACITIES = 0.1, 1.0
COOLING, BRANCH_COOLING = 0.72, 0.55  # of the strides after a round. Each later cycle cools more slowly
BRANCH_ROUNDS = 4  # at least, before a branch is split again
ROUND_WORK = 1.5e6  # in Python
FEWEST_WATCHED, WATCHED_FOR_EACH = 120, 8  # sites of a round, and for each center


def _usual_prices(problem: Problem, allocation: Allocation) -> np.ndarray:
    """From what each customer pays in some answer, and what is paid around it."""
    customers, sites, shares = allocation
    slots = (np.bincount(sites) > 0).cumsum()[sites] - 1
    paid, weights = problem.costs(customers, sites), problem.weights[customers]
    is_served = paid < problem.penalty
    paid, weights = paid * is_served, weights + 1e-3 * (weights.mean() or 1)
    spent = np.bincount(slots, paid * shares + problem.opening[sites] / np.bincount(slots)[slots])
    overall = (spent.sum() or problem.most / len(problem.candidates) or 1.0) / (weights * shares).sum()
    rates = np.maximum(spent / np.bincount(slots, weights * shares), 0.3 * overall)
    return np.bincount(customers, (0.4 * paid + 0.8 * rates[slots] * weights) * shares)


class Bound:
    """Starts from an answer's `allocation`, or from good `prices`. Each call of `advance` is a round.

    Attributes:
        value: the best bound so far, with the `prices` and the `profits` [sites] behind it. A profit is no less than
            a site's earnings after its opening cost.
        sites: the candidates, then any fixed sites that have capacities.
        openness: [sites], from 0 to 1: about how often each is open in the best answers.
        cycles: how often the strides have cooled until the bound stalled.
        is_ripe: whether branching promises more than another round.
    """

    def __init__(self, relaxation: Relaxation, allocation: Allocation, prices: np.ndarray | None = None) -> None:
        self.relaxation, self.problem, self.sites = relaxation, relaxation.problem, relaxation.sites
        problem, self._scale = self.problem, _usual_prices(self.problem, allocation)
        self.value, self.prices, self.profits = 0.0, np.zeros(len(self._scale)), -problem.opening[self.sites]
        self.openness = np.isin(self.sites, np.r_[allocation.sites, problem.fixed]).astype(float)
        self._centers = max(problem.fewest, round(self.openness.sum()), 1)
        self._first_stride = FIRST_STRIDE if problem.capacities is None else FIRST_STRIDE_WITH_CAPACITIES
        self.cycles, self._stride = 0, self._first_stride * (1 if prices is None else 0.5)
        start = np.minimum(self._scale if prices is None else prices, problem.ceilings)
        if not (problem.tariff.travel or problem.tariff.surcharge):  # then a few customers bear all the opening costs
            self._scale = np.maximum(self._scale, problem.opening[allocation.sites].mean())
        self._climb = Climb(start, np.ones(len(start)), np.zeros(len(start)), self.openness, np.zeros(0))
        self._start = self._climb
        self._cuts: list[tuple[np.ndarray, float]] = []
        self.is_ripe = False
        self._latest: np.ndarray | None = None  # the profits in the last survey
        self._values: list[float] = []  # of this cycle's rounds

    def with_cut(self, members: np.ndarray, need: float) -> "Bound":
        """For only those answers in which the open sites' `members` [sites] add up to at least `need`."""
        child = copy.copy(self)
        child._cuts = [*self._cuts, (members.astype(np.int8), need)]
        child._climb = self._climb._replace(tolls=np.r_[self._climb.tolls, 0], damping=np.ones(len(self.prices)))
        child._start = child._climb
        child.openness = np.where(self.openness > 0, np.maximum(self.openness, 1e-3 * (members != 0)), 0)
        child._values, child._stride, child.cycles, child.is_ripe = [], self._first_stride, 0, False
        return child

    def _cuts_on(self, sites: np.ndarray | slice) -> Cuts:
        members = np.array([members[sites] for members, _ in self._cuts], float).reshape(-1, len(self.sites[sites]))
        return Cuts(members, np.array([need for _, need in self._cuts], float))

    def advance(self, cost: float, deadline: float) -> bool:
        """`cost` is the best answer's. Returns whether the round ended in time."""
        if self._latest is None:
            start = Mean(self._climb.prices, self._climb.tolls)
            return self._survey(start, self._promising(self.openness), cost, deadline) is not None
        if not self._round(self._latest, cost, deadline):
            return False
        if self._is_running_away and self.problem.capacities is not None and self.problem.p is None:
            self._first_stride = self._stride = self._stride / 5
            self._climb, self._values = self._start._replace(tolls=self._climb.tolls), []
            return True
        rounds = 3 * (1 + self.cycles)
        recent, earlier = self._values[-rounds:], self._values[:-rounds]
        gain = max(recent) - max(earlier, default=-np.inf)
        if self._cuts and len(self._values) >= BRANCH_ROUNDS:
            self.is_ripe |= self._values[-1] - max(self._values[:-1]) < 0.03 * (cost - self.value)
        if (gain < 0.002 * (cost - self.value) and self._stride < 0.01 * self._first_stride) or self._stride < 1e-10:
            self.cycles, self._values, self._stride, self.is_ripe = self.cycles + 1, [], 0.3 * self._first_stride, True
        return True

    @property
    def _is_running_away(self) -> bool:
        """If strides are longer than trips are dear, all sites want the same customers, and the others' prices soar."""
        return len(self._values) > 1 and self._values[-1] < min(self._values[-2], 0.98 * self.value)

    def _round(self, profits: np.ndarray, cost: float, deadline: float) -> bool:
        chosen, ceilings = self._promising(profits), self.problem.ceilings
        # The other sites are not watched, so prices may rise only a little before all are surveyed again.
        limits = np.minimum(self._climb.prices + min(max(0.3, self._stride), 15 * self._stride) * self._scale, ceilings)
        openness = np.where(self.openness[chosen] > 0, self.openness[chosen], 1e-3)
        start, strides = self._climb._replace(openness=openness), self._stride * self._scale
        if not (climbed := self.relaxation.climb(chosen, self._cuts_on(chosen), start, strides, limits, deadline)):
            return False
        self._climb, (prices, tolls) = climbed
        self.relaxation.work += ROUND_WORK
        self.openness = np.zeros(len(self.sites))
        self.openness[chosen] = self._climb.openness
        self._centers = max(self.problem.fewest, round(self.openness.sum()), 1)
        # A price that is still wanted at its limit has a long way to go.
        is_held = (prices >= limits * (1 - 1e-12)) & (limits < ceilings) & (self._climb.shortfall > 0.5)
        self._scale = np.where(is_held, 2 * self._scale, self._scale)

        if not (values := self._survey(Mean(np.minimum(prices, ceilings), tolls), chosen, cost, deadline)):
            return False
        overall, on_chosen = values
        self._values.append(overall)
        is_seen = on_chosen - overall <= 0.5 * (cost - overall)  # or else most of the gap is from unwatched sites
        self._stride *= (BRANCH_COOLING if self._cuts else COOLING) ** ((1 if is_seen else 0.5) / (1 + self.cycles))
        return True

    def _opened(self, profits: np.ndarray) -> np.ndarray:
        """The positions that the relaxed problem opens. The forced sites are the last."""
        free = len(profits) - self.relaxation.forced
        count = self.problem.p or max(self.problem.fewest, int((profits[:free] > 0).sum()))
        return np.r_[_largest(profits[:free], count), free : len(profits)]

    def _value(self, paid: float, earnings: np.ndarray, charges: np.ndarray) -> float:
        """Less what rounding may have added, since the terms may be far larger than their sum."""
        opened = self._opened(earnings - charges)
        earned, charges = earnings[opened].sum(), charges[opened]
        return float(paid - earned + charges.sum() - ROUNDING * (abs(paid) + earned + abs(charges).sum()))

    def _survey(self, mean: Mean, chosen: np.ndarray, cost: float, deadline: float) -> tuple[float, float] | None:
        """The bound at `mean`, and what it would be with only the `chosen` sites. None if time runs out."""
        (prices, tolls), (members, needs) = mean, self._cuts_on(slice(None))
        charges = self.problem.opening[self.sites] - tolls @ members
        paid = prices.sum() + tolls @ needs - ROUNDING * (prices.sum() + tolls @ abs(needs)) * len(tolls)
        if (known := self.relaxation.earnings(chosen, prices, deadline)) is None:
            return None
        on_chosen = self._value(paid, known, charges[chosen])
        earnings: np.ndarray | None = known
        if len(chosen) < len(self.sites):
            ordered = np.sort((known - charges[chosen])[: len(chosen) - self.relaxation.forced])
            par = ordered[-self.problem.fewest] if self.problem.fewest else 0.0
            par = par if self.problem.p else min(par, 0.0)
            # Sites that are overrated by this much cost a fraction of the gap, and need no closer look.
            enough = par + 0.3 * max(min(cost, 2 * prices.sum()) - max(on_chosen, self.value), 0) / self._centers
            earnings = self.relaxation.survey(prices, enough + charges, self._centers, deadline)
        if earnings is None:
            return None
        earnings[chosen] = known
        self._latest, value = earnings - charges, self._value(paid, earnings, charges)
        if value > self.value:
            self.value, self.prices, self.profits = value, prices, self._latest
        return value, on_chosen

    def _promising(self, profits: np.ndarray) -> np.ndarray:
        """The sites that are partly open, the most profitable, and the best of each neighborhood."""
        count = max(WATCHED_FOR_EACH * self._centers, FEWEST_WATCHED)
        if len(profits) <= 1.5 * count:
            return np.arange(len(profits))
        order = self.relaxation.site_order
        width = 1 << (len(profits) // count).bit_length()
        groups = np.resize(order, (-(-len(order) // width), width))
        leaders = np.take_along_axis(groups, profits[groups].argmax(1)[:, None], 1)[:, 0]
        kept = np.flatnonzero(self.openness > 100 * SHUT)
        forced = np.arange(len(profits) - self.relaxation.forced, len(profits))
        return np.unique(np.r_[kept, _largest(profits[: len(self.problem.candidates)], count // 2), leaders, forced])


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    return np.argpartition(-values, min(count, len(values)) - 1)[:count]
