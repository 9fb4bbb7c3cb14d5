"""The relaxed problem: what each site earns at given prices, and a round of steps toward better prices.

The steps are those of a primal-dual method. Each site has an openness from 0 to 1, which is multiplied up while the
site earns more than others. Each price rises while its customer is served less than once in all. Multiplying, and not
adding, keeps the steps long however many sites are nearly alike.
"""

import time
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpucs.location.model.distances import Coordinates, tree_order
from gpucs.location.model.problem import Problem

STEPS = 40  # of a round
SHUT = 1e-7  # the least openness. Such a site serves nobody, but can come back
MOST_PAIRS = 5e7  # of a round
SLACK = 1e-9  # added to a capacity, so that rounding cannot rule out a load that just fits


class Climb(NamedTuple):
    """What one round hands to the next."""

    prices: np.ndarray  # [customers]
    damping: np.ndarray  # [customers]: it shortens the steps of a price that goes back and forth
    shortfall: np.ndarray  # [customers]: 1 - how often each was served in the last step
    openness: np.ndarray  # [sites of the round]
    tolls: np.ndarray  # [cuts]: what a cut pays its sites, much as a customer does


class Cuts(NamedTuple):
    """The open sites' `members` [cuts, sites] add up to at least `needs` [cuts]."""

    members: np.ndarray
    needs: np.ndarray


class Mean(NamedTuple):
    """Over the second half of a round."""

    prices: np.ndarray
    tolls: np.ndarray


class Pairs(NamedTuple):
    sites: Tensor
    customers: Tensor
    costs: Tensor


class Relaxation:
    """`sites` are the candidates, and then any fixed sites that have capacities. Others are positions in them."""

    slowness = 10  # of a pair, against the kernel

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sites = problem.candidates if problem.capacities is None else np.r_[problem.candidates, problem.fixed]
        self.forced = len(self.sites) - len(problem.candidates)
        self.work = 0.0  # pairs visited

    @cached_property
    def site_order(self) -> np.ndarray:
        """Neighbors come together, where places are known."""
        distances = self.problem.distances
        if not isinstance(distances, Coordinates):
            return np.arange(len(self.sites))
        if distances.sites is distances.customers and np.array_equal(self.sites, self.problem.customers):
            return distances.order
        return tree_order(distances.sites[self.sites])

    def owners(self, sites: np.ndarray) -> np.ndarray:
        """For each candidate, the position of the one among `sites` that it is nearest to."""
        return self.problem.distances.nearest(sites, 1, self._anchors)[:, 0]

    @cached_property
    def _anchors(self) -> np.ndarray:
        return self.problem.distances.nearest_customer(self.problem.candidates)

    def _pairs(self, chosen: np.ndarray, limits: np.ndarray, deadline: float) -> Pairs | None:
        pieces, size = [], 0
        for customers, positions, costs in self.problem.pairs(self.sites[chosen], limits):
            pieces.append((positions, customers, costs))
            size += len(costs)
            if time.perf_counter() > deadline or size > MOST_PAIRS:
                return None
        self.work += 10 * self.slowness * size
        return Pairs(*(torch.from_numpy(np.concatenate(parts)) for parts in zip(*pieces, strict=True)))

    def _earn(self, chosen: np.ndarray, pairs: Pairs, prices: Tensor) -> tuple[Tensor, Tensor]:
        """Each site's earnings, and the share of each pair that it takes."""
        problem, profits = self.problem, (prices.index_select(0, pairs.customers) - pairs.costs).clamp_(min=0)
        shares = profits.sign()
        if problem.capacities is not None and problem.demands is not None:
            capacities = torch.tensor(problem.capacities[self.sites[chosen]] * (1 + SLACK))
            shares *= _filled(pairs.sites, profits, torch.tensor(problem.demands)[pairs.customers], capacities)
        self.work += self.slowness * (len(profits) * (1 if problem.capacities is None else 10) + 20_000)
        return profits.new_zeros(len(chosen)).index_add_(0, pairs.sites, profits * shares), shares

    def earnings(self, chosen: np.ndarray, prices: np.ndarray, deadline: float) -> np.ndarray | None:
        """Of the `chosen` sites, or None if time runs out."""
        found = []
        for part in np.array_split(chosen, min(len(chosen), 1 + len(chosen) * len(prices) // 20_000_000)):
            if not (pairs := self._pairs(part, prices, deadline)):
                return None
            found.append(self._earn(part, pairs, torch.from_numpy(prices))[0])
        return torch.cat(found).numpy()

    def survey(self, prices: np.ndarray, enough: np.ndarray, centers: int, deadline: float) -> np.ndarray | None:
        """No less than the earnings of all sites. Those that are over `enough` [sites] are exact."""
        return self.earnings(np.arange(len(self.sites)), prices, deadline)

    def climb(
        self, chosen: np.ndarray, cuts: Cuts, start: Climb, strides: np.ndarray, limits: np.ndarray, deadline: float
    ) -> tuple[Climb, Mean] | None:
        """A round on the `chosen` sites, the forced ones last. None if time runs out."""
        if not (pairs := self._pairs(chosen, limits, deadline)):
            return None
        prices, damping, shortfall, openness, tolls = map(torch.from_numpy, start)
        members, needs = map(torch.from_numpy, cuts)
        lengths, highest, free = torch.from_numpy(strides), torch.from_numpy(limits), len(chosen) - self.forced
        opening, means = torch.from_numpy(self.problem.opening[self.sites[chosen]]), [0 * prices, 0 * tolls]
        for step in range(STEPS):
            if time.perf_counter() > deadline:
                return None
            earnings, shares = self._earn(chosen, pairs, prices)
            earnings += tolls @ members
            if step == 0:
                # By about so much do a site's earnings change when all its customers' prices take a step.
                swings = torch.zeros_like(earnings).index_add_(0, pairs.sites, lengths[pairs.customers] * shares)
                usual = float(swings @ openness / openness.sum()) or float(lengths.max())
                rates, before = 1 / swings.clamp(min=usual), earnings
            merits, before = 2 * earnings - before - opening, earnings  # looking a step ahead stops a circling
            openness = torch.cat([self._reopened(openness[:free], merits[:free], rates[:free]), openness[free:]])

            serving = torch.where(openness > SHUT, openness, 0).index_select(0, pairs.sites) * shares
            following = (1 - torch.zeros_like(prices).index_add_(0, pairs.customers, serving)).clamp(min=-1)
            damping = torch.where(following * shortfall < 0, 0.5 * damping, 1.2 * damping).clamp(0.01, 1)
            prices, shortfall = torch.minimum((prices + lengths * damping * following).clamp(min=0), highest), following
            wanting = (needs - members @ openness).clamp(-1, 1)
            tolls = (tolls + usual / needs.abs().clamp(min=1) * wanting).clamp(min=0)
            for mean, value in zip(means, (prices, tolls), strict=True):
                mean += value * (step >= STEPS // 2) * (2 / STEPS)
        climb = Climb(*(each.numpy() for each in (prices, damping, shortfall, openness, tolls)))
        return climb, Mean(*(mean.numpy() for mean in means))

    def _reopened(self, openness: Tensor, merits: Tensor, rates: Tensor) -> Tensor:
        fewest, may_be_more = self.problem.fewest, self.problem.p is None
        pulls = torch.where(openness < 1, openness, SHUT) * rates
        par = float(pulls @ merits / pulls.sum())  # the merit at which the sum stays as it is
        if may_be_more:
            par = min(par, 0) if openness.sum() < fewest + 1e-6 else 0
        rises = (rates * (merits - par)).clamp(-20, 20)
        grown = torch.where(rises > 0, openness * (1 + rises), openness / (1 - rises))

        scale = float(may_be_more)  # it rises until the sum is right, as ever more sites are fully open
        while not (is_full := grown * scale >= 1).all():
            needed = float((fewest - is_full.sum()) / grown[~is_full].sum())
            if not needed > scale * (1 + 1e-9):
                break
            scale = needed
        return (grown * scale).clamp(SHUT, 1)


def _filled(sites: Tensor, profits: Tensor, demands: Tensor, capacities: Tensor) -> Tensor:
    """The share of each pair that fits, if its site fills up with the most profit for each unit of demand."""
    order = torch.where(profits > 0, demands / profits, torch.inf).argsort()
    order = order[sites[order].argsort(stable=True)]
    sites, demands = sites[order], demands[order]
    ranks = torch.arange(len(sites)) - torch.searchsorted(sites, sites)
    table = demands.new_zeros(len(capacities), int(ranks.max()) + 2 if len(ranks) else 1)
    before = table.index_put((sites, ranks + 1), demands).cumsum(1)[sites, ranks]
    shares = torch.where(demands > 0, (capacities[sites] - before) / demands, 1).clamp(0, 1)
    return torch.empty_like(shares).index_put((order,), shares)
