"""The work that a worker does: a turn on one block of runs. Everything here must survive a trip to another machine."""

import contextlib
import math
import threading
import time
import weakref
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch

from gpucs.engine.arguments import MAX_RUNS
from gpucs.engine.devices import GPU
from gpucs.engine.journal import TimeUp
from gpucs.engine.pool import unpack
from gpucs.engine.search import some_runs
from gpucs.errors import is_out_of_memory, notify
from gpucs.optimize.fingerprint import Diagnosis, Samples, diagnose_objective
from gpucs.optimize.job import Job
from gpucs.study.cards import own_card
from gpucs.study.store import FinishedBlock

CALLS_OF_A_BLOCK = 256  # of a one-vector objective, in a generation. More would gain nothing, and finish later


@dataclass(frozen=True, eq=False)
class Task:
    job: Job | bytes  # as `pack` makes it, where it must travel
    rows: list[int]
    runs: list[int]
    per_run: dict[str, list[float]]
    device: str
    compile: str
    runs_alike: int  # in the whole study, with the same shapes: what a compilation would serve
    objectives: int  # that the study searches with those shapes
    seconds: float  # of a turn
    torch_block_size: int = MAX_RUNS  # the runs that advance together where no kernel takes them
    snapshot: dict[str, np.ndarray] = field(default_factory=dict)  # where the last turn ended
    topic: str = ""  # shared by the tasks of one study, algorithm and objective, which give one notice between them
    is_on_worker: bool = False
    stop: threading.Event | None = None  # where it shares a GPU with tasks in other threads: ends its turn

    def part(self, positions: Sequence[int]) -> "Task":
        def some(values: list) -> list:
            return [values[position] for position in positions]

        per_run = {name: some(values) for name, values in self.per_run.items()}
        snapshot = some_runs(self.snapshot, positions)
        return replace(self, rows=some(self.rows), runs=some(self.runs), per_run=per_run, snapshot=snapshot)

    def cut(self, size: int) -> list["Task"]:
        positions = range(len(self.rows))
        return [self.part(positions[start : start + size]) for start in positions[::size]]


class Turn(NamedTuple):
    """It has neither where memory ran out."""

    finished: FinishedBlock | None = None
    snapshot: dict[str, np.ndarray] | None = None


_told: set[str] = set()  # the topics, so that one block's notice is not repeated by all
_uncompilable: weakref.WeakSet[Job] = weakref.WeakSet()  # nor its failed attempt


def spread(tasks: deque[Task], idle: int) -> deque[Task]:
    """`tasks`, cut so that there is one for each of the `idle` workers."""
    if len(tasks) >= idle:
        return tasks
    share = sum(len(task.rows) for task in tasks) / idle
    pieces = ((task, min(len(task.rows), math.ceil(len(task.rows) / share - 1e-9))) for task in tasks)
    return deque(
        task.part(range(len(task.rows) * piece // count, len(task.rows) * (piece + 1) // count))
        for task, count in pieces
        for piece in range(count)
    )


def _device(task: Task) -> torch.device:
    gpu = own_card(GPU) if task.is_on_worker else GPU  # first, since another worker's card may admit one process only
    return unpack(task.job).choose_device(task.device, len(task.rows), task.compile, gpu)


def plan_block_sizes(task: Task, wanted: int | None) -> tuple[int, int]:
    """The runs of a task, and its `torch_block_size`. Asked of a worker, whose device may not be the caller's."""
    job = unpack(task.job)
    device = _device(task)
    if job.inputs == "vector" and not job.may_take_kernel(task.compile):
        wanted = wanted or max(1, CALLS_OF_A_BLOCK // job.evaluations)
    size = job.footprint.block_size(len(task.rows), device, all_at_once=False, wanted=wanted)
    if wanted is None and size < len(task.rows) and job.may_take_kernel(task.compile):
        return job.footprint.kernel_block_size(size, device), size
    return size, size


def judge(task: Task, samples: Samples) -> Diagnosis:
    """Asked of a worker too, since the objective may run nowhere else."""
    return diagnose_objective(unpack(task.job), samples, _device(task))


def run_task(task: Task) -> Turn:
    device = _device(task)
    try:
        with torch.cuda.stream(torch.cuda.Stream(device)) if task.stop else contextlib.nullcontext():
            return _run(task, device)
    except Exception as error:
        if len(task.rows) == 1 or not is_out_of_memory(error):
            raise
    torch.cuda.empty_cache()  # outside the handler, whose traceback would keep the failed block's tensors alive
    return Turn()


def _run(task: Task, device: torch.device) -> Turn:
    job = unpack(task.job)
    end = time.perf_counter() + task.seconds
    search = job.search(task.runs, device, task.per_run)

    def tell(message: str) -> None:
        if task.topic not in _told:
            _told.add(task.topic)
            notify(message)

    def pause_if_due() -> None:
        if time.perf_counter() >= end or (task.stop and task.stop.is_set()):
            raise TimeUp

    search.objective.journal.between_calls = pause_if_due
    try:
        search.restore(task.snapshot)
        search.start(task.torch_block_size, kernel_block_size=len(task.runs))
        mode = "off" if job in _uncompilable else task.compile
        search.choose_stepper(mode, runs_alike=task.runs_alike, objectives=task.objectives, notify=tell)
        search.advance(search.generations_per_call())
        if task.topic in _told and search.stepper.name == "eager" and not search.stepper.inlined:
            _uncompilable.add(job)
        while not search.finished:
            pause_if_due()
            search.advance(search.generations_per_call())
    except TimeUp:
        return Turn(snapshot=search.snapshot())
    how = {"device": np.array(str(search.device)), "compiled": np.array(search.stepper.name != "eager")}
    return Turn(search.outcome() | how | {"rows": np.array(task.rows)})
