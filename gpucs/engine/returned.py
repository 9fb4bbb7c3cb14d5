"""What objectives return, as real numbers; and the remedy where it is something else."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpucs.errors import InputError

OTHER_INPUTS = (
    'For a NumPy function of a batch [n, D], pass inputs="numpy". For a function of one vector [D], as in SciPy, '
    'pass inputs="vector". On the command line, the flag is --inputs.'
)
PAIR = "The objective returned a pair, such as a value and its gradient. Keep the value alone: lambda x: fun(x)[0]."
COMPLEX = "The objective returned complex numbers. Return their real part or their size."


def as_number(value: Any) -> float:
    """One real number of any type. A masked one is NaN."""
    if isinstance(value, float):
        return value
    if isinstance(value, tuple | list) and len(value) == 2:
        raise InputError(PAIR)
    array = _as_array(value)
    if array.size != 1:
        raise InputError(f"The objective must return one number for a point, not the shape {list(array.shape)}.")
    return float(array.item())


def as_values(values: Any, points: Tensor) -> Tensor:
    """One real number [n] for each of `points` [n, D], which may share memory with `values`."""
    is_sequence = isinstance(values, (tuple, list))  # torch 2.8 cannot compile `tuple | list`
    if is_sequence and len(values) == 2 and np.prod(getattr(values[1], "shape", ())) > 1:
        raise InputError(PAIR)
    values = _dense(values) if isinstance(values, Tensor) else torch.from_numpy(_as_array(values))
    if values.shape not in (points.shape[:1], (len(points), 1)):
        raise InputError(
            f"The objective was given points of shape {list(points.shape)} and returned shape "
            f"{list(values.shape)}. It must return one value for each point: shape [{len(points)}]. {OTHER_INPUTS}"
        )
    return values if values.ndim == 1 else values[:, 0]


def _dense(values: Tensor) -> Tensor:
    if values.is_complex():
        raise InputError(COMPLEX)
    if isinstance(values, torch.masked.MaskedTensor):
        return values.to_tensor(math.nan)
    values = values.detach() if values.requires_grad else values
    return values if values.layout == torch.strided else values.to_dense()


def _as_array(values: Any) -> np.ndarray:
    if isinstance(values, Tensor):
        return _dense(values).cpu().double().numpy()
    if isinstance(values, tuple | list):
        members = [value if isinstance(value, float) else _as_array(value).squeeze() for value in values]
        return np.array(members, np.float64)
    array = np.asanyarray(values)
    if array.dtype.kind == "c":
        raise InputError(COMPLEX)
    if array.dtype.kind in "fiub":
        return np.array(np.ma.filled(array.astype(np.float64), math.nan))
    others = np.ma.filled(array.astype(object), math.nan).flat
    return np.array([_other_number(other) for other in others]).reshape(array.shape)


def _other_number(value: Any) -> float:
    """Such as a Fraction, a Decimal or a very large int."""
    try:
        if not isinstance(value, str | bytes):
            return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"The objective returned {value!r:.80}, which is no real number. For a point with no value, return NaN."
    )
