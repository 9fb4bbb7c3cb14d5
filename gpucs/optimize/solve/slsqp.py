"""The polish under constraints, one point after another: SciPy's SLSQP, or the caller's own function.

Where there are equalities on integers, moves on their lattice come first.
"""

import contextlib
import functools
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

MAX_LATTICE_MOVES = 100
RADIUS_GROWTH = 4  # after a move on the lattice that has gained
MAX_STEPS = 60
MAX_PASSES = 3  # a pass that has gained is followed by another, at the new point's scales
PASS_GAIN = 1e-4  # relative
TOLERANCE = 1e-12
DIFFERENCE_STEP = 1.5e-8  # of a coordinate's scale
SIZING_STEP = 1e-4  # of that scale, over which the constraints' sizes are taken where the box has no limit
SAME_SLOPE = 1e-3  # of scaled slopes. An exact gradient that is further from the differences misses a staircase's slope
MARGIN = 1e-11  # of its usual size, by which an inequality is aimed inside, since SLSQP ends just outside
NO_VALUE = 1e6  # what SLSQP is told, above the start's value, so that it backtracks


class Descents(Polish):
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
        descent = Descent(self.evaluator, self.rows[index], self.x[index], before, self.gradients[index])
        goes_on = False
        if self._radius > 0 and self._moves < MAX_LATTICE_MOVES:
            self._radius = descent.on_lattice(self._radius)
            self._moves += 1
            goes_on = True
        elif callable(polish):
            descent.by_function(polish)
        else:
            with contextlib.suppress(_Lost), ignoring_warnings("Values in x were outside bounds"):
                descent.by_slsqp(self.tolerance.scales[self.rows[index]])
            self._passes += 1
            goes_on = descent.score < before - PASS_GAIN * abs(before) and self._passes < MAX_PASSES
        self.x[index] = descent.x
        self.scores[index] = descent.score
        self.gradients[index] = descent.gradient
        if not goes_on:
            self.waiting = self.waiting[1:]
            self._begin_next()


class _Lost(Exception):
    """The descent cannot go on."""


class Descent:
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
            raise _Lost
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
        with contextlib.suppress(_Lost):
            result = polish(
                lambda x: self._evaluate(np.array([x])).values[0], self.x.copy(), bounds=bounds, constraints=constraints
            )
            if not isinstance(result, optimize.OptimizeResult):
                raise InputError("The result from a user defined polishing function should return an OptimizeResult.")
            self._evaluate(np.array([result.x]))
            gradient = result.get("grad", result.get("jac"))  # trust-constr's `jac` is that of the constraints
            self.gradient = self.gradient if gradient is None else gradient / stretch(np.array(self.score))

    def by_slsqp(self, scale: float) -> None:
        """Its steps and tolerances are absolute, so it gets a problem in which all is about 1.

        `scale` is how much the objective varies.
        """
        evaluator = self._evaluator
        constraints = evaluator.constraints
        start = self.x
        free = np.flatnonzero(~evaluator.domain.is_integer & (self._low < self._high))
        if not len(free) or not np.isfinite(first := compressed(self._evaluate(start[None]).values[0])):
            return
        size = min(abs(first), scale) or scale
        units = evaluator.domain.scales(self._rows, start[None])[0, free]
        low, high = ((limit - start)[free] / units for limit in (self._low, self._high))
        is_exact = False  # whether an exact gradient has agreed with the differences, which then are not needed

        def points_at(steps: np.ndarray) -> np.ndarray:
            points = np.tile(start, (len(steps), 1))
            points[:, free] += steps * units
            return points.clip(self._low, self._high)

        sizes = constraints.scales
        if evaluator.domain.is_unlimited[self._rows].any():  # such a box says nothing of the constraints' sizes
            near = evaluator.constraint_values(points_at(np.r_[np.eye(len(free)), -np.eye(len(free))] * SIZING_STEP))
            sizes = np.where(np.ptp(near, axis=0) > 0, np.ptp(near, axis=0) / SIZING_STEP, sizes)

        def scaled(steps: np.ndarray) -> np.ndarray:
            """[k, 1 + m]: the objective and the constraints."""
            _, values, others = self._evaluate(points_at(steps))
            return np.c_[(compressed(values) - first) / size, others / sizes]

        def scaled_constraints(steps: np.ndarray) -> np.ndarray:
            return np.c_[np.zeros(len(steps)), evaluator.constraint_values(points_at(steps)) / sizes]

        @functools.lru_cache(maxsize=2)
        def at(steps: tuple[float, ...]) -> np.ndarray:
            return scaled(np.array([steps]))[0]

        @functools.lru_cache(maxsize=2)
        def jacobian(steps: tuple[float, ...]) -> np.ndarray:
            nonlocal is_exact
            moves = np.where(np.add(steps, DIFFERENCE_STEP) > high, -DIFFERENCE_STEP, DIFFERENCE_STEP)
            exact = evaluator.gradients(self._rows, points_at(np.array([steps])))[0, free] * units / size
            exact /= stretch(first + at(steps)[0] * size)
            is_exact = is_exact and bool(np.isfinite(exact).all())
            evaluate = scaled_constraints if is_exact else scaled
            moved = evaluate(steps + np.diag(moves))
            if (is_missing := ~np.isfinite(moved).all(1)).any():  # so try the other side
                moves[is_missing] *= -1
                moved[is_missing] = evaluate((steps + np.diag(moves))[is_missing])
            if not (np.isfinite(moved).all() and np.isfinite(at(steps)).all()):
                raise _Lost
            slopes = (moved - at(steps)) / moves[:, None]
            is_exact = is_exact or np.allclose(exact, slopes[:, 0], SAME_SLOPE, SAME_SLOPE)
            if is_exact:
                slopes[:, 0] = exact
            self.gradient[free] = slopes[:, 0] * size / units
            return slopes.T.copy()

        def part(kind: str, is_in: np.ndarray, limits: np.ndarray, sign: int) -> dict[str, Any]:
            columns = 1 + np.flatnonzero(is_in)
            return {
                "type": kind,
                "fun": lambda steps: sign * (at(tuple(steps))[columns] - limits[is_in]),
                "jac": lambda steps: sign * jacobian(tuple(steps))[columns],
            }

        lows = constraints.low / sizes
        highs = constraints.high / sizes
        margins = np.where(lows < highs, MARGIN, 0)
        parts = [
            part("eq", constraints.is_equality, lows, 1),
            part("ineq", np.isfinite(lows) & (lows < highs), lows + margins, 1),
            part("ineq", np.isfinite(highs) & (lows < highs), highs - margins, -1),
        ]
        optimize.minimize(
            lambda steps: min(at(tuple(steps))[0], NO_VALUE),
            np.zeros(len(free)),
            jac=lambda steps: jacobian(tuple(steps))[0].copy(),
            method="SLSQP",
            bounds=optimize.Bounds(low, high),
            constraints=parts,
            options={"maxiter": MAX_STEPS, "ftol": TOLERANCE},
        )
