"""Sets of sites that have capacities.

Assigning each customer to one center within the capacities is a hard problem by itself. The search uses what it would
cost if customers could be split, which is never more.
"""

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.streams import Random
from gpucs.location.model.problem import Problem
from gpucs.location.search.assignment import Assigner, Flows, Sets
from gpucs.location.search.effort import Effort
from gpucs.location.search.sites import SiteSets

BATCH = 1 << 19  # pairs of a center and a customer that are priced at a time
NEARBY = 24


class CapacitatedSets(SiteSets):
    is_capturable = False

    def __init__(self, problem: Problem, sites: np.ndarray, slots: int, effort: Effort) -> None:
        super().__init__(problem, sites, slots, 0, effort.device, effort.dtype, NEARBY)
        assert problem.demands is not None and problem.capacities is not None
        self.columns = np.r_[sites, np.full(self.size - len(sites), -1), problem.fixed]  # the site of each row below
        is_site = self.columns >= 0
        table = np.where(is_site[:, None], problem.costs(problem.customers, self.columns[:, None]), problem.penalty)
        self._table, self._penalty = torch.from_numpy(table), problem.penalty  # [m + fixed, customers]
        self._allowed = self._table.where(self._table < problem.penalty, torch.inf)
        self._capacities = torch.from_numpy(
            np.minimum(problem.capacities[self.columns], problem.demands.sum()) * is_site
        )
        self.assigner = Assigner(torch.tensor(problem.demands), effort.kernel("assignment"), effort.deadline)
        self.work = 0.0  # pairs of a center and a customer that have been priced
        self.hardness = max(1, slots / 15)  # of such a pair: with more centers, room is further to seek

    @property
    def bytes_per_nest(self) -> int:
        return (self.dim + len(self.columns) - self.size) * self._table[0].nbytes

    def with_fixed(self, nests: Tensor) -> Tensor:
        return torch.cat([nests, torch.arange(self.size, len(self.columns)).expand(len(nests), -1)], dim=1)

    def batches(self, nests: Tensor) -> tuple[Tensor, ...]:
        return nests.split(max(2, 8 * BATCH // self.bytes_per_nest))

    def serve(self, nests: Tensor, prices: Tensor | None = None) -> tuple[Tensor, Sets, Flows]:
        """The cost of each nest [B, p] with customers split, and what is behind it."""
        centers = self.with_fixed(nests)
        sets = Sets(torch.embedding(self._allowed, centers), self._capacities[centers])
        flows = self.assigner.share(sets, prices)
        self.work += self.hardness * sets.costs.numel() + 30_000
        costs = flows.cost(sets) + self.neighbors.opening[nests].sum(1)
        return torch.where(flows.missing > 0, self._penalty * (1 + flows.missing), costs), sets, flows

    def cost(self, nests: Tensor) -> Tensor:
        distinct, back = nests.sort().values.unique(dim=0, return_inverse=True)
        return torch.cat([self.serve(some)[0] for some in self.batches(distinct)])[back]

    def relocated(self, nests: Tensor, shares: Tensor) -> Tensor:
        """Each center at the best site for its `shares` [B, centers, customers] of the customers."""
        members = shares[:, : self.dim]
        needed = torch.minimum(members @ self.assigner.demands * (1 - 1e-9), self._capacities[nests])
        totals = members @ self._table[: self.size].T + self.neighbors.opening  # [B, p, m]
        return self._move(nests, totals.where(self._capacities[: self.size] >= needed[..., None], torch.inf).argmin(-1))

    def descend(self, nests: Tensor, passes: int, random: Random) -> Tensor:
        flat = nests.flatten(0, 1)
        for _ in range(passes):
            flat = torch.cat([self.relocated(some, self.serve(some)[2].shares) for some in self.batches(flat)])
        return flat.view_as(nests)

    def improve(self, children: Tensor, parents: Tensor, random: Random) -> Tensor:
        return self.descend(children, 2, random)

    def neighbors_of(self, nest: Tensor, reach: int) -> Tensor:
        """`nest` [p] with a center moved to one of its `reach` nearest sites. With vacancies, also added or dropped."""
        is_vacant = nest >= len(self.sites)
        (slots,) = (~is_vacant).nonzero(as_tuple=True)
        targets = self._nearby[nest[slots], :reach]
        if self.size > len(self.sites):
            spare = torch.tensor(np.setdiff1d(np.arange(len(self.sites), self.size), nest)[:1])
            targets = torch.cat([targets, spare.expand(len(slots), -1)], dim=1)
        slots, targets = slots.repeat_interleave(targets.shape[1]), targets.flatten()
        if is_vacant.any():
            added = targets[targets < len(self.sites)].unique()
            slots, targets = (
                torch.cat([slots, is_vacant.int().argmax().expand(len(added))]),
                torch.cat([targets, added]),
            )
        return self._move(nest, nest.repeat(len(slots), 1).scatter(1, slots[:, None], targets[:, None]))
