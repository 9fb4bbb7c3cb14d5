"""A service level: Σ w_i x_ij over the pairs with d_ij > radius is limited."""

import math
from dataclasses import dataclass

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.rules.nearest import rounded
from gpucs.location.model.rules.rule import Remedy, Rows, Rule, RuleTrial, scale_of
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units

ROUNDING = 1e-12  # of a sum of weights, relative to it


@dataclass(frozen=True, eq=False)
class ServiceLevel(Rule):
    flag = "--share"
    prefers_near_centers = True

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
        scale = scale_of(self.weights.max())
        return Rows(np.array([scale * self.max_uncovered]), x_coefficients=scale * uncovered)

    def holds(self, solution: Solution) -> bool:
        return self.uncovered(solution) <= self.max_uncovered * (1 + ROUNDING)

    def sentence(self, solution: Solution, units: Units) -> str:
        asked, reached = (
            100 - 100 * each / (self.weights.sum() or 1) for each in (self.max_uncovered, self.uncovered(solution))
        )
        reached = math.floor(round(100 * reached, 6)) / 100  # down, as every share that is reported
        return (
            f"At least {round(asked, 6):g}% of the demand is served from within {units.length(self.radius)}: "
            f"{reached:g}% is."
        )

    def remedy(self, trial: RuleTrial) -> Remedy:
        best = trial.least(CostFunction.of_coverage(self.radius))
        share = rounded(max(1 - self.uncovered(best) / self.weights.sum(), 0), is_upward=False)
        beyond = np.unique(best.allocation.customers[best.lengths > self.radius])
        largest_first = beyond[np.argsort(-self.weights[beyond], kind="stable")]
        change = f"Lower the share to {share:g}, or widen the radius" if share else "Widen the radius"
        text = (
            f"the best network that was found has {100 * share:g}% of the demand within "
            f"{trial.units.length(self.radius)}, and misses {trial.names('customers', largest_first)}. {change}."
        )
        return Remedy(text, self.of_share(self.weights, self.radius, share), best)
