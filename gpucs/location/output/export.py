"""The files that `--out` writes."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from gpucs.errors import InputError
from gpucs.location.output.contrast import Contrast
from gpucs.location.output.curve import Curve
from gpucs.location.output.pages import Pages
from gpucs.location.output.workbook import save_workbook, summary_tables
from gpucs.storage.files import make_folder, to_json, write_csv, write_text

if TYPE_CHECKING:
    import pandas as pd

LOCATION_FILES = (
    *("summary.txt", "centers.csv", "assignments.csv", "centers.geojson", "assignments.geojson"),
    *("map.png", "loads.png", "convergence.png", "report.html", "flows.csv", "changes.csv", "tables.xlsx"),
)
CURVE_FILES = ("curve.csv", "curve.png", "report.html", "tables.xlsx")
SCENARIO_FILES = ("scenarios.csv", "report.html", "tables.xlsx")


def check_folder(
    folder: Path, inputs: list[Path], files: Iterable[str] = LOCATION_FILES, subfolders: Iterable[str] = ()
) -> None:
    """Refuse a folder in which an output would take an input's place. Each of the `subfolders` gets one answer."""
    targets = [folder / name for name in files]
    targets += [folder / subfolder / name for subfolder in subfolders for name in LOCATION_FILES]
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
    centers = pages.tables["centers"]
    save_workbook(path("tables.xlsx"), summary_tables(pages) | pages.tables)
    for name, table in pages.tables.items():
        write_csv(path(f"{name}.csv"), table)
        if "lat" in table:
            write_text(path(f"{name}.geojson"), _geojson(table))

    if scene := Scene(pages.plan, pages.change) if pages.has_map else None:
        save_map(path("map.png"), scene, pages.title)
    else:
        save_loads(path("loads.png"), centers, pages.title)
    if pages.history.shape[1] > 1:
        curves = {"search": (pages.history_evals, pages.history)}
        save_convergence(path("convergence.png"), {f"p = {len(centers)}": curves}, "cost")
    save_report(path("report.html"), pages, scene)
    return written


def save_curve(curve: Curve, maps: dict[str, Path], notes: list[str], warnings: list[str], folder: Path) -> list[Path]:
    from gpucs.location.output.report import save_curve_report
    from gpucs.report.plots import save_cost_curve

    write_csv(folder / "curve.csv", curve.table)
    save_workbook(
        folder / "tables.xlsx",
        {"curve": curve.table.assign(**{curve.title: curve.values, "gain": [None, *curve.gains]})},
    )
    save_cost_curve(folder / "curve.png", curve.counts, curve.values, curve.bounds, curve.title)
    save_curve_report(folder / "report.html", curve.rounded(), maps, notes, warnings)
    return [folder / name for name in CURVE_FILES]


def save_contrast(
    contrast: Contrast,
    table: "pd.DataFrame",
    maps: dict[str, Path],
    notes: list[str],
    warnings: list[str],
    folder: Path,
) -> list[Path]:
    from gpucs.location.output.report import save_contrast_report

    write_csv(folder / "scenarios.csv", table)
    save_workbook(folder / "tables.xlsx", {"scenarios": table})
    save_contrast_report(folder / "report.html", contrast, maps, notes, warnings)
    return [folder / name for name in SCENARIO_FILES]


def _geojson(table: "pd.DataFrame") -> str:
    features = []
    for record in table.replace(float("inf"), None).to_dict("records"):
        lon = record.pop("lon")
        lat = record.pop("lat")
        geometry = {"type": "Point", "coordinates": [lon - 360 if lon > 180 else lon, lat]}
        features.append({"type": "Feature", "geometry": geometry, "properties": record})
    return to_json({"type": "FeatureCollection", "features": features})
