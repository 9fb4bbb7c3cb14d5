"""DataFrames and arrays."""

import decimal
from collections.abc import Collection
from typing import Any

import numpy as np

from gpucs.errors import InputError
from gpucs.location.model.limits import check_matrix
from gpucs.location.reading.formats.sheet import Sheet, to_cell, to_column


def as_array(source: Any, role: str) -> np.ndarray:
    try:
        values = source.cpu().numpy() if hasattr(source, "cpu") else source
        return np.array(
            np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values, np.float64
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot read the {role} as an array of numbers ({error}).") from None


def as_matrix(source: Any, role: str, no_route: list[float], given: Collection[str]) -> np.ndarray:
    """Of costs, with inf for no route. `given` are the roles that have a table."""
    if len(getattr(source, "shape", ())) == 2:
        check_matrix(*source.shape)
    matrix = as_array(source, role)
    if matrix.ndim != 2 or not matrix.size:
        order = "[customers, sites]" if role == "costs" else "[plants, sites]"
        raise InputError(f"An array of {role} must have the shape {order}, not {list(matrix.shape)}.")
    is_barred = np.isin(matrix, [value for value in no_route if value < np.inf])
    is_between_places = role == "costs" and len(matrix) == matrix.shape[1] and "sites" not in given
    if is_between_places and ("customers" in given or not matrix.diagonal().any()):
        own = np.flatnonzero(is_barred.diagonal())
        matrix[own, own] = 0  # a place reaches itself
        np.fill_diagonal(is_barred, False)
    matrix[is_barred | np.isnan(matrix)] = np.inf
    for row, column in np.argwhere(matrix < 0):
        raise InputError(f"The {role}, row {row}, column {column}: the cost {matrix[row, column]:g} is negative.")
    return matrix


def read_array(source: Any, role: str) -> Sheet:
    places = as_array(source, role)
    if places.ndim != 2 or places.shape[1] != 2:
        raise InputError(
            f"An array of {role} must have the shape [n, 2], not {list(places.shape)}. Pass weights as demand=, "
            "and a cost matrix as costs=."
        )
    if np.isnan(places).all(1).any():
        raise InputError(f"The {role} have a row with no coordinates.")
    return Sheet(f"the {role}", list(places.T), np.arange(len(places)), header=["x", "y"])


def read_frame(source: Any, name: str, keeps_index: bool = False) -> Sheet:
    """The index becomes a column, unless it only counts the rows and is not to be kept."""
    import pandas as pd

    try:
        frame = pd.DataFrame(source)
    except ValueError as error:
        raise InputError(f"Cannot read {name} as a table ({error}).") from None
    is_filled = frame.notna().any(axis=1).to_numpy()
    index = frame.index
    is_numbering = index.names == [None] and pd.api.types.is_integer_dtype(index)
    series = [frame.iloc[:, position] for position in range(frame.shape[1])]
    header = list(map(to_cell, frame.columns))
    if not is_numbering or (index.is_unique and (keeps_index or not index.equals(pd.RangeIndex(len(index))))):
        series = [index.get_level_values(level).to_series() for level in range(index.nlevels)] + series
        unnamed = "" if is_numbering or index.nlevels > 1 else "index"
        header = [unnamed if label is None else to_cell(label) for label in index.names] + header
        is_filled = is_filled | (not is_numbering)
    return Sheet(name, [_column(each)[is_filled] for each in series], np.flatnonzero(is_filled), header=header)


def _column(series: Any) -> np.ndarray:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        return series.to_numpy()
    values = series.astype(object).where(series.notna(), None)
    return to_column(float(value) if isinstance(value, decimal.Decimal) else value for value in values)
