"""Plain facts that rule out every answer, and that take no search."""

from typing import NamedTuple

import numpy as np

from gpucs.location.model.goal import Goal
from gpucs.location.model.instance import Instance
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.capacity import OVERLOAD
from gpucs.location.model.rules.min_load import MinLoad
from gpucs.location.model.rules.nearest import rounded
from gpucs.location.model.rules.rule import ROUNDING
from gpucs.location.model.rules.service_level import ServiceLevel
from gpucs.location.output.wording import counted


class Obstacle(NamedTuple):
    fact: str
    advice: str  # for where no value has been tried


def obstacle_of_places(given: Instance, goal: Goal) -> Obstacle | None:
    """It holds for every p."""
    if goal.anywhere or given.distances.has_site_at_each_customer:
        return None
    must_reach_all = goal.objective != "cover" or any(rule.couples_customers for rule in given.rules(goal))
    is_limited = goal.max_distance < np.inf or (must_reach_all and given.distances.has_forbidden_pairs)
    if not is_limited and goal.share is None:
        return None
    nearest = given.distances.nearest(np.arange(len(given.sites.ids)), 1)[:, 0]
    distances = given.distances.between(np.arange(len(nearest)), nearest)
    unreached = _unreached(given, goal, nearest, distances) if is_limited else None
    return unreached or _uncovered(given, goal, distances)


def _unreached(given: Instance, goal: Goal, nearest: np.ndarray, distances: np.ndarray) -> Obstacle | None:
    lost = np.flatnonzero((distances > goal.max_distance) | np.isinf(distances))
    if not len(lost):
        return None
    first = lost[0]
    why = "all its costs are blank or infinite"
    advice = "Give it a cost, or remove it."
    if np.isfinite(distances[first]):
        why = (
            f"its nearest site, {given.sites.ids[nearest[first]]!r}, is {distances[first]:,.6g} {given.unit} "
            f"away, beyond the longest allowed distance of {goal.max_distance:,.6g}"
        )
        advice = "Add a site, or allow more."
        if distances.max() < np.inf:
            advice = (
                f"Add a site, or allow more: the most remote customer is {distances.max():,.6g} {given.unit} from any."
            )
    others = ", ".join(repr(given.customers.ids[index]) for index in lost[1:6])
    more = f" {len(lost) - 1} more cannot be reached, such as {others}." if others else ""
    return Obstacle(f"No site can reach the customer {given.customers.ids[first]!r}: {why}.{more}", advice)


def _uncovered(given: Instance, goal: Goal, distances: np.ndarray) -> Obstacle | None:
    if goal.share is None:
        return None
    beyond = np.flatnonzero((distances > goal.radius) & (given.weights > 0))
    missed = given.weights[beyond].sum()
    if missed <= ServiceLevel.of_share(given.weights, goal.radius, goal.share).max_uncovered:
        return None
    largest = beyond[np.argsort(-given.weights[beyond], kind="stable")]
    percentage = np.floor(1e4 * (1 - missed / given.weights.sum())) / 100
    fact = (
        f"Even all sites together cover only {percentage:g}% of the demand: none is within "
        f"{goal.radius:,.10g} {given.unit} of {given.customers.names(largest)}."
    )
    return Obstacle(fact, "Lower the share, or widen the radius.")


def obstacle_of_loads(given: Instance, problem: Problem) -> Obstacle | None:
    total = given.demands.sum()
    if given.plants and given.plants.supplies is not None and given.plants.supplies.sum() * (1 + OVERLOAD) < total:
        supply = given.plants.supplies.sum()
        fact = (
            f"The plants supply {supply:,.10g} in all, but the total demand is {total:,.10g}, so they fall short by "
            f"{rounded(total - supply, is_upward=True):,.15g}."
        )
        return Obstacle(fact, "Raise --supply.")
    if (rule := problem.side_rule(MinLoad)) and problem.p is not None:
        least = np.r_[rule.min_loads[problem.fixed], np.sort(rule.min_loads[problem.candidates])[: problem.p]]
        if least.sum() * (1 - ROUNDING) > total:
            fact = (
                f"The total demand is {total:,.10g}, but the minimum loads of {counted(len(least), 'center')} add up "
                f"to at least {least.sum():,.10g}."
            )
            return Obstacle(fact, "Lower p or the minimum.")
    return _overloaded(given, problem)


def _overloaded(given: Instance, problem: Problem) -> Obstacle | None:
    if (capacities := given.sites.capacities) is None:
        return None
    demands = given.demands
    largest = np.r_[capacities[problem.fixed], np.sort(capacities[problem.candidates])[::-1][: problem.p]]
    small = problem.fixed[capacities[problem.fixed] < capacities.max()]
    blame = ""
    if len(small) and len(largest) < len(capacities):
        blame = (
            f" p includes the open {given.sites.names(small)}, with a capacity of only {capacities[small].sum():,.10g}."
        )
    fits_in_all = demands.sum() <= largest.sum() * (1 + OVERLOAD)
    if demands.max() > largest.max() and not problem.split:
        fact = (
            f"The customer {given.customers.name(int(demands.argmax()))!r} has a demand of {demands.max():,.10g}, but "
            f"the largest center holds {largest.max():,.10g}.{blame}"
        )
        return Obstacle(fact, "Raise the capacity, or allow --split." if fits_in_all else "Raise the capacity.")
    if fits_in_all:
        return None
    hold = "1 center holds" if len(largest) == 1 else f"{len(largest)} centers hold"
    fact = f"The total demand is {demands.sum():,.10g}, but {hold} at most {largest.sum():,.10g}.{blame}"
    return Obstacle(fact, "Raise the capacity." if problem.p is None else "Raise p or the capacity.")
