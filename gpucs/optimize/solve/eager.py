"""One problem whose values come from outside the kernel. They are remembered, so that no point is paid for twice."""

import hashlib
import math
from abc import abstractmethod
from typing import Any

import numpy as np

from gpucs.engine.batch.domain import FIRST, Domain
from gpucs.engine.batch.runs import RunSpec, start_eagerly
from gpucs.engine.constraints import Constraints
from gpucs.engine.scores import compressed
from gpucs.optimize.solve.evaluator import BetweenCalls, Evaluated, Evaluator, Runs, Stop
from gpucs.optimize.solve.settings import Settings

MAX_REMEMBERED = 2_000_000  # points, which take some hundreds of MB
NOISE_STEP = 1e-13  # of a coordinate's scale: so small a move changes a smooth function by
NOISE_FLOOR = 1e-10  # less than this, relative to its size
NOISE_REPEATS = 7
OUT_OF_EVALUATIONS = "max_evals was reached before independent searches agreed."

Key = tuple[bytes, int]  # a point's hash, and how often it was evaluated before
PointValues = tuple[float | None, np.ndarray]  # the objective's value, if it was called, and the constraints' values


def key_of(point: np.ndarray, repeat: int = 0) -> Key:
    return hashlib.blake2b(point.tobytes(), digest_size=16).digest(), repeat


def is_within(values: np.ndarray, limits: np.ndarray | None) -> Any:
    """Whether the objective is wanted where the constraints have `values` [..., m]. With no `limits`, it never is."""
    return limits is not None and ((limits[0] <= values) & (values <= limits[1])).all(-1)


class EagerEvaluator(Evaluator):
    def __init__(
        self, domain: Domain, constraints: Constraints, settings: Settings, between_calls: BetweenCalls
    ) -> None:
        super().__init__(domain, constraints, settings, between_calls)
        self.known: dict[Key, PointValues] = {}

    @abstractmethod
    def _fetch(self, points: np.ndarray, keys: list[Key], limits: np.ndarray | None) -> None:
        """Makes these points `known`, with the objective's value where the constraints' are within `limits`."""

    def _is_wanted(self, key: Key, limits: np.ndarray | None) -> bool:
        if key not in self.known:
            return True
        value, constraint_values = self.known[key]
        return value is None and is_within(constraint_values, limits)

    def _learn(self, points: np.ndarray, keys: list[Key], limits: np.ndarray | None) -> None:
        if len(self.known) > MAX_REMEMBERED:
            self.known = dict(list(self.known.items())[MAX_REMEMBERED // 2 :])
        waiting = list({key: row for row, key in enumerate(keys) if self._is_wanted(key, limits)}.values())
        while waiting:
            left = math.inf if limits is None else self.max_evals - self.nfev[0]
            if left < 1:
                raise Stop(OUT_OF_EVALUATIONS)
            rows = waiting[: int(min(left, len(waiting)))]
            waiting = waiting[len(rows) :]
            with np.errstate(**self.users_errors):
                self._fetch(points[rows], [keys[row] for row in rows], limits)

    def constraint_values(self, points: np.ndarray) -> np.ndarray:
        if not self.constraints.calls_user:
            return self.constraints.evaluate(points)
        keys = list(map(key_of, points))
        self._learn(points, keys, None)
        return np.array([self.known[key][1] for key in keys])

    def evaluate(self, rows: np.ndarray, points: np.ndarray, even_infeasible: bool = False) -> Evaluated:
        points = self.domain.snapped(rows, points)
        flat = points.reshape(-1, self.domain.dim)
        keys = list(map(key_of, flat))
        try:
            self._learn(flat, keys, self.constraints.limits(even_infeasible))
        finally:  # what was finished counts, whatever ends the batch
            unknown = None, np.full(len(self.constraints.low), np.nan)
            values, others = zip(*(self.known.get(key, unknown) for key in keys), strict=True)
            shape = points.shape[:2]
            found = self.record(rows, points, np.array(values, float).reshape(shape), np.reshape(others, (*shape, -1)))
        return found

    def noise(self, x: np.ndarray, score: float, scale: float) -> float:
        """A point is evaluated again only if its neighbor's value gives reason to."""
        inward = np.where(2 * x <= self.domain.low + self.domain.high, 1, -1)
        neighbor = x + NOISE_STEP * inward * self.domain.scales(FIRST, x[None])
        difference = abs(compressed(self.evaluate(FIRST, neighbor[None]).values[0, 0]) - score)
        if not NOISE_FLOOR * (abs(score) + scale) < difference < math.inf:
            return 0.0
        keys = [key_of(x, repeat) for repeat in range(1, NOISE_REPEATS + 1)]
        self._learn(np.tile(x, (len(keys), 1)), keys, self.constraints.limits())
        scores = compressed(np.array([self.known[key][0] for key in keys], float))
        scores = scores[np.isfinite(scores)]
        return float(scores.std(ddof=1)) if len(scores) > 1 and np.ptp(scores) > 0 else 0.0

    def _scores(self, unit: np.ndarray) -> np.ndarray:
        return self.evaluate(FIRST, self.repaired(FIRST, self.domain.to_points(FIRST, unit[None]))).scores[0]

    def start_runs(self, rows: np.ndarray, spec: RunSpec, starts: np.ndarray) -> Runs:
        return Runs(rows, start_eagerly(spec, self._scores, self.domain.to_unit(rows, starts)))
