"""Each customer's nearest sites, as tensors, and the cost of many sets of centers from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpucs.location.model.problem import Problem

MAX_LIST_LENGTH = 255  # a position in a list is one byte
CENTERS_PER_LIST = 4  # on average
MIN_LIST_LENGTH = 8


def list_length(sites: int, centers: int) -> int:
    return min(CENTERS_PER_LIST * sites // centers + MIN_LIST_LENGTH, sites, MAX_LIST_LENGTH)


@dataclass(frozen=True)
class Neighbors:
    """Lists over m sites, numbered from 0. Row k of a list is nearer than row k - 1.

    Row 0 is the dummy site, number m. It serves whoever has no center in their list, so a cost
    found here is never too low, and is exact once every list holds a center.

    Where the number of centers is free, the last sites are vacancies. They cost nothing and are in no list, so a swap
    with one opens or closes a center.
    """

    sites: Tensor  # [K + 1, customers]
    costs: Tensor  # [K + 1, customers]
    anchors: Tensor  # [m]: each site's nearest customer
    opening: Tensor  # [m]

    @classmethod
    def build(
        cls, problem: Problem, sites: np.ndarray, vacancies: int, length: int, device: torch.device, dtype: torch.dtype
    ) -> "Neighbors":
        nearest = problem.cheapest(sites, min(length, len(sites), MAX_LIST_LENGTH)).T[::-1]
        costs = np.vstack([problem.dummy_costs, problem.costs(problem.customers, sites[nearest])])
        spread = np.linspace(0, len(problem.weights) - 1, vacancies).astype(np.int64)
        return cls(
            torch.from_numpy(np.vstack([np.full(nearest.shape[1], len(sites) + vacancies), nearest]))
            .contiguous()
            .to(device),
            torch.from_numpy(costs).contiguous().to(device, dtype),
            torch.tensor(np.r_[problem.distances.nearest_customer(sites), spread], device=device),
            torch.tensor(np.r_[problem.opening[sites], np.zeros(vacancies)], device=device, dtype=dtype),
        )


class Service(NamedTuple):
    """For each nest and customer [B, customers]: a center's position in the nest (p for none), and its cost."""

    slots: Tensor
    costs: Tensor


def slots_of(nests: Tensor, sites: int) -> Tensor:
    """[B, sites + 1]: each site's position in its nest [B, p], or p."""
    count, p = nests.shape
    positions = torch.arange(p, device=nests.device).expand(count, p)
    return nests.new_full((count, sites + 1), p).scatter(1, nests, positions)


def serve(neighbors: Neighbors, nests: Tensor, depth: int = 1) -> list[Service]:
    """Each customer's nearest center in `nests` [B, p], and with depth 2 its second nearest."""
    count, p = nests.shape
    rows, customers = neighbors.sites.shape
    slots = slots_of(nests, len(neighbors.anchors))
    is_open = (slots < p).to(torch.uint8).gather(1, neighbors.sites.view(1, -1).expand(count, -1))
    open_rows = is_open.view(count, rows, customers) * torch.arange(rows, device=nests.device).to(torch.uint8)[:, None]
    found = [open_rows.amax(1)]
    if depth == 2:
        # Bytes wrap around, so this sends the nearest row to 0 and keeps the order of the others.
        found.append((open_rows - found[0][:, None]).amax(1) + found[0])
    return [
        Service(slots.gather(1, neighbors.sites.gather(0, row)), neighbors.costs.gather(0, row))
        for row in map(Tensor.long, found)
    ]
