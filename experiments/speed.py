"""Evaluations a second on Sphere, beside other optimizers. It runs unchanged on a CPU and on CUDA."""

import argparse
import functools
import multiprocessing
import statistics
import time
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

import gpucs
import problems
from experiments import peers
from experiments.common import CORES, RESULTS, publish, table
from gpucs.engine.devices import pick_device

# Runs, dimensions, evaluations for each run, and how often the contenders take their turns.
CASES = {
    "30x30": (30, 30, 90_000, 3),
    "1x30": (1, 30, 90_000, 1),
    "3000x30": (3000, 30, 1530, 1),
    "1x300": (1, 300, 30_000, 1),
    "30x300": (30, 300, 9000, 1),
    "3000x300": (3000, 300, 780, 1),
}
MOST_SERIAL_WORK = 1.2e7  # coordinates evaluated by a peer that does one run at a time


def ours(algorithm: str, compile: str, runs: int, dim: int, budget: int, device: str) -> Callable[[], int]:
    def job(max_evals: int = budget) -> int:
        settings: dict[str, Any] = {"runs": runs, "population": 30, "seed": 0, "device": device, "compile": compile}
        result = gpucs.minimize(problems.get("sphere", dim), algorithm=algorithm, max_evals=max_evals, **settings)
        if result.compiled != (compile == "on"):
            raise RuntimeError("The step did not compile.")
        return runs * result.nfev

    if compile == "on":
        job(780 if algorithm == "dmql-cs" else 90)
    return job


def serial(peer: Callable, pool: Executor, runs: int, dim: int, budget: int, device: str) -> Callable[[], int]:
    """The runs are spread over all cores. Where they are very many, only a share is done, for the rate."""
    most = MOST_SERIAL_WORK * (8 if peer is peers.pygmo_jde else 1)
    sample = min(runs, max(CORES, int(most / dim / budget) // CORES * CORES))
    list(pool.map(peer, [peers.Run(0, dim, 90, 0)] * 4 * CORES))  # loads the package in each worker
    jobs = [peers.Run(0, dim, budget, seed) for seed in range(sample)]
    return lambda: sum(count for count, _ in pool.map(peer, jobs, chunksize=max(1, sample // 20)))


def measure(case: str, device: str, pool: Executor) -> list[dict[str, Any]]:
    runs, dim, budget, rounds = CASES[case]
    contenders: dict[str, Callable] = {
        "gpucs DMQL-CS, compiled": functools.partial(ours, "dmql-cs", "on"),
        "gpucs DMQL-CS, eager": functools.partial(ours, "dmql-cs", "off"),
        "evosax PSO, compiled": peers.evosax_pso,
        "EvoX DE, compiled": peers.evox_de,
        "SciPy DE": functools.partial(serial, peers.scipy_de, pool),
        "gpucs CS, eager": functools.partial(ours, "cs", "off"),
        "NiaPy CS": functools.partial(serial, peers.niapy_cs, pool),
        "gpucs jDE, eager": functools.partial(ours, "jde", "off"),
        "pygmo jDE": functools.partial(serial, peers.pygmo_jde, pool),
    }
    if case == "30x30":
        contenders["gpucs CS, compiled"] = functools.partial(ours, "cs", "on")
        contenders["gpucs jDE, compiled"] = functools.partial(ours, "jde", "on")
    jobs, preparing, counts = {}, {}, {}
    for name, prepare in contenders.items():
        started = time.perf_counter()
        jobs[name] = prepare(runs, dim, budget, device)
        preparing[name] = time.perf_counter() - started
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            started = time.perf_counter()
            counts[name] = job()
            times[name].append(time.perf_counter() - started)

    rates = {name: counts[name] / statistics.median(times[name]) for name in jobs}
    fastest_peer = max(rate for name, rate in rates.items() if not name.startswith("gpucs"))
    return [
        {
            "contender": name,
            "million evals/s": f"{rate / 1e6:.3f}",
            "× fastest peer": f"{rate / fastest_peer:.2f}",
            "× EvoX": f"{rate / rates['EvoX DE, compiled']:.2f}",
            "whole job, s": f"{statistics.median(times[name]):.2f}"
            if counts[name] > 0.9 * runs * budget
            else "not run",
            "compile, s": f"{preparing[name]:.0f}" if "compiled" in name else "",
        }
        for name, rate in rates.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="auto")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), help="runs x dimensions")
    arguments = parser.parse_args()
    device = pick_device(arguments.device).type
    parts = [
        "Sphere, float64, 30 members. The time is that of the whole job, set-up included and compilation apart; a "
        "compile time may come from a warm cache. Contenders take turns; of several turns, the median is shown. "
        "SciPy, NiaPy and pygmo get one process for each core; 'not run' means that the rate comes from a share of the "
        "runs. pygmo evaluates in C++: CEC 2013's Sphere at D = 30, and Rosenbrock at D = 300, where it has no Sphere."
    ]
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        for case in arguments.cases:
            runs, dim, budget, _ = CASES[case]
            parts += [f"## {runs:,} runs, D = {dim}, {budget:,} evaluations each", table(measure(case, device, pool))]
            publish(RESULTS / f"speed-{device}.md", f"Speed on {device}", "speed", *parts)


if __name__ == "__main__":
    main()
