"""The vertex p-center and the set covering problem, by bisection on decision problems (Minieka, 1970; Daskin, 1995).

The p-center's optimum is the least radius that leaves nobody uncovered. Set covering's is the least number of centers
that leave little enough uncovered. Where the Lagrangian bound proves a value infeasible, the overall bound passes it.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.distances import Coordinates
from gpucs.location.model.problem import PROOF_TOLERANCE, Problem
from gpucs.location.model.solution import Allocation
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Answer, Incumbent
from gpucs.location.search.row_generation import RowGeneration
from gpucs.location.search.stages import bound_without_search, find_answer

# With no time limit, the work is counted roughly in customers of all decision problems together.
MAX_WORK = 1e6
CUSTOMER_WORK = 4
SITE_WORK = 1 / 8
CALL_WORK = 3000
ROW_WORK = 30
SAMPLED_WORK = 20_000  # of trying an answer, where only a sample of sites is searched
MAX_WORK_WITH_RULES = 3e10  # in the solver's own unit, since their decisions differ far more in effort
MAX_DOUBLINGS = 6  # of the work for a decision problem, from pass to pass under a time limit
BOUND_TIME = 0.4  # of what is left, for the bound on all sites where only a sample is searched
BOUND_PRECISION = 0.1  # of the gap above the least undecided value, to which the bound is bisected
COVERING_TIME = 0.5  # of what is left, for one set covering problem on the rows so far,
COVERING_WORK = 0.12  # which gets less work still, as HiGHS follows
PARTIAL_COVERING_TIME = 0.15
P_CENTER_TIME = 0.2
COVERING_ROWS = 5000  # up to so many customers, all are rows from the start
P_CENTER_ROWS = 1000
NEAR_RADIUS = 0.995  # of the best. With a bound above it, the next radius is just below the best
AGGREGATED = 3000  # customers


class Bisection(ABC):
    """Looks for the least feasible value, up to `largest`."""

    def __init__(
        self, problem: Problem, largest: float, config: SearchConfig, budget: Budget, incumbent: Incumbent
    ) -> None:
        self.problem = problem
        self.largest = largest
        self.config = config
        self.budget = budget
        self.incumbent = incumbent
        self.best: Answer | None = None
        self._rows: RowGeneration | None = None
        self._work = 0.0
        self._work_before = budget.meter.work

    @abstractmethod
    def _decide(self, value: float, budget: Budget) -> None:
        """Keep an answer at `value`, or raise the bound above it, or leave it undecided."""

    @abstractmethod
    def _between(self, low: float, high: float) -> float | None:
        """The next value to decide, if those below `low` and from `high` on need no deciding."""

    @abstractmethod
    def _successor(self, value: float) -> float:
        """The least value that is left once `value` is ruled out."""

    @abstractmethod
    def _covering(self, value: float) -> tuple[float, int]:
        """The radius, and the number of centers to choose, that `value` stands for."""

    @abstractmethod
    def _start(self, rows: RowGeneration) -> None:
        """Keep a first answer, which takes no search."""

    @abstractmethod
    def _accept(self, rows: RowGeneration, answer: Answer) -> None:
        """Keep what can be made of `answer`, whose cost is its longest trip."""

    @property
    def _cost(self) -> float:
        return self.best.cost if self.best else math.inf

    @property
    def _is_sampled(self) -> bool:
        return self._rows is not None and self._rows.is_sampled

    @property
    def _is_over(self) -> bool:
        spent = self._work / MAX_WORK
        if self.problem.rules:
            spent = max(spent, (self.budget.meter.work - self._work_before) / MAX_WORK_WITH_RULES)
        is_spent = spent > self.budget.work and not (self.budget.runs_to_deadline or self.config.exact)
        is_late = self.budget.is_over or (self._rows is not None and not self._rows.has_time(self.budget))
        return self.best is not None and (is_late or (is_spent and self._cost < math.inf))

    def solve(self) -> Answer:
        config = self.config
        beyond = self._successor(self.largest)
        interrupted = False
        try:
            if self._rows:
                self._start(self._rows)
            for number in itertools.count():
                self.config = config.reseeded(number)
                budget = replace(self.budget, work=self.budget.work * 2 ** min(number, MAX_DOUBLINGS))
                if self._is_sampled:
                    self._bisect_bound(self._bound_on_all_sites, self._cost, budget.fraction(BOUND_TIME))
                undecided = self._bisect_cost(budget)
                if not self._is_sampled:
                    self._bisect_bound(self._decide, undecided, budget)
                is_proven = self.incumbent.bound >= min(self._cost * (1 - PROOF_TOLERANCE), beyond)
                if is_proven or self._is_over or not budget.runs_to_deadline:
                    break
        except KeyboardInterrupt:
            if self._cost == math.inf:
                raise
            interrupted = True
        assert self.best
        bound = self.incumbent.bound if self.incumbent.bound < beyond else math.inf
        return replace(self.best, bound=min(bound, self._cost), interrupted=interrupted)

    def _bisect_cost(self, budget: Budget) -> float:
        """Treats an undecided value as infeasible. Returns the least such value."""
        low = 0.0
        undecided = math.inf
        while not self._is_over and (value := self._between(max(low, self.incumbent.bound), self._cost)) is not None:
            self._decide(value, budget)
            if self._cost > value:
                low = self._successor(value)
                undecided = min(undecided, value) if self.incumbent.bound <= value else undecided
        return undecided

    def _bisect_bound(self, decide: Callable[[float, Budget], None], undecided: float, budget: Budget) -> None:
        """Below the least `undecided` value."""
        while not (self._is_over or budget.is_over):
            bound = self.incumbent.bound
            is_wide = math.inf > undecided - bound > BOUND_PRECISION * (self._cost - undecided)
            if not is_wide or (value := self._between(bound, min(undecided, self._cost))) is None:
                return
            decide(value, budget)
            undecided = undecided if self.incumbent.bound > value else value

    def _solve(self, decision: Problem, config: SearchConfig, budget: Budget) -> tuple[Answer, Incumbent]:
        own = Incumbent.none(len(config.runs))
        answer = find_answer(decision, config, budget, own)
        self.incumbent.add_subproblem(own)
        self._work += CUSTOMER_WORK * len(decision.weights) + SITE_WORK * len(decision.candidates) + CALL_WORK
        if answer.interrupted:
            raise KeyboardInterrupt
        return answer, own

    def _bound_on_all_sites(self, value: float, budget: Budget) -> None:
        assert self.best and self._rows
        radius, count = self._covering(value)
        decision = self._rows.covering(radius, count)
        own = Incumbent.none(1)
        own.update(self.best.centers, decision.allocate(self.best.centers), count + 1)
        self._work += 2 * ROW_WORK * self._rows.size
        bound = bound_without_search(decision, self.config, budget.for_subproblem(BOUND_TIME), own)
        self._use_bound(value, decision, decision.rounded_up(bound.value))

    def _use_bound(self, value: float, decision: Problem, bound: float) -> None:
        if decision.threshold is not None and bound > decision.threshold:
            self.incumbent.raise_bound(self._successor(value))

    def _generate_rows(self, rows: RowGeneration, value: float, budget: Budget) -> None:
        radius, count = self._covering(value)
        while True:
            decision = rows.reduced_covering(radius, count)
            part = budget.for_subproblem(COVERING_TIME, COVERING_WORK)
            answer, _ = self._solve(decision, self.config.reseeded(rows.size), part)
            self._work += ROW_WORK * rows.size
            if not rows.is_sampled:
                self._use_bound(value, decision, answer.bound)
            if answer.cost > count:
                return
            self._work += rows.is_sampled * (SAMPLED_WORK + len(self.problem.weights) / 2)
            self._accept(rows, replace(rows.separate(answer.centers, radius, count, budget), stage=answer.stage))
            if self._cost <= value or self._is_over or budget.is_over:
                return

    def _keep(self, answer: Answer, run_costs: np.ndarray | None = None) -> None:
        """Without `run_costs`, the runs have worked together."""
        costs = self.incumbent.costs
        if run_costs is not None or answer.stage == "search":
            costs[:] = np.minimum(costs, answer.cost if run_costs is None else run_costs)
        if answer.cost < self._cost or self._cost == math.inf:
            self.best = answer
            self.incumbent.history.append((self.incumbent.evaluations, costs.copy()))


class SetCovering(Bisection):
    """The fewest centers that leave no more than the problem's threshold uncovered."""

    def __init__(self, problem: Problem, config: SearchConfig, budget: Budget, incumbent: Incumbent) -> None:
        super().__init__(problem, len(problem.candidates) + len(problem.fixed), config, budget, incumbent)
        incumbent.bound = replace(problem, p=None).min_centers + len(problem.fixed)
        if problem.threshold == 0 and not problem.capacity and problem.max_distance == math.inf:
            self._rows = RowGeneration(problem, problem.weights > 0, config, COVERING_ROWS)
        self._guess: float | None = None

    def _successor(self, value: float) -> float:
        return value + 1

    def _covering(self, value: float) -> tuple[float, int]:
        return self.problem.cost_function.radius, int(value) - len(self.problem.fixed)

    def _between(self, low: float, high: float) -> float | None:
        if low >= min(high, self.largest + 1):
            return None
        if self._guess is not None:  # once there is an answer, a quick bound. Then ever further from the guess
            if low <= (few := 0.75 * self._guess // 1) < high < math.inf:
                return few
            step = 2 * low - self._guess - 1 if low > self._guess else min(self._guess, 2 * high - self._guess - 1)
            if low <= step < min(high, self.largest + 1):
                return step
        if high == math.inf:
            return min(low if self.best is None else 2 * low, self.largest)
        return (low + high - 1) // 2

    def solve(self) -> Answer:
        """With many customers every decision takes long, so a guess comes first, from aggregated ones."""
        problem = self.problem
        if not self._rows and len(problem.weights) > 2 * AGGREGATED and isinstance(problem.distances, Coordinates):
            small, _ = replace(problem, capacity=None).aggregated(AGGREGATED)
            small = replace(small, candidates=np.unique(small.nearest_of(problem.candidates)))
            config = replace(self.config, exact=False)
            guess = SetCovering(
                small, config, self.budget.for_subproblem(0.5), Incumbent.none(len(config.runs))
            ).solve()
            if guess.interrupted:
                raise KeyboardInterrupt
            self._guess = guess.cost if guess.cost < math.inf else None
        return super().solve()

    def _use_bound(self, value: float, decision: Problem, bound: float) -> None:
        super()._use_bound(value, decision, bound)
        if decision.p is None:  # its cost is the number of centers
            self.incumbent.raise_bound(bound + len(self.problem.fixed))

    def _start(self, rows: RowGeneration) -> None:
        self._accept(rows, Answer(self.problem.candidates[:0], Allocation.unsplit(self.problem.fixed), math.inf))

    def _accept(self, rows: RowGeneration, answer: Answer) -> None:
        centers = rows.completed(answer.centers, self.problem.cost_function.radius, self.budget)
        cost = len(centers) + len(self.problem.fixed)
        self._keep(replace(answer, centers=centers, allocation=self.problem.allocate(centers), cost=cost))

    def _decide(self, value: float, budget: Budget) -> None:
        _, count = self._covering(value)
        decision = replace(self.problem, p=count)
        assert decision.threshold is not None
        if self._rows and count > 0:
            self._generate_rows(self._rows, value, budget)
        else:
            answer, own = self._solve(decision, self.config, budget.for_subproblem(PARTIAL_COVERING_TIME))
            self._use_bound(value, decision, answer.bound)
            answer = replace(answer, cost=value if answer.cost <= decision.threshold else math.inf)
            self._keep(answer, np.where(own.costs <= decision.threshold, value, math.inf))
        if self._cost == math.inf and self.budget.is_over and not decision.capacity and value < self.largest:
            self._decide(self.largest, budget)  # all sites are an answer, if anything is


class PCenter(Bisection):
    """The shortest longest trip."""

    def __init__(
        self, problem: Problem, largest: float, config: SearchConfig, budget: Budget, incumbent: Incumbent
    ) -> None:
        super().__init__(replace(problem, weights=np.ones(len(problem.weights))), largest, config, budget, incumbent)
        self._is_integral = problem.distances.is_integral
        if not problem.rules and problem.p:
            self._rows = RowGeneration(problem, np.ones(len(problem.weights), bool), config, P_CENTER_ROWS)

    def _successor(self, value: float) -> float:
        return value // 1 + 1 if self._is_integral else math.nextafter(value, math.inf)

    def _covering(self, value: float) -> tuple[float, int]:
        return value, self.problem.min_centers

    def _between(self, low: float, high: float) -> float | None:
        if high == math.inf:
            return self.largest if low <= self.largest else None
        if low >= high * (1 - PROOF_TOLERANCE):
            return None
        if self._is_integral:
            return (low + high - 1) // 2
        # Feasible radii are quicker to decide, so the interval is cut nearer to them.
        return (low + 2 * high) / 3 if low < NEAR_RADIUS * high else high * (1 - PROOF_TOLERANCE / 2)

    def _start(self, rows: RowGeneration) -> None:
        self._accept(rows, rows.separate(self.problem.candidates[:0], *self._covering(self.largest), self.budget))

    def _accept(self, rows: RowGeneration, answer: Answer) -> None:
        self._keep(replace(answer, cost=answer.cost if answer.cost <= self.largest else math.inf))

    def _decide(self, value: float, budget: Budget) -> None:
        if self._rows:
            return self._generate_rows(self._rows, value, budget)
        decision = replace(self.problem, cost_function=CostFunction.of_coverage(value), threshold=0.0)
        answer, own = self._solve(decision, self.config, budget.for_subproblem(P_CENTER_TIME))
        self._use_bound(value, decision, answer.bound)
        radii = np.array(list(map(self._radius, own.allocations, own.costs)))
        self._keep(replace(answer, cost=self._radius(answer.allocation, answer.cost)), radii)

    def _radius(self, allocation: Allocation | None, cost: float) -> float:
        radius = float(allocation.lengths(self.problem.distances).max()) if allocation else math.inf
        return radius if radius <= self.largest and cost < math.inf else math.inf
