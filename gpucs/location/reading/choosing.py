"""Choosing the sheet of a workbook that holds the customers, the sites or the costs."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from gpucs.errors import InputError, unknown
from gpucs.location.reading import names
from gpucs.location.reading.formats.sheet import Sheet
from gpucs.location.reading.table import Table

FLAGS = {
    "customers": "--sheet",
    "sites": "--sites-sheet",
    "costs": "--costs-sheet",
    "demand": "--demand-sheet",
    "plants": "--plants-sheet",
    "inbound costs": "--inbound-sheet",
}


def role_of(title: str) -> str | None:
    """What a sheet's title says that it holds."""
    if names.stems(title) & names.COST_WORDS:
        return "costs"
    if (
        (core := names.unqualified(title))
        and core <= names.AMOUNT_WORDS | {"sales", "shipments", "order", "lines"}
        and core - {"customers"}
    ):
        return "demand"
    return {-2: "customers", 2: "sites"}.get(names.site_score(title))


def _suits(title: str, role: str) -> float:
    """From -1, for a title that says that it holds something else, to 1."""
    said = role_of(title)
    words = names.stems(title)
    if words & names.PLANT_WORDS and role in ("plants", "sites") and said == "sites":
        return 1 if role == "plants" else 0.5
    if said == "costs" and role.endswith("costs"):
        return 1 if (role == "costs") != bool(words & (names.PLANT_WORDS | {"inbound"})) else 0.5
    return 0.5 if (said, role) == ("demand", "customers") else (said == role) - (said not in (role, None))


def choose_table(
    sheets: list[Sheet],
    role: str,
    wanted: str | None,
    taken: Collection[str],
    read: Callable[[Sheet], Table],
    check: Callable[[Table], Any],
) -> Table:
    """`taken` are the labels of sheets that serve another role. `check` raises if a table does not suit `role`."""
    has_titles = any(sheet.title for sheet in sheets)
    if wanted is not None and has_titles:
        titles = list(dict.fromkeys(sheet.title for sheet in sheets))
        same = [title for title in titles if title.casefold() == wanted.casefold()]
        if not same:
            raise unknown(f"sheet (given as {FLAGS[role]})", wanted, titles)
        sheets = [sheet for sheet in sheets if sheet.title == (wanted if wanted in same else same[0])]
    filled = [sheet for sheet in sheets if len(sheet.lines)] or sheets[:1]
    if not filled:
        raise InputError(f"The file of {role} has no visible sheet. Name a hidden one with {FLAGS[role]}.")
    if len(filled) == 1:
        table = read(filled[0])
        if wanted is not None and not has_titles:
            table.warnings.append(f"{table.name} has no sheets, so {FLAGS[role]} was not used.")
        return table

    tables = []
    lacks = {}
    for sheet in filled:
        try:
            check(table := read(sheet))
            tables.append(table)
        except InputError as error:
            lacks[sheet.label] = str(error)
    # A faulty sheet that is named for the role must not give way to another.
    meant = [label for label in lacks if _suits(label, role) == 1 and label not in taken]
    if not tables or (meant and not any(_suits(table.sheet.title, role) == 1 for table in tables)):
        listed = ", ".join(repr(sheet.label) for sheet in filled)
        cause = lacks[meant[0]] if meant else next(iter(lacks.values()))
        raise InputError(f"No sheet was found for the {role}, among {listed}. {cause} To pick one, give {FLAGS[role]}.")
    return _best(tables, role, taken, [sheet.label for sheet in filled])


def _best(tables: list[Table], role: str, taken: Collection[str], labels: Sequence[str]) -> Table:
    def fit(table: Table) -> tuple[bool, float]:
        sheet = table.sheet
        heading = table.header[table.used[0]] if sheet.span and not role.endswith("costs") else ""
        return sheet.label not in taken, _suits(sheet.title, role) + _suits(heading, role)

    best = max(tables, key=lambda table: (fit(table), 0 if role.endswith("costs") else min(table.recognized, 3)))
    rivals = [table.sheet for table in tables if table is not best and fit(table) == fit(best)]
    choice = f"The {role} were taken from {best.name}"
    if rivals:
        remedy = FLAGS[role] if rivals[0].title != best.sheet.title else "the letters of its columns"
        listed = " or ".join(repr(sheet.label) for sheet in rivals)
        best.warnings.append(f"{choice}, but may be on {listed}. Say which with {remedy}.")
    elif fit(best) < (True, 0):
        best.warnings.append(f"{choice}, which seems to hold something else. If so, name another with {FLAGS[role]}.")
    else:
        others = ", ".join(repr(label) for label in labels if label != best.sheet.label)
        best.notes.append(f"{choice}. The other sheets are {others}.")
    return best
