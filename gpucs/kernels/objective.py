"""An objective as C++: recorded, built, and checked against the function itself."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from gpucs.kernels import Unsuitable, cuda
from gpucs.kernels.backend import Backend, Entry
from gpucs.kernels.codegen import Code
from gpucs.kernels.cpu import Cpu
from gpucs.kernels.grid import Grid
from gpucs.kernels.program import Program
from gpucs.kernels.purity import pure_state
from gpucs.kernels.sandbox import CHANGES
from gpucs.kernels.sources import Source

FRACTIONS = (0.6180339887, 0.4142135624, 0.7320508076)  # their multiples spread three points over the box
POINTS_PER_JOB = 128
EVALUATING_THREADS = 256  # of a CUDA block
MAX_RECORDINGS = 64

# Takes some points, and whether the function needs the sandbox. Returns a `Recording`'s program, values and coarsest.
Record = Callable[[Tensor, bool], tuple[Program, Tensor, torch.dtype]]


@dataclass(eq=False)
class Recording:
    """What an objective does to one point, and its values at a few."""

    state: Hashable  # all that the function reads
    points: Tensor
    program: Program
    values: Tensor
    coarsest: torch.dtype  # of the floats that it computes in
    _codes: dict[bool, Code] = field(default_factory=dict)

    def code(self, is_cuda: bool) -> Code:
        if is_cuda not in self._codes:
            self._codes[is_cuda] = Code(self.program, is_cuda)
        return self._codes[is_cuda]


_recordings: dict[Hashable, Recording] = {}  # by all that decides them: a study searches one objective many times


def _has_changed(function: Any, state: Hashable) -> bool:
    try:
        return pure_state(function) != state
    except Unsuitable:
        return True


def recording_of(function: Any, record: Record, variant: Hashable, low: Tensor, high: Tensor) -> Recording:
    """`record` calls `function` in a way that `variant` names. Raises `Unsuitable` if it cannot be inlined."""
    state = pure_state(function)
    key = (state, variant, *low.tolist(), *high.tolist(), low.dtype, low.device, torch.get_default_dtype())
    if not (recording := _recordings.get(key)):
        fractions = (low.new_tensor(FRACTIONS)[:, None] * torch.arange(1, len(low) + 1, device=low.device)).frac()
        points = torch.minimum(low + fractions * (high - low), high)
        try:
            recording = Recording(state, points, *record(points, bool(state[-1])))
        except Unsuitable as reason:
            raise Unsuitable(f"{CHANGES}, {state[-1]}") if str(reason) == CHANGES and state[-1] else reason from None
        if _has_changed(function, state):
            raise Unsuitable(CHANGES)
        if len(_recordings) >= MAX_RECORDINGS:
            _recordings.clear()
        _recordings[key] = recording
    return recording


def find_backend(device: torch.device) -> Backend:
    return cuda.card_of(device) if device.type == "cuda" else Cpu()


class InlinedObjective:
    """Stands in for `function` on `device`. Nothing is built until `entry` is used.

    Attributes:
        run_data: [runs, k], where each run has numbers of its own. Points then come run by run, as many for each.
        has_jumps: whether a change in a point's last bits may change its value by much.
    """

    def __init__(self, recording: Recording, function: Any, device: torch.device) -> None:
        self._recording = recording
        self._function = function
        self.backend = find_backend(device)
        self.dim = recording.points.shape[1]
        self.dtype = recording.points.dtype
        is_cuda = isinstance(self.backend, cuda.Cuda)
        self._code = code = recording.code(is_cuda)
        self.work = code.work + 4 * self.dim  # elementary operations for a point
        self.point_threads = code.point_threads
        own = {"objective": code.text, "objective_sizes": code.sizes}
        self.source = Source.of("evaluate.h", config=self.backend.config(self.dtype), **own)
        self.headers = own if is_cuda else {}  # for an algorithm's kernel
        self._data = torch.from_numpy(code.data).to(device, self.dtype)
        self.has_jumps = code.has_jumps
        self.run_data: Tensor | None = None
        self._indices = torch.from_numpy(code.indices).to(device)

    def has_changed(self) -> bool:
        """Whether anything that the function reads is no longer as it was recorded."""
        return _has_changed(self._function, self._recording.state)

    @functools.cached_property
    def entry(self) -> Entry:
        return self.backend.load(self.source)

    def arguments(self) -> dict[str, Any]:
        """The struct `ObjectiveArguments`."""
        evaluator = 0 if self.headers else self.entry.evaluator  # type: ignore[attr-defined]
        own = {"run_data": self.run_data, "run_pitch": 0 if self.run_data is None else self.run_data.shape[1]}
        return {"data": self._data, "indices": self._indices, "slots": self._code.slots, "evaluator": evaluator} | own

    @functools.cached_property
    def _grid(self) -> Grid:
        return Grid(
            self.backend, self.entry, self.entry.arguments().set(objective=self.arguments()), EVALUATING_THREADS
        )

    def __call__(self, points: Tensor) -> Tensor:
        """Values [n] of points [n, D], with +inf for NaN."""
        count = len(points)
        values = points.new_empty(count, dtype=self.dtype)
        per_job = POINTS_PER_JOB if self.run_data is None else count // len(self.run_data)
        arguments = self._grid.arguments.set(count=count, points=points.to(self.dtype).contiguous(), values=values)
        arguments.set(points_per_job=per_job, objective=self.arguments())
        self._grid.launch(-(-count // per_job), count * self.work)
        return values

    def check(self, points: Tensor | None = None, values: Tensor | None = None) -> None:
        """Compare with the function at the recorded points, and at any `points` [n, D] whose `values` are known."""
        recorded = [each.to(self._data.device) for each in (self._recording.points, self._recording.values)]
        if points is None or values is None:
            points, values = recorded
        elif self.run_data is None:  # or else the recorded values are those of other data
            points = torch.cat([recorded[0], points])
            values = torch.cat([recorded[1], values])
        expected = values.nan_to_num(torch.inf, torch.inf, -torch.inf)
        found = self(points)
        if found.equal(expected):
            return
        rounding = torch.finfo(self._recording.coarsest).eps
        sizes = expected.nan_to_num(0, 0, 0).abs()
        tolerance = rounding**0.5 * (sizes + sizes.median())
        errors = torch.where(found == expected, 0, (found - expected).abs())
        if (errors > tolerance).any():
            # Some functions magnify rounding, as a cosine of a huge number does. See what it does to this one.
            noise = (self(points * (1 + 4 * rounding)) - found).nan_to_num(0, 0, 0).abs()
            relative = (noise / sizes).nan_to_num(0, 0, 0).max()
            if (errors > tolerance + 100 * (noise + relative * sizes)).any():
                raise Unsuitable("the objective's values depend on more than the point, such as on the batch")
