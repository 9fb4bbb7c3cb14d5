"""`solve` beside SciPy's differential_evolution, both with their defaults, on problems with known optima."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint, differential_evolution

import gpucs
from experiments.common import CORES, IN_TURNS, RESULTS, in_turns, publish, table
from experiments.practical_problems import PROBLEMS, Problem
from gpucs.study.cluster import local_workers

SEEDS = 3
SOLVERS: dict[str, Callable[..., Any]] = {
    "solve": lambda *given, **named: gpucs.solve(*given, **named),
    "SciPy": differential_evolution,
}
RELATIVE = 1e-4
ABSOLUTE = 1e-8
VIOLATION = 1e-5


def is_solved(problem: Problem, x: np.ndarray) -> bool:
    """Judged anew from the point alone."""
    for each in problem.constraints if isinstance(problem.constraints, list | tuple) else [problem.constraints]:
        values = each.A @ x if isinstance(each, LinearConstraint) else np.array(each.fun(x))
        if not (abs(values - values.clip(each.lb, each.ub)) <= VIOLATION).all():
            return False
    return bool(problem.fun(x) <= problem.optimum + RELATIVE * abs(problem.optimum) + ABSOLUTE)


def attempt(name: str, solver: str, seed: int) -> dict[str, Any]:
    problem = PROBLEMS[name]
    calls = list[None]()
    started = time.perf_counter()

    def counted(x: np.ndarray) -> Any:
        calls.append(None)
        return problem.fun(x)

    with warnings.catch_warnings(action="ignore"):
        result = SOLVERS[solver](
            counted, problem.bounds, constraints=problem.constraints, integrality=problem.integrality, seed=seed
        )
    solved = is_solved(problem, result.x)
    outcome = {"solved": solved, "false successes": result.success and not solved, "evaluations": len(calls)}
    return {"problem": name, "solver": solver, "seconds": time.perf_counter() - started} | outcome


def overhead(dim: int) -> dict[str, Any]:
    """With an objective that takes next to no time."""
    weights = np.arange(1.0, dim + 1)
    jobs = {
        name: lambda solver=solver: solver(lambda x: weights @ (x * x) + 1, [(-4, 6)] * dim, seed=0).nfev
        for name, solver in SOLVERS.items()
    }
    gpucs.solve(sum, [(0, 1)])
    return {"D": dim} | {
        f"{name}, µs": f"{1e6 * seconds / count:.0f}" for name, (seconds, count) in in_turns(jobs).items()
    }


def main() -> None:
    overheads = [overhead(dim) for dim in (2, 5, 10)]
    cases = [(name, solver, seed) for name in PROBLEMS for solver in SOLVERS for seed in range(SEEDS)]
    with local_workers(CORES) as workers:
        runs = pd.DataFrame(workers.map(attempt, *zip(*cases, strict=True)))
    sums = {
        "solved": "sum",
        "false successes": "sum",
        "evaluations": lambda counts: round(np.exp(np.log(counts).mean())),
    }
    both = (
        pd.concat([runs, runs.assign(problem="all")])
        .groupby(["problem", "solver"], sort=False)
        .agg(sums)
        .unstack(sort=False)
    )
    both.columns = [f"{what}: {solver}" for what, solver in both.columns]
    method = (
        f"{SEEDS} seeds for each of {len(PROBLEMS)} problems. A run is solved within {RELATIVE:g} of the optimum, or "
        f"{ABSOLUTE:g} of 0, and {VIOLATION:g} of each constraint. A false success reports success and is not solved. "
        "Evaluations are geometric means of the objective's calls."
    )
    timing = f"## Time for each evaluation\n\nOf a weighted Sphere. {IN_TURNS.partition(' Times')[0]}"
    publish(
        RESULTS / "practical.md",
        "Practical problems",
        "practical",
        method,
        table(both.reset_index()),
        timing,
        table(overheads),
    )


if __name__ == "__main__":
    main()
