"""Each run's best value so far, at evenly spaced generations."""

from typing import NamedTuple

import torch
from torch import Tensor

MAX_POINTS = 200  # beyond this, every other point is dropped, so that memory stays flat


class History(NamedTuple):
    marks: list[int]  # the evaluations spent at each point
    values: Tensor  # [runs, marks]
    interval: int = 1  # a point follows each generation whose number this divides

    def extended(self, marks: list[int], values: Tensor) -> "History":
        marks, values, interval = self.marks + marks, torch.cat([self.values, values], dim=1), self.interval
        while len(marks) > MAX_POINTS:
            marks, values, interval = marks[::2], values[:, ::2], 2 * interval
        return History(marks, values, interval)
