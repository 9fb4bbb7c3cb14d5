"""A small exact model around an answer: its centers stay, and the customers that matter most may move."""

import numpy as np

from gpucs.location.model.problem import PROOF_TOLERANCE, Problem
from gpucs.location.proof.milp import Milp
from gpucs.location.search.incumbent import Answer

LARGEST = 30  # customers that may go to any center
BORDERLINE = 150  # customers that may go to one of their cheapest centers,
CHOICES = 3  # of which there are so many


def reassignment_model(problem: Problem, answer: Answer) -> Milp:
    """`answer` splits no customer."""
    sites = np.union1d(answer.centers, problem.fixed)
    costs = problem.uncapped_costs(problem.customers[:, None], sites)
    is_used = sites == answer.allocation.sites[:, None]
    own_costs = costs[is_used]
    extra_costs = np.where(is_used, np.inf, costs).min(1) - own_costs
    regrets = np.divide(extra_costs, problem.weights, out=np.full(len(costs), np.inf), where=problem.weights > 0)
    is_kept = is_used.copy()
    borderline = np.abs(regrets).argsort(kind="stable")[:BORDERLINE]
    is_kept[borderline[:, None], costs[borderline].argsort(axis=1)[:, :CHOICES]] = True
    is_kept[np.argsort(-problem.demands, kind="stable")[:LARGEST]] = True
    customers, positions = np.nonzero(is_kept)
    return Milp(problem, (customers, sites[positions]), sites, sites[:0], answer.cost * (1 + PROOF_TOLERANCE))
