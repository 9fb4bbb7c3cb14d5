"""Capacities: Σ_i q_i x_ij ≤ Q_j y_j."""

from dataclasses import dataclass, replace

import numpy as np

from gpucs.location.model.rules.nearest import nearest_value
from gpucs.location.model.rules.rule import MAX_EXPONENT, ROW_SCALE, Remedy, Rows, Rule, RuleTrial
from gpucs.location.model.rules.site_total import SiteTotal
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units

SLACK = 1e-9  # added to a capacity in a bound, so that rounding cannot rule out a load that just fits
# By so much of a capacity may a load pass it through rounding: in a plain sum, and after a chain of splits.
OVERLOAD = 1e-12
SPLIT_OVERLOAD = 1e-10


@dataclass(frozen=True, eq=False)
class Capacity(Rule):
    flag = "--capacity"
    blame = "The capacities are the cause"
    couples_customers = True

    demands: np.ndarray  # [customers]: q
    capacities: np.ndarray  # [sites]: Q
    split: bool = False  # multi-sourcing: whether centers may share a customer

    def rows(self, variables: Solution) -> Rows:
        customers, sites, _ = variables.allocation
        capacities = np.minimum(self.capacities[variables.sites], self.demands.sum())
        if not self.split and (self.demands % 1 == 0).all() and capacities.max(initial=0) <= ROW_SCALE**2:
            scales = np.ones(len(capacities))  # HiGHS makes use of integer coefficients
            capacities = np.floor(capacities * (1 + OVERLOAD))
        else:
            exponents = np.floor(np.log2(ROW_SCALE / np.where(capacities > 0, capacities, ROW_SCALE)))
            scales = 2.0 ** np.minimum(exponents, MAX_EXPONENT)
            capacities = capacities if self.split else capacities * (1 + SLACK)
        row_of = np.zeros(len(self.capacities), np.int64)
        row_of[variables.sites] = np.arange(len(scales))
        loads = scales[row_of[sites]] * self.demands[customers]
        return Rows(0 * scales, row_of[sites], loads, row_of[variables.sites], -scales * capacities)

    def on_sites(self) -> Rule:
        total = float(self.demands.sum())
        return SiteTotal(-np.minimum(self.capacities, total), -total)

    def holds(self, solution: Solution) -> bool:
        tolerance = SPLIT_OVERLOAD if self.split else OVERLOAD
        return bool((solution.loads(self.demands) <= self.capacities * (1 + tolerance)).all())

    def sentence(self, solution: Solution, units: Units) -> str:
        fullest = (solution.loads(self.demands) / np.where(self.capacities > 0, self.capacities, np.inf)).max()
        return f"Every center is within its capacity. The fullest is at {fullest:.1%}."

    def remedy(self, trial: RuleTrial) -> Remedy:
        """The same amount is added to each capacity."""
        is_even = not np.ptp(self.capacities)
        base = self.capacities[0] if is_even else 0.0

        def rule_at(value: float) -> Rule:
            return replace(self, capacities=self.capacities - base + value)

        def reached(solution: Solution) -> float:
            return float((solution.loads(self.demands) - (self.capacities - base)).max())

        value, best = nearest_value(trial, base, rule_at, reached, trial.solution, is_upward=True)
        overloaded = trial.names("sites", np.flatnonzero(best.loads(self.demands) > self.capacities))
        change = f"the capacity to {value:,.15g}" if is_even else f"each capacity by {value:,.15g}"
        fits_in_all = self.capacities[best.sites].sum() >= self.demands.sum()
        hint = ", or --split may be enough" if fits_in_all and not self.split else ""
        return Remedy(f"the best attempt overloads {overloaded}. Raise {change}{hint}.", rule_at(value), best)
