"""Choosing the sheet of a workbook that holds the customers, the sites or the costs."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from gpucs.errors import InputError, unknown
from gpucs.location.reading import names
from gpucs.location.reading.formats.sheet import Sheet
from gpucs.location.reading.table import Table

FLAGS = {"customers": "--sheet", "sites": "--sites-sheet", "costs": "--costs-sheet"}


def role_of(title: str) -> str | None:
    """What a sheet's title says that it holds."""
    if names.stems(title) & names.COST_WORDS:
        return "costs"
    return {-2: "customers", 2: "sites"}.get(names.site_score(title))


def choose_table(
    sheets: list[Sheet],
    role: str,
    wanted: str | None,
    taken: Collection[str],
    read: Callable[[Sheet], Table],
    check: Callable[[Table], Any],
) -> Table:
    """`taken` are the titles that serve another role. `check` raises for a table that lacks what `role` needs."""
    if wanted is not None and any(sheet.title for sheet in sheets):
        titles = [sheet.title for sheet in sheets]
        same = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
        if not same:
            raise unknown(f"sheet (given as {FLAGS[role]})", wanted, titles)
        return read(max(same, key=lambda sheet: sheet.title == wanted))
    filled = [sheet for sheet in sheets if len(sheet.lines)] or sheets[:1]
    if not filled:
        raise InputError(f"The file of {role} has no visible sheet. Name a hidden one with {FLAGS[role]}.")
    if len(filled) == 1:
        table = read(filled[0])
        table.warnings += [f"{table.name} has no sheets, so {FLAGS[role]} was not used."] * (wanted is not None)
        return table

    tables = []
    lacks = {}
    for sheet in filled:
        try:
            check(table := read(sheet))
            tables.append(table)
        except InputError as error:
            lacks[sheet.title] = str(error)
    # A faulty sheet that is named for the role must not give way to another.
    meant = [title for title in lacks if role_of(title) == role and title not in taken]
    if not tables or (meant and not any(role_of(table.sheet.title) == role for table in tables)):
        listed = ", ".join(repr(sheet.title) for sheet in filled)
        cause = lacks[meant[0]] if meant else next(iter(lacks.values()))
        raise InputError(f"No sheet was found for the {role}, among {listed}. {cause} To pick one, give {FLAGS[role]}.")
    return _best(tables, role, taken, [sheet.title for sheet in filled])


def _best(tables: list[Table], role: str, taken: Collection[str], titles: Sequence[str]) -> Table:
    def fit(table: Table) -> tuple[bool, int]:
        said = role_of(table.sheet.title)
        return table.sheet.title not in taken, (said == role) - (said not in (role, None))

    best = max(tables, key=lambda table: (fit(table), 0 if role == "costs" else min(table.recognized, 3)))
    rivals = [table.sheet.title for table in tables if table is not best and fit(table) == fit(best)]
    choice = f"The {role} were taken from {best.name}"
    if rivals:
        best.warnings.append(f"{choice}, but may be on {' or '.join(map(repr, rivals))}. Say which with {FLAGS[role]}.")
    elif fit(best) < (True, 0):
        best.warnings.append(f"{choice}, which seems to hold something else. If so, name another with {FLAGS[role]}.")
    else:
        others = ", ".join(repr(title) for title in titles if title != best.sheet.title)
        best.notes.append(f"{choice}. The other sheets are {others}.")
    return best
