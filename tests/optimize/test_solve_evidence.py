"""What `solve` may call a success, and what it spends on costly objectives."""

import functools
import math
import multiprocessing
import warnings

import numpy as np
import pytest
import torch
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult, minimize, rosen

import gpucs
from gpucs.engine.checking import Checker, Verdict

both_paths = pytest.mark.parametrize("compile", ["off", pytest.param("on", marks=pytest.mark.compiler)])
VOLTS = np.linspace(0.3, 0.7, 25)


def diode(p):
    return ((np.log(p[0] / 2e-12) + VOLTS / 0.02585 * (1 / p[1] - 1 / 1.4)) ** 2).sum()


@both_paths
@pytest.mark.parametrize("log_scale", [None, [True, False]])
def test_bounds_over_many_decades(compile, log_scale):
    result = gpucs.solve(diode, [(1e-15, 1e-3), (1, 2)], log_scale=log_scale, seed=0, compile=compile)
    assert result.success and result.x == pytest.approx([2e-12, 1.4], rel=1e-3, abs=0)


def test_a_plateau_is_no_agreement():
    result = gpucs.solve(lambda x: 0 if (abs(x - 0.7) < 1e-3).all() else 1e9, [(0, 1)] * 6, maxiter=3000, seed=0)
    assert not result.success and "same value at most points" in result.message


def with_scripted_polish(needles, **given):
    """A bowl of depth 1 with `needles` in it, which only the polish finds: one for each run, as long as they last."""
    places = {float(place): value for place, value in enumerate(needles, 1)}
    polished = []

    def polish(fun, x, **_):
        polished.append(x)
        return OptimizeResult(x=np.array([float(len(polished))]) if len(polished) in places else x)

    result = gpucs.solve(lambda x: places.get(x[0], 1 + (x[0] + 5) ** 2), [(-9, 30)], polish=polish, seed=0, **given)
    return result, len(polished)


@pytest.mark.parametrize(
    ("needles", "given", "is_success", "runs"),
    [
        ([0, 0, 0], {}, True, 3),
        ([0, 0], {"runs": 2, "maxiter": 160}, False, 4),
        ([0, 0, 0, 0.5, 0], {"runs": 4, "maxiter": 160}, False, 8),  # four are too few once one has met another minimum
        ([0, 0, 0, 0.5, 0, 0], {"runs": 4, "maxiter": 160}, True, 8),
        ([0, 0, 0, 0, 0, 0.5], {"runs": 6}, True, 12),  # and five must wait for a second round
        ([0, 1e-4, 2e-4], {"maxiter": 120, "atol": 1e-3}, True, 3),
        ([0, 1e-4, 2e-4], {"maxiter": 120, "atol": 1e-4}, False, 3),
        ([0.5, 0.5001, 0.5002], {"maxiter": 120, "tol": 1e-3}, True, 3),
        ([0.5, 0.5001, 0.5002], {"maxiter": 120}, False, 3),
    ],
)
def test_how_many_runs_must_agree_and_how_closely(needles, given, is_success, runs):
    result, polished = with_scripted_polish(needles, compile="off", **given)
    assert (result.success, polished, result.fun) == (is_success, runs, needles[0])


def with_well(x):
    """All runs end at 2, and the poll tries half of that."""
    return (x[0] - 1.000001) ** 2 * 1e6 - 1 if abs(x[0] - 1) < 2e-6 else (x[0] - 2) ** 2 + 1


@both_paths
def test_with_no_room_for_the_poll_there_is_no_success(compile):
    for limit in range(160, 460, 60):
        assert not gpucs.solve(with_well, [(-3, 5)], runs=3, max_evals=limit, seed=0, compile=compile).success


@both_paths
def test_a_point_that_the_poll_finds_better_is_polished_and_ends_the_agreement(compile):
    result = gpucs.solve(with_well, [(-3, 5)], maxiter=130, seed=0, compile=compile)
    assert not result.success and result.x[0] == pytest.approx(1.000001, abs=3e-7)


@pytest.mark.compiler
def test_an_answer_that_the_function_does_not_bear_out_is_dropped():
    center = np.array([1.0])

    def moving(fun, x, **_):
        center[0] = 2  # after the kernel has been built and screened
        return OptimizeResult(x=x)

    with pytest.warns(gpucs.Notice, match="its compiled form"):
        result = gpucs.solve(lambda x: ((x - center) ** 2).sum(), [(-5, 5)], polish=moving, seed=0)
    assert result.path == "eager" and result.x == pytest.approx([2], abs=1e-4)


@pytest.mark.compiler
def test_an_answer_that_rounding_has_put_beyond_a_jump_is_dropped(monkeypatch):
    def objecting(checker, points, *_):
        return [Verdict(point, 7.0, "the function differs there", is_rounding=True) for point in points]

    monkeypatch.setattr(Checker, "confirm", objecting)
    with pytest.warns(gpucs.Notice, match="the function differs there"):
        assert gpucs.solve(lambda x: x[0] ** 2, [(-5, 5)], seed=0).fun < 1e-12


@pytest.mark.compiler
def test_the_polish_follows_kinks_to_the_last_digits():
    turned = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    for seed in range(3):
        result = gpucs.solve(lambda x: abs((x - 1) @ turned).max(), [(-50, 80)] * 5, seed=seed)
        assert result.success and np.median(result.funs) < 1e-9


def test_the_polish_learns_the_curvature():
    turned = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0] * np.logspace(0, 2, 6)
    result = gpucs.solve(lambda x: (((x - 1) @ turned) ** 2).sum(), [(-5, 5)] * 6, max_evals=1000, seed=0)
    assert result.fun < 1e-8


@pytest.mark.compiler
@pytest.mark.parametrize("constraints", [(), LinearConstraint([[0, 1, 0]], ub=5)])
def test_an_inlined_function_is_polished_with_its_exact_gradient(constraints):
    def function(x):
        return np.exp(x[0]) + np.sin(x[1]) + x[0] * (x[2] - 0.5) ** 2

    result = gpucs.solve(function, [(1, 2), (0.5, 1), (-1, 1)], constraints=constraints, seed=0)
    assert result.path == "kernel" and result.jac[:2] == pytest.approx([math.e, math.cos(0.5)], rel=1e-12)


@pytest.mark.compiler
@pytest.mark.parametrize("constraints", [(), LinearConstraint([[1]], ub=5)])
def test_differences_serve_where_the_exact_gradient_misses_the_slope(constraints):
    def root_by_bisection(x):
        low, high = 0.0, 4.0
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if middle * middle < x[0] else (low, middle)
        return low

    result = gpucs.solve(root_by_bisection, [(4, 9)], constraints=constraints, seed=0)
    assert result.path == "kernel" and result.jac == pytest.approx([0.25], rel=1e-5)


@both_paths
def test_an_equality_in_si_units(compile):
    def cost(x):
        return (x[0] * 1e3 - 5) ** 2 + (x[1] * 1e9 - 50) ** 2

    product = NonlinearConstraint(lambda x: x[0] * x[1], 1e-10, 1e-10)
    result = gpucs.solve(cost, [(1e-4, 1e-2), (1e-9, 1e-7)], constraints=product, seed=0, compile=compile)
    inductances = np.linspace(1e-3, 1e-2, 100_001)
    assert result.success and result.fun == pytest.approx(cost([inductances, 1e-10 / inductances]).min(), rel=1e-4)


@both_paths
def test_init_gives_points_to_start_from(compile):
    well = np.array([3.3, -71, 12, 40])
    starts = well + np.random.default_rng(0).normal(0, 0.1, (20, 4))
    given = {"init": starts, "maxiter": 200, "seed": 0, "compile": compile}
    assert gpucs.solve(lambda x: 1e-6 * x @ x - np.exp(-((x - well) ** 2).sum()), [(-99, 99)] * 4, **given).fun < -0.99


def test_keep_feasible_holds_in_the_polish():
    def cost(x):
        assert x.sum() <= 1
        return math.sqrt(1 - x.sum()) + (x[0] - 0.8) ** 2 + (x[1] - 0.7) ** 2

    within = LinearConstraint([1, 1], ub=1, keep_feasible=True)
    result = gpucs.solve(cost, [(0, 1)] * 2, constraints=within, seed=0, compile="off")
    assert result.fun == pytest.approx(0.125, abs=1e-3)


def test_the_rest_of_scipys_interface():
    solve = functools.partial(gpucs.solve, compile="off")
    assert solve(lambda x, a, b: (x[0] - a) ** 2 + b, [(0, 5)], np.array([1.0, 2])).fun == pytest.approx(2)
    assert solve(lambda x: x[0] ** 2 + 3 * x[1], [(-1, 1), (2, 5)]).jac == pytest.approx([0, 3], abs=1e-3)
    assert solve(rosen, [(2, 2), (3, 3)]).fun == 101
    starts = []
    solve(rosen, [(0, 2)] * 2, polish=lambda f, x, **given: starts.append(x) or minimize(f, x, **given), maxiter=5)
    assert starts
    np.random.seed(7)
    first = solve(rosen, [(0, 2)] * 3, maxiter=5, polish=False).fun
    np.random.seed(7)
    assert solve(rosen, [(0, 2)] * 3, maxiter=5, polish=False).fun == first


def test_noise_is_named_and_ends_the_search():
    random = np.random.default_rng(0)
    result = gpucs.solve(lambda x: 10 + ((x - 1) ** 2).sum() + random.normal(0, 1e-4), [(-5, 5)] * 3, seed=0)
    assert result.nfev < 15_000 and "noisy" in result.message and 3e-5 < result.noise < 3e-4


def test_a_simulation_serves_the_objective_and_the_constraint():
    simulate = functools.lru_cache(maxsize=1)(lambda x: (rosen(np.array(x)), np.square(x).sum()))
    asked = []
    within = NonlinearConstraint(lambda x: asked.append(tuple(x)) or simulate(tuple(x))[1], 0, 2.5)
    gpucs.solve(lambda x: simulate(tuple(x))[0], [(-2, 2)] * 3, constraints=within, seed=0)
    assert simulate.cache_info().misses <= len(asked) < 1.1 * len(set(asked))


def test_workers_get_their_points_in_batches():
    sizes = []

    def spread(function, points):
        sizes.append(len(points))
        return map(function, points)

    result = gpucs.solve(lambda x: 1 + (np.cumsum(x - 1) ** 2).sum(), [(-4, 4)] * 6, workers=spread, seed=0)
    assert sum(sizes) == result.nfev and sum(size for size in sizes if size < 6) < 0.02 * result.nfev


def test_a_small_budget_goes_to_one_search():
    result = gpucs.solve(lambda x: abs(x - 1).sum(), [(-5, 5)] * 8, max_evals=500, seed=0)
    assert len(result.funs) == 1 and result.nfev <= 500 and not result.success


@pytest.mark.compiler
@pytest.mark.parametrize("given", [{"max_evals": 20_000}, {"integrality": [True, False, False]}, {"inputs": "torch"}])
def test_the_kernel_keeps_limits_and_reports_the_functions_own_value(given):
    def rastrigin(x):
        cos = torch.cos if isinstance(x, torch.Tensor) else np.cos
        return ((x - 1) ** 2 + 10 - 10 * cos(2 * np.pi * x)).sum(-1)

    def plain(x):
        return ((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * x)).sum()

    result = gpucs.solve(rastrigin if "inputs" in given else plain, [(-4, 6)] * 3, seed=0, **given)
    assert result.path == "kernel" and 2000 < result.nfev <= given.get("max_evals", np.inf)
    assert result.fun == pytest.approx(plain(result.x), abs=1e-13) and result.x == pytest.approx([1] * 3, abs=1e-5)


def in_child(shift):
    places = np.random.default_rng(0).random((60, 2))
    least = gpucs.minimize(lambda x: ((x - shift) ** 2).sum(1), [(-1, 1)] * 2, max_evals=2000, seed=0).fun
    return (
        gpucs.locate(places, 3).cost,
        gpucs.solve(lambda x: ((x - shift) ** 2).sum(), [(-1, 1)] * 2, seed=0).fun,
        least,
    )


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_answers_and_warning_filters_are_left_alone():
    torch.set_num_threads(2)
    try:
        expected = in_child(0.5)
        filters = list(warnings.filters)
        assert in_child(0.5) == expected and warnings.filters == filters
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(in_child, (0.5,)).get(120) == expected
    finally:
        torch.set_num_threads(1)


def test_one_round_that_takes_the_whole_limit_can_succeed():
    def two_basins(x):
        return min((x[0] - 1) ** 2 + x[1] ** 2, 0.1 + 0.01 * ((x[0] + 3) ** 2 + x[1] ** 2))

    result = gpucs.solve(two_basins, [(-5, 5)] * 2, maxiter=600, seed=0)
    assert result.success and result.x == pytest.approx([1, 0], abs=1e-5)


def test_a_polish_may_return_the_jacobian_of_its_constraints():
    def polish(fun, x, **given):
        return minimize(fun, x, method="trust-constr", **given)

    result = gpucs.solve(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, [(-5, 5)] * 2, polish=polish, maxiter=1, seed=0)
    assert result.jac.shape == (2,) and result.x == pytest.approx([1, 0], abs=1e-3)
