"""The planner's questions: what is refused, what is said of an infeasible one, and sizes beyond brute force."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

import gpucs
from gpucs.cli import main
from gpucs.location.search import bisection, row_generation
from tests.location.helpers import set_params

TOWNS = pd.DataFrame({"name": ["Ash", "Birch", "Cedar", "Far"], "x": [0, 3, 4, 900], "y": [0, 4, 0, 0]}).assign(
    demand=[5, 2, 2, 1], rent=[10.0, 20.0, 30.0, 40.0]
)
COVER = {"objective": "cover", "radius": 5}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"customers": TOWNS.assign(rent=[1, None, 3, 4]), "fixed_cost": "rent"}, "row 1.*'rent'.*missing"),
        ({"customers": TOWNS.assign(rent=[1, 2, -3, 4]), "fixed_cost": "rent"}, "row 2.*negative"),
        ({"customers": "absent.csv", "objective": "cover"}, "needs a radius"),
        ({"customers": "absent.csv", "p": None, "share": 80} | COVER, "80% is 0.8"),
        ({"customers": "absent.csv", "p": None, "share": "80%"} | COVER, "80% is 0.8"),
        ({"customers": "absent.csv", "costs": "absent.csv", "anywhere": True}, "--anywhere needs coordinates"),
        ({"share": 0.8} | COVER, "Give one of them"),
        ({"radius": 5}, "belongs to coverage"),
        ({"split": True}, "--split needs --capacity"),
        ({"objective": "center", "fixed_cost": 3}, "counts none"),
        ({"objective": "center", "anywhere": True}, "list a fine grid"),
        ({"anywhere": True, "fixed_cost": "rent"}, "one number for all"),
        ({"objective": "center", "algorithm": "cs"}, "A plain search only"),
        ({"p": None}, "Say how many centers"),
    ],
)
def test_refusals_give_the_reason(given, message):
    with pytest.raises(gpucs.InputError, match=message):
        gpucs.locate(**{"customers": TOWNS, "p": 2} | given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"p": 1, "max_distance": 10}, "leaves out 'Far'"),
        ({"p": 2, "max_distance": 4.5, "open": ["Ash", "Birch"]}, "leaves out 'Far'.*open.*'Ash'"),
        ({"sites": TOWNS[:3], "share": 0.95} | COVER, "cover only 90%.*'Far'"),
        ({"sites": TOWNS[:3], "share": 1, "demand": [5, 2, 2, 1e-14]} | COVER, "none is within.*'Far'"),
        ({"p": 2, "demand": [3, 3, 3, 1], "capacity": 5}, "capacities are the cause.*--split"),
    ],
)
def test_an_infeasible_case_names_its_cause(given, message):
    with pytest.raises(gpucs.Infeasible, match=message) as refusal:
        gpucs.locate(TOWNS, **given)
    assert refusal.value.proven


@pytest.mark.parametrize(
    ("kind", "cost", "centers"), [("uncap", 10 + 1 + 2 + 9, ["1"]), ("cap", 30 + 1 + 4 + 3, ["1", "2"])]
)
def test_warehouse_files(kind, cost, centers, tmp_path, capsys):
    (tmp_path / "small.txt").write_text("2 3\n5 10.\n9 20.\n4 1\n8\n4 2 4 3\n9 3\n")
    assert main(["locate", str(tmp_path / "small.txt"), "--format", kind, "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["cost"], answer["centers"], answer["proven"]) == (cost, centers, True)


def fewest(distances, radius):
    ones = np.ones(distances.shape[1])
    return milp(ones, constraints=LinearConstraint(distances <= radius, 1), integrality=ones, bounds=Bounds(0, 1)).fun


@pytest.mark.parametrize("has_own_sites", [False, True])
def test_among_thinned_sites_the_bounds_hold_for_all(has_own_sites, monkeypatch):
    monkeypatch.setattr(row_generation, "MAX_SITES", 100)
    monkeypatch.setattr(row_generation, "SAMPLED_SITES_PER_CENTER", 4)
    monkeypatch.setattr(bisection, "MAX_WORK", 2e5)
    customers, sites = np.random.default_rng(0).random((2, 150, 2))
    given = {"customers": customers, "sites": sites if has_own_sites else None, "open": [7]}
    distances = cdist(customers, sites if has_own_sites else customers)
    others = distances[distances[:, 7] > 0.3]

    answer = gpucs.locate(**given, objective="cover", radius=0.3, share=1)
    assert distances[:, list(map(int, answer.centers))].min(1).max() <= 0.3
    assert answer.cost - 2 <= answer.lower_bound <= round(fewest(others, 0.3)) + 1 <= answer.cost

    answer = gpucs.locate(**given, objective="center", p=5)
    assert answer.cost == pytest.approx(distances[:, list(map(int, answer.centers))].min(1).max())
    below = answer.lower_bound * (1 - 1e-9)
    assert below > 0.85 * answer.cost and fewest(distances[distances[:, 7] > below], below) > 4.5


def test_a_guess_from_merged_customers_leads_to_the_same_number(monkeypatch):
    given = {"customers": np.random.default_rng(1).random((150, 2)), "objective": "cover", "radius": 0.25, "share": 0.8}
    whole = gpucs.locate(**given)
    monkeypatch.setattr(bisection, "AGGREGATED", 20)
    guessed = gpucs.locate(**given)
    assert whole.proven and guessed.proven and guessed.cost == whole.cost


@pytest.mark.thorough
def test_many_small_centers_get_the_room_that_whole_customers_need(monkeypatch):
    set_params(monkeypatch, search_work=1e8, assignment_work=2e8, capacitated_branching_work=0)
    random = np.random.default_rng(0)
    demands, capacities = random.integers(5, 36, 200), random.integers(40, 160, 50)
    given = {"customers": random.random((200, 2)), "sites": random.random((50, 2)), "demand": demands}
    answer = gpucs.locate(**given, capacity=capacities, fixed_cost=100 * capacities**0.5, rate=10)
    assert answer.gap < 0.05 and (answer.center_table["load"] <= answer.center_table["capacity"]).all()
