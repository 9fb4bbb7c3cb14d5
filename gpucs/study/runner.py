"""Running a study: its cells × its runs, in blocks, here or on an executor, into a results folder."""

import contextlib
import math
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
from tqdm import tqdm

from gpucs.engine.arguments import MAX_RUNS, check_compile
from gpucs.engine.devices import check_device
from gpucs.engine.search import some_runs
from gpucs.errors import InputError, check_integer, notify
from gpucs.optimize.fingerprint import describe_algorithms, samples_of
from gpucs.optimize.job import BUILT_IN, Job
from gpucs.optimize.resuming import act_on, check_algorithms, check_settings
from gpucs.storage.files import PathLike
from gpucs.study.store import Block, Store, open_store
from gpucs.study.tasks import Task, Turn, judge, pack, plan_block_sizes
from gpucs.study.workers import Workers

MAX_CELLS = 10_000
GPU_THREADS = 16  # tasks that share a GPU, each with its own stream
TURN_SECONDS = 60.0  # after which an unfinished block is stored as it stands


@dataclass(frozen=True)
class Execution:
    """How a study is run. Nothing here belongs to the study's identity."""

    device: str
    compile: str | bool
    out: PathLike | None
    executor: Executor | None
    block_size: int | None
    progress: bool

    def __post_init__(self) -> None:
        check_compile(self.compile)
        if self.block_size is not None:
            check_integer("block_size", self.block_size, 1)
        if self.executor is None:
            check_device(self.device)
        elif not isinstance(self.executor, Executor):
            raise InputError("executor must be a concurrent.futures.Executor. For Dask, pass client.get_executor().")


def check_size(cells: int, runs: int) -> None:
    if cells > MAX_CELLS or cells * runs > MAX_RUNS:
        raise InputError(
            f"This study has {cells:,} cells and {cells * runs:,} runs in all; the limits are {MAX_CELLS:,} cells and "
            f"{MAX_RUNS:,} runs. Use a coarser grid or fewer runs, or split it."
        )


class Group(NamedTuple):
    """The rows that could share a batch, since their cells differ only in real options."""

    first: Job
    whole: Task
    block_size: int
    shares_gpu: bool  # with other groups, in this process


def run_study(
    cells: list[Job], runs: list[int], manifest: dict[str, Any], execution: Execution, is_named: bool = False
) -> list[Block]:
    """Every row of the study, from its folder where they are there already."""
    workers = Workers(execution.executor, execution.out)
    groups = list(_plan(cells, runs, execution, workers))  # first, so that a job that cannot fit leaves no folder
    with contextlib.ExitStack() as stack:
        store = None
        blocks = list[Block]()
        paused = list[Block]()
        done = set[int]()
        if execution.out is not None:
            folder = Path(execution.out)
            manifest = manifest | {"algorithms": describe_algorithms(cells)}
            store = stack.enter_context(
                open_store(folder, manifest, lambda stored: check_settings(stored, manifest, "study", folder, is_named))
            )
            blocks = store.read(remove_damaged=True)
            done = {row for block in blocks for row in block["rows"].tolist()}
            paused = store.read_paused(done)
            if blocks or paused:
                check_algorithms(store.manifest, manifest, "study", folder)
                _check_objectives(groups, blocks + paused, store, workers, is_named)
        tasks = [task for group in groups for task in _tasks(group, done, paused)]
        total = len(cells) * len(runs)
        if blocks or paused:
            begun = sum(len(task.rows) for task in tasks if task.snapshot)
            more = f", and {begun:,} more go on from where they were" * bool(begun)
            notify(f"Resumed {execution.out}: {len(done):,} of {total:,} runs are reused{more}.")
        bar = stack.enter_context(tqdm(total=total, initial=len(done), unit="run", disable=not execution.progress))

        def keep(task: Task, turn: Turn) -> list[Task]:
            if turn.finished:
                if store:
                    store.write(turn.finished)
                blocks.append(turn.finished)
                bar.update(len(task.rows))
                return []
            if turn.snapshot is None:  # memory ran out
                return task.cut(math.ceil(len(task.rows) / 2))
            if store:
                store.write_paused(task.rows, turn.snapshot)
            return [replace(task, snapshot=turn.snapshot)]

        sharing = {group.whole.job for group in groups if group.shares_gpu}
        _run_side_by_side([task for task in tasks if task.job in sharing], keep, execution.out)
        workers.run([task for task in tasks if task.job not in sharing], keep, may_cut=execution.block_size is None)
    return blocks


def _run_side_by_side(tasks: list[Task], keep: Callable[[Task, Turn], list[Task]], place: object) -> None:
    """A cell's runs fill only a part of a GPU, so cells are built and launched at the same time."""
    stop = threading.Event()
    with ThreadPoolExecutor(GPU_THREADS) as pool:
        try:
            Workers(pool, place).run([replace(task, stop=stop) for task in tasks], keep, may_cut=False)
        finally:
            stop.set()


def _plan(cells: list[Job], runs: list[int], execution: Execution, workers: Workers) -> Iterator[Group]:
    groups: dict[tuple, list[int]] = {}
    for index, cell in enumerate(cells):
        shapes = (cell.algorithm, cell.population, len(cell.bounds), *cell.algorithm(cell.options).settings.values())
        groups.setdefault((shapes, cell.problem_key), []).append(index)
    objectives = Counter(shapes for shapes, *_ in groups)

    study = uuid.uuid4()
    device = str(execution.device)
    mode = check_compile(execution.compile)
    count = len(runs)
    seconds = math.inf if execution.out is None else TURN_SECONDS
    for (shapes, *_), members in groups.items():
        rows = [row for cell in members for row in range(cell * count, (cell + 1) * count)]
        first = cells[members[0]]
        job = first if isinstance(execution.executor, ThreadPoolExecutor | None) else pack(first)
        batched = [name for name in first.options if first.algorithm.is_batched(name)]
        per_run = {name: [cells[row // count].options[name] for row in rows] for name in batched}
        whole = Task(job, rows, runs * len(members), per_run, device, mode, len(rows), objectives[shapes], seconds)
        whole = replace(whole, topic=f"{study} {first.algorithm.name} {id(first.function)}")
        shares_gpu = False
        if execution.executor:
            whole = replace(whole, is_on_worker=True)
        elif len(groups) > 1 and device != "cpu" and torch.cuda.is_available() and first.may_take_kernel(mode):
            chosen = first.choose_device(device, len(rows) * min(len(groups), GPU_THREADS), mode)
            whole = replace(whole, device=str(chosen))
            shares_gpu = chosen.type == "cuda"
        size, torch_size = workers.call(plan_block_sizes, whole, execution.block_size)
        yield Group(first, replace(whole, torch_block_size=torch_size), size, shares_gpu)


def _check_objectives(groups: list[Group], stored: list[Block], store: Store, workers: Workers, is_named: bool) -> None:
    by_row = {int(block["rows"][0]): block for block in stored}
    by_objective: dict[tuple, list[Group]] = {}
    for group in (group for group in groups if not group.first.label.startswith(BUILT_IN)):
        by_objective.setdefault(group.first.problem_key, []).append(group)
    settings = store.manifest["settings"]
    for alike in by_objective.values():
        first, whole, *_ = alike[0]
        own = (by_row[row] for group in alike for row in group.whole.rows if row in by_row)
        diagnosis = workers.call(judge, whole, samples_of(own, len(first.bounds)))
        cell = settings["cells"][whole.rows[0] // len(settings["runs"])] if "cells" in settings else None
        subject = f"objective of {cell['problem']!r}" if cell else "objective"
        act_on(diagnosis, "study", store.folder, settings.get("objective"), is_named, subject)


def _tasks(group: Group, done: set[int], paused: list[Block]) -> Iterator[Task]:
    """For the rows that are not `done`. Each goes on from the first of the `paused` blocks that has it."""
    left = {row: position for position, row in enumerate(group.whole.rows) if row not in done}
    for snapshot in paused:
        rows = snapshot["rows"].tolist()
        if kept := [position for position, row in enumerate(rows) if row in left]:
            task = group.whole.part([left.pop(rows[position]) for position in kept])
            yield from replace(task, snapshot=some_runs(snapshot, kept)).cut(group.block_size)
    yield from group.whole.part(list(left.values())).cut(group.block_size)
