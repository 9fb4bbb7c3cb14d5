"""Maps, Parquet and the other workbooks."""

import sys
import zipfile

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import shapely
import xlwt

import gpucs

pytestmark = pytest.mark.filterwarnings("error::gpucs.errors.AmbiguityWarning")
FRAME = pd.DataFrame({"name": ["Ash", "Elm", "007"], "lon": [8.1, 9.1, 10.1], "lat": 50.1, "demand": [10, 10, 10]})
COST = 1426.51  # of Elm: twice a degree of longitude at 50.1° north, times 10


def write_map(path, system="EPSG:4326", radius=0.0, layer=None):
    to_system = pyproj.Transformer.from_crs("EPSG:4326", system, always_xy=True)
    shapes = shapely.points(*to_system.transform(FRAME["lon"], FRAME["lat"]))
    kind, shapes = ("Polygon", shapely.buffer(shapes, radius)) if radius else ("Point", shapes)
    fields = [FRAME["name"].to_numpy(object), FRAME["demand"].to_numpy()]
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), fields, ["name", "demand"], geometry_type=kind, crs=system, layer=layer
    )
    return path


def assert_right(source, **given):
    answer = gpucs.locate(source, 1, runs=1, **given)
    assert (answer.centers, answer.unit) == (["Elm"], "km") and answer.cost == pytest.approx(COST, abs=0.01)
    assert answer.assignments["customer"].tolist() == FRAME["name"].tolist()


@pytest.mark.parametrize("suffix", ["shp", "gpkg"])
@pytest.mark.parametrize(("system", "radius"), [("EPSG:4326", 0), ("EPSG:3857", 0), ("EPSG:25832", 500)])
def test_a_map_in_its_coordinate_system(suffix, system, radius, tmp_path):
    assert_right(write_map(tmp_path / f"towns.{suffix}", system, radius))


def test_a_zipped_shapefile(tmp_path):
    write_map(tmp_path / "towns.shp", "EPSG:25832")
    parts = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for part in parts:
            archive.write(part, f"folder/{part.name}")
    assert_right(tmp_path / "download.zip")


def test_a_shape_counts_as_a_point_inside_it(write):
    horseshoe = "POLYGON ((0 0, 900 0, 900 900, 800 900, 800 100, 100 100, 100 900, 0 900, 0 0))"
    place = gpucs.locate(write(f'name,wkt\na,"{horseshoe}"\n'), 1).assignments[["x", "y"]].to_numpy()[0]
    assert shapely.from_wkt(horseshoe).contains(shapely.Point(place))


def test_parquet_ods_and_xls(tmp_path):
    FRAME.to_parquet(tmp_path / "towns.parquet")
    FRAME.to_excel(tmp_path / "towns.ods", index=False, engine="odf")
    book = xlwt.Workbook()
    sheet = book.add_sheet("Towns")
    for (row, column), value in np.ndenumerate(np.array([FRAME.columns, *FRAME.to_numpy()], object)):
        sheet.write(row, column, value)
    book.save(tmp_path / "towns.xls")
    for suffix in ("parquet", "ods", "xls"):
        assert_right(tmp_path / f"towns.{suffix}")


def test_without_the_extra_the_error_says_how_to_install_it(tmp_path, monkeypatch):
    FRAME.to_excel(tmp_path / "towns.ods", index=False, engine="odf")
    write_map(tmp_path / "towns.gpkg")
    for name, module, extra in (("towns.ods", "python_calamine", "tables"), ("towns.gpkg", "pyogrio", "geo")):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(gpucs.InputError, match=rf'pip install "\.\[{extra}\]"'):
            gpucs.locate(tmp_path / name, 1)


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "parquet", "xlsx"])
def test_a_file_that_is_cut_short_is_refused(suffix, tmp_path):
    path = tmp_path / f"towns.{suffix}"
    {"parquet": FRAME.to_parquet, "xlsx": FRAME.to_excel}.get(suffix, write_map)(path)
    path.write_bytes(path.read_bytes()[: 2 * path.stat().st_size // 3])
    with pytest.raises(gpucs.InputError, match="towns"):
        gpucs.locate(path, 1)
