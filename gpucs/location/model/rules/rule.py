"""What a side constraint gives: its rows of the exact model, its check of an answer, and its sentence."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gpucs.location.model.solution import Solution

ROW_SCALE = 2.0**10  # HiGHS's tolerances are absolute, so a row's numbers are brought to about this size


class Rows(NamedTuple):
    """A x + B y ≤ `upper`. A variable appears in one row at most, so each matrix is given by its columns' entries."""

    upper: np.ndarray  # [rows]
    x_rows: np.ndarray | int = 0  # [pairs]
    x_coefficients: np.ndarray | float = 0.0
    y_rows: np.ndarray | int = 0  # [sites]
    y_coefficients: np.ndarray | float = 0.0


class Rule(ABC):
    def rows(self, variables: Solution) -> Rows | None:
        """`variables` lists the model's y as its sites, and the model's x as its allocation."""
        return None

    @abstractmethod
    def holds(self, solution: Solution) -> bool:
        """Counted from the data, and not from the rows. Every answer is checked so before the user sees it."""

    @abstractmethod
    def sentence(self, solution: Solution, unit: str) -> str:
        """For the summary and the report. `unit` is that of distance."""
