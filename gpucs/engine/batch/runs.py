"""Starting runs on the unit cube, on a path that is given: in the kernel, or eagerly.

Each problem has the same number of runs, and they come problem by problem.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.algorithm import Algorithm
from gpucs.engine.box import Box
from gpucs.engine.devices import CPU
from gpucs.engine.fusion import kernel_builder
from gpucs.engine.memory import Footprint
from gpucs.engine.objective import Objective
from gpucs.engine.search import Search
from gpucs.engine.verifying import verify
from gpucs.kernels.objective import InlinedObjective, build_until


class RunSpec(NamedTuple):
    """The runs of one problem, with the algorithm's default options. `budget` counts the points of one run."""

    algorithm: type[Algorithm]
    dim: int
    runs: int
    budget: int
    seed: int

    def evaluations(self, population: int) -> int:
        """Of one run, in its first generation."""
        return self.algorithm(self.algorithm.resolve(None)).evaluations(population)

    @property
    def population(self) -> int:
        """The algorithm's own, or else the largest for which the budget holds a generation, or else the smallest."""
        smallest = self.algorithm.smallest_population
        sizes = range(self.algorithm.population_for(self.dim, self.budget), smallest, -1)
        return next((size for size in sizes if size + self.evaluations(size) <= self.budget), smallest)


class _Scores(Objective):
    """A function of gpucs's own, which keeps to the rules and so needs no watching."""

    def __call__(self, points: Tensor) -> Tensor:
        with torch.inference_mode(False):  # it may call the user's functions
            return self.function(points) if self.is_in_torch else torch.from_numpy(self.function(points.numpy()))

    first_call = __call__


def _search(spec: RunSpec, objective: _Scores, keys: np.ndarray, device: torch.device) -> Search:
    population = spec.population
    return Search(
        spec.algorithm,
        spec.algorithm.resolve(None),
        Box(np.tile([0.0, 1.0], (spec.dim, 1)), device, torch.float64),
        objective,
        runs=(keys[:, None] + np.arange(spec.runs)).ravel(),
        seed=spec.seed,
        population=population,
        budget=max(spec.budget, population),
        device=device,
        dtype=torch.float64,
    )


def _first_nests(spec: RunSpec, starts: np.ndarray) -> Tensor:
    """[problems × runs, k, D]. Only a problem's first run gets its `starts`, or all would agree for no good reason."""
    starts = starts[:, : spec.population]
    problems, count, dim = starts.shape
    nests = np.tile(np.random.default_rng(spec.seed).random((spec.runs, count, dim)), (problems, 1, 1, 1))
    nests[:, 0] = starts
    return torch.from_numpy(nests.reshape(problems * spec.runs, count, dim))


def start_eagerly(spec: RunSpec, function: Callable[[np.ndarray], np.ndarray], starts: np.ndarray) -> Search:
    """For one problem, with `starts` [1, k, D]. `function` maps points [n, D] to their values [n]."""
    search = _search(spec, _Scores(function, "numpy"), np.zeros(1, np.int64), CPU)
    footprint = Footprint(spec.algorithm, search.population, spec.evaluations(search.population), spec.dim)
    search.start(footprint.block_size(spec.runs, CPU), _first_nests(spec, starts))
    return search


def start_in_kernel(
    spec: RunSpec,
    objective: InlinedObjective,
    keys: np.ndarray,
    starts: np.ndarray,
    min_row_length: int = 1,
    deadline: float = math.inf,
) -> Search:
    """For n problems with `keys` [n] and `starts` [n, k, D]. The `objective` has their data. Raises `Unsuitable`.

    One build serves every dimension up to `min_row_length`. It must be ready by the `deadline`.
    """
    search = _search(spec, _Scores(objective), keys, objective.backend.device)
    search.start(len(starts) * spec.runs, _first_nests(spec, starts).to(search.device))
    (block,) = search.blocks
    kernel = build_until(deadline, kernel_builder(search.model, objective, block, min_row_length, deadline))
    verify(kernel, search.model, block)
    search.choose_stepper("off", kernel=kernel)
    return search
