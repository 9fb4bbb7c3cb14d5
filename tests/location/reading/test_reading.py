import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gpucs

pytestmark = pytest.mark.filterwarnings("ignore::gpucs.errors.AmbiguityWarning")

IDS, DEMANDS = ["007", "060750479.01", "NA", "Zoë"], [1200, 30, 4500.5, 0]
PLACES = [[1.5, 2], [3, 4.25], [1005, 6], [3, 4.25]]
CLEAN = "id,x,y,demand\n007,1.5,2,1200\n060750479.01,3,4.25,30\nNA,1005,6,4500.5\nZoë,3,4.25,0\n"
GERMAN = "ID;X;Y;Demand (t)\n007;1,5;2;1.200\n060750479.01;3;4,25;30\nNA;1.005;6;4.500,5\nZoë;3;4,25;0\n"
SAVED = {
    "clean": CLEAN.encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "german": GERMAN.encode(),
    "declared": ("sep=;\n" + GERMAN).encode(),
    "thousands": CLEAN.replace("1200", '"1,200"').replace("4500.5", '"4,500.5"').replace("1005", "1 005").encode(),
    "title": ("Customers, spring,,\n\nExported,2024-01-01\n" + CLEAN.replace("\nNA", "\n,,,\n\nNA")).encode(),
    "spaces and accents": CLEAN.replace(",", " , ").replace("demand", "DÉMAND").encode(),
    "order": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()).encode(),
    "total": (CLEAN + "Total,,,5730.5\n").encode(),
    "summed everywhere": (CLEAN + "TOTAL,1012.5,16.5,5730.5\n").encode(),
    "unlabelled total": (CLEAN + ",,,5730.5\n").encode(),
}


def assert_reads_right(source, axes=("x", "y")):
    table = gpucs.locate(source, 4).assignments
    assert (table["customer"].tolist(), table["demand"].tolist()) == (IDS, DEMANDS)
    assert table[list(axes)].to_numpy().tolist() == PLACES


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it(form, write):
    assert_reads_right(write(SAVED[form]))


def test_excel_dataframe_and_geojson(tmp_path, write):
    rows = [[name, *place, demand] for name, place, demand in zip(IDS, PLACES, DEMANDS, strict=True)]
    assert_reads_right(pd.DataFrame(rows, columns=["name", "x", "y", "weight"]).set_index("name"))

    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in [["Our customers"], [], ["Id", "X", "Y", "Demand"], *rows, ["Total", None, None, "=SUM(D4:D7)"]]:
        sheet.append(row)
    sheet["A4"], sheet["A4"].number_format = 7, "000"
    book.save(tmp_path / "book.xlsx")
    assert_reads_right(tmp_path / "book.xlsx")

    features = [
        {"geometry": {"type": "Point", "coordinates": [x, y]}, "properties": {"id": name, "demand": demand}}
        for name, x, y, demand in rows
    ]
    projected = {"type": "FeatureCollection", "crs": {"properties": {"name": "EPSG:27700"}}, "features": features}
    assert_reads_right(write(json.dumps(projected), "points.geojson"))


def test_the_output_says_what_was_taken(write):
    answer = gpucs.locate(write("Town,Latitude,Longitude\nTotal,0,179.5\nB,0,-179.5\n"), 1, unit="miles")
    assert "id = 'Town', lon = 'Longitude', lat = 'Latitude'" in answer.summary() and "weight is 1" in answer.summary()
    assert (answer.cost, answer.unit) == (pytest.approx(69.0934, abs=1e-4), "miles")  # a degree of the equator


def test_degrees_settle_the_decimal_mark(write):
    table = gpucs.locate(write("lat;lon;Weight;Annual demand\n52,512;13,405;7;1.200\n"), 1).assignments
    assert table[["lat", "lon", "demand"]].to_numpy().tolist() == [[52.512, 13.405, 1200]]


def test_an_ambiguous_number_needs_the_decimal_mark(write):
    path = write("id;x;y;demand\na;0;0;1.200\nb;1;0;5\n")
    with pytest.raises(gpucs.InputError, match=r"row 2, column 'demand': '1\.200' could mean 1\.2 or 1200"):
        gpucs.locate(path, 1)
    assert [gpucs.locate(path, 1, decimal=mark).centers for mark in ".,"] == [["b"], ["a"]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,2,3\nb,1,,3", "customers.csv, row 3, column 'lon': the value is missing"),
        ("a,1,2,3\n\nb,1,2,many", "row 4, column 'demand': 'many' is not a finite number"),
        ("a,1,2,inf", "'inf' is not a finite number"),
        ("a,1,2,-3", "row 2, column 'demand': the demand -3 is negative"),
        ("a,1,2,3\na,1,2,3", "row 3, column 'id': the id 'a' is also in row 2"),
        ("a,122,37,3", "row 2, column 'lat'.*swapped"),
        ("a,1,2,1,200", "row 2 has 5 cells"),
        ('"a,1,2,3\nb,1,2,3', "row 2.*quotation mark"),
        ('a,1,2,1.5\nb,1,2,"2,5"', "does not fit the decimal mark"),
        ("", "no rows of data"),
    ],
)
def test_errors_name_the_file_row_and_column(rows, message, write):
    with pytest.raises(gpucs.InputError, match=message):
        gpucs.locate(write(f"id,lat,lon,demand\n{rows}\n"), 1)


COSTS = {
    "wide": ",S2,S1\nc,1,\nb,4,2\na,9,3\n",
    "wide with totals": "Minutes by car\nid,S1,S2,Total\na,3,9,12\nb,2,4,6\nc,inf,1,1\nTotal,5,14,19\n",
    "wide with remarks": "id,S1,S2,Remarks\na,3,9,checked\nb,2,4,\nc,,1,late\n",
    "long with remarks": "from,to,n,time,why\na,S1,0,3,x\na,S2,0,9,y\nb,S1,0,2,x\nb,S2,0,4,x\nc,S2,0,1,x\n",
    "turned": "site,a,b,c\nS1,3,2,\nS2,9,4,1\n",
    "long": "km,from,to\n3,S1,a\n9,S2,a\n2,S1,b\n4,S2,b\n1,S2,c\n",
    "long with odd names": "k;s;v\na;S1;3,0\na;S2;9\nb;S1;2\nb;S2;4\nc;S1;\nc;S2;1\n",
}


@pytest.mark.parametrize("form", COSTS)
def test_cost_tables_are_matched_by_id(form, write):
    answer = gpucs.locate(write("id,demand\na,1\nb,10\nc,100\n"), 2, costs=write(COSTS[form], "costs.csv"))
    assert answer.assignments["center"].tolist() == ["S1", "S1", "S2"] and answer.cost == 123
    assert "1 of 6 pairs" in answer.summary()


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        (",S1,S2\na,1,2\nb,1,2\n", "customers.csv, row 4, column 'id': the customer 'c' is not in the cost table"),
        (",S1,S2\na,1,2\nb,1,-2\nc,1,2\n", "costs.csv, row 3, column 'S2': the cost -2 is negative"),
        (",S1,S2\na,1,2\nb,,\nc,1,2\n", "No site can reach the customer 'b'"),
        ("1,2\n3,4\n5,6\n", "has no ids"),
        (",S1,S1\na,1,2\nb,1,2\nc,1,2\n", "'S1' twice"),
        ("from,to,cost\na,S,1\nb,S,1\nc,S,1\na,S,2\n", "row 5, column 'cost': the pair 'a' to 'S' is listed before"),
    ],
)
def test_bad_cost_tables(costs, message, write):
    with pytest.raises(gpucs.InputError, match=message):
        gpucs.locate(write("id\na\nb\nc\n"), 1, costs=write(costs, "costs.csv"))


@pytest.mark.parametrize("other", ["CAFÉ", "Café."])
def test_an_id_that_is_typed_in_two_ways_is_a_warning(other, write):
    costs = write(f"customer,site,cost\na,Café,1\nb,{other},1\nc,Café,1\na,S,5\nb,S,5\nc,S,5\n", "costs.csv")
    (warning,) = gpucs.locate(costs=costs, p=1).warnings
    assert "taken as two places" in warning


@pytest.mark.parametrize("labels", [{}, {"index": [7, 8, 9], "columns": ["A", "B"]}])
def test_a_dataframe_of_bare_costs_loses_no_column(labels):
    frame = pd.DataFrame([[1, 4], [3, 2], [2, 9]], **labels)
    answer = gpucs.locate(costs=frame, p=1)
    assert (answer.cost, answer.centers) == (6, [str(frame.columns[0])])
    assert answer.assignments["customer"].tolist() == list(map(str, frame.index))


def test_benchmark_formats_keep_their_conventions(write):
    assert gpucs.locate(write("3 3 1\n1 2 1\n2 3 5\n2 1 7\n"), format="pmed").cost == 12  # the last edge counts
    tsp = "DIMENSION : 2\nEDGE_WEIGHT_TYPE : EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 2 2\nEOF\n"
    assert gpucs.locate(write(tsp), 1, format="tsplib").cost == 2
    capped = "1\n1 0\n3 2 10\n1 0 0 9\n2 1 0 9\n3 5.5 0 1\n"
    assert gpucs.locate(write(capped), format="pmedcap").cost == 4
    with pytest.raises(gpucs.InputError, match="line 2: the file ends too early"):
        gpucs.locate(write("3 3 1\n1 2 1\n"), format="pmed")


def test_outputs_keep_text_as_text_and_spare_the_input(write, tmp_path):
    path = write("id,lat,lon,demand\n=cmd(),50,179,9\n$a_{$,51,-179,1\n007,52,178,1\n", "centers.csv")
    with pytest.raises(gpucs.InputError, match="overwrite the input"):
        gpucs.locate(path, 1, out=tmp_path)
    answer = gpucs.locate(path, 1, out=tmp_path / "out")
    table = pd.read_csv(tmp_path / "out" / "assignments.csv", dtype={"customer": str})
    assert table["customer"].tolist() == ["'=cmd()", "$a_{$", "007"] and np.isclose(table["cost"].sum(), answer.cost)
    (center,) = json.loads((tmp_path / "out" / "centers.geojson").read_text())["features"]
    assert center["geometry"]["coordinates"] == [179, 50] and center["properties"]["center"] == "=cmd()"
    assert (tmp_path / "out" / "map.png").read_bytes().startswith(b"\x89PNG")
