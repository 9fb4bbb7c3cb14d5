"""The longest allowed trip: x_ij = 0 where d_ij is longer. It needs no rows, as the model leaves those pairs out."""

from dataclasses import dataclass

from gpucs.location.model.rules.rule import Rule
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units


@dataclass(frozen=True)
class MaxDistance(Rule):
    limit: float

    def holds(self, solution: Solution) -> bool:
        return bool(solution.lengths.max() <= self.limit)

    def sentence(self, solution: Solution, units: Units) -> str:
        return f"No trip is longer than the allowed {units.length(self.limit)}."
