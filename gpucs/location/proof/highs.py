"""Calling HiGHS so that it stays quiet, and so that a large model can be stopped."""

import contextlib
import ctypes
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import psutil

# HiGHS can go for seconds without looking at its clock or at Ctrl-C. Above this size it gets a process of its own.
MAX_VARIABLES_HERE = 20_000
GRACE_SECONDS = 0.5
FAILED = 4  # SciPy's status
PR_SET_PDEATHSIG = 1
FIRST_PROCESS = os.getpid()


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


def solve_here(model: dict[str, Any], end: float, is_quiet: bool = True) -> dict[str, Any]:
    """`end` is on the wall clock, which processes share."""
    from scipy.optimize import linprog, milp

    limit = {} if end == math.inf else {"time_limit": max(end - time.time(), 1e-3)}
    solver = linprog if "A_ub" in model else milp
    arguments = model | {"options": model["options"] | limit}
    with _quiet() if is_quiet else contextlib.nullcontext():
        if os.getpid() == FIRST_PROCESS:
            return dict(solver(**arguments))
        # HiGHS keeps helpers for each thread that calls it. A fork loses them, and their thread would wait for ever.
        with ThreadPoolExecutor(1) as fresh:
            return dict(fresh.submit(solver, **arguments).result())


def solve(model: dict[str, Any], deadline: float) -> dict[str, Any]:
    """What SciPy's `milp` returns, or `linprog` for a model of its kind; or nothing if it was stopped or has failed."""
    from gpucs.engine.process import is_alone  # here, since this file also runs as a script
    from gpucs.errors import notify

    seconds = max(deadline - time.perf_counter(), 0)
    if len(model["c"]) <= MAX_VARIABLES_HERE:
        result = solve_here(model, time.time() + seconds, is_alone())  # or it would silence other threads
    else:
        result = _solve_apart(model, seconds)
    # SciPy has no status of its own for a limit on nodes.
    if result.get("status") == FAILED and "limit reached" not in result["message"]:
        notify(f"The exact solver, HiGHS, has failed: {result['message']} The answer and its bound are the search's.")
    return result


def _solve_apart(model: dict[str, Any], seconds: float) -> dict[str, Any]:
    try:
        child = subprocess.run(
            [sys.executable, "-P", __file__, str(os.getpid())],
            input=pickle.dumps((model, time.time() + 0.9 * seconds)),
            capture_output=True,
            timeout=None if seconds == math.inf else seconds + GRACE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return {}
    if not child.returncode:
        return dict(pickle.loads(child.stdout))
    last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    cause = last_words or "It may have run out of memory"
    return {"status": FAILED, "message": f"its process ended with status {child.returncode}. {cause}."}


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop this process."""
    if sys.platform == "linux":  # where it works even while HiGHS holds the interpreter's lock
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while psutil.pid_exists(parent):
            time.sleep(GRACE_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def is_infeasible(result: dict[str, Any]) -> bool:
    """SciPy gives the same status for a model that HiGHS has rejected."""
    return result.get("status") == 2 and "HiGHS Status 8:" in result["message"]


if __name__ == "__main__":
    _end_with(int(sys.argv[1]))
    sys.stdout.buffer.write(pickle.dumps(solve_here(*pickle.load(sys.stdin.buffer))))
