import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import eye, hstack, kron
from scipy.spatial.distance import cdist

import gpucs
import problems
from gpucs.location.model.distances import Matrix
from gpucs.location.model.problem import Problem
from gpucs.location.proof import highs
from gpucs.location.proof.bound import Bound
from gpucs.location.proof.exact import close_gap
from gpucs.location.search import evolve, solver, stages


def haversine(first, second):
    (lon1, lat1), (lon2, lat2) = np.radians(first).T[..., None], np.radians(second).T
    half = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(half))


def brute_force(distances, weights, p, already_open, capacities):
    best = np.inf
    for centers in itertools.combinations(range(distances.shape[1]), p):
        if not set(already_open) <= set(centers):
            continue
        if capacities is None:
            ways = np.array(centers)[distances[:, centers].argmin(1)][None]
        else:
            ways = np.array(list(itertools.product(centers, repeat=len(weights))))
            ways = ways[np.all([(ways == center) @ weights <= capacities[center] for center in centers], axis=0)]
        lengths = distances[np.arange(len(weights)), ways]
        best = min([best, *(lengths[np.isfinite(lengths).all(1)] @ weights)])
    return best


def textbook_optimum(costs, p, demands=None, capacity=None):
    """ReVelle and Swain's model on all pairs."""
    n, m = costs.shape
    constraints = [
        LinearConstraint(hstack([kron(eye(n), np.ones((1, m))), np.zeros((n, m))]), 1, 1),
        LinearConstraint(hstack([eye(n * m), -kron(np.ones((n, 1)), eye(m))]), ub=0),
        LinearConstraint(np.r_[np.zeros(n * m), np.ones(m)], p, p),
    ]
    if capacity:
        constraints.append(LinearConstraint(hstack([kron(demands[None], eye(m)), -capacity * eye(m)]), ub=0))
    objective = np.r_[costs.ravel(), np.zeros(m)]
    return milp(objective, constraints=constraints, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0}).fun


@pytest.mark.parametrize(
    ("p", "cost", "centers"), [(6, 44255.7844, "10 16 20 21 22 32"), (10, 28794.7818, "1 17 18 20 21 23 28 29 30 32")]
)
def test_all_30_runs_reach_the_optimum_of_the_40_cities(p, cost, centers):
    answer = gpucs.locate(problems.CITIES40, p)
    assert answer.centers == centers.split() and answer.proven
    assert answer.run_costs.tolist() == pytest.approx([cost] * 30, abs=1e-4)


MIXES = list(itertools.product(["planar", "earth", "costs"], *[[False, True]] * 4))


@pytest.mark.parametrize(("kind", "own_sites", "has_open", "has_reach", "has_capacities"), MIXES)
def test_every_mix_of_options_equals_brute_force(kind, own_sites, has_open, has_reach, has_capacities):
    random = np.random.default_rng(MIXES.index((kind, own_sites, has_open, has_reach, has_capacities)))
    count, p = (7, random.integers(2, 4)) if has_capacities else (13, random.integers(1, 5))
    origin, span = ([170, 50], 20) if kind == "earth" else ([5e5, 6e6], 100)
    customers = origin + span * random.random((count, 2))
    customers[1] = customers[0]
    sites = origin + span * random.random((6, 2)) if own_sites else customers
    weights = random.integers(0, 9, count).astype(float)
    given = {"demand": weights, "sites": sites if own_sites else None, "runs": 2}
    distances = cdist(customers, sites)
    if kind == "earth":
        for places in (customers, sites):
            places[:, 0] = (places[:, 0] + 180) % 360 - 180
        distances, given = haversine(customers, sites), given | {"lon": 0, "lat": 1}
    if kind == "costs":
        distances = np.where(random.random(distances.shape) < 0.15, np.inf, random.integers(0, 50, distances.shape))
        given["costs"] = distances
    if has_reach:
        given["max_distance"] = np.quantile(distances[np.isfinite(distances)], 0.65) * (1 + 1e-9)
        distances = np.where(distances <= given["max_distance"], distances, np.inf)
    if has_capacities:
        given["capacity"] = np.ceil(weights.sum() / p * random.uniform(0.9, 1.5, len(sites)))
    given["open"] = [2] if has_open else []

    expected = brute_force(distances, weights, p, given["open"], given.get("capacity"))
    if expected == np.inf:
        with pytest.raises(gpucs.Infeasible) as refusal:
            gpucs.locate(customers, p, **given)
        assert refusal.value.proven
        return
    answer = gpucs.locate(customers, p, **given)
    assert answer.cost == pytest.approx(expected, rel=1e-9) and answer.lower_bound <= expected * (1 + 1e-9)
    assert len(set(answer.centers)) == p and (not has_open or "2" in answer.centers)
    if has_capacities:
        assert (answer.center_table["load"] <= answer.center_table["capacity"]).all()


@pytest.mark.parametrize("seed", range(6))
def test_bound_and_exact_stage_against_the_textbook_model(seed):
    """Random costs leave the relaxation a real gap, and a poor start leaves the exact stage real work."""
    random = np.random.default_rng(seed)
    costs = random.integers(1, 99, (22, 16)) + (seed % 2) * random.random((22, 16))
    demands, capacity = random.integers(1, 9, 22).astype(float), None if seed < 4 else 32.0
    extra = {} if capacity is None else {"demands": demands, "capacities": np.full(16, capacity)}
    problem, optimum = (
        Problem(Matrix(costs), np.ones(22), 4, np.arange(16), **extra),
        textbook_optimum(costs, 4, demands, capacity),
    )
    bound = Bound(problem, np.arange(4))
    bound.improve(1.1 * optimum, 3e7, np.inf)
    assert 0.8 * optimum < problem.rounded_up(bound.value) <= optimum + 1e-6
    outcome = close_gap(problem, bound, 1.1 * optimum, np.inf)
    assert problem.cost(outcome.opened, outcome.assignment) == pytest.approx(optimum) == outcome.bound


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


def test_merging_customers_keeps_the_bound_true(monkeypatch):
    points = np.random.default_rng(1).random((500, 2))
    whole = gpucs.locate(points, 4, demand=np.arange(500))
    monkeypatch.setattr(solver, "MOST_PAIRS", 20_000)
    merged = gpucs.locate(points, 4, demand=np.arange(500))
    assert 0.9 * whole.cost < merged.lower_bound < whole.cost <= merged.cost * (1 + 1e-12) < 1.02 * whole.cost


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
    monkeypatch.setattr(stages, "SMALL_ENOUGH_TO_SETTLE", 0)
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


def test_highs_in_a_process_of_its_own_gives_the_same_and_can_be_stopped(monkeypatch):
    monkeypatch.setattr(highs, "MOST_VARIABLES_HERE", 0)
    model = {"c": [-1, -2], "bounds": Bounds(0, 2.5), "integrality": 1, "options": {}}
    assert highs.solve(model, np.inf)["x"].tolist() == [2, 2]
    monkeypatch.setattr(highs, "GRACE_SECONDS", 0)
    assert highs.solve(model, 0) == {}
