"""Uneven instances with all options mixed, and their check against the textbook model.

They have a few large cities among villages, zeros, ties, limits that can just be met, and missing routes.
"""

import re
import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from scipy.spatial.distance import cdist

import gpucs
from experiments.textbook import distances_of, inbound_of, textbook

TOLERANCE = 2e-6  # of SciPy's HiGHS, relative to the cost


def draw(seed, customers=(55, 120), sites=(28, 50)):
    random = np.random.default_rng(seed)

    def sometimes(probability):
        return random.random() < probability

    def zeroed(values):
        return values * (random.random(len(values)) > random.choice([0, 0, 0.3]))

    n, m = random.integers(*customers), random.integers(*sites)
    objective = random.choice(["median", "cover", "center", "fewest"], p=[0.76, 0.1, 0.05, 0.09])
    grid = random.choice([1e-3, 1, 10])  # a coarse one makes ties
    places, depots = (grid * np.round(100 * random.random((count, 2)) / grid) for count in (n, m))
    depots = places[:m] if m <= n and sometimes(0.3) else depots
    demand = zeroed(random.integers(1, 20, n) * 1.0)
    cities = random.integers(0, 5)
    demand[:cities] = random.integers(300, 3000, cities)
    demand[-1] += 1
    demand *= random.choice([1, 1, 0.37, 1000])
    total = demand.sum()
    asked = {"customers": places, "sites": depots, "demand": demand}
    distances = cdist(places, depots)
    if sometimes(0.25):
        distances = np.where(random.random((n, m)) < random.choice([0, 0.2]), np.inf, distances.round())
        asked = {"costs": distances, "demand": demand}

    # Limits are drawn around what some network reaches, and now and then are exactly that.
    p = int(random.integers(1, min(m, 7) + 1))
    centers = random.choice(m, p, replace=False)
    trips = np.minimum(distances[:, centers].min(1), 200)
    loads = np.bincount(centers[distances[:, centers].argmin(1)], demand, m)
    rents = zeroed(np.round(total * random.uniform(0.5, 12, m)))
    radius = float(np.quantile(trips, random.uniform(0.4, 0.9), method="lower"))
    is_exact = sometimes(0.25)
    options = {
        "capacity": loads.max()
        if is_exact
        else np.maximum(total / p * random.uniform(0.7, 1.8, m), demand.max() * random.random(m)),
        "min_load": loads[centers].min() if is_exact else zeroed(total / p * random.uniform(0.1, 0.9, m)),
        "one_of": random.choice(["", *"abcdefg"], m).tolist(),
        "open": centers[: random.integers(1, 3)].tolist(),
        "max_distance": trips.max() * (1 if is_exact else random.uniform(0.6, 1.2)),
    }
    asked |= {name: value for name, value in options.items() if sometimes(0.3)}
    share = demand[trips <= radius].sum() / total
    share = max(share if is_exact else min(share * random.uniform(0.9, 1.3), 1), 0.05)
    if objective == "median":
        options = {"unit_cost": zeroed(random.uniform(0, 30, m)), "rate": random.choice([0, 0.5, 3]), "share": share}
        asked |= {name: value for name, value in options.items() if sometimes(0.3)}
        asked |= {"fixed_cost": rents} if sometimes(0.55) else {}
        if sometimes(0.35):
            k = random.integers(1, 5)
            asked["inbound_costs"] = np.where(
                random.random((k, m)) < random.choice([0, 0.4]), np.inf, random.integers(0, 90, (k, m))
            )
            asked["inbound_costs"][0, centers] = 40
            asked |= {"inbound_rate": random.uniform(0.2, 2)} if sometimes(0.6) else {}
            if sometimes(0.7):
                asked["supply"] = (
                    total * random.dirichlet(np.full(k, 3)) * (1 + 1e-13 if is_exact else random.uniform(1, 1.4))
                )
    if sometimes(0.25):
        asked |= {"fixed_cost": rents, "budget": rents[centers].sum() * (1 if is_exact else random.uniform(0.3, 1))}
    if objective != "fewest" and ("fixed_cost" not in asked or sometimes(0.4)):
        asked["p"] = p
    if objective == "fewest":
        asked["share"] = 1 if sometimes(0.3) else share
    if "share" in asked or objective == "cover":
        asked["radius"] = radius
    may_split = asked.keys() & {"capacity", "min_load", "supply"} or (objective == "median" and "share" in asked)
    if may_split and sometimes(0.4):
        asked["split"] = True
    if "capacity" in asked and sometimes(0.1):  # which cannot bind
        asked["capacity"] = total
    return asked | {"objective": "cover" if objective == "fewest" else str(objective)}


def recount(asked, answer):
    """The answer's cost from its tables, once every rule is seen to hold."""
    demand, distances, inbound = asked["demand"], distances_of(asked), inbound_of(asked)
    centers = np.array(answer.centers, int)
    table = answer.assignments
    table = table[table["center"] != ""]
    x = np.zeros(distances.shape)
    x[table["customer"].to_numpy(int), table["center"].to_numpy(int)] = table.get("share", 1)
    m = x.shape[1]
    loads, lengths, slack = demand @ x, distances[x > 0], 1e-8 * demand.sum()
    rents = np.broadcast_to(asked.get("fixed_cost", 0), m)[centers].sum()
    uncovered = demand.sum() - (demand @ (x * (distances <= asked.get("radius", 0)))).sum()
    groups = [asked["one_of"][site] for site in centers if asked["one_of"][site]] if "one_of" in asked else []
    if asked["objective"] != "cover" or asked.keys() & {"capacity", "min_load", "max_distance"}:
        assert np.allclose(x.sum(1), 1)
    assert set(np.flatnonzero(x.any(0))) | set(asked.get("open", [])) <= set(centers)
    assert len(centers) == asked.get("p", len(centers)) and len(set(groups)) == len(groups)
    assert (loads <= asked.get("capacity", np.inf) + slack).all() and rents <= asked.get("budget", np.inf) * (1 + 1e-9)
    assert (loads + slack >= asked.get("min_load", 0))[centers].all()
    assert lengths.max(initial=0) <= asked.get("max_distance", np.inf) * (1 + 1e-12)
    assert uncovered <= (1 - asked.get("share", 0)) * demand.sum() + slack
    if asked["objective"] != "median":
        return lengths.max() if asked["objective"] == "center" else len(centers) if "share" in asked else uncovered
    rate = asked.get("rate", 1)
    cost = (
        rents + (demand @ (x * rate * np.where(x > 0, distances, 0))).sum() + (loads * asked.get("unit_cost", 0)).sum()
    )
    if inbound is not None:
        k = len(inbound)
        supply = np.broadcast_to(asked.get("supply", demand.sum()), k) + slack / 100
        bounds = [(0, None if np.isfinite(each) else 0) for each in inbound.ravel()]
        shipping = np.nan_to_num(inbound, posinf=0).ravel()
        flows = linprog(shipping, np.kron(np.eye(k), np.ones(m)), supply, np.tile(np.eye(m), k), loads, bounds)
        assert flows.success
        cost += asked.get("inbound_rate", rate) * flows.fun
    return cost


def loosened(asked, text):
    """`asked` with the values that a refusal's `text` offers."""
    asked = dict(asked)

    def offered(pattern):
        return [float(each.replace(",", "")) for each in re.findall(pattern.replace("#", r"([\d,.e+-]*\d)"), text)]

    for name, pattern in {
        "budget": "takes # to open",
        "share": "Lower the share to #",
        "max_distance": "Allow # ",
        "capacity": "Raise the capacity to #",
        "min_load": "reach a load of #",
    }.items():
        for value in offered(pattern):
            asked[name] = value
    for more in offered("Raise each capacity by #"):
        asked["capacity"] = asked["capacity"] + more
    for percentage in offered("reach #% of their"):
        asked["min_load"] = asked["min_load"] * percentage / 100
    for plant, more in re.findall(r"of '(\d+)' by ([\d,.e+-]*\d)", text):
        asked["supply"] = asked["supply"] + float(more.replace(",", "")) * (
            np.arange(len(asked["supply"])) == int(plant)
        )
    if "Leave --min-load out" in text:
        asked["min_load"] = 0
    for names in re.findall(r"Leave the group blank for (.*?)\.", text):
        asked["one_of"] = ["" if f"'{site}'" in names else group for site, group in enumerate(asked["one_of"])]
    return asked


class Checked(NamedTuple):
    outcome: str  # "proven", "answered", "infeasible" or "undecided"
    cost: float
    best: float  # the textbook model's, and inf if it has found nothing
    message: str = ""


def _scale_of(asked):
    return asked["demand"].sum() if asked.get("objective", "median") == "median" else 1


def least_cost(asked, seconds=60.0):
    """Of the textbook model, or inf. It is the best that SciPy finds in so many `seconds`."""
    model = textbook(asked)
    found = milp(
        model.costs / _scale_of(asked),
        constraints=LinearConstraint(model.matrix, model.row_lower, model.row_upper),
        integrality=model.is_integer,
        bounds=Bounds(model.lower, model.upper),
        options={"mip_rel_gap": 1e-7, "time_limit": seconds},
    )
    return np.inf if found.x is None else _scale_of(asked) * found.fun


def check(asked, seconds=60.0, **settings):
    """No bound, proof or infeasibility is false, and the values that a refusal offers work."""
    best = least_cost(asked, seconds)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", gpucs.Notice)
            warnings.simplefilter("ignore", gpucs.errors.AmbiguityWarning)
            answer = gpucs.locate(**asked, runs=1, **settings)
    except gpucs.Infeasible as refusal:
        assert not (refusal.proven and best < np.inf), f"{refusal} But {best} is feasible."
        assert refusal.proven or not re.search("in the way|are the cause", str(refusal))
        if re.search("in the way|are the cause|helps", str(refusal)) and ". Widen the radius" not in str(refusal):
            for remedy in str(refusal).split(" Or: "):
                changed = loosened(asked, remedy)
                recount(changed, gpucs.locate(**changed, runs=1))
        return Checked("infeasible" if refusal.proven else "undecided", np.inf, best, str(refusal))
    margin = TOLERANCE * (answer.cost + _scale_of(asked))
    assert abs(recount(asked, answer) - answer.cost) <= margin
    assert answer.lower_bound <= best + margin, f"The bound is {answer.lower_bound}, but {best} is feasible."
    assert answer.proven == (answer.lower_bound == answer.cost)
    return Checked("proven" if answer.proven else "answered", answer.cost, best)
