"""Putting customers, sites and distances together from what the user gave."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpucs.errors import InputError, check_number, unknown
from gpucs.location.model.distances import EARTH_RADIUS, Coordinates, Distances, Matrix
from gpucs.location.model.instance import Instance, Points
from gpucs.location.model.limits import check_matrix, check_points
from gpucs.location.reading.benchmarks import FORMATS, read_benchmark
from gpucs.location.reading.numerals import MARKS, is_number
from gpucs.location.reading.points import read_points, table_of
from gpucs.location.reading.sheets import as_array, is_path
from gpucs.location.reading.table import Table
from gpucs.location.reading.travel import CostTable


@dataclass(frozen=True, kw_only=True)
class Sources:
    """The arguments of `locate` that say what to read."""

    customers: Any
    sites: Any
    costs: Any
    columns: dict[str, Any]  # by role: id, x, y, lat, lon
    demand: Any
    capacity: Any
    site_id: str | None
    cost_columns: Any
    unit: str | None
    format: str | None
    instance: int | None
    sheet: str | None
    decimal: str | None
    encoding: str | None

    @property
    def paths(self) -> list[Path]:
        return [Path(source) for source in (self.customers, self.sites, self.costs) if is_path(source)]

    def table(self, role: str) -> Table | None:
        source = getattr(self, role)
        if source is None:
            return None
        named = [*self.columns.values(), self.demand, self.capacity, self.site_id, *(self.cost_columns or ())]
        sheet = self.sheet if role == "customers" else None
        return Table.read(source, role, named, self.decimal, self.encoding, sheet)


def assemble(sources: Sources) -> Instance:
    if sources.decimal not in (None, *MARKS):
        raise unknown("decimal mark", sources.decimal, map(repr, MARKS))
    if sources.customers is None and sources.costs is None:
        raise InputError("There is nothing to locate centers for. Give customers, or a table of costs.")
    kind = sources.format or (
        "tsplib" if is_path(sources.customers) and Path(sources.customers).suffix == ".tsp" else None
    )
    instance = _from_tables(sources) if kind is None else _from_benchmark(sources, kind)

    customers, sites = instance.customers, instance.sites
    if sources.demand is not None and not isinstance(sources.demand, str):
        customers.demands = _amounts(sources.demand, "demand", len(customers.ids))
    if sources.capacity is not None and not isinstance(sources.capacity, str):
        sites.capacities = _amounts(sources.capacity, "capacity", len(sites.ids))
    if isinstance(sources.capacity, str) and sites.capacities is None:
        raise InputError(
            f"The capacity column {sources.capacity!r} must be in a table of sites. Give one with --sites."
        )
    if customers.demands is None and kind is None:
        instance.notes.append("There is no demand column, so every weight is 1." + _demand_hint(table_of(customers)))
    if sites.capacities is None and (table := table_of(sites)) and table.lookup("capacity") is not None:
        instance.notes.append("The column of capacities is not used. To use it, name it with --capacity.")
    return instance


def _demand_hint(table: Table | None) -> str:
    has_more = table is not None and sum(map(is_number, table.rows[0][1])) > 3
    return " To weigh by a column, name it with --demand." if has_more else ""


def _amounts(given: Any, role: str, count: int) -> np.ndarray:
    values = as_array(given, role)
    if values.shape not in ((), (count,)):
        raise InputError(f"The {role} must be one number or {count} of them, not of the shape {list(values.shape)}.")
    for index in np.flatnonzero(~(np.isfinite(values) & (values >= 0))):
        check_number(f"{role}[{index}]" if values.ndim else f"The {role}", float(values.flat[index]), 0)
    return np.broadcast_to(values, count).copy()


def _from_benchmark(sources: Sources, kind: str) -> Instance:
    if kind not in FORMATS:
        raise unknown("format", kind, FORMATS)
    if not is_path(sources.customers) or sources.sites is not None or sources.costs is not None:
        raise InputError(f"The format {kind} takes one file, which holds the sites and distances too.")
    return read_benchmark(Path(sources.customers), kind, sources.instance)


def _from_tables(sources: Sources) -> Instance:
    has_costs = sources.costs is not None
    is_matrix = has_costs and not is_path(sources.costs) and not hasattr(sources.costs, "keys")
    tables = [sources.table("customers"), sources.table("sites"), None if is_matrix else sources.table("costs")]
    demand, capacity = (name if isinstance(name, str) else None for name in (sources.demand, sources.capacity))
    travel = tables[2] and CostTable(tables[2], sources.cost_columns, None if tables[0] else demand)
    pool = travel.id_pool if travel else set()

    customers = sites = None
    if tables[0]:
        given = sources.columns | {"demand": demand, "capacity": None if tables[1] else capacity}
        wants_demand = sources.demand is None
        customers = read_points(
            tables[0], "customers", given, wants_demand=wants_demand, needs_places=not has_costs, id_pool=pool
        )
    if tables[1]:
        # The customers' column names serve for the sites too, where those have them.
        shared = {
            key: name
            for key, name in sources.columns.items()
            if name is not None and tables[1].lookup(name) is not None
        }
        given = shared | {"capacity": capacity} | ({"id": sources.site_id} if sources.site_id else {})
        sites = read_points(tables[1], "sites", given, wants_demand=False, needs_places=not has_costs, id_pool=pool)

    distances: Distances
    if has_costs:
        customers, found, matrix = (
            travel.match(customers, sites) if travel else _match_array(sources.costs, customers, sites)
        )
        sites, distances, unit = sites or _among(customers, found), Matrix(matrix), sources.unit or "cost units"
    else:
        assert customers is not None
        sites = sites or customers
        distances, unit = _coordinates(customers, sites, sources.unit)
    assert customers is not None
    notes = [note for table in tables if table for note in table.notes]
    if isinstance(distances, Matrix) and distances.has_gaps:
        gaps = int(np.isinf(distances.table).sum())
        notes.append(f"{gaps:,} of {distances.table.size:,} pairs have a blank or infinite cost, and are unreachable.")
    return Instance(customers, sites, distances, unit, notes)


def _among(customers: Points, sites: Points) -> Points:
    """`sites` from a cost table. If all are customers too, they take those customers' places and capacities."""
    position = {name: index for index, name in enumerate(customers.ids)}
    if (
        table_of(customers) is None
        or len(sites.ids) != len(position)
        or not all(name in position for name in sites.ids)
    ):
        return sites
    rows = [position[name] for name in sites.ids]
    places, capacities = (None if array is None else array[rows] for array in (customers.places, customers.capacities))
    return Points(sites.ids, places, customers.is_geographic, capacities=capacities)


def _match_array(costs: Any, customers: Points | None, sites: Points | None) -> tuple[Points, Points, np.ndarray]:
    if len(getattr(costs, "shape", ())) == 2:
        check_matrix(*costs.shape)
    matrix = as_array(costs, "costs")
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"An array of costs must have the shape [customers, sites], not {list(matrix.shape)}.")
    for row, column in np.argwhere(matrix < 0):
        raise InputError(f"The costs, row {row}, column {column}: the cost {matrix[row, column]:g} is negative.")
    if sites is None and customers is not None and matrix.shape[0] == matrix.shape[1]:
        sites = customers
    customers, sites = (
        points or Points([str(index) for index in range(size)])
        for points, size in zip((customers, sites), matrix.shape, strict=True)
    )
    if matrix.shape != (len(customers.ids), len(sites.ids)):
        wanted = f"{len(customers.ids)} customers and {len(sites.ids)} sites"
        raise InputError(f"The costs have the shape {list(matrix.shape)}, but there are {wanted}.")
    return customers, sites, np.where(np.isnan(matrix), np.inf, matrix)


def _coordinates(customers: Points, sites: Points, unit: str | None) -> tuple[Coordinates, str]:
    assert customers.places is not None and sites.places is not None
    check_points(max(len(customers.ids), len(sites.ids)))
    if customers.is_geographic != sites.is_geographic:
        degrees, planar = ("customers", "sites") if customers.is_geographic else ("sites", "customers")
        raise InputError(f"The {degrees} have latitudes and longitudes, but the {planar} have x and y. Use one kind.")
    if max(abs(customers.places).max(), abs(sites.places).max()) > 1e100:
        raise InputError("A coordinate is beyond 1e100, too large to measure distances from. Rescale the coordinates.")
    if not customers.is_geographic:
        return Coordinates(customers.places, sites.places), unit or "coordinate units"
    unit = "miles" if unit == "mi" else unit or "km"
    if unit not in EARTH_RADIUS:
        raise unknown("unit of great-circle distance", unit, EARTH_RADIUS)
    return Coordinates.on_earth(customers.places, sites.places, unit), unit
