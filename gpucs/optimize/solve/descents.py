"""Rounds of descents from random starts, until enough of them agree on the best value.

If h starts must reach it, a better minimum whose basin is as large goes unseen with a chance of 2⁻ʰ. What happens to
one problem depends on no other.
"""

import math

import numpy as np
import torch

from gpucs.engine.batch.descent import Descender, Ends, Starts
from gpucs.optimize.solve.evidence import MAX_SCALE, PLATEAU_SHARE, POLL_MARGIN
from gpucs.optimize.solve.params import DescentParams
from gpucs.optimize.solve.settings import Settings

FIRST_STARTS = 8  # of a round. Later ones have half as many as have been tried, if that is more
MAX_STEPS = 200  # of one descent
LEAST_STEPS = 20  # a limit that leaves no room for so many is too small for descents
ROUND_SHARE = 0.25  # of a problem's limit, that one round may take at worst
SUSPECT_FACTOR = 4  # on the starts that must agree, at a corner or where a coordinate has no effect
LARGEST_ROUND = 64  # for each problem, which bounds the memory
RANDOM_DAMPING = 1.0  # the first λ: from a random start,
GIVEN_DAMPING = 1e-2  # from a given one,
FINAL_DAMPING = 1e-8  # and from the best end
SEARCH_PRECISION = 1e-2  # of the margin within which two values agree. A descent that promises less has ended
FINAL_PRECISION = 1e-8  # the same for the last one
COARSE_TOL = 1e-3  # takes the place of `tol` in float32, and with finite differences
ROUNDING = 16 * np.finfo(float).eps  # of a value
RESIDUAL_ROUNDING = 50  # units in the last place of a fit's model
NOTHING = 1e-36  # of a fit's scale, for a model that is 0 at its best
POLL_MOVE = 1e-2  # of the box
SCALES = 24  # at which a coordinate that has no effect is tried, each half of the one before
SCALE_ROUNDS = 3  # each descent from there has so many times fewer steps, so that all cost as much as one round


def least_limit(dim: int) -> int:
    """Of the evaluations for one problem's descents."""
    return math.ceil(_most_evaluations(FIRST_STARTS, LEAST_STEPS, dim) / ROUND_SHARE)


def _most_evaluations(count: int, steps: int, dim: int) -> int:
    """Of a round, with the last descent and the poll that may follow it."""
    return ((count + 1) * (steps + 1) + 2 * dim) * (1 + dim)


class DescentRounds:
    """Call `step` while any problem `is_open`. The `finisher` makes each last descent, and is in float64.

    Attributes:
        t, values: each problem's best end.
        hits: the starts that have reached that value.
        scales: how much the values vary over the box.
        is_settled: whether there is enough evidence for it.
        is_suspect: whether it is at a corner, or a coordinate has no effect there. Starts easily agree on such a place.
        is_void: whether it `may_be_void`, and has had no other value than NaN, or than 0.
        is_given_best: whether it came from a given start.
    """

    def __init__(
        self,
        searcher: Descender,
        finisher: Descender,
        settings: Settings,
        params: DescentParams,
        may_be_void: np.ndarray,
        limit: float = math.inf,
    ) -> None:
        count = len(may_be_void)
        dim = settings.dim
        self.searcher = searcher
        self.params = params
        self.limit = limit
        self.frame = finisher.frame
        self._finisher = finisher
        self._atol = settings.atol
        self._tol = settings.tol
        is_fine = searcher.is_exact and searcher.dtype == torch.float64
        self._agreement_tol = settings.tol if is_fine else max(settings.tol, COARSE_TOL)
        self._descent_tol = settings.tol if searcher.dtype == torch.float64 else self._agreement_tol
        self._may_be_void = may_be_void
        affordable = LEAST_STEPS * limit / least_limit(dim)
        self._max_steps = int(min(MAX_STEPS, affordable))
        self._largest_round = np.clip(FIRST_STARTS * affordable / MAX_STEPS, FIRST_STARTS, LARGEST_ROUND)
        self._given_count = 0
        self.tried = np.zeros(count, np.int64)  # random starts
        self.nfev = np.zeros(count, np.int64)
        self.hits = np.zeros(count, np.int64)
        self._levels = np.zeros(count, np.int64)  # the starts that had the best value before any step
        self.t = np.full((count, dim), np.nan)
        self.values = np.full(count, np.inf)
        self.scales = np.zeros(count)
        self._is_idle = np.zeros((count, dim), bool)  # the coordinates that have no effect at `t`
        self.is_open = np.ones(count, bool)
        self.is_settled = np.zeros(count, bool)
        self.is_suspect = np.zeros(count, bool)
        self.is_void = np.zeros(count, bool)
        self.is_given_best = np.zeros(count, bool)
        self._stiffness = np.zeros(count)
        self.curvatures = np.zeros((count if params.is_for_fit else 0, dim))
        self.inverses = np.zeros((*self.curvatures.shape, dim))

    def points(self, rows: np.ndarray) -> np.ndarray:
        return self.searcher.coordinates.to_points(self.frame.of_problems(rows), self.t[rows])

    def margins(
        self, rows: np.ndarray, values: np.ndarray, tol: float | None = None, is_final: bool = False
    ) -> np.ndarray:
        """[n]: by how much a value may exceed `values` and still agree."""
        tol = self._agreement_tol if tol is None else tol
        sizes = np.where(np.isfinite(values), abs(values), 0)
        scales = self.scales[rows]
        floors = self._tol**2 * np.minimum(scales, MAX_SCALE)
        if self.searcher.has_matrix:  # so small a change comes from the rounding of the residuals
            dtype = (self._finisher if is_final else self.searcher).dtype
            rounding = RESIDUAL_ROUNDING * torch.finfo(dtype).eps * np.sqrt(self._stiffness[rows])
            floors = np.fmin(rounding * (rounding + np.sqrt(sizes)), self._agreement_tol**2 * scales) + NOTHING * scales
        return self._atol + ROUNDING * sizes + np.maximum(tol * np.minimum(sizes, scales), floors)

    def final_margins(self, rows: np.ndarray) -> np.ndarray:
        """Those of the best values, in float64."""
        return self.margins(rows, self.values[rows], self._tol, is_final=True)

    @np.errstate(all="ignore")
    def step(self, given: np.ndarray) -> np.ndarray:
        """One round, of which the first has the `given` points [problems, k, D]. Returns the rows that it was for."""
        rows = np.flatnonzero(self.is_open)
        if given.shape[1] > 0 and self._given_count == 0:
            self._given_count = min(given.shape[1], FIRST_STARTS)
            self.try_points(rows, (given if self.is_open.all() else given[rows])[:, :FIRST_STARTS])
            self.is_given_best[rows] = True
        else:
            self.try_random(rows, self._round_size(int(self.tried[rows[0]])))
        self._judge(rows)
        return rows

    def _round_size(self, tried: int) -> int:
        missing = self.params.least_agreeing - self._given_count - tried  # if all agree
        if missing <= 0:
            wanted = max(1, min(tried, FIRST_STARTS), tried // 2)
        else:  # a small round comes first, since a descent with no incumbent cannot be seen to be hopeless
            wanted = missing if tried > 0 else min(missing, FIRST_STARTS)
        return int(min(wanted, self._largest_round))

    @np.errstate(all="ignore")
    def try_random(self, rows: np.ndarray, count: int) -> Ends:
        """Descends from the next random starts of problems that have had equally many."""
        ends = self._descend(rows, count, int(self.tried[rows[0]]), None, RANDOM_DAMPING, self._max_steps)
        self.tried[rows] += count
        return ends

    @np.errstate(all="ignore")
    def try_points(self, rows: np.ndarray, points: np.ndarray) -> Ends:
        """Descends from `points` [n, k, D]. A problem for which that finds a better value is no longer settled."""
        frame = self.frame.of_problems(rows)
        is_shared = len(frame.low) == 1 and points.strides[0] == 0
        distinct = points[:1] if is_shared else points
        t = np.stack([self.searcher.coordinates.to_coordinates(frame, each) for each in distinct.swapaxes(0, 1)])
        t = t.repeat(len(rows), 1) if is_shared else t
        return self._descend(rows, len(t), 0, t, GIVEN_DAMPING, self._max_steps)

    @np.errstate(all="ignore")
    def try_scales(self, rows: np.ndarray) -> None:
        """Descends with the idle coordinates ever nearer to 0, where wide bounds leave no random start."""
        rows = rows[self._is_idle[rows].any(1)]
        if len(rows):
            frame = self.frame.of_problems(rows)
            nearest = np.clip(0, frame.first, frame.first + frame.span)
            down = frame.first - nearest
            up = down + frame.span
            halvings = np.arange(1, SCALES + 1)[:, None, None]
            reach = np.where((down == 0) | ((up > 0) & (halvings % 2 == 0)), up, down)
            t = np.where(self._is_idle[rows], nearest + reach * 0.5**halvings, self.t[rows])
            self._descend(rows, SCALES, 0, t, GIVEN_DAMPING, self._max_steps // SCALE_ROUNDS)

    def take_over(self, rows: np.ndarray, x: np.ndarray, is_settled: np.ndarray) -> None:
        """The points `x` [n, D] at which another search has ended, and its verdict on them."""
        if len(rows):
            self.try_points(rows, x[:, None])
            self._finish(rows)
            self.is_settled[rows] = is_settled

    def most_evaluations(self, count: int) -> int:
        """Of a round of so many starts."""
        return _most_evaluations(count, self._max_steps, self.t.shape[1])

    def _descend(
        self, rows: np.ndarray, count: int, first: int, t: np.ndarray | None, damping: float, max_steps: int
    ) -> Ends:
        values = self.values[rows]
        tolerances = SEARCH_PRECISION * self.margins(rows, values, self._descent_tol)
        relative = SEARCH_PRECISION * self._descent_tol
        starts = Starts(rows, count, first, t, values, tolerances, relative, damping, max_steps)
        ends = self._counted(self.searcher, starts)
        self._merge(rows, ends)
        return ends

    def _counted(self, descender: Descender, starts: Starts) -> Ends:
        ends = descender.descend(starts)
        self.nfev[starts.rows] += ends.evaluations.sum(0)
        return ends

    def _merge(self, rows: np.ndarray, ends: Ends, are_evidence: bool = True) -> None:
        winners = ends.values.argmin(0), np.arange(len(rows))
        before = self.values[rows]
        found = ends.values[winners]
        least = np.minimum(before, found)
        heights = ends.first_values.min(0) - least
        self.scales[rows] = np.maximum(self.scales[rows], np.where(np.isfinite(heights), heights, 0))
        self._stiffness[rows] = np.where(found < before, ends.stiffness[winners], self._stiffness[rows])
        bars = least + self.margins(rows, least)
        is_beaten = before > bars
        beaten = rows[is_beaten]
        for counts, values in ((self.hits, ends.values), (self._levels, ends.first_values)):
            counts[beaten] = 0
            if are_evidence:
                counts[rows] += (values <= bars).sum(0)
        for flags in (self.is_settled, self.is_suspect, self.is_given_best):
            flags[beaten] = False
        # Of minima that are as good as each other, one that is settled stays, and so does one by a given start.
        taken = np.flatnonzero((found <= before) & ~(self.is_given_best[rows] | self.is_settled[rows]))
        self.t[rows[taken]] = ends.points[winners[0][taken], taken]
        self.values[rows[taken]] = found[taken]

    def _has_enough(self, rows: np.ndarray) -> np.ndarray:
        params = self.params
        needed = np.where(self.values[rows] <= params.usual_value, params.least_agreeing, params.agreeing)
        needed *= np.where(self.is_suspect[rows], SUSPECT_FACTOR, 1)
        is_plateau = self._levels[rows] > np.maximum(PLATEAU_SHARE * self.tried[rows], 1)
        return (self.hits[rows] >= np.maximum(needed, 2)) & ~is_plateau

    def _is_unbeaten(self, rows: np.ndarray) -> np.ndarray:
        params = self.params
        needed = np.where(self.values[rows] <= params.usual_value, params.usual_agreeing - 1, params.given_after)
        return self.is_given_best[rows] & (self.tried[rows] >= needed)

    def is_perfect(self, rows: np.ndarray) -> np.ndarray:
        heights = self.values[rows] - self.params.least_value
        is_near = heights <= self._atol + self._agreement_tol * self.scales[rows]  # most are not, and need no margin
        near = rows[is_near]
        is_near[is_near] = heights[is_near] <= self.margins(near, self.values[near], 0, is_final=True)
        return is_near

    def _judge(self, rows: np.ndarray) -> None:
        tried = int(self.tried[rows[0]])
        if tried >= self.params.void_starts:
            is_nothing = np.isin(self.values[rows], (0, np.inf)) & (self._levels[rows] >= tried)
            self.is_void[rows] = self._may_be_void[rows] & is_nothing
        is_last = self.nfev[rows] + self.most_evaluations(self._round_size(tried) + 1) > self.limit
        is_last |= self.is_void[rows] | (self.values[rows] == -np.inf) | (tried >= self.params.most_starts)
        is_candidate = self._has_enough(rows) | self._is_unbeaten(rows) | self.is_perfect(rows) | is_last
        self.is_open[rows[is_last]] = False
        rows = rows[is_candidate & np.isfinite(self.values[rows]) & ~self.is_void[rows]]
        if len(rows):
            is_stationary = self._finish(rows)
            is_trusted = self._is_unbeaten(rows) & is_stationary
            has_evidence = self._has_enough(rows) | is_trusted | self.is_perfect(rows)
            self.is_settled[rows] = has_evidence & np.isfinite(self.values[rows])
            self.is_open[rows[self.is_settled[rows]]] = False

    @np.errstate(all="ignore")
    def _finish(self, rows: np.ndarray) -> np.ndarray:
        """A last descent from each best end, and a look at the place. Returns where no step promises a gain."""
        before = self.values[rows]
        precision = SEARCH_PRECISION if self.params.is_hurried else FINAL_PRECISION
        frame = self.frame.of_problems(rows)
        t = self.t[rows].clip(frame.lowest, frame.highest)  # which float32 has rounded
        tolerances = precision * self.final_margins(rows)
        no_incumbents = np.full(len(rows), np.inf)
        starts = Starts(rows, 1, 0, t[None], no_incumbents, tolerances, 0.0, FINAL_DAMPING, self._max_steps)
        ends = self._counted(self._finisher, starts._replace(wants_inverses=self.params.is_for_fit))
        t = ends.points[0]
        values = ends.values[0]
        self.t[rows] = t
        self.values[rows] = values
        self._stiffness[rows] = ends.stiffness[0]
        self.hits[rows[~(abs(values - before) <= self.margins(rows, values))]] = 0
        margins = self.final_margins(rows)[:, None]
        is_free = frame.span > 0
        if self.params.is_for_fit:
            self.curvatures[rows] = ends.curvatures[0]
            self.inverses[rows] = ends.inverses[0]
            changes = ends.curvatures[0] * np.maximum(frame.span, abs(t)) ** 2
        else:
            changes = self._poll(starts._replace(points=t[None])) / POLL_MOVE**2
        is_corner = ((t <= frame.lowest) | (t >= frame.highest)).all(1) & is_free.any(1)
        is_idle = (changes <= margins) & is_free
        self._is_idle[rows] = is_idle
        self.is_suspect[rows] = is_corner | is_idle.any(1)
        return ends.gains[0] <= self.margins(rows, values, COARSE_TOL)

    def _poll(self, starts: Starts) -> np.ndarray:
        """Moves one coordinate at a time, which needs no derivative to be right. Returns the changes' sizes [n, D]."""
        rows = starts.rows
        frame = self.frame.of_problems(rows)
        dim = self.t.shape[1]
        moves = POLL_MOVE * np.r_[np.eye(dim), -np.eye(dim)][:, None] * frame.span
        points = (starts.points + moves).clip(frame.lowest, frame.highest)
        ends = self._counted(self._finisher, starts._replace(per_problem=2 * dim, points=points, max_steps=0))
        changes = ends.values - self.values[rows]
        failed = np.flatnonzero(changes.min(0) < -POLL_MARGIN * self.margins(rows, self.values[rows]))
        self._merge(rows[failed], Ends(*(each[:, failed] for each in ends if each is not None)), are_evidence=False)
        return abs(changes).reshape(2, dim, -1).max(0).T
