"""A box of real vectors."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.devices import dtype_name
from gpucs.engine.space import Space
from gpucs.engine.streams import Random
from gpucs.engine.tensors import blend
from gpucs.errors import InputError, notify

EDGE_ROUNDING = 16  # units in the last place, by which rounding may put a point on an edge outside the box
TURNING = "If you have (lows, highs), pass list(zip(lows, highs))."


def _check_way_round(given: Any, pairs: np.ndarray) -> None:
    """Two pairs may as well be two lows and two highs. A list of tuples is the documented form."""
    is_documented = isinstance(given, list) and all(isinstance(pair, tuple) for pair in given)
    is_a_box = (pairs[0] < pairs[1]).all()
    has_no_room = (pairs[:, 0] >= pairs[:, 1]).all()
    reading = f"bounds were read as a (low, high) pair for each coordinate: {list(map(tuple, pairs.tolist()))}"
    if is_a_box and not is_documented and (has_no_room or (pairs[:, 0] > pairs[:, 1]).any()):
        raise InputError(f"The {reading}, which leaves nothing to search. {TURNING}")
    if is_a_box and (has_no_room or not (is_documented or isinstance(given, np.ndarray | Tensor))):
        notify(f"The {reading}. {TURNING}")


def check_bounds(bounds: Any, dtype: torch.dtype) -> np.ndarray:
    """`bounds` as an array [D, 2], from (low, high) pairs or a `scipy.optimize.Bounds`."""
    given = bounds
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1)
    try:
        pairs = np.array(bounds.tolist() if isinstance(bounds, Tensor) else bounds, dtype=np.float64)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        turning = f" {TURNING}" if pairs.ndim == 2 and len(pairs) == 2 else ""
        raise InputError(f"bounds must hold one (low, high) pair for each coordinate, such as [(-5, 5)] * 10.{turning}")
    if len(pairs) == 2 and given is bounds:
        _check_way_round(given, pairs)
    largest = torch.finfo(dtype).max / 2**20  # leaves room for a step, so that no sum of two steps is inf - inf
    is_valid = (pairs[:, 0] <= pairs[:, 1]) & (abs(pairs).max(1) <= largest)
    for index in np.flatnonzero(~is_valid):
        low, high = pairs[index]
        where = f"bounds[{index}] is ({low:g}, {high:g})"
        if not np.isfinite([low, high]).all():
            raise InputError(f"{where}, but bounds must be finite. Give limits that are sure to hold the optimum.")
        if low > high:
            raise InputError(f"{where}: the bounds are reversed. Put the low one first.")
        raise InputError(f"{where}, too large for {dtype}. Rescale the coordinate to within ±{largest:.0e}.")
    return pairs


def check_starts(x0: Any, bounds: np.ndarray, most: int) -> np.ndarray:
    """`x0` as an array [k, D], of at most `most` points."""
    try:
        points = np.array(x0.tolist() if isinstance(x0, Tensor) else x0, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != len(bounds) or len(points) > most:
        several = f", or up to {most} such points (the population)" * (most > 1)
        raise InputError(f"x0 must be a point of {len(bounds)} numbers{several}.")
    for row, column in np.argwhere(~((bounds[:, 0] <= points) & (points <= bounds[:, 1]))):
        low, high = bounds[column]
        raise InputError(f"x0 has {points[row, column]:g} at coordinate {column}, outside its bounds ({low}, {high}).")
    return points


class Box(Space):
    """`low` and `high` are [D]."""

    def __init__(self, bounds: np.ndarray, device: torch.device, dtype: torch.dtype) -> None:
        exact_low, exact_high = bounds.T
        rounded_low, rounded_high = bounds.T.astype(dtype_name(dtype))
        # Rounding to float32 must not widen the box.
        low = np.where(rounded_low < exact_low, np.nextafter(rounded_low, rounded_high), rounded_low)
        high = np.where(rounded_high > exact_high, np.nextafter(rounded_high, rounded_low), rounded_high)
        limits = np.stack([np.minimum(low, high), high])  # [2, D]
        self._set_limits(*(torch.from_numpy(each.copy()).to(device) for each in limits))
        is_cube = (limits == limits[:, :1]).all()
        self._cube = (float(limits[0, 0]), float(limits[1, 0])) if is_cube else None

    def _set_limits(self, low: Tensor, high: Tensor) -> None:
        self.low = low
        self.high = high
        self.dim = len(low)
        self.width = high - low
        self.unit = torch.where(self.width > 0, self.width, 1)  # the width, where it can be divided by
        slack = EDGE_ROUNDING * torch.finfo(low.dtype).eps * torch.maximum(low.abs(), high.abs())
        self.outer_limits = low - slack, high + slack  # of what counts as inside

    def clip(self, points: Tensor) -> Tensor:
        """`points`, clamped to the box. The argument may be overwritten."""
        # Two numbers are faster eagerly, but would be compiled in, so that each box needed a compilation of its own.
        if torch.compiler.is_compiling() or not self._cube:
            return points.clamp_(self.low, self.high)
        return points.clamp_(*self._cube)

    def _scale(self, fractions: Tensor) -> Tensor:
        return self.clip(self.low + fractions * self.width)

    def sample(self, count: int, random: Random) -> Tensor:
        return self._scale(random.uniform(count, self.dim))

    def distance(self, nests: Tensor, best: Tensor) -> Tensor:
        return torch.linalg.vector_norm(nests - best, dim=-1)

    def similarity(self, nests: Tensor) -> Tensor:
        return (nests[:, :, None] == nests[:, None]).sum(-1).to(nests.dtype) / self.dim

    def fly(self, nests: Tensor, best: Tensor, steps: Tensor) -> Tensor:
        return self.clip(steps.mul_(nests - best).add_(nests))

    def splice(self, nests: Tensor, donors: Tensor, genes: Tensor) -> Tensor:
        return blend(genes, donors, nests)

    def redraw(self, nests: Tensor, random: Random) -> Tensor:
        count = nests.shape[1]
        position = random.integers(self.dim, count)
        fraction = random.uniform(count)
        low = self.low[position]
        high = self.high[position]
        gene = torch.minimum(low + fraction * (high - low), high)
        is_redrawn = torch.arange(self.dim, device=nests.device) == position[..., None]
        return blend(is_redrawn, gene[..., None].expand_as(nests), nests)

    def swap_genes(self, nests: Tensor, random: Random) -> Tensor:
        return self.clip(super().swap_genes(nests, random))

    def walk(self, nests: Tensor, first: Tensor, second: Tensor, genes: Tensor, random: Random) -> Tensor:
        scale = 2 * random.uniform(nests.shape[1]) - 1
        return self.clip(blend(genes, (first - second).mul_(scale[..., None]).add_(nests), nests))
