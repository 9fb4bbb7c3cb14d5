"""What is probably not meant gets a warning that names its flag, and sound input gets none."""

import csv
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gpucs
from gpucs.location.reading.formats import workbooks

pytestmark = pytest.mark.filterwarnings("ignore::gpucs.errors.AmbiguityWarning")
POINTS = pd.DataFrame({"name": ["Ash", "Birch", "Cedar"], "lat": 40, "lon": [-90, -85, -80]})
AROUND = np.array([[40, -90], [40, -85], [40, -80], [41, -88], [39, -83], [42, -84], [37, -87]])


def warnings_of(*given, **asked):
    return " ".join(gpucs.locate(*given, **{"p": 1, "runs": 1} | asked).warnings)


@pytest.mark.parametrize(
    ("column", "values", "is_doubted"),
    [
        ("year", [2022, 2023], True),
        ("Szenario", ["A", "B"], True),
        ("scenario_id", ["S1", "S2"], True),
        ("type", ["Actual", "Forecast"], True),
        ("priority", ["high", "low"], False),
        ("plan", ["FY23", "FY24"], True),
        ("outlook", ["baseline", "optimistic"], True),
        ("booked", ["2022-03-01", "2023-03-01"], True),
        ("booked", ["2023-03-01", "2023-09-01"], False),
        ("product", ["tea", "rice"], False),
        ("month", [1, 2], False),
    ],
)
@pytest.mark.parametrize("is_one_table", [True, False])
def test_a_sum_over_years_or_scenarios(column, values, is_doubted, is_one_table):
    lines = pd.concat([POINTS.assign(**{column: value}, demand=5) for value in values], ignore_index=True)
    tables = (
        {"customers": lines}
        if is_one_table
        else {"customers": POINTS, "demand_table": lines[["name", column, "demand"]]}
    )
    assert (f"--where '{column}=" in warnings_of(**tables)) == is_doubted
    assert warnings_of(**tables, where={column: values}) == ""


def test_rows_that_repeat_by_year_are_refused_with_the_flag():
    costs = pd.DataFrame({"from": list("abab"), "to": "S", "year": [2023, 2023, 2024, 2024], "cost": [1, 2, 3, 4]})
    with pytest.raises(gpucs.InputError, match=r"listed before.*--where 'year=2024'.*--each 'year'"):
        gpucs.locate(costs=costs, p=1)


@pytest.mark.parametrize(("values", "shown"), [([9999], "9999"), ([1e6], "1000000"), ([0] * 14, "0"), ([70], None)])
def test_a_sentinel_among_the_costs(values, shown):
    costs = np.random.default_rng(0).uniform(5, 60, (12, 4)).round(1)
    costs.flat[: len(values)] = values
    assert re.findall(r"--no-route (\d+)", warnings_of(costs=costs)) == ([shown] if shown else [])
    assert warnings_of(costs=costs, no_route=np.inf) == ""


def test_a_table_between_places_and_one_with_a_remote_customer_have_no_sentinel():
    places = np.r_[np.random.default_rng(0).uniform(0, 9, 9), 1000]
    assert warnings_of(costs=abs(places[:, None] - places)) == ""


@pytest.mark.parametrize(
    ("place", "hint"),
    [
        ([38, 86], "sign of its longitude"),
        ([-38, -86], "sign of its latitude"),
        ([-86, 38], "longitude and latitude swapped"),
        ([-30, 150], "far from the other customers. If"),
        ([0.5, 0.5], "far from the other customers. If"),
        ([47, -122], None),
        ([34, -118], None),
    ],
)
def test_a_stray_point(place, hint):
    table = pd.DataFrame(np.r_[AROUND, [place]], columns=["lat", "lon"]).assign(id=[*"abcdefg", "Fir"])
    said = warnings_of(table)
    assert ("'Fir'" in said and hint in said and "--lat" in said) if hint else said == ""


def test_a_year_that_sums_nothing_and_two_sentinels_beside_one_cost():
    assert warnings_of(POINTS.assign(year=[1990, 1994, 1996], demand=[1, 5, 2])) == ""
    costs = np.array([[1, 9999], [99999, 1], [9999, 1]])
    assert re.findall(r"--no-route (\d+)", warnings_of(costs=costs)) == ["99999", "9999"]


def test_a_third_of_the_rows_swapped_is_doubted_and_a_second_cluster_or_a_mirror_image_is_not():
    assert "swapped" in warnings_of(
        pd.DataFrame(np.r_[AROUND, AROUND[:4, ::-1] + np.array([2, 0])], columns=["lat", "lon"])
    )
    assert warnings_of(pd.DataFrame(np.r_[AROUND, AROUND[:4] + np.array([-70, 220])], columns=["lat", "lon"])) == ""
    midlands = [[52.48, -1.9], [52.41, -1.51], [52.64, -1.13], [52.95, -1.15], [52.92, -1.48], [52.63, 1.3]]
    assert warnings_of(pd.DataFrame(midlands, columns=["lat", "lon"])) == ""


def test_a_planar_point_at_the_origin_far_from_the_rest():
    assert "is at 0, 0" in warnings_of(np.array([[0, 0], [5000, 5010], [5020, 5000], [5040, 5070]]))


def test_a_header_that_tells_ids_apart_keeps_them(write):
    assert gpucs.locate(costs=write("id,S-1,S–1\na,5,1\nb,5,2\nc,1,3\n"), p=1).centers == ["S–1"]


def test_sites_that_are_all_swapped_are_doubted_and_a_remote_plant_is_not():
    customers = pd.DataFrame(AROUND, columns=["lat", "lon"])
    assert "swapped" in warnings_of(customers, sites=pd.DataFrame(AROUND[:2] + 0.5, columns=["lon", "lat"]))
    assert warnings_of(customers, plants=pd.DataFrame({"lat": [-30], "lon": [150]})) == ""


@pytest.mark.parametrize(
    ("role", "title", "flag"),
    [
        ("sites", "Annual rent", "fixed_cost"),
        ("sites", "cost", "fixed_cost"),
        ("sites", "Handling cost per pallet", "unit_cost"),
        ("plants", "unit cost", "plant_cost"),
        ("customers", "Fixed cost", "fixed_cost"),
        ("customers", "Cost per order", None),
        ("sites", "Cost center code", None),
        ("sites", "price zone", None),
        ("sites", "Opening year", None),
    ],
)
def test_a_cost_column_that_is_not_used(role, title, flag):
    tables = {"customers": POINTS, role: POINTS.assign(**{title: [2001, 2002, 2007]})}
    assert re.findall(r"To count it, give --(\S+)", warnings_of(**tables)) == ([flag.replace("_", "-")] if flag else [])
    assert "cost" not in warnings_of(**tables, **{flag or "fixed_cost": 0})
    assert role == "plants" or "cost" not in warnings_of(**tables, objective="center")


def test_costs_that_stand_beside_the_travel_costs_and_are_not_used(write):
    assert "--fixed-cost 'Fixed cost'" in warnings_of(costs=write("id,S,T\na,1,2\nb,3,1\nc,2,2\nFixed cost,70,90\n"))
    assert "'toll'" in warnings_of(costs=write("customer,site,km,toll\na,S,1,5\nb,S,2,0\na,T,3,1\nb,T,4,9\n"))


def test_a_line_of_another_size_than_the_costs(write):
    assert "'Budget' of" in warnings_of(costs=write("id,S,T,U,Budget\na,1,2,3,900\nb,3,1,2,700\nc,2,2,1,800\n"))


def test_ids_beside_row_numbers_are_no_site(write):
    answer = gpucs.locate(costs=write("No.,Zone,North,South\n1,11,50,90\n2,14,60,20\n3,19,70,40\n"), p=1)
    assert (answer.assignments["customer"].tolist(), answer.cost, answer.warnings) == (["11", "14", "19"], 150, [])


def test_a_column_that_shares_one_id_by_chance_is_no_key(write):
    customers = write("id,alias,x,y\n101,Elm,0,0\n102,Oak,300,0\n103,Yew,900,0\n104,Fir,950,0\n")
    orders = write("customer,driver,demand\n101,Oak,1\n102,Ann,1\n103,Bo,9\n104,Cy,1\n", "orders.csv")
    answer = gpucs.locate(customers, 1, demand_table=orders)
    assert (answer.assignments["demand"].tolist(), answer.warnings) == ([1, 1, 9, 1], [])


def test_beside_single_years_the_total_is_advised():
    calls = POINTS[["name"]].assign(**{"2021": [2, 20, 6], "2022": [5, 31, 4], "Total": [7, 51, 10]})
    with pytest.raises(gpucs.InputError, match="--demand 'Total'"):
        gpucs.locate(POINTS, 1, demand_table=calls)


@pytest.mark.parametrize(("corner", "rows", "cost"), [("from/to", None, 51), ("", "plants", 51), ("", "sites", 51)])
def test_a_square_inbound_table(corner, rows, cost, write):
    costs = write("customer,Ash,Birch\nK1,10,10\nK2,10,10\nK3,10,10\n")
    inbound = write(f"{corner},Ash,Birch\nAsh,50,7\nBirch,90,60\n", "in.csv")
    answer = gpucs.locate(costs=costs, inbound_costs=inbound, inbound_rows=rows, p=1)
    assert (answer.centers, answer.cost, answer.warnings) == (["Ash" if rows == "sites" else "Birch"], cost, [])
    assert ("--inbound-rows plants" in warnings_of(costs=costs, inbound_costs=inbound)) == (not corner)


@pytest.mark.parametrize(
    ("own", "other"), [("Cafe\u0301", "Café"), ("Big Shop", "Big\u00a0Shop"), ("Ｊo’s", "Jo's"), ("A–1", "A-1\u200b")]
)
def test_ids_that_look_alike_join_and_stay_as_typed(own, other):
    customers = pd.DataFrame({"id": [own, "b", "c"]})
    costs = pd.DataFrame({"customer": [other, own, "b", "b", "c", "c"], "site": [own, "T", other, "T", other, "T"]})
    tables = {"customers": customers, "costs": costs.assign(km=[0, 9, 2, 9, 3, 9]), "open": [other]}
    orders = pd.DataFrame({"id": [other, own, "b", "c"], "demand": [1, 2, 4, 8]})
    for demand in ({"demand_table": orders}, {"demand": {other: 3, "b": 4, "c": 8}}):
        answer = gpucs.locate(**tables, p=1, **demand)
        assert (answer.centers, answer.cost, answer.warnings) == ([own], 32, [])
        assert answer.assignments[["customer", "demand"]].to_numpy().tolist() == [[own, 3], ["b", 4], ["c", 8]]


def test_ids_that_the_customers_tell_apart_stay_apart():
    customers = pd.DataFrame({"id": ["m²", "m2"], "x": [0, 500], "y": 0})
    assert gpucs.locate(customers, 1, demand_table=customers[["id"]].assign(demand=[2, 3])).cost == 1000


def test_the_summary_prints_the_schema_and_flags_override_it():
    table = POINTS.assign(code=["x", "y", "z"], demand=[1, 2, 9], crates=[9, 2, 1], shut=["no", "yes", "no"])
    assert "id = 'code', lon = 'lon', lat = 'lat', demand = 'demand'. Not used: 'name', 'crates', 'shut'." in (
        gpucs.locate(table, 1).summary()
    )
    named = gpucs.locate(table, 1, id="name", demand="crates", today="shut")
    assert "demand = 'crates', today = 'shut'. Not used: 'code', 'demand'." in named.summary()
    assert named.centers == ["Ash"]


@pytest.mark.parametrize("letter", ["1", "(", "a ", "1,"])
@pytest.mark.parametrize("position", range(4))
def test_a_huge_cell_gets_a_short_refusal(letter, position, write):
    cells = ["a", "200", "300", "5"]
    cells[position] = f'"{letter * 300_000}"'
    with pytest.raises(gpucs.InputError, match="row 4") as caught:
        gpucs.locate(write(f"id,x,y,demand\nb,210,300,2\nc,250,340,2\n{','.join(cells)}\n"), 1)
    assert len(str(caught.value)) < 1000


@pytest.mark.parametrize(
    "text",
    ['{"type":"FeatureCollection","features":%s}', '{"type":"x","geometry":{"type":"Polygon","coordinates":%s}}'],
)
@pytest.mark.parametrize("depth", [600, 200_000])
def test_deep_nesting_is_refused(text, depth, write):
    with pytest.raises(gpucs.InputError, match=r"deep\.geojson"):
        gpucs.locate(write(text % ("[" * depth + "]" * depth), "deep.geojson"), 1)


def test_a_format_in_the_last_column_lengthens_no_row(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for row in [["id", "x", "y"], ["a", 0, 0], ["b", 300, 400]]:
        book.active.append(row)
    for row in range(1, 9):
        book.active[f"XFD{row}"].number_format = "0.00"
    book.save(tmp_path / "in.xlsx")
    cells = []
    shown = workbooks._shown
    monkeypatch.setattr(workbooks, "_shown", lambda cell: cells.append(cell) or shown(cell))
    assert gpucs.locate(tmp_path / "in.xlsx", 1).cost == 500 and len(cells) == 9


def test_any_character_stays_text_in_every_file(tmp_path):
    ids = ["Depot\r=1+1", "a\ufffe\x00b", "half\ud800"]
    table = pd.DataFrame({"id": pd.Series(ids, dtype=object), "x": [200, 210, 250], "y": [300, 300, 340]})
    gpucs.locate(table, 3, out=tmp_path)
    with (tmp_path / "assignments.csv").open(newline="", encoding="utf-8-sig") as file:
        assert [row[0] for row in csv.reader(file)] == ["customer", *ids[:2], "half\ufffd"]
    sheet = openpyxl.load_workbook(tmp_path / "tables.xlsx")["Assignments"]
    assert [cell.value for cell in sheet["A"][2:]] == ["a\ufffd\ufffdb", "half\ufffd"]


def test_an_infinite_capacity_is_no_limit():
    assert gpucs.locate(costs=[[1, 5], [1, 5]], p=1, capacity=[1, np.inf]).cost == 10
