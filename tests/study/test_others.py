from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpucs
import problems
from tests.helpers import BOX, sphere

SMALL = {"population": 8, "max_evals": 300, "runs": 10}
SUITE = problems.suite("classic", 3)[:2]
PUBLISHED = Path(__file__).parents[2] / "docs" / "examples" / "cec2013-published.csv"
MEANS = "algorithm,problem,mean,std,runs\nBee,sphere,1.25e+02,5.5e+01,51\nBee,rosenbrock,9.75e+08,1.5e+02,25\n"


def compare(others, suite=SUITE, **given):
    return gpucs.compare(["jde"], suite, others=others, **SMALL | given)


def saved(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "others.csv").write_bytes(text.encode(encoding))
    return path


def test_runs_from_elsewhere_count_as_if_they_were_made_here():
    both = gpucs.compare(["jde", "cs"], SUITE, **SMALL)
    result = compare(both.rows.query("algorithm == 'cs'"))
    assert result.summary.equals(both.summary) and result.wilcoxon.equals(both.wilcoxon)
    assert set(result.rows["algorithm"]) == {"jde"}


@pytest.mark.parametrize("sign", [1, -1])
def test_published_means_get_welchs_test(sign):
    table = pd.DataFrame({"algorithm": ["a", "b"], "problem": "f", "mean": [sign * 0.001, sign * 50.0]})
    suite = {"f": (lambda x: sign * sphere(x), BOX)}
    result = compare(table.assign(std=0.7, runs=25), suite, maximize=sign < 0)
    funs = result.rows["fun"]
    expected = stats.ttest_ind_from_stats(funs.mean(), funs.std(), 10, table["mean"], 0.7, 25, equal_var=False).pvalue
    np.testing.assert_allclose(result.wilcoxon["p"], expected, rtol=1e-9)
    assert result.wilcoxon[["outcome", "test"]].iloc[1].tolist() == ["win", "Welch"]
    assert result.ranks.iloc[0].tolist() == [2, 1, 3] and result.means.iloc[0, 2] == sign * 50
    assert "Welch" in result.report() and "nan" not in result.report().lower()


def test_a_mean_ties_with_its_printed_digits():
    rows = [
        {"algorithm": name, "problem": "f", "mean": mean, "std": 0, "runs": 51}
        for name, mean in enumerate([30.4, 30.5])
    ]
    result = compare(rows, {"f": (lambda x: 0 * x[:, 0] + 30.4337, BOX)})
    assert result.wilcoxon["outcome"].tolist() == ["tie", "win"] and result.ranks.iloc[0].tolist() == [1.5, 1.5, 3]


def test_failed_runs_lose_to_a_published_mean():
    row = {"algorithm": "a", "problem": "f", "mean": 1, "std": 1, "runs": 30}
    result = compare([row], {"f": (lambda x: x[:, 0] * np.nan, BOX)})
    assert result.wilcoxon[["outcome", "test"]].iloc[0].tolist() == ["loss", "Fisher"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (MEANS.replace(",", ";").replace(".", ","), "utf-8-sig"),
        (MEANS.replace(",", "\t").replace("\n", "\r\n").upper().replace("BEE", "Bee"), "utf-16"),
        ("Table 3: results\n\n" + MEANS.replace("problem,mean,std", "Function,Mean error,Std. dev."), "cp1252"),
    ],
)
def test_a_table_is_read_as_people_save_it(text, encoding, tmp_path):
    assert compare(saved(tmp_path, text, encoding)).means["Bee"].tolist() == [125, 9.75e8]


def test_a_workbook_and_the_folder_keep_the_same(tmp_path):
    pd.read_csv(saved(tmp_path, MEANS)).to_excel(tmp_path / "others.xlsx", index=False)
    result = compare(tmp_path / "others.xlsx", out=tmp_path / "out")
    assert result.means["Bee"].tolist() == [125, 9.75e8] and gpucs.load(tmp_path / "out").report() == result.report()


def test_a_whole_published_table_serves_a_part_of_its_suite():
    suite = [problems.get(f"cec2013-f{number}", 30) for number in (2, 14)]
    with pytest.warns(gpucs.Notice, match="Left out 130 rows"):
        result = compare(PUBLISHED, suite)
    assert result.means["SHADE"].tolist() == pytest.approx([9.0022e3, 3.18e-2], rel=0.01)
    assert "dynNP-jDE had 300,000 evaluations on cec2013-f2, and the runs made here had 300." in result.report()
    with pytest.raises(gpucs.InputError, match="in its dimensions"):
        compare(PUBLISHED, [problems.get("cec2013-f2", 10)])


def test_a_problem_that_others_lack_is_left_out_of_the_ranks(tmp_path):
    result = compare(saved(tmp_path, MEANS.rpartition("Bee")[0]))
    assert list(result.ranks.index) == ["sphere"] and result.tables()["errors"].iloc[1, -1] == "n/a"
    assert "Bee has no result on rosenbrock" in result.report()


def test_values_that_hold_the_bias_are_pointed_out():
    row = {"algorithm": "a", "problem": "F1", "mean": 300.0, "std": 0, "runs": 30}
    with pytest.warns(gpucs.Notice, match="seem to include each function's bias"):
        compare([row], [problems.get("cec2022-f1")])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MEANS.replace("rosenbrock", "rosenbrok"), r"row 3.*Unknown problem 'rosenbrok'. Did you mean 'rosenbrock'"),
        (MEANS.replace("Bee", "jde"), "row 2.*also run here"),
        (MEANS.replace("rosenbrock", "sphere"), "row 3.*row 2 has the mean"),
        (MEANS.replace(",runs", ",seeds"), "no column 'runs'"),
        (MEANS.replace("5.5e+01", "-1"), "row 2.*negative"),
        (MEANS.replace("5.5e+01", ""), "row 2.*missing"),
        (MEANS.replace("1.25e+02", "good"), "row 2.*'good' is not a finite number"),
        (MEANS.replace(",25", ",2.5"), "row 3.*whole number"),
        ("algorithm,problem,run,fun\na,sphere,1,5\na,sphere,1,6\n", "row 3.*row 2 has this run"),
        ("algorithm,problem,seed,nfev,fun\na,sphere,1,10,9\na,sphere,1,20,6\n", "only its final value"),
        ("algorithm;problem;fun\na;sphere;1.234\n", "could mean 1.234 or 1234. Write"),
        ("", "empty"),
    ],
)
def test_a_bad_table_is_refused_before_any_work(text, message, tmp_path):
    with pytest.raises(gpucs.InputError, match=message):
        compare(saved(tmp_path, text), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def constant(value):
    return {"f": (lambda x: 0 * x[:, 0] + value, BOX)}


@pytest.mark.parametrize(
    ("mean", "ours", "outcome"),
    [
        ("264.0000", 263.9, "win"),
        ("0.97", 0.972, "tie"),
        ("20.4", 20.44, "tie"),
        ("264", 263.9, "win"),
        ("0", 1e-30, "loss"),
    ],
)
def test_a_mean_has_the_digits_of_its_own_text(mean, ours, outcome, tmp_path):
    text = f"algorithm,problem,mean,std,runs\na,f,{mean},0,30\nb,f,0.012345,0,30\n"
    assert compare(saved(tmp_path, text), constant(ours)).wilcoxon["outcome"][0] == outcome


@pytest.mark.parametrize(("printed", "outcome"), [("0.994959", "tie"), ("0.994958", "loss")])
def test_printed_runs_tie_with_ours_to_their_digits(printed, outcome, tmp_path):
    result = compare(saved(tmp_path, "algorithm,problem,fun\n" + f"a,f,{printed}\n" * 9), constant(0.9949590570932898))
    assert result.wilcoxon["outcome"][0] == outcome and (result.ranks.iloc[0, 0] == 1.5) == (outcome == "tie")


def test_a_floor_covers_published_rounding_and_a_note_asks_for_one():
    rows = [{"algorithm": "a", "problem": "f", "mean": 3.2e-14, "std": 2.8e-14, "runs": 51}]
    assert "A floor would make it a tie" in compare(rows, constant(0)).report()
    assert compare(rows, constant(0), floor=1e-8).wilcoxon["outcome"][0] == "tie"


def test_runs_from_elsewhere_are_maximized_too_and_may_have_failed():
    runs = pd.DataFrame({"algorithm": "a", "problem": "f", "fun": np.arange(10.0) + 5, "feasible": np.arange(10) < 9})
    result = compare(runs, constant(1), maximize=True)
    assert result.summary[["best", "failed"]].iloc[1].tolist() == [13, 1] and result.wilcoxon["outcome"][0] == "loss"


def test_the_layouts_of_papers(tmp_path):
    text = (
        "D,Function,Method,Best value,Mean,Std,Runs\n3,sphere,A,1e-9,5,1,51\n,,B,-,N/A,-,51\n"
        "9,sphere,A,1,8,1,51\n,,B,1,8,1,51\n3,rosenbrock,A,1,6,1,51\n3,rosenbrock,*B,1,7,1,51\n"
    )
    with pytest.warns(gpucs.Notice, match="Left out 2 rows"):
        summary = compare(saved(tmp_path, text)).summary.query("algorithm != 'jde'")
    assert summary[["algorithm", "mean", "runs"]].to_numpy().tolist() == [["A", 5, 51], ["A", 6, 51], ["*B", 7, 51]]


@pytest.mark.filterwarnings("ignore:Left out")
def test_a_workbook_may_have_a_sheet_for_each_dimension(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "others.xlsx") as workbook:
        for dim in (10, 3):
            row = {"algorithm": "a", "problem": "sphere", "dim": dim, "mean": dim, "std": 1, "runs": 5}
            pd.DataFrame([row]).to_excel(workbook, sheet_name=f"D{dim}", index=False)
    assert compare(path).means["a"]["sphere"] == 3


@pytest.mark.parametrize(
    ("means", "notice"),
    [
        ({"F1": 3500, "F3": 345}, "seem to include each function's bias"),
        ({"F1": 5, "F3": -5}, "-5 on cec2017-f3, below"),
    ],
)
def test_values_that_cannot_be_errors_are_pointed_out(means, notice):
    table = pd.DataFrame({"algorithm": "a", "problem": list(means), "mean": means.values(), "std": 1, "runs": 30})
    with pytest.warns(gpucs.Notice, match=notice):
        compare(table, [problems.get(f"cec2017-f{number}", 10) for number in (1, 3)])


def test_cec_2017_numbered_anew_is_refused():
    table = pd.DataFrame({"algorithm": "a", "problem": [f"F{n}" for n in range(1, 30)], "fun": 1.0})
    with pytest.raises(gpucs.InputError, match="its F2 is probably the official F3"):
        compare(table, [problems.get("cec2017-f3", 10)])


def test_a_problems_number_may_be_a_float_and_a_doubtful_number_is_told(tmp_path):
    text = "algorithm;problem;mean;std;runs;nfev\nBee;1.0;2.5e+02;1.5e+01;51;300.000\n"
    with pytest.warns(gpucs.Notice, match="'300.000' was read as 300"):
        result = compare(saved(tmp_path, text), problems.suite("cec2013", 2)[:2])
    assert result.means["Bee"].dropna().to_dict() == {"cec2013-f1": 250}
