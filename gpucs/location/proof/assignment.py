"""Assigning each customer to one of the open centers, within their capacities."""

import numpy as np

from gpucs.location.model.problem import Problem
from gpucs.location.proof.milp import solve_pairs

NODE_LIMIT = 300
CHOICES = 5  # once some answer is known, a customer is offered only this many of its best centers


def assign_greedily(problem: Problem, centers: np.ndarray, prices: np.ndarray) -> np.ndarray | None:
    """Each customer's site, or None. Quick and rough: whoever has the most to lose chooses first."""
    assert problem.demands is not None and problem.capacities is not None
    costs = problem.costs(problem.customers[:, None], centers)
    charged = np.where(costs < problem.penalty, costs + problem.demands[:, None] * prices, np.inf)
    ordered = np.sort(np.minimum(charged, 2 * problem.penalty), axis=1)
    regret = ordered[:, min(1, len(centers) - 1)] - ordered[:, 0]
    for urgency in (regret, problem.demands):
        room, assignment = problem.capacities[centers].copy(), np.empty(len(costs), dtype=np.int64)
        for customer in np.argsort(-urgency, kind="stable"):
            offers = np.where(room >= problem.demands[customer], charged[customer], np.inf)
            choice = offers.argmin()
            if offers[choice] == np.inf:
                break
            room[choice] -= problem.demands[customer]
            assignment[customer] = centers[choice]
        else:
            return assignment
    return None


def assign(
    problem: Problem, centers: np.ndarray, prices: np.ndarray, to_beat: float, deadline: float
) -> np.ndarray | None:
    """The best assignment that HiGHS finds for less than `to_beat`, or None. `prices` rule most pairs out first."""
    assert problem.demands is not None and problem.capacities is not None
    costs = problem.costs(problem.customers[:, None], centers)
    charged = costs + problem.demands[:, None] * prices
    extra = charged - charged.min(1, keepdims=True)
    bound = charged.min(1).sum() - prices @ np.minimum(problem.capacities[centers], problem.demands.sum())
    cutoff = to_beat - 1 + 1e-6 if problem.is_whole else to_beat * (1 - 1e-9)
    allowed = (costs < problem.penalty) & (extra <= cutoff - bound)
    if to_beat < np.inf and len(centers) > CHOICES:
        allowed &= extra <= np.partition(extra, CHOICES - 1, axis=1)[:, CHOICES - 1, None]
    if not allowed.any(1).all():
        return None
    customers, positions = np.nonzero(allowed)
    return solve_pairs(
        problem,
        (customers, centers[positions], costs[allowed]),
        centers,
        centers[:0],
        0,
        cutoff=cutoff,
        deadline=deadline,
        node_limit=NODE_LIMIT if len(costs) <= 300 else 1,
        relative_gap=0 if len(costs) <= 300 else 1e-3,
    ).assignment
