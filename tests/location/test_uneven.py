"""Uneven instances with all options mixed, against a model that shares no code with the solver."""

import numpy as np
import pytest

import gpucs
from tests.helpers import graded
from tests.location.helpers import set_params
from tests.location.uneven import check, draw, least_cost

pytestmark = pytest.mark.filterwarnings("ignore::gpucs.errors.AmbiguityWarning")


def check_quality(checked):
    assert checked.cost <= 1.005 * checked.best + 1e-6


@pytest.mark.parametrize("seed", graded(range(2000), 2, 7))
def test_instances_too_large_for_highs_to_get_whole(seed):
    check_quality(check(draw(seed), seconds=5))


@pytest.mark.parametrize("seed", graded(range(10_000, 10_600), 15, 190))
def test_small_instances_that_go_the_same_way(seed, monkeypatch):
    set_params(monkeypatch, tiny_pairs=0, tiny_uncoupled_pairs=0, max_population=8)
    check_quality(check(draw(seed, (6, 16), (4, 9))))


@pytest.mark.parametrize("settings", [{"exact": True}, {"compile": "off"}, {"time_limit": 0.2}], ids=str)
@pytest.mark.parametrize("seed", graded(range(20_000, 20_060), 1, 4))
def test_so_do_other_settings(seed, settings, monkeypatch):
    set_params(monkeypatch, tiny_pairs=0, tiny_uncoupled_pairs=0, max_population=8)
    checked = check(draw(seed, (6, 16), (4, 9)), **settings)
    assert checked.outcome in ("proven", "infeasible") or "exact" not in settings


@pytest.mark.parametrize("seed", graded(range(30_000, 30_200), 4, 20))
def test_the_least_cost_of_today_lies_between_its_two_figures(seed, monkeypatch):
    set_params(monkeypatch, tiny_pairs=0, small_pairs=0, max_population=8)
    drawn = draw(seed, (10, 20), (4, 9))
    kept = ("customers", "sites", "costs", "demand", "fixed_cost", "unit_cost", "rate", "split")
    asked = {name: drawn[name] for name in kept if name in drawn}
    asked["capacity"] = max(asked["demand"].max(), 0.36 * asked["demand"].sum())
    answer = gpucs.locate(**asked, p=4, today=[0, 1, 2])
    expected = least_cost(asked | {"p": 3, "open": [0, 1, 2]})
    if answer.today_cost is None:
        assert expected == np.inf
    else:
        assert (
            answer.today_lower_bound <= expected * (1 + 1e-6) + 1e-6
            and expected <= answer.today_cost * (1 + 1e-6) + 1e-6
        )
