"""Maps: GeoJSON, shapefiles, GeoPackage and GeoParquet. A shape counts as a point inside it."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpucs.engine.process import ignoring_warnings
from gpucs.errors import InputError
from gpucs.location.reading.formats.sheet import Sheet, Typed, require, to_column

# These names come before any other column's in the search for coordinates.
DEGREES = ["geometry longitude", "geometry latitude"]
PLANAR = ["geometry x", "geometry y"]
USUAL_DEGREES = re.compile(r"CRS:?84|\b(4326|4269|4258)\b")
MERCATOR = re.compile(r"\b(3857|3785|3395|900913|102100|102113)\b")
MAX_ANGLE = 400  # a whole turn in grads, which some geographic systems count in
INSIDE = "A shape that is not a point counts as a point inside it."


def to_degrees(places: np.ndarray, system: Any, name: str) -> np.ndarray | None:
    """Longitudes and latitudes [n, 2], or None where `system` is not tied to the Earth."""
    pyproj = require("pyproj", "geo", f"the coordinate system of {name}")
    try:
        source = pyproj.CRS.from_user_input(system)
        if not (source.is_geographic or source.is_projected) or source.name.startswith("Undefined"):
            return None
        degrees = np.column_stack(pyproj.Transformer.from_crs(source, "OGC:CRS84", always_xy=True).transform(*places.T))
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"Cannot use the coordinate system of {name} ({error}). Export it as WGS 84.") from None
    if not np.isfinite(degrees[np.isfinite(places)]).all():
        raise InputError(f"{name} has places outside its coordinate system, {source.name}. Assign it the right one.")
    return degrees


def _is_geographic(system: str, name: str) -> bool:
    pyproj = require("pyproj", "geo", f"the coordinate system of {name}")
    try:
        return bool(pyproj.CRS.from_user_input(system).is_geographic)
    except pyproj.exceptions.CRSError:
        return False


def binaries_of(column: Any, encoding: str, name: str) -> np.ndarray:
    """Well-known binary, from a GeoParquet column in that or in one of GeoArrow's encodings."""
    if encoding.upper() == "WKB":
        return np.array(column.to_pylist(), dtype=object)
    shapely = require("shapely", "geo", name)
    geometry = require("shapely.geometry", "geo", name)

    def coordinates(item: Any) -> Any:
        return (item["x"], item["y"]) if isinstance(item, dict) else list(map(coordinates, item))

    items = column.to_pylist()
    return shapely.to_wkb(
        [geometry.shape({"type": encoding, "coordinates": coordinates(item)}) if item else None for item in items]
    )


def points_inside(shapes: Any, name: str) -> np.ndarray:
    """[n, 2], with NaN for a missing shape. It is the centroid wherever that is inside."""
    shapely = require("shapely", "geo", name)
    shapes = np.where(shapely.is_empty(shapes), None, shapes)
    centroids = shapely.centroid(shapes)
    points = np.where(shapely.intersects(shapes, centroids), centroids, shapely.point_on_surface(shapes))
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def add_places(sheet: Sheet, places: np.ndarray, are_degrees: bool) -> Sheet:
    sheet.columns += list(places.T)
    sheet.header = [*(sheet.header or ()), *(DEGREES if are_degrees else PLANAR)]
    return sheet


def add_shapes(sheet: Sheet, binaries: np.ndarray, system: Any) -> Sheet:
    """`binaries` are well-known binary. With a known `system`, places become degrees, so that two files agree."""
    shapely = require("shapely", "geo", sheet.name)
    try:
        shapes = shapely.from_wkb(binaries, on_invalid="fix")
    except shapely.errors.ShapelyError as error:
        raise InputError(f"Cannot read the shapes of {sheet.name} ({error}). Export them as points.") from None
    places = points_inside(shapes, sheet.name)
    degrees = to_degrees(places, system, sheet.name) if system else None
    sheet.notes += [INSIDE] * bool((shapely.get_type_id(shapes) > 0).any())
    return add_places(sheet, places if degrees is None else degrees, degrees is not None)


@ignoring_warnings(module="pyogrio")  # of heights and measures, which are not read
def read_layers(path: Path, members: list[str] | None = None) -> list[Sheet]:
    """Of a GeoPackage or a shapefile, or of those `members` of a zip file."""
    pyogrio = require("pyogrio", "geo", path)
    sources = [f"/vsizip/{{{path.resolve()}}}/{member}" for member in members] if members else [str(path.resolve())]
    try:
        layers = [(source, title) for source in sources for title, _ in pyogrio.list_layers(source)]
        contents = [pyogrio.raw.read(source, layer=title, return_fids=True) for source, title in layers]
        keys = [pyogrio.read_info(source, layer=title)["fid_column"] for source, title in layers]
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError) as error:
        cause = str(error).partition(" Set SHAPE_RESTORE_SHX")[0]
        raise InputError(f"Cannot read {path} ({cause}). A shapefile needs its .shx and .dbf beside it.") from None
    sheets = []
    for (source, title), key, (about, numbers, shapes, fields) in zip(layers, keys, contents, strict=True):
        header = [*about["fields"], *[key] * bool(key)]
        columns = [*map(to_column, fields), *[numbers] * bool(key)]
        name = f"{path} (layer {title})" if len(layers) > 1 else str(path)
        sheet = Sheet(name, columns, np.arange(1, len(numbers) + 1), header, title, row_word="feature")
        if source.lower().endswith(".shp") and not len(fields):
            sheet.warnings.append(f"{name} has no names or demands. If it should, put its .dbf file beside it.")
        sheets.append(sheet if shapes is None else add_shapes(sheet, shapes, about["crs"]))
    return sheets


def read_geojson(text: str, path: Path) -> Sheet:
    """A projected system stays planar, unless it stretches distances as Mercator's does."""
    try:
        content = json.loads(text, parse_float=lambda digits: Typed.of(float(digits), digits))
        features = content["features"] if content["type"] == "FeatureCollection" else [content]
        records = [
            dict(feature.get("properties") or {}) | ({"feature id": feature["id"]} if "id" in feature else {})
            for feature in features
        ]
        system = str(((content.get("crs") or {}).get("properties") or {}).get("name", "CRS84"))
        shapes = [dict(feature.get("geometry") or {}) for feature in features]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a GeoJSON collection of features ({error}).") from None
    header = list(dict.fromkeys(name for record in records for name in record))
    columns = [to_column(record.get(name) for record in records) for name in header]
    sheet = Sheet(str(path), columns, np.arange(1, len(records) + 1), header, row_word="feature")
    places = np.array([_place(shape, f"{path}, feature {number}") for number, shape in enumerate(shapes, 1)])
    places = places.reshape(-1, 2)
    sheet.notes += [INSIDE] * any(shape["type"] not in ("Point", "MultiPoint") for shape in shapes)
    is_foreign = not USUAL_DEGREES.search(system) and bool((abs(places) <= MAX_ANGLE).all())
    is_converted = MERCATOR.search(system) or (is_foreign and _is_geographic(system, sheet.name))
    if is_converted and (degrees := to_degrees(places, system, sheet.name)) is not None:
        return add_places(sheet, degrees, True)
    sheet.system = None if USUAL_DEGREES.search(system) else system
    return add_places(sheet, places, sheet.system is None)


def _floats(item: Any) -> Any:
    return [_floats(member) for member in item] if isinstance(item, list) else float(item)


def _place(shape: dict[str, Any], where: str) -> Any:
    if not shape.get("coordinates"):
        raise InputError(f"{where} has no point, line or polygon. Give it a place, or delete it.")
    try:
        kind = shape["type"]
        coordinates = _floats(shape["coordinates"])
        if kind == "Point" or (kind == "MultiPoint" and len(coordinates) == 1):
            x, y, *_ = coordinates if kind == "Point" else coordinates[0]
            return float(x), float(y)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{where}: its geometry is damaged ({error}).") from None
    shapely = require("shapely", "geo", f"the {kind} of {where}")
    parsed = shapely.from_geojson(json.dumps({"type": kind, "coordinates": coordinates}), on_invalid="ignore")
    if parsed is None:
        raise InputError(f"{where}: its {kind} is damaged. Mend it, or export points.")
    return points_inside([parsed], where)[0]
