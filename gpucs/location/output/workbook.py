"""tables.xlsx: all of an answer's tables in one workbook."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpucs.location.output import wording
from gpucs.location.output.pages import Pages
from gpucs.storage.files import atomic, printable

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 100_000  # of a sheet. Each takes about 0.1 ms to write
MAX_WIDTH = 60  # of a column, in characters
MEASURED_ROWS = 50


def summary_tables(pages: Pages) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    plan = pages.plan
    changes = pages.change.sentences() if pages.change else []
    lines = [
        pages.headline,
        pages.verdict,
        *changes,
        *wording.rule_sentences(plan),
        *(f"Warning: {each}" for each in pages.warnings),
    ]
    costs = pd.DataFrame({"kind": list(plan.costs_by_kind), "cost": list(plan.costs_by_kind.values())})
    if pages.change and pages.change.before:
        costs[pages.change.then] = list(pages.change.before.costs_by_kind.values())
    return {"summary": pd.DataFrame({"summary": lines}), "costs": costs}


def save_workbook(path: Path, tables: dict[str, "pd.DataFrame"]) -> None:
    import openpyxl
    from openpyxl.cell.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str):
            return None if isinstance(value, float) and not math.isfinite(value) else value
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"  # or =… would be a formula, and #N/A an error
        return text

    book = openpyxl.Workbook(write_only=True)
    for name, table in tables.items():
        sheet = book.create_sheet(name.capitalize())
        rows = (
            [list(table.columns), *table.itertuples(index=False)]
            if len(table) <= MAX_ROWS
            else [[f"Too many rows: see {name}.csv."]]
        )
        sheet.freeze_panes = "A2"
        for number, column in enumerate(zip(*rows[:MEASURED_ROWS], strict=True), 1):
            sheet.column_dimensions[get_column_letter(number)].width = min(
                max(len(str(each)) for each in column) + 2, MAX_WIDTH
            )
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    with atomic(path) as file:
        book.save(file)
