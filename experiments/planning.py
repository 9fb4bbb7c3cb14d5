"""Opening costs, the objectives of service, and free placement. The solver has its defaults, and no --exact."""

import itertools
import math
import multiprocessing
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import gpucs
from experiments.common import table
from experiments.instances import TOWNS, above, figures, main, on_towns, row, summary, towns
from experiments.textbook import textbook
from gpucs.location.reading.benchmarks import read_benchmark

SAN_FRANCISCO = "analyst/spopt_sf/SF_network_distance_candidateStore_16_censusTract_205_new.csv"
SPOPT_SECONDS = 60
WEISZFELD_STARTS = 200


def highs_alone(path: Path, kind: str, seconds: float) -> float:
    instance = read_benchmark(path, kind, None)
    customers, sites = instance.distances.shape
    costs = instance.distances.between(np.arange(customers)[:, None], np.arange(sites))
    asked = {"costs": costs, "demand": np.ones(customers), "fixed_cost": instance.sites.opening_costs}
    if instance.sites.capacities is not None:
        demands = np.asarray(instance.customers.demands)
        asked |= {"costs": costs / demands[:, None], "demand": demands, "capacity": instance.sites.capacities}
    model = textbook(asked)
    found = milp(
        model.costs,
        constraints=LinearConstraint(model.matrix, model.row_lower, model.row_upper),
        integrality=model.is_integer,
        bounds=Bounds(model.lower, model.upper),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    return math.inf if found.fun is None else float(found.fun)


def money(data: Path) -> list[str]:
    optima = pd.read_csv(data / "fixed-cost/optima.csv")
    parts = []
    for capacities, kind, limit, whose in (
        ("ignored", "uncap", 5, "Beasley's (cap) and Kratica's (M) instances, without capacities"),
        ("single", "cap", 10, "Holmberg's instances, with capacities and one center for each customer"),
    ):
        rows = []
        for name, _, optimum in optima[optima["capacities"] == capacities].itertuples(index=False):
            path = data / f"fixed-cost/{name}.txt"
            ours = row(name, gpucs.locate(path, format=kind, time_limit=limit), optimum)
            started = time.perf_counter()
            theirs = highs_alone(path, kind, limit)
            seconds = round(time.perf_counter() - started, 2)
            rows.append(ours | {"HiGHS above, %": above(theirs, optimum), "HiGHS seconds": seconds})
        hits = sum(each["HiGHS above, %"] <= 0 for each in rows)
        method = f"{whose}, with a time limit of {limit} s. HiGHS alone has the textbook model and the same limit."
        parts += [method, f"{summary(rows)} HiGHS alone finds {hits} of the optima.", table(rows)]
    return parts


def by_spopt(costs: np.ndarray, demands: np.ndarray, asked: dict[str, Any]) -> str:
    """The cost as `locate` counts it."""
    import pulp
    from spopt.locate import LSCP, MCLP, PCenter

    if asked["objective"] == "center":
        model = PCenter.from_cost_matrix(costs, asked["p"])
    elif "share" in asked:
        model = LSCP.from_cost_matrix(costs, asked["radius"])
    else:
        model = MCLP.from_cost_matrix(costs, demands, asked["radius"], asked["p"])
    model.solve(pulp.HiGHS(msg=False, gapRel=0), results=False)
    value = model.problem.objective.value()
    return f"{demands.sum() - value if isinstance(model, MCLP) else value:,.7g}"


def beside_spopt(
    name: str, given: dict[str, Any], costs: np.ndarray, demands: np.ndarray, **asked: Any
) -> dict[str, Any]:
    answer = gpucs.locate(**given, demand=demands, **asked)
    with multiprocessing.get_context("spawn").Pool(1) as pool:  # leaving it ends its process
        pool.apply(by_spopt, (costs[:4, :4], demands[:4], {"objective": "center", "p": 1}))  # loads the libraries
        started = time.perf_counter()
        try:
            theirs = pool.apply_async(by_spopt, (costs, demands, asked)).get(SPOPT_SECONDS)
        except multiprocessing.TimeoutError:
            theirs = "stopped"
        seconds = round(time.perf_counter() - started, 2)
    question = ", ".join(f"{key} = {value}" for key, value in asked.items())
    ours = {"customers": name, "asked": question, "cost": f"{answer.cost:,.7g}"} | figures(answer)
    return ours | {"spopt's cost": theirs, "spopt's seconds": seconds}


def questions(p: int, radius: float) -> list[dict[str, Any]]:
    covering = {"objective": "cover", "radius": radius}
    return [covering | {"p": p}, covering | {"share": 1}, {"objective": "center", "p": p}]


def service(data: Path) -> list[str]:
    lanes = pd.read_csv(data / SAN_FRANCISCO)
    roads = lanes.pivot_table("distance", "DestinationName", "name").to_numpy()
    people = lanes.groupby("DestinationName")["demand"].first().to_numpy(float)
    rows = [beside_spopt("San Francisco", {"costs": roads}, roads, people, **asked) for asked in questions(4, 5000)]
    places, demands = towns(3000)
    grid = np.array(list(itertools.product(np.linspace(-50, 1050, 15), repeat=2)))
    for name, sites in (("3,000, with 225 sites", grid), ("3,000, each a site", None)):
        costs = cdist(places, places if sites is None else sites)
        given = {"customers": places, "sites": sites}
        rows += [beside_spopt(name, given, costs, demands, **asked) for asked in questions(10, 100)]
    method = (
        f"Beside spopt with HiGHS, which is stopped after {SPOPT_SECONDS} s. We have no time limit. The cost is the "
        f"uncovered demand, the number of centers, or the longest trip. {TOWNS}"
    )
    large = [on_towns(100_000, **asked) for asked in questions(20, 100)]
    return [method, table(rows), "Larger, with no time limit:", table(large)]


def longest(data: Path) -> list[str]:
    rows = [
        row(name, gpucs.locate(data / f"orlib/{name}.txt", format="pmed", objective="center", time_limit=5), radius)
        for name, radius in pd.read_csv(data / "orlib/pcenteropt.csv").itertuples(index=False)
    ]
    return ["The shortest longest trip on OR-Library's graphs, with a time limit of 5 s.", summary(rows), table(rows)]


def alternating_weiszfeld(places: np.ndarray, p: int, seed: int) -> float:
    """Cooper's method, from random customers: assign to the nearest center, and move each by Weiszfeld's steps."""
    centers = np.random.default_rng(seed).choice(places, p, replace=False) + 1e-3
    before = math.inf
    while True:
        lengths, homes = KDTree(centers).query(places)
        if lengths.sum() > before * (1 - 1e-7):
            return float(lengths.sum())
        before = lengths.sum()
        is_used = np.bincount(homes, minlength=p) > 0
        for _ in range(5):
            pulls = 1 / np.maximum(np.hypot(*(places - centers[homes]).T), 1e-9)
            sums = np.column_stack([np.bincount(homes, pulls * axis, p) for axis in (*places.T, 1)])[is_used]
            centers[is_used] = sums[:, :2] / sums[:, 2:]


def anywhere(data: Path) -> list[str]:
    rows = []
    for name, p in itertools.product(("fl1400", "pcb3038"), (5, 10, 25, 50, 100)):
        places = np.asarray(read_benchmark(data / f"tsplib/{name}.tsp", "tsplib", None).customers.places)
        answer = gpucs.locate(places, p, anywhere=True)
        started = time.perf_counter()
        theirs = min(alternating_weiszfeld(places, p, seed) for seed in range(WEISZFELD_STARTS))
        ours = {"instance": name, "p": p, "cost": f"{answer.cost:,.2f}", "seconds": round(answer.seconds, 1)}
        seconds = round(time.perf_counter() - started, 1)
        rows.append(ours | {"Weiszfeld above, %": above(theirs, answer.cost), "Weiszfeld seconds": seconds})
    method = (
        "Free placement among TSPLIB's points, with exact Euclidean distances and no time limit, beside the best of "
        f"{WEISZFELD_STARTS} starts of the alternating Weiszfeld method. That is our own plain NumPy, on one core."
    )
    return [method, table(rows)]


if __name__ == "__main__":
    main("planning", __doc__, {"money": money, "service": service, "longest": longest, "anywhere": anywhere})
