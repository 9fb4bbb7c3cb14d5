"""Every point that `solve` has tried: it pays for none twice, counts them, and keeps the best."""

import hashlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpucs.errors import InputError
from gpucs.optimize.solve.constraints import Constraints
from gpucs.optimize.solve.functions import Evaluate
from gpucs.optimize.solve.repair import repaired

MAX_REMEMBERED = 2_000_000  # points, which take some hundreds of MB
INFEASIBLE = 1e200  # times its violation is the score of a point that breaks a constraint
WORST_FEASIBLE = 1e100


class Candidate(NamedTuple):
    violation: float
    value: float  # +inf where it is NaN, or not evaluated
    x: np.ndarray

    @property
    def rank(self) -> tuple[float, float]:
        """Deb's rules: less violation wins, and then the lower value."""
        return self.violation, self.value


class Memo:
    def __init__(self, evaluate: Evaluate) -> None:
        self.known: dict[bytes, Any] = {}
        self._evaluate = evaluate

    def learn(self, points: np.ndarray, keys: list[bytes], most: float = math.inf) -> Iterator[None]:
        """Evaluate at most `most` of the new points, and yield after each."""
        if len(self.known) > MAX_REMEMBERED:
            self.known = {key: self.known[key] for key in list(self.known)[MAX_REMEMBERED // 2 :]}
        new = {key: row for row, key in enumerate(keys) if key not in self.known}
        if rows := list(new.values())[: int(min(most, len(new)))]:
            for key, value in zip(new, self._evaluate(points[rows]), strict=False):
                self.known[key] = value
                yield


class Ledger:
    """`check` is called after each evaluation, and may raise to stop."""

    def __init__(
        self, evaluate: Evaluate, constraints: Constraints, box: np.ndarray, integrality: Any, max_evals: float
    ) -> None:
        self.constraints = constraints
        self.max_evals = max_evals
        self.nfev = 0
        self.check: Callable[[], None] = lambda: None
        self.is_integer = _check_integrality(integrality, box)
        self.box = np.where(self.is_integer[:, None], np.column_stack([np.ceil(box[:, 0]), np.floor(box[:, 1])]), box)
        for index in np.flatnonzero(self.box[:, 0] > self.box[:, 1]):
            raise InputError(
                f"Coordinate {index} is an integer, but its bounds {tuple(box[index].tolist())} hold no whole number."
            )
        self.best = Candidate(math.inf, math.inf, np.full(len(box), np.nan))
        self._objective = Memo(evaluate)
        self._limited = Memo(constraints.evaluate)

    @property
    def search_box(self) -> np.ndarray:
        """Each whole number has an equal share of it."""
        return self.box + self.is_integer[:, None] * [-0.5, 0.5]

    def _snapped(self, points: np.ndarray) -> tuple[np.ndarray, list[bytes]]:
        points = np.where(self.is_integer, points.round(), points).clip(*self.box.T) + 0.0  # which turns -0.0 into 0.0
        return points, [hashlib.blake2b(point, digest_size=16).digest() for point in np.ascontiguousarray(points)]

    def limited(self, points: np.ndarray) -> np.ndarray:
        """[n, m]: the constraints' values."""
        points, keys = self._snapped(points)
        for _ in self._limited.learn(points, keys):
            pass
        return np.array([self._limited.known[key] for key in keys])

    def place(self, points: np.ndarray) -> np.ndarray:
        """Where the search's `points` are evaluated."""
        if not self.constraints.is_equality.any():
            return points
        return repaired(self._snapped(points)[0], self.constraints, self.box, self.is_integer)

    def assess(self, points: np.ndarray, even_infeasible: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Their values and violations [n]."""
        points, keys = self._snapped(points)
        violations = self.constraints.violation(self.limited(points)) if self.constraints else np.zeros(len(points))
        rows = np.flatnonzero((violations == 0) | even_infeasible)
        try:
            for _ in self._objective.learn(points[rows], [keys[row] for row in rows], self.max_evals - self.nfev):
                self.nfev += 1
                self.check()
        finally:
            values = self._values(keys)
            first = np.lexsort((values, violations))[0]
            if (violations[first], values[first]) < self.best.rank or np.isnan(self.best.x[0]):
                self.best = Candidate(float(violations[first]), float(values[first]), points[first])
        return values, violations

    def _values(self, keys: list[bytes]) -> np.ndarray:
        return np.fmin([self._objective.known.get(key, math.inf) for key in keys], math.inf)

    def scores(self, points: np.ndarray) -> np.ndarray:
        """One number for each point, in the order of Deb's rules, which is all that the engine needs."""
        values, violations = self.assess(self.place(points))
        if not self.constraints:
            return values
        values = np.where(values < math.inf, np.minimum(values, WORST_FEASIBLE), values)
        return np.where(violations > 0, INFEASIBLE * violations.clip(1e-99, 1e100), values)

    def candidate(self, point: np.ndarray) -> Candidate:
        """What is known of a point that has been assessed."""
        points, keys = self._snapped(point[None])
        violation = self.constraints.violation(self.limited(points))[0] if self.constraints else 0.0
        return Candidate(float(violation), float(self._values(keys)[0]), points[0])


def _check_integrality(integrality: Any, box: np.ndarray) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(False if integrality is None else integrality, bool), len(box))
    except (TypeError, ValueError):
        raise InputError(f"integrality must be True or False for each of the {len(box)} coordinates.") from None
