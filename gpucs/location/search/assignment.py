"""Assigning customers to given centers within their capacities, for many sets of centers at once.

With customers split, that is a transportation problem. Unsplit, it is a generalized assignment problem, for which the
transportation problem's solution is rounded, and then improved by tabu search.
"""

import time
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpucs.kernels.backend import Entry
from gpucs.kernels.cpu import threads_for
from gpucs.location.search.tabu import tabu
from gpucs.location.search.transport import transport

DIVING_FROM = 300  # customers. With fewer, the tabu search's list holds all moves that matter
DIVING_DUALS = 0.8  # of the last ones, to start from: the transportation problem needs them not too high
# With many centers of few customers each, an overload must have a way out of every center. So each customer has moves.
MANY_CENTERS = 30
FEW_CUSTOMERS_PER_CENTER = 20
MOVES_PER_CUSTOMER = 4
# Otherwise the list holds the moves of least reduced cost.
MAX_MOVES = 400
MOVES_PER_CENTER = 12  # where that is more
MAX_MOVES_IN_TORCH = 100
MEAN_DUAL_WEIGHT = 0.1  # in each center's first penalty weight
WEIGHT_SPREAD = 2.0  # the weights are drawn within this factor, so that another try takes another way
TRANSPORT_WORK = 30  # operations for a pair
TABU_WORK = 100  # and for a move in a step


class CenterSets(NamedTuple):
    costs: Tensor  # [sets, centers, customers], and inf where a pair is forbidden
    capacities: Tensor  # [sets, centers]


class Flows(NamedTuple):
    """The solution of the transportation problem. No unsplit assignment costs less."""

    fractions: Tensor  # [sets, centers, customers]: x
    duals: Tensor  # [sets, centers]: of the capacities
    missing: Tensor  # [sets]: above 0 where it is infeasible

    def cost(self, sets: CenterSets) -> Tensor:
        return (self.fractions * sets.costs).nansum((1, 2))


class Assigner:
    """In the kernel, if it has its `entry`."""

    def __init__(self, demands: Tensor, entry: Entry | None, deadline: float) -> None:
        self.demands = demands
        self.entry = entry
        self.deadline = deadline

    def _launch(self, operation: str, sets: CenterSets, work: float, duals: Tensor, **fields: Any) -> Tensor:
        assert self.entry
        count, centers, customers = sets.costs.shape
        out = duals.new_empty(count)
        arguments = self.entry.arguments().set(
            operation=operation,
            sets=count,
            workers=min(count, threads_for(count * work)),
            seconds=self.deadline - time.perf_counter(),
            centers={"count": centers, "customers": customers, "demands": self.demands, **sets._asdict()},
        )
        self.entry.launch(arguments.set(duals=duals, out=out, **fields))
        return out

    def transport(self, sets: CenterSets, duals: Tensor | None = None) -> Flows:
        duals = torch.zeros_like(sets.capacities) if duals is None else duals.clone()
        if not self.entry:
            return Flows(*transport(*sets, self.demands, duals, self.deadline))
        x = torch.empty_like(sets.costs)
        return Flows(x, duals, self._launch("transport", sets, TRANSPORT_WORK * x[0].numel(), duals, fractions=x))

    def _tabu(
        self, sets: CenterSets, start: Tensor, moves: Tensor, weights: Tensor, steps: int
    ) -> tuple[Tensor, Tensor]:
        if not self.entry:
            return tabu(*sets, self.demands, start, moves, weights, steps, self.deadline)
        width = moves.shape[1]
        fields = {"assignment": start, "moves": moves, "width": width, "steps": steps}
        return start, self._launch("tabu", sets, TABU_WORK * steps * width, weights, **fields)

    def assign(
        self, sets: CenterSets, flows: Flows, gaps: Tensor, steps: int, random: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        """Each customer's center [sets, customers], and the cost, or inf where nothing was found that fits.

        Only a cost within `gaps` [sets] of the `flows`' is of use, so reduced-cost fixing rules out most moves.
        """
        _, centers, customers = sets.costs.shape
        if customers >= DIVING_FROM:
            flows = self._dive(sets, flows)
        start = flows.fractions.max(1).indices
        reduced = sets.costs + flows.duals[..., None] * self.demands
        reduced = (reduced - reduced.amin(1, keepdim=True)).scatter_(1, start[:, None], torch.inf)
        if self.entry and centers >= MANY_CENTERS and customers <= FEW_CUSTOMERS_PER_CENTER * centers:
            reduced, targets = reduced.topk(MOVES_PER_CUSTOMER, dim=1, largest=False)
            moves = (targets * customers + torch.arange(customers)).flatten(1)
            reduced = reduced.flatten(1)
        else:
            width = max(MAX_MOVES, MOVES_PER_CENTER * centers) if self.entry else MAX_MOVES_IN_TORCH
            width = min(width, 2 * customers + MAX_MOVES_IN_TORCH, centers * customers)
            reduced, moves = reduced.flatten(1).topk(width, largest=False)
        is_useful = (reduced <= gaps[:, None]) & (reduced < torch.inf)
        unit_cost = reduced.where(is_useful, 0).sum(1) / (self.demands[moves % customers] * is_useful).sum(1)
        weights = flows.duals + (unit_cost.nan_to_num(0, 0) + MEAN_DUAL_WEIGHT * flows.duals.mean(1))[:, None]
        weights = torch.where(weights > 0, weights, 1 / self.demands.max().clamp(min=1e-300))
        weights *= torch.from_numpy(random.uniform(1 / WEIGHT_SPREAD, WEIGHT_SPREAD, weights.shape))
        assignment, change = self._tabu(sets, start, moves.where(is_useful, -1), weights, steps)
        costs = sets.costs.gather(1, assignment[:, None]).sum((1, 2))
        return assignment, torch.where(change < torch.inf, costs, torch.inf)

    def _dive(self, sets: CenterSets, flows: Flows) -> Flows:
        """LP diving: fix the largest split customers and solve again, until only small ones are split."""
        costs = sets.costs
        is_diving = flows.missing == 0
        while time.perf_counter() < self.deadline:
            largest_part, assignment = flows.fractions.max(1, keepdim=True)
            largest = torch.where(largest_part < 1 - 1e-9, self.demands, 0).amax(2, keepdim=True)
            is_diving = is_diving & (largest[:, 0, 0] > 2 * self.demands.median())
            if not is_diving.any():
                break
            is_forbidden = (self.demands >= largest / 2) & (torch.arange(costs.shape[1])[:, None] != assignment)
            costs = costs.masked_fill(is_forbidden, torch.inf)
            fixed = self.transport(CenterSets(costs, sets.capacities), DIVING_DUALS * flows.duals)
            is_diving &= fixed.missing == 0
            pairs = zip(fixed, flows, strict=True)
            flows = Flows(*(new.where(is_diving.view(-1, *[1] * (new.ndim - 1)), old) for new, old in pairs))
        return flows
