"""However the tables are split, shuffled, turned and numbered, they give the one answer, or a warning."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gpucs
from tests.location.reading.test_forms import Form, read

pytestmark = pytest.mark.filterwarnings("ignore::gpucs.errors.AmbiguityWarning")
SEEDS = 120
CUSTOMERS = "id,x,y\nAsh,0,0\nBeech,3,4\nCedar,6,8\n"


def disguised(form, header, rows):
    rows = form.sample(rows, len(rows))
    if form.maybe(0.4):
        title, first = form.choice([("", 0), ("No.", 1), ("Unnamed: 0", 0)])
        return [[title, *header], *([first + number, *row] for number, row in enumerate(rows))]
    return [header, *rows]


def split_tables(form, demands, costs, opening):
    customers, sites = form.ids(len(costs), "C"), form.ids(costs.shape[1], "S")
    key = form.choice(["Customer", "id", "area", "Customer ID"])
    tables = {"Sites": disguised(form, ["Site", "rent"], list(zip(sites, opening, strict=True)))}
    if form.maybe():
        tables["Customers"] = disguised(form, [key, "demand"], list(zip(customers, demands, strict=True)))
    else:
        tables["Customers"] = disguised(form, [key, "Region"], [(name, "West") for name in customers])
        lines = [
            (name, form.randint(1, 3), part)
            for name, own in zip(customers, demands, strict=True)
            for part in (own - 2, 2)
        ]
        tables["Demand"] = disguised(form, ["Customer", "Product ID", "Quantity"], lines)
    if form.maybe(0.3):
        pairs = [(customers[row], sites[column], costs[row, column]) for row, column in np.ndindex(costs.shape)]
        tables["Distances"] = disguised(form, ["Customer", "Site", "km"], pairs)
    else:
        down, across, body = (sites, customers, costs.T) if form.maybe() else (customers, sites, costs)
        order = form.sample(range(len(across)), len(across))
        rows = [(name, *row[order]) for name, row in zip(down, body, strict=True)]
        tables["Distances"] = disguised(form, [form.choice(["id", "name"]), *(across[each] for each in order)], rows)
    return tables


@pytest.mark.slow
def test_split_and_shuffled_tables_give_the_same_answer_or_a_warning(tmp_path, monkeypatch):
    doubted = 0
    for seed in range(SEEDS):
        form, generator = Form(seed), np.random.default_rng(seed)
        costs = generator.uniform(10, 99, (form.randint(3, 8), form.randint(2, 6))).round(1)
        demands, opening = (generator.integers(5, 400, size).tolist() for size in costs.shape)
        book = openpyxl.Workbook()
        tables = list(split_tables(form, demands, costs, opening).items())
        for title, rows in form.sample(tables, len(tables)):
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(path := tmp_path / "book.xlsx")
        instance = read({"customers": path, "sites": path, "costs": path, "fixed_cost": "rent"}, monkeypatch)
        doubted += bool(instance.warnings)
        found = sorted(instance.demands @ instance.distances.table + instance.sites.opening_costs)
        assert instance.warnings or found == pytest.approx(sorted(demands @ costs + opening)), (
            f"seed {seed}: {instance.notes}"
        )
    assert doubted <= 0.05 * SEEDS


def test_two_keys_that_disagree_are_a_warning(write):
    customers = write("name,alias,demand\nA,p,1\nB,q,10\n")
    costs = write("name,alias,S1,S2\nA,q,1,5\nB,p,5,1\n", "costs.csv")
    (warning,) = gpucs.locate(customers, 1, costs=costs).warnings
    assert "fits too" in warning and "--id" in warning


def test_a_join_by_row_numbers_is_a_warning(write):
    answer = gpucs.locate(
        write(",area,demand\n0,A,1\n1,B,9\n2,C,1\n"), 1, costs=write(",S1,S2\n0,1,5\n1,5,1\n2,1,5\n", "c.csv")
    )
    assert answer.cost == 19 and "row numbers" in answer.warnings[0]


def test_an_id_of_one_table_alone_is_named_with_its_row_and_nearest_match(write):
    costs = write(",S1,S2\nAsh,1,2\nBeach,1,2\nCedar,1,2\n", "costs.csv")
    with pytest.raises(gpucs.InputError, match=r"row 3, column 'id': the customer 'Beech' .* nearest there is 'Beach'"):
        gpucs.locate(write(CUSTOMERS), 1, costs=costs)
    (warning,) = gpucs.locate(write("id\nAsh\nCedar\n"), 1, costs=costs).warnings
    assert "costs.csv, row 3: the customer 'Beach' is not among" in warning

    orders = write("customer,qty\nAsh,1\nCedr,7\nBeech,1\nAsh,1\n", "orders.csv")
    answer = gpucs.locate(write(CUSTOMERS), 1, demand_table=orders)
    stray, idle = answer.warnings
    assert "row 3, column 'customer': 'Cedr'" in stray and "is 'Cedar'" in stray and "70.0%" in stray
    assert "row 4, column 'id': 'Cedar'" in idle and answer.assignments["demand"].tolist() == [2, 1, 0]


def test_a_table_of_demand_may_be_a_frame_and_says_what_it_lacks(write):
    lines = pd.DataFrame({"who": ["Cedar", "Ash", "Beech", "Cedar"], "boxes": [4, 1, 1, 5]})
    with pytest.raises(gpucs.InputError, match="Give --demand 'boxes'"):
        gpucs.locate(write(CUSTOMERS), 1, demand_table=lines)
    assert gpucs.locate(write(CUSTOMERS), 1, demand_table=lines, demand="boxes").cost == 15


@pytest.mark.parametrize(
    ("title", "cells", "outcome"),
    [
        ("n_patients", "5,8,900", "taken"),
        ("Einwohner", "5,8,900", "taken"),
        ("需求量", "5,8,900", "taken"),
        ("Población", "5,8,900", "taken"),
        ("boxes", "5,8,900", "advised"),
        ("Dest", "60601,75201,98101", "doubted"),
        ("since", "1998,2005,2021", "ignored"),
        ("Cost per order", "5,8,900", "ignored"),
        ("lease", "$5,$8,$900", "ignored"),
        ("zip", "1002,75201,98101-22", "ignored"),
    ],
)
def test_a_column_is_judged_by_its_name_and_contents(title, cells, outcome, write):
    lines = [f"{line},{cell}" for line, cell in zip(CUSTOMERS.split(), [title, *cells.split(",")], strict=True)]
    answer = gpucs.locate(write("\n".join(lines)), 1, fixed_cost=0)
    assert answer.cost == (90 if outcome == "taken" else 10)
    assert bool(answer.warnings) == (outcome in ("advised", "doubted"))
    assert (f"--demand {title!r}" in "".join(answer.warnings)) == (outcome == "advised")
