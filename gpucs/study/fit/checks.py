"""Looking at a batch's data, at a model's derivatives, and at a fit's residuals."""

import numpy as np

from gpucs.engine.batch.descent import Descender, Starts
from gpucs.study.batch.job import Batch
from gpucs.study.fit.loss import CalledFits, Loss

SCANNED_ROWS = 32_768  # at a time
DIFFERENCED_POINTS = 2  # of each data set, at which the kernel's derivatives are compared with finite differences
SHORTER_STEP = (
    1e-4  # a second step for those, relative to the usual one, which is too long for a narrow peak far from 0
)
SAME_CURVATURE = 0.1  # relative
NEGLIGIBLE_CURVATURE = 1e-6  # over the box, relative to the misfit
PATTERN = 0.5  # a larger correlation of neighboring residuals is no noise,
UNEXPLAINED = 0.02  # and matters if they hold more than this share of the data's variance


def counts_of(batch: Batch) -> np.ndarray:
    """[problems]: the real numbers that each is fitted to."""
    y = batch.data[0]
    is_missing = np.isnan(y)
    counts = y.shape[1] - is_missing.sum(1) if is_missing.any() else np.full(len(y), y.shape[1])
    return counts * (2 if y.dtype.kind == "c" else 1)


def rows_with_data(whole: Batch, count: int) -> np.ndarray:
    """Up to so many, from all over the batch."""
    rows = whole.spread(count)
    rows = rows[counts_of(whole.part(rows)) > 0]
    if len(rows) >= count / 2:
        return rows
    parts = np.array_split(np.arange(len(whole.bounds)), 1 + len(whole.bounds) // SCANNED_ROWS)  # most may be blank
    rows = np.concatenate([part[counts_of(whole.part(part)) > 0] for part in parts])
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)]


def impossible_numbers(loss: Loss, batch: Batch) -> dict[int, str]:
    """By row, why a data set cannot be fitted."""
    y = batch.data[0]
    faults = {"ydata holds an infinity": np.isinf(y)}
    if loss.is_poisson:
        faults["ydata holds a negative count"] = y < 0
    if loss.has_own_weights:
        weights = batch.data[-1]
        faults["sigma is 0 or negative"] = ((weights < 0) | (weights == np.inf)) & (y == y)
    found: dict[int, str] = {}
    for reason, is_faulty in faults.items():
        if is_faulty.any():
            found |= dict.fromkeys(np.flatnonzero(is_faulty.any(1)).tolist(), reason)
    return found


@np.errstate(all="ignore")
def derivatives_differ(kernel: Descender, called: CalledFits) -> bool:
    """A model that finds a root by bisection, or looks up a table, has slopes that its code does not show."""
    count = len(kernel.keys)
    no_values = np.full(count, np.inf)
    starts = Starts(np.arange(count), DIFFERENCED_POINTS, 0, None, no_values, np.zeros(count), 0.0, 1.0, 0, True)
    exact = kernel.descend(starts)
    negligible = NEGLIGIBLE_CURVATURE * exact.values[..., None] / kernel.frame.span**2
    for called.step_factor in (1.0, SHORTER_STEP):
        differenced = called.descend(starts).curvatures
        differs = (abs(exact.curvatures - differenced) > SAME_CURVATURE * differenced + negligible).any(2)
        if differs.sum() <= np.isfinite(exact.values).sum() / 2:
            return False
    return True


@np.errstate(all="ignore")
def has_pattern(loss: Loss, batch: Batch, curves: np.ndarray) -> np.ndarray:
    """[problems]: whether the model's `curves` leave large residuals that are no noise, as a wrong minimum does."""
    y, *own = batch.data
    residuals = loss.weighted(curves - y, y, own)
    deviations = loss.weighted(y - np.nanmean(y, 1, keepdims=True), y, own)
    unexplained = (abs(residuals) ** 2).sum(1)
    correlations = (residuals[:, 1:] * residuals[:, :-1].conj()).real.sum(1) / unexplained
    return (correlations > PATTERN) & (unexplained > UNEXPLAINED * (abs(deviations) ** 2).sum(1))
