"""What a fit ends with: its covariance, and a status."""

import enum
from typing import NamedTuple

import numpy as np

from gpucs.optimize.solve.descents import DescentRounds
from gpucs.study.fit.collinear import Refined

MAX_INFLATION = 1e11  # of a parameter's variance by the others. Beyond it, rounding may be all that tells them apart
NEAR_BOUND = 1e-9  # relative. A refined fit stays strictly within its bounds


class Status(enum.IntEnum):
    """The numbers are stored."""

    UNFINISHED = 0
    CONVERGED = 1
    AT_A_BOUND = 2
    NOT_IDENTIFIABLE = 3
    NO_DATA = 4
    FAILED = 5


class FitAnswers(NamedTuple):
    x: np.ndarray
    cov: np.ndarray
    fun: np.ndarray
    status: np.ndarray
    nfev: np.ndarray
    dof: np.ndarray

    @classmethod
    def none(cls, count: int, dim: int) -> "FitAnswers":
        x, cov, fun = (np.full((count, *shape), np.nan) for shape in ((dim,), (dim, dim), ()))
        return cls(x, cov, fun, np.zeros(count, np.uint8), *np.zeros((2, count), np.int64))

    @property
    def is_finished(self) -> np.ndarray:
        return self.status != Status.UNFINISHED


@np.errstate(all="ignore")
def answers_of(descents: DescentRounds, counts: np.ndarray, scales_errors: bool) -> tuple[FitAnswers, np.ndarray]:
    """After the last descents of problems with `counts` [n] of points. Also returns where collinearity is the trouble.

    With `scales_errors`, the residuals give the noise's variance.
    """
    rows = np.arange(len(counts))
    frame = descents.frame
    x = descents.points(rows)
    t = np.asfortranarray(descents.t[rows])  # so that NumPy's inner loops are the long ones
    values = descents.values[rows]
    is_free = frame.span > 0
    cov = descents.inverses[rows]
    variances = np.asfortranarray(np.einsum("nii->ni", cov))
    inflations = variances * np.asfortranarray(descents.curvatures[rows])
    has_no_effect = np.maximum(frame.span, abs(t)) ** 2 <= variances * descents.final_margins(rows)[:, None]
    is_unknown = is_free & (has_no_effect | ~((inflations > 0) & (inflations < MAX_INFLATION)))

    # The matrix is that of χ² or the deviance, which is twice the information.
    dof = counts - is_free.sum(1)
    cov *= (2 * values / dof)[:, None, None] if scales_errors else 2
    for index, slopes in descents.searcher.coordinates.slopes(frame, x).items():
        cov[:, index] *= slopes[:, None]
        cov[:, :, index] *= slopes[:, None]
    has_no_error = is_unknown | (is_free & (scales_errors & (dof <= 0))[:, None])
    some = np.flatnonzero(has_no_error.any(1))
    are_free = np.broadcast_to(is_free, t.shape)[some]
    is_infinite = has_no_error[some, :, None] | has_no_error[some, None]
    cov[some] = np.where(are_free[:, :, None] & are_free[:, None], np.where(is_infinite, np.inf, cov[some]), 0)

    status = np.full(len(rows), Status.CONVERGED, np.uint8)
    status[(((t <= frame.lowest) | (t >= frame.highest)) & is_free).any(1)] = Status.AT_A_BOUND
    status[some[is_unknown[some].any(1)]] = Status.NOT_IDENTIFIABLE
    has_value = np.isfinite(values)
    is_failed = ~(descents.is_settled[rows] & has_value)
    status[is_failed] = Status.FAILED
    cov[is_failed] = np.nan
    x[~has_value] = np.nan
    is_collinear = np.zeros(len(rows), bool)
    is_collinear[some] = (~(inflations[some] < MAX_INFLATION)).any(1) & has_value[some] & (dof[some] > 0)
    return FitAnswers(x, cov, np.where(has_value, values, np.nan), status, descents.nfev, dof), is_collinear


def take_refined(answers: FitAnswers, row: int, found: Refined, bounds: np.ndarray, scales_errors: bool) -> None:
    assert found.inverse is not None
    answers.x[row] = found.x
    answers.fun[row] = found.value
    answers.cov[row] = found.inverse * (found.value / answers.dof[row] if scales_errors else 1)
    margins = NEAR_BOUND * (abs(bounds) + np.sqrt(found.inverse.diagonal())[:, None])  # [D, 2]
    is_on_bound = np.isfinite(bounds) & (abs(found.x[:, None] - bounds) <= margins)
    is_on_bound &= bounds[:, :1] < bounds[:, 1:]
    answers.status[row] = Status.AT_A_BOUND if is_on_bound.any() else Status.CONVERGED
