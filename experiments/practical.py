"""`solve` beside SciPy's global optimizers and pycma, all with their defaults, on problems from public collections."""

import functools
import json
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

import gpucs
from experiments.common import CORES, RESULTS, WORK, publish, table
from experiments.practical_problems import Problem
from experiments.public_problems import collections
from gpucs.engine.pool import local_workers
from gpucs.storage.files import make_folder, write_text

SEEDS = 2
SECONDS = 15  # after which a solver is stopped
RELATIVE = 1e-4
RELATIVE_WITH_EQUALITIES = 1e-3  # their published optima break them by 1e-4
ABSOLUTE = 1e-8
VIOLATION = 1e-5
CMA_RESTARTS = 4

Objective = Callable[[np.ndarray], float]


def by_solve(fun: Objective, problem: Problem, seed: int) -> Any:
    given = {"constraints": problem.constraints, "integrality": problem.integrality}
    return gpucs.solve(fun, problem.bounds, seed=seed, time_limit=SECONDS, **given)


def by_differential_evolution(fun: Objective, problem: Problem, seed: int) -> Any:
    deadline = time.perf_counter() + SECONDS
    given: dict[str, Any] = {"constraints": problem.constraints, "integrality": problem.integrality}
    given |= {"rng": seed, "callback": lambda *_: time.perf_counter() > deadline}
    try:
        return optimize.differential_evolution(fun, problem.bounds, **given)
    except ValueError:  # its polish has met a NaN
        return optimize.differential_evolution(fun, problem.bounds, polish=False, **given)


def by_dual_annealing(fun: Objective, problem: Problem, seed: int) -> Any:
    return optimize.dual_annealing(fun, problem.bounds, rng=seed)


def by_pycma(fun: Objective, problem: Problem, seed: int, **options: Any) -> Any:
    """IPOP-CMA-ES on the unit cube, from random points."""
    import cma

    low, high = np.transpose(problem.bounds)
    start = functools.partial(np.random.default_rng(seed).random, len(low))
    defaults = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9, "timeout": SECONDS / (1 + CMA_RESTARTS)}
    options = defaults | options
    best, _ = cma.fmin2(lambda unit: fun(low + unit * (high - low)), start, 0.3, options, restarts=CMA_RESTARTS)
    return optimize.OptimizeResult(x=low + best * (high - low), success=False)


SOLVERS = {
    "solve": by_solve,
    "solve, called": by_solve,
    "differential_evolution": by_differential_evolution,
    "dual_annealing": by_dual_annealing,
    "pycma": by_pycma,
}
BOUNDS_ONLY = ("dual_annealing", "pycma")


def constraints_of(problem: Problem) -> list[Any]:
    return list(problem.constraints) if isinstance(problem.constraints, list | tuple) else [problem.constraints]


def value_at(problem: Problem, x: np.ndarray) -> float:
    """Judged anew from the point alone, and inf where that is infeasible."""
    for each in constraints_of(problem):
        values = each.A @ x if isinstance(each, optimize.LinearConstraint) else np.array(each.fun(x))
        if not (abs(values - values.clip(each.lb, each.ub)) <= VIOLATION).all():
            return np.inf
    return float(np.fmin(np.sum(problem.fun(x)), np.inf))


def attempt(collection: str, name: str, solver: str, seed: int) -> dict[str, Any]:
    path = make_folder(WORK / "practical" / solver) / f"{collection} {name} {seed}.json".replace(":", "")
    if path.exists():
        return json.loads(path.read_text())
    problem = collections()[collection][name]
    calls = list[None]()

    def counted(x: np.ndarray) -> float:
        """The count is a side effect, so this is never inlined."""
        calls.append(None)
        return float(np.sum(problem.fun(x)))

    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        result = SOLVERS[solver](problem.fun if solver == "solve" else counted, problem, seed)
        value = value_at(problem, result.x)
    run = {"collection": collection, "problem": name, "solver": solver, "value": value, "claimed": bool(result.success)}
    run |= {"evaluations": len(calls) or result.nfev, "seconds": time.perf_counter() - started}
    write_text(path, json.dumps(run))
    return run


def cases() -> list[tuple[str, str, str, int]]:
    return [
        (collection, name, solver, seed)
        for seed in range(SEEDS)
        for solver in SOLVERS
        for collection, own in collections().items()
        for name, problem in own.items()
        if not (solver in BOUNDS_ONLY and (problem.constraints or problem.integrality is not None))
    ]


def judged(runs: pd.DataFrame) -> pd.DataFrame:
    problems = [collections()[run.collection][run.problem] for run in runs.itertuples()]
    published = np.array([problem.optimum for problem in problems])
    best = np.where(np.isnan(published), runs.groupby(["collection", "problem"]).value.transform("min"), published)
    has_equality = [any(np.any(np.equal(each.lb, each.ub)) for each in constraints_of(own)) for own in problems]
    margins = np.where(has_equality, RELATIVE_WITH_EQUALITIES, RELATIVE) * abs(best) + ABSOLUTE
    solved = (runs.value <= best + margins) & (runs.value < np.inf)
    is_plain = [not own.constraints and own.integrality is None for own in problems]
    return runs.assign(solved=solved, false=runs.claimed & ~solved, plain=is_plain)


def summary(runs: pd.DataFrame) -> list[dict[str, Any]]:
    groups = {"all": runs[~runs.solver.isin(BOUNDS_ONLY)], "with bounds only": runs[runs.plain]}
    groups |= dict(list(groups["all"].groupby("collection", sort=False)))
    return [
        {
            "problems": f"{group} ({len(own) // SEEDS})",
            "solver": solver,
            "solved, %": f"{100 * own.solved.mean():.1f}",
            "false successes, %": "" if solver == "pycma" else f"{100 * own.false.mean():.1f}",
            "evaluations": f"{np.exp(np.log(own.evaluations.clip(1)).mean()):,.0f}",
        }
        for group, members in groups.items()
        for solver, own in members.groupby("solver", sort=False)
    ]


def misses(runs: pd.DataFrame) -> str:
    lines = []
    for solver in ("solve", "solve, called"):
        missed = runs[(runs.solver == solver) & ~runs.solved]
        names = missed.problem + np.where(missed.false, " (a false success)", "")
        counted = [name + f" × {count}" * (count > 1) for name, count in names.value_counts(sort=False).items()]
        lines.append(f"- Missed by {solver}: {', '.join(counted) or 'none'}.")
    return "\n".join(lines)


def main() -> None:
    with local_workers(CORES) as workers:
        runs = judged(pd.DataFrame(workers.map(attempt, *zip(*cases(), strict=True))))
    method = (
        f"{SEEDS} seeds for each problem, and at most {SECONDS} s for a run. The problems are 19 classic designs and "
        "fits; lmfit's line shapes, fitted within bounds of up to eight decades; NiaPy's functions; enoppy's designs; "
        "and pymoo's other g problems, but for g20, of which no feasible point is known. `solve, called` gets a "
        f"function that cannot be inlined. pycma has {CMA_RESTARTS} restarts, and makes no claim of success. It and "
        "`dual_annealing` take no constraints or integers.\n\n"
        f"A run is solved within {RELATIVE:g} of the optimum ({RELATIVE_WITH_EQUALITIES:g} with equalities), or "
        f"{ABSOLUTE:g} of 0, and {VIOLATION:g} of each constraint. For NiaPy and enoppy, the best value of any run "
        "here stands for the optimum, so a miss that all solvers share goes unseen there. A false success reports "
        "success and is not solved. Evaluations are geometric means."
    )
    publish(RESULTS / "practical.md", "Practical problems", "practical", method, table(summary(runs)), misses(runs))


if __name__ == "__main__":
    main()
