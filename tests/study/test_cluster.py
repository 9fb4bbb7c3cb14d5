import contextlib
import json
import socket
import subprocess
import sys
import time

import pytest

import gpucs
import problems
from gpucs.cli import main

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


def test_an_unreachable_scheduler_is_one_error(capsys, tmp_path):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and never listened on
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        assert main(["sweep", "sphere", "--grid", "M=1,2", "--scheduler", address, "--out", str(tmp_path / "out")]) == 2
    assert "Cannot reach a Dask scheduler" in capsys.readouterr().err and not (tmp_path / "out").exists()
