"""Planners' cases, with each rule alone and all together, beside plain HiGHS in the same time."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

SIZES = ((200, 8), (300, 30), (1000, 100), (3000, 300))  # customers and sites


def cases(customers: int, sites: int, seed: int = 0) -> dict[str, dict[str, Any]]:
    """Customers in 25 towns of very different sizes, with sites near some of them. Every rule binds."""
    random = np.random.default_rng([customers, seed])
    towns = random.uniform(0, 1000, (25, 2))
    shares = random.lognormal(size=25)
    places = towns[random.choice(25, customers, p=shares / shares.sum())] + random.normal(0, 45, (customers, 2))
    depots = places[random.choice(customers, sites, replace=False)] + random.normal(0, 10, (sites, 2))
    demands = np.ceil(random.lognormal(3, 1, customers))
    total = demands.sum()
    p = min(10, round(0.75 * sites))
    rents = np.round(6 * total * random.uniform(0.7, 1.3, sites))
    coverable = demands[cdist(places, depots).min(1) <= 150].sum() / total
    quarters = depots // 350

    given = {"customers": places, "sites": depots, "demand": demands, "fixed_cost": rents}
    rules: dict[str, dict[str, Any]] = {
        "capacities": {"capacity": np.round(total / p * random.uniform(0.9, 1.6, sites))},
        "minimum loads": {"min_load": round(0.8 * total / p)},
        "a budget": {"budget": round(0.85 * p * rents.mean()) if sites > 8 else round(p * rents.mean())},
        "one of": {"one_of": [f"{x:.0f} {y:.0f}" for x, y in depots // 250]},
        "a service level": {"radius": 150, "share": round(0.9 * coverable, 2)},
        "supply": {"plants": random.uniform(0, 1000, (4, 2)), "inbound_rate": 0.3, "supply": round(0.27 * total)},
    }
    together = {name: value for rule in rules.values() for name, value in rule.items()}
    four = {name: value for name, value in together.items() if name not in ("budget", "one_of")}
    loose = {
        "share": round(0.8 * coverable, 2),
        "min_load": round(0.6 * total / p),
        "budget": round(1.1 * p * rents.mean()),
    }
    return {
        "capacities": given | rules["capacities"],
        "2% to spare": given | {"p": p, "capacity": np.ceil(1.02 * total / p)},
        "minimum loads": given | rules["minimum loads"] | {"p": p},
        "a budget": given | {"budget": round(0.45 * p * rents.mean())},
        "coverage under a budget": given
        | {"budget": round(0.65 * p * rents.mean()), "objective": "cover", "radius": 80},
        "one of": given | {"fixed_cost": rents // 5, "one_of": [f"{x:.0f} {y:.0f}" for x, y in quarters]},
        "a service level": given | {"radius": 150, "share": round(0.98 * coverable, 2), "fixed_cost": 2 * rents},
        "supply": given | rules["supply"],
        "four rules": given | four | {"min_load": round(0.7 * total / p)},
        "all six": given
        | together
        | loose
        | {"one_of": [f"{x:.0f} {y:.0f}" for x, y in depots // (20 if sites == 8 else 100)]},
    }
