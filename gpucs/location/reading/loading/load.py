"""Putting customers, sites, plants and distances together."""

import numpy as np

from gpucs.errors import InputError, unknown
from gpucs.location.model.distances import EARTH_RADIUS, Coordinates, Matrix
from gpucs.location.model.instance import Instance, Points
from gpucs.location.model.limits import check_matrix, check_points
from gpucs.location.reading import names
from gpucs.location.reading.formats.geo import to_degrees
from gpucs.location.reading.formats.sheet import to_cell
from gpucs.location.reading.joins import by_id, nearest_id
from gpucs.location.reading.loading.amounts import given_amounts
from gpucs.location.reading.loading.costs import load_costs
from gpucs.location.reading.loading.points import load_demand, load_points
from gpucs.location.reading.request import Sources
from gpucs.location.reading.schema import AMOUNTS, Pick, Schema

Everyone = dict[str, Points]  # by role


def load(schema: Schema, sources: Sources, benchmark: Instance | None) -> Instance:
    everyone = {role: Points(side.ids, has_ids=side.has_ids) for role, side in schema.sides.items()}
    everyone |= {role: load_points(points, role, sources) for role, points in schema.points.items()}
    if benchmark:
        everyone |= {"customers": benchmark.customers, "sites": benchmark.sites}
    elif "sites" not in schema.points:
        everyone["sites"] = _among(everyone["customers"], everyone["sites"])
    instance = benchmark or _with_distances(schema, sources, everyone)
    instance.plants = everyone.get("plants")
    if sources.has("inbound costs"):
        instance.inbound = load_costs(schema, sources, "inbound costs", everyone).T
    elif instance.plants:
        _measure_inbound(instance, schema, sources, everyone)
    if schema.demand:
        instance.customers.demands = load_demand(schema.demand, schema.sides["customers"])
    _add_numbers(schema, sources, everyone, instance.warnings)
    if "open" in schema.picks:
        instance.already_open = _picked(schema, schema.picks["open"], "--open")
    if "today" in schema.picks:
        instance.today = _picked(schema, schema.picks["today"], "--today")
        if not len(instance.today):
            raise InputError("--today names no site. List today's centers, or mark them with yes in its column.")
    return instance


def _among(customers: Points, sites: Points) -> Points:
    """Where the `sites` are the customers, they have all that the customers' rows say of them."""
    if sites.ids == customers.ids:
        return customers
    position = {name: index for index, name in enumerate(customers.ids)}
    return customers.take([position[name] for name in sites.ids]) if position.keys() == set(sites.ids) else sites


def _with_distances(schema: Schema, sources: Sources, everyone: Everyone) -> Instance:
    ends = everyone["customers"], everyone["sites"]
    if not sources.has("costs"):
        return Instance(*ends, *_by_coordinates(schema, everyone, ("customers", "sites"), sources.unit), [])
    matrix = load_costs(schema, sources, "costs", everyone)
    unit = sources.unit or "cost units"
    if (costs := schema.costs.get("costs")) and costs.table.holds_durations(costs.columns, sources.no_route):
        if sources.unit not in (None, "minutes"):
            raise InputError(f"The costs are durations, which are read as minutes. Leave out --unit {sources.unit}.")
        unit = "minutes"
    gaps = int(np.isinf(matrix).sum())
    notes = [f"{gaps:,} of {matrix.size:,} pairs have no route, and are unreachable."] if gaps else []
    return Instance(*ends, Matrix(matrix), unit, notes)


def _by_coordinates(
    schema: Schema, everyone: Everyone, roles: tuple[str, str], unit: str | None
) -> tuple[Coordinates, str]:
    """The distances, and their unit."""
    first, second = (everyone[role] for role in roles)
    check_points(max(len(first.ids), len(second.ids)))
    systems = [schema.tables[role if role in schema.tables else "customers"].sheet.system for role in roles]
    if first.is_geographic != second.is_geographic or (all(systems) and systems[0] != systems[1]):
        for points, system, role in zip((first, second), systems, roles, strict=True):
            is_projected = system and not points.is_geographic
            if is_projected and (degrees := to_degrees(np.asarray(points.places), system, f"the {role}")) is not None:
                points.places = degrees
                points.is_geographic = True
    if first.is_geographic != second.is_geographic:
        angles, planar = roles if first.is_geographic else roles[::-1]
        raise InputError(f"The {angles} have latitudes and longitudes, but the {planar} have x and y. Use one kind.")
    assert first.places is not None and second.places is not None
    if max(abs(first.places).max(), abs(second.places).max()) > 1e100:
        raise InputError("A coordinate is beyond 1e100, too large to measure distances from. Rescale the coordinates.")
    if not first.is_geographic:
        return Coordinates(first.places, second.places), unit or "coordinate units"
    unit = "miles" if unit == "mi" else unit or "km"
    if unit not in EARTH_RADIUS:
        raise unknown("unit of great-circle distance", unit, EARTH_RADIUS)
    return Coordinates.on_earth(first.places, second.places, unit), unit


def _measure_inbound(instance: Instance, schema: Schema, sources: Sources, everyone: Everyone) -> None:
    if instance.sites.places is None:
        raise InputError("The sites have no coordinates to measure from the plants. Give them, or --inbound-costs.")
    check_matrix(len(everyone["plants"].ids), len(instance.sites.ids))
    own_unit = instance.unit if instance.unit in EARTH_RADIUS else None
    distances, unit = _by_coordinates(schema, everyone, ("plants", "sites"), own_unit)
    instance.inbound = distances.between(np.arange(distances.shape[0])[:, None], np.arange(distances.shape[1]))
    instance.is_inbound_straight = True
    if sources.has("costs") and unit != instance.unit:
        instance.warnings.append(
            f"Trips from plants are measured in {unit}, and those to customers in {instance.unit}. Price them with "
            "--inbound-rate, and name the table's unit with --unit."
        )


def _add_numbers(schema: Schema, sources: Sources, everyone: Everyone, warnings: list[str]) -> None:
    """The amounts and groups that the caller gives in place of a column's name."""
    for kind, (role, field, flag, _) in AMOUNTS.items():
        if (given := sources.amounts[kind]) is None:
            continue
        if role not in everyone:
            raise InputError(f"{flag} is of plants. Give them with --plants.")
        if not isinstance(given, str):
            frame = sources.files["customers" if everyone[role] is everyone["customers"] else role]
            setattr(everyone[role], field, given_amounts(given, kind, schema.sides[role], frame, warnings))
        elif role != "customers" and getattr(everyone[role], field) is None:
            raise InputError(f"The {kind} column {given!r} must be in a table of {role}. Give one with --{role}.")
    sites = everyone["sites"]
    if not isinstance(sources.one_of, str | None):
        sites.groups = list(map(to_cell, sources.one_of))
        if len(sites.groups) != len(sites.ids):
            raise InputError(f"one_of must name a column, or hold a group for each of the {len(sites.ids)} sites.")


def _picked(schema: Schema, pick: Pick, flag: str) -> np.ndarray:
    """The numbers of the sites."""
    ids = list(pick.ids)
    for column in pick.columns:
        listed = schema.of_sites
        assert listed
        for row, cell in enumerate(listed.table.cells(column)):
            if cell.lower() in names.YES:
                ids.append(listed.ids[row])
            elif cell.lower() not in names.NO:
                raise listed.table.error(row, column, f"{cell!r} is no mark for {flag}. Write yes or no.")
    known = schema.sides["sites"].ids if ids else []
    position = by_id(known, range(len(known)), ids)
    for name in (name for name in ids if name not in position):
        alike = [each for each in known if each.startswith(f"{name} (")]  # towns that share a name
        examples = ", ".join(map(repr, (alike or known)[:3]))
        nearest = f" The nearest is {close!r}." if (close := nearest_id(name, known)) and not alike else ""
        raise InputError(f"{flag}: the site {name!r} is not among the sites, such as {examples}.{nearest}")
    return np.unique(np.array([position[name] for name in ids], dtype=np.int64))
