"""Demands, capacities and costs of points: from a column, or as numbers that the caller gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpucs.errors import InputError, check_number
from gpucs.location.reading.formats.frames import as_array
from gpucs.location.reading.formats.sheet import to_cell
from gpucs.location.reading.joins import by_id
from gpucs.location.reading.schema import AMOUNTS, Side
from gpucs.location.reading.table import Table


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


def given_amounts(given: Any, role: str, points: Side, frame: Any, warnings: list[str]) -> np.ndarray:
    """One number for each of `points`, which were read from `frame` if that is a DataFrame."""
    count = len(points.ids)
    if isinstance(given, Mapping):
        given = _by_label(list(given), list(given.values()), role, points)
    elif hasattr(given, "reindex") and given.ndim == 1:
        given = _from_series(given, role, points, frame, warnings)
    values = as_array(given, role)
    if values.shape not in ((), (count,)):
        raise InputError(f"The {role} must be one number or {count} of them, not of the shape {list(values.shape)}.")
    is_valid = (np.isfinite(values) & (values >= 0)) | (values == AMOUNTS[role].no_limit)
    for index in np.flatnonzero(~is_valid):
        whose = f" of {points.ids[index]!r} ({role}[{index}])" if values.ndim else ""
        check_number(f"The {role}{whose}", float(values.flat[index]), 0)
    return np.broadcast_to(values, count).copy()


def _from_series(series: Any, role: str, points: Side, frame: Any, warnings: list[str]) -> Any:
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


def _by_label(labels: list[Any], values: list[Any], role: str, points: Side) -> list[Any]:
    ids = list(map(to_cell, labels))
    if len(set(ids)) < len(ids):
        raise InputError(f"The {role} has a label more than once. Add those up first.")
    found = by_id(ids, values, points.ids)
    for name in (name for name in points.ids if name not in found):
        examples = ", ".join(map(repr, ids[:3]))
        raise InputError(
            f"The {role} has no label {name!r}; it has {examples} and so on. To go by order, pass an array."
        )
    return [found[name] for name in points.ids]
