"""Users' functions, made to look alike to the engine: [n, D] in, [n] out, smaller is better."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpucs.errors import InputError

INPUTS = ("torch", "numpy", "vector")
REMEDY = (
    'For a NumPy function of a batch [n, D], pass inputs="numpy". For a function of one vector [D], as in SciPy, '
    'pass inputs="vector". On the command line, the flag is --inputs.'
)


class Objective:
    def __init__(self, function: Callable[..., Any], inputs: str = "torch", maximize: bool = False) -> None:
        self.function, self.inputs, self.maximize = function, inputs, maximize
        self.capturable = bool(getattr(function, "capturable", False))
        self._changes_input = False

    def __call__(self, points: Tensor) -> Tensor:
        if self.inputs == "torch":
            values = self.function(points.clone() if self._changes_input else points)
        else:
            array = points.cpu().numpy().copy()
            values = self.function(array) if self.inputs == "numpy" else [_number(self.function(x)) for x in array]
        if not isinstance(values, Tensor):
            if values is None:
                raise InputError("The objective returned None. It must return one value for each point.")
            values = torch.tensor(np.array(values))
        if values.shape != points.shape[:1]:
            raise InputError(
                f"The objective was given points of shape {list(points.shape)} and returned shape "
                f"{list(values.shape)}. It must return one value for each point: shape [{len(points)}]. {REMEDY}"
            )
        if values.is_complex():
            raise InputError("The objective returned complex numbers. Return their real part or their size.")
        values = values.to(points.device, points.dtype if points.is_floating_point() else values.dtype)
        return -values if self.maximize else values

    def first_call(self, points: Tensor) -> Tensor:
        """Evaluate `points`, watching for the mistakes that would otherwise pass unseen."""
        if len(points) == points.shape[1] > 1:
            # On a square batch, a function that reduces the wrong axis returns the right shape.
            return torch.cat([self.first_call(points[:1]), self.first_call(points[1:])])
        given = points.clone()
        try:
            values = self(given)
        except (TypeError, ValueError, IndexError, RuntimeError) as error:
            if self.inputs == "torch" and not isinstance(error, InputError):
                error.add_note(f"The objective was given a torch tensor of shape {list(points.shape)}. {REMEDY}")
            raise
        self._changes_input |= given._version > 0 or not (given.is_meta or torch.equal(given, points))
        return values


def _number(value: Any) -> float:
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "fiub":
        raise InputError(f'With inputs="vector" the objective must return one real number, not {value!r}.')
    return float(array.item())
