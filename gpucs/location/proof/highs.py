"""Calling HiGHS so that it can be stopped at once.

HiGHS can go for half a minute without looking at its clock or at a request to stop. So it runs in a worker process,
which is ended when time is up or at Ctrl-C, and is otherwise kept for the next model.
"""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpucs.errors import notify

SCRIPT = Path(__file__).with_name("highs_worker.py")
POLL_SECONDS = 0.1  # a wait is cut into pieces, since on Windows Ctrl-C does not end one
MAX_KEPT_COLUMNS = 100_000  # after a larger model the worker is ended, to give back its memory


class LinearModel(NamedTuple):
    """min `costs` @ v, where `row_lower` ≤ `matrix` @ v ≤ `row_upper` and `lower` ≤ v ≤ `upper`."""

    costs: np.ndarray
    matrix: Any  # sparse, by rows
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    is_integer: np.ndarray
    start: np.ndarray | None = None  # a feasible v. HiGHS fills in what is NaN


class Findings(NamedTuple):
    """What HiGHS has found so far."""

    status: str = "running"  # and at last "optimal", "infeasible", "stopped" or "failed"
    values: np.ndarray | None = None  # the best v
    bound: float = -np.inf
    duals: np.ndarray | None = None  # [rows], where no variable is an integer
    iterations: int = 0  # of the simplex method, once it has ended by itself
    cause: str = ""  # of a failure


class Worker:
    def __init__(self) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the process)
        paths = [path for path in sys.path if path and isinstance(path, str)]  # imports ignore the others
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(SCRIPT)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # or Ctrl-C would reach it before it has learnt to ignore that
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),  # the same on Windows
        )
        # Not a SimpleQueue, whose wait can miss its timeout when a signal arrives.
        self._messages: queue.Queue[dict[str, Any]] = queue.Queue()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def talk(self, job: tuple[dict[str, Any], dict[str, Any]]) -> None:
        """Hands over a model, and passes on the messages up to the last. It blocks, so it runs in a thread."""
        assert self._process.stdin and self._process.stdout
        message: dict[str, Any] = {}
        try:
            pickle.dump(job, self._process.stdin)
            self._process.stdin.flush()
            while "status" not in message:
                message = pickle.load(self._process.stdout)
                self._messages.put(message)
        except Exception:  # whatever it is, the caller must not wait for ever
            self._messages.put({"status": "lost"})

    def news(self, seconds: float, is_last: bool) -> dict[str, Any]:
        """The next message, if one comes within so many `seconds`. The last call takes all that are left, as one."""
        news: dict[str, Any] = {}
        with contextlib.suppress(queue.Empty):
            news |= self._messages.get(timeout=max(seconds, 0))
            while is_last:
                news |= self._messages.get_nowait()
        return news

    def cause_of_failure(self) -> str:
        self._process.kill()
        status = self._process.wait()
        self._errors.seek(0)
        words = self._errors.read().decode(errors="replace").strip().rpartition("\n")[2]
        return f"its process ended with status {status}. {words or 'It may have run out of memory'}"

    def close_pipes(self) -> None:
        for stream in (self._process.stdin, self._process.stdout, self._errors):
            with contextlib.suppress(OSError):
                assert stream
                stream.close()

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        self.close_pipes()


_idle: list[Worker] = []


@atexit.register
def _end_idle_workers() -> None:
    while _idle:
        _idle.pop().end()


def _forget_idle_workers() -> None:
    """In a fork, which must not share its parent's."""
    while _idle:
        _idle.pop().close_pipes()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_idle_workers)


def _take_worker() -> Worker:
    with contextlib.suppress(IndexError):
        while not (worker := _idle.pop()).is_alive:
            worker.end()
        return worker
    return Worker()


def solve(
    model: LinearModel, deadline: float, report: Callable[[Findings], object] | None = None, **options: Any
) -> Findings:
    """`report` is called whenever there is a better solution or bound, and at the end. `options` are HiGHS's own."""
    findings = Findings()
    if time.perf_counter() >= deadline:
        return findings._replace(status="stopped")
    # Arrays, so that the worker need not load SciPy.
    arrays = model._asdict() | {"matrix": (model.matrix.indptr, model.matrix.indices, model.matrix.data)}
    try:
        worker = _take_worker()
    except OSError as error:
        return _reported(Findings("failed", cause=f"its process could not be started ({error})"))
    may_keep = False
    try:
        threading.Thread(target=worker.talk, args=[(arrays, options)], daemon=True).start()
        while findings.status == "running":
            seconds = deadline - time.perf_counter()
            news = worker.news(min(seconds, POLL_SECONDS), is_last=seconds <= 0)
            findings = findings._replace(**news)
            if findings.status == "lost":
                findings = findings._replace(status="failed", cause=worker.cause_of_failure())
            if report and news:
                report(findings)
            if seconds <= 0 and findings.status == "running":
                return findings._replace(status="stopped")
        may_keep = len(model.costs) <= MAX_KEPT_COLUMNS
    finally:
        if may_keep:
            _idle.append(worker)
        else:
            worker.end()
    return _reported(findings)


def _reported(findings: Findings) -> Findings:
    if findings.status == "failed":
        notify(f"The exact solver, HiGHS, has failed: {findings.cause}. The answer and its bound are the search's.")
    return findings
