"""Workbooks: .xlsx through openpyxl, which shows formats and formulas, and the others through calamine."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

from gpucs.engine.process import ignoring_warnings
from gpucs.errors import InputError
from gpucs.location.reading.formats.sheet import Sheet, Typed, Unsaved, require, to_cell

# One that has only a format, beyond column Z. In the last column, it would make its row 16,384 cells long.
BLANK_CELL = re.compile(rb'<c r="[A-Z]{2,3}\d+"[^>]*?(?:/>|></c>)(?=<c r=|</row>)')


@ignoring_warnings(module="openpyxl")  # of styles
def read_xlsx(data: bytes, path: Path, wanted: str | None) -> list[Sheet]:
    """The visible sheets, and the `wanted` one even if it is hidden."""
    import openpyxl

    try:
        has_formulas = False
        trimmed = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(trimmed, "w") as copy:
            is_uncalculated = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            for name in archive.namelist():
                part = archive.read(name)
                if name.startswith("xl/worksheets/"):
                    has_formulas |= bool(re.search(rb"<(\w+:)?f[ >]", part))
                    part = BLANK_CELL.sub(b"", part)
                copy.writestr(name, part)
        values = openpyxl.load_workbook(trimmed, read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(trimmed, read_only=True) if has_formulas else None
        return [
            _read_page(page, formulas and formulas[page.title], is_uncalculated, path)
            for page in values.worksheets
            if page.title == wanted or page.sheet_state == "visible"
        ]
    except Exception as error:  # openpyxl has no error class of its own
        raise InputError(f"Cannot read {path} as an Excel workbook ({error}). Save it as .xlsx or CSV.") from None


def _cells(page: Any) -> list[tuple[Any, ...]]:
    page.reset_dimensions()  # some programs write wrong ones, which would hide rows
    return list(page.iter_rows())


def _shown(cell: Any) -> str:
    is_padded = isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or "")  # 7 shown as 007
    return Typed.of(cell.value, str(cell.value).zfill(len(cell.number_format))) if is_padded else to_cell(cell.value)


def _read_page(page: Any, with_formulas: Any, is_uncalculated: bool, path: Path) -> Sheet:
    cells = _cells(page)
    rows = [list(map(_shown, row)) for row in cells]
    formulas = [
        cell for row in (_cells(with_formulas) if with_formulas else ()) for cell in row if cell.data_type == "f"
    ]
    saved = [cells[formula.row - 1][formula.column - 1] for formula in formulas]
    are_placeholders = is_uncalculated and not any(cell.value for cell in saved)  # some programs save 0 for them all
    for formula, cell in zip(formulas, saved, strict=True):
        if cell.data_type == "n" and (cell.value is None or are_placeholders):
            rows[formula.row - 1][formula.column - 1] = Unsaved(formula.coordinate)
    return Sheet.of_rows(f"{path} (sheet {page.title})", rows, title=page.title)


def read_other_workbook(data: bytes, path: Path, wanted: str | None) -> list[Sheet]:
    """.xls, .xlsb or .ods."""
    if "EncryptedPackage".encode("utf-16-le") in data:
        raise InputError(f"{path} is protected by a password. Save a copy without one.")
    calamine = require("python_calamine", "tables", path)
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        shown = calamine.SheetVisibleEnum.Visible
        titles = [page.name for page in book.sheets_metadata if page.name == wanted or page.visible == shown]
        pages = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    except calamine.CalamineError as error:
        raise InputError(f"Cannot read {path} as a workbook ({error}). Save it as .xlsx or CSV.") from None
    return [
        Sheet.of_rows(f"{path} (sheet {title})", [[*map(to_cell, row)] for row in rows], title=title, hides_errors=True)
        for title, rows in pages.items()
    ]
