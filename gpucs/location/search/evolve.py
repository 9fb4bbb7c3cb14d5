"""DMQL-CS on some of the sites, until it stops finding better answers."""

import time
from collections.abc import Callable

import torch
from torch import Tensor

from gpucs.engine.memory import block_size
from gpucs.engine.search import Search
from gpucs.engine.streams import Random, make_tables, run_keys
from gpucs.engine.tensors import keep_better
from gpucs.location.model.problem import MIN_GAIN
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.fused import kernel_of
from gpucs.location.search.sites import SiteSets

MAX_DESCENTS = 30
PASSES_PER_DESCENT = 2
MIN_IMPROVED = 0.25  # of the nests, or else swap search ends


def stream(space: SiteSets, config: SearchConfig, number: int) -> Random:
    """Draws for the work between generations, which the engine's own, counted from 0 up, never repeat."""
    tables = make_tables(space.size, config.device, config.dtype)
    keys = run_keys(config.seed, config.runs).to(config.device)
    return Random(keys, torch.tensor(-2 - number, device=config.device), tables)


@torch.inference_mode()
def descend(space: SiteSets, nests: Tensor, config: SearchConfig, budget: Budget) -> Tensor:
    """Swap search on `nests` [runs, N, p], until most have stopped improving."""
    values = space.cost(nests.flatten(0, 1)).view(nests.shape[:2])
    for number in range(MAX_DESCENTS):
        if budget.is_over:
            break
        trials = space.descend(nests, PASSES_PER_DESCENT, stream(space, config, number))
        trial_values = space.cost(trials.flatten(0, 1)).view_as(values)
        improved = int((trial_values < values).sum())
        nests, values = keep_better(nests, values, trials, trial_values)
        if improved < MIN_IMPROVED * values.numel():
            break
    return nests


def start_search(space: SiteSets, starts: Tensor, generations: int, config: SearchConfig) -> Search:
    """A search from `starts` [runs, N, p]."""
    population = starts.shape[1]
    evaluations = population + generations * config.algorithm(config.options).evaluations(population)
    search = config.search(space, space.cost, population, evaluations)
    search.start(block_size(len(config.runs), population * space.bytes_per_nest, config.device), starts)
    # These searches are short and each has its own shapes, so "auto" never finds a compilation worth its time.
    mode = "on" if config.compile == "on" and space.is_capturable else "off"
    search.choose_stepper(mode, kernel=kernel_of(search, config))
    return search


def evolve(search: Search, patience: int, budget: Budget, work: float, is_proven: Callable[[float], bool]) -> None:
    """Advance until no run has improved for `patience` generations, each of which takes so much `work`."""
    values = search.best_values()
    idle = 0
    seconds = 0.0  # of the last generation
    while idle < patience and not (search.finished or is_proven(float(values.min()))):
        started = time.perf_counter() - search.stepper.seconds  # compiling is not counted
        if started + seconds >= budget.deadline or budget.work_left == 0:
            return
        search.advance(1)
        budget.spend(work)
        previous = values
        values = search.best_values()
        idle = 0 if bool((values < previous * (1 - MIN_GAIN)).any()) else idle + 1
        seconds = time.perf_counter() - search.stepper.seconds - started
