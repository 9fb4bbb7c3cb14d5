"""From a problem to an answer: the search, the bound, and the exact stage where it is asked for or needed."""

from dataclasses import dataclass, replace

import numpy as np

from gpucs.errors import notify
from gpucs.location.model.problem import Problem
from gpucs.location.proof.bound import Bound
from gpucs.location.proof.exact import close_gap
from gpucs.location.search.capacity import CapacitatedSolver
from gpucs.location.search.effort import Effort, Findings
from gpucs.location.search.plain import search_plainly
from gpucs.location.search.solver import BOUND_WORK, MOST_PAIRS, PASSES, Solver

SMALL_ENOUGH_TO_SETTLE = 50_000  # pairs: where the search finds nothing feasible, HiGHS is asked whether anything is


@dataclass(frozen=True)
class Answer:
    centers: np.ndarray | None  # the chosen sites, or None where no feasible answer was found
    assignment: np.ndarray | None  # with capacities
    bound: float
    stage: str  # "search" or "exact"
    findings: Findings
    interrupted: bool


def find_answer(problem: Problem, effort: Effort) -> Answer:
    if problem.p == 0:  # nothing to choose: treat the open sites as the only candidates
        problem = replace(problem, p=len(problem.fixed), candidates=problem.fixed, fixed=problem.fixed[:0])
    findings = Findings.none(len(effort.runs), problem.p)
    bound, interrupted, exact = None, False, effort.exact
    try:
        bound = _search(problem, effort.share(0.5) if exact else effort, findings)
    except KeyboardInterrupt:
        if findings.cost >= problem.penalty:
            raise
        interrupted = True

    cost = min(findings.cost, problem.penalty)
    answer = Answer(
        findings.best if cost < problem.penalty else None,
        findings.assignment,
        findings.bound,
        "search",
        findings,
        interrupted,
    )
    pairs = len(problem.weights) * len(problem.candidates)
    settles = answer.centers is None and pairs <= SMALL_ENOUGH_TO_SETTLE
    if not (exact or settles) or interrupted or effort.is_over or problem.proves(findings.bound, cost):
        return answer
    if bound is None and pairs / problem.p > 10 * MOST_PAIRS:
        notify("The exact stage was skipped: this instance is too large for it.")
        return answer
    try:
        bound = bound or _bound(problem, effort.share(0.3), findings)
        while True:
            outcome = close_gap(problem, bound, cost, effort.deadline, node_limit=None if exact else 2000)
            answer, before = replace(answer, bound=max(answer.bound, findings.bound, min(outcome.bound, cost))), cost
            if outcome.opened is not None:
                centers = np.setdiff1d(outcome.opened, problem.fixed)
                if (found := problem.cost(centers, outcome.assignment)) < cost * (1 - 1e-12):
                    answer, cost = replace(answer, centers=centers, assignment=outcome.assignment, stage="exact"), found
            # HiGHS saw costs to a share of the one that it had to beat, which is too coarse for a far lower one.
            if cost >= 0.5 * before or problem.proves(answer.bound, cost) or effort.is_over:
                return answer
    except KeyboardInterrupt:
        if answer.centers is None:
            raise
        return replace(answer, interrupted=True)


def _search(problem: Problem, effort: Effort, findings: Findings) -> Bound | None:
    if problem.capacities is None and problem.p == len(problem.candidates):
        findings.centers[:] = problem.candidates
        findings.costs[:] = findings.bound = problem.cost(problem.candidates)
        return None
    if effort.plain_budget is not None:
        search_plainly(problem, effort.share(0.8), findings, effort.plain_budget, PASSES if effort.swap_search else 0)
        return _bound(problem, effort, findings)
    solver = (Solver if problem.capacities is None else CapacitatedSolver)(problem, effort, findings)
    solver.solve()
    return solver.bound


def _bound(problem: Problem, effort: Effort, findings: Findings) -> Bound:
    bound = Bound(problem, findings.best)
    bound.improve(min(findings.cost, problem.penalty), BOUND_WORK, effort.deadline)
    findings.bound = max(findings.bound, bound.value)
    return bound
