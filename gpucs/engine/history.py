"""Each run's best value so far, at marks that are fixed counts of evaluations.

A mark's point follows the last generation that ends at it or before, so it never shows more than was found by then.
"""

import functools
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

MAX_MARKS = 200
GEOMETRIC_MARKS = 130  # from the first population to the budget. They resolve a run's start
PERCENT_MARKS = (1, 3, 5, *range(2, 101, 2))  # of the budget. CEC 2013's and 2017's are among them
CEC_2022_MARKS = 16


@functools.lru_cache(maxsize=64)
def history_marks(budget: int, dim: int, population: int, least_cost: int) -> np.ndarray:
    """Ascending, and ending at `budget`. A short run has one for each generation, which costs `least_cost` or more."""
    if budget <= MAX_MARKS * least_cost:
        return np.arange(budget, 0, -least_cost)[::-1].copy()
    geometric = np.geomspace(population, budget, GEOMETRIC_MARKS, endpoint=False).astype(np.int64)
    percents = [budget * percent // 100 for percent in PERCENT_MARKS]
    cec_2022 = [min(int(budget * dim ** (k / 5 - 3)), budget) for k in range(CEC_2022_MARKS)]
    return np.unique([*geometric, *percents, *cec_2022])


class History(NamedTuple):
    evals: list[int]  # the evaluations spent at each point
    values: Tensor  # [runs, points]

    def extended(self, evals: list[int], values: Tensor) -> "History":
        return History(self.evals + evals, torch.cat([self.values, values], dim=1)) if evals else self
