"""The work that a worker does: one block of runs. Everything here must survive a trip to another machine."""

import functools
import weakref
from dataclasses import dataclass, replace

import cloudpickle
import numpy as np
import torch

from gpucs.engine.devices import pick_device
from gpucs.errors import notify
from gpucs.optimize.job import Job
from gpucs.study.store import Block


@dataclass(frozen=True)
class Task:
    job: Job | bytes  # as `pack` makes it, where it must travel
    rows: list[int]
    runs: list[int]
    per_run: dict[str, list[float]]
    device: str
    compile: str
    runs_alike: int  # in the whole study, with the same shapes: what a compilation would serve
    objectives: int  # that the study searches with those shapes

    def part(self, rows: slice) -> "Task":
        per_run = {name: values[rows] for name, values in self.per_run.items()}
        return replace(self, rows=self.rows[rows], runs=self.runs[rows], per_run=per_run)


_told: weakref.WeakSet[Job] = weakref.WeakSet()  # so that one block's notice is not repeated by all
_uncompilable: weakref.WeakSet[Job] = weakref.WeakSet()  # nor its failed attempt


def pack(job: Job) -> bytes:
    """Plain pickle cannot send a lambda, or a function from the user's script."""
    return bytes(cloudpickle.dumps(job))


@functools.lru_cache(maxsize=8)
def _unpack(job: Job | bytes) -> Job:
    # Cached, since a new copy of the objective would be compiled anew.
    return cloudpickle.loads(job) if isinstance(job, bytes) else job


def plan_block_size(job: Job | bytes, runs: int, device: str) -> int:
    """Asked of a worker, whose device may not be the caller's."""
    return _unpack(job).block_size(runs, pick_device(device))


def run_task(task: Task) -> list[Block]:
    """The task's rows: one block, or several where memory ran out."""
    try:
        return [_run(task)]
    except (torch.OutOfMemoryError, MemoryError):
        if len(task.rows) == 1:
            raise
    # Outside the handler, whose traceback would keep the failed block's tensors alive.
    torch.cuda.empty_cache()
    half = len(task.rows) // 2
    return run_task(task.part(slice(half))) + run_task(task.part(slice(half, None)))


def _run(task: Task) -> Block:
    job = _unpack(task.job)
    search = job.search(task.runs, pick_device(task.device), task.per_run)
    search.start(len(task.runs))

    def tell(message: str) -> None:
        if job not in _told:
            _told.add(job)
            notify(message)

    mode = "off" if job in _uncompilable else task.compile
    search.choose_path(mode, runs_alike=task.runs_alike, objectives=task.objectives, notify=tell)
    search.run()
    if job in _told and search.path.name == "eager" and not search.path.inlined:
        _uncompilable.add(job)
    return search.outcome() | {
        "rows": np.array(task.rows),
        "device": np.array(str(search.device)),
        "compiled": np.array(search.path.name != "eager"),
    }
