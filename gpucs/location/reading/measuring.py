"""Distances between two sets of points, from their places."""

import numpy as np

from gpucs.errors import InputError, unknown
from gpucs.location.model.distances import EARTH_RADIUS, Coordinates
from gpucs.location.model.instance import Points
from gpucs.location.model.limits import check_points
from gpucs.location.reading.costs.sides import ROLES
from gpucs.location.reading.formats.geo import to_degrees
from gpucs.location.reading.points import TablePoints


def by_coordinates(
    customers: Points, sites: Points, unit: str | None, roles: tuple[str, str] = ROLES
) -> tuple[Coordinates, str]:
    """The distances, and their unit."""
    assert customers.places is not None and sites.places is not None
    check_points(max(len(customers.ids), len(sites.ids)))
    systems = [points.table.sheet.system if isinstance(points, TablePoints) else None for points in (customers, sites)]
    if customers.is_geographic != sites.is_geographic or (all(systems) and systems[0] != systems[1]):
        for points, system, role in zip((customers, sites), systems, roles, strict=True):
            is_projected = system and points.places is not None and not points.is_geographic
            if is_projected and (degrees := to_degrees(np.asarray(points.places), system, f"the {role}")) is not None:
                points.places = degrees
                points.is_geographic = True
    if customers.is_geographic != sites.is_geographic:
        angles, planar = roles if customers.is_geographic else roles[::-1]
        raise InputError(f"The {angles} have latitudes and longitudes, but the {planar} have x and y. Use one kind.")
    if max(abs(customers.places).max(), abs(sites.places).max()) > 1e100:
        raise InputError("A coordinate is beyond 1e100, too large to measure distances from. Rescale the coordinates.")
    if not customers.is_geographic:
        return Coordinates(customers.places, sites.places), unit or "coordinate units"
    unit = "miles" if unit == "mi" else unit or "km"
    if unit not in EARTH_RADIUS:
        raise unknown("unit of great-circle distance", unit, EARTH_RADIUS)
    return Coordinates.on_earth(customers.places, sites.places, unit), unit
