"""The arguments of `locate` that say what to read, and the tables that they name."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from gpucs.errors import InputError, unknown
from gpucs.location.reading import names
from gpucs.location.reading.choosing import FLAGS, choose_table
from gpucs.location.reading.costs.long import as_long
from gpucs.location.reading.costs.margins import kind_of
from gpucs.location.reading.costs.sides import ROLES, Asked
from gpucs.location.reading.formats.sheet import Sheet
from gpucs.location.reading.formats.sources import is_path, is_table, read_sheets
from gpucs.location.reading.numerals import DECIMAL_MARKS
from gpucs.location.reading.points import decide_header, find_columns
from gpucs.location.reading.table import Table

EQUAL_WEIGHTS = "1"  # as the demand, where no column has that name


@dataclass(frozen=True, kw_only=True)
class Sources:
    customers: Any
    sites: Any
    costs: Any
    columns: dict[str, Any]  # by role: id, x, y, lat, lon
    demand: Any
    capacity: Any
    fixed_cost: Any
    label: str | None
    site_id: str | None
    cost_columns: Any
    costs_rows: str | None
    unit: str | None
    format: str | None
    instance: int | None
    sheets: dict[str, str | None]  # by role: customers, sites, costs
    decimal: str | None
    encoding: str | None

    @property
    def paths(self) -> list[Path]:
        return [Path(source) for source in (self.customers, self.sites, self.costs) if is_path(source)]

    def checked(self) -> "Sources":
        """With what goes without saying filled in: a sheet with no file of its own is in the one workbook."""
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise unknown("decimal mark", self.decimal, map(repr, DECIMAL_MARKS))
        if self.costs_rows not in (None, *ROLES):
            raise unknown("value of --costs-rows:", self.costs_rows, ROLES)
        if self.customers is None and self.costs is None:
            raise InputError("There is nothing to locate centers for. Give customers, or a table of costs.")
        sheets = dict(self.sheets)
        files = dict[str, Any]()
        for role in (role for role in ("sites", "costs") if sheets[role] and getattr(self, role) is None):
            if not self.paths:
                raise InputError(f"{FLAGS[role]} names a sheet, but of no workbook. Give that with --{role}.")
            files[role] = self.paths[0]
        if self.customers is None and sheets["customers"]:
            if sheets["costs"]:
                files["customers"] = self.costs
            else:
                sheets |= {"costs": sheets["customers"], "customers": None}
        if self.costs_rows and self.costs is None and "costs" not in files:
            raise InputError("--costs-rows describes a table of costs. Give one with --costs.")
        named = self.cost_columns
        return replace(
            self,
            **files,
            sheets=sheets,
            cost_columns=named.split(",") if isinstance(named, str) else named and list(named),
        )

    @property
    def amounts(self) -> dict[str, Any]:
        return {"demand": self.demand, "capacity": self.capacity, "opening cost": self.fixed_cost}

    def name_of(self, amount: str) -> str | None:
        given = self.amounts[amount]
        return given if isinstance(given, str) else None

    def tables(self) -> dict[str, Table]:
        """By role. The costs choose their sheet first, since a sheet of costs also holds the others' ids."""
        tables: dict[str, Table] = {}
        for role in ("costs", "customers", "sites"):
            source = getattr(self, role)
            if source is None or (role == "costs" and not is_table(source)):
                continue
            others = [other for other in FLAGS if other != role and _is_same_file(source, getattr(self, other))]
            titles = (tables[other].sheet.title if other in tables else self.sheets[other] for other in others)
            sheets = read_sheets(source, role, self.encoding, self.sheets[role])
            read = partial(self._table, role=role)
            check = partial(self._check, role=role)
            tables[role] = choose_table(sheets, role, self.sheets[role], set(filter(None, titles)), read, check)
        return tables

    def _table(self, sheet: Sheet, role: str) -> Table:
        named = [
            *self.columns.values(),
            self.demand,
            self.capacity,
            self.fixed_cost,
            self.label,
            self.site_id,
            *(self.cost_columns or ()),
        ]
        table = Table(sheet, named, self.decimal)
        if role != "costs":
            decide_header(table, needs_places=self.costs is None)
        if not len(table):
            raise InputError(f"{table.name} has a header but no rows of data below it.")
        return table

    def _check(self, table: Table, role: str) -> None:
        """Raises unless `table` holds what `role` needs."""
        if role == "costs":
            asked = Asked(self.costs_rows, self.cost_columns, None, {})
            numeric = [
                table.header[column] for column in table.used if table.is_numeric(column) and table.sample(column)
            ]
            has_costs = any(not kind_of(name)[0] and not names.is_usual(name) for name in numeric)
            if not (has_costs or as_long(self._table(table.sheet, role), asked)):
                raise InputError(f"{table.name} has no costs. {table.listing()}")
        elif len(table.used) > 1 or self.costs is None or table.recognized:
            find_columns(table, role, self.given(role, table), needs_places=self.costs is None)
        else:
            raise InputError(f"{table.name} has no {role}. {table.listing()}")

    def given(self, role: str, table: Table) -> dict[str, Any]:
        """The columns that the user names in a table of customers or sites."""
        if role == "customers":
            demand = self.name_of("demand")
            return self.columns | {
                "demand": None if demand == EQUAL_WEIGHTS and table.lookup(demand) is None else demand
            }
        # The customers' column names serve for the sites too, where those have them.
        shared = {
            key: name for key, name in self.columns.items() if name is not None and table.lookup(name) is not None
        }
        return shared | ({"id": self.site_id} if self.site_id else {})


def _is_same_file(first: Any, second: Any) -> bool:
    return is_path(first) and is_path(second) and Path(first).resolve() == Path(second).resolve()
