"""The coordinates t in which descents move. Their only constraints are bounds.

As in `domain.to_points`, a coordinate is t, exp(t) or a softplus of t. Under linear constraints it is then squeezed
into the interval that the coordinates before it leave.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucs.engine.batch.domain import Domain
from gpucs.engine.constraints import Constraints

CLEARANCE = 1e-14  # of the size of a constraint's terms, so that rounding does not break it


class CoordinateFrame(NamedTuple):
    """A point, and what gives it a meaning. Each field has a number for each coordinate, along its last axis."""

    point: Any
    lowest: Any  # the bounds of t
    highest: Any
    first: Any  # and the part of them in which random starts lie
    span: Any
    knee: Any
    is_log: Any
    low: Any  # the bounds of x
    high: Any

    @classmethod
    @np.errstate(invalid="ignore")
    def of(cls, domain: Domain, bounds: np.ndarray | None = None) -> "CoordinateFrame":
        """[problems, D]. Starts lie in the domain. The descents' `bounds` may be wider where that is linear."""
        first, span, knee, _, is_log, low, high = domain.table.swapaxes(0, 1)
        first = np.where(domain.is_folded, low, first)
        span = np.where(domain.is_folded, high - low, span)
        knee = np.where(domain.is_folded, 0, knee)
        if bounds is not None:
            low, high = np.moveaxis(np.broadcast_to(bounds, (*low.shape, 2)), -1, 0)
        is_curved = domain.is_curved & ~domain.is_folded
        lowest = np.where(is_curved, first, low)
        highest = np.where(is_curved, first + span, high)
        return cls(first, lowest, highest, first, span, knee, is_log, low, high)

    def of_problems(self, rows: np.ndarray) -> "CoordinateFrame":
        return self if len(self.low) == 1 else CoordinateFrame(*(each[rows] for each in self))


class CoordinateMap(NamedTuple):
    """From t to x. The compiler traces it, one coordinate at a time, so that it sees which derivatives are 0."""

    is_curved: tuple[bool, ...]  # in any problem
    halfspaces: tuple[tuple[tuple[float, ...], float], ...] = ()  # each a and b, for a · x ≤ b

    @classmethod
    def of(cls, is_curved: np.ndarray, constraints: Constraints) -> "CoordinateMap":
        matrix, limits = constraints.halfspaces()
        return cls(tuple(is_curved.tolist()), tuple(zip(map(tuple, matrix.tolist()), limits.tolist(), strict=True)))

    def __call__(self, numbers: Any) -> Any:
        """x [D], from the flat numbers of a frame."""
        dim = len(self.is_curved)
        rows = ([numbers[first + index] for index in range(dim)] for first in range(0, numbers.size, dim))
        return np.stack(self._coordinates(CoordinateFrame(*rows)))

    def _coordinates(self, frame: CoordinateFrame) -> list[Any]:
        """Here the fields have the coordinates along their first axis."""
        x: list[Any] = []
        for index, is_curved in enumerate(self.is_curved):
            own = CoordinateFrame(*(each[index] for each in frame))
            value = own.point
            if is_curved:
                grown = np.exp(value)
                value = np.where(own.is_log != 0, grown, np.where(own.knee > 0, own.knee * np.log1p(grown), value))
            if interval := self._interval(frame, x):
                share = (value - own.low) / np.where(own.high > own.low, own.high - own.low, 1)
                value = interval[0] + share * (interval[1] - interval[0])
            x.append(value)
        return x

    def _interval(self, frame: CoordinateFrame, x: Sequence[Any]) -> tuple[Any, Any] | None:
        """For the coordinate after `x`, if it is in a constraint. Each constraint counts on its best later ones.

        So every feasible point can be reached. Where constraints want different later ones, some others can be too.
        """
        index = len(x)
        own = [(normal, limit) for normal, limit in self.halfspaces if normal[index] != 0]
        low = frame.low[index]
        high = frame.high[index]
        for normal, limit in own:
            best = [*x, *((frame.low if normal[k] > 0 else frame.high)[k] for k in range(index, len(normal)))]
            terms = [factor * best[k] for k, factor in enumerate(normal) if factor != 0 and k != index]
            size = functools.reduce(np.add, map(abs, terms), abs(limit))
            end = (limit - CLEARANCE * size - sum(terms)) / normal[index]
            if normal[index] > 0:
                high = np.minimum(high, end)
            else:
                low = np.maximum(low, end)
        low = np.minimum(low, frame.high[index])
        return (low, np.maximum(low, high)) if own else None

    @np.errstate(all="ignore")
    def to_points(self, frame: CoordinateFrame, t: np.ndarray) -> np.ndarray:
        """[n, D]. A point on a bound of t is exactly on that of x."""
        if not (any(self.is_curved) or self.halfspaces):
            return t
        t = np.asfortranarray(t)  # so that NumPy's inner loops are the long ones
        x = np.stack(self._coordinates(CoordinateFrame(*(each.T for each in frame._replace(point=t))))).T
        if not self.halfspaces:
            x = np.where(t <= frame.lowest, frame.low, np.where(t >= frame.highest, frame.high, x))
        return x.clip(frame.low, frame.high)

    @np.errstate(all="ignore")
    def to_coordinates(self, frame: CoordinateFrame, x: np.ndarray) -> np.ndarray:
        """The t [n, D] of points `x`. One that breaks a constraint is moved."""
        values = x.copy()
        for index in range(x.shape[1]):
            if interval := self._interval(CoordinateFrame(*(each.T for each in frame)), list(x.T[:index])):
                share = np.nan_to_num((x[:, index] - interval[0]) / (interval[1] - interval[0])).clip(0, 1)
                values[:, index] = frame.low[:, index] + share * (frame.high - frame.low)[:, index]
        if any(self.is_curved):
            curved = np.log(np.where(frame.knee > 0, np.expm1(values / frame.knee), values))
            values = np.where((frame.is_log != 0) | (frame.knee > 0), curved, values)
        return values.clip(frame.lowest, frame.highest)

    @np.errstate(all="ignore")
    def slopes(self, frame: CoordinateFrame, x: np.ndarray) -> dict[int, np.ndarray]:
        """dx / dt [n] of each curved coordinate, with no constraints."""
        found = {}
        for index in np.flatnonzero(self.is_curved).tolist():
            knee = frame.knee[:, index]
            of_softplus = np.where(knee > 0, -knee * np.expm1(-x[:, index] / knee), 1)
            found[index] = np.where(frame.is_log[:, index] != 0, x[:, index], of_softplus)
        return found
