"""The search under side rules, with no help from HiGHS."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

import gpucs
from experiments.planners import cases
from gpucs.location import question
from gpucs.location.search import assignment, reassignment, stages
from gpucs.location.search.budget import Budget
from gpucs.location.search.incumbent import Answer
from gpucs.location.search.ruled_sets import RuledSets
from gpucs.location.search.swap_estimates import Prices
from tests.helpers import random_problem
from tests.location.uneven import draw, least_cost, recount

pytestmark = [pytest.mark.compiler, pytest.mark.filterwarnings("ignore::gpucs.errors.AmbiguityWarning")]


def sets_of(asked, monkeypatch, slots, **settings):
    """The problem that `locate` makes, and its space."""

    def catch(goal, problem, config, *_):
        raise StopIteration(problem, RuledSets(problem, problem.candidates, slots, config, Budget()))

    with monkeypatch.context() as patch, pytest.raises(StopIteration) as caught:
        patch.setattr(question, "solve_for", catch)
        gpucs.locate(**asked, **settings)
    return caught.value.args


def with_all_rules_on_loads():
    random = np.random.default_rng(4)
    demand = random.lognormal(size=30)
    total = demand.sum()
    inbound = np.where(np.eye(3, 5, dtype=bool), np.inf, 30 * random.random((3, 5)))
    return {
        "customers": 100 * random.random((30, 2)), "sites": 100 * random.random((5, 2)), "demand": demand, "p": 3,
        "capacity": total * random.uniform(0.33, 0.5, 5), "min_load": total * random.uniform(0.2, 0.3, 5),
        "unit_cost": random.uniform(0, 40, 5), "inbound_costs": inbound, "supply": total * np.array([0.2, 0.4, 0.45]),
        "radius": 40, "share": 0.78,
    }  # fmt: skip


NESTS = torch.tensor(list(itertools.combinations(range(5), 3)))


@pytest.mark.parametrize("compile", ["auto", "off"])
def test_a_set_costs_what_the_linear_program_does(compile, monkeypatch):
    asked = with_all_rules_on_loads() | {"split": True}
    problem, space = sets_of(asked, monkeypatch, 3, compile=compile)
    costs, _, flows = space.serve(NESTS)
    constant = asked["demand"].sum() * (asked["unit_cost"] + asked["inbound_costs"].min(0)).min()
    expected = [least_cost(asked | {"open": nest.tolist()}) for nest in NESTS]
    assert np.where(costs < problem.big_m, costs + constant, np.inf) == pytest.approx(expected, rel=1e-5)
    is_feasible = costs < problem.big_m
    duals = flows.duals[is_feasible], -flows.duals[is_feasible], flows.plant_duals[is_feasible]
    assert not is_feasible.all() and all(each.max() > 1 for each in (*duals, flows.service_duals[is_feasible]))


def test_the_tabu_search_equals_its_reference_under_all_rules(monkeypatch):
    monkeypatch.setattr(assignment, "MAX_MOVES_IN_TORCH", assignment.MAX_MOVES)
    problem, space = sets_of(with_all_rules_on_loads(), monkeypatch, 3)
    _, sets, flows = space.serve(NESTS[space.cost(NESTS) < problem.big_m])
    kernel = space.assigner._tabu
    compared = []

    def both(costs, limits, start, moves, steps):
        with monkeypatch.context() as patch:
            patch.setattr(space.assigner, "entry", None)
            expected = kernel(costs, limits, start.clone(), moves, steps)
        found = kernel(costs, limits, start.clone(), moves, steps)
        compared.append((start, found, expected))
        return found

    monkeypatch.setattr(space.assigner, "_tabu", both)
    space.assigner.assign(sets, flows, torch.full_like(flows.cost, np.inf), 40, np.random.default_rng(0))
    ((start, found, expected),) = compared
    assert torch.equal(found[0], expected[0]) and not torch.equal(found[0], start) and found[1].isfinite().any()


def test_swaps_are_estimated_exactly_where_no_load_is_limited(monkeypatch):
    asked = cases(60, 12)["a service level"] | {"p": 4, "share": 0.55, "one_of": list("aabbccddeeff")}
    distances = cdist(asked["customers"], asked["sites"])

    def cost(centers):
        trips = distances[:, centers].min(1)
        is_kept = asked["demand"] @ (trips <= 150) >= 0.55 * asked["demand"].sum() and len(set(centers // 2)) == 4
        return asked["demand"] @ trips + asked["fixed_cost"][centers].sum() if is_kept else np.inf

    _, space = sets_of(asked, monkeypatch, 4)
    centers = next(each for each in map(np.array, itertools.combinations(range(12), 4)) if cost(each) < np.inf)
    others = np.setdiff1d(range(12), centers)
    scores = space._estimator.scores(centers, Prices(np.zeros(4), np.zeros(4), np.zeros(12), 0.0))[:, others]
    expected = np.array([[cost(np.where(centers == out, new, centers)) for new in others] for out in centers])
    assert scores == pytest.approx(expected - cost(centers)) and 0 < np.isinf(expected).mean() < 1


@pytest.fixture
def no_highs(monkeypatch):
    monkeypatch.setattr(stages.Stages, "_call_highs", lambda *_, **__: None)


# The optima of the textbook model, by HiGHS within its default gap of 0.01%.
@pytest.mark.parametrize(
    ("size", "name", "optimum"),
    [
        ((200, 8), "2% to spare", 1_378_187),
        ((200, 8), "minimum loads", 1_090_008),
        ((200, 8), "all six", 1_795_502),
        ((300, 30), "a budget", 1_755_793),
        ((300, 30), "one of", 1_075_644),
        ((300, 30), "a service level", 2_029_073),
        ((300, 30), "supply", 2_384_335),
        pytest.param((300, 30), "four rules", 2_449_971, marks=pytest.mark.thorough),
    ],
)
def test_the_search_alone_comes_near_the_optimum(size, name, optimum, no_highs):
    asked = cases(*size)[name] | {"objective": "median"}
    answer = gpucs.locate(**asked)
    assert answer.lower_bound <= optimum + 1 and recount(asked, answer) < 1.002 * optimum


@pytest.mark.slow
def test_with_limited_supply_the_cities_are_ranked_whole(no_highs):
    asked = draw(5261, (150, 400), (20, 45))  # with its cities split, other sites seem best, and cost 7% more
    assert gpucs.locate(**asked).cost < 1.002 * 214749  # HiGHS's optimum


@pytest.mark.slow
@pytest.mark.parametrize("name", ["four rules", "coverage under a budget"])
def test_a_large_network_has_an_answer_after_little_work(name, monkeypatch):
    monkeypatch.setattr(Budget, "afresh", lambda budget: budget.with_work(3e9))
    asked = {"objective": "median"} | cases(3000, 300)[name]
    answer = gpucs.locate(**asked)
    assert recount(asked, answer) == pytest.approx(answer.cost) and answer.stage == "search"


def test_where_all_assignments_cost_the_same_one_is_found_that_keeps_the_rules(no_highs):
    asked = cases(600, 20)["a budget"]
    asked = {name: asked[name] for name in ("customers", "sites", "demand")}
    asked |= {"objective": "cover", "radius": 150, "share": 0.7, "min_load": 0.09 * asked["demand"].sum()}
    answer = gpucs.locate(**asked)
    assert recount(asked, answer) == least_cost({name: asked[name] for name in asked if name != "min_load"})


@pytest.mark.filterwarnings("error")
def test_customers_with_no_demand_are_the_last_to_be_reassigned(monkeypatch):
    monkeypatch.setattr(reassignment, "LARGEST", 0)
    monkeypatch.setattr(reassignment, "BORDERLINE", 20)
    problem = random_problem()
    problem = replace(problem, weights=problem.weights * (problem.customers >= 10))
    centers = np.arange(4)
    allocation = problem.allocate(centers)
    model = reassignment.reassignment_model(problem, Answer(centers, allocation, problem.cost(centers, allocation)))
    choices = np.bincount(model.allocation.customers)
    assert (choices[:10] == 1).all() and (choices[10:] > 1).all()
