"""The objectives of service, all as problems of coverage for the one solver.

The longest trip is the least radius that leaves nobody uncovered. The fewest centers are the least number that leave
little enough uncovered. Both are found by halving an interval, and a bound that rules a value out raises theirs.
"""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from gpucs.location.model.distances import Coordinates, Matrix
from gpucs.location.model.problem import Allocation, Problem
from gpucs.location.model.rules import Rules
from gpucs.location.model.tariff import Tariff
from gpucs.location.search.effort import Effort, Findings
from gpucs.location.search.stages import Answer, find_answer
from gpucs.location.search.ties import uncovered, with_less_travel

SEARCH_SHARE = 0.9  # of the time. Ties are broken in the rest
ALL_WATCHED_UP_TO = 1000  # customers
NARROWING_WORK = 3e6  # with no time limit: the customers and sites of all the problems that are posed, together


def pursue(problem: Problem, rules: Rules, effort: Effort, findings: Findings) -> Answer:
    """The best answer under `rules`. `problem` is that of the least total cost."""
    if rules.objective == "median":
        return find_answer(problem, effort, findings)
    searching = effort.share(SEARCH_SHARE)
    if rules.objective == "center":
        answer = LongestTrip(problem, searching, findings).narrow()
        answer = with_less_travel(replace(problem, max_distance=answer.cost), answer, effort)
        return (
            replace(answer, cost=min(answer.cost, longest(problem, answer.allocation)))
            if answer.cost < math.inf
            else answer
        )
    if problem.max_distance == math.inf and problem.capacities is None:
        problem = _without_gaps(problem, rules.radius)  # a customer with no route is simply not covered
    covering = replace(problem, tariff=Tariff.of_coverage(rules.radius))
    if rules.share is None:
        answer = find_answer(covering, searching, findings)
        allowed = uncovered(problem, answer.allocation, rules.radius)
    else:
        allowed = (1 - rules.share + 1e-12) * float(problem.weights.sum())
        answer = FewestCenters(replace(covering, target=allowed), searching, findings).narrow()
    return with_less_travel(problem, answer, effort, rules.radius, allowed)


def longest(problem: Problem, allocation: Allocation) -> float:
    return float(problem.distances.between(allocation.customers, allocation.sites).max())


def _without_gaps(problem: Problem, radius: float) -> Problem:
    """The same, with a trip beyond `radius` and all others wherever there was no route."""
    if not (isinstance(problem.distances, Matrix) and problem.distances.has_gaps):
        return problem
    far = np.ceil(2 * max(problem.distances.farthest().max(), radius) + 1)
    return replace(problem, distances=Matrix(np.minimum(problem.distances.table, far)))


class Narrowing(ABC):
    """Looks for the least value at which a question of coverage has the answer yes. No value above `most` will do."""

    most: float

    def __init__(self, problem: Problem, effort: Effort, findings: Findings) -> None:
        self.problem, self.effort, self.findings = problem, effort, findings
        self.best: Answer | None = None
        self._work = 0.0

    @abstractmethod
    def _ask(self, value: float, effort: Effort) -> None:
        """Offer what is found at `value`, or raise the bound above it, or do neither."""

    @abstractmethod
    def _between(self, low: float, high: float) -> float | None:
        """The next value to ask about, if those below `low` and from `high` on need no asking."""

    @abstractmethod
    def _above(self, value: float) -> float:
        """The least that is left once `value` is ruled out."""

    @property
    def _is_over(self) -> bool:
        is_spent = self._work > NARROWING_WORK * self.effort.work and not (self.effort.persists or self.effort.exact)
        return self.best is not None and (self.effort.is_over or (is_spent and self.best.cost < math.inf))

    @property
    def _cost(self) -> float:
        return self.best.cost if self.best else math.inf

    def _solve(self, problem: Problem, value: float, effort: Effort) -> tuple[Answer, Findings]:
        own = Findings.none(len(effort.runs))
        answer = find_answer(problem, effort, own)
        self.findings.count_in(own)
        self._work += len(problem.weights) + len(problem.candidates) / 4 + 3000
        if answer.interrupted:
            raise KeyboardInterrupt
        if problem.target is not None and answer.bound > problem.target:
            self.findings.raise_bound(self._above(value))
        return answer, own

    def _keep(self, answer: Answer) -> None:
        if not self.best or answer.cost < self.best.cost or self.best.cost == math.inf:
            self.best = answer
            self.findings.history.append((self.findings.evaluations, self.findings.costs.copy()))

    def narrow(self) -> Answer:
        interrupted = False
        try:
            for attempt in itertools.count():
                effort = replace(self.effort.stage(attempt), work=self.effort.work * 2 ** min(attempt, 6))
                self._halve(effort)
                if (
                    self._is_over
                    or not effort.persists
                    or self.findings.bound >= min(self._cost * (1 - 1e-9), self._above(self.most))
                ):
                    break
        except KeyboardInterrupt:
            if self._cost == math.inf:
                raise
            interrupted = True
        assert self.best
        bound = self.findings.bound if self.findings.bound < self._above(self.most) else math.inf
        return replace(self.best, bound=min(bound, self._cost), interrupted=interrupted)

    def _halve(self, effort: Effort) -> None:
        """First for the best answer. Then, below the values that stayed in doubt, for the best bound."""
        low, doubt = 0.0, math.inf
        while not self._is_over and (value := self._between(max(low, self.findings.bound), self._cost)) is not None:
            self._ask(value, effort)
            if self._cost > value:
                low, doubt = self._above(value), min(doubt, value) if self.findings.bound < value else doubt
        while (
            doubt < math.inf
            and not self._is_over
            and (value := self._between(self.findings.bound, min(doubt, self._cost))) is not None
        ):
            self._ask(value, effort)
            if self.findings.bound < self._above(value):
                doubt = value
                if doubt - self.findings.bound < 0.2 * (self._cost - doubt):
                    return


class FewestCenters(Narrowing):
    def __init__(self, problem: Problem, effort: Effort, findings: Findings) -> None:
        super().__init__(problem, effort, findings)
        self.most = len(problem.candidates) + len(problem.fixed)
        findings.bound = replace(problem, p=None).fewest + len(problem.fixed)

    def _above(self, value: float) -> float:
        return value + 1

    def _between(self, low: float, high: float) -> float | None:
        if low >= min(high, self.most + 1):
            return None
        return min(low if self.best is None else 2 * low, self.most) if high == math.inf else (low + high - 1) // 2

    def _ask(self, value: float, effort: Effort) -> None:
        problem = replace(self.problem, p=int(value) - len(self.problem.fixed))
        answer, own = self._solve(problem, value, effort.part(0.15))
        assert problem.target is not None
        self.findings.costs[own.costs <= problem.target] = np.minimum(self.findings.costs, value)[
            own.costs <= problem.target
        ]
        self._keep(replace(answer, cost=value if answer.cost <= problem.target else math.inf))
        if self._cost == math.inf and self.effort.is_over and problem.capacities is None and value < self.most:
            self._ask(self.most, effort)  # all sites are an answer, if anything is


class LongestTrip(Narrowing):
    """Without capacities only some customers are watched, and those that an answer misses join them."""

    def __init__(self, problem: Problem, effort: Effort, findings: Findings) -> None:
        self.most = min(problem.max_distance, float(problem.distances.farthest().max()))
        super().__init__(replace(_without_gaps(problem, 0), max_distance=math.inf), effort, findings)
        count, self._is_whole = len(problem.weights), problem.distances.is_whole
        self._weights = np.ones(count)  # they rise for those who are hard to reach
        self._watched = problem.customers
        if problem.capacities is None and count > ALL_WATCHED_UP_TO:
            size = min(count, 100 + 4 * problem.fewest)
            self._watched = np.sort(np.random.default_rng(effort.seed).choice(count, size, replace=False))

    def _above(self, value: float) -> float:
        return value // 1 + 1 if self._is_whole else math.nextafter(value, math.inf)

    def _between(self, low: float, high: float) -> float | None:
        if high == math.inf:
            return self.most if low <= self.most else None
        if low >= high * (1 - 1e-9):
            return None
        if self._is_whole:
            return (low + high - 1) // 2
        return (low + high) / 2 if low < 0.997 * high else high * (1 - 5e-10)

    def _ask(self, value: float, effort: Effort) -> None:
        whole = self.problem
        for attempt in itertools.count():
            problem = replace(
                whole,
                distances=whole.distances.of_customers(self._watched),
                weights=self._weights[self._watched],
                tariff=Tariff.of_coverage(value),
                target=0.0,
            )
            part = effort.stage(len(self._watched)).part(0.2)
            answer, own = self._solve(problem, value, replace(part, work=0.2 * part.work))
            for run in np.flatnonzero(own.costs < math.inf):
                self.findings.costs[run] = min(
                    self.findings.costs[run], self._measured(own.centers[run], own.allocations[run]).cost
                )
            measured = self._measured(answer.centers, answer.allocation)
            self._keep(
                replace(measured, stage=answer.stage, cost=measured.cost if answer.cost < math.inf else math.inf)
            )
            if self._cost <= value or answer.bound > 0 or self._is_over or self.effort.is_over:
                return
            missed = whole.distances.between(*measured.allocation[:2]) - value
            if answer.cost == 0:
                self._watch(missed)
            elif whole.capacities is not None or attempt >= 2:
                return
            else:
                self._weights[self._watched] += missed[self._watched] > 0

    def _measured(self, centers: np.ndarray, allocation: Allocation | None) -> Answer:
        if allocation is None or self.problem.capacities is None:
            allocation = self.problem.allocate(centers)
        length = longest(self.problem, allocation)
        return Answer(centers, allocation, length if length <= self.most else math.inf, 0.0)

    def _watch(self, missed: np.ndarray) -> None:
        """The worst of each neighborhood, among those that are `missed` by more than 0."""
        distances = self.problem.distances
        order = distances.order if isinstance(distances, Coordinates) else self.problem.customers
        order = order[missed[order] > 0]
        groups = np.array_split(order, min(len(order), 20 + 2 * self.problem.fewest))
        self._watched = np.union1d(self._watched, [group[missed[group].argmax()] for group in groups])
