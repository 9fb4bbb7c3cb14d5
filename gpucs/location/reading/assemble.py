"""Putting customers, sites and distances together from what the user gave."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpucs.engine.process import gc_disabled
from gpucs.errors import InputError, unknown
from gpucs.location.model.distances import EARTH_RADIUS, Coordinates, Matrix
from gpucs.location.model.instance import Instance, Points
from gpucs.location.model.limits import check_points
from gpucs.location.reading.amounts import AMOUNTS, OF_SITES, given_amounts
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


@gc_disabled()  # they would scan a million rows again and again
def assemble(sources: Sources) -> Instance:
    sources = sources.checked()
    is_tsplib = is_path(sources.customers) and Path(sources.customers).suffix == ".tsp"
    kind_of_file = sources.format or ("tsplib" if is_tsplib else None)
    instance = _from_tables(sources) if kind_of_file is None else _from_benchmark(sources, kind_of_file)

    customers = instance.customers
    sites = instance.sites
    warnings = instance.warnings
    for kind, given in sources.amounts.items():
        points = sites if kind in OF_SITES else customers
        if given is not None and not isinstance(given, str):
            frame = sources.customers if points is customers else sources.sites
            setattr(points, AMOUNTS[kind].field, given_amounts(given, kind, points, frame, warnings))
        elif kind in OF_SITES and given and getattr(sites, AMOUNTS[kind].field) is None:
            raise InputError(f"The {kind} column {given!r} must be in a table of sites. Give one with --sites.")
    if kind_of_file == "cap" and sites.capacities is None:
        raise InputError(f"{sources.customers} leaves its capacities open. Give one with --capacity.")
    if sources.label is not None and not (customers.labels or sites.labels):
        raise InputError(
            f"The label column {sources.label!r} must be in a table of customers or sites, and there is none."
        )
    if sources.name_of("demand") not in (None, EQUAL_WEIGHTS) and customers.demands is None:
        raise InputError(f"The demand column {sources.demand!r} must be in a table of customers, and there is none.")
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
    tables = sources.tables()
    needs_places = sources.costs is None
    named = {kind: name for kind in OF_SITES if (name := sources.name_of(kind))}
    homes = {kind: _home_of(tables, name) for kind, name in named.items()}

    def named_in(role: str) -> dict[str, str]:
        return {kind: name for kind, name in named.items() if homes[kind] == role}

    travel = _cost_table(sources, tables, named_in("costs")) if "costs" in tables else None
    pool = travel.id_pool if travel else set()

    def points(role: str, wants_demand: bool) -> TablePoints | None:
        if role not in tables:
            return None
        given = sources.given(role, tables[role]) | named_in(role)
        return read_points(
            tables[role], role, given, wants_demand=wants_demand, needs_places=needs_places, id_pool=pool
        )

    listed = points("customers", sources.demand is None)
    sites = points("sites", False)
    _label([each for each in (listed, sites) if each], sources.label)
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
    if isinstance(instance.distances, Matrix) and instance.distances.has_forbidden_pairs:
        gaps = int(np.isinf(instance.distances.table).sum())
        pairs = instance.distances.table.size
        instance.notes.append(f"{gaps:,} of {pairs:,} pairs have a blank or infinite cost, and are unreachable.")
    if instance.customers.demands is None and sources.demand is None:
        instance.notes.append("There is no demand column, so every weight is 1.")
        instance.warnings += [
            f"All customers weigh the same, and the numbers in {', '.join(spare[:5])} are not used. To weigh by them, "
            f"give --demand {spare[0]}. For equal weights, give --demand 1."
            for _ in spare[:1]
        ]
    return instance


def _label(listed: list[TablePoints], name: str | None) -> None:
    """Those that have the column get their labels. One of them must."""
    having = [points for points in listed if name is not None and points.table.lookup(name) is not None]
    for points in (having or listed[:1]) if name is not None else ():
        points.labels = points.table.cells(points.table.named(str(name), "--label"))


def _home_of(tables: dict[str, Table], name: str) -> str:
    """The table that has the named column: the sites', or else the customers', or else that of the costs."""
    home = "sites" if "sites" in tables else "customers"
    is_there = home in tables and tables[home].lookup(name) is not None
    return home if is_there or "costs" not in tables else "costs"


def _cost_table(sources: Sources, tables: dict[str, Table], amounts: dict[str, str]) -> LongTable | WideTable:
    table = tables["costs"]
    is_alone = "customers" not in tables
    demand = sources.name_of("demand")
    amounts = ({"demand": demand} if demand and is_alone and demand != EQUAL_WEIGHTS else {}) | amounts
    asked = Asked(sources.costs_rows, sources.cost_columns, sources.columns["id"] if is_alone else None, amounts)
    return as_long(table, asked) or WideTable(table, asked)


def _among(customers: Points, sites: Points) -> Points:
    """`sites` from a cost table. If all are customers too, they take what those customers' rows say of them."""
    position = {name: index for index, name in enumerate(customers.ids)}
    if not isinstance(customers, TablePoints) or position.keys() != set(sites.ids):
        return sites
    rows = [position[name] for name in sites.ids]
    taken: dict[str, Any] = {
        field: getattr(customers, field)[rows]
        for field in ("places", "capacities", "opening_costs")
        if getattr(customers, field) is not None
    }
    labels = customers.labels and [customers.labels[row] for row in rows]
    return replace(sites, is_geographic=customers.is_geographic, labels=labels, **taken)


def _coordinates(customers: Points, sites: Points, unit: str | None) -> tuple[Coordinates, str]:
    assert customers.places is not None and sites.places is not None
    check_points(max(len(customers.ids), len(sites.ids)))
    systems = [points.table.sheet.system if isinstance(points, TablePoints) else None for points in (customers, sites)]
    if customers.is_geographic != sites.is_geographic or (all(systems) and systems[0] != systems[1]):
        for points, system, role in zip((customers, sites), systems, ROLES, strict=True):
            is_projected = system and points.places is not None and not points.is_geographic
            if is_projected and (degrees := to_degrees(np.asarray(points.places), system, f"the {role}")) is not None:
                points.places = degrees
                points.is_geographic = True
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
