"""The arguments of `locate` that say what to read."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gpucs.errors import InputError, unknown
from gpucs.location.reading.formats.frames import as_matrix
from gpucs.location.reading.formats.sheet import Sheet
from gpucs.location.reading.formats.sources import is_path, is_table
from gpucs.location.reading.numerals import DECIMAL_MARKS
from gpucs.location.reading.schema import ENDS
from gpucs.location.reading.towns import Towns

EQUAL_WEIGHTS = "1"  # as the demand, where no column has that name
SHEET_FLAGS = {  # In this order the roles choose their sheets. A sheet of costs or of demand also holds others' ids.
    "costs": "--costs-sheet",
    "inbound costs": "--inbound-sheet",
    "demand": "--demand-sheet",
    "plants": "--plants-sheet",
    "customers": "--sheet",
    "sites": "--sites-sheet",
}
ROWS_FLAGS = {"costs": "--costs-rows", "inbound costs": "--inbound-rows"}


@dataclass(frozen=True, kw_only=True)
class Sources:
    files: dict[str, Any]  # by the roles of `SHEET_FLAGS`. In Python, they may be tables or arrays
    sheets: dict[str, str | None]  # the same
    rows: dict[str, str | None]  # what those of each table of costs are
    columns: dict[str, Any]  # id, x, y, lat, lon
    amounts: dict[str, Any]  # by the kinds of `AMOUNTS`: a column's name, or numbers
    picks: dict[str, Any]  # open, today
    where: dict[str, list[str]]
    no_route: list[float]
    counts_money: bool
    label: str | None
    site_id: str | None
    towns: Towns | None
    one_of: Any
    cost_columns: Any
    unit: str | None
    format: str | None
    instance: int | None
    decimal: str | None
    encoding: str | None
    cache: dict[Any, list[Sheet]] = field(default_factory=dict)  # so that a file is read once

    @property
    def paths(self) -> list[Path]:
        return [Path(source) for source in self.files.values() if is_path(source)]

    @property
    def wants_demand(self) -> bool:
        """Whether it is to be looked for."""
        return self.amounts["demand"] is None and not self.has("demand")

    def has(self, role: str) -> bool:
        return self.files[role] is not None

    def name_of(self, amount: str) -> str | None:
        given = self.amounts[amount]
        return given if isinstance(given, str) else None

    def needs_places(self, role: str) -> bool:
        return role != "demand" and not self.has("inbound costs" if role == "plants" else "costs")

    def checked(self) -> "Sources":
        """With what goes without saying filled in. An array of costs gets its sides in the order of `ENDS`."""
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise unknown("decimal mark", self.decimal, map(repr, DECIMAL_MARKS))
        if not (self.has("customers") or self.has("costs")):
            raise InputError("There is nothing to locate centers for. Give customers, or a table of costs.")
        files, sheets = self._in_one_workbook()
        for role, rows in self.rows.items():
            if rows not in (None, *ENDS[role]):
                raise unknown(f"value of {ROWS_FLAGS[role]}:", rows, ENDS[role])
            if rows and files[role] is None:
                raise InputError(f"{ROWS_FLAGS[role]} describes a table of {role}, and there is none.")
            if files[role] is not None and not is_table(files[role]):
                matrix = as_matrix(files[role], role, self.no_route, list(filter(self.has, files)))
                usual_rows = "customers" if role == "costs" else "plants"
                files[role] = matrix if (rows or usual_rows) == ENDS[role][0] else matrix.T.copy()
        if files["demand"] is not None and not isinstance(self.amounts["demand"], str | None):
            raise InputError("With a table of demand, --demand names its column. Give the table or the numbers.")
        named = self.cost_columns
        columns = named.split(",") if isinstance(named, str) else named and list(named)
        return replace(self, files=files, sheets=sheets, cost_columns=columns)

    def _in_one_workbook(self) -> tuple[dict[str, Any], dict[str, str | None]]:
        """The files and the sheets, where a sheet with no file of its own is in the first."""
        sheets = dict(self.sheets)
        files = dict(self.files)
        for role, flag in SHEET_FLAGS.items():
            if role != "customers" and sheets[role] and not self.has(role):
                if not self.paths:
                    raise InputError(f"{flag} names a sheet, but of no workbook. Give the file of the {role}.")
                files[role] = self.paths[0]
        if not self.has("customers") and sheets["customers"]:
            if sheets["costs"]:
                files["customers"] = files["costs"]
            else:
                sheets |= {"costs": sheets["customers"], "customers": None}
        return files, sheets
