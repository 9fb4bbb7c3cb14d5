"""DMQL-CS on sets of sites in the kernel. A generation is five launches, and a job is one nest."""

import math
from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpucs.algorithms.dmql_cs import DMQLCS, WINS
from gpucs.engine.search import Search
from gpucs.engine.step import advance
from gpucs.errors import InputError
from gpucs.kernels import Unavailable
from gpucs.kernels.backend import MOST_WORKSPACE, Backend, Entry, pack
from gpucs.kernels.cuda import Cuda
from gpucs.kernels.generations import TABLES, Progress
from gpucs.location.model.distances import Matrix
from gpucs.location.model.problem import Problem
from gpucs.location.search.effort import SOLVER_OPTIONS, Effort
from gpucs.location.search.sites import SiteSets

NUMBERS = ("gamma", "temperature", "step_min", "step_max", "pa", "crossover_gain", "exchange_rate", "mutation_rate")
FIELDS = 64  # at least as many as the struct `Launch` has after the lists

_verified: set[tuple[Entry, torch.dtype]] = set()


class Task(IntEnum):
    MEASURE, COST, SWAP, FLY, CROSS, MUTATE, ABANDON, ACCOUNT = range(8)


class FusedSets(SiteSets):
    is_capturable = False

    def __init__(self, entry: Entry, backend: Backend, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._entry, self._backend, neighbors = entry, backend, self.neighbors
        near, costs = (each.flip(0).T.contiguous() for each in (neighbors.sites.int(), neighbors.costs))
        sizes = (len(near), near.shape[1] - 1, self.size, self.dim)
        self._lists = (*sizes, near, costs, neighbors.anchors, neighbors.opening, self._pivot_ranks)
        self._bytes, self._workspace = neighbors.anchors.new_zeros(1), near.new_empty(0, dtype=torch.uint8)
        self._size = 0
        self.launch(Task.MEASURE, 1, 0)
        self._size = int(self._bytes)

    def launch(self, task: Task, jobs: int, passes: int, *fields: Any) -> None:
        """`passes` says how much work a job is."""
        work = jobs * passes * self.neighbors.costs.numel() * 4
        workers = max(1, min(jobs, self._backend.workers(work), MOST_WORKSPACE // max(self._size, 1)))
        if len(self._workspace) < workers * self._size:
            self._workspace = self._workspace.new_empty(workers * self._size)
        head = (task, jobs, workers, self._workspace, self._bytes, *self._lists)
        self._entry.launch(pack(*head, *fields, *[0] * (FIELDS - len(fields))), workers)

    def cost(self, nests: Tensor) -> Tensor:
        values = self.neighbors.costs.new_empty(len(nests))
        self.launch(Task.COST, len(nests), 1, nests.contiguous(), values)
        return values

    def _swap_pass(self, nests: Tensor, noise: Tensor) -> Tensor:
        nests = nests.clone(memory_format=torch.contiguous_format)
        self.launch(Task.SWAP, len(nests), 2, nests, 0, 0, 0, noise.contiguous())
        return nests


class Generations:
    """What the engine advances a search with. All runs have the same `options`."""

    def __init__(self, space: FusedSets, search: Search, options: Mapping[str, Any]) -> None:
        words = (options["survivors"] == "best-two", options["mutation"] == "swap", options["abandon"] == "worst")
        self._space, self._budget = space, search.budget
        self._evaluations = search.model.algorithm.evaluations(search.population)
        self._constants = (
            *(float(options[name]) for name in NUMBERS),
            *(options["lookahead"], *words, space.passes),
            *(search.model.tables[name] for name in TABLES),
        )
        if 2 * self._evaluations + 24 * search.population + space.dim > len(search.model.tables["multipliers"]):
            raise InputError("This population is too large for so deep a look-ahead. Lower one of them.")

    @property
    def work(self) -> int:
        return self._evaluations * self._space.neighbors.costs.numel()

    def advance(
        self,
        state: Mapping[str, Tensor],
        keys: Tensor,
        params: Mapping[str, Tensor],
        generations: range,
        interval: int,
        target: float = math.nan,
    ) -> Progress:
        """One generation. `state` is left as it is."""
        following = {name: torch.empty_like(tensor) for name, tensor in state.items()}
        start, end = ((each["nests"], each["values"]) for each in (state, following))
        flown, offspring, mutated, best = (tuple(map(torch.empty_like, start)) for _ in range(4))
        seen = (*best, *keys.new_empty((2, *state["values"].shape)))
        counters = [
            each[name] for each in (state, following) for name in ("generation", "spent", *WINS, "best", "best_value")
        ]
        runs, count = state["values"].shape
        shared = (0, *offspring, count, self._budget, keys, *self._constants, *seen, *counters)
        for task, before, after in (
            (Task.FLY, start, flown),
            (Task.CROSS, flown, offspring),
            (Task.MUTATE, flown, mutated),
            (Task.ABANDON, mutated, end),
        ):
            self._space.launch(
                task, runs * count, 8 if task in (Task.CROSS, Task.MUTATE) else 1, *before, *after, *shared
            )
        self._space.launch(Task.ACCOUNT, runs, 0, *end, *end, *shared)
        marks = [int(following["spent"][0])] * (generations.start % interval == 0)
        return Progress(following, marks, following["best_value"][:, : len(marks)])


def site_sets(
    problem: Problem, sites: np.ndarray, slots: int, passes: int, effort: Effort, list_length: int | None = None
) -> SiteSets:
    """In the kernel, where that is built."""
    arguments = (problem, sites, slots, passes, effort.device, effort.dtype, list_length)
    if not (effort.kernels and (entry := effort.kernels.get("search"))):
        return SiteSets(*arguments)
    if isinstance(effort.kernels.backend, Cuda) and (entry, effort.dtype) not in _verified:
        try:
            _verify(entry, effort.kernels.backend, effort)
        except (Unavailable, RuntimeError) as error:
            cause = str(error).partition("\n")[0]
            effort.kernels.give_up("search", f"it failed its check on this GPU ({cause}; please report `gpucs check`)")
            return SiteSets(*arguments)
        _verified.add((entry, effort.dtype))
    return FusedSets(entry, effort.kernels.backend, *arguments)


@torch.inference_mode()
def _verify(entry: Entry, backend: Backend, effort: Effort) -> None:
    """Compare a generation with the torch step's. No GPU has run this kernel before the user's.

    The costs are whole numbers, whose sums do not depend on their order.
    """
    problem = Problem(Matrix(np.random.default_rng(0).integers(0, 999, (30, 20)) * 1.0), np.ones(30), 4, np.arange(20))
    arguments = (problem, problem.candidates, 4, 2, effort.device, effort.dtype)
    effort = replace(effort, runs=[0], seed=0, options=DMQLCS.resolve(SOLVER_OPTIONS))
    twin = SiteSets(*arguments)
    search = effort.search(twin, twin.cost, 4, 1000)
    search.start(1)
    (block,) = search.blocks
    kernel = Generations(FusedSets(entry, backend, *arguments), search, effort.options)
    found = kernel.advance(block.state, block.inputs.keys, {}, range(1, 2), 1).state
    if not all(map(torch.equal, found.values(), advance(search.model, block.state, block.inputs).values())):
        raise RuntimeError("its results differ")
