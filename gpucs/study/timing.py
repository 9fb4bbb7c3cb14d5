"""The table of algorithm complexity, as the CEC 2022 competition defines it."""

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


def measure_times(job: Job, mode: str) -> dict[str, Any]:
    """T0, T1 and T2 in seconds, on one thread of this CPU. The first two are taken on the path that T2 takes."""
    job = replace(job, max_evals=max(EVALUATIONS, job.population + job.evaluations))
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        search = _one_run(job, 0, mode)  # which builds what the timed runs need
        t2 = np.mean([_seconds(lambda run=run: _one_run(job, run, mode)) for run in range(REPEATS)])  # type: ignore[misc]
        return {"path": search.stepper.name, "T0": _t0(job, search), "T1": _t1(job, search), "T2": float(t2)}
    finally:
        torch.set_num_threads(threads)


def _t1(job: Job, search: Search) -> float:
    evaluate = search.stepper.inlined or search.objective
    count = KERNEL_BATCH if search.stepper.kernel else job.population
    low, high = job.bounds.T
    points = torch.tensor(np.random.default_rng(0).uniform(low, high, (count, len(low))).astype(job.dtype))
    batches = -(-EVALUATIONS // count)

    if search.stepper.kernel:
        evaluate(points)  # which sets the launch up

    def evaluate_all(batch: torch.Tensor) -> None:
        for _ in range(batches):
            evaluate(batch)
            search.objective.journal.clear()

    seconds = _seconds(lambda: evaluate_all(points))
    if search.stepper.kernel:  # which evaluates with no launch
        seconds -= _seconds(lambda: evaluate_all(points[:1]))
    return max(seconds, 0) * EVALUATIONS / (batches * count)


def _t0(job: Job, search: Search) -> float:
    start = np.array([0.55])
    if not search.stepper.kernel:
        with np.errstate(all="ignore"):
            return _seconds(lambda: _arithmetic(start))
    plain = {"inputs": "vector", "dtype": "float64", "maximize": False, "constraints": None, "is_integer": None}
    loop = replace(job, function=_arithmetic, bounds=np.array([[0.0, 1.0]]), **plain)  # type: ignore[arg-type]
    compiled = inline(loop.objective(), loop.box(CPU))
    compiled(torch.from_numpy(start[None]))  # builds it
    return _seconds(lambda: compiled(torch.from_numpy(start[None])))
