"""Putting customers, sites, plants and distances together from what the user gave."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpucs.engine.process import gc_disabled
from gpucs.errors import InputError, unknown
from gpucs.location.model.distances import Matrix
from gpucs.location.model.instance import Instance, Points
from gpucs.location.reading import unused
from gpucs.location.reading.amounts import AMOUNTS, OF_SITES, Spare, given_amounts
from gpucs.location.reading.benchmarks import FORMATS, read_benchmark
from gpucs.location.reading.costs.long import LongTable, as_long
from gpucs.location.reading.costs.matching import match_array, match_table
from gpucs.location.reading.costs.sides import Asked
from gpucs.location.reading.costs.wide import WideTable
from gpucs.location.reading.demand import demand_among, join_demand
from gpucs.location.reading.formats.sheet import to_cell
from gpucs.location.reading.formats.sources import is_path
from gpucs.location.reading.marks import find_sites, unused_marks
from gpucs.location.reading.measuring import by_coordinates
from gpucs.location.reading.plants import add_plants
from gpucs.location.reading.points import TablePoints, read_points
from gpucs.location.reading.request import EQUAL_WEIGHTS, Sources
from gpucs.location.reading.table import Table


@gc_disabled()  # they would scan a million rows again and again
def assemble(sources: Sources) -> Instance:
    sources = sources.checked()
    first = sources.files["customers"]
    kind_of_file = sources.format or ("tsplib" if is_path(first) and Path(first).suffix == ".tsp" else None)
    if kind_of_file is None:
        tables = sources.tables()
        instance = _from_tables(sources, tables)
    else:
        instance = _from_benchmark(sources, kind_of_file)
        tables = replace(sources, files=sources.files | {"customers": None}).tables()
    _add_demand(instance, sources, tables)
    add_plants(instance, sources, tables)
    _add_amounts(instance, sources)
    if kind_of_file == "cap" and instance.sites.capacities is None:
        raise InputError(f"{first} leaves its capacities open. Give one with --capacity.")
    if sources.label is not None and not (instance.customers.labels or instance.sites.labels):
        raise InputError(
            f"The label column {sources.label!r} must be in a table of customers or sites, and there is none."
        )
    _pick_sites(instance, sources)

    in_order = [tables[role] for role in sources.files if role in tables]
    instance.notes[:0] = [note for table in in_order for note in table.notes]
    instance.warnings[:0] = dict.fromkeys(warning for table in in_order for warning in table.warnings)
    unused.remark_on_unused(instance, sources, tables)
    return instance


def _from_benchmark(sources: Sources, kind: str) -> Instance:
    if kind not in FORMATS:
        raise unknown("format", kind, FORMATS)
    if not is_path(sources.files["customers"]) or sources.has("sites") or sources.has("costs"):
        raise InputError(f"The format {kind} takes one file, which holds the sites and distances too.")
    if sources.has("plants") or sources.has("inbound costs") or sources.amounts["unit cost"] is not None:
        raise InputError(f"The format {kind} states all its costs, and takes no plants or unit costs.")
    return read_benchmark(Path(sources.files["customers"]), kind, sources.instance)


def _from_tables(sources: Sources, tables: dict[str, Table]) -> Instance:
    named = {kind: name for kind in OF_SITES if (name := sources.name_of(kind))}
    homes = {kind: _home_of(tables, name) for kind, name in named.items()}

    def named_in(role: str) -> dict[str, str]:
        return {kind: name for kind, name in named.items() if homes[kind] == role}

    travel = _cost_table(sources, tables, named_in("costs")) if "costs" in tables else None
    wants_demand = sources.amounts["demand"] is None and not sources.has("demand")

    def points(role: str) -> TablePoints | None:
        if role not in tables:
            return None
        return read_points(
            tables[role],
            role,
            sources.given(role, tables[role]) | named_in(role),
            wants_demand=wants_demand and role == "customers",
            needs_places=sources.needs_places(role),
            towns=sources.towns,
            other_keys=travel.keys if travel else (),
        )

    listed = points("customers")
    sites = points("sites")
    _label([each for each in (listed, sites) if each], sources.label)
    spare = listed.spare if listed else []
    if not sources.has("costs"):
        assert listed is not None
        instance = Instance(listed, sites or listed, *by_coordinates(listed, sites or listed, sources.unit), [])
    else:
        unit = None
        if travel:
            costs = travel.read(listed, sites, wants_demand and (listed is None or listed.demands is None))
            spare = spare + costs.spare
            unit = costs.unit
            customers, found, matrix = match_table(travel.table, costs, listed, sites, travel.asked.nouns)
        else:
            customers, found, matrix = match_array(sources.files["costs"], listed, sites, sources.costs_rows)
        if unit and sources.unit not in (None, unit):
            raise InputError(f"The costs are durations, which are read as {unit}. Leave out --unit {sources.unit}.")
        instance = Instance(
            customers, sites or _among(customers, found), Matrix(matrix), sources.unit or unit or "cost units", []
        )
        if gaps := int(np.isinf(matrix).sum()):
            instance.notes.append(
                f"{gaps:,} of {matrix.size:,} pairs have a blank or infinite cost, and are unreachable."
            )
    if wants_demand and instance.customers.demands is None:
        _look_for_demand(instance, sources, tables, spare)
    return instance


def _look_for_demand(instance: Instance, sources: Sources, tables: dict[str, Table], spare: list[Spare]) -> None:
    plain, possible = demand_among(instance.customers, sources.unread(tables))
    if plain:
        tables["demand"] = plain
    else:
        instance.notes.append("There is no demand column, so every weight is 1.")
        instance.warnings += unused.of_equal_weights(spare, possible)


def _add_demand(instance: Instance, sources: Sources, tables: dict[str, Table]) -> None:
    name = sources.name_of("demand")
    if "demand" in tables:
        join_demand(instance.customers, tables["demand"], name)
    elif name not in (None, EQUAL_WEIGHTS) and instance.customers.demands is None:
        raise InputError(f"The demand column {name!r} must be in a table of customers, and there is none.")


def _add_amounts(instance: Instance, sources: Sources) -> None:
    """Those that are given as numbers."""
    owners = {"customers": instance.customers, "sites": instance.sites, "plants": instance.plants}
    for kind, given in sources.amounts.items():
        role = "sites" if kind in OF_SITES else "plants" if kind == "supply" else "customers"
        if given is None:
            continue
        if (points := owners[role]) is None:
            raise InputError(f"{AMOUNTS[kind].flag} is of plants. Give them with --plants.")
        if not isinstance(given, str):
            frame = sources.files["customers" if points is instance.customers else role]
            setattr(points, AMOUNTS[kind].field, given_amounts(given, kind, points, frame, instance.warnings))
        elif role != "customers" and getattr(points, AMOUNTS[kind].field) is None:
            raise InputError(f"The {kind} column {given!r} must be in a table of {role}. Give one with --{role}.")


def _pick_sites(instance: Instance, sources: Sources) -> None:
    sites = instance.sites
    listed = (
        sites if isinstance(sites, TablePoints) or set(sites.ids) != set(instance.customers.ids) else instance.customers
    )
    instance.already_open = find_sites(sites, listed, () if sources.open is None else sources.open, "--open")
    if sources.today is not None:
        instance.today = find_sites(sites, listed, sources.today, "--today")
        if not len(instance.today):
            raise InputError("--today names no site. List today's centers, or mark them with yes in its column.")
    elif not len(instance.already_open):
        instance.warnings += unused_marks(listed)
    if isinstance(sources.one_of, str):
        if not isinstance(listed, TablePoints):
            raise InputError(f"The column {sources.one_of!r} must be in a table of sites. Give one with --sites.")
        groups = dict(zip(listed.ids, listed.table.cells(listed.table.named(sources.one_of, "--one-of")), strict=True))
        sites.groups = [groups[name] for name in sites.ids]
    elif sources.one_of is not None:
        sites.groups = list(map(to_cell, sources.one_of))
        if len(sites.groups) != len(sites.ids):
            raise InputError(f"one_of must name a column, or hold a group for each of the {len(sites.ids)} sites.")


def _label(listed: list[TablePoints], name: str | None) -> None:
    """Those that have the column get their labels. One of them must."""
    having = [points for points in listed if name is not None and points.table.lookup(name) is not None]
    for points in (having or listed[:1]) if name is not None else ():
        points.labels = points.table.cells(points.table.named(str(name), "--label"))


def _home_of(tables: dict[str, Table], name: str) -> str:
    """The table that has the named column: the sites', or else the customers', or else that of the costs."""
    home = "sites" if "sites" in tables else "customers"
    is_there = home in tables and tables[home].find(name) is not None
    return home if is_there or "costs" not in tables else "costs"


def _cost_table(sources: Sources, tables: dict[str, Table], amounts: dict[str, str]) -> LongTable | WideTable:
    table = tables["costs"]
    is_alone = "customers" not in tables
    demand = None if sources.has("demand") else sources.name_of("demand")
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
        for field in ("places", *(AMOUNTS[kind].field for kind in OF_SITES))
        if getattr(customers, field) is not None
    }
    labels = customers.labels and [customers.labels[row] for row in rows]
    return replace(sites, is_geographic=customers.is_geographic, labels=labels, **taken)
