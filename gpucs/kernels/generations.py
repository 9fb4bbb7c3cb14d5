"""An algorithm's kernel, which takes the engine's state through many generations in one launch."""

import functools
import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from gpucs.kernels import Unavailable
from gpucs.kernels.backend import MOST_WORKSPACE, SOURCES, Entry, pack, padded, preamble, read, stride
from gpucs.kernels.hosted import HostedObjective
from gpucs.kernels.objective import InlinedObjective

MOST_COLUMNS = 1024  # of history that one launch writes
TABLES = ("multipliers", "levy", "normal", "gumbel", "uniform")

_loaded: set[str] = set()


@functools.cache
def algorithm_names() -> list[str]:
    return sorted(path.stem for path in (SOURCES / "algorithms").glob("*.h"))


class Word(NamedTuple):
    """The value of an option that is one of some `words`."""

    word: str
    words: tuple[str, ...]


class Plan(NamedTuple):
    """What the runs of a search share."""

    algorithm: str
    settings: Mapping[str, int | Word]
    population: int
    evaluations: int  # of one run, in its first generation
    budget: int
    low: Tensor
    high: Tensor
    tables: Mapping[str, Tensor]


class Batch(NamedTuple):
    """The fields of the struct `Advance` that have an entry for each run."""

    states: Tensor
    options: Tensor
    keys: Tensor
    populations: Tensor


class Stop(NamedTuple):
    generation: int
    target: float


class Progress(NamedTuple):
    state: dict[str, Tensor]
    marks: list[int]  # the evaluations spent at each new point of the history
    history: Tensor  # [runs, marks]


class Leaper(Protocol):
    """What the engine needs of a kernel. `advance` takes at least one of the `generations`."""

    @property
    def work(self) -> int: ...

    def advance(
        self,
        state: Mapping[str, Tensor],
        keys: Tensor,
        params: Mapping[str, Tensor],
        generations: range,
        interval: int,
        target: float = math.nan,
    ) -> Progress: ...


class Kernel:
    """`state` and `params` are examples: only their names and types count. Raises `Unavailable` where it cannot run."""

    def __init__(
        self,
        plan: Plan,
        objective: InlinedObjective | HostedObjective,
        state: Mapping[str, Tensor],
        params: Mapping[str, Tensor],
    ) -> None:
        self.plan, self.objective, self.backend = plan, objective, objective.backend
        # The kernels index with 32 bits, and take at most one draw for each point and 16 more for each nest.
        draws, rows = plan.evaluations + 16 * plan.population + 256, 4 * plan.evaluations
        if draws > len(plan.tables["multipliers"]) or rows * stride(objective.dim, objective.dtype) >= 2**31:
            raise _too_large()
        self._names, self._params = sorted(state), sorted(params)
        self._box = padded(plan.low), padded(plan.high)
        self.source = self._source(state)
        self.entry = self._load()
        self._workspace_bytes = plan.low.new_zeros(1, dtype=torch.int64)
        self._size = self._measure_workspace(state, params)
        if self._size > MOST_WORKSPACE:
            raise _too_large()

    @property
    def work(self) -> int:
        """Elementary operations in the first generation of one run."""
        return self.plan.evaluations * (self.objective.work + 8 * self.objective.dim + 100)

    def _source(self, state: Mapping[str, Tensor]) -> str:
        settings, objective = self.plan.settings, self.objective
        words = {name: value.words for name, value in settings.items() if isinstance(value, Word)}
        fields = [f"real {name};" for name in self._params]
        fields += [f"{name.title() if name in words else 'int'} {name};" for name in settings]
        entries = [f"{'real' if state[name].is_floating_point() else 'whole'}* {name};" for name in self._names]
        declarations = [
            *(f"enum class {name.title()} {{ {', '.join(each).replace('-', '_')} }};" for name, each in words.items()),
            f"struct Options {{ {' '.join(fields)} }};",
            f"struct State {{ {' '.join(entries)} }};",
        ]
        folder = SOURCES / "algorithms" / self.plan.algorithm  # of a long algorithm's parts
        parts = [
            path.relative_to(SOURCES).as_posix() for path in (*sorted(folder.glob("*.h")), folder.with_suffix(".h"))
        ]
        return "\n".join(
            [
                preamble(self.backend, objective.dim, objective.dtype),
                objective.linkage,
                *declarations,
                read("rows.h", "sorter.h", "random.h", "run.h", *parts, "advance.h"),
            ]
        )

    def _load(self) -> Entry:
        if self.source in _loaded:  # starting a thread would take longer than all the rest
            return self.backend.load(self.source)
        _loaded.add(self.source)
        with ThreadPoolExecutor(1) as pool:  # the two builds run side by side
            objective = pool.submit(lambda: self.objective.entry)
            entry = self.backend.load(self.source)
            objective.result()
        return entry

    def _options(self, params: Mapping[str, Tensor]) -> Tensor:
        """[runs] structs `Options`, as bytes."""
        columns = {name: params[name][:, 0].cpu().numpy() for name in self._params}
        for name, value in self.plan.settings.items():
            columns[name] = np.array([value.words.index(value.word) if isinstance(value, Word) else value], np.int32)
        layout = np.dtype([(name, column.dtype) for name, column in columns.items()], align=True)
        options = np.zeros(max(map(len, columns.values())), layout)
        for name, column in columns.items():
            options[name] = column
        return torch.from_numpy(options.view(np.uint8)).to(self.backend.device)

    def _launch(self, workers: int, batch: Batch, stop: Stop, recording: tuple, workspace: Tensor | int) -> None:
        plan = self.plan
        sizes = (len(batch.populations), workers)
        memory = (workspace, self._workspace_bytes)
        constants = (*self._box, *(plan.tables[name] for name in TABLES), *self.objective.fields)
        arguments = pack(*sizes, *batch, plan.population, plan.budget, *stop, *recording, *memory, *constants)
        self.entry.launch(arguments, workers)
        if isinstance(self.objective, HostedObjective):
            self.objective.after_launch()

    def _batch(self, state: Mapping[str, Tensor], keys: Tensor, params: Mapping[str, Tensor]) -> Batch:
        """`state` is contiguous."""
        starts = np.array([state[name].data_ptr() for name in self._names])
        steps = np.array([state[name].nbytes // len(state[name]) for name in self._names])
        states = torch.from_numpy(starts + np.arange(len(keys))[:, None] * steps).to(keys.device)
        return Batch(states, self._options(params), keys, keys.new_full((len(keys),), state["values"].shape[1]))

    def _measure_workspace(self, state: Mapping[str, Tensor], params: Mapping[str, Tensor]) -> int:
        """The bytes that one worker needs. A launch with no workspace only adds them up."""
        batch = self._batch(state, self._workspace_bytes, params)
        batch.populations.fill_(self.plan.population)
        self._launch(1, batch, Stop(0, math.nan), (0, 0, 0, 0, 1), 0)
        return int(self._workspace_bytes)

    def advance(
        self,
        state: Mapping[str, Tensor],
        keys: Tensor,
        params: Mapping[str, Tensor],
        generations: range,
        interval: int,
        target: float = math.nan,
    ) -> Progress:
        """Take `generations`, or stop at the budget, or once every run has a value as good as `target`.

        The history gets a point after each generation whose number `interval` divides. `state` is left as it is, so
        an interruption loses only this call. Its tensors with three axes hold rows of coordinates.
        """
        runs, first_column = len(keys), -(-generations.start // interval)
        until = min(generations.stop, (first_column + MOST_COLUMNS) * interval)
        columns = -(-until // interval) - first_column
        copies = {
            name: padded(each) if each.ndim == 3 else each.clone(memory_format=torch.contiguous_format)
            for name, each in state.items()
        }
        batch = self._batch(copies, keys, params)
        history, marks = self.plan.low.new_empty(runs, columns), keys.new_empty(columns)
        recording = (history, marks, first_column, columns, interval)
        work = runs * (until - generations.start) * self.work
        workers = min(runs, self.backend.workers(work), MOST_WORKSPACE // self._size)
        workspace = keys.new_empty(workers * self._size, dtype=torch.uint8)
        self._launch(workers, batch, Stop(until, float(target)), recording, workspace)
        reached = int(copies["generation"].max())
        if not math.isnan(target):  # runs that got there early catch up with the last
            self._launch(workers, batch, Stop(reached, math.nan), recording, workspace)

        population, columns = int(batch.populations[0]), -(-reached // interval) - first_column
        following = {name: each[..., : self.objective.dim] if each.ndim == 3 else each for name, each in copies.items()}
        following |= {name: following[name][:, :population] for name in ("nests", "values")}
        return Progress(following, marks[:columns].tolist(), history[:, :columns])


def _too_large() -> Unavailable:
    return Unavailable("one run is too large for it (lower the population)")
