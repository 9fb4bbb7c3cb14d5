"""The open sites, and who serves whom."""

from typing import NamedTuple

import numpy as np

from gpucs.location.model.distances import Distances


class Allocation(NamedTuple):
    """The nonzero x_ij, in the customers' order. Only a customer that is split has several entries."""

    customers: np.ndarray
    sites: np.ndarray
    fractions: np.ndarray

    @classmethod
    def unsplit(cls, sites: np.ndarray) -> "Allocation":
        return cls(np.arange(len(sites)), sites, np.ones(len(sites)))

    def lengths(self, distances: Distances) -> np.ndarray:
        return distances.between(self.customers, self.sites)


class Solution(NamedTuple):
    """What a rule looks at."""

    distances: Distances
    sites: np.ndarray  # all that are open, the fixed ones too
    allocation: Allocation

    @property
    def lengths(self) -> np.ndarray:
        return self.allocation.lengths(self.distances)

    def loads(self, demands: np.ndarray) -> np.ndarray:
        """[all sites]"""
        customers, sites, fractions = self.allocation
        return np.bincount(sites, demands[customers] * fractions, self.distances.shape[1])
