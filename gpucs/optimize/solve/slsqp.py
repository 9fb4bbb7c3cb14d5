"""The polish under constraints: SciPy's SLSQP, or the caller's own function, on the coordinates that are real."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from gpucs.engine.process import ignoring_warnings
from gpucs.errors import InputError
from gpucs.optimize.solve.evaluator import Evaluated, Evaluator

MAX_STEPS = 60
MAX_PASSES = 3  # a pass that has gained is followed by another, at the new point's scales
PASS_GAIN = 1e-4  # relative
TOLERANCE = 1e-12
DIFFERENCE_STEP = 1.5e-8  # of a coordinate's scale
MARGIN = 1e-11  # of its usual size, by which an inequality is aimed inside, since SLSQP ends just outside
NO_VALUE = 1e6  # what SLSQP is told, above the start's value, so that it backtracks


class _Lost(Exception):
    """The descent cannot go on."""


class Descent:
    """From `x` [D] of the problem `row`. It keeps the best point that it visits."""

    def __init__(self, evaluator: Evaluator, row: int, x: np.ndarray, score: float) -> None:
        self.x = x
        self.score = score
        self.gradient = np.zeros_like(x)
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

    def by_function(self, polish: Callable[..., Any]) -> "Descent":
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
            self.gradient = self.gradient if gradient is None else gradient
        return self

    def by_slsqp(self, scale: float) -> "Descent":
        """`scale` is how much the objective varies."""
        domain = self._evaluator.domain
        free = np.flatnonzero(~domain.is_integer & domain.is_free[self._rows[0]])
        for _ in range(MAX_PASSES if len(free) else 0):
            before = self.score
            with contextlib.suppress(_Lost), ignoring_warnings("Values in x were outside bounds"):
                self._slsqp(free, scale)
            if not self.score < before - PASS_GAIN * abs(before):
                break
        return self

    def _slsqp(self, free: np.ndarray, scale: float) -> None:
        """Its steps and tolerances are absolute, so it gets a problem in which all is about 1."""
        constraints = self._evaluator.constraints
        start = self.x
        units = self._evaluator.domain.scales(self._rows, start[None])[0, free]
        low, high = ((limit - start)[free] / units for limit in (self._low, self._high))
        first = self._evaluate(start[None]).values[0]
        size = min(abs(first), scale) or scale
        if not np.isfinite(first):
            raise _Lost

        def scaled(steps: np.ndarray) -> np.ndarray:
            """[k, 1 + m]: the objective and the constraints."""
            points = np.tile(start, (len(steps), 1))
            points[:, free] += steps * units
            _, values, others = self._evaluate(points)
            return np.c_[(values - first) / size, others / constraints.scales]

        @functools.lru_cache(maxsize=2)
        def at(steps: tuple[float, ...]) -> np.ndarray:
            return scaled(np.array([steps]))[0]

        @functools.lru_cache(maxsize=2)
        def jacobian(steps: tuple[float, ...]) -> np.ndarray:
            moves = np.where(np.add(steps, DIFFERENCE_STEP) > high, -DIFFERENCE_STEP, DIFFERENCE_STEP)
            moved = scaled(steps + np.diag(moves))
            if (is_missing := ~np.isfinite(moved).all(1)).any():  # so try the other side
                moves[is_missing] *= -1
                moved[is_missing] = scaled((steps + np.diag(moves))[is_missing])
            if not (np.isfinite(moved).all() and np.isfinite(at(steps)).all()):
                raise _Lost
            slopes = (moved - at(steps)) / moves[:, None]
            self.gradient[free] = slopes[:, 0] * size / units
            return slopes.T.copy()

        def part(kind: str, is_in: np.ndarray, limits: np.ndarray, sign: int) -> dict[str, Any]:
            columns = 1 + np.flatnonzero(is_in)
            return {
                "type": kind,
                "fun": lambda steps: sign * (at(tuple(steps))[columns] - limits[is_in]),
                "jac": lambda steps: sign * jacobian(tuple(steps))[columns],
            }

        lows = constraints.low / constraints.scales
        highs = constraints.high / constraints.scales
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
