"""What the benchmarks of the location solver share: made-up customers, checked rows, and the command line."""

import argparse
import multiprocessing
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpucs
from experiments.common import RESULTS, publish

TOWNS = "Made-up customers lie in towns of very different sizes on a plane, 1,000 wide, and have log-normal demands."


def towns(count: int, seed: int = 0, number: int = 300) -> tuple[np.ndarray, np.ndarray]:
    """Places and demands."""
    random = np.random.default_rng(seed)
    town = random.choice(number, count, p=random.dirichlet(np.full(number, 0.5)))
    middles = 1000 * random.random((number, 2))
    places = middles[town] + random.normal(size=(count, 2)) * random.uniform(3, 40, (number, 1))[town]
    return places, random.lognormal(size=count)


def build_kernels() -> None:
    """So that no timing includes a first build, or the loading of a library."""
    places, demands = towns(300)
    gpucs.locate(places, 3, exact=True)
    gpucs.locate(places[:30], 3, demand=demands[:30], capacity=demands[:30].sum() / 2)
    gpucs.locate(places[:30], 3, min_load=9)


def above(cost: float, optimum: float) -> float:
    return round(100 * (cost / optimum - 1), 4) + 0.0


def figures(answer: gpucs.Location) -> dict[str, Any]:
    centers = answer.center_table
    if "capacity" in centers and (centers["load"] > centers["capacity"] * (1 + 1e-9)).any():
        raise AssertionError("A capacity is exceeded.")
    return {"reported gap, %": round(100 * answer.gap, 3), "seconds": round(answer.seconds, 2)}


def row(name: str, answer: gpucs.Location, optimum: float) -> dict[str, Any]:
    if answer.lower_bound > optimum + 1e-3:  # the published values have three decimals
        raise AssertionError(f"The bound {answer.lower_bound} exceeds the optimum {optimum} of {name}.")
    costs = {"optimum": f"{optimum:.0f}", "cost": f"{answer.cost:.0f}", "above, %": above(answer.cost, optimum)}
    return {"instance": name, "p": answer.p} | costs | figures(answer)


def summary(rows: list[dict[str, Any]]) -> str:
    frame = pd.DataFrame(rows)
    hits = (frame["cost"].astype(float) <= frame["optimum"].astype(float)) & (frame["above, %"] <= 0)
    return (
        f"The optimum on {hits.sum()} of {len(frame)}, and at most {frame['above, %'].max():g}% above it. The largest "
        f"reported gap is {frame['reported gap, %'].max():.2f}%, and the longest time {frame['seconds'].max():.1f} s. "
        "No bound exceeds its optimum."
    )


def _on_towns(count: int, asked: dict[str, Any]) -> dict[str, Any]:
    build_kernels()
    places, demands = towns(count)
    answer = gpucs.locate(places, demand=demands, **asked)
    import resource  # Windows lacks it, and the tests import this module there

    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    question = ", ".join(f"{name} = {value}" for name, value in asked.items())
    found = {"points": f"{count:,}", "asked": question, "cost": f"{answer.cost:,.6g}"}
    return found | figures(answer) | {"peak memory, GB": round(memory, 2)}


def on_towns(count: int, **asked: Any) -> dict[str, Any]:
    """In a process of its own, for its peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_on_towns, count, asked).result()


def main(name: str, description: str | None, parts: Mapping[str, Callable[[Path], list[str]]]) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, required=True, help="the folder of instances: see docs/benchmarks.md")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    build_kernels()
    for part in arguments.parts:
        title = f"{name.capitalize()}: {part}"
        command = f"{name} --data DIR --parts {part}"
        publish(RESULTS / f"{name}-{part}.md", title, command, *parts[part](arguments.data))
