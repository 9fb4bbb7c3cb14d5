"""From a problem to an answer: the search, the bound, and the exact stage where it is asked for or needed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpucs.errors import notify
from gpucs.location.model.problem import Allocation, Problem
from gpucs.location.proof.bound import Bound
from gpucs.location.proof.branching import Tree
from gpucs.location.proof.exact import close_gap
from gpucs.location.proof.fused import relax
from gpucs.location.search.capacity import CapacitatedSolver
from gpucs.location.search.effort import Effort, Findings
from gpucs.location.search.plain import search_plainly
from gpucs.location.search.solver import BOUND_WORK, PASSES, Solver

SMALL_ENOUGH_TO_SETTLE = 50_000  # pairs: where the search finds nothing that will do, HiGHS is asked if anything does
MOST_EXACT_PAIRS = 3e7  # for each center


@dataclass(frozen=True)
class Answer:
    """With nothing feasible, it holds the best attempt, and its cost is inf. So is a bound that proves that."""

    centers: np.ndarray  # the chosen sites
    allocation: Allocation
    cost: float
    bound: float
    stage: str = "search"  # or "exact"
    interrupted: bool = False

    @property
    def is_proven(self) -> bool:
        return self.bound >= self.cost * (1 - 1e-9)


def find_answer(problem: Problem, effort: Effort, findings: Findings, start: Answer | None = None) -> Answer:
    """`findings` are filled in on the way. Their costs are the search's, and inf for a run with nothing feasible."""
    if problem.p == 0 or not len(problem.candidates):  # nothing to choose: treat the open sites as the only candidates
        alone = replace(problem, p=len(problem.fixed), candidates=problem.fixed, fixed=problem.fixed[:0])
        served = find_answer(alone, effort, findings, start and replace(start, centers=problem.fixed))
        findings.centers = [problem.fixed[:0]] * len(findings.centers)
        return replace(served, centers=problem.fixed[:0])
    findings.infeasible_from = problem.penalty
    if start:
        cost = problem.cost(start.centers, start.allocation)
        for run in range(len(effort.runs)):
            findings.offer(run, start.centers, start.allocation, cost)
    solver = (Solver if problem.capacities is None else CapacitatedSolver)(problem, effort, findings)
    is_small = len(problem.weights) * len(problem.candidates) <= SMALL_ENOUGH_TO_SETTLE
    # The bound lets customers be split, so where they cannot be, only HiGHS can end the search with a proof.
    tries_highs = is_small and problem.capacities is not None and not problem.split and effort.work >= 1
    answer: Answer | None = None
    interrupted = False
    try:
        searching = effort.share(0.5) if effort.exact else effort
        bound = _search(solver, replace(effort.share(0.35), persists=False) if tries_highs else searching)
        answer = _best(problem, findings, answer)
        if not (effort.is_over or problem.settles(answer.bound, answer.cost)):
            if effort.exact or (answer.cost >= problem.penalty and is_small):
                answer = _close(problem, effort, findings, answer, bound, None if effort.exact else 2000)
            elif problem.target is not None and (is_small or problem.p is None):
                answer = _close(problem, effort, findings, answer, bound, 200, SMALL_ENOUGH_TO_SETTLE)
            elif tries_highs and effort.persists:
                half = effort.share(0.5)  # in a second or two, HiGHS only gets through very few pairs
                most_pairs = int(min(100 + 500 * half.seconds_left**2, 20_000))
                answer = _close(problem, half, findings, answer, bound, None, most_pairs)
            elif tries_highs:
                answer = _close(problem, effort, findings, answer, bound, 100, 600)
        if (
            effort.persists
            and effort.plain_budget is None
            and not (answer.interrupted or problem.settles(answer.bound, answer.cost))
        ):
            solver.solve(effort)
    except KeyboardInterrupt:
        if min(findings.cost, answer.cost if answer else np.inf) >= problem.penalty:
            raise
        interrupted = True

    answer = _best(problem, findings, answer)
    findings.costs[findings.costs >= problem.penalty] = np.inf
    findings.history = [(mark, np.where(costs < problem.penalty, costs, np.inf)) for mark, costs in findings.history]
    cost = answer.cost if answer.cost < problem.penalty else np.inf
    least = cost if problem.proves(answer.bound, answer.cost) else problem.rounded_up(answer.bound)
    return replace(answer, cost=cost, bound=least, interrupted=interrupted or answer.interrupted)


def _best(problem: Problem, findings: Findings, other: Answer | None) -> Answer:
    """The search's answer, unless the `other` is better, with the better of their bounds."""
    answer = Answer(findings.best, findings.allocation, min(findings.cost, problem.penalty), findings.bound)
    if other is None:
        return answer
    best = other if other.cost < answer.cost * (1 - 1e-12) else answer
    return replace(best, bound=max(answer.bound, other.bound), interrupted=other.interrupted)


def _close(
    problem: Problem, effort: Effort, findings: Findings, answer: Answer, bound: Bound | None, *limits: Any
) -> Answer:
    """`limits` are those of `close_gap`."""
    if bound is None and len(problem.weights) * len(problem.candidates) / (len(answer.centers) + 1) > MOST_EXACT_PAIRS:
        notify("The exact stage was skipped: this instance is too large for it.")
        return answer
    try:
        bound = bound or bound_of(problem, effort.share(0.3), findings)
        while True:
            aim = (
                min(answer.cost, problem.target // 1 + 0.5)
                if problem.target is not None and problem.is_whole
                else answer.cost
            )
            outcome = close_gap(problem, bound, aim, effort.deadline, *limits)
            answer = replace(answer, bound=max(answer.bound, findings.bound, min(outcome.bound, answer.cost)))
            before = answer.cost
            if outcome.opened is not None and len(np.r_[outcome.opened, problem.fixed]):
                centers = np.setdiff1d(outcome.opened, problem.fixed)
                allocation = outcome.allocation or problem.allocate(centers)
                if (cost := problem.cost(centers, allocation)) < answer.cost * (1 - 1e-12):
                    answer = Answer(centers, allocation, cost, answer.bound, "exact")
            # HiGHS saw costs to a share of the one that it had to beat, which is too coarse for a far lower one.
            if answer.cost >= 0.5 * before or problem.settles(answer.bound, answer.cost) or effort.is_over:
                return answer
    except KeyboardInterrupt:
        if answer.cost >= problem.penalty:
            raise
        return replace(answer, interrupted=True)


def _search(solver: Solver, effort: Effort) -> Bound | None:
    problem, findings = solver.problem, solver.findings
    if problem.capacities is None and problem.p == len(problem.candidates):
        allocation = problem.allocate(problem.candidates)
        findings.bound = problem.cost(problem.candidates, allocation)
        for run in range(len(effort.runs)):
            findings.offer(run, problem.candidates, allocation, findings.bound)
        return None
    if effort.plain_budget is not None:
        search_plainly(problem, effort.share(0.8), findings, effort.plain_budget, PASSES if effort.swap_search else 0)
        return bound_of(problem, effort, findings)
    solver.solve(effort)
    return solver.bound.root if solver.bound else None


def bound_of(problem: Problem, effort: Effort, findings: Findings) -> Bound:
    bound = Bound(relax(problem, effort.kernel("bound")), findings.allocation)
    cost = min(findings.cost, problem.penalty)
    Tree(bound).improve(cost, BOUND_WORK / 3, effort.deadline, effort.deadline, findings.raise_bound)
    return bound
