import doctest
import importlib
import itertools
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.optimize import Bounds, rosen

import gpucs
from gpucs.engine import memory
from tests.helpers import BOX, Recorder, sphere


def run(function=sphere, bounds=BOX, **given):
    return gpucs.minimize(function, bounds, **{"runs": 2, "population": 6, "max_evals": 1000, "seed": 0} | given)


@pytest.mark.parametrize(
    "module",
    [
        "gpucs.optimize.minimize",
        "gpucs.optimize.solve.solve",
        "gpucs.study.sweep",
        "gpucs.study.compare",
        "gpucs.location.locate",
        "problems",
    ],
)
def test_docstring_examples(module):
    outcome = doctest.testmod(importlib.import_module(module))
    assert outcome.attempted and not outcome.failed


@pytest.mark.slow
def test_the_library_does_not_import_problems():
    code = "import gpucs, sys; [getattr(gpucs, name) for name in gpucs.__all__]; print('problems' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


def test_the_three_kinds_of_objective_agree():
    expected = run(lambda x: x[:, 0] ** 2 + x[:, 1]).xs
    np.testing.assert_array_equal(run(lambda x: np.square(x[:, 0]) + x[:, 1], inputs="numpy").xs, expected)
    np.testing.assert_array_equal(run(lambda x: x[0] * x[0] + x[1], inputs="vector").xs, expected)


def test_scipy_users_bring_their_function_and_bounds():
    result = run(rosen, Bounds([-2, -2], [2, 2]), inputs="vector", population=20, max_evals=30_000, runs=1, target=1e-5)
    np.testing.assert_allclose(result.x, [1, 1], atol=0.01)


def test_a_function_of_one_vector_is_caught_even_on_a_square_batch():
    with pytest.raises(gpucs.InputError, match='inputs="vector"'):
        run(lambda x: (x * x).sum(0), [(-1, 1)] * 6, runs=1, algorithm="cs")


def test_an_objective_that_changes_its_input_harms_nothing():
    np.testing.assert_array_equal(run(lambda x: sphere(x.sub_(1))).xs, run(lambda x: sphere(x - 1)).xs)


def test_global_generators_are_left_alone_and_a_fresh_seed_is_reported():
    before = torch.get_rng_state(), np.random.get_state()[1].copy()
    first, second = run(seed=None), run(seed=None)
    assert torch.equal(torch.get_rng_state(), before[0]) and (np.random.get_state()[1] == before[1]).all()
    assert first.fun != second.fun and run(seed=first.seed).fun == first.fun


def test_blocks_change_nothing(monkeypatch):
    whole = run(runs=7, device="cpu")
    monkeypatch.setattr(memory, "CPU_BLOCK_BYTES", 15_000)
    objective = Recorder()
    np.testing.assert_array_equal(run(objective, runs=7, device="cpu").history, whole.history)
    assert max(map(len, objective.batches)) == 3 * 9 * 6  # three runs at a time, at the widest step of the look-ahead


def test_starting_points_and_maximizing():
    result = run(lambda x: 7 - sphere(x - 2), maximize=True, x0=[2, 2, 2, 2])
    assert result.funs.tolist() == [7, 7] and result.x.tolist() == [2] * 4
    assert (np.diff(run(maximize=True).history) >= 0).all()


def test_stops_at_a_target_a_callback_or_a_time_limit(monkeypatch):
    reached = run(max_evals=10**6, target=0.01)
    assert reached.funs.max() <= 0.01 < reached.history[:, -2].max() and "target" in reached.message
    assert run(callback=lambda result: result.nit == 3).nfev == 6 + 3 * 150
    monkeypatch.setattr("gpucs.optimize.monitor.time", SimpleNamespace(perf_counter=itertools.count().__next__))
    assert "time limit" in run(max_evals=10**6, time_limit=5, compile="off").message


def test_history_stays_short_and_true():
    objective = Recorder()
    result = run(objective, algorithm="jde", runs=1, max_evals=3000)
    assert 100 <= result.history.shape[1] <= 201
    np.testing.assert_array_equal(
        result.history[0], sphere(objective.points).cummin(0).values[result.history_evals - 1]
    )


def test_a_failed_run_harms_no_other():
    def first_run_fails(x):
        return torch.where(torch.arange(len(x), device=x.device) < len(x) // 2, torch.nan, sphere(x))

    result = run(first_run_fails)
    assert result.failed.tolist() == [True, False] and result.success and "1 of 2 runs failed" in result.message
    assert result.fun == run(runs=[1]).fun


def test_ctrl_c_gives_the_best_so_far():
    objective = Recorder()

    def interrupted(x):
        if len(objective.batches) == 11:
            raise KeyboardInterrupt
        return objective(x)

    result = run(interrupted, runs=1)
    assert not result.success and "Interrupted" in result.message
    assert (result.fun, result.nfev) == (sphere(objective.points).min(), len(objective.points))


def test_a_checkpoint_of_another_search_or_a_damaged_one_is_left_alone(tmp_path):
    path = tmp_path / "saved.npz"
    run(checkpoint=path)
    saved = path.read_bytes()
    with pytest.raises(gpucs.InputError, match="seed is 0 there and 1 here"):
        run(checkpoint=path, seed=1)
    with pytest.raises(gpucs.InputError, match="objective"):
        run(lambda x: x.sum(-1), checkpoint=path)
    assert path.read_bytes() == saved
    path.write_bytes(saved[:-40])
    with pytest.raises(gpucs.InputError, match="damaged"):
        run(checkpoint=path)
    assert path.read_bytes() == saved[:-40]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"bounds": [(0, 1), (3, 2)]}, r"bounds\[1\].*reversed"),
        ({"bounds": [(0, np.inf)]}, "finite"),
        ({"bounds": [(-1e308, 1e308)]}, "too large"),
        ({"bounds": (0, 1)}, "pair for each coordinate"),
        ({"function": lambda x: x}, "one value for each point"),
        ({"function": lambda x: None}, "returned None"),
        ({"options": {"gama": 0.5}}, "Did you mean 'gamma'"),
        ({"options": {"gamma": 1.5}}, "from 0 to 1"),
        ({"options": {"M": 2.5}}, "whole number"),
        ({"algorithm": "dmql"}, "Choose from: dmql-cs"),
        ({"max_evals": 155}, "needs 156"),
        ({"runs": [1, 1]}, "different run numbers"),
        ({"x0": [0, 0, 0, 9]}, "coordinate 3, outside"),
        ({"device": "cuda:99"}, "Use device 'auto' or 'cpu'"),
        ({"dtype": torch.float16}, "float64, float32"),
    ],
)
def test_bad_input_names_the_cause(given, message):
    with pytest.raises(gpucs.InputError, match=message):
        run(**given)


def test_a_huge_range_is_refused_before_it_is_listed():
    with pytest.raises(gpucs.InputError, match=r"runs is range\(0, 10+\), which has over"):
        run(runs=range(10**30))
    with pytest.raises(gpucs.InputError, match="p is range"):
        gpucs.locate([[0, 0], [1, 5], [3, 3]], p=range(1, 10**30))
