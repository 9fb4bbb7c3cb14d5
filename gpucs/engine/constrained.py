"""An objective under constraints and integrality. The engine sees only its scores, and reports its values."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from torch import Tensor

from gpucs.engine.constraints import MEASURED_POINTS, Constraints
from gpucs.engine.devices import CPU
from gpucs.engine.integers import whole_bounds
from gpucs.engine.objective import Inlining, Objective, of_one_vector
from gpucs.engine.scores import SCORES

STORED_DIGITS = 6  # of the constraints' values, by which stored work knows them


def _digest(numbers: np.ndarray) -> str:
    text = " ".join(f"{number + 0.0:.{STORED_DIGITS}g}" for number in numbers)
    return f"the set with the hash {hashlib.sha256(text.encode()).hexdigest()[:12]}"


class Feasibility:
    """What all searches of one `objective` share. Making it calls the constraints at a few fixed points."""

    def __init__(
        self, objective: Objective, bounds: np.ndarray, given: Any, is_integer: np.ndarray, dtype: str
    ) -> None:
        self.is_integer = is_integer
        self.scores = SCORES[dtype]
        self.constraints = Constraints(given, len(bounds), objective.inputs, False, objective.home or CPU)
        low, high = whole_bounds(bounds, is_integer)
        self.low = low.astype(dtype)
        self.high = high.astype(dtype)
        self.digest = ""
        if self.constraints:
            unit = np.random.default_rng(0).random((MEASURED_POINTS, len(bounds)))
            values = self.constraints.evaluate(self.rounded((low + unit * (high - low)).astype(dtype)))
            self.constraints.measure(values, bool(is_integer.any()))
            self.digest = _digest(np.concatenate([values.ravel(), self.constraints.low, self.constraints.high]))
        self.score = self._score_of_one_vector(of_one_vector(objective), -1 if objective.maximize else 1)

    def rounded(self, points: np.ndarray) -> np.ndarray:
        if not self.is_integer.any():
            return points
        whole = np.clip(np.rint(points), self.low, self.high) + 0.0  # which turns -0.0 into 0.0
        return np.where(self.is_integer, whole, points)

    def _score_of_one_vector(self, function: Callable[..., Any], sign: int) -> Callable[..., Any]:
        """The function that the kernel traces."""
        if not self.constraints:
            return lambda point: sign * function(self.rounded(point))
        violation_of = self.constraints.violation_of_one_vector()
        limits = self.constraints.limits()

        def score(point: np.ndarray) -> Any:
            x = self.rounded(point)
            violation = violation_of(x, limits)
            if violation > 0:
                return self.scores.of_violation(violation).astype(x.dtype)
            return self.scores.of_value(sign * np.asarray(function(x), x.dtype).reshape(()))

        return score


class ConstrainedObjective(Objective):
    """The function gets whole numbers where it wants them, and only points that meet the constraints."""

    def __init__(self, function: Callable[..., Any], inputs: str, maximize: bool, feasibility: Feasibility) -> None:
        super().__init__(function, inputs, maximize)
        self.feasibility = feasibility
        if feasibility.constraints:
            self.worst_feasible = feasibility.scores.worst_feasible
        self.is_in_torch = False
        self.capturable = False
        self.is_called_by_point |= feasibility.constraints.is_called_by_point

    @property
    def inlining(self) -> Inlining:
        return Inlining(self.feasibility.score, "vector", maximize=False)

    def _violations(self, points: np.ndarray) -> np.ndarray:
        constraints = self.feasibility.constraints
        return constraints.violation(constraints.evaluate(points))

    def of_batch(self, points: Tensor) -> Tensor:
        rounded = self.feasibility.rounded(points.cpu().numpy())
        if not self.has_constraints:
            return super().of_batch(points.new_tensor(rounded))
        violations = self._violations(rounded)
        is_feasible = violations == 0
        scores = self.feasibility.scores.of_violation(violations)
        if is_feasible.any():
            values = super().of_batch(points.new_tensor(rounded[is_feasible]))
            scores[is_feasible] = self.feasibility.scores.of_value(values.detach().cpu().numpy())
        return points.new_tensor(scores)

    def of_vector(self, point: np.ndarray) -> float:
        rounded = self.feasibility.rounded(point)
        if not self.has_constraints:
            return super().of_vector(rounded)
        scores = self.feasibility.scores
        violation = self._violations(rounded[None])[0]
        return float(scores.of_violation(violation) if violation > 0 else scores.of_value(super().of_vector(rounded)))

    def reported_points(self, points: np.ndarray) -> np.ndarray:
        return self.feasibility.rounded(points)
