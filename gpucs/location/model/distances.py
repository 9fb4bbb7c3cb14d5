"""Distances between customers and sites, in float64 on the host. From coordinates, no full matrix is ever built."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch

EARTH_RADIUS = {"km": 6371.0088, "miles": 6371.0088 / 1.609344}
CHUNK = 1 << 18  # pairs computed at a time
SMALL = 1 << 16  # up to this many pairs, a plain sort beats loading SciPy's trees
GROUP = 256  # nearby customers, for which the same sites are ruled out

CostOfTrips = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of distances and sites. It never falls with distance


def _tree(points: np.ndarray) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False)


def tree_order(points: np.ndarray) -> np.ndarray:
    """An order in which every run of 2^k points that starts at a multiple of 2^k is a cell of a k-d tree."""
    order = np.arange(len(points))
    axes = np.ascontiguousarray(points.T)
    for size in 2 ** np.arange((len(points) - 1).bit_length(), 0, -1):
        whole = len(points) // size * size
        for cells in (order[:whole].reshape(-1, size), order[None, whole:]):
            if len(cells) and cells.shape[1] > size // 2:
                sample = axes[:, cells[:, :: max(1, size // 16)].T]  # [axes, members, cells]
                keys = axes[np.ptp(sample, axis=1).argmax(0)[:, None], cells]
                cells[:] = np.take_along_axis(cells, keys.argpartition(size // 2, axis=1), 1)
    return order


def evenly(points: np.ndarray, most: int) -> np.ndarray:
    """The positions of up to `most` points, one from each square of a grid, so that lonely ones are among them."""
    offsets = points - points.min(0)
    kept = np.arange(len(points))
    bulk = np.ptp(np.quantile(points[:: len(points) // 1000 + 1], [0.25, 0.75], axis=0), axis=0).max()
    width = max(bulk / most**0.5 / 4, (offsets.max() or 1) / 2**20)
    while len(kept) > most:
        squares = (offsets[kept] // width).astype(np.int64) @ (2**21 - 1) ** np.arange(points.shape[1])
        kept = kept[np.unique(squares, return_index=True)[1]]
        width *= 1.15 if len(kept) < 3 * most else 1.7
    return np.sort(kept)


class Distances(ABC):
    shape: tuple[int, int]  # customers, sites

    @abstractmethod
    def between(self, customers: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """The index arrays broadcast against each other. An unreachable pair is +inf."""

    @abstractmethod
    def farthest(self) -> np.ndarray:
        """For each customer, no less than the distance to its farthest reachable site."""

    @property
    @abstractmethod
    def is_integral(self) -> bool:
        """Whether every distance is a whole number."""

    @abstractmethod
    def of_customers(self, customers: np.ndarray) -> "Distances":
        """The same, for only these customers."""

    @abstractmethod
    def of_sites(self, sites: np.ndarray) -> "Distances":
        """The same, to only these sites."""

    @cached_property
    def has_forbidden_pairs(self) -> bool:
        return False

    @property
    def has_site_at_each_customer(self) -> bool:
        return False

    def nearest(self, sites: np.ndarray, count: int, customers: np.ndarray | None = None) -> np.ndarray:
        """[customers, count]: positions in `sites`, nearest first. By default for all customers."""
        chunks = _split(np.arange(self.shape[0]) if customers is None else customers, len(sites))
        return np.concatenate([_smallest(self.between(chunk[:, None], sites), count) for chunk in chunks])

    def cheapest(self, sites: np.ndarray, count: int, cost: CostOfTrips) -> np.ndarray:
        """As `nearest`, where a trip's `cost` depends on its site too."""
        chunks = _split(np.arange(self.shape[0]), len(sites))
        return np.concatenate([_smallest(cost(self.between(chunk[:, None], sites), sites), count) for chunk in chunks])

    def nearest_customer(self, sites: np.ndarray) -> np.ndarray:
        customers = np.arange(self.shape[0])[:, None]
        return np.concatenate([self.between(customers, chunk).argmin(0) for chunk in _split(sites, self.shape[0])])

    def blocks(self, sites: np.ndarray, radius: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Groups of customers, each with positions in `sites` that include all within a member's `radius`."""
        for chunk in _split(np.arange(self.shape[0]), len(sites)):
            yield chunk, np.arange(len(sites))


def _split(items: np.ndarray, pairs_each: int) -> list[np.ndarray]:
    return np.array_split(items, min(len(items), len(items) * pairs_each // CHUNK + 1))


def _smallest(table: np.ndarray, count: int) -> np.ndarray:
    if count == 1:
        return table.argmin(1)[:, None]
    some = np.argpartition(table, count - 1, axis=1)[:, :count]
    return np.take_along_axis(some, np.take_along_axis(table, some, 1).argsort(axis=1, kind="stable"), 1)


class Matrix(Distances):
    def __init__(self, table: np.ndarray) -> None:
        self.table = table
        self.shape = (table.shape[0], table.shape[1])

    def between(self, customers: np.ndarray, sites: np.ndarray) -> np.ndarray:
        if np.shape(customers)[1:] == (1,) and np.ndim(sites) == 1 and 8 * len(sites) > self.shape[1]:
            return self.table[customers[:, 0]].take(sites, 1)  # whole rows first is several times faster
        return self.table[customers, sites]

    def farthest(self) -> np.ndarray:
        return self.table.max(1, where=np.isfinite(self.table), initial=0)

    @property
    def is_integral(self) -> bool:
        return bool((self.table == np.floor(self.table)).all())

    def of_customers(self, customers: np.ndarray) -> "Matrix":
        return Matrix(self.table[customers])

    def of_sites(self, sites: np.ndarray) -> "Matrix":
        return Matrix(self.table.take(sites, 1))

    @cached_property
    def has_forbidden_pairs(self) -> bool:
        return not np.isfinite(self.table).all()


def on_sphere(degrees: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(degrees.T)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


@dataclass
class Coordinates(Distances):
    """Points in the plane; or, with a `radius`, points on the unit sphere, where distance grows with the chord."""

    customers: np.ndarray
    sites: np.ndarray
    radius: float | None = None
    floored: bool = False

    def __post_init__(self) -> None:
        self.shape = (len(self.customers), len(self.sites))

    @classmethod
    def on_earth(cls, customers: np.ndarray, sites: np.ndarray, unit: str) -> "Coordinates":
        """From rows of (longitude, latitude) in degrees."""
        points = on_sphere(customers)
        return cls(points, points if sites is customers else on_sphere(sites), EARTH_RADIUS[unit])

    @cached_property
    def order(self) -> np.ndarray:
        return tree_order(self.customers)

    def of_customers(self, customers: np.ndarray) -> "Coordinates":
        return replace(self, customers=self.customers[customers])

    def of_sites(self, sites: np.ndarray) -> "Coordinates":
        return replace(self, sites=self.sites[sites])

    def stretched(self, factor: float) -> "Coordinates":
        """With every distance so many times as long: on a larger sphere, or with larger coordinates."""
        if self.radius:
            return replace(self, radius=factor * self.radius)
        customers = factor * self.customers
        sites = customers if self.has_site_at_each_customer else factor * self.sites
        return replace(self, customers=customers, sites=sites)

    def chords(self, distances: np.ndarray) -> np.ndarray:
        """No pair within these distances is further apart in a straight line."""
        return (distances / self.radius if self.radius else distances + self.floored) * (1 + 1e-9)

    def _from_chord(self, chord: np.ndarray) -> np.ndarray:
        if self.radius:
            return 2 * self.radius * np.arcsin(np.minimum(chord / 2, 1))
        return np.floor(chord) if self.floored else chord

    def between(self, customers: np.ndarray, sites: np.ndarray) -> np.ndarray:
        # Differences come first: the expansion |a|² + |b|² - 2ab loses all precision at UTM-sized coordinates.
        squares = sum((a[customers] - b[sites]) ** 2 for a, b in zip(self.customers.T, self.sites.T, strict=True))
        return self._from_chord(np.sqrt(squares))

    def farthest(self) -> np.ndarray:
        to_corner = np.maximum(self.customers - self.sites.min(0), self.sites.max(0) - self.customers)
        return self._from_chord(np.linalg.norm(to_corner, axis=1) * (1 + 1e-12))

    @property
    def is_integral(self) -> bool:
        return self.floored

    @property
    def has_site_at_each_customer(self) -> bool:
        return self.sites is self.customers

    def nearest(self, sites: np.ndarray, count: int, customers: np.ndarray | None = None) -> np.ndarray:
        points = self.customers if customers is None else self.customers[customers]
        if len(points) * len(sites) <= SMALL:
            return super().nearest(sites, count, customers)
        threads = torch.get_num_threads() if len(points) * count > SMALL else 1
        return _tree(self.sites[sites]).query(points, count, workers=threads)[1].reshape(-1, count)

    def cheapest(self, sites: np.ndarray, count: int, cost: CostOfTrips) -> np.ndarray:
        """The triangle inequality bounds a whole group's distances to a site."""
        if self.shape[0] * len(sites) <= SMALL:
            return super().cheapest(sites, count, cost)
        found = np.empty((self.shape[0], count), np.int64)
        for group in np.split(self.order, range(GROUP, self.shape[0], GROUP)):
            points = self.customers[group]
            middle = (points.min(0) + points.max(0)) / 2
            reach = np.linalg.norm(points - middle, axis=1).max() * (1 + 1e-9)
            chords = np.linalg.norm(self.sites[sites] - middle, axis=1)
            least, most = (cost(self._from_chord(np.maximum(chords + way, 0)), sites) for way in (-reach, reach))
            kept = np.flatnonzero(least <= np.partition(most, count - 1)[count - 1])
            found[group] = kept[_smallest(cost(self.between(group[:, None], sites[kept]), sites[kept]), count)]
        return found

    def nearest_customer(self, sites: np.ndarray) -> np.ndarray:
        if self.shape[0] * len(sites) <= SMALL:
            return super().nearest_customer(sites)
        return sites if self.has_site_at_each_customer else self._customer_tree.query(self.sites[sites])[1]

    @cached_property
    def _customer_tree(self) -> Any:
        return _tree(self.customers)

    def blocks(self, sites: np.ndarray, radius: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        if self.shape[0] * len(sites) <= SMALL:
            yield from super().blocks(sites, radius)
            return
        reach = self.chords(radius)
        axes = np.ascontiguousarray(self.sites[sites].T)
        for group in np.split(self.order, range(64, self.shape[0], 64)):
            points = self.customers[group]
            around = reach[group, None]
            low = (points - around).min(0)[:, None]
            high = (points + around).max(0)[:, None]
            inside = np.flatnonzero(((low <= axes) & (axes <= high)).all(0))
            yield from ((chunk, inside) for chunk in _split(group, len(inside)))

    def aggregated(self, most: int, weights: np.ndarray) -> tuple["Coordinates", np.ndarray]:
        """At `most` so many groups of nearby customers, at their centers of weight, and each customer's group."""
        group = np.empty(self.shape[0], dtype=np.int64)
        group[self.order] = np.arange(self.shape[0]) >> ((self.shape[0] - 1) // most).bit_length()
        mass = weights + 1e-12 * (weights.max() or 1)
        sums = np.column_stack([np.bincount(group, mass * axis) for axis in self.customers.T])
        return replace(self, customers=sums / np.bincount(group, mass)[:, None]), group
