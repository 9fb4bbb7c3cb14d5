"""Solving an infeasible problem again with other rules, so that each rule can find its remedy."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.instance import Instance
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.capacity import Capacity
from gpucs.location.model.rules.max_distance import MaxDistance
from gpucs.location.model.rules.rule import Rule, RuleTrial
from gpucs.location.model.rules.supply import Supply
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Answer
from gpucs.location.search.stages import find_answer

TRIAL_TIME = 0.2  # of what is left, and of the usual work
TRIAL_SECONDS = 3.0  # at most, where the question is only whether there is an answer


def with_rules(problem: Problem, rules: Iterable[Rule]) -> Problem:
    """The same with these `rules` in place of its own. Supply only limits, and costs nothing."""
    problem = replace(problem, capacity=None, max_distance=np.inf, side_rules=(), may_split=problem.split)
    for rule in rules:
        if isinstance(rule, Capacity):
            problem = replace(problem, capacity=rule)
        elif isinstance(rule, MaxDistance):
            problem = replace(problem, max_distance=rule.limit)
        elif isinstance(rule, Supply):
            problem = replace(problem, side_rules=(*problem.side_rules, rule.free_of_charge()))
        else:
            problem = replace(problem, side_rules=(*problem.side_rules, rule))
    return problem


def any_answer(problem: Problem, config: SearchConfig, budget: Budget) -> Answer:
    """The first that is feasible."""
    decision = replace(problem, threshold=problem.max_cost)
    return _uninterrupted(find_answer(decision, config, budget.for_subproblem(TRIAL_TIME).with_seconds(TRIAL_SECONDS)))


def solution_of(problem: Problem, found: Answer) -> Solution | None:
    return problem.solution(found.centers, found.allocation) if found.cost < np.inf else None


def _uninterrupted(answer: Answer) -> Answer:
    if answer.interrupted:
        raise KeyboardInterrupt
    return answer


@dataclass
class SolverTrial(RuleTrial):
    given: Instance
    problem: Problem
    others: list[Rule]
    config: SearchConfig
    budget: Budget
    solution: Solution
    fixed: np.ndarray
    units: Units

    def names(self, kind: str, indices: np.ndarray, most: int = 3) -> str:
        return str(getattr(self.given, kind).names(indices, most))

    def least(
        self, cost_function: CostFunction, opening_costs: np.ndarray | None = None, rule: Rule | None = None
    ) -> Solution:
        problem = replace(with_rules(self.problem, self.others), weights=self.given.weights, unit_costs=None)
        if rule:
            problem = replace(problem, side_rules=(*problem.side_rules, rule))
        if opening_costs is not None:
            opening_costs = opening_costs.copy()
            opening_costs[self.fixed] = 0
        problem = replace(problem, cost_function=cost_function, opening_costs=opening_costs)
        start = Answer(np.setdiff1d(self.solution.sites, self.fixed), self.solution.allocation, 0.0)
        part = self.budget.for_subproblem(TRIAL_TIME)
        found = _uninterrupted(find_answer(problem, self.config, part, start=start))
        return solution_of(self.problem, found) or self.solution

    def keeping(self, rule: Rule) -> Solution | None:
        if self.budget.is_over:
            return None
        found = any_answer(with_rules(self.problem, [*self.others, rule]), self.config, self.budget)
        return solution_of(self.problem, found)
