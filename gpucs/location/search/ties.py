"""Lexicographic tie-breaking: among answers that serve equally well, the one with the least travel."""

from dataclasses import replace

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.problem import MIN_GAIN, Problem
from gpucs.location.model.rules.service_level import ServiceLevel
from gpucs.location.model.solution import Allocation
from gpucs.location.proof.milp import whole_model
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.highs_calls import call_highs
from gpucs.location.search.incumbent import Answer
from gpucs.location.search.stages import find_answer

MAX_EXACT_PAIRS = 4000
NODE_LIMIT = 200
MIN_SLACK = 1e-6  # with less in the service level, only the large surcharges are tried
SMALL_SURCHARGES = (0, 1, 10)  # times the radius
LARGE_SURCHARGES = (1, 1000)  # times the one at which the smallest customer outweighs all travel
SMALL_SURCHARGE_TIME = 0.25  # of what is left
LARGE_SURCHARGE_TIME = 0.7
WORK = 0.12  # of the usual, for that time


def with_less_travel(
    problem: Problem, service: ServiceLevel, answer: Answer, config: SearchConfig, budget: Budget
) -> Answer:
    """`answer`, or as many centers that travel less and keep the `service` level.

    It is a penalty method: trips beyond the radius pay a surcharge, which rises until the level is kept.
    """
    if answer.interrupted or answer.cost == np.inf or budget.is_over:
        return answer
    problem = replace(problem, p=len(answer.centers))
    config = replace(config, exact=False)
    if problem.side_rules:
        return _by_exact_model(problem, service, answer, config, budget)
    decisive = problem.cost(answer.centers, answer.allocation)
    decisive /= problem.weights.min(where=problem.weights > 0, initial=np.inf)
    tries = [(factor * decisive, LARGE_SURCHARGE_TIME) for factor in LARGE_SURCHARGES]
    if service.radius == np.inf:
        tries = [(0.0, LARGE_SURCHARGE_TIME)]
    elif service.max_uncovered > service.uncovered(problem.solution(answer.centers, answer.allocation)) * (
        1 + MIN_SLACK
    ):
        tries = [(factor * service.radius, SMALL_SURCHARGE_TIME) for factor in SMALL_SURCHARGES] + tries

    def better(centers: np.ndarray, allocation: Allocation) -> Answer | None:
        is_less = problem.cost(centers, allocation) < problem.cost(answer.centers, answer.allocation) * (1 - MIN_GAIN)
        is_kept = service.holds(problem.solution(centers, allocation))
        return replace(answer, centers=centers, allocation=allocation) if is_less and is_kept else None

    try:
        for surcharge, time in tries:
            penalized = replace(problem, cost_function=CostFunction(1.0, service.radius, surcharge))
            trial = find_answer(penalized, config, budget.for_subproblem(time, WORK), start=answer)
            found = better(trial.centers, trial.allocation)
            answer = replace(found or answer, interrupted=trial.interrupted)
            if trial.interrupted or (found and trial.is_proven and not surcharge):
                return answer
            if found or budget.is_over:
                break
        if len(problem.weights) * len(problem.candidates) <= MAX_EXACT_PAIRS and budget.seconds_left:
            cutoff = problem.cost(answer.centers, answer.allocation)
            model = whole_model(replace(problem, side_rules=(service,)), cutoff)
            solution = call_highs(model, budget, NODE_LIMIT, (answer.centers, answer.allocation)).solution
            answer = (solution and better(*solution)) or answer
    except KeyboardInterrupt:
        return replace(answer, interrupted=True)
    return answer


def _by_exact_model(
    problem: Problem, service: ServiceLevel, answer: Answer, config: SearchConfig, budget: Budget
) -> Answer:
    """Beside other side rules, the service level is just one more."""
    ruled = replace(problem, side_rules=(*problem.side_rules, service))
    found = find_answer(ruled, config, budget.for_subproblem(LARGE_SURCHARGE_TIME), start=answer)
    return replace(answer, centers=found.centers, allocation=found.allocation, interrupted=found.interrupted)
