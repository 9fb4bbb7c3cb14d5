import copy

import numpy as np
import pytest
import torch

from gpucs.algorithms import find_algorithm
from gpucs.location.model.distances import Coordinates
from gpucs.location.model.problem import Problem
from gpucs.location.search.config import SOLVER_OPTIONS, SearchConfig
from gpucs.location.search.sites import SiteSets
from gpucs.optimize.job import Job

CPU = torch.device("cpu")
BOX = [(-5, 5)] * 4


def sphere(x):
    return (x * x).sum(-1)


class Recorder:
    """An objective that keeps every point that it is given."""

    def __init__(self, function=sphere):
        self.function, self.batches = function, []

    def __call__(self, x):
        self.batches.append(x.clone())
        return self.function(x)

    @property
    def points(self):
        return torch.cat(self.batches)


def box_search(algorithm="dmql-cs", options=None, function=sphere, bounds=BOX, runs=(0, 1), device=CPU, **given):
    settings = {"population": 8, "max_evals": 10_000, "seed": 0, "dtype": "float64", "inputs": "torch"} | given
    return Job.check(function, bounds, algorithm=algorithm, options=options, **settings).search(runs, device)


def random_problem(size=30, p=4, seed=0, opening=0):
    """Its costs are whole numbers, whose sums do not depend on their order."""
    random = np.random.default_rng(seed)
    points, weights = 1e4 * random.random((size, 2)), random.integers(1, 9, size).astype(float)
    costs = np.floor(opening * random.uniform(0.5, 1.5, size))
    return Problem(Coordinates(points, points, floored=True), weights, p, np.arange(size), opening_costs=costs)


def site_config(algorithm="dmql-cs", options=None, compile="off", dtype=torch.float64):
    kind = find_algorithm(algorithm)
    options = kind.resolve((SOLVER_OPTIONS if algorithm == "dmql-cs" else {}) | (options or {}))
    return SearchConfig(kind, options, [0, 1], None, 0, CPU, dtype, compile)


def site_search(problem, algorithm="dmql-cs", passes=4):
    space = SiteSets(problem, problem.candidates, problem.p or 12, passes, CPU, torch.float64)
    return site_config(algorithm).search(space, space.cost, 8, 10_000)


def step_arguments(search):
    """The arguments of `advance` for the search's first generation."""
    search.start(len(search.inputs.keys))
    (block,) = search.blocks
    return search.model, {name: tensor.clone() for name, tensor in block.state.items()}, block.inputs


def map_tensors(item, change):
    """A copy of `item`, with `change` applied to every tensor that it holds, however deep."""
    if isinstance(item, torch.Tensor):
        return change(item)
    if isinstance(item, dict):
        return {key: map_tensors(value, change) for key, value in item.items()}
    if type(item) in (list, tuple):
        return type(item)(map_tensors(value, change) for value in item)
    if hasattr(item, "__self__") and type(item.__self__).__module__.startswith("gpucs"):
        return getattr(map_tensors(item.__self__, change), item.__name__)
    if type(item).__module__.startswith("gpucs"):
        moved = copy.copy(item)
        vars(moved).update(map_tensors(vars(item), change))
        return moved
    return item


def graded(cases, quick, usual):
    """So many first cases always run, and `.ci/run` goes on up to `usual`. The rest are thorough."""
    marks = [[]] * quick + [[pytest.mark.slow]] * (usual - quick)
    return [
        pytest.param(case, marks=marks[index] if index < usual else pytest.mark.thorough)
        for index, case in enumerate(cases)
    ]
