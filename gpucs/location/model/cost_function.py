"""The cost of a trip for each unit of weight, as a function of its distance."""

from typing import NamedTuple

import numpy as np


class CostFunction(NamedTuple):
    """f(d) = `rate` × d + `surcharge` × [d > `radius`]. The p-median has only the rate, and covering the surcharge."""

    rate: float = 1.0
    radius: float = np.inf
    surcharge: float = 0.0

    @classmethod
    def of_coverage(cls, radius: float) -> "CostFunction":
        return cls(0.0, radius, 1.0)

    def __call__(self, distances: np.ndarray) -> np.ndarray:
        """The distances are finite."""
        if self == CostFunction():
            return distances
        return self.rate * distances + self.surcharge * (distances > self.radius)

    def inverse(self, costs: np.ndarray) -> np.ndarray:
        """The distances beyond which no trip costs less than `costs`."""
        if not self.rate:
            return np.where(costs > self.surcharge, np.inf, np.where(costs > 0, self.radius, 0))
        return np.maximum(np.minimum(costs / self.rate, self.radius), (costs - self.surcharge) / self.rate)
