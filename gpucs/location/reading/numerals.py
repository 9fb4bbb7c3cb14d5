"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5 or 1'234.5."""

import math
import re

from gpucs.location.reading.sheets import Typed

MARKS = (".", ",")


def _pattern(mark: str) -> re.Pattern[str]:
    group = "[ '’\u00a0\u2009\u202f" + ("," if mark == "." else ".") + "]"
    whole = rf"\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    if mark == ".":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    return re.compile(rf"([+-]?)[$€£]? ?({whole})(?:{re.escape(mark)}(\d*))?([eE][+-]?\d+)?\s?[$€£°]?")


_PATTERNS = {mark: _pattern(mark) for mark in MARKS}
_PLAIN = re.compile(r"-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?")  # most cells, which need no more thought


def readings(cell: str) -> tuple[float, float]:
    """What `cell` means if the decimal mark is a point, and if it is a comma. NaN where it then means nothing."""
    if isinstance(cell, Typed):
        return cell.value, cell.value
    if plain := _PLAIN.fullmatch(cell):
        return float(cell), math.nan if plain[1] else float(cell)
    if cell.lower().lstrip("+") in ("inf", "infinity", "∞"):
        return math.inf, math.inf
    cell = cell.replace("\u2212", "-")
    return _read(cell, "."), _read(cell, ",")


def _read(cell: str, mark: str) -> float:
    match = _PATTERNS[mark].fullmatch(cell)
    if not match or not (match[2] or match[3]):
        return math.nan
    sign, whole, fraction, exponent = match.groups("")
    digits = re.sub(r"\D", "", whole)
    return float(f"{sign}{digits}.{fraction}0{exponent}")


def is_number(cell: str) -> bool:
    return not all(map(math.isnan, readings(cell)))
