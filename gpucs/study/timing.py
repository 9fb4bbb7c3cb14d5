"""The table of algorithm complexity, as the CEC 2022 competition defines it."""

import functools
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from gpucs.engine.devices import CPU
from gpucs.engine.fusion import inline
from gpucs.engine.search import Search
from gpucs.optimize.job import Job

EVALUATIONS = 200_000  # of T1 and T2, and the turns of T0's loop
REPEATS = 5  # of which T2 is the mean
KERNEL_BATCH = 2000  # points of a launch, which stay in the cache
KERNEL_REPEATS = 100


def _arithmetic(start: np.ndarray) -> float:
    """The loop of T0."""
    x = start[0]
    for _ in range(EVALUATIONS):
        x = x + x
        x = x / 2
        x = x * x
        x = np.sqrt(x)
        x = np.log(x)
        x = np.exp(x)
        x = x / (x + 2)
    return x


def _seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _one_run(job: Job, run: int, mode: str) -> Search:
    search = job.search([run], CPU)
    search.start(1)
    search.choose_stepper(mode, notify=lambda message: None)  # the study has given it
    search.run()
    return search


def _least_seconds(work: Callable[[], Any], repeats: int = REPEATS) -> float:
    """Other work on the machine can only add to a time."""
    return min(_seconds(work) for _ in range(repeats))


def measure_times(jobs: dict[str, Job], problem: str, mode: str) -> list[dict[str, Any]]:
    """For each algorithm's job on the `problem`: T0, T1 and T2 in seconds, on one thread of this CPU."""
    rows = []
    of_paths: dict[str, dict[str, float]] = {}  # T0 and T1, which are taken on the path that T2 takes
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        for label, given in jobs.items():
            job = replace(given, max_evals=max(EVALUATIONS, given.population + given.evaluations))
            search = _one_run(job, 0, mode)  # which builds what the timed runs need
            t2 = np.mean([_seconds(functools.partial(_one_run, job, run, mode)) for run in range(REPEATS)])
            path = search.stepper.name
            if path not in of_paths:
                of_paths[path] = {"T0": _t0(job, search), "T1": _t1(job, search)}
            rows.append({"algorithm": label, "problem": problem, "path": path} | of_paths[path] | {"T2": float(t2)})
    finally:
        torch.set_num_threads(threads)
    return rows


def _t1(job: Job, search: Search) -> float:
    count = KERNEL_BATCH if search.stepper.kernel else job.population
    low, high = job.bounds.T
    points = torch.tensor(np.random.default_rng(0).uniform(low, high, (count, len(low))).astype(job.dtype))
    evaluate = search.stepper.inlined or search.objective
    batches = -(-EVALUATIONS // count)
    if search.stepper.kernel:  # whose own evaluations need no launch
        whole = _least_seconds(lambda: evaluate(points), KERNEL_REPEATS)
        launch = _least_seconds(lambda: evaluate(points[:1]), KERNEL_REPEATS)
        return (whole - launch) * EVALUATIONS / (count - 1)

    def evaluate_all() -> None:
        for _ in range(batches):
            evaluate(points)
            search.objective.journal.clear()

    return _seconds(evaluate_all) * EVALUATIONS / (batches * count)


def _t0(job: Job, search: Search) -> float:
    start = np.array([0.55])
    if not search.stepper.kernel:
        with np.errstate(all="ignore"):
            return _least_seconds(lambda: _arithmetic(start))
    box = np.array([[0.0, 1.0]])
    loop = Job(_arithmetic, box, job.algorithm, job.options, job.population, 1, 0, "float64", "vector", maximize=False)
    compiled = inline(loop.objective(), loop.box(CPU))
    return _least_seconds(lambda: compiled(torch.from_numpy(start[None])))  # the first call builds it
