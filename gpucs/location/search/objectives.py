"""Each objective as a problem for the one solver: p-median, p-center, maximal covering and set covering."""

import math
import time
from dataclasses import replace

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.distances import Matrix
from gpucs.location.model.goal import Goal
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.service_level import ServiceLevel
from gpucs.location.search.bisection import PCenter, SetCovering
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Answer, Incumbent
from gpucs.location.search.stages import find_answer
from gpucs.location.search.ties import with_less_travel

SEARCH_TIME = 0.9  # of the limit. Ties are broken in the rest
TIES_WORK = 0.5  # of the search's,
MIN_TIES_WORK = 5e8  # or this where that is more
MIN_TIES_SECONDS = 2.0  # they are stopped once they have taken as long as the search, or this where that is more


def solve_for(goal: Goal, problem: Problem, config: SearchConfig, budget: Budget, incumbent: Incumbent) -> Answer:
    """`problem` is that of the least total cost."""
    if goal.objective == "median":
        return find_answer(problem, config, budget, incumbent)
    started = time.perf_counter()
    work_before = budget.meter.work
    problem, service, answer = _serve_best(goal, problem, config, budget.fraction(SEARCH_TIME), incumbent)
    budget = budget.with_work(max(TIES_WORK * (budget.meter.work - work_before), MIN_TIES_WORK))
    budget = budget.with_seconds(max(time.perf_counter() - started, MIN_TIES_SECONDS))
    return with_less_travel(problem, service, answer, config, budget)


def _serve_best(
    goal: Goal, problem: Problem, config: SearchConfig, searching: Budget, incumbent: Incumbent
) -> tuple[Problem, ServiceLevel, Answer]:
    """The answer; and the problem and the service level within which others are as good."""
    service = ServiceLevel(problem.weights, goal.radius)
    if goal.objective == "center":
        largest = min(problem.max_distance, float(problem.distances.farthest().max()))
        unlimited = replace(with_all_pairs(problem, 0), max_distance=math.inf)
        answer = PCenter(unlimited, largest, config, searching, incumbent).solve()
        return replace(problem, max_distance=answer.cost), service, answer
    if problem.max_distance == math.inf and not problem.couples_customers:
        problem = with_all_pairs(problem, goal.radius)  # a customer with no route is simply not covered
    covering = replace(problem, cost_function=CostFunction.of_coverage(goal.radius))
    if goal.share is None:
        answer = find_answer(covering, config, searching, incumbent)
        service = replace(service, max_uncovered=service.uncovered(problem.solution(answer.centers, answer.allocation)))
    else:
        service = ServiceLevel.of_share(problem.weights, goal.radius, goal.share)
        if problem.side_rules:
            answer = _fewest_with_side_rules(problem, service, config, searching, incumbent)
        else:
            answer = SetCovering(
                replace(covering, threshold=service.max_uncovered), config, searching, incumbent
            ).solve()
    return problem, service, answer


def _fewest_with_side_rules(
    problem: Problem, service: ServiceLevel, config: SearchConfig, budget: Budget, incumbent: Incumbent
) -> Answer:
    """More centers may break a side rule that fewer keep, so there can be no bisection. Each center costs 1."""
    ones = np.isin(np.arange(problem.distances.shape[1]), problem.candidates).astype(float)
    counting = replace(
        problem, opening_costs=ones, cost_function=CostFunction(0.0), side_rules=(*problem.side_rules, service)
    )
    answer = find_answer(counting, config, budget, incumbent)
    incumbent.costs += len(problem.fixed)
    return replace(
        answer, cost=answer.cost + len(problem.fixed), bound=np.ceil(answer.bound - 1e-6) + len(problem.fixed)
    )


def with_all_pairs(problem: Problem, radius: float) -> Problem:
    """Each forbidden pair gets a distance beyond `radius` and beyond all others."""
    if not (isinstance(problem.distances, Matrix) and problem.distances.has_forbidden_pairs):
        return problem
    far = np.ceil(2 * max(problem.distances.farthest().max(), radius) + 1)
    return replace(problem, distances=Matrix(np.minimum(problem.distances.table, far)))
