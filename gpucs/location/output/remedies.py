"""For a side rule that cannot be kept, the nearest value that would do."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.min_load import MinLoad
from gpucs.location.model.rules.one_of import OneOf
from gpucs.location.model.rules.opening_budget import OpeningBudget
from gpucs.location.model.rules.rule import Rule
from gpucs.location.model.rules.service_level import ServiceLevel
from gpucs.location.model.rules.supply import Supply
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units

BISECTIONS = 8
DIGITS = 4  # of a value that is rounded to its safe side

Solve = Callable[[Problem], Solution | None]


def nearest_value(rule: Rule, others: Problem, solution: Solution, solve: Solve, units: Units) -> str:
    """`others` is the problem without the `rule`, and `solution` one of its answers."""
    free = replace(others, opening_costs=None, unit_costs=None, cost_function=CostFunction(0.0))
    free = replace(free, side_rules=tuple(map(_free_of_charge, free.side_rules)))
    if isinstance(rule, OpeningBudget):
        costs = np.where(np.isin(np.arange(len(rule.opening_costs)), others.fixed), 0, rule.opening_costs)
        spent = rule.spent(solve(replace(free, opening_costs=costs)) or solution)
        return (
            f"the cheapest network that was found takes {units.money(math.ceil(100 * spent - 1e-6) / 100)} to open. "
            "Raise the budget "
            "to that."
        )
    if isinstance(rule, ServiceLevel):
        best = solve(replace(free, cost_function=CostFunction.of_coverage(rule.radius))) or solution
        share = _rounded_down(1 - rule.uncovered(best) / rule.weights.sum())
        return (
            f"the best network that was found has {100 * share:g}% of the demand within {units.length(rule.radius)}. "
            f"Lower the share to {share:g}, or widen the radius."
        )
    if isinstance(rule, MinLoad):
        factor = _largest_factor(rule, others, solution, solve)
        if np.ptp(rule.min_loads):
            return f"the centers can reach {100 * _rounded_down(factor):g}% of their minimum loads. Lower them to that."
        return (
            f"the centers can each reach a load of {_rounded_down(factor * rule.min_loads[0]):,.10g}. Lower the "
            "minimum to that."
        )
    if isinstance(rule, OneOf):
        return (
            f"the sites make {rule.groups.max() + 1:,} groups, and an answer needs two sites of one. Add sites, or "
            "lower p."
        )
    assert isinstance(rule, Supply)
    loads = solution.loads(rule.demands)
    short = np.maximum(np.bincount(rule.extra_costs.argmin(0), loads, len(rule.supplies)) - rule.supplies, 0)
    return f"the plants that have routes to the centers supply too little. {short.sum():,.10g} more at those would do."


def _free_of_charge(rule: Rule) -> Rule:
    return (
        replace(rule, extra_costs=np.where(rule.extra_costs < np.inf, 0, np.inf)) if isinstance(rule, Supply) else rule
    )


def _rounded_down(value: float) -> float:
    step = 10.0 ** min(math.floor(math.log10(value)) + 1 - DIGITS, 0) if value > 0 else 1
    return round(math.floor(value / step + 1e-9) * step, 12)


def _largest_factor(rule: MinLoad, others: Problem, solution: Solution, solve: Solve) -> float:
    """On the minimum loads, at which there is an answer. By bisection."""

    def reached(found: Solution) -> float:
        sites = found.sites[rule.min_loads[found.sites] > 0]
        return float((found.loads(rule.demands)[sites] / rule.min_loads[sites]).min(initial=1))

    low = reached(solution)
    high = 1.0
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        lowered = replace(rule, min_loads=middle * rule.min_loads)
        if found := solve(replace(others, side_rules=(*others.side_rules, lowered))):
            low = reached(found)
        else:
            high = middle
    return low
