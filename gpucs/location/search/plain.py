"""A plain search with a fixed budget and no swap search or help from the bound, to compare algorithms by."""

import numpy as np
from torch import Tensor

from gpucs.engine.box import Box
from gpucs.engine.memory import block_size
from gpucs.engine.space import Space
from gpucs.errors import InputError
from gpucs.location.model.problem import Problem
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.fused import kernel_of, site_sets
from gpucs.location.search.incumbent import Incumbent
from gpucs.location.search.neighbors import MAX_LIST_LENGTH

POPULATION = 15  # the paper's, for this problem


def search_plainly(problem: Problem, config: SearchConfig, budget: Budget, incumbent: Incumbent) -> None:
    """Algorithms of real vectors see one random key for each site, and the p largest keys are the centers."""
    sites = problem.candidates
    algorithm = config.algorithm
    max_evals = config.plain_evals
    assert problem.p is not None and max_evals is not None
    passes = config.params.swap_passes if config.swap_search else 0
    sets = site_sets(problem, sites, problem.p, passes, config, MAX_LIST_LENGTH)
    space: Space = (
        sets if algorithm.any_space else Box(np.tile([0.0, 1.0], (len(sites), 1)), config.device, config.dtype)
    )

    def decode(nests: Tensor) -> Tensor:
        return nests if algorithm.any_space else nests.topk(sets.dim, sorted=False).indices

    population = config.population or POPULATION
    cost = algorithm(config.options).evaluations(population)
    if max_evals < population + cost:
        raise InputError(f"A budget of {max_evals} evaluations is too small: one generation needs {population + cost}.")
    search = config.search(space, lambda nests: sets.cost(decode(nests)), population, max_evals)
    search.start(block_size(len(config.runs), cost * sets.neighbors.sites.numel(), config.device))
    search.choose_stepper(
        config.compile, may_inline=False, may_stop_early=budget.deadline < np.inf, kernel=kernel_of(search, config)
    )
    try:
        while not search.finished and not budget.is_over:
            search.advance(1)
    finally:
        incumbent.add_search(search)
        for run, best in enumerate(best for block in search.blocks for best in block.outcome()["best"]):
            centers = sites[decode(best)[0].cpu().numpy()]
            allocation = problem.allocate(centers)
            incumbent.update(centers, allocation, problem.cost(centers, allocation), run)
