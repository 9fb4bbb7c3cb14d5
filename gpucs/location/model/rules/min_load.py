"""Minimum loads: Σ_i q_i x_ij ≥ m_j y_j."""

from dataclasses import dataclass

import numpy as np

from gpucs.location.model.rules.rule import ROUNDING, Rows, Rule, scale_of
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units, amount


@dataclass(frozen=True, eq=False)
class MinLoad(Rule):
    flag = "--min-load"
    couples_customers = True

    demands: np.ndarray  # [customers]: q
    min_loads: np.ndarray  # [sites]: m

    def rows(self, variables: Solution) -> Rows:
        customers, sites, _ = variables.allocation
        min_loads = np.minimum(self.min_loads, 2 * self.demands.sum() + 1)  # out of reach is out of reach
        scale = scale_of(min_loads.max())
        loads = scale * self.demands[customers]
        return Rows(0 * min_loads, sites, -loads, variables.sites, scale * min_loads[variables.sites])

    def holds(self, solution: Solution) -> bool:
        return bool((solution.loads(self.demands) >= self.min_loads * (1 - ROUNDING))[solution.sites].all())

    def sentence(self, solution: Solution, units: Units) -> str:
        least = solution.loads(self.demands)[solution.sites].min()
        return f"Every center handles its minimum load. The smallest load is {amount(least)}."
