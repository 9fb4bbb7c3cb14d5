"""Whole studies: a sweep of short runs, the time outside the kernel, and L-SHADE on CEC 2017 beside minionpy's."""

import tempfile
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any
from unittest import mock

import pandas as pd
import torch

import gpucs
import problems
from experiments.common import CORES, IN_TURNS, RESULTS, in_turns, publish, table
from gpucs.engine.pool import local_workers
from gpucs.kernels.cpu import Library

DIM = 30
PAPERS_BUDGET = 100_000 * DIM
CEC_BUDGET = 10_000 * DIM
LSHADE_RUNS = 16
FLOOR = 1e-8


def short_runs() -> list[dict[str, str]]:
    sphere = problems.get("sphere", DIM)
    grid = {"gamma": "0.01..1.00"}
    jobs = {
        "minimize: 30 runs of 3,000,000": lambda: 30 * gpucs.minimize(sphere, runs=30, max_evals=PAPERS_BUDGET).nfev,
        "sweep: 3,000 runs of 30,000": lambda: gpucs.sweep(sphere, grid=grid, max_evals=30_000).rows["nfev"].sum(),
    }
    for job in jobs.values():
        job()
    rates = {name: count / seconds for name, (seconds, count) in in_turns(jobs, 12).items()}
    first = next(iter(rates.values()))
    return [
        {"job": name, "million evals/s": f"{rate / 1e6:.1f}", "share": f"{rate / first:.0%}"}
        for name, rate in rates.items()
    ]


def _time_outside(study: Callable[..., Any]) -> dict[str, str]:
    """On one thread, after a short study has built the kernels."""
    inside = 0.0
    launch = Library.launch

    def timed_launch(*arguments: Any) -> None:
        nonlocal inside
        started = time.perf_counter()
        launch(*arguments)
        inside += time.perf_counter() - started

    study(max_evals=3000, compile="on")
    torch.set_num_threads(1)
    with mock.patch.object(Library, "launch", timed_launch):
        started = time.perf_counter()
        result = study(max_evals=PAPERS_BUDGET)
        result.report()
        whole = time.perf_counter() - started
    torch.set_num_threads(CORES)
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        result.save(folder)
        saving = time.perf_counter() - started
    return {
        "whole, s": f"{whole:.0f}",
        "outside the kernel, s": f"{whole - inside:.2f}",
        "share": f"{1 - inside / whole:.2%}",
        "figures and files of `out`, s": f"{saving:.1f}",
        "share with those": f"{1 - inside / (whole + saving):.1%}",
    }


def outside_the_kernel() -> list[dict[str, str]]:
    sphere = problems.get("sphere", DIM)
    suite = problems.suite("classic", DIM)
    studies = {
        "sweep of M and γ on Sphere": lambda **given: gpucs.sweep(sphere, grid={"M": "1..5", "γ": "0.1..0.9"}, **given),
        "dmql-cs, cs and jde on `classic`": lambda **given: gpucs.compare(["dmql-cs", "cs", "jde"], suite, **given),
    }
    return [{"study": name} | _time_outside(study) for name, study in studies.items()]


def minionpy_error(number: int, seed: int) -> float:
    import minionpy

    function = minionpy.CEC2017Functions(number, DIM)
    options = {
        "x_tol": -1.0,  # or it would stop before its budget
        "f_tol": -1.0,
        "bound_strategy": "reflect-random",
    }
    peer = minionpy.Minimizer(function, function.bounds, algo="LSHADE", maxevals=CEC_BUDGET, seed=seed, options=options)
    return float(peer.optimize().fun) - 100 * number


def beside_minionpy() -> list[str]:
    """The two take turns, function by function."""
    suite = problems.suite("cec2017", DIM)
    seconds = {"gpucs": 0.0, "minionpy": 0.0}
    rows = []
    with local_workers(CORES) as workers:
        list(workers.map(minionpy_error, [1] * 2 * CORES, range(2 * CORES)))  # loads the package in each worker
        for problem in suite:
            number = int(problem.name.rpartition("-f")[2])
            started = time.perf_counter()
            errors = list(workers.map(minionpy_error, [number] * LSHADE_RUNS, range(LSHADE_RUNS)))
            halfway = time.perf_counter()
            gpucs.compare(["l-shade"], [problem], runs=LSHADE_RUNS, max_evals=CEC_BUDGET)
            seconds["minionpy"] += halfway - started
            seconds["gpucs"] += time.perf_counter() - halfway
            rows += [{"algorithm": "minionpy", "problem": problem.name, "fun": error} for error in errors]
    others = pd.DataFrame(rows).assign(nfev=CEC_BUDGET)
    started = time.perf_counter()
    result = gpucs.compare(["l-shade"], suite, runs=LSHADE_RUNS, max_evals=CEC_BUDGET, floor=FLOOR, others=others)
    again = time.perf_counter() - started
    times = {"minionpy": seconds["minionpy"], "gpucs, first call": seconds["gpucs"], "gpucs, second call": again}
    timings = [
        {"contender": name, "seconds": f"{taken:.0f}", "share of minionpy's": f"{taken / times['minionpy']:.2f}"}
        for name, taken in times.items()
    ]
    return [
        f"D = {DIM}, {LSHADE_RUNS} runs of {CEC_BUDGET:,} evaluations on each of the 29 functions. minionpy "
        f"{version('minionpy')} evaluates its own C++ functions, with one process for each core. It lacks the paper's "
        "rule for a coordinate that leaves the box, so it gets the nearest, `reflect-random`. Our first call "
        "compiles each function, and builds those that the cache on the disk lacks. Errors below 1e-8 count as 0. "
        "A + is our win: Wilcoxon rank-sum tests at 5%, with Holm's correction.",
        table(timings),
        result.report("markdown").split("\n\n")[1],
    ]


def main() -> None:
    parts = [
        "## A sweep of short runs",
        f"DMQL-CS on Sphere, D = {DIM}. {IN_TURNS}",
        table(short_runs()),
        "## The time outside the kernel",
        f"It bounds what a GPU can gain. 30 runs of the paper's {PAPERS_BUDGET:,} evaluations, D = {DIM}, on one "
        "thread, with the statistics and the report. The kernels are built beforehand.",
        table(outside_the_kernel()),
        "## L-SHADE on CEC 2017, beside minionpy's",
        *beside_minionpy(),
    ]
    publish(RESULTS / "studies.md", "Whole studies", "studies", *parts)


if __name__ == "__main__":
    main()
