"""An objective that the compiler cannot see into, so that one compiled step serves every objective."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

import torch
from torch import Tensor

_current: ContextVar[Callable[[Tensor], Tensor]] = ContextVar("objective")

# `torch.library.custom_op` would add its own checks to every call.
_library = torch.library.Library("gpucs", "DEF")
_library.define("evaluate(Tensor points) -> Tensor")
# The compiled step takes the values' memory as its own, and an objective may return a view of its points.
_library.impl("evaluate", lambda points: _current.get()(points).clone(memory_format=torch.contiguous_format), "CPU")
_library.impl("evaluate", lambda points: points.new_empty(points.shape[0]), "Meta")


def evaluate(points: Tensor) -> Tensor:
    """Values [n] of points [n, D], from the objective that `standing_for` has named."""
    return torch.ops.gpucs.evaluate(points)


@contextlib.contextmanager
def standing_for(objective: Callable[[Tensor], Tensor]) -> Iterator[None]:
    token = _current.set(objective)
    try:
        yield
    finally:
        _current.reset(token)
