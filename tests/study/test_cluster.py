import contextlib
import json
import socket
import subprocess
import sys
import threading
import time

import pytest

import gpucs
import problems
from gpucs.cli import main
from gpucs.study.cluster import dask_workers

distributed = pytest.importorskip("distributed")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def running(*arguments, **streams):
    with subprocess.Popen([sys.executable, "-m", *arguments], **streams) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.slow
def test_a_sweep_survives_the_death_of_a_worker(tmp_path):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["dask", "worker", address, *local, "--nthreads", "1", "--no-nanny", "--local-directory", str(tmp_path)]
    command = "gpucs sweep sphere --dim 4 --grid gamma=0.1..0.9 --runs 8 --max-evals 6000 --block-size 2 --device cpu"
    command += " --compile on"
    out = tmp_path / "study"
    with (
        running("dask", "scheduler", "--port", str(port), *local),
        running(*worker) as doomed,
        running(*worker),
        distributed.Client(address, timeout=120) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        client.run(lambda: __import__("gpucs.study.tasks") and None)  # so that both are at work from the start
        with running(
            *command.split(), "--scheduler", address, "--out", str(out), "--json", stdout=subprocess.PIPE
        ) as study:
            while not list(out.glob("blocks/*.npz")) and study.poll() is None:
                time.sleep(0.005)
            doomed.kill()
            finished_then = len(list(out.glob("blocks/*.npz")))
            printed, _ = study.communicate(timeout=200)
    assert 0 < finished_then < 36
    settings = {"runs": 8, "max_evals": 6000, "device": "cpu", "compile": "on"}
    expected = gpucs.sweep(problems.get("sphere", 4), grid={"gamma": "0.1..0.9"}, **settings)
    assert json.loads(printed)["rows"] == expected.rows.to_dict("records")


@pytest.mark.slow
def test_an_unreachable_scheduler_is_one_error(capsys, tmp_path):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and never listened on
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        assert main(["sweep", "sphere", "--grid", "M=1,2", "--scheduler", address, "--out", str(tmp_path / "out")]) == 2
    assert "Cannot reach a Dask scheduler" in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.fixture
def cluster(tmp_path):
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    local = {"host": "127.0.0.1", "protocol": "tcp://", "worker_dashboard_address": "127.0.0.1:0"}
    settings = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "local_directory": tmp_path / "dask"}
    with distributed.LocalCluster(**quiet, **local, **settings) as cluster:
        yield cluster


def test_a_failure_keeps_the_blocks_under_way(cluster, tmp_path):
    def wait_for(name):
        while not (tmp_path / name).exists():
            time.sleep(0.01)

    def slow(x):
        (tmp_path / "begun").touch()
        wait_for("failed")
        time.sleep(0.05)
        return (x * x).sum(-1)

    def bad(x):
        wait_for("begun")
        (tmp_path / "failed").touch()
        raise ValueError("a bug")

    suite = {"slow": (slow, [(-1, 1)] * 3), "bad": (bad, [(-1, 1)] * 3)}
    with dask_workers(cluster.scheduler_address) as workers, pytest.raises(ValueError, match="a bug"):
        gpucs.compare(["cs"], suite, runs=2, max_evals=300, executor=workers, out=tmp_path / "out")
    assert len(list(tmp_path.glob("out/blocks/*.npz"))) == 1


@pytest.mark.slow
def test_a_lost_scheduler_is_one_error_that_says_how_to_resume(cluster, tmp_path):
    def slow(x):
        (tmp_path / "begun").touch()
        time.sleep(0.1)
        return (x * x).sum(-1)

    def close():
        while not (tmp_path / "begun").exists():
            time.sleep(0.01)
        cluster.close()

    threading.Thread(target=close).start()
    with (
        pytest.raises(OSError, match=r"scheduler was lost.*run the same again"),
        dask_workers(cluster.scheduler_address) as workers,
    ):
        gpucs.sweep(
            slow, [(-1, 1)] * 3, {"pa": [0.1]}, algorithm="cs", max_evals=1500, executor=workers, out=tmp_path / "out"
        )


def test_a_killed_worker_is_one_error_that_says_how_to_resume(tmp_path, capsys):
    (tmp_path / "mine.py").write_text("import os\nbounds = [(-1, 1)]\ndef f(x):\n    os.kill(os.getpid(), 9)\n")
    assert (
        main(["sweep", f"{tmp_path}/mine.py:f", "--grid", "M=1", "--workers", "1", "--out", str(tmp_path / "out")]) == 1
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert "worker was killed" in line and "run the same again to resume" in line
