"""Whole commands on Windows, each in a process of its own, in a folder whose name has a space and an accent."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpucs
import problems

pytestmark = [pytest.mark.skipif(sys.platform != "win32", reason="needs Windows: see .ci/run-windows")]
ROOT = Path(__file__).parents[2]
SCRIPT = """
import os, gpucs, numpy as np

def slow(x):
    os.getpid()  # so that it is called
    return ((x - 1) ** 2).sum()

if __name__ == "__main__":
    print(*gpucs.solve(slow, [(-5, 5)] * 2, workers=2, seed=0, checkpoint="solve.jsonl").x.round(3))
    t = np.arange(5.0)
    y = np.exp(-np.array([[0.5], [2.0]]) * t)
    fits = gpucs.fit(lambda t, k: np.exp(-k * t), t, y, bounds=(0, 5), workers=2, checkpoint="fit.jsonl")
    print(*fits.params["k"].round(3), fits.path)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "docs" / "examples", tmp_path / "Café centers"))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")]))


def python(*arguments, status=0):
    ended = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert ended.returncode == status, ended.stderr
    return ended


def command(line):
    return json.loads(python("-m", "gpucs", *line.split(), "--json").stdout)


@pytest.mark.compiler
def test_check_loads_the_kernels_and_they_equal_torch():
    outcomes = {path["path"]: path["outcome"] for path in command("check")["paths"]}
    assert outcomes["cpu, kernel"] == outcomes["cpu, location kernel"] == "ok"


@pytest.mark.compiler
def test_a_run_resumes_from_its_checkpoint():
    line = "run rastrigin --dim 10 --runs 4 --compile on"
    whole = command(line)
    cut = command(f"{line} --checkpoint search.npz --target 20")
    resumed = command(f"{line} --checkpoint search.npz")
    assert cut["nfev"] < resumed["nfev"] and resumed["funs"] == whole["funs"] and resumed["path"] == "kernel"


def test_workers_give_the_rows_of_one_process():
    line = "sweep sphere --dim 4 --runs 4 --max-evals 2000 --grid M=1,2 --compile off --workers -1 --out study"
    alone = gpucs.sweep(problems.get("sphere", 4), grid={"M": [1, 2]}, runs=4, max_evals=2000, compile="off")
    np.testing.assert_array_equal([row["fun"] for row in command(line)["rows"]], alone.rows["fun"])
    assert len(gpucs.load("study").rows) == 8


def test_a_report_with_greek_letters_is_printed_into_a_pipe():
    printed = python("-m", "gpucs", *"compare --suite sphere --dim 2 --runs 3 --max-evals 2000 --out rivals".split())
    assert "l-shade" in printed.stdout and Path("rivals/report.html").exists()


@pytest.mark.compiler
def test_a_script_solves_and_fits_on_workers_and_resumes():
    Path("script.py").write_text(SCRIPT)
    for _ in range(2):
        assert python("script.py").stdout.splitlines() == ["1.0 1.0", "0.5 2.0 kernel"]


def test_highs_proves_the_optimum_and_prints_nothing():
    answer = command("locate -p 10 --algorithm cs --max-evals 45 --runs 1 --exact")
    assert (answer["stage"], answer["proven"], round(answer["cost"], 2)) == ("exact", True, 28794.78)


def test_a_workbook_that_is_open_is_named_and_the_answer_is_printed():
    Path("out").mkdir()
    with open("out/tables.xlsx", "wb"):
        ended = python("-m", "gpucs", *"locate customers.csv -p 5 --out out".split(), status=2)
    assert "180,595" in ended.stdout and r"Close out\tables.xlsx" in ended.stderr and Path("out/report.html").exists()
