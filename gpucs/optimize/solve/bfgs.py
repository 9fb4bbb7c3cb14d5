"""The polish with no constraints: projected BFGS (Nocedal and Wright, 2006, chapter 6), from many points at once.

All points of a gradient, and all trial steps of a line search, are handed out together. A pass starts with three-point
differences at each coordinate's own scale. They give a diagonal inverse Hessian, so that units do not matter, and the
best steps for forward differences (Gill, Murray and Wright, 1981, section 8.6).
"""

import numpy as np

from gpucs.optimize.solve.evaluator import Evaluator

MAX_PASSES = 6  # a pass that has gained is followed by another, at the new point's scales
MAX_ITERATIONS = 300
MAX_FAILURES = 4  # line searches in a row with no gain
MAX_SMALL_GAINS = 3  # in a row
SMALL_GAIN = 1e-3  # of the margin within which two values agree
STEP_FACTORS = np.array([0.3, 1, 3])  # on the step length, in one line search
BACKTRACK = 1 / 25  # of the step length, after a failure
PRECISION = 4e-15  # of a value, relative to it
FIRST_STEP = 1e-4  # of the three-point differences, relative to the coordinate
LEAST_STEP = 1e-9  # of any difference, relative to the coordinate
MAX_STEP = 0.05  # relative to the width
STEP_GROWTH = 300  # where a difference is lost in rounding or noise
MAX_GROWTHS = 3
SIGNAL = 100  # times the precision: a smaller difference is lost
MAX_MOVE = 0.3  # of a coordinate's scale, in a pass's first step
MAX_DENSE_DIM = 2000  # beyond it, the inverse Hessian stays diagonal


class Bfgs:
    """`x` [n, D] are points of the problems `rows`, with their `values`. `margins` and `noise` are [n]."""

    def __init__(
        self,
        evaluator: Evaluator,
        rows: np.ndarray,
        x: np.ndarray,
        values: np.ndarray,
        margins: np.ndarray,
        noise: np.ndarray,
    ) -> None:
        domain = evaluator.domain
        self.x = x.copy()
        self.values = values.copy()
        self.gradients = np.zeros_like(x)
        self._evaluator = evaluator
        self._rows = rows
        self._margins = margins
        self._noise = noise
        self._free = np.flatnonzero(~domain.is_integer)
        self._low = domain.low[rows]
        self._high = domain.high[rows]

    def run(self) -> "Bfgs":
        active = np.flatnonzero(np.isfinite(self.values))
        for _ in range(MAX_PASSES if len(self._free) else 0):
            if not len(active):
                break
            before = self.values[active]
            self._descend(active)
            active = active[self.values[active] < before - self._margins[active]]
        return self

    def _evaluate(self, active: np.ndarray, points: np.ndarray) -> np.ndarray:
        with np.errstate(**self._errors):
            return self._evaluator.evaluate(self._rows[active], points).scores

    def _precision(self, active: np.ndarray) -> np.ndarray:
        return (PRECISION * abs(self.values[active]) + self._noise[active])[:, None]

    def _differences(self, active: np.ndarray, *steps: np.ndarray) -> list[np.ndarray]:
        """For each of `steps` [n, D], the change of value when one coordinate at a time takes its step."""
        directions = np.eye(self.x.shape[1])[self._free]
        points = np.concatenate([self.x[active, None] + each[:, None] * directions for each in steps], 1)
        changes = np.zeros((len(steps), *steps[0].shape))
        found = self._evaluate(active, points).reshape(len(active), len(steps), -1).swapaxes(0, 1)
        changes[..., self._free] = found - self.values[active, None]
        return list(changes)

    def _inward(self, active: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """`steps`, turned where they would leave the box, and as they come out after rounding."""
        x = self.x[active]
        return (x + np.where(x + steps > self._high[active], -steps, steps)) - x

    def _three_point(self, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The curvatures and the steps [n, D]. It sets the gradients."""
        x = self.x[active]
        widths = self._high[active] - self._low[active]
        scales = self._evaluator.domain.scales(self._rows[active], x)
        steps = np.minimum(FIRST_STEP * np.where(x != 0, abs(x), FIRST_STEP * scales), MAX_STEP * widths)
        curvatures = np.zeros_like(x)
        some = np.arange(len(active))
        for _ in range(1 + MAX_GROWTHS):
            own = active[some]
            a = self._inward(own, steps[some])
            is_central = (x[some] - a >= self._low[own]) & (x[some] - a <= self._high[own])
            b = (x[some] + np.where(is_central, -a, 2 * a)) - x[some]
            rise_a, rise_b = self._differences(own, a, b)
            curvature = _finite(2 * (rise_a / a - rise_b / b) / (a - b))
            self.gradients[own] = _finite(rise_a / a - curvature * a / 2)
            is_lost = abs(curvature) * a * a <= SIGNAL * self._precision(own)
            curvatures[some] = np.where(is_lost, 0, abs(curvature))
            may_grow = is_lost & (steps[some] < MAX_STEP * widths[some]) & ~self._evaluator.domain.is_integer
            may_grow &= np.isfinite(rise_a + rise_b) & (abs(rise_a) <= SIGNAL**2 * self._precision(own))
            grown = np.maximum(STEP_GROWTH * steps[some], FIRST_STEP * scales[some])
            steps[some] = np.where(may_grow, np.minimum(grown, MAX_STEP * widths[some]), steps[some])
            if not len(some := some[may_grow.any(1)]):
                break
        return curvatures, steps

    def _forward(self, active: np.ndarray, curvatures: np.ndarray, widest: np.ndarray) -> np.ndarray:
        best = 2 * np.sqrt(self._precision(active) / curvatures)
        least = LEAST_STEP * np.maximum(abs(self.x[active]), widest)
        steps = self._inward(active, np.maximum(np.fmin(best, widest), np.minimum(least, widest)))
        return _finite(self._differences(active, steps)[0] / steps - curvatures * steps / 2)

    def _descend(self, active: np.ndarray) -> None:
        self._errors = np.geterr()  # the user's own, which hold for the objective
        with np.errstate(all="ignore"):
            curvatures, steps = self._three_point(active)
            scales = self._evaluator.domain.scales(self._rows[active], self.x[active])
            diagonal = _finite(1 / np.maximum(curvatures, abs(self.gradients[active]) / (MAX_MOVE * scales)))
            is_dense = diagonal.shape[1] <= MAX_DENSE_DIM
            inverses = diagonal[..., None] * (np.eye(diagonal.shape[1]) if is_dense else 1)
            lengths = np.ones(len(active))
            failures = np.zeros(len(active))
            small_gains = np.zeros(len(active))
            for _ in range(MAX_ITERATIONS):
                some = np.flatnonzero((failures < MAX_FAILURES) & (small_gains < MAX_SMALL_GAINS))
                if not len(some):
                    return
                own = active[some]
                x = self.x[own]
                gradients = self.gradients[own]
                may_move = ~(((x <= self._low[own]) & (gradients > 0)) | ((x >= self._high[own]) & (gradients < 0)))
                directions = -_finite(_times(inverses[some], gradients * may_move)) * may_move
                trials = x[:, None] + (lengths[some, None] * STEP_FACTORS)[..., None] * directions[:, None]
                trials = trials.clip(self._low[own, None], self._high[own, None])
                found = self._evaluate(own, trials)
                gains = self.values[own] - found.min(1)
                has_gained = gains > 0
                winners = found.argmin(1)
                failures[some] = np.where(has_gained, 0, failures[some] + 1)
                is_small = gains <= SMALL_GAIN * self._margins[own]
                small_gains[some] = np.where(has_gained, is_small * (small_gains[some] + 1), small_gains[some])
                # A length that has won moves halfway back to 1, on a logarithmic scale.
                lengths[some] = np.where(
                    has_gained, np.sqrt(lengths[some] * STEP_FACTORS[winners]), BACKTRACK * lengths[some]
                )
                if has_gained.any():
                    some, own = some[has_gained], own[has_gained]
                    self.x[own] = trials[has_gained, winners[has_gained]]
                    self.values[own] = found.min(1)[has_gained]
                    self.gradients[own] = self._forward(own, curvatures[some], steps[some])
                    s = self.x[own] - x[has_gained]
                    y = (self.gradients[own] - gradients[has_gained]) * (s != 0)
                    inverses[some] = _updated(inverses[some], s, y) if is_dense else inverses[some]


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0)


def _times(inverses: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """`inverses` are [n, D, D], or diagonals [n, D, 1]."""
    return inverses[..., 0] * vectors if inverses.shape[2] == 1 else (inverses * vectors[:, None]).sum(2)


def _updated(inverses: np.ndarray, s: np.ndarray, y: np.ndarray) -> np.ndarray:
    """H ← (I - ρ s yᵀ) H (I - ρ y sᵀ) + ρ s sᵀ, with ρ = 1 / yᵀs (Eq. 6.17). It is skipped where ρ is not positive."""
    rho = np.maximum(_finite(1 / (s * y).sum(1)), 0)[:, None]
    h_y = _times(inverses, y)
    half = rho * ((1 + rho * (y * h_y).sum(1, keepdims=True)) / 2 * s - h_y)
    change = half[:, :, None] * s[:, None]
    return inverses + _finite(change + change.swapaxes(1, 2))
