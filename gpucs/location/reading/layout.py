"""Where a sheet's tables are: below titles, above closing lines of prose, and beside each other."""

import itertools
import re
from collections import Counter
from dataclasses import replace

import numpy as np

from gpucs.location.reading import names
from gpucs.location.reading.formats.prose import is_prose, is_remark
from gpucs.location.reading.formats.sheet import Sheet, texts
from gpucs.location.reading.numerals import is_missing, is_number

LOOKED_AT = 30  # rows


def find_header(rows: list[list[str]], named: set[str]) -> int:
    """The row with most known names, or else the first wide one. `named` are those that the user gave."""
    top = [[cell for cell in cells if cell] for cells in rows]
    for index in range(1, len(rows)):
        if len(top[index - 1]) >= max(len(top[index]), 2) and all(map(names.is_unit, top[index])):
            return find_header(rows[:index] + rows[index + 1 :], named)
    width = Counter(len(cells) for cells in top[1:] or top).most_common(1)[0][0]
    wide = [index for index, cells in enumerate(top) if len(cells) >= width - 1 and (len(cells) > 1 or width == 1)]
    named = {name for name in named if len(name) > 1 and not name.isdigit()}  # others may as well be data
    scores = [sum(names.is_usual(cell) or names.plain(cell) in named for cell in cells) for cells in top]
    best = max(range(len(top)), key=lambda index: (scores[index], len(top[index]) >= width, -index))
    if scores[best] >= 2:
        return best
    start = wide[0] if wide else 0
    if start + 2 >= len(top) or any(map(is_number, top[start + 1])):
        return start
    is_title = not scores[start] and len(top[start + 1]) > len(top[start])
    return start + 1 if is_title or counts_up(rows[start][1:]) or counts_up(top[start]) else start


def top_rows(sheet: Sheet) -> list[list[str]]:
    return [sheet.row(index) for index in range(min(LOOKED_AT, len(sheet.lines)))]


def count_closing_lines(sheet: Sheet, start: int) -> int:
    """The rows of prose at the end. `start` is the first row of data."""
    longest = max((len(cell.split()) for cells in top_rows(sheet)[start : start + 2] for cell in cells), default=0)
    count = 0
    for index in range(len(sheet.lines) - 1, start, -1)[:LOOKED_AT]:
        cells = [cell for cell in sheet.row(index) if cell] or [""]
        kinds = list(map(is_number, cells))
        is_like_data = len(kinds) > 2 and kinds == [is_number(cell) for cell in sheet.row(start) if cell]
        if any(kinds) and (is_like_data or not is_remark(cells[0])):  # a name may start with a footnote's mark
            break
        is_set_off = sheet.lines[index] > sheet.lines[index - 1] + 1
        phrases = [cell for cell in cells if not is_missing(cell)]
        if is_prose(", ".join(phrases) if sheet.delimiter == "," else cells[0], longest, is_set_off):
            count = len(sheet.lines) - index
    return count


def side_by_side(sheet: Sheet) -> list[Sheet]:
    """Its tables, which empty columns separate. In each, the others' columns are blank, so that letters still hold."""
    if sheet.header is not None or not len(sheet.lines):
        return [sheet]
    start = find_header(top := top_rows(sheet), set())
    header = top[start]
    is_used = [bool(name) or any(texts(column[start:])) for name, column in zip(header, sheet.columns, strict=True)]
    blocks = [
        list(group) for is_filled, group in itertools.groupby(range(len(header)), is_used.__getitem__) if is_filled
    ]
    if sum(len(block) > 1 for block in blocks) < 2:
        return [sheet]
    parts = [_only(sheet, block) for block in blocks]
    headings = Counter(name for block in blocks for name in {names.plain(header[column]) for column in block} if name)
    have_ids = all(names.is_heading(header[block[0]]) for block in blocks)
    differ_in_length = len({part.lines[-1] for part in parts}) > 1
    return parts if max(headings.values(), default=0) > 1 or (have_ids and differ_in_length) else [sheet]


def _only(sheet: Sheet, block: list[int]) -> Sheet:
    is_filled = np.any([sheet.columns[column] != "" for column in block], axis=0)
    blank = np.full(is_filled.sum(), "", object)
    columns = [column[is_filled] if index in block else blank for index, column in enumerate(sheet.columns)]
    span = f"{letters(block[0])} to {letters(block[-1])}"
    name = f"{sheet.name}, columns {span}"
    return replace(sheet, name=name, span=span, columns=columns, lines=sheet.lines[is_filled], widths=None)


def counts_up(cells: list[str]) -> bool:
    """Whether they are 0, 1, 2, … or 1, 2, 3, …"""
    return (
        len(cells) > 1 and cells[0] in ("0", "1") and all(cell == str(n) for n, cell in enumerate(cells, int(cells[0])))
    )


def letters(column: int) -> str:
    """A column's name in a spreadsheet: A, B, …, Z, AA, …"""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def column_at(name: str) -> int | None:
    """The inverse of `letters`."""
    if not re.fullmatch("[A-Z]{1,3}", name):
        return None
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(name[::-1])) - 1
