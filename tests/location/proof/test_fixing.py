"""Reduced-cost fixing keeps every answer that is as good as the cutoff, as found by trying them all."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from gpucs.location.model.distances import Matrix
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.capacity import Capacity
from gpucs.location.model.rules.min_load import MinLoad
from gpucs.location.model.rules.opening_budget import OpeningBudget
from gpucs.location.proof.bound import Bound
from gpucs.location.proof.branching import Tree
from gpucs.location.proof.exact import reduced_model
from gpucs.location.proof.fused import relax
from gpucs.location.proof.milp import whole_model
from gpucs.location.proof.penalized import penalize
from tests.location.helpers import entry_of

CUSTOMERS, SITES = 7, 7
KINDS = ["plain", "no p", "capacities", "a budget", "minimum loads"]


def problem_of(seed, kind):
    random = np.random.default_rng(seed)
    demands, rents = random.integers(1, 9, CUSTOMERS) * 1.0, random.uniform(40, 160, SITES)
    demands[0] = 14
    plain = Problem(Matrix(40 * random.random((CUSTOMERS, SITES))), demands, 3, np.arange(SITES), opening_costs=rents)
    return {
        "plain": plain,
        "no p": replace(plain, p=None),
        "capacities": replace(plain, capacity=Capacity(demands, demands.sum() * random.uniform(0.35, 0.5, SITES))),
        "a budget": replace(plain, side_rules=(OpeningBudget(rents, 1.15 * np.sort(rents)[:3].sum()),)),
        "minimum loads": replace(
            plain, side_rules=(MinLoad(demands, np.full(SITES, 0.2 * demands.sum()), split=False),)
        ),
    }[kind]


def every_answer(problem):
    """The cost, the centers, and each customer's center."""
    table = problem.distances.table * problem.weights[:, None]
    for count in [problem.p] if problem.p else range(1, 5):
        for centers in map(np.array, itertools.combinations(range(SITES), count)):
            ways = centers[np.indices([count] * CUSTOMERS).reshape(CUSTOMERS, -1).T]
            loads = np.stack([(ways == center) @ problem.weights for center in centers], 1)
            is_kept = np.ones(len(ways), bool)
            if problem.capacity:
                is_kept = (loads <= problem.capacity.capacities[centers]).all(1)
            if rule := problem.side_rule(MinLoad):
                is_kept = (loads >= rule.min_loads[centers]).all(1)
            if rule := problem.side_rule(OpeningBudget):
                is_kept &= rule.opening_costs[centers].sum() <= rule.limit
            costs = table[np.arange(CUSTOMERS), ways].sum(1) + problem.opening[centers].sum()
            for way in np.argsort(np.where(is_kept, costs, np.inf))[: min(is_kept.sum(), 40)]:
                yield costs[way], centers, ways[way]


def tree_of(problem, cost, prices_rules=True):
    priced, constant = penalize(problem, []) if problem.side_rules else (problem, 0.0)
    if problem.side_rules and prices_rules:
        whole = whole_model(problem, np.inf)
        priced, constant = penalize(problem, whole.relax(np.inf).multipliers)
    tree = Tree(Bound(relax(priced, entry_of("bound")), priced.allocate(np.arange(3))), constant)
    tree.improve(cost, 5e7, np.inf, np.inf)
    return tree


@pytest.mark.parametrize("kind", KINDS)
def test_no_good_answer_loses_a_site_or_a_pair(kind):
    sizes = []
    for seed in range(4):
        problem = problem_of(seed, kind)
        answers = sorted(every_answer(problem), key=lambda answer: answer[0])[:40]
        tree = tree_of(problem, answers[-1][0])
        assert tree.value <= answers[0][0]
        for cost, centers, way in answers:
            model = reduced_model(problem, tree, cost, np.inf)
            forced = model.sites[model.lower[model.y] == 1]
            assert set(forced) <= set(centers) <= set(model.sites)
            is_at_dummy = problem.uncapped_costs(problem.customers, way) >= problem.dummy_costs  # for the same cost
            pairs = set(zip(problem.customers[~is_at_dummy], way[~is_at_dummy], strict=True))
            assert pairs <= set(zip(*model.allocation[:2], strict=True))
            sizes.append(len(model.x))
    assert min(sizes) < CUSTOMERS * SITES / 3


def test_a_pair_that_costs_more_than_the_whole_answer_may_serve_a_part_of_a_city():
    demands = np.array([1000.0, 1])
    table = Matrix(np.array([[0.0, 10, 50], [5, 0, 1]]))
    rules = (MinLoad(demands, np.array([0.0, 3, 2])),)
    problem = Problem(table, demands, 2, np.arange(3), side_rules=rules, may_split=True)
    outcome = reduced_model(problem, tree_of(problem, 51, prices_rules=False), 51, np.inf).solve(
        np.inf
    )  # sites 0 and 2 cost 50 + 1
    assert problem.cost(*outcome.solution) == pytest.approx(2 * 10) == outcome.bound
