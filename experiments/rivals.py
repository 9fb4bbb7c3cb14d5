"""Our CS, jDE and L-SHADE beside NiaPy's, pygmo's and minionpy's: errors and times on five CEC 2013 functions."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import gpucs
import problems
from experiments import peers
from experiments.common import CORES, RESULTS, publish, table

FUNCTIONS, DIM, BUDGET, RUNS = (1, 6, 10, 11, 14), 10, 20_000, 30
PAIRS = {"cs": (peers.niapy_cs, 30), "jde": (peers.pygmo_jde, 100), "l-shade": (peers.minionpy_lshade, 18 * DIM)}


def spread(errors: np.ndarray) -> str:
    low, median, high = np.quantile(errors, [0.25, 0.5, 0.75])
    return f"{median:.3g} ({low:.2g} to {high:.2g})"


def main() -> None:
    parts = [
        f"D = {DIM}, {RUNS} runs of {BUDGET:,} evaluations, the same population on both sides. Errors are medians, "
        "with quartiles. Ours run eagerly. Peers get one process for each core, and pygmo's C++ functions."
    ]
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        for algorithm, (peer, population) in PAIRS.items():
            list(pool.map(peer, [peers.Run(1, DIM, 400, 0, population)] * 4 * CORES))  # loads the package
            rows = []
            for number in FUNCTIONS:
                problem = problems.get(f"cec2013-f{number}", DIM)
                ours = gpucs.minimize(
                    problem, algorithm=algorithm, runs=RUNS, population=population, max_evals=BUDGET, seed=0
                )
                started = time.perf_counter()
                theirs = list(
                    pool.map(peer, [peers.Run(number, DIM, BUDGET, seed, population) for seed in range(RUNS)])
                )
                rows.append(
                    {
                        "function": problem.name,
                        "our error": spread(ours.funs),
                        "their error": spread(np.array([error for _, error in theirs])),
                        "our time, s": f"{ours.seconds:.2f}",
                        "their time, s": f"{time.perf_counter() - started:.2f}",
                    }
                )
            parts += [f"## {algorithm} and {peer.__name__.partition('_')[0]}", table(rows)]
    publish(RESULTS / "rivals.md", "Our rivals beside other implementations", "rivals", *parts)


if __name__ == "__main__":
    main()
