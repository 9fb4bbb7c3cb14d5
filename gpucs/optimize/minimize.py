"""`minimize`: the front door for one search, of any number of runs."""

import contextlib
import math
import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from gpucs.engine.algorithm import Algorithm
from gpucs.engine.arguments import check_compile, check_runs
from gpucs.engine.box import Box
from gpucs.engine.devices import DTYPES, pick_device
from gpucs.engine.search import Search
from gpucs.errors import InputError, check_number
from gpucs.optimize.job import Job
from gpucs.optimize.result import Result, make_result
from gpucs.storage.checkpoint import read_checkpoint, write_checkpoint
from gpucs.storage.files import PathLike, locked, make_folder
from gpucs.storage.manifest import check_same, make_manifest

CHECKPOINT_SECONDS = 10.0


def minimize(
    fun: Callable[..., Any],
    bounds: Any = None,
    algorithm: str | type[Algorithm] = "dmql-cs",
    options: Mapping[str, Any] | None = None,
    *,
    runs: int | Iterable[int] = 1,
    population: int | None = None,
    max_evals: int | None = None,
    seed: int | None = None,
    device: str | torch.device = "auto",
    dtype: torch.dtype | str = torch.float64,
    compile: str | bool = "auto",
    inputs: str = "torch",
    x0: Any = None,
    maximize: bool = False,
    target: float | None = None,
    time_limit: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
) -> Result:
    """Minimize `fun` over a box, in many independent runs at once. Ctrl-C returns the best found so far.

    Args:
        fun: maps a tensor [n, D] to [n]. NaN and +inf count as worst.
        bounds: a (low, high) pair for each coordinate. By default, `fun.bounds`.
        algorithm, options: see docs/algorithm.md and docs/rivals.md.
        runs: a count, or a list of run numbers: `runs=[7]` repeats run 7 alone.
        population: nests in each run. By default the algorithm's own, which is 30 for cuckoo search.
        max_evals: the most points that one run hands to `fun`. By default 10,000 × D.
        seed: by default a fresh one, which the result reports.
        device: "auto" takes CUDA where there is one.
        dtype: float64 or float32.
        compile: "auto" takes the fused kernel, or else `torch.compile`, where the job is long enough to repay the
            build. "on" always does, and "off" stays eager.
        inputs: what `fun` takes: "torch" [n, D], "numpy" [n, D], or "vector" [D], as in SciPy.
        x0: a point [D] or points [k, D] that start in every run's population.
        maximize: look for the largest value.
        target: stop once every run has a value this good.
        time_limit: stop after this many seconds, compilation aside.
        callback: gets the result so far after each generation, and stops the search by returning True.
        progress: show a progress bar on standard error.
        checkpoint: a file to save the search in every few seconds. The same call resumes from it.

    >>> import gpucs
    >>> result = gpucs.minimize(lambda x: ((x - 1) ** 2).sum(-1), [(-5, 5)] * 3, runs=4, seed=0)
    >>> result.x.round(3), result.funs.shape
    (array([1., 1., 1.]), (4,))
    """
    numbers, mode, where = check_runs(runs), check_compile(compile), pick_device(device)
    target = None if target is None else check_number("target", target)
    time_limit = None if time_limit is None else check_number("time_limit", time_limit, 0)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of the result so far, not {callback!r}.")
    path = None if checkpoint is None else Path(checkpoint)

    with contextlib.ExitStack() as stack:
        if path:
            stack.enter_context(locked(make_folder(path.parent) / f".{path.name}.lock", path))
        stored, snapshot = read_checkpoint(path) if path and path.exists() else (None, {})
        if seed is None:
            seed = stored["settings"]["seed"] if stored else secrets.randbits(48)
        job = Job.check(
            fun,
            bounds,
            algorithm=algorithm,
            options=options,
            population=population,
            max_evals=max_evals,
            seed=seed,
            dtype=dtype,
            inputs=inputs,
            maximize=maximize,
        )
        starts = None if x0 is None else _check_starts(x0, job, where)
        watch = _Watch(job.search(numbers, where), job, numbers, target, time_limit, callback)
        if path:
            settings = job.describe() | {"runs": numbers, "x0": None if starts is None else starts.tolist()}
            manifest = make_manifest("checkpoint", settings)
            watch.save = lambda: write_checkpoint(path, manifest, watch.search.snapshot())
            if stored:
                check_same(stored, manifest, "search", path)
        if stored:
            watch.search.restore(snapshot)
        else:
            watch.search.start(job.block_size(len(numbers), where), starts)
        watch.search.choose_path(mode, may_stop_early=target is not None or time_limit is not None)
        return watch.run(progress)


def _check_starts(x0: Any, job: Job, device: torch.device) -> torch.Tensor:
    dim = len(job.bounds)
    try:
        points = np.array(x0.tolist() if isinstance(x0, torch.Tensor) else x0, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != dim or len(points) > job.population:
        raise InputError(
            f"x0 must be a point of {dim} numbers, or up to {job.population} such points (the population)."
        )
    outside = np.argwhere(~((job.bounds[:, 0] <= points) & (points <= job.bounds[:, 1])))
    if len(outside):
        row, column = outside[0]
        low, high = job.bounds[column]
        raise InputError(f"x0 has {points[row, column]:g} at coordinate {column}, outside its bounds ({low}, {high}).")
    dtype = DTYPES[job.dtype]
    return Box(job.bounds, device, dtype).clip(torch.tensor(points, dtype=dtype, device=device))


class _Watch:
    """Runs a search, and between generations looks for a reason to stop or to save."""

    def __init__(
        self,
        search: Search,
        job: Job,
        runs: list[int],
        target: float | None,
        time_limit: float | None,
        callback: Callable[[Result], Any] | None,
    ) -> None:
        self.search, self.job, self.runs = search, job, runs
        self.time_limit, self.callback = time_limit, callback
        self.target = math.nan if target is None else -target if job.maximize else target  # smaller is better
        self.save: Callable[[], None] | None = None
        self.started = time.perf_counter()

    def result(self, message: str, whole: bool = True) -> Result:
        return make_result(self.search, self.runs, self.job.seed, message, time.perf_counter() - self.started, whole)

    def reason_to_stop(self) -> str | None:
        search = self.search
        if not math.isnan(self.target) and float(search.best_values().max()) <= self.target:
            return "Every run reached the target."
        if search.finished:
            return "The evaluation budget is spent."
        seconds = time.perf_counter() - self.started - search.path.seconds
        if self.time_limit is not None and seconds >= self.time_limit:
            return "The time limit was reached."
        return None

    def stopped_by_callback(self) -> bool:
        try:
            return self.callback is not None and bool(self.callback(self.result("Running.")))
        except StopIteration:  # SciPy's other way to stop
            return True

    def stride(self) -> int:
        search, is_timed = self.search, self.time_limit is not None
        may_stop = is_timed or not math.isnan(self.target)
        is_cheap = self.job.inputs != "torch" or (search.device.type == "cpu" and (may_stop or len(search.blocks) == 1))
        return 1 if self.callback or (is_cheap and not search.path.kernel) else search.stride(is_timed)

    def run(self, progress: bool) -> Result:
        search = self.search
        saved = time.perf_counter()
        try:
            with tqdm(total=search.budget, initial=search.spent, unit="eval", disable=not progress, leave=False) as bar:
                while not (reason := self.reason_to_stop()):
                    search.advance(self.stride(), self.target)
                    bar.update(search.spent - bar.n)
                    if self.stopped_by_callback():
                        return self.result("The callback stopped the search.")
                    if self.callback:
                        search.follow_objective()
                    if self.save and time.perf_counter() - saved >= CHECKPOINT_SECONDS:
                        self.save()
                        saved = time.perf_counter()
            return self.result(reason)
        except KeyboardInterrupt:
            return self.result("Interrupted; this is the best found so far.", whole=False)
        finally:
            if self.save:
                self.save()
