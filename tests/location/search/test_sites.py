import numpy as np
import pytest
import torch

from gpucs.engine.step import advance
from gpucs.location.search.neighbors import Neighbors
from gpucs.location.search.regions import best_regions
from gpucs.location.search.swap import swap_pass
from tests.engine.devices import assert_stays_on_meta
from tests.helpers import CPU, random_problem, site_search, step_arguments

CASES = {
    "few centers": lambda: site_search(random_problem(30, 4)),
    "many centers": lambda: site_search(random_problem(150, 70)),
    "opening costs": lambda: site_search(random_problem(30, None, opening=2e4)),
    "iga": lambda: site_search(random_problem(30, 4), "iga", passes=0),
}


@pytest.mark.parametrize("case", CASES)
def test_no_nest_ever_holds_a_site_twice(case):
    model, state, inputs = step_arguments(CASES[case]())
    start = state["best_value"]
    for _ in range(6):
        state = advance(model, state, inputs)
        assert (state["nests"].sort().values.diff() > 0).all()
    assert (state["best_value"] < start).all()


@pytest.mark.parametrize("case", CASES)
def test_step_runs_on_meta(case):
    assert_stays_on_meta(CASES[case]())


def random_nests(problem, count, seed):
    keys = np.random.default_rng(seed).random((count, len(problem.candidates)))
    return torch.tensor(keys.argsort(1)[:, : problem.p])


def test_swap_search_ends_where_no_single_swap_helps():
    problem = random_problem(40, 6, opening=2e4)
    neighbors, nests = (
        Neighbors.build(problem, problem.candidates, 0, 40, CPU, torch.float64),
        random_nests(problem, 5, 0),
    )
    for _ in range(25):
        nests = swap_pass(neighbors, nests, torch.linspace(0.1, 0.9, 40).expand(5, -1))
    for nest in nests.numpy():
        swaps = [np.r_[np.delete(nest, slot), site] for slot in range(6) for site in {*range(40)} - {*nest}]
        assert min(map(problem.cost, swaps)) >= problem.cost(nest) - 1e-12


def test_regions_beat_both_parents():
    problem = random_problem(300, 60)
    neighbors = Neighbors.build(problem, problem.candidates, 0, 255, CPU, torch.float64)
    parents = random_nests(problem, 10, 0)
    children = parents.clone()
    for child in children:
        child[:15] = torch.tensor(np.random.default_rng(1).permutation(np.setdiff1d(range(300), child))[:15])
    merged = best_regions(neighbors, parents, children)
    costs = np.array([[problem.cost(nest) for nest in nests.numpy()] for nests in (parents, children, merged)])
    assert (merged.sort().values.diff() > 0).all() and (costs[2] < costs[:2].min(0)).all()
