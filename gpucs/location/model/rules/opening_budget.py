"""A budget: Σ_j f_j y_j ≤ B. The sites that are open already count."""

from dataclasses import dataclass, replace

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.rules.nearest import rounded
from gpucs.location.model.rules.rule import ROUNDING, Remedy, Rows, Rule, RuleTrial, scale_of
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
        # Clamp costs above the budget, to keep the row well scaled.
        costs = np.minimum(scale * self.opening_costs[variables.sites], 2 * scale * self.limit + 1)
        return Rows(np.array([scale * self.limit * (1 + ROUNDING / 2)]), y_coefficients=costs)

    def holds(self, solution: Solution) -> bool:
        return self.spent(solution) <= self.limit * (1 + ROUNDING)

    def sentence(self, solution: Solution, units: Units) -> str:
        money = units._replace(step=0.0).money  # rounded, they could seem to break the rule
        return f"Opening costs are {money(self.spent(solution))}, within the budget of {money(self.limit)}."

    def remedy(self, trial: RuleTrial) -> Remedy:
        best = trial.least(CostFunction(rate=0.0), self.opening_costs)
        dearest_first = best.sites[np.argsort(-self.opening_costs[best.sites], kind="stable")]
        spent = rounded(self.spent(best), is_upward=True, min_decimals=2)
        text = (
            f"the cheapest network that was found, {trial.names('sites', dearest_first)}, takes "
            f"{trial.units.money(spent, is_exact=True)} to open. Raise the budget to that."
        )
        return Remedy(text, replace(self, limit=spent), best)
