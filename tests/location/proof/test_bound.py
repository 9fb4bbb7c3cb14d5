"""The bound against plain sums and HiGHS, and its kernel against its reference."""

from dataclasses import replace

import numpy as np
import pytest

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.distances import Coordinates, Matrix
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.capacity import Capacity
from gpucs.location.proof.bound import Bound
from gpucs.location.proof.branching import Tree
from gpucs.location.proof.exact import reduced_model
from gpucs.location.proof.fused import relax
from gpucs.location.proof.relaxation import Branches, DualState
from tests.location.helpers import entry_of, textbook_optimum

pytestmark = pytest.mark.compiler


def problem_of(case, size):
    random = np.random.default_rng(size)
    points, weights = 100 * random.random((size, 2)), random.lognormal(size=size)
    plain = Problem(Coordinates(points, points), weights, 3, np.arange(size))
    degrees = points * [3.6, 1.8] - [180, 90]
    table = np.where(random.random((size, size)) < 0.1, np.inf, random.random((size, size)))
    capacity = Capacity(weights, weights.sum() * random.uniform(0.1, 0.5, size))
    return {
        "plane": plain,
        "floored": replace(plain, distances=Coordinates(points, points, floored=True)),
        "sphere": replace(plain, distances=Coordinates.on_earth(degrees, degrees, "km")),
        "table": replace(plain, distances=Matrix(table)),
        "coverage": replace(plain, cost_function=CostFunction.of_coverage(25.0)),
        "surcharge": replace(plain, cost_function=CostFunction(1.0, 20.0, 9.0), max_distance=45.0),
        "opening costs": replace(plain, p=None, opening_costs=size * random.uniform(2, 9, size)),
        "capacities": replace(plain, candidates=np.arange(1, size), fixed=np.arange(1), capacity=capacity),
    }[case]


CASES = ["plane", "floored", "sphere", "table", "coverage", "surcharge", "opening costs", "capacities"]


def some_multipliers(problem):
    usual = problem.costs(problem.customers[:, None], problem.candidates)
    return np.minimum(
        problem.weights * np.mean(usual / problem.weights[:, None], where=usual < problem.big_m), problem.dummy_costs
    )


@pytest.mark.parametrize("case", CASES)
def test_a_round_in_the_kernel_equals_its_reference(case):
    problem = problem_of(case, 61)
    multipliers, core = 0.5 * some_multipliers(problem), np.r_[3:40, 60]
    branches = Branches(np.array([core < 20, -1.0 * (core > 30)]), np.array([2.0, -1.0]))
    start = DualState(multipliers, np.ones(61), np.zeros(61), np.r_[np.full(37, 0.08), 1.0], np.zeros(2))
    reference, fused = (relax(problem, entry) for entry in (None, entry_of("bound")))
    assert fused.values(core, multipliers, np.inf) == pytest.approx(
        reference.values(core, multipliers, np.inf), rel=1e-11
    )
    expected, found = (
        each.ascend(core, branches, start, 0.01 * multipliers, 1.3 * multipliers, np.inf) for each in (reference, fused)
    )
    assert not np.allclose(expected[0].multipliers, multipliers, rtol=0.01)
    for ours, theirs in zip([*found[0], *found[1]], [*expected[0], *expected[1]], strict=True):
        assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("case", [case for case in CASES if case not in ("table", "capacities")])
def test_cells_never_understate_a_subproblems_value(case):
    problem = problem_of(case, 1500)
    multipliers, relaxation = some_multipliers(problem), relax(problem, entry_of("bound"))
    plain = np.maximum(multipliers[:, None] - problem.costs(problem.customers[:, None], problem.candidates), 0).sum(0)
    rough = relaxation.price_all(multipliers, np.full(1500, np.inf), 2, np.inf)
    assert (rough >= plain * (1 - 1e-12)).all() and 1 < np.median(rough / plain) < (2 if case == "coverage" else 1.4)
    thresholds = np.full(1500, np.quantile(plain, 0.9))
    refined = relaxation.price_all(multipliers, thresholds, 2, np.inf)
    assert (refined >= plain * (1 - 1e-12)).all() and refined[refined > thresholds] == pytest.approx(
        plain[refined > thresholds]
    )


@pytest.mark.slow
@pytest.mark.parametrize("has_capacities", [False, True])
@pytest.mark.parametrize("p", [4, None])
@pytest.mark.parametrize("seed", [0, 1])
def test_bound_branching_and_exact_stage_against_the_textbook_model(seed, p, has_capacities):
    """Random costs leave the relaxation a real gap, and a poor start leaves the exact stage real work."""
    random = np.random.default_rng(seed)
    costs, opening = (
        random.integers(1, 99, (22, 16)) + seed * random.random((22, 16)),
        random.integers(60, 99, 16) * 1.0,
    )
    demands, capacities = (random.integers(1, 9, 22) * 1.0, np.full(16, 32.0)) if has_capacities else (None, None)
    capacity = Capacity(demands, capacities) if has_capacities else None
    problem = Problem(Matrix(costs), np.ones(22), p, np.arange(16), capacity=capacity, opening_costs=opening)
    linear, with_whole_sites, optimum = (
        textbook_optimum(costs, p, demands, capacities, opening, whole=whole) for whole in ((0, 0), (0, 1), (1, 1))
    )
    tree = Tree(Bound(relax(problem, entry_of("bound")), problem.allocate(np.arange(4))))
    tree.improve(1.1 * optimum, 1e9, np.inf, np.inf)
    assert (0.99 if has_capacities else 0.999) * linear < tree.value <= optimum
    for _ in range(6):
        tree.improve(1.1 * optimum, 2e8, np.inf, np.inf)
    assert 0.995 * with_whole_sites < tree.value <= with_whole_sites
    outcome = reduced_model(problem, tree, 1.1 * optimum, np.inf).solve(np.inf)
    assert problem.cost(*outcome.solution) == pytest.approx(optimum) == outcome.bound
