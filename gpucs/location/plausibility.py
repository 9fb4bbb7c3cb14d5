"""Warnings of values that were read right, and are probably not what the user means."""

import itertools
import re

import numpy as np

from gpucs.location.model.distances import EARTH_RADIUS, Matrix, on_sphere
from gpucs.location.model.instance import Instance, Points

SAMPLE = 1000  # points that stand for the rest,
COST_SAMPLE = 5000  # and costs
SUSPECTS = 200  # of the most remote points
MIN_POINTS = 5  # of which one can be told to be a stray
# The reach of the customers is the distance from their middle that holds three quarters of them, or twice that which
# holds half, if that is less.
BULK = 2  # times the reach
STRAY = 10  # times the reach, from the nearest of the bulk
MAX_STRAYS = 0.05  # of all points. More are a cluster of their own
REPAIRED = 8  # times nearer to the bulk, which a change of sign or a swap must bring a point
MIN_SLIP = 300  # km. Near Greenwich and the equator, nearer places mirror each other by chance
REPAIRS = {  # the order of the two coordinates, and their signs
    "with the sign of its {0} changed": ([0, 1], [-1, 1]),
    "with the sign of its {1} changed": ([0, 1], [1, -1]),
    "with both its signs changed": ([0, 1], [-1, -1]),
    "with its {0} and {1} swapped": ([1, 0], [1, 1]),
}
APART = 10  # times the next cost, for a sentinel that is any round number,
NINES_APART = 1.5  # and for one such as 9999
SPIKE = 3  # times as frequent as any other cost
MIN_ZEROS = 0.05  # of all costs


def doubts(given: Instance, checks_costs: bool) -> list[str]:
    found = _sizes_of_one_site(given)
    others = {"site": given.sites if given.sites is not given.customers else None, "plant": given.plants}
    for role, points in {"customer": given.customers, **others}.items():
        found += _strays(points, role, given.customers) if points else []
    if checks_costs and isinstance(given.distances, Matrix):
        found += _sentinels(given.distances.table, given.customers, given.sites)
    if checks_costs and given.plants and given.inbound is not None and not given.is_inbound_straight:
        found += _sentinels(given.inbound, given.plants, given.sites)
    return found


def _sizes_of_one_site(given: Instance) -> list[str]:
    sites = given.sites
    if sites is given.customers or sites.places is None or sites.capacities is None or sites.groups is not None:
        return []
    sizes = np.unique(np.c_[sites.places, sites.capacities], axis=0)
    if len(np.unique(sizes[:, :2], axis=0)) == len(sizes):
        return []
    return [
        "Some sites are at one place, with different capacities, and all may open together. If they are sizes to "
        "choose from, give --one-of with a column that they share."
    ]


def _from_nearest(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points[:, None] - others, axis=2).min(1)


def _strays(points: Points, role: str, customers: Points) -> list[str]:
    """Those that lie far from the bulk of the customers. A plant may, unless a slip explains it."""
    if points.places is None or customers.places is None or points.is_geographic != customers.is_geographic:
        return []
    if len(customers.ids) < MIN_POINTS or points.towns or not (points.has_ids or points.is_geographic):
        return []

    def in_space(places: np.ndarray) -> np.ndarray:
        return EARTH_RADIUS["km"] * on_sphere(places) if points.is_geographic else places

    sample = in_space(customers.places[:: len(customers.ids) // SAMPLE + 1])
    middle = np.median(sample, axis=0)
    radii = np.linalg.norm(sample - middle, axis=1)
    if not (reach := min(np.quantile(radii, 0.75, method="lower"), 2 * np.median(radii))):
        return []
    bulk = sample[radii <= BULK * reach]
    radii = np.linalg.norm(in_space(points.places) - middle, axis=1)
    suspects = np.flatnonzero((radii > BULK * reach) & points.places.any(1))  # 0, 0 has a warning of its own
    suspects = suspects[np.argsort(-radii[suspects], kind="stable")[:SUSPECTS]]
    places = points.places[suspects]
    apart = _from_nearest(in_space(places), bulk)
    is_far = apart > STRAY * reach
    far_share = (radii > (STRAY + BULK) * reach).sum() / len(radii)
    is_stray = is_far & (role != "plant" and (is_far.sum() == 1 or far_share <= MAX_STRAYS))
    axes = ("longitude", "latitude") if points.is_geographic else ("x", "y")
    hints = np.full(len(suspects), "", object)
    for hint, (order, signs) in REPAIRS.items():
        repaired = _from_nearest(in_space(places[:, order] * signs), bulk)
        fits = (repaired <= reach) & (apart > np.maximum(REPAIRED * repaired, BULK * reach))
        hints[fits & (is_far | (points.is_geographic & (apart > MIN_SLIP)))] = (
            f" It would be among them {hint.format(*axes)}."
        )
    if not len(doubted := np.flatnonzero(is_stray | (hints != ""))):
        return []
    more = f" So it is with {points.names(suspects[doubted[1:]])}." if len(doubted) > 1 else ""
    flags = "--lon and --lat" if points.is_geographic else "--x and --y"
    return [
        f"The {role} {points.name(suspects[doubted[0]])!r} lies far from the {'other ' * (role == 'customer')}"
        f"customers.{hints[doubted[0]]}{more} If that is wrong, correct the place, name the right columns with "
        f"{flags}, or keep only the other rows with --where."
    ]


def _sentinels(costs: np.ndarray, rows: Points, columns: Points) -> list[str]:
    """Costs that may stand for no route: the largest, a run of nines, or many zeros."""
    sample = costs.ravel()[:: costs.size // COST_SAMPLE | 1]
    values, counts = np.unique(sample[sample < np.inf], return_counts=True)
    if len(values) < 2:
        return []
    if (largest := costs.max()) == np.inf:
        largest = costs.max(where=costs < np.inf, initial=0)
    nines = list(itertools.takewhile(_is_nines, values[::-1]))
    suspects = [value for value in dict.fromkeys([largest, *nines]) if _stands_apart(costs, value, values)]
    value = values[counts.argmax()]
    if len(values) > 2 and counts.max() > SPIKE * np.sort(counts)[-2] and value not in suspects:
        has_many_zeros = counts.max() > MIN_ZEROS * len(sample) and (costs == 0).sum(1).max() > 1
        suspects += [value] if (has_many_zeros if value == 0 else _is_nines(value)) else []
    warnings = []
    for value in suspects:
        row, column = np.argwhere(costs == value)[-1]
        warnings.append(
            f"The cost {value:,.15g} stands for {(costs == value).sum():,} of the pairs, such as {rows.name(row)!r} "
            f"and {columns.name(column)!r}, and was taken as it is. If it means that there is no route, give "
            f"--no-route {value:.15g}. If not, give --no-route inf."
        )
    return warnings


def _is_nines(value: float) -> bool:
    return bool(re.fullmatch(r"9{3,}(\.9+)?", f"{value:.15g}"))


def _stands_apart(costs: np.ndarray, largest: float, sampled: np.ndarray) -> bool:
    """Two sentinels may stand together, so the others' largest is that of those that are no run of nines."""
    factor = NINES_APART if _is_nines(largest) else APART
    below = [value for value in sampled[-3:] if 0 < value < largest and not _is_nines(value)]
    if not below or largest < factor * below[-1]:
        return False
    return not any(value < largest and not _is_nines(value) for value in np.unique(costs[costs > largest / factor]))
