"""Plain references for the location models."""

import functools
import itertools

import numpy as np
import torch
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import diags, eye, hstack, kron

from gpucs.location.search import config
from gpucs.location.search.kernels import start_kernels
from gpucs.location.search.params import SolverParams


def set_params(monkeypatch, **changes):
    monkeypatch.setattr(config, "SolverParams", functools.partial(SolverParams, **changes))


def entry_of(name):
    kernels = start_kernels((name,), torch.device("cpu"), torch.float64)
    kernels.wait(np.inf)
    return kernels.get(name)


def haversine(first, second):
    (lon1, lat1), (lon2, lat2) = np.radians(first).T[..., None], np.radians(second).T
    half = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(half))


def every_way(distances, weights, counts, already_open, capacities):
    """Each set of centers, with the lengths [ways, customers] of all ways to serve from it that fit."""
    for centers in (each for p in counts for each in itertools.combinations(range(distances.shape[1]), p)):
        if not set(already_open) <= set(centers):
            continue
        if capacities is None:
            ways = np.array(centers)[distances[:, centers].argmin(1)][None]
        else:
            ways = np.array(centers)[np.indices([len(centers)] * len(weights)).reshape(len(weights), -1).T]
            ways = ways[np.all([(ways == center) @ weights <= capacities[center] for center in centers], axis=0)]
        yield list(centers), distances[np.arange(len(weights)), ways]


def brute_force(distances, weights, p, already_open, capacities):
    ways = (lengths for _, lengths in every_way(distances, weights, [p], already_open, capacities))
    return min([np.inf, *((lengths[np.isfinite(lengths).all(1)] @ weights).min(initial=np.inf) for lengths in ways)])


def textbook_optimum(costs, p, demands=None, capacities=None, opening=0, already_open=(), whole=(True, True)):
    """ReVelle and Swain's model on all pairs. `whole` says whether pairs, and whether sites, must be 0 or 1."""
    n, m = costs.shape
    constraints = [
        LinearConstraint(hstack([kron(eye(n), np.ones((1, m))), np.zeros((n, m))]), 1, 1),
        LinearConstraint(hstack([eye(n * m), -kron(np.ones((n, 1)), eye(m))]), ub=0),
        LinearConstraint(np.r_[np.zeros(n * m), np.ones(m)], p or 1, p or m),
    ]
    if capacities is not None:
        constraints.append(LinearConstraint(hstack([kron(demands[None], eye(m)), -diags(capacities)]), ub=0))
    objective = np.r_[np.nan_to_num(costs, posinf=0).ravel(), np.broadcast_to(opening, m)]
    lower = np.r_[np.zeros(n * m), np.isin(np.arange(m), already_open)]
    bounds, integers = Bounds(lower, np.r_[np.isfinite(costs).ravel(), np.ones(m)]), np.repeat(whole, [n * m, m])
    result = milp(objective, constraints=constraints, integrality=integers, bounds=bounds, options={"mip_rel_gap": 0})
    return result.fun if result.success else np.inf
