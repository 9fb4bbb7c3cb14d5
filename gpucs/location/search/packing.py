"""A feasible assignment in one pass, by the bin-packing heuristics for items of decreasing size (Johnson, 1974)."""

import numpy as np

from gpucs.location.model.problem import Problem
from gpucs.location.model.solution import Allocation


def pack(problem: Problem, centers: np.ndarray) -> Allocation | None:
    """Each customer takes the cheapest center that has room. If one finds none, the fullest, and last the emptiest."""
    assert problem.capacity
    sites = np.r_[centers, problem.fixed]
    demands = problem.capacity.demands
    costs = problem.costs(problem.customers[:, None], sites)
    is_allowed = costs < problem.big_m
    order = np.lexsort((-demands, is_allowed.sum(1) > 1)).tolist()  # first those that have no choice
    for room_weight in (0, 1, -1):
        rooms = problem.capacity.capacities[sites].astype(float)
        slots = np.empty(len(demands), np.int64)
        for customer in order:
            fits = is_allowed[customer] & (rooms >= demands[customer])
            slots[customer] = slot = np.where(
                fits, room_weight * rooms if room_weight else costs[customer], np.inf
            ).argmin()
            if not fits[slot]:
                break
            rooms[slot] -= demands[customer]
        else:
            return Allocation.unsplit(sites[slots])
    return None
