"""`solve` on single fits, beside SciPy's `differential_evolution`."""

import os
import tempfile
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

import gpucs
from experiments.common import RESULTS, publish, table, timed

NOISE = 0.03
EULER_STEPS = 2000
EULER_STEP = 0.03
PEAKS_BOX = [(0, 5), (0, 10), (0.1, 2)] * 2


def peaks(p: Any, t: Any) -> Any:
    return p[0] / (1 + ((t - p[1]) / p[2]) ** 2) + p[3] / (1 + ((t - p[4]) / p[5]) ** 2)


def misfit(p: np.ndarray, y: np.ndarray, t: np.ndarray) -> Any:
    return ((peaks(p, t) - y) ** 2).sum()


def epidemic(p: Any) -> Any:
    """The infected of an SEIR model, by Euler steps."""
    susceptible = 1.0
    exposed = p[3]
    infected = 0.0
    counts = []
    for _ in range(EULER_STEPS):
        caught = p[0] * susceptible * infected
        fallen_ill = p[1] * exposed
        susceptible = susceptible - EULER_STEP * caught
        exposed = exposed + EULER_STEP * (caught - fallen_ill)
        infected = infected + EULER_STEP * (fallen_ill - p[2] * infected)
        counts.append(infected)
    return np.array(counts)


def single_fits() -> dict[str, tuple[Any, ...]]:
    """The function, the bounds and the arguments of each."""
    low, high = np.transpose(PEAKS_BOX)
    truth = low + (high - low) * np.random.default_rng(0).uniform(0.1, 0.9, len(low))
    fits: dict[str, tuple[Any, ...]] = {}
    for points in (40, 20_000, 600_000):
        times = np.linspace(0, 10, points)
        y = peaks(truth, times) + np.random.default_rng(1).normal(0, NOISE, points)
        fits[f"two peaks, {points:,} points"] = misfit, PEAKS_BOX, (y, times)
    cases = epidemic([0.9, 0.3, 0.2, 0.002]) + np.random.default_rng(0).normal(0, 1e-4, EULER_STEPS)
    bounds = [(0, 2), (0, 1), (0, 1), (0, 0.01)]
    return fits | {f"an epidemic, {EULER_STEPS:,} Euler steps": (lambda p: ((epidemic(p) - cases) ** 2).sum(), bounds)}


def single(name: str, given: tuple[Any, ...]) -> dict[str, Any]:
    theirs, expected = timed(differential_evolution, *given, rng=0)
    ours, result = timed(gpucs.solve, *given, seed=0)
    row = {"fit": name, "SciPy, s": f"{theirs:.2f}", "solve, s": f"{ours:.2f}", "path": result.path}
    is_as_good = result.fun <= expected.fun * (1 + 1e-6)
    return row | {"SciPy's evaluations": expected.nfev, "solve's": result.nfev, "as good": is_as_good}


def main() -> None:
    with tempfile.TemporaryDirectory() as os.environ["GPUCS_CACHE"]:
        for dim in (4, 6):
            gpucs.solve(lambda x: x @ x, [(-1, 1)] * dim)
        rows = [single(name, given) for name, given in single_fits().items()]
    method = "Beside `differential_evolution`. Our times include the function's build, but not a machine's first."
    publish(RESULTS / "one-fit.md", "One fit", "one_fit", method, table(rows))


if __name__ == "__main__":
    main()
