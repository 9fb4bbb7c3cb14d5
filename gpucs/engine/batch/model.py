"""The function that a batch of problems shares, compiled once with the map from the unit cube and the constraints."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from gpucs.compiler import Unsuitable
from gpucs.compiler.entry import Compiled, compiled, compiled_quadratic
from gpucs.compiler.recording import Signature
from gpucs.engine.batch.coordinates import CoordinateFrame, CoordinateMap
from gpucs.engine.batch.domain import Domain, to_points
from gpucs.engine.batch.equalities import can_be_repaired, measure
from gpucs.engine.checking import CaughtOut
from gpucs.engine.constraints import Constraints
from gpucs.engine.devices import dtype_name
from gpucs.engine.scores import KNEE, SCORES, compressed

EQUALITY_BAND = 1e-3  # of its usual size, within which the search takes an equality as met. The repair does the rest
MAX_DESCENT_DIM = 32  # the code of the derivatives grows with D, and that of a fit's matrix with its square
MAX_THREAD_WORK = 2e6  # of one pass on CUDA, where a descent has one thread. More could outlast a display's watchdog


@dataclass
class InlinedModel:
    """`function(x, *own)` is a problem's objective, where `own` are its data. Call `prepare` first.

    Attributes:
        call: stands for `function` where that is really called.
        is_curved: [D]: whether any problem's domain is.
        limits_omissions: whether a point fails at which `np.nansum` leaves out more terms than at others.
        min_row_length: one build of an algorithm serves every dimension up to this.
        bands: [1 or 2, 2, m]: the constraints' limits for the search, which a problem's runs take in turn.
    """

    function: Callable[..., Any]
    call: Callable[..., Any]
    constraints: Constraints
    is_curved: np.ndarray
    wants_derivative: bool
    limits_omissions: bool = False
    min_row_length: int = 1
    bands: np.ndarray = field(default_factory=lambda: np.zeros((1, 2, 1)))
    _codes: dict[bool, Compiled] = field(default_factory=dict)  # by whether it is for CUDA
    _quadratics: dict[tuple[bool, np.dtype], Compiled | None] = field(default_factory=dict)  # and by the precision

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_codes": {}, "_quadratics": {}}  # a worker compiles for itself

    def prepare(self, domain: Domain, seed: int, deadline: float) -> None:
        """Raises `Unsuitable`. Compiling shows that the constraints have no side effect, so it comes before a call."""
        constraints = self.constraints
        signature = Signature("vector", domain.dim, np.dtype(float))
        for part in constraints.parts:
            compiled(_total(part.evaluate.of_one_vector()), signature, deadline=deadline)
        if constraints:
            measure(constraints, domain, seed, constraints.evaluate)
            sizes = [constraints.scales]
            if domain.is_unlimited[0].any() and constraints.is_equality.any():  # the optimum may be far out, or not
                sizes.append(np.minimum(constraints.scales, np.maximum(abs(constraints.low), 1)))
            widths = np.where(can_be_repaired(constraints, domain), EQUALITY_BAND * np.array(sizes), 0)
            self.bands = constraints.strict_limits() + np.stack([-widths, widths], 1)

    def scored(self, function: Callable[..., Any], is_integer: np.ndarray) -> Callable[..., Any]:
        """The function that is traced. Each run has its own table, limits, knee and data."""
        is_curved = bool(self.is_curved.any())
        violation_of = self.constraints.violation_of_one_vector() if self.constraints else None
        of_violation = SCORES["float64"].of_violation

        def score(unit: Any, table: Any, limits: Any, knee: Any, *data: Any) -> Any:
            x = to_points(unit, table, is_integer, is_curved)
            if violation_of is None:
                return function(x, *data)
            violation = violation_of(x, limits)
            if violation > 0:
                return of_violation(violation)
            return compressed(np.asarray(function(x, *data), float), knee)

        return score

    def code(self, domain: Domain, data: Sequence[np.ndarray], device: torch.device, deadline: float) -> Compiled:
        """`domain` and `data` are those of any problems. Raises `Unsuitable`."""
        if any(each.dtype.kind in "iu" and each.size and abs(each.astype(float)).max() >= 2**53 for each in data):
            raise Unsuitable("the data hold integers beyond 2⁵³")
        is_cuda = device.type == "cuda"
        if is_cuda not in self._codes:
            arrays = [domain.table, self.bands, np.array([KNEE]), *data]
            wants_derivative = self.wants_derivative and not domain.is_integer.all()
            signature = self._signature(domain.dim, arrays)._replace(wants_derivative=wants_derivative)
            self._codes[is_cuda] = compiled(self.scored(self.function, domain.is_integer), signature, is_cuda, deadline)
        if objection := self._codes[is_cuda].objection:
            raise CaughtOut(objection)
        return self._codes[is_cuda]

    def _signature(self, dim: int, arrays: Sequence[np.ndarray]) -> Signature:
        shapes = tuple((each.shape[1:], each.dtype) for each in arrays)
        return Signature("vector", dim, np.dtype(float), shapes, limits_omissions=self.limits_omissions)

    @property
    def coordinates(self) -> CoordinateMap:
        return CoordinateMap.of(self.is_curved, self.constraints)

    def quadratic(
        self,
        data: Sequence[np.ndarray],
        device: torch.device,
        deadline: float = math.inf,
        dtype: torch.dtype = torch.float64,
    ) -> Compiled | None:
        """What descents need, or None where they cannot be had."""
        dim = len(self.is_curved)
        is_cuda = device.type == "cuda"
        key = is_cuda, np.dtype(dtype_name(dtype))
        if key not in self._quadratics:
            signature = self._signature(dim * len(CoordinateFrame._fields), data)._replace(to_point=self.coordinates)
            code = None
            with contextlib.suppress(Unsuitable):
                if dim <= MAX_DESCENT_DIM:
                    code = compiled_quadratic(self.function, signature, dim, key[1], is_cuda, deadline)
            self._quadratics[key] = None if code and is_cuda and code.work > MAX_THREAD_WORK else code
        return self._quadratics[key]


def _total(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: np.sum(function(x)) + x.sum()
