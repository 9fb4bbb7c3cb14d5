"""What a map of an answer shows, whether as a picture or on a page."""

from functools import cache, cached_property
from typing import NamedTuple

import matplotlib
import numpy as np

from gpucs.location.model import gazetteer
from gpucs.location.model.distances import EARTH_RADIUS, Coordinates
from gpucs.location.model.instance import Points
from gpucs.location.output import coasts
from gpucs.location.output.change import Change
from gpucs.location.output.coasts import Outlines, outlines
from gpucs.location.output.plan import Plan
from gpucs.storage.files import printable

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
MAX_CENTER_LABELS = 60
MAX_CUSTOMER_LABELS = 60
MAX_TOWNS = 20
CITY_DEGREES = 1.5  # a narrower view shows small towns too
MAX_FLOW_WIDTH = 4  # points
MAX_NAME = 24  # characters
PLANT = "#3b3b58"
CLOSED = "#b3261e"


class Label(NamedTuple):
    text: str
    x: float
    y: float
    kind: str


class Scene:
    """Longitudes are shifted so that places across the date line stay together.

    Attributes:
        hubs, points, unused, closed, plants: [n, 2] the places of the centers, of each trip's customer, of the other
            sites, of today's centers that close, and of the plants. There are none where places are not known.
        low, high: the corners of the view, which leaves out remote outliers.
        stretch: how much longer a unit is upward than across.
        colors: each center's, as a position in `PALETTE`.
    """

    def __init__(self, plan: Plan, change: Change | None = None) -> None:
        given = plan.instance
        sites = given.sites
        self.plan = plan
        self.is_geographic = sites.is_geographic
        self.is_kept = change.stays if change else plan.is_open
        closed = change.closed if change else plan.sites[:0]
        self.closed_names = [short(change.sites, site) for site in closed] if change else []
        unused = np.setdiff1d(np.arange(len(sites.ids)), np.r_[plan.sites, closed])
        self.unused_sites = unused if sites is not given.customers and len(unused) <= MAX_UNUSED else unused[:0]
        self.hubs = self._places(sites, plan.sites)
        self.unused = self._places(sites, self.unused_sites)
        self.points = self._places(given.customers, plan.customers)
        self.closed = self._places(change.sites if change else None, closed)
        self.plants = self._places(given.plants, slice(None))
        everything = self.hubs, self.points, self.unused, self.closed, self.plants
        if self.is_geographic:
            west = _western_edge(np.concatenate(everything)[:, 0])
            for places in everything:
                places[:, 0] = west + (places[:, 0] - west) % 360
        self.whole = _padded(np.concatenate(everything))
        self.low, self.high = self.whole
        if len(self.points):
            self.low, self.high = _without_outliers(
                np.r_[self.points, self.hubs], np.r_[self.plants, self.closed], self.whole
            )
        middle = (self.low[1] + self.high[1]) / 2
        self.stretch = 1 / max(np.cos(np.radians(middle)), 0.1) if self.is_geographic else 1.0
        self.colors = _colors(self.hubs * [1, self.stretch])
        shown = slice(len(self.points))
        self.slots = plan.slots[shown]
        self.is_covered = (plan.distances <= plan.goal.radius)[shown]
        self.demands = (given.demands[plan.customers] * plan.fractions)[shown]

    def _places(self, points: Points | None, rows: np.ndarray | slice) -> np.ndarray:
        if points is None or points.places is None or points.is_geographic != self.is_geographic:
            return np.empty((0, 2))
        return points.places[rows].astype(float)

    @property
    def scale(self) -> tuple[float, str]:
        """The length of a unit upward, and what it is measured in."""
        if not self.is_geographic:
            is_measured = isinstance(self.plan.instance.distances, Coordinates)
            return 1.0, self.plan.instance.unit if is_measured else "coordinate units"
        unit = self.plan.instance.unit if self.plan.instance.unit in EARTH_RADIUS else "km"
        return float(np.radians(EARTH_RADIUS[unit])), unit

    @property
    def flows(self) -> list[tuple[np.ndarray, float]]:
        """Each line [2, 2] from a plant to a center, and its width."""
        flows = self.plan.flows
        pairs = np.argwhere(flows)[: MAX_SPOKES * bool(len(self.plants))]
        return [
            (np.array([self.plants[plant], self.hubs[slot]]), 1 + MAX_FLOW_WIDTH * flows[plant, slot] / flows.max())
            for plant, slot in pairs
        ]

    @cached_property
    def towns(self) -> list[Label]:
        """The largest in view, where the extra `places` is installed."""
        if not (self.is_geographic and gazetteer.is_installed()):
            return []
        found = _towns(gazetteer.SMALLEST if (self.high - self.low).max() < CITY_DEGREES else gazetteer.LARGE)
        places = np.array([(self.low[0] + (lon - self.low[0]) % 360, lat) for _, lon, lat in found])
        return [
            Label(found[index][0], float(places[index, 0]), float(places[index, 1]), "town")
            for index in np.flatnonzero(self.is_in_view(places))[:MAX_TOWNS]
        ]

    @property
    def labels(self) -> list[Label]:
        """The most important first. Whoever draws them drops those that find no room."""
        given = self.plan.instance
        groups = [
            ("center", [short(given.sites, site) for site in self.plan.sites[:MAX_CENTER_LABELS]], self.hubs),
            (
                "plant",
                [short(given.plants, plant) for plant in range(len(self.plants))] if given.plants else [],
                self.plants,
            ),
            ("closed", self.closed_names, self.closed),
        ]
        if len(self.points) <= MAX_CUSTOMER_LABELS:
            trips = np.flatnonzero(
                (np.diff(self.plan.customers[: len(self.points)], prepend=-1) > 0)
                & (self.points != self.hubs[self.slots]).any(1)
            )
            groups.append(
                ("customer", [short(given.customers, each) for each in self.plan.customers[trips]], self.points[trips])
            )
        labels = [
            Label(name, x, y, kind)
            for kind, names, places in groups
            for name, (x, y) in zip(names, places.tolist(), strict=False)
        ]
        named = {label.text for label in labels}
        # A site may be a customer too.
        labels = [
            each for number, each in enumerate(labels) if each[:3] not in (other[:3] for other in labels[:number])
        ]
        return labels + [town for town in self.towns if town.text not in named]

    @property
    def credits(self) -> list[str]:
        return [coasts.CREDIT] * self.is_geographic + [gazetteer.CREDIT] * bool(self.towns)

    @cached_property
    def outlines(self) -> Outlines:
        return outlines(self.low, self.high) if self.is_geographic else Outlines([], [], [], [])

    def is_in_view(self, places: np.ndarray) -> np.ndarray:
        return np.all((self.low <= places) & (places <= self.high), axis=1)

    @property
    def outliers(self) -> int:
        """Customers outside the view."""
        return len(np.unique(self.plan.customers[: len(self.points)][~self.is_in_view(self.points)]))

    def areas(self, demands: np.ndarray) -> np.ndarray:
        """Of dots for these demands, in square points."""
        return np.clip(9000 / len(demands), 1.5, 50) * (0.4 + 0.6 * np.minimum(demands / (demands.mean() or 1), 6))


def shortened(name: str) -> str:
    name = " ".join(printable(name).split())
    return name if len(name) <= MAX_NAME else name[: MAX_NAME - 1] + "…"


def short(points: Points, index: int) -> str:
    return shortened((points.labels and points.labels[index]) or points.ids[index])


@cache
def _towns(population: int) -> list[tuple[str, float, float]]:
    """The largest first."""
    return [town[:3] for town in sorted(gazetteer.towns(population), key=lambda town: -town.population)]


def _western_edge(longitudes: np.ndarray) -> float:
    """Where the widest empty stretch of longitude ends."""
    ordered = np.sort(longitudes % 360)
    edge = float(ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()])
    return (edge + 180) % 360 - 180 - 1e-6


def _padded(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    margin = 0.06 * np.ptp(places, axis=0).max() or 0.5
    return places.min(0) - margin, places.max(0) + margin


def _without_outliers(
    places: np.ndarray, kept: np.ndarray, whole: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The `whole` view, unless a much smaller one holds nearly all `places`, and all that are `kept`."""
    low, high = np.quantile(places, [0.08, 0.92], axis=0, method="nearest")
    reach = 0.6 * (high - low).max()
    view = _padded(np.r_[kept, places[((low - reach <= places) & (places <= high + reach)).all(1)]]) if reach else whole
    return view if (view[1] - view[0]).max() < 0.7 * (whole[1] - whole[0]).max() else whole


def _colors(hubs: np.ndarray) -> np.ndarray:
    """Each center takes the color whose nearest use so far is furthest away."""
    chosen = np.zeros(len(hubs), dtype=np.int64)
    for index, hub in enumerate(hubs):
        nearest = np.full(len(PALETTE), np.inf)
        np.minimum.at(nearest, chosen[:index], np.linalg.norm(hubs[:index] - hub, axis=1))
        chosen[index] = nearest.argmax()
    return chosen
