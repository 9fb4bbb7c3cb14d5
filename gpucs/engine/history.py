"""Each run's best value so far, at evenly spaced generations."""

from typing import NamedTuple

import torch
from torch import Tensor

MAX_POINTS = 200  # beyond this, every other point is dropped, so that memory stays flat


class History(NamedTuple):
    evals: list[int]  # the evaluations spent at each point
    values: Tensor  # [runs, points]
    interval: int = 1  # a point follows each generation whose number this divides

    def extended(self, evals: list[int], values: Tensor) -> "History":
        evals = self.evals + evals
        values = torch.cat([self.values, values], dim=1)
        interval = self.interval
        while len(evals) > MAX_POINTS:
            evals = evals[::2]
            values = values[:, ::2]
            interval = 2 * interval
        return History(evals, values, interval)
