"""Other people's files, as they are, against their published or exactly solved optima."""

import json
import shlex

import pytest

from gpucs.cli import main

SF = (
    "analyst/spopt_sf/SF_demand_205_centroid_uniform_weight.csv --sites analyst/spopt_sf/SF_store_site_16_longlat.csv "
    "--costs analyst/spopt_sf/SF_network_distance_candidateStore_16_censusTract_205_new.csv"
)
BRIGHTON = (
    "analyst/lokigi_brighton/brighton_demand.csv --costs analyst/lokigi_brighton/brighton_travel_matrix_driving.csv"
)


@pytest.mark.parametrize(
    ("arguments", "cost", "centers"),
    [
        (f"{SF} -p 4", 2848268129.7145, ["Store_2", "Store_11", "Store_12", "Store_15"]),
        (f"{SF[SF.index('--costs') :]} -p 4", 2848268129.7145, ["Store_2", "Store_11", "Store_12", "Store_15"]),
        (f"{BRIGHTON} -p 2", 117524339.62, None),
        (f"{BRIGHTON} -p 3", 106219187.05, ["Site 3", "Site 4", "Site 5"]),
        ("analyst/china31.csv -p 6", 549648.313, ["5", "9", "12", "17", "20", "27"]),
        ("orlib/pmed1.txt --format pmed", 5819, None),
        ("orlib/pmed2.txt --format pmed --exact", 4093, None),
        ("orlib/pmedcap1.txt --format pmedcap --instance 2", 740, None),
        ("orlib/pmed6.txt --format pmed --objective center", 84, None),
        ("fixed-cost/cap131.txt --format uncap", 793439.5625, None),
        ("fixed-cost/holmberg1.txt --format cap", 8848, None),
        ("tsplib/fl1400.tsp --format tsplib -p 10", 100601, None),
    ],
)
def test_optimum(arguments, cost, centers, data, monkeypatch, capsys):
    monkeypatch.chdir(data)
    assert main(["locate", *shlex.split(arguments), "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["cost"] == pytest.approx(cost, rel=1e-9) and answer["lower_bound"] <= answer["cost"]
    assert centers is None or sorted(answer["centers"]) == sorted(centers)
