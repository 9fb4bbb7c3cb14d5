"""Assigning customers to given centers within their capacities, for many sets of centers at once."""

import time
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpucs.kernels.backend import Entry
from gpucs.kernels.cpu import threads_for
from gpucs.location.search.tabu import tabu
from gpucs.location.search.transport import transport

PINNING_FROM = 300  # customers. With fewer, the tabu search has all that matter among its options
MANY_CENTERS, OPTIONS_FOR_EACH = 30, 4  # customer, where they are few to a center
MOST_OPTIONS, MOST_OPTIONS_IN_TORCH = 400, 100


class Sets(NamedTuple):
    costs: Tensor  # [sets, centers, customers], and inf where a pair is not allowed
    capacities: Tensor  # [sets, centers]


class Flows(NamedTuple):
    """The cheapest way to serve customers that may be split. No assignment of whole customers costs less."""

    shares: Tensor  # [sets, centers, customers]
    prices: Tensor  # [sets, centers]: of a unit of demand
    missing: Tensor  # [sets]: above 0 where there is no way

    def cost(self, sets: Sets) -> Tensor:
        return (self.shares * sets.costs).nansum((1, 2))


class Assigner:
    """In the kernel, if it has its `entry`."""

    def __init__(self, demands: Tensor, entry: Entry | None, deadline: float) -> None:
        self.demands, self.entry, self.deadline = demands, entry, deadline

    def _launch(self, task: str, sets: Sets, work: float, prices: Tensor, **fields: Any) -> Tensor:
        assert self.entry
        count, centers, customers = sets.costs.shape
        found = prices.new_empty(count)
        arguments = self.entry.arguments().set(
            task=task,
            sets=count,
            workers=min(count, threads_for(count * work)),
            seconds=self.deadline - time.perf_counter(),
            centers={"count": centers, "customers": customers, "demands": self.demands, **sets._asdict()},
            prices=prices,
            found=found,
        )
        self.entry.launch(arguments.set(**fields))
        return found

    def share(self, sets: Sets, prices: Tensor | None = None) -> Flows:
        prices = torch.zeros_like(sets.capacities) if prices is None else prices.clone()
        if not self.entry:
            return Flows(*transport(*sets, self.demands, prices, self.deadline))
        shares = torch.empty_like(sets.costs)
        missing = self._launch("transport", sets, 30 * shares[0].numel(), prices, shares=shares)
        return Flows(shares, prices, missing)

    def search(self, sets: Sets, homes: Tensor, options: Tensor, fines: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        if not self.entry:
            return tabu(*sets, self.demands, homes, options, fines, steps, self.deadline)
        homes, width = homes.clone(), options.shape[1]
        return homes, self._launch(
            "tabu", sets, 100 * steps * width, fines, homes=homes, options=options, width=width, steps=steps
        )

    def assign(
        self, sets: Sets, flows: Flows, leeway: Tensor, steps: int, random: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        """Whole customers' centers [sets, customers], and their cost, or inf where none were found that fit.

        Only a cost within `leeway` [sets] of that of the `flows` is of use. That rules out most pairs.
        """
        if sets.costs.shape[2] >= PINNING_FROM:
            flows = self._pinned(sets, flows)
        homes = flows.shares.max(1).indices
        charged = sets.costs + flows.prices[..., None] * self.demands
        extra = (charged - charged.amin(1, keepdim=True)).scatter_(1, homes[:, None], torch.inf)
        _, centers, customers = extra.shape
        if (
            self.entry and centers >= MANY_CENTERS and customers <= 20 * centers
        ):  # an overload must have a way out of every center
            extra, others = extra.topk(OPTIONS_FOR_EACH, dim=1, largest=False)
            extra, options = extra.flatten(1), (others * customers + torch.arange(customers)).flatten(1)
        else:
            most = max(MOST_OPTIONS, 12 * centers) if self.entry else MOST_OPTIONS_IN_TORCH
            extra, options = extra.flatten(1).topk(min(most, 2 * customers + 100, centers * customers), largest=False)
        is_useful = (extra <= leeway[:, None]) & (extra < torch.inf)
        usual = extra.where(is_useful, 0).sum(1) / (self.demands[options % len(self.demands)] * is_useful).sum(1)
        fines = flows.prices + (usual.nan_to_num(0, 0) + 0.1 * flows.prices.mean(1))[:, None]
        fines = torch.where(fines > 0, fines, 1 / self.demands.max().clamp(min=1e-300))
        fines *= torch.from_numpy(random.uniform(0.5, 2, fines.shape))  # so that another try takes another way
        homes, change = self.search(sets, homes, options.where(is_useful, -1), fines, steps)
        return homes, torch.where(change < torch.inf, sets.costs.gather(1, homes[:, None]).sum((1, 2)), torch.inf)

    def _pinned(self, sets: Sets, flows: Flows) -> Flows:
        """Flows in which only small customers are split. Large ones are pinned down first, and the rest make way."""
        costs, is_open = sets.costs, flows.missing == 0
        while time.perf_counter() < self.deadline:
            most, homes = flows.shares.max(1, keepdim=True)
            largest = torch.where(most < 1 - 1e-9, self.demands, 0).amax(2, keepdim=True)
            if not (is_open := is_open & (largest[:, 0, 0] > 2 * self.demands.median())).any():
                break
            is_barred = (self.demands >= largest / 2) & (torch.arange(costs.shape[1])[:, None] != homes)
            costs = costs.masked_fill(is_barred, torch.inf)
            pinned = self.share(Sets(costs, sets.capacities), 0.8 * flows.prices)
            is_open &= pinned.missing == 0
            flows = Flows(
                *(
                    new.where(is_open.view(-1, *[1] * (new.ndim - 1)), old)
                    for new, old in zip(pinned, flows, strict=True)
                )
            )
        return flows
