"""Partition crossover (Whitley, Hains and Howe, 2009) of two sets of centers.

Where two sets differ, link a center of one to a center of the other if they serve the same customer. Each connected
component is a region that can be taken from either set with no harm to the rest. So one child can keep the good changes
of a hundred simultaneous trials, and drop the bad ones.
"""

import torch
from torch import Tensor

from gpucs.location.search.neighbors import Neighbors, serve, slots_of

LINKING_ROUNDS = 4  # a region that needs more comes out in pieces, which only makes its child worse


def exchange(nests: Tensor, leaving: Tensor, donors: Tensor, entering: Tensor) -> Tensor:
    """Put the donors' `entering` sites in the places of the nests' `leaving` ones. All are [B, p]; counts match."""
    p = nests.shape[1]
    queue = donors.new_zeros(len(donors), p + 1).scatter(1, entering.cumsum(1) * entering, donors)
    return torch.where(leaving, queue.gather(1, leaving.cumsum(1)), nests)


def is_absent(nests: Tensor, others: Tensor, sites: int) -> Tensor:
    """[B, p]: which sites of `nests` are not in `others`."""
    return slots_of(others, sites).gather(1, nests) == nests.shape[1]


def best_regions(neighbors: Neighbors, parents: Tensor, children: Tensor) -> Tensor:
    """`parents` [B, p], with each region taken from `children` where that costs no more."""
    count, p = parents.shape
    sites = len(neighbors.anchors)
    (old,) = serve(neighbors, parents)
    (new,) = serve(neighbors, children)
    leaves = is_absent(parents, children, sites)
    enters = is_absent(children, parents, sites)

    # Nodes: the parent's slots, the child's slots, and a last one for the centers that both have.
    common = 2 * p
    nodes = torch.arange(common + 1, device=parents.device).expand(count, -1)
    pad = torch.nn.functional.pad
    old_nodes = pad(torch.where(leaves, nodes[:, :p], common), (0, 1), value=common).gather(1, old.slots)
    new_nodes = pad(torch.where(enters, nodes[:, p:common], common), (0, 1), value=common).gather(1, new.slots)
    first_nodes = torch.minimum(old_nodes, new_nodes)  # [B, customers]
    second_nodes = torch.where(new_nodes == common, first_nodes, new_nodes)
    labels = nodes
    for _ in range(LINKING_ROUNDS):
        labels = labels.scatter_reduce(1, second_nodes, labels.gather(1, first_nodes), "amin")
        labels = labels.scatter_reduce(1, first_nodes, labels.gather(1, second_nodes), "amin")
        labels = labels.gather(1, labels)

    changes = old.costs.new_zeros(count, common + 1).scatter_add_(
        1, labels.gather(1, first_nodes), new.costs - old.costs
    )
    opening = torch.cat([-neighbors.opening[parents] * leaves, neighbors.opening[children] * enters], 1)
    changes.scatter_add_(1, labels[:, :common], opening)
    growth = torch.zeros_like(labels).scatter_add_(1, labels[:, :common], torch.cat([-leaves.long(), enters.long()], 1))
    taken = (growth == 0) & (changes <= 0)

    # A region that needs one more center is paired with one that frees a center, the best with the best.
    growing, growing_order = torch.where(growth == 1, changes, torch.inf).sort(stable=True)
    shrinking, shrinking_order = torch.where(growth == -1, changes, torch.inf).sort(stable=True)
    pays = growing + shrinking <= 0
    for order in (growing_order, shrinking_order):
        taken = taken | torch.zeros_like(taken).scatter(1, order, pays)

    moves = taken.gather(1, labels)
    merged = exchange(parents, leaves & moves[:, :p], children, enters & moves[:, p:common])
    child_is_best = (changes * ~taken).sum(1, keepdim=True) < 0
    return torch.where(child_is_best, children, merged)
