"""A sheet with its header found: columns by name, ids as typed, and numbers with their decimal mark settled."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gpucs.errors import InputError
from gpucs.location.reading import names
from gpucs.location.reading.numerals import MARKS, is_number, readings
from gpucs.location.reading.sheets import Row, Sheet, read_sheets


class Table:
    def __init__(self, sheet: Sheet, named: Iterable[Any] = (), decimal: str | None = None) -> None:
        """`named` are column names that the user gave, which help to find the header."""
        self.name, self.notes, self._sheet, self._decimal = sheet.name, list(sheet.notes), sheet, decimal
        if not sheet.rows:
            raise InputError(f"{self.name} is empty.")
        known = {names.plain(name) for name in named if isinstance(name, str)}
        start = 0 if sheet.has_header_first else _find_header(sheet.rows, known)
        self.header, self.rows = sheet.rows[start][1], sheet.rows[start + 1 :]
        self.recognized = sum(names.is_usual(name) or names.plain(name) in known for name in self.header)
        if sheet.delimiter:
            self._check_widths()
        width = max(len(cells) for _, cells in sheet.rows[start:])
        self.header = self.header + [""] * (width - len(self.header))
        self.rows = [(number, cells + [""] * (width - len(cells))) for number, cells in self.rows]

    @classmethod
    def read(
        cls, source: Any, role: str, named: Sequence[Any], decimal: str | None, encoding: str | None, sheet: str | None
    ) -> "Table":
        """Of a workbook, the first sheet with the most columns of known names."""
        sheets = read_sheets(source, role, encoding, sheet)
        tables = [cls(each, named, decimal) for each in [each for each in sheets if each.rows] or sheets[:1]]
        table = max(tables, key=lambda each: min(each.recognized, 3))
        if len(tables) > 1:
            table.notes.append(f"The workbook has {len(tables)} sheets with data; {table.name} was taken.")
        if not table.rows:
            raise InputError(f"{table.name} has a header but no rows of data below it.")
        return table

    def _check_widths(self) -> None:
        width = len(self.header)
        is_even = 2 * sum(len(cells) == width for _, cells in self.rows) > len(self.rows)
        for number, cells in self.rows:
            if any(cells[width:]) or (is_even and len(cells) > width):
                raise InputError(
                    f"{self.name}, row {number} has {len(cells)} cells, but the header has {width}. Put quotation "
                    f"marks around any value that holds a {self._sheet.delimiter!r}."
                )

    def label(self, column: int) -> str:
        return repr(self.header[column]) if self.header[column] else f"{column + 1} (unnamed)"

    def error(self, row: int | np.integer, column: int, problem: str) -> InputError:
        return InputError(f"{self.name}, {self.row_name(row)}, column {self.label(column)}: {problem}")

    def row_name(self, row: int | np.integer) -> str:
        return f"{self._sheet.row_word} {self.rows[row][0]}"

    def listing(self) -> str:
        shown = [repr(name) for name in self.header if name]
        return f"Its columns are {', '.join(shown[:20])}{', ...' if len(shown) > 20 else ''}."

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def lookup(self, name: str | int) -> int | None:
        """The column that the user calls `name`, or counts as `name` from 0."""
        if isinstance(name, int):
            return name if 0 <= name < len(self.header) else None
        for same in (str, str.casefold, names.plain):
            found = [column for column, title in enumerate(self.header) if title and same(title) == same(name.strip())]
            if len(found) > 1:
                raise InputError(f"{self.name} has {len(found)} columns named {name!r}. Rename all but one.")
            if found:
                return found[0]
        return None

    def named(self, name: str | int, flag: str) -> int:
        column = self.lookup(name)
        if column is None:
            raise InputError(f"{self.name} has no column {name!r} (given as {flag}). {self.listing()}")
        return column

    def usual(self, role: str, flag: str) -> int | None:
        """The column with one of the usual names for `role`, or failing that with such a word in its name."""
        groups = names.USUAL[role]
        exact = [[i for i, name in enumerate(self.header) if names.plain(name) in group] for group in groups]
        partial = [[i for i, name in enumerate(self.header) if {*names.words(name)} & {*group}] for group in groups]
        # "Annual demand" outranks "Weight", but "Cost center" does not outrank "Distance".
        ranked = [exact[0], partial[0], *exact[1:], *partial[1:]] if role == "demand" else exact + partial
        for found in exact + partial[:1] if role == "id" else ranked:
            if len(found) > 1 and role != "id":
                options = " and ".join(map(self.label, found))
                raise InputError(f"{self.name}: columns {options} could each be the {role}. Name one with {flag}.")
            if found:
                return found[0]
        return None

    def ids(self, column: int, unique: bool = True) -> list[str]:
        ids = list(map(str, self.cells(column)))
        first_row: dict[str, int] = {}
        for row, name in enumerate(ids):
            if not name:
                raise self.error(row, column, "the id is missing. Fill it in, or delete the row.")
            if unique and first_row.setdefault(name, row) != row:
                earlier = self.row_name(first_row[name])
                raise self.error(row, column, f"the id {name!r} is also in {earlier}. Each needs an id of its own.")
        return ids

    def drop_rows(self, rows: Iterable[int], reason: str) -> None:
        dropped = set(rows)
        for row in sorted(dropped)[:3]:
            self.notes.append(f"Left out {self.row_name(row)} of {self.name}: {reason}.")
        if len(dropped) > 3:
            self.notes.append(f"Left out {len(dropped) - 3} more such rows.")
        self.rows = [row for index, row in enumerate(self.rows) if index not in dropped]
        if not self.rows:
            raise InputError(f"{self.name} has no rows of data.")

    def numbers(self, columns: Sequence[int], unreachable: bool = False, degrees: int = 0) -> np.ndarray:
        """[rows, columns]. With `unreachable`, a blank or infinite cell is +inf; otherwise it is an error.

        The first `degrees` columns hold angles, in which 52.512 cannot mean thousands.
        """
        blank = (np.inf, np.inf) if unreachable else (np.nan, np.nan)
        both = np.array([[readings(cells[c]) if cells[c] else blank for c in columns] for _, cells in self.rows])
        both = both.reshape(len(self.rows), len(columns), 2)  # under a decimal point, and under a decimal comma
        usable = ~np.isnan(both) if unreachable else np.isfinite(both)
        for row, index in np.argwhere(~usable.any(-1)):
            cell = self.rows[row][1][columns[index]]
            problem = f"{cell!r} is not a finite number" if cell else "the value is missing"
            raise self.error(row, columns[index], f"{problem}. Correct it, or delete the row.")

        possible = usable.all(0)  # [columns, mark]
        plausible = possible & (abs(both) <= 360).all(0)
        possible[:degrees] = np.where(plausible.any(1, keepdims=True), plausible, possible)[:degrees]
        shown = {MARKS[int(comma)] for point, comma in possible if point != comma}
        marks = [self._mark(column, both[:, index], possible[index], shown) for index, column in enumerate(columns)]
        return both[:, np.arange(len(columns)), marks]

    def _mark(self, column: int, both: np.ndarray, possible: np.ndarray, shown: set[str]) -> int:
        """Which of `MARKS` is the column's decimal mark. `shown` holds those that other columns prove."""
        if self._decimal or not possible.any():
            mark = MARKS.index(self._decimal) if self._decimal else int(np.isnan(both).sum(0).argmin())
            for row in np.flatnonzero(np.isnan(both[:, mark])):
                source = "--decimal says" if self._decimal else "other rows show"
                cell = self.rows[row][1][column]
                raise self.error(row, column, f"{cell!r} does not fit the decimal mark {MARKS[mark]!r} that {source}.")
            return mark
        doubtful = np.flatnonzero(both[:, 0] != both[:, 1])
        if not possible.all() or not len(doubtful):
            return int(possible.argmax())

        row = doubtful[0]
        cell = self.rows[row][1][column]
        # Where commas part the cells, or a program wrote the numbers, a point is a decimal point.
        if len(shown) != 1 and (self._sheet.delimiter == "," or self._sheet.has_header_first):
            shown = {"."}
        if len(shown) != 1:
            meanings = f"{both[row, 0]:.12g} or {both[row, 1]:.12g}"
            raise self.error(row, column, f"{cell!r} could mean {meanings}. Say which with --decimal . or --decimal ,")
        mark = MARKS.index(min(shown))
        if MARKS[mark] not in cell or self._sheet.delimiter != ",":
            self.notes.append(
                f"In column {self.label(column)}, {cell!r} was read as {both[row, mark]:.12g}. If that is wrong, give "
                f"--decimal {MARKS[1 - mark]}"
            )
        return mark

    def check_not_negative(self, values: np.ndarray, columns: Sequence[int], what: str) -> None:
        for row, index in np.argwhere(values.reshape(len(values), -1) < 0):
            raise self.error(row, columns[index], f"the {what} {self.rows[row][1][columns[index]]} is negative.")


def _find_header(rows: list[Row], known: set[str]) -> int:
    """The header's place, below any titles: the row with most known names, else the first wide one."""
    top = [[cell for cell in cells if cell] for _, cells in rows[:30]]
    width = Counter(len(cells) for cells in top[1:] or top).most_common(1)[0][0]
    wide = [index for index, cells in enumerate(top) if len(cells) >= width - 1 and (len(cells) > 1 or width == 1)]
    scores = [sum(names.is_usual(cell) or names.plain(cell) in known for cell in cells) for cells in top]
    best = max(range(len(top)), key=lambda index: (scores[index], len(top[index]) >= width, -index))
    if scores[best] >= 2:
        return best
    start = wide[0] if wide else 0
    is_title = not scores[start] and start + 2 < len(top) and len(top[start + 1]) > len(top[start])
    return start + 1 if is_title and not any(map(is_number, top[start + 1])) else start
