"""Capacities: Σ_i q_i x_ij ≤ Q_j y_j."""

from dataclasses import dataclass

import numpy as np

from gpucs.location.model.rules.rule import MAX_EXPONENT, ROW_SCALE, Rows, Rule
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units

SLACK = 1e-9  # added to a capacity in a bound, so that rounding cannot rule out a load that just fits
# By so much of a capacity may a load pass it through rounding: in a plain sum, and after a chain of splits.
OVERLOAD = 1e-12
SPLIT_OVERLOAD = 1e-10


@dataclass(frozen=True, eq=False)
class Capacity(Rule):
    flag = "--capacity"
    couples_customers = True

    demands: np.ndarray  # [customers]: q
    capacities: np.ndarray  # [sites]: Q
    split: bool = False  # multi-sourcing: whether centers may share a customer

    def rows(self, variables: Solution) -> Rows:
        customers, sites, _ = variables.allocation
        capacities = np.minimum(self.capacities[variables.sites], self.demands.sum())
        if not self.split and (self.demands % 1 == 0).all() and capacities.max(initial=0) <= ROW_SCALE**2:
            scales = np.ones(len(capacities))  # HiGHS makes use of integer coefficients
            capacities = np.floor(capacities)
        else:
            exponents = np.floor(np.log2(ROW_SCALE / np.where(capacities > 0, capacities, ROW_SCALE)))
            scales = 2.0 ** np.minimum(exponents, MAX_EXPONENT)
            capacities = capacities * (1 + SLACK * (not self.split))
        row_of = np.zeros(len(self.capacities), np.int64)
        row_of[variables.sites] = np.arange(len(scales))
        loads = scales[row_of[sites]] * self.demands[customers]
        return Rows(0 * scales, row_of[sites], loads, row_of[variables.sites], -scales * capacities)

    def holds(self, solution: Solution) -> bool:
        tolerance = SPLIT_OVERLOAD if self.split else OVERLOAD
        return bool((solution.loads(self.demands) <= self.capacities * (1 + tolerance)).all())

    def sentence(self, solution: Solution, units: Units) -> str:
        fullest = (solution.loads(self.demands) / np.where(self.capacities > 0, self.capacities, np.inf)).max()
        return f"Every center is within its capacity. The fullest is at {fullest:.1%}."
