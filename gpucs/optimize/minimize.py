"""`minimize`: the front door for one search, of any number of runs."""

import contextlib
import functools
import math
import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from gpucs.engine.algorithm import Algorithm
from gpucs.engine.arguments import check_compile, check_runs
from gpucs.engine.box import check_starts
from gpucs.engine.devices import DTYPES, check_device
from gpucs.engine.search import Search
from gpucs.errors import FilesInUse, InputError, check_number, notify
from gpucs.optimize.fingerprint import describe_algorithms, diagnose_objective, samples_of
from gpucs.optimize.job import Job
from gpucs.optimize.monitor import Monitor
from gpucs.optimize.result import Result
from gpucs.optimize.resuming import act_on, check_algorithms, check_settings
from gpucs.storage.checkpoint import read_checkpoint, write_checkpoint
from gpucs.storage.files import PathLike, lock_beside, locked
from gpucs.storage.manifest import make_manifest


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
    constraints: Any = None,
    integrality: Any = None,
    target: float | None = None,
    time_limit: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    name: str | None = None,
) -> Result:
    """Minimize `fun` over a box, in many independent runs at once.

    Use this to study an algorithm: each run gets the same budget. For the minimum alone, use `solve`. Ctrl-C returns
    the best found so far.

    Args:
        fun: The objective. By default it maps a tensor `[n, D]` to `[n]`. NaN and +inf count as worst.
        bounds: A (low, high) pair for each coordinate. The default is `fun.bounds`, which built-in problems have.
        algorithm: The name of a built-in algorithm, such as "cs", "l-shade" or "q-cuckoo", or a subclass of
            `Algorithm`.
        options: The algorithm's options by name, such as `{"M": 2, "gamma": 0.7}`.
        runs: The number of runs, or a list of run numbers: `runs=[7]` repeats run 7 alone.
        population: The number of members (nests) in each run. By default it is the algorithm's own, which is 30 for
            cuckoo search.
        max_evals: The most points that one run may evaluate. The default is 10,000 × D.
        seed: The seed of all random draws. By default it is a fresh one, which the result reports.
        device: "cpu", "cuda" or "cuda:N". "auto" takes a GPU where that is estimated to end sooner.
        dtype: The precision of the points: float64 or float32.
        compile: "auto" builds the search into C++, or else uses `torch.compile`, where the job is long enough to repay
            that. "on" always does so, and "off" never.
        inputs: What the objective takes: a "torch" tensor `[n, D]`, a "numpy" array `[n, D]`, or one "vector" `[D]` as
            in SciPy.
        x0: A point `[D]`, or points `[k, D]`, to put in every run's first population.
        maximize: Whether to look for the largest value.
        constraints: One of SciPy's `LinearConstraint`, `NonlinearConstraint` and `Bounds`, or a list of them. `fun` is
            called only where they hold, and a run that finds no such point is marked in `failed`.
        integrality: True for each coordinate that must be a whole number. A built-in problem brings its own constraints
            and integrality.
        target: The search stops once every run has a value this good.
        time_limit: The search stops after this many seconds. Building a kernel counts, and `torch.compile` does not.
        callback: It is called with the `Result` so far after every generation, and stops the search by returning True.
        progress: Whether to show a progress bar on standard error.
        checkpoint: A file in which the search is saved every 10 seconds. The same call resumes from it.
        name: A name that stands for `fun` in the checkpoint, which then resumes even if `fun` has changed.

    Returns:
        The best point of all runs, with each run's best point, value and history.

    Examples:
        >>> import gpucs
        >>> result = gpucs.minimize(lambda x: ((x - 1) ** 2).sum(-1), [(-5, 5)] * 3, runs=4, seed=0)
        >>> result.x.round(3), result.funs.shape
        (array([1., 1., 1.]), (4,))
    """
    numbers = check_runs(runs)
    mode = check_compile(compile)
    check_device(device)
    goal = math.nan if target is None else check_number("target", target) * (-1 if maximize else 1)
    seconds = math.inf if time_limit is None else check_number("time_limit", time_limit, 0)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of the result so far, not {callback!r}.")
    path = None if checkpoint is None else Path(checkpoint).absolute()  # the objective may change the folder

    with contextlib.ExitStack() as stack:
        if path:
            stack.enter_context(locked(lock_beside(path), path))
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
            constraints=constraints,
            integrality=integrality,
            stored=stored and stored["settings"],
        )
        where = job.choose_device(device, len(numbers), mode)
        starts = None if x0 is None else _starts(x0, job, where)
        size = job.footprint.block_size(len(numbers), where)
        search = job.search(numbers, where)
        save = None
        if path:
            settings = job.describe(name) | {"runs": numbers, "x0": None if starts is None else starts.tolist()}
            manifest = make_manifest("checkpoint", settings) | {"algorithms": describe_algorithms([job])}
            if stored:
                _resume(search, job, stored, snapshot, manifest, path, name is not None)
            save = functools.partial(_save, search, manifest, path)

        def prepare() -> None:
            deadline = time.perf_counter() + seconds
            search.start(size, starts, None if mode == "off" else job.footprint.kernel_block_size(size, where))
            search.choose_stepper(mode, may_stop_early=target is not None or time_limit is not None, deadline=deadline)

        return Monitor(search, numbers, job.seed, goal, seconds, callback, save).run(prepare, progress)


def _resume(
    search: Search,
    job: Job,
    stored: dict[str, Any],
    snapshot: dict[str, np.ndarray],
    manifest: dict[str, Any],
    path: Path,
    is_named: bool,
) -> None:
    check_settings(stored, manifest, "search", path, is_named)
    check_algorithms(stored, manifest, "search", path)
    diagnosis = diagnose_objective(job, samples_of([snapshot], len(job.bounds)), search.device)
    act_on(diagnosis, "search", path, stored["settings"]["objective"], is_named)
    search.restore(snapshot)
    reused = sum(block.spent * len(block.inputs.keys) for block in search.blocks) + len(
        snapshot.get("journal_funs", ())
    )
    notify(f"Resumed {path}: {reused:,} of at most {job.max_evals * len(search.inputs.keys):,} evaluations are reused.")


def _save(search: Search, manifest: dict[str, Any], path: Path) -> None:
    if snapshot := search.snapshot():
        try:
            write_checkpoint(path, manifest, snapshot)
        except FilesInUse:
            notify(f"{path} is open in another program, or is read-only. It keeps an earlier state for now.")


def _starts(x0: Any, job: Job, device: torch.device) -> torch.Tensor:
    points = check_starts(x0, job.bounds, job.population)
    return job.box(device).clip(torch.tensor(points, dtype=DTYPES[job.dtype], device=device))
