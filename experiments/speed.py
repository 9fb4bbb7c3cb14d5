"""Evaluations a second on Sphere, beside other optimizers. It runs unchanged on a CPU and on CUDA."""

import argparse
import functools
import multiprocessing
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from matplotlib.figure import Figure

import gpucs
import problems
from experiments import peers
from experiments.common import CORES, IN_TURNS, RESULTS, in_turns, publish, table
from gpucs.algorithms import ALGORITHMS
from gpucs.engine.devices import check_device, gpu_or_cpu
from gpucs.optimize.job import Job

# Runs, dimensions, and evaluations for each run.
CASES = {
    "30x30": (30, 30, 90_000),
    "1x30": (1, 30, 90_000),
    "30x300": (30, 300, 9000),
}
EAGER_BUDGET = 9000
MAX_SERIAL_WORK = 4e6  # coordinates evaluated by a peer that does one run at a time


def ours(
    algorithm: str | type[gpucs.Algorithm],
    runs: int,
    dim: int,
    budget: int,
    device: str,
    name: str = "sphere",
    **given: Any,
) -> Callable[[], int]:
    def job() -> int:
        settings: dict[str, Any] = {"runs": runs, "population": 30, "seed": 0, "device": device} | given
        return runs * gpucs.minimize(problems.get(name, dim), algorithm=algorithm, max_evals=budget, **settings).nfev

    if given.get("compile") != "off":
        job()
    return job


def under_torch_compile(runs: int, dim: int, budget: int, device: str, name: str) -> Callable[[], int]:
    """DMQL-CS as it runs with an objective that cannot be inlined."""
    settings: dict[str, Any] = {"population": 30, "max_evals": budget, "seed": 0, "dtype": "float64", "inputs": "torch"}
    checked = Job.check(problems.get(name, dim), None, algorithm="dmql-cs", options=None, **settings)

    def job() -> int:
        search = checked.search(range(runs), torch.device(device))
        search.start(checked.footprint.block_size(runs, search.device))
        search.choose_stepper("on", may_inline=False)
        search.run()
        if search.stepper.name != "compiled":
            raise RuntimeError("The step did not compile.")
        return int(search.outcome()["nfev"].sum())

    job()
    return job


def paths(name: str, device: str) -> dict[str, str]:
    size = (*CASES["30x30"], device)
    jobs = {
        "default": ours("dmql-cs", *size, name),
        "torch.compile": under_torch_compile(*size, name),
        "eager": ours("dmql-cs", *size, name, compile="off"),
    }
    rates = {path: count / seconds for path, (seconds, count) in in_turns(jobs).items()}
    row = {"function": name} | {f"{path}, million evals/s": f"{rate / 1e6:.2f}" for path, rate in rates.items()}
    return row | {"default ÷ torch.compile": f"{rates['default'] / rates['torch.compile']:.1f}"}


def kernels(device: str) -> list[dict[str, str]]:
    runs, dim, budget = CASES["30x30"]
    rows = []
    for name in sorted(ALGORITHMS):
        jobs = {
            "kernel": ours(name, runs, dim, budget, device),
            "eager": ours(name, runs, dim, EAGER_BUDGET, device, compile="off"),
        }
        rates = {path: count / seconds for path, (seconds, count) in in_turns(jobs, 1).items()}
        row = {"algorithm": name} | {f"{path}, million evals/s": f"{rate / 1e6:.2f}" for path, rate in rates.items()}
        rows.append(row | {"kernel ÷ eager": f"{rates['kernel'] / rates['eager']:.1f}"})
    return rows


def draw(rows: list[dict[str, Any]], path: Path) -> None:
    rates = pd.DataFrame(rows).set_index("contender")["million evals/s"].astype(float).sort_values()
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    colors = ["#0072b2" if name.startswith("gpucs") else "#999999" for name in rates.index]
    axes.bar_label(axes.barh(rates.index, rates, color=colors), fmt="{:.3g}", padding=3)
    axes.set(xlabel="million evaluations a second", title="Sphere, 30 runs × 30 members × 30 dimensions, float64")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def serial(peer: Callable, pool: Executor, runs: int, dim: int, budget: int, device: str) -> Callable[[], int]:
    """The runs are spread over all cores. Where they are very many, only a share is done, for the rate."""
    most = MAX_SERIAL_WORK * (8 if peer is peers.pygmo_jde else 1)
    sample = min(runs, max(CORES, int(most / dim / budget) // CORES * CORES))
    list(pool.map(peer, [peers.Run(0, dim, 90, 0)] * 4 * CORES))  # loads the package in each worker
    jobs = [peers.Run(0, dim, budget, seed) for seed in range(sample)]
    return lambda: sum(count for count, _ in pool.map(peer, jobs, chunksize=max(1, sample // 20)))


def measure(case: str, device: str, pool: Executor) -> list[dict[str, Any]]:
    runs, dim, budget = CASES[case]
    contenders: dict[str, Callable] = {
        "gpucs DMQL-CS": functools.partial(ours, "dmql-cs"),
        "gpucs CS": functools.partial(ours, "cs"),
        "gpucs jDE": functools.partial(ours, "jde"),
        "gpucs PSO": functools.partial(ours, "pso"),
        "gpucs L-SHADE": functools.partial(ours, "l-shade"),
        "gpucs q-cuckoo": functools.partial(ours, "q-cuckoo"),
        "evosax PSO": functools.partial(peers.evosax, "PSO"),
        "evosax DE": functools.partial(peers.evosax, "DifferentialEvolution"),
        "EvoX DE": peers.evox_de,
        "SciPy DE": functools.partial(serial, peers.scipy_de, pool),
        "NiaPy CS": functools.partial(serial, peers.niapy_cs, pool),
        "pygmo jDE": functools.partial(serial, peers.pygmo_jde, pool),
    }
    timings = in_turns({name: prepare(runs, dim, budget, device) for name, prepare in contenders.items()})
    rates = {name: count / seconds for name, (seconds, count) in timings.items()}
    return [
        {
            "contender": name,
            "million evals/s": f"{rates[name] / 1e6:.3f}",
            "× evosax PSO": f"{rates[name] / rates['evosax PSO']:.2f}",
            "× evosax DE": f"{rates[name] / rates['evosax DE']:.2f}",
            "whole job, s": f"{seconds:.3f}" if count > 0.9 * runs * budget else "not run",
        }
        for name, (seconds, count) in timings.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="auto")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), help="runs x dimensions")
    arguments = parser.parse_args()
    device = (check_device(arguments.device) or gpu_or_cpu()).type
    parts = [
        f"Sphere, float64, 30 members. gpucs is given no `compile=`; evosax and EvoX are compiled. {IN_TURNS} "
        "SciPy, NiaPy and pygmo get one process for each core; 'not run' means that the rate comes from a share of the "
        "runs. pygmo evaluates in C++: CEC 2013's Sphere at D = 30, and Rosenbrock at D = 300, where it has no Sphere."
    ]
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        for case in arguments.cases:
            runs, dim, budget = CASES[case]
            rows = measure(case, device, pool)
            parts += [f"## {runs:,} run{'s' * (runs > 1)}, D = {dim}, {budget:,} evaluations each", table(rows)]
            if case == "30x30":
                draw(rows, RESULTS / f"speed-{device}.png")
                parts.append(f"![The same, as a chart](speed-{device}.png)")
    parts += [f"## Each kernel beside its eager step, which gets {EAGER_BUDGET:,} evaluations", table(kernels(device))]
    rows = [paths(name, device) for name in ("sphere", "rastrigin")]
    parts += ["## Our own paths: DMQL-CS, 30 runs, D = 30, 90,000 evaluations each", table(rows)]
    command = "speed" if arguments.cases == list(CASES) else f"speed --cases {' '.join(arguments.cases)}"
    publish(RESULTS / f"speed-{device}.md", f"Speed on {device}", command, *parts)


if __name__ == "__main__":
    main()
