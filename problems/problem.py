"""A test function together with its box, its optimum and its data."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor


class ProblemError(ValueError):
    """A problem that cannot be built as asked. The message names the cause and the remedy."""


class Problem:
    """Maps points `[..., D]` to their error above the optimum, on the points' own device and in their dtype.

    An engineering design maps them to its objective itself. `get` and `suite` make the problems.

    Attributes:
        name: The name that `get` takes.
        dim: The number of coordinates, D.
        bounds: One (low, high) pair for each coordinate.
        bias: What the source adds to the error. It is left out of the value, as it would round small errors away.
        accuracy: The value at which a run counts as a success.
        best_known: The least value that is known. It is 0, except for the designs.
        optimum: A point `[D]` that has this value, up to rounding.
        constraints: Its constraints, as `gpucs.solve` and SciPy take them. gpucs applies them without being asked.
        integrality: True for each coordinate that is a whole number. gpucs applies this too.
    """

    capturable = True  # free of side effects and host reads, so it may be replayed in a CUDA graph

    def __init__(
        self,
        name: str,
        function: Callable[..., Tensor],
        limit: float | Sequence[tuple[float, float]],
        optimum: np.ndarray,
        *,
        accuracy: float = 1e-8,
        bias: float = 0.0,
        data: tuple[np.ndarray, ...] = (),
        best_known: float = 0.0,
        constraints: Sequence[Any] = (),
        integers: Sequence[int] = (),
    ) -> None:
        """`limit` bounds the size of all coordinates, or is a (low, high) pair for each."""
        self.name = name
        self.dim = len(optimum)
        if isinstance(limit, Sequence):
            self.bounds = [(float(low), float(high)) for low, high in limit]
        else:
            self.bounds = [(-float(limit), float(limit))] * self.dim
        self.constraints = list(constraints)
        self.integrality = np.isin(np.arange(self.dim), integers)
        self.best_known = best_known
        self.optimum = optimum
        self.accuracy = accuracy
        self.bias = bias
        self._function = function
        self._data = data
        self._tensors: dict[tuple[torch.device, torch.dtype], list[Tensor]] = {}

    def __call__(self, x: Any) -> Any:
        if not isinstance(x, Tensor):
            return self(torch.tensor(np.asarray(x, dtype=np.float64))).numpy()[()]
        if x.shape[-1] != self.dim:
            raise ProblemError(f"{self!r} was given points of {x.shape[-1]} coordinates. Get it with that dim.")
        return self._function(x, *self._constants(x.device, x.dtype))

    def _constants(self, device: torch.device, dtype: torch.dtype) -> list[Tensor]:
        if (device, dtype) not in self._tensors:
            with torch.inference_mode(False):
                self._tensors[device, dtype] = [torch.tensor(array, dtype=dtype).to(device) for array in self._data]
        return self._tensors[device, dtype]

    # This tells gpucs that filling the cache is no side effect, which would bar its kernel.
    _constants.only_caches = True  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return f"problems.get({self.name!r}, dim={self.dim})"

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_tensors": {}}  # a worker may not have this machine's devices
