"""Why there is no answer."""

from dataclasses import replace

import numpy as np

from gpucs.errors import Infeasible
from gpucs.location.model.goal import Goal
from gpucs.location.model.instance import Instance
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.service_level import ServiceLevel
from gpucs.location.model.solution import Solution
from gpucs.location.output.remedies import nearest_value
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Answer
from gpucs.location.search.objectives import with_all_pairs
from gpucs.location.search.stages import find_answer

MAX_PAIRS = 5e6  # that are looked through for a cause
CAUSE_TIME = 0.2  # of what is left
CAUSE_SECONDS = 2.0  # at least, where a side rule is in the way


def check_share(given: Instance, goal: Goal) -> None:
    """Refuse a share of demand that even all sites together do not cover."""
    if given.distances.has_site_at_each_customer:
        return
    customers = np.arange(len(given.weights))
    distances = given.distances.between(customers, given.distances.nearest(np.arange(len(given.sites.ids)), 1)[:, 0])
    beyond = np.flatnonzero((distances > goal.radius) & (given.weights > 0))
    missed = given.weights[beyond].sum() / (given.weights.sum() or 1)
    if goal.share is not None and missed > 1 - goal.share + 1e-12 * (goal.share < 1):
        largest = beyond[np.argsort(-given.weights[beyond], kind="stable")]
        raise Infeasible(
            f"Even all sites together cover only {np.floor(1e4 * (1 - missed)) / 100:g}% of the demand: none is within "
            f"{goal.radius:,.10g} {given.unit} of {given.customers.names(largest)}. Lower the share, or widen "
            "the radius.",
            proven=True,
        )


def no_answer(
    given: Instance, problem: Problem, goal: Goal, answer: Answer, config: SearchConfig, budget: Budget
) -> Infeasible:
    if problem.side_rules and (refusal := _by_side_rules(given, problem, goal, answer, config, budget)):
        return refusal
    within = "" if problem.max_distance == np.inf else f" within {problem.max_distance:,.10g}"
    limits = [f"reach every customer{within}"]
    limits += ["keep within their capacities"] if problem.capacity else []
    limits += [] if goal.share is None else [f"cover {goal.share:.4g} of the demand"]
    count = "centers" if problem.p is None else f"{problem.p + len(problem.fixed)} center(s)"
    wanted = f"{count} that {' and '.join(limits)}"
    cause = _cause(given, problem, answer, config, budget)
    if answer.is_proven and not goal.anywhere:
        remedy = "Loosen the limits." if problem.p is None else "Raise p, or loosen the limits."
        return Infeasible(f"No feasible answer exists: there are no {wanted}.{cause} {remedy}", proven=True)
    remedy = "One may still exist: try --exact, a longer --time-limit, or a larger p."
    if goal.anywhere:
        remedy = "Free placement starts from an answer on the sites: list more of them, or raise p."
    return Infeasible(f"No feasible answer was found: the search met no {wanted}.{cause} {remedy}", proven=False)


def _by_side_rules(
    given: Instance, problem: Problem, goal: Goal, answer: Answer, config: SearchConfig, budget: Budget
) -> Infeasible | None:
    """Names each rule without which there is an answer. None if there is none even without them all."""
    rules = problem.side_rules
    config = replace(config, exact=False)
    budget = budget if budget.seconds_left == np.inf else Budget.of_seconds(max(budget.seconds_left, CAUSE_SECONDS))
    if goal.counts_centers:
        rules = (*rules, ServiceLevel.of_share(problem.weights, goal.radius, float(goal.share or 0)))
    if goal.objective == "cover" and problem.max_distance == np.inf and not problem.couples_customers:
        problem = with_all_pairs(problem, goal.radius)

    def solve(changed: Problem) -> Solution | None:
        found = find_answer(changed, config, budget.for_subproblem(CAUSE_TIME))
        return changed.solution(found.centers, found.allocation) if found.cost < np.inf else None

    remedies = []
    for rule in rules:
        others = replace(problem, side_rules=tuple(each for each in rules if each is not rule))
        if solution := solve(others):
            remedies.append(
                f"{rule.flag} is in the way: {nearest_value(rule, others, solution, solve, given.units(goal))}"
            )
    if not remedies and not solve(replace(problem, side_rules=())):
        return None
    flags = " and ".join(rule.flag for rule in rules)
    cause = " Or: ".join(remedies)
    if answer.is_proven:
        cause = cause or f"{flags} are in the way together. Loosen more than one."
        return Infeasible(f"No feasible answer exists. {cause}", proven=True)
    remedy = "One may still exist: try --exact, or a longer --time-limit."
    return Infeasible(f"No feasible answer was found that keeps {flags}. {remedy} {cause}".strip())


def _cause(given: Instance, problem: Problem, answer: Answer, config: SearchConfig, budget: Budget) -> str:
    has_reach = problem.max_distance < np.inf or problem.distances.has_forbidden_pairs
    opened = f" The open {given.sites.names(problem.fixed)} count(s) in p." * bool(
        len(problem.fixed) and problem.p is not None
    )
    if has_reach and problem.p is not None:
        if problem.capacity and not budget.is_over:
            loose = replace(problem, capacity=None)
            answer = find_answer(loose, replace(config, exact=False), budget.for_subproblem(CAUSE_TIME))
        distances = problem.allocate(answer.centers).lengths(problem.distances)
        if len(lost := np.flatnonzero((distances > problem.max_distance) | np.isinf(distances))):
            remote = given.customers.names(lost[np.argsort(-distances[lost], kind="stable")])
            return f" The best attempt leaves out {remote}.{opened}"
    if not problem.capacity:
        return opened
    if has_reach and np.prod(problem.distances.shape) <= MAX_PAIRS:
        distances = problem.distances.between(problem.customers[:, None], np.arange(len(problem.capacity.capacities)))
        held = problem.capacity.capacities * ((distances <= problem.max_distance) & (distances < np.inf))
        if len(large := np.flatnonzero(problem.capacity.demands > (held.sum(1) if problem.split else held.max(1)))):
            return f" The sites within reach of {given.customers.names(large)} are too small for that demand."
    hint = "" if problem.split else ", and --split may be enough"
    return f" The capacities are the cause{hint}.{opened}"
