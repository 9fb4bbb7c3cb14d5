"""Running a study: its cells × its runs, in blocks, here or on an executor, into a results folder."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tqdm import tqdm

from gpucs.engine.arguments import MOST_RUNS, check_compile
from gpucs.engine.devices import pick_device
from gpucs.errors import InputError, check_integer
from gpucs.optimize.job import Job
from gpucs.storage.files import PathLike
from gpucs.study.store import Block, open_store
from gpucs.study.tasks import Task, pack, plan_block_size, run_task

MOST_CELLS = 10_000
MOST_PENDING = 1024  # tasks handed to an executor at a time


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
            pick_device(self.device)
        elif not isinstance(self.executor, Executor):
            raise InputError("executor must be a concurrent.futures.Executor. For Dask, pass client.get_executor().")


def check_size(cells: int, runs: int) -> None:
    if cells > MOST_CELLS or cells * runs > MOST_RUNS:
        raise InputError(
            f"This study has {cells:,} cells and {cells * runs:,} runs in all; the limits are {MOST_CELLS:,} cells and "
            f"{MOST_RUNS:,} runs. Use a coarser grid or fewer runs, or split it."
        )


def run_study(cells: list[Job], runs: list[int], manifest: dict[str, Any], execution: Execution) -> list[Block]:
    """Every row of the study, from its folder where they are there already."""
    with contextlib.ExitStack() as stack:
        store = None if execution.out is None else stack.enter_context(open_store(Path(execution.out), manifest))
        blocks = store.read(remove_damaged=True) if store else []
        done = {row for block in blocks for row in block["rows"].tolist()}
        total = len(cells) * len(runs)
        bar = stack.enter_context(tqdm(total=total, initial=len(done), unit="run", disable=not execution.progress))

        def keep(finished: list[Block]) -> None:
            for block in finished:
                if store:
                    store.write(block)
                blocks.append(block)
                bar.update(len(block["rows"]))

        tasks = _tasks(cells, runs, done, execution)
        if execution.executor is None:
            for task in tasks:
                keep(run_task(task))
        else:
            _run_on(execution.executor, list(tasks), keep)
    return blocks


def _tasks(cells: list[Job], runs: list[int], done: set[int], execution: Execution) -> Iterator[Task]:
    groups: dict[tuple, list[int]] = {}  # cells that differ only in options that ride in a batch
    for index, cell in enumerate(cells):
        shapes = (cell.algorithm, cell.population, len(cell.bounds), *cell.algorithm(cell.options).settings.values())
        groups.setdefault((shapes, id(cell.function), cell.bounds.tobytes()), []).append(index)
    objectives = Counter(shapes for shapes, *_ in groups)

    executor, device, count = execution.executor, str(execution.device), len(runs)
    mode = check_compile(execution.compile)
    for (shapes, *_), members in groups.items():
        rows = [row for cell in members for row in range(cell * count, (cell + 1) * count) if row not in done]
        if not rows:
            continue
        first, runs_alike = cells[members[0]], len(members) * count
        job: Job | bytes = first if executor is None or isinstance(executor, ThreadPoolExecutor) else pack(first)
        if execution.block_size:
            size = execution.block_size
        elif executor:
            size = executor.submit(plan_block_size, job, runs_alike, device).result()
        else:
            size = plan_block_size(job, runs_alike, device)
        batched = [name for name in first.options if first.algorithm.is_batched(name)]
        per_run = {name: [cells[row // count].options[name] for row in rows] for name in batched}
        numbers = [runs[row % count] for row in rows]
        whole = Task(job, rows, numbers, per_run, device, mode, runs_alike, objectives[shapes])
        yield from (whole.part(slice(start, start + size)) for start in range(0, len(rows), size))


def _run_on(executor: Executor, tasks: Iterable[Task], keep: Callable[[list[Block]], None]) -> None:
    """After a task fails, no new one starts, but those under way are waited for and kept."""
    waiting = iter(tasks)
    pending: set[Future] = set()
    failure: BaseException | None = None
    try:
        while True:
            if failure is None:
                more = itertools.islice(waiting, MOST_PENDING - len(pending))
                pending |= {executor.submit(run_task, task) for task in more}
            if not pending:
                break
            finished, pending = wait(pending, return_when=FIRST_COMPLETED)
            for future in finished:
                if future.exception() is None:
                    keep(future.result())
                failure = failure or future.exception()
            if failure:
                pending = {future for future in pending if not future.cancel()}
    finally:
        for future in pending:
            future.cancel()
    if failure:
        raise failure
