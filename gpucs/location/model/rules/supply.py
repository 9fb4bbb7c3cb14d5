"""Limited supply. Flows z from plants cover each center's load: Σ_k z_kj ≥ Σ_i q_i x_ij, and Σ_j z_kj ≤ S_k."""

from dataclasses import dataclass, replace

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.rules.nearest import rounded
from gpucs.location.model.rules.rule import ROUNDING, Penalties, Remedy, Rows, Rule, RuleTrial, scale_of
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units

MIN_FLOW = 1e-9  # of the total demand. A smaller one is 0


@dataclass(frozen=True, eq=False)
class Supply(Rule):
    flag = "--supply"
    couples_customers = True

    demands: np.ndarray  # [customers]: q
    supplies: np.ndarray  # [plants]: S, and no more than the total demand
    extra_costs: np.ndarray  # [plants, sites]: of a unit, above those from the site's cheapest plant. inf for no route

    @property
    def max_cost(self) -> float:  # type: ignore[override]
        return float(self.demands.sum() * self.extra_costs.max(where=self.extra_costs < np.inf, initial=0))

    @property
    def _scale(self) -> float:
        return scale_of(self.demands.sum())

    def _routes(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        plants, positions = np.nonzero(self.extra_costs[:, sites] < np.inf)
        return plants, sites[positions]

    def rows(self, variables: Solution) -> Rows:
        """Those of the plants come first. z is scaled as the rows are."""
        from scipy.sparse import csr_array

        count = len(self.supplies)
        plants, ends = self._routes(variables.sites)
        upper = np.r_[self._scale * self.supplies, np.zeros(self.extra_costs.shape[1])]
        places = np.r_[plants, count + ends].astype(np.int32), np.tile(np.arange(len(plants), dtype=np.int32), 2)
        matrix = csr_array((np.repeat([1.0, -1.0], len(plants)), places), shape=(len(upper), len(plants)))
        customers, sites, _ = variables.allocation
        loads = self._scale * self.demands[customers]
        return Rows(upper, count + sites, loads, z_matrix=matrix, z_costs=self.extra_costs[plants, ends] / self._scale)

    def penalties(self, variables: Solution, multipliers: np.ndarray) -> Penalties:
        """Only the plants' rows are relaxed. Each site then draws on the plant that is cheapest with its multiplier."""
        prices = self._scale * multipliers[: len(self.supplies)]
        unit_costs = np.nan_to_num((self.extra_costs + prices[:, None]).min(0), posinf=0)
        customers, sites, _ = variables.allocation
        return Penalties(self.demands[customers] * unit_costs[sites], 0.0, -float(prices @ self.supplies))

    def flows(self, solution: Solution) -> np.ndarray | None:
        """[plants, sites]: the cheapest, or None if the loads cannot be supplied."""
        from scipy.optimize import linprog

        rows = self.rows(solution)
        loads = np.r_[0 * self.supplies, self._scale * solution.loads(self.demands)]
        costs = scale_of(rows.z_costs.max(initial=0)) * rows.z_costs
        result = linprog(costs, rows.z_matrix, rows.upper - loads)
        if not result.success:
            return None
        flows = np.zeros(self.extra_costs.shape)
        flows[self._routes(solution.sites)] = result.x / self._scale
        flows *= flows > MIN_FLOW * self.demands.sum()
        # A route that costs nothing extra may carry more than is needed.
        return flows * solution.loads(self.demands) / np.where(flows.any(0), flows.sum(0), 1)

    def cost(self, solution: Solution) -> float:
        flows = self.flows(solution)
        return np.inf if flows is None else float(flows[flows > 0] @ self.extra_costs[flows > 0])

    def holds(self, solution: Solution) -> bool:
        flows = self.flows(solution)
        return flows is not None and bool((flows.sum(1) <= self.supplies + ROUNDING * self.demands.sum()).all())

    def sentence(self, solution: Solution, units: Units) -> str:
        flows = self.flows(solution)
        assert flows is not None
        is_used_up = (flows.sum(1) >= self.supplies * (1 - ROUNDING)) & (self.supplies < self.demands.sum())
        used_up = f" It is used up at {is_used_up.sum()} of {len(self.supplies)}." * bool(is_used_up.any())
        return f"No plant ships more than its supply.{used_up}"

    def free_of_charge(self) -> "Supply":
        return replace(self, extra_costs=np.where(self.extra_costs < np.inf, 0, np.inf))

    def remedy(self, trial: RuleTrial) -> Remedy:
        """The shortages are what a further plant must ship, which reaches every site and is the only one that costs."""
        free_routes = self.free_of_charge().extra_costs
        with_further = np.vstack([free_routes, np.ones(free_routes.shape[1])])
        elastic = Supply(self.demands, np.r_[self.supplies, self.demands.sum()], with_further)
        best = trial.least(CostFunction(rate=0.0), rule=elastic)
        flows = elastic.flows(best)
        assert flows is not None
        shortages = np.bincount(self.extra_costs.argmin(0), flows[-1], len(self.supplies))
        shortages = np.array([rounded(each, is_upward=True) for each in shortages])
        changes = ", and of ".join(
            f"{trial.names('plants', np.array([plant]))} by {shortages[plant]:,.15g}"
            for plant in np.flatnonzero(shortages)
        )
        short = trial.names("sites", np.flatnonzero(flows[-1]))
        text = f"the plants that have routes to {short} supply too little. Raise the supply of {changes}."
        return Remedy(text, replace(self, supplies=self.supplies + shortages), best)
