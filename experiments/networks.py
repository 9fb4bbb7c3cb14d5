"""`locate` with plants: limited supply beside HiGHS alone, and what unlimited supply costs in time."""

from pathlib import Path
from typing import Any

import numpy as np

import gpucs
from experiments.common import table
from experiments.instances import TOWNS, figures, main, towns
from experiments.planners import plain_highs

PLANTS = 5
SITES = 100
CUSTOMERS = 2000
SECONDS = 60
INBOUND_RATE = 0.4
MANY_CUSTOMERS = 100_000


def network(seed: int, spare_supply: float) -> dict[str, Any]:
    places, demands = towns(CUSTOMERS, seed)
    random = np.random.default_rng(seed)
    total = demands.sum()
    capacities = total * random.uniform(0.04, 0.12, SITES)
    return {
        "customers": places,
        "demand": demands,
        "sites": 1000 * random.random((SITES, 2)),
        "capacity": capacities,
        "fixed_cost": 15 * np.sqrt(capacities * total) * random.uniform(0.8, 1.2, SITES),
        "plants": 1000 * random.random((PLANTS, 2)),
        "supply": (1 + spare_supply) * total * random.dirichlet(np.full(PLANTS, 5)),
        "inbound_rate": INBOUND_RATE,
    }


def plants(data: Path) -> list[str]:
    limited = []
    for seed, spare in enumerate((0.05, 0.25)):
        given = network(seed, spare)
        answer = gpucs.locate(**given, time_limit=SECONDS)
        theirs = min(cost for _, cost in plain_highs(given, SECONDS))
        costs = {"cost": f"{answer.cost:,.0f}", "HiGHS alone": f"{theirs:,.0f}" if theirs < np.inf else "no answer"}
        limited.append({"spare supply, %": round(100 * spare), "centers": answer.p} | costs | figures(answer))
    unlimited = []
    places, demands = towns(MANY_CUSTOMERS)
    for name, rate in (("none", None), *((f"{PLANTS}, at {rate} of the rate", rate) for rate in (INBOUND_RATE, 0.9))):
        supplied = {"plants": network(0, 0)["plants"], "inbound_rate": rate} if rate else {}
        unlimited.append({"plants": name} | figures(gpucs.locate(places, 20, demand=demands, **supplied)))
    return [
        f"## Limited supply\n\n{PLANTS} plants, {SITES} sites with opening costs and capacities, and {CUSTOMERS:,} "
        f"customers with one center each. Both solvers have {SECONDS} s. {TOWNS}",
        table(limited),
        f"## Unlimited supply\n\n{MANY_CUSTOMERS:,} customers, each a candidate site, p = 20, and no time limit.",
        table(unlimited),
    ]


if __name__ == "__main__":
    main("networks", __doc__, {"plants": plants})
