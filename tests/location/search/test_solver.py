import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import gpucs
import problems
from gpucs.location.search import evolve, objectives
from tests.location.helpers import brute_force, set_params


@pytest.mark.parametrize(
    ("p", "cost", "centers"), [(6, 44255.7844, "10 16 20 21 22 32"), (10, 28794.7818, "1 17 18 20 21 23 28 29 30 32")]
)
def test_all_30_runs_reach_the_optimum_of_the_40_cities(p, cost, centers):
    answer = gpucs.locate(problems.CITIES40, p)
    assert answer.centers == centers.split() and answer.proven
    assert answer.run_costs.tolist() == pytest.approx([cost] * 30, abs=1e-4)


@pytest.mark.parametrize("given", [{"runs": 4}, {"open": [0, 1, 2]}])
def test_with_capacities_every_run_has_an_answer_even_with_nothing_to_choose(given):
    random = np.random.default_rng(3)
    points, demands = random.random((9, 2)), random.integers(1, 9, 9).astype(float)
    capacities = np.full(9, np.ceil(demands.sum() / 2.8))
    answer = gpucs.locate(points, 3, demand=demands, capacity=capacities, **given)
    expected = brute_force(cdist(points, points), demands, 3, given.get("open", []), capacities)
    assert answer.cost == pytest.approx(expected) and np.isfinite(answer.run_costs).all()


def test_exact_stage_is_credited_and_run_costs_stay_the_searchs():
    answer = gpucs.locate(problems.CITIES40, 10, algorithm="cs", max_evals=45, runs=2, exact=True)
    assert (answer.stage, answer.proven, answer.cost) == ("exact", True, pytest.approx(28794.7818))
    assert answer.run_costs.min() > 30_000 and "exact stage" in answer.summary()


def test_many_sites_reach_the_proven_optimum_and_a_seed_repeats():
    points = np.random.default_rng(0).random((400, 2))
    first, second = (gpucs.locate(points, 70, seed=5) for _ in range(2))
    assert first.centers == second.centers and first.gap < 1e-3
    assert first.cost == pytest.approx(cdist(points, points[list(map(int, first.centers))]).min(1).sum())


@pytest.mark.slow
def test_the_cuckoo_search_finds_what_swap_search_and_the_bound_miss(monkeypatch):
    points = np.random.default_rng(0).random((1200, 2))
    given = {"customers": points, "p": 60, "objective": "cover", "radius": 0.07}
    monkeypatch.setattr(objectives, "with_less_travel", lambda problem, service, answer, *_: answer)
    seeds = (0, 1)  # with one, swap search may be lucky
    answers = [gpucs.locate(**given, seed=seed) for seed in seeds]
    assert answers[0].cost == (cdist(points, points[list(map(int, answers[0].centers))]).min(1) > 0.07).sum()
    set_params(monkeypatch, max_generations=0)
    assert sum(answer.cost for answer in answers) < sum(gpucs.locate(**given, seed=seed).cost for seed in seeds)


def test_merging_customers_keeps_the_bound_true(monkeypatch):
    points = np.random.default_rng(1).random((500, 2))
    whole = gpucs.locate(points, 4, demand=np.arange(500))
    set_params(monkeypatch, max_customers=100)
    merged = gpucs.locate(points, 4, demand=np.arange(500))
    assert 0.999 * whole.cost < merged.lower_bound <= whole.cost * (1 + 1e-9) and merged.cost == pytest.approx(
        whole.cost
    )


@pytest.mark.slow
def test_with_capacities_merging_customers_leaves_no_overload(monkeypatch):
    random = np.random.default_rng(2)
    given = {"customers": random.random((400, 2)), "p": 4, "demand": (demands := random.lognormal(size=400))}
    set_params(monkeypatch, max_searched_customers=100)
    answer = gpucs.locate(**given, capacity=1.02 * demands.sum() / 4)
    assert answer.gap < 0.01 and answer.center_table["load"].max() <= 1.02 * demands.sum() / 4
    assert answer.lower_bound > gpucs.locate(**given).cost


def test_no_time_at_all_still_gives_an_honest_answer():
    answer = gpucs.locate(np.random.default_rng(0).random((300, 2)), 9, time_limit=0)
    assert len(answer.centers) == 9 and not answer.proven and "no proof" in answer.summary()


def test_ctrl_c_gives_the_best_so_far(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(evolve.Search, "advance", interrupt)
    answer = gpucs.locate(problems.CITIES40, 6)
    assert answer.cost < 50_000 and "Interrupted" in answer.summary()


def test_a_curve_lists_the_infeasible_values_of_p():
    curve = gpucs.locate([[0, 0], [10, 0], [20, 0], [21, 0]], "1..4", max_distance=2, runs=1)
    assert curve.table["cost"].tolist() == [1, 0] and curve[3].p == 3 and list(curve.failures) == [1, 2]


def test_none_found_is_told_from_none_exists(monkeypatch):
    given = {"customers": [[0, 0], [1, 0], [2, 0]], "p": 2, "demand": 2, "capacity": 3}
    with pytest.raises(gpucs.Infeasible, match="No feasible answer exists"):
        gpucs.locate(**given)
    set_params(monkeypatch, small_pairs=0, tiny_pairs=0)
    with pytest.raises(gpucs.Infeasible, match="No feasible answer was found") as refusal:
        gpucs.locate(**given)
    assert not refusal.value.proven


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"p": 41}, "more than the 40 candidate sites"),
        ({"p": 0}, "at least 1"),
        ({"p": 1, "open": "1,2"}, "less than the 2 sites already open"),
        ({"open": ["99"]}, "'99' is not among the sites"),
        ({"capacity": 300}, "total demand is 2,396, but 6 centers hold at most 1,800"),
        ({"capacity": 90, "p": 39}, "has a demand of .*largest center holds 90"),
        ({"sites": pd.DataFrame({"x": [97], "y": [28]}), "p": 1, "max_distance": 5}, "reach the customer '2'.*28.16"),
        ({"customers": None, "costs": np.broadcast_to(1.0, (10**5, 10**4))}, "48.0 GB"),
    ],
)
def test_impossible_requests_give_the_numbers(given, message):
    with pytest.raises(gpucs.InputError, match=message):
        gpucs.locate(**{"customers": problems.CITIES40, "p": 6} | given)


def test_tight_capacities_have_an_answer_with_no_time_to_search():
    random = np.random.default_rng(0)
    demands = random.uniform(5, 35, 400)
    given = {"sites": random.random((120, 2)), "demand": demands, "capacity": 1.02 * demands.sum() / 50}
    answer = gpucs.locate(random.random((400, 2)), 50, **given, time_limit=0)
    assert answer.center_table["load"].max() <= given["capacity"]
