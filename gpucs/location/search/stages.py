"""From a problem to an answer: the solver, and then HiGHS where it is asked for or likely to help."""

from dataclasses import replace

import numpy as np

from gpucs.errors import notify
from gpucs.location.model.problem import MIN_GAIN, Problem
from gpucs.location.proof.bound import Bound
from gpucs.location.proof.branching import Tree
from gpucs.location.proof.exact import close_gap
from gpucs.location.proof.fused import relax
from gpucs.location.search.budget import Budget
from gpucs.location.search.capacitated_solver import CapacitatedSolver
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Answer, Incumbent
from gpucs.location.search.plain import search_plainly
from gpucs.location.search.side_rules import SideRuleSolver
from gpucs.location.search.solver import Solver

LONE_BOUND_WORK = 1 / 3  # of the usual, for a bound that guides no search


def find_answer(
    problem: Problem,
    config: SearchConfig,
    budget: Budget,
    incumbent: Incumbent | None = None,
    start: Answer | None = None,
) -> Answer:
    """The `incumbent` is filled in on the way. Its costs are the search's, and inf for a run with nothing feasible."""
    incumbent = incumbent or Incumbent.none(len(config.runs))
    if problem.p == 0 or not len(problem.candidates):  # nothing to choose: treat the open sites as the only candidates
        alone = replace(problem, p=len(problem.fixed), candidates=problem.fixed, fixed=problem.fixed[:0])
        served = find_answer(alone, config, budget, incumbent, start and replace(start, centers=problem.fixed))
        incumbent.centers = [problem.fixed[:0]] * len(config.runs)
        return replace(served, centers=problem.fixed[:0])
    big_m = incumbent.infeasible_from = problem.big_m
    if start:
        incumbent.update(start.centers, start.allocation, problem.cost(start.centers, start.allocation))
    stages = Stages(problem, config, incumbent)
    interrupted = False
    try:
        stages.run(budget)
    except KeyboardInterrupt:
        if incumbent.cost >= big_m and not stages.exact:
            raise
        interrupted = True

    answer = stages.best
    incumbent.costs[incumbent.costs >= big_m] = np.inf
    incumbent.history = [(spent, np.where(costs < big_m, costs, np.inf)) for spent, costs in incumbent.history]
    cost = answer.cost if answer.cost < big_m else np.inf
    bound = cost if problem.proves(answer.bound, answer.cost) else problem.rounded_up(answer.bound)
    return replace(answer, cost=cost, bound=bound, interrupted=interrupted)


class Stages:
    def __init__(self, problem: Problem, config: SearchConfig, incumbent: Incumbent) -> None:
        self.problem = problem
        self.config = config
        self.incumbent = incumbent
        self.solver = (CapacitatedSolver if problem.capacity else Solver)(problem, config, incumbent)
        self.exact: Answer | None = None  # HiGHS's, if it has beaten the search
        self._exact_bound = 0.0
        self._stage = "search"  # that has filled in the incumbent
        self._bound: Bound | None = None

    @property
    def best(self) -> Answer:
        incumbent = self.incumbent
        answer = Answer(
            incumbent.best, incumbent.allocation, min(incumbent.cost, self.problem.big_m), stage=self._stage
        )
        if self.exact and self.exact.cost < answer.cost * (1 - MIN_GAIN):
            answer = self.exact
        return replace(answer, bound=max(incumbent.bound, self._exact_bound))

    def _is_over(self, budget: Budget) -> bool:
        return budget.is_over or self.problem.is_solved(self.best.bound, self.best.cost)

    def run(self, budget: Budget) -> None:
        problem = self.problem
        params = self.config.params
        if problem.side_rules:
            return self._run_with_side_rules(budget)
        pairs = len(problem.weights) * len(problem.candidates)
        is_small = pairs <= params.small_pairs
        tiny_pairs = params.tiny_pairs if problem.capacity else params.tiny_uncoupled_pairs
        is_tiny = pairs <= tiny_pairs and self.config.plain_evals is None
        # The bound lets customers be split, so where they cannot be, only HiGHS can end the search with a proof.
        needs_highs = is_tiny or (is_small and problem.capacity and not problem.split and budget.work >= 1)

        if needs_highs:
            self._search(replace(budget.fraction(params.time_before_highs), runs_to_deadline=False))
        else:
            self._search(budget.fraction(1 - params.exact_time) if self.config.exact else budget)
        if self._is_over(budget):
            return

        if self.config.exact:
            self._call_highs(budget)
        elif is_tiny:
            self._call_highs(budget, params.tiny_nodes)
        elif self.best.cost >= problem.big_m and is_small:
            self._call_highs(budget, params.feasibility_nodes)
        elif problem.threshold is not None and (is_small or problem.p is None):
            self._call_highs(budget, params.decision_nodes, params.small_pairs)
        elif needs_highs and budget.runs_to_deadline:
            part = budget.fraction(params.exact_time)
            least, per_square_second, most = params.timed_pairs
            self._call_highs(part, None, int(min(least + per_square_second * part.seconds_left**2, most)))
        elif needs_highs:
            self._call_highs(budget, params.untimed_nodes, params.untimed_pairs)

        if budget.runs_to_deadline and self.config.plain_evals is None and not self._is_over(budget):
            self.solver.solve(budget)

    def _run_with_side_rules(self, budget: Budget) -> None:
        """The problem without them gives a bound, and often the answer."""
        own = Incumbent.none(len(self.config.runs))
        plain = replace(self.problem, side_rules=())
        part = budget.for_subproblem(self.config.params.relaxed_time)
        relaxed = find_answer(plain, replace(self.config, exact=False), part, own)
        self.incumbent.add_subproblem(own)
        self.incumbent.update(relaxed.centers, relaxed.allocation, 2 * self.problem.big_m)  # only an attempt
        self.incumbent.raise_bound(min(relaxed.bound, self.problem.big_m))
        solver = SideRuleSolver(self.problem, self.config, self.incumbent, relaxed)
        if relaxed.cost < np.inf:
            solver.offer(relaxed.centers, relaxed.allocation)
        if relaxed.interrupted:
            raise KeyboardInterrupt
        self._stage = "search" if self._is_over(budget) else "exact"
        if not self._is_over(budget):
            solver.solve(budget)

    def _search(self, budget: Budget) -> None:
        problem = self.problem
        if not problem.capacity and problem.p == len(problem.candidates):
            allocation = problem.allocate(problem.candidates)
            self.incumbent.bound = problem.cost(problem.candidates, allocation)
            self.incumbent.update(problem.candidates, allocation, self.incumbent.bound)
        elif self.config.plain_evals is not None:
            search_plainly(problem, self.config, budget.fraction(self.config.params.plain_search_time), self.incumbent)
            self._bound = bound_of(problem, self.config, budget, self.incumbent)
        else:
            self.solver.solve(budget)
            self._bound = self.solver.tree.root if self.solver.tree else None

    def _call_highs(self, budget: Budget, node_limit: int | None = None, max_pairs: int = 0) -> None:
        problem = self.problem
        params = self.config.params
        pairs = len(problem.weights) * len(problem.candidates)
        if not self._bound and pairs / (len(self.best.centers) + 1) > params.max_exact_pairs:
            return notify("The exact stage was skipped: this instance is too large for it.")
        bound = self._bound or bound_of(problem, self.config, budget.fraction(params.late_bound_time), self.incumbent)
        while True:
            cost = cutoff = self.best.cost
            if problem.threshold is not None and problem.is_integral:
                cutoff = min(cost, problem.threshold // 1 + 0.5)
            outcome = close_gap(problem, bound, cutoff, budget.deadline, node_limit, max_pairs)
            self._exact_bound = max(self._exact_bound, min(outcome.bound, cost))
            if outcome.solution and (found := problem.cost(*outcome.solution)) < cost * (1 - MIN_GAIN):
                self.exact = Answer(*outcome.solution, found, stage="exact")
            # HiGHS's precision is relative to the cutoff, which is too coarse for an answer that costs far less.
            if self.best.cost >= cost / 2 or self._is_over(budget):
                return


def bound_of(problem: Problem, config: SearchConfig, budget: Budget, incumbent: Incumbent) -> Bound:
    bound = Bound(relax(problem, config.kernel("bound")), incumbent.allocation)
    cost = min(incumbent.cost, problem.big_m)
    work = LONE_BOUND_WORK * config.params.bound_work
    Tree(bound).improve(cost, work, budget.deadline, budget.deadline, incumbent.raise_bound)
    return bound
