"""SciPy's constraints, as one vector of values for each point, with its lower and upper limits."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from gpucs.engine.objective import WithArguments, batch_of_one
from gpucs.errors import InputError

EQUAL_WITHIN = 1e-6  # of the limit. Where that is 0: of the constraint's usual size, or of 1 if that is less
MOST_WITH_INTEGERS = 1e-3  # of that tolerance, so that a sum of a million units is not met with one missing
ROUNDING = 1e-13  # of the usual size, below which no equality can be asked to hold
MEASURED_POINTS = 12  # at which the constraints' usual sizes are taken


class Part(NamedTuple):
    evaluate: "_Linear | _Nonlinear"  # [n, D] to [n, m]
    low: Any
    high: Any
    keep_feasible: Any = False


def _as_floats(values: Any) -> np.ndarray:
    values = values.detach().cpu().numpy() if isinstance(values, torch.Tensor) else values
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.array(values, float)


class _Linear(NamedTuple):
    matrix: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return points @ self.matrix.T

    def of_one_vector(self) -> Callable[[np.ndarray], Any]:
        return lambda x: self.matrix @ x


class _Nonlinear:
    """As in SciPy, it takes one vector, or [D, n] under `vectorized`. One that cannot gets the objective's batches."""

    def __init__(self, function: Callable[..., Any], inputs: str, vectorized: bool, device: torch.device) -> None:
        self.function = function
        self.inputs = inputs
        self.vectorized = vectorized
        self.device = device
        self.takes_vectors: bool | None = True if inputs == "vector" else None  # not known yet
        if getattr(function, "takes_batches", False):
            self.takes_vectors = False

    def of_one_vector(self) -> Callable[[np.ndarray], Any]:
        function = self.function
        if self.vectorized:
            return lambda x: function(x[:, None])
        return batch_of_one(function, self.inputs) if self.takes_vectors is False else function

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self.vectorized:
            return _as_floats(self.function(points.T.copy())).reshape(-1, len(points)).T
        if self.takes_vectors is not False:
            try:
                values = np.array([_as_floats(self.function(point)).ravel() for point in points.copy()])
                self.takes_vectors = True
                return values
            except (TypeError, IndexError, AttributeError, ValueError, RuntimeError):
                if self.takes_vectors:
                    raise
                self.takes_vectors = False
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
        return Part(_Linear(np.eye(dim)), given.lb, given.ub, given.keep_feasible)
    if isinstance(given, LinearConstraint):
        if given.A.shape[1] != dim:
            raise InputError(f"A linear constraint has {given.A.shape[1]} columns, but there are {dim} coordinates.")
        return Part(
            _Linear(given.A.toarray() if hasattr(given.A, "toarray") else np.asarray(given.A)),
            given.lb,
            given.ub,
            given.keep_feasible,
        )
    if isinstance(given, NonlinearConstraint):
        return Part(wrap(given.fun), given.lb, given.ub, given.keep_feasible)
    if isinstance(given, Mapping) and given.get("type") in ("eq", "ineq") and callable(given.get("fun")):
        return Part(
            wrap(WithArguments(given["fun"], tuple(given.get("args", ())))), 0, 0 if given["type"] == "eq" else np.inf
        )
    raise InputError(
        f"A constraint must be SciPy's LinearConstraint, NonlinearConstraint or Bounds, not {given!r:.80}. For "
        "g(x) <= 0, pass NonlinearConstraint(g, -np.inf, 0)."
    )


def excess(values: Any, low: np.ndarray, high: np.ndarray) -> Any:
    """How far `values` are beyond their limits. NaN is infinitely far. The kernel traces this."""
    beyond = np.where(values < low, low - values, np.where(values > high, values - high, 0.0))
    return np.where(np.isnan(values), np.inf, beyond)


class Constraints:
    """Call `measure` first: it fixes the number of values, their limits, and their usual distances from those."""

    def __init__(self, given: Any, dim: int, inputs: str, vectorized: bool, device: torch.device) -> None:
        self.given = given
        self.device = device  # where batches in torch go
        listed = given if isinstance(given, list | tuple | set) else [] if given is None else [given]
        self.parts = [_part(each, dim, lambda f: _Nonlinear(f, inputs, vectorized, device)) for each in listed]
        self.calls_user = any(isinstance(part.evaluate, _Nonlinear) for part in self.parts)
        self.sizes: list[int] = []
        self.low = self.high = self.scales = self.tolerances = np.empty(0)
        self.strict_tolerances = np.empty(0)  # with no allowance for rounding
        self.keep_feasible = np.empty(0, bool)

    def __bool__(self) -> bool:
        return bool(self.parts)

    @property
    def is_called_by_point(self) -> bool:
        return any(getattr(part.evaluate, "takes_vectors", False) for part in self.parts)

    def halfspaces(self) -> tuple[np.ndarray, np.ndarray]:
        """A [k, D] and b [k], for which the linear constraints are A x ≤ b. Call `measure` first."""
        normals = []
        limits = []
        for part, last in zip(self.parts, np.cumsum(self.sizes), strict=True):
            if isinstance(part.evaluate, _Linear):
                own = slice(last - len(part.evaluate.matrix), last)
                normals += [*part.evaluate.matrix, *-part.evaluate.matrix]
                limits += [*self.high[own], *-self.low[own]]
        is_limited = np.isfinite(limits)
        return np.array(normals, float)[is_limited], np.array(limits)[is_limited]

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """[n, m]"""
        columns = [part.evaluate(points) for part in self.parts]
        self.sizes = [each.shape[1] for each in columns]
        return np.hstack([np.empty((len(points), 0)), *columns])

    def measure(self, values: np.ndarray, has_integers: bool) -> None:
        """From their `values` [n, m] at random points."""
        try:
            limits = [
                np.broadcast_arrays(*part[1:], np.empty(size))[:3]
                for part, size in zip(self.parts, self.sizes, strict=True)
            ]
            self.low, self.high, kept = np.hstack(limits).astype(float).reshape(3, sum(self.sizes))
        except ValueError:
            raise InputError(
                f"The constraints give {self.sizes} values, and their limits must be one or as many."
            ) from None
        if not (self.low <= self.high).all():
            raise InputError("A constraint's lower limit is above its upper one, or is NaN. Put the lower one first.")
        self.keep_feasible = kept > 0
        with np.errstate(invalid="ignore"):
            apart = abs(values - np.where(np.isfinite(self.high), self.high, self.low))
        scales = np.ma.median(np.ma.masked_invalid(apart), axis=0).filled(0)
        self.scales = np.where(scales > 0, scales, 1)
        sizes = np.where(self.low != 0, abs(self.low), np.minimum(self.scales, 1))
        floors = np.where(self.low != 0, 0, ROUNDING * self.scales)
        most = np.maximum(MOST_WITH_INTEGERS, ROUNDING * sizes) if has_integers else np.inf
        self.strict_tolerances = np.where(self.is_equality, np.minimum(EQUAL_WITHIN * sizes, most), 0)
        self.tolerances = np.where(self.is_equality, np.maximum(self.strict_tolerances, floors), 0)

    @property
    def is_equality(self) -> np.ndarray:
        return (self.low == self.high) & np.isfinite(self.low)

    def limits(self, even_infeasible: bool = False) -> np.ndarray:
        """[2, m]: the values within which the objective may be called."""
        limits = np.array([self.low - self.tolerances, self.high + self.tolerances])
        return np.where(even_infeasible & ~self.keep_feasible, [[-np.inf], [np.inf]], limits)

    def strict_limits(self) -> np.ndarray:
        return np.array([self.low - self.strict_tolerances, self.high + self.strict_tolerances])

    def violation(self, values: np.ndarray) -> np.ndarray:
        """Summed over the last axis, and 0 where all are met."""
        with np.errstate(invalid="ignore"):
            return excess(values, *self.limits()).sum(-1)

    def largest_excess(self, values: np.ndarray) -> np.ndarray:
        """Over the last axis, with no tolerance."""
        with np.errstate(invalid="ignore"):
            return excess(values, self.low, self.high).max(-1, initial=0)

    def violation_of_one_vector(self) -> Callable[[np.ndarray, np.ndarray], Any]:
        """The same as a function of a point and of the `limits`, for the kernel to trace."""
        functions = [part.evaluate.of_one_vector() for part in self.parts]

        def violation(x: np.ndarray, limits: np.ndarray) -> Any:
            values = np.concatenate([np.ravel(function(x.copy())) for function in functions])
            return np.sum(excess(values, limits[0], limits[1]))

        return violation
