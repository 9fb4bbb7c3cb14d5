"""An objective that stays in Python, and that a kernel on the CPU calls back."""

import ctypes
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import torch

from gpucs.kernels.backend import Backend, read, stride
from gpucs.kernels.cpu import Cpu

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_uint64))


class _OneThread(Cpu):
    """The user's code runs in the user's thread, and in a fixed order."""

    def workers(self, work: float) -> int:
        return 1


class HostedObjective:
    """`function` maps float64 points [n, D] to values [n] that are not NaN."""

    dtype, entry = torch.float64, None

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], dim: int) -> None:
        self.backend: Backend = _OneThread()
        self.dim, self.work, self.linkage = dim, 1_000_000, read("hosted.h")
        self._failures: list[BaseException] = []
        next(server := _serve(function, dim, self._failures))
        self._callback = _CALLBACK(server.send)
        self.fields = (0, 0, 0, ctypes.cast(self._callback, ctypes.c_void_p).value or 0)  # of the struct `Objective`

    def after_launch(self) -> None:
        if self._failures:
            raise self._failures.pop()


def _serve(
    function: Callable[[np.ndarray], np.ndarray], dim: int, failures: list[BaseException]
) -> Generator[None, Any, None]:
    """No exception can pass through C, so it waits in `failures`, and the rest of the launch evaluates nothing.

    Unlike a function, a generator is inside its `try` from its first instruction, where Ctrl-C would be raised.
    """

    def numbers(address: int, count: int) -> np.ndarray:
        return np.asarray((ctypes.c_double * count).from_address(address))

    length = stride(dim, torch.float64)
    while True:
        try:
            while True:
                points, values, count = (yield)[:3]
                numbers(values, count)[:] = np.inf
                if not failures:
                    numbers(values, count)[:] = function(
                        numbers(points, count * length).reshape(count, -1)[:, :dim].copy()
                    )
        except GeneratorExit:
            return
        except BaseException as error:
            failures[:] = failures or [error]
