"""The boxes of one or more problems, and the map from the unit cube, which is what the runs search."""

from typing import Any

import numpy as np

from gpucs.engine.integers import searched_bounds, whole_bounds
from gpucs.errors import InputError

WIDE_RATIO = 1e3  # of positive bounds. From it on, they are searched half by their logarithm, unasked
NO_LIMIT = 1e9  # bounds that are so far apart may stand for none, and the unit cube could not resolve the optimum
LARGEST_BOUND = 1e300  # so that a width is finite
PROBED_SIZE = 10  # of such a coordinate, in half of the points by which a checkpoint knows its problem
MAX_EXPONENT = 700  # of which the exponential is still a float
TINY = 1e-308  # has a logarithm, where 0 has none
LEAST_UNIT = 1e-2  # of the width: the scale of a coordinate that is near 0
FIRST = np.zeros(1, np.int64)  # the `rows` of a lone problem


def to_points(unit: Any, table: Any, is_integer: np.ndarray, is_curved: bool) -> Any:
    """The points at `unit`, by a `Domain`'s table. The kernel traces this.

    With t = start + span × unit, a coordinate is t; or exp(t); or the softplus S(t) = knee × log(1 + exp(t)), which is
    logarithmic below the knee and linear above it; or sign(t) × (S(|t| + fold) - 1), which is that to either side of 0.
    """
    start, span, knee, fold, is_log, low, high = table
    points = start + span * unit
    if is_curved:
        grown = np.exp(np.where(fold != 0, np.abs(points) + fold, points))
        softplus = knee * np.log1p(grown)
        softplus = np.where(fold != 0, np.sign(points) * (softplus - 1), softplus)
        points = np.where(is_log, grown, np.where(knee > 0, softplus, points))
    if is_integer.any():
        points = np.where(is_integer, np.rint(points), points)
    return np.clip(points, low, high)


class Domain:
    """`bounds` are [problems, D, 2]. Methods take `rows` [n] of problems, and k points [n, k, D] for each."""

    @np.errstate(all="ignore")
    def __init__(self, bounds: np.ndarray, is_integer: np.ndarray, log_scale: np.ndarray | None) -> None:
        self.bounds = bounds
        self.dim = bounds.shape[1]
        self.is_integer = is_integer
        self.low, self.high = whole_bounds(bounds, is_integer)
        self.is_free = self.low < self.high
        self.is_unlimited = self.high - self.low >= NO_LIMIT
        first, last = searched_bounds(self.low, self.high, is_integer)
        is_log = self.is_free & (False if log_scale is None else log_scale)
        for row, index in np.argwhere(is_log & (self.low <= 0)):
            low = self.low[row, index]
            raise InputError(f"Coordinate {index} has log_scale, so its bounds must be above 0, not {low:g}.")
        is_wide = (first > 0) & (last >= WIDE_RATIO * first) & (log_scale is None)
        is_folded = (first <= 0) & self.is_unlimited & (log_scale is None)
        self.is_curved = is_log | is_wide | is_folded
        top = np.maximum(-first, last)
        # Bounds that look like no limit may be meant all the same, so their linear part is as long as it can be.
        exponents = np.where(is_folded, MAX_EXPONENT, np.log(top) - np.log(first))
        self._knee = np.where(is_wide | is_folded, top / np.minimum(exponents, MAX_EXPONENT), 0)
        self._fold = np.where(is_folded, np.log(np.expm1(1 / self._knee)), 0)  # where the softplus is 1
        start, end = (self._straightened(slice(None), each[:, None])[:, 0] for each in (first, last))
        self.is_folded = is_folded
        self.table = np.stack([start, end - start, self._knee, self._fold, is_log, self.low, self.high], 1)

    def identity_table(self) -> np.ndarray:
        """[1, 7, D]: the table by which each point stands for itself."""
        column = {"start": 0, "span": 1, "knee": 0, "fold": 0, "is_log": 0, "low": -np.inf, "high": np.inf}
        return np.tile(np.array([*column.values()])[:, None], (1, 1, self.dim))

    def _straightened(self, rows: Any, points: np.ndarray) -> np.ndarray:
        """The t of `to_points`."""
        knee = self._knee[rows, None]
        fold = self._fold[rows, None]
        softplus = np.where(fold != 0, abs(points) + 1, points)
        curved = np.log(np.where(knee > 0, np.maximum(np.expm1(softplus / knee), TINY), points))
        curved = np.where(fold != 0, np.sign(points) * (curved - fold), curved)
        return np.where(self.is_curved[rows, None], curved, points)

    @np.errstate(all="ignore")
    def to_points(self, rows: np.ndarray, unit: np.ndarray) -> np.ndarray:
        return to_points(unit, self.table[rows].swapaxes(0, 1)[:, :, None], self.is_integer, self.is_curved.any())

    @np.errstate(all="ignore")
    def to_unit(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        start, span = self.table[rows, :2].swapaxes(0, 1)[:, :, None]
        return ((self._straightened(rows, points) - start) / np.where(span > 0, span, 1)).clip(0, 1)

    def sample(self, rows: np.ndarray, count: int, seed: int) -> np.ndarray:
        return self.to_points(rows, np.random.default_rng(seed).random((len(rows), count, self.dim)))

    def probes(self, rows: np.ndarray) -> np.ndarray:
        """A fixed random point [n, D] for each of the `rows`. Every other one is near 0, where there is no limit."""
        points = self.sample(rows, 1, 0)
        near = np.random.default_rng(0).uniform(0, PROBED_SIZE, points.shape) * np.sign(points)
        points[::2] = np.where(self.is_unlimited[rows, None], near, points)[::2]
        return self.snapped(rows, points)[:, 0]

    def snapped(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        points = np.where(self.is_integer, points.round(), points)
        return points.clip(self.low[rows, None], self.high[rows, None]) + 0.0  # which turns -0.0 into 0.0

    def scales(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Each coordinate's own scale, at `points` [n, D]."""
        widths = self.high[rows] - self.low[rows]
        least = np.where(self.is_curved[rows], 0, LEAST_UNIT * widths)
        least = np.where(self.is_unlimited[rows] & (self.low[rows] <= 0), 1, least)
        return np.clip(abs(points), least, widths)
