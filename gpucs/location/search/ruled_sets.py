"""Sets of sites under side rules.

A set's cost is the least at which it serves the customers, split, within all rules. A set that breaks a rule costs more
than any that keeps them, and the more, the further it is off. Swap search estimates every swap from the set's dual
values, and evaluates the most promising.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.streams import Random
from gpucs.location.model.problem import MIN_GAIN, Problem
from gpucs.location.model.rules.min_load import MinLoad
from gpucs.location.model.rules.service_level import ServiceLevel
from gpucs.location.model.rules.supply import Supply
from gpucs.location.model.solution import Allocation, Solution
from gpucs.location.search.assignment import CenterSets, Flows, some_of
from gpucs.location.search.budget import Budget
from gpucs.location.search.capacitated_sets import CapacitatedSets
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.ruled_assignment import RuledAssigner, unit_prices

SWAPS_TRIED = 3  # in a pass of swap search,
SWAPS_LISTED = 24  # and in the neighborhood of a set that is assigned
ESTIMATE_WORK = 8  # for a pair, in one table of estimates,
TABLE_WORK = 3e5  # and for the table


class SiteRows(NamedTuple):
    """A rule's limits on the choice of sites alone, in units of an average site."""

    rows: Tensor  # [sites]: the one that each is in
    amounts: Tensor  # [sites]
    upper: Tensor  # [rows]

    def excess(self, centers: Tensor) -> Tensor:
        """[sets, rows], for `centers` [sets, p]. Below 0 there is room."""
        return (-self.upper).repeat(len(centers), 1).scatter_add(1, self.rows[centers], self.amounts[centers])

    def after_swaps(self, centers: Tensor, slots: int, sites: int) -> Tensor:
        """[slots, sites]: the violation, if one of the first `slots` of `centers` gives way to a site."""
        excess = self.excess(centers[None])[0]
        leaving = centers[:slots, None]
        is_same = self.rows[leaving] == self.rows[:sites]
        left = excess[self.rows[leaving]]
        joined = excess[self.rows[:sites]] - self.amounts[leaving] * is_same
        relief = (left - self.amounts[leaving]).relu() - left.relu()
        return excess.relu().sum() + relief + (joined + self.amounts[:sites]).relu() - joined.relu()


def _changes_of_swaps(table: Tensor, first: Tensor, second: Tensor, owners: Tensor, centers: int) -> Tensor:
    """[centers, sites]: the change of each customer's least entry of `table` [customers, sites], summed (Whitaker, 1983).

    `first` and `second` [customers, 1] are its two least among the centers, and `owners` are the centers of the first.
    """
    above = table - first
    gains = above.clamp(max=0).sum(0)
    return gains.repeat(centers, 1).index_add_(0, owners, above.relu_().clamp_(max=second - first))


def _two_least(own: Tensor, ceiling: float) -> tuple[Tensor, Tensor, Tensor]:
    """Of `own` [customers, centers]: the least, the second least or else the `ceiling`, and the place of the least."""
    first, owners = own.min(1, keepdim=True)
    return first, own.scatter(1, owners, ceiling).amin(1, keepdim=True).maximum(first), owners[:, 0]


class RuledSets(CapacitatedSets):
    def __init__(self, problem: Problem, sites: np.ndarray, slots: int, config: SearchConfig, budget: Budget) -> None:
        super().__init__(problem, sites, slots, config, budget)
        self.passes = config.params.swap_passes
        self._problem = problem
        is_site = self.site_of_row >= 0
        demands = self.assigner.demands
        min_load = problem.side_rule(MinLoad)
        self._min_loads = torch.from_numpy((min_load.min_loads[self.site_of_row] if min_load else 0.0) * is_site)
        supply = problem.side_rule(Supply)
        supplies = torch.tensor(supply.supplies) if supply else demands.sum()[None]
        inbound = supply.extra_costs[:, self.site_of_row] if supply else np.zeros((1, len(is_site)))
        self._inbound = torch.from_numpy(np.where(is_site, inbound, 0))  # [plants, m + fixed]
        self._by_customer = self._table.T.contiguous()  # [customers, m + fixed]
        self._is_lost = (self._by_customer >= problem.big_m).double()
        self._may_lose = bool(self._is_lost[:, is_site].any())
        self._service = problem.side_rule(ServiceLevel)
        max_uncovered = max_price = 0.0
        if service := self._service:
            is_far = problem.distances.between(problem.customers[:, None], self.site_of_row) > service.radius
            self._uncovered = torch.tensor(service.weights)[:, None] * (torch.from_numpy(is_far) | (self._is_lost > 0))
            self._uncovered_by_site = self._uncovered.T.contiguous()
            max_uncovered = service.max_uncovered
            dearest = self._allowed.nan_to_num(posinf=0).amax(0) + demands * self._inbound.nan_to_num(posinf=0).max()
            unit_cost = float((dearest / torch.tensor(service.weights)).nan_to_num(0, 0).max())
            max_price = 2 * (slots + len(problem.fixed)) * unit_cost or 1.0
        self.assigner = RuledAssigner(demands, self.assigner.entry, budget, supplies, max_uncovered, max_price)
        self._site_rows = self._rows_on_sites()
        self._costs: dict[tuple[int, ...], float] = {}
        self._successors: dict[tuple[int, ...], Tensor] = {}

    def _rows_on_sites(self) -> list[SiteRows]:
        problem = self._problem
        no_pairs = Allocation.unsplit(self.site_of_row[:0])
        variables = Solution(problem.distances, self.site_of_row, no_pairs)
        found = []
        for rule in problem.on_sites().side_rules:
            rows = rule.rows(variables)
            if rows and (amounts := rows.y_coefficients * (self.site_of_row >= 0)).any():
                unit = abs(amounts[amounts != 0]).mean()
                arrays = np.broadcast_to(rows.y_rows, amounts.shape), amounts / unit, rows.upper / unit
                found.append(SiteRows(*map(torch.tensor, arrays)))
        return found

    def _center_sets(self, centers: Tensor) -> CenterSets:
        sets = super()._center_sets(centers)
        is_coupled = self._service and self._problem.couples_customers
        return sets._replace(
            min_loads=self._min_loads[centers],
            inbound=self._inbound[:, centers].transpose(0, 1),
            uncovered=torch.embedding(self._uncovered_by_site, centers) if is_coupled else None,
        )

    def _violation(self, centers: Tensor, flows: Flows) -> Tensor:
        violation = flows.missing + sum(rows.excess(centers).relu().sum(1) for rows in self._site_rows)
        if self._service:
            violation += self._service_violation(torch.embedding(self._uncovered_by_site, centers).amin(1).sum(1))
        return violation

    def _service_violation(self, uncovered: Tensor) -> Tensor:
        """In units of what an average center serves."""
        assert self._service
        return (uncovered - self._service.max_uncovered).relu() * self.dim / (float(self._service.weights.sum()) or 1)

    def cost(self, nests: Tensor) -> Tensor:
        keys = self.keys_of(nests)
        fresh = {key: row for row, key in enumerate(keys) if key not in self._costs}
        if fresh:
            self._costs |= zip(fresh, super().cost(nests[list(fresh.values())]).tolist(), strict=True)
        return torch.tensor([self._costs[key] for key in keys], dtype=torch.float64)

    def _estimates(self, centers: Tensor, flows: Flows) -> Tensor:
        """[slots, m]: the change of cost by each swap, at the dual values of one set's `flows`."""
        assert flows.plant_duals is not None and flows.service_duals is not None
        demands = self.assigner.demands
        priced = torch.addr(self._by_customer, demands, unit_prices(self._inbound, flows.plant_duals))
        if flows.service_duals > 0:
            priced += flows.service_duals * self._uncovered
        first, second, owners = _two_least(torch.addr(priced[:, centers], demands, flows.duals), self._big_m)
        changes = _changes_of_swaps(priced, first, second, owners, len(centers))
        if self._problem.capacity or self._min_loads.any():
            # The new center's limits: its gain is taken to fall as a parabola, away from the load that it would attract.
            wins_first = priced < first
            taken = demands[:, None] * ((priced < second) & ~wins_first)
            loads = (demands @ wins_first.double()).repeat(len(centers), 1).index_add_(0, owners, taken)
            gains = torch.zeros_like(flows.duals).index_add_(0, owners, (second - first)[:, 0])[:, None] - changes
            allowed = loads.clamp(self._min_loads, self._capacities)
            changes += (
                (gains * (1 - allowed / loads) ** 2).nan_to_num(self._big_m, self._big_m).where(allowed != loads, 0)
            )
        refunds = flows.duals * (flows.fractions @ demands)
        opening = self.neighbors.opening
        return (
            changes[: self.dim, : self.size] + opening + (refunds[: self.dim] - opening[centers[: self.dim]])[:, None]
        )

    def _violations(self, centers: Tensor) -> Tensor:
        """[slots + 1, m]: after each swap, as far as the choice of sites tells. The last row is for no swap."""

        def totals(table: Tensor) -> Tensor:
            first, second, owners = _two_least(table[:, centers], torch.inf)
            changes = _changes_of_swaps(table, first, second, owners, len(centers))[: self.dim, : self.size]
            return first.sum() + torch.nn.functional.pad(changes, (0, 0, 0, 1))

        violations = torch.zeros(self.dim + 1, self.size, dtype=torch.float64)
        for rows in self._site_rows:
            violations[:-1] += rows.after_swaps(centers, self.dim, self.size)
            violations[-1] += rows.excess(centers[None]).relu().sum()
        if self._may_lose:
            violations += totals(self._is_lost)
        if self._service:
            violations += self._service_violation(totals(self._uncovered))
        return violations

    def _swapped(self, nest: Tensor, flows: Flows, count: int) -> Tensor:
        """[up to `count`, p]: `nest` after its most promising swaps. One that breaks a rule is repaired at least cost."""
        centers = self.with_fixed(nest[None])[0]
        tables = 1 + self._problem.couples_customers + self._may_lose + bool(self._service)
        self.assigner.budget.spend(tables * (TABLE_WORK + ESTIMATE_WORK * self._table.numel()))
        changes = self._estimates(centers, flows)
        violations = self._violations(centers)
        repairs = violations[-1] - violations[:-1]
        if violations[-1, 0] > MIN_GAIN:
            scores = torch.where(changes > 0, changes / repairs, changes * repairs).where(repairs > MIN_GAIN, torch.inf)
        else:
            scores = changes.where(violations[:-1] <= MIN_GAIN, torch.inf)
        # Vacancies are all alike, so one of them leaves and one enters, and not for each other.
        is_vacant = nest >= len(self.sites)
        scores[:, nest] = torch.inf
        scores[is_vacant & (is_vacant.cumsum(0) > 1)] = torch.inf
        scores[is_vacant, len(self.sites) :] = torch.inf
        scores[:, np.setdiff1d(np.arange(len(self.sites), self.size), nest)[1:]] = torch.inf
        least, places = scores.flatten().topk(min(count, scores.numel()), largest=False)
        places = places[least < torch.inf, None]
        return nest.repeat(len(places), 1).scatter(1, places // self.size, places % self.size)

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
        relocated = self.relocated(nests, flows.fractions)
        choices = [
            torch.cat([nest[None], relocated[row, None], self._swapped(nest, some_of(flows, row), SWAPS_TRIED)])
            for row, nest in enumerate(nests)
        ]
        values = self.cost(torch.cat(choices)).split(list(map(len, choices)))
        for key, own, value in zip(keys, choices, values, strict=True):
            self._successors[key] = own[value.argmin()]

    def improve(self, children: Tensor, parents: Tensor, random: Random) -> Tensor:
        return self.descend(children, self.passes, random)

    def neighbors_of(self, nest: Tensor, count: int) -> Tensor:
        swapped = self._swapped(nest, some_of(self.serve(nest[None])[2], 0), SWAPS_LISTED)
        return torch.cat([swapped, super().neighbors_of(nest, count)])
