import _thread
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

import gpucs
from experiments.practical_problems import PROBLEMS

pytestmark = pytest.mark.filterwarnings("error")
BOX = [(-3, 3)] * 2
DISK = NonlinearConstraint(lambda x: x[0] ** 2 + x[1] ** 2, 0, 1)


def bowl(x, center=1.0):
    return (x[0] - center) ** 2 + (x[1] - 2 * center) ** 2


def solve(fun=bowl, bounds=BOX, *args, **given):
    return gpucs.solve(fun, bounds, *args, **{"seed": 0, "compile": "off"} | given)


class Calls(list):
    def __call__(self, x):
        self.append(tuple(x))
        return bowl(x)


@pytest.mark.parametrize("name", ["pressure vessel", "welded beam", "g06", "fit: two decays"])
def test_published_optima(name):
    problem = PROBLEMS[name]
    result = solve(problem.fun, problem.bounds, constraints=problem.constraints)
    assert result.success and result.constr_violation == 0 and result.fun == pytest.approx(problem.optimum, rel=1e-5)


def test_a_call_written_for_scipy():
    given = {"strategy": "best1bin", "popsize": 15, "mutation": (0.5, 1), "tol": 0.01, "atol": 0, "disp": False}
    with pytest.warns(gpucs.Notice, match="ignored: strategy, popsize, mutation"):
        result = gpucs.solve(
            func=bowl, bounds=Bounds([-3, -3], [3, 3]), args=(0.5,), rng=np.random.default_rng(1), **given
        )
    assert result.success and result["x"] == pytest.approx([0.5, 1], abs=1e-6) and result.nit > 0


@pytest.mark.parametrize("given", [{}, {"constraints": DISK}, {"integrality": True}, {"max_evals": 150}])
def test_every_call_is_counted_new_and_in_the_box(given):
    result = solve(calls := Calls(), **given)
    assert result.nfev == len(calls) == len(set(calls)) <= given.get("max_evals", 5000)
    assert np.abs(calls).max() <= 3 and result.fun == bowl(result.x)


@pytest.mark.parametrize(("polish", "compile"), [(True, "on"), (True, "off"), (False, "off")])
@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        (DISK, np.array([1, 2]) / 5**0.5),
        (NonlinearConstraint(DISK.fun, 1, 1), np.array([1, 2]) / 5**0.5),
        (LinearConstraint([[1, 1]], 1, 1), [0, 1]),
        ([Bounds([-1, -1], [0.5, 3]), {"type": "ineq", "fun": lambda x, top: top - x[1], "args": (1.5,)}], [0.5, 1.5]),
        (NonlinearConstraint(lambda x: np.nan if x[0] > 0 else 0, 0, 1), [0, 2]),
    ],
)
def test_constraints(constraints, expected, polish, compile):
    result = solve(constraints=constraints, polish=polish, tol=1e-5, compile=compile)
    assert result.path == {"on": "kernel", "off": "eager"}[compile]
    assert result.success and result.constr_violation <= 1.001e-6 and result.x == pytest.approx(expected, abs=2e-3)


def test_constraints_that_cannot_be_met():
    result = solve(constraints=LinearConstraint([[1, 1]], lb=8))
    assert not result.success and "violates them least" in result.message
    assert (*result.x, result.constr_violation, result.fun) == pytest.approx((3, 3, 2, 5), abs=1e-6)


def test_integers_are_whole_everywhere_and_reach_their_ends():
    result = solve(calls := Calls(), [(1.5, 4.2), (-3, 1.5)], integrality=[True, False])
    assert {x for x, _ in calls} == {2, 3, 4} and result.x.tolist() == [2, pytest.approx(1.5)]


@pytest.mark.parametrize(
    "given",
    [
        {"vectorized": True},
        {"inputs": "numpy", "fun": lambda x: bowl(x.T)},
        {"inputs": "torch", "fun": lambda x: bowl(x.T)},
        {
            "inputs": "torch",
            "fun": lambda x: bowl(x.T),
            "constraints": NonlinearConstraint(lambda x: torch.sum(x * x, 1), 0, 1),
        },
    ],
)
def test_batches_and_runs_with_constraints(given):
    result = solve(**{"constraints": DISK, "runs": 4} | given)
    assert result.success and result.funs == pytest.approx([(5**0.5 - 1) ** 2] * 4, rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_seed_repeats_with_any_workers():
    first, *others = (solve(rosen, workers=workers, maxiter=10, polish=False) for workers in (1, 2, map))
    assert all((other.nfev, *other.x) == (first.nfev, *first.x) for other in others)
    assert not first.success and first.nit <= 10 and "Maximum number of iterations" in first.message


def test_with_no_compiler_it_runs_eagerly(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.warns(gpucs.Notice, match="runs eagerly"):
        assert solve(compile="auto").x == pytest.approx([1, 2], abs=1e-6)


def test_a_start_is_never_lost():
    assert solve(lambda x: float(tuple(x) != (0.25, 0.5)), x0=[0.25, 0.5], maxiter=20).fun == 0


def test_both_forms_of_callback():
    seen = []

    def modern(intermediate_result):
        seen.append(intermediate_result.fun)
        if intermediate_result.nit == 4:
            raise StopIteration

    stopped = solve(callback=modern, polish=False)
    assert len(seen) == stopped.nit == 4 and seen == sorted(seen, reverse=True) and not stopped.success
    assert solve(callback=lambda xk, convergence: len(xk) == 2 and convergence < 1).nit == 1


@pytest.mark.parametrize("how", ["time limit", "Ctrl-C"])
@pytest.mark.parametrize("count", [3, 200])
def test_it_stops_within_a_call_and_keeps_the_best(ctrl_c, how, count, monkeypatch):
    calls = Calls()

    def slow(x):
        if how == "Ctrl-C" and len(calls) == count:
            _thread.interrupt_main()
            for _ in itertools.count():
                pass
        return calls(x)

    for module in ("solve", "reporting"):
        clock = SimpleNamespace(perf_counter=calls.__len__, monotonic=calls.__len__)
        monkeypatch.setattr(f"gpucs.optimize.solve.{module}.time", clock)
    result = solve(slow, time_limit=count if how == "time limit" else None)
    assert (result.nfev, len(calls), result.fun, result.success) == (count, count, min(map(bowl, calls)), False)


def test_an_error_in_the_objective_comes_out_as_it_is():
    calls = itertools.count()
    with pytest.raises(ZeroDivisionError):
        solve(lambda x: bowl(x) + 0 // (200 - next(calls)))


def test_an_objective_with_no_value_is_no_success():
    result = solve(lambda x: np.nan, maxiter=20)
    assert not result.success and "no finite value" in result.message


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"bounds": [(0.2, 0.8)] * 2, "integrality": [False, True]}, "Coordinate 1 .* no whole number"),
        ({"integrality": [True] * 3}, "each of the 2"),
        ({"constraints": lambda x: x[0]}, "NonlinearConstraint"),
        ({"constraints": LinearConstraint([[1, 1, 1]], 0)}, "3 columns"),
        ({"constraints": NonlinearConstraint(lambda x: x, [0] * 3, 1)}, "limits must be"),
        ({"constraints": NonlinearConstraint(sum, 2, 1)}, "lower limit"),
        ({"x0": [9, 0]}, "outside its bounds"),
        ({"tolerance": 1}, "Unknown argument"),
        ({"rng": 1}, "Give one"),
    ],
)
def test_bad_input_names_the_cause(given, message):
    with pytest.raises(gpucs.InputError, match=message):
        solve(**given)
