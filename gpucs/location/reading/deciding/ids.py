"""Which column tells a table's rows apart."""

from collections import Counter
from collections.abc import Collection, Sequence

from gpucs.location.reading import names
from gpucs.location.reading.joins import Key, best_join
from gpucs.location.reading.table import Table


def keys_of(table: Table, used: Collection[int | None]) -> list[Key]:
    """The columns by which the table could be joined, the likeliest first."""
    others = [column for column in table.used if column not in used]
    usual = table.usual("id", "--id", others)
    leading = 1 + table.counts_up(table.used[0])  # columns, which may hold ids under any name

    def is_of_other_things(column: int) -> bool:
        return bool(
            names.stems(table.header[column]) & names.OTHER_THINGS and not names.site_score(table.header[column])
        )

    def is_likely(column: int) -> bool:
        is_key = not table.is_numeric(column) or is_code(table, column) or names.is_heading(table.header[column])
        return (is_key or column in (usual, *table.used[:leading])) and not is_of_other_things(column)

    others.sort(key=lambda column: (column != usual, not names.is_heading(table.header[column])))
    return [Key.of_column(table, column) for column in list(filter(is_likely, others)) or others]


def find_ids(table: Table, used: Collection[int], other_keys: Sequence[Key], flag: str) -> int | None:
    """`other_keys` are those of a table that this one is joined to, which show the column best."""
    others = [column for column in range(len(table.header)) if column not in used]
    usual = table.usual("id", flag, others)
    join = best_join(keys_of(table, used), other_keys, flag) if other_keys else None
    if join and (join.is_substantial or usual is None):
        column = join.own.column
        is_index = join.own.is_row_numbers and names.plain(table.header[column]) not in ("id", "code")
        if is_index and (named := spare_ids(table, {*used, column})) is not None:
            table.warnings.append(
                f"{table.name} was joined by its row numbers, since the other table has none of the ids in its column "
                f"{table.label(named)}. If both have the same order, confirm it with {flag} {table.flag_value(column)}."
            )
        return column
    return spare_ids(table, used) if usual is None else usual


def spare_ids(table: Table, used: Collection[int | None]) -> int | None:
    """The first other column of distinct text, or else of distinct codes."""
    others = [column for column in range(len(table.header)) if column not in used]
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


def may_repeat(table: Table, column: int) -> bool:
    """Names may, as those of towns do. Ids proper may not."""
    return not names.is_like_id(table.header[column]) or names.plain(table.header[column]) == "index"


def ids_of(table: Table, column: int | None, role: str, is_name: bool, places: list[int], advice: str) -> list[str]:
    """Rows that share a name are kept apart. `places` are the columns that say where each is."""
    if column is None:
        ids = table.numbering()
        table.notes.append(f"The {role} have no id column, so they are numbered in their order. The first is {ids[0]}.")
        return ids
    ids = table.ids(column, not is_name, advice)
    if not is_name or len(set(ids)) == len(ids):
        return ids

    counts = Counter(ids)
    rows = [row for row, name in enumerate(ids) if counts[name] > 1]
    texts = (table.cells(other) for other in table.used if other != column and not table.is_numeric(other))
    numbers = {row: table.row_name(row) for row in rows}
    for qualifiers in (*({row: cells[row] for row in rows} for cells in texts), numbers):
        longer = [f"{ids[row]} ({qualifiers[row]})" for row in rows]
        if all(0 < len(qualifiers[row]) < 40 for row in rows) and len(set(longer) - counts.keys()) == len(rows):
            break
    if places and len({(ids[row], *(table.cell(row, each) for each in places)) for row in rows}) < len(rows):
        table.warnings.append(f"Some rows of {table.name} share a name and a place, and all count. Delete any copies.")
    table.notes.append(f"{len(rows):,} {role} share their name with another, and are kept apart, as in {longer[0]!r}.")
    for row, name in zip(rows, longer, strict=True):
        ids[row] = name
    return ids
