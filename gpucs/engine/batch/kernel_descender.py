"""Descents in the kernel, on problems whose data stay on its device."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpucs.compiler.entry import Compiled
from gpucs.engine.batch import descent
from gpucs.engine.batch.coordinates import CoordinateFrame, CoordinateMap
from gpucs.engine.batch.descent import Descender, Ends, Starts
from gpucs.engine.fusion import constants_of
from gpucs.engine.search import KERNEL_WORK_A_SECOND, LAUNCH_SECONDS
from gpucs.kernels.descent import DescentKernel

USUAL_PASSES = 15  # of one descent
MAX_LAUNCH_WORK = KERNEL_WORK_A_SECOND * LAUNCH_SECONDS  # a display's watchdog ends a launch after 2 s
GPU_FACTOR = 16  # on that, since a descent has only one of a GPU's threads
NUMBERS = constants_of(descent.__name__)


class KernelDescender(Descender):
    """`run_data` is [problems, k], on the device. Nothing is built before `build` or the first descent."""

    def __init__(
        self, code: Compiled, coordinates: CoordinateMap, frame: CoordinateFrame, keys: np.ndarray, run_data: Tensor
    ) -> None:
        super().__init__(coordinates, frame, keys)
        self._dim = frame.low.shape[1]
        self._device = run_data.device
        self.kernel = DescentKernel(code, self._dim, self._device, NUMBERS)
        self.has_matrix = self.kernel.has_matrix
        self.may_jump = code.may_jump
        self.dtype = self.kernel.dtype
        frames = np.concatenate(frame, 1)
        self._problems = {
            "objective": {"run_data": run_data.to(self.dtype), "run_pitch": run_data.shape[1]},
            "frames": self._on_device(frames),
            "frame_pitch": frames.shape[1] if len(frames) > 1 else 0,
            "has_fixed": bool((frame.span == 0).any()),
            "keys": self._on_device(keys),
        }

    def _on_device(self, array: np.ndarray) -> Tensor:
        tensor = torch.from_numpy(np.ascontiguousarray(array))
        return tensor.to(self._device, self.dtype if tensor.is_floating_point() else tensor.dtype)

    def _empty_ends(self, starts: Starts) -> dict[str, Tensor]:
        shapes: dict[str, tuple[int, ...]] = {"points": (self._dim,), "values": (), "first_values": (), "gains": ()}
        shapes |= {"stiffness": (), "evaluations": ()}
        if starts.wants_inverses:
            shapes |= {"curvatures": (self._dim,), "inverses": (self._dim, self._dim)}
        dtypes = dict.fromkeys(shapes, self.dtype) | {"evaluations": torch.int64}
        return {
            name: torch.empty(starts.per_problem, len(starts.rows), *shape, dtype=dtypes[name], device=self._device)
            for name, shape in shapes.items()
        }

    def descend(self, starts: Starts) -> Ends:
        given: dict[str, Any] = {
            name: self._on_device(each) if isinstance(each, np.ndarray) else each
            for name, each in starts._asdict().items()
        }
        ends = self._empty_ends(starts)
        arguments = self._problems | {"starts": given | {"problems": len(starts.rows)}, "ends": ends}
        count = starts.per_problem * len(starts.rows)
        work = min(USUAL_PASSES, starts.max_steps + 1) * self.kernel.work
        most = math.ceil(MAX_LAUNCH_WORK * (GPU_FACTOR if self._device.type == "cuda" else 1) / work)
        self.kernel.run(arguments, count, work, most)
        found = {name: each.cpu().numpy() for name, each in ends.items()}
        return Ends(**{name: each.astype(float) if each.dtype == np.float32 else each for name, each in found.items()})
