"""Customers, sites or plants from a table: their ids, places and amounts."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpucs.location.model.instance import Points
from gpucs.location.reading import names
from gpucs.location.reading.amounts import AMOUNTS, Spare, checked_amounts, find_demand, spare_amounts
from gpucs.location.reading.ids import find_ids, keys_of, may_repeat, read_ids, spare_ids
from gpucs.location.reading.joins import Key
from gpucs.location.reading.layout import counts_up
from gpucs.location.reading.numerals import is_number
from gpucs.location.reading.places import Axes, check_places, find_axes, split_places
from gpucs.location.reading.table import Table
from gpucs.location.reading.towns import Towns, find_towns


@dataclass(kw_only=True)
class TablePoints(Points):
    """Points that know where they came from. Each is a row of the `table`."""

    table: Table
    id_column: int | None
    has_named_ids: bool
    taken: set[int]  # the other columns that were read
    spare: list[Spare] = field(default_factory=list)

    def where(self, index: int) -> str:
        table = self.table
        return (
            f"{table.name}, {table.row_name(index)}" if self.id_column is None else table.where(index, self.id_column)
        )

    @property
    def keys(self) -> list[Key]:
        """For a join: its ids, and unless those were named, any other distinct column."""
        others = [] if self.has_named_ids else keys_of(self.table, {*self.taken, self.id_column})
        return [Key(self.ids, None, self.table, self.id_column or 0), *(key for key in others if not key.repeats)]


def decide_header(table: Table, needs_places: bool) -> Table:
    """Numbers can be names too: those that pandas gives to an array's columns, and years."""
    numbers = [name for name in table.header if is_number(name)]
    are_years = not needs_places and all(name.isdigit() and 1900 <= int(name) <= 2100 for name in numbers)
    are_positions = counts_up(numbers) and numbers[0] == "0" and len(numbers) == sum(map(bool, table.header))
    if table.starts_with_data and not (are_years or are_positions):
        table.drop_header()
    return table


def _id_flag(role: str) -> str:
    return "--site-id" if role == "sites" else "--id"


def find_columns(
    table: Table, role: str, given: dict[str, Any], needs_places: bool, towns: Towns | None
) -> tuple[dict[str, int], Axes]:
    """The columns that `given` names by role, and those of the places, which are none where `towns` give them."""
    flags = {kind: amount.flag for kind, amount in AMOUNTS.items()} | {"id": _id_flag(role)}
    named = {key: table.named(name, flags.get(key, f"--{key}")) for key, name in given.items() if name is not None}
    axes = find_axes(table, named, role, needs_places and not towns)
    if towns and needs_places and not axes:
        table.named(towns.columns[0], "--place")
    return named, axes


def read_points(
    table: Table,
    role: str,
    given: dict[str, Any],
    *,
    wants_demand: bool,
    needs_places: bool,
    towns: Towns | None,
    other_keys: Sequence[Key] = (),
) -> TablePoints:
    """`given` names columns by role. `other_keys` are those of a table of costs."""
    columns, found_axes = find_columns(table, role, given, needs_places, towns)
    axes = split_places(table, found_axes)
    taken = {*columns.values(), *found_axes.values(), *axes.values()}
    if wants_demand and "demand" not in columns and (demand := find_demand(table, taken)) is not None:
        columns["demand"] = demand
    numeric = axes | {key: columns[key] for key in AMOUNTS if key in columns}
    taken |= set(numeric.values())
    id_column = columns["id"] if "id" in columns else find_ids(table, taken, other_keys, _id_flag(role))
    town = table.find(towns.columns[0]) if towns and not axes else None
    id_column = town if id_column is None else id_column
    table.drop_rows(totals(table, id_column, numeric, axes), "it holds totals")

    values = _read_numbers(table, numeric, axes)
    matches = None
    if towns and town is not None:
        values["places"], matches = find_towns(table, towns, role)
    is_name = id_column is not None and "id" not in columns and not other_keys and may_repeat(table, id_column)
    advice = ""
    if id_column is not None and not (table.is_distinct(id_column) and table.cell(len(table) - 1, id_column)):
        if role == "customers" and (rows := _sum_lines(table, id_column, values, is_name)) is not None:
            table = table.part(rows)
            matches = matches and [matches[row] for row in rows]
        cells = table.cells(id_column)
        is_usable = all(cells) and (is_name or table.is_distinct(id_column))
        if not is_usable and (spare := spare_ids(table, {*taken, id_column})) is not None:
            advice = f" Or give {_id_flag(role)} {table.flag_value(spare)}."
            if "id" not in columns and not other_keys:
                table.notes.append(f"Column {table.label(id_column)} has blanks or repeats, so it is not the id.")
                id_column = spare
        elif len(set(cells)) == 1 < len(cells) and "id" not in columns and not other_keys and "demand" not in values:
            id_column = None  # as GIS programs leave a field Id
    places = values.get("places")
    ids = read_ids(table, id_column, role, is_name=is_name, places=places, advice=advice)
    if places is not None and axes:
        check_places(table, places, axes, ids, is_named="x" in columns or "lat" in columns or not needs_places)

    listed = {"id": id_column, "place": town} | numeric
    listing = ", ".join(f"{key} = {table.label(column)}" for key, column in listed.items() if column is not None)
    table.notes.insert(0, f"Read {len(ids):,} {role} from {table.name}. Columns: {listing or 'none'}.")
    return TablePoints(
        ids,
        places,
        is_geographic="lat" in axes or matches is not None,
        has_ids=id_column is not None,
        towns=matches,
        table=table,
        id_column=id_column,
        has_named_ids="id" in columns,
        taken=set(numeric.values()),
        spare=spare_amounts(table, {*taken, id_column}) if wants_demand and "demand" not in values else [],
        **{amount.field: values.get(kind) for kind, amount in AMOUNTS.items()},  # type: ignore[arg-type]
    )


def _read_numbers(table: Table, numeric: dict[str, int], axes: Axes) -> dict[str, np.ndarray]:
    """The amounts by kind, and the "places". One column can show another's decimal mark."""
    may_be_blank = [key in AMOUNTS and AMOUNTS[key].no_limit is not None for key in numeric]
    columns = list(numeric.values())
    numbers = table.numbers(columns, may_be_blank=may_be_blank, degrees=2 if "lat" in axes else 0)
    values = {
        key: checked_amounts(table, key, [column], own[:, None])[:, 0]
        for (key, column), own in zip(numeric.items(), numbers.T, strict=True)
        if key in AMOUNTS
    }
    return values | ({"places": np.ascontiguousarray(numbers[:, :2])} if axes else {})


def _sum_lines(table: Table, id_column: int, values: dict[str, np.ndarray], is_name: bool) -> np.ndarray | None:
    """Where a customer has several lines, `values` become the customers'. Returns each one's first row, or None.

    Lines are one customer's if they differ in nothing that is read but their demand. Mere copies are no such lines.
    """
    ids = table.cells(id_column)
    if "demand" not in values or not all(ids):
        return None
    others = np.column_stack([np.empty((len(ids), 0)), *(own for key, own in values.items() if key != "demand")])
    firsts: dict[tuple[Any, ...], int] = {}
    owners = [firsts.setdefault(key, row) for row, key in enumerate(zip(ids, *others.T.tolist(), strict=True))]
    has_one_place_each = len(firsts) == len(set(ids))
    are_copies = all(
        cells[row] == cells[first] for cells in map(table.cells, table.used) for row, first in enumerate(owners)
    )
    if are_copies or not (has_one_place_each or is_name):
        return None
    rows = np.array(list(firsts.values()))
    demands = np.bincount(owners, values["demand"])
    values |= {key: own[rows] for key, own in values.items()} | {"demand": demands[rows]}
    table.notes.append(
        f"The {len(ids):,} lines of {table.name} are of {len(rows):,} customers. Their demands are summed."
    )
    return rows


def totals(table: Table, id_column: int | None, numeric: dict[str, int], axes: Axes) -> list[int]:
    """Rows of totals. A customer that is only called "Total" has a place, and numbers that are no sums."""
    parses = functools.cache(table.parses)

    def is_sum(row: int, column: int) -> bool:
        both = parses(column)
        return bool(np.isclose(2 * both[row], np.nansum(both, axis=0), rtol=1e-4, atol=0).any() and both[row].any())

    everything = range(len(table.header))
    texts = [column for column in everything if column not in numeric.values()]
    found = []
    for row in sorted({len(table) - 1, *table.rows_with(names.TOTAL_HINT)}):
        cells = [table.cell(row, column) for column in everything]
        is_last = row == len(table) - 1 and row > 1
        has_no_place = bool(axes) and not any(is_number(cells[column]) for column in axes.values())
        has_no_id = id_column is not None and not cells[id_column]
        labels = [cells[column] for column in (everything if has_no_place else texts) if cells[column]]
        totals = [label for label in labels if names.says_total(label) or label.lower().endswith(" total")]
        is_suspect = bool(totals) or (is_last and (has_no_place or has_no_id))
        is_marked = (bool(totals) and has_no_id) or (any(map(names.is_surely_total, totals)) and has_no_place)
        if is_marked or (is_suspect and any(is_sum(row, column) for column in numeric.values())):
            found.append(row)
        elif totals and has_no_place:
            found.append(row)
            table.warnings.append(
                f"{totals[0]!r} ({table.name}, {table.row_name(row)}) has no place, and was left out as a total. If it "
                "is not one, give it a place."
            )
    return found
