"""Any source as rows of text cells: CSV and TSV, Excel, GeoJSON, DataFrames and arrays."""

import codecs
import csv
import io
import json
import numbers
import os
import re
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpucs.errors import InputError, unknown
from gpucs.location.reading.names import is_usual

Row = tuple[int, list[str]]  # its number as the user would count it, and its cells


class Typed(str):
    """The text of a cell that its source already holds as a number, so that no separator needs guessing."""

    value: float

    @classmethod
    def of(cls, value: Any, text: str | None = None) -> "Typed":
        is_whole = isinstance(value, numbers.Integral) or (float(value).is_integer() and abs(value) < 1e15)
        cell = cls(text or (int(value) if is_whole else repr(float(value))))
        cell.value = float(value)
        return cell


@dataclass
class Sheet:
    name: str  # for messages
    rows: list[Row]  # with no blank ones
    delimiter: str = ""
    has_header_first: bool = False
    row_word: str = "row"
    notes: list[str] = field(default_factory=list)


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the file's name and place.") from None


def read_sheets(source: Any, role: str, encoding: str | None = None, sheet: str | None = None) -> list[Sheet]:
    """All sheets of a workbook, or the one sheet of anything else."""
    if not is_path(source):
        return [_from_memory(source, role)]
    path = Path(source)
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _from_excel(data, path, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old (.xls) or password-protected Excel file. Save it as .xlsx or CSV.")
    text, notes = decode(data, path, encoding)
    is_json = path.suffix.lower() in (".geojson", ".json") or text.lstrip().startswith("{")
    result = _from_geojson(text, path) if is_json else _from_text(text, path)
    result.notes += notes
    return [result]


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text, and a note where its encoding had to be assumed."""
    marks = {
        codecs.BOM_UTF32_LE: "utf-32",
        codecs.BOM_UTF32_BE: "utf-32",
        codecs.BOM_UTF16_LE: "utf-16",
        codecs.BOM_UTF16_BE: "utf-16",
        codecs.BOM_UTF8: "utf-8",
    }
    known = next((name for mark, name in marks.items() if data.startswith(mark)), encoding)
    if known is None and 4 * data[:4000].count(0) > len(data[:4000]):
        known = "utf-16-le" if data[1:4000:2].count(0) > data[:4000:2].count(0) else "utf-16-be"
    for attempt in [known] if known else ["utf-8", "cp1252"]:
        try:
            text = data.decode(attempt).replace("\ufeff", "").rstrip("\x1a\x00")
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"Unknown encoding {attempt!r}. Give one such as utf-8, cp1252 or cp1251.") from None
        if "\x00" in text:
            raise InputError(f"{path} is not a text, Excel or GeoJSON file. Save it as CSV or .xlsx.")
        assumed = f"{path} is not UTF-8, so it was read as Windows-1252. If names look wrong, give --encoding."
        return text, [assumed] if attempt == "cp1252" and not known else []
    raise InputError(f"Cannot read {path} as {known or 'UTF-8 or Windows-1252'}. Name its code page with --encoding.")


def _filled(rows: Any) -> list[Row]:
    return [(number, cells) for number, cells in rows if any(cells)]


def _from_text(text: str, path: Path) -> Sheet:
    declared = re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text)
    text = text[declared.end() :] if declared else text

    def reader(content: str, delimiter: str) -> Any:
        return csv.reader(io.StringIO(content, newline=""), delimiter=delimiter, skipinitialspace=True)

    def evenness(delimiter: str) -> int:
        widths = Counter(len(row) for row in reader(text[:60_000], delimiter) if len(row) > 1)
        return max(widths.values(), default=0)

    # On a tie the comma comes last, since it may be the decimal mark of a file with semicolons.
    delimiter = declared[1] if declared else max("\t;|,", key=evenness)
    swallowed_row = re.compile(f"[\r\n]([^\r\n]*{re.escape(delimiter)}){{2}}")
    rows, lines, line = [], reader(text, delimiter), 1
    try:
        for cells in lines:
            # A quote that is never closed takes the rows after it into one cell.
            if lines.line_num > line and any(map(swallowed_row.search, cells)):
                raise csv.Error("a cell runs on over other rows")
            rows.append((line, [cell.strip(" \t\r\n\u00a0\u200b\u202f\u3000") for cell in cells]))
            line = lines.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line}: {error}. Look for a quotation mark that is not closed.") from None
    return Sheet(str(path), _filled(rows), delimiter)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value if isinstance(value, Typed) else value.strip()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return "" if np.isnan(float(value)) else Typed.of(value)
    return "" if value is None else str(value)


def _from_excel(data: bytes, path: Path, wanted: str | None) -> list[Sheet]:
    import openpyxl

    def shown(cell: Any) -> str:
        is_padded = isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or "")  # 7 shown as 007
        return Typed.of(cell.value, str(cell.value).zfill(len(cell.number_format))) if is_padded else _cell(cell.value)

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for page in book.worksheets:
                if page.title == wanted or (wanted is None and page.sheet_state == "visible"):
                    page.reset_dimensions()  # some programs write wrong ones, which would hide rows
                    rows = _filled((number, list(map(shown, row))) for number, row in enumerate(page.iter_rows(), 1))
                    sheets[page.title] = Sheet(f"{path} (sheet {page.title})", rows)
    except Exception as error:  # openpyxl has no error class of its own
        raise InputError(f"Cannot read {path} as an Excel workbook ({error}). Save it as .xlsx or CSV.") from None
    if not sheets:
        raise unknown(f"sheet of {path}:", wanted, book.sheetnames)
    return list(sheets.values())


def _from_geojson(text: str, path: Path) -> Sheet:
    try:
        content = json.loads(text, parse_float=lambda digits: Typed.of(float(digits), digits))
        features = content["features"] if content["type"] == "FeatureCollection" else [content]
        properties = [dict(feature.get("properties") or {}) for feature in features]
        system = str(((content.get("crs") or {}).get("properties") or {}).get("name", "CRS84"))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a GeoJSON collection of points ({error}).") from None
    # These names come before any property's in the search for coordinates.
    axes = (
        ["geometry longitude", "geometry latitude"]
        if re.search("CRS84|4326|4269|4258", system)
        else ["geometry x", "geometry y"]
    )
    for number, (feature, record) in enumerate(zip(features, properties, strict=True), 1):
        geometry = feature.get("geometry") or {}
        point = geometry.get("coordinates")
        if geometry.get("type") == "MultiPoint" and point and len(point) == 1:
            point = point[0]
        elif geometry.get("type") != "Point" or not isinstance(point, list) or len(point) < 2:
            kind = geometry.get("type", "missing")
            raise InputError(f"{path}, feature {number}: its geometry ({kind}) is not a point. Export centroids.")
        record |= dict(zip(axes, point, strict=False)) | ({"feature id": feature["id"]} if "id" in feature else {})
    header = list(dict.fromkeys(name for record in properties for name in record))
    rows = [(number, [_cell(record.get(name)) for name in header]) for number, record in enumerate(properties, 1)]
    return Sheet(str(path), [(0, header), *rows], has_header_first=True, row_word="feature")


def _is_bare_matrix(frame: Any) -> bool:
    """Whether a DataFrame of costs has no column of ids, so that its index must serve."""
    is_numeric = all(dtype.kind in "iuf" for dtype in frame.dtypes)
    return is_numeric and not any(is_usual(str(name)) or str(name).startswith("Unnamed") for name in frame.columns)


def _from_memory(source: Any, role: str) -> Sheet:
    import pandas as pd

    if isinstance(source, pd.DataFrame | dict):
        frame = pd.DataFrame(source)
        has_ids = frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index)
        if has_ids or (role == "costs" and _is_bare_matrix(frame)):
            frame = frame.reset_index(allow_duplicates=True)
        header, cells = list(map(_cell, frame.columns)), frame.astype(object).where(frame.notna(), None).to_numpy()
    else:
        cells = as_array(source, role)
        if cells.ndim != 2 or cells.shape[1] != 2:
            raise InputError(
                f"An array of {role} must have the shape [n, 2], not {list(cells.shape)}. Pass weights as demand=, "
                "and a cost matrix as costs=."
            )
        header = ["x", "y"]
    rows = _filled((number, list(map(_cell, row))) for number, row in enumerate(cells.tolist()))
    if len(rows) < len(cells) and not isinstance(source, pd.DataFrame):
        raise InputError(f"The {role} have a row with no coordinates.")
    return Sheet(f"the {role}", [(-1, header), *rows], has_header_first=True)


def as_array(source: Any, role: str) -> np.ndarray:
    try:
        return np.array(source.cpu().numpy() if hasattr(source, "cpu") else source, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot read the {role} as an array of numbers ({error}).") from None
