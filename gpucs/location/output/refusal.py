"""Why there is no answer."""

from dataclasses import replace

import numpy as np

from gpucs.errors import Infeasible
from gpucs.location.model.goal import Goal
from gpucs.location.model.instance import Instance
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.rule import Rule
from gpucs.location.output.trial import SolverTrial, any_answer, with_rules
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Answer
from gpucs.location.search.objectives import with_all_pairs

MAX_PAIRS = 5e6  # that are looked through for a cause
REMEDY_SECONDS = 45  # at most, with no time limit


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
    """A rule is blamed only if the `answer` proves that there is none, and there is one without that rule."""
    rules = given.rules(goal)
    is_proven = answer.is_proven and not goal.anywhere
    within = "" if problem.max_distance == np.inf else f" within {problem.max_distance:,.10g}"
    limits = [f"reach every customer{within}"]
    limits += ["keep within their capacities"] if problem.capacity else []
    limits += [] if goal.share is None else [f"cover {goal.share:.4g} of the demand"]
    limits += [f"keep {rule.flag}" for rule in problem.side_rules if rule.flag != "--share"]
    count = "centers" if problem.p is None else f"{problem.p + len(problem.fixed)} center(s)"
    wanted = f"{count} that {' and '.join(limits)}"
    if not answer.is_proven and budget.runs_to_deadline:
        return Infeasible(
            f"No feasible answer was found before the time limit ran out: the search met no {wanted}. One may still "
            "exist: try a longer --time-limit."
        )

    if goal.objective == "cover" and problem.max_distance == np.inf and not problem.couples_customers:
        problem = with_all_pairs(problem, goal.radius)
    config = replace(config, exact=False, runs=config.runs[:1])
    budget = budget if budget.runs_to_deadline else budget.with_seconds(REMEDY_SECONDS)
    remedies, are_all_needed = _remedies(given, problem, rules, goal, config, budget)
    if is_proven:
        causes = [" Or: ".join(f"{rule.blame}: {remedy}" for rule, remedy in remedies)]
    else:
        causes = [f"There is an answer with a looser {rule.flag}: {remedy}" for rule, remedy in remedies]
    if not remedies:
        causes = _out_of_reach(given, problem, answer) if is_proven else []
        if not causes and is_proven and len(rules) > 1 and are_all_needed:
            causes = ["Loosening one rule alone is not enough."]
    causes += _too_small(given, problem)
    if len(problem.fixed) and problem.p is not None:
        causes.append(f"The open {given.sites.names(problem.fixed)} count(s) in p.")
    if is_proven:
        advice = [] if remedies else ["Loosen the limits." if problem.p is None else "Change p, or loosen the limits."]
        return Infeasible(" ".join([f"No feasible answer exists: there are no {wanted}.", *causes, *advice]), True)
    hope = "One may still exist: try --exact, or a --time-limit."
    if goal.anywhere:
        hope = "Free placement starts from an answer on the sites: list more of them, or raise p."
    return Infeasible(" ".join([f"No feasible answer was found: the search met no {wanted}.", hope, *causes]))


def _remedies(
    given: Instance, problem: Problem, rules: list[Rule], goal: Goal, config: SearchConfig, budget: Budget
) -> tuple[list[tuple[Rule, str]], bool]:
    """Of each rule without which there is an answer; and whether it is proven that there is none without the others."""
    trials = []
    are_all_needed = True
    for rule in rules:
        others = [each for each in rules if each is not rule]
        if budget.is_over:
            return [], False
        found = any_answer(with_rules(problem, others), config, budget)
        if found.cost < np.inf:
            trials.append((rule, others, problem.solution(found.centers, found.allocation)))
        are_all_needed &= found.is_proven
    remedies = []
    for done, (rule, others, solution) in enumerate(trials):
        part = budget.fraction(1 / (len(trials) - done))
        trial = SolverTrial(given, problem, others, config, part, solution, problem.fixed, given.units(goal))
        if not rule.holds(solution):
            remedies.append((rule, rule.remedy(trial)))
    return remedies, are_all_needed


def _out_of_reach(given: Instance, problem: Problem, attempt: Answer) -> list[str]:
    distances = problem.allocate(attempt.centers).lengths(problem.distances)
    lost = np.flatnonzero((distances > problem.max_distance) | np.isinf(distances))
    remote = given.customers.names(lost[np.argsort(-distances[lost], kind="stable")])
    return [f"The best attempt leaves out {remote}."] if len(lost) else []


def _too_small(given: Instance, problem: Problem) -> list[str]:
    """A proof by itself, where it applies."""
    if not problem.capacity or np.prod(problem.distances.shape) > MAX_PAIRS:
        return []
    distances = problem.distances.between(problem.customers[:, None], np.arange(len(problem.capacity.capacities)))
    held = problem.capacity.capacities * ((distances <= problem.max_distance) & (distances < np.inf))
    large = np.flatnonzero(problem.capacity.demands > (held.sum(1) if problem.split else held.max(1)))
    return (
        [f"The sites within reach of {given.customers.names(large)} are too small for that demand."]
        if len(large)
        else []
    )
