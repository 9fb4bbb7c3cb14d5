"""What a trip costs for each unit of weight."""

from typing import NamedTuple

import numpy as np


class Tariff(NamedTuple):
    """`travel` × distance, plus a `surcharge` beyond `radius`. Coverage is a surcharge with no travel."""

    travel: float = 1.0
    radius: float = np.inf
    surcharge: float = 0.0

    @classmethod
    def of_coverage(cls, radius: float) -> "Tariff":
        return cls(0.0, radius, 1.0)

    def of(self, distances: np.ndarray) -> np.ndarray:
        """The distances are finite."""
        return distances if self == Tariff() else self.travel * distances + self.surcharge * (distances > self.radius)

    def reach(self, rates: np.ndarray) -> np.ndarray:
        """No trip that is longer costs less than `rates`."""
        if not self.travel:
            return np.where(rates > self.surcharge, np.inf, np.where(rates > 0, self.radius, 0))
        return np.maximum(np.minimum(rates / self.travel, self.radius), (rates - self.surcharge) / self.travel)
