"""The longest trip and the fewest centers, each by halving an interval with questions that the solver answers.

The longest trip is the least radius that leaves nobody uncovered. The fewest centers are the least number that leave
little enough uncovered. A bound that answers a question with no raises the bound of the whole.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpucs.location.model.distances import Coordinates
from gpucs.location.model.problem import Allocation, Problem
from gpucs.location.model.tariff import Tariff
from gpucs.location.search.effort import Effort, Findings
from gpucs.location.search.stages import Answer, bound_of, find_answer
from gpucs.location.search.watch import Watch

NARROWING_WORK = 1e6  # with no time limit: the customers and sites of all the questions together
MERGED = 3000  # customers
WATCHING_WORK = 30  # more, for each watched customer in a question


class Narrowing(ABC):
    """Looks for the least value, up to `most`, at which a question has the answer yes."""

    def __init__(self, problem: Problem, most: float, effort: Effort, findings: Findings) -> None:
        self.problem, self.most, self.effort, self.findings = problem, most, effort, findings
        self.best: Answer | None = None
        self._watch: Watch | None = None
        self._work = 0.0

    @abstractmethod
    def _ask(self, value: float, effort: Effort) -> None:
        """Keep what is found at `value`, or raise the bound above it, or do neither."""

    @abstractmethod
    def _between(self, low: float, high: float) -> float | None:
        """The next value to ask about, if those below `low` and from `high` on need no asking."""

    @abstractmethod
    def _above(self, value: float) -> float:
        """The least that is left once `value` is ruled out."""

    @abstractmethod
    def _covering(self, value: float) -> tuple[float, int]:
        """The radius, and the number of centers to choose, that `value` asks about."""

    @abstractmethod
    def _begin(self, watch: Watch) -> None:
        """Keep a first answer, which takes no search."""

    @abstractmethod
    def _judge(self, watch: Watch, answer: Answer) -> None:
        """Keep what can be made of `answer`, whose cost is its longest trip."""

    @property
    def _cost(self) -> float:
        return self.best.cost if self.best else math.inf

    @property
    def _is_over(self) -> bool:
        is_spent = self._work > NARROWING_WORK * self.effort.work and not (self.effort.persists or self.effort.exact)
        is_late = self.effort.is_over or (self._watch is not None and not self._watch.has_time(self.effort))
        return self.best is not None and (is_late or (is_spent and self.best.cost < math.inf))

    def narrow(self) -> Answer:
        interrupted = False
        try:
            if self._watch:
                self._begin(self._watch)
            for attempt in itertools.count():
                effort = replace(self.effort.stage(attempt), work=self.effort.work * 2 ** min(attempt, 6))
                if self._watch and self._watch.is_rough:
                    self._raise_bound(self._refute, self._cost, effort.share(0.4))
                self._halve(effort)
                is_closed = self.findings.bound >= min(self._cost * (1 - 1e-9), self._above(self.most))
                if is_closed or self._is_over or not self.effort.persists:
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
        findings, low, doubt = self.findings, 0.0, math.inf
        while not self._is_over and (value := self._between(max(low, findings.bound), self._cost)) is not None:
            self._ask(value, effort)
            if self._cost > value:
                low, doubt = self._above(value), min(doubt, value) if findings.bound <= value else doubt
        if not (self._watch and self._watch.is_rough):
            self._raise_bound(self._ask, doubt, effort)

    def _raise_bound(self, ask: Callable[[float, Effort], None], doubt: float, effort: Effort) -> None:
        findings = self.findings
        while not (self._is_over or effort.is_over) and math.inf > doubt - findings.bound > 0.1 * (self._cost - doubt):
            if (value := self._between(findings.bound, min(doubt, self._cost))) is None:
                return
            ask(value, effort)
            doubt = doubt if findings.bound > value else value

    def _solve(self, problem: Problem, value: float | None, effort: Effort) -> tuple[Answer, Findings]:
        """`problem` asks about `value`. With None, its bound says nothing of the whole."""
        own = Findings.none(len(effort.runs))
        answer = find_answer(problem, effort, own)
        self.findings.count_in(own)
        self._work += 4 * len(problem.weights) + len(problem.candidates) / 8 + 3000
        if answer.interrupted:
            raise KeyboardInterrupt
        if value is not None:
            self._learn(value, problem, answer.bound)
        return answer, own

    def _refute(self, value: float, effort: Effort) -> None:
        """By the bound alone, which can look at all sites."""
        assert self.best and self._watch
        (radius, count), own = self._covering(value), Findings.none(1)
        question = self._watch.question(radius, count)
        own.offer(0, self.best.centers, question.allocate(self.best.centers), count + 1)
        self._work += 2 * WATCHING_WORK * self._watch.size
        self._learn(value, question, question.rounded_up(bound_of(question, effort.part(0.4), own).value))

    def _learn(self, value: float, question: Problem, bound: float) -> None:
        if question.target is not None and bound > question.target:
            self.findings.raise_bound(self._above(value))

    def _cover_all(self, watch: Watch, value: float, effort: Effort) -> None:
        """Ever better tries to bring everybody within the radius."""
        radius, count = self._covering(value)
        while True:
            part, question = effort.stage(watch.size).part(0.5), watch.short_question(radius, count)
            answer, _ = self._solve(question, None if watch.is_rough else value, replace(part, work=0.12 * part.work))
            self._work += WATCHING_WORK * watch.size
            if answer.cost > count:
                return
            self._work += watch.is_rough * (20_000 + len(self.problem.weights) / 2)
            self._judge(watch, replace(watch.tried(answer.centers, radius, count, effort), stage=answer.stage))
            if self._cost <= value or self._is_over or effort.is_over:
                return

    def _keep(self, answer: Answer, run_costs: np.ndarray | None = None) -> None:
        """Without `run_costs`, the runs have worked together."""
        if run_costs is None:
            run_costs = np.full(len(self.findings.costs), answer.cost if answer.stage == "search" else math.inf)
        self.findings.costs[:] = np.minimum(self.findings.costs, run_costs)
        if answer.cost < self._cost or self._cost == math.inf:
            self.best = answer
            self.findings.history.append((self.findings.evaluations, self.findings.costs.copy()))


class FewestCenters(Narrowing):
    def __init__(self, problem: Problem, effort: Effort, findings: Findings) -> None:
        super().__init__(problem, len(problem.candidates) + len(problem.fixed), effort, findings)
        findings.bound = replace(problem, p=None).fewest + len(problem.fixed)
        is_simple = problem.target == 0 and problem.capacities is None and problem.max_distance == math.inf
        self._watch = Watch(problem, problem.weights > 0, effort, 5000) if is_simple else None
        self._guess: float | None = None

    def _above(self, value: float) -> float:
        return value + 1

    def _covering(self, value: float) -> tuple[float, int]:
        return self.problem.tariff.radius, int(value) - len(self.problem.fixed)

    def _between(self, low: float, high: float) -> float | None:
        if low >= min(high, self.most + 1):
            return None
        if self._guess is not None:  # once there is an answer, a quick bound. Then ever further from the guess
            if low <= (few := 0.75 * self._guess // 1) < high < math.inf:
                return few
            step = 2 * low - self._guess - 1 if low > self._guess else min(self._guess, 2 * high - self._guess - 1)
            if low <= step < min(high, self.most + 1):
                return step
        return min(low if self.best is None else 2 * low, self.most) if high == math.inf else (low + high - 1) // 2

    def narrow(self) -> Answer:
        """With many customers every question takes long, so a guess comes first, from merged ones."""
        problem = self.problem
        if not self._watch and len(problem.weights) > 2 * MERGED and isinstance(problem.distances, Coordinates):
            small, _ = replace(problem, demands=None, capacities=None).merged(MERGED)
            sites = problem.candidates[np.unique(small.distances.nearest(problem.candidates, 1))]
            effort, own = replace(self.effort.part(0.5), exact=False), Findings.none(len(self.effort.runs))
            rough = FewestCenters(replace(small, candidates=sites), effort, own).narrow()
            if rough.interrupted:
                raise KeyboardInterrupt
            self._guess = rough.cost if rough.cost < math.inf else None
        return super().narrow()

    def _learn(self, value: float, question: Problem, bound: float) -> None:
        super()._learn(value, question, bound)
        if question.p is None:  # its cost is the number of centers
            self.findings.raise_bound(bound + len(self.problem.fixed))

    def _begin(self, watch: Watch) -> None:
        self._judge(watch, Answer(self.problem.candidates[:0], Allocation.whole(self.problem.fixed), math.inf, 0.0))

    def _judge(self, watch: Watch, answer: Answer) -> None:
        centers, allocation = watch.completed(answer.centers, self.problem.tariff.radius, self.effort)
        self._keep(replace(answer, centers=centers, allocation=allocation, cost=len(centers) + len(self.problem.fixed)))

    def _ask(self, value: float, effort: Effort) -> None:
        _, count = self._covering(value)
        problem = replace(self.problem, p=count)
        assert problem.target is not None
        if self._watch and count > 0:
            self._cover_all(self._watch, value, effort)
        else:
            answer, own = self._solve(problem, value, effort.part(0.15))
            answer = replace(answer, cost=value if answer.cost <= problem.target else math.inf)
            self._keep(answer, np.where(own.costs <= problem.target, value, math.inf))
        if self._cost == math.inf and self.effort.is_over and problem.capacities is None and value < self.most:
            self._ask(self.most, effort)  # all sites are an answer, if anything is


class LongestTrip(Narrowing):
    def __init__(self, problem: Problem, most: float, effort: Effort, findings: Findings) -> None:
        super().__init__(replace(problem, weights=np.ones(len(problem.weights))), most, effort, findings)
        self._is_whole = problem.distances.is_whole
        if problem.capacities is None and problem.p:
            self._watch = Watch(problem, np.ones(len(problem.weights), bool), effort, 1000)

    def _above(self, value: float) -> float:
        return value // 1 + 1 if self._is_whole else math.nextafter(value, math.inf)

    def _covering(self, value: float) -> tuple[float, int]:
        return value, self.problem.fewest

    def _between(self, low: float, high: float) -> float | None:
        if high == math.inf:
            return self.most if low <= self.most else None
        if low >= high * (1 - 1e-9):
            return None
        if self._is_whole:
            return (low + high - 1) // 2
        return (low + 2 * high) / 3 if low < 0.995 * high else high * (1 - 5e-10)

    def _begin(self, watch: Watch) -> None:
        self._judge(watch, watch.tried(self.problem.candidates[:0], self.most, self.problem.fewest, self.effort))

    def _judge(self, watch: Watch, answer: Answer) -> None:
        self._keep(replace(answer, cost=answer.cost if answer.cost <= self.most else math.inf))

    def _ask(self, value: float, effort: Effort) -> None:
        if self._watch:
            return self._cover_all(self._watch, value, effort)
        covering = replace(self.problem, tariff=Tariff.of_coverage(value), target=0.0)
        answer, own = self._solve(covering, value, effort.part(0.2))
        lengths = [self._longest(*each) for each in zip(own.allocations, own.costs, strict=True)]
        self._keep(replace(answer, cost=self._longest(answer.allocation, answer.cost)), np.array(lengths))

    def _longest(self, allocation: Allocation | None, cost: float) -> float:
        length = float(self.problem.distances.between(*allocation[:2]).max()) if allocation else math.inf
        return length if length <= self.most and cost < math.inf else math.inf
