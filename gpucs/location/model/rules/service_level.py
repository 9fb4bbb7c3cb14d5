"""A service level: Σ w_i x_ij over the pairs with d_ij > radius is limited."""

from dataclasses import dataclass

import numpy as np

from gpucs.location.model.rules.rule import ROW_SCALE, Rows, Rule
from gpucs.location.model.solution import Solution

ROUNDING = 1e-12  # of a sum of weights, relative to it


@dataclass(frozen=True, eq=False)
class ServiceLevel(Rule):
    weights: np.ndarray  # [customers]
    radius: float
    max_uncovered: float = 0.0  # weight

    @classmethod
    def of_share(cls, weights: np.ndarray, radius: float, share: float) -> "ServiceLevel":
        return cls(weights, radius, (1 - share + ROUNDING * (share < 1)) * float(weights.sum()))

    def uncovered(self, solution: Solution) -> float:
        customers, _, fractions = solution.allocation
        return float((self.weights[customers] * fractions)[solution.lengths > self.radius].sum())

    def rows(self, variables: Solution) -> Rows:
        uncovered = self.weights[variables.allocation.customers] * (variables.lengths > self.radius)
        scale = ROW_SCALE / (uncovered.max(initial=0) or 1)
        return Rows(np.array([scale * self.max_uncovered]), x_coefficients=scale * uncovered)

    def holds(self, solution: Solution) -> bool:
        return self.uncovered(solution) <= self.max_uncovered * (1 + ROUNDING)

    def sentence(self, solution: Solution, unit: str) -> str:
        allowed = round(100 * self.max_uncovered / (self.weights.sum() or 1), 6)
        return f"As asked, at most {allowed:g}% of the demand is served from beyond {self.radius:,.10g} {unit}."
