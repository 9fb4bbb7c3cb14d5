"""Every model with every option that it accepts, against brute force, in the kernel and in torch."""

import bisect
import itertools
import os

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gpucs
from tests.location.helpers import every_way, haversine, textbook_optimum

MODELS = ("median", "money", "money with p", "cover", "fewest", "center")
MIXES = list(itertools.product(MODELS, ("none", "single", "split"), ("planar", "earth", "costs"), *[(0, 1)] * 3))
SEED = int(os.environ.get("GPUCS_TEST_SEED", "0"))


def pose(model, capacity, kind, own_sites, has_open, has_reach):
    """The arguments of `locate`, and the distances, with inf where a trip is not allowed."""
    random = np.random.default_rng([SEED, MIXES.index((model, capacity, kind, own_sites, has_open, has_reach))])
    count, p = (11, int(random.integers(1, 5))) if capacity == "none" else (6, int(random.integers(2, 4)))
    origin, span = ([170, 50], 20) if kind == "earth" else ([5e5, 6e6], 100)
    customers = origin + span * random.random((count, 2))
    customers[1] = customers[0]
    sites = origin + span * random.random((5, 2)) if own_sites else customers
    weights = random.integers(0, 9, count) + (np.arange(count) == 2) * 1.0
    given = {"customers": customers, "p": p, "demand": weights, "sites": sites if own_sites else None, "runs": 2}
    distances = cdist(customers, sites)
    if kind == "earth":
        for places in (customers, sites):
            places[:, 0] = (places[:, 0] + 180) % 360 - 180
        distances, given = haversine(customers, sites), given | {"lon": 0, "lat": 1}
    if kind == "costs":
        distances = np.where(random.random(distances.shape) < 0.15, np.inf, random.integers(0, 50, distances.shape))
        given["costs"] = distances
    near, far = np.quantile(distances[np.isfinite(distances)], [0.35, 0.7]) * (1 + 1e-7)
    if has_reach:
        given["max_distance"], distances = far, np.where(distances <= far, distances, np.inf)
    if capacity != "none":
        given |= {
            "capacity": np.ceil(weights.sum() / p * random.uniform(0.9, 1.5, len(sites))),
            "split": capacity == "split",
        }
    money = {"fixed_cost": near * random.integers(0, 12, len(sites)), "rate": 0.7}
    return given | {"open": [2] * has_open} | {
        "median": {},
        "money": money | {"p": None},
        "money with p": money,
        "cover": {"objective": "cover", "radius": near},
        "fewest": {"objective": "cover", "radius": near, "share": random.choice([0.5, 0.8, 1]), "p": None},
        "center": {"objective": "center"},
    }[model], distances


def best_whole(model, given, distances):
    """The least cost, and the least travel among the answers that have it."""
    weights, radius, best = given["demand"], given.get("radius", np.inf), (np.inf, np.inf)
    counts = [given["p"]] if given["p"] else range(1, distances.shape[1] + 1)
    needs_routes = "radius" not in given or "max_distance" in given or "capacity" in given
    for centers, lengths in every_way(distances, weights, counts, given["open"], given.get("capacity")):
        lengths = lengths[np.isfinite(lengths).all(1)] if needs_routes else lengths
        travel, missed = np.nan_to_num(lengths, posinf=1e9) @ weights, (lengths > radius) @ weights
        if model == "fewest":
            costs = np.where(missed <= (1 - given["share"] + 1e-12) * weights.sum(), len(centers), np.inf)
        elif "fixed_cost" in given:
            costs = given["rate"] * travel + given["fixed_cost"][centers].sum()
        else:
            costs = {"median": travel, "cover": missed, "center": lengths.max(1)}[model]
        best = min([best, *zip(costs.round(9).tolist(), travel.tolist(), strict=True)])
    return best


def best_split(model, given, distances):
    weights, is_allowed = given["demand"], np.isfinite(distances)

    def least(rates, p, opening=0):
        costs = np.where(is_allowed & (rates < np.inf), np.nan_to_num(rates, posinf=0) * weights[:, None], np.inf)
        return textbook_optimum(costs, p, weights, given["capacity"], opening, given["open"], (False, True))

    beyond = (distances > given.get("radius", np.inf)) * 1.0
    if model == "fewest":
        allowed = (1 - given["share"] + 1e-9) * weights.sum()
        return next((p for p in range(1, distances.shape[1] + 1) if least(beyond, p) <= allowed), np.inf)
    if model == "center":
        radii = np.unique(distances[is_allowed])
        place = bisect.bisect(
            radii, False, key=lambda radius: least(np.where(distances <= radius, 0, np.inf), given["p"]) < 1
        )
        return np.r_[radii, np.inf][place]
    return least(
        beyond if model == "cover" else given.get("rate", 1) * distances, given["p"], given.get("fixed_cost", 0)
    )


def check(mix, **how):
    (given, distances), model = pose(*mix), mix[0]
    expected, travel = (
        (best_split(model, given, distances), None) if given.get("split") else best_whole(model, given, distances)
    )
    if expected == np.inf:
        with pytest.raises(gpucs.Infeasible) as refusal:
            gpucs.locate(**given, **how)
        assert refusal.value.proven
        return
    answer = gpucs.locate(**given, **how)
    assert (
        answer.cost == pytest.approx(expected, rel=1e-7, abs=1e-7)
        and answer.lower_bound <= expected * (1 + 1e-7) + 1e-7
    )
    assert answer.proven or not how.get("exact")

    rows, centers = answer.assignments.query("center != ''"), list(map(int, answer.centers))
    assert len(set(centers)) == (given["p"] or answer.p) and set(given["open"]) <= set(centers)
    lengths, loads = (
        distances[rows["customer"].astype(int), rows["center"].astype(int)],
        rows.groupby("center")["demand"].sum(),
    )
    assert rows["distance"].tolist() == pytest.approx(lengths) and set(loads.index) <= set(answer.centers)
    assert answer.assignments.groupby("customer", sort=False)["demand"].sum().tolist() == pytest.approx(given["demand"])
    if "capacity" in given:
        assert (loads <= given["capacity"][loads.index.astype(int)] * (1 + 1e-10 * given["split"])).all()
    if travel is not None and "objective" in given and len(rows) == len(distances):
        assert lengths @ rows["demand"] == pytest.approx(travel)


def some(step, first, *marks):
    """A spread of the mixes. With a step that has no factor in common with their number, all options meet."""
    return [pytest.param(mix, id="-".join(map(str, mix)), marks=marks) for mix in MIXES[first::step]]


@pytest.mark.compiler
@pytest.mark.parametrize("mix", some(7, 0))
def test_some_mixes(mix):
    check(mix)


@pytest.mark.compiler
@pytest.mark.thorough
@pytest.mark.parametrize("mix", [mix for mix in some(1, 0) if mix not in some(7, 0)])
def test_all_other_mixes(mix):
    check(mix, exact=MIXES.index(mix) % 5 == 0)


@pytest.mark.slow
@pytest.mark.parametrize("mix", some(53, 3) + some(13, 4, pytest.mark.thorough))
def test_in_torch(mix):
    check(mix, compile="off")
