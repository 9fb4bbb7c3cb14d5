"""The places and amounts of customers, sites or plants."""

import numpy as np

from gpucs.location.model.instance import Points
from gpucs.location.reading.joins import first_missing
from gpucs.location.reading.loading.amounts import checked_amounts, read_amounts
from gpucs.location.reading.request import Sources
from gpucs.location.reading.schema import AMOUNTS, DemandSchema, PointSchema, Side, of_towns
from gpucs.location.reading.table import Table

FEW_PLACES = 4  # which say little by where they lie


def load_points(schema: PointSchema, role: str, sources: Sources) -> Points:
    columns = schema.columns
    axes: dict[str, int] = {axis: columns[axis] for axis in ("lon", "lat", "x", "y") if axis in columns}
    kinds = [kind for kind in AMOUNTS if kind in columns]
    # They are read together, since one column can show another's decimal mark.
    numbers = schema.lines.numbers(
        [*axes.values(), *(columns[kind] for kind in kinds)],
        may_be_blank=[False for _ in axes] + [AMOUNTS[kind].no_limit is not None for kind in kinds],
        degrees=2 if "lat" in axes else 0,
    )
    rows = slice(None) if schema.owners is None else np.unique(schema.owners)
    points = Points(schema.ids, is_geographic="lat" in axes or "place" in columns, has_ids="id" in columns)
    for kind, values in zip(kinds, numbers[:, len(axes) :].T, strict=True):
        values = checked_amounts(schema.lines, kind, [columns[kind]], values[:, None])[:, 0]
        if kind == "demand" and schema.owners is not None:
            values = np.bincount(schema.owners, values)
        setattr(points, AMOUNTS[kind].field, values[rows])
    if axes:
        points.places = np.ascontiguousarray(numbers[rows, :2])
        is_named = "x" in schema.named or "lat" in schema.named or not sources.needs_places(role)
        check_places(schema.table, points.places, axes, schema.ids, is_named)
    elif sources.towns and "place" in columns:
        points.places, points.towns = sources.towns.find(schema.table, list(of_towns(columns).values()))
    points.labels = schema.table.cells(columns["label"]) if "label" in columns else None
    points.groups = schema.table.cells(columns["group"]) if "group" in columns else None
    return points


def load_demand(schema: DemandSchema, customers: Side) -> np.ndarray:
    """A customer's lines are summed."""
    table, columns, own_key = schema
    ids = table.ids(columns["customer"], unique=False)
    position = {name: index for index, name in enumerate(own_key.ids)}
    owners = np.array([position.get(name, len(customers.ids)) for name in ids])
    amounts = read_amounts(table, "demand", [columns["demand"]])[:, 0]
    demands = np.bincount(owners, amounts, len(customers.ids) + 1)[:-1]
    known = {*position, *(own_key.table.unselected(own_key.column) if own_key.table else customers.unselected)}
    if stray := first_missing(ids, known, lambda row: table.where(row, columns["customer"]), "among the customers"):
        lost = amounts[[name not in known for name in ids]].sum()
        table.warnings.append(
            f"{stray} That leaves out {lost / (lost + demands.sum() or 1):.1%} of the demand. Correct the ids, or name "
            "the customers' with --id."
        )
    listed = {*ids, *table.unselected(columns["customer"])}
    if idle := first_missing(own_key.ids, listed, customers.where, f"in {table.name}"):
        table.warnings.append(f"{idle} A customer with no line has no demand. To confirm that, add a line with 0.")
    return demands


def check_places(table: Table, places: np.ndarray, axes: dict[str, int], ids: list[str], is_named: bool) -> None:
    """`places` are [n, 2]. `is_named` says whether the user has said what they are."""
    at_origin = np.flatnonzero(~places.any(1))
    others = places[places.any(1)]
    is_stray = len(others) > 2 and abs(others).max(1).min() > 5 * np.ptp(others, axis=0).max() > 0
    if len(at_origin) and len(others) and ("lat" in axes or is_stray):
        more = f" and {len(at_origin) - 1:,} more are" if len(at_origin) > 1 else " is"
        table.warnings.append(
            f"{ids[at_origin[0]]!r} ({table.name}, {table.row_name(at_origin[0])}){more} at 0, 0, which usually means "
            "an address that was not found. Correct the place, or delete the row."
        )
    if "lat" in axes:
        _check_degrees(table, places, axes)
    if "lat" in axes and not is_named:
        _check_radians(table, places)
    elif not is_named:
        _check_planar(table, places, axes)


def _check_degrees(table: Table, places: np.ndarray, axes: dict[str, int]) -> None:
    lon, lat = places.T
    for row in np.flatnonzero(abs(lat) > 90):
        swapped = "Are latitude and longitude swapped? If these are not degrees, name them with --x and --y."
        raise table.error(row, axes["lat"], f"{lat[row]:.10g} is beyond ±90, so it is no latitude. {swapped}")
    for row in np.flatnonzero((lon < -180) | (lon > 360)):
        raise table.error(row, axes["lon"], f"{lon[row]:.10g} is not a longitude, which is from -180 to 360.")


def _check_radians(table: Table, places: np.ndarray) -> None:
    if len(places) > FEW_PLACES and (abs(places) <= [np.pi, np.pi / 2]).all() and (1000 * places % 1).any():
        table.warnings.append(
            f"All places in {table.name} are in the sea off West Africa, as radians would be. If they are radians, "
            "multiply them by 180 / π."
        )


def _check_planar(table: Table, places: np.ndarray, axes: dict[str, int]) -> None:
    sizes = abs(places).max(0)
    if sizes.max() > 180 or sizes.min() > 90 or not (places % 1).any():
        return
    x, y = map(table.label, axes.values())
    degrees = f"--lon {x} --lat {y}" if sizes[1] <= 90 else f"--lat {x} --lon {y}"
    either = ", or the other way round" if sizes.max() <= 90 else ""
    # As degrees, a grid that starts at the origin or stays near it would lie in the Gulf of Guinea.
    is_grid = sizes.max() <= 4 or (abs(places.min(0)) <= 0.1 * np.ptp(places, axis=0)).all()
    (table.notes if is_grid else table.warnings).append(
        f"{x} and {y} were taken as planar, but could be degrees. If they are, give {degrees}{either}. If not, give "
        f"--x {x} --y {y}."
    )
