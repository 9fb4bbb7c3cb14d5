"""Moves of the integer coordinates that keep the equalities, which a move of one coordinate alone would break."""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from gpucs.location.proof import highs

MAX_RADIUS = 2**24  # of a move, as the sum of its sizes. HiGHS's tolerances would blur a larger one
MAX_NODES = 1000  # of branch and bound. Unlike a time limit, this lets a seed repeat its result
COST_SCALE = 1e3  # of the largest coefficient, so that HiGHS's absolute gap hides no small gain


def central_differences(values: np.ndarray, has_room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes and the curvatures [k, m], from `values` [1 + 2k, m] at a point, one unit up, and one unit down.

    `has_room` [2, k] says whether each of those is in the box. What has no value is taken as level.
    """
    up, down = np.nan_to_num(values[1:] - values[0], nan=0, posinf=0, neginf=0).reshape(2, has_room.shape[1], -1)
    up = np.where(has_room[0, :, None], up, -down)
    down = np.where(has_room[1, :, None], down, -up)
    return (up - down) / 2, np.maximum(up + down, 0)


def best_move(
    slopes: np.ndarray, curvatures: np.ndarray, within: LinearConstraint, box: Bounds, radius: int
) -> np.ndarray:
    """The whole numbers z [k] with Σ |z| ≤ `radius` that minimize Σ slope × z + curvature × z² / 2, or else zeros.

    HiGHS gets each square as linear pieces of |z|, each twice as long as the last.
    """
    count = len(slopes)
    edges = np.r_[0, 2.0 ** np.arange(math.ceil(math.log2(radius)) + 1)]
    lengths = np.tile(np.diff(edges), count)
    costs = np.r_[slopes, np.outer(curvatures, (edges[:-1] + edges[1:]) / 2).ravel()]
    identity = sparse.eye(count)
    sizes = sparse.kron(identity, np.ones((1, len(edges) - 1)))  # each coordinate's pieces add up to |z|
    matrix = sparse.bmat(
        [
            [sparse.coo_array(within.A), None],
            [identity, -sizes],
            [-identity, -sizes],
            [None, np.ones((1, len(lengths)))],
        ]
    )
    model = highs.LinearModel(
        costs=costs * COST_SCALE / (max(abs(slopes).max(), curvatures.max()) or 1),
        matrix=sparse.csr_array(matrix),
        row_lower=np.r_[within.lb, np.full(2 * count + 1, -np.inf)],
        row_upper=np.r_[within.ub, np.zeros(2 * count), radius],
        lower=np.r_[np.maximum(box.lb, -radius), np.zeros(len(lengths))],
        upper=np.r_[np.minimum(box.ub, radius), lengths],
        is_integer=np.arange(len(costs)) < count,
    )
    found = highs.solve(model, math.inf, mip_max_nodes=MAX_NODES).values
    return np.zeros(count) if found is None else found[:count].round()
