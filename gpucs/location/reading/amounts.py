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
from gpucs.location.reading.table import Table


class Amount(NamedTuple):
    field: str  # of `Points`
    flag: str


AMOUNTS = {
    "demand": Amount("demands", "--demand"),
    "capacity": Amount("capacities", "--capacity"),
    "opening cost": Amount("opening_costs", "--fixed-cost"),
}
OF_SITES = ("capacity", "opening cost")


def find_demand(table: Table, taken: Collection[int] = ()) -> int | None:
    """The column that is the demand by its name, unless its values say otherwise."""
    named = {column for group in table.ranked("demand") for column in group}.difference(taken)
    exact = {column for column in named if names.plain(table.header[column]) in names.DEMAND_WORDS}
    named = exact | {column for column in named if table.is_numeric(column) and not is_code(table, column)}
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


def spare_amounts(table: Table, taken: Collection[int | None]) -> list[str]:
    """The names of the other columns that could be a demand."""

    def could_be(column: int) -> bool:
        title = table.header[column]
        is_other = names.is_coordinate(title) or title.startswith("geometry ") or names.plain(title) == "capacity"
        is_amount = table.is_numeric(column) and bool(table.sample(column)) and not is_code(table, column)
        return is_amount and not is_other and not (len(table) > 4 and table.counts_up(column))

    return [table.label(column) for column in table.used if column not in taken and could_be(column)]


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
