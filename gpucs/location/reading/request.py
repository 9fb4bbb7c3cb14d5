"""The arguments of `locate` that say what to read, and the tables that they name."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from gpucs.errors import InputError, unknown
from gpucs.location.reading import names
from gpucs.location.reading.amounts import find_demand
from gpucs.location.reading.choosing import FLAGS, choose_table, role_of
from gpucs.location.reading.costs.long import as_long
from gpucs.location.reading.costs.margins import kind_of
from gpucs.location.reading.costs.sides import ROLES, Asked
from gpucs.location.reading.formats.sheet import Sheet
from gpucs.location.reading.formats.sources import is_path, is_table, read_sheets
from gpucs.location.reading.layout import side_by_side
from gpucs.location.reading.numerals import DECIMAL_MARKS
from gpucs.location.reading.points import decide_header, find_columns
from gpucs.location.reading.table import Table
from gpucs.location.reading.towns import Towns

EQUAL_WEIGHTS = "1"  # as the demand, where no column has that name
# In this order the roles choose their sheets. A sheet of costs or of demand also holds the others' ids.
CHOOSING_ORDER = ("costs", "inbound costs", "demand", "plants", "customers", "sites")


@dataclass(frozen=True, kw_only=True)
class Sources:
    files: dict[str, Any]  # by the roles of `CHOOSING_ORDER`. In Python, they may be tables or arrays
    sheets: dict[str, str | None]  # the same
    columns: dict[str, Any]  # id, x, y, lat, lon
    amounts: dict[str, Any]  # by the kinds of `AMOUNTS`: a column's name, or numbers
    label: str | None
    site_id: str | None
    towns: Towns | None
    open: Any
    today: Any
    one_of: Any
    cost_columns: Any
    costs_rows: str | None
    unit: str | None
    format: str | None
    instance: int | None
    decimal: str | None
    encoding: str | None
    _read: dict[Path, list[Sheet]] = field(default_factory=dict)

    @property
    def paths(self) -> list[Path]:
        return [Path(source) for source in self.files.values() if is_path(source)]

    def has(self, role: str) -> bool:
        return self.files[role] is not None

    def checked(self) -> "Sources":
        """With what goes without saying filled in: a sheet with no file of its own is in the one workbook."""
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise unknown("decimal mark", self.decimal, map(repr, DECIMAL_MARKS))
        if self.costs_rows not in (None, *ROLES):
            raise unknown("value of --costs-rows:", self.costs_rows, ROLES)
        if not (self.has("customers") or self.has("costs")):
            raise InputError("There is nothing to locate centers for. Give customers, or a table of costs.")
        sheets = dict(self.sheets)
        files = dict(self.files)
        for role in (role for role in FLAGS if role != "customers" and sheets[role] and not self.has(role)):
            if not self.paths:
                raise InputError(f"{FLAGS[role]} names a sheet, but of no workbook. Give the file of the {role}.")
            files[role] = self.paths[0]
        if not self.has("customers") and sheets["customers"]:
            if sheets["costs"]:
                files["customers"] = files["costs"]
            else:
                sheets |= {"costs": sheets["customers"], "customers": None}
        if self.costs_rows and files["costs"] is None:
            raise InputError("--costs-rows describes a table of costs. Give one with --costs.")
        if files["demand"] is not None and not isinstance(self.amounts["demand"], str | None):
            raise InputError("With a table of demand, --demand names its column. Give the table or the numbers.")
        named = self.cost_columns
        columns = named.split(",") if isinstance(named, str) else named and list(named)
        return replace(self, files=files, sheets=sheets, cost_columns=columns)

    def name_of(self, amount: str) -> str | None:
        given = self.amounts[amount]
        return given if isinstance(given, str) else None

    def needs_places(self, role: str) -> bool:
        return not self.has("inbound costs" if role == "plants" else "costs")

    def _sheets(self, role: str) -> list[Sheet]:
        """A workbook is read once, unless a hidden sheet is wanted."""
        source = self.files[role]
        wanted = self.sheets[role]
        sheets = self._read.get(Path(source), []) if is_path(source) else []
        if not any(sheet.title and wanted in (None, sheet.title) for sheet in sheets):
            whole = read_sheets(source, role, self.encoding, wanted)
            sheets = [part for sheet in whole for part in side_by_side(sheet)]
            self._read.update({Path(source): sheets} if is_path(source) else {})
        return sheets

    def _taken(self, role: str, tables: dict[str, Table]) -> set[str]:
        others = [other for other in FLAGS if _is_same_file(self.files[role], self.files[other])]
        return {
            tables[other].sheet.label if other in tables else self.sheets[other] or ""
            for other in others
            if other in tables or other != role
        }

    def tables(self) -> dict[str, Table]:
        """By role."""
        tables: dict[str, Table] = {}
        for role in CHOOSING_ORDER:
            if self.has(role) and (is_table(self.files[role]) or not role.endswith("costs")):
                read = partial(self._table, role=role)
                check = partial(self._check, role=role)
                taken = self._taken(role, tables) - {""}
                tables[role] = choose_table(self._sheets(role), role, self.sheets[role], taken, read, check)
        return tables

    def unread(self, tables: dict[str, Table]) -> list[Table]:
        """The other sheets of the file that the customers came from."""
        role = "customers" if "customers" in tables else "costs"
        sheets = self._read.get(Path(self.files[role]), []) if is_path(self.files[role]) else []
        found = []
        for sheet in (sheet for sheet in sheets if sheet.label not in self._taken(role, tables)):
            with suppress(InputError):
                found.append(self._table(sheet, "demand"))
        return found

    def _table(self, sheet: Sheet, role: str) -> Table:
        named = [*self.columns.values(), *self.amounts.values(), self.label, self.site_id, *(self.cost_columns or ())]
        table = Table(sheet, named + (self.towns.columns if self.towns else []), self.decimal)
        if not role.endswith("costs"):
            decide_header(table, needs_places=role != "demand" and self.needs_places(role))
        if not len(table):
            raise InputError(f"{table.name} has a header but no rows of data below it.")
        return table

    def _check(self, table: Table, role: str) -> None:
        """Raises unless `table` holds what `role` needs."""
        if role.endswith("costs"):
            asked = Asked(self.costs_rows, self.cost_columns if role == "costs" else None, None, {})
            numeric = [
                table.header[column] for column in table.used if table.is_numeric(column) and table.sample(column)
            ]
            has_costs = any(not kind_of(name)[0] and not names.is_usual(name) for name in numeric)
            if not ((has_costs and not asked.columns) or as_long(self._table(table.sheet, role), asked)):
                raise InputError(f"{table.name} has no costs. {table.listing()}")
        elif role == "demand":
            name = self.name_of("demand")
            column = find_demand(self._table(table.sheet, role)) if name is None else table.named(name, "--demand")
            if column is None and role_of(table.sheet.title) != role:
                raise InputError(f"{table.name} has no demand. {table.listing()}")
        elif len(table.used) > 1 or self.needs_places(role) or table.recognized:
            find_columns(table, role, self.given(role, table), self.needs_places(role), self.towns)
        else:
            raise InputError(f"{table.name} has no {role}. {table.listing()}")

    def given(self, role: str, table: Table) -> dict[str, Any]:
        """The columns that the user names in a table of points."""
        if role == "customers":
            demand = None if self.has("demand") else self.name_of("demand")
            return self.columns | {
                "demand": None if demand == EQUAL_WEIGHTS and table.lookup(demand) is None else demand
            }
        # The customers' column names serve for the others too, where those have them.
        shared = {
            key: name for key, name in self.columns.items() if name is not None and table.lookup(name) is not None
        }
        return shared | (
            {"supply": self.name_of("supply")} if role == "plants" else {"id": self.site_id or shared.get("id")}
        )


def _is_same_file(first: Any, second: Any) -> bool:
    return is_path(first) and is_path(second) and Path(first).resolve() == Path(second).resolve()
