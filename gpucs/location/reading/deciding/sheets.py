"""Choosing the sheet of a workbook that holds the customers, the sites or the costs."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from gpucs.errors import InputError, unknown
from gpucs.location.reading import names
from gpucs.location.reading.deciding.amounts import find_demand
from gpucs.location.reading.deciding.long import as_long
from gpucs.location.reading.deciding.margins import kind_of
from gpucs.location.reading.deciding.points import decide_header, find_columns, named_columns
from gpucs.location.reading.deciding.sides import Asked
from gpucs.location.reading.formats.sheet import Sheet
from gpucs.location.reading.formats.sources import is_path, is_table, read_sheets
from gpucs.location.reading.joins import spell_alike
from gpucs.location.reading.layout import side_by_side
from gpucs.location.reading.request import EQUAL_WEIGHTS, SHEET_FLAGS, Sources
from gpucs.location.reading.schema import ENDS
from gpucs.location.reading.selection import select, selected_cells
from gpucs.location.reading.table import Table


class Workbooks:
    """The user's files. `tables` are by role, and hold the rows that --where keeps."""

    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self.tables: dict[str, Table] = {}
        for role in SHEET_FLAGS:
            if sources.has(role) and (role not in ENDS or is_table(sources.files[role])):
                self.tables[role] = self._choose(role)
        self.tables = {role: self.tables[role] for role in sources.files if role in self.tables}
        tables = [*self.tables.values(), *self.demand_sheets]
        spell_alike(tables, [self.tables[role] for role in self.tables if role not in (*ENDS, "demand")])
        selected = selected_cells(sources.where, tables)
        for table in tables:
            select(table, selected)

    @cached_property
    def unread(self) -> list[Table]:
        """The other sheets of the file that the customers came from."""
        role = "customers" if "customers" in self.tables else "costs"
        found = []
        for sheet in self._sheets(role) if role in self.tables else ():
            if sheet.label not in self._taken(role):
                with suppress(InputError):
                    found.append(self._table(sheet, "demand"))
        return found

    @property
    def demand_sheets(self) -> list[Table]:
        """Those that are read unasked, if the customers have no demand."""
        unread = self.unread if self.sources.wants_demand else []
        return [table for table in unread if names.role_of(table.sheet.title) == "demand"]

    def _file(self, role: str) -> Path | str:
        source = self.sources.files[role]
        return Path(source).resolve() if is_path(source) else role

    def _sheets(self, role: str) -> list[Sheet]:
        """A file is read once, unless a hidden sheet is wanted."""
        sources = self.sources
        wanted = sources.sheets[role]
        key = self._file(role)
        sheets = sources.cache.get(key, [])
        if not any(wanted in (None, sheet.title) for sheet in sheets):
            whole = read_sheets(sources.files[role], role, sources.encoding, wanted)
            sheets = sources.cache[key] = [part for sheet in whole for part in side_by_side(sheet)]
        return sheets

    def _taken(self, role: str) -> set[str | None]:
        """The labels of the sheets of its file that have a role."""
        others = [other for other in SHEET_FLAGS if self._file(other) == self._file(role)]
        chosen = {self.tables[other].sheet.label for other in others if other in self.tables}
        return chosen | {self.sources.sheets[other] for other in others if other != role and other not in self.tables}

    def _table(self, sheet: Sheet, role: str) -> Table:
        sources = self.sources
        named = [*sources.columns.values(), *sources.amounts.values(), sources.label, sources.site_id]
        named += [*(sources.cost_columns or ()), *(sources.towns.columns if sources.towns else ())]
        table = Table(sheet, named, sources.decimal)
        if role not in ENDS:
            decide_header(table, sources.needs_places(role))
        if not len(table):
            raise InputError(f"{table.name} has a header but no rows of data below it.")
        return table

    def _check(self, table: Table, role: str) -> None:
        """Raises unless `table` holds what `role` needs. It may change the table."""
        sources = self.sources
        if role in ENDS:
            asked = Asked.of(sources, role, {})
            numeric = [table.header[each] for each in table.used if table.is_numeric(each) and table.sample(each)]
            has_costs = any(not kind_of(name)[0] and not names.is_usual(name) for name in numeric)
            is_suited = (has_costs and not asked.columns) or as_long(table, asked) is not None
        elif role == "demand":
            name = sources.name_of("demand")
            column = find_demand(table) if name is None else table.named(name, "--demand")
            is_suited = column is not None or names.role_of(table.sheet.title) == role
        else:
            is_suited = len(table.used) > 1 or sources.needs_places(role) or table.recognized > 0
            kind = {"customers": None if sources.has("demand") else "demand", "plants": "supply"}.get(role)
            name = kind and sources.name_of(kind)
            amounts = {kind: name} if kind and name not in (None, EQUAL_WEIGHTS) else {}
            find_columns(table, role, named_columns(sources, role, table) | amounts, sources)
        if not is_suited:
            raise InputError(f"{table.name} has no {role}. {table.listing()}")

    def _choose(self, role: str) -> Table:
        flag = SHEET_FLAGS[role]
        sheets = self._sheets(role)
        wanted = self.sources.sheets[role]
        titles = list(dict.fromkeys(sheet.title for sheet in sheets))
        if wanted is not None and any(titles):
            same = [title for title in titles if title.casefold() == wanted.casefold()]
            if not same:
                raise unknown(f"sheet (given as {flag})", wanted, titles)
            sheets = [sheet for sheet in sheets if sheet.title == (wanted if wanted in same else same[0])]
        filled = [sheet for sheet in sheets if len(sheet.lines)] or sheets[:1]
        if not filled:
            raise InputError(f"The file of {role} has no visible sheet. Name a hidden one with {flag}.")
        if len(filled) == 1:
            table = self._table(filled[0], role)
            if wanted is not None and not any(titles):
                table.warnings.append(f"{table.name} has no sheets, so {flag} was not used.")
            return table

        tables = []
        lacks = {}
        for sheet in filled:
            try:
                self._check(self._table(sheet, role), role)
                tables.append(self._table(sheet, role))
            except InputError as error:
                lacks[sheet.label] = str(error)
        # A faulty sheet that is named for the role must not give way to another.
        taken = self._taken(role)
        meant = [label for label in lacks if _suits(label, role) == 1 and label not in taken]
        if not tables or (meant and not any(_suits(table.sheet.title, role) == 1 for table in tables)):
            listed = ", ".join(repr(sheet.label) for sheet in filled)
            cause = lacks[meant[0]] if meant else next(iter(lacks.values()))
            raise InputError(f"No sheet was found for the {role}, among {listed}. {cause} To pick one, give {flag}.")
        return _best(tables, role, taken, [sheet.label for sheet in filled])


def _suits(title: str, role: str) -> float:
    """From -1, for a title that says that it holds something else, to 1."""
    said = names.role_of(title)
    words = names.stems(title)
    if words & names.PLANT_WORDS and role in ("plants", "sites") and said == "sites":
        return 1 if role == "plants" else 0.5
    if said == "costs" and role.endswith("costs"):
        return 1 if (role == "costs") != bool(words & (names.PLANT_WORDS | {"inbound"})) else 0.5
    return 0.5 if (said, role) == ("demand", "customers") else (said == role) - (said not in (role, None))


def _best(tables: list[Table], role: str, taken: Collection[str | None], labels: Sequence[str]) -> Table:
    def fit(table: Table) -> tuple[bool, float]:
        sheet = table.sheet
        heading = table.header[table.used[0]] if sheet.span and not role.endswith("costs") else ""
        return sheet.label not in taken, _suits(sheet.title, role) + _suits(heading, role)

    best = max(tables, key=lambda table: (fit(table), 0 if role.endswith("costs") else min(table.recognized, 3)))
    rivals = [table.sheet for table in tables if table is not best and fit(table) == fit(best)]
    choice = f"The {role} were taken from {best.name}"
    flag = SHEET_FLAGS[role]
    if rivals:
        remedy = flag if rivals[0].title != best.sheet.title else "the letters of its columns"
        listed = " or ".join(repr(sheet.label) for sheet in rivals)
        best.warnings.append(f"{choice}, but may be on {listed}. Say which with {remedy}.")
    elif fit(best) < (True, 0):
        best.warnings.append(f"{choice}, which seems to hold something else. If so, name another with {flag}.")
    else:
        others = ", ".join(repr(label) for label in labels if label != best.sheet.label)
        best.notes.append(f"{choice}. The other sheets are {others}.")
    return best
