"""Users' functions, made to look alike to the engine: [n, D] in, [n] out, smaller is better."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.devices import gpu_held_by
from gpucs.engine.journal import Journal
from gpucs.engine.returned import OTHER_INPUTS, as_number, as_values
from gpucs.errors import InputError, is_out_of_memory

INPUTS = ("torch", "numpy", "vector")
_OF_AUTOGRAD = re.compile("requires? grad")
_OF_DEVICE = re.compile("same device|cuda")
_OF_PRECISION = re.compile(r"(?is)(?=.*(double|float64))(?=.*\bfloat(32|tensor)?\b).*type")


@dataclass(frozen=True)
class WithArguments:
    """The `arguments` follow the point and any data of its problem. Unlike a lambda, it can be sent to a worker."""

    function: Callable[..., Any]
    arguments: tuple
    is_vectorized: bool = False

    def __call__(self, x: Any, *own: Any) -> Any:
        if self.is_vectorized:
            return np.atleast_1d(self.function(x.T, *own, *self.arguments))
        return self.function(x, *own, *self.arguments)


class Inlining(NamedTuple):
    """What the kernel's compiler is given."""

    function: Callable[..., Any]
    inputs: str
    maximize: bool


class Objective:
    """The function gets a copy of the points, and its values are copied, so it may keep or change both."""

    worst_feasible = math.inf  # what it returns from here on stands for a broken constraint

    def __init__(self, function: Callable[..., Any], inputs: str = "torch", maximize: bool = False) -> None:
        self.function = function
        self.inputs = inputs
        self.maximize = maximize
        self.is_in_torch = inputs == "torch"  # so that a step can be compiled or captured with it
        self.is_called_by_point = inputs == "vector"
        self.capturable = bool(getattr(function, "capturable", False))
        self.journal = Journal()
        self.home = gpu_held_by(function) if inputs == "torch" else None  # of its own tensors
        # A torch function is faster with no autograd. Any other runs as it would if the user called it.
        self._has_autograd = inputs != "torch" and torch.is_grad_enabled()

    @property
    def has_constraints(self) -> bool:
        return self.worst_feasible < math.inf

    @property
    def inlining(self) -> Inlining:
        return Inlining(self.function, self.inputs, self.maximize)

    def reported_points(self, points: np.ndarray) -> np.ndarray:
        """What the function is given for the engine's `points`."""
        return points

    def reported_values(self, scores: np.ndarray) -> np.ndarray:
        """Of what the engine has minimized. Smaller is still better, and a point with no value has +inf."""
        return np.where(scores >= self.worst_feasible, np.inf, scores)

    def __call__(self, points: Tensor) -> Tensor:
        if torch.compiler.is_compiling():
            return self.of_batch(points)
        with torch.inference_mode(False):
            if self.inputs == "vector":
                values = self.journal.evaluate(points, self.of_vector)
                return torch.tensor(values, dtype=points.dtype, device=points.device)
            return self._on_either_device(points)

    def of_batch(self, points: Tensor) -> Tensor:
        """The call itself, as it is traced or recorded."""
        given = points.to(self.home, copy=True) if self.inputs == "torch" else points.cpu().numpy().copy()
        values = as_values(self.function(given), points)
        values = values.to(points.device, points.dtype if points.is_floating_point() else values.dtype)
        return -values if self.maximize else values.clone()

    def of_vector(self, point: np.ndarray) -> float:
        value = as_number(self._either_way(lambda point: self.function(point.copy()), point))
        return -value if self.maximize else value

    def _either_way(self, call: Callable[[Any], Any], given: Any) -> Any:
        """A function that fails for want of autograd, or because of it, is called the other way from then on."""
        try:
            with torch.set_grad_enabled(self._has_autograd):
                return call(given)
        except RuntimeError as error:
            if not _OF_AUTOGRAD.search(str(error)):
                raise
            self._has_autograd = not self._has_autograd
            with torch.set_grad_enabled(self._has_autograd):
                return call(given)

    def first_call(self, points: Tensor) -> Tensor:
        """Evaluate `points`, watching for the mistakes that would otherwise pass unseen."""
        if len(points) == points.shape[1] > 1 and self.inputs != "vector":
            # On a square batch, a function that reduces the wrong axis returns the right shape.
            return torch.cat([self.first_call(points[:1]), self.first_call(points[1:])])
        try:
            return self(points)
        except (TypeError, ValueError, IndexError, RuntimeError) as error:
            if not isinstance(error, InputError) and (remedy := self._remedy(error, points)):
                error.add_note(remedy)
            raise

    def _on_either_device(self, points: Tensor) -> Tensor:
        """A function whose own tensors are on the other device gets its points there from then on."""
        try:
            return self._either_way(self.of_batch, points)
        except (TypeError, RuntimeError) as error:
            is_of_device = _OF_DEVICE.search(str(error)) and not is_out_of_memory(error)
            if self.home or self.inputs != "torch" or not (is_of_device and torch.cuda.is_available()):
                raise
        self.home = torch.device("cpu" if points.is_cuda else "cuda")
        return self._either_way(self.of_batch, points)

    def _remedy(self, error: Exception, points: Tensor) -> str | None:
        if _OF_PRECISION.match(str(error)):
            if points.dtype == torch.float64:
                return 'The points are float64. Pass dtype="float32", or convert your network with .double().'
            return 'The points are float32. Pass dtype="float64", or convert your data with .float().'
        if "required positional argument" in str(error):
            return "The objective is given the points alone. Bind any other arguments, as in lambda x: fun(x, a, b)."
        if "same device" in str(error):
            return "The objective fails with its points on either device. Keep all of its own tensors on one."
        if self.inputs == "torch" and not is_out_of_memory(error):
            return f"The objective was given a torch tensor of shape {list(points.shape)}. {OTHER_INPUTS}"
        return None


def batch_of_one(function: Callable[..., Any], inputs: str) -> Callable[..., Any]:
    """A function of batches, as a NumPy function of one vector."""
    if inputs == "torch":
        return lambda x: function(torch.from_numpy(x[None])).numpy()
    return lambda x: function(x[None])


def of_one_vector(objective: Objective) -> Callable[..., Any]:
    return objective.function if objective.inputs == "vector" else batch_of_one(objective.function, objective.inputs)
