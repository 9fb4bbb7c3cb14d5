"""A plain search with a fixed budget and no swap search or help from the bound, to compare algorithms by."""

import numpy as np
from torch import Tensor

from gpucs.engine.box import Box
from gpucs.engine.memory import block_size
from gpucs.engine.space import Space
from gpucs.errors import InputError
from gpucs.location.model.problem import Problem
from gpucs.location.search.effort import Effort, Findings
from gpucs.location.search.evolve import kernel_of
from gpucs.location.search.fused import site_sets
from gpucs.location.search.neighbors import LONGEST_LIST

POPULATION = 15  # the paper's, for this problem


def search_plainly(problem: Problem, effort: Effort, findings: Findings, max_evals: int, passes: int) -> None:
    """Algorithms of real vectors see one random key for each site, and the p largest keys are the centers."""
    sites, algorithm = problem.candidates, effort.algorithm
    assert problem.p is not None
    sets = site_sets(problem, sites, problem.p, passes, effort, LONGEST_LIST)
    space: Space = (
        sets if algorithm.any_space else Box(np.tile([0.0, 1.0], (len(sites), 1)), effort.device, effort.dtype)
    )

    def decode(nests: Tensor) -> Tensor:
        return nests if algorithm.any_space else nests.topk(sets.dim, sorted=False).indices

    population = effort.population or POPULATION
    cost = algorithm(effort.options).evaluations(population)
    if max_evals < population + cost:
        raise InputError(f"A budget of {max_evals} evaluations is too small: one generation needs {population + cost}.")
    search = effort.search(space, lambda nests: sets.cost(decode(nests)), population, max_evals)
    search.start(block_size(len(effort.runs), cost * sets.neighbors.sites.numel(), effort.device))
    search.choose_path(
        effort.compile, may_inline=False, may_stop_early=effort.is_timed, kernel=kernel_of(search, effort)
    )
    try:
        while not search.finished and not effort.is_over:
            search.advance(1)
    finally:
        findings.add_history(search)
        for run, best in enumerate(best for block in search.blocks for best in block.outcome()["best"]):
            centers = sites[decode(best)[0].cpu().numpy()]
            allocation = problem.allocate(centers)
            findings.offer(run, centers, allocation, problem.cost(centers, allocation))
