"""Calling the user's objective and constraints, here or on workers. Each outcome is kept as soon as it is there."""

import functools
import math
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from gpucs.engine.batch.domain import Domain
from gpucs.engine.constraints import Constraints
from gpucs.engine.objective import Objective
from gpucs.engine.pool import local_workers, pack, unpack
from gpucs.engine.returned import as_number
from gpucs.engine.workers import Workers
from gpucs.optimize.solve.eager import EagerEvaluator, Key, PointValues, is_within
from gpucs.optimize.solve.evaluator import BetweenCalls
from gpucs.optimize.solve.settings import Settings
from gpucs.storage.log import Log

QUICK_SECONDS = 1e-3  # calls that take less go to a worker several at a time
CHUNKS_PER_WORKER = 2

_in_worker: list["PointCall"] = []


@dataclass(frozen=True)
class PointCall:
    """The constraints and then the objective of one point, since one simulation may serve both."""

    function: Callable[[np.ndarray], Any]
    constraints: Constraints
    limits: np.ndarray | None = None

    def __call__(self, point: np.ndarray) -> PointValues:
        values = self.constraints.evaluate(point[None])[0]
        return as_number(self.function(point)) if is_within(values, self.limits) else None, values

    def __reduce__(self) -> tuple:
        return _unpacked, (pack((self.function, self.constraints)), self.limits)  # constraints are often lambdas


def _unpacked(packed: bytes, limits: np.ndarray | None) -> PointCall:
    function, constraints = unpack(packed)
    return PointCall(function, constraints, limits)


def _receive(call: PointCall) -> None:
    _in_worker[:] = [call]


def _call_in_worker(chunk: tuple[slice, np.ndarray, np.ndarray | None]) -> tuple[list[PointValues], float]:
    """Also returns the seconds that it took."""
    _, points, limits = chunk
    started = time.perf_counter()
    outcomes = list(map(replace(_in_worker[0], limits=limits), points))
    return outcomes, time.perf_counter() - started


def start_workers(count: int, objective: Objective, constraints: Constraints) -> Executor:
    prepare = functools.partial(_receive, PointCall(objective.function, constraints))
    return local_workers(count, is_for_script=True, prepare=prepare)


class CalledEvaluator(EagerEvaluator):
    """`workers` is a function like `map`, or what `start_workers` returns. The `log` gets every new outcome."""

    def __init__(
        self,
        objective: Objective,
        domain: Domain,
        constraints: Constraints,
        settings: Settings,
        between_calls: BetweenCalls,
        workers: Callable[..., Iterable[Any]] | Executor | None = None,
        log: Log | None = None,
    ) -> None:
        super().__init__(domain, constraints, settings, between_calls)
        self.objective = objective
        self._workers = workers
        self._log = log
        self._is_quick: dict[bool, bool] = {}  # by whether only the constraints are called

    def _keep(self, points: Iterable[np.ndarray], keys: Iterable[Key], outcomes: Iterable[PointValues]) -> None:
        for point, key, (value, constraint_values) in zip(points, keys, outcomes, strict=True):
            self.known[key] = value, constraint_values
            if value is not None:
                self.nfev += 1
            if self._log:
                record = {"x": point.tolist(), "fun": value, "constraints": constraint_values.tolist()}
                self._log.append(record | ({"repeat": key[1]} if key[1] else {}))
        self.between_calls(self)

    def _fetch(self, points: np.ndarray, keys: list[Key], limits: np.ndarray | None) -> None:
        if isinstance(self._workers, Executor):
            return self._fetch_on_pool(self._workers, points, keys, limits)
        mapping = self._workers or map
        function = self.objective.function if self._workers else self.objective.of_vector
        is_by_point = self.objective.inputs == "vector"
        if is_by_point and self.constraints.calls_user:
            outcomes = mapping(PointCall(function, self.constraints, limits), list(points.copy()))
            for point, key, outcome in zip(points, keys, outcomes, strict=True):
                self._keep([point], [key], [outcome])
            return
        others = self.constraints.evaluate(points)
        is_called = np.broadcast_to(is_within(others, limits), len(points))
        for row in np.flatnonzero(~is_called):
            self._keep([points[row]], [keys[row]], [(None, others[row])])
        rows = np.flatnonzero(is_called)
        if len(rows) and is_by_point:
            for row, value in zip(rows, mapping(function, list(points[rows])), strict=True):
                self._keep([points[row]], [keys[row]], [(as_number(value), others[row])])
        elif len(rows):
            values = self.objective.first_call(torch.tensor(points[rows], device=self.constraints.device)).tolist()
            self._keep(points[rows], [keys[row] for row in rows], zip(values, others[rows], strict=True))

    def _fetch_on_pool(self, pool: Executor, points: np.ndarray, keys: list[Key], limits: np.ndarray | None) -> None:
        def keep(chunk: tuple[slice, ...], returned: tuple[list[PointValues], float]) -> list:
            outcomes, seconds = returned
            if calls := sum(value is not None or limits is None for value, _ in outcomes):
                self._is_quick[limits is None] = seconds / calls < QUICK_SECONDS
            self._keep(points[chunk[0]], keys[chunk[0]], outcomes)
            return []

        workers = Workers(pool, self._log and self._log.path, _call_in_worker)
        is_quick = self._is_quick.get(limits is None)
        size = math.ceil(len(points) / (CHUNKS_PER_WORKER * (workers.count() or 1))) if is_quick else 1
        parts = [slice(first, first + size) for first in range(0, len(points), size)]
        workers.run([(part, points[part], limits) for part in parts], keep)
