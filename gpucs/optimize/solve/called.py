"""One problem whose functions are called: no point is paid for twice, and every call is counted and may be logged."""

import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from gpucs.engine.devices import CPU
from gpucs.optimize.job import Job
from gpucs.optimize.solve.domain import Domain
from gpucs.optimize.solve.evaluator import FIRST, Evaluated, Evaluator, Runs, Stop
from gpucs.optimize.solve.functions import Functions, Result

MAX_REMEMBERED = 2_000_000  # points, which take some hundreds of MB
MIN_BUDGET = 8  # with which any built-in algorithm can start
NOISE_STEP = 1e-13  # of a coordinate's scale: so small a move changes a smooth function by
NOISE_FLOOR = 1e-10  # less than this, relative to its size
NOISE_REPEATS = 7
OUT_OF_EVALUATIONS = "max_evals was reached before independent searches agreed."


def key_of(point: np.ndarray) -> bytes:
    return hashlib.blake2b(point.tobytes(), digest_size=16).digest()


class CalledEvaluator(Evaluator):
    """Attributes:
    log: gets each new point, its result, and how often it was evaluated before.
    """

    def __init__(self, functions: Functions, domain: Domain, algorithm: Any, max_evals: float) -> None:
        super().__init__(domain, functions.constraints, max_evals)
        self.functions = functions
        self.log: Callable[[np.ndarray, Result, int], None] | None = None
        self._algorithm = algorithm
        self._known: dict[bytes, Result] = {}

    def remember(self, point: np.ndarray, result: Result, repeat: int = 0) -> None:
        self._known[key_of(point) + bytes(repeat)] = result

    def _learn(self, points: np.ndarray, keys: list[bytes], limits: np.ndarray | None) -> None:
        """Calls the functions at those `points` at which that can tell something new."""
        known = self._known
        if len(known) > MAX_REMEMBERED:
            self._known = known = dict(list(known.items())[MAX_REMEMBERED // 2 :])

        def is_new(key: bytes) -> bool:
            if key not in known:
                return True
            value, others = known[key]
            return value is None and limits is not None and bool(((limits[0] <= others) & (others <= limits[1])).all())

        waiting = list({key: row for row, key in enumerate(keys) if is_new(key)}.values())
        while waiting:
            left = math.inf if limits is None else self.max_evals - self.nfev[0]
            if left < 1:
                raise Stop(OUT_OF_EVALUATIONS)
            rows = waiting[: int(min(left, len(waiting)))]
            waiting = waiting[len(rows) :]
            is_one_call = self.functions.objective.inputs != "vector"
            for position, result in self.functions.call(points[rows], limits):
                key = keys[rows[position]]
                known[key] = result
                self.nfev += result[0] is not None
                if self.log:
                    self.log(points[rows[position]], result, len(key) - len(key_of(points[0])))
                if not is_one_call:
                    self.check()
            self.check()

    def constraint_values(self, points: np.ndarray) -> np.ndarray:
        if not self.constraints.calls_user:
            return self.constraints.evaluate(points)
        keys = list(map(key_of, points))
        self._learn(points, keys, None)
        if not self.constraints.sizes:  # all were in a checkpoint
            self.constraints.evaluate(points[:1])
        return np.array([self._known[key][1] for key in keys])

    def evaluate(self, rows: np.ndarray, points: np.ndarray, even_infeasible: bool = False) -> Evaluated:
        points = self.domain.snapped(rows, points)
        flat = points.reshape(-1, self.domain.dim)
        keys = list(map(key_of, flat))
        try:
            self._learn(flat, keys, self.constraints.limits(even_infeasible))
        finally:  # what was finished counts, whatever ends the batch
            unknown = None, np.full(len(self.constraints.low), np.nan)
            values, others = zip(*(self._known.get(key, unknown) for key in keys), strict=True)
            shape = points.shape[:2]
            evaluated = self.record(
                rows, points, np.array(values, float).reshape(shape), np.reshape(others, (*shape, -1))
            )
        return evaluated

    def noise(self, rows: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """A point is evaluated again only if its neighbor's value gives reason to."""
        best = self.best_x.copy()
        value = float(self.best_value[0])
        toward_middle = np.sign(self.domain.low + self.domain.high - 2 * best + 1e-300)
        neighbor = best + NOISE_STEP * toward_middle * self.domain.scales(FIRST, best)
        difference = abs(float(self.evaluate(FIRST, neighbor[None]).values[0, 0]) - value)
        if not NOISE_FLOOR * (abs(value) + scales[0]) < difference < math.inf:
            return np.zeros(1)
        keys = [key_of(best[0]) + bytes(repeat) for repeat in range(1, NOISE_REPEATS + 1)]
        self._learn(best.repeat(len(keys), 0), keys, self.constraints.limits())
        values = np.array([self._known[key][0] for key in keys], float)
        values = values[np.isfinite(values)]
        return np.array([values.std(ddof=1) if len(values) > 1 and np.ptp(values) else 0.0])

    def search(self, rows: np.ndarray, runs: int, budget: int, seed: int, starts: np.ndarray) -> Runs:
        def place(unit: np.ndarray) -> np.ndarray:
            return self.repaired(FIRST, self.domain.to_points(FIRST, unit[None]))

        def scores(unit: np.ndarray) -> np.ndarray:
            found = self.evaluate(FIRST, place(unit)).scores[0]
            self.proposed += len(unit)
            self.after_generation()
            return found

        job = search_job(scores, self.domain, self._algorithm, budget, seed)
        search = job.search(range(runs), CPU)
        first = self.first_populations(rows, runs, seed, starts[:, : job.population])
        search.start(job.block_size(runs, CPU), torch.from_numpy(first))
        sample = torch.cat([block.state["values"].flatten() for block in search.blocks]).numpy()
        search.run()
        return Runs(place(search.outcome()["xs"]), sample[None])


def search_job(function: Callable[..., Any], domain: Domain, algorithm: Any, budget: int, seed: int) -> Job:
    """On the unit cube."""
    bounds = [(0.0, 1.0)] * domain.dim
    settings: dict[str, Any] = {"options": None, "population": None, "dtype": "float64", "inputs": "numpy"}
    return Job.check(function, bounds, algorithm=algorithm, max_evals=max(budget, MIN_BUDGET), seed=seed, **settings)
