"""From a problem to an answer: the search, and then HiGHS where it is asked for or likely to help."""

import math
from dataclasses import replace

import numpy as np

from gpucs.errors import notify
from gpucs.location.model.problem import MIN_GAIN, PROOF_TOLERANCE, Problem
from gpucs.location.proof.bound import Bound
from gpucs.location.proof.branching import Tree
from gpucs.location.proof.exact import MAX_PAIRS, reduced_model
from gpucs.location.proof.fused import relax
from gpucs.location.proof.milp import Milp, Outcome, whole_model
from gpucs.location.search.budget import Budget
from gpucs.location.search.capacitated_solver import CapacitatedSolver
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.highs_calls import call_highs
from gpucs.location.search.incumbent import Answer, Incumbent
from gpucs.location.search.plain import search_plainly
from gpucs.location.search.reassignment import reassignment_model
from gpucs.location.search.side_rules import SideRuleSolver
from gpucs.location.search.solver import Solver

UNGUIDED_BOUND_WORK = 1 / 3  # of the usual, for a bound that guides no search
RELAXED_TIME = 0.15  # of what is left, for a bound that guides no search, or for the problem without its side rules
SAME_SCALE = 0.5  # of the cutoff. HiGHS's precision is relative to that, and too coarse for an answer below this
REASSIGNMENT_GAP = 3e-4  # within which HiGHS stops, where it only reassigns customers
CALL_WORK = 2e7  # of setting up a problem
MAX_EXACT_PAIRS = 3e7  # for each center, beyond which no bound is made for HiGHS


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
    budget.spend(CALL_WORK)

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
        self.params = config.params
        self.incumbent = incumbent
        kind = SideRuleSolver if problem.side_rules else CapacitatedSolver if problem.capacity else Solver
        self.solver = kind(problem, config, incumbent)
        self.exact: Answer | None = None  # HiGHS's, if it has beaten the search
        self._pairs = len(problem.weights) * len(problem.candidates)
        tiny_pairs = self.params.tiny_pairs if problem.couples_customers else self.params.tiny_uncoupled_pairs
        self._is_tiny = self._pairs <= tiny_pairs and config.plain_evals is None

    @property
    def best(self) -> Answer:
        incumbent = self.incumbent
        answer = Answer(incumbent.best, incumbent.allocation, min(incumbent.cost, self.problem.big_m))
        if self.exact and self.exact.cost < answer.cost * (1 - MIN_GAIN):
            answer = self.exact
        return replace(answer, bound=incumbent.bound)

    @property
    def _is_gap_wide(self) -> bool:
        return self.best.bound < self.best.cost * (1 - self.params.wide_gap)

    def _is_over(self, budget: Budget) -> bool:
        return budget.is_over or self.problem.is_solved(self.best.bound, self.best.cost)

    def run(self, budget: Budget) -> None:
        problem = self.problem
        params = self.params
        # The bound lets customers be split, and relaxes the side rules. So only HiGHS can end such a search by a proof.
        is_loose = bool(problem.side_rules) or (problem.is_unsplit and self._pairs <= params.small_pairs)
        needs_highs = self._is_tiny or (is_loose and budget.work >= 1)

        if isinstance(self.solver, SideRuleSolver):
            self._begin_with_side_rules(self.solver, budget)
        if not needs_highs:
            self._search(budget.fraction(1 - params.highs_time) if self.config.exact else budget)
        elif not (self._is_tiny and problem.side_rules):
            self._search(replace(budget.fraction(1 - params.highs_time), runs_to_deadline=False))

        if problem.capacity and self._is_gap_wide and budget.work >= 1 and not self._is_over(budget):
            # Capacities slow the bound so much that it may still be below the one without them.
            loose = replace(problem, capacity=None, side_rules=())
            bound_without_search(loose, self.config, budget.fraction(RELAXED_TIME), self.incumbent)
        if needs_highs and problem.is_unsplit and not self._is_tiny and not self._is_over(budget):
            self._reassign(budget.fraction(params.highs_time))
        if not self._is_over(budget):
            self._close_gap(budget, needs_highs)
        if budget.runs_to_deadline and self.config.plain_evals is None and not self._is_over(budget):
            self.solver.solve(budget)

    def _begin_with_side_rules(self, solver: SideRuleSolver, budget: Budget) -> None:
        """With no capacities, the problem without them is easy. It gives a bound, and a start or the answer."""
        problem = self.problem
        start = None
        if not problem.capacity:
            own = Incumbent.none(1)
            config = replace(self.config, exact=False, runs=self.config.runs[:1])
            plain = find_answer(replace(problem, side_rules=()), config, budget.for_subproblem(RELAXED_TIME), own)
            self.incumbent.add_subproblem(own)
            self.incumbent.raise_bound(min(plain.bound, problem.big_m))
            start = plain.centers
            if plain.cost < np.inf and problem.keeps_rules(start, plain.allocation):
                self.incumbent.update(start, plain.allocation, problem.cost(start, plain.allocation))
            if plain.interrupted:
                raise KeyboardInterrupt
        solver.begin_from(start, budget)

    def _search(self, budget: Budget) -> None:
        problem = self.problem
        if not problem.rules and problem.p == len(problem.candidates):
            allocation = problem.allocate(problem.candidates)
            self.incumbent.bound = problem.cost(problem.candidates, allocation)
            self.incumbent.update(problem.candidates, allocation, self.incumbent.bound)
        elif self.config.plain_evals is not None:
            search_plainly(problem, self.config, budget.fraction(1 - RELAXED_TIME), self.incumbent)
            self.solver.tree = bound_without_search(problem, self.config, budget, self.incumbent)
        else:
            self.solver.solve(budget)

    def _reassign(self, budget: Budget) -> None:
        """HiGHS improves who serves whom, where the gap leaves room for that."""
        best = self.best
        if best.bound < best.cost * (1 - self.params.good_gap) and best.cost < self.problem.big_m:
            self._call_highs(reassignment_model(self.problem, best), budget, self.params.nodes, is_whole=False)

    def _close_gap(self, budget: Budget, needs_highs: bool) -> None:
        """HiGHS gets all that could still beat the best answer, if that is little enough."""
        problem = self.problem
        params = self.params
        is_small = self._pairs <= params.small_pairs
        part = budget.fraction(params.highs_time)
        if self.config.exact:
            self._solve_exactly(budget, None, math.inf)
        elif self._is_tiny or (is_small and self.best.cost >= problem.big_m):
            self._solve_exactly(budget, params.tiny_nodes, math.inf)
        elif needs_highs and budget.runs_to_deadline:
            self._solve_exactly(part, None, self._max_pairs(part.seconds_left))
        elif needs_highs or (problem.threshold is not None and (is_small or problem.p is None)):
            self._solve_exactly(part, params.nodes, self._max_pairs(None))

    def _max_pairs(self, seconds: float | None) -> float:
        """With which HiGHS is worth a try."""
        problem = self.problem
        params = self.params
        if not problem.couples_customers:
            # Under coverage, all of a customer's pairs make just two variables.
            return MAX_PAIRS if problem.side_rules and not problem.cost_function.rate else params.small_pairs
        if seconds is not None:
            return min(params.timed_pairs * seconds**2, params.small_pairs)
        if self._is_gap_wide:
            return params.wide_gap_pairs
        return params.ruled_pairs if problem.side_rules else params.coupled_pairs

    def _solve_exactly(self, budget: Budget, max_nodes: int | None, max_pairs: float) -> None:
        problem = self.problem
        tree = self.solver.tree
        if not tree and not problem.side_rules:
            if self._pairs / (len(self.best.centers) + 1) > MAX_EXACT_PAIRS:
                return notify("The exact stage was skipped: this instance is too large for it.")
            tree = bound_without_search(
                problem, self.config, budget.fraction(1 - self.params.highs_time), self.incumbent
            )
        while True:
            cost = cutoff = self.best.cost
            if problem.threshold is not None and problem.is_integral:
                cutoff = min(cost, problem.threshold // 1 + 0.5)
            model = None
            if tree:
                model = reduced_model(problem, tree, cutoff, budget.deadline, max_pairs)
            elif self._pairs <= max_pairs:
                model = whole_model(problem, cutoff * (1 + PROOF_TOLERANCE) if cutoff < problem.big_m else math.inf)
            if model:
                self._call_highs(model, budget, max_nodes, is_whole=True)
            if self.best.cost >= cost * SAME_SCALE or self._is_over(budget):
                return

    def _call_highs(self, model: Milp, budget: Budget, max_nodes: int | None, is_whole: bool) -> None:
        """A model `is_whole` if it holds every answer up to its cutoff. Only then is its bound the problem's."""
        problem = self.problem
        if model.least_work > budget.work_left and not self._is_tiny:
            return
        best = self.best
        start = (best.centers, best.allocation) if best.cost <= model.cutoff and best.cost < problem.big_m else None
        seen = None

        def use(outcome: Outcome) -> None:
            nonlocal seen
            if outcome.solution and outcome.solution is not seen:
                seen = outcome.solution
                if (cost := problem.cost(*seen)) < self.best.cost * (1 - MIN_GAIN):
                    self.exact = Answer(*seen, cost, stage="exact")
            if is_whole and self.best.cost >= best.cost * SAME_SCALE:
                self.incumbent.raise_bound(min(outcome.bound, best.cost))

        gap = 0.0 if is_whole else REASSIGNMENT_GAP
        call_highs(model, budget, max_nodes, start, use, gap)


def bound_without_search(problem: Problem, config: SearchConfig, budget: Budget, incumbent: Incumbent) -> Tree:
    tree = Tree(Bound(relax(problem, config.kernel("bound")), incumbent.allocation))
    cost = min(incumbent.cost, problem.big_m)
    work = UNGUIDED_BOUND_WORK * config.params.bound_work
    tree.improve(cost, work, budget.deadline, budget.deadline, incumbent.raise_bound)
    budget.spend(tree.root.relaxation.work)
    return tree
