"""HiGHS in its worker process."""

import contextlib
import multiprocessing
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from scipy.sparse import csr_array

import gpucs
import problems
from gpucs.location.proof import highs


def knapsack(coefficient=1.0, least=0.0):
    """The most of x + 2 y, for whole numbers up to 2.5 with `least` ≤ `coefficient` × x + y ≤ 3."""
    bounds = np.array([least]), np.array([3.0]), np.zeros(2), np.full(2, 2.5)
    return highs.LinearModel(np.array([-1.0, -2]), csr_array([[coefficient, 1.0]]), *bounds, np.ones(2, bool))


def market_split():
    """It takes hours to prove, and with its slacks it has answers at once."""
    weights = np.random.default_rng(0).integers(0, 100, (8, 70))
    halves = weights.sum(1) // 2 * 1.0
    is_slack = np.arange(78) >= 70
    matrix = csr_array(np.c_[weights, np.eye(8)])
    return highs.LinearModel(1.0 * is_slack, matrix, halves, halves, np.zeros(78), 1 + 1e4 * is_slack, ~is_slack)


def workers():
    children = psutil.Process().children()
    return {each.pid for each in children if each.status() != "zombie" and str(highs.SCRIPT) in each.cmdline()}


@pytest.fixture(autouse=True)
def no_idle_worker():
    highs._end_idle_workers()


def test_one_worker_serves_one_model_after_another():
    assert highs.solve(knapsack(), np.inf).values.tolist() == [1, 2]
    first = workers()
    assert highs.solve(knapsack(least=3.5), np.inf).status == "infeasible"
    assert len(first) == 1 and workers() == first


def test_what_highs_prints_reaches_neither_the_output_nor_the_replies(capfd):
    assert highs.solve(knapsack(), np.inf, output_flag=True).values.tolist() == [1, 2]
    errors = highs._idle[0]._errors
    errors.seek(0)
    assert b"Running HiGHS" in errors.read() and capfd.readouterr().out == ""


def test_a_path_object_among_the_import_paths_does_no_harm(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])
    assert highs.solve(knapsack(), np.inf).status == "optimal"


def test_a_worker_that_cannot_start_is_reported(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with pytest.warns(gpucs.Notice, match="could not be started"):
        assert highs.solve(knapsack(), np.inf).status == "failed"


def test_a_model_that_highs_rejects_is_not_infeasible():
    with pytest.warns(gpucs.Notice, match="rejected"):
        assert highs.solve(knapsack(1e16), np.inf).status == "failed"


def test_a_start_is_its_first_answer():
    found = []
    model = knapsack()._replace(start=np.array([2.0, 1]))
    highs.solve(model, np.inf, lambda progress: found.append(progress.values), presolve="off")
    assert next(each for each in found if each is not None).tolist() == [2, 1]


def test_at_the_deadline_it_is_ended_and_its_answer_is_kept(monkeypatch):
    now = [0.0]

    def pass_time(progress):
        now[0] += progress.values is not None

    monkeypatch.setattr(highs, "time", type("Clock", (), {"perf_counter": lambda: now[0]}))
    model = market_split()
    stopped = highs.solve(model, 1, pass_time)
    assert stopped.status == "stopped" and model.matrix @ stopped.values == pytest.approx(model.row_lower)
    assert not workers()


def test_ctrl_c_ends_it_and_keeps_what_it_has_found(monkeypatch):
    solve = highs.solve

    def interrupted(model, deadline, report, **options):
        def listen(progress):
            report(progress)
            if progress.status == "optimal":
                raise KeyboardInterrupt

        return solve(model, deadline, listen, **options)

    monkeypatch.setattr(highs, "solve", interrupted)
    answer = gpucs.locate(problems.CITIES40, 10, algorithm="cs", max_evals=45, runs=1, exact=True)
    assert answer.cost == pytest.approx(28794.7818) and "Interrupted" in answer.summary() and not workers()


def test_a_crash_is_reported(monkeypatch, tmp_path):
    (tmp_path / "crash.py").write_text("raise MemoryError('none left')")
    monkeypatch.setattr(highs, "SCRIPT", tmp_path / "crash.py")
    with pytest.warns(gpucs.Notice, match="HiGHS, has failed.*none left"):
        answer = gpucs.locate(problems.CITIES40, 10, algorithm="cs", max_evals=45, runs=1, exact=True)
    assert not answer.proven


@pytest.mark.slow
def test_it_does_not_outlive_a_parent_that_is_killed():
    script = f"from {__name__} import *; highs.solve(market_split(), np.inf, lambda _: print(flush=True))"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        (worker,) = psutil.Process(parent.pid).children()
        parent.kill()
    with contextlib.suppress(psutil.NoSuchProcess):
        while worker.status() != psutil.STATUS_ZOMBIE:  # the test's time limit ends this, if it lives on
            time.sleep(0.1)
    assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE


def solve_in_a_fork():
    sys.exit(highs.solve(knapsack(), np.inf).values.tolist() != [1, 2] or len(workers()) != 1)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_fork_has_a_worker_of_its_own():
    highs.solve(knapsack(), np.inf)
    own = workers()
    fork = multiprocessing.get_context("fork").Process(target=solve_in_a_fork)
    fork.start()
    fork.join()
    assert fork.exitcode == 0 and highs.solve(knapsack(), np.inf).status == "optimal" and workers() == own
