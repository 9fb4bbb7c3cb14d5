"""The rows that --where keeps, and the columns that hold years or scenarios."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from gpucs.engine.arguments import one_or_many
from gpucs.errors import InputError
from gpucs.location.reading import names
from gpucs.location.reading.formats.sheet import to_cell
from gpucs.location.reading.table import Table

MAX_LISTED = 30  # values in a message
_YEAR = re.compile(r"(?i)(?:FY|CY)? ?(?:19|20)\d\d(?:[-/]\d\d)?|FY ?\d\d")
_DATE = re.compile(r"((?:19|20)\d\d)[-/.]\d\d?[-/.]\d\d?(?:[ T].*)?|\d\d?[-/.]\d\d?[-/.]((?:19|20)\d\d)(?: .*)?")


def check_where(where: Any) -> dict[str, list[str]]:
    if not isinstance(where, Mapping | None):
        raise InputError(f"where must be a dict of columns and values, such as {{'year': 2025}}, not {where!r}.")
    return {str(name): list(map(to_cell, one_or_many(given))) for name, given in (where or {}).items()}


def spelling(cell: str) -> str:
    """Values are the same if this is."""
    return re.sub(r"(?<=\d)\.0+$", "", names.appearance(cell).casefold())


def _period(cell: str) -> str:
    """The year of a date, and any other cell as it is."""
    date = _DATE.fullmatch(cell)
    return date[1] or date[2] if date else spelling(cell)


def listed(values: Iterable[str]) -> str:
    distinct = [repr(value[:40]) for value in dict.fromkeys(values)]
    more = len(distinct) - MAX_LISTED
    return ", ".join(distinct[:MAX_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def cells_under(name: str, flag: str, tables: Collection[Table]) -> list[str]:
    """The different ones, in all tables that have such a column."""
    columns = [table.cells(column) for table in tables if (column := table.lookup(name)) is not None]
    if not columns:
        listings = " ".join(f"{table.name}: {table.listing()}" for table in tables)
        raise InputError(f"No table that is read has a column {name!r} (given as {flag}). {listings}")
    return list(dict.fromkeys(cell for cells in columns for cell in cells))


def selected_cells(where: dict[str, list[str]], tables: Collection[Table]) -> dict[str, set[str]]:
    """By column: those that match. Text that is no value may be several, with commas. A year matches its dates."""
    selected = {}
    for name, texts in where.items():
        cells = cells_under(name, "--where", tables)
        meanings = {cell: {spelling(cell), _period(cell)} for cell in cells}
        known = set[str]().union(*meanings.values())
        wanted = [part for text in texts for part in ([text] if spelling(text) in known else text.split(","))]
        for value in (value for value in wanted if spelling(value) not in known):
            raise InputError(f"--where: no row has {value!r} in its column {name!r}. The values are {listed(cells)}.")
        spellings = set(map(spelling, wanted))
        selected[name] = {cell for cell in cells if meanings[cell] & spellings}
    return selected


def select(table: Table, selected: dict[str, set[str]]) -> None:
    """Keeps the rows whose cells are `selected`, in each of those columns that the table has."""
    for name, wanted in selected.items():
        if (column := table.lookup(name)) is None:
            continue
        cells = table.cells(column)
        rows = [row for row, cell in enumerate(cells) if cell in wanted]
        if not rows:
            raise InputError(
                f"No row of {table.name} is left with {listed(sorted(wanted))} in its column {table.label(column)}. "
                f"The values there are {listed(cells)}."
            )
        blanks = {row for row, cell in enumerate(cells) if not cell and cell not in wanted}
        if blanks and (blanks := blanks - table.rows_with(names.TOTAL_HINT)):
            table.warnings.append(
                f"{table.where(min(blanks), column)} is blank, and all {len(blanks):,} such rows were left out. If "
                "they belong, fill them in."
            )
        kept = listed(cells[row] for row in rows)
        table.notes.append(f"Kept {len(rows):,} of {len(table):,} rows of {table.name}: {name} = {kept}.")
        table.select(rows, column)


def scenario_column(table: Table, taken: Collection[int] = ()) -> int | None:
    """One that no flag names, and that holds several years or scenarios by its name or its cells."""
    for column in table.used:
        if column in taken or column in table.selected or not (sample := table.sample(column)):
            continue
        words = [word for word in names.words(table.header[column]) if word not in names.ID_WORDS | {"name"}]
        is_named = bool(names.SCENARIO_WORDS.intersection(words[-1:])) and "per" not in words
        are_years = all(_YEAR.fullmatch(cell) or _DATE.fullmatch(cell) for cell in sample)
        are_cases = all(names.CASE_WORDS.intersection(names.words(cell)) for cell in sample) and "priority" not in words
        if (is_named or are_years or are_cases) and 1 < len(periods(table, column)) <= MAX_LISTED:
            return column
    return None


def periods(table: Table, column: int) -> list[str]:
    found = {_period(cell): cell for cell in set(table.cells(column)) if cell}
    return sorted(period if _DATE.fullmatch(cell) else cell for period, cell in found.items())


def scenario_advice(table: Table, taken: Collection[int] = ()) -> str:
    """To end a message about rows that repeat."""
    if (column := scenario_column(table, taken)) is None:
        return ""
    title = table.header[column]
    each = "" if _DATE.fullmatch(table.sample(column)[0]) else f", or compare them with --each {title!r}"
    condition = f"{title}={periods(table, column)[-1]}"
    return f" Pick one {title!r} with --where {condition!r}{each}."
