"""An objective as C++: recorded, built, and checked against torch."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from gpucs.kernels import Unsuitable
from gpucs.kernels.backend import BLOCK_THREADS, MOST_WORKSPACE, Backend, Entry, pack, padded, preamble, read, stride
from gpucs.kernels.cpu import Cpu
from gpucs.kernels.cuda import Cuda
from gpucs.kernels.program import Code
from gpucs.kernels.purity import pure_state
from gpucs.kernels.recorder import record

FRACTIONS = (0.6180339887, 0.4142135624, 0.7320508076)  # their multiples spread three points over the box
POINTS_PER_JOB = BLOCK_THREADS
MOST_RECORDINGS = 8


class Recording(NamedTuple):
    points: Tensor
    code: Code
    values: Tensor
    coarsest: torch.dtype


_recordings: dict[Hashable, Recording] = {}  # by all that decides them: a study searches one objective many times


def _record(evaluate: Callable[[Tensor], Tensor], low: Tensor, high: Tensor) -> Recording:
    fractions = (low.new_tensor(FRACTIONS)[:, None] * torch.arange(1, len(low) + 1, device=low.device)).frac()
    points = torch.minimum(low + fractions * (high - low), high)
    return Recording(points, *record(evaluate, points))


def find_backend(device: torch.device) -> Backend:
    return Cuda(device) if device.type == "cuda" else Cpu()


class InlinedObjective:
    """Stands in for `function`, or for its negative, over the box from `low` to `high`. `evaluate` does that in torch.

    Nothing is built until `entry` is used. Raises `Unsuitable` for an objective that cannot be inlined.
    """

    def __init__(
        self, evaluate: Callable[[Tensor], Tensor], function: Any, is_negated: bool, low: Tensor, high: Tensor
    ) -> None:
        self._function, self._state = function, pure_state(function)
        self.dim, self.dtype = len(low), low.dtype
        key = (self._state, is_negated, *low.tolist(), *high.tolist(), low.dtype, low.device, torch.get_default_dtype())
        if not (recording := _recordings.get(key)):
            recording = _record(evaluate, low, high)
            if self.has_changed():
                raise Unsuitable("the objective changes a list, dict or array that outlives the call")
            if len(_recordings) >= MOST_RECORDINGS:
                _recordings.clear()
            _recordings[key] = recording
        self._points, code, self._values, self._coarsest = recording
        self.backend = find_backend(low.device)
        self.text = f'{read("operators.h")}#line 1 "objective"\n{code.text}\n'
        self.linkage = read("linked.h") if self.backend.links_objective else self.text  # in an algorithm's kernel
        self.work = code.work + 4 * self.dim  # elementary operations for a point
        self._slots = max(code.slots, stride(self.dim, self.dtype))
        self._data = torch.from_numpy(code.data).to(low.device, self.dtype)
        self._tables = torch.from_numpy(code.tables).to(low.device)

    def has_changed(self) -> bool:
        """Whether anything that the function reads is no longer as it was recorded."""
        try:
            return pure_state(self._function) != self._state
        except Unsuitable:
            return True

    @property
    def source(self) -> str:
        return preamble(self.backend, self.dim, self.dtype) + self.text + read("evaluate.h")

    @functools.cached_property
    def entry(self) -> Entry:
        return self.backend.load(self.source)

    @property
    def fields(self) -> tuple[Tensor | int, ...]:
        """Of the struct `Objective`."""
        return self._data, self._tables, self._slots, self.entry.evaluator

    def __call__(self, points: Tensor) -> Tensor:
        """Values [n] of points [n, D], with +inf for NaN."""
        count, scratch_bytes = len(points), self._slots * self.backend.slot_bytes
        jobs = -(-count // POINTS_PER_JOB)
        workers = max(1, min(jobs, self.backend.workers(count * self.work), MOST_WORKSPACE // scratch_bytes))
        rows, values = padded(points.to(self.dtype)), points.new_empty(count, dtype=self.dtype)
        scratch = points.new_empty(workers * scratch_bytes, dtype=torch.uint8)
        self.entry.launch(pack(jobs, workers, count, POINTS_PER_JOB, rows, values, scratch, *self.fields), workers)
        return values

    def check(self, points: Tensor | None = None, values: Tensor | None = None) -> None:
        """Compare with torch at the recorded points, and at any `points` [n, D] whose `values` are known."""
        if points is None or values is None:
            points, values = self._points, self._values
        else:
            points, values = torch.cat([self._points, points]), torch.cat([self._values, values])
        expected, found = values.nan_to_num(torch.inf, torch.inf, -torch.inf), self(points)
        rounding = torch.finfo(self._coarsest).eps
        sizes = expected.nan_to_num(0, 0, 0).abs()
        tolerance = rounding**0.5 * (sizes + sizes.median())
        errors = torch.where(found == expected, 0, (found - expected).abs())
        if (errors > tolerance).any():
            # Some functions magnify rounding, as a cosine of a huge number does. See what it does to this one.
            noise = (self(points * (1 + 4 * rounding)) - found).nan_to_num(0, 0, 0).abs()
            relative = (noise / sizes).nan_to_num(0, 0, 0).max()
            if (errors > tolerance + 100 * (noise + relative * sizes)).any():
                raise Unsuitable("the objective's values depend on more than the point, such as on the batch's size")
