"""Minimum loads: Σ_i q_i x_ij ≥ m_j y_j."""

from dataclasses import dataclass, replace

import numpy as np

from gpucs.location.model.rules.nearest import nearest_value
from gpucs.location.model.rules.rule import ROUNDING, Remedy, Rows, Rule, RuleTrial, scale_of
from gpucs.location.model.rules.site_total import SiteTotal
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units, amount


@dataclass(frozen=True, eq=False)
class MinLoad(Rule):
    flag = "--min-load"
    couples_customers = True

    demands: np.ndarray  # [customers]: q
    min_loads: np.ndarray  # [sites]: m
    split: bool = True  # whether centers may share a customer

    @property
    def _clamped(self) -> np.ndarray:
        """A minimum above the total demand stays out of reach, and no longer spoils the scale of the rows."""
        return np.minimum(self.min_loads, 2 * self.demands.sum() or 1)

    def rows(self, variables: Solution) -> Rows:
        customers, sites, _ = variables.allocation
        min_loads = self._clamped
        loads = self.demands[customers]
        largest = max(min_loads.max(), self.demands.max())
        if not self.split:  # a whole customer counts for no more than the minimum, which keeps the row well scaled
            loads = np.minimum(loads, min_loads[sites])
            largest = min_loads.max()
        scale = scale_of(largest)
        return Rows(0 * min_loads, sites, -scale * loads, variables.sites, scale * min_loads[variables.sites])

    def on_sites(self) -> Rule:
        return SiteTotal(self._clamped, float(self.demands.sum()))

    def holds(self, solution: Solution) -> bool:
        return bool((solution.loads(self.demands) >= self.min_loads * (1 - ROUNDING))[solution.sites].all())

    def sentence(self, solution: Solution, units: Units) -> str:
        least = solution.loads(self.demands)[solution.sites].min()
        return f"Every center handles its minimum load. The smallest load is {amount(least)}."

    def remedy(self, trial: RuleTrial) -> Remedy:
        """Minimums that differ are lowered by one percentage."""
        is_even = not np.ptp(self.min_loads)
        asked = float(self.min_loads[0]) if is_even else 100.0
        steps = self.min_loads / asked  # [sites]: the minimum for a value of 1

        def rule_at(value: float) -> Rule:
            return replace(self, min_loads=value * steps)

        def reached(solution: Solution) -> float:
            sites = solution.sites[steps[solution.sites] > 0]
            return float((solution.loads(self.demands)[sites] / steps[sites]).min(initial=asked))

        value, best = nearest_value(trial, asked, rule_at, reached, trial.solution, is_upward=False)
        short = trial.names("sites", best.sites[(best.loads(self.demands) < self.min_loads)[best.sites]])
        text = f"the centers can reach {value:g}% of their minimum loads. Lower them to that"
        if is_even:
            text = f"each center can reach a load of {value:,.15g}. Lower the minimum to that"
        if not value:
            text = "no minimum above 0 was found to work. Leave --min-load out"
        return Remedy(
            f"the best attempt has too little for {short}, {'but' if value else 'and'} {text}.", rule_at(value), best
        )
