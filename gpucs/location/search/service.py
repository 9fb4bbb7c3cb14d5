"""The objectives of service, all as problems of coverage for the one solver."""

import math
from dataclasses import replace

import numpy as np

from gpucs.location.model.distances import Matrix
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules import Rules
from gpucs.location.model.tariff import Tariff
from gpucs.location.search.effort import Effort, Findings
from gpucs.location.search.narrowing import FewestCenters, LongestTrip
from gpucs.location.search.stages import Answer, find_answer
from gpucs.location.search.ties import uncovered, with_less_travel

SEARCH_SHARE = 0.9  # of the time. Ties are broken in the rest


def pursue(problem: Problem, rules: Rules, effort: Effort, findings: Findings) -> Answer:
    """The best answer under `rules`. `problem` is that of the least total cost."""
    if rules.objective == "median":
        return find_answer(problem, effort, findings)
    searching = effort.share(SEARCH_SHARE)
    if rules.objective == "center":
        most = min(problem.max_distance, float(problem.distances.farthest().max()))
        unlimited = replace(_without_gaps(problem, 0), max_distance=math.inf)
        answer = LongestTrip(unlimited, most, searching, findings).narrow()
        return with_less_travel(replace(problem, max_distance=answer.cost), answer, effort)
    if problem.max_distance == math.inf and problem.capacities is None:
        problem = _without_gaps(problem, rules.radius)  # a customer with no route is simply not covered
    covering = replace(problem, tariff=Tariff.of_coverage(rules.radius))
    if rules.share is None:
        answer = find_answer(covering, searching, findings)
        allowed = uncovered(problem, answer.allocation, rules.radius)
    else:
        allowed = (1 - rules.share + 1e-12 * (rules.share < 1)) * float(problem.weights.sum())
        answer = FewestCenters(replace(covering, target=allowed), searching, findings).narrow()
    return with_less_travel(problem, answer, effort, rules.radius, allowed)


def _without_gaps(problem: Problem, radius: float) -> Problem:
    """The same, with a trip beyond `radius` and all others wherever there was no route."""
    if not (isinstance(problem.distances, Matrix) and problem.distances.has_gaps):
        return problem
    far = np.ceil(2 * max(problem.distances.farthest().max(), radius) + 1)
    return replace(problem, distances=Matrix(np.minimum(problem.distances.table, far)))
