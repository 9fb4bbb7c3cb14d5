"""DMQL-CS on sets of sites in the kernel. A generation is five launches, and a job is one nest."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpucs.algorithms.dmql_cs import DMQLCS, WINS
from gpucs.compiler import Unavailable
from gpucs.engine.search import Search
from gpucs.engine.step import advance
from gpucs.errors import InputError
from gpucs.kernels.backend import Backend, Entry
from gpucs.kernels.cuda import Cuda, block_threads
from gpucs.kernels.generations import Progress
from gpucs.kernels.grid import Grid
from gpucs.kernels.location import LISTS
from gpucs.location.model.distances import Matrix
from gpucs.location.model.problem import Problem
from gpucs.location.search.config import SOLVER_OPTIONS, SearchConfig
from gpucs.location.search.sites import SiteSets

NUMBERS = ("gamma", "temperature", "step_min", "step_max", "pa", "crossover_gain", "exchange_rate", "mutation_rate")
WORK_OF_AN_ENTRY = 4  # elementary operations, for one entry of a customer's list in one pass
IMPROVING_PASSES = 8  # over the lists, in a phase with swap search
# A display's watchdog ends a launch after 2 s. A block is given so much work at most, which is meant to take 0.2 s.
MAX_BLOCK_WORK = 2e8

_verified: set[tuple[Entry, torch.dtype]] = set()


class FusedSets(SiteSets):
    is_capturable = False

    def __init__(self, entry: Entry, backend: Backend, *arguments: Any) -> None:
        super().__init__(*arguments)
        neighbors = self.neighbors
        near, costs = (each.flip(0).T.contiguous() for each in (neighbors.sites.int(), neighbors.costs))
        lists = {
            "customers": len(near),
            "length": near.shape[1] - 1,
            "sites": self.size,
            "p": self.dim,
            "near": near,
            "costs": costs,
            "anchors": neighbors.anchors,
            "opening": neighbors.opening,
            "pivot_ranks": self._pivot_ranks.contiguous(),
        }
        self._is_cuda = isinstance(backend, Cuda)
        self._grid = Grid(backend, entry, entry.arguments().set(lists=lists), block_threads(len(near), LISTS))

    def launch(self, operation: str, jobs: int, passes: int, **fields: Any) -> None:
        """A job makes so many `passes` over the lists."""
        work = max(passes * self.neighbors.costs.numel() * WORK_OF_AN_ENTRY, 1)
        at_once = self._grid.workers(work) * max(int(MAX_BLOCK_WORK / work), 1) if self._is_cuda else jobs
        self._grid.arguments.set(operation=operation, **fields)
        for first in range(0, jobs, max(at_once, 1)):
            self._grid.arguments.set(first_job=first)
            self._grid.launch(min(at_once, jobs - first), jobs * work)

    def cost(self, nests: Tensor) -> Tensor:
        values = self.neighbors.costs.new_empty(len(nests))
        self.launch("cost", len(nests), 1, population={"nests": nests.contiguous(), "values": values})
        return values

    def _swap_pass(self, nests: Tensor, noise: Tensor) -> Tensor:
        nests = nests.clone(memory_format=torch.contiguous_format)
        self.launch("swap", len(nests), 2, population={"nests": nests}, noise=noise.contiguous())
        return nests


class Generations:
    """What the engine advances a search with. All runs have the same `options`."""

    def __init__(self, space: FusedSets, search: Search, options: Mapping[str, Any]) -> None:
        self._space = space
        self._evaluations = search.model.algorithm.evaluations(search.population)
        self._look_ahead_passes = self._evaluations // search.population
        self.work = self._evaluations * space.neighbors.costs.numel()
        settings = {
            "lookahead": options["lookahead"],
            "best_two": options["survivors"] == "best-two",
            "swaps_genes": options["mutation"] == "swap",
            "only_worst": options["abandon"] == "worst",
            "passes": space.passes,
        }
        self._constants = {
            "options": {name: options[name] for name in NUMBERS} | settings,
            "tables": search.model.tables,
            "budget": search.budget,
        }
        if 2 * self._evaluations + 24 * search.population + space.dim > len(search.model.tables["multipliers"]):
            raise InputError("This population is too large for so deep a look-ahead. Lower one of them.")

    def fits(self, state: Mapping[str, Tensor]) -> bool:
        return True

    def advance(
        self,
        state: Mapping[str, Tensor],
        keys: Tensor,
        params: Mapping[str, Tensor],
        generations: range,
        marks: np.ndarray,
        target: float = math.nan,
    ) -> Progress:
        """One generation. `state` is left as it is."""
        following = {name: torch.empty_like(tensor) for name, tensor in state.items()}
        start, end = ({name: each[name] for name in ("nests", "values")} for each in (state, following))
        flown, offspring, mutated, best = ({name: torch.empty_like(start[name]) for name in start} for _ in range(4))
        times, winners = keys.new_empty((2, *state["values"].shape))
        runs, count = state["values"].shape
        shared = self._constants | {
            "offspring": offspring,
            "count": count,
            "keys": keys,
            "visited": {"best": best, "times": times, "winners": winners},
            "before": _counters(state),
            "after": _counters(following),
        }
        launch = self._space.launch
        launch("fly", runs * count, self._look_ahead_passes, population=start, next=flown, **shared)
        launch("cross", runs * count, IMPROVING_PASSES, population=flown, next=offspring)
        launch("mutate", runs * count, IMPROVING_PASSES, next=mutated)
        launch("abandon", runs * count, 1, population=mutated, next=end)
        launch("account", runs, 0)
        return Progress(following, [int(following["spent"][0])], following["best_value"])


def _counters(state: Mapping[str, Tensor]) -> dict[str, Any]:
    best = {"nests": state["best"], "values": state["best_value"]}
    return {name: state[name] for name in ("generation", "spent", *WINS)} | {"best": best}


def kernel_of(search: Search, config: SearchConfig) -> Generations | None:
    space = search.model.space
    return Generations(space, search, config.options) if isinstance(space, FusedSets) else None


def site_sets(
    problem: Problem, sites: np.ndarray, slots: int, passes: int, config: SearchConfig, length: int | None = None
) -> SiteSets:
    """In the kernel, where that is built."""
    arguments = (problem, sites, slots, passes, config.device, config.dtype, length)
    if not (config.kernels and (entry := config.kernels.get("search"))):
        return SiteSets(*arguments)
    if isinstance(config.kernels.backend, Cuda) and (entry, config.dtype) not in _verified:
        try:
            _verify(entry, config.kernels.backend, config)
        except (Unavailable, RuntimeError) as error:
            cause = str(error).partition("\n")[0]
            config.kernels.give_up("search", f"it failed its check on this GPU ({cause}; please report `gpucs check`)")
            return SiteSets(*arguments)
        _verified.add((entry, config.dtype))
    backend = config.kernels.backend
    sets = FusedSets(entry, backend, *arguments)
    passes = max(IMPROVING_PASSES, config.algorithm(config.options).evaluations(1))
    is_too_long = passes * sets.neighbors.costs.numel() * WORK_OF_AN_ENTRY > MAX_BLOCK_WORK
    if isinstance(backend, Cuda) and backend.has_watchdog and is_too_long:  # even for one nest
        return SiteSets(*arguments)
    return sets


@torch.inference_mode()
def _verify(entry: Entry, backend: Backend, config: SearchConfig) -> None:
    """Compare a generation with the torch step's. No GPU has run this kernel before the user's.

    The costs are whole numbers, whose sums do not depend on their order.
    """
    problem = Problem(Matrix(np.random.default_rng(0).integers(0, 999, (30, 20)) * 1.0), np.ones(30), 4, np.arange(20))
    arguments = (problem, problem.candidates, 4, 2, config.device, config.dtype)
    config = replace(config, runs=[0], seed=0, options=DMQLCS.resolve(SOLVER_OPTIONS))
    reference = SiteSets(*arguments)
    search = config.search(reference, reference.cost, 4, 1000)
    search.start(1)
    (block,) = search.blocks
    kernel = Generations(FusedSets(entry, backend, *arguments), search, config.options)
    found = kernel.advance(block.state, block.inputs.keys, {}, range(1, 2), np.array([block.budget])).state
    if not all(map(torch.equal, found.values(), advance(search.model, block.state, block.inputs).values())):
        raise RuntimeError("its results differ")
