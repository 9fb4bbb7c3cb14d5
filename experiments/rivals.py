"""Our CS, jDE and L-SHADE beside NiaPy's, pygmo's and minionpy's: errors and times on five CEC 2013 functions."""

import multiprocessing
import time
from concurrent.futures import Executor, ProcessPoolExecutor

import numpy as np

import gpucs
import problems
from experiments import peers
from experiments.common import CORES, RESULTS, publish, table
from gpucs.algorithms import ALGORITHMS

FUNCTIONS, DIM, BUDGET, RUNS, REPEATS = (1, 6, 10, 11, 14), 10, 20_000, 30, 3
PAIRS = {"cs": (peers.niapy_cs, 30), "jde": (peers.pygmo_jde, 100), "l-shade": (peers.minionpy_lshade, 18 * DIM)}


def spread(errors: np.ndarray) -> str:
    low, median, high = np.quantile(errors, [0.25, 0.5, 0.75])
    return f"{median:.3g} ({low:.2g} to {high:.2g})"


def timed(problem: problems.Problem, algorithm: str, population: int, compile: str) -> tuple[gpucs.Result, float]:
    started = time.perf_counter()
    result = gpucs.minimize(
        problem, algorithm=algorithm, runs=RUNS, population=population, max_evals=BUDGET, seed=0, compile=compile
    )
    return result, time.perf_counter() - started


def measure(pool: Executor, algorithm: str, number: int) -> dict[str, str]:
    (peer, population), problem = PAIRS[algorithm], problems.get(f"cec2013-f{number}", DIM)
    modes = {"eager, s": "off"} if ALGORITHMS[algorithm].shrinks else {"eager, s": "off", "compiled, s": "on"}
    first = {mode: timed(problem, algorithm, population, mode)[0] for mode in modes.values()}
    times: dict[str, list[float]] = {name: [] for name in [*modes, "theirs, s"]}
    for _ in range(REPEATS):  # in turns, so that a slow minute falls on both sides
        for name, mode in modes.items():
            times[name].append(timed(problem, algorithm, population, mode)[1])
        started = time.perf_counter()
        theirs = list(pool.map(peer, [peers.Run(number, DIM, BUDGET, seed, population) for seed in range(RUNS)]))
        times["theirs, s"].append(time.perf_counter() - started)
    errors = {"our error": spread(first["off"].funs), "their error": spread(np.array([error for _, error in theirs]))}
    row = {"function": problem.name} | errors | {name: f"{np.median(taken):.2f}" for name, taken in times.items()}
    if "on" in first:
        row["compiling, s"] = f"{first['on'].compile_seconds:.0f}" if first["on"].compiled else "failed"
    return row


def main() -> None:
    parts = [
        f"D = {DIM}, {RUNS} runs of {BUDGET:,} evaluations, the same population on both sides. Errors are medians, "
        f"with quartiles, and ours are from eager runs. Times are medians of {REPEATS} whole calls. The compiled time "
        "leaves out compiling, which a first call pays. Peers get one process for each core, started beforehand, and "
        "pygmo's C++ functions."
    ]
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        for algorithm, (peer, population) in PAIRS.items():
            list(pool.map(peer, [peers.Run(1, DIM, 400, 0, population)] * 4 * CORES))  # loads the package
            rows = [measure(pool, algorithm, number) for number in FUNCTIONS]
            parts += [f"## {algorithm} and {peer.__name__.partition('_')[0]}", table(rows)]
    publish(RESULTS / "rivals.md", "Our rivals beside other implementations", "rivals", *parts)


if __name__ == "__main__":
    main()
