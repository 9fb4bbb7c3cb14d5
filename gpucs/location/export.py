"""The files that `--out` writes."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpucs.errors import InputError
from gpucs.files import make_folder, to_json, write_csv, write_text
from gpucs.location.result import CostCurve, Location, amount

if TYPE_CHECKING:
    import pandas as pd

LOCATION_FILES = (
    *("summary.txt", "centers.csv", "assignments.csv", "centers.geojson", "assignments.geojson"),
    *("map.png", "loads.png", "convergence.png"),
)
CURVE_FILES = ("curve.csv", "curve.png")


def check_folder(folder: Path, counts: Iterable[int] | None, inputs: list[Path]) -> None:
    """Refuse a folder in which an output would take an input's place. `counts` are a curve's values of p."""
    targets = [folder / name for name in (LOCATION_FILES if counts is None else CURVE_FILES)]
    targets += [folder / f"p{p}" / name for p in counts or () for name in LOCATION_FILES]
    for target in targets:
        if target.exists() and any(source.exists() and target.samefile(source) for source in inputs):
            raise InputError(f"Writing to {folder} would overwrite the input file {target}. Name another folder.")
    make_folder(folder)


def save_location(location: Location, folder: Path) -> list[Path]:
    from gpucs.report.maps import save_loads, save_map
    from gpucs.report.plots import save_convergence

    check_folder(folder, None, location._inputs)
    written = []

    def path(name: str) -> Path:
        written.append(folder / name)
        return written[-1]

    write_text(path("summary.txt"), location.summary() + "\n")
    centers, assignments = location.center_table, location.assignments
    for name, table in (("centers", centers), ("assignments", assignments)):
        write_csv(path(f"{name}.csv"), table)
        if "lat" in table:
            write_text(path(f"{name}.geojson"), _geojson(table))

    title = f"{location.p} center{'s' * (location.p > 1)}: cost {amount(location.cost)}, {location.quality}"
    customers, sites = location._instance.customers, location._instance.sites
    if customers.places is not None and sites.places is not None and customers.is_geographic == sites.is_geographic:
        unused = None if sites is customers else np.delete(sites.places, location._sites, axis=0)
        save_map(path("map.png"), centers, assignments, unused, title)
    else:
        save_loads(path("loads.png"), centers, title)
    if location.history.shape[1] > 1:
        curves = {"search": (location.history_evals, location.history)}
        save_convergence(path("convergence.png"), {f"p = {location.p}": curves}, "cost")
    return written


def save_curve(curve: CostCurve, folder: Path) -> list[Path]:
    from gpucs.report.plots import save_cost_curve

    first, table = next(iter(curve)), curve.table
    check_folder(folder, curve.locations, first._inputs)
    write_csv(folder / "curve.csv", table)
    save_cost_curve(folder / "curve.png", table["p"], table["cost"], table["lower_bound"], first.unit)
    for location in curve:
        save_location(location, folder / f"p{location.p}")
    return [*(folder / name for name in CURVE_FILES), *(folder / f"p{p}" for p in curve.locations)]


def _geojson(table: "pd.DataFrame") -> str:
    features = []
    for record in table.to_dict("records"):
        lon, lat = record.pop("lon"), record.pop("lat")
        geometry = {"type": "Point", "coordinates": [lon - 360 if lon > 180 else lon, lat]}
        features.append({"type": "Feature", "geometry": geometry, "properties": record})
    return to_json({"type": "FeatureCollection", "features": features})
