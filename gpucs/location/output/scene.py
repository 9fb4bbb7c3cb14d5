"""What a map of an answer shows, whether as a picture or on a page."""

from functools import cached_property

import matplotlib
import numpy as np

from gpucs.location.output.coasts import Outlines, outlines
from gpucs.location.output.plan import Plan

PALETTE = [
    str(color) for number, color in enumerate(matplotlib.colors.TABLEAU_COLORS.values()) if number != 7
]  # not gray
SEA = "#e3eef6"
LAND = "#fcfbf7"
COAST = "#9db4c4"
BORDER = "#999999"
STATE = "#d5d5d5"
UNCOVERED = "#555555"
MAX_SPOKES = 600
MAX_UNUSED = 2000
MAX_CENTER_LABELS = 30


class Scene:
    """Longitudes are shifted so that places across the date line stay together.

    Attributes:
        hubs, points, unused: [n, 2] the places of the centers, of each trip's customer, and of the other sites.
        low, high: the corners of the view, which leaves out remote outliers.
        stretch: how much longer a unit is upward than across.
        colors: each center's, as a position in `PALETTE`.
    """

    def __init__(self, plan: Plan) -> None:
        customers = plan.instance.customers
        sites = plan.instance.sites
        assert customers.places is not None and sites.places is not None
        self.plan = plan
        self.is_geographic = customers.is_geographic
        unused = np.delete(np.arange(len(sites.ids)), plan.sites)
        self.unused_sites = unused if sites is not customers and len(unused) <= MAX_UNUSED else unused[:0]
        self.hubs = sites.places[plan.sites].astype(float)
        self.unused = sites.places[self.unused_sites].astype(float)
        self.points = customers.places[plan.customers].astype(float)
        if self.is_geographic:
            west = _western_edge(np.r_[self.hubs[:, 0], self.points[:, 0], self.unused[:, 0]])
            for places in (self.hubs, self.points, self.unused):
                places[:, 0] = west + (places[:, 0] - west) % 360
        self.whole = _padded(np.r_[self.points, self.hubs, self.unused])
        self.low, self.high = _without_outliers(np.r_[self.points, self.hubs], self.whole)
        middle = (self.low[1] + self.high[1]) / 2
        self.stretch = 1 / max(np.cos(np.radians(middle)), 0.1) if self.is_geographic else 1.0
        self.colors = _colors(self.hubs * [1, self.stretch])
        self.is_covered = plan.distances <= plan.goal.radius
        self.demands = plan.instance.demands[plan.customers] * plan.fractions

    @cached_property
    def outlines(self) -> Outlines:
        return outlines(self.low, self.high) if self.is_geographic else Outlines([], [], [], [])

    def is_in_view(self, places: np.ndarray) -> np.ndarray:
        return np.all((self.low <= places) & (places <= self.high), axis=1)

    @property
    def outliers(self) -> int:
        """Customers outside the view."""
        return len(np.unique(self.plan.customers[~self.is_in_view(self.points)]))

    @property
    def center_labels(self) -> list[str]:
        sites = self.plan.instance.sites
        return [short((sites.labels and sites.labels[site]) or sites.ids[site]) for site in self.plan.sites]

    def areas(self, demands: np.ndarray) -> np.ndarray:
        """Of dots for these demands, in square points."""
        return np.clip(9000 / len(demands), 1.5, 50) * (0.4 + 0.6 * np.minimum(demands / (demands.mean() or 1), 6))


def short(name: str) -> str:
    return name if len(name) <= 24 else name[:23] + "…"


def _western_edge(longitudes: np.ndarray) -> float:
    """Where the widest empty stretch of longitude ends."""
    ordered = np.sort(longitudes % 360)
    edge = float(ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()])
    return (edge + 180) % 360 - 180 - 1e-6


def _padded(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    margin = 0.06 * np.ptp(places, axis=0).max() or 0.5
    return places.min(0) - margin, places.max(0) + margin


def _without_outliers(places: np.ndarray, whole: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The `whole` view, unless a much smaller one holds nearly all `places`."""
    low, high = np.quantile(places, [0.08, 0.92], axis=0, method="nearest")
    reach = 0.6 * (high - low).max()
    view = _padded(places[((low - reach <= places) & (places <= high + reach)).all(1)]) if reach else whole
    return view if (view[1] - view[0]).max() < 0.7 * (whole[1] - whole[0]).max() else whole


def _colors(hubs: np.ndarray) -> np.ndarray:
    """Each center takes the color whose nearest use so far is furthest away."""
    chosen = np.zeros(len(hubs), dtype=np.int64)
    for index, hub in enumerate(hubs):
        nearest = np.full(len(PALETTE), np.inf)
        np.minimum.at(nearest, chosen[:index], np.linalg.norm(hubs[:index] - hub, axis=1))
        chosen[index] = nearest.argmax()
    return chosen
