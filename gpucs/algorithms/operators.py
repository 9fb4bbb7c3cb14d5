"""Moves that several algorithms share."""

import torch
from torch import Tensor

from gpucs.engine.box import Box
from gpucs.engine.streams import Random
from gpucs.engine.tensors import blend, take

SPEED_LIMIT = 0.2  # a particle moves at most this share of the box's width in a generation


def wrap(index: Tensor, count: int) -> Tensor:
    """`index % count` for an index below 2 × count, with no division."""
    return torch.where(index < count, index, index - count)


def other_indices(count: int, how_many: int, random: Random, device: torch.device) -> list[Tensor]:
    """`how_many` tensors [runs, count]: for each nest, indices that differ from its own and from each other."""
    own = torch.arange(count, device=device)
    taken: list[Tensor] = []  # offsets from the nest, kept in ascending order
    chosen = []
    for drawn in range(how_many):
        offset = random.integers(count - 1 - drawn, count) + 1
        for earlier in taken:
            offset = offset + (offset >= earlier)
        chosen.append(wrap(own + offset, count))
        if drawn < how_many - 1:
            for position, earlier in enumerate(taken):
                taken[position] = torch.minimum(earlier, offset)
                offset = torch.maximum(earlier, offset)
            taken.append(offset)
    return chosen


def other_nests(nests: Tensor, how_many: int, random: Random) -> list[Tensor]:
    return [take(nests, index) for index in other_indices(nests.shape[1], how_many, random, nests.device)]


def binomial_crossover(parents: Tensor, mutants: Tensor, rate: Tensor, random: Random) -> Tensor:
    """Take each of the mutant's coordinates with probability `rate` [runs, N], and one of them for certain."""
    _, count, dim = parents.shape
    forced = torch.arange(dim, device=parents.device) == random.integers(dim, count)[..., None]
    return blend((random.coarse_uniform(count, dim) < rate[..., None]) | forced, mutants, parents)


def speed_limit(space: Box) -> Tensor:
    """[D]"""
    return SPEED_LIMIT * space.width
