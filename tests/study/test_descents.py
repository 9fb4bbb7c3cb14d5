"""The descents of `solve_many` and `solve`: their evidence, and what they leave to the runs."""

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import gpucs
from gpucs.engine.batch.problems import InlinedProblems
from gpucs.optimize.solve import multistart

pytestmark = pytest.mark.compiler
T = np.linspace(0, 4, 20)
BOX = [(0, 30), (0, 5)]
DATA = np.random.default_rng(0).normal(5 * np.exp(-np.linspace(0.5, 2, 12)[:, None] * T), 0.05)


def misfit(x, y):
    return np.sum((x[0] * np.exp(-x[1] * T) - y) ** 2)


@pytest.fixture
def searched(monkeypatch):
    """The problems that have gone on to the rounds of q-cuckoo."""
    rows = set()
    plan = multistart.plan_round
    monkeypatch.setattr(multistart, "plan_round", lambda state: rows.update(state.rows.tolist()) or plan(state))
    return rows


WAITS = np.array([100, 180, 260, 1100, 1180, 2100, 3100, 4100.0])


def recovery(x, y):
    return np.sum((np.abs(x[0] - x[1] * np.exp(-WAITS / x[2])) - y) ** 2)


@pytest.mark.parametrize(("polish", "count", "most"), [(True, 1000, 0.003), (False, 300, 0.02)])
def test_a_wrong_minimum_is_rarely_a_success(polish, count, most):
    a, b, t1 = np.random.default_rng(1).uniform([350, 650, 250], [450, 850, 1900], (count, 3)).T[..., None]
    noise = np.random.default_rng(2).normal(0, 8, (count, 8))
    data = abs(a - b * np.exp(-WAITS / t1)) + noise
    result = gpucs.solve_many(recovery, [(0, 2000), (0, 4000), (50, 5000)], data, polish=polish, seed=0)
    assert np.mean(result.success & (result.fun > (noise**2).sum(1))) <= most and result.success.mean() > 0.9


@pytest.mark.parametrize("given", [{}, {"polish": False}, {"compile": "off", "max_evals": 200}])
def test_problems_have_their_own_draws(given):
    """The value ignores the data and one coordinate, which so stays where it was drawn."""
    result = gpucs.solve_many(lambda x, y: (x[0] - 1) ** 2 + 0 * y, [(0, 2)] * 2, [1.0, 2.0, 1.0], seed=0, **given)
    assert result.x[0, 1] == result.x[2, 1] != result.x[1, 1]


def test_a_smooth_objective_that_is_no_fit_is_settled_by_descents(searched):
    result = gpucs.solve_many(lambda x, y: np.sum(x[1] + (y - x[0]) ** 2 / np.exp(x[1])), [(-5, 5)] * 2, DATA, seed=0)
    assert result.x == pytest.approx(np.c_[DATA.mean(1), np.log(DATA.var(1))], abs=1e-5)
    assert result.success.all() and not searched


@pytest.mark.parametrize(
    "constraint", [LinearConstraint([[1, 2]], ub=7), LinearConstraint([[1, -4], [0, 1]], [0, 0.7], [2, np.inf])]
)
def test_descents_keep_to_linear_constraints(constraint, searched):
    result = gpucs.solve_many(misfit, BOX, DATA, constraints=constraint, seed=0)
    given = {"bounds": BOX, "constraints": constraint, "tol": 1e-12}
    expected = [optimize.minimize(misfit, [4.5, 1], (y,), **given).fun for y in DATA]
    assert result.fun == pytest.approx(expected, rel=1e-6) and not result.constr_violation.any()
    assert result.success.all() and len(searched) <= 2 and np.mean(result.fun > 0.1) > 0.4


def test_only_an_answer_that_breaks_another_constraint_goes_on(searched):
    result = gpucs.solve_many(misfit, BOX, DATA, constraints=NonlinearConstraint(lambda x: x[1] ** 2, 0, 3), seed=0)
    assert searched == {10, 11} and result.success.all() and result.x[10:, 1] == pytest.approx(3**0.5)


def test_a_pocket_behind_a_jump_is_found():
    places = np.linspace(2, 9, 30)
    result = gpucs.solve_many(
        lambda x, at: (x[0] - 1) ** 2 - (99 if abs(x[0] - at) < 0.3 else 0), [(0, 10)], places, seed=0
    )
    assert (result.fun < 0).all()


def test_wide_bounds_hide_no_minimum_beside_a_plateau():
    result = gpucs.solve_many(misfit, [(0, 30), (0, 1e5)], DATA, seed=0)
    assert result.fun == pytest.approx(gpucs.solve_many(misfit, BOX, DATA, seed=0).fun, rel=1e-6)


def test_a_slope_that_the_code_does_not_show_is_no_minimum():
    result = gpucs.solve_many(lambda x, y: (np.round(x[0], 9) - y) ** 2 + (x[1] - y) ** 2, BOX, [1.5, 2.5], seed=0)
    assert result.x == pytest.approx(np.array([[1.5, 1.5], [2.5, 2.5]]), abs=1e-4)


@pytest.mark.parametrize("max_evals", [5000, 20_000])
def test_descents_keep_to_max_evals_and_to_their_own_problem(max_evals):
    def rugged(x, y):
        return np.sum((x - y) ** 2 - 9 * np.cos(9 * (x - y)))

    data = np.linspace(1, 4, 8)
    result = gpucs.solve_many(rugged, BOX, data, max_evals=max_evals, seed=0)
    alone = gpucs.solve_many(rugged, BOX, data[3:4], max_evals=max_evals, seed=0)
    assert result.nfev.max() <= max_evals and (result.x[3].tolist(), result.nfev[3]) == (
        alone.x[0].tolist(),
        alone.nfev[0],
    )


@pytest.mark.parametrize("polish", [True, False])
def test_one_run_from_a_good_start_takes_no_more_than_the_default(polish):
    usual, single = (
        gpucs.solve_many(misfit, BOX, DATA, x0=[5, 1], runs=runs, polish=polish, seed=0) for runs in (None, 1)
    )
    assert single.nfev.mean() <= usual.nfev.mean()


@pytest.mark.filterwarnings("ignore::gpucs.Notice")
@pytest.mark.parametrize("total", [np.sum, np.nansum])
@pytest.mark.parametrize("polish", [True, False])
def test_a_data_set_of_nan_costs_little(total, polish):
    data = np.r_[DATA[:1], np.full((1, 20), np.nan)]
    result = gpucs.solve_many(lambda x, y: total((x[0] * np.exp(-x[1] * T) - y) ** 2), BOX, data, polish=polish, seed=0)
    assert result.success.tolist() == [True, False] and result.nfev[1] <= 2 * result.nfev[0]


def rating(x, level, flow):
    return np.nansum((x[0] * (level - x[1]) ** x[2] - flow) ** 2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_nansum_does_not_reward_a_model_that_is_nan():
    level = np.where(np.arange(20) < [[20], [12]], 1 + T, np.nan)
    data = level, 3 * (level - 0.4) ** 1.6 + DATA[:2] / 100
    box = [(0, 20), (-2, 6), (1, 3)]
    with pytest.warns(gpucs.Notice, match="np.nansum"):
        result = gpucs.solve_many(rating, box, data, seed=0)
    assert result.success.all() and result.x[:, 1] == pytest.approx([0.4, 0.4], abs=0.1)
    assert not gpucs.solve_many(rating, box, tuple(each[1:] for each in data), seed=0, compile="off").success.any()


def test_nansum_still_leaves_out_what_is_nan_everywhere():
    counts = np.array([[0, 2, 4, np.nan], [1, 0, 0, 3]])
    result = gpucs.solve_many(
        lambda x, y: np.nansum(y * np.log(y / x[0])) + np.nansum(x[0] - y), [(0.1, 9)], counts, seed=0
    )
    assert result.x.ravel() == pytest.approx([2, 1])


@pytest.mark.filterwarnings("ignore:Resumed", "ignore:Some problems")
@pytest.mark.parametrize("compile", ["on", "off"])
def test_a_data_set_on_which_the_function_raises_fails_alone_and_is_tried_again(compile, tmp_path):
    def guarded(x, y):
        if y < 0:
            raise ValueError("negative")
        return (x[0] - y) ** 2

    given = {"seed": 0, "compile": compile, "checkpoint": tmp_path / "fits"}
    for _ in range(2):
        with pytest.warns(gpucs.Notice, match="1 of 3 data sets have failed.*The first is 0: ValueError: negative"):
            result = gpucs.solve_many(guarded, [(0, 5)], [-1.0, 1.0, 2.0], **given)
        assert result.success.tolist() == [False, True, True] and result.nfev[0] < result.nfev[1]
        assert result.errors == {0: "ValueError: negative"} and "negative" in repr(result)
    with pytest.raises(ValueError, match="negative"):
        gpucs.solve_many(guarded, [(0, 5)], [-1.0, -2.0], compile=compile)


def test_an_error_that_the_kernel_takes_for_nan_is_raised_if_all_have_it():
    with pytest.raises(IndexError):
        gpucs.solve_many(lambda x, y: T[int(y)] * x[0], [(0, 5)], [20.0, 30.0])


def test_masks_in_a_list_are_refused():
    with pytest.raises(gpucs.InputError, match="masked"):
        gpucs.solve_many(misfit, BOX, [np.ma.masked_greater(y, 4) for y in DATA])


def test_solve_settles_a_costly_fit_by_descents_alone(monkeypatch):
    monkeypatch.setattr("gpucs.optimize.solve.params.ROUND_WORK", 1e7)
    start = InlinedProblems.start
    budgets = []
    monkeypatch.setattr(
        InlinedProblems, "start", lambda own, spec, *more: budgets.append(spec.runs) or start(own, spec, *more)
    )
    result = gpucs.solve(misfit, [(0, 4), (0, 5)], args=(DATA[0],), seed=0)
    expected = optimize.minimize(misfit, [3, 1], (DATA[0],), bounds=[(0, 4), (0, 5)], tol=1e-14)
    assert (
        result.success and result.nit > 0 and len(result.xs) == len(result.funs) > 3 and budgets == [1]
    )  # which tries the kernel out
    assert [*result.x, *result.jac] == pytest.approx([*expected.x, *expected.jac], rel=1e-5, abs=1e-5)


def test_solve_lets_runs_challenge_the_descents_of_another_objective():
    """Its well is too narrow for the starts."""
    result = gpucs.solve(
        lambda x: x[0] - 30 * np.exp(-((x[0] - 7) ** 2) * 1e6) + np.cosh(x[1]), [(0, 10), (-1, 1)], seed=0
    )
    assert result.fun < -20


def test_a_gap_in_the_data_does_not_end_the_search_for_a_small_region():
    data = np.c_[np.linspace(1, 9, 10), np.full(10, np.nan)]
    result = gpucs.solve_many(lambda x, y: np.sqrt(0.015 - abs(x[0] - y[0])) * -1, [(0, 10)], data, seed=0)
    assert result.x[:, 0] == pytest.approx(data[:, 0], abs=1e-3)


class UnusualError(Exception):
    def __init__(self, first, second):
        super().__init__(first)


def raising(x, y):
    if y < 0:
        raise UnusualError("negative", y)
    return (x[0] - y) ** 2


@pytest.mark.filterwarnings("ignore:.*fork", "ignore::gpucs.Notice")
def test_an_error_that_cannot_be_pickled_fails_alone_on_workers():
    result = gpucs.solve_many(raising, [(0, 5)], [-1.0, 1.0], workers=2, compile="off")
    assert result.success.tolist() == [False, True]
