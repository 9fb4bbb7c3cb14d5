"""Small files that copy the shapes of real ones. Each value can be worked out by hand."""

import json
import re
import shlex
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import gpucs
from gpucs.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::gpucs.errors.AmbiguityWarning")
ROWS = [[10, 40], [50, 20], [30, 35]]


@pytest.fixture(autouse=True)
def among_the_cases(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2] / "data" / "cases")


def locate(line, capsys):
    assert main(["locate", "-p", "1", "--runs", "1", *shlex.split(line), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("line", "center", "cost"),
    [
        ("demand_id.csv", "1", 300),
        ("index_from_0.csv", "1", 1426.51),
        ("index_from_0.csv --open 0", "0", 2139.73),
        ("--costs matrix_extra_column.csv", "Alder", 250),
        ("--costs matrix_row_number.csv", "Alder", 90),
        ("--costs matrix_fixed_row.csv", "Alder", 90),
        ("--costs matrix_tableau.csv", "Alder", 2500),
        ("--costs lanes_dc_store.csv", "Alder", 90),
        ("--costs square_from_to.csv --costs-rows sites", "Ash", 2),
        ("--costs somme.csv", "Birch", 95),
        ("one_workbook.xlsx --sheet Customers --sites one_workbook.xlsx", "Alder", 3455.98),
        ("--costs one_workbook.xlsx --sheet Distances --demand 1", "Alder", 90),
        ("--costs one_workbook.xlsx --sheet Distances --demand-sheet Customers", "Alder", 900),
        ("01-zones.csv --costs 01-minutes.csv", "4", 10_400),
        ("02-demand.csv --costs 02-minutes.csv", "Clinic B", 7000),
        ("03-two-sheets.xlsx", "5", 31_459.22),
        ("--costs 04-no-ids.csv", "Depot B", 7500),
        ("05-hint.csv --demand ShipTot", None, 30_606.58),
        ("05-hint.csv --demand D --id A", "10230", 30_606.58),
        ("--costs 07-durations.xlsx", "Clinic B", 850),
        ("--costs 07-durations.csv", "Clinic B", 850),
        ("08-order-lines.csv", "C1", 936.97),
        ("--costs 09-side-by-side.xlsx --cost-columns F,E,G", "D2", 10),
        ("10-blank-name.csv", "S2", 170.36),
        ("10-zero-id.csv", "T2", 170.36),
        ("11-customers.csv --sites 11-sites.csv --open open --fixed-cost 0", "S3", 2299.83),
        ("11-customers.csv --sites 11-sites.csv --open D --fixed-cost 0", "S3", 2299.83),
        ("11-customers.csv --sites 11-sites.csv --fixed-cost rent --today open", "S2", 251_362.88),
        ("12-fixed-width.txt --demand 'First Demand'", "Ash", 93_696_847.09),
        ("no_header.csv --lat C --lon D --demand B", "Ash", None),
        ("xy_lat_first.csv --lat X --lon Y", None, 4438.75),
        ("pallets.csv --demand Pallets", "Ash", None),
        ("pallets.csv --demand 1", "Elm", None),
        ("first_sheet_no_places.xlsx", "Elm", 1426.51),
        ("same_name.csv", "Ashby (BB)", None),
        ("spaces.txt", "Ash", None),
        ("zip_id.csv", "01102", 1426.51),
        ("--costs r_na.csv", "s1", 52),
        ("latlon_one_cell.csv", "Elm", 1426.51),
        ("polygons.geojson", "Ash", 0),
    ],
)
def test_the_right_answer_with_no_warning(line, center, cost, capsys):
    answer = locate(line, capsys)
    assert center is None or answer["centers"] == [center]
    assert cost is None or answer["cost"] == pytest.approx(cost, abs=0.01)
    assert answer["warnings"] == []


@pytest.mark.parametrize(
    ("line", "warning", "cost"),
    [
        ("--costs square_from_to.csv", "asymmetric.*--costs-rows sites", 5),
        ("--costs bare_matrix.csv", "as pandas writes them", 14),
        ("--costs matrix_no_id_column.csv", "'Alder', was taken as costs", 90),
        ("wkt.csv", "taken as degrees", 1426.51),
        ("xy_lat_first.csv --unit km", "taken as planar.*--lat 'X' --lon 'Y'", None),
        ("null_island.csv", "'Oak'.* is at 0, 0", None),
        ("pallets.csv", "--demand 'Pallets'", None),
        ("--costs one_workbook.xlsx --sheet Distances", "--demand-sheet 'Customers'", 90),
        ("one_workbook.xlsx --sheet Customers", "--sites-sheet 'Sites'", None),
        ("05-hint.csv", "numbers in 'ShipTot' are not used.*--demand 'ShipTot'", None),
        ("11-customers.csv --sites 11-sites.csv", "--open 'open'", 936.97),
        ("11-customers.csv --sites 11-sites.csv --capacity capacity -p 2", "row 3.*no limit", 255.54),
        ("11-customers.csv --sites 13-sizes.csv --capacity capacity -p 2 --fixed-cost 0", "--one-of", None),
        ("--costs 09-side-by-side.xlsx", "may be on 'Distances, columns", None),
    ],
)
def test_a_guess_is_a_warning_in_the_json_and_the_text(line, warning, cost, capsys):
    answer = locate(line, capsys)
    assert cost is None or answer["cost"] == pytest.approx(cost, abs=0.01)
    assert re.search(warning, answer["warnings"][0]) and not set(answer["warnings"]) & set(answer["notes"])
    main(["locate", "-p", "1", "--runs", "1", *shlex.split(line)])
    assert f"WARNING: {answer['warnings'][0]}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("year.csv --demand 'Demand (2025)'", "no column 'Demand (2025)'"),
        ("no_header.csv", "has no header"),
        ("10-zero-id.csv --id Id", "Or give --id 'stand'"),
        ("11-customers.csv --sites 11-sites.csv --open rent", "'$300K' is no mark"),
        ("no_header.csv --lat 50.1 --lon 8.1 --demand 900", "B = 900, C = 50.1"),
        ("one_workbook.xlsx --sheet Depots", "Customers, Sites, Distances"),
    ],
)
def test_a_refusal_names_the_cause(line, message, capsys):
    assert main(["locate", "-p", "1", *shlex.split(line)]) == 2
    assert message in capsys.readouterr().err


def test_in_python_a_guess_is_a_warning_too():
    with pytest.warns(gpucs.Notice, match="--demand 'Pallets'") as caught:
        answer = gpucs.locate("pallets.csv", range(1, 3))
    assert answer.warnings == [str(each.message) for each in caught]


def test_labelled_data_is_matched_by_its_labels():
    answer = gpucs.locate(costs=pd.DataFrame(ROWS, index=[101, 102, 103], columns=["North", "East"]), p=1)
    assert (answer.cost, answer.centers) == (90, ["North"])
    costs = pd.DataFrame(ROWS, index=["Oak", "Ash", "Elm"], columns=["Alder", "Birch"])
    for demand in (pd.Series({"Ash": 100, "Elm": 1, "Oak": 1}), {"Elm": 1, "Oak": 1, "Ash": 100}):
        answer = gpucs.locate(costs=costs, p=1, demand=demand)
        assert (answer.cost, answer.centers) == (2075, ["Birch"])
    with pytest.raises(gpucs.InputError, match="no label 'Oak'"):
        gpucs.locate(costs=costs, p=1, demand=pd.Series({"Ash": 100, "Elm": 1, "Fir": 1}))


def test_a_formula_with_no_saved_value_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in [["customer", "S1", "S2"], ["a", "=1*1", 50], ["b", 1, 50], ["c", 1, 50]]:
        book.active.append(row)
    book.save(tmp_path / "formula.xlsx")
    with pytest.raises(gpucs.InputError, match="cell B2 has no saved value"):
        gpucs.locate(costs=tmp_path / "formula.xlsx", p=1)


@pytest.mark.parametrize("cell", ["12 Main St\nSpringfield, IL, 62701", 'a ""b"",\r\n,,,,c', "x" * 140_000], ids=len)
def test_any_valid_csv(cell, write):
    path = write(f'id,address,x,y,demand\nA,"{cell}",10,20,5\nB,Oak Ave,13,24,7\n')
    answer = gpucs.locate(path, 1)
    assert (answer.centers, answer.cost) == (["B"], 25)
