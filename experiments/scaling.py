"""What start-up, building and memory come to."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Any

from experiments.common import RESULTS, publish, table


def command(line: str, **environment: str) -> tuple[float, float, str]:
    """The whole time of a gpucs command, its peak memory in GB, and what it printed."""
    started = time.perf_counter()
    arguments = [sys.executable, "-m", "gpucs", *line.split()]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True, env=os.environ | environment) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"gpucs {line} failed.")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9, printed


def waits() -> list[dict[str, Any]]:
    rows = []
    for line in ("--help", "locate -p 6", "locate -p 10"):
        seconds = statistics.median(command(line)[0] for _ in range(3))
        rows.append({"what": f"gpucs {line}: the whole command, median of 3", "figure": f"{seconds:.2f} s"})
    seconds = command("run sphere --runs 1 --max-evals 780")[0]
    rows.append(
        {"what": "the smallest gpucs run, which is nearly all the import of torch", "figure": f"{seconds:.2f} s"}
    )
    for what in ("rastrigin", "cec2013-f28", *(f"rastrigin --algorithm {name}" for name in ("cs", "jde", "l-shade"))):
        with tempfile.TemporaryDirectory() as empty:
            printed = [command(f"run {what} --max-evals 60000 --json", GPUCS_CACHE=empty)[2] for _ in range(2)]
        first, cached = (json.loads(each)["compile_seconds"] for each in printed)
        rows.append({"what": f"gpucs run {what}: first build, and cached", "figure": f"{first:.2f} s, {cached:.3f} s"})
    with tempfile.TemporaryDirectory() as empty:
        seconds = command("check", GPUCS_CACHE=empty, TORCHINDUCTOR_CACHE_DIR=empty, TMPDIR=empty)[0]
        rows.append({"what": "gpucs check, empty cache", "figure": f"{seconds:.0f} s"})
    memory = command("sweep sphere --grid gamma=0.001..1.000 --max-evals 780 --compile off")[1]
    rows.append({"what": "peak memory of a sweep of 30,000 runs of one generation", "figure": f"{memory:.2f} GB"})
    for budget in (30_000, 3_000_000):
        memory = command(f"run sphere --runs 1 --max-evals {budget} --set M=5 --compile off")[1]
        rows.append({"what": f"peak memory of one run of {budget:,} evaluations", "figure": f"{memory:.3f} GB"})
    return rows


if __name__ == "__main__":
    publish(RESULTS / "scaling.md", "Start-up and memory", "scaling", table(waits()))
