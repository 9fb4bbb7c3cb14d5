"""The polish with no constraints: projected BFGS (Nocedal and Wright, 2006, chapter 6), from many points at once.

A pass starts with a diagonal inverse Hessian from three-point differences, so that units do not matter. With exact
gradients it takes the longest trial step that gains, and not the best. That one crosses a kink, and so learns of it.
"""

from dataclasses import dataclass

import numpy as np

from gpucs.optimize.solve.polish import Places, Polish, finite

MAX_PASSES = 6  # a pass that has gained is followed by another, at the new point's scales
MAX_ITERATIONS = 300
MAX_FAILURES = 4  # line searches in a row with no gain
MAX_SMALL_GAINS = 3  # in a row
SMALL_GAIN = 1e-3  # of the margin within which two values agree
STEP_FACTORS = np.array([0.3, 1, 3])  # on the step length, in one line search
BACKTRACK = 1 / 25  # of the step length, after a failure
MAX_MOVE = 0.3  # of a coordinate's scale, in a pass's first step
MAX_DENSE_DIM = 2000  # beyond it, the inverse Hessian stays diagonal
SAME_SLOPE = 0.1  # relative. An exact gradient that is further from the differences misses a staircase's slope


@dataclass
class Pass:
    """Of the descents that wait. Each array has an entry for each."""

    first_scores: np.ndarray
    curvatures: np.ndarray
    steps: np.ndarray  # of the three-point differences
    is_exact: np.ndarray  # whether it goes by exact gradients
    inverses: np.ndarray  # of the Hessians [n, D, D], or their diagonals [n, D, 1]
    lengths: np.ndarray  # of the next step, relative to the quasi-Newton step
    failures: np.ndarray
    small_gains: np.ndarray
    iterations: int = 0


class Bfgs(Polish):
    def _begin(self) -> None:
        self._margins = self.tolerance.margins(self.rows, self.scores)
        self._pass: Pass | None = None
        self._passes = 0
        if not self.evaluator.domain.is_integer.all():
            self.waiting = np.flatnonzero(np.isfinite(self.scores))

    def step(self) -> None:
        if self._pass is None:
            self._pass = self._begin_pass()
            return
        going = np.flatnonzero((self._pass.failures < MAX_FAILURES) & (self._pass.small_gains < MAX_SMALL_GAINS))
        if len(going) and self._pass.iterations < MAX_ITERATIONS:
            return self._iterate(self._pass, going)
        self._passes += 1
        has_gained = self.scores[self.waiting] < self._pass.first_scores - self._margins[self.waiting]
        self.waiting = self.waiting[has_gained & (self._passes < MAX_PASSES)]
        self._pass = None

    def _places(self, own: np.ndarray, x: np.ndarray, scores: np.ndarray) -> Places:
        return Places(self.evaluator, self.rows[own], x, scores, self.tolerance.noise[self.rows[own]])

    def _begin_pass(self) -> Pass:
        own = self.waiting
        places = self._places(own, self.x[own], self.scores[own])
        gradients, curvatures, steps = places.three_point()
        exact = places.exact()
        errors = SAME_SLOPE * abs(gradients) + curvatures * steps + places.precision / steps
        is_exact = (abs(exact - gradients) <= errors).all(1)
        gradients[is_exact] = exact[is_exact]
        self.gradients[own] = gradients
        scales = self.evaluator.domain.scales(places.rows, places.x)
        is_idle = is_exact[:, None] & (gradients == 0) & (curvatures == 0)  # beyond a kink, it may come to matter
        slopes = np.where(is_idle, abs(gradients * scales).max(1, keepdims=True) / scales, abs(gradients))
        inverses = finite(1 / np.maximum(curvatures, slopes / (MAX_MOVE * scales)))[..., None]
        if self.x.shape[1] <= MAX_DENSE_DIM:
            inverses = inverses * np.eye(self.x.shape[1])
        lengths = np.ones(len(own))
        return Pass(places.scores, curvatures, steps, is_exact, inverses, lengths, *np.zeros((2, len(own)), int))

    def _iterate(self, state: Pass, going: np.ndarray) -> None:
        """A line search and an update, for these entries of the pass."""
        own = self.waiting[going]
        x = self.x[own]
        gradients = self.gradients[own]
        low = self.evaluator.domain.low[self.rows[own]]
        high = self.evaluator.domain.high[self.rows[own]]
        is_held = ((x <= low) & (gradients > 0)) | ((x >= high) & (gradients < 0))
        directions = -finite(_times(state.inverses[going], np.where(is_held, 0, gradients)))
        moves = (state.lengths[going, None] * STEP_FACTORS)[..., None] * np.where(is_held, 0, directions)[:, None]
        trials = (x[:, None] + moves).clip(low[:, None], high[:, None])
        found = self.evaluator.evaluate(self.rows[own], trials).scores
        longest = len(STEP_FACTORS) - 1 - (found < self.scores[own, None])[:, ::-1].argmax(1)
        winners = np.where(state.is_exact[going], longest, found.argmin(1))
        reached = found[np.arange(len(own)), winners]
        gains = self.scores[own] - reached
        has_gained = gains > 0
        moved = going[has_gained]
        places = self._places(own, trials[np.arange(len(own)), winners], reached).some(has_gained)
        new_gradients = _gradients(places, state, moved)

        s = places.x - x[has_gained]
        y = np.where(s != 0, new_gradients - gradients[has_gained], 0)
        if state.inverses.shape[2] == x.shape[1]:
            state.inverses[moved] = _updated(state.inverses[moved], s, y)
        self.x[own[has_gained]] = places.x
        self.scores[own[has_gained]] = places.scores
        self.gradients[own[has_gained]] = new_gradients
        is_small = (gains <= SMALL_GAIN * self._margins[own])[has_gained]
        state.small_gains[moved] = np.where(is_small, state.small_gains[moved] + 1, 0)
        promised = -(gradients * moves[:, 0]).sum(1)  # by the shortest trial. If that is much, a kink is nearer still
        is_spared = state.is_exact[going] & (promised > self._margins[own])
        state.failures[going] = np.where(has_gained | is_spared, 0, state.failures[going] + 1)
        lengths = state.lengths[going]
        halfway = np.sqrt(lengths * STEP_FACTORS[winners])  # between the length that has won and 1
        state.lengths[going] = np.where(has_gained, halfway, BACKTRACK * lengths)
        state.iterations += 1


def _gradients(places: Places, state: Pass, entries: np.ndarray) -> np.ndarray:
    gradients = np.full_like(places.x, np.nan)
    if (is_exact := state.is_exact[entries]).any():
        gradients[is_exact] = places.some(is_exact).exact()
    if (is_unknown := np.isnan(gradients).any(1)).any():
        entries = entries[is_unknown]
        gradients[is_unknown] = places.some(is_unknown).forward(state.curvatures[entries], state.steps[entries])
    return gradients


def _times(inverses: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return inverses[..., 0] * vectors if inverses.shape[2] == 1 else (inverses * vectors[:, None]).sum(2)


def _updated(inverses: np.ndarray, s: np.ndarray, y: np.ndarray) -> np.ndarray:
    """H ← (I - ρ s yᵀ) H (I - ρ y sᵀ) + ρ s sᵀ, with ρ = 1 / yᵀs (Eq. 6.17). It is skipped where ρ is not positive."""
    rho = np.maximum(finite(1 / (s * y).sum(1)), 0)[:, None]
    h_y = _times(inverses, y)
    half = rho * ((1 + rho * (y * h_y).sum(1, keepdims=True)) / 2 * s - h_y)
    change = half[:, :, None] * s[:, None]
    return inverses + finite(change + change.swapaxes(1, 2))
