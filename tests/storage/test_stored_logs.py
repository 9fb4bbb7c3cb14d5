"""Checkpoints in each version of `gpucs-evaluations`, `gpucs-answers` and `gpucs-fits`. Never make them anew."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import gpucs

BOX = [(-5, 5)] * 2
DATA = np.arange(6.0).reshape(3, 2) - 2


def bowl(x, middle=1):
    return ((x - middle) ** 2).sum()


@pytest.fixture(params=["logs-1", "logs-2"])
def folder(tmp_path, request):
    return shutil.copytree(Path(__file__).parents[1] / "data" / request.param, tmp_path / request.param)


def values_in(path, key):
    return np.hstack([json.loads(line).get(key, []) for line in path.read_text().splitlines()[1:]])


def test_solve_goes_on(folder):
    stored = values_in(folder / "solve.jsonl", "fun")
    before = (folder / "solve.jsonl").read_text()
    with pytest.warns(gpucs.Notice, match=f"{len(stored)} evaluations are reused"):
        result = gpucs.solve(bowl, BOX, checkpoint=folder / "solve.jsonl")
    assert result.success and result.fun <= min(stored.min(), 1e-12)
    after = (folder / "solve.jsonl").read_text()
    points = [tuple(record["x"]) for record in map(json.loads, after.splitlines()) if "x" in record]
    assert after.startswith(before) and result.nfev == len(points) == len(set(points))


@pytest.mark.filterwarnings("ignore:Resumed")
def test_the_stored_points_are_those_that_solve_asks_for(folder):
    """So none of them is wasted."""
    stored = values_in(folder / "solve.jsonl", "fun")
    calls = []
    gpucs.solve(lambda x: calls.append(bowl(x)) or calls[-1], BOX, seed=0, max_evals=30)
    assert calls[: len(stored)] == pytest.approx(stored, rel=1e-6, abs=1e-12)


def test_an_optimizer_goes_on(folder):
    optimizer = gpucs.Optimizer(BOX, checkpoint=folder / "ask.jsonl")
    assert optimizer.result.fun == values_in(folder / "ask.jsonl", "funs").min()
    assert optimizer.result.nfev == len(values_in(folder / "ask.jsonl", "funs"))
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, list(map(bowl, points)))
    assert optimizer.result.x == pytest.approx([1, 1])


def test_solve_many_reuses_its_answers(folder):
    with pytest.warns(gpucs.Notice, match="3 of 3 answers are reused"):
        result = gpucs.solve_many(bowl, BOX, DATA, checkpoint=folder / "many.jsonl")
    assert result.x == pytest.approx(DATA, abs=1e-6)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"constraints": LinearConstraint([1, 0], ub=0)}, "constraints have"),
        ({"fun": lambda x, y: bowl(x)}, "objective"),
    ],
)
def test_solve_many_knows_another_batch(folder, changed, message):
    with pytest.raises(gpucs.InputError, match=message):
        gpucs.solve_many(**{"fun": bowl, "bounds": BOX, "data": DATA, "checkpoint": folder / "many.jsonl"} | changed)


def test_a_pickle_of_an_earlier_optimizer_goes_on(folder):
    """It names a function, and gives that its arguments and its asks and tells."""
    events = [json.loads(line) for line in (folder / "ask.jsonl").read_text().splitlines()[1:] if "round" not in line]
    restore = pickle.loads(b"cgpucs.optimize.solve.optimizer\n_restored\n.")
    optimizer = restore({"bounds": BOX, "seed": 0}, events)
    assert optimizer.ask().tolist() == gpucs.Optimizer(BOX, checkpoint=folder / "ask.jsonl").ask().tolist()


def test_fit_reuses_its_answers(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "fits-1" / "fit.jsonl", tmp_path)
    y = np.array([[1, 3.1, 4.9, 7], [np.nan] * 4, [0, -1, -2.2, -3]])
    with pytest.warns(gpucs.Notice, match="3 of 3 answers are reused"):
        result = gpucs.fit(lambda t, a, b: a * t + b, np.arange(4.0), y, bounds=(-9, 9), checkpoint=path, compile="off")
    line, cov = np.polyfit(np.arange(4), y[2], 1, cov=True)
    assert result.status.tolist() == ["converged", "no data", "converged"] and result.dof[2] == 2
    assert result.x[2] == pytest.approx(line) and result.cov[2] == pytest.approx(cov)
