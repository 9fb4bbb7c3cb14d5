"""The kernel of many descents on one function's quadratic model. engine/batch/descent.py is its reference."""

from collections.abc import Mapping
from typing import Any

import torch

from gpucs.compiler.entry import Compiled
from gpucs.kernels import cuda
from gpucs.kernels.backend import RowShape
from gpucs.kernels.grid import Grid
from gpucs.kernels.objective import find_backend
from gpucs.kernels.sources import Source, constants, round_up

THREADS = 128  # of a CUDA block. So few may each have all 255 registers
JOBS_PER_WORKER = 4  # so that they end at about the same time
SMALL_DIM = 8  # up to which the loops over the coordinates are unrolled
LEAST_JOB = 8  # descents, which fill a CPU's lanes


class DescentKernel:
    """For points of `dim` coordinates. `numbers` are the constants of the reference.

    Attributes:
        sources: what is built. On a CPU the model comes apart, so that one build of the descents serves all functions.
        work: elementary operations of one pass: the model, and a step.
    """

    def __init__(self, code: Compiled, dim: int, device: torch.device, numbers: Mapping[str, float]) -> None:
        self.backend = find_backend(device)
        self.has_matrix = code.outputs > dim
        self.work = code.work + dim**3 + 20 * dim**2
        self._is_cuda = isinstance(self.backend, cuda.Cuda)
        self._reads = {
            "data": torch.from_numpy(code.reals).to(device),
            "integers": torch.from_numpy(code.integers).to(device),
        }
        self._slots = code.slots
        self.dtype = self._reads["data"].dtype
        config = self.backend.config(self.dtype, RowShape(1, most_threads=THREADS))
        sizes = {"DIM": code.dim, "SLOTS": code.slots, "POINT_THREADS": 1, "IS_SHORT": False}
        model = {"objective": code.text, "objective_sizes": constants(sizes)}
        shape = {"D": dim, "FRAME_SIZE": code.dim, "HAS_MATRIX": self.has_matrix}
        own = {"constants": f"{constants({**numbers, **shape})}\n#define IS_SMALL {int(dim <= SMALL_DIM)}"}
        if self._is_cuda:
            self.sources = [Source.of("descent/entry.h", config, **own, **model)]
        else:
            self.sources = [Source.of("descent/entry.h", config, **own), Source.of("descent/model.h", config, **model)]

    def run(self, arguments: dict[str, Any], count: int, work: float, most: int) -> None:
        """So many descents of so much `work` each, in launches of about `most`."""
        entry, *model = map(self.backend.load, self.sources)
        evaluator = model[0].evaluator if model else 0  # type: ignore[attr-defined]
        given = entry.arguments().set(objective=self._reads | {"slots": self._slots, "evaluator": evaluator})
        grid = Grid(self.backend, entry, given.set(**arguments), THREADS)
        unit = THREADS if self._is_cuda else LEAST_JOB
        workers = grid.workers(count * work)
        size = round_up(most, unit if self._is_cuda else unit * workers)
        for first in range(0, count, size):
            own = min(size, count - first)
            per_job = round_up(-(-own // (JOBS_PER_WORKER * workers)), unit)
            given.set(first_descent=first, end_descent=first + own, descents_per_job=per_job)
            grid.launch(-(-own // per_job), own * work)
