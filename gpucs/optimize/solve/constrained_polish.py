"""The polish under constraints, one point after another: SciPy's SLSQP, or the caller's own function.

Where there are equalities on integers, moves on their lattice come first.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from gpucs.engine.process import ignoring_warnings
from gpucs.engine.scores import WORST_FEASIBLE, compressed, stretch
from gpucs.errors import InputError
from gpucs.optimize.solve.evaluator import Evaluated, Evaluator
from gpucs.optimize.solve.lattice import MAX_RADIUS, best_move, central_differences
from gpucs.optimize.solve.polish import Polish
from gpucs.optimize.solve.slsqp import Lost, ScaledProblem

MAX_LATTICE_MOVES = 100
RADIUS_GROWTH = 4  # after a move on the lattice that has gained
MAX_PASSES = 3  # a pass that has gained is followed by another, at the new point's scales
PASS_GAIN = 1e-4  # relative


class ConstrainedPolish(Polish):
    """A step is one move on the lattice, or one whole pass."""

    def _begin(self) -> None:
        self.waiting = self.scores.argsort(kind="stable")
        self._begin_next()

    def _begin_next(self) -> None:
        has_lattice = self.evaluator.constraints.is_equality.any() and self.evaluator.domain.is_integer.any()
        self._radius = MAX_RADIUS if has_lattice else 0
        self._moves = 0
        self._passes = 0

    def step(self) -> None:
        index = self.waiting[0]
        before = self.scores[index]
        polish = self.evaluator.settings.polish
        descent = PolishedPoint(self.evaluator, self.rows[index], self.x[index], before, self.gradients[index])
        goes_on = False
        if self._radius > 0 and self._moves < MAX_LATTICE_MOVES:
            self._radius = descent.on_lattice(self._radius)
            self._moves += 1
            goes_on = True
        elif callable(polish):
            descent.by_function(polish)
        else:
            descent.by_slsqp(self.tolerance.scales[self.rows[index]])
            self._passes += 1
            goes_on = descent.score < before - PASS_GAIN * abs(before) and self._passes < MAX_PASSES
        self.x[index] = descent.x
        self.scores[index] = descent.score
        self.gradients[index] = descent.gradient
        if not goes_on:
            self.waiting = self.waiting[1:]
            self._begin_next()


class PolishedPoint:
    """From `x` [D] of the problem `row`. It keeps the best point that it visits."""

    def __init__(self, evaluator: Evaluator, row: int, x: np.ndarray, score: float, gradient: np.ndarray) -> None:
        self.x = x
        self.score = score
        self.gradient = gradient.copy()
        self._evaluator = evaluator
        self._rows = np.array([row])
        self._low = evaluator.domain.low[row]
        self._high = evaluator.domain.high[row]

    def _evaluate(self, points: np.ndarray) -> Evaluated:
        """Of points [k, D]."""
        evaluator = self._evaluator
        if not np.isfinite(points).all():
            raise Lost
        points = evaluator.domain.snapped(self._rows, points[None])
        try:
            found = evaluator.evaluate(self._rows, points, even_infeasible=True)
        except (ArithmeticError, ValueError):  # the objective need not be defined at an infeasible point
            if not evaluator.constraints.violation(evaluator.constraint_values(points[0])).any():
                raise
            found = evaluator.evaluate(self._rows, points)
        if found.scores.min() < self.score:
            self.x = points[0, found.scores.argmin()]
            self.score = float(found.scores.min())
        return Evaluated(*(each[0] for each in found))

    def on_lattice(self, radius: int) -> int:
        """One move within a trust region. Returns the next `radius`, which is 0 where no move promises a gain."""
        evaluator = self._evaluator
        constraints = evaluator.constraints
        start = self.x
        before = self.score
        free = np.flatnonzero(evaluator.domain.is_integer & (self._low < self._high))
        if not len(free):
            return 0

        def visit(moves: np.ndarray) -> Evaluated:
            points = evaluator.domain.snapped(self._rows, (start + moves @ np.eye(len(start))[free])[None])
            return self._evaluate(evaluator.repaired(self._rows, points)[0])  # the real coordinates follow

        _, values, others = visit(np.r_[np.zeros((1, len(free))), np.eye(len(free)), -np.eye(len(free))])
        box = optimize.Bounds((self._low - start)[free], (self._high - start)[free])
        slopes, curvatures = central_differences(np.c_[compressed(values), others], np.array([box.ub > 0, box.lb < 0]))
        if before > WORST_FEASIBLE:  # so go to the nearest feasible point
            slopes[:, 0] = 0
            curvatures[:, 0] = 1
        sizes = np.maximum(abs(slopes[:, 1:]).max(0), np.maximum(constraints.strict_tolerances, np.finfo(float).tiny))
        lows, highs = np.nan_to_num((constraints.strict_limits() - others[0]) / sizes)
        within = optimize.LinearConstraint((slopes[:, 1:] / sizes).T, lows, highs)
        move = best_move(slopes[:, 0], curvatures[:, 0], within, box, radius)
        visit(move[None])
        return min(RADIUS_GROWTH * radius, MAX_RADIUS) if self.score < before else int(abs(move).sum()) // 2

    def by_function(self, polish: Callable[..., Any]) -> None:
        """As SciPy's `differential_evolution` calls it."""
        is_integer = self._evaluator.domain.is_integer
        bounds = optimize.Bounds(*(np.where(is_integer, self.x, each) for each in (self._low, self._high)))
        constraints = self._evaluator.constraints.given or ()
        with contextlib.suppress(Lost):
            result = polish(
                lambda x: self._evaluate(np.array([x])).values[0], self.x.copy(), bounds=bounds, constraints=constraints
            )
            if not isinstance(result, optimize.OptimizeResult):
                raise InputError("The result from a user defined polishing function should return an OptimizeResult.")
            self._evaluate(np.array([result.x]))
            gradient = result.get("grad", result.get("jac"))  # trust-constr's `jac` is that of the constraints
            self.gradient = self.gradient if gradient is None else gradient / stretch(np.array(self.score))

    def by_slsqp(self, scale: float) -> None:
        with contextlib.suppress(Lost), ignoring_warnings("Values in x were outside bounds"):
            ScaledProblem(self._evaluator, self._rows[0], self.x, self._evaluate, scale).minimize(self.gradient)
