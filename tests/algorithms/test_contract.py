"""What every algorithm must do, the example of docs/extending.md included."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch

import gpucs
from gpucs.algorithms import ALGORITHMS
from gpucs.engine.step import advance
from tests.engine.devices import assert_stays_on_meta
from tests.helpers import BOX, Recorder, box_search, sphere, step_arguments


def documented_algorithm():
    page = (Path(__file__).parents[2] / "docs" / "extending.md").read_text(encoding="utf-8")
    namespace = {"__name__": "example"}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], namespace)
    return namespace["DifferentialEvolution"]


@pytest.fixture(params=[*ALGORITHMS, "documented"])
def algorithm(request):
    return documented_algorithm() if request.param == "documented" else request.param


def run(algorithm, function=sphere, bounds=BOX, **given):
    return gpucs.minimize(
        function, bounds, algorithm, **{"runs": 3, "population": 12, "max_evals": 700, "seed": 0} | given
    )


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_budget_bounds_and_best(algorithm, dtype):
    bounds = [(0.1, 0.7), (2, 2), (-1e15, 1e15), (-3.3, -1.1)]
    objective = Recorder()
    result = run(algorithm, objective, bounds, dtype=dtype, max_evals=1001, runs=1)
    points, (low, high) = objective.points, np.array(bounds).T
    assert 700 < len(points) == result.nfev <= 1001
    assert points.dtype == dtype
    assert ((low <= points.numpy()) & (points.numpy() <= high)).all()
    assert result.fun == sphere(points).min() == sphere(torch.tensor(result.x))


@pytest.mark.parametrize("bad", [torch.nan, torch.inf])
def test_bad_values_count_as_worst(algorithm, bad):
    objective = Recorder(lambda x: torch.where(x[:, 0] > -2, bad, sphere(x)))
    result = run(algorithm, objective)
    assert objective.points.isfinite().all() and (objective.points.abs() <= 5).all()
    assert np.isfinite(result.funs).all() and (result.xs[:, 0] <= -2).all()

    objective = Recorder(lambda x: sphere(x) * bad)
    result = run(algorithm, objective)
    assert (objective.points.abs() <= 5).all()
    assert result.failed.all() and not result.success


def test_a_flat_function_yields_no_bad_point(algorithm):
    objective = Recorder(lambda x: 0 * x[:, 0])
    assert run(algorithm, objective).fun == 0
    assert (objective.points.abs() <= 5).all()


def test_a_run_depends_on_its_seed_and_number_alone(algorithm):
    batch = run(algorithm, runs=[2, 7, 9])
    np.testing.assert_array_equal(run(algorithm, runs=[2, 7, 9]).xs, batch.xs)
    np.testing.assert_allclose(run(algorithm, runs=[7]).xs[0], batch.xs[1], rtol=1e-9)
    assert len({*batch.funs, *run(algorithm, runs=[2, 7, 9], seed=1).funs}) == 6


def test_resumes_to_the_same_result(algorithm, tmp_path):
    part = run(algorithm, checkpoint=tmp_path / "saved.npz", callback=lambda result: result.nit == 1)
    resumed, whole = run(algorithm, checkpoint=tmp_path / "saved.npz"), run(algorithm)
    assert part.nfev < resumed.nfev == whole.nfev
    np.testing.assert_array_equal(resumed.xs, whole.xs)
    np.testing.assert_array_equal(resumed.history, whole.history)


def test_step_runs_on_meta_and_in_float32(algorithm):
    assert_stays_on_meta(box_search(algorithm, dtype="float32"), no_float64=True)


def test_step_leaves_its_input_unchanged(algorithm):
    model, state, inputs = step_arguments(box_search(algorithm))
    before = {name: tensor.clone() for name, tensor in state.items()}
    advance(model, state, inputs)
    torch.testing.assert_close(state, before, rtol=0, atol=0)


@pytest.mark.slow
def test_converges_on_a_shifted_sphere(algorithm):
    result = run(algorithm, lambda x: sphere(x - 1.5), population=20, max_evals=8000, runs=5)
    # Random search with this budget gets to about 0.4. IGA only ever redraws genes, so it stays the coarsest.
    assert np.median(result.funs) < (0.03 if algorithm == "iga" else 1e-3)
