"""Our CS, jDE and L-SHADE beside NiaPy's, pygmo's and minionpy's: errors and times on CEC 2013."""

import argparse
import multiprocessing
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

import gpucs
import problems
from experiments import peers
from experiments.common import CORES, ENOUGH_SECONDS, IN_TURNS, RESULTS, in_turns, publish, table

DIM = 30
BUDGET = 20_000
RUNS = 30
SECONDS = 1.0  # for each side and function: there are many
SOME = (1, 6, 10, 11, 14)
ALL = range(1, 29)
PAIRS = {  # the peer, the population and the functions
    "cs": (peers.niapy_cs, 30, SOME),
    "jde": (peers.pygmo_jde, 100, ALL),
    "l-shade": (peers.minionpy_lshade, 18 * DIM, SOME),
}


def spread(errors: np.ndarray) -> str:
    low, median, high = np.quantile(errors, [0.25, 0.5, 0.75])
    return f"{median:.3g} ({low:.2g} to {high:.2g})"


def measure(pool: Executor, algorithm: str, number: int) -> dict[str, Any]:
    peer, population, _ = PAIRS[algorithm]
    problem = problems.get(f"cec2013-f{number}", DIM)

    def ours() -> np.ndarray:
        settings: dict[str, Any] = {"runs": RUNS, "population": population, "max_evals": BUDGET, "seed": 0}
        return gpucs.minimize(problem, algorithm=algorithm, **settings).funs

    def theirs() -> np.ndarray:
        runs = [peers.Run(number, DIM, BUDGET, seed, population) for seed in range(RUNS)]
        return np.array([error for _, error in pool.map(peer, runs)])

    ours()
    timings = in_turns({"ours": ours, "theirs": theirs}, SECONDS)
    errors = {f"{side}, error": spread(timing.outcome) for side, timing in timings.items()}
    return {"function": problem.name} | errors | {f"{side}, s": timing.seconds for side, timing in timings.items()}


def with_totals(rows: list[dict[str, Any]]) -> pd.DataFrame:
    total = {"function": "all"} | {name: sum(row[name] for row in rows) for name in ("ours, s", "theirs, s")}
    frame = pd.DataFrame([*rows, total])
    frame["times as fast"] = (frame["theirs, s"] / frame["ours, s"]).map("{:.1f}".format)
    return frame.assign(**{name: frame[name].map("{:.3f}".format) for name in ("ours, s", "theirs, s")})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--five", action="store_true", help="jDE too on five functions, where all 28 take long")
    is_short = parser.parse_args().five
    turns = IN_TURNS.replace(f"{ENOUGH_SECONDS:.0f} s", f"{SECONDS:.0f} s")
    parts = [
        f"D = {DIM}, {RUNS} runs of {BUDGET:,} evaluations, the same population on both sides, and no `compile=`. "
        f"Errors are medians, with quartiles. {turns} Peers get one process for each core, started beforehand, and "
        "pygmo's C++ functions."
    ]
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        for algorithm, (peer, population, functions) in PAIRS.items():
            list(pool.map(peer, [peers.Run(1, DIM, 2 * population, 0, population)] * 4 * CORES))  # loads the package
            rows = [measure(pool, algorithm, number) for number in (SOME if is_short else functions)]
            parts += [f"## {algorithm} and {peer.__name__.partition('_')[0]}", table(with_totals(rows))]
    publish(RESULTS / "rivals.md", "Our rivals beside other implementations", "rivals" + " --five" * is_short, *parts)


if __name__ == "__main__":
    main()
