"""Each algorithm's kernel beside its torch reference."""

import _thread
import threading

import numpy as np
import pytest
import torch

import gpucs
import problems
from gpucs.algorithms.q_cuckoo import MOVES
from gpucs.kernels import cpu
from gpucs.kernels.generations import Kernel
from tests.helpers import graded
from tests.kernels.helpers import DMQL_OPTIONS, KERNELS, assert_equals_eager, bowl, some_are_thorough, uneven_box

pytestmark = [pytest.mark.compiler, pytest.mark.filterwarnings("error::gpucs.Notice", "ignore:Resumed")]
each_kernel = pytest.mark.parametrize("algorithm", KERNELS)
varied_kernels = pytest.mark.parametrize("algorithm", some_are_thorough(KERNELS))
BOX = uneven_box(7)


def minimize(*arguments, **settings):
    settings = {"population": 9, "runs": 3, "max_evals": 3000, "seed": 0, "compile": "on", "device": "cpu"} | settings
    return gpucs.minimize(settings.pop("function", bowl), BOX, *arguments, **settings)


@varied_kernels
@pytest.mark.slow
@pytest.mark.parametrize("population", graded([6, 131, 32, 300], 0, 2))
def test_any_population(algorithm, population):
    assert_equals_eager(algorithm, population=population)


@varied_kernels
@pytest.mark.slow
@pytest.mark.parametrize("dims", graded([(1, 33), (2,), (16, 1000)], 0, 1))
def test_any_dimension(algorithm, dims):
    for dim in dims:
        assert_equals_eager(algorithm, dim=dim, generations=3)


@pytest.mark.slow
def test_q_cuckoo_with_a_diagonal_matrix():
    assert_equals_eager("q-cuckoo", dim=130, generations=8)


@pytest.mark.parametrize("algorithm", ["dmql-cs", "l-shade", "q-cuckoo", "ccs", "olcs"])
def test_the_smallest_population(algorithm):
    assert_equals_eager(algorithm, population=4)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        *(("dmql-cs", options) for options in DMQL_OPTIONS),
        ("cs", {"pa": 0.7, "step": 0.5}),
        ("jde", {"renewal_rate": 0.8}),
        ("ccs", {"map": "sinusoidal"}),
        ("sade", {"learning_period": 3}),
        ("de", {"repair": "redraw"}),
        ("cs", {"beta": 1.1}),
        ("dmql-cs", {"beta": 1.9}),
        ("clpso", {"refresh_gap": 1}),
        ("l-shade", {"memory": 2, "best_share": 0.5}),
        *(("q-cuckoo", {"differential": 0, "levy": 0, "gaussian": 0, move: 1}) for move in MOVES),
    ],
)
def test_options(algorithm, options):
    assert_equals_eager(algorithm, options, generations=8)


def test_q_cuckoo_through_abandonment_and_its_last_polish():
    options = {"differential": 0.3, "levy": 0.2, "gaussian": 0.3}
    assert_equals_eager("q-cuckoo", options, function=terraces, generations=60, max_evals=540, runs=range(8))


@varied_kernels
@pytest.mark.slow
def test_float32(algorithm):
    assert_equals_eager(algorithm, dtype="float32", tolerance=1e-3, generations=2)


def holes(x):
    return torch.where(x[:, 0] > 0, torch.nan, torch.where(x[:, 1] > 1, torch.inf, bowl(x)))


def terraces(x):
    return (bowl(x) / 50).floor()


@varied_kernels
@pytest.mark.parametrize("function", [holes, terraces])
def test_values_that_are_missing_or_tied(algorithm, function):
    assert_equals_eager(algorithm, function=function)


@pytest.mark.slow
@each_kernel
def test_a_run_is_identical_alone_in_a_batch_and_on_any_threads(algorithm, monkeypatch):
    monkeypatch.setattr(cpu, "WORK_OF_A_THREAD", 1)
    alone = minimize(algorithm, runs=[7])
    for threads in (1, 5):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        batch = minimize(algorithm, runs=11)
        assert np.array_equal(batch.xs[7], alone.xs[0]) and np.array_equal(batch.history[7], alone.history[0])


@varied_kernels
def test_the_budget_the_box_and_the_history_are_those_of_eager(algorithm):
    settings = {"max_evals": 12_000, "maximize": True, "runs": 1}
    found, expected = minimize(algorithm, **settings), minimize(algorithm, **settings, compile="off")
    assert (found.path, found.compiled, found.nfev) == ("kernel", True, expected.nfev)
    np.testing.assert_array_equal(found.history_evals, expected.history_evals)
    low, high = np.transpose(BOX)
    assert ((low <= found.xs) & (found.xs <= high)).all()
    assert found.fun == pytest.approx(float(bowl(torch.tensor(found.xs))))


@each_kernel
@pytest.mark.parametrize(("first", "second"), [("on", "off"), ("off", "on")])
def test_a_checkpoint_crosses_paths(algorithm, first, second, tmp_path):
    settings = {"max_evals": 1400 if algorithm == "dmql-cs" else 120, "checkpoint": tmp_path / "search.npz"}
    stopped = minimize(algorithm, **settings, compile=first, callback=lambda so_far: so_far.nfev > 40)
    resumed, whole = (
        minimize(algorithm, **settings, compile=second),
        minimize(algorithm, max_evals=settings["max_evals"]),
    )
    assert stopped.nfev < resumed.nfev == whole.nfev and stopped.path != resumed.path
    np.testing.assert_allclose(resumed.history, whole.history, rtol=1e-9)


def test_a_target_stops_at_the_generation_at_which_eager_does():
    found, expected = (minimize(target=5.0, max_evals=10**5, compile=mode) for mode in ("on", "off"))
    assert found.message == "Every run reached the target." and found.nfev == expected.nfev < 10**4
    np.testing.assert_allclose(found.history, expected.history, rtol=1e-8)
    np.testing.assert_equal(found.strategy_wins, expected.strategy_wins)


def test_a_time_limit_and_ctrl_c_keep_the_result_so_far(monkeypatch, ctrl_c):
    assert minimize(max_evals=10**13, time_limit=0.05).message == "The time limit was reached."

    def interrupting(*arguments, advance=Kernel.advance):
        if arguments[4].start > 1:
            threading.Thread(target=_thread.interrupt_main).start()
        return advance(*arguments)

    monkeypatch.setattr(Kernel, "advance", interrupting)
    result = minimize(max_evals=10**13)
    assert "nterrupted" in result.message and result.nfev > 9
    np.testing.assert_allclose(result.funs, bowl(torch.tensor(result.xs)))


def test_a_sweep_gives_each_run_its_own_options():
    settings = {"population": 9, "runs": 2, "max_evals": 1000, "device": "cpu"}
    found, expected = (
        gpucs.sweep(bowl, BOX, {"M": [1, 3], "step_max": [0.1, 0.9]}, compile=mode, **settings).rows
        for mode in ("on", "off")
    )
    np.testing.assert_allclose(found["fun"], expected["fun"], rtol=1e-9)
    assert found["fun"].nunique() == 8


def test_new_options_and_new_data_need_no_new_build(monkeypatch):
    def shifted(center, weight):
        return lambda x: weight * bowl(x - center)

    minimize(function=shifted(torch.zeros(7), 2.0))
    monkeypatch.setattr(cpu, "cached", lambda *_: pytest.fail("It was built again."))
    assert_equals_eager("dmql-cs", DMQL_OPTIONS[2], function=shifted(torch.rand(7), 3.5), population=12)


def test_auto_takes_the_kernel_where_it_repays_its_build():
    problem = problems.get("rastrigin", 7)
    assert gpucs.minimize(problem, runs=30, device="cpu").path == "kernel"
    assert gpucs.minimize(problem, max_evals=3000, device="cpu").path == "eager"
