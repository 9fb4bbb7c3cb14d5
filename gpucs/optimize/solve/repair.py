"""Moving points onto the equalities, which no random search would meet."""

import numpy as np

from gpucs.optimize.solve.constraints import EQUAL_WITHIN, Constraints

MAX_STEPS = 8
NUDGE = 1e-7  # of the box, for the slopes


def repaired(points: np.ndarray, constraints: Constraints, box: np.ndarray, is_integer: np.ndarray) -> np.ndarray:
    """`points` [n, D] after Gauss-Newton steps within `box`. Only the constraints are evaluated."""
    low, high = box.T
    equal = constraints.is_equality
    points = points.copy()
    free = np.flatnonzero(~is_integer & (low < high))
    if not (equal.any() and len(free)):
        return points
    targets = constraints.low[equal]
    widths = (high - low)[free]

    def misses_of(some: np.ndarray) -> np.ndarray:
        values = constraints.evaluate(some.reshape(-1, len(box)))[:, equal]
        return (values - targets).reshape(*some.shape[:-1], -1)

    rows = np.arange(len(points))
    misses = misses_of(points)
    for _ in range(MAX_STEPS):
        is_off = (abs(misses) > 1e-3 * EQUAL_WITHIN * np.maximum(abs(targets), 1)).any(1) & np.isfinite(misses).all(1)
        if not is_off.any():
            break
        rows = rows[is_off]
        misses = misses[is_off]
        shares = (points[rows][:, free] - low[free]) / widths  # [n, free]
        nudges = np.where(shares < 0.5, NUDGE, -NUDGE)
        nudged = points[rows, None] + (nudges * widths)[..., None] * np.eye(len(box))[free]
        slopes = np.nan_to_num((misses_of(nudged) - misses[:, None]) / nudges[..., None], nan=0, posinf=0, neginf=0)
        steps = _least_steps(slopes, misses)
        is_held = ((shares <= 0) & (steps < 0)) | ((shares >= 1) & (steps > 0))
        if is_held.any():
            steps = _least_steps(slopes * ~is_held[..., None], misses)
        points[rows[:, None], free] = (points[rows][:, free] + steps * widths).clip(low[free], high[free])
        misses = misses_of(points[rows])
    return points


def _least_steps(slopes: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """The shortest steps [n, free] that undo `misses` [n, m], by `slopes` [n, free, m]."""
    sizes = np.maximum(abs(slopes).max(1), 1e-150)  # so that each equality's units do not matter
    return -np.nan_to_num(((misses / sizes)[:, None] @ np.linalg.pinv(slopes / sizes[:, None], 1e-7))[:, 0])
