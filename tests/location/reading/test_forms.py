"""One instance, written in many forms, gives one answer. Any other comes with a warning, and a refusal is rare."""

import csv
import random

import numpy as np
import openpyxl
import pytest
from scipy.spatial.distance import cdist

import gpucs
from gpucs.location.reading.assemble import assemble

pytestmark = pytest.mark.filterwarnings("ignore::gpucs.errors.AmbiguityWarning")
SEEDS = 200
TOWNS = "Somme,Ash Vale,Totana,Élan,North,Marketon,Sumy,Fir,Capel,Oak,Yew,Costa,Birch,Alder,Hazel,Rowan".split(",")


class Form(random.Random):
    def maybe(self, chance=0.5):
        return self.random() < chance

    def ids(self, count, letter):
        first = self.choice([1, 101, 5001]) + 500 * (letter == "S")
        towns = self.sample(TOWNS[:10] if letter == "C" else TOWNS[10:], count)
        codes = sorted(f"0{code}" for code in self.sample(range(first + 1000, first + 1400), count))
        counted = range(first, first + count)
        return self.choice([towns, towns, codes, [f"{letter}{n}" for n in counted], list(map(str, counted))])

    def save(self, rows, folder, name):
        if self.maybe(0.2):
            rows = [["Exported from planning"], [], *rows]
        if self.maybe(0.15):
            book = openpyxl.Workbook()
            book.active.append(["Read me"])
            sheet = book.create_sheet("Data")
            for row in rows:
                sheet.append(row)
            book.save(folder / f"{name}.xlsx")
            return folder / f"{name}.xlsx"
        delimiter = self.choice(",,;\t| ")
        mark = "," if delimiter == ";" else "."
        rows = [[cell if isinstance(cell, str) else str(cell).replace(".", mark) for cell in row] for row in rows]
        with open(
            folder / f"{name}.txt", "w", newline="", encoding=self.choice(["utf-8", "utf-8-sig", "utf-16"])
        ) as file:
            if delimiter == " ":
                file.writelines("".join(cell.ljust(24) for cell in row) + "\n" for row in rows)
            else:
                quoting = self.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
                csv.writer(file, delimiter=delimiter, quoting=quoting).writerows(rows)
        return folder / f"{name}.txt"


def as_rows(columns):
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def points(form, folder, demands, places, _):
    x, y = places.T.tolist()
    columns = form.choice(
        [{"x": x, "y": y}, {"Northing": y, "Easting": x}, {"geometry": [f"POINT ({a} {b})" for a, b in places]}]
    )
    columns[form.choice(["demand", "Annual demand", "Weight (t)", "population"])] = demands
    columns[form.choice(["id", "Name", "zip_code", "demand_id", "Customer No."])] = form.ids(len(x), "C")
    if form.maybe():
        columns[form.choice(["Remarks", "Region"])] = [form.choice(["late", "new, large"]) for _ in x]
    columns = dict(form.sample(list(columns.items()), len(columns)))
    if form.maybe(0.3):
        columns = {form.choice(["", "No."]): list(range(len(x)))} | columns
    return {"customers": form.save(as_rows(columns), folder, "customers")}


def wide(form, folder, demands, places, costs):
    customers, sites = form.ids(len(costs), "C"), form.ids(costs.shape[1], "S")
    body = [[cost if cost < np.inf else form.choice(["", "NA", "inf"]) for cost in row] for row in costs.tolist()]
    rows = [["Customer", *sites], *([name, *row] for name, row in zip(customers, body, strict=True))]
    for label in form.sample(["Capacity", "Fixed cost", "Supply", "Opening cost"], form.randrange(3)):
        rows.append([label, *(form.randrange(500, 900) for _ in sites)])
    beside = {"X": places[:, 0].tolist(), "Y": places[:, 1].tolist()} if form.maybe(0.2) else {}
    given = {}
    if form.maybe():
        beside[form.choice(["Demand", "Annual demand", "Requirement"])] = demands
    else:
        listed = form.sample(list(zip(customers, demands, strict=True)), len(customers))
        given["customers"] = form.save([["id", "demand"], *listed], folder, "customers")
    for label, column in beside.items():
        place = form.choice([1, len(rows[0])])
        for row, cell in zip(rows, [label, *column, "", ""], strict=False):
            row.insert(place, cell)
    if form.maybe():
        rows = [list(column) for column in zip(*rows, strict=True)]
        rows[0][0] = "Depot"
    if form.maybe(0.3):
        rows[0][0] = ""
    elif form.maybe(0.3):
        rows = [[number or "No.", *row] for number, row in enumerate(rows)]
    return given | {"costs": form.save(rows, folder, "costs")}


def long(form, folder, demands, places, costs):
    customers, sites = form.ids(len(costs), "C"), form.ids(costs.shape[1], "S")
    pairs = [pair for pair in np.ndindex(costs.shape) if costs[pair] < np.inf or form.maybe()]
    first, second = form.choice([("Customer", "Site"), ("Store", "DC"), ("store_id", "Warehouse"), ("to", "from")])
    ends = [(first, [customers[row] for row, _ in pairs]), (second, [sites[column] for _, column in pairs])]
    columns = dict(form.sample(ends, 2))
    columns[form.choice(["Miles", "cost", "travel_time"])] = [
        float(costs[p]) if costs[p] < np.inf else "NA" for p in pairs
    ]
    given = {}
    if form.maybe():
        columns["demand"] = [demands[row] for row, _ in pairs]
    else:
        given["customers"] = form.save([["id", "demand"], *zip(customers, demands, strict=True)], folder, "customers")
    if form.maybe(0.3):
        columns = {"": list(range(len(pairs)))} | columns
    return given | {"costs": form.save(as_rows(columns), folder, "costs")}


class Read(Exception):
    """Carries an instance out of `locate`, before the search."""


def read(given, monkeypatch):
    def stop(sources):
        raise Read(assemble(sources))

    monkeypatch.setattr("gpucs.location.locate.assemble", stop)
    with pytest.raises(Read) as caught:
        gpucs.locate(p=1, **{"fixed_cost": 0} | given)
    return caught.value.args[0]


@pytest.mark.slow
@pytest.mark.parametrize("layout", [points, wide, long])
def test_no_form_gives_another_answer(layout, tmp_path, monkeypatch):
    refused = warned = 0
    for seed in range(SEEDS):
        form, generator = Form(seed), np.random.default_rng(seed)
        count = form.randint(3, 10)
        demands, places = generator.integers(5, 400, count).tolist(), generator.uniform(200, 900, (count, 2)).round(2)
        costs = (
            cdist(places, places)
            if layout is points
            else generator.uniform(10, 99, (count, form.randint(2, 6))).round(1)
        )
        if layout is not points:
            costs[0, 0] = np.inf
        try:
            instance = read(layout(form, tmp_path, demands, places, costs), monkeypatch)
        except gpucs.InputError:
            refused += 1
            continue
        customers, sites = np.ogrid[: len(instance.customers.ids), : len(instance.sites.ids)]
        found = sorted(instance.demands @ instance.distances.between(customers, sites))  # the cost of each site alone
        assert found == pytest.approx(sorted(demands @ costs)), f"seed {seed}: {instance.notes} {instance.warnings}"
        warned += bool(instance.warnings)
    assert refused <= 0.02 * SEEDS and warned <= 0.25 * SEEDS
