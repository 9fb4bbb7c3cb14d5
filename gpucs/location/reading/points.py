"""Customers or sites from a table: their ids, places, demands and capacities."""

import functools
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpucs.errors import InputError
from gpucs.location.model.instance import Points
from gpucs.location.reading import names
from gpucs.location.reading.amounts import AMOUNTS, find_demand, spare_amounts
from gpucs.location.reading.header import counts_up
from gpucs.location.reading.ids import find_ids, read_ids
from gpucs.location.reading.numerals import is_number
from gpucs.location.reading.places import Axes, check_places, find_axes, split_places
from gpucs.location.reading.table import Table


@dataclass(kw_only=True)
class TablePoints(Points):
    """Points that know where they came from."""

    table: Table
    id_column: int | None
    spare: list[str] = field(default_factory=list)  # the unused columns that could be a demand

    def error(self, index: int, problem: str) -> InputError:
        if self.id_column is None:
            return super().error(index, problem)
        return self.table.error(index, self.id_column, problem)


def decide_header(table: Table, needs_places: bool) -> Table:
    """Numbers can be names too: those that pandas gives to an array's columns, and years."""
    numbers = [name for name in table.header if is_number(name)]
    are_years = not needs_places and all(name.isdigit() and 1900 <= int(name) <= 2100 for name in numbers)
    are_positions = counts_up(numbers) and numbers[0] == "0" and len(numbers) == sum(map(bool, table.header))
    if table.starts_with_data and not (are_years or are_positions):
        table.drop_header()
    return table


def find_columns(table: Table, role: str, given: dict[str, Any], needs_places: bool) -> tuple[dict[str, int], Axes]:
    """The columns that `given` names by role, and those of the places."""
    flags = {kind: amount.flag for kind, amount in AMOUNTS.items()} | ({"id": "--site-id"} if role == "sites" else {})
    named = {key: table.named(name, flags.get(key, f"--{key}")) for key, name in given.items() if name is not None}
    return named, find_axes(table, named, role, needs_places)


def read_points(
    table: Table,
    role: str,
    given: dict[str, Any],
    *,
    wants_demand: bool,
    needs_places: bool,
    id_pool: Collection[str] = (),
) -> TablePoints:
    """`given` names columns by role. `id_pool` holds a cost table's ids, which show which column holds the ids."""
    columns, found_axes = find_columns(table, role, given, needs_places)
    axes = split_places(table, found_axes)
    taken = {*columns.values(), *found_axes.values(), *axes.values()}
    if wants_demand and "demand" not in columns and (demand := find_demand(table, taken)) is not None:
        columns["demand"] = demand
    numeric = axes | {key: columns[key] for key in AMOUNTS if key in columns}
    taken |= set(numeric.values())
    id_column = columns["id"] if "id" in columns else find_ids(table, taken, id_pool)
    table.drop_rows(_totals(table, id_column, numeric, axes), "it holds totals")

    numbers = table.numbers(list(numeric.values()), degrees=2 if "lat" in axes else 0)
    values = dict(zip(numeric, numbers.T, strict=True))
    for key in values.keys() & AMOUNTS.keys():
        table.check_not_negative(values[key], [numeric[key]], key)
    places = np.ascontiguousarray(numbers[:, :2]) if axes else None
    ids = read_ids(table, id_column, role, "id" not in columns and not id_pool, places)
    if places is not None:
        check_places(table, places, axes, ids, is_named="x" in columns or not needs_places)

    listed = ({} if id_column is None else {"id": id_column}) | numeric
    listing = ", ".join(f"{key} = {table.label(column)}" for key, column in listed.items())
    table.notes.insert(0, f"Read {len(ids):,} {role} from {table.name}. Columns: {listing or 'none'}.")
    return TablePoints(
        ids,
        places,
        is_geographic="lat" in axes,
        demands=values.get("demand"),
        capacities=values.get("capacity"),
        opening_costs=values.get("opening cost"),
        has_ids=id_column is not None,
        table=table,
        id_column=id_column,
        spare=spare_amounts(table, {*taken, id_column}) if wants_demand and "demand" not in values else [],
    )


def _totals(table: Table, id_column: int | None, numeric: dict[str, int], axes: Axes) -> list[int]:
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
