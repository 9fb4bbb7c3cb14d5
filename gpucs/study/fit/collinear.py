"""Finishing a fit whose parameters are nearly collinear, as those of a line over Unix times are.

The descents' normal equations square the condition number. SciPy's `least_squares` works on the Jacobian itself.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from gpucs.study.fit.loss import Loss

MAX_STEPS = 50
TOLERANCE = 1e-14
DIFFERENCE_STEP = 6e-6  # relative, for central differences
LEAST_SINGULAR_VALUE = 1e-9  # of the Jacobian with columns of length 1. The differences cannot tell a smaller from 0


class Refined(NamedTuple):
    x: np.ndarray
    value: float
    inverse: np.ndarray | None  # (JᵀJ)⁻¹, or None where the parameters are not told apart in this way either
    calls: int


@np.errstate(all="ignore")
def refined(loss: Loss, data: Sequence[np.ndarray], x: np.ndarray, bounds: np.ndarray) -> Refined:
    """Of one data set, by least squares from `x` [D]."""
    y, *own = data
    x = x.copy()
    is_free = bounds[:, 0] < bounds[:, 1]
    calls = 0

    def residuals(free: np.ndarray) -> np.ndarray:
        nonlocal calls
        calls += 1
        x[is_free] = free
        return np.ascontiguousarray(loss.weighted(loss.curve(x, y, own) - y, y, own)).view(float)

    tolerances = dict.fromkeys(("ftol", "xtol", "gtol"), TOLERANCE)
    try:
        found = least_squares(
            residuals, x[is_free], "3-point", bounds[is_free].T, x_scale="jac", diff_step=DIFFERENCE_STEP,
            max_nfev=MAX_STEPS, **tolerances,
        )  # fmt: skip
        lengths = np.linalg.norm(found.jac, axis=0)
        _, singular, directions = np.linalg.svd(found.jac / lengths, full_matrices=False)
    except Exception:  # of the model, or since a number is not finite
        return Refined(x, np.nan, None, calls)
    x[is_free] = found.x
    if not (found.success and len(singular) == len(lengths) and singular.min() > LEAST_SINGULAR_VALUE):
        return Refined(x, np.nan, None, calls)
    root = directions / singular[:, None] / lengths
    inverse = np.zeros((len(x), len(x)))
    inverse[np.ix_(is_free, is_free)] = root.T @ root
    return Refined(x, 2 * found.cost, inverse, calls)
