"""A limit on a sum over the open sites: Σ_j a_j y_j ≤ b. It follows from a rule on loads, and is never asked for."""

from dataclasses import dataclass

import numpy as np

from gpucs.location.model.rules.rule import ROUNDING, Rows, Rule, scale_of
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units


@dataclass(frozen=True, eq=False)
class SiteTotal(Rule):
    amounts: np.ndarray  # [sites]: a
    limit: float  # b

    @property
    def _upper(self) -> float:
        return self.limit + ROUNDING * abs(self.limit)

    def rows(self, variables: Solution) -> Rows:
        scale = scale_of(abs(self.limit))
        return Rows(np.array([scale * self._upper]), y_coefficients=scale * self.amounts[variables.sites])

    def holds(self, solution: Solution) -> bool:
        return bool(self.amounts[solution.sites].sum() <= self._upper)

    def sentence(self, solution: Solution, units: Units) -> str:
        return ""
