import itertools
import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import scikit_posthocs
import torch
from scipy import stats

import gpucs
import problems
from gpucs.report import plots
from gpucs.report.rankings import cliques
from gpucs.study import statistics, timing
from gpucs.study.rounding import without_rounding
from tests.helpers import BOX, Recorder, sphere

SMALL = {"population": 8, "max_evals": 500}


def test_statistics_against_values_worked_out_on_paper():
    np.testing.assert_allclose(statistics.holm(np.array([0.04, 0.01, 0.03, 0.5])), [0.09, 0.04, 0.09, 0.5])
    assert statistics.median_interval(np.arange(1.0, 31)) == (10, 21)  # the sign test's table for n = 30
    assert statistics.rank_sum(np.arange(4.0), np.arange(4.0) + 9) == (pytest.approx(2 / 70), True)
    assert statistics.signed_rank_p(np.arange(1.0, 7), np.zeros(6)) == pytest.approx(2 / 64)
    assert statistics.friedman(np.tile([1.0, 2, 3], (4, 1)))["statistic"] == pytest.approx(8)
    assert statistics.mean_and_deviation(np.array([1e-300, 3e-300])) == pytest.approx((2e-300, 2**0.5 * 1e-300), abs=0)


@pytest.mark.parametrize("seed", range(12))
def test_small_samples_with_ties_get_the_p_of_all_arrangements(seed):
    random = np.random.default_rng(seed)
    first, second = random.choice([0.0, 0, 1, 2.5, np.inf], (2, 6))
    ranks = stats.rankdata(np.r_[first, second[:5]])
    sums = np.array([sum(picked) for picked in itertools.combinations(ranks, 6)])
    assert statistics.rank_sum(first, second[:5])[0] == pytest.approx(two_sided(sums, ranks[:6].sum()))

    differences = random.integers(-2, 4, 11).astype(float)
    ranks = stats.rankdata(abs(differences[differences != 0]))
    sums = np.array(list(itertools.product([0, 1], repeat=len(ranks)))) @ ranks
    expected = two_sided(sums, ranks[differences[differences != 0] > 0].sum())
    assert statistics.signed_rank_p(differences, np.zeros(11)) == pytest.approx(expected)


def two_sided(sums, observed):
    return min(1, 2 * (sums <= observed).mean(), 2 * (sums >= observed).mean())


def test_a_comparison_holds_what_minimize_gives_and_finds_a_clear_winner(tmp_path):
    suite = problems.suite("classic", 3)[:2]
    idle = ("cs", {"step": 0, "pa": 1})
    result = gpucs.compare({"jde": "jde", "idle": idle, "cs": "cs"}, suite, runs=12, out=tmp_path, **SMALL)
    funs = gpucs.minimize(suite[0], algorithm="jde", runs=12, seed=0, **SMALL).funs
    row = result.summary.iloc[0]
    assert (row["mean"], row["std"], row["worst"]) == pytest.approx((funs.mean(), funs.std(ddof=1), funs.max()))
    assert row["success_rate"] == (funs <= 1e-8).mean()
    assert result.ranks["idle"].tolist() == [3, 3]
    assert result.tables()["standings"].iloc[1, -1] == "2 / 0 / 0"
    assert gpucs.load(tmp_path).report("latex") == (tmp_path / "report.tex").read_text(encoding="utf-8")
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")


def test_too_little_or_equal_data_gives_statements_and_no_nan():
    flat = {name: (lambda x: 0 * x[:, 0], BOX) for name in "ab"}
    for result, statement in [
        (gpucs.compare(["cs", "jde", "gcs"], flat, runs=8, **SMALL), "All results are equal"),
        (gpucs.compare(["cs", "jde"], {"a": (sphere, BOX)}, runs=1, **SMALL), "too few"),
        (gpucs.compare(["cs"], flat, runs=2, **SMALL), "nothing to test"),
    ]:
        assert statement in result.report() and "nan" not in result.report().lower()
        assert not result.summary.isna().any(axis=None) and result.friedman["p"] is None


def test_failed_runs_are_counted_and_shown():
    result = gpucs.compare(["cs", "jde"], {"void": (lambda x: x[:, 0] * torch.nan, BOX)}, runs=3, **SMALL)
    assert len(result.rows) == 6 and result.summary["failed"].tolist() == [3, 3]
    assert "3 of 3 runs failed" in result.report() and "nan" not in result.report().lower()


@pytest.mark.parametrize(
    ("values", "dtype", "groups"),
    [
        ([400.19386, 400.19386 + 6e-14, 400.19386 + 1e-9], "float64", [0, 0, 1]),
        ([0, 2.0**-49, 3 * 2.0**-49, 1.2345e-9], "float64", [0, 0, 0, 1]),  # Rastrigin's least values
        ([0, 1e-300, 1.1e-30, 1.2e-30, np.inf, np.inf], "float64", [0, 1, 2, 3, 4, 4]),
        ([0, 0.25, 1, 2, -1e308, 1e308], "float64", [1, 2, 3, 4, 0, 5]),
        (np.float32([0, 2.0**-19, 0.0012345]), "float32", [0, 0, 1]),  # Ackley's least values
        (np.float32([3.3, 3.3000002, 3.3001]), "float32", [0, 0, 1]),
        (3.3 + 8e-14 * np.arange(4), "float64", [0, 0, 1, 1]),  # no chain ties the ends
    ],
)
def test_only_rounding_makes_a_tie(values, dtype, groups):
    assert np.unique(without_rounding(np.array(values), dtype), return_inverse=True)[1].tolist() == groups


def test_a_difference_in_the_last_bits_wins_nothing():
    def ledge(gap):
        return {"f": (lambda x: 400.19386 + gap * (sphere(x) > 6).double(), BOX)}

    contenders = {"jde": "jde", "idle": ("cs", {"step": 0, "pa": 1})}
    tiny, real = (gpucs.compare(contenders, ledge(gap), runs=40, **SMALL) for gap in (6e-14, 1e-9))
    assert tiny.rows.groupby("algorithm")["fun"].median().nunique() == 2
    assert (tiny.wilcoxon["p"][0], tiny.ranks.iloc[0].tolist()) == (1, [1.5, 1.5])
    assert (real.wilcoxon["outcome"][0], real.ranks.iloc[0].tolist()) == ("win", [1, 2])
    swept = gpucs.sweep(*ledge(6e-14)["f"], {"pa": [0.25, 1]}, algorithm="cs", options={"step": 0}, runs=40, **SMALL)
    assert swept.summary["p_vs_best"].tolist() == [1, 1]


def test_post_hoc_tests_against_demsars_example():
    """JMLR 7, 2006, section 3.2.2: four classifiers on 14 data sets."""
    ranks = np.tile([3.143, 2.000, 2.893, 1.964], (14, 1))
    z, p_values = statistics.against_control(ranks, 0)
    np.testing.assert_allclose(-z[1:], [2.342, 0.512, 2.416], atol=1e-3)
    np.testing.assert_allclose(p_values[1:], [0.019, 0.607, 0.016], atol=2e-3)
    assert statistics.friedman(ranks)["critical_difference"] == pytest.approx(1.25, abs=0.005)
    assert cliques(ranks[0], 1.12) == [(1.964, 2.893), (2.893, 3.143)]  # its Figure 1a, at 10%


LABELS = {"<b>γ & $x$</b>": "jde", "=cs": "cs", "idle": ("cs", {"step": 0, "pa": 1}), "de": "de", "../pso": "pso"}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("comparison")
    return gpucs.compare(LABELS, problems.suite("shifted", 2)[:4], runs=12, out=folder, **SMALL), folder


def test_the_tests_are_those_of_scipy_and_scikit_posthocs(saved):
    result, _ = saved
    means = result.rows.pivot_table("fun", "problem", "algorithm", sort=False)
    assert result.friedman["p"] == pytest.approx(stats.friedmanchisquare(*means.to_numpy().T).pvalue)
    np.testing.assert_allclose(result.posthoc["p"], scikit_posthocs.posthoc_siegel_friedman(means).iloc[0, 1:])
    np.testing.assert_allclose(result.posthoc["p_nemenyi"], scikit_posthocs.posthoc_nemenyi_friedman(means).iloc[0, 1:])
    assert result.posthoc["p_holm"].min() == pytest.approx(4 * result.posthoc["p"].min())
    assert result.posthoc.set_index("rival")["z"]["idle"] > 0


def test_the_best_mean_is_bold_and_each_rival_has_its_mark(saved):
    result, _ = saved
    *rows, totals = result.report("markdown").split("\n\n")[1].splitlines()[2:]
    outcomes = result.wilcoxon.pivot_table("outcome", "problem", "rival", "first", sort=False)
    for row, (problem, means) in zip(rows, result.means.iterrows(), strict=True):
        cells = row.strip("| ").split(" | ")[1:]
        assert [cell.startswith("**") for cell in cells] == (means == means.min()).tolist()
        marks = outcomes.loc[problem].map({"win": "+", "tie": "=", "loss": "−"}).tolist()
        assert [cell.strip("*")[-1] for cell in cells[1:]] == marks
    assert "| 4 / 0 / 0 |" in totals


def test_means_get_the_digits_that_tell_the_best_from_the_next():
    result = gpucs.compare(["jde", "cs"], {"f": (lambda x: 6059 + sphere(x) / 10, BOX)}, runs=3, **SMALL)
    means = [float(cell.split()[0]) for cell in result.tables()["errors"].iloc[0, 1:]]
    assert means[0] < means[1]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_fits_its_page(saved, tmp_path):
    body = saved[0].report("latex")
    assert body.count(r"\textbf") == saved[0].means.eq(saved[0].means.min(axis=1), axis=0).to_numpy().sum()
    (tmp_path / "t.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "ascii")
    made = subprocess.run(
        ["pdflatex", "-halt-on-error", "-draftmode", "t"], cwd=tmp_path, input=b"", capture_output=True
    )
    assert made.returncode == 0 and not re.search(rb"Overfull .hbox .\d\d|too large", made.stdout), made.stdout[-600:]


def test_the_page_holds_every_figure_and_keeps_labels_as_text(saved):
    _, folder = saved
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;γ &amp; $x$" in page and "<b>γ" not in page and "http:" not in page and "https:" not in page
    assert page.count("data:image/png") == 4
    for name in ("convergence", "boxplots", "ecdf", "critical-difference"):
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_the_files_for_iohanalyzer_hold_each_runs_improvements(saved):
    result, folder = saved
    files = {path: json.loads(path.read_text()) for path in folder.glob("iohanalyzer/*/*.json")}
    assert len({(each["algorithm"]["name"], each["function_id"]) for each in files.values()}) == len(files) == 20
    for path, about in files.items():
        (scenario,) = about["scenarios"]
        rows = result.rows.set_index(["algorithm", "problem"]).sort_index()
        rows = rows.loc[about["algorithm"]["name"], about["function_name"]]
        runs = (path.parent / scenario["path"]).read_text().split("evaluations raw_y\n")[1:]
        for text, run, row in zip(runs, scenario["runs"], rows.itertuples(), strict=True):
            points = np.loadtxt(text.splitlines())
            assert points[0, 0] == 1 and (np.diff(points[:, 0]) > 0).all()
            assert tuple(points[-1]) == (row.nfev, row.fun) == (run["evals"], run["best"]["y"])
            assert run["best"]["evals"] == points[points[:, 1] == row.fun][0, 0]


def test_the_ecdf_counts_the_evaluations_to_each_target(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(plots, "save_ecdf", lambda path, panels, span: drawn.extend(panels.values()) or path.touch())
    problem, given = problems.get("sphere", 2), {"population": 8, "max_evals": 900, "runs": 1, "seed": 0}
    gpucs.compare(["jde"], [problem], out=tmp_path, **given)
    gpucs.minimize(objective := Recorder(), problem.bounds, "jde", **given)
    best = sphere(objective.points).view(-1, 8).min(1).values.cummin(0).values.numpy()  # after each generation
    expected = [
        8 * (np.argmax(best <= target) + 1) / 2 if best[-1] <= target else np.inf for target in np.logspace(2, -8, 51)
    ]
    assert drawn[0]["jde"].tolist() == expected and drawn[1]["jde"].tolist() == expected[-1:]
    assert len(set(expected)) > 10


def test_maximizing_mirrors_minimizing(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(plots, "save_ecdf", lambda path, panels, span: drawn.extend(panels.values()) or path.touch())

    def compared(sign):
        given = {"runs": 12, "maximize": sign < 0, "out": tmp_path / str(sign)} | SMALL
        return gpucs.compare(["jde", "cs"], {"f": (lambda x: sign * sphere(x), BOX)}, **given)

    low, high = compared(1), compared(-1)
    np.testing.assert_equal(*drawn)
    solutions = pd.read_csv(tmp_path / "-1" / "solutions.csv")
    np.testing.assert_allclose(solutions["fun"], high.summary["best"])
    np.testing.assert_allclose(solutions["fun"], -sphere(solutions.filter(like="x").to_numpy()))
    columns = ["mean", "median", "best", "worst"]
    pd.testing.assert_frame_equal(high.summary[columns], -low.summary[columns])
    assert high.ranks.equals(low.ranks) and high.wilcoxon.equals(low.wilcoxon) and high.wilcoxon["outcome"][0] == "win"


@pytest.mark.parametrize("compile", ["off", pytest.param("on", marks=pytest.mark.compiler)])
def test_the_table_of_time_follows_cecs_protocol(compile, tmp_path, monkeypatch):
    monkeypatch.setattr(timing, "EVALUATIONS", 800)
    objective = Recorder() if compile == "off" else sphere
    result = gpucs.compare(
        ["jde"], {"f": (objective, BOX)}, runs=1, timing=True, compile=compile, out=tmp_path, **SMALL
    )
    row = result.times.iloc[0]
    assert row.path == {"off": "eager", "on": "kernel"}[compile] and row.complexity == (row.T2 - row.T1) / row.T0
    assert compile == "on" or len(objective.points) == result.rows["nfev"][0] + (6 + 1) * 800
    assert "(T2 − T1) / T0" in result.report() and gpucs.load(tmp_path).times.equals(result.times)


def test_a_design_has_no_floor_and_seven_digits():
    given = {"runs": 3, "max_evals": 3000, "floor": 1e-3}
    result = gpucs.compare(["jde"], [problems.get("gear-train")], **given)
    assert 0 < result.summary["best"][0] == result.rows["fun"].min() < 1e-3
    assert result.tables()["errors"].iloc[0, 1].startswith(f"{result.rows['fun'].mean():.6e}")
    assert gpucs.sweep([problems.get("gear-train")], grid={"M": [1]}, **given).summary["best"][0] > 0


def test_an_export_holds_only_the_last_call(tmp_path):
    for name in ("sphere", "ackley"):
        gpucs.compare(["cs"], [problems.get(name, 2)], runs=1, **SMALL).save(tmp_path)
    assert [path.stem for path in tmp_path.glob("iohanalyzer/*/*.json")] == ["IOHprofiler_ackley"]


def test_the_table_of_successes_states_what_counts_as_one():
    suite = [problems.get(name, 2) for name in ("sphere", "rastrigin", "ackley")]
    report = gpucs.compare(["cs"], suite, runs=2, max_evals=100).report()
    assert "A run succeeds with a value of at most 1e-08, except for 10 on rastrigin\n" in report
