"""Which column holds the demand, and which others could."""

from collections.abc import Collection
from typing import NamedTuple

from gpucs.location.reading import names
from gpucs.location.reading.deciding.ids import is_code
from gpucs.location.reading.numerals import CURRENCY, minutes_of
from gpucs.location.reading.table import Table

CODE_LENGTHS = (4, 5, 6)  # of most countries' postcodes
YEARS = range(1900, 2101)
NARROW = 1.5  # codes of four digits must all be within this ratio, since many amounts have four


def find_demand(table: Table, taken: Collection[int] = ()) -> int | None:
    """The column that is the demand by its name, unless its values say otherwise."""
    named = {column for group in table.ranked("demand") for column in group}.difference(taken)
    exact = {column for column in named if names.plain(table.header[column]) in names.DEMAND_WORDS}
    named = exact | {column for column in named if _could_be_demand(table, column)}
    counters = {column for column in named if len(table) > 2 and table.counts_up(column)}
    column = table.usual("demand", "--demand", list(named - counters))
    column = table.usual("demand", "--demand", list(counters & exact)) if column is None else column
    if column is None:
        return None
    remedy = "Name the right column with --demand, or give --demand 1 for equal weights."
    taking = f"Column {table.label(column)} of {table.name} was taken as the demand"
    if column in counters:
        table.warnings.append(f"{taking}, but it only counts 1, 2, 3, … {remedy}")
    elif counters & exact:
        table.warnings.append(f"{taking}, since {table.label(min(counters & exact))} only counts 1, 2, 3, … {remedy}")
    elif names.unqualified(table.header[column]) - names.DEMAND_WORDS:
        table.warnings.append(f"{taking}, from part of its name. {remedy}")
    return column


def _could_be_demand(table: Table, column: int) -> bool:
    """Not by its name or its contents a code, a place, a year, a time or a cost."""
    title = table.header[column]
    cells = table.sample(column)
    if not cells or not table.is_numeric(column) or is_code(table, column):
        return False
    core = {stem for word in names.unqualified(title) for stem in names.stems(word)}
    if (
        names.is_coordinate(title)
        or names.stems(title) & names.POSTCODE_WORDS
        or title.startswith("geometry ")
        or core & names.NOT_DEMAND
    ):
        return False
    if core & names.DEMAND_WORDS:
        return True
    is_cost = any(map(CURRENCY.search, cells)) and not core & {"sale", "revenue"}
    are_years = all(cell.isdecimal() and int(cell) in YEARS for cell in cells)
    return not (is_cost or are_years or any(cell[0] == "-" or minutes_of(cell) is not None for cell in cells))


def _looks_like_postcodes(table: Table, column: int) -> bool:
    cells = table.sample(column)
    if len(cells) < 3 or not all(map(str.isdecimal, cells)) or all(cell.endswith("0") for cell in cells):
        return False
    lengths = set(map(len, cells))
    is_narrow = int(max(cells)) < NARROW * int(min(cells))
    return len(lengths) == 1 and min(lengths) in CODE_LENGTHS and (min(lengths) > CODE_LENGTHS[0] or is_narrow)


class Spare(NamedTuple):
    """A column or row that is not used, and could be a demand."""

    name: str  # as `--demand` takes it
    is_doubtful: bool = False  # it looks like postcodes


def spare_amounts(table: Table, taken: Collection[int | None]) -> list[Spare]:
    columns = [column for column in table.used if column not in taken and _could_be_demand(table, column)]
    columns = [column for column in columns if not (len(table) > 4 and table.counts_up(column))]
    columns.sort(key=lambda column: not names.says_total(table.header[column]))
    columns.sort(key=lambda column: not names.stems(table.header[column]) & names.AMOUNT_WORDS)
    return [Spare(table.flag_value(column), _looks_like_postcodes(table, column)) for column in columns]
