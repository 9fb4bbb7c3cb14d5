"""One pass of SciPy's SLSQP. Its steps and tolerances are absolute, so it gets a problem in which all is about 1."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from gpucs.engine.scores import compressed, stretch
from gpucs.optimize.solve.evaluator import Evaluated, Evaluator

MAX_STEPS = 60
TOLERANCE = 1e-12
DIFFERENCE_STEP = 1.5e-8  # of a coordinate's scale
SIZING_STEP = 1e-4  # of that scale, over which the constraints' sizes are taken where the box has no limit
SAME_SCALED_SLOPE = 1e-3  # an exact gradient that is further from the differences is not used
MARGIN = 1e-11  # of its usual size, by which an inequality is aimed inside, since SLSQP ends just outside
NO_VALUE = 1e6  # what SLSQP is told, above the start's value, so that it backtracks


class Lost(Exception):
    """The descent cannot go on."""


class ScaledProblem:
    """In steps of the free coordinates from `start`, each in its own scale. `scale` is how much the scores vary."""

    def __init__(
        self, evaluator: Evaluator, row: int, start: np.ndarray, visit: Callable[[np.ndarray], Evaluated], scale: float
    ) -> None:
        domain = evaluator.domain
        self._free = np.flatnonzero(~domain.is_integer & domain.is_free[row])
        if not len(self._free) or not np.isfinite(first := compressed(visit(start[None]).values[0])):
            raise Lost
        self._evaluator = evaluator
        self._rows = np.array([row])
        self._start = start
        self._visit = visit
        self._first = first
        self._size = min(abs(first), scale) or scale
        self._units = domain.scales(self._rows, start[None])[0, self._free]
        self._box = optimize.Bounds(
            *((each[row] - start)[self._free] / self._units for each in (domain.low, domain.high))
        )
        self._sizes = evaluator.constraints.scales
        if domain.is_unlimited[row].any():
            moves = SIZING_STEP * np.r_[np.eye(len(self._free)), -np.eye(len(self._free))]
            changes = np.ptp(evaluator.constraint_values(self._points(moves)), axis=0)
            self._sizes = np.where(changes > 0, changes / SIZING_STEP, self._sizes)
        self._is_exact = False  # whether an exact gradient has agreed with the differences, which then are not needed

    def _points(self, steps: np.ndarray) -> np.ndarray:
        points = np.tile(self._start, (len(steps), 1))
        points[:, self._free] += steps * self._units
        return self._evaluator.domain.snapped(self._rows, points[None])[0]

    def _values(self, steps: np.ndarray, with_objective: bool = True) -> np.ndarray:
        """[k, 1 + m]: the objective, or 0, and the constraints."""
        if not with_objective:
            return np.c_[np.zeros(len(steps)), self._evaluator.constraint_values(self._points(steps)) / self._sizes]
        _, values, others = self._visit(self._points(steps))
        return np.c_[(compressed(values) - self._first) / self._size, others / self._sizes]

    def _jacobian(self, steps: np.ndarray, values: np.ndarray) -> np.ndarray:
        """[1 + m, free]"""
        exact = self._evaluator.gradients(self._rows, self._points(steps[None]))[0, self._free]
        exact *= self._units / self._size / stretch(self._first + values[0] * self._size)
        self._is_exact &= bool(np.isfinite(exact).all())
        moves = np.where(steps + DIFFERENCE_STEP > self._box.ub, -DIFFERENCE_STEP, DIFFERENCE_STEP)
        moved = self._values(steps + np.diag(moves), not self._is_exact)
        if (is_missing := ~np.isfinite(moved).all(1)).any():  # so try the other side
            moves[is_missing] *= -1
            moved[is_missing] = self._values((steps + np.diag(moves))[is_missing], not self._is_exact)
        if not (np.isfinite(moved).all() and np.isfinite(values).all()):
            raise Lost
        slopes = (moved - values) / moves[:, None]
        self._is_exact |= np.allclose(exact, slopes[:, 0], SAME_SCALED_SLOPE, SAME_SCALED_SLOPE)
        if self._is_exact:
            slopes[:, 0] = exact
        return slopes.T.copy()

    def minimize(self, gradient: np.ndarray) -> None:
        """It writes the objective's latest `gradient` [D]. What it finds goes through `visit`."""
        constraints = self._evaluator.constraints
        at = functools.lru_cache(maxsize=2)(lambda *steps: self._values(np.array([steps]))[0])

        @functools.lru_cache(maxsize=2)
        def jacobian(*steps: float) -> np.ndarray:
            slopes = self._jacobian(np.array(steps), at(*steps))
            gradient[self._free] = slopes[0] * self._size / self._units
            return slopes

        def part(kind: str, is_in: np.ndarray, limits: np.ndarray, sign: int) -> dict[str, Any]:
            columns = 1 + np.flatnonzero(is_in)
            return {
                "type": kind,
                "fun": lambda steps: sign * (at(*steps)[columns] - limits[is_in]),
                "jac": lambda steps: sign * jacobian(*steps)[columns],
            }

        lows = constraints.low / self._sizes
        highs = constraints.high / self._sizes
        optimize.minimize(
            lambda steps: min(at(*steps)[0], NO_VALUE),
            np.zeros(len(self._free)),
            jac=lambda steps: jacobian(*steps)[0].copy(),
            method="SLSQP",
            bounds=self._box,
            constraints=[
                part("eq", constraints.is_equality, lows, 1),
                part("ineq", np.isfinite(lows) & (lows < highs), lows + MARGIN, 1),
                part("ineq", np.isfinite(highs) & (lows < highs), highs - MARGIN, -1),
            ],
            options={"maxiter": MAX_STEPS, "ftol": TOLERANCE},
        )
