"""Plants, unit costs and side rules in every mixture, against a model that shares no code with the solver."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import gpucs
from tests.helpers import graded
from tests.location.uneven import check

pytestmark = pytest.mark.filterwarnings("ignore::gpucs.errors.AmbiguityWarning")


def draw(seed):
    random = np.random.default_rng(seed)
    n, m, k = random.integers(3, 9), random.integers(2, 7), random.integers(1, 4)
    demand = random.integers(1, 20, n) * random.choice([1, 0.37, 1000])
    total = demand.sum()
    objective = random.choice(["median", "cover", "center", "fewest"], p=[0.7, 0.1, 0.1, 0.1])
    given = {"customers": 100 * random.random((n, 2)), "sites": 100 * random.random((m, 2)), "demand": demand}
    options = {
        "capacity": total * random.uniform(0.3, 0.9, m),
        "min_load": total * random.uniform(0.05, 0.4, m),
        "one_of": random.choice(["", "a", "b"], m).tolist(),
        "open": [0],
        "max_distance": random.uniform(70, 110),
        "fixed_cost": total * random.uniform(2, 20, m),
    }
    if objective == "median":
        options |= {"unit_cost": random.uniform(0, 30, m), "rate": random.choice([0, 0.5, 3])}
        options |= {"plants": 100 * random.random((k, 2)), "share": random.uniform(0.3, 0.9)}
    given |= {name: value for name, value in options.items() if random.random() < 0.4}
    if "plants" in given:
        given |= {"inbound_rate": random.uniform(0.2, 2)} if random.random() < 0.6 else {}
        given |= {"supply": total * random.uniform(0.8, 1.6, k) / k} if random.random() < 0.7 else {}
    if "fixed_cost" in given and (objective != "median" or random.random() < 0.5):
        given["budget"] = given["fixed_cost"].sum() * random.uniform(0.2, 0.8)
    if objective != "fewest" and ("fixed_cost" not in given or random.random() < 0.4):
        given["p"] = int(random.integers(1, min(m, 3) + 1))
    if "share" in given or objective in ("cover", "fewest"):
        given["radius"] = random.uniform(30, 60)
    if given.keys() & {"capacity", "min_load", "supply"} and random.random() < 0.3:
        given["split"] = True
    if objective == "fewest":
        return given | {"objective": "cover", "share": random.uniform(0.4, 0.9)}
    return given | {"objective": str(objective)}


@pytest.mark.parametrize("seed", graded(range(300), 15, 40))
def test_small_instances_equal_an_independent_model(seed):
    checked = check(draw(seed))
    assert checked.outcome in ("proven", "infeasible") and checked.cost == pytest.approx(
        checked.best, rel=1e-5, abs=1e-3
    )


@pytest.mark.parametrize("compile", ["auto", "off"])
@pytest.mark.parametrize("limit", [None, 45])
def test_unlimited_plants_equal_a_table_of_the_same_costs(compile, limit):
    random = np.random.default_rng(0)
    places, plants, handling = 100 * random.random((400, 2)), 100 * random.random((3, 2)), random.uniform(5, 9, 400)
    distances = cdist(places, places)
    table = 2 * distances + 0.7 * cdist(plants, places).min(0) + handling
    expected = gpucs.locate(costs=np.where(distances <= (limit or np.inf), table, np.inf), p=5, exact=True)
    given = {"plants": plants, "rate": 2, "inbound_rate": 0.7, "unit_cost": handling, "max_distance": limit}
    answer = gpucs.locate(places, 5, **given, compile=compile)
    assert answer.cost == pytest.approx(expected.cost) and 0.995 * answer.cost < answer.lower_bound
    assert answer.flows["load"].sum() == 400 and sum(answer.costs_by_kind.values()) == answer.cost


LINE = pd.DataFrame({"id": list("ABC"), "x": [0, 10, 30], "y": 0, "demand": [5, 3, 4], "rent": [70, 50, 60]})


@pytest.mark.parametrize(
    ("given", "message", "remedy"),
    [
        (
            {"plants": [[0, 0], [9, 9]], "supply": 5},
            "supply 10 in all, but the total demand is 12.* by 2",
            {"supply": 6},
        ),
        ({"fixed_cost": "rent", "budget": 100}, "--budget is in the way: .* takes 110", {"budget": 110}),
        ({"radius": 5, "share": 0.9}, "--share is in the way: .* has 75%.* share to 0.75", {"share": 0.75}),
        ({"min_load": 6}, "--min-load is in the way: .* load of 5", {"min_load": 5}),
        ({"one_of": "y"}, "--one-of is in the way: the sites make 1 group", {"p": 1}),
    ],
)
def test_a_refusal_names_the_rule_and_a_value_that_would_do(given, message, remedy):
    with pytest.raises(gpucs.Infeasible, match=message) as refusal:
        gpucs.locate(LINE, 2, **given)
    assert refusal.value.proven and gpucs.locate(LINE, **{"p": 2} | given | remedy).proven


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"budget": 5}, "Give them with --fixed-cost"),
        ({"supply": 5}, "Give them with --plants"),
        ({"plants": [[0, 0]], "anywhere": True}, "cannot heed --plants"),
        ({"unit_cost": 2, "objective": "center"}, "counts no money"),
        ({"customers": np.zeros((5001, 2)), "min_load": 1}, "--min-load works for up to 5,000 customers"),
    ],
)
def test_what_cannot_be_combined_says_why(given, message):
    with pytest.raises(gpucs.InputError, match=message):
        gpucs.locate(**{"customers": LINE, "p": 2} | given)


def test_today_is_compared_with_the_answer():
    answer = gpucs.locate(LINE, fixed_cost="rent", rate=1.5, today="A,B", currency="$")
    assert (answer.centers, answer.cost, answer.today_cost) == (["A", "C"], 130 + 45, 120 + 120)
    assert dict(answer.changes.to_numpy()) == {"A": "stays", "C": "opens", "B": "closes"}
    assert answer.assignments["moves"].tolist() == [False, True, True]
    assert re.search(r"from \$240 to \$175: a saving of \$65", answer.summary())


def test_a_table_of_inbound_costs_is_joined_by_id_either_way_round():
    inbound = pd.DataFrame({"Mill": [9, None, 1], "Works": [2, None, 8]}, index=["C", "B", "A"])
    for table in (inbound, inbound.T):
        answer = gpucs.locate(LINE, 2, inbound_costs=table)
        assert answer.flows[["plant", "center", "load"]].to_numpy().tolist() == [["Mill", "A", 8], ["Works", "C", 4]]
        assert answer.cost == 30 + 8 + 8


def test_small_problems_are_proven(request):
    cases = request.path.parents[1] / "data" / "cases"
    answer = gpucs.locate(costs=cases / "14-unproven.csv", p=2)
    assert (answer.cost, answer.proven) == (338_100, True)
    answer = gpucs.locate(cases / "11-customers.csv", 2, max_distance=90)
    assert answer.proven and "allowed 90 km" in answer.summary()
    for capacity in (14, 15):  # which binds, and which does not
        with pytest.raises(gpucs.Infeasible):
            gpucs.locate(costs=cases / "06-cover.csv", p=1, objective="cover", radius=10, capacity=capacity)
