"""What this machine offers, and whether each way of running a step gives what eager CPU gives."""

import os
import platform
import time
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import torch

import gpucs
from gpucs.engine.search import Search
from gpucs.engine.toolchain import compiler_version
from gpucs.errors import Notice
from gpucs.job import Job

GENERATIONS = 6  # enough to pass a CUDA graph's warm-up, and too few for rounding to change any decision
TOLERANCE = 1e-8


def _processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    named = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(named, platform.processor() or platform.machine())


def describe_machine() -> dict[str, str]:
    gpus = [torch.cuda.get_device_name(index) for index in range(torch.cuda.device_count())]
    try:
        triton = metadata.version("triton")
    except metadata.PackageNotFoundError:
        triton = "none"
    return {
        "gpucs": gpucs.__version__,
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "torch": f"{torch.__version__} (CUDA {torch.version.cuda or 'none'}, Triton {triton})",
        "cpu": f"{_processor()}, {os.cpu_count()} logical cores, {torch.get_num_threads()} threads",
        "gpu": ", ".join(gpus) or "none",
        "compiler": compiler_version().partition("\n")[0] or "none",
        "graph capture": "available" if gpus else "needs a GPU",
    }


def _sphere(x: torch.Tensor) -> torch.Tensor:
    return (x * x).sum(-1)


def _advanced(device: str, compile: str, capture: bool) -> Search:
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
    search = job.search(range(30), torch.device(device))
    search.objective.capturable = capture
    search.start(30)
    search.choose_path(compile)
    search.advance(GENERATIONS)
    return search


def _speed(search: Search) -> float:
    spent, started = search.spent, time.perf_counter()
    while time.perf_counter() - started < 0.7:
        search.advance(8)
        search.best_values().cpu()  # waits for a GPU
    return 30 * (search.spent - spent) / (time.perf_counter() - started)


def _check(device: str, compile: str, capture: bool, expected: dict[str, np.ndarray]) -> dict[str, Any]:
    if device == "cuda" and not torch.cuda.is_available():
        return {"outcome": "not available"}
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", Notice)
        search = _advanced(device, compile, capture)
    if search.compiled != (compile == "on") or search.captured != capture:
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
        "compile_seconds": search.compile_seconds,
    }


def check_paths() -> list[dict[str, Any]]:
    """For each path, its `outcome`: "ok", "mismatch", "error" or "not available"."""
    expected = _advanced("cpu", "off", False).snapshot()
    paths = {
        "cpu, eager": ("cpu", "off", False),
        "cpu, compiled": ("cpu", "on", False),
        "cuda, eager": ("cuda", "off", False),
        "cuda, graph": ("cuda", "off", True),
        "cuda, compiled graph": ("cuda", "on", True),
    }
    reports = []
    for name, path in paths.items():
        try:
            reports.append({"path": name} | _check(*path, expected))
        except Exception as error:  # one broken path must not hide the others from a bug report
            reports.append({"path": name, "outcome": "error", "reason": f"{type(error).__name__}: {error}"})
    return reports
