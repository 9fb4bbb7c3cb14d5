"""A one-vector objective's calls in the generation under way, so that it can stop between any two and lose none."""

from collections.abc import Callable, Mapping

import numpy as np
from torch import Tensor


class TimeUp(BaseException):
    """Raised between two calls, such as by `Journal.between_calls`. Like Ctrl-C, it is no error."""


class Journal:
    def __init__(self) -> None:
        self.between_calls: Callable[[], None] | None = None
        self._has_called = False
        self._batches: list[tuple[Tensor, list[float]]] = []
        self._restored: dict[bytes, list[float]] = {}  # by point: a resumed generation asks for the same ones again

    def evaluate(self, points: Tensor, function: Callable[[np.ndarray], float]) -> list[float]:
        values: list[float] = []
        self._batches.append((points, values))
        for point in points.cpu().numpy():
            if self._restored and (known := self._restored.get(point.astype(np.float64).tobytes())):
                values.append(known.pop(0))
                continue
            if self.between_calls and self._has_called:
                self.between_calls()
            values.append(function(point))
            self._has_called = True
        return values

    def values_so_far(self, points: Tensor) -> list[float]:
        return next((values for batch, values in self._batches if batch is points), [])

    def clear(self) -> None:
        self._batches = []
        self._restored = {}

    def snapshot(self) -> dict[str, np.ndarray]:
        calls = [pair for points, values in self._batches for pair in zip(points.tolist(), values, strict=False)]
        calls += [(np.frombuffer(point).tolist(), value) for point, known in self._restored.items() for value in known]
        return dict(zip(("journal_xs", "journal_funs"), map(np.array, zip(*calls, strict=True)), strict=False))

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        for point, value in zip(arrays.get("journal_xs", ()), arrays.get("journal_funs", ()), strict=True):
            self._restored.setdefault(point.tobytes(), []).append(float(value))
