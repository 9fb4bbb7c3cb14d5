"""Among answers that serve equally well, the one with the least travel."""

from dataclasses import replace

import numpy as np

from gpucs.location.model.problem import Allocation, Problem
from gpucs.location.model.tariff import Tariff
from gpucs.location.proof.milp import solve_pairs
from gpucs.location.search.effort import Effort, Findings
from gpucs.location.search.stages import Answer, find_answer

MOST_EXACT_PAIRS, NODE_LIMIT = 4000, 200


def uncovered(problem: Problem, allocation: Allocation, radius: float) -> float:
    customers, sites, shares = allocation
    return float((problem.weights[customers] * shares)[problem.distances.between(customers, sites) > radius].sum())


def with_less_travel(
    problem: Problem, answer: Answer, effort: Effort, radius: float = np.inf, allowed: float = 0.0
) -> Answer:
    """`answer`, with as many centers that travel less and leave no more than `allowed` beyond `radius`.

    The search pays a surcharge for what lies beyond, which rises until that is little enough.
    """
    if answer.interrupted or answer.cost == np.inf or effort.is_over:
        return answer
    problem, effort = replace(problem, p=len(answer.centers)), replace(effort, exact=False)
    travel, left = problem.cost(answer.centers, answer.allocation), uncovered(problem, answer.allocation, radius)
    decisive = travel / problem.weights.min(where=problem.weights > 0, initial=np.inf)
    rising = [0.0, radius, 10 * radius] if allowed > left * (1 + 1e-6) else []
    surcharges = [0.0] if radius == np.inf else [*rising, decisive, 1000 * decisive]

    def better(centers: np.ndarray, allocation: Allocation) -> Answer | None:
        if uncovered(problem, allocation, radius) > allowed * (1 + 1e-12):
            return None
        is_less = problem.cost(centers, allocation) < problem.cost(answer.centers, answer.allocation) * (1 - 1e-12)
        return replace(answer, centers=centers, allocation=allocation) if is_less else answer

    try:
        for surcharge in surcharges:
            charged = replace(problem, tariff=Tariff(1.0, radius, surcharge))
            part = effort.part(0.7 if surcharge >= decisive or radius == np.inf else 0.25)
            trial = find_answer(charged, replace(part, work=0.12 * part.work), Findings.none(len(effort.runs)), answer)
            found = better(trial.centers, trial.allocation)
            answer = replace(found or answer, interrupted=trial.interrupted)
            if trial.interrupted or (found and trial.is_proven and not surcharge):
                return answer
            if found or effort.is_over:
                break
        if len(problem.weights) * len(problem.candidates) <= MOST_EXACT_PAIRS and not effort.is_over:
            exact = _by_highs(problem, radius, allowed, problem.cost(answer.centers, answer.allocation), effort)
            answer = (exact and better(*exact)) or answer
    except KeyboardInterrupt:
        return replace(answer, interrupted=True)
    return answer


def _by_highs(
    problem: Problem, radius: float, allowed: float, travel: float, effort: Effort
) -> tuple[np.ndarray, Allocation] | None:
    customers, sites = (
        each.ravel() for each in np.meshgrid(problem.customers, np.r_[problem.candidates, problem.fixed])
    )
    burdens = problem.weights[customers] * (problem.distances.between(customers, sites) > radius)
    opened, allocation, _ = solve_pairs(
        problem,
        (customers, sites, problem.priced(customers, sites)),
        problem.fixed,
        problem.candidates,
        (problem.fewest, problem.fewest),
        cutoff=travel,
        deadline=effort.deadline,
        node_limit=NODE_LIMIT,
        burdens=(burdens, allowed),
    )
    if opened is None:
        return None
    centers = np.setdiff1d(opened, problem.fixed)
    return centers, allocation or problem.allocate(centers)
