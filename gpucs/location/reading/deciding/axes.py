"""Where a table's points are: in two columns, or in one, as WKT or a pair of numbers."""

import re

import numpy as np

from gpucs.errors import InputError
from gpucs.location.reading import names
from gpucs.location.reading.formats.geo import INSIDE, PLANAR, points_inside, to_degrees
from gpucs.location.reading.formats.sheet import require
from gpucs.location.reading.table import Table

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_PAIR = re.compile(rf"(?:c?\(|\[)?\s*({_NUMBER})°?(?:\s*+[,;]\s*|\s+)({_NUMBER})°?\s*[)\]]?")
_POINT = re.compile(rf"(?i)(?:SRID=\d+;)?\s*POINT\s*Z?M?\s*\(\s*({_NUMBER})\s+({_NUMBER})[^)]*\)")
_SHAPE = re.compile(r"(?i)(?:SRID=(\d+);)?\s*((?:MULTI)?(?:POINT|POLYGON|LINESTRING)\s*Z?M?\s*\(.*)", re.DOTALL)
Axes = dict[str, int]  # columns, by "lon" and "lat" or by "x" and "y"


def find_axes(table: Table, named: dict[str, int], role: str, required: bool) -> Axes:
    """Both axes are the same column where it holds whole places."""
    pairs = [pair for pair in (("lon", "lat"), ("x", "y")) if named.keys() & set(pair)]
    if len(pairs) == 2:
        raise InputError("Both --x/--y and --lon/--lat are given. Name one pair of coordinates.")
    is_named = bool(pairs)
    if not pairs and table.lookup(PLANAR[0]) is not None:
        pairs = [("x", "y")]
    for pair in pairs or [("lon", "lat"), ("x", "y")]:
        found = {key: named[key] if key in named else table.usual(key, f"--{key}") for key in pair}
        axes = {key: column for key, column in found.items() if column is not None}
        columns = set(axes.values())
        if len(columns) == 2 or (len(axes) == 2 and is_named and _holds_places(table, *columns)):
            return axes
    whole = [] if pairs else [column for column in table.used if _holds_places(table, column)]
    if len(whole) == 1:
        return {"place": whole[0]}
    if not (required or is_named):
        return {}
    if not table.has_header:
        raise table.no_header() if role == "customers" else InputError(f"{table.name} has no header. Add one.")
    remedy = (
        "Name them with --x and --y or --lon and --lat" if role == "customers" else "Call them lat and lon, or x and y"
    )
    instead = "" if is_named else ", name a column of towns with --place, or give travel costs with --costs"
    raise InputError(f"Cannot find two columns of coordinates in {table.name}. {table.listing()} {remedy}{instead}.")


def _holds_places(table: Table, column: int) -> bool:
    cells = table.sample(column)
    matches = sum(bool(_PAIR.fullmatch(cell) or _SHAPE.match(cell)) for cell in cells)
    return 2 * matches > len(cells) and not table.is_numeric(column)


def split_places(table: Table, axes: Axes) -> Axes:
    """`axes`, with a column of whole places made into two, which are NaN where a cell is blank."""
    if len(set(axes.values())) != 1:
        return axes
    column = next(iter(axes.values()))
    title = table.header[column]
    is_wkt = bool(_SHAPE.match(table.sample(column)[0]))
    places, are_degrees = _read_shapes(table, column) if is_wkt else (_read_pairs(table, column), False)
    sizes = np.nan_to_num(abs(places)).max(0)
    order = "".join(re.findall("lat|lon|lng|x|y", "".join(names.words(title)))).replace("lng", "lon")
    says_degrees = "lat" in axes or are_degrees or "latlon" in order or "lonlat" in order
    fits_degrees = sizes.max() <= 180 and (sizes[1] if is_wkt else sizes.min()) <= 90
    if "x" in axes or not (says_degrees or (fits_degrees and names.plain(title) != "xy")):
        keys = ["x", "y"]
    else:
        is_lon_first = is_wkt or "lonlat" in order or ("latlon" not in order and sizes[0] > 90)
        keys = ["lon", "lat"] if is_lon_first else ["lat", "lon"]
        flags = f"--lon {title!r} --lat {title!r}, or with --x and --y if they are planar"
        if not says_degrees:
            table.warnings.append(f"The places in column {title!r} were taken as degrees. Confirm it with {flags}.")
        if not (is_lon_first or "latlon" in order or sizes[1] > 90):
            table.warnings.append(
                f"In column {title!r}, the latitude was taken to come first. Say so by calling it lat_lon, or lon_lat."
            )
    found = {key: table.add_column(title, values) for key, values in zip(keys, places.T, strict=True)}
    return {key: found[key] for key in ("lon", "lat", "x", "y") if key in found}


def _read_pairs(table: Table, column: int, pattern: re.Pattern[str] = _PAIR) -> np.ndarray:
    places = np.full((len(table), 2), np.nan)
    for row, cell in enumerate(table.cells(column)):
        if match := pattern.fullmatch(cell):
            places[row] = float(match[1]), float(match[2])
        elif cell and not (pattern is _POINT and _SHAPE.match(cell)):
            raise table.error(row, column, f"{cell[:60]!r} is not a place. Correct it, or delete the row.")
    return places


def _read_shapes(table: Table, column: int) -> tuple[np.ndarray, bool]:
    """The places, and whether they are known to be degrees."""
    places = _read_pairs(table, column, _POINT)
    cells = table.cells(column)
    shapes = {row: match[2] for row in np.flatnonzero(np.isnan(places[:, 0])) if (match := _SHAPE.match(cells[row]))}
    if shapes:
        shapely = require("shapely", "geo", f"the shapes in {table.name}")
        places[list(shapes)] = points_inside(shapely.from_wkt(list(shapes.values()), on_invalid="ignore"), table.name)
        table.notes.append(INSIDE)
    systems = {match[1] for cell in cells if (match := re.match(r"(?i)SRID=(\d+)", cell))} - {"0"}
    if len(systems) > 1:
        raise InputError(
            f"{table.name} mixes the coordinate systems {' and '.join(sorted(systems))}. Export it in one."
        )
    if systems - {"4326"} and (degrees := to_degrees(places, f"EPSG:{min(systems)}", table.name)) is not None:
        return degrees, True
    return places, systems == {"4326"}
