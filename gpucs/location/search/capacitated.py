"""Sets of p sites that have capacities.

Assigning each customer to one center within the capacities is a hard problem by itself. The search uses a lower bound
on its cost: full centers charge a price for each unit of demand, and each customer goes where it pays least in all.
"""

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.streams import Random
from gpucs.location.model.problem import Problem
from gpucs.location.search.sites import SiteSets

PRICE_STEPS = 10


class CapacitatedSets(SiteSets):
    def __init__(self, problem: Problem, sites: np.ndarray, device: torch.device, dtype: torch.dtype) -> None:
        super().__init__(problem, sites, 0, device, dtype, list_length=32)
        assert problem.demands is not None and problem.capacities is not None
        columns = np.r_[sites, problem.fixed]
        table = problem.costs(problem.customers, columns[:, None])
        nearest = np.sort(table, axis=0)[min(len(columns) // (problem.p + len(problem.fixed)), len(columns) - 1)]
        self._price_step = 0.2 * float(nearest[nearest < problem.penalty].sum() / (problem.demands.sum() or 1)) + 1e-12
        self._penalty = problem.penalty

        def tensor(array: np.ndarray) -> Tensor:
            return torch.tensor(array, device=device, dtype=dtype)

        # Lowering each site's costs by a different trace leaves no ties, and keeps the bound a bound.
        self._table = tensor(table * (1 - np.linspace(0, 1e-9, len(columns)))[:, None])  # [m + fixed, customers]
        self._demands = tensor(problem.demands)
        self._capacities = tensor(np.minimum(problem.capacities[columns], problem.demands.sum()))
        self._fixed = torch.arange(len(sites), len(columns), device=device)

    @property
    def bytes_per_nest(self) -> int:
        return (self.dim + len(self._fixed)) * self._table[0].nbytes

    def _with_fixed(self, nests: Tensor) -> Tensor:
        return torch.cat([nests, self._fixed.expand(len(nests), -1)], dim=1)

    def _members_at(self, costs: Tensor, prices: Tensor) -> tuple[Tensor, Tensor]:
        """What each customer pays [B, customers], and who goes where, as 0 or 1 [B, centers, customers]."""
        charged = torch.addcmul(costs, prices[..., None], self._demands)
        paid = charged.amin(1, keepdim=True)
        return paid[:, 0], charged.eq_(paid)

    def estimate(self, nests: Tensor, steps: int = PRICE_STEPS) -> tuple[Tensor, Tensor]:
        """A lower bound on the cost of each nest [B, p], and the prices [B, p + fixed] that give it."""
        centers = self._with_fixed(nests)
        costs, capacities = self._table[centers], self._capacities[centers]
        prices, strides = torch.zeros_like(capacities), torch.full_like(capacities, self._price_step)
        best, best_prices, heading = torch.zeros_like(prices[:, 0]), prices, prices
        for _ in range(steps):
            paid, members = self._members_at(costs, prices)
            value = paid.sum(1) - (prices * capacities).sum(1)
            best, best_prices = torch.maximum(value, best), torch.where((value > best)[:, None], prices, best_prices)
            # A price keeps going its way with longer strides, and turns with shorter ones.
            previous, heading = heading, (members @ self._demands - capacities).sign()
            heading = torch.where(prices > 0, heading, heading.clamp(min=0))
            turn = previous * heading
            strides = strides * (1 + 0.25 * turn.clamp(min=0) + 0.4 * turn.clamp(max=0))
            prices = (prices + strides * heading).clamp(min=0)
        missing = 1 - capacities.sum(1) / self._demands.sum()
        return torch.where(missing > 1e-6, self._penalty * (1 + missing), best), best_prices

    def cost(self, nests: Tensor) -> Tensor:
        return self.estimate(nests)[0]

    def improve(self, children: Tensor, parents: Tensor, random: Random) -> Tensor:
        """Move each center to the best site for the customers that it has."""
        nests = children.flatten(0, 1)
        centers = self._with_fixed(nests)
        members = self._members_at(self._table[centers], self.estimate(nests, PRICE_STEPS // 2)[1])[1][:, : self.dim]
        needed = torch.minimum(members @ self._demands, self._capacities[nests])
        totals = members @ self._table[: self.size].T  # [B, p, m]
        totals = torch.where(self._capacities[: self.size] >= needed[..., None], totals, torch.inf)
        return self._move(nests, totals.argmin(-1)).view_as(children)

    def swaps(self, nest: Tensor, reach: int) -> Tensor:
        """[p × reach, p]: `nest` with one center moved to one of its `reach` nearest sites."""
        near = self._nearby[nest, :reach]
        slots = torch.arange(self.dim, device=nest.device).repeat_interleave(near.shape[1])[:, None]
        return self._move(nest, nest.repeat(len(slots), 1).scatter(1, slots, near.reshape(-1, 1)))
