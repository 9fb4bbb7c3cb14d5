"""`solve_many` beside SciPy in a loop and evosax under vmap; its memory; and `solve` on one fit."""

import argparse
import functools
import os
import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import curve_fit, differential_evolution

import gpucs
from experiments.common import CORES, RESULTS, publish, table
from gpucs.engine.pool import local_workers
from gpucs.report.figures import picture

FITS = 20_000
LOOPED_FITS = 200  # the first ones, which SciPy gets
VMAPPED_FITS = 2000
VMAPPED_GENERATIONS = 100
MEMORY_FITS = 1_000_000
POINTS = 40
NOISE = 0.03
PIXELS = 100
EULER_STEPS = 2000
EULER_STEP = 0.03
TIMES = np.linspace(0, 10, POINTS)


def wave(p: Any, t: Any, lib: Any = np) -> Any:
    return p[0] * lib.exp(-p[1] * t) * lib.cos(p[2] * t + p[3])


def decay_and_wave(p: Any, t: Any, lib: Any = np) -> Any:
    return p[0] * lib.exp(-p[1] * t) + p[2] * lib.sin(p[3] * t) + p[4]


def peaks(p: Any, t: Any, lib: Any = np) -> Any:
    return p[0] / (1 + ((t - p[1]) / p[2]) ** 2) + p[3] / (1 + ((t - p[4]) / p[5]) ** 2)


class Model(NamedTuple):
    curve: Callable[..., Any]
    bounds: list[tuple[float, float]]

    def misfit(self, p: np.ndarray, y: np.ndarray, t: np.ndarray = TIMES) -> Any:
        return ((self.curve(p, t) - y) ** 2).sum()

    def sample(self, count: int, times: np.ndarray = TIMES) -> tuple[np.ndarray, np.ndarray]:
        """True parameters from the middle four fifths of the box, and noisy data."""
        low, high = np.transpose(self.bounds)
        truths = low + (high - low) * np.random.default_rng(0).uniform(0.1, 0.9, (count, len(low)))
        data = np.random.default_rng(1).normal(0, NOISE, (count, len(times)))
        for truth, row in zip(truths, data, strict=True):
            row += self.curve(truth, times)
        return truths, data


MODELS = {
    "damped wave, D = 4": Model(wave, [(0, 5), (0, 1), (0, 6), (-np.pi, np.pi)]),
    "decay and wave, D = 5": Model(decay_and_wave, [(0, 5), (0, 2), (0, 2), (0, 6), (-1, 1)]),
    "two peaks, D = 6": Model(peaks, [(0, 5), (0, 10), (0.1, 2)] * 2),
}


def by_evolution(model: Model, y: np.ndarray) -> np.ndarray:
    return differential_evolution(model.misfit, model.bounds, (y,), rng=0).x


def by_curve_fit(model: Model, y: np.ndarray) -> np.ndarray:
    """From the middle of the box."""
    guess = np.mean(model.bounds, 1)
    try:
        with warnings.catch_warnings(action="ignore"):
            return curve_fit(lambda t, *p: model.curve(p, t), TIMES, y, guess, bounds=np.transpose(model.bounds))[0]
    except RuntimeError:
        return guess


def by_evosax(model: Model) -> Callable[[np.ndarray], np.ndarray]:
    """Differential evolution with SciPy's 15 × D members, in one compiled program for all fits."""
    import jax
    from evosax.algorithms import DifferentialEvolution

    jax.config.update("jax_enable_x64", True)
    low, high = jax.numpy.array(model.bounds).T
    strategy = DifferentialEvolution(15 * len(low), low)
    params = strategy.default_params

    def fit(y: Any) -> Any:
        def misfits(members: Any) -> Any:
            return ((model.curve(members.T[..., None], TIMES, jax.numpy) - y) ** 2).sum(1)

        def step(state: Any, key: Any) -> Any:
            members, state = strategy.ask(key, state, params)
            members = members.clip(low, high)
            return strategy.tell(key, members, misfits(members), state, params)[0], None

        key = jax.random.key(0)
        members = jax.random.uniform(key, (15 * len(low), len(low)), minval=low, maxval=high)
        state = strategy.init(key, members, misfits(members), params)
        return jax.lax.scan(step, state, jax.random.split(key, VMAPPED_GENERATIONS))[0].best_solution

    compiled = jax.jit(jax.vmap(fit)).lower(np.empty((VMAPPED_FITS, POINTS))).compile()
    return lambda data: np.asarray(compiled(data))


def timed(function: Callable[..., Any], *given: Any, **named: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    outcome = function(*given, **named)
    return time.perf_counter() - started, outcome


def many(name: str, workers: ProcessPoolExecutor) -> list[dict[str, Any]]:
    model = MODELS[name]
    truths, data = model.sample(FITS)

    def looped(fit: Callable[..., Any]) -> Callable[[np.ndarray], Any]:
        list(workers.map(fit, [model] * 2 * CORES, data))  # so that the workers have started
        return lambda some: list(workers.map(functools.partial(fit, model), some, chunksize=5))

    contenders = {
        "differential_evolution": (looped(by_evolution), LOOPED_FITS),
        "curve_fit": (looped(by_curve_fit), LOOPED_FITS),
        "solve_many": (lambda some: gpucs.solve_many(model.misfit, model.bounds, some, seed=0).x, FITS),
        "evosax": (by_evosax(model), VMAPPED_FITS),
    }
    rows: list[dict[str, Any]] = []
    rates = []
    for solver, (fit, count) in contenders.items():
        seconds, xs = timed(fit, data[:count])
        is_good = [model.misfit(x, y) <= model.misfit(truth, y) for x, truth, y in zip(xs, truths, data, strict=False)]
        rates.append(count / seconds)
        rows.append({"model": name, "solver": solver, "fits": count, "fits a second": f"{rates[-1]:,.1f}"})
        rows[-1] |= {"relative": f"{rates[-1] / rates[0]:.1f}", "good, %": f"{100 * np.mean(is_good):.1f}"}
    return rows


def memory() -> str:
    """In a process of its own, with few evaluations for each fit, which take no memory."""
    model = MODELS["damped wave, D = 4"]
    data = model.sample(MEMORY_FITS)[1]
    result = gpucs.solve_many(model.misfit, model.bounds, data, seed=0, max_evals=150)
    needed = data.nbytes + sum(each.nbytes for each in result.values() if isinstance(each, np.ndarray))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return (
        f"{MEMORY_FITS:,} fits, held to 150 evaluations each, took {peak / 1e9:.2f} GB at most, with Python and torch. "
        f"Their data and results are {needed / 1e9:.2f} GB."
    )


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
    model = MODELS["two peaks, D = 6"]
    fits: dict[str, tuple[Any, ...]] = {}
    for points in (POINTS, 20_000, 600_000):
        times = np.linspace(0, 10, points)
        fits[f"two peaks, {points:,} points"] = model.misfit, model.bounds, (model.sample(1, times)[1][0], times)
    cases = epidemic([0.9, 0.3, 0.2, 0.002]) + np.random.default_rng(0).normal(0, 1e-4, EULER_STEPS)
    bounds = [(0, 2), (0, 1), (0, 1), (0, 0.01)]
    return fits | {f"an epidemic, {EULER_STEPS:,} Euler steps": (lambda p: ((epidemic(p) - cases) ** 2).sum(), bounds)}


def single(name: str, given: tuple[Any, ...]) -> dict[str, Any]:
    theirs, expected = timed(differential_evolution, *given, rng=0)
    ours, result = timed(gpucs.solve, *given, seed=0)
    row = {"fit": name, "SciPy, s": f"{theirs:.2f}", "solve, s": f"{ours:.2f}", "path": result.path}
    is_as_good = result.fun <= expected.fun * (1 + 1e-6)
    return row | {"SciPy's evaluations": expected.nfev, "solve's": result.nfev, "as good": is_as_good}


def publish_singles() -> None:
    gpucs.solve(lambda x: x @ x, [(-1, 1)] * 2)
    rows = [single(name, given) for name, given in single_fits().items()]
    method = "Beside `differential_evolution`. Our times include the function's build, but not a machine's first."
    publish(RESULTS / "one-fit.md", "One fit", "fits --single", method, table(rows))


def draw_map(path: Path) -> None:
    """The example of docs/fits.md."""
    down, across = np.meshgrid(*[np.linspace(-1, 1, PIXELS)] * 2, indexing="ij")
    truth = 2 + 2.5 * np.exp(-3 * (across**2 + down**2)) + across
    model = Model(lambda p, t: p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t), [(0, 3), (0, 1), (0, 6)])
    data = model.curve([1, 0.2, truth.reshape(-1, 1)], TIMES)
    data += np.random.default_rng(0).normal(0, 0.1, data.shape)
    fitted = gpucs.solve_many(model.misfit, model.bounds, data, seed=0).x[:, 2]
    maps = {"Data at t = 3": data[:, TIMES.searchsorted(3)], "Fitted frequency": fitted, "True frequency": truth}
    with picture(path, 8.5, 2.5) as figure:
        for axes, (title, values) in zip(figure.subplots(1, 3), maps.items(), strict=True):
            figure.colorbar(axes.imshow(values.reshape(truth.shape)))
            axes.set_title(title)
            axes.set_axis_off()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--single", action="store_true", help="time `solve` on single fits instead")
    parser.add_argument("--picture", type=Path, help="draw the map of docs/fits.md to this file instead")
    arguments = parser.parse_args()
    if arguments.picture:
        return draw_map(arguments.picture)
    with tempfile.TemporaryDirectory() as os.environ["GPUCS_CACHE"]:
        if arguments.single:
            return publish_singles()
        gpucs.solve(lambda x: x @ x, [(-1, 1)] * 2)
        with local_workers(CORES) as workers:
            rows = [row for name in MODELS for row in many(name, workers)]
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            held = fresh.submit(memory).result()
    method = (
        f"Each model has local minima, and each data set has {POINTS} noisy points. A fit is good if its misfit is no "
        f"more than that of the true parameters. All contenders have all cores, and their defaults. `curve_fit` starts "
        f"from the middle of the box, and evosax's differential evolution runs {VMAPPED_GENERATIONS} generations under "
        "`vmap`. Our times include the objective's build, and evosax's leave its compiling out."
    )
    publish(RESULTS / "fits.md", "Fits", "fits", method, table(rows), held)


if __name__ == "__main__":
    main()
