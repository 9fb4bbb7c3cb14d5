"""Each objective as a problem for the one solver: p-median, p-center, maximal covering and set covering."""

import math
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


def solve_for(goal: Goal, problem: Problem, config: SearchConfig, budget: Budget, incumbent: Incumbent) -> Answer:
    """`problem` is that of the least total cost."""
    if goal.objective == "median":
        return find_answer(problem, config, budget, incumbent)
    searching = budget.fraction(SEARCH_TIME)
    service = ServiceLevel(problem.weights, goal.radius)
    if goal.objective == "center":
        largest = min(problem.max_distance, float(problem.distances.farthest().max()))
        unlimited = replace(with_all_pairs(problem, 0), max_distance=math.inf)
        answer = PCenter(unlimited, largest, config, searching, incumbent).solve()
        return with_less_travel(replace(problem, max_distance=answer.cost), service, answer, config, budget)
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
    return with_less_travel(problem, service, answer, config, budget)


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
