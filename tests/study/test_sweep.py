import errno
import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from filelock import FileLock

import gpucs
from gpucs.engine.values import parse_values
from gpucs.study.store import Store
from gpucs.study.sweep_result import SweepResult
from tests.helpers import BOX, Recorder, sphere

SETTINGS = {"population": 5, "max_evals": 500, "seed": 3, "device": "cpu"}
CHECKS = 8  # points that are evaluated again on resuming
pytestmark = pytest.mark.filterwarnings("ignore:Resumed")
GRID = {"M": [1, 2], "gamma": [0.1, 0.9], "pa": [0.2, 0.5]}


def sweep(function=sphere, grid=GRID, **given):
    return gpucs.sweep(function, BOX, grid, **SETTINGS | {"runs": 3} | given)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(SweepResult, "save", lambda self, folder: None)


def test_a_row_equals_the_minimize_call_whatever_the_blocks():
    result = sweep()
    assert len(result.rows) == 24
    for row in result.rows.itertuples():
        options = {"lookahead": row.lookahead, "gamma": row.gamma, "pa": row.pa}
        alone = gpucs.minimize(sphere, BOX, options=options, runs=[row.run], **SETTINGS)
        assert (row.fun, row.nfev, *result.xs[row.Index]) == (alone.fun, alone.nfev, *alone.x)
    with ThreadPoolExecutor(2) as threads:
        pd.testing.assert_frame_equal(sweep(block_size=5, executor=threads).rows, result.rows, check_exact=True)


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_blocks_are_halved_when_memory_runs_out(device):
    def greedy(x):
        if len(x) > 3 * 45 and device == "cuda":
            raise torch.OutOfMemoryError
        torch.empty(2**60 * (len(x) > 3 * 45), dtype=torch.uint8)
        return sphere(x)

    assert sweep(greedy).rows.equals(sweep().rows)


@pytest.mark.parametrize(("grid", "workers"), [({"gamma": "0.1..0.9"}, 4), ({"M": "1..3"}, 8), ({"M": [1]}, 3)])
def test_every_worker_has_work_at_once(grid, workers):
    meeting, met = threading.Barrier(workers), set()

    def objective(x):
        if threading.get_ident() not in met:
            met.add(threading.get_ident())
            meeting.wait(timeout=60)
        return sphere(x)

    with ThreadPoolExecutor(workers) as threads:
        assert sweep(objective, grid, executor=threads).rows.equals(sweep(grid=grid).rows)


@pytest.mark.parametrize(("inputs", "compile"), [("torch", "off"), ("vector", "off"), ("torch", "on")])
def test_a_long_block_is_stored_as_it_goes_and_resumes_in_any_pieces(inputs, compile, tmp_path, monkeypatch):
    calls, write = [], Store.write_paused

    def counted(x):
        calls.append(x.size // 4 if inputs == "vector" else len(x))
        return sphere(x)

    def write_and_stop(store, rows, snapshot):
        write(store, rows, snapshot)
        if np.max(snapshot.get("0/state/generation", 0)) > 2 and (inputs == "torch" or "journal_xs" in snapshot):
            raise KeyboardInterrupt

    function = sphere if compile == "on" else counted
    given = {"grid": {"pa": [0.2, 0.5]}, "algorithm": "cs", "max_evals": 65, "inputs": inputs, "compile": compile}
    monkeypatch.setattr("gpucs.study.runner.TURN_SECONDS", 0)
    monkeypatch.setattr("gpucs.engine.search.LAUNCH_SECONDS", 0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "write_paused", write_and_stop)
        sweep(function, out=tmp_path, **given)
    with pytest.raises(gpucs.InputError, match="objective has changed"):
        sweep(lambda x: sphere(x) + 1, out=tmp_path, **given)
    monkeypatch.setattr("gpucs.study.runner.TURN_SECONDS", 60)
    with pytest.warns(gpucs.Notice, match="0 of 6 runs are reused, and 6 more go on"):
        resumed = sweep(function, out=tmp_path, block_size=6 if inputs == "vector" else 4, **given)
    assert compile == "on" or sum(calls) == resumed.rows["nfev"].sum() + CHECKS
    assert resumed.rows.equals(sweep(**given).rows) and not list(tmp_path.glob("paused/*"))


def test_the_verdict_tells_a_real_difference_from_none():
    assert (
        "cannot be told from 1 of the other 1" in sweep(grid={"gamma": [0.1, 0.9]}, options={"M": 1}, runs=10).verdict
    )
    clear = sweep(grid={"step": [0.0, 0.5]}, algorithm="cs", options={"pa": 1}, runs=20)
    assert clear.best == {"step": 0.5} and "beats each" in clear.verdict
    assert (clear.summary["ci_low"] < clear.summary["median"]).all()
    assert "too few" in sweep().verdict


def test_resuming_redoes_only_what_is_missing_or_damaged(tmp_path):
    whole = sweep(out=tmp_path, block_size=4, name="sphere")
    first, second = sorted((tmp_path / "blocks").iterdir())[:2]
    first.unlink()
    damaged = bytearray(second.read_bytes())
    damaged[200] ^= 1
    second.write_bytes(damaged)
    with pytest.warns(gpucs.Notice, match="unfinished"), pytest.warns(gpucs.Notice, match="left out"):
        assert len(gpucs.load(tmp_path).rows) == 15

    objective = Recorder()
    with pytest.warns(gpucs.Notice, match="damaged.*redone"):
        assert sweep(objective, out=tmp_path, block_size=3, name="sphere").rows.equals(whole.rows)
    assert len(objective.points) == whole.rows["nfev"][:8].sum() + CHECKS
    assert gpucs.load(tmp_path).rows.equals(whole.rows)


@pytest.mark.parametrize("cause", ["objective", "disk"])
def test_a_failure_keeps_the_finished_blocks(cause, tmp_path, monkeypatch):
    def fail_after_two_blocks(*arguments):
        if len(list(tmp_path.glob("blocks/*.npz"))) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        if cause == "disk":
            patch.setattr(os, "fsync", fail_after_two_blocks)
        function = sphere if cause == "disk" else lambda x: fail_after_two_blocks() or sphere(x)
        sweep(function, out=tmp_path, block_size=4, name="sphere")
    assert len(list(tmp_path.glob("blocks/*"))) == 2
    assert sweep(out=tmp_path, name="sphere").rows.equals(sweep().rows)


def test_a_folder_that_is_not_ours_to_write_is_left_untouched(tmp_path):
    sweep(out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(gpucs.InputError, match="different study: max_evals is 500 there and 600 here"):
        sweep(out=tmp_path, max_evals=600)
    with pytest.raises(gpucs.InputError, match="objective has changed"):
        sweep(lambda x: x.sum(-1), out=tmp_path)
    with FileLock(tmp_path / ".lock"), pytest.raises(gpucs.InputError, match="Another process"):
        sweep(out=tmp_path)
    with pytest.raises(gpucs.InputError, match="other files"):
        sweep(out=tmp_path / "blocks")
    assert contents(tmp_path) == before

    manifest = json.loads((tmp_path / "study.json").read_text())
    (tmp_path / "study.json").write_text(json.dumps(manifest | {"version": 99}))
    with pytest.raises(gpucs.InputError, match="newer gpucs"):
        gpucs.load(tmp_path)


def test_a_killed_sweep_resumes_to_the_same_rows(tmp_path):
    grid, given = {"gamma": "0.1..0.9"}, SETTINGS | {"runs": 8, "block_size": 2, "name": "sphere"}
    code = f"import gpucs; gpucs.sweep(lambda x: (x * x).sum(-1), {BOX}, {grid}, out={str(tmp_path)!r}, **{given})"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while len(list(tmp_path.glob("blocks/*.npz"))) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    kept, objective = len(list(tmp_path.glob("blocks/*.npz"))), Recorder()
    resumed = sweep(objective, grid, out=tmp_path, **given)
    assert kept >= 3 and resumed.rows.equals(sweep(grid=grid, runs=8).rows)
    assert sum(map(len, objective.batches)) == resumed.rows["nfev"][2 * kept :].sum() + CHECKS


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"gama": [0.1]}, "Unknown dmql-cs option"),
        ({"gamma": [0.5, 2]}, "from 0 to 1"),
        ({"gamma": []}, "one or more"),
        ({"M": [1, 20]}, "too small"),
        ({"gamma": "0.001..0.999", "pa": "0.01..0.99"}, "limits are 10,000 cells"),
        ({"gamma": "0.9..0.1"}, "Cannot read the range"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(grid, message, tmp_path):
    objective = Recorder()
    with pytest.raises(gpucs.InputError, match=message):
        sweep(objective, grid, out=tmp_path / "study")
    assert not objective.batches and not (tmp_path / "study").exists()


def test_ranges():
    assert parse_values("1..3,7") == [1, 2, 3, 7]
    assert parse_values("0.1..0.3") == [0.1, 0.2, 0.3]
    assert parse_values("0..1:0.25,swap") == [0, 0.25, 0.5, 0.75, 1, "swap"]
