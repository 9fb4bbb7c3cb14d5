"""Why there is no answer."""

from dataclasses import replace

import numpy as np

from gpucs.errors import Infeasible
from gpucs.location.model.goal import Goal
from gpucs.location.model.instance import Instance
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.service_level import ServiceLevel
from gpucs.location.output.diagnosis import ConflictFinder
from gpucs.location.output.obstacles import Obstacle
from gpucs.location.output.wording import counted, listing
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Answer
from gpucs.location.search.objectives import with_all_pairs

MAX_PAIRS = 5e6  # that are looked through for a cause
MAX_PAIRS_TRIED = 200_000  # where a plain fact has settled the matter
REMEDY_SECONDS = 45  # at most, with no time limit


def refuse(
    obstacle: Obstacle, given: Instance, problem: Problem, goal: Goal, config: SearchConfig, budget: Budget
) -> Infeasible:
    """The `obstacle`, and where the instance is small enough to try some quickly, values that work."""
    remedies = ""
    if np.prod(problem.distances.shape) <= MAX_PAIRS_TRIED:
        remedies = _remedies(given, problem, goal, config, budget, is_proven=True)
    return Infeasible(f"{obstacle.fact} {remedies or obstacle.advice}", proven=True)


def _remedies(
    given: Instance, problem: Problem, goal: Goal, config: SearchConfig, budget: Budget, is_proven: bool
) -> str:
    if goal.objective == "cover" and problem.max_distance == np.inf and not problem.couples_customers:
        problem = with_all_pairs(problem, goal.radius)
    config = replace(config, exact=False, plain_evals=None, runs=config.runs[:1])
    budget = budget if budget.runs_to_deadline else budget.with_seconds(REMEDY_SECONDS).afresh()
    finder = ConflictFinder(given, problem, goal, config, budget)
    return finder.single_remedies(is_proven) or finder.joint_remedies(is_proven)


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
    remedies = _remedies(given, problem, goal, config, budget, is_proven)
    lost = [] if remedies else _out_of_reach(given, problem, goal, answer)
    causes = [remedies] if remedies else lost
    causes += _too_small(given, problem)
    is_limited = problem.capacity or problem.max_distance < np.inf or lost
    if len(problem.fixed) and problem.p is not None and is_limited:
        causes.append(f"p includes the open {given.sites.names(problem.fixed)}.")
    if is_proven:
        if not remedies:
            change = "Give them more routes" if lost and problem.max_distance == np.inf else "Loosen the limits"
            causes.append(f"{change}." if problem.p is None else f"{change}, or change p.")
        return Infeasible(" ".join([f"No feasible answer exists: there is no {wanted}.", *causes]), proven=True)
    hope = "One may still exist: try --exact, or a --time-limit."
    if goal.anywhere:
        hope = "Free placement starts from an answer on the sites: list more of them, or raise p."
    return Infeasible(" ".join([f"No feasible answer was found: the search met no {wanted}.", hope, *causes]))


def _wanted(problem: Problem, goal: Goal) -> str:
    limits = []
    if problem.max_distance < np.inf:
        limits.append(f"reaches every customer within {problem.max_distance:,.10g}")
    elif problem.distances.has_forbidden_pairs and (goal.objective != "cover" or problem.couples_customers):
        limits.append("reaches every customer")
    if problem.capacity:
        limits.append("keeps within the capacities")
    if goal.share is not None:
        limits.append(f"covers {100 * goal.share:.6g}% of the demand")
    if flags := [rule.flag for rule in problem.side_rules if not isinstance(rule, ServiceLevel)]:
        limits.append(f"keeps {listing(flags)}")
    count = "network" if problem.p is None else f"network of {counted(problem.p + len(problem.fixed), 'center')}"
    return f"{count} that {listing(limits)}"


def _out_of_reach(given: Instance, problem: Problem, goal: Goal, attempt: Answer) -> list[str]:
    if goal.objective == "cover" and problem.max_distance == np.inf and not problem.couples_customers:
        return []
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
