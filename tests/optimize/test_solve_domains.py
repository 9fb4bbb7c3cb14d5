"""Equalities on integers, bounds that stand for no limit, huge values, and every algorithm."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, linear_sum_assignment, rosen

import gpucs
from gpucs.algorithms import ALGORITHMS

pytestmark = pytest.mark.filterwarnings("error")
both_paths = pytest.mark.parametrize("compile", ["off", pytest.param("on", marks=pytest.mark.compiler)])
RANDOM = np.random.default_rng(0)
TARGETS = RANDOM.uniform(0, 300, 6)
WEIGHTS = RANDOM.uniform(1, 5, 6)
COSTS = RANDOM.integers(1, 30, (3, 3))
COINS = np.array([3, 5, 7])


def allocation(x):
    return (WEIGHTS * (x - TARGETS) ** 2).sum(-1)


def best_allocation(total):
    """For a separable convex function, the greedy way is exact."""
    x = np.zeros(6)
    for _ in range(total):
        x[allocation(x + np.eye(6)).argmin()] += 1
    return allocation(x)


def purse(x):
    return ((x - 40) ** 2).sum(-1) + 0.1 * x[..., 0] * x[..., 1]


PURSES = np.mgrid[:101, :101, :101].reshape(3, -1).T
ONE_EACH = np.r_[np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))]
ON_INTEGERS = {
    "a sum": (lambda x: x[0] + 2 * x[1], [(0, 2e4)] * 2, LinearConstraint([1, 1], 1e4, 1e4), 1e4),
    "a sum of millions": (lambda x: x[0] + 2 * x[1], [(0, 2e7)] * 2, LinearConstraint([1, 1], 1e7, 1e7), 1e7),
    "an allocation": (allocation, [(0, 999)] * 6, NonlinearConstraint(np.sum, 700, 700), best_allocation(700)),
    "coins": (purse, [(0, 100)] * 3, LinearConstraint(COINS, 701, 701), purse(PURSES[PURSES @ COINS == 701]).min()),
    "an assignment": (
        lambda x: COSTS.ravel() @ x,
        [(0, 1)] * 9,
        LinearConstraint(ONE_EACH, 1, 1),
        COSTS[linear_sum_assignment(COSTS)].sum(),
    ),
}


@pytest.mark.slow
@both_paths
@pytest.mark.parametrize("name", ON_INTEGERS)
def test_equalities_on_integers(name, compile):
    function, bounds, equality, least = ON_INTEGERS[name]
    result = gpucs.solve(function, bounds, integrality=True, constraints=equality, seed=0, compile=compile)
    assert result.success and result.constr_violation == 0 and result.fun == pytest.approx(least, rel=1e-12)


@pytest.mark.compiler
def test_they_are_met_with_no_polish_and_beside_equalities_on_reals():
    equalities = LinearConstraint([[1, 1, 0, 0], [0, 0, 1, 1]], [7777, 2], [7777, 2])
    given = {"integrality": [1, 1, 0, 0], "constraints": equalities, "polish": False, "maxiter": 3000, "seed": 0}
    result = gpucs.solve(lambda x: x[0] + 2 * x[1] + x[2:] @ x[2:], [(0, 2e4)] * 2 + [(-5, 5)] * 2, **given)
    assert result.path == "kernel" and result.x[:2].sum() == 7777 and result.x[2:].sum() == pytest.approx(2)


def test_minimize_misses_no_unit_of_a_large_sum():
    given = {"constraints": LinearConstraint([1, 1], 1e7, 1e7), "integrality": True, "max_evals": 20_000, "seed": 0}
    assert gpucs.minimize(lambda x: x.sum(-1), [(0, 1e7)] * 2, "q-cuckoo", **given).x.sum() == 1e7


@both_paths
@pytest.mark.parametrize(
    ("function", "bounds", "expected"),
    [
        (lambda x: abs(x - 3).sum(), [(-1e30, 1e30)] * 2, [3, 3]),
        (lambda x: abs(x + 3).sum(), [(-1e300, 1e300), (-1e20, -1)], [-3, -3]),
        (rosen, [(-1e12, 1e12), (0, 1e15), (-5, 5)], [1, 1, 1]),
        (lambda x: ((x / 1e29 - [1, -2]) ** 2).sum(), [(-1e30, 1e30)] * 2, [1e29, -2e29]),  # where they are meant
    ],
)
def test_bounds_that_stand_for_no_limit(function, bounds, expected, compile):
    result = gpucs.solve(function, bounds, seed=0, compile=compile)
    assert result.success and result.x == pytest.approx(expected, rel=1e-5)


def test_log_scale_false_keeps_them_linear_and_a_poor_answer_is_no_success():
    calls = []
    result = gpucs.solve(
        lambda x: calls.append(x) or abs(x - 3).sum(), [(-1e30, 1e30)] * 2, log_scale=False, maxiter=99, seed=0
    )
    assert abs(np.array(calls[:100])).min() > 1e25 and result.success == (result.fun < 1e-3)


def test_a_start_within_such_bounds_joins_a_run():
    calls = []
    gpucs.solve(lambda x: calls.append(x) or 0, [(-1e30, 1e30)] * 2, x0=[-7.5, 2e20], max_evals=99, seed=0)
    assert calls[1] == pytest.approx([-7.5, 2e20], rel=1e-11)  # on its way back from the unit cube


@pytest.mark.slow
@both_paths
@pytest.mark.parametrize(
    ("function", "limit", "constraint", "least"),
    [
        (np.sum, 1e30, NonlinearConstraint(lambda x: x @ x - 1, 0, 0), -(2**0.5)),
        (np.sum, 1e6, NonlinearConstraint(lambda x: x @ x - 1, 0, 0), -(2**0.5)),
        (np.sum, 1e30, NonlinearConstraint(lambda x: x @ x, -np.inf, 1), -(2**0.5)),
        (lambda x: ((x / 1e22 - [1, 3]) ** 2).sum(), 1e23, LinearConstraint([1.00000001, -0.99999997], 0, 0), 2),
    ],
)
def test_wide_bounds_blur_no_constraint(function, limit, constraint, least, compile):
    result = gpucs.solve(function, [(-limit, limit)] * 2, constraints=constraint, seed=0, compile=compile)
    assert result.success and result.fun == pytest.approx(least, rel=2e-6)


@both_paths
@pytest.mark.parametrize(("factor", "given"), [(1e150, {}), (1e300, {"atol": 1e290}), (1e99, {"polish": False})])
def test_huge_values_keep_their_order_under_a_constraint(factor, given, compile):
    given = given | {"constraints": LinearConstraint([1, 1], ub=1), "seed": 0, "compile": compile}
    result = gpucs.solve(lambda x: factor * (1 + ((x - 1) ** 2).sum()), [(-5, 5)] * 2, **given)
    assert result.success and result.funs == pytest.approx(1.5 * factor, rel=1e-4)
    assert "jac" not in result or result.jac == pytest.approx([-factor] * 2, rel=1e-3)


def test_a_huge_penalty_everywhere_is_a_plateau():
    result = gpucs.solve(lambda x: 1e300, [(-5, 5)] * 2, maxiter=250, seed=0, compile="off")
    assert not result.success and "same value at most points" in result.message


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_works_and_keeps_to_any_limit(algorithm):
    calls = []

    def counted(x):
        calls.append(x)
        return ((x - 1) ** 2).sum()

    assert gpucs.solve(counted, [(-5, 5)] * 3, algorithm=algorithm, seed=0).success
    for limit in (1, 7, 150):
        calls.clear()
        assert gpucs.solve(counted, [(-5, 5)] * 3, algorithm=algorithm, max_evals=limit).nfev == len(calls) <= limit


@pytest.mark.compiler
@pytest.mark.parametrize("given", [{}, {"runs": 25, "max_evals": 500_000}, {"runs": 25, "max_evals": 300}])
def test_dmql_cs_in_the_kernel(given):
    def rastrigin(x):
        return ((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * x)).sum()

    result = gpucs.solve(rastrigin, [(-4, 6)] * 4, algorithm="dmql-cs", compile="on", seed=0, **given)
    assert result.path == "kernel" and result.nfev <= given.get("max_evals", np.inf)
    assert given.get("max_evals") == 300 or result.fun < 1e-9
