"""Customers or sites from a table: their ids, places, demands and capacities."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucs.errors import InputError
from gpucs.location.model.instance import Points
from gpucs.location.reading import names
from gpucs.location.reading.numerals import is_number, readings
from gpucs.location.reading.table import Table


@dataclass
class TablePoints(Points):
    """Points that know where they came from, for messages."""

    table: Table | None = None
    id_column: int | None = None

    def error(self, index: int, problem: str) -> InputError:
        if self.table is None or self.id_column is None:
            return super().error(index, problem)
        return self.table.error(index, self.id_column, problem)


def table_of(points: Points) -> Table | None:
    return points.table if isinstance(points, TablePoints) else None


def read_points(
    table: Table,
    role: str,
    given: dict[str, Any],
    *,
    wants_demand: bool,
    needs_places: bool,
    id_pool: Collection[str] = (),
) -> Points:
    """`given` names columns by role. `id_pool` holds a cost table's ids, which show which column holds the ids."""
    columns = {key: table.named(name, f"--{key}") for key, name in given.items() if name is not None}
    axes = _find_axes(table, columns, needs_places)
    if wants_demand and "demand" not in columns:
        columns |= {} if (found := table.usual("demand", "--demand")) is None else {"demand": found}
    numeric = axes | {key: columns[key] for key in ("demand", "capacity") if key in columns}
    id_column = columns["id"] if "id" in columns else _find_ids(table, set(numeric.values()), id_pool)
    table.drop_rows(_totals(table, id_column, numeric, axes), "it holds totals")

    numbers = table.numbers(list(numeric.values()), degrees=2 if "lat" in axes else 0)
    values = dict(zip(numeric, numbers.T, strict=True))
    for key in values.keys() & {"demand", "capacity"}:
        table.check_not_negative(values[key], [numeric[key]], key)
    if "lat" in axes:
        _check_degrees(table, values, axes)
    ids = [str(number) for number in _numbering(table)] if id_column is None else table.ids(id_column)

    taken = ({} if id_column is None else {"id": id_column}) | numeric
    listed = ", ".join(f"{key} = {table.label(column)}" for key, column in taken.items())
    table.notes.insert(0, f"Read {len(ids):,} {role} from {table.name}. Columns: {listed or 'none'}.")
    if id_column is None:
        table.notes.append(f"The {role} have no id column, so they are numbered from {ids[0]} in their order.")
    if "x" in axes and (abs(values["x"]) <= 180).all() and (abs(values["y"]) <= 90).all() and (values["y"] % 1).any():
        table.notes.append("x and y are taken as planar. If they are degrees, name them with --lon and --lat.")
    places = np.column_stack([values[key] for key in axes]) if axes else None
    return TablePoints(ids, places, "lat" in axes, values.get("demand"), values.get("capacity"), table, id_column)


def _numbering(table: Table) -> range:
    first = 0 if table.rows[0][0] == 0 else 1  # arrays count from 0, and files from 1
    return range(first, first + len(table.rows))


def _find_axes(table: Table, columns: dict[str, int], required: bool) -> dict[str, int]:
    pairs = [pair for pair in (("lon", "lat"), ("x", "y")) if columns.keys() & set(pair)]
    if len(pairs) == 2:
        raise InputError("Both --x/--y and --lon/--lat are given. Name one pair of coordinates.")
    if not pairs and table.lookup("geometry x") is not None:
        pairs = [("x", "y")]
    for pair in pairs or [("lon", "lat"), ("x", "y")]:
        found = {key: columns[key] if key in columns else table.usual(key, f"--{key}") for key in pair}
        axes = {key: column for key, column in found.items() if column is not None}
        if len(set(axes.values())) == 2:
            return axes
    if required or pairs:
        raise InputError(
            f"Cannot find two columns of coordinates in {table.name}. {table.listing()} Name them with --x and --y "
            "or --lon and --lat, or give travel costs with --costs."
        )
    return {}


def _find_ids(table: Table, used: set[int], pool: Collection[str]) -> int | None:
    usual = table.usual("id", "--id")
    others = [column for column in range(len(table.header)) if column not in used]
    if pool and others:
        matches = {column: len(set(table.cells(column)).intersection(pool)) for column in others}
        best = max(others, key=lambda column: (matches[column], column == usual))
        # A numeric column may match by chance, so it must match nearly all rows to outrank a column named like an id.
        if matches[best] and (usual is None or matches[best] >= len(table.rows) - 1):
            return best
    if usual is not None and usual not in used:
        return usual
    for column in others:
        cells = table.cells(column)
        if all(cells[:-1]) and len(set(cells)) == len(cells) and not all(map(is_number, cells[:-1] or cells)):
            return column
    return None


def _totals(table: Table, id_column: int | None, numeric: dict[str, int], axes: dict[str, int]) -> list[int]:
    """Rows of totals. A customer that is only called "Total" has a place, and numbers that are no sums."""

    def is_sum(row: int, column: int) -> bool:
        both = np.array([readings(cell) for cell in table.cells(column)])
        return bool(np.isclose(2 * both[row], np.nansum(both, axis=0), rtol=1e-4, atol=0).any() and both[row].any())

    texts = [column for column in range(len(table.header)) if column not in numeric.values()]
    found = []
    for row, (_, cells) in enumerate(table.rows):
        is_last = row == len(table.rows) - 1 and row > 1
        has_no_place = bool(axes) and not any(is_number(cells[column]) for column in axes.values())
        has_no_id = id_column is not None and not cells[id_column]
        labels = [cells[column] for column in (range(len(cells)) if has_no_place else texts) if cells[column]]
        is_labelled = any(names.says_total(label) or label.lower().endswith(" total") for label in labels)
        if is_labelled and (has_no_place or has_no_id):
            found.append(row)
        elif is_labelled or (is_last and (has_no_place or has_no_id)):
            found += [row] if any(is_sum(row, column) for column in numeric.values()) else []
    return found


def _check_degrees(table: Table, values: dict[str, np.ndarray], axes: dict[str, int]) -> None:
    for row in np.flatnonzero(abs(values["lat"]) > 90):
        swapped = "Are latitude and longitude swapped? If these are not degrees, name them with --x and --y."
        raise table.error(row, axes["lat"], f"{values['lat'][row]:.10g} is beyond ±90, so it is no latitude. {swapped}")
    for row in np.flatnonzero((values["lon"] < -180) | (values["lon"] > 360)):
        raise table.error(row, axes["lon"], f"{values['lon'][row]:.10g} is not a longitude, which is from -180 to 360.")
