"""Sets of p different sites."""

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.space import Space
from gpucs.engine.streams import Random
from gpucs.location.model.problem import Problem
from gpucs.location.search.neighbors import Neighbors, list_length, serve
from gpucs.location.search.regions import best_regions, exchange, is_absent
from gpucs.location.search.swap import swap_pass

PIVOTS = 64  # customers around which crossover cuts its regions
MAX_SHAKEN = 0.4  # the share of centers that a mutation may move
FLIGHT_SCALE = 8  # a step of 1 moves a center to its 8th nearest site


class SiteSets(Space):
    """A nest holds `slots` positions in the sorted `sites`. Where the number of centers is free, some are vacancies.

    After crossover and mutation a nest takes `passes` passes of swap search.
    """

    is_capturable = True

    def __init__(
        self,
        problem: Problem,
        sites: np.ndarray,
        slots: int,
        passes: int,
        device: torch.device,
        dtype: torch.dtype,
        length: int | None = None,
    ) -> None:
        vacancies = slots if problem.p is None else 0
        self.sites = sites
        self.dim = slots
        self.size = len(sites) + vacancies
        self.passes = passes
        length = length or list_length(len(sites) + (0 if problem.p else len(sites)), slots)  # vacancies serve nobody
        self.neighbors = Neighbors.build(problem, sites, vacancies, length, device, dtype)
        pivots = np.linspace(0, len(problem.weights) - 1, PIVOTS).astype(np.int64)
        remoteness = np.c_[problem.distances.between(pivots[:, None], sites), np.full((PIVOTS, vacancies), np.inf)]
        self._pivot_ranks = torch.tensor(remoteness.argsort(axis=1).argsort(axis=1), device=device)  # [PIVOTS, m]
        self._nearby = self.neighbors.sites[1:, self.neighbors.anchors].flip(0).T  # [m, K], nearest first

    def centers_of(self, nest: np.ndarray) -> np.ndarray:
        return self.sites[nest[nest < len(self.sites)]]

    def nest_of(self, centers: np.ndarray) -> np.ndarray:
        return np.r_[self.sites.searchsorted(centers), len(self.sites) : len(self.sites) + self.dim - len(centers)]

    @property
    def bytes_per_nest(self) -> int:
        """Of the largest tensor that evaluating or improving a nest makes."""
        return self.neighbors.costs.nbytes

    def cost(self, nests: Tensor) -> Tensor:
        """The objective: [n, p] to [n]."""
        return serve(self.neighbors, nests)[0].costs.sum(1) + self.neighbors.opening[nests].sum(1)

    def _move(self, nests: Tensor, targets: Tensor) -> Tensor:
        """Move each center to its target, unless that site is in the nest or an earlier center wants it too."""
        flat = nests.expand_as(targets).reshape(-1, self.dim)
        wanted = targets.reshape(-1, self.dim)
        slots = torch.arange(self.dim, device=nests.device).expand_as(flat)
        claims = flat.new_full((len(flat), self.size), self.dim).scatter(1, flat, -1)
        claims = claims.scatter_reduce(1, wanted, slots, "amin")
        return torch.where(claims.gather(1, wanted) == slots, wanted, flat).view(targets.shape)

    def _members(self, nests: Tensor) -> Tensor:
        return nests.new_zeros((*nests.shape[:-1], self.size), dtype=torch.bool).scatter(-1, nests, True)

    def _lacks(self, others: Tensor, nests: Tensor) -> Tensor:
        """Which sites of `nests` are not in `others`, which broadcasts to it."""
        return ~self._members(others).expand(*nests.shape[:-1], -1).gather(-1, nests)

    def sample(self, count: int, random: Random) -> Tensor:
        return random.uniform(count, self.size).topk(self.dim).indices

    def distance(self, nests: Tensor, best: Tensor) -> Tensor:
        return self._lacks(best, nests).sum(-1).to(self.neighbors.costs.dtype)

    def similarity(self, nests: Tensor) -> Tensor:
        members = self._members(nests).to(self.neighbors.costs.dtype)
        return members @ members.mT / self.dim

    def fly(self, nests: Tensor, best: Tensor, steps: Tensor) -> Tensor:
        # As in a box, the genes that agree with the best nest stay.
        ranks = (FLIGHT_SCALE * steps.abs()).clamp(max=self._nearby.shape[1] - 1).long()
        return self._move(nests, torch.where(self._lacks(best, nests) & (ranks > 0), self._nearby[nests, ranks], nests))

    def splice(self, nests: Tensor, donors: Tensor, genes: Tensor) -> Tensor:
        return self._move(nests, torch.where(genes, donors, nests))

    def cross(self, nests: Tensor, partners: Tensor, genes: Tensor, random: Random) -> Tensor:
        """Take the partner's centers around a random customer. `genes` says only how large a share."""
        own = nests.flatten(0, 1)
        other = partners.flatten(0, 1)
        pivots = random.integers(PIVOTS, nests.shape[1]).view(-1, 1)
        leaves = is_absent(own, other, self.size)
        enters = is_absent(other, own, self.size)
        taken = (leaves.sum(1, keepdim=True) * genes.flatten(0, 1).sum(1, keepdim=True) + self.dim - 1) // self.dim

        def nearest(sites: Tensor, differing: Tensor) -> Tensor:
            remoteness = torch.where(differing, self._pivot_ranks[pivots, sites], self.size)
            return remoteness.argsort(dim=1).argsort(dim=1) < taken

        return exchange(own, nearest(own, leaves), other, nearest(other, enters)).view_as(nests)

    def redraw(self, nests: Tensor, random: Random) -> Tensor:
        """Move one center anywhere. With swap search to repair it, also shake a share of the others."""
        _, count, p = nests.shape
        position = random.integers(p, count)[..., None]
        targets = nests
        if self.passes:
            near = self._nearby[nests, random.integers(self._nearby.shape[1], count, p)]
            shaken = random.coarse_uniform(count, p) < MAX_SHAKEN * random.uniform(count)[..., None]
            targets = torch.where(shaken, near, nests)
        return self._move(nests, targets.scatter(-1, position, random.integers(self.size, count)[..., None]))

    def walk(self, nests: Tensor, first: Tensor, second: Tensor, genes: Tensor, random: Random) -> Tensor:
        """Take some of the sites that `first` has and `second` lacks."""
        _, count, p = nests.shape
        some = random.coarse_uniform(count, p) < random.uniform(count)[..., None]
        return self.splice(nests, first, genes & some & self._lacks(second, first))

    def _swap_pass(self, nests: Tensor, noise: Tensor) -> Tensor:
        return swap_pass(self.neighbors, nests, noise)

    def descend(self, nests: Tensor, passes: int, random: Random) -> Tensor:
        """Swap search on nests [runs, N, p]."""
        flat = nests.flatten(0, 1)
        for _ in range(passes):
            flat = self._swap_pass(flat, random.coarse_uniform(nests.shape[1], self.size).flatten(0, 1))
        return flat.view_as(nests)

    def improve(self, children: Tensor, parents: Tensor, random: Random) -> Tensor:
        if not self.passes:
            return children
        children = self.descend(children, self.passes, random)
        return best_regions(self.neighbors, parents.flatten(0, 1), children.flatten(0, 1)).view_as(parents)
