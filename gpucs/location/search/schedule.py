"""How the solver divides its time between the bound and the search, and when it gives up on each."""

import math

from gpucs.location.proof.branching import Tree
from gpucs.location.search.budget import Budget
from gpucs.location.search.params import SolverParams


def at_least(fraction: float, budget: Budget) -> float:
    """`fraction`, or more of a time limit of a second or two, in which there is no second try."""
    return max(fraction, 1 / (1 + budget.seconds_left))


class Alternation:
    """`bound_work` and `search_time` are for the next turn of each."""

    def __init__(self, params: SolverParams, budget: Budget, tree: Tree) -> None:
        self.params = params
        self.budget = budget
        self.tree = tree
        self.bound_work = params.first_bound_work * params.bound_work * budget.work
        self.search_time = params.search_time
        self.is_gap_wide = True
        self.is_bound_done = False
        self.idle_iterations = 0
        self._max_bound_work = params.bound_work * budget.work
        self._search_gain = math.inf

    def after_bound(self, previous_bound: float, cost: float, iteration: int) -> None:
        params = self.params
        root = self.tree.root
        gain = self.tree.value - previous_bound
        is_rising = gain > params.rising_gain * (cost - previous_bound)
        self.is_gap_wide = self.tree.value < (1 - params.narrow_gap) * cost
        work = root.relaxation.work
        if root.restarts:
            branching_work = params.capacitated_branching_work if root.problem.capacity else params.branching_work
            branching_work *= self.budget.work
            self._max_bound_work = min(self._max_bound_work, work + branching_work)
            is_branching = is_rising and self.is_gap_wide
            self.bound_work = branching_work / 2 if is_branching else work * params.refining_work / iteration
            if self.is_gap_wide and self.budget.runs_to_deadline and root.problem.capacity:
                self.bound_work = max(branching_work / 2, work * params.timed_branching_work)
        is_good_enough = root.restarts > 0 and not self.is_gap_wide
        self.is_bound_done = not is_rising or work > self._max_bound_work or is_good_enough

        if previous_bound and gain > max(params.bound_advantage * self._search_gain, params.bound_gain * cost):
            self.search_time = params.least_search_time
        elif self.is_gap_wide:
            self.search_time = params.wide_gap_search_time
        else:
            self.search_time = at_least(params.search_time, self.budget)

    def after_search(self, previous_cost: float, cost: float) -> None:
        self._search_gain = previous_cost - cost
        has_gained = cost < previous_cost * (1 - self.params.min_gain)
        self.idle_iterations = 0 if has_gained else self.idle_iterations + 1
