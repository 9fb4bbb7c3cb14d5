"""Demands, capacities and opening costs: from a column, or as numbers that the caller gives."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpucs.errors import InputError, check_number
from gpucs.location.model.instance import Points
from gpucs.location.reading import names
from gpucs.location.reading.formats.frames import as_array
from gpucs.location.reading.formats.sheet import to_cell
from gpucs.location.reading.ids import is_code
from gpucs.location.reading.numerals import CURRENCY, minutes_of
from gpucs.location.reading.table import Table

CODE_LENGTHS = (4, 5, 6)  # of most countries' postcodes
YEARS = range(1900, 2101)
NARROW = 1.5  # codes of four digits must all be within this ratio, since many amounts have four


class Amount(NamedTuple):
    field: str  # of `Points`
    flag: str
    no_limit: float | None = None  # what a blank stands for, where one may be


AMOUNTS = {
    "demand": Amount("demands", "--demand"),
    "capacity": Amount("capacities", "--capacity", np.inf),
    "opening cost": Amount("opening_costs", "--fixed-cost"),
    "unit cost": Amount("unit_costs", "--unit-cost"),
    "minimum load": Amount("min_loads", "--min-load", 0.0),
    "supply": Amount("supplies", "--supply", np.inf),
}
OF_SITES = ("capacity", "opening cost", "unit cost", "minimum load")


def read_amounts(table: Table, kind: str, columns: list[int]) -> np.ndarray:
    """[rows, columns]"""
    values = table.numbers(columns, may_be_blank=AMOUNTS[kind].no_limit is not None)
    return checked_amounts(table, kind, columns, values)


def checked_amounts(table: Table, kind: str, columns: list[int], values: np.ndarray) -> np.ndarray:
    no_limit = AMOUNTS[kind].no_limit
    table.check_not_negative(values, columns, kind)
    if no_limit is None or not len(blanks := np.argwhere(np.isnan(values))):
        return values
    more = f", as are {len(blanks) - 1:,} more" * (len(blanks) > 1)
    table.warnings.append(
        f"{table.where(blanks[0, 0], columns[blanks[0, 1]])}: the {kind} is blank{more}, which was taken as no limit. "
        "Otherwise, write a number there."
    )
    return np.where(np.isnan(values), no_limit, values)


def find_demand(table: Table, taken: Collection[int] = ()) -> int | None:
    """The column that is the demand by its name, unless its values say otherwise."""
    named = {column for group in table.ranked("demand") for column in group}.difference(taken)
    exact = {column for column in named if names.plain(table.header[column]) in names.DEMAND_WORDS}
    named = exact | {column for column in named if _could_be_demand(table, column)}
    counters = {column for column in named if len(table) > 2 and table.counts_up(column)}
    column = table.usual("demand", "--demand", list(named - counters))
    column = table.usual("demand", "--demand", list(counters & exact)) if column is None else column
    if column is None:
        return None
    remedy = "Name the right column with --demand, or give --demand 1 for equal weights."
    taking = f"Column {table.label(column)} of {table.name} was taken as the demand"
    if column in counters:
        table.warnings.append(f"{taking}, but it only counts 1, 2, 3, … {remedy}")
    elif counters & exact:
        table.warnings.append(f"{taking}, since {table.label(min(counters & exact))} only counts 1, 2, 3, … {remedy}")
    elif names.unqualified(table.header[column]) - names.DEMAND_WORDS:
        table.warnings.append(f"{taking}, from part of its name. {remedy}")
    return column


def _could_be_demand(table: Table, column: int) -> bool:
    """Not by its name or its contents a code, a place, a year, a time or a cost."""
    title = table.header[column]
    cells = table.sample(column)
    if not cells or not table.is_numeric(column) or is_code(table, column):
        return False
    core = {stem for word in names.unqualified(title) for stem in names.stems(word)}
    if (
        names.is_coordinate(title)
        or names.stems(title) & names.POSTCODE_WORDS
        or title.startswith("geometry ")
        or core & names.NOT_DEMAND
    ):
        return False
    if core & names.DEMAND_WORDS:
        return True
    is_cost = any(map(CURRENCY.search, cells)) and not core & {"sale", "revenue"}
    are_years = all(cell.isdecimal() and int(cell) in YEARS for cell in cells)
    return not (is_cost or are_years or any(cell[0] == "-" or minutes_of(cell) is not None for cell in cells))


def _looks_like_postcodes(table: Table, column: int) -> bool:
    cells = table.sample(column)
    if len(cells) < 3 or not all(map(str.isdecimal, cells)) or all(cell.endswith("0") for cell in cells):
        return False
    lengths = set(map(len, cells))
    is_narrow = int(max(cells)) < NARROW * int(min(cells))
    return len(lengths) == 1 and min(lengths) in CODE_LENGTHS and (min(lengths) > CODE_LENGTHS[0] or is_narrow)


class Spare(NamedTuple):
    """A column or row that is not used, and could be a demand."""

    name: str  # as `--demand` takes it
    is_doubtful: bool = False  # it looks like postcodes


def spare_amounts(table: Table, taken: Collection[int | None]) -> list[Spare]:
    columns = [column for column in table.used if column not in taken and _could_be_demand(table, column)]
    columns = [column for column in columns if not (len(table) > 4 and table.counts_up(column))]
    columns.sort(key=lambda column: not names.stems(table.header[column]) & names.AMOUNT_WORDS)
    return [Spare(table.flag_value(column), _looks_like_postcodes(table, column)) for column in columns]


def given_amounts(given: Any, role: str, points: Points, frame: Any, warnings: list[str]) -> np.ndarray:
    """One number for each of `points`, which were read from `frame` if that is a DataFrame."""
    count = len(points.ids)
    if isinstance(given, Mapping):
        given = _by_label(list(given), list(given.values()), role, points)
    elif hasattr(given, "reindex") and given.ndim == 1:
        given = _from_series(given, role, points, frame, warnings)
    values = as_array(given, role)
    if values.shape not in ((), (count,)):
        raise InputError(f"The {role} must be one number or {count} of them, not of the shape {list(values.shape)}.")
    for index in np.flatnonzero(~(np.isfinite(values) & (values >= 0))):
        whose = f" of {points.ids[index]!r} ({role}[{index}])" if values.ndim else ""
        check_number(f"The {role}{whose}", float(values.flat[index]), 0)
    return np.broadcast_to(values, count).copy()


def _from_series(series: Any, role: str, points: Points, frame: Any, warnings: list[str]) -> Any:
    import pandas as pd

    index = series.index
    labels = list(map(to_cell, series.index))
    if isinstance(frame, pd.DataFrame) and index.names == frame.index.names:  # a column of that frame
        if index.equals(frame.index):
            return series
        if index.is_unique and frame.index.isin(index).all():
            return series.reindex(frame.index)
    if not points.has_ids or labels == points.ids:
        return series
    is_counting = index.names == [None] and index.equals(pd.RangeIndex(len(index)))
    is_numbering = index.names == [None] and pd.api.types.is_integer_dtype(index)
    if is_counting or (is_numbering and set(labels).isdisjoint(points.ids)):
        if not is_counting or set(labels) == set(points.ids):
            warnings.append(f"The {role} was taken in its order, not by its index. Pass a dict by id, or an array.")
        return series
    return _by_label(labels, series.tolist(), role, points)


def _by_label(labels: list[Any], values: list[Any], role: str, points: Points) -> list[Any]:
    by_id = dict(zip(map(to_cell, labels), values, strict=True))
    if len(by_id) < len(labels):
        raise InputError(f"The {role} has a label more than once. Add those up first.")
    for name in (name for name in points.ids if name not in by_id):
        examples = ", ".join(map(repr, list(by_id)[:3]))
        raise InputError(
            f"The {role} has no label {name!r}; it has {examples} and so on. To go by order, pass an array."
        )
    return [by_id[name] for name in points.ids]
