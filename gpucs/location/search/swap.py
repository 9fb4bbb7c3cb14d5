"""Swap search, or fast interchange (Whitaker, 1983): the paper's "enumeration", for many nests at once.

The profit of opening site i and closing center r is gain(i) - loss(r) + extra(i, r) (Resende and Werneck, 2007). All
three are sums over the neighbor lists. A pass makes an independent set of swaps: each profitable one that is the best
in its neighborhood. So its work does not grow with p. A center's *area* is the customers and sites nearest to it.
"""

import torch
from torch import Tensor

from gpucs.location.search.neighbors import Neighbors, Service, serve, slots_of

EVERY_PAIR_UP_TO = 64  # with more centers than this, a site is tried against three of them only
RELATIVE_NOISE = 0.01  # these break ties between swaps
ABSOLUTE_NOISE = 1e-20


def swap_pass(neighbors: Neighbors, nests: Tensor, noise: Tensor) -> Tensor:
    """`nests` [B, p] after one pass. `noise` [B, m], in (0, 1), breaks ties."""
    count, p = nests.shape
    sites = len(neighbors.anchors)
    first, second = serve(neighbors, nests, depth=2)
    savings = (first.costs[:, None] - neighbors.costs).clamp_(min=0)  # [B, K + 1, customers]
    extras = (second.costs[:, None] - neighbors.costs).clamp_(min=0).sub_(savings)
    saved = _by_site(neighbors, savings)  # [B, m]
    gains = saved - neighbors.opening
    losses = torch.nn.functional.pad(-neighbors.opening[nests], (0, 1), value=torch.inf)  # the dummy site cannot close
    losses.scatter_add_(1, first.slots, second.costs - first.costs)
    nearest = first.slots[:, neighbors.anchors]  # [B, m]: the center in whose area a site lies

    if p <= EVERY_PAIR_UP_TO:
        pairs = (first.slots[:, None] + neighbors.sites * (p + 1)).flatten(1)
        table = (-losses).repeat(1, sites + 1).scatter_add_(1, pairs, extras.flatten(1))
        changes, closed = table.view(count, sites + 1, p + 1)[:, :sites].max(-1)
    else:
        changes, closed = _best_of_three(neighbors, first, second, extras, gains, losses)
    is_closed = slots_of(nests, sites)[:, :sites] == p
    profits = gains + changes
    # Swaps that change nothing are made too, where nothing better is near: they cross plateaus.
    tiny = torch.finfo(profits.dtype).eps * saved
    priorities = (profits + tiny) * (1 + RELATIVE_NOISE * noise) + ABSOLUTE_NOISE * noise
    priorities = torch.where(is_closed & (profits >= 0), priorities, -1)

    wins = (priorities >= 0) & _is_local_best(priorities, closed, nearest, first, second, p)
    entering = torch.where(wins, torch.arange(sites, device=nests.device), -1)
    entering = nests.new_full((count, p + 1), -1).scatter_reduce_(1, closed, entering, "amax")[:, :p]
    return torch.where(entering >= 0, entering, nests)


def _by_site(neighbors: Neighbors, terms: Tensor) -> Tensor:
    index = neighbors.sites.view(1, -1).expand(len(terms), -1)
    return terms.new_zeros(len(terms), len(neighbors.anchors) + 1).scatter_add_(1, index, terms.flatten(1))[:, :-1]


def _best_of_three(
    neighbors: Neighbors, first: Service, second: Service, extras: Tensor, gains: Tensor, losses: Tensor
) -> tuple[Tensor, Tensor]:
    """For each site, the cheapest to close of its two nearest centers and one far away: the change, and its slot."""
    nearest = first.slots[:, neighbors.anchors]
    next_nearest = second.slots[:, neighbors.anchors]
    # The area with the k-th largest gain is offered the center with the k-th smallest loss.
    area_gains = torch.zeros_like(losses).scatter_reduce_(1, nearest, gains, "amax")
    places = area_gains.argsort(dim=1, descending=True, stable=True).argsort(dim=1)
    far_slots = losses.argsort(dim=1, stable=True).gather(1, places)
    closed = far_slots.gather(1, nearest)
    changes = -losses.gather(1, closed)

    index = neighbors.sites.view(1, -1).expand(len(gains), -1)
    for near in (nearest, next_nearest):
        listed = torch.nn.functional.pad(near, (0, 1)).int().gather(1, index).view_as(extras)
        change = _by_site(neighbors, listed.eq_(first.slots[:, None].int()) * extras) - losses.gather(1, near)
        changes, closed = torch.maximum(change, changes), torch.where(change >= changes, near, closed)
    return changes, closed


def _is_local_best(
    priorities: Tensor, closed: Tensor, nearest: Tensor, first: Service, second: Service, p: int
) -> Tensor:
    """Whether a swap is the best of those that touch its two areas or areas next to them, so that profits add up."""
    of_area = priorities.new_full((len(priorities), p + 1), -1)
    of_area.scatter_reduce_(1, closed, priorities, "amax").scatter_reduce_(1, nearest, priorities, "amax")
    nearby = of_area.clone()
    of_area[:, p] = -1  # areas are no neighbors through the dummy site
    nearby.scatter_reduce_(1, first.slots, of_area.gather(1, second.slots), "amax")
    nearby.scatter_reduce_(1, second.slots, of_area.gather(1, first.slots), "amax")
    return priorities >= torch.maximum(nearby.gather(1, closed), nearby.gather(1, nearest))
