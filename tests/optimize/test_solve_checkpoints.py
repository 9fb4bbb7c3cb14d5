"""The checkpoint of `solve`, and its workers."""

import itertools
import json
import os
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import gpucs
from gpucs.errors import WorkersLost
from gpucs.optimize.solve import called
from tests.helpers import graded

pytestmark = pytest.mark.filterwarnings("ignore::gpucs.Notice")
BOX = [(-3, 3)] * 2
RECOGNITION = 10  # calls, at most, by which a resumed search checks its objective


def bowl(x):
    return (x[..., 0] - 1) ** 2 + 3 * (x[..., 1] - 2) ** 2


class Simulation(list):
    def __init__(self, fails_at=None):
        self.fails_at = fails_at

    def __call__(self, x):
        if len(self) == self.fails_at:
            raise RuntimeError("the mesh has failed")
        self.append(tuple(x))
        return bowl(x)


@pytest.mark.parametrize("given", [{}, {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 1)}])
def test_a_checkpoint_keeps_every_evaluation_across_an_exception(given, tmp_path):
    expected = gpucs.solve(Simulation(), BOX, seed=1, **given)
    with pytest.raises(RuntimeError, match="mesh"):
        gpucs.solve(Simulation(fails_at=205), BOX, seed=1, checkpoint=tmp_path / "log", **given)
    with (tmp_path / "log").open("a") as file:
        file.write('{"x": [0.5')  # as a kill leaves it
    resumed = gpucs.solve(calls := Simulation(), BOX, checkpoint=tmp_path / "log", **given)
    assert (resumed.nfev, *resumed.x) == (expected.nfev, *expected.x)
    assert len(calls) <= expected.nfev - 205 + RECOGNITION


def test_a_larger_budget_goes_on_from_a_checkpoint(tmp_path):
    first = gpucs.solve(Simulation(), BOX, max_evals=60, seed=0, checkpoint=tmp_path / "log")
    second = gpucs.solve(calls := Simulation(), BOX, max_evals=4000, checkpoint=tmp_path / "log")
    assert second.success and second.fun <= first.fun and len(calls) <= second.nfev - first.nfev + RECOGNITION


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"fun": lambda x: bowl(x) + 1}, "objective has changed"),
        ({"bounds": [(-3, 4)] * 2}, "bounds is"),
        ({"constraints": LinearConstraint([1, 1], ub=0)}, "constraints have changed"),
    ],
)
def test_a_checkpoint_of_another_search_is_refused_and_left_whole(changed, message, tmp_path):
    given = {"fun": bowl, "bounds": BOX, "max_evals": 50, "checkpoint": tmp_path / "log"}
    gpucs.solve(**given)
    before = (tmp_path / "log").read_bytes()
    with pytest.raises(gpucs.InputError, match=message):
        gpucs.solve(**given | changed)
    assert (tmp_path / "log").read_bytes() == before


def penalized(x, weight=1):
    """Most points, and so the first, have one value."""
    return weight * bowl(x) if abs(x - [1, 2]).max() < 0.7 else 1e9


def beyond(x, factor=1):
    """It is 0 at every point where the objective is called."""
    return max(factor * (x[0] - 2), 0)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (
            {"fun": lambda x: 0.0 if bowl(x) < 1e-3 else penalized(x)},
            {"fun": lambda x: 0.0 if bowl(x) < 1e-3 else penalized(x, 2)},
            "objective has changed",
        ),
        ({"fun": lambda x: bowl(x) + 1e7}, {"fun": lambda x: bowl(x - 0.1) + 1e7}, "objective has changed"),
        ({"fun": penalized, "args": (1,)}, {"args": (2,)}, "objective has changed"),
        (
            {"constraints": NonlinearConstraint(beyond, -1, 0)},
            {"constraints": NonlinearConstraint(lambda x: beyond(x, 2), -1, 0)},
            "constraints have changed: at",
        ),
        (
            {"constraints": LinearConstraint([1, 1], ub=1)},
            {"constraints": LinearConstraint([1, 1], ub=2)},
            "their limits",
        ),
        ({"constraints": LinearConstraint([1, 1], ub=1)}, {"constraints": ()}, "their limits"),
    ],
)
def test_a_change_is_known_by_points_that_tell(first, second, message, tmp_path):
    given = {"fun": bowl, "bounds": BOX, "max_evals": 800, "seed": 0, "checkpoint": tmp_path / "log"} | first
    expected = gpucs.solve(**given)
    before = (tmp_path / "log").read_bytes()
    with pytest.raises(gpucs.InputError, match=message):
        gpucs.solve(**given | second)
    assert (tmp_path / "log").read_bytes() == before and gpucs.solve(**given).fun == expected.fun


@pytest.mark.parametrize("failure", [np.nan, 1e9])
def test_a_simulation_that_failed_once_is_no_change(failure, tmp_path):
    calls = itertools.count()
    given = {"bounds": BOX, "seed": 0, "checkpoint": tmp_path / "log"}
    gpucs.solve(lambda x: failure if next(calls) == 40 else bowl(x), max_evals=100, **given)
    assert gpucs.solve(bowl, max_evals=200, **given).nfev > 100


@pytest.mark.filterwarnings("ignore:.*fork")
def test_quick_constraints_send_no_costly_calls_to_a_worker_together(tmp_path, monkeypatch):
    def failing(x):
        if len(list(tmp_path.glob("call *"))) >= 5:
            raise RuntimeError("the mesh has failed")
        (tmp_path / f"call {x}").touch()
        time.sleep(2 * called.QUICK_SECONDS)
        return bowl(x)

    monkeypatch.setattr(called, "QUICK_SECONDS", 0.05)
    given = {"constraints": NonlinearConstraint(np.sum, -9, 9), "workers": 2, "seed": 0, "checkpoint": tmp_path / "log"}
    with pytest.raises(RuntimeError, match="mesh"):
        gpucs.solve(failing, BOX, **given)
    stored = [json.loads(line).get("fun") for line in (tmp_path / "log").read_text().splitlines()]
    assert len(stored) - stored.count(None) == len(list(tmp_path.glob("call *")))


def test_a_stored_point_counts_though_the_search_never_comes_to_it(tmp_path):
    def with_needle(x):
        return -1.0 if tuple(x) == (-2.5, 0.125) else bowl(x)

    gpucs.solve(with_needle, BOX, max_evals=50, seed=0, checkpoint=tmp_path / "log")
    with (tmp_path / "log").open("a") as file:
        print(json.dumps({"x": [-2.5, 0.125], "fun": -1.0, "constraints": []}), file=file)
    result = gpucs.solve(with_needle, BOX, max_evals=3000, checkpoint=tmp_path / "log")
    assert result.fun == -1 and not result.success  # no run agrees with it


@pytest.mark.parametrize("door", ["solve", "minimize", "sweep"])
def test_a_relative_name_stays_where_it_was_when_the_objective_changes_the_folder(door, tmp_path, monkeypatch):
    (elsewhere := tmp_path / "simulation").mkdir()
    monkeypatch.chdir(tmp_path)
    given = {"out": "kept", "grid": {"gamma": [0.5]}, "runs": 2} if door == "sweep" else {"checkpoint": "kept"}
    getattr(gpucs, door)(lambda x: os.chdir(elsewhere) or bowl(x), BOX, max_evals=1000, seed=0, **given)
    assert (tmp_path / "kept").exists() and not list(elsewhere.iterdir())


def test_a_checkpoint_in_use_is_refused_and_left_whole(tmp_path):
    given = {"bounds": BOX, "max_evals": 30, "seed": 0, "checkpoint": tmp_path / "log"}

    def intruding(x):
        before = (tmp_path / "log").read_bytes()
        with pytest.raises(gpucs.InputError, match="Another process is writing"):
            gpucs.solve(bowl, **given)
        assert (tmp_path / "log").read_bytes() == before
        return bowl(x)

    assert gpucs.solve(intruding, **given).nfev == gpucs.solve(bowl, **given).nfev == 30


@pytest.mark.filterwarnings("ignore:.*fork")
def test_calls_that_are_under_way_at_the_time_limit_are_kept(tmp_path, monkeypatch):
    def noted(x):
        (tmp_path / f"call {x}").touch()
        return bowl(x)

    monkeypatch.setattr("gpucs.optimize.solve.called.QUICK_SECONDS", 0)
    result = gpucs.solve(noted, BOX, workers=2, time_limit=0, seed=0, checkpoint=tmp_path / "log")
    assert "time limit" in result.message and 1 < result.nfev == len(list(tmp_path.glob("call *"))) < 10


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_worker_that_dies_is_named_with_the_way_to_resume(tmp_path):
    with pytest.raises(WorkersLost, match="run the same again to resume"):
        gpucs.solve(lambda x: os._exit(1), BOX, workers=2, checkpoint=tmp_path / "log")


CALLS = {
    "solve": "gpucs.solve(f, [(0, 1)], workers=2, max_evals=20)",
    "solve_many": "gpucs.solve_many(f, [(0, 1)], [0, 1], workers=2, max_evals=20)",
}


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS)
def test_workers_end_with_their_parent(call):
    script = f"import gpucs, os, time\ndef f(*_): os.write(1, b'%d\\n' % os.getpid()); time.sleep(99)\n{CALLS[call]}"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        parent.kill()
        try:
            for _ in range(600):
                if not (alive := [each for each in workers if each.is_running() and each.status() != "zombie"]):
                    break
                time.sleep(0.1)
            assert not alive
        finally:
            for each in alive:
                each.kill()


@pytest.mark.slow
@pytest.mark.parametrize("call", graded(CALLS, 0, 1))
def test_after_cuda_has_started_workers_are_not_forked_and_a_script_needs_no_guard(call, tmp_path):
    lines = [
        "import gpucs, numpy, torch",
        "print('the script runs')",
        "torch.cuda.is_initialized = lambda: True",
        "f = lambda x, *_: float(torch.cuda.is_initialized())",  # which only a forked worker inherits
        f"print(numpy.max({CALLS[call]}.fun))",
    ]
    (tmp_path / "script.py").write_text("\n".join(lines))
    ran = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert ran.stdout == "the script runs\n0.0\n", ran.stderr
