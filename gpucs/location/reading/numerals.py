"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, 1'234.5 or $1.2K. A duration is its minutes."""

import itertools
import math
import re

import numpy as np

from gpucs.location.reading.formats.sheet import Typed

DECIMAL_MARKS = (".", ",")
MAX_LENGTH = 400  # characters of a number
MISSING = {"", "na", "n/a", "n.a.", "nan", "<na>", "null", "none", "\\n"}
PERHAPS_MISSING = {"-", "--", "–", "—", "x", "#n/a"}  # a dash may also be how a spreadsheet shows 0
CURRENCY = re.compile(r"(?:[A-Z]{1,2})?\$|[€£¥₹₺₩₽]|\b(?:USD|EUR|GBP|CHF|CAD|AUD|INR|CNY|JPY|BRL)")
MULTIPLES = {"k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "mio": 1e6, "million": 1e6, "b": 1e9, "bn": 1e9, "billion": 1e9}
_MULTIPLE = re.compile(rf"(?i)(?<=\d)\s?({'|'.join(MULTIPLES)})\.?$")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_SPELLED = re.compile(
    r"(?i)(?:PT)?"
    + "".join(
        rf"(?:(\d+(?:[.,]\d{{1,2}})?) ?(?:{unit})\.?,? ?)?"
        for unit in ("days?|d", "hours?|hrs?|std|h", "minutes?|mins?|m", "seconds?|secs?|s")
    )
)
_MINUTES = (1440, 60, 1, 1 / 60)  # of a day, an hour, a minute and a second


def _pattern(mark: str) -> re.Pattern[str]:
    group = "[ '’\u00a0\u2009\u202f" + ("," if mark == "." else ".") + "]"
    whole = rf"\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    if mark == ".":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    return re.compile(rf"([+-]?) ?({whole})(?:{re.escape(mark)}(\d*))?([eE][+-]?\d+)?\s?°?")


_PATTERNS = {mark: _pattern(mark) for mark in DECIMAL_MARKS}
_PLAIN = re.compile(r"-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?")  # most cells, which need no more thought


def parses(cell: str) -> tuple[float, float]:
    """What `cell` means if the decimal mark is a point, and if it is a comma. NaN where it then means nothing."""
    if isinstance(cell, Typed):
        return cell.value, cell.value
    if len(cell) > MAX_LENGTH:
        return math.nan, math.nan
    if plain := _PLAIN.fullmatch(cell):
        return float(cell), math.nan if plain[1] else float(cell)
    if cell.lower().lstrip("+") in ("inf", "infinity", "∞"):
        return math.inf, math.inf
    if (minutes := minutes_of(cell)) is not None:
        return minutes, minutes
    cell, is_money = CURRENCY.subn("", cell.replace("\u2212", "-"), 1)
    cell = cell.strip()
    factor = 1.0
    if (multiple := _MULTIPLE.search(cell)) and (is_money or multiple[1] in "kK"):  # 5 m may be meters
        factor = MULTIPLES[multiple[1].lower()]
        cell = cell[: multiple.start()]
    return factor * _read(cell, "."), factor * _read(cell, ",")


def minutes_of(cell: str) -> float | None:
    """Of 1:05:00, 1:05 or 1h 5 min. A lone letter, as in 5 m or 12D, makes no duration, but for h."""
    match = _CLOCK.fullmatch(cell) or _SPELLED.fullmatch(cell)
    if not match or not any(match.groups()) or re.fullmatch(r"[\d.,]+ ?[dmsDMSH]", cell):
        return None
    return sum(float(part.replace(",", ".")) * size for part, size in zip(match.groups("0"), _MINUTES, strict=True))


def _read(cell: str, mark: str) -> float:
    match = _PATTERNS[mark].fullmatch(cell)
    if not match or not (match[2] or match[3]):
        return math.nan
    sign, whole, fraction, exponent = match.groups("")
    digits = re.sub(r"\D", "", whole)
    return float(f"{sign}{digits}.{fraction}0{exponent}")


def is_number(cell: str) -> bool:
    return not all(map(math.isnan, parses(cell)))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or cell.lower() in PERHAPS_MISSING


def column_parses(column: np.ndarray) -> np.ndarray:
    """[rows, 2]: the `parses` of a sheet's column."""
    if column.dtype != object:
        return np.column_stack([column, column]).astype(np.float64)
    cells = column.tolist()
    if set(map(type, cells)) == {str}:
        for mark in DECIMAL_MARKS:
            if (both := _plain_parses(cells, mark)) is not None:
                return both
    return np.array([parses(cell) for cell in cells]).reshape(-1, 2)


def _plain_parses(cells: list[str], mark: str) -> np.ndarray | None:
    """The fast way, for a column of nothing but digits, signs and `mark`."""
    text = "\n".join(cells)
    if not re.fullmatch(f"[-+0-9eE\n{mark}]*", text):
        return None
    try:
        values = np.fromiter(map(float, text.replace(mark, ".").split("\n")), np.float64)
    except ValueError:
        return None
    if len(values) != len(cells):
        return None
    has_mark = np.fromiter((mark in cell for cell in cells), bool, len(cells))
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}")
    may_group = all(map(grouped.fullmatch, itertools.compress(cells, has_mark)))
    others = np.where(has_mark, np.rint(1000 * values) if may_group else np.nan, values)
    return np.column_stack([values, others] if mark == "." else [others, values])
