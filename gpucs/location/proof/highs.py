"""Calling HiGHS so that it stays quiet, and so that a large model can be stopped."""

import contextlib
import ctypes
import math
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

# HiGHS can go for seconds without looking at its clock or at Ctrl-C. Above this size it gets a process of its own.
MAX_VARIABLES_HERE = 20_000
GRACE_SECONDS = 0.5


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """HiGHS prints stray lines from C, which would land in the middle of --json."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


def _solve_here(model: dict[str, Any], end: float, is_quiet: bool = True) -> dict[str, Any]:
    """`end` is on the wall clock, which processes share."""
    from scipy.optimize import milp

    limit = {} if end == math.inf else {"time_limit": max(end - time.time(), 1e-3)}
    with _quiet() if is_quiet else contextlib.nullcontext():
        return dict(milp(**model | {"options": model["options"] | limit}))


def solve(model: dict[str, Any], deadline: float) -> dict[str, Any]:
    """What `scipy.optimize.milp(**model)` returns, or nothing if it was stopped."""
    from gpucs.engine.process import is_alone  # here, since this file also runs as a script

    seconds = max(deadline - time.perf_counter(), 0)
    if len(model["c"]) <= MAX_VARIABLES_HERE:
        return _solve_here(model, time.time() + seconds, is_alone())  # or it would silence other threads
    try:
        finished = subprocess.run(
            [sys.executable, "-P", __file__],
            input=pickle.dumps((model, time.time() + 0.9 * seconds)),
            capture_output=True,
            timeout=None if seconds == math.inf else seconds + GRACE_SECONDS,
            check=True,
        )
    except (subprocess.TimeoutExpired, subprocess.CalledProcessError):  # the second where it ran out of memory
        return {}
    return dict(pickle.loads(finished.stdout))


def is_infeasible(result: dict[str, Any]) -> bool:
    """SciPy gives the same status for a model that HiGHS has rejected."""
    return result.get("status") == 2 and "HiGHS Status 8:" in result["message"]


if __name__ == "__main__":
    sys.stdout.buffer.write(pickle.dumps(_solve_here(*pickle.load(sys.stdin.buffer))))
