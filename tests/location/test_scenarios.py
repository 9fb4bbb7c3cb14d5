"""--where, --each, --detour, --plant-cost and --no-route, against enumeration and values worked out by hand."""

import itertools
import json
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import gpucs
from gpucs.cli import main
from gpucs.location import scenarios
from gpucs.location.search.incumbent import Answer
from tests.location.uneven import least_cost

pytestmark = pytest.mark.filterwarnings("error::gpucs.errors.AmbiguityWarning")
RANDOM = np.random.default_rng(3)
PLACES = RANDOM.integers(200, 900, (9, 2))
SITES = pd.DataFrame({"id": list("ABCDE"), "x": [250, 800, 500, 300, 850], "y": [250, 300, 550, 850, 800]})
CUSTOMERS = pd.DataFrame({"id": [f"K{number}" for number in range(9)], "x": PLACES[:, 0], "y": PLACES[:, 1]})
DEMANDS = {str(2023 + turn): RANDOM.integers(1, 30, 9) + 100 * (np.arange(9) == turn) for turn in range(3)}
LINES = pd.concat(
    [pd.DataFrame({"customer": CUSTOMERS["id"], "year": int(year), "demand": own}) for year, own in DEMANDS.items()],
    ignore_index=True,
)
DISTANCES = cdist(PLACES, SITES[["x", "y"]])
LINE = pd.DataFrame({"id": ["a", "b", "c"], "x": [1000, 1010, 1030], "y": 0})


def best_cost(demands, p=2, distances=DISTANCES):
    return min(demands @ distances[:, sites].min(1) for sites in itertools.combinations(range(distances.shape[1]), p))


def compare(p=2, **asked):
    return gpucs.locate(CUSTOMERS, p, sites=SITES, demand_table=LINES, each="year", runs=1, **asked)


@pytest.mark.parametrize(
    ("value", "years"),
    [(2024, ["2024"]), (2024.0, ["2024"]), ("2023, 2025", ["2023", "2025"]), (range(2023, 2026), list(DEMANDS))],
)
def test_where_keeps_those_rows(value, years):
    answer = gpucs.locate(CUSTOMERS, 2, sites=SITES, demand_table=LINES, where={"Year": value}, runs=1)
    assert answer.cost == pytest.approx(best_cost(sum(DEMANDS[year] for year in years)))


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_where_holds_in_each_table_and_the_others_rows_are_no_strays(layout):
    wide = pd.DataFrame(DISTANCES, columns=SITES["id"].tolist()).assign(customer=CUSTOMERS["id"])
    table = wide if layout == "wide" else wide.melt("customer", var_name="site", value_name="km")
    doubled = table.assign(**{name: 2 * table[name] for name in table.select_dtypes("number")})
    costs = pd.concat([table.assign(year=2023), doubled.assign(year=2024)], ignore_index=True)
    customers = CUSTOMERS[["id"]].assign(team=["red", "blue", "blue"] * 3)
    answer = gpucs.locate(customers, 2, costs=costs, demand_table=LINES, where={"year": 2024, "team": "BLUE"})
    assert answer.cost == pytest.approx(2 * best_cost(DEMANDS["2024"] * (customers["team"] == "blue").to_numpy()))


def test_where_and_each_reach_a_sheet_of_orders_that_is_found_unasked(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for title, table in {"Customers": CUSTOMERS, "Orders": LINES}.items():
            table.to_excel(book, sheet_name=title, index=False)
    found = gpucs.locate(tmp_path / "book.xlsx", 2, sites=SITES, each="year", where={"year": [2023, 2025]}, runs=1)
    assert found.table["cost"].tolist() == pytest.approx([best_cost(DEMANDS[year]) for year in ("2023", "2025")])


def test_a_year_keeps_its_dates_and_a_value_may_hold_a_comma():
    lines = pd.DataFrame({"id": list("aabc"), "day": ["2023-05-01", "2024-01-09", "3/2/2024", "2023-12-31"]})
    lines = lines.assign(demand=[1, 2, 4, 8], town=["Ash, ME", "Ash", "Ash, ME", "ME"])
    with pytest.warns(gpucs.Notice, match="no line has no demand|--where 'day=2024'"):
        gpucs.locate(LINE, 1, demand_table=lines)
    for where, demands in (({"day": 2024}, [2, 4, 0]), ({"town": "Ash, ME"}, [1, 4, 0])):
        answer = gpucs.locate(LINE, 1, demand_table=lines, where=where | {"day": where.get("day", "2023,2024")})
        assert answer.assignments["demand"].tolist() == demands


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"where": {"year": [2024, 2052]}}, "no row has '2052' .* The values are '2023', '2024', '2025'"),
        ({"where": {"yaer": 2024}}, "has a column 'yaer'.*'customer', 'year', 'demand'"),
        ({"where": "year=2024"}, "must be a dict"),
        ({"each": "season"}, "has a column 'season'"),
        ({"each": "year", "p": "1..3"}, "Give one -p"),
        ({"detour": 0.3, "where": {"year": 2024}}, "from 1 to 10"),
        ({"no_route": 9999}, "--no-route names a value in a table of costs"),
        ({"plant_cost": 3, "where": {"year": 2024}}, "--plant-cost is of plants"),
    ],
)
def test_mistakes(asked, message):
    with pytest.raises(gpucs.InputError, match=message):
        gpucs.locate(CUSTOMERS, **{"p": 2} | asked, sites=SITES, demand_table=LINES)


def test_rows_with_a_blank_year_are_not_left_out_in_silence():
    with pytest.warns(gpucs.Notice, match="row 1, column 'year' is blank"):
        gpucs.locate(LINE.assign(year=[2024, None, 2024]), 1, where={"year": 2024})


@pytest.mark.parametrize(
    "rules",
    [{}, {"capacity": 160}, {"capacity": 140, "split": True}, {"max_distance": 420}, {"fixed_cost": 9000, "p": None}],
    ids=str,
)
def test_each_network_in_each_scenario(rules):
    found = compare(**rules)
    asked = {"customers": PLACES, "sites": SITES[["x", "y"]].to_numpy(), "p": 2} | rules
    asked = {name: value for name, value in asked.items() if value is not None}
    for row in found.table.to_dict("records"):
        assert row["cost"] == pytest.approx(least_cost(asked | {"demand": DEMANDS[row["scenario"]]}))
        network = {"open": ["ABCDE".index(name) for name in found[row["scenario"]].centers], "p": row["p"]}
        costs = {year: least_cost(asked | network | {"demand": DEMANDS[year]}) for year in found.locations}
        assert {year: row[f"cost_in_{year}"] for year in costs} == pytest.approx(costs)
        assert row["regret"] == pytest.approx(max(cost - found[year].cost for year, cost in costs.items()), abs=1e-3)
    assert set(found.common_centers) == set.intersection(*(set(each.centers) for each in found))
    assert rules or len(set(found.table["centers"])) > 1


def test_a_scenario_with_no_answer_is_listed_and_a_network_that_cannot_serve_one_costs_inf():
    lines = pd.DataFrame({"id": list("abc") * 3, "case": np.repeat(["s", "m", "l"], 3)})
    lines["demand"] = np.repeat([1, 3, 50], 3)
    found = gpucs.locate(LINE, demand_table=lines, each="case", capacity=4, fixed_cost=100)
    assert [each.p for each in found] == [1, 3] and list(found.failures) == ["l"]
    assert found.table["cost_in_m"].tolist() == [np.inf, 300] and "cannot serve" in found.summary()
    assert "There is no answer for case l. Chosen in both scenarios with an answer" in found.summary()
    with pytest.raises(gpucs.Infeasible, match="No scenario has an answer"):
        gpucs.locate(LINE, demand_table=lines, each="case", capacity=0.5, fixed_cost=100)


@pytest.mark.parametrize("extra", [{}, {"anywhere": True}, {"detour": 2}, {"anywhere": True, "detour": 2}], ids=str)
@pytest.mark.parametrize("has_ids", [True, False])
def test_a_center_may_stand_where_another_scenario_has_no_customer(extra, has_ids):
    customers = pd.DataFrame({"id": list("abcd"), "year": [1, 1, 2, 2], "x": [1000, 1010, 1050, 1070], "y": 0})
    customers = customers.assign(demand=[5, 1, 1, 5]).drop(columns=[] if has_ids else "id")
    found = gpucs.locate(customers, 1, each="year", **extra)
    costs = found.table[["cost_in_1", "cost_in_2"]].to_numpy() / extra.get("detour", 1)
    assert costs == pytest.approx(np.array([[10, 400], [410, 20]])) and found.common_centers == []
    assert found[2].places == pytest.approx(np.array([[1070, 0]]))


def test_a_site_that_a_scenario_does_not_list_is_not_to_be_had_there():
    sites = pd.DataFrame({"id": ["S", "T", "T"], "x": [1010, 1030, 1030], "y": 0, "year": [1, 1, 2]})
    assert gpucs.locate(LINE, 1, sites=sites, each="year").table["cost_in_2"].tolist() == [np.inf, 50]


def test_the_fewest_centers_of_one_scenario_may_miss_the_share_in_another():
    lines = pd.DataFrame({"id": list("abc") * 2, "case": np.repeat(["near", "far"], 3), "demand": [5, 5, 1, 5, 5, 9]})
    found = gpucs.locate(LINE, demand_table=lines, each="case", objective="cover", radius=10, share=0.8)
    assert found.table[["cost_in_near", "cost_in_far"]].to_numpy().tolist() == [[1, np.inf], [2, 2]]


def test_a_scenario_takes_the_network_of_another_that_beats_its_own(monkeypatch):
    def poor_at_first(goal, problem, *_):
        centers = np.array([0 if problem.weights[0] == 2 else 1])
        return Answer(centers, problem.allocate(centers), problem.cost(centers), bound=0.0)

    monkeypatch.setattr("gpucs.location.question.solve_for", poor_at_first)
    lines = pd.DataFrame({"id": list("abc") * 2, "case": np.repeat(["x", "y"], 3), "demand": [1, 1, 1, 2, 2, 2]})
    found = gpucs.locate(LINE, 1, demand_table=lines, each="case")
    assert (found["y"].centers, found["y"].cost, found.table["cost_in_x"].tolist()) == (["b"], 60, [30, 30])


def test_a_network_must_keep_the_longest_trip_and_the_open_sites_of_a_scenario():
    customers = pd.DataFrame({"id": list("abab"), "year": [1, 1, 2, 2], "x": [1000, 1010, 1020, 1030], "y": 0})
    assert gpucs.locate(customers, 1, sites=LINE, each="year", max_distance=12).table["cost_in_1"][1] == np.inf
    sites = pd.concat([LINE.assign(year=year, must=LINE["id"] == name) for year, name in ((1, "a"), (2, "c"))])
    found = gpucs.locate(LINE, 1, sites=sites.reset_index(drop=True), each="year", open="must")
    assert found.table["cost_in_1"].tolist() == [40, np.inf]


def test_regret_counts_from_the_best_network_even_if_its_site_is_anothers():
    corners = pd.DataFrame({"id": list("ABC"), "x": [1000, 1008, 1004], "y": [0, 0, 8], "demand": 1})
    middle = pd.DataFrame({"id": ["M"], "x": [1004], "y": [3], "demand": 9})
    table = pd.concat([corners.assign(case="few"), corners.assign(case="more"), middle.assign(case="more")])
    found = gpucs.locate(table.reset_index(drop=True), 1, each="case")
    assert found.table["cost_in_few"][1] == 15 and found.table["regret"].min() == 0
    assert "In few, another scenario's network does better" in found.summary()


@pytest.mark.parametrize(
    "changes", [{"id": ["a", "O’Neil", "c"]}, {"x": [1000, 1010.001, 1030]}, {"id": ["a", "b", "c"]}], ids=str
)
def test_a_listed_site_is_the_same_by_its_id_or_by_its_place(changes):
    first = LINE.assign(id=["a", "O'Neil", "c"], year=1)
    sites = pd.concat([first, first.assign(year=2, **changes)], ignore_index=True)
    found = gpucs.locate(LINE, 1, sites=sites, each="year", today="a")
    assert found.common_centers == ["O'Neil"] and found.table["cost_in_2"][0] == pytest.approx(30, abs=0.01)
    assert found.table["today_cost"].tolist() == [40, 40] and "year 2: Against today" in found.summary()


def test_rows_with_no_ids_keep_their_numbers_a_total_is_no_scenario_and_an_error_names_its_own():
    table = pd.DataFrame({"year": [1, 1, 2, 2, "Total"], "x": [900, 910, 950, 970, None], "y": [0, 0, 0, 0, None]})
    table["demand"] = [5, 1, 1, 5, 12]
    assert gpucs.locate(table, 1, each="year").table["centers"].tolist() == ["0", "3"]
    with pytest.raises(gpucs.InputError, match="With year 2: --open: the site '0'"):
        gpucs.locate(table, 1, each="year", open="0")


def test_no_route_spares_a_place_its_own_trip_but_no_other_pair():
    places = [[0, 0], [100, 100]]
    assert gpucs.locate(places, 1, costs=np.array([[9999, 5], [3, 9999]]), no_route=9999).cost == 3
    assert gpucs.locate(places, 1, sites=[[5, 5], [7, 7]], costs=np.array([[0, 5], [3, 4]]), no_route=0).cost == 9


def test_ctrl_c_keeps_the_scenarios_so_far(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(scenarios, "serve_from", interrupted)
    table = compare().table
    assert table["cost"].notna().all() and table.filter(like="cost_in").isna().any(axis=None)


def test_the_command_line_and_its_files(tmp_path, capsys):
    lines = LINES.replace({"year": {2023: "=1+1", 2024: "../up", 2025: "..\\UP"}})
    for name, table in {"c.csv": CUSTOMERS, "s.csv": SITES, "d.csv": lines}.items():
        table.to_csv(tmp_path / name, index=False)
    line = ["locate", f"{tmp_path}/c.csv", "--sites", f"{tmp_path}/s.csv", "--demand-table", f"{tmp_path}/d.csv"]
    line += ["-p", "2", "--each", "year", "--where", "year==1+1", "--where", "year=../up,..\\UP", "--detour", "1.5"]
    assert main([*line, "--json", "--out", f"{tmp_path}/out"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [row["cost"] for row in printed["table"]] == pytest.approx([1.5 * best_cost(d) for d in DEMANDS.values()])
    folders = sorted(path.name for path in (tmp_path / "out").iterdir() if path.is_dir())
    assert folders == ["scenario-1-1-1", "scenario-UP-3", "scenario-up-2"]
    assert pd.read_csv(tmp_path / "out" / "scenarios.csv")["scenario"][0] == "'=1+1"
    assert openpyxl.load_workbook(tmp_path / "out" / "tables.xlsx").active["A2"].data_type == "s"
    assert main([*line, "--where", "year"]) == 2 and "as in year=2025" in capsys.readouterr().err


def test_an_answer_can_be_sent_to_another_process():
    found = compare()
    assert pickle.loads(pickle.dumps(found)).table.equals(found.table)


def test_a_detour_lengthens_trips_on_the_sphere_and_from_plants_and_counts_in_the_rules():
    towns = pd.DataFrame({"id": ["a", "b"], "lat": 0, "lon": [20, 21], "demand": [3, 1]})
    plants = pd.DataFrame({"id": ["P"], "lat": [0], "lon": [18]})
    answer = gpucs.locate(towns, 1, plants=plants, detour=1.25)
    assert answer.costs_by_kind == pytest.approx({"inbound": 8 * 1.25 * 111.195, "transport": 1.25 * 111.195}, rel=1e-5)
    with pytest.raises(gpucs.Infeasible):
        gpucs.locate(towns, 1, detour=1.25, max_distance=120)
    with pytest.raises(gpucs.InputError, match="all yours come from a table"):
        gpucs.locate(costs=DISTANCES, p=1, detour=1.25)


@pytest.mark.parametrize("supply", [None, [60, 1000], [1000, 60]])
def test_a_cost_at_the_plants_is_one_more_on_each_of_their_routes(supply):
    plants = pd.DataFrame({"id": ["P", "Q"], "x": [100, 900], "y": [100, 900], "price": [0, 300]})
    demands = DEMANDS["2023"]
    asked = {"p": 2, "demand": demands, "inbound_rate": 0.5} | ({"supply": supply} if supply else {})
    answer = gpucs.locate(CUSTOMERS, sites=SITES, plants=plants, plant_cost="price", **asked)
    inbound = cdist(plants[["x", "y"]], SITES[["x", "y"]]) + np.array([[0], [600]])
    assert answer.cost == pytest.approx(least_cost(asked | {"costs": DISTANCES, "inbound_costs": inbound}))
    flows = answer.flows
    assert (
        answer.costs_by_kind["plant"] == flows["plant_cost"].sum() == 300 * flows["load"][flows["plant"] == "Q"].sum()
    )
    assert answer.center_table["cost"].sum() == pytest.approx(answer.cost)


@pytest.mark.parametrize("value", [9999, -1, 0])
@pytest.mark.parametrize("as_table", [True, False])
def test_no_route_is_a_blank(value, as_table):
    costs = np.array([[value, 40], [5, 40], [5, 40]])
    costs = pd.DataFrame(costs, list("abc"), ["S", "T"]) if as_table else costs
    assert gpucs.locate(costs=costs, p=1, no_route=value, demand=[1e-3, 1, 1]).cost == pytest.approx(80.04)


@pytest.mark.parametrize("counts", [{"p": 4}, {"fixed_cost": 100}], ids=str)
def test_anywhere_adds_centers_to_open_ones_that_are_the_only_sites(counts):
    customers = pd.DataFrame({"id": list("abcd"), "x": [1000, 2000, 3000, 4000], "y": 0, "demand": 1})
    sites = pd.DataFrame({"id": ["S", "T"], "x": [1001, 2002], "y": 0})
    answer = gpucs.locate(customers, sites=sites, open="S,T", anywhere=True, capacity=3, **counts)
    assert answer.centers == ["S", "T", "new 1", "new 2"] and answer.costs_by_kind["transport"] == pytest.approx(3)
    with pytest.raises(gpucs.InputError, match="none shows what a new center would hold"):
        gpucs.locate(customers, sites=sites, open="S,T", anywhere=True, capacity=[3, 3], **counts)
