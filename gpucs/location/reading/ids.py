"""Which column tells a table's rows apart."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from gpucs.location.reading import names
from gpucs.location.reading.table import Table


def find_ids(table: Table, used: Collection[int], pool: Collection[str]) -> int | None:
    """`pool` holds a cost table's ids, which show the column best."""
    others = [column for column in range(len(table.header)) if column not in used]
    usual = table.usual("id", "--id", others)
    if pool and others:
        matches = {column: len(set(table.cells(column)).intersection(pool)) for column in others}

        def merit(column: int) -> tuple[int, bool, bool]:
            return matches[column], column == usual, names.is_heading(table.header[column])

        best = max(others, key=merit)
        # A numeric column may match by chance, so it must match nearly all rows to outrank a column named like an id.
        if matches[best] and (usual is None or matches[best] >= len(table) - 1):
            return best
    if usual is not None:
        return usual
    texts = (column for column in others if not table.is_numeric(column))
    codes = (column for column in others if is_code(table, column))
    return next((column for group in (texts, codes) for column in group if table.is_distinct(column)), None)


def is_code(table: Table, column: int) -> bool:
    """Whether a column of digits names things, and does not measure them."""
    title = table.header[column]
    cells = table.sample(column)
    if not cells or not all(cell.replace(".", "", 1).isdigit() for cell in cells):
        return False
    is_whole = all(map(str.isdigit, cells))
    is_padded = any(cell[0] == "0" and cell[1:2].isdigit() for cell in cells)
    is_index = column == 0 and (names.is_blank(title) or (len(table) > 2 and table.counts_up(column)))
    return is_padded or (is_whole and (is_index or names.is_like_id(title)))


def read_ids(table: Table, column: int | None, role: str, may_repeat: bool, places: np.ndarray | None) -> list[str]:
    """With `may_repeat`, rows that share a name, as towns do, are kept apart. Ids proper never repeat."""
    if column is None:
        first = 0 if table.lines[0] == 0 else 1  # arrays count from 0, and files from 1
        table.notes.append(f"The {role} have no id column, so they are numbered from {first} in their order.")
        return list(map(str, range(first, first + len(table))))
    may_repeat &= not names.is_like_id(table.header[column]) or names.plain(table.header[column]) == "index"
    ids = table.ids(column, unique=not may_repeat)
    if not may_repeat or len(set(ids)) == len(ids):
        return ids

    counts = Counter(ids)
    rows = [row for row, name in enumerate(ids) if counts[name] > 1]
    texts = (table.cells(other) for other in table.used if other != column and not table.is_numeric(other))
    numbers = {row: table.row_name(row) for row in rows}
    for qualifiers in (*({row: cells[row] for row in rows} for cells in texts), numbers):
        longer = [f"{ids[row]} ({qualifiers[row]})" for row in rows]
        if all(0 < len(qualifiers[row]) < 40 for row in rows) and len(set(longer) - counts.keys()) == len(rows):
            break
    if places is not None and len({(ids[row], *places[row]) for row in rows}) < len(rows):
        table.warnings.append(f"Some rows of {table.name} share a name and a place, and all count. Delete any copies.")
    table.notes.append(f"{len(rows):,} {role} share their name with another, and are kept apart, as in {longer[0]!r}.")
    for row, name in zip(rows, longer, strict=True):
        ids[row] = name
    return ids
