"""One stage of the location search: DMQL-CS on some of the sites, until it stops finding better answers."""

import time
from collections.abc import Callable

import torch
from torch import Tensor

from gpucs.engine.memory import block_size
from gpucs.engine.search import Search
from gpucs.engine.streams import Random, make_tables, run_keys
from gpucs.engine.tensors import keep_better
from gpucs.location.search.effort import Effort
from gpucs.location.search.fused import FusedSets, Generations
from gpucs.location.search.sites import SiteSets

MOST_PASSES = 60


def stream(space: SiteSets, effort: Effort, number: int) -> Random:
    """Draws for the work between generations, which the engine's own, counted from 0 up, never repeat."""
    tables = make_tables(space.size, effort.device, effort.dtype)
    keys = run_keys(effort.seed, effort.runs).to(effort.device)
    return Random(keys, torch.tensor(-2 - number, device=effort.device), tables)


@torch.inference_mode()
def descend(space: SiteSets, nests: Tensor, effort: Effort) -> Tensor:
    """Swap search on `nests` [runs, N, p], until most have stopped improving."""
    values = space.cost(nests.flatten(0, 1)).view(nests.shape[:2])
    for number in range(MOST_PASSES // 2):
        if effort.is_over:
            break
        trials = space.descend(nests, 2, stream(space, effort, number))
        trial_values = space.cost(trials.flatten(0, 1)).view_as(values)
        improved = int((trial_values < values).sum())
        nests, values = keep_better(nests, values, trials, trial_values)
        if 4 * improved < values.numel():
            break
    return nests


def kernel_of(search: Search, effort: Effort) -> Generations | None:
    space = search.model.space
    return Generations(space, search, effort.options) if isinstance(space, FusedSets) else None


def start_search(space: SiteSets, starts: Tensor, generations: int, effort: Effort) -> Search:
    """A search from `starts` [runs, N, p]."""
    population = starts.shape[1]
    budget = population + generations * effort.algorithm(effort.options).evaluations(population)
    search = effort.search(space, space.cost, population, budget)
    search.start(block_size(len(effort.runs), population * space.bytes_per_nest, effort.device), starts)
    # These stages are short and each has its own shapes, so "auto" never finds a compilation worth its time.
    search.choose_path(
        "on" if effort.compile == "on" and space.is_capturable else "off", kernel=kernel_of(search, effort)
    )
    return search


def evolve(search: Search, patience: int, effort: Effort, is_proven: Callable[[float], bool]) -> None:
    """Advance until no run has improved for `patience` generations."""
    values, idle, seconds = search.best_values(), 0, 0.0
    while idle < patience and not (search.finished or is_proven(float(values.min()))):
        started = time.perf_counter()
        if started + seconds >= effort.deadline + search.path.seconds:
            return
        compiling = search.path.seconds
        search.advance(1)
        previous, values = values, search.best_values()
        idle = 0 if bool((values < previous * (1 - 1e-12)).any()) else idle + 1
        seconds = time.perf_counter() - started - (search.path.seconds - compiling)
