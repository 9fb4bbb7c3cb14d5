"""The report's figures: why these sites, today's service, and money that adds up."""

import html
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gpucs
from gpucs.location.model.units import Units
from gpucs.location.output.money import apportioned, by_kind, step_of
from gpucs.location.output.reasons import alternatives, reason_rows
from tests.helpers import graded
from tests.location.uneven import draw, least_cost

pytestmark = pytest.mark.filterwarnings("ignore::gpucs.errors.AmbiguityWarning")
OF_SITES = ("sites", "capacity", "fixed_cost", "unit_cost", "min_load", "one_of")


def without(asked, site):
    """The same question, with that site off the list."""
    left = {name: np.delete(asked[name], site, 0) for name in OF_SITES if np.ndim(asked.get(name))}
    left |= {name: np.delete(asked[name], site, 1) for name in ("costs", "inbound_costs") if name in asked}
    return asked | left | {"open": [each - (each > site) for each in asked.get("open", [])]}


@pytest.mark.parametrize("seed", graded(range(40_000, 40_300), 5, 14))
def test_the_best_network_without_each_center_lies_between_its_two_figures(seed):
    asked = draw(seed, (6, 12), (4, 7))
    try:
        answer = gpucs.locate(**asked, runs=1)
    except gpucs.Infeasible:
        assert least_cost(asked) == np.inf
        return
    found = alternatives(answer._plan, answer.lower_bound, answer._origin, 60)
    assert len(found) == answer.p - len(asked.get("open", []))
    for slot, (plan, bound) in found.items():
        best = least_cost(without(asked, answer._plan.sites[slot]))
        assert bound <= best * (1 + 1e-6) + 1e-6
        assert (plan.cost if plan else np.inf) == pytest.approx(best, rel=1e-3, abs=1e-6)


def test_ctrl_c_while_looking_for_alternatives_still_writes_the_report(monkeypatch, tmp_path):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("gpucs.location.output.reasons.best_without", interrupted)
    gpucs.locate([[0, 0], [10, 0], [90, 0], [99, 0]], 2, out=tmp_path)
    assert tables_of(tmp_path / "report.html")[1]["Why these sites"][1][1] == "at least 19"


def test_a_bound_is_rounded_down():
    answer = gpucs.locate([[0, 0], [10, 0], [90, 0], [99, 0]], 2, rate=1234.5, currency="$")
    rows = reason_rows(answer._plan, alternatives(answer._plan, answer.lower_bound, answer._origin, 0))
    assert (answer.cost, rows[1][1]) == (23_455.5, "at least $23,450")


def test_with_no_time_there_is_still_a_bound():
    answer = gpucs.locate([[0, 0], [10, 0], [90, 0], [99, 0]], 2)
    rows = reason_rows(answer._plan, alternatives(answer._plan, answer.lower_bound, answer._origin, 0))
    assert [row[1] for row in rows[1:]] == ["at least 19"] * 2


@pytest.mark.parametrize(
    ("total", "parts", "step"), [(1_234_567.89, [], 1000), (1_234_567.89, [432.1], 10), (45.678, [], 0.01), (0, [], 1)]
)
def test_the_step_leaves_four_digits_and_two_of_a_small_part(total, parts, step):
    assert step_of(total, parts) == pytest.approx(step)


def test_a_cost_that_two_plans_share_is_rounded_alike():
    def plan(**costs):
        units = Units("km", step=100)
        return SimpleNamespace(costs_by_kind=costs, cost=sum(costs.values()), units=units, money_step=100)

    first, second = plan(plant=160, inbound=170, transport=190), plan(plant=160, inbound=110, transport=120)
    assert by_kind(first, second) == {"plant": 200, "inbound": 100, "transport": 200}
    assert by_kind(second, first) == {"plant": 200, "inbound": 100, "transport": 100}


def test_parts_are_rounded_to_add_up():
    assert apportioned([340, 330, 330], 1000, 100).tolist() == [400, 300, 300]


def tables_of(path):
    page = re.sub(r"(?s)<script.*?</script>", "", path.read_text(encoding="utf-8"))
    return html.unescape(page), {
        title: [re.findall(r"<t[dh].*?>(.*?)</t", row) for row in re.findall("<tr>(.*?)</tr>", part)]
        for title, part in re.findall(r"(?s)<h2>(.*?)</h2>(.*?)(?=<h2>)", page)
    }


def money(rows):
    return np.array([[float(re.sub("[$,]", "", cell)) for cell in row[1:]] for row in rows[1:]])


def test_a_report_states_its_assumptions_sets_today_beside_the_plan_and_adds_up(tmp_path):
    customers = pd.DataFrame({"id": list("abcd"), "x": [1000, 1400, 2001, 2300], "y": 0, "demand": [317, 113, 229, 7]})
    plants = pd.DataFrame({"id": ["P"], "x": [0], "y": [0]})
    prices = {"rate": 0.37, "inbound_rate": 0.013, "plant_cost": 3.21, "fixed_cost": 12_345.6, "unit_cost": 7.77}
    answer = gpucs.locate(customers, 2, plants=plants, **prices, detour=1.2, today="a", currency="$", out=tmp_path)
    text, tables = tables_of(tmp_path / "report.html")
    assert all(part in text for part in ("$0.37 for each", "$0.013 for each", "straight lines", "times 1.2", "$3.21"))

    service = {name: cells for name, *cells in tables["How far customers are from their center"]}
    means = [1.2 * (113 * 400 + 7 * 299) / 666, 1.2 * (113 * 400 + 229 * 1001 + 7 * 1300) / 666]
    assert service["mean distance (coordinate units)"] == [f"{mean:.2f}" for mean in means]

    costs, centers = money(tables["Costs"]), money(tables["What each center costs"])
    assert costs[-1, :2].tolist() == [round(answer.cost, -1), round(answer.today_cost, -1)]
    assert (costs[:-1].sum(0) == costs[-1]).all() and (costs[:, 0] - costs[:, 1] == costs[:, 2]).all()
    assert (centers[:-1].sum(0) == costs[:, 0]).all() and (centers[:, :-1].sum(1) == centers[:, -1]).all()
    assert costs[[1, 3], 2].tolist() == [0, 0]  # at the plant and in handling, all units cost the same
    assert f"costs ${costs[-1, 0]:,.0f}, which is ${-costs[-1, 2]:,.0f} (" in text

    others = gpucs.locate(customers, 2, sites=customers[1:], plants=plants, **prices, detour=1.2)
    assert tables["Why these sites"][1][:2] == ["a", f"${round(others.cost, -1):,.0f}"]
