"""The misfit of a model to one data set, and its quadratic model by finite differences where the model is called."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gpucs.engine.batch.coordinates import CoordinateFrame, CoordinateMap
from gpucs.engine.batch.descent import EagerDescender, Quadratic

LEAST_SCALE = 1e-4  # of the box, or else 1: the size of a coordinate near 0, for its finite difference
LEAST_STEP = 1e-14  # relative


@dataclass(frozen=True)
class Loss:
    """χ², or the Poisson deviance. The compiler traces a call.

    A data set is its y [points], with NaN where a point is missing; then its x and its 1 / σ, where it has its own.

    Attributes:
        xdata, weights: what all data sets share, or None.
        whitening: L⁻¹, where the points' covariance is L Lᵀ.
        is_padded: whether a data set's own x may end in NaN, which stands for no point at all.
    """

    model: Callable[..., Any]
    is_poisson: bool
    has_own_x: bool
    has_own_weights: bool
    xdata: Any = None
    weights: np.ndarray | None = None
    whitening: np.ndarray | None = None
    is_padded: bool = False

    def __call__(self, parameters: Any, y: Any, *own: Any) -> Any:
        return self.of_curves(np.ravel(self.model(own[0] if self.has_own_x else self.xdata, *parameters)), y, own)

    def of_curves(self, curves: Any, y: Any, own: Sequence[Any]) -> Any:
        """Of the model's values [..., points]."""
        if self.is_poisson:
            is_there = y == y
            return 2 * np.sum(special.kl_div(np.where(is_there, y, 1), np.where(is_there, curves, 1)), -1)
        return np.sum(np.abs(self.weighted(curves - y, y, own)) ** 2, -1)

    def weighted(self, differences: Any, y: Any, own: Sequence[Any]) -> Any:
        weights = own[-1] if self.has_own_weights else self.weights
        differences = np.where(y == y, differences if weights is None else differences * weights, 0)
        return differences if self.whitening is None else differences @ self.whitening.T

    def curve(self, parameters: np.ndarray, y: np.ndarray, own: Sequence[Any]) -> np.ndarray:
        """By a call of the model, which never sees the padding."""
        xdata = own[0] if self.has_own_x else self.xdata
        length = len(y)
        if self.is_padded:
            length -= int(np.isnan(xdata).reshape(-1, len(y)).all(0)[::-1].argmin())
            xdata = xdata[..., :length]
        values = np.asarray(self.model(xdata, *parameters)).ravel()
        if length == len(y) == len(values):
            return values
        return np.r_[np.broadcast_to(values, length), np.zeros(len(y) - length, values.dtype)]

    @np.errstate(all="ignore")
    def called(self, parameters: np.ndarray, y: np.ndarray, *own: Any) -> float:
        """NaN where the model raises an error, since a search tries points that its author has never thought of."""
        try:
            curve = self.curve(parameters, y, own)
        except Exception:
            return math.nan
        return float(self.of_curves(curve, y, own))


class CalledFits(EagerDescender):
    """Attributes:
    errors: by problem, the first that the model has raised.
    step_factor: on the steps of the finite differences.
    """

    is_exact = False

    def __init__(
        self,
        loss: Loss,
        data: Sequence[np.ndarray],
        coordinates: CoordinateMap,
        frame: CoordinateFrame,
        keys: np.ndarray,
        between_calls: Callable[[], None],
    ) -> None:
        super().__init__(self._quadratic, coordinates, frame, keys)
        self.errors: dict[int, Exception] = {}
        self.step_factor = 1.0
        self._between_calls = between_calls
        self._loss = loss
        self._data = data
        self._precision = float(np.finfo(float).eps)  # of the model's values

    def curves(self, rows: np.ndarray, t: np.ndarray) -> np.ndarray:
        """[n, points]"""
        ys, *others = self._data
        curves = np.full((len(rows), ys.shape[1]), np.nan, ys.dtype)
        points = self.coordinates.to_points(self.frame.of_problems(rows), t)
        for curve, row, point in zip(curves, rows.tolist(), points, strict=True):
            self._between_calls()
            try:
                values = self._loss.curve(point, ys[row], [each[row] for each in others])
            except Exception as error:
                self.errors.setdefault(row, error)
                continue
            if values.dtype.kind == "c" and ys.dtype.kind != "c":  # as Python's own power of a negative number is
                values = np.where(values.imag == 0, values.real, np.nan)
            if values.dtype == np.float32:
                self._precision = float(np.finfo(np.float32).eps)
            curve[:] = values
        return curves

    def _slopes(self, rows: np.ndarray, t: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """[n, D, points], by forward differences that stay within the bounds. A fixed coordinate takes no call."""
        frame = self.frame.of_problems(rows)
        steps = math.sqrt(self._precision) * np.maximum(abs(t), np.minimum(LEAST_SCALE * frame.span, 1))
        longest = np.cbrt(self._precision) * (frame.highest - frame.lowest)  # for a narrow box far from 0
        steps = self.step_factor * np.minimum(steps, np.maximum(longest, LEAST_STEP * abs(t)))
        is_upward = frame.highest - t >= np.minimum(steps, t - frame.lowest)
        steps = (t + np.where(is_upward, steps, -steps)).clip(frame.lowest, frame.highest) - t
        at, moved = np.nonzero(steps)
        slopes = np.zeros((*t.shape, curves.shape[1]), curves.dtype)
        points = t[at] + np.eye(t.shape[1])[moved] * steps[at]
        slopes[at, moved] = (self.curves(rows[at], points) - curves[at]) / steps[at, moved, None]
        return slopes

    @np.errstate(all="ignore")
    def _quadratic(self, rows: np.ndarray, points: Tensor, bars: Tensor) -> tuple[Quadratic, Tensor]:
        loss = self._loss
        t = points.numpy()
        y, *own = (each[rows] for each in self._data)
        curves = self.curves(rows, t)
        values = loss.of_curves(curves, y, own)
        wanted = np.isfinite(values) & (values <= bars.numpy())
        jacobians = np.zeros((*t.shape, y.shape[1]), y.dtype)
        jacobians[wanted] = self._slopes(rows[wanted], t[wanted], curves[wanted])
        if loss.is_poisson:  # whose gradient and information are those of χ² with σ² = μ, held at this point
            roots = np.sqrt(curves + np.finfo(float).tiny)
            residuals = np.where(y == y, np.where(y == 0, roots, (curves - y) / roots), 0)
            jacobians = np.where((y == y)[:, None], jacobians / roots[:, None], 0)
        else:
            residuals = loss.weighted(curves - y, y, own)
            jacobians = loss.weighted(jacobians, y[:, None], [each[:, None] for each in own])
        gradients = 2 * (jacobians.conj() @ residuals[..., None]).real[..., 0]
        matrices = 2 * (jacobians.conj() @ jacobians.swapaxes(1, 2)).real
        calls = 1 + np.where(wanted, np.count_nonzero(self.frame.of_problems(rows).span, axis=1), 0)
        return Quadratic(*map(torch.from_numpy, (values, gradients, matrices))), torch.from_numpy(calls)
