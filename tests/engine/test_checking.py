"""No answer rests on a kernel that differs from the function. Here the compiler is made to get `np.exp2` wrong."""

import threading
import warnings

import numpy as np
import pytest
from scipy import special
from scipy.optimize import NonlinearConstraint

import gpucs
from gpucs.compiler import entry
from gpucs.compiler.ir.primitives import PRIMITIVES
from gpucs.engine import stepper
from gpucs.engine.checking import Checker, Verdict
from gpucs.engine.search import Search
from gpucs.kernels import cpu
from gpucs.optimize.monitor import Monitor
from tests.helpers import box_search

pytestmark = [pytest.mark.compiler, pytest.mark.filterwarnings("ignore::RuntimeWarning")]
BOX = [(-4.5, 4.5)] * 2


@pytest.fixture(params=[0.5, 2], ids=["too low", "too high"])
def wrong(request, monkeypatch):
    monkeypatch.setattr(entry, "_cache", type(entry._cache)())
    monkeypatch.setitem(PRIMITIVES, "exp2", PRIMITIVES["exp2"]._replace(code=f"exp2({{0}}) * real({request.param})"))


@pytest.fixture
def unscreened(monkeypatch):
    monkeypatch.setattr(Checker, "screen", lambda self: None)


def notices_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gpucs.Notice)
        result = call()
    return result, [str(each.message) for each in caught if each.category is gpucs.Notice]


def minimize(function, **given):
    return gpucs.minimize(function, BOX, "jde", inputs="vector", seed=0, **{"compile": "on", "max_evals": 3000} | given)


def solve(function, **given):
    return gpucs.solve(function, BOX, seed=0, **given)


def assert_called_after_one_notice(door, function, match="its compiled form", **given):
    result, (notice,) = notices_of(lambda: door(function, **given))
    expected = door(function, **given | {"compile": "off"})
    assert match in notice and (result.path, result.fun, result.nfev) == ("eager", expected.fun, expected.nfev)


@pytest.mark.slow
@pytest.mark.parametrize("door", [minimize, solve])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: x @ x + (np.exp2(x[1]) if 3.1 < x[0] < 3.14 else 0),
        lambda x: x @ x + np.exp2(x[1]) * np.maximum(x[0] - 4.499999, 0) * 1e6,
        lambda x: (x - 0.5) @ (x - 0.5) + np.exp2(x[1]) * np.maximum(1 - 1e9 * np.sin(np.pi * x[0]) ** 2, 0),
    ],
    ids=["in a rare branch", "at a bound", "at whole numbers"],
)
def test_a_difference_far_from_the_answer_is_found_beforehand(door, function, wrong):
    assert_called_after_one_notice(door, function)


@pytest.mark.parametrize("door", [minimize, solve])
def test_a_difference_at_the_answer_has_the_search_made_again(door, wrong, unscreened):
    assert_called_after_one_notice(door, lambda x: x @ x + np.exp2(x[0]))


def test_so_it_has_in_a_study(wrong, unscreened, monkeypatch):
    monkeypatch.setattr(stepper, "WORK_THAT_REPAYS_A_KERNEL", 0)

    def sweep(compile):
        return gpucs.sweep(
            lambda x: (x * x).sum(1) + x[:, 0].exp2(),
            BOX,
            grid={"M": [1, 2]},
            runs=2,
            max_evals=900,
            seed=0,
            compile=compile,
        ).rows["fun"]

    found, (notice,) = notices_of(lambda: sweep("auto"))
    np.testing.assert_allclose(found, sweep("off"))
    assert "its compiled form" in notice


@pytest.mark.parametrize("door", [minimize, solve])
def test_a_huge_penalty_elsewhere_excuses_no_difference(door, wrong, unscreened):
    assert_called_after_one_notice(door, lambda x: 1e20 if x[0] + x[1] < 6 else (x[0] - 4) ** 2 + np.exp2(x[1]))


def bent(x):
    return x @ x + np.exp2(x[0])


def test_a_difference_at_the_time_limit_still_leaves_a_true_answer(wrong, unscreened, monkeypatch):
    def advance_and_run_out(self, *given):
        advance(self, *given)
        monkeypatch.setattr(Monitor, "_seconds", np.inf)

    advance = Search.advance
    monkeypatch.setattr(Search, "advance", advance_and_run_out)
    result, (notice,) = notices_of(lambda: minimize(bent, max_evals=10**12, time_limit=1000))
    assert "its compiled form" in notice and result.path == "eager" and result.fun == bent(result.x)


def test_stored_values_of_a_kernel_are_dropped_once_it_is_caught_out(wrong, unscreened):
    def search_from(snapshot):
        search = box_search("jde", None, bent, BOX, inputs="vector", max_evals=400)
        search.restore(snapshot)
        search.start(2)
        search.choose_stepper("on", notify=lambda message: None)
        return search

    paused = search_from({})
    paused.advance(20)
    snapshot = paused.snapshot()
    paused.run()
    resumed = search_from(snapshot)
    assert resumed.generation == 1
    resumed.advance(5)
    entry._cache.clear()  # as in a new process, which must not take the kernel and lose these generations
    again = search_from(resumed.snapshot())
    assert (again.generation, again.stepper.name) == (6, "eager")


def test_a_callback_has_the_function_called_only_at_new_answers(monkeypatch):
    counts = []
    confirm = Checker.confirm
    monkeypatch.setattr(
        Checker, "confirm", lambda self, xs, *rest: (counts.append(len(xs)), confirm(self, xs, *rest))[1]
    )
    values = []
    minimize(bent, callback=lambda so_far: values.append(so_far.fun))
    assert sum(counts) == len(set(values)) < len(values)


def test_integers_that_a_float_cannot_hold_are_left_to_python():
    times = np.array([[2**60 + 1], [2**60 + 3]])
    result, (notice,) = notices_of(
        lambda: gpucs.solve_many(lambda x, t: (x[0] - t[0] % 8) ** 2, [(0, 9)], times, seed=0)
    )
    assert "beyond 2⁵³" in notice
    np.testing.assert_allclose(result.x[:, 0], [1, 3], atol=1e-6)


def in_one_data_set(x, y):
    return (x[0] - y[0]) ** 2 + y[1] * np.exp2(x[0])


@pytest.mark.parametrize("count", [3, 33], ids=["beforehand", "at its answer"])
def test_a_difference_on_one_data_set_drops_all_answers_of_the_kernel(count, wrong, tmp_path):
    data = np.c_[np.linspace(-1, 1, count), np.arange(count) == count - 2]
    settings = {"seed": 0, "max_evals": 100, "block_size": 8}
    result, (notice,) = notices_of(
        lambda: gpucs.solve_many(in_one_data_set, [(-2, 2)], data, checkpoint=tmp_path / "log", **settings)
    )
    expected = gpucs.solve_many(in_one_data_set, [(-2, 2)], data, compile="off", **settings)
    assert result.path == "eager" and "its compiled form" in notice
    np.testing.assert_array_equal(np.c_[result.x, result.nfev], np.c_[expected.x, expected.nfev])

    entry._cache.clear()  # as in a new process, which has only the checkpoint
    resumed, notices = notices_of(
        lambda: gpucs.solve_many(in_one_data_set, [(-2, 2)], data, checkpoint=tmp_path / "log", **settings)
    )
    assert resumed.path == "eager" and any("its compiled form" in each for each in notices)


def beside_a_penalty(x):
    near_the_edge = np.exp(-1e4 * ((x[0] - 1) ** 2 + x[1] ** 2))
    return x @ x + 1e6 * (x[0] < 1) + 5 * (np.exp2(0 * x[0] + 1) == 2) * near_the_edge


def test_the_edge_of_a_penalty_excuses_no_other_difference(wrong):
    result, (notice,) = notices_of(lambda: minimize(beside_a_penalty, max_evals=30_000))
    assert "its compiled form" in notice and result.path == "eager" and result.fun < 1.01


def test_no_target_is_reached_by_rounding_alone(monkeypatch):
    def beyond_a_jump(self, points, rows, values, usual):
        return [Verdict(point, 7.0, "it is beyond a jump", is_rounding=True) for point in points]

    monkeypatch.setattr(Checker, "confirm", beyond_a_jump)
    result, (notice,) = notices_of(lambda: minimize(lambda x: np.floor(x @ x), target=0.5))
    assert "beyond a jump" in notice and (result.path, result.fun) == ("eager", 0)


def complex_near_the_minimum(x):
    return x @ x + abs(float(x @ x - 1e-4) ** 1.5)


@pytest.mark.parametrize("door", [minimize, solve])
def test_a_point_that_only_python_can_evaluate_has_the_search_made_again(door):
    assert_called_after_one_notice(door, complex_near_the_minimum, "complex, at line")


def test_so_it_has_in_a_constraint():
    limit = NonlinearConstraint(complex_near_the_minimum, 0, 9)
    assert_called_after_one_notice(solve, lambda x: x @ x, "complex, at line", constraints=limit)


def test_and_in_solve_many_only_that_problem_is_solved_again():
    def misfit(x, y):
        return (x[0] - 1) ** 2 + abs(float((x[0] - 1) ** 2 - y) ** 1.5)

    result, (notice,) = notices_of(lambda: gpucs.solve_many(misfit, [(-40, 40)], np.array([-1, 1e-6, -4]), seed=0))
    assert result.path == "kernel" and "Some problems" in notice
    np.testing.assert_allclose(result.fun, [1, 1e-9, 8], atol=1e-8)


def test_the_users_own_error_is_raised():
    def cost(x):
        if x @ x < 1e-4:
            raise ValueError("too near")
        return x @ x

    with pytest.warns(gpucs.Notice, match="raises an error"), pytest.raises(ValueError, match="too near"):
        solve(cost)


def test_rounding_in_float32_is_no_difference():
    seen = np.random.default_rng(0).poisson(400, (30, 49)).astype(np.uint16)  # SciPy takes their logarithms in float32

    def deviance(x, seen):
        return 2 * np.sum(x[0] - seen - special.xlogy(seen, x[0]) + special.xlogy(seen, seen))

    result, notices = notices_of(lambda: gpucs.solve_many(deviance, [(1, 2000)], seen, seed=0))
    assert result.path == "kernel" and result.success.all() and not notices
    np.testing.assert_allclose(result.x[:, 0], seen.mean(1), 1e-5)


DOORS = {
    "minimize": minimize,
    "solve": solve,
    "solve_many": lambda function, **given: gpucs.solve_many(lambda x, y: function(x), BOX, np.zeros(1), **given),
}


@pytest.mark.parametrize("door", DOORS)
def test_recording_counts_against_the_time_limit(door):
    result, (notice,) = notices_of(lambda: DOORS[door](lambda x: x @ x + len(door), time_limit=0))
    assert result.path == "eager" and "recording the objective would take too much" in notice


@pytest.mark.slow
@pytest.mark.parametrize("door", DOORS)
def test_so_does_building(door, monkeypatch):
    is_over = threading.Event()
    load = cpu.Cpu.load
    monkeypatch.setattr(cpu.Cpu, "load", lambda *given: (is_over.wait(), load(*given))[1])
    try:
        result, (notice,) = notices_of(lambda: DOORS[door](lambda x: x @ x, time_limit=2))
    finally:
        is_over.set()
    assert result.path == "eager" and "its build would take too much" in notice
