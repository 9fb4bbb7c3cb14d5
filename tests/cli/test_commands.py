import json
import subprocess
import sys
from pathlib import Path

import pytest

import gpucs
import problems
from gpucs.cli import main, selftest


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert main(line.split()) == status
        printed = capsys.readouterr()
        return printed.err if status == 2 else json.loads(printed.out) if "--json" in line else printed.out

    return command


def test_help_loads_nothing_heavy():
    printed = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gpucs", "--help"], capture_output=True, text=True
    )
    assert "locate" in printed.stdout and "torch" not in printed.stderr and "numpy" not in printed.stderr


def test_run_equals_minimize(command):
    printed = command("run ackley --dim 3 --runs 2 --max-evals 2e3 --set M=2 --json --out out")
    expected = gpucs.minimize(problems.get("ackley", 3), options={"M": 2}, runs=2, max_evals=2000, seed=0)
    assert printed["funs"] == expected.funs.tolist() and printed["nfev"] == expected.nfev
    assert {"fun", "x", "seed", "device", "compiled", "seconds", "compile_seconds"} <= printed.keys()
    assert json.loads(Path("out/result.json").read_text())["version"] == 1 and Path("out/convergence.png").exists()


@pytest.mark.compiler
def test_a_plain_run_takes_the_kernel(command):
    printed = command("run rastrigin --dim 7 --json")
    assert (printed["path"], printed["compiled"]) == ("kernel", True)
    assert command("locate -p 2 --runs 2 --json --compile off")["path"] == "eager"


def test_a_users_own_file_even_one_named_problems(command):
    Path("problems.py").write_text("bounds = [(1, 2)] * 2\ndef f(x): return x.sum(-1)\ndef g(x): return 1 / 0\n")
    assert command("run problems.py:f --runs 1 --max-evals 9000 --json")["x"] == [1, 1]
    assert "line 3, raised ZeroDivisionError" in command("run problems.py:g", 2)
    rows = command("sweep problems.py:f --grid M=1,2 --runs 2 --max-evals 9000 --workers 1 --json")["rows"]
    assert [row["fun"] for row in rows] == [2] * 4


def test_sweep_and_compare_write_their_files(command):
    line = "sweep sphere --dim 2 --grid M=1,2 --grid gamma=0.1..0.3 --runs 2 --max-evals 600 --out s"
    assert "The best median" in command(line)
    assert len(command(f"{line} --json")["rows"]) == len(Path("s/rows.csv").read_text().splitlines()) - 1 == 12
    assert Path("s/heatmap.png").exists()
    printed = command("compare --algorithms cs,jde --suite sphere,cec2013-f3 --dim 2 --runs 3 --max-evals 300 --json")
    assert list(printed["means"]) == ["sphere", "cec2013-f3"] and sum(printed["ranks"].values()) == 3


def test_a_sweep_of_a_suite_and_options_for_each_algorithm(command):
    small = "--dim 2 --runs 2 --max-evals 600 --population 6 --json"
    printed = command(f"sweep --suite sphere,ackley --grid M=1,2 {small}")
    assert [row["problem"] for row in printed["summary"]] == ["sphere", "sphere", "ackley", "ackley"]
    assert printed["standings"][0]["lookahead"] == printed["best"]["lookahead"]
    Path("o.csv").write_text("algorithm,problem,mean,std,runs\nBee,sphere,1e9,1,30\n")
    means = command(f"compare --algorithms dmql-cs:M=2,pa=0.25 dmql-cs:M=1 --suite sphere --others o.csv {small}")[
        "means"
    ]
    swept = [row["mean"] for row in printed["summary"]]
    assert means["sphere"] == {"dmql-cs (M=2, pa=0.25)": swept[1], "dmql-cs (M=1)": swept[0], "Bee": 1e9}


def test_constraints_and_integers_on_the_command_line(command, capsys):
    Path("p.py").write_text(
        "from scipy.optimize import LinearConstraint\nbounds = [(0, 1)] * 3\ndef f(x): return x.sum(-1)\n"
        "constraints = LinearConstraint([1, 1, 1], ub=1.5)\n"
    )
    line = "compare --algorithms de --suite p.py:f --maximize --runs 2 --max-evals 2000 --json"
    assert command(f"{line} --constraints p.py:constraints --integrality 1")["means"] == {"f": {"de": 1}}
    assert main(line.split()) == 0 and "only --constraints would make it count" in capsys.readouterr().err


def test_the_guides_example(command):
    example = Path(__file__).parents[2] / "docs" / "examples" / "customers.csv"
    printed = command(f"locate {example} -p 2..3 --runs 2 --json --out curve")["curve"]
    assert printed[0]["cost"] > printed[1]["cost"] and printed[1]["unit"] == "km"
    assert {"centers", "run_costs", "lower_bound", "gap", "seconds"} <= printed[0].keys()
    assert Path("curve/curve.png").exists() and Path("curve/p3/assignments.geojson").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run spher", "Did you mean 'sphere'"),
        ("run sphere --set gamma", "NAME=VALUE"),
        ("run sphere --runs many", "invalid int"),
        ("run missing.py:f", "Cannot load missing.py"),
        ("compare --suite cec2013 --dim 7", "supported dimensions"),
        ("compare --suite shifted --dim 900000000", "GB of memory"),
        ("compare --algorithms M=1", "must follow"),
        ("compare --algorithms cs:M=1 --dim 2", "Unknown cs option"),
        ("sweep --grid M=1", "either one problem or a --suite"),
        ("locate", "how many centers"),
        ("locate missing.csv -p 2", "Cannot read missing.csv"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(line, cause, command):
    message = command(line, 2)
    assert cause in message and message.count("\n") == 1


def test_check_passes_and_fails_on_a_mismatch(command, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    outcomes = {path["path"]: path["outcome"] for path in command("check --json")["paths"]}
    assert [outcomes[f"cpu, {path}"] for path in ("eager", "compiled", "kernel")] == ["ok", *["not available"] * 2]

    assert outcomes["cpu, location"] == "ok"

    with monkeypatch.context() as patch:  # a compiler that is there and fails is no excuse
        patch.setenv("CXX", sys.executable)
        patch.setattr(selftest, "VARIANTS", {name: selftest.VARIANTS[name] for name in ("cpu, eager", "cpu, kernel")})
        patch.setattr("gpucs.engine.compiler.has_torch_compiler", lambda: False)
        assert "failed" in command("check", 1)

    scales = iter([1.0])
    true_advanced = selftest._advanced

    def drifting(*path):
        scale = next(scales, 1.001)
        monkeypatch.setattr(selftest, "_sphere", lambda x: scale * (x * x).sum(-1))
        return true_advanced(*path)

    monkeypatch.setattr(selftest, "_advanced", drifting)
    assert "mismatch" in command("check", 1)


def test_a_run_that_is_still_improving_names_q_cuckoo(command):
    assert "still improving" in command("run rosenbrock --dim 5 --runs 4 --max-evals 8000")
    assert "q-cuckoo" not in command("run step --dim 2 --runs 4 --max-evals 8000")
