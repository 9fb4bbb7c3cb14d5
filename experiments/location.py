"""The p-median, with and without capacities. The solver has its defaults, and no --exact."""

import itertools
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gpucs
from experiments.common import CORES, in_turns, table
from experiments.instances import TOWNS, above, figures, main, on_towns, row, summary, towns
from gpucs.location.reading.benchmarks import read_benchmark

SECONDS = 5
STARTS = 30
TSPLIB = list(itertools.product(("fl1400", "pcb3038", "rl5934"), (50, 200, 500)))


def distances_of(path: Path, kind: str) -> np.ndarray:
    """They are whole numbers, so float32 is exact, and faster for FasterPAM."""
    distances = read_benchmark(path, kind, None).distances
    points = np.arange(distances.shape[0])
    return np.array([distances.between(np.array([point]), points) for point in points], np.float32)


def faster_pam(matrix: np.ndarray, p: int, seed: int) -> float:
    import kmedoids

    return float(matrix[kmedoids.fasterpam(matrix, p, random_state=seed, n_cpu=1).medoids].min(0).sum(dtype=float))


def best_of_starts(matrix: np.ndarray, p: int) -> float:
    return min(faster_pam(matrix, p, seed) for seed in range(STARTS))


def best_in_time(path: Path, p: int, worker: int) -> float:
    """Building its matrix is not counted against it, and the start that is under way at the end may finish."""
    matrix = distances_of(path, "tsplib")
    deadline = time.perf_counter() + SECONDS
    seeds = itertools.takewhile(lambda _: time.perf_counter() < deadline, itertools.count(worker, CORES))
    return min(faster_pam(matrix, p, seed) for seed in seeds)


def pmed(data: Path) -> list[str]:
    optima = dict(line.split() for line in (data / "orlib/pmedopt.txt").read_text().splitlines()[1:] if line.strip())
    rows = []
    best_of_starts(np.zeros((2, 2), np.float32), 1)  # loads the library
    for name, optimum in optima.items():
        path = data / f"orlib/{name}.txt"
        matrix = distances_of(path, "pmed")
        p = int(path.read_text().split()[2])
        jobs = {"ours": partial(gpucs.locate, costs=matrix, p=p), "theirs": partial(best_of_starts, matrix, p)}
        ours, theirs = in_turns(jobs, 1.0).values()
        rows.append(
            row(name, ours.outcome, float(optimum))
            | {"seconds": round(ours.seconds, 3), "FasterPAM seconds": round(theirs.seconds, 3)}
            | {"ratio": round(ours.seconds / theirs.seconds, 2)}
            | {"FasterPAM above, %": above(theirs.outcome, float(optimum))}
        )
    frame = pd.DataFrame(rows)
    method = (
        f"OR-Library pmed1-40, with no time limit, beside the best of {STARTS} starts of FasterPAM (the package "
        "kmedoids) on one core. Both are given the table of distances. They take turns for a second each, and the "
        "median time is shown."
    )
    times = (
        f"All 40 take {frame['seconds'].sum() / frame['FasterPAM seconds'].sum():.2f} times as long as FasterPAM, "
        f"and {(frame['ratio'] <= 2).sum()} of them at most twice as long. FasterPAM finds "
        f"{(frame['FasterPAM above, %'] == 0).sum()} of the optima, and proves none."
    )
    return [method, f"{summary(rows)} {times}", table(rows)]


def optimum_of(data: Path, name: str, p: int) -> float:
    return float(pd.read_csv(data / "tsplib/optima.csv").set_index(["instance", "p"])["value"][name, p])


def tsplib(data: Path) -> list[str]:
    rows = []
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        for name, p in TSPLIB:
            path = data / f"tsplib/{name}.tsp"
            optimum = optimum_of(data, name, p)
            ours = row(name, gpucs.locate(path, p, time_limit=SECONDS), optimum)
            theirs = min(pool.map(partial(best_in_time, path, p), range(CORES)))
            rows.append(ours | {"FasterPAM above, %": above(theirs, optimum)})
    method = (
        f"TSPLIB, {SECONDS} s each. FasterPAM (the package kmedoids) is restarted on every core for the same time. The "
        "values for fl1400 at p = 500 and rl5934 at p = 50 are the best known, not proven optima."
    )
    return [method, summary(rows), table(rows)]


def large(data: Path) -> list[str]:
    usa = gpucs.locate(data / "tsplib/usa13509.tsp", 100, time_limit=30)
    rows = []
    for seed, (count, p) in enumerate(itertools.product((3000, 5000), (5, 8, 12, 20))):
        places, demands = towns(count, seed)
        answer = gpucs.locate(places, p, demand=demands, time_limit=10)
        rows.append({"points": f"{count:,}", "p": p} | figures(answer))
    largest = [
        on_towns(100_000, p=100),
        *(on_towns(count, p=100, time_limit=limit) for count in (100_000, 1_000_000) for limit in (5, 60)),
    ]
    return [
        "With a time limit of 30 s:",
        table([row("usa13509", usa, optimum_of(data, "usa13509", 100))]),
        f"{TOWNS} With a time limit of 10 s:",
        table(rows),
        "The largest, each in a process of its own:",
        table(largest),
    ]


def capacities(data: Path) -> list[str]:
    path = data / "orlib/pmedcap1.txt"
    optima = [float(words[1]) for words in map(str.split, path.read_text().splitlines()) if len(words) == 2]
    published = [
        row(f"pmedcap1 {number}", gpucs.locate(path, format="pmedcap", instance=number, time_limit=3), optimum)
        for number, optimum in enumerate(optima, 1)
    ]
    rows = []
    cases = [(500, 10, 10, 10, number) for number in (300, 300, 30, 30)]
    for seed, (count, p, spare, limit, number) in enumerate([*cases, *((10_000, 20, 20, 60, n) for n in (300, 30))]):
        places, demands = towns(count, seed, number)
        capacity = demands.sum() * (1 + spare / 100) / p
        answer = gpucs.locate(places, p, demand=demands, capacity=capacity, time_limit=limit)
        given = {"points": f"{count:,}", "towns": number, "p": p, "spare, %": spare, "time limit": limit}
        rows.append(given | figures(answer))
    method = "OR-Library pmedcap1, with a time limit of 3 s. No capacity is exceeded here or below."
    return [method, summary(published), table(published), f"{TOWNS} Each row has its own.", table(rows)]


if __name__ == "__main__":
    main("location", __doc__, {"pmed": pmed, "tsplib": tsplib, "large": large, "capacities": capacities})
