"""Finding a sheet's header, below any titles."""

from collections import Counter

from gpucs.location.reading import names
from gpucs.location.reading.numerals import is_number

LOOKED_AT = 30  # rows


def find_header(rows: list[list[str]], named: set[str]) -> int:
    """The row with most known names, or else the first wide one. `named` are those that the user gave."""
    top = [[cell for cell in cells if cell] for cells in rows]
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


def counts_up(cells: list[str]) -> bool:
    """Whether they are 0, 1, 2, … or 1, 2, 3, …"""
    return (
        len(cells) > 1 and cells[0] in ("0", "1") and all(cell == str(n) for n, cell in enumerate(cells, int(cells[0])))
    )


def letters(column: int) -> str:
    """A column's name in a spreadsheet: A, B, …, Z, AA, …"""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
