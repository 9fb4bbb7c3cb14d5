"""What every source becomes: columns of cells, with no meaning yet."""

import importlib
import itertools
import math
import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpucs.errors import InputError

_HALF_A_PAIR = re.compile("[\ud800-\udfff]")  # of surrogates, which JSON allows and no file can hold


class Typed(str):
    """The text of a cell that its source already holds as a number, so that no separator needs guessing."""

    value: float

    @classmethod
    def of(cls, value: Any, text: str | None = None) -> "Typed":
        cell = cls(text or _spelled(value))
        cell.value = float(value)
        return cell


class Unsaved(str):
    """The address of a cell whose formula has no saved value."""


def _spelled(value: Any) -> str:
    is_whole = isinstance(value, numbers.Integral) or (float(value).is_integer() and abs(value) < 1e15)
    return str(int(value)) if is_whole else repr(float(value))


def to_cell(value: Any) -> str:
    if isinstance(value, str):
        return value if isinstance(value, Typed | Unsaved) else _HALF_A_PAIR.sub("\ufffd", value.strip())
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return "" if math.isnan(value) else Typed.of(value)
    return "" if value is None else str(value)


def to_column(values: Iterable[Any]) -> np.ndarray:
    """An array of numbers stays one, with NaN for a blank. Anything else becomes an array of cells."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        return values
    return np.fromiter(map(to_cell, values), object)


def texts(column: np.ndarray) -> list[str]:
    if column.dtype.kind == "f":
        return ["" if math.isnan(value) else _spelled(value) for value in column.tolist()]
    return column.tolist() if column.dtype == object else list(map(str, column.tolist()))


@dataclass
class Sheet:
    name: str  # for messages
    columns: list[np.ndarray]
    lines: np.ndarray  # each row's number, as the user would count it
    header: list[str] | None = None  # where the source says what it is
    title: str = ""  # among the sheets of a workbook, or the layers of a map
    span: str = ""  # its columns, where it is one of several tables side by side
    delimiter: str = ""
    widths: np.ndarray | None = None  # of the rows, before they were padded
    row_word: str = "row"
    system: str | None = None  # the coordinate system of planar geometry
    hides_errors: bool = False  # its reader gives a failed formula as a blank
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of_rows(cls, name: str, rows: list[list[str]], lines: Iterable[int] | None = None, **details: Any) -> "Sheet":
        """Blank rows are left out."""
        is_filled = list(map(any, rows))
        numbers = np.fromiter(itertools.compress(lines or itertools.count(1), is_filled), np.int64)
        rows = list(itertools.compress(rows, is_filled))
        widths = np.fromiter(map(len, rows), np.int64)
        grid = np.full((len(rows), widths.max(initial=0)), "", object)
        grid[np.arange(grid.shape[1]) < widths[:, None]] = np.fromiter(itertools.chain.from_iterable(rows), object)
        return cls(name, list(grid.T), numbers, widths=widths, **details)

    @property
    def label(self) -> str:
        """Among the others of its file."""
        return ", ".join(filter(None, [self.title, self.span and f"columns {self.span}"]))

    def row(self, index: int) -> list[str]:
        return [to_cell(column[index]) for column in self.columns]


def require(module: str, extra: str, what: object) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'Reading {what} needs {module}. In the checkout of gpucs, run: pip install ".[{extra}]"'
        ) from None
