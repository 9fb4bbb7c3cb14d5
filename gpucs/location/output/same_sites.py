"""Recognizing one scenario's sites in another."""

import numpy as np

from gpucs.location.model.goal import Goal
from gpucs.location.model.instance import Instance, Points
from gpucs.location.reading.joins import by_id


def has_no_list(given: Instance, goal: Goal) -> bool:
    """Whether a center is known by its place, and not as an entry in a list of sites."""
    return goal.anywhere or given.sites is given.customers


def positions_among(known: Points, wanted: Points, by_place: bool, tolerance: float = 0.0) -> np.ndarray:
    """Of each that is `wanted`, or -1. An id counts first; but `by_place`, only if it is at the same place."""
    position = by_id(known.ids, range(len(known.ids)), wanted.ids)
    found = np.array([position.get(name, -1) for name in wanted.ids], np.int64)
    if known.places is None or wanted.places is None or not known.ids:
        return found
    if by_place or not known.has_ids:
        found[abs(known.places[found] - wanted.places).max(1) > tolerance] = -1
    for index in np.flatnonzero(found < 0):
        apart = abs(known.places - wanted.places[index]).max(1)
        apart[found[found >= 0]] = np.inf
        if apart.min() <= tolerance:
            found[index] = apart.argmin()
    return found
