"""Sets of sites that have capacities.

A set's cost is that of its transportation problem, in which customers may be split. That is a lower bound on its cost
with single sourcing, which is NP-hard to find.
"""

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.streams import Random
from gpucs.location.model.problem import Problem
from gpucs.location.search.assignment import Assigner, CenterSets, Flows
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.sites import SiteSets

BATCH_BYTES = 1 << 22  # of the costs of the sets that are solved at a time
NEARBY = 24  # sites that a center may move to
RELOCATIONS = 2  # in place of swap search


class CapacitatedSets(SiteSets):
    is_capturable = False

    def __init__(self, problem: Problem, sites: np.ndarray, slots: int, config: SearchConfig, budget: Budget) -> None:
        super().__init__(problem, sites, slots, 0, config.device, config.dtype, NEARBY)
        demands = problem.demands
        self.site_of_row = np.r_[sites, np.full(self.size - len(sites), -1), problem.fixed]  # -1 for a vacancy
        is_site = self.site_of_row >= 0
        costs = np.where(is_site[:, None], problem.costs(problem.customers, self.site_of_row[:, None]), problem.big_m)
        capacities = problem.capacity.capacities[self.site_of_row] if problem.capacity else np.inf
        capacities = np.minimum(capacities, demands.sum()) * is_site
        self.keeps_cities_whole = False
        self._big_m = problem.big_m
        self._table = torch.from_numpy(costs)  # [m + fixed, customers]
        self._allowed = self._table.where(self._table < problem.big_m, torch.inf)
        self._capacities = torch.from_numpy(capacities)
        self.assigner = Assigner(torch.tensor(demands), config.kernel("assignment"), budget)

    @property
    def bytes_per_nest(self) -> int:
        return (self.dim + len(self.site_of_row) - self.size) * self._table[0].nbytes

    def with_fixed(self, nests: Tensor) -> Tensor:
        return torch.cat([nests, torch.arange(self.size, len(self.site_of_row)).expand(len(nests), -1)], dim=1)

    def batches(self, nests: Tensor) -> tuple[Tensor, ...]:
        return nests.split(max(2, BATCH_BYTES // self.bytes_per_nest))

    def keys_of(self, nests: Tensor) -> list[tuple[int, ...]]:
        """They are equal for nests of the same sites."""
        return list(map(tuple, nests.clamp(max=len(self.sites)).sort().values.tolist()))

    def _center_sets(self, centers: Tensor) -> CenterSets:
        return CenterSets(torch.embedding(self._allowed, centers), self._capacities[centers])

    def _violation(self, centers: Tensor, flows: Flows) -> Tensor:
        return flows.missing

    def serve(self, nests: Tensor, splits_cities: bool = False) -> tuple[Tensor, CenterSets, Flows]:
        """The cost of each nest [B, p] with customers split, and its transportation problem."""
        centers = self.with_fixed(nests)
        sets = self._center_sets(centers)
        flows = self.assigner.transport(sets)
        if self.keeps_cities_whole and not splits_cities:
            flows = self.assigner.with_whole_cities(sets, flows)
        violation = self._violation(centers, flows)
        costs = flows.cost + self.neighbors.opening[nests].sum(1)
        return torch.where(violation > 0, self._big_m * (1 + violation), costs), sets, flows

    def cost(self, nests: Tensor) -> Tensor:
        distinct, back = nests.sort().values.unique(dim=0, return_inverse=True)
        return torch.cat([self.serve(some)[0] for some in self.batches(distinct)])[back]

    def relocated(self, nests: Tensor, fractions: Tensor) -> Tensor:
        """Each center at the best site for its `fractions` [B, centers, customers] of the customers."""
        members = fractions[:, : self.dim]
        needed = torch.minimum(members @ self.assigner.demands * (1 - 1e-9), self._capacities[nests])
        totals = members @ self._table[: self.size].T + self.neighbors.opening  # [B, p, m]
        return self._move(nests, totals.where(self._capacities[: self.size] >= needed[..., None], torch.inf).argmin(-1))

    def descend(self, nests: Tensor, passes: int, random: Random) -> Tensor:
        flat = nests.flatten(0, 1)
        for _ in range(passes):
            flat = torch.cat([self.relocated(some, self.serve(some)[2].fractions) for some in self.batches(flat)])
        return flat.view_as(nests)

    def improve(self, children: Tensor, parents: Tensor, random: Random) -> Tensor:
        return self.descend(children, RELOCATIONS, random)

    def neighbors_of(self, nest: Tensor, count: int) -> Tensor:
        """`nest` [p] with a center moved to one of its `count` nearest sites. With vacancies, also added or dropped."""
        is_vacant = nest >= len(self.sites)
        (slots,) = (~is_vacant).nonzero(as_tuple=True)
        targets = self._nearby[nest[slots], :count]
        if self.size > len(self.sites):
            spare = torch.tensor(np.setdiff1d(np.arange(len(self.sites), self.size), nest)[:1])
            targets = torch.cat([targets, spare.expand(len(slots), -1)], dim=1)
        slots = slots.repeat_interleave(targets.shape[1])
        targets = targets.flatten()
        if is_vacant.any():
            added = targets[targets < len(self.sites)].unique()
            slots = torch.cat([slots, is_vacant.int().argmax().expand(len(added))])
            targets = torch.cat([targets, added])
        return self._move(nest, nest.repeat(len(slots), 1).scatter(1, slots[:, None], targets[:, None]))
