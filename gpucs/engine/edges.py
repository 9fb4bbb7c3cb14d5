"""A search ends on edges. Where the objective jumps there, the kernel's rounding may put a point on the other side."""

from collections.abc import Callable

import numpy as np

AGREEMENT = 1e-6  # of a value's size: a smaller difference is rounding
TRIES = 24  # random moves of each size
MOVE_SIZES = (4, 100, 1e4, 1e6)  # in units of the last place


def confirmed(
    points: np.ndarray, values: np.ndarray, evaluate: Callable[[np.ndarray], np.ndarray], box: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """`points` [n, D] with the kernel's `values`, each replaced where `evaluate`, the user's own function, disagrees.

    Such a point moves a little, to where the function is least. Differences below `scale` count as rounding too.
    """
    points = points.copy()
    values = values.copy()
    own = evaluate(points)
    with np.errstate(invalid="ignore"):
        margins = np.nan_to_num(AGREEMENT * abs(values), posinf=0) + scale
        rows = np.flatnonzero((own != values) & ~(abs(own - values) <= margins))
    for row in rows:
        start = points[row].copy()
        random = np.random.default_rng(0)
        for size in MOVE_SIZES:
            if own[row] <= values[row] + margins[row]:
                break
            moves = size * np.spacing(abs(start) + np.ptp(box, axis=1).astype(start.dtype) / 1024)
            near = (start + moves * random.uniform(-1, 1, (TRIES, len(start)))).clip(*box.T).astype(start.dtype)
            if (found := evaluate(near)).min() < own[row]:
                points[row] = near[found.argmin()]
                own[row] = found.min()
        values[row] = own[row]
    return points, values
