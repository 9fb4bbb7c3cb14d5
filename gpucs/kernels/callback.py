"""An objective that stays in Python, and that a kernel on the CPU calls back."""

import ctypes
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import torch

from gpucs.kernels.backend import Backend
from gpucs.kernels.cpu import Cpu

_EVALUATOR = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_uint64))  # of a struct `Batch`


class CallbackObjective:
    """`function` maps float64 points [n, D] to values [n] that are not NaN."""

    dtype = torch.float64
    work = 0  # so that a launch takes one thread: the user's code runs in the user's thread, and in a fixed order
    point_threads = 1

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], dim: int) -> None:
        self.backend: Backend = Cpu()
        self.dim = dim
        self.headers: dict[str, str] = {}
        self._failures: list[BaseException] = []
        next(server := _serve(function, dim, self._failures))
        self._evaluator = _EVALUATOR(server.send)

    def arguments(self) -> dict[str, Any]:
        """The struct `ObjectiveArguments`."""
        return {"evaluator": ctypes.cast(self._evaluator, ctypes.c_void_p).value}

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

    while True:
        try:
            while True:
                points, values, count, pitch = (yield)[:4]
                numbers(values, count)[:] = np.inf
                if not failures:
                    numbers(values, count)[:] = function(
                        numbers(points, count * pitch).reshape(count, -1)[:, :dim].copy()
                    )
        except GeneratorExit:
            return
        except BaseException as error:
            failures[:] = failures or [error]
