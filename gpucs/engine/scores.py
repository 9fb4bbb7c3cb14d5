"""One number that orders points by Deb's (2000) rules: less violation wins, and then the lower value."""

import math
from typing import Any, NamedTuple

import numpy as np


class Scores(NamedTuple):
    """The kernel traces these methods."""

    worst_feasible: float  # larger values are cut to this
    infeasible: float  # times its violation is the score of a point that breaks a constraint
    least_violation: float
    most_violation: float

    def of_violation(self, violation: Any) -> Any:
        return self.infeasible * np.clip(violation, self.least_violation, self.most_violation)

    def of_value(self, value: Any) -> Any:
        return np.where(value < math.inf, np.minimum(value, self.worst_feasible), value)


SCORES = {"float64": Scores(1e100, 1e200, 1e-99, 1e100), "float32": Scores(2.0**60, 1e28, 1e-9, 1e7)}
WORST_FEASIBLE = SCORES["float64"].worst_feasible
KNEE = 1e96  # from here on, even the largest float has a logarithm that keeps it below `WORST_FEASIBLE`


def compressed(values: Any, knee: Any = KNEE) -> Any:
    """The `values` in the same order, and beyond ±`knee` by their logarithm, so that no cut makes them equal."""
    sizes = np.abs(values)
    return np.where(sizes > knee, np.sign(values) * knee * (1 + np.log(sizes / knee)), values)


def stretch(scores: np.ndarray) -> np.ndarray:
    """The derivative of a value by its `compressed` form, at these `scores`."""
    sizes = np.where(abs(scores) < WORST_FEASIBLE, abs(scores), 0)
    return np.exp(np.maximum(sizes / KNEE - 1, 0))


def expanded(scores: np.ndarray) -> np.ndarray:
    """The values that were `compressed` to these `scores`."""
    return np.where(
        (abs(scores) > KNEE) & (abs(scores) < WORST_FEASIBLE), np.sign(scores) * KNEE * stretch(scores), scores
    )
