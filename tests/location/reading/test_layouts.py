"""What surrounds a table, and how its cells are written."""

import json

import pandas as pd
import pytest

import gpucs
from gpucs.location.reading.numerals import parses

pytestmark = pytest.mark.filterwarnings("error::gpucs.errors.AmbiguityWarning")
POINTS = "id,x,y,demand", "Ash,0,0,5", "Beech,300,400,8", "Cedar,600,800,900"
WIDE = "Area,Demand,A,B", "Ash,10,12,40", "Beech,20,65,15", "Cedar,5,20,30"
LONG = "customer,site,time", "Ash,A,12", "Ash,B,40", "Beech,A,65", "Beech,B,15"
ENDINGS = [
    [],
    ["Source: ONS, 2021"],
    ["", "Notes", "All figures are estimates, rounded, and may, or may not, hold."],
    ["* excludes returns"],
    ["Figures were checked by the planning team in March"],
]


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("delimiter", [",", ";", "    "])
@pytest.mark.parametrize(
    ("role", "lines", "units", "cost"),
    [
        ("customers", POINTS, "-,m,m,t/yr", 9000),
        ("customers", POINTS, "(text),[m],[m],(Kisten)", 9000),
        ("customers", POINTS, "-,-,-,-", 9000),
        ("costs", WIDE, "-,people,minutes,minutes", 850),
        ("costs", LONG, "-,-,min", 55),
    ],
)
def test_a_row_of_units_and_closing_prose_change_nothing(role, lines, units, cost, delimiter, ending, write):
    rows = [line.replace(",", delimiter) for line in (lines[0], units, *lines[1:])]
    assert gpucs.locate(**{role: write("\n".join([*rows, *ending]))}, p=1, runs=1).cost == cost


@pytest.mark.parametrize("row", ["Rio de Janeiro,,,", "Acme Inc.,n/a,n/a,n/a", "Elm,unknown,unknown,unknown"])
@pytest.mark.parametrize("position", [1, 4])
def test_a_customer_with_no_numbers_is_neither(row, position, write):
    with pytest.raises(gpucs.InputError, match=f"row {position + 1}"):
        gpucs.locate(write("\n".join([*POINTS[:position], row, *POINTS[position:]])), 1)


@pytest.mark.parametrize(
    ("cell", "value"),
    {
        "1:05:30": 65.5,
        "1h 6 min": 66, "2 hours 1 min": 121, "1 day, 2:00:00": 1560, "0 days 00:12:30": 12.5,
        "PT1H6M": 66, "45 min": 45, "1,5 h": 90, "$250K": 250_000, "£1.2m": 1.2e6, "US$ 3 million": 3e6, "12k": 12_000,
        "1,200 EUR": 1200, "-$5": -5, "12 m": None, "3B": None, "5 km": None, "25:61": None,
    }.items(),
)  # fmt: skip
def test_durations_and_money(cell, value):
    assert parses(cell)[0] == pytest.approx(float("nan") if value is None else value, nan_ok=True)


def test_tables_side_by_side_serve_one_role_each(write):
    path = write("customer,x,y,demand,,site,x,y\nAsh,0,0,5,,S1,0,0\nBeech,300,400,8,,S2,300,400\nCedar,600,800,9,,,,\n")
    answer = gpucs.locate(path, 1, sites=path)
    assert (answer.centers, answer.cost) == (["S2"], 7000)


def test_left_aligned_headings_that_touch(write):
    text = (
        "Name of placeEasting   Northing  Demand\nAsh          0         0         5\nOld Beech    300       400     "
        "  8\n"
    )
    assert gpucs.locate(write(text), 1).cost == 2500


@pytest.mark.parametrize("system", ["urn:ogc:def:crs:EPSG::4619", "EPSG:4979", "EPSG:4283"])
def test_every_geographic_system_is_degrees(system, write):
    pytest.importorskip("pyproj")
    features = [{"geometry": {"type": "Point", "coordinates": [lon, 0]}, "properties": {}} for lon in (20, 21)]
    path = write(
        json.dumps({"type": "FeatureCollection", "crs": {"properties": {"name": system}}, "features": features})
    )
    assert gpucs.locate(path, 1).cost == pytest.approx(111.195, abs=0.01)


def test_geoarrow(tmp_path):
    pyarrow, parquet = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet"))
    table = pyarrow.table({"id": ["a", "b"], "geometry": [{"x": 20.0, "y": 0.0}, {"x": 21.0, "y": 0.0}]})
    about = {"primary_column": "geometry", "columns": {"geometry": {"encoding": "point"}}}
    parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(about)}), tmp_path / "points.parquet")
    assert gpucs.locate(tmp_path / "points.parquet", 1).cost == pytest.approx(111.195, abs=0.01)


def test_radians_are_a_warning():
    radians = pd.DataFrame({"lat": [0.33505, 0.4, 0.5, 0.3, 0.2], "lon": [1.27369, 1.3, 1.4, 1.35, 1.3]})
    with pytest.warns(gpucs.Notice, match="radians"):
        gpucs.locate(radians, 1)
