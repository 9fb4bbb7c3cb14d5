"""A sheet with its header found: columns by name, ids as typed, and numbers with their decimal mark settled."""

import copy
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gpucs.errors import InputError
from gpucs.location.reading import names
from gpucs.location.reading.formats.sheet import Sheet, Unsaved, texts
from gpucs.location.reading.layout import column_at, count_closing_lines, counts_up, find_header, letters, top_rows
from gpucs.location.reading.numerals import (
    DECIMAL_MARKS,
    PERHAPS_MISSING,
    column_parses,
    is_missing,
    is_number,
    minutes_of,
    parses,
)

Index = int | np.integer
SAMPLED_COLUMNS = 20
MAX_ID = 2000  # characters


class Table:
    """`notes` say what was read. `warnings` are of guesses that can change the answer."""

    def __init__(self, sheet: Sheet, named: Iterable[Any] = (), decimal: str | None = None) -> None:
        """`named` are column names that the user gave, which help to find the header."""
        self.sheet = sheet
        self.name = sheet.name
        self._decimal = decimal
        self.notes = list(sheet.notes)
        self.warnings = list(sheet.warnings)
        self.has_header = True
        self.selected: dict[int, bool] = {}  # the columns that --where names, and whether each is set aside
        self._all_lines: np.ndarray | None = None  # as they were before --where
        self._start = 0  # the sheet's first row of data
        known = {names.plain(name) for name in named if isinstance(name, str)}
        if sheet.header is not None:
            self.header = list(sheet.header)
        elif not len(sheet.lines):
            raise InputError(f"{self.name} is empty.")
        else:
            top = top_rows(sheet)
            self._start = find_header(top, known) + 1
            self.header = top[self._start - 1]
            self._check_titles(top[: self._start - 1])
        self._end = len(sheet.lines) - count_closing_lines(sheet, self._start)
        if self._end < len(sheet.lines):
            self.notes.append(f"Left out the prose from {sheet.row_word} {sheet.lines[self._end]} of {self.name} on.")
        self._check_widths()
        self.recognized = sum(names.is_usual(name) or names.plain(name) in known for name in self.header)
        self._set_rows(sheet.columns, sheet.lines, slice(self._start, self._end))
        if self._starts_with_units():
            self.drop_rows([0], "it holds units")

    def _set_rows(self, columns: list[np.ndarray], lines: np.ndarray, rows: Any) -> None:
        self._columns = [column[rows] for column in columns]
        self.lines = lines[rows]
        self._cells: dict[int, list[str]] = {}

    def _starts_with_units(self) -> bool:
        if len(self) < 2 or any(map(is_number, first := self.sheet.row(self._start))):
            return False
        is_numeric = list(map(is_number, self.sheet.row(self._start + 1)))
        units = [cell for cell, is_above_number in zip(first, is_numeric, strict=True) if cell and is_above_number]
        has_no_id = sum(map(bool, first)) == len(units) and not all(is_numeric) and self.recognized > 1
        says_something = not all(map(is_missing, units))
        return all(map(is_missing, first)) or (says_something and (has_no_id or all(map(names.is_unit, units))))

    def _check_titles(self, titles: list[list[str]]) -> None:
        for line, cells in zip(self.sheet.lines, titles, strict=False):
            numbers = [cell for cell in cells if is_number(cell)]
            if len(numbers) >= max(2, len(cells) // 2) and not counts_up(numbers):
                return self.warnings.append(
                    f"Row {line} of {self.name} has numbers, but is above the header and was left out. If it is data, "
                    "move it below."
                )

    def _check_widths(self) -> None:
        sheet = self.sheet
        start = self._start
        if not sheet.delimiter or sheet.widths is None:
            return
        width = sheet.widths[start - 1]
        widths = sheet.widths[start : self._end]
        is_wrong = (widths > width) & (2 * (widths == width).sum() > len(widths))
        for column in sheet.columns[width:]:
            is_wrong |= column[start : self._end] != ""
        remedy = f"Put quotation marks around any value that holds a {sheet.delimiter!r}."
        if sheet.delimiter == " ":  # a blank cell would shift the others
            is_wrong = widths != width
            remedy = "Align the columns, or separate them with commas or tabs."
        for row in np.flatnonzero(is_wrong):
            line = sheet.lines[start + row]
            raise InputError(f"{self.name}, row {line} has {widths[row]} cells, but the header has {width}. {remedy}")

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def starts_with_data(self) -> bool:
        """Whether the header has numbers wherever the rows have, as a row of data would."""
        if self.sheet.header is not None or not self.has_header:
            return False
        tops = [self.header[column] for column in self.used if self.is_numeric(column)]
        return any(map(is_number, tops)) and all(is_number(top) or is_missing(top) for top in tops)

    def drop_header(self) -> None:
        """Take the header as data, and name the columns by their letters."""
        self.has_header = False
        self.header = [letters(column) for column in range(len(self.header))]
        self._set_rows(self.sheet.columns, self.sheet.lines, slice(self._start - 1, self._end))

    def part(self, rows: Sequence[int] | np.ndarray) -> "Table":
        """Some of the rows. It shares this table's notes and warnings."""
        part = copy.copy(self)
        part._set_rows(self._columns, self.lines, np.array(rows, dtype=np.int64))
        return part

    def select(self, rows: list[int], column: int) -> None:
        """Keeps the `rows`. A `column` that is then the same throughout is set aside, unless it may hold ids."""
        if self._all_lines is None:
            self._all_lines = self.lines
        self._set_rows(self._columns, self.lines, np.array(rows))
        may_hold_ids = names.is_heading(self.header[column]) or (not self.is_numeric(column) and len(self.used) <= 3)
        self.selected[column] = len(set(self.cells(column))) == 1 and not may_hold_ids

    def numbering(self) -> list[str]:
        """Ids for rows with none. Arrays count from 0, and files from 1. Rows that --where left out count too."""
        lines = self.lines if self._all_lines is None else self._all_lines
        return list(map(str, (lines.searchsorted(self.lines) + min(lines[0], 1)).tolist()))

    def unselected(self, column: int) -> set[str]:
        """Cells that `select` may have left out."""
        return set(texts(self.sheet.columns[column])) if self.selected else set()

    def respell(self, spellings: dict[str, str]) -> None:
        respelled = np.frompyfunc(lambda cell: spellings.get(cell, cell), 1, 1)
        self.header = [spellings.get(name, name) for name in self.header]
        columns = [respelled(column) if column.dtype == object else column for column in self._columns]
        self._set_rows(columns, self.lines, slice(None))

    @property
    def text_columns(self) -> list[list[str]]:
        return [self.cells(index) for index, column in enumerate(self._columns) if column.dtype == object]

    def add_column(self, name: str, values: np.ndarray) -> int:
        self.header.append(name)
        self._columns.append(values)
        return len(self.header) - 1

    @property
    def used(self) -> list[int]:
        filled = [column for column, name in enumerate(self.header) if name or any(self.cells(column))]
        return [column for column in filled if not self.selected.get(column)]

    def sample(self, column: int) -> list[str]:
        """Some cells that are not missing, and of a huge one its start."""
        cells = [cell for cell in texts(self._columns[column][:200]) if not is_missing(cell)][:50]
        return [cell[: names.MAX_NAME] if len(cell) > names.MAX_NAME else cell for cell in cells]

    def is_numeric(self, column: int) -> bool:
        cells = self.sample(column)
        return 2 * sum(isinstance(cell, Unsaved) or is_number(cell) for cell in cells) >= len(cells)

    def counts_up(self, column: int) -> bool:
        """Whether it holds 1, 2, 3, … or the same from 0, in any order."""
        if len(self) < 2 or not all(cell.isdigit() for cell in self.sample(column)) or not self.is_distinct(column):
            return False
        values = np.sort(self.parses(column)[:, 0])
        is_ordered = len(self) > 9 or counts_up(self.cells(column))  # a few amounts may be 2, 1, 3 by chance
        return bool(is_ordered and values[0] in (0, 1) and (np.diff(values) == 1).all())

    def is_distinct(self, column: int) -> bool:
        """The last cell may be blank, as in a row of totals."""
        cells = self.cells(column)
        return all(cells[:-1]) and len(set(cells)) == len(cells)

    def label(self, column: int) -> str:
        return repr(self.header[column]) if self.header[column] else f"{column + 1} (unnamed)"

    def flag_value(self, column: int) -> str:
        """What the user would type to name it."""
        is_named = self.header[column] and self.header.count(self.header[column]) == 1
        return repr(self.header[column]) if is_named else letters(column)

    def where(self, row: Index, column: int) -> str:
        return f"{self.name}, {self.row_name(row)}, column {self.label(column)}"

    def error(self, row: Index, column: int, problem: str) -> InputError:
        return InputError(f"{self.where(row, column)}: {problem}")

    def row_name(self, row: Index) -> str:
        return f"{self.sheet.row_word} {self.lines[row]}"

    def listing(self) -> str:
        shown = [repr(name) for name in self.header if name]
        return f"Its columns are {', '.join(shown[:20])}{', ...' if len(shown) > 20 else ''}."

    def cells(self, column: int) -> list[str]:
        if column not in self._cells:
            self._cells[column] = texts(self._columns[column])
        return self._cells[column]

    def cell(self, row: Index, column: int) -> str:
        return texts(self._columns[column][row : row + 1])[0]

    def rows_with(self, pattern: re.Pattern[str]) -> set[int]:
        """The rows with a cell in whose lower case `pattern` is found."""
        having = (cells for cells in self.text_columns if pattern.search("\n".join(cells).lower()))
        return {row for cells in having for row, cell in enumerate(cells) if pattern.search(cell.lower())}

    def parses(self, column: int) -> np.ndarray:
        """[rows, 2]: what each cell means under a decimal point, and under a decimal comma."""
        return column_parses(self._columns[column])

    def lookup(self, name: str | int) -> int | None:
        """The column that the user calls `name`, or counts as `name` from 0."""
        if isinstance(name, int):
            return name if 0 <= name < len(self.header) else None
        return find_label(self.header, name, self.name)

    def find(self, name: str | int) -> int | None:
        """The same, or else the column with that letter."""
        if (column := self.lookup(name)) is None and (column := column_at(str(name))) is not None:
            return column if column < len(self.header) and (self.header[column] or self.sample(column)) else None
        return column

    def named(self, name: str | int, flag: str) -> int:
        column = self.find(name)
        if column is None and not self.has_header:
            raise self.no_header()
        if column is None:
            raise InputError(f"{self.name} has no column {name!r} (given as {flag}). {self.listing()}")
        return column

    def no_header(self) -> InputError:
        first = ", ".join(f"{self.header[column]} = {self.cell(0, column)}" for column in self.used[:8])
        return InputError(
            f"{self.name} has no header: its first row is data ({first}). Add a header, or give the columns by their "
            "position, as those letters: --lat LETTER --lon LETTER (or --x and --y), and --demand LETTER."
        )

    def ranked(self, role: str) -> list[list[int]]:
        """Groups of columns with one of the usual names for `role`, or with such a word in their names. Best first."""
        groups = names.USUAL[role]
        header = self.header if self.has_header else []
        exact = [[i for i, name in enumerate(header) if names.plain(name) in group] for group in groups]
        partial = [[i for i, name in enumerate(header) if {*names.words(name)} & {*group}] for group in groups]
        if role == "demand":  # "Annual demand" outranks "Weight", but "Cost center" does not outrank "Distance"
            return [exact[0], partial[0], *exact[1:], *partial[1:]]
        return exact + partial[:1] if role == "id" else exact + partial

    def usual(self, role: str, flag: str, among: Sequence[int] | None = None) -> int | None:
        for group in self.ranked(role):
            found = [column for column in group if among is None or column in among]
            if len(found) > 1 and role != "id":
                options = " and ".join(map(self.label, found[:3]))
                raise InputError(f"{self.name}: columns {options} could each be the {role}. Name one with {flag}.")
            if found:
                return found[0]
        return None

    def ids(self, column: int, unique: bool = True, advice: str = "") -> list[str]:
        cells = self.cells(column)
        if Unsaved in set(map(type, cells)):
            raise self._not_a_number([type(cell) for cell in cells].index(Unsaved), column)
        ids = list(map(str, cells))
        if len(longest := max(ids, key=len, default="")) > MAX_ID:
            raise self.error(ids.index(longest), column, f"{len(longest):,} characters are too many for an id.")
        if all(ids) and (not unique or len(set(ids)) == len(ids)):
            return ids
        first_row: dict[str, int] = {}
        for row, name in enumerate(ids):
            if not name:
                raise self.error(row, column, "the id is missing. Fill it in, or delete the row." + advice)
            if unique and first_row.setdefault(name, row) != row:
                earlier = self.row_name(first_row[name])
                raise self.error(
                    row, column, f"the id {name!r} is also in {earlier}. Each needs an id of its own.{advice}"
                )
        return ids

    def drop_rows(self, rows: Iterable[int], reason: str) -> None:
        dropped = set(rows)
        for row in sorted(dropped)[:3]:
            self.notes.append(f"Left out {self.row_name(row)} of {self.name}: {reason}.")
        if len(dropped) > 3:
            self.notes.append(f"Left out {len(dropped) - 3} more such rows.")
        if dropped:
            self._set_rows(self._columns, self.lines, np.delete(np.arange(len(self)), list(dropped)))
        if not len(self):
            raise InputError(f"{self.name} has no rows of data.")

    def _not_a_number(self, row: Index, column: int) -> InputError:
        cell = self.cell(row, column)
        if isinstance(cell, Unsaved):
            remedy = "Open the workbook in a spreadsheet program, and save it again."
            return self.error(row, column, f"the formula in cell {cell} has no saved value. {remedy}")
        problem = f"{cell!r} is not a finite number" if cell else "the value is missing"
        return self.error(row, column, f"{problem}. Correct it, or delete the row.")

    def _missing(self, columns: Sequence[int], is_unread: np.ndarray, are_costs: bool) -> np.ndarray:
        """Those of the cells [rows, columns] that `is_unread` marks which say that there is no value."""
        missing = np.zeros_like(is_unread)
        doubts = set()
        for index in np.flatnonzero(is_unread.any(0)).tolist():
            cells = texts(self._columns[columns[index]][is_unread[:, index]])
            missing[is_unread[:, index], index] = [is_missing(cell) for cell in cells]
            doubts |= {repr(cell) for cell in set(cells) if cell.lower() in PERHAPS_MISSING}
        if missing.any() and self.sheet.hides_errors:
            doubts.add("a blank or a failed formula")
        if doubts and are_costs:
            self.warnings.append(
                f"In {self.name}, {min(doubts)} was taken to mean that there is no route. Write NA for that, and 0 "
                "for a route that costs nothing."
            )
        return missing

    def numbers(
        self,
        columns: Sequence[int],
        are_costs: bool = False,
        may_be_blank: bool | Sequence[bool] = False,
        degrees: int = 0,
    ) -> np.ndarray:
        """[rows, columns]. Costs may be infinite, or NaN where they are missing. So may what `may_be_blank`.

        The first `degrees` columns hold angles, in which 52.512 cannot mean thousands.
        """
        both = np.empty((len(self), len(columns), 2))  # under a decimal point, and under a decimal comma
        for index, column in enumerate(columns):
            both[:, index] = self.parses(column)
        is_optional = np.broadcast_to(np.logical_or(may_be_blank, are_costs), len(columns))
        missing = self._missing(columns, np.isnan(np.fmax(*both.T).T) & is_optional, are_costs)
        both[missing] = np.inf
        usable = np.isfinite(both) | (np.isinf(both) & is_optional[:, None])
        for row, index in np.argwhere(~usable.any(-1)):
            raise self._not_a_number(row, columns[index])

        possible = np.asarray(usable.all(0))  # [columns, mark]
        plausible = possible & (abs(both) <= 360).all(0)
        possible[:degrees] = np.where(plausible.any(1, keepdims=True), plausible, possible)[:degrees]
        shown = {DECIMAL_MARKS[int(comma)] for point, comma in possible if point != comma}
        marks = [
            self._decimal_mark(column, both[:, index], possible[index], shown) for index, column in enumerate(columns)
        ]
        return np.where(missing, np.nan, both[:, np.arange(len(columns)), marks])

    def _decimal_mark(self, column: int, both: np.ndarray, possible: np.ndarray, shown: set[str]) -> int:
        """Which of `DECIMAL_MARKS` is the column's decimal mark. `shown` holds those that other columns prove."""
        if self._decimal or not possible.any():
            mark = DECIMAL_MARKS.index(self._decimal) if self._decimal else int(np.isnan(both).sum(0).argmin())
            for row in np.flatnonzero(np.isnan(both[:, mark])):
                source = "--decimal says" if self._decimal else "other rows show"
                cell = self.cell(row, column)
                raise self.error(
                    row, column, f"{cell!r} does not fit the decimal mark {DECIMAL_MARKS[mark]!r} that {source}."
                )
            return mark
        doubtful = np.flatnonzero(both[:, 0] != both[:, 1])
        if not possible.all() or not len(doubtful):
            return int(possible.argmax())

        row = doubtful[0]
        cell = self.cell(row, column)
        is_shown = len(shown) == 1
        # Where commas separate the cells, or a program wrote the numbers, a point is a decimal point.
        if not is_shown and (self.sheet.delimiter == "," or self.sheet.header is not None):
            shown = {"."}
        if len(shown) != 1:
            meanings = f"{both[row, 0]:.12g} or {both[row, 1]:.12g}"
            raise self.error(row, column, f"{cell!r} could mean {meanings}. Say which with --decimal . or --decimal ,")
        mark = DECIMAL_MARKS.index(min(shown))
        if DECIMAL_MARKS[mark] not in cell or self.sheet.delimiter != ",":
            remarks = self.notes if is_shown or DECIMAL_MARKS[mark] in cell else self.warnings
            if not any("--decimal" in remark for remark in remarks):
                reading = f"In column {self.label(column)}, {cell!r} was read as {both[row, mark]:.12g}."
                remarks.append(f"{reading} If that is wrong, give --decimal {DECIMAL_MARKS[1 - mark]}")
        return mark

    def holds_durations(self, columns: Sequence[int], no_route: list[float]) -> bool:
        samples = (cell for column in columns[:SAMPLED_COLUMNS] for cell in self.sample(column))
        cells = [cell for cell in samples if cell != "0" and parses(cell)[0] not in no_route]
        durations = [cell for cell in cells if minutes_of(cell) is not None]
        if plain := next((cell for cell in cells if durations and cell not in durations), None):
            self.warnings.append(
                f"{self.name} has durations such as {durations[0]!r}, so {plain!r} was taken as minutes. Write "
                "all alike."
            )
        elif durations and all(re.fullmatch(r"\d+:\d\d", cell) for cell in durations):
            self.warnings.append(
                f"In {self.name}, {durations[0]!r} was read as hours and minutes. If it is minutes and seconds, all "
                "times shown are 60 times too long. Write h:mm:ss."
            )
        return bool(durations)

    def check_not_negative(self, values: np.ndarray, columns: Sequence[int], what: str) -> None:
        for row, index in np.argwhere(values < 0):
            advice = " If it means no route, give it as --no-route." if what == "cost" else ""
            raise self.error(row, columns[index], f"the {what} {self.cell(row, columns[index])} is negative.{advice}")


def find_label(labels: Sequence[str], name: str, where: str) -> int | None:
    """The user may leave out a label's unit or punctuation, but whatever `name` does hold must be there."""
    for same, own in ((str, str), (str.casefold, str.casefold), (names.loose, names.loose), (names.plain, names.loose)):
        wanted = own(name.strip())
        found = [index for index, label in enumerate(labels) if label and same(label) == wanted]
        if len(found) > 1:
            options = " and ".join(repr(labels[index]) for index in found[:3])
            raise InputError(f"In {where}, {name!r} could mean {options}. Name one in full, or rename the others.")
        if found:
            return found[0]
    return None
