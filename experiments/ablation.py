"""What each stage of the location solver buys, by leaving it out."""

import functools
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import gpucs
from experiments.common import table
from experiments.instances import TOWNS, main, towns
from gpucs.location.proof import branching
from gpucs.location.search import assignment, config, row_generation
from gpucs.location.search.params import SolverParams
from gpucs.location.search.solver import Solver

SEEDS = (0, 1)
ONE_SOLVER = ("small p", "large p", "opening costs", "maximal covering", "capacities")


def with_params(**changes: Any) -> Any:
    return patch.object(config, "SolverParams", functools.partial(SolverParams, **changes))


def random_core(solver: Solver) -> np.ndarray:
    return solver._random_sites(solver._core_size(len(solver.incumbent.best)))


STAGES = {  # how to leave each out, and the families in which it runs
    "DMQL-CS's generations": (with_params(max_generations=0), (*ONE_SOLVER, "tight capacities", "set covering")),
    "Swap search within them": (with_params(swap_passes=0), ONE_SOLVER[:4]),
    "The bound's choice of the core": (patch.object(Solver, "_core", random_core), ONE_SOLVER),
    "Branching": (patch.object(branching, "MAX_TREE_SIZE", 0), ONE_SOLVER),
    "LP diving": (patch.object(assignment, "DIVING_DEMAND", np.inf), ("capacities", "tight capacities")),
    "Column dominance": (patch.object(row_generation, "DOMINANCE_PASSES", 0), ("set covering",)),
}


def families(data: Path) -> dict[str, list[dict[str, Any]]]:
    def made_up(count: int, capacity_share: float = 0, **asked: Any) -> dict[str, Any]:
        places, demands = towns(count)
        return {"customers": places, "demand": demands, "capacity": capacity_share * demands.sum() or None} | asked

    return {
        "small p": [{"customers": data / "orlib/pmed36.txt", "format": "pmed"}, made_up(3000, p=20)],
        "large p": [{"customers": data / f"tsplib/{name}.tsp", "p": 200} for name in ("fl1400", "pcb3038")],
        "opening costs": [{"customers": data / "fixed-cost/MP1.txt", "format": "uncap"}, made_up(2000, fixed_cost=300)],
        "maximal covering": [made_up(1500, objective="cover", p=p, radius=r) for p, r in ((12, 100), (100, 25))],
        "capacities": [made_up(500, 0.105, p=10), made_up(300, 0.08, fixed_cost=2000)],
        "set covering": [made_up(2000, objective="cover", share=1, radius=radius) for radius in (50, 100)],
        "tight capacities": [made_up(1000, 0.0255, p=40)],
    }


def measure(instances: list[dict[str, Any]]) -> np.ndarray:
    """[runs, 3]: the cost, the gap and the seconds."""
    figures = []
    for instance in instances:
        for seed in SEEDS:
            started = time.perf_counter()
            answer = gpucs.locate(**instance, seed=seed)
            figures.append((answer.cost, answer.gap, time.perf_counter() - started))
    return np.array(figures)


def stages(data: Path) -> list[str]:
    instances = families(data)
    whole = {family: measure(own) for family, own in instances.items()}
    rows = []
    for stage, (left_out, names) in STAGES.items():
        for family in names:
            with left_out:
                costs, gaps, seconds = (measure(instances[family])).T
            rows.append(
                {
                    "left out": stage,
                    "family": family,
                    "cost, % more": round(100 * (costs / whole[family][:, 0] - 1).mean(), 3) + 0.0,
                    "gap, %": round(100 * gaps.mean(), 2),
                    "gap with it, %": round(100 * whole[family][:, 1].mean(), 2),
                    "time, relative": round(seconds.sum() / whole[family][:, 2].sum(), 2),
                }
            )
    method = (
        f"The solver with its defaults and no time limit, against the same with one stage left out. Each family has "
        f"one or two instances, and a figure is a mean over those and {len(SEEDS)} seeds. "
        f"The instances are OR-Library's, TSPLIB's and Kratica's, or made up. {TOWNS}"
    )
    return [method, table(rows)]


if __name__ == "__main__":
    main("ablation", __doc__, {"stages": stages})
