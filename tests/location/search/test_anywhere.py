"""Free placement, against trying every way to group the customers."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import gpucs
from gpucs.location.search import anywhere
from tests.location.helpers import haversine

COUNT = 6


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(anywhere, "MAX_IDLE_ROUNDS", 0.4)


def optimum(points, weights, measure, fixed, capacity):
    """Of two centers. One may be `fixed`."""

    def least(members):
        def cost(place):
            return measure(points[members], place[None])[:, 0] @ weights[members]

        start = np.average(points[members], 0, weights[members])
        return min(minimize(cost, start, method="Nelder-Mead", tol=1e-9).fun, *map(cost, points[members]))

    ways = [np.array(way) for way in itertools.product((False, True), repeat=COUNT) if 0 < sum(way) < COUNT]
    ways = [way for way in ways if max(weights[way].sum(), weights[~way].sum()) <= capacity]
    if fixed is None:
        return min(least(way) + least(~way) for way in ways if way[0])
    return min(least(way) + measure(points[~way], fixed[None])[:, 0] @ weights[~way] for way in ways)


@pytest.mark.parametrize(("on_earth", "has_open", "has_capacity"), list(itertools.product((0, 1), repeat=3)))
def test_it_finds_the_optimum_and_claims_no_proof(on_earth, has_open, has_capacity):
    random = np.random.default_rng([on_earth, has_open, has_capacity])
    points, weights = 20 + 50 * random.random((COUNT, 2)), random.uniform(1, 1.3, COUNT)
    measure, capacity = haversine if on_earth else cdist, 0.6 * weights.sum() if has_capacity else None
    given = {"demand": weights, "open": [0] * has_open, "capacity": capacity, "runs": 1}
    answer = gpucs.locate(points, 2, anywhere=True, **given, **({"lon": 0, "lat": 1} if on_earth else {"x": 0, "y": 1}))
    expected = optimum(points, weights, measure, points[0] if has_open else None, capacity or np.inf)
    assert answer.cost == pytest.approx(expected, rel=1e-6) and not answer.proven and answer.lower_bound <= expected
    slots = [answer.centers.index(center) for center in answer.assignments["center"]]
    assert measure(points, answer.places)[range(COUNT), slots] @ weights == pytest.approx(answer.cost)


def test_across_the_date_line_the_center_lies_between_its_customers():
    answer = gpucs.locate([[179, 1], [179, -1], [-179, 1], [-179, -1]], 1, lon=0, lat=1, anywhere=True)
    assert abs(np.array(answer.to_dict()["places"])) == pytest.approx(np.array([[180, 0]]), abs=1e-3)


@pytest.mark.parametrize(
    "given", [{"p": 3, "max_distance": 0.55}, {"fixed_cost": 1.5}, {"p": 3, "capacity": 11, "split": True}]
)
def test_it_keeps_the_limits_and_beats_the_sites(given):
    points = np.random.default_rng(0).random((30, 2))
    listed, free = (gpucs.locate(points, anywhere=flag, runs=1, **given) for flag in (False, True))
    trips = free.assignments
    assert free.cost < listed.cost and trips["distance"].max() <= given.get("max_distance", 2)
    assert free.center_table["load"].max() <= given.get("capacity", 30) * (1 + 1e-9)
    assert free.cost == pytest.approx(trips["distance"] @ trips["demand"] + free.p * given.get("fixed_cost", 0))
