"""What the local descents share: their state, and derivatives by finite differences.

Three-point differences at each coordinate's own scale give the curvatures, and from those come the best steps for
forward differences (Gill, Murray and Wright, 1981, section 8.6). All points of a gradient are handed out together.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gpucs.engine.scores import stretch
from gpucs.optimize.solve.evaluator import Evaluator
from gpucs.optimize.solve.evidence import Tolerance

PRECISION = 4e-15  # of a value, relative to it
FIRST_STEP = 1e-4  # of the three-point differences, relative to the coordinate
LEAST_STEP = 1e-9  # of any difference, relative to the coordinate
MAX_STEP = 0.05  # relative to the width
STEP_GROWTH = 300  # where a difference is lost in rounding or noise
MAX_GROWTHS = 3
SIGNAL = 100  # times the precision: a smaller difference is lost


class Polish(ABC):
    """Descents from `x` [n, D] of the problems `rows` [n], one `step` at a time.

    Attributes:
        waiting: the indices of the descents that have not ended.
    """

    def __init__(
        self, evaluator: Evaluator, tolerance: Tolerance, rows: np.ndarray, x: np.ndarray, scores: np.ndarray
    ) -> None:
        self.evaluator = evaluator
        self.tolerance = tolerance
        self.rows = rows
        self.x = x.copy()
        self.scores = scores.copy()
        self.gradients = np.zeros_like(x)
        self.waiting = np.empty(0, int)
        if evaluator.settings.polish:
            self._begin()

    @abstractmethod
    def _begin(self) -> None:
        """Names the descents that wait."""

    @abstractmethod
    def step(self) -> None:
        """Changes nothing before its last evaluation."""


def finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0)


class Places(NamedTuple):
    """Points `x` [n, D] of the problems `rows` [n], at which derivatives are wanted."""

    evaluator: Evaluator
    rows: np.ndarray
    x: np.ndarray
    scores: np.ndarray
    noise: np.ndarray

    def some(self, chosen: np.ndarray) -> "Places":
        return Places(self.evaluator, self.rows[chosen], self.x[chosen], self.scores[chosen], self.noise[chosen])

    @property
    def precision(self) -> np.ndarray:
        return (PRECISION * abs(self.scores) + self.noise)[:, None]

    def _rises(self, *steps: np.ndarray) -> np.ndarray:
        """For each of `steps` [n, D], the change of the score when one real coordinate at a time takes its step."""
        is_real = ~self.evaluator.domain.is_integer
        directions = np.eye(len(is_real))[is_real]
        points = np.concatenate([self.x[:, None] + each[:, None] * directions for each in steps], 1)
        found = self.evaluator.evaluate(self.rows, points).scores.reshape(len(self.x), len(steps), -1)
        rises = np.zeros((len(steps), *self.x.shape))
        rises[..., is_real] = found.swapaxes(0, 1) - self.scores[:, None]
        return rises

    def _inward(self, steps: np.ndarray) -> np.ndarray:
        """`steps`, turned where they would leave the box, and as they come out after rounding."""
        leaves = self.x + steps > self.evaluator.domain.high[self.rows]
        return (self.x + np.where(leaves, -steps, steps)) - self.x

    def three_point(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradients, the sizes of the curvatures, and the steps that were taken. All are [n, D]."""
        domain = self.evaluator.domain
        low = domain.low[self.rows]
        high = domain.high[self.rows]
        longest = MAX_STEP * (high - low)
        scales = domain.scales(self.rows, self.x)
        steps = np.minimum(FIRST_STEP * np.where(self.x != 0, abs(self.x), FIRST_STEP * scales), longest)
        gradients = np.zeros_like(self.x)
        curvatures = np.zeros_like(self.x)
        at = np.arange(len(self.x))
        for _ in range(1 + MAX_GROWTHS):
            own = self.some(at)
            a = own._inward(steps[at])
            is_central = (own.x - a >= low[at]) & (own.x - a <= high[at])
            b = (own.x + np.where(is_central, -a, 2 * a)) - own.x
            rise_a, rise_b = own._rises(a, b)
            curvature = finite(2 * (rise_a / a - rise_b / b) / (a - b))
            gradients[at] = finite(rise_a / a - curvature * a / 2)
            is_lost = abs(curvature) * a * a <= SIGNAL * own.precision
            curvatures[at] = np.where(is_lost, 0, abs(curvature))
            may_grow = is_lost & (steps[at] < longest[at]) & ~domain.is_integer
            may_grow &= np.isfinite(rise_a + rise_b) & (abs(rise_a) <= SIGNAL**2 * own.precision)
            grown = np.maximum(STEP_GROWTH * steps[at], FIRST_STEP * scales[at])
            steps[at] = np.where(may_grow, np.minimum(grown, longest[at]), steps[at])
            at = at[may_grow.any(1)]
            if not len(at):
                break
        return gradients, curvatures, steps

    def forward(self, curvatures: np.ndarray, widest: np.ndarray) -> np.ndarray:
        """The gradients, by steps of at most `widest`."""
        best = 2 * np.sqrt(self.precision / curvatures)
        least = LEAST_STEP * np.maximum(abs(self.x), widest)
        steps = self._inward(np.maximum(np.fmin(best, widest), np.minimum(least, widest)))
        return finite(self._rises(steps)[0] / steps - curvatures * steps / 2)

    def exact(self) -> np.ndarray:
        """The gradients, and NaN where they are not known."""
        return self.evaluator.gradients(self.rows, self.x) / stretch(self.scores)[:, None]
