"""The columns of a table of customers, sites or plants."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucs.location.reading import names
from gpucs.location.reading.deciding.amounts import find_demand
from gpucs.location.reading.deciding.axes import Axes, find_axes, split_places
from gpucs.location.reading.deciding.ids import find_ids, ids_of, may_repeat, spare_ids
from gpucs.location.reading.joins import Key
from gpucs.location.reading.layout import counts_up
from gpucs.location.reading.numerals import is_number
from gpucs.location.reading.request import Sources
from gpucs.location.reading.schema import AMOUNTS, PointSchema, of_towns
from gpucs.location.reading.selection import scenario_advice
from gpucs.location.reading.table import Table


def decide_header(table: Table, needs_places: bool) -> None:
    """Numbers can be names too: those that pandas gives to an array's columns, and years."""
    numbers = [name for name in table.header if is_number(name)]
    are_years = not needs_places and all(name.isdigit() and 1900 <= int(name) <= 2100 for name in numbers)
    are_positions = counts_up(numbers) and numbers[0] == "0" and len(numbers) == sum(map(bool, table.header))
    if table.starts_with_data and not (are_years or are_positions):
        table.drop_header()


def _id_flag(role: str) -> str:
    return "--site-id" if role == "sites" else "--id"


def named_columns(sources: Sources, role: str, table: Table) -> dict[str, Any]:
    """The ids and coordinates that flags name. The customers' serve for the others too, where those have them."""
    named = {key: name for key, name in sources.columns.items() if name is not None}
    if role != "customers":
        named = {key: name for key, name in named.items() if table.lookup(name) is not None}
    return named | ({"id": sources.site_id} if role == "sites" and sources.site_id else {})


def find_columns(table: Table, role: str, named: dict[str, Any], sources: Sources) -> tuple[dict[str, int], Axes]:
    """Those that are `named` and those of towns; and those of coordinates."""
    flags = {kind: amount.flag for kind, amount in AMOUNTS.items()} | {"id": _id_flag(role)}
    columns = {key: table.named(name, flags.get(key, f"--{key}")) for key, name in named.items()}
    axes = find_axes(table, columns, role, sources.needs_places(role) and not sources.towns)
    columns = {key: column for key, column in columns.items() if key in flags}
    if sources.towns and not axes:
        town, *regions = sources.towns.columns
        if sources.needs_places(role) or table.find(town) is not None:
            columns["place"] = table.named(town, "--place")
            for number, name in enumerate(regions, 1):
                if role == "customers" or table.find(name) is not None:
                    columns["region" if number == 1 else f"region {number}"] = table.named(name, "--place")
    return columns, axes


def decide_points(
    table: Table, role: str, named: dict[str, Any], sources: Sources, other_keys: Sequence[Key]
) -> PointSchema:
    """`other_keys` are those of a table of costs, which show the column of ids best."""
    columns, found_axes = find_columns(table, role, named, sources)
    axes = split_places(table, found_axes)
    towns = of_towns(columns)
    taken = {*found_axes.values(), *axes.values(), *(columns[key] for key in columns.keys() - towns.keys())}
    if role == "customers" and sources.wants_demand and (demand := find_demand(table, taken)) is not None:
        columns["demand"] = demand
        taken.add(demand)
    numeric = axes | {kind: columns[kind] for kind in AMOUNTS if kind in columns}
    key = columns["id"] if "id" in columns else find_ids(table, taken, other_keys, _id_flag(role))
    key = columns.get("place") if key is None else key
    table.drop_rows(totals(table, key, numeric, axes), "it holds totals")

    lines = table
    owners = None
    is_guess = "id" not in named and not other_keys
    is_name = key is not None and is_guess and may_repeat(table, key)
    advice = ""
    if key is not None and not (table.is_distinct(key) and table.cell(len(table) - 1, key)):
        if role == "customers" and "demand" in numeric:
            others = [np.fmax(*table.parses(numeric[meaning]).T) for meaning in numeric if meaning != "demand"]
            if sources.towns and towns:
                others += list(sources.towns.places(table, list(towns.values())).T)
            owners = _owners_of_lines(table, key, others, is_name)
        if owners is not None:
            table = table.part(np.unique(owners))
            table.notes.append(f"The {len(lines):,} lines of {table.name} are summed for {len(table):,} customers.")
        advice = scenario_advice(table, taken)
        is_usable = all(table.cells(key)) and (is_name or table.is_distinct(key))
        if not is_usable and (spare := spare_ids(table, {*taken, key})) is not None:
            advice += f" Or give {_id_flag(role)} {table.flag_value(spare)}."
            if is_guess:
                table.notes.append(f"Column {table.label(key)} has blanks or repeats, so it is not the id.")
                key = spare
        elif is_guess and len(set(table.cells(key))) == 1 < len(table) and "demand" not in numeric:
            key = None  # as GIS programs leave a field Id
    ids = ids_of(table, key, role, is_name, [*axes.values(), *towns.values()], advice)
    columns = ({} if key is None else {"id": key}) | towns | numeric
    return PointSchema(table, ids, columns, named.keys(), lines, owners)


def _owners_of_lines(table: Table, key: int, others: list[np.ndarray], is_name: bool) -> np.ndarray | None:
    """Where a customer has several lines, the first of them for each.

    Lines are one customer's if they differ in none of the `others`. Mere copies are no such lines.
    """
    ids = table.cells(key)
    values = [np.nan_to_num(own, nan=np.inf).tolist() for own in others]  # a blank equals a blank
    firsts: dict[tuple[Any, ...], int] = {}
    owners = [firsts.setdefault(own, row) for row, own in enumerate(zip(ids, *values, strict=True))]
    has_one_place_each = len(firsts) == len(set(ids))
    are_copies = all(
        cells[row] == cells[first] for cells in map(table.cells, table.used) for row, first in enumerate(owners)
    )
    return np.array(owners) if all(ids) and not are_copies and (has_one_place_each or is_name) else None


def totals(table: Table, id_column: int | None, numeric: dict[str, int], axes: Axes) -> list[int]:
    """Rows of totals. A customer that is only called "Total" has a place, and numbers that are no sums."""
    parses = functools.cache(table.parses)

    def is_sum(row: int, column: int) -> bool:
        both = parses(column)
        return bool(np.isclose(2 * both[row], np.nansum(both, axis=0), rtol=1e-4, atol=0).any() and both[row].any())

    everything = range(len(table.header))
    texts = [column for column in everything if column not in (*numeric.values(), *table.selected)]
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
