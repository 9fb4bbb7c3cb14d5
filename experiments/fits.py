"""`fit` and `solve_many` on realistic models: how often they are right, and how fast beside other tools."""

import argparse
import functools
import json
import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from scipy import special, stats

import gpucs
from experiments import models
from experiments.common import CORES, RESULTS, WORK, publish, table, timed
from experiments.fit_peers import IN_JAX, by_curve_fit, by_optimistix
from gpucs.engine.pool import local_workers
from gpucs.kernels.cpu import Library
from gpucs.report.figures import picture
from gpucs.storage.files import write_text

SEEDS = range(4)
# The data sets of one seed. Costly models get fewer.
FITS = dict.fromkeys("ivim t1_inversion t2 spot".split(), 4000)
FITS |= dict.fromkeys("tofts_recursive tofts_cumulative dose_response runoff_lfilter diode_implicit".split(), 1000)
FITS |= dict.fromkeys("spot_logpmf flood_gev sir_rk4 impedance flim_erfc diode_lambert ivim_rician".split(), 600)
FITS |= dict.fromkeys("tofts_convolve voigt runoff_1y".split(), 250)
FITS |= dict.fromkeys("flim_convolve flim_fft diode_newton".split(), 128)
FITS |= {"tofts_delayed": 50, "runoff_5y": 85, "runoff_20y": 25}
LARGE_BATCH = 2000  # on which `fit` is timed, or as many as a seed has if that is more
SMALLER_BATCHES = {"tofts_delayed": 128, "runoff_20y": 500}  # where that would take minutes
ONLY_AS_A_LOSS = ("ivim_rician", "spot_logpmf", "diode_implicit", "flood_gev")
CALLED = {"sir_odeint": 60, "sir_solve_ivp": 20, "diode_brentq": 10}
NO_ROOM_FOR_DESCENTS = 100  # evaluations
WARMING_SHARE = 8  # a first call of `fit` gets one in so many data sets of a seed, for its builds
LOOP_SECONDS = 1.0
VMAPPED_FITS = 1000
SLOW_IN_JAX = {"tofts_convolve": 8, "flim_convolve": 2}  # its convolution takes seconds for these few
MILLION = 1_000_000
PIXELS = 100
Row = dict[str, Any]


def fit(name: str, data: tuple[np.ndarray, ...], **more: Any) -> Any:
    model = models.MODELS[name]
    x, y = data if model.axis is None else (model.axis, *data)
    given = {"p0": model.start, "bounds": np.transpose(model.bounds), "likelihood": model.likelihood}
    return gpucs.fit(model.function, x, y, **given | more)


def values_at(name: str, points: np.ndarray, data: tuple[np.ndarray, ...], likelihood: str = "") -> np.ndarray:
    """Of the model's own loss, or else of a `likelihood` of `fit`."""
    model = models.MODELS[name]

    def value(point: np.ndarray, *own: np.ndarray) -> float:
        if not likelihood:
            return model.loss(point, *own)
        x, y = own if model.axis is None else (model.axis, *own)
        curve = model.function(x, *point)
        terms = 2 * special.kl_div(y, curve) if likelihood == "poisson" else abs(curve - y) ** 2
        return terms[~np.isnan(y)].sum()

    return np.array(list(map(value, points, *data)))


class Tally:
    """Of one solver on one model. A fit is good if it is as good as the true parameters."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.is_good: list[bool] = []
        self.is_success: list[bool] = []

    def add(self, solve: Callable[[], Any], at_truth: np.ndarray) -> Any:
        seconds, result = timed(solve)
        self.seconds += seconds
        self.is_good += list(result.fun <= at_truth)
        self.is_success += list(result.success)
        return result

    def figures(self) -> list[float]:
        """Fits a second; and the percentages of good fits, of successes, and of false ones."""
        is_good, is_success = np.array([self.is_good, self.is_success])
        return [len(is_good) / self.seconds, *(100 * np.mean([is_good, is_success, is_success & ~is_good], 1))]


def looped(name: str, data: tuple[np.ndarray, ...], workers: Executor) -> tuple[float, np.ndarray]:
    """Fits a second by `curve_fit` on all cores, and its parameters and errors [n, 2, D] for the first data sets."""
    owns = list(zip(*data, strict=True))
    found: list[Any] = []
    seconds = 0.0
    while seconds < LOOP_SECONDS and len(found) < len(owns):
        some = owns[len(found) : 2 * len(found) + CORES]
        chunk = -(-len(some) // (4 * CORES))
        started = time.perf_counter()
        found += workers.map(functools.partial(by_curve_fit, name), some, chunksize=chunk)
        seconds += time.perf_counter() - started
    return len(found) / seconds, np.array(found)


def measure(name: str, workers: Executor) -> Row:
    model = models.MODELS[name]
    batches = [model.make(FITS[name], seed) for seed in SEEDS]
    few = tuple(each[:2] for each in batches[0][0])
    row: Row = {"solve_many": Tally()}
    for max_evals in (None, NO_ROOM_FOR_DESCENTS):  # so that all its kernels are built
        gpucs.solve_many(model.loss, model.bounds, few, seed=0, max_evals=max_evals)
    for seed, (data, truth) in enumerate(batches):
        solve = functools.partial(gpucs.solve_many, model.loss, model.bounds, data, seed=seed)
        row["solve_many"].add(solve, values_at(name, truth, data))
    if name in ONLY_AS_A_LOSS:
        return {solver: tally.figures() for solver, tally in row.items()}

    row |= {"fit": Tally(), "fit with no p0": Tally()}
    fit(name, tuple(each[: FITS[name] // WARMING_SHARE] for each in batches[0][0]))
    covered = []
    for seed, (data, truth) in enumerate(batches):
        at_truth = values_at(name, truth, data, model.likelihood)
        row["fit with no p0"].add(functools.partial(fit, name, data, p0=None, seed=seed), at_truth)
        result = row["fit"].add(functools.partial(fit, name, data, seed=seed), at_truth)
        reach = stats.t.ppf(0.975, result.dof if model.likelihood == "gaussian" else np.inf)
        covered.append((abs(result.x - truth) <= np.reshape(reach, (-1, 1)) * result.stderr)[result.success])
    row = {solver: tally.figures() for solver, tally in row.items()}
    row["covered"] = (100 * np.concatenate(covered).mean(0)).tolist()

    def good_share(points: np.ndarray) -> float:
        return 100 * np.mean(values_at(name, points, data, "gaussian") <= at_truth[: len(points)])

    at_truth = values_at(name, truth, data, "gaussian")
    rate, found = looped(name, data, workers)
    row["curve_fit"] = [rate, good_share(found[:, 0])]
    ours = fit(name, tuple(each[: len(found)] for each in data), likelihood="gaussian")
    row["errors"] = float(np.nanmedian(abs(ours.stderr / found[:, 1] - 1).max(1)))
    if name in IN_JAX:
        seconds, points = timed(
            by_optimistix(name, tuple(each[: SLOW_IN_JAX.get(name, VMAPPED_FITS)] for each in data))
        )
        row["optimistix"] = [len(points) / seconds, good_share(points)]
    return row


def large_batch(name: str, workers: Executor) -> Row:
    """In a small batch, the sample that `fit` learns from is much of the work."""
    count = SMALLER_BATCHES.get(name, max(LARGE_BATCH, FITS[name]))
    data, _ = models.MODELS[name].make(count, len(SEEDS))
    fit(name, tuple(each[:2] for each in data))
    return {"count": count, "fit": count / timed(fit, name, data).seconds, "curve_fit": looped(name, data, workers)[0]}


def called(name: str) -> Row:
    """On one core, since both are loops in Python."""
    data, truth = models.MODELS[name].make(CALLED[name])
    fit(name, tuple(each[:1] for each in data))
    theirs, found = timed(lambda: [by_curve_fit(name, own)[0] for own in zip(*data, strict=True)])
    ours, result = timed(fit, name, data)
    at_truth = values_at(name, truth, data)
    return {
        "model": name,
        "fits": len(truth),
        "time, in curve_fits": f"{ours / theirs:.2f}",
        "good, %": f"{100 * np.mean(result.fun <= at_truth):.0f}",
        "curve_fit's": f"{100 * np.mean(values_at(name, np.array(found), data) <= at_truth):.0f}",
    }


def million() -> str:
    """In a process of its own."""
    torch.set_num_threads(1)
    random = np.random.default_rng(0)
    counts = np.empty((MILLION, *models.PIXELS.shape[1:]))
    for part in np.array_split(counts, 100):
        low, high = np.transpose(models.SPOT_USUAL)
        truth = random.uniform(low, high, (len(part), len(low)))
        part[:] = random.poisson(models.spot(models.PIXELS[:, None], *truth.T[..., None, None]))
    fit("spot", (counts[:2],))
    launches = []
    launch = Library.launch
    with patch.object(Library, "launch", lambda *given: launches.append(timed(launch, *given).seconds)):
        seconds, result = timed(fit, "spot", (counts,))
    needed = counts.nbytes + sum(each.nbytes for each in result.values() if isinstance(each, np.ndarray))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    del result
    fit("spot", (counts[:200],), dtype="float32")
    return (
        f"On one core, {MILLION:,} Poisson fits of `spot` take {seconds:.1f} s, of which "
        f'{1 - sum(launches) / seconds:.1%} is outside the kernel. With `dtype="float32"` they take '
        f"{timed(fit, 'spot', (counts,), dtype='float32').seconds:.1f} s. The process needs {peak / 1e9:.2f} GB at "
        f"most, with Python and torch. The data and the results are {needed / 1e9:.2f} GB of that."
    )


def draw_map(path: Path) -> None:
    """The example of docs/fitting.md."""
    times = np.linspace(0, 10, 40)
    down, across = np.meshgrid(*[np.linspace(-1, 1, PIXELS)] * 2, indexing="ij")

    def wave(t: Any, height: Any, damping: Any, frequency: Any) -> Any:
        return height * np.exp(-damping * t) * np.cos(frequency * t)

    frequencies = 2 + 2.5 * np.exp(-3 * (across**2 + down**2)) + across
    image = wave(times, 1 + down[..., None] / 2, 0.2, frequencies[..., None])
    image += np.random.default_rng(0).normal(0, 0.1, image.shape)
    bounds = {"height": (0, 3), "damping": (0, 1), "frequency": (0, 6)}
    result = gpucs.fit(wave, times, image, bounds=bounds, mask=across**2 + down**2 < 1)
    maps = {
        "Data at t = 3": image[..., times.searchsorted(3)],
        "Fitted frequency": result.params["frequency"],
        "Its standard error": result.stderr[..., 2],
    }
    with picture(path, 8.5, 2.5) as figure:
        for axes, (title, values) in zip(figure.subplots(1, 3), maps.items(), strict=True):
            figure.colorbar(axes.imshow(values))
            axes.set_title(title)
            axes.set_axis_off()


def kept(name: str, work: Callable[[], Any]) -> Any:
    path = WORK / "fits" / f"{name}.json"
    if not path.exists():
        write_text(path, json.dumps(work()))
        print(name, path.read_text(), flush=True)
    return json.loads(path.read_text())


def right_table(rows: dict[str, Row]) -> str:
    lines = []
    for name, row in rows.items():
        line = {"model": name, "fits": len(SEEDS) * FITS[name]}
        for solver in ("solve_many", "fit", "fit with no p0"):
            if solver in row:
                line[solver] = "{:.1f}; {:.1f}; {:.2f}".format(*row[solver][1:])
        if "covered" in row:
            line["covered, %"] = f"{min(row['covered']):.0f} to {max(row['covered']):.0f}"
            line["errors differ by"] = f"{row['errors']:.0e}"
        lines.append(line)
    return table(lines)


def speed_table(rows: dict[str, Row], large: dict[str, Row]) -> str:
    lines = []
    for name, row in rows.items():
        line = {"model": name, "batch": f"{FITS[name]:,}", "solve_many": f"{row['solve_many'][0]:,.0f}"}
        if own := large.get(name):
            line["fit"] = f"{row['fit'][0]:,.0f}"
            line["times curve_fit"] = f"{row['fit'][0] / row['curve_fit'][0]:,.1f}"
            line["large batch"] = f"{own['count']:,}"
            line["fit on that"] = f"{own['fit']:,.0f}"
            line["times curve_fit on that"] = f"{own['fit'] / own['curve_fit']:,.1f}"
            line["good by curve_fit, %"] = f"{row['curve_fit'][1]:.0f}"
        if "optimistix" in row:
            line["times Optimistix"] = f"{row['fit'][0] / row['optimistix'][0]:,.1f}"
            line["good by Optimistix, %"] = f"{row['optimistix'][1]:.0f}"
        lines.append(line)
    small = np.median([rows[name]["fit"][0] / rows[name]["curve_fit"][0] for name in large])
    median = np.median([own["fit"] / own["curve_fit"] for own in large.values()])
    return (
        f"{table(lines)}\n\nOn the median model, `fit` is {median:.0f} times as fast as `curve_fit` on the large "
        f"batch, and {small:.0f} times on the first."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path, help="draw the map of docs/fitting.md to this file instead")
    arguments = parser.parse_args()
    if arguments.picture:
        return draw_map(arguments.picture)
    warnings.simplefilter("ignore")
    with local_workers(CORES) as workers:
        list(
            workers.map(by_curve_fit, ["t2"] * 4 * CORES, zip(models.MODELS["t2"].make(4 * CORES)[0][0]))
        )  # to start them
        rows = {name: kept(name, functools.partial(measure, name, workers)) for name in models.MODELS if name in FITS}
        fitted = [name for name in rows if name not in ONLY_AS_A_LOSS]
        large = {name: kept(f"{name}-large", functools.partial(large_batch, name, workers)) for name in fitted}
    calls = [kept(name, functools.partial(called, name)) for name in CALLED]
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        held = kept("million", lambda: fresh.submit(million).result())
    right = (
        f"## How often they are right\n\nThe models are those of `experiments/models.py` that are inlined, each with "
        f"{len(SEEDS)} seeds of made-up data. A fit is good if its misfit is no more than that of the true parameters. "
        "Each solver has three percentages: good fits; successes; and false successes, which are not good. `covered` "
        "is how often the 95% interval of a success holds the truth, for the model's worst and best parameter. The "
        "last column is the median relative difference between the standard errors of `fit` and of `curve_fit`. "
        "It is large where a parameter is near 1e-7, since `curve_fit` takes differences over 1.5e-8 within bounds."
    )
    speed = (
        "## Speed\n\nIn fits a second. The first batch is that of one seed above, and Optimistix is set beside it. "
        "All have all cores, and their times leave out a first call's build. `curve_fit` has the bounds "
        "and the same p0, and runs in one process for each core. Optimistix makes one unbounded descent by "
        f"Levenberg-Marquardt under `vmap`, on up to {VMAPPED_FITS} fits of the models whose code JAX runs as it is. "
        "Both minimize squares, where `fit` takes counts by their Poisson likelihood."
    )
    parts = [right, right_table(rows), speed, speed_table(rows, large), "## Models that are called", table(calls)]
    publish(RESULTS / "fits.md", "Fits", "fits", *parts, "## A million fits", held)


if __name__ == "__main__":
    main()
