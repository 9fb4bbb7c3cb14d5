"""Checkpoints in version 1 of `gpucs-evaluations` and `gpucs-answers`. Never make them anew."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import gpucs

BOX = [(-5, 5)] * 2
DATA = np.arange(6.0).reshape(3, 2) - 2


def bowl(x, middle=1):
    return ((x - middle) ** 2).sum()


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "data" / "logs-1", tmp_path / "logs")


def values_in(path, key):
    return np.hstack([json.loads(line).get(key, []) for line in path.read_text().splitlines()[1:]])


def test_solve_goes_on(folder):
    stored = values_in(folder / "solve.jsonl", "fun")
    with pytest.warns(gpucs.Notice, match=f"{len(stored)} evaluations are reused"):
        result = gpucs.solve(bowl, BOX, checkpoint=folder / "solve.jsonl")
    assert result.success and result.fun <= min(stored.min(), 1e-12)


def test_an_optimizer_goes_on(folder):
    optimizer = gpucs.Optimizer(BOX, checkpoint=folder / "ask.jsonl")
    assert optimizer.result.fun == values_in(folder / "ask.jsonl", "funs").min()
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, list(map(bowl, points)))
    assert optimizer.result.x == pytest.approx([1, 1])


def test_solve_many_reuses_its_answers(folder):
    with pytest.warns(gpucs.Notice, match="3 of 3 answers are reused"):
        result = gpucs.solve_many(bowl, BOX, DATA, checkpoint=folder / "many.jsonl")
    assert result.x == pytest.approx(DATA, abs=1e-6)
