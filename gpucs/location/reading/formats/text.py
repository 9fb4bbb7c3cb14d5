"""Text files: cells delimited by commas, semicolons, tabs or bars, or aligned by spaces."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from pathlib import Path
from typing import Any

from gpucs.errors import InputError
from gpucs.location.reading.formats.prose import is_prose
from gpucs.location.reading.formats.sheet import Sheet

BLANKS = " \t\r\n\u00a0\u200b\u202f\u3000"
GARBLED = re.compile("[ÃÂ][\u00a0-\u00bf]")  # UTF-8 that was read as Windows-1252
SAMPLE = 60_000  # characters, from which the layout is judged
SEPARATED = re.compile(r"\S  |\d \S*\d|[\t|]|[,;]\S")  # as cells are, and words are not
Rows = list[list[str]]


def _not_text(path: Path) -> InputError:
    return InputError(f"{path} is in no format that gpucs reads. Save it as CSV or .xlsx.")


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text, and a note where its encoding had to be assumed."""
    marks = {
        codecs.BOM_UTF32_LE: "utf-32",
        codecs.BOM_UTF32_BE: "utf-32",
        codecs.BOM_UTF16_LE: "utf-16",
        codecs.BOM_UTF16_BE: "utf-16",
        codecs.BOM_UTF8: "utf-8",
    }
    known = next((name for mark, name in marks.items() if data.startswith(mark)), encoding)
    if known is None and 4 * data[:4000].count(0) > len(data[:4000]):
        known = "utf-16-le" if data[1:4000:2].count(0) > data[:4000:2].count(0) else "utf-16-be"
    if known is None and 0 in data.rstrip(b"\x1a\x00"):
        raise _not_text(path)
    for attempt in [known] if known else ["utf-8", "cp1252"]:
        try:
            text = data.decode(attempt).replace("\ufeff", "").rstrip("\x1a\x00")
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"Unknown encoding {attempt!r}. Give one such as utf-8, cp1252 or cp1251.") from None
        if "\x00" in text:
            raise _not_text(path)
        assumed = f"{path} is not UTF-8, so it was read as Windows-1252. If names look wrong, give --encoding."
        return text, [assumed] if attempt == "cp1252" and not known else []
    if known != encoding:
        raise InputError(f"{path} starts as {known} text, but does not go on so. Save it again, as CSV or .xlsx.")
    raise InputError(f"Cannot read {path} as {known or 'UTF-8 or Windows-1252'}. Name its code page with --encoding.")


def read_text(text: str, path: Path) -> Sheet:
    declared = re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text)
    text = text[declared.end() :] if declared else text
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    sample = "\n".join(_without_prose(text[:SAMPLE].splitlines()))
    shapes = {delimiter: _shape(list(_reader(sample, delimiter))) for delimiter in "\t;|,"}
    # On a tie the comma comes last, since it may be the decimal mark of a file with semicolons.
    delimiter = declared[1] if declared else max(shapes, key=lambda each: shapes[each][0])
    if not declared and (sheet := _read_aligned(text, path, *shapes[delimiter])):
        return sheet
    rows, lines = _read_delimited(text, delimiter, path)
    _name_r_index(text, rows)
    sheet = Sheet.of_rows(str(path), rows, lines, delimiter=delimiter)
    sheet.warnings += _swallowed_rows(rows, lines, delimiter, path)
    return sheet


def _without_prose(lines: list[str]) -> list[str]:
    """At their end, where it would hide how the others are laid out."""
    while len(lines) > 2 and (not lines[-1] or (is_prose(lines[-1]) and not SEPARATED.search(lines[-1]))):
        lines.pop()
    return lines


def _reader(text: str, delimiter: str, strict: bool = False) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _shape(rows: Rows) -> tuple[int, int]:
    """How many rows have the most common width, and that width."""
    return max(((count, width) for width, count in Counter(map(len, rows)).items() if width > 1), default=(0, 0))


def _read_delimited(text: str, delimiter: str, path: Path) -> tuple[Rows, list[int]]:
    """The rows, and the line on which each starts."""
    if not any(mark in text for mark in {'"', *BLANKS} - {delimiter, "\r", "\n"}):  # nothing to unquote or trim
        rows = list(_reader(text, delimiter))
        return rows, list(range(1, len(rows) + 2))
    swallowed_row = re.compile(f"[\r\n]([^\r\n]*?{re.escape(delimiter)}){{2}}")
    for is_strict in (True, False):  # valid CSV is taken as it is
        rows = []
        lines = [1]
        reader = _reader(text, delimiter, is_strict)
        try:
            for cells in reader:
                # A quote that is never closed takes the rows after it into one cell.
                if not is_strict and reader.line_num > lines[-1] and any(map(swallowed_row.search, cells)):
                    raise csv.Error("a cell runs on over other rows")
                rows.append([cell.strip(BLANKS) for cell in cells])
                lines.append(reader.line_num + 1)
            return rows, lines
        except csv.Error as error:
            failure = f"{path}, row {lines[-1]}: {error}. Look for a quotation mark that is not closed."
    raise InputError(failure)


def _swallowed_rows(rows: Rows, lines: list[int], delimiter: str, path: Path) -> list[str]:
    """Two stray quotation marks in one column are valid CSV, and take exactly the rows between them."""
    if lines[-1] == len(lines):
        return []
    return [
        f"{path}, row {first}: a quoted cell holds what look like whole rows. If they are, remove its quotation marks."
        for cells, (first, following) in zip(rows, itertools.pairwise(lines), strict=True)
        if following - first > 1 and len(cells) > 2
        if any(cell.count(delimiter) == (following - first - 1) * (len(cells) - 1) for cell in cells)
    ][:1]


def _name_r_index(text: str, rows: Rows) -> None:
    """R's write.table quotes its names, and leaves that of the first column out of the header."""
    is_quoted = re.match(r'("[^"\r\n]*"[^"\r\n]?)+[\r\n]+"', text[:SAMPLE])
    if is_quoted and all(len(cells) == len(rows[0]) + 1 and cells[-1] for cells in rows[1:] if cells):
        rows[0].insert(0, "")


def _split_at_gaps(lines: list[str], gap: int, may_touch: bool = False) -> Rows:
    """Cuts where all lines have `gap` blanks, which keeps empty cells in their places. Titles end at a blank line.

    Where headings `may_touch`, only the lines below them count.
    """
    first = max((index + 1 for index, line in enumerate(lines[: min(6, len(lines) // 2)]) if not line), default=0)
    body = [line for line in lines[first + may_touch : 1000] if line]
    filled = {position for line in body for position, letter in enumerate(line) if letter != " "}
    starts = [0, *sorted(position for position in filled if filled.isdisjoint(range(position - gap, position)))[1:]]
    if may_touch:
        starts[1:] = (_cut_in_header(lines[first], body, filled, start) for start in starts[1:])
    spans = list(itertools.pairwise([*starts, None]))
    if any(line[start - 1 : start].strip() for line in lines[1000:] for start in starts[1:]):
        return [[line] for line in lines]
    rows = [[line[start:end].strip() for start, end in spans] if line else [] for line in lines[first:]]
    return [[line] for line in lines[:first]] + rows


def _cut_in_header(header: str, body: list[str], filled: set[int], start: int) -> int:
    """In the gap before the column at `start`. A heading is aligned as its cells are."""
    end = max(position for position in filled if position < start) + 1
    if blanks := re.search("  |^ | $", header[end:start]):
        return end + blanks.start()
    is_right_aligned = all(line[end - 1 : end].strip() for line in body)
    is_next_left_aligned = all(line[start : start + 1].strip() for line in body)
    return start if is_next_left_aligned and not is_right_aligned else end


SPLITTERS = (  # a single space may be part of a name, so it separates cells only where nothing else does
    lambda lines: [re.split(" {2,}", line.strip()) for line in lines],
    lambda lines: _split_at_gaps(lines, 2),
    lambda lines: list(csv.reader((line.strip() for line in lines), delimiter=" ", skipinitialspace=True)),
    lambda lines: _split_at_gaps(lines, 1),
    lambda lines: _split_at_gaps(lines, 2, may_touch=True),
)


def _read_aligned(text: str, path: Path, even_rows: int, width: int) -> Sheet | None:
    """None unless spaces separate the lines more evenly than the best delimiter, which gives `even_rows` of `width`."""

    def lines_of(content: str) -> list[str]:
        return [line.expandtabs().rstrip() for line in _without_prose(content.splitlines())]

    sample = lines_of(text[:SAMPLE])
    shapes = [_shape(split(sample)) for split in SPLITTERS]
    # Cuts at gaps fit any lines, so they must give as many cells as most lines have by themselves.
    for index, least in ((1, 1), (3, 0), (4, 1)):
        shapes[index] = shapes[index] if shapes[index][1] >= shapes[0][1] >= least else (0, 0)
    best = max(range(len(shapes)), key=lambda index: shapes[index][0])
    # Commas within numbers or prose separate nothing; any other delimiter in most lines does.
    delimited = sum(bool(re.search(r"[\t;|]|(\D,|,(?!\d))(?! \S)", line)) for line in text[:SAMPLE].splitlines())
    is_list = shapes[best][1] < 3 and not re.search(
        r"(?m)\d {2,}|  +\d|\A[-\d.]+ [-\d.]+\s*$", text[:SAMPLE]
    )  # of names such as "Site 1"
    if shapes[best][0] <= even_rows or shapes[best][1] <= width or 2 * delimited > len(sample) or is_list:
        return None
    rows = SPLITTERS[best](lines_of(text))
    _name_r_index(text, rows)
    return Sheet.of_rows(str(path), rows, delimiter=" ")
