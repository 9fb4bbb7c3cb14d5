"""The Lagrangian relaxation of the side rules. It is a plain problem again, so the usual bound applies."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.distances import Matrix
from gpucs.location.model.problem import Problem
from gpucs.location.model.solution import Allocation, Solution

ROUNDING = 1e-11  # of the constant's terms


class Penalized(NamedTuple):
    """No answer that keeps the rules costs less than its cost in `problem`, plus the `constant`."""

    problem: Problem
    constant: float


def penalize(problem: Problem, multipliers: list[np.ndarray]) -> Penalized:
    """There are `multipliers` for each side rule, or for none."""
    costs = problem.uncapped_costs(problem.customers[:, None], np.arange(problem.distances.shape[1]))
    costs = np.where(costs < problem.big_m, costs, np.inf)
    customers, sites = np.indices(costs.shape).reshape(2, -1)
    variables = Solution(
        problem.distances, np.arange(costs.shape[1]), Allocation(customers, sites, np.ones(costs.size))
    )
    flat = costs.ravel()
    opening = problem.opening
    terms = []
    for rule, own in zip(problem.side_rules, multipliers, strict=False):
        penalties = rule.penalties(variables, own)
        flat = flat + penalties.on_pairs
        opening = opening + penalties.on_sites
        terms.append(penalties.constant)
    # Penalties may be negative, and the bound works best where each customer's least cost is 0.
    least = np.nan_to_num(flat.reshape(costs.shape).min(1), posinf=0)
    costs = flat.reshape(costs.shape) - least[:, None]
    terms += [least.sum(), opening[problem.fixed].sum()]
    weights = np.where(problem.weights > 0, problem.weights, problem.weights.min(where=problem.weights > 0, initial=1))
    plain = replace(
        problem,
        distances=Matrix(costs / weights[:, None]),
        weights=weights,
        max_distance=np.inf,
        opening_costs=np.where(np.isin(variables.sites, problem.fixed), 0, opening),
        cost_function=CostFunction(),
        threshold=None,
        side_rules=(),
        unit_costs=None,
    )
    return Penalized(plain, float(sum(terms) - ROUNDING * sum(map(abs, terms))))
