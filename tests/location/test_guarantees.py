"""Every figure and every refusal says no more than is known."""

import re
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpucs
from experiments.planners import cases
from gpucs.location.search import objectives, solver, stages
from gpucs.location.search.best_first import BestFirstSearch
from gpucs.location.search.budget import Budget
from tests.location.helpers import set_params

pytestmark = pytest.mark.filterwarnings("ignore::gpucs.errors.AmbiguityWarning")

LINE = [[0, 0], [10, 0], [20, 0], [30, 0]]
SITES = pd.DataFrame({"id": ["Ayr", "Bath", "Cork", "Deal"], "x": [0, 10, 20, 30], "y": 0, "town": list("uuvv")})


def test_with_free_travel_a_service_level_still_tells_near_from_far():
    answer = gpucs.locate(LINE, fixed_cost=[5, 6, 7, 8], rate=0, radius=10, share=1)
    assert (answer.centers, answer.cost, answer.proven) == (["0", "2"], 12, True)


def test_more_centers_than_the_longest_trip_needs_are_proven():
    answer = gpucs.locate(
        costs=[[7.07, 7.07, 3.16, 7, 3.61, 5.1], [8.06, 8.54, 1, 5.1, 3.16, 3]], p=5, objective="center"
    )
    assert (answer.cost, answer.proven) == (3.16, True)


def tight_today():
    """Today's six centers have 2% to spare. Their least cost is 1,378,187, by HiGHS."""
    asked = cases(200, 8)["2% to spare"]
    sites = np.r_[asked["sites"], asked["customers"][:6]]
    rents = np.r_[asked["fixed_cost"], np.zeros(6)]
    return asked | {"today": gpucs.locate(**asked).centers, "sites": sites, "fixed_cost": rents}


@pytest.mark.slow
def test_the_saving_is_what_is_certain(monkeypatch, tmp_path):
    monkeypatch.setattr(stages.Stages, "_call_highs", lambda *_, **__: None)
    answer = gpucs.locate(**tight_today(), currency="$", out=tmp_path)
    assert answer.today_lower_bound < 1_378_187 <= answer.today_cost < 1.002 * 1_378_187
    assert answer.to_dict()["today_lower_bound"] == answer.today_lower_bound
    certain = f"${answer.today_lower_bound - answer.cost:,.2f}"
    assert f"a saving of at least {certain}" in answer.summary()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    certain = f"${(answer.today_lower_bound - answer.cost) // 100 * 100:,.0f}"  # rounded down
    assert f"which is at least {certain}" in page and re.search(f"{re.escape(certain)}.{{0,30}}saved at least", page)


def test_today_is_in_the_unit_of_the_cost():
    answer = gpucs.locate(LINE, demand=[100, 200, 300, 400], objective="cover", radius=10, share=1, today=[0])
    assert (answer.cost, answer.today_cost, answer.today_lower_bound) == (2, 1, 1)
    assert "from 30% to 100%" in answer.summary()


def test_today_is_called_impossible_only_with_a_proof(monkeypatch):
    asked = {"customers": LINE[:3], "p": 3, "demand": 2, "capacity": 3, "today": [0, 1]}
    assert "there is no way to serve" in gpucs.locate(**asked).summary()
    set_params(monkeypatch, small_pairs=0, tiny_pairs=0)
    assert "One may still exist" in gpucs.locate(**asked).summary()


def test_a_time_out_is_called_a_time_out():
    with pytest.raises(gpucs.Infeasible, match="time limit ran out") as refusal:
        gpucs.locate(**cases(300, 30)["four rules"], time_limit=0)
    assert not refusal.value.proven and "in the way" not in str(refusal.value)


def test_no_rule_is_blamed_without_a_proof(monkeypatch):
    monkeypatch.setattr(stages.Stages, "_call_highs", lambda *_, **__: None)
    with pytest.raises(gpucs.Infeasible, match=r"may still exist.*looser --min-load helps.*load of 2\.") as refusal:
        gpucs.locate(LINE[:3], 2, demand=2, min_load=3)
    assert not refusal.value.proven and "in the way" not in str(refusal.value)


@pytest.mark.parametrize(
    ("given", "message", "remedy"),
    [
        (
            {"fixed_cost": 1, "one_of": "town", "open": ["Ayr", "Bath"]},
            r"'Ayr', 'Bath' are open already, and share a group\. Leave the group blank for 'Bath'\.$",
            {"one_of": ["u", "", "v", "v"]},
        ),
        ({"p": 1, "demand": [9, 1, 0, 0], "capacity": 5}, r"holds 5\. .*Raise the capacity to 10\.$", {"capacity": 10}),
        ({"p": 1, "sites": SITES[:1], "max_distance": 5}, "customer 'Bath'.*Allow 30 ", {"max_distance": 30}),
        ({"p": 3, "min_load": 2}, r"of 3 centers add up to at least 6\..*load of 1\.", {"min_load": 1}),
        (
            {"sites": SITES[:1], "objective": "cover", "radius": 15, "share": 1, "capacity": 4},
            r"cover only 50%.*share to 0\.5,",
            {"share": 0.5},
        ),
        (
            {"p": 1, "inbound_costs": [[1, 1, 1, np.inf], [np.inf, np.inf, np.inf, 1]], "supply": [1, 3.5]},
            r"Raise the supply of '1' by 0\.5\.",
            {"supply": [1, 4]},
        ),
        ({"p": 1, "max_distance": 12}, r"leaves out '(Ayr|Deal)'\. Allow 20 ", {"max_distance": 20}),
        ({"p": 2, "demand": [3, 3, 3, 1], "capacity": 5}, "overloads '.*Raise the capacity to 6,", {"capacity": 6}),
        (
            {"p": 1, "radius": 5, "share": 0.5, "demand": [1, 2, 3, 3]},
            r"misses '(Cork|Deal)', 'Bath', 'Ayr'\. Lower the share to 0\.3333,",
            {"share": 0.3333},
        ),
        (
            {"p": 1, "open": ["Ayr"], "inbound_costs": [[1, 1, 1, 1], [np.inf, 1, 1, 1]], "supply": [1.5, 3]},
            r"routes to 'Ayr' supply too little\. Raise the supply of '0' by 2\.5\.",
            {"supply": [4, 3]},
        ),
        (
            {"p": 2, "fixed_cost": [1, 2.004, 3, 4], "budget": 2, "min_load": 3},
            r"'Bath', 'Ayr', takes 3\.004 to open.* And also: --min-load is in the way: .* load of 2\.",
            {"budget": 3.004, "min_load": 2},
        ),
    ],
)
def test_a_refusal_names_who_is_at_fault_and_its_value_works(given, message, remedy):
    with pytest.raises(gpucs.Infeasible, match=message) as refusal:
        gpucs.locate(SITES, **given)
    assert refusal.value.proven and gpucs.locate(SITES, **given | remedy).proven


@pytest.mark.slow
def test_on_a_large_network_the_choice_of_sites_alone_proves_a_rule_impossible(monkeypatch):
    monkeypatch.setattr(stages.Stages, "_call_highs", lambda *_, **__: None)
    asked = cases(300, 30)["capacities"]
    with pytest.raises(gpucs.Infeasible, match="--budget is in the way") as refusal:
        gpucs.locate(**asked, budget=2 * asked["fixed_cost"].min(), split=True)
    assert refusal.value.proven and re.search(r"network that was found, '\d+', '\d+'", str(refusal.value))


def test_ties_get_no_more_work_than_the_search(monkeypatch):
    break_ties = objectives.with_less_travel
    works = []

    def metered(problem, service, answer, config, budget: Budget):
        assert budget.seconds_left <= max(time.perf_counter() - started, objectives.MIN_TIES_SECONDS)
        assert budget.work_left <= budget.meter.work
        budget = replace(budget, deadline=np.inf)
        works.append(budget.meter.work)
        found = break_ties(problem, service, answer, config, budget)
        works.append(budget.meter.work - works[0])
        return found

    monkeypatch.setattr(objectives, "with_less_travel", metered)
    started = time.perf_counter()
    assert gpucs.locate(**cases(300, 30)["coverage under a budget"]).cost == 4306
    assert 0 < works[1] <= works[0]


def test_after_ctrl_c_the_assignment_gets_under_a_second(monkeypatch):
    left = []

    def interrupt(*_):
        monkeypatch.setattr(BestFirstSearch, "run", lambda search, sets, budget: left.append(budget.seconds_left))
        raise KeyboardInterrupt

    monkeypatch.setattr(solver, "evolve", interrupt)
    assert "Interrupted" in gpucs.locate(**cases(200, 8)["all six"]).summary()
    assert left and max(left) < 1


def test_a_curve_is_compared_with_today():
    assert "With p = 2: Against today, the cost goes from 60 to 20" in gpucs.locate(LINE, "1..2", today=[0]).summary()


def test_a_village_counts_toward_a_minimum_load_beside_a_huge_city():
    answer = gpucs.locate(LINE, 2, demand=[3e9, 1, 1, 1], min_load=3)
    assert (answer.centers, answer.cost, answer.proven) == (["0", "2"], 20, True)
