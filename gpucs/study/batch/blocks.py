"""Taking a batch through its job block by block: on workers, with a progress bar, and into a checkpoint."""

import contextlib
import math
import pickle
import time
from collections import UserDict
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch
from tqdm import tqdm

from gpucs.compiler import Unsuitable
from gpucs.engine.arguments import check_compile
from gpucs.engine.devices import check_device
from gpucs.engine.journal import TimeUp
from gpucs.engine.memory import keep_freed_memory
from gpucs.engine.pool import check_workers, local_workers, pack, unpack
from gpucs.engine.workers import Workers
from gpucs.errors import InputError, check_integer, check_number, notify
from gpucs.storage.log import Log
from gpucs.study.batch import stored
from gpucs.study.batch.job import Batch, BatchJob, Solved, put
from gpucs.study.cards import own_card


@dataclass
class BatchExecution:
    """The arguments of `solve_many` that change no answer, checked. `deadline` is on the wall clock."""

    device: Any
    compile: Any
    workers: int
    executor: Executor | None
    block_size: int | None
    time_limit: float | None
    progress: bool

    def __post_init__(self) -> None:
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise InputError("executor must be a concurrent.futures.Executor. For Dask, pass client.get_executor().")
        self.device = check_device(self.device)
        self.compile = check_compile(self.compile)
        self.workers = check_workers(self.workers)
        self.block_size = None if self.block_size is None else check_integer("block_size", self.block_size, 1)
        seconds = math.inf if self.time_limit is None else check_number("time_limit", self.time_limit, 0)
        self.deadline = time.time() + seconds


class BatchTask(NamedTuple):
    job: BatchJob | bytes  # as `pack` makes it, where it must travel
    batch: Batch


def _work(task: BatchTask) -> Solved:
    keep_freed_memory()
    job = unpack(task.job)
    device: torch.device = own_card(job.device) if isinstance(task.job, bytes) else job.device
    solved = job.solve(task.batch, device)
    if solved.first_error and isinstance(task.job, bytes):
        try:
            pickle.loads(pickle.dumps(solved.first_error))
        except Exception:  # it could not reach the caller
            solved.first_error = RuntimeError(f"{type(solved.first_error).__name__}: {solved.first_error}")
    return solved


@dataclass
class BatchProgress:
    """Attributes:
    errors: by problem, why the function has given it no answer.
    ending: what has ended the work early, as a sentence after a space, if anything has.
    """

    answers: Any
    is_finished: np.ndarray
    errors: dict[int, str] = field(default_factory=dict)
    first_error: Exception | None = None
    ending: str = ""


def solve_blocks(job: BatchJob, whole: Batch, execution: BatchExecution, log: Log | None) -> BatchProgress:
    count, dim, _ = whole.bounds.shape
    size = job.plan(whole, execution.compile, execution.device)
    answers = job.kind_of_answers.none(count, dim)
    if log and (objection := stored.resume(log, answers, job, whole)) and job.model:
        size = job.give_way(Unsuitable(objection))
    progress = BatchProgress(answers, answers.is_finished)
    notices: set[str] = set()

    def keep(rows: slice, solved: Solved) -> list[slice]:
        if log:
            stored.store(log, rows.start, solved.answers, unfinished=list(solved.errors))
        put(answers, rows, solved.answers)
        progress.is_finished[rows] = True
        progress.errors |= {rows.start + row: text for row, text in solved.errors.items()}
        progress.first_error = progress.first_error or solved.first_error
        bar.update(rows.stop - rows.start)
        for kind in solved.notices.keys() - notices:
            notices.add(kind)
            notify(solved.notices[kind])
        return []

    def solve_waiting(size: int) -> None:
        given = job if executor is None else pack(job)
        workers = Workers(executor, log and log.path, _work, lambda rows: BatchTask(given, whole.part(rows)))
        size = execution.block_size or min(size, math.ceil(count / (workers.count() or 1)))
        workers.run(_blocks(~progress.is_finished, size), keep)

    with contextlib.ExitStack() as stack:
        executor = execution.executor
        if executor is None and execution.workers > 1:
            executor = stack.enter_context(local_workers(execution.workers, is_for_script=True))
        reused = int(progress.is_finished.sum())
        bar = stack.enter_context(tqdm(total=count, initial=reused, unit="problem", disable=not execution.progress))
        try:
            try:
                solve_waiting(size)
            except Unsuitable as reason:  # no answer of that kernel is kept
                answers = job.kind_of_answers.none(count, dim)
                progress = BatchProgress(answers, answers.is_finished)
                if log:
                    stored.store(log, 0, answers, objection=str(reason))
                bar.reset()
                solve_waiting(job.give_way(reason))
        except (KeyboardInterrupt, TimeUp) as stop:
            cause = "The time limit was reached" if isinstance(stop, TimeUp) else "Interrupted"
            progress.ending = f" {cause}: {np.count_nonzero(~progress.is_finished):,} are not finished."
    return progress


def reported_errors(progress: BatchProgress, tried: int, place_of: Callable[[int], Any] = int) -> Mapping[Any, str]:
    """Raises the function's error if all that were `tried` have failed. Otherwise a notice names the first."""
    if progress.first_error and len(progress.errors) == tried:
        raise progress.first_error
    if progress.errors:
        first = min(progress.errors)
        notify(
            f"{len(progress.errors):,} of {tried:,} data sets have failed, and result.errors says why. The first is "
            f"{place_of(first)}: {progress.errors[first]:.200}"
        )
    # SciPy cannot print a result that holds a dict with such keys.
    return UserDict({place_of(row): text for row, text in sorted(progress.errors.items())})


def _blocks(is_waiting: np.ndarray, size: int) -> list[slice]:
    """Stretches of the waiting problems, so that a block's data are a view."""
    ends = np.flatnonzero(np.diff(is_waiting, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [slice(first, min(first + size, stop)) for start, stop in ends for first in range(start, stop, size)]
