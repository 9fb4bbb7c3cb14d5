"""How many runs a round has, and how many points each may propose within the limits."""

from collections.abc import Iterable

import numpy as np

from gpucs.engine.batch.runs import RunSpec
from gpucs.optimize.solve.evaluator import Evaluator
from gpucs.optimize.solve.params import SolveParams

BUDGET_STEPS = 8  # a budget that a limit cuts is rounded down to so many steps in a doubling, for problems to share it
GRADIENT_EXTRA = 3  # evaluations of a line search, beside the D of a gradient


class Planner:
    """Attributes:
    plans: the runs and the budget of each round of a lone problem. Those that are given are repeated.
    is_split: whether the last round is one of independent runs. A small limit goes to one run instead.
    reserved: the first round takes it that descents have spent so much, so that all problems get the same runs.
    """

    def __init__(self, evaluator: Evaluator, params: SolveParams, plans: Iterable[tuple[int, int]] = ()) -> None:
        self.evaluator = evaluator
        self.params = params
        self.plans = list(plans)
        self.is_split = True
        self.reserved = 0.0
        self._settings = settings = evaluator.settings
        self._split_rounds = 0
        self.max_points = settings.max_points(params)
        budget = params.first_budget * max(2, settings.dim)
        if settings.integrality.any():
            budget *= params.integer_factor
        spec = RunSpec(settings.algorithm, settings.dim, 1, budget, 0)
        generation = spec.evaluations(settings.algorithm.population_for(settings.dim, budget))
        self.first_budget = max(budget, params.first_generations * generation)

    def spent(self, rows: np.ndarray) -> np.ndarray:
        """[n]: the share of the nearer limit."""
        evaluator = self.evaluator
        return np.maximum(evaluator.proposed[rows] / self.max_points, evaluator.nfev[rows] / evaluator.max_evals)

    def plan(self, round_index: int, rows: np.ndarray) -> tuple[int, np.ndarray]:
        """The runs of the next round, and each problem's budget [n] for one of them, or 0 if too little is left."""
        if round_index < len(self.plans):
            runs, budget = self.plans[round_index]
            self.is_split = runs > 1 or self._settings.runs == 1
            budgets = np.array([budget])
        else:
            runs, budgets = self._new_plan(round_index == 0, rows)
            if self.evaluator.path == "kernel":
                step = 2 ** np.maximum(np.log2(np.maximum(budgets, 1) / BUDGET_STEPS), 0).astype(np.int64)
                budgets = budgets // step * step
            elif budgets[0] > 0:
                self.plans.append((runs, int(budgets[0])))
        if self.is_split:
            self._split_rounds += 1
        return runs, budgets

    def _new_plan(self, is_first: bool, rows: np.ndarray) -> tuple[int, np.ndarray]:
        params = self.params
        settings = self._settings
        reserved = self.reserved if is_first else 0
        evaluations = self.evaluator.max_evals - np.maximum(self.evaluator.nfev[rows], reserved)
        points = self.max_points - np.maximum(self.evaluator.proposed[rows], reserved)
        left = np.minimum(points, evaluations * (1 - params.polish_share) if settings.polish else evaluations)
        if is_first or (not self.is_split and len(self.evaluator.nfev) == 1):
            self.is_split = settings.runs is not None or bool(left.min() >= params.split_from * self.first_budget)
        if self.is_split:
            runs, budgets = self._split(is_first, left)
            least = self.first_budget / params.growth
        else:
            gradients = params.lone_polish_gradients * (settings.dim + GRADIENT_EXTRA)
            for_polish = np.minimum(params.lone_polish_share * evaluations, gradients) if settings.polish else 0
            runs = 1
            budgets = np.minimum(points, evaluations - for_polish)
            least = params.min_budget
        budgets = np.maximum(budgets, 1) if is_first else np.where(budgets < least, 0, budgets)
        return runs, budgets.astype(np.int64)

    def _split(self, is_first: bool, left: np.ndarray) -> tuple[int, np.ndarray]:
        params = self.params
        growths = self._split_rounds
        if self._settings.runs and self.evaluator.path == "kernel":  # no sooner than there are enough runs to agree
            growths = growths * min(self._settings.runs, params.agreeing) // params.agreeing
        wanted = self.first_budget * params.growth**growths
        if is_first:
            runs = self._settings.runs or int(np.clip(left.min() // wanted, params.agreeing, params.first_runs))
            return runs, np.minimum(wanted, left / runs)
        runs = self._settings.runs or params.later_runs
        is_last = left < params.last_round_stretch * runs * wanted
        return runs, np.where(is_last, left / runs, wanted)
