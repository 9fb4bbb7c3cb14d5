"""SciPy's constraints, as one vector of values for each point, with its lower and upper limits."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from gpucs.errors import InputError

EQUAL_WITHIN = 1e-6  # of the limit, or of 1 if that is larger


class Part(NamedTuple):
    evaluate: Callable[[np.ndarray], np.ndarray]  # [n, D] to [n, m]
    low: Any
    high: Any


def _as_floats(values: Any) -> np.ndarray:
    values = values.detach().cpu().numpy() if isinstance(values, torch.Tensor) else values
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.array(values, float)


class _Nonlinear:
    """As in SciPy, it takes one vector, or [D, n] under `vectorized`. One that cannot gets the objective's batches."""

    def __init__(self, function: Callable[..., Any], inputs: str, vectorized: bool, device: torch.device) -> None:
        self.function = function
        self.inputs = inputs
        self.vectorized = vectorized
        self.device = device
        self._takes_vectors: bool | None = True if inputs == "vector" else None  # not known yet

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self.vectorized:
            return _as_floats(self.function(points.T.copy())).reshape(-1, len(points)).T
        if self._takes_vectors is not False:
            try:
                values = np.array([_as_floats(self.function(point)).ravel() for point in points.copy()])
                self._takes_vectors = True
                return values
            except (TypeError, IndexError, AttributeError, ValueError, RuntimeError):
                if self._takes_vectors:
                    raise
                self._takes_vectors = False
        values = _as_floats(
            self.function(torch.tensor(points, device=self.device) if self.inputs == "torch" else points.copy())
        )
        if values.shape[:1] != (len(points),):
            raise InputError(
                f"A constraint was given {len(points)} points, and must return [n] or [n, m], not {list(values.shape)}."
            )
        return values.reshape(len(points), -1)


def _part(given: Any, dim: int, wrap: Callable[[Callable[..., Any]], _Nonlinear]) -> Part:
    if isinstance(given, Bounds):
        return Part(np.array, given.lb, given.ub)
    if isinstance(given, LinearConstraint):
        if given.A.shape[1] != dim:
            raise InputError(f"A linear constraint has {given.A.shape[1]} columns, but there are {dim} coordinates.")
        return Part(lambda points: np.asarray(given.A @ points.T).T, given.lb, given.ub)
    if isinstance(given, NonlinearConstraint):
        return Part(wrap(given.fun), given.lb, given.ub)
    if isinstance(given, Mapping) and given.get("type") in ("eq", "ineq") and callable(given.get("fun")):
        return Part(wrap(lambda x: given["fun"](x, *given.get("args", ()))), 0, 0 if given["type"] == "eq" else np.inf)
    raise InputError(
        f"A constraint must be SciPy's LinearConstraint, NonlinearConstraint or Bounds, not {given!r:.80}. For "
        "g(x) <= 0, pass NonlinearConstraint(g, -np.inf, 0)."
    )


class Constraints:
    """The first points that it evaluates fix the number of its values, and their usual distances from their limits."""

    def __init__(self, given: Any, dim: int, inputs: str, vectorized: bool, device: torch.device) -> None:
        listed = given if isinstance(given, list | tuple | set) else [] if given is None else [given]
        self._parts = [_part(each, dim, lambda f: _Nonlinear(f, inputs, vectorized, device)) for each in listed]
        self.sizes: list[int] = []
        self.low = self.high = self.scales = np.empty(0)

    def __bool__(self) -> bool:
        return bool(self._parts)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        columns = [part.evaluate(points) for part in self._parts]
        values = np.hstack(columns)
        if not self.sizes:
            self._measure([each.shape[1] for each in columns], values)
        return values

    def _measure(self, sizes: list[int], values: np.ndarray) -> None:
        try:
            limits = [
                np.broadcast_arrays(part.low, part.high, np.empty(size))[:2]
                for part, size in zip(self._parts, sizes, strict=True)
            ]
            self.low, self.high = np.hstack(limits).astype(float).reshape(2, sum(sizes))
        except ValueError:
            raise InputError(f"The constraints give {sizes} values, and their limits must be one or as many.") from None
        if not (self.low <= self.high).all():
            raise InputError("A constraint's lower limit is above its upper one, or is NaN. Put the lower one first.")
        apart = abs(values - np.where(np.isfinite(self.high), self.high, self.low))
        self.sizes = sizes
        scales = np.ma.median(np.ma.masked_invalid(apart), axis=0).filled(0)
        self.scales = np.where(scales > 0, scales, 1)

    @property
    def is_equality(self) -> np.ndarray:
        return self.low == self.high

    def excess(self, values: np.ndarray) -> np.ndarray:
        """How far each of `values` [n, m] is beyond its limits. NaN is infinitely far."""
        near = values.clip(self.low, self.high)
        apart = abs(np.subtract(values, near, out=np.zeros_like(values), where=values != near))  # inf may meet inf
        return np.where(np.isnan(values), np.inf, apart)

    def violation(self, values: np.ndarray) -> np.ndarray:
        """[n], and 0 where all are met."""
        allowed = np.where(self.is_equality, EQUAL_WITHIN * np.maximum(abs(self.low), 1), 0)
        return np.maximum(self.excess(values) - allowed, 0).sum(1)
