"""Whether the best answer may be called a success: runs must agree on it, and it must pass a local test."""

from typing import NamedTuple

import numpy as np

from gpucs.engine.scores import WORST_FEASIBLE, compressed, stretch
from gpucs.optimize.solve.planning import Planner

SCALE_QUANTILE = 0.25  # of random points' values. Its height above their least is the objective's scale
MAX_SCALE = 1e4  # wide bounds can make that scale huge, and it must not blur small values
NOISE_MARGIN = 6  # standard deviations within which two noisy values agree
NEAR_POINT = 2 / 3  # runs whose points agree within this power of `tol`
NEAR_VALUE = 1 / 2  # need only agree in their values within this one, since a polish gains little at a kink
PLATEAU_SHARE = 0.5  # of random points. If so many have the best value, nothing has been found
# The local test moves one coordinate at a time: by these factors, and by this step in the unit cube either way.
POLL_FACTORS = (0.999, 1.001, 0.5, 2.0)
POLL_STEP = 1e-3
POLL_MARGIN = 10  # times the margin of agreement is a gain that fails the test


class Tolerance(NamedTuple):
    relative: float
    absolute: float
    scales: np.ndarray  # [problems]: how much the scores vary over the box
    noise: np.ndarray  # [problems]

    def margins(self, rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """[n]: by how much a score may exceed `scores` and still agree."""
        sizes = np.nan_to_num(abs(scores), posinf=0)
        scales = self.scales[rows]
        floors = self.relative * np.minimum(scales, MAX_SCALE)
        sizes = np.where(scores > WORST_FEASIBLE, sizes, np.maximum(np.minimum(sizes, scales), floors))
        return self.absolute / stretch(scores) + self.relative * sizes + NOISE_MARGIN * self.noise[rows]


class Round(NamedTuple):
    x: np.ndarray  # [problems, runs, D]
    scores: np.ndarray  # [problems, runs], and NaN where a problem or a run is no evidence


class Evidence:
    """Methods take `rows` [n] of problems."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._evaluator = evaluator = planner.evaluator
        count = len(evaluator.nfev)
        self.rounds: list[Round] = []
        self.tolerance = Tolerance(evaluator.settings.tol, evaluator.settings.atol, np.ones(count), np.zeros(count))
        self.is_converged = np.zeros(count, bool)
        self.is_on_plateau = np.zeros(count, bool)
        self.is_suspect = np.zeros(count, bool)
        self._samples = np.empty((count, 0))  # with NaN beyond a problem's own
        self._descent_values = np.full(count, np.nan)
        self._descent_hits = np.zeros(count, np.int64)

    def add_descents(self, values: np.ndarray, hits: np.ndarray) -> None:
        """Each problem's best value by descents, and the starts that have reached it. They count as runs that agree."""
        self._descent_values = values
        self._descent_hits = hits

    def has_value_of_descents(self, rows: np.ndarray) -> np.ndarray:
        """[n]: whether the incumbent is feasible, and agrees with their best."""
        best = self._evaluator.best_score[rows]
        return abs(compressed(self._descent_values[rows]) - best) <= self.tolerance.margins(rows, best)

    def add_sample(self, rows: np.ndarray, sample: np.ndarray) -> None:
        """The scores [n, k] of random points."""
        more = max(sample.shape[1] - self._samples.shape[1], 0)
        self._samples = np.pad(self._samples, [(0, 0), (0, more)], constant_values=np.nan) if more else self._samples
        self._samples[rows, : sample.shape[1]] = sample
        best = self._evaluator.best_score[rows]
        ordered = np.sort(sample, axis=1)
        counts = (abs(ordered) < WORST_FEASIBLE).sum(1)
        heights = ordered[np.arange(len(rows)), (SCALE_QUANTILE * counts).astype(int)] - ordered[:, 0]
        fallback = np.where((best != 0) & (abs(best) < WORST_FEASIBLE), abs(best), 1.0)
        self.tolerance.scales[rows] = np.where((heights > 0) & (heights < WORST_FEASIBLE), heights, fallback)

    def _agreeing(self, rows: np.ndarray, x: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """[n, runs]: whether each run has the best score, or nearly that at the best point."""
        domain = self._evaluator.domain
        tolerance = self.tolerance
        best = self._evaluator.best_score[rows]
        best_x = self._evaluator.best_x[rows]
        reach = np.where(domain.is_integer, 0, tolerance.relative**NEAR_POINT * domain.scales(rows, best_x))
        is_there = (abs(x - best_x[:, None]) <= reach[:, None]).all(2)
        loose = tolerance._replace(relative=tolerance.relative**NEAR_VALUE).margins(rows, best)
        margins = np.where(is_there, loose[:, None], tolerance.margins(rows, best)[:, None])
        return (scores <= best[:, None] + margins) & (scores < np.inf)

    @np.errstate(all="ignore")
    def agreement(self, rows: np.ndarray) -> np.ndarray:
        """[n]: the runs that agree with the incumbent, relative to those needed. Short of 1, it is no success."""
        if not self.rounds:
            return self.is_converged[rows].astype(float)  # by descents alone
        params = self._planner.params
        x = np.concatenate([each.x[rows] for each in self.rounds], 1)
        scores = np.concatenate([each.scores[rows] for each in self.rounds], 1)
        hits = self._agreeing(rows, x, scores).sum(1)
        is_suspect = self.is_suspect[rows]
        is_rugged = (hits < (~np.isnan(scores)).sum(1)) | is_suspect
        must_wait = is_suspect | (is_rugged & (self._planner.spent(rows) < params.last_round_from))
        is_infeasible = bool(self._evaluator.constraints) & (self._evaluator.best_score[rows] > WORST_FEASIBLE)
        needed_rounds = np.select([is_infeasible, must_wait], [params.infeasible_rounds, params.rugged_rounds], 1)
        needed_hits = np.where(is_rugged, params.rugged_agreeing, params.agreeing)
        hits += np.where(self.has_value_of_descents(rows), self._descent_hits[rows], 0)
        return np.minimum(hits / needed_hits, len(self.rounds) / needed_rounds)

    def candidates(self, rows: np.ndarray) -> np.ndarray:
        """Those whose runs agree, on a value that is no plateau."""
        evaluator = self._evaluator
        best = evaluator.best_score[rows]
        sample = self._samples[rows]
        feasible = (sample <= (WORST_FEASIBLE if evaluator.constraints else np.inf)).sum(1)
        level = (abs(sample - best[:, None]) <= self.tolerance.margins(rows, best)[:, None]).sum(1)
        is_level = (level >= np.maximum(PLATEAU_SHARE * feasible, 2)) & (best < WORST_FEASIBLE)
        if evaluator.constraints:
            is_level &= best != 0  # a constant 0 only asks for a feasible point
        self.is_on_plateau[rows] = is_level & evaluator.domain.is_free[rows].any(1)
        return rows[(self.agreement(rows) >= 1) & ~self.is_on_plateau[rows]]

    def poll(self, rows: np.ndarray, x: np.ndarray, best: np.ndarray) -> np.ndarray:
        """The local test of the incumbents `x` [n, D], a compass search's poll. Returns the rows that fail it."""
        domain = self._evaluator.domain
        unit = domain.to_unit(rows, x[:, None])
        targets = [x * factor for factor in POLL_FACTORS]
        for sign in (-1, 1):
            moved = domain.to_points(rows, (unit + sign * POLL_STEP).clip(0, 1))[:, 0]
            targets.append(np.where(domain.is_integer | (domain.is_unlimited[rows] & (abs(x) < 1)), x + sign, moved))
        is_moved = np.eye(domain.dim, dtype=bool)
        points = np.concatenate([np.where(is_moved, each[:, None], x[:, None]) for each in targets], 1)
        scores = self._evaluator.evaluate(rows, points).scores.reshape(len(rows), len(targets), domain.dim)
        is_minimum = scores.min((1, 2)) >= best - POLL_MARGIN * self.tolerance.margins(rows, best)
        # Runs easily share a corner of the box, or a place where a coordinate has no effect.
        is_flat = ((scores == best[:, None, None]).all(1) & domain.is_free[rows]).any(1)
        is_corner = ((x == domain.low[rows]) | (x == domain.high[rows])).all(1) & domain.is_free[rows].any(1)
        self.is_suspect[rows] |= is_flat | is_corner | ~is_minimum
        self.is_converged[rows] = is_minimum & ~self._evaluator.was_refused[rows] & (self.agreement(rows) >= 1)
        return rows[~is_minimum]
