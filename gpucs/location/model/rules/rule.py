"""What a side constraint gives: its rows of the exact model, its check of an answer, its sentence and its remedy."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units

ROW_SCALE = 2.0**10  # HiGHS's tolerances are absolute, so a row's numbers are brought to about this size
MAX_EXPONENT = 900  # of the scale of a row, which must not overflow
ROUNDING = 1e-9  # of a limit, by which a sum may pass it


class Rows(NamedTuple):
    """A x + B y + C z ≤ `upper`. An x or a y is in one row at most, so A and B are given by their columns' entries.

    z ≥ 0 are any further variables of the rule.
    """

    upper: np.ndarray  # [rows]
    x_rows: np.ndarray | int = 0  # [pairs]
    x_coefficients: np.ndarray | float = 0.0
    y_rows: np.ndarray | int = 0  # [sites]
    y_coefficients: np.ndarray | float = 0.0
    z_matrix: Any = None  # C, sparse
    z_costs: np.ndarray = np.empty(0)


class Penalties(NamedTuple):
    """What a rule's rows add to the objective, once they are relaxed with Lagrange multipliers."""

    on_pairs: np.ndarray | float
    on_sites: np.ndarray | float
    constant: float


class Remedy(NamedTuple):
    text: str  # who is at fault, and the nearest value with which there is an answer. It follows the rule's `blame`
    rule: "Rule"  # with that value
    solution: Solution  # that keeps it


class RuleTrial(ABC):
    """The problem without one rule, in which that rule looks for its remedy."""

    solution: Solution  # one of its answers
    fixed: np.ndarray  # the sites that are open already
    units: Units

    @abstractmethod
    def names(self, kind: str, indices: np.ndarray, most: int = 3) -> str:
        """Of some "customers", "sites" or "plants"."""

    @abstractmethod
    def least(
        self, cost_function: CostFunction, opening_costs: np.ndarray | None = None, rule: "Rule | None" = None
    ) -> Solution:
        """The best answer that is found where only these costs count, and those of a further `rule`'s variables."""

    @abstractmethod
    def keeping(self, rule: "Rule") -> Solution | None:
        """An answer that keeps `rule` too, if one is found."""


class Rule(ABC):
    flag = ""  # that asks for it
    couples_customers = False  # whether it can send a customer past the cheapest center
    prefers_near_centers = False  # which are not the cheapest where sites have unit costs
    max_cost = 0.0  # of its own variables

    @property
    def blame(self) -> str:
        return f"{self.flag} is in the way"

    def on_sites(self) -> "Rule | None":
        """A rule that follows from this one, and that does not couple the customers."""
        return None if self.couples_customers else self

    def remedy(self, trial: RuleTrial) -> Remedy | None:
        """For a problem that has an answer only without this rule."""
        return None

    def rows(self, variables: Solution) -> Rows | None:
        """`variables` lists the model's y as its sites, and the model's x as its allocation."""
        return None

    def penalties(self, variables: Solution, multipliers: np.ndarray) -> Penalties:
        """`multipliers` ≥ 0 are those of its rows, which must be the same whatever the `variables`."""
        rows = self.rows(variables)
        assert rows
        on_pairs = multipliers[rows.x_rows] * rows.x_coefficients
        return Penalties(on_pairs, multipliers[rows.y_rows] * rows.y_coefficients, -float(multipliers @ rows.upper))

    def cost(self, solution: Solution) -> float:
        """The least that its own variables cost."""
        return 0.0

    @abstractmethod
    def holds(self, solution: Solution) -> bool:
        """Counted from the data, and not from the rows. Every answer is checked so before the user sees it."""

    @abstractmethod
    def sentence(self, solution: Solution, units: Units) -> str:
        """For the summary and the report."""


def scale_of(size: float) -> float:
    """A power of two that brings a row's largest number to about `ROW_SCALE`."""
    return 2.0 ** min(math.floor(math.log2(ROW_SCALE / size)), MAX_EXPONENT) if size > 0 else 1.0
