"""Comparing an inlined objective with the user's own function: before a search, and at its answers."""

import dis
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from gpucs.compiler import Unavailable, Unsuitable
from gpucs.kernels.objective import InlinedObjective, Tapped

SCREENING_WORK = 3e7  # elementary operations, in which the kernel looks for points that take each condition both ways
SCREENED_POINTS = (12, 2048)  # at least and at most
COMPARING_WORK = 4e6  # in the calls of the function, by the kernel's count
COMPARED_POINTS = (6, 48)
KINDS_OF_POINTS = 4  # inside, on some bounds, on whole numbers, and near the lower bounds
AGREEMENT = {8: 1e-6, 4: 1e-3}  # by the bytes of a float: a smaller relative difference is rounding,
ROUNDING = 1000  # and so are this many units in the last place of a usual value
NEGLIGIBLE = 1e-9  # a larger difference must also be less than the change over
SHORT_MOVE = 1e-3  # this share of the box
NEIGHBORS = 24  # random moves of each size
MOVE_SIZES = (4, 100, 1e4, 1e6)  # in units of the last place
FLOAT32_MOVE_SIZES = (4, 30, 300)
MOST_NEIGHBORS = 2048  # among which the kernel looks for the few on the good side of several jumps that meet
JUMP = 1e6  # a gap between neighbors' values that is so many times the least one is no rounding
RAISE = dis.opmap["RAISE_VARARGS"]


class CaughtOut(Unavailable):
    """The kernel's value is not the function's, and rounding does not explain it."""


class Verdict(NamedTuple):
    point: np.ndarray
    value: float  # the function's own
    objection: str = ""  # why the search cannot be relied on, if so
    is_rounding: bool = False  # then the objection is only that rounding has put the answer beyond a jump


def value_or_inf(function: Callable[..., float], *arguments: object) -> float:
    """Where an operation raises an arithmetic error or an index error, the kernel has no value either."""
    try:
        with np.errstate(all="ignore"):
            return float(np.fmin(function(*arguments), np.inf))
    except (ArithmeticError, ValueError, LookupError) as error:
        frame = list(traceback.walk_tb(error.__traceback__))[-1][0]
        is_of_library = str(frame.f_globals.get("__name__")).partition(".")[0] in ("numpy", "scipy", "pandas")
        if frame.f_code.co_code[frame.f_lasti] == RAISE and not is_of_library:
            raise
        return np.inf


@dataclass
class Checker:
    """A row is one of the problems that share the objective.

    Attributes:
        boxes: [rows, D, 2]
        own_values: of points [n, D] and their rows [n], by the user's function, with +inf for NaN.
        is_integer: [D]
        worst_feasible: larger values stand for broken constraints, and say nothing of the objective's size.
    """

    inlined: InlinedObjective
    boxes: np.ndarray
    own_values: Callable[[np.ndarray, np.ndarray], np.ndarray]
    is_integer: np.ndarray | bool = False
    worst_feasible: float = np.inf

    def _tapped(self, points: np.ndarray, rows: np.ndarray) -> Tapped:
        return self.inlined.of_runs(rows).tapped(points)

    def _doubt(self, tapped: Tapped, among: np.ndarray | slice = slice(None)) -> str:
        numbers = tapped.outputs[among, 0]
        return self.inlined.code.reasons[int(numbers[numbers > 0][0]) - 1] if numbers.any() else ""

    def _candidates(self, rows: np.ndarray) -> np.ndarray:
        """[n, D], of each kind in turn. The second is the lowest corner, and the sixth the highest."""
        random = np.random.default_rng(0)
        low, high = np.moveaxis(self.boxes[rows], -1, 0)
        unit, chance = random.random((2, *low.shape))
        kind = np.arange(len(rows))[:, None] % KINDS_OF_POINTS
        unit = np.where((kind == 1) & (chance < 0.5), unit.round(), np.where(kind == 3, unit**8, unit))
        unit[[1, 1 + KINDS_OF_POINTS]] = [[0], [1]]
        points = np.where(unit == 1, high, low + unit * (high - low))
        points = np.where(kind == 2, np.where(chance < 0.2, 0, points.round()), points)
        points = np.where(self.is_integer, points.round(), points).astype(self.inlined.code.reals.dtype)
        return np.clip(points, low, high).astype(points.dtype)

    def _screened_rows(self) -> np.ndarray:
        """Those that are in no doubt in the middle of the box, if any are. The function may refuse some data."""
        rows = np.arange(len(self.boxes))
        if len(rows) == 1 or not self.inlined.code.reasons:
            return rows
        middles = np.where(self.is_integer, self.boxes.mean(2).round(), self.boxes.mean(2))
        is_sure = self._tapped(middles, rows).outputs[:, 0] == 0
        return rows[is_sure] if is_sure.any() else rows

    def screen(self) -> None:
        """Raises `Unsuitable` where the two differ at bounds, at whole numbers, or on either side of a condition."""
        code = self.inlined.code
        fewest, most = SCREENED_POINTS
        count = int(np.clip(SCREENING_WORK / self.inlined.work, fewest, most)) if code.conditions else fewest
        screened = self._screened_rows()
        rows = screened[np.random.default_rng(0).integers(len(screened), size=count)]
        points = self._candidates(rows)
        for taken in sorted({fewest, count}):  # a few first, so that a loop that never ends is not run at them all
            tapped = self._tapped(points[:taken], rows[:taken])
            if doubt := self._doubt(tapped, slice(None, None, KINDS_OF_POINTS)):
                raise Unsuitable(doubt)
        most = int(np.clip(COMPARING_WORK / self.inlined.work, *COMPARED_POINTS))
        picked = _covering(tapped, most)
        try:
            expected = self.own_values(points[picked], rows[picked])
        except Exception as error:
            raise Unsuitable(f"the objective raises {type(error).__name__} at a point within its bounds") from None
        found = tapped.values[picked]
        usual = np.min(abs(expected), initial=np.inf, where=(expected != 0) & (picked % KINDS_OF_POINTS == 0))
        usual = self._local_sizes(points[picked], rows[picked], found, expected, np.full(len(picked), usual))
        for at in np.flatnonzero(~self._agree(found, expected, usual)):
            if not self._is_rounding(points[picked[at]], rows[picked[at]], expected[at], usual[at]):
                self._object(_difference(points[picked[at]], expected[at], found[at]))

    def _object(self, difference: str) -> NoReturn:
        self.inlined.code.objection = difference
        raise CaughtOut(difference)

    def _agree(self, found: np.ndarray, expected: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return (found == expected) | (abs(found - expected) <= self._margin(expected, usual))

    def _margin(self, values: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
        coarsest = self.inlined.code.coarsest
        floor = ROUNDING * float(np.finfo(coarsest).eps) * np.where(usual < self.worst_feasible, usual, 0)
        return AGREEMENT[coarsest.itemsize] * np.where(abs(values) < np.inf, abs(values), 0) + floor

    def _local_sizes(
        self, points: np.ndarray, rows: np.ndarray, found: np.ndarray, expected: np.ndarray, usual: np.ndarray
    ) -> np.ndarray:
        """`usual` may be a huge penalty. So it excuses no larger a difference than a short move makes."""
        are_excused = self._agree(found, expected, usual) & ~self._agree(found, expected, 0)
        suspects = np.flatnonzero(are_excused & ~np.isclose(found, expected, rtol=0, atol=NEGLIGIBLE))
        if not len(suspects):
            return usual
        each = suspects.repeat(NEIGHBORS)
        low, high = np.moveaxis(self.boxes[rows[each]], -1, 0)
        moves = SHORT_MOVE * (high - low) * np.random.default_rng(0).uniform(-1, 1, low.shape)
        near = np.clip(points[each] + np.where(self.is_integer, 0, moves), low, high).astype(points.dtype)
        changes = abs(self._tapped(near, rows[each]).values - found[each]).reshape(-1, NEIGHBORS)
        change = np.max(changes, 1, initial=0, where=changes < usual[suspects, None] / 2)  # short of the penalty
        limits = np.full(len(usual), np.inf)
        limits[suspects] = change / (ROUNDING * np.finfo(self.inlined.code.coarsest).eps)
        return np.minimum(usual, limits)

    def _neighbors(self, point: np.ndarray, row: int, count: int = NEIGHBORS) -> np.ndarray:
        """[sizes, count, D]"""
        low, high = self.boxes[row].T
        coarsest = self.inlined.code.coarsest
        sizes = np.array(MOVE_SIZES if coarsest.itemsize == 8 else FLOAT32_MOVE_SIZES)
        moves = np.finfo(coarsest).eps * (abs(point) + (high - low) / 1024) * ~np.asarray(self.is_integer)
        random = np.random.default_rng(0).uniform(-1, 1, (len(sizes), count, len(point)))
        return np.clip(point + sizes[:, None, None] * moves * random, low, high).astype(point.dtype)

    def _good_neighbors(self, point: np.ndarray, row: int) -> Iterator[np.ndarray]:
        """[NEIGHBORS, D] for each size of a move: those to which the kernel gives the least values."""
        count = int(np.clip(SCREENING_WORK / self.inlined.work, NEIGHBORS, MOST_NEIGHBORS))
        for near in self._neighbors(point, row, count):
            values = self._tapped(near, np.full(count, row)).values
            yield near[values.argsort()[:NEIGHBORS]]

    def _is_rounding(self, point: np.ndarray, row: int, expected: float, usual: float) -> bool:
        """Whether the kernel comes that far a few last bits away: across a jump, or where rounding is magnified."""
        near = np.concatenate([point[None], *self._neighbors(point, row)[:2]])
        values = self._tapped(near, np.full(len(near), row)).values
        if self._agree(values, np.array(expected), usual).any():
            return True
        return any(side[0] - np.ptp(side) <= expected <= side[-1] + np.ptp(side) for side in _sides_of_jumps(values))

    def confirm(
        self, points: np.ndarray, rows: np.ndarray, values: np.ndarray, usual: np.ndarray, may_move: bool = True
    ) -> list[Verdict]:
        """On answers [n, D] with the kernel's `values`. `usual` [n] are the sizes of values elsewhere."""
        is_sure = (values > -np.inf) | (not self.inlined.code.reasons)
        own = np.full(len(points), np.inf)
        if is_sure.any():  # elsewhere the function might never return
            own[is_sure] = self.own_values(points[is_sure], rows[is_sure])
        verdicts = list(map(Verdict, points, own.tolist()))
        if self._agree(values, own, 0).all():
            return verdicts
        usual = self._local_sizes(points, rows, values, own, usual)
        for at in np.flatnonzero(~self._agree(values, own, usual)):
            verdicts[at] = self._judge(points[at], rows[at], values[at], own[at], usual[at], may_move)
        return verdicts

    def _judge(self, point: np.ndarray, row: int, found: float, own: float, usual: float, may_move: bool) -> Verdict:
        """Optima often lie on a discontinuity, where another order of summing gives the other side."""
        rows = np.array([row])
        if found == -np.inf and self.inlined.code.reasons:
            if doubt := self._doubt(self._tapped(point[None], rows)):
                return Verdict(point, own, doubt)
            if (own := self.own_values(point[None], rows)[0]) == found:
                return Verdict(point, own)
        difference = _difference(point, own, found)
        is_rounding = self._is_rounding(point, row, own, usual)
        good_enough = found + self._margin(np.array(found), usual)
        for near in self._good_neighbors(point, row) if may_move and own > good_enough else ():
            values = self.own_values(near, rows.repeat(len(near)))
            if values.min() < own:
                point = near[values.argmin()]
                own = values.min()
            if self._agree(np.array(found), np.array(own), usual) or (is_rounding and own <= good_enough):
                return Verdict(point, own)
        if not is_rounding:
            self._object(difference)
        return Verdict(point, own) if own <= good_enough else Verdict(point, own, difference, is_rounding=True)


def _sides_of_jumps(values: np.ndarray) -> list[np.ndarray]:
    """The finite values in ascending order, in groups that no jump divides."""
    levels = np.unique(values[np.isfinite(values)])
    gaps = np.diff(levels)
    sides = np.split(levels, 1 + np.flatnonzero(gaps > JUMP * gaps.min(initial=np.inf)))
    return [side for side in sides if len(side)]


def _covering(tapped: Tapped, most: int) -> np.ndarray:
    """The numbers of the first points, and of a few that take the conditions the other ways. None is in doubt."""
    is_sure = tapped.outputs[:, 0] == 0
    picked = np.flatnonzero(is_sure)[: min(most, 2 * KINDS_OF_POINTS)].tolist()
    ways = tapped.ways & is_sure[:, None]
    while len(picked) < most and (new := (ways & ~ways[picked].any(0)).sum(1)).any():
        picked.append(int(new.argmax()))
    return np.array(picked)


def _difference(point: np.ndarray, own: float, found: float) -> str:
    place = np.array2string(point, threshold=6, precision=6, separator=", ")
    causes = "the compiler is at fault, unless it is a batch function that mixes the points"
    return f"the objective gives {own:.9g} at {place} and its compiled form {found:.9g} ({causes})"
