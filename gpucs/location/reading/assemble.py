"""Putting customers, sites and distances together from what the user gave."""

from pathlib import Path

import numpy as np

from gpucs.engine.process import without_collections
from gpucs.errors import InputError, unknown
from gpucs.location.model.distances import EARTH_RADIUS, Coordinates, Matrix
from gpucs.location.model.instance import Instance, Points
from gpucs.location.model.limits import check_points
from gpucs.location.reading.amounts import given_amounts
from gpucs.location.reading.benchmarks import FORMATS, read_benchmark
from gpucs.location.reading.costs.long import LongTable, as_long
from gpucs.location.reading.costs.matching import match_array, match_table
from gpucs.location.reading.costs.sides import ROLES, Asked
from gpucs.location.reading.costs.wide import WideTable
from gpucs.location.reading.formats.geo import to_degrees
from gpucs.location.reading.formats.sources import is_path
from gpucs.location.reading.points import TablePoints, read_points
from gpucs.location.reading.request import EQUAL_WEIGHTS, Sources
from gpucs.location.reading.table import Table


@without_collections()  # they would scan a million rows again and again
def assemble(sources: Sources) -> Instance:
    sources = sources.checked()
    is_tsplib = is_path(sources.customers) and Path(sources.customers).suffix == ".tsp"
    kind = sources.format or ("tsplib" if is_tsplib else None)
    instance = _from_tables(sources) if kind is None else _from_benchmark(sources, kind)

    customers, sites, warnings = instance.customers, instance.sites, instance.warnings
    if sources.demand is not None and not isinstance(sources.demand, str):
        customers.demands = given_amounts(sources.demand, "demand", customers, sources.customers, warnings)
    if sources.capacity is not None and not isinstance(sources.capacity, str):
        frame = sources.customers if sites is customers else sources.sites
        sites.capacities = given_amounts(sources.capacity, "capacity", sites, frame, warnings)
    if sources.name_of("demand") not in (None, EQUAL_WEIGHTS) and customers.demands is None:
        raise InputError(f"The demand column {sources.demand!r} must be in a table of customers, and there is none.")
    if sources.name_of("capacity") and sites.capacities is None:
        raise InputError(
            f"The capacity column {sources.capacity!r} must be in a table of sites. Give one with --sites."
        )
    if sites.capacities is None and isinstance(sites, TablePoints) and sites.table.lookup("capacity") is not None:
        instance.notes.append("The column of capacities is not used. To use it, name it with --capacity.")
    idle = {
        "--site-id": sources.site_id and sources.sites is None,
        "--cost-columns": sources.cost_columns and sources.costs is None,
    }
    warnings += [f"{flag} was not used, since there is no such table." for flag, is_idle in idle.items() if is_idle]
    return instance


def _from_benchmark(sources: Sources, kind: str) -> Instance:
    if kind not in FORMATS:
        raise unknown("format", kind, FORMATS)
    if not is_path(sources.customers) or sources.sites is not None or sources.costs is not None:
        raise InputError(f"The format {kind} takes one file, which holds the sites and distances too.")
    return read_benchmark(Path(sources.customers), kind, sources.instance)


def _from_tables(sources: Sources) -> Instance:
    tables, needs_places = sources.tables(), sources.costs is None
    capacity = sources.name_of("capacity")
    capacity_role = _home_of_capacities(tables, capacity)
    travel = _cost_table(sources, tables, capacity if capacity_role == "costs" else None) if "costs" in tables else None
    pool = travel.id_pool if travel else set()

    def points(role: str, wants_demand: bool) -> TablePoints | None:
        if role not in tables:
            return None
        given = sources.given(role, tables[role]) | {"capacity": capacity if role == capacity_role else None}
        return read_points(
            tables[role], role, given, wants_demand=wants_demand, needs_places=needs_places, id_pool=pool
        )

    listed, sites = points("customers", sources.demand is None), points("sites", False)
    spare = listed.spare if listed else []
    if needs_places:
        assert listed is not None
        instance = Instance(listed, sites or listed, *_coordinates(listed, sites or listed, sources.unit), [])
    else:
        if travel:
            wants_demand = sources.demand is None and (listed is None or listed.demands is None)
            costs = travel.read(listed, sites, wants_demand)
            spare = spare + costs.spare
            customers, found, matrix = match_table(travel.table, costs, listed, sites)
        else:
            customers, found, matrix = match_array(sources.costs, listed, sites, sources.costs_rows)
        instance = Instance(
            customers, sites or _among(customers, found), Matrix(matrix), sources.unit or "cost units", []
        )

    for table in (tables[role] for role in (*ROLES, "costs") if role in tables):
        instance.notes += table.notes
        instance.warnings += table.warnings
    if isinstance(instance.distances, Matrix) and instance.distances.has_gaps:
        gaps, pairs = int(np.isinf(instance.distances.table).sum()), instance.distances.table.size
        instance.notes.append(f"{gaps:,} of {pairs:,} pairs have a blank or infinite cost, and are unreachable.")
    if instance.customers.demands is None and sources.demand is None:
        instance.notes.append("There is no demand column, so every weight is 1.")
        instance.warnings += [
            f"All customers weigh the same, and the numbers in {', '.join(spare[:5])} are not used. To weigh by them, "
            f"give --demand {spare[0]}. For equal weights, give --demand 1."
            for _ in spare[:1]
        ]
    return instance


def _home_of_capacities(tables: dict[str, Table], name: str | None) -> str:
    """The table that has the named column: the sites', or else the customers', or else that of the costs."""
    home = "sites" if "sites" in tables else "customers"
    is_there = home in tables and name is not None and tables[home].lookup(name) is not None
    return home if is_there or "costs" not in tables else "costs"


def _cost_table(sources: Sources, tables: dict[str, Table], capacity: str | None) -> LongTable | WideTable:
    table, is_alone, demand = tables["costs"], "customers" not in tables, sources.name_of("demand")
    demand = demand if is_alone and demand != EQUAL_WEIGHTS else None
    asked = Asked(
        sources.costs_rows, sources.cost_columns, sources.columns["id"] if is_alone else None, demand, capacity
    )
    return as_long(table, asked) or WideTable(table, asked)


def _among(customers: Points, sites: Points) -> Points:
    """`sites` from a cost table. If all are customers too, they take those customers' places and capacities."""
    position = {name: index for index, name in enumerate(customers.ids)}
    if not isinstance(customers, TablePoints) or position.keys() != set(sites.ids):
        return sites
    rows = [position[name] for name in sites.ids]
    places, capacities = (None if array is None else array[rows] for array in (customers.places, customers.capacities))
    capacities = sites.capacities if capacities is None else capacities
    return Points(sites.ids, places, customers.is_geographic, capacities=capacities, has_ids=sites.has_ids)


def _coordinates(customers: Points, sites: Points, unit: str | None) -> tuple[Coordinates, str]:
    assert customers.places is not None and sites.places is not None
    check_points(max(len(customers.ids), len(sites.ids)))
    systems = [points.table.sheet.system if isinstance(points, TablePoints) else None for points in (customers, sites)]
    if customers.is_geographic != sites.is_geographic or (all(systems) and systems[0] != systems[1]):
        for points, system, role in zip((customers, sites), systems, ROLES, strict=True):
            is_projected = system and points.places is not None and not points.is_geographic
            if is_projected and (degrees := to_degrees(np.asarray(points.places), system, f"the {role}")) is not None:
                points.places, points.is_geographic = degrees, True
    if customers.is_geographic != sites.is_geographic:
        angles, planar = ("customers", "sites") if customers.is_geographic else ("sites", "customers")
        raise InputError(f"The {angles} have latitudes and longitudes, but the {planar} have x and y. Use one kind.")
    if max(abs(customers.places).max(), abs(sites.places).max()) > 1e100:
        raise InputError("A coordinate is beyond 1e100, too large to measure distances from. Rescale the coordinates.")
    if not customers.is_geographic:
        return Coordinates(customers.places, sites.places), unit or "coordinate units"
    unit = "miles" if unit == "mi" else unit or "km"
    if unit not in EARTH_RADIUS:
        raise unknown("unit of great-circle distance", unit, EARTH_RADIUS)
    return Coordinates.on_earth(customers.places, sites.places, unit), unit
