"""The files that `--out` writes."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from gpucs.errors import InputError
from gpucs.location.output.pages import Curve, Pages
from gpucs.location.output.wording import cost_unit
from gpucs.storage.files import make_folder, to_json, write_csv, write_text

if TYPE_CHECKING:
    import pandas as pd

LOCATION_FILES = (
    *("summary.txt", "centers.csv", "assignments.csv", "centers.geojson", "assignments.geojson"),
    *("map.png", "loads.png", "convergence.png", "report.html"),
)
CURVE_FILES = ("curve.csv", "curve.png", "report.html")


def check_folder(folder: Path, counts: Iterable[int] | None, inputs: list[Path]) -> None:
    """Refuse a folder in which an output would take an input's place. `counts` are a curve's values of p."""
    targets = [folder / name for name in (LOCATION_FILES if counts is None else CURVE_FILES)]
    targets += [folder / f"p{p}" / name for p in counts or () for name in LOCATION_FILES]
    for target in targets:
        if target.exists() and any(source.exists() and target.samefile(source) for source in inputs):
            raise InputError(f"Writing to {folder} would overwrite the input file {target}. Name another folder.")
    make_folder(folder)


def save_pages(pages: Pages, folder: Path) -> list[Path]:
    from gpucs.location.output.maps import save_loads, save_map
    from gpucs.location.output.report import save_report
    from gpucs.location.output.scene import Scene
    from gpucs.report.plots import save_convergence

    written = []

    def path(name: str) -> Path:
        written.append(folder / name)
        return written[-1]

    write_text(path("summary.txt"), pages.summary + "\n")
    centers = pages.plan.center_table()
    assignments = pages.plan.assignments()
    for name, table in (("centers", centers), ("assignments", assignments)):
        write_csv(path(f"{name}.csv"), table)
        if "lat" in table:
            write_text(path(f"{name}.geojson"), _geojson(table))

    if scene := Scene(pages.plan) if pages.has_map else None:
        save_map(path("map.png"), scene, pages.title)
    else:
        save_loads(path("loads.png"), centers, pages.title)
    if pages.history.shape[1] > 1:
        curves = {"search": (pages.history_evals, pages.history)}
        save_convergence(path("convergence.png"), {f"p = {len(centers)}": curves}, "cost")
    save_report(path("report.html"), pages, scene)
    return written


def save_curve(curve: Curve, cheapest: Pages, folder: Path) -> list[Path]:
    from gpucs.location.output.report import save_report
    from gpucs.location.output.scene import Scene
    from gpucs.report.plots import save_cost_curve

    table = curve.table
    write_csv(folder / "curve.csv", table)
    save_cost_curve(folder / "curve.png", table["p"], table["cost"], table["lower_bound"], cost_unit(cheapest.plan))
    save_report(folder / "report.html", cheapest, Scene(cheapest.plan) if cheapest.has_map else None, curve)
    return [folder / name for name in CURVE_FILES]


def _geojson(table: "pd.DataFrame") -> str:
    features = []
    for record in table.to_dict("records"):
        lon = record.pop("lon")
        lat = record.pop("lat")
        geometry = {"type": "Point", "coordinates": [lon - 360 if lon > 180 else lon, lat]}
        features.append({"type": "Feature", "geometry": geometry, "properties": record})
    return to_json({"type": "FeatureCollection", "features": features})
