"""A last descent by SciPy, on the coordinates that are real numbers."""

import contextlib
import warnings
from typing import Any

import numpy as np
from scipy import optimize

from gpucs.optimize.solve.ledger import Candidate, Ledger

MAX_STEPS = 200
MARGIN = 1e-11  # of its usual size, by which an inequality is aimed inside, since SLSQP ends just outside


class _Lost(Exception):
    """The descent has met a point with no value."""


def polished(start: Candidate, ledger: Ledger, scale: float) -> Candidate:
    """The best point that the descent visits. `scale` is how much the objective varies."""
    low, high = ledger.box.T
    free = np.flatnonzero(~ledger.is_integer & (low < high))
    if not len(free) or start.violation == np.inf or start.rank == (0, np.inf):
        return start
    # SciPy's steps and tolerances are absolute, so it gets a problem in which all is about 1.
    units = np.clip(abs(start.x), 1e-2 * (high - low), high - low)[free]
    visited = [start]

    def place(steps: np.ndarray) -> np.ndarray:
        if not np.isfinite(steps).all():
            raise _Lost
        point = start.x.copy()
        point[free] += steps * units
        return point[None]

    def value(steps: np.ndarray) -> float:
        ledger.assess(point := place(steps), even_infeasible=True)
        visited.append(found := ledger.candidate(point[0]))
        if not np.isfinite(found.value):
            raise _Lost
        return found.value / size

    size = min(abs(start.value), scale) or scale
    bounds = optimize.Bounds(*((limit - start.x)[free] / units for limit in (low, high)))
    settings: dict[str, Any] = {"method": "L-BFGS-B", "options": {"maxiter": MAX_STEPS, "ftol": 1e-12, "gtol": 1e-10}}
    if constraints := ledger.constraints:
        lows = constraints.low / constraints.scales
        highs = constraints.high / constraints.scales
        margins = np.minimum(MARGIN, (highs - lows) / 4)
        limits = optimize.NonlinearConstraint(
            lambda steps: ledger.limited(place(steps))[0] / constraints.scales, lows + margins, highs - margins
        )
        settings = {"method": "SLSQP", "constraints": limits, "options": {"maxiter": MAX_STEPS // 4, "ftol": 1e-12}}
    for advice in ("Equality and inequality constraints are specified", "Values in x were outside bounds"):
        warnings.filterwarnings("ignore", advice)
    with contextlib.suppress(_Lost):
        optimize.minimize(value, np.zeros(len(free)), bounds=bounds, **settings)
    return min(visited, key=lambda candidate: candidate.rank)
