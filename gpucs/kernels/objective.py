"""A compiled objective on a device: built, and launched on points."""

import copy
import functools
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpucs.compiler import OutOfTime
from gpucs.compiler.entry import Compiled
from gpucs.kernels import cuda
from gpucs.kernels.backend import Backend, Entry
from gpucs.kernels.cpu import Cpu
from gpucs.kernels.grid import Grid
from gpucs.kernels.sources import Source, constants, next_power_of_two

POINTS_PER_JOB = 128
EVALUATING_THREADS = 256  # of a CUDA block
# On CUDA, the threads that share a point each get this much work at least, and so many elements of the longest loop.
WORK_OF_A_THREAD = 32
ELEMENTS_OF_A_THREAD = 4
MAX_POINT_THREADS = 128
MAX_LONE_SLOTS = 1024  # a point that keeps more numbers takes a whole warp, so that a block needs less memory
SHARE_OF_TIME_LIMIT = 0.5  # that recording and building may take


class Tapped(NamedTuple):
    values: np.ndarray  # [n]
    ways: np.ndarray  # [n, 2 × conditions]: whether each has been false, and whether it has been true
    outputs: np.ndarray  # [n, k]: the program's further outputs


def find_backend(device: torch.device) -> Backend:
    return cuda.card_of(device) if device.type == "cuda" else Cpu()


def build_deadline(seconds_left: float) -> float:
    """On the clock of `time.perf_counter`."""
    return time.perf_counter() + SHARE_OF_TIME_LIMIT * seconds_left


def build_until(deadline: float, build: Callable[[], Any]) -> Any:
    """What `build` returns. One that is not ready by then goes on in the background, for the next call."""
    if deadline == np.inf:
        return build()
    built: Future = Future()

    def run() -> None:
        try:
            built.set_result(build())
        except Exception as error:
            built.set_exception(error)

    threading.Thread(target=run).start()
    try:
        return built.result(max(deadline - time.perf_counter(), 0))
    except TimeoutError:
        raise OutOfTime("its build would take too much of the time limit") from None


def _point_threads(code: Compiled) -> int:
    """Each of them repeats the work that they cannot share."""
    speedup = code.work / max(code.work - code.parallel_work, 1)
    wanted = min(code.work / WORK_OF_A_THREAD, code.longest / ELEMENTS_OF_A_THREAD, MAX_POINT_THREADS)
    return next_power_of_two(min(wanted, max(2 * speedup, cuda.WARP_SIZE if code.slots > MAX_LONE_SLOTS else 1)))


class InlinedObjective:
    """Nothing is built until `entry` is used.

    Attributes:
        run_data: [rows, k], where runs have numbers of their own. Then only what `of_runs` returns can be evaluated.
        run_rows: [runs]: each run's row of that. Points then come run by run, as many for each.
    """

    def __init__(self, code: Compiled, device: torch.device, run_data: Tensor | None = None) -> None:
        self.code = code
        self.backend = find_backend(device)
        self.dim = code.dim
        self._data = torch.from_numpy(code.reals).to(device)
        self._integers = torch.from_numpy(code.integers).to(device)
        self.dtype = self._data.dtype
        is_cuda = isinstance(self.backend, cuda.Cuda)
        self.work = code.work + 4 * self.dim  # elementary operations for a point
        self.point_threads = _point_threads(code) if is_cuda else 1
        sizes = {
            "DIM": self.dim,
            "SLOTS": code.slots,
            "DATA_SIZE": len(code.reals),
            "POINT_THREADS": self.point_threads,
            "IS_SHORT": code.is_short,
        }
        own = {"objective": code.text, "objective_sizes": constants(sizes)}
        self.source = Source.of("evaluate.h", config=self.backend.config(self.dtype), **own)
        self.headers = own if is_cuda else {}  # for an algorithm's kernel
        self.run_data = run_data
        self.run_rows: Tensor | None = None

    def of_runs(self, rows: np.ndarray | Tensor) -> "InlinedObjective":
        """For runs that have these `rows` of the data, if there are any."""
        if self.run_data is None:
            return self
        other = copy.copy(self)
        other._grid = self._grid
        other.run_rows = torch.as_tensor(rows).contiguous().to(self.run_data.device)
        return other

    @functools.cached_property
    def entry(self) -> Entry:
        return self.backend.load(self.source)

    def arguments(self) -> dict[str, Any]:
        """The struct `ObjectiveArguments`."""
        return {
            "data": self._data,
            "integers": self._integers,
            "run_data": self.run_data,
            "run_rows": self.run_rows,
            "run_pitch": 0 if self.run_data is None else self.run_data.shape[1],
            "slots": self.dim + self.code.slots,
            "evaluator": 0 if self.headers else self.entry.evaluator,  # type: ignore[attr-defined]
        }

    @functools.cached_property
    def _grid(self) -> Grid:
        return Grid(
            self.backend, self.entry, self.entry.arguments().set(objective=self.arguments()), EVALUATING_THREADS
        )

    def __call__(self, points: Tensor) -> Tensor:
        """Values [n] of points [n, D], with +inf for NaN."""
        per_job = POINTS_PER_JOB if self.run_rows is None else len(points) // len(self.run_rows)
        return self._launch(points, per_job, {"ways": None, "outputs": None})

    def tapped(self, points: np.ndarray) -> Tapped:
        """Where runs have their own data, each point is a run."""
        ways = self._data.new_zeros((len(points), 2 * self.code.conditions + 1), dtype=torch.int32)  # never empty
        outputs = self._data.new_zeros(len(points), self.code.outputs)
        self._grid.arguments.set(ways_pitch=ways.shape[1], outputs_pitch=outputs.shape[1])
        values = self._launch(torch.tensor(points).to(self._data.device), 1, {"ways": ways, "outputs": outputs})
        return Tapped(values.cpu().numpy(), ways.cpu().numpy()[:, :-1] > 0, outputs.cpu().numpy())

    def _launch(self, points: Tensor, per_job: int, taps: dict[str, Tensor | None]) -> Tensor:
        count = len(points)
        values = points.new_empty(count, dtype=self.dtype)
        arguments = self._grid.arguments.set(count=count, points=points.to(self.dtype).contiguous(), values=values)
        arguments.set(points_per_job=per_job, taps=taps, objective=self.arguments())
        self._grid.launch(-(-count // per_job), count * self.work)
        return values
