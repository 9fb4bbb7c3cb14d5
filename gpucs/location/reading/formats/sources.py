"""Telling what a source is, by its contents more than by its name."""

import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

from gpucs.errors import InputError
from gpucs.location.reading.formats.frames import read_array, read_frame
from gpucs.location.reading.formats.geo import add_shapes, binaries_of, read_geojson, read_layers
from gpucs.location.reading.formats.sheet import Sheet, require
from gpucs.location.reading.formats.text import GARBLED, decode, read_text
from gpucs.location.reading.formats.workbooks import read_other_workbook, read_xlsx


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def is_table(source: Any) -> bool:
    """A file, a DataFrame or a dict of columns, and not an array."""
    return is_path(source) or hasattr(source, "columns") or isinstance(source, dict)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        is_held = isinstance(error, PermissionError) and path.is_file()
        remedy = "If another program has it open, close it there" if is_held else "Check the file's name and place"
        raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}.") from None


def read_sheets(source: Any, role: str, encoding: str | None, wanted: str | None) -> list[Sheet]:
    """All sheets of a workbook or layers of a map, or the one sheet of anything else."""
    try:
        return _from_file(Path(source), role, encoding, wanted) if is_path(source) else [_from_memory(source, role)]
    except RecursionError:
        raise InputError(f"{source if is_path(source) else role}: its contents are nested too deeply.") from None


def _from_file(path: Path, role: str, encoding: str | None, wanted: str | None) -> list[Sheet]:
    data = read_bytes(path)
    if path.suffix.lower() in (".dbf", ".shx", ".prj"):
        raise InputError(f"{path} is part of a shapefile. Name its .shp file.")
    if data.startswith(b"PK\x03\x04"):
        return _from_zip(data, path, wanted)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return read_other_workbook(data, path, wanted)
    if data.startswith((b"SQLite format 3\x00", b"\x00\x00\x27\x0a")):
        return read_layers(path)
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return [_from_parquet(data, path, role)]
    if data.startswith(b"\x1f\x8b"):
        raise InputError(f"{path} is compressed. Unpack it first.")
    text, notes = decode(data, path, encoding)
    is_json = path.suffix.lower() in (".geojson", ".json") or text.lstrip().startswith("{")
    sheet = read_geojson(text, path) if is_json else read_text(text, path)
    (sheet.warnings if notes and GARBLED.search(text) else sheet.notes).extend(notes)
    return [sheet]


def _from_memory(source: Any, role: str) -> Sheet:
    if not is_table(source):
        return read_array(source, role)
    if not (geometry := getattr(source, "active_geometry_name", None)):
        return read_frame(source, f"the {role}", role.endswith("costs"))
    # A GeoDataFrame. Its shapes keep blank rows from being left out.
    sheet = read_frame(source.drop(columns=geometry).assign(**{geometry: "shape"}), f"the {role}")
    return add_shapes(sheet, source.geometry.to_wkb().to_numpy(), source.crs)


def _from_zip(data: bytes, path: Path, wanted: str | None) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.namelist()
    except zipfile.BadZipFile:
        raise InputError(f"{path} is damaged, or was not copied whole. Save or download it again.") from None
    if "xl/workbook.bin" in members or "content.xml" in members:
        return read_other_workbook(data, path, wanted)
    if "[Content_Types].xml" in members:
        return read_xlsx(data, path, wanted)
    if maps := [name for name in members if name.lower().endswith((".shp", ".gpkg")) and "__MACOSX" not in name]:
        return read_layers(path, maps)
    raise InputError(f"{path} is a zip file with no shapefile in it. Unpack it, and name the table that it holds.")


def _from_parquet(data: bytes, path: Path, role: str) -> Sheet:
    pyarrow = require("pyarrow", "tables", path)
    parquet = require("pyarrow.parquet", "tables", path)
    try:
        table = parquet.ParquetFile(io.BytesIO(data)).read()
        frame = table.to_pandas()
        geo = json.loads((table.schema.metadata or {}).get(b"geo", "null"))
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as Parquet ({error}). Save or download it again.") from None
    if not geo:
        return read_frame(frame, str(path), role.endswith("costs"))
    geometry = geo["primary_column"]
    sheet = read_frame(frame.assign(**{geometry: "shape"}), str(path))
    about = geo["columns"][geometry]
    binaries = binaries_of(table[geometry], about.get("encoding", "WKB"), str(path))
    return add_shapes(sheet, binaries, about.get("crs", "OGC:CRS84"))
