"""The location solver on published instances, with its defaults and without --exact."""

import argparse
import itertools
import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

import gpucs
from experiments.common import CORES, RESULTS, publish, table
from gpucs.algorithms import DMQLCS
from gpucs.location.reading.benchmarks import read_benchmark
from gpucs.location.search.effort import Effort
from gpucs.location.search.evolve import descend, stream
from gpucs.location.search.sites import SiteSets

SECONDS = 30
TSPLIB = list(itertools.product(("fl1400", "pcb3038", "rl5934"), (50, 200, 500)))


def above(cost: float, optimum: float) -> float:
    return round(100 * (cost / optimum - 1), 3)


def row(name: str, answer: gpucs.Location, optimum: float) -> dict[str, Any]:
    if answer.lower_bound > optimum:
        raise AssertionError(f"The bound {answer.lower_bound} exceeds the optimum {optimum} of {name}.")
    return {
        "instance": name,
        "p": answer.p,
        "optimum": f"{optimum:.0f}",
        "cost": f"{answer.cost:.0f}",
        "above, %": above(answer.cost, optimum),
        "reported gap, %": round(100 * answer.gap, 3),
        "seconds": round(answer.seconds, 1),
    }


def summary(rows: list[dict[str, Any]]) -> str:
    frame = pd.DataFrame(rows)
    return (
        f"The optimum on {(frame['cost'] == frame['optimum']).sum()} of {len(frame)}. Above it by "
        f"{frame['above, %'].mean():z.3f}% on average and {frame['above, %'].max():.3f}% at most. The largest reported "
        f"gap is {frame['reported gap, %'].max():.2f}%, and the longest time {frame['seconds'].max():.1f} s. "
        "No bound exceeds its optimum."
    )


def pmed(data: Path) -> list[str]:
    optima = dict(line.split() for line in (data / "orlib/pmedopt.txt").read_text().splitlines()[1:] if line.strip())
    rows = [row(name, gpucs.locate(data / f"orlib/{name}.txt", format="pmed"), float(optima[name])) for name in optima]
    return ["OR-Library pmed1-40, with no time limit.", summary(rows), table(rows)]


def pmedcap(data: Path) -> list[str]:
    path, rows = data / "orlib/pmedcap1.txt", []
    optima = [float(words[1]) for words in map(str.split, path.read_text().splitlines()) if len(words) == 2]
    for number, optimum in enumerate(optima, 1):
        answer = gpucs.locate(path, format="pmedcap", instance=number)
        if (answer.center_table["load"] > answer.center_table["capacity"]).any():
            raise AssertionError(f"A capacity is exceeded on instance {number}.")
        rows.append(row(f"pmedcap1 {number}", answer, optimum))
    return ["OR-Library pmedcap1, with no time limit. No capacity is exceeded.", summary(rows), table(rows)]


def faster_pam(path: Path, p: int, worker: int) -> float:
    """The best of the restarts that end in time. Building its matrix is not counted against it."""
    import kmedoids
    from scipy.spatial.distance import cdist

    places = read_benchmark(path, "tsplib", None).customers.places
    matrix = np.floor(cdist(places, places)).astype(np.float32)  # whole numbers, so float32 is exact and faster
    best, deadline = np.inf, time.perf_counter() + SECONDS
    for seed in itertools.count(worker, CORES):
        medoids = kmedoids.fasterpam(matrix, p, random_state=seed, n_cpu=1).medoids
        if time.perf_counter() > deadline:
            break
        best = min(best, matrix[medoids].min(0).sum(dtype=np.float64))
    return best


def restarts(path: Path, p: int) -> float:
    """Our swap search alone, on all sites, from random starts."""
    deadline, cpu = time.perf_counter() + SECONDS, torch.device("cpu")
    problem = read_benchmark(path, "tsplib", None).problem(p, np.empty(0, dtype=np.int64), np.inf)
    effort = Effort(DMQLCS, {}, [0], None, 0, cpu, torch.float64, "off", deadline)
    space, best = SiteSets(problem, problem.candidates, 0, cpu, torch.float64), np.inf
    for stage in map(effort.stage, itertools.count()):
        if effort.is_over:
            break
        nests = space.sample(CORES, stream(space, stage, 0))
        while not torch.equal(space.cost((following := descend(space, nests, stage))[0]), space.cost(nests[0])):
            nests = following
        best = min(best, *map(problem.cost, nests[0].numpy()))
    return best


def optimum_of(data: Path, name: str, p: int) -> float:
    return float(pd.read_csv(data / "tsplib/optima.csv").set_index(["instance", "p"])["value"][name, p])


def tsplib(data: Path) -> list[str]:
    rows = []
    for name, p in TSPLIB:
        path, optimum = data / f"tsplib/{name}.tsp", optimum_of(data, name, p)
        ours = row(name, gpucs.locate(path, p, time_limit=SECONDS), optimum)
        with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
            theirs = min(pool.map(faster_pam, [path] * CORES, [p] * CORES, range(CORES)))
        rows.append(ours | {"FasterPAM above, %": above(theirs, optimum)})
        rows[-1]["swap restarts above, %"] = above(restarts(path, p), optimum)
        print(rows[-1], flush=True)
    method = (
        f"TSPLIB, {SECONDS} s each. FasterPAM (the package kmedoids) is restarted on every core for the same time. The "
        "last column is the ablation: our swap search alone, restarted for the same time. The values for fl1400 at "
        "p = 500 and rl5934 at p = 50 are the best known, not proven optima."
    )
    return [method, summary(rows), table(rows)]


def weighted_points(count: int) -> dict[str, Any]:
    """Towns of very different sizes on a plane, with log-normal demand."""
    random = np.random.default_rng(0)
    towns = random.choice(300, count, p=random.dirichlet(np.full(300, 0.5)))
    places = (
        1000 * random.random((300, 2))[towns] + random.normal(size=(count, 2)) * random.uniform(3, 40, (300, 1))[towns]
    )
    answer = gpucs.locate(places, 100, demand=random.lognormal(size=count))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    figures = {"reported gap, %": 100 * answer.gap, "seconds": answer.seconds, "peak memory, GB": memory}
    return {"points": f"{count:,}"} | {name: round(figure, 2) for name, figure in figures.items()}


def large(data: Path) -> list[str]:
    rows = []
    for count in (10_000, 100_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            rows.append(fresh.submit(weighted_points, count).result())
    usa = row(
        "usa13509", gpucs.locate(data / "tsplib/usa13509.tsp", 100, time_limit=60), optimum_of(data, "usa13509", 100)
    )
    return [
        "With a time limit of 60 s:",
        table([usa]),
        "Weighted, clustered points at p = 100, with no time limit:",
        table(rows),
    ]


PARTS: dict[str, Callable[[Path], list[str]]] = {"large": large, "pmed": pmed, "pmedcap": pmedcap, "tsplib": tsplib}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of instances: see docs/benchmarks.md")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    for part in arguments.parts:
        command = f"location --data DIR --parts {part}"
        publish(RESULTS / f"location-{part}.md", f"Location: {part}", command, *PARTS[part](arguments.data))
