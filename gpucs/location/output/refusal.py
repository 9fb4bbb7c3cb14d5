"""Why there is no answer."""

from dataclasses import replace

import numpy as np

from gpucs.errors import Infeasible
from gpucs.location.model.goal import Goal
from gpucs.location.model.instance import Instance
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.service_level import ServiceLevel
from gpucs.location.output.diagnosis import Diagnosis
from gpucs.location.output.wording import listing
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
    """A rule is blamed only where it is proven that there is no answer with it, and one is found without it."""
    wanted = _wanted(problem, goal)
    if not answer.is_proven and budget.runs_to_deadline:
        return Infeasible(
            f"No feasible answer was found before the time limit ran out: the search met no {wanted}. One may still "
            "exist: try a longer --time-limit."
        )
    is_proven = answer.is_proven and not goal.anywhere
    if goal.objective == "cover" and problem.max_distance == np.inf and not problem.couples_customers:
        problem = with_all_pairs(problem, goal.radius)
    config = replace(config, exact=False, runs=config.runs[:1])
    budget = budget if budget.runs_to_deadline else budget.with_seconds(REMEDY_SECONDS).afresh()
    diagnosis = Diagnosis(given, problem, goal, config, budget)
    remedies = diagnosis.single_remedies(is_proven) or diagnosis.joint_remedies(is_proven)
    causes = [remedies] if remedies else _out_of_reach(given, problem, answer)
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


def _wanted(problem: Problem, goal: Goal) -> str:
    limits = []
    if problem.max_distance < np.inf:
        limits.append(f"reach every customer within {problem.max_distance:,.10g}")
    elif problem.distances.has_forbidden_pairs and (goal.objective != "cover" or problem.couples_customers):
        limits.append("reach every customer")
    if problem.capacity:
        limits.append("keep within their capacities")
    if goal.share is not None:
        limits.append(f"cover {goal.share:.4g} of the demand")
    if flags := [rule.flag for rule in problem.side_rules if not isinstance(rule, ServiceLevel)]:
        limits.append(f"keep {listing(flags)}")
    count = "centers" if problem.p is None else f"{problem.p + len(problem.fixed)} center(s)"
    return f"{count} that {listing(limits)}"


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
