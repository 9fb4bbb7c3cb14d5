"""`solve` on costly objectives: small budgets and many dimensions beside pycma, and workers."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import gpucs
from experiments.common import CORES, RESULTS, publish, table
from experiments.practical import by_pycma
from experiments.practical_problems import Problem
from experiments.public_problems import collections
from gpucs.engine.pool import local_workers

SMALL_BUDGETS = (200, 500)
SMALL_SEEDS = 3
LARGE_BUDGETS = {100: 30_000, 1000: 30_000}  # by dimension
LARGE = (
    "Sphere",
    "Elliptic",
    "BentCigar",
    "Discus",
    "Rosenbrock",
    "Zakharov",
    "Rastrigin",
    "Ackley",
    "Griewank",
    "Levy",
)
LEVEL = 0.1  # of the larger distance from the best value known, within which two values are level
SLEEP = 0.05
WORKERS = 16
SLEEPY_EVALS = 1500


def large_problem(name: str, dim: int) -> Problem:
    from niapy import problems

    own = getattr(problems, name)(dim)
    shift = 0.2 * (own.upper - own.lower) * np.random.default_rng(0).uniform(-1, 1, dim)
    return Problem(lambda x: own._evaluate(x - shift), list(zip(own.lower, own.upper, strict=True)), 0.0)


def attempt(source: str | int, name: str, budget: int, seed: int) -> dict[str, Any]:
    """`source` is a collection or a dimension. Each solver's best among its first `budget` values."""
    problem = collections()[source][name] if isinstance(source, str) else large_problem(name, source)
    values: list[float] = []

    def logged(x: np.ndarray) -> float:
        values.append(float(np.sum(problem.fun(x))))
        return values[-1]

    with warnings.catch_warnings(action="ignore"):
        gpucs.solve(logged, problem.bounds, max_evals=budget, seed=seed)
        ours = np.nanmin(values)
        values.clear()
        by_pycma(logged, problem, seed, maxfevals=budget, timeout=np.inf, CMA_diagonal=len(problem.bounds) > 100)
    case = f"{budget:,} evaluations" + f", D = {source:,}" if isinstance(source, int) else f"{budget} evaluations"
    return {"case": case, "problem": name, "ours": ours, "pycma": np.nanmin(values[:budget]), "best": problem.optimum}


def outcomes(runs: pd.DataFrame) -> pd.DataFrame:
    seen = runs[["ours", "pycma"]].min(axis=1).groupby(runs.problem).transform("min")
    medians = runs.assign(best=runs.best.fillna(seen)).groupby(["case", "problem"], sort=False).median()
    margins = LEVEL * (medians[["ours", "pycma"]].max(axis=1) - medians.best).abs() + 1e-8
    lead = medians.pycma - medians.ours
    kinds = pd.DataFrame({"solve is better": lead > margins, "level": lead.abs() <= margins, "worse": lead < -margins})
    return kinds.groupby("case", sort=False).sum().reset_index()


def sleepy(x: np.ndarray) -> float:
    time.sleep(SLEEP)
    return float((np.cumsum(x - 1) ** 2).sum())


def speedup() -> str:
    rates = []
    for workers in (1, WORKERS):
        started = time.perf_counter()
        result = gpucs.solve(sleepy, [(-5, 5)] * 6, max_evals=SLEEPY_EVALS, seed=0, workers=workers)
        rates.append(result.nfev / (time.perf_counter() - started))
    return (
        f"With a model that sleeps {SLEEP} s, D = 6 and `max_evals={SLEEPY_EVALS}`, {WORKERS} workers are "
        f"{rates[1] / rates[0]:.1f} times as fast as one."
    )


def main() -> None:
    cases: list[tuple[Any, ...]] = [
        (source, name, budget, seed)
        for budget in SMALL_BUDGETS
        for source in ("lmfit", "NiaPy")
        for name in collections()[source]
        for seed in range(SMALL_SEEDS)
    ]
    cases += [(dim, name, budget, 0) for dim, budget in LARGE_BUDGETS.items() for name in LARGE]
    with local_workers(CORES) as workers:
        runs = pd.DataFrame(workers.map(attempt, *zip(*cases, strict=True)))
    method = (
        "The table counts the problems on which `solve` ends better or worse than pycma. Both have the same number of "
        "evaluations, and no limit of time. The small budgets take lmfit's and NiaPy's problems of the practical "
        f"benchmark, and the median of {SMALL_SEEDS} seeds. The high dimensions take {len(LARGE)} of NiaPy's "
        "functions, shifted, and one seed; at D = 1,000 pycma is diagonal. Two values are level within "
        f"{LEVEL:.0%} of the larger error. In the high dimensions, an error is the distance from 0, although NiaPy's "
        "Discus and Levy go below it."
    )
    publish(RESULTS / "costly.md", "Costly objectives", "costly", method, table(outcomes(runs)), speedup())


if __name__ == "__main__":
    main()
