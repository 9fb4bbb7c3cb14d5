"""How the solver divides its time between the bound and the search, and when it gives up on each."""

from gpucs.location.model.problem import PROOF_TOLERANCE
from gpucs.location.proof.branching import Tree
from gpucs.location.search.budget import Budget
from gpucs.location.search.params import SolverParams


def at_least(fraction: float, budget: Budget) -> float:
    """`fraction`, or more of a time limit of a second or two, in which there is no second try."""
    return max(fraction, 1 / (1 + budget.seconds_left))


class Alternation:
    """`bound_work` is for the bound's next turn."""

    def __init__(self, params: SolverParams, budget: Budget, tree: Tree) -> None:
        self.params = params
        self.budget = budget
        self.tree = tree
        self.is_gap_wide = True
        self.is_bound_done = False
        self.idle_iterations = 0
        self._max_bound_work = params.bound_work * budget.work
        self.bound_work = params.iteration_work * self._max_bound_work

    def after_bound(self, previous_bound: float, cost: float, iteration: int) -> None:
        params = self.params
        root = self.tree.root
        is_rising = self.tree.value - previous_bound > params.rising_gain * (cost - previous_bound)
        self.is_gap_wide = self.tree.value < (1 - params.narrow_gap) * cost
        work = root.relaxation.work
        if root.restarts:
            branching_work = params.capacitated_branching_work if root.problem.capacity else params.branching_work
            branching_work *= self.budget.work
            self._max_bound_work = min(self._max_bound_work, work + branching_work)
            has_time_to_branch = self.budget.runs_to_deadline and root.problem.capacity is not None
            is_branching = self.is_gap_wide and (is_rising or has_time_to_branch)
            self.bound_work = branching_work / 2 if is_branching else work * params.iteration_work / iteration
        is_good_enough = root.restarts > 0 and not self.is_gap_wide
        self.is_bound_done = not is_rising or work > self._max_bound_work or is_good_enough

    def after_search(self, previous_cost: float, cost: float) -> None:
        has_gained = cost < previous_cost * (1 - PROOF_TOLERANCE)
        self.idle_iterations = 0 if has_gained else self.idle_iterations + 1
