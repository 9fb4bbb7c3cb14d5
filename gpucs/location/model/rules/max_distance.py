"""The longest allowed trip: x_ij = 0 where d_ij is longer. It needs no rows, as the model leaves those pairs out."""

from dataclasses import dataclass

import numpy as np

from gpucs.location.model.rules.nearest import nearest_value
from gpucs.location.model.rules.rule import Remedy, Rule, RuleTrial
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units

MARGIN = 1e-12  # added to a length before it is rounded up, since this rule allows no rounding error


@dataclass(frozen=True)
class MaxDistance(Rule):
    flag = "--max-distance"

    limit: float

    def holds(self, solution: Solution) -> bool:
        return bool(solution.lengths.max() <= self.limit)

    def sentence(self, solution: Solution, units: Units) -> str:
        return f"No trip is longer than the allowed {units.length(self.limit)}."

    def remedy(self, trial: RuleTrial) -> Remedy:
        def reached(solution: Solution) -> float:
            longest = float(solution.lengths.max())
            return longest if longest.is_integer() else longest * (1 + MARGIN)

        value, best = nearest_value(trial, self.limit, MaxDistance, reached, trial.solution, is_upward=True)
        order = np.argsort(-best.lengths, kind="stable")
        remote = best.allocation.customers[order[best.lengths[order] > self.limit]]
        text = f"the best attempt leaves out {trial.names('customers', remote)}. Allow {trial.units.length(value)}."
        return Remedy(text, MaxDistance(value), best)
