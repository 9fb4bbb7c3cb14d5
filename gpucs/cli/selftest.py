"""What this machine offers, and whether each way of running a step gives what eager CPU gives."""

import os
import platform
import subprocess
import time
import warnings
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import torch

import gpucs
from gpucs.engine.search import Search
from gpucs.errors import Notice
from gpucs.kernels.cpu import describe_processor, find_compiler
from gpucs.optimize.job import Job

GENERATIONS = 6  # enough to pass a CUDA graph's warm-up, and too few for rounding to change any decision
TOLERANCE = 1e-8


class Way(NamedTuple):
    device: str
    path: str
    captured: bool = False


WAYS = {
    "cpu, eager": Way("cpu", "eager"),
    "cpu, compiled": Way("cpu", "compiled"),
    "cpu, kernel": Way("cpu", "kernel"),
    "cuda, eager": Way("cuda", "eager"),
    "cuda, graph": Way("cuda", "eager", captured=True),
    "cuda, compiled graph": Way("cuda", "compiled", captured=True),
    "cuda, kernel": Way("cuda", "kernel"),
}


def describe_machine() -> dict[str, str]:
    processor = describe_processor()["model name"]
    gpus = [torch.cuda.get_device_name(index) for index in range(torch.cuda.device_count())]
    compiler = find_compiler()
    version = subprocess.run([compiler, "--version"], capture_output=True, text=True).stdout if compiler else "none"
    try:
        triton = metadata.version("triton")
    except metadata.PackageNotFoundError:
        triton = "none"
    return {
        "gpucs": gpucs.__version__,
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "torch": f"{torch.__version__} (CUDA {torch.version.cuda or 'none'}, Triton {triton})",
        "cpu": f"{processor}, {os.cpu_count()} logical cores, {torch.get_num_threads()} threads",
        "gpu": ", ".join(gpus) or "none",
        "compiler": version.partition("\n")[0],
        "graph capture": "available" if gpus else "needs a GPU",
    }


def _sphere(x: torch.Tensor) -> torch.Tensor:
    return (x * x).sum(-1)


def _advanced(way: Way) -> Search:
    job = Job.check(
        _sphere,
        [(-100, 100)] * 30,
        algorithm="dmql-cs",
        options=None,
        population=30,
        max_evals=10**9,
        seed=0,
        dtype="float64",
        inputs="torch",
    )
    search = job.search(range(30), torch.device(way.device))
    search.objective.capturable = way.captured
    search.start(30)
    search.choose_path("off" if way.path == "eager" else "on", may_inline=way.path == "kernel")
    search.advance(GENERATIONS)
    return search


def _speed(search: Search) -> float:
    spent, started = search.spent, time.perf_counter()
    while time.perf_counter() - started < 0.7:
        search.advance(search.stride(is_timed=True))
        search.best_values().cpu()  # waits for a GPU
    return 30 * (search.spent - spent) / (time.perf_counter() - started)


def _check(way: Way, expected: dict[str, np.ndarray]) -> dict[str, Any]:
    if way.device == "cuda" and not torch.cuda.is_available():
        return {"outcome": "not available"}
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", Notice)
        search = _advanced(way)
    if (search.path.name, search.path.captured) != (way.path, way.captured):
        reasons = (str(notice.message) for notice in notices if notice.category is Notice)
        return {"outcome": "not available", "reason": " ".join(reasons)}
    state = search.snapshot()
    difference = float(
        np.max([(abs(state[name] - value) / (1 + abs(value))).max() for name, value in expected.items()])
    )
    return {
        "outcome": "ok" if difference <= TOLERANCE else "mismatch",
        "difference": difference,
        "evals_per_second": _speed(search),
        "compile_seconds": search.path.seconds,
    }


def check_paths() -> list[dict[str, Any]]:
    """For each path, its `outcome`: "ok", "mismatch", "error" or "not available"."""
    expected = _advanced(WAYS["cpu, eager"]).snapshot()
    reports = []
    for name, way in WAYS.items():
        try:
            reports.append({"path": name} | _check(way, expected))
        except Exception as error:  # one broken path must not hide the others from a bug report
            reports.append({"path": name, "outcome": "error", "reason": f"{type(error).__name__}: {error}"})
    return reports
