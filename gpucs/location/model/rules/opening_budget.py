"""A budget: Σ_j f_j y_j ≤ B. The sites that are open already count."""

from dataclasses import dataclass

import numpy as np

from gpucs.location.model.rules.rule import ROUNDING, Rows, Rule, scale_of
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units


@dataclass(frozen=True, eq=False)
class OpeningBudget(Rule):
    flag = "--budget"

    opening_costs: np.ndarray  # [sites]: f
    limit: float

    def spent(self, solution: Solution) -> float:
        return float(self.opening_costs[solution.sites].sum())

    def rows(self, variables: Solution) -> Rows:
        scale = scale_of(self.limit)
        costs = np.minimum(
            scale * self.opening_costs[variables.sites], 2 * scale * self.limit + 1
        )  # too dear is too dear
        return Rows(np.array([scale * self.limit * (1 + ROUNDING / 2)]), y_coefficients=costs)

    def holds(self, solution: Solution) -> bool:
        return self.spent(solution) <= self.limit * (1 + ROUNDING)

    def sentence(self, solution: Solution, units: Units) -> str:
        return f"Opening costs are {units.money(self.spent(solution))}, within the budget of {units.money(self.limit)}."
