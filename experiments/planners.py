"""Planners' cases, with each rule alone and several together, beside plain HiGHS in the same time."""

import math
import threading
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.spatial.distance import cdist

import gpucs
from experiments.common import table
from experiments.instances import above, main
from experiments.textbook import textbook
from gpucs.location import question
from gpucs.location.proof import highs

SIZES = ((200, 8), (300, 30), (1000, 100), (3000, 300))  # customers and sites
SEED = 1  # the solver was developed on the cases of seed 0
LONGER_SECONDS = 30  # that HiGHS gets at least, for the second comparison
WATCH_SECONDS = 0.02


def cases(customers: int, sites: int, seed: int = 0) -> dict[str, dict[str, Any]]:
    """Customers in 25 towns of very different sizes, with sites near some of them."""
    random = np.random.default_rng([customers, seed])
    towns = random.uniform(0, 1000, (25, 2))
    shares = random.lognormal(size=25)
    places = towns[random.choice(25, customers, p=shares / shares.sum())] + random.normal(0, 45, (customers, 2))
    depots = places[random.choice(customers, sites, replace=False)] + random.normal(0, 10, (sites, 2))
    demands = np.ceil(random.lognormal(3, 1, customers))
    total = demands.sum()
    p = min(10, round(0.75 * sites))
    load = total / p
    rents = np.round(6 * total * random.uniform(0.7, 1.3, sites))
    coverable = demands[cdist(places, depots).min(1) <= 150].sum() / total

    def squares(width: float) -> list[str]:
        return [f"{x:.0f} {y:.0f}" for x, y in depots // width]

    def service(share: float) -> dict[str, Any]:
        return {"radius": 150, "share": round(share * coverable, 2)}

    def budget(share: float) -> dict[str, Any]:
        return {"budget": round(share * p * rents.mean())}

    capacities = {"capacity": np.round(load * random.uniform(0.9, 1.6, sites))}
    supply = {"plants": random.uniform(0, 1000, (4, 2)), "inbound_rate": 0.3, "supply": round(0.27 * total)}
    on_sites = budget(1.1) | {"one_of": squares(20 if sites < 10 else 100)}
    rules = {
        "capacities": capacities,
        "2% to spare": {"p": p, "capacity": np.ceil(1.02 * load)},
        "minimum loads": {"p": p, "min_load": round(0.8 * load)},
        "a budget": budget(0.45),
        "coverage under a budget": budget(0.65) | {"objective": "cover", "radius": 80},
        "one of": {"fixed_cost": rents // 5, "one_of": squares(350)},
        "a service level": service(0.98) | {"fixed_cost": 2 * rents},
        "supply": supply,
        "four rules": capacities | supply | service(0.9) | {"min_load": round(0.7 * load)},
        "all six": capacities | supply | service(0.8) | {"min_load": round(0.6 * load)} | on_sites,
    }
    given = {"customers": places, "sites": depots, "demand": demands, "fixed_cost": rents}
    return {name: given | own for name, own in rules.items()}


def watched(asked: dict[str, Any]) -> tuple[gpucs.Location, float, float]:
    """The answer with the defaults, the seconds until the search first had one, and the seconds of the whole call."""
    started = time.perf_counter()
    first = math.inf
    done = threading.Event()

    def watch(calls: list[Any]) -> None:
        nonlocal first
        while not done.wait(WATCH_SECONDS):
            if calls and (incumbent := calls[0].args[-1]).cost < incumbent.infeasible_from:
                first = time.perf_counter() - started
                return

    with patch.object(question, "solve_for", wraps=question.solve_for) as spy:
        threading.Thread(target=watch, args=[spy.call_args_list]).start()
        try:
            answer = gpucs.locate(**asked)
        finally:
            done.set()
    seconds = time.perf_counter() - started
    return answer, min(first, seconds), seconds


def plain_highs(asked: dict[str, Any], seconds: float) -> list[tuple[float, float]]:
    """The seconds and the cost of each of its answers, with its own defaults. Building the model is not counted."""
    model = highs.LinearModel(*textbook(asked))
    started = time.perf_counter()
    answers = [(0.0, math.inf)]

    def note(progress: highs.Findings) -> None:
        if progress.values is not None:
            answers.append((time.perf_counter() - started, float(model.costs @ progress.values)))

    highs.solve(model, started + seconds, note)
    return answers


def rules(data: Path) -> list[str]:
    rows: list[dict[str, Any]] = []
    for customers, sites in SIZES:
        for name, asked in cases(customers, sites, SEED).items():
            answer, first, seconds = watched(asked)
            theirs = plain_highs(asked, max(seconds, LONGER_SECONDS))
            in_time = min(cost for at, cost in theirs if at <= seconds)
            best = min(cost for _, cost in theirs)
            if answer.lower_bound > best * (1 + 1e-6):
                raise AssertionError(f"The bound {answer.lower_bound} exceeds HiGHS's {best} on {name}.")
            rows.append(
                {
                    "size": f"{customers:,} × {sites}",
                    "rules": name,
                    "centers": answer.p,
                    "cost": f"{answer.cost:,.0f}",
                    "reported gap, %": round(100 * answer.gap, 2),
                    "first answer, s": round(first, 1),
                    "seconds": round(seconds, 1),
                    "above HiGHS, %": above(answer.cost, in_time) if in_time < math.inf else "it has none",
                    "with longer, %": above(answer.cost, best) if best < math.inf else "it has none",
                }
            )
            print(rows[-1], flush=True)

    def worst(column: str) -> float:
        return float(max(row[column] for row in rows if not isinstance(row[column], str)))

    method = (
        "`locate` has its defaults and no time limit. Plain HiGHS has the textbook model and its own defaults, and is "
        f"compared twice: after the time that we took, and after at least {LONGER_SECONDS} s. The customers are made "
        'up, lie in 25 towns of very different sizes, and have log-normal demands. "Four rules" are capacities, '
        'minimum loads, supply and a service level, and "all six" adds a budget and one-of groups.'
    )
    result = (
        f"The first answer takes at most {worst('first answer, s')} s, and the whole call {worst('seconds')} s. Our "
        f"cost is at most {worst('above HiGHS, %'):g}% above HiGHS's in the same time, and "
        f"{worst('with longer, %'):g}% above its cost with longer. In the same time it has no answer in "
        f"{sum(isinstance(row['above HiGHS, %'], str) for row in rows)} of {len(rows)} cases."
    )
    return [method, result, table(rows)]


if __name__ == "__main__":
    main("planners", __doc__, {"rules": rules})
