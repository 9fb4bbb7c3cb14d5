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
from gpucs.engine.devices import CPU, check_device
from gpucs.engine.history import MAX_MARKS
from gpucs.engine.memory import SURE_TO_FIT, free_memory
from gpucs.engine.pool import pack
from gpucs.engine.search import some_runs
from gpucs.engine.workers import Workers
from gpucs.errors import InputError, check_integer, notify
from gpucs.optimize.fingerprint import describe_algorithms, samples_of
from gpucs.optimize.job import BUILT_IN, Job
from gpucs.optimize.resuming import act_on, check_algorithms
from gpucs.storage.files import PathLike
from gpucs.study.extending import entries_of, rows_of_an_entry, slots_of, trial_jobs
from gpucs.study.store import FinishedBlock, Store, open_store
from gpucs.study.tasks import Task, Turn, judge, plan_block_sizes, run_task, spread

MAX_CELLS = 10_000
GPU_THREADS = 16  # tasks that share a GPU, each with its own stream
FLOAT_BYTES = 8
BYTES_OF_A_BOUND = 240  # in the settings of a cell, as Python objects and as JSON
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


def check_size(cells: int, runs: int, dim: int = 0) -> None:
    if cells > MAX_CELLS or cells * runs > MAX_RUNS:
        raise InputError(
            f"This study has {cells:,} cells and {cells * runs:,} runs in all; the limits are {MAX_CELLS:,} cells and "
            f"{MAX_RUNS:,} runs. Use a coarser grid or fewer runs, or split it."
        )
    # Each run's answer and history are held twice: in its block, and in the result.
    needed = cells * (2 * runs * FLOAT_BYTES * (dim + MAX_MARKS) + BYTES_OF_A_BOUND * dim)
    if needed > SURE_TO_FIT and needed > (free := free_memory(CPU)):
        raise InputError(
            f"The results of {cells * runs:,} runs in {dim:,} dimensions need {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB are free. Use fewer dimensions, cells or runs, or split the study."
        )


class Group(NamedTuple):
    """The rows that could share a batch, since their cells differ only in real options."""

    first: Job
    whole: Task
    block_size: int
    shares_gpu: bool  # with other groups, in this process


def run_study(
    cells: list[Job], runs: list[int], manifest: dict[str, Any], execution: Execution, is_named: bool = False
) -> list[FinishedBlock]:
    """Every row of the study, from its folder where they are there already."""
    workers = Workers(execution.executor, execution.out, run_task)
    groups = list(_plan(cells, runs, execution, workers))  # first, so that a job that cannot fit leaves no folder
    with contextlib.ExitStack() as stack:
        store = None
        blocks = list[FinishedBlock]()
        paused = list[FinishedBlock]()
        done = set[int]()
        total = len(cells) * len(runs)
        if execution.out is not None:
            store, stored = stack.enter_context(open_store(Path(execution.out), manifest, is_named))
            blocks = store.read(remove_damaged=True)
            done = {row for block in blocks for row in block["rows"].tolist()}
            paused = store.read_paused(done)
            _recognize_algorithms(cells, store, stored if blocks or paused else None)
            if blocks or paused:
                _check_objectives(groups, blocks + paused, store, workers, is_named)
            store.save_manifest()
            done = {row for row in done if row < total}
        tasks = [task for group in groups for task in _tasks(group, done, paused)]
        if store and (blocks or paused):
            begun = sum(len(task.rows) for task in tasks if task.snapshot)
            more = f", and {begun:,} more go on from where they were" if begun else ""
            aside = _set_aside(store.manifest["settings"], manifest["settings"])
            notify(f"Resumed {execution.out}: {len(done):,} of {total:,} runs are reused{more}.{aside}")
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
        workers.run([task for task in tasks if task.job not in sharing], keep, None if execution.block_size else spread)
    return blocks


def _run_side_by_side(tasks: list[Task], keep: Callable[[Task, Turn], list[Task]], place: object) -> None:
    """A cell's runs fill only a part of a GPU, so cells are built and launched at the same time."""
    stop = threading.Event()
    with ThreadPoolExecutor(GPU_THREADS) as pool:
        try:
            Workers(pool, place, run_task).run([replace(task, stop=stop) for task in tasks], keep)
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


def _recognize_algorithms(cells: list[Job], store: Store, stored: dict[str, Any] | None) -> None:
    """Refuses a user's algorithm that has changed since `stored`, and describes each in the store's manifest."""
    now = {"algorithms": describe_algorithms(trial_jobs(store.manifest, cells))}
    before = {}
    if stored:
        old_slots = set(slots_of(stored))
        placed = zip(slots_of(store.manifest), entries_of(store.manifest["settings"]), strict=True)
        kept = {entry["algorithm"] for slot, entry in placed if slot in old_slots}  # those with stored rows
        before = {name: each for name, each in stored.get("algorithms", {}).items() if name in kept}
        is_extended = store.manifest["settings"] != stored["settings"]
        then = {"algorithms": describe_algorithms(trial_jobs(stored, cells))} if is_extended else now
        check_algorithms({"algorithms": before}, then, "study", store.folder)
        if not is_extended:
            return
    store.manifest = store.manifest | {"algorithms": before | now["algorithms"]}


def _set_aside(held: dict[str, Any], wanted: dict[str, Any]) -> str:
    """A sentence on the entries that the folder holds and that are not asked for, if any."""
    count = (len(entries_of(held)) - len(entries_of(wanted))) * rows_of_an_entry(held)
    return f" It keeps {count:,} more of other algorithms or problems, which gpucs.load shows too." if count else ""


def _check_objectives(
    groups: list[Group], stored: list[FinishedBlock], store: Store, workers: Workers, is_named: bool
) -> None:
    settings = store.manifest["settings"]
    problems = [entry.get("problem") for entry in entries_of(settings)]
    size = rows_of_an_entry(settings)
    blocks_of: dict[str | None, list[FinishedBlock]] = {}
    for block in stored:
        blocks_of.setdefault(problems[block["rows"][0] // size], []).append(block)
    group_of = {problems[group.whole.rows[0] // size]: group for group in reversed(groups)}
    for problem, (first, whole, *_) in group_of.items():
        if problem in blocks_of and not first.label.startswith(BUILT_IN):
            diagnosis = workers.call(judge, whole, samples_of(blocks_of[problem], len(first.bounds)))
            subject = "objective" if problem is None else f"objective of {problem!r}"
            act_on(diagnosis, "study", store.folder, settings.get("objective"), is_named, subject)


def _tasks(group: Group, done: set[int], paused: list[FinishedBlock]) -> Iterator[Task]:
    """For the rows that are not `done`. Each goes on from the first of the `paused` blocks that has it."""
    left = {row: position for position, row in enumerate(group.whole.rows) if row not in done}
    for snapshot in paused:
        rows = snapshot["rows"].tolist()
        if kept := [position for position, row in enumerate(rows) if row in left]:
            task = group.whole.part([left.pop(rows[position]) for position in kept])
            yield from replace(task, snapshot=some_runs(snapshot, kept)).cut(group.block_size)
    yield from group.whole.part(list(left.values())).cut(group.block_size)
