"""Sets of sites under side rules.

A set's cost is the least at which it serves the customers, split, within all rules. A set that breaks a rule costs more
than any that keeps them, and the more, the further it is off. Swap search estimates every swap from the set's dual
values, and evaluates the most promising.
"""

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.streams import Random
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.supply import Supply
from gpucs.location.search.assignment import CenterSets, Flows
from gpucs.location.search.budget import Budget
from gpucs.location.search.capacitated_sets import CapacitatedSets
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.ruled_assignment import RuledAssigner, unit_prices
from gpucs.location.search.swap_estimates import Prices, SwapEstimator

SWAPS_TRIED = 3  # in a pass of swap search,
SWAPS_LISTED = 24  # and in the neighborhood of a set that is assigned
ESTIMATE_WORK = 4  # for a pair, in one table of estimates,
TABLE_WORK = 3e5  # and for the table


class RuledSets(CapacitatedSets):
    def __init__(self, problem: Problem, sites: np.ndarray, slots: int, config: SearchConfig, budget: Budget) -> None:
        super().__init__(problem, sites, slots, config, budget)
        self.passes = config.params.swap_passes
        demands = self.assigner.demands
        by_customer = self._table.T.contiguous().numpy()
        self._estimator = estimator = SwapEstimator(problem, self.site_of_row, by_customer, self._capacities.numpy())
        self._min_loads = torch.from_numpy(estimator.min_loads)
        supply = problem.side_rule(Supply)
        supplies = torch.tensor(supply.supplies) if supply else demands.sum()[None]
        inbound = supply.extra_costs[:, self.site_of_row] if supply else np.zeros((1, len(self.site_of_row)))
        self._inbound = torch.from_numpy(np.where(self.site_of_row >= 0, inbound, 0))  # [plants, m + fixed]
        self._uncovered = None  # [m + fixed, customers]
        max_uncovered = 0.0
        max_price = 0.0
        if (service := estimator.service) and problem.couples_customers:
            self._uncovered = torch.tensor(estimator.uncovered.T).contiguous()
            max_uncovered = service.max_uncovered
            dearest = self._allowed.nan_to_num(posinf=0).amax(0) + demands * self._inbound.nan_to_num(posinf=0).max()
            unit_cost = float((dearest / torch.tensor(service.weights)).nan_to_num(0, 0).max())
            max_price = 2 * (slots + len(problem.fixed)) * unit_cost or 1.0  # a chain of moves may pass every center
        self.assigner = RuledAssigner(demands, self.assigner.entry, budget, supplies, max_uncovered, max_price)
        self._costs: dict[tuple[int, ...], float] = {}
        self._successors: dict[tuple[int, ...], Tensor] = {}

    def _center_sets(self, centers: Tensor) -> CenterSets:
        costs, capacities, *_ = super()._center_sets(centers)
        uncovered = None if self._uncovered is None else torch.embedding(self._uncovered, centers)
        inbound = self._inbound[:, centers].transpose(0, 1)
        return CenterSets(costs, capacities, self._min_loads[centers], inbound, uncovered)

    def _violation(self, centers: Tensor, flows: Flows) -> Tensor:
        return flows.missing + flows.missing.new_tensor(list(map(self._estimator.violation, centers.numpy())))

    def cost(self, nests: Tensor) -> Tensor:
        keys = self.keys_of(nests)
        fresh = {key: row for row, key in enumerate(keys) if key not in self._costs}
        if fresh:
            self._costs |= zip(fresh, super().cost(nests[list(fresh.values())]).tolist(), strict=True)
        return torch.tensor([self._costs[key] for key in keys], dtype=torch.float64)

    def _swapped(self, nests: Tensor, flows: Flows, count: int) -> list[Tensor]:
        """Each of `nests` after each of its most promising swaps, of which there are up to `count`."""
        assert flows.plant_duals is not None and flows.service_duals is not None
        work = self._estimator.tables * (TABLE_WORK + ESTIMATE_WORK * self._table.numel())
        self.assigner.budget.spend(len(nests) * work)
        loads = flows.fractions @ self.assigner.demands
        duals = flows.duals, loads, unit_prices(self._inbound, flows.plant_duals), flows.service_duals
        prices = map(Prices, *(each.numpy() for each in duals))
        swapped = []
        for centers, own in zip(self.with_fixed(nests).numpy(), prices, strict=True):
            nest = centers[: self.dim]
            scores = self._estimator.scores(centers, own)[: self.dim, : self.size]
            # Vacancies are all alike, so only the first may leave and the first may enter, and not for each other.
            is_vacant = nest >= len(self.sites)
            scores[:, nest] = np.inf
            scores[np.flatnonzero(is_vacant)[1:]] = np.inf
            scores[is_vacant, len(self.sites) :] = np.inf
            scores[:, np.setdiff1d(np.arange(len(self.sites), self.size), nest, assume_unique=True)[1:]] = np.inf
            places = np.argpartition(scores, min(count, scores.size) - 1, axis=None)[:count]
            slots, entering = np.divmod(places[scores.flat[places] < np.inf], self.size)
            swapped.append(torch.from_numpy(np.where(np.arange(self.dim) == slots[:, None], entering[:, None], nest)))
        return swapped

    def descend(self, nests: Tensor, passes: int, random: Random) -> Tensor:
        flat = nests.flatten(0, 1)
        for _ in range(passes):
            keys = self.keys_of(flat)
            fresh = {key: row for row, key in enumerate(keys) if key not in self._successors}
            for some in self.batches(flat[list(fresh.values())]) if fresh else ():
                if not self.assigner.budget.is_over:
                    self._find_successors(some)
            flat = torch.stack([self._successors.get(key, nest) for key, nest in zip(keys, flat, strict=True)])
        return flat.view_as(nests)

    def _find_successors(self, nests: Tensor) -> None:
        """Of each nest, the best among itself, its relocation and its promising swaps."""
        costs, _, flows = self.serve(nests)
        keys = self.keys_of(nests)
        self._costs |= zip(keys, costs.tolist(), strict=True)
        options = zip(
            nests, self.relocated(nests, flows.fractions), self._swapped(nests, flows, SWAPS_TRIED), strict=True
        )
        choices = [torch.cat([nest[None], relocated[None], swapped]) for nest, relocated, swapped in options]
        values = self.cost(torch.cat(choices)).split(list(map(len, choices)))
        for key, own, value in zip(keys, choices, values, strict=True):
            self._successors[key] = own[value.argmin()]

    def improve(self, children: Tensor, parents: Tensor, random: Random) -> Tensor:
        return self.descend(children, self.passes, random)

    def neighbors_of(self, nest: Tensor, count: int) -> Tensor:
        (swapped,) = self._swapped(nest[None], self.serve(nest[None])[2], SWAPS_LISTED)
        return torch.cat([swapped, super().neighbors_of(nest, count)])
