import numpy as np
import pandas as pd
import pytest
import scikit_posthocs
import torch
from scipy import stats

import gpucs
import problems
from gpucs.engine import memory
from gpucs.study.store import Store
from tests.helpers import BOX, sphere

SMALL = {"population": 6, "max_evals": 700, "runs": 8}
STEPS = {"grid": {"step": [0.0, 0.01, 0.3, 1.0]}, "algorithm": "cs", "options": {"pa": 1}} | SMALL


@pytest.fixture(scope="module")
def result():
    return gpucs.sweep(problems.suite("shifted", 3), **STEPS)


def test_each_problem_has_the_rows_and_the_summary_of_its_own_sweep(result):
    for problem in problems.suite("shifted", 3)[::4]:
        alone = gpucs.sweep(problem, **STEPS)
        for table in ("rows", "summary"):
            own = getattr(result, table).query("problem == @problem.name").drop(columns="problem")
            pd.testing.assert_frame_equal(own.reset_index(drop=True), getattr(alone, table))


def test_the_standings_are_friedmans_ranks_with_holms_tests_against_the_best(result):
    medians = result.rows.pivot_table("fun", "problem", "step", aggfunc="median")
    ranks = medians.rank(axis=1).mean().sort_values()
    standings = result.standings
    assert standings["step"].tolist() == ranks.index.tolist() and result.best == {"step": ranks.index[0]}
    np.testing.assert_allclose(standings["mean_rank"], ranks)
    plain = scikit_posthocs.posthoc_siegel_friedman(medians).loc[ranks.index[0], ranks.index[1:]].to_numpy()
    np.testing.assert_allclose(standings["p_vs_best"][1:][::-1], np.minimum(plain[::-1] * [3, 2, 1], 1))
    assert standings["tied_with_best"].tolist() == (standings["p_vs_best"] >= 0.05).tolist()
    assert not standings["tied_with_best"].iloc[-1] and "over 9 problems" in result.verdict

    runs = result.rows.set_index(["step", "problem"])["fun"].sort_index()
    worst, best = standings["step"].iloc[[-1, 0]]
    p_values = np.sort([stats.wilcoxon(runs[worst, name], runs[best, name]).pvalue for name in medians.index])
    rejected = np.cumprod(p_values * np.arange(9, 0, -1) < 0.05).sum()
    assert (standings["worse_on"].iloc[-1], standings["better_on"].iloc[-1]) == (rejected, 0)


def test_longer_samples_count_the_problems_on_which_a_setting_is_worse_or_better():
    suite = {"down": (sphere, BOX), "rippled": (lambda x: sphere(x) + x.sin().sum(-1), BOX)}
    standings = gpucs.sweep(suite, **STEPS | {"grid": {"step": [0.0, 0.3]}, "runs": 12}).standings
    assert standings[["step", "worse_on", "better_on"]].to_numpy().tolist() == [[0.3, 0, 0], [0, 2, 0]]


def test_maximizing_ranks_alike(result):
    suite = {each.name: (lambda x, each=each: -each(x), each.bounds) for each in problems.suite("shifted", 3)}
    pd.testing.assert_frame_equal(gpucs.sweep(suite, maximize=True, **STEPS).standings, result.standings)


def test_problems_of_different_dimensions_and_rules():
    suite = problems.suite("engineering")[:2] + problems.suite("engineering")[-1:]
    result = gpucs.sweep(suite, grid={"M": [1, 2]}, **SMALL | {"runs": 2})
    assert (~np.isnan(result.xs[~result.rows["failed"]])).sum(1).tolist()[::4] == [4, 3, 4]
    assert "3 problems are too few" in result.verdict


@pytest.mark.parametrize(
    ("grid", "options", "sentence"),
    [
        ({"M": [1, 2], "gamma": [0.1, 0.9], "pa": [0.2, 0.5]}, {}, "gamma has no effect at lookahead=1:"),
        ({"gamma": [0.1, 0.9]}, {"M": 1}, "gamma has no effect:"),
        ({"M": [2, 3], "gamma": [0.1, 0.9]}, {}, None),
    ],
)
def test_an_option_with_no_effect_is_named(grid, options, sentence):
    verdict = gpucs.sweep(problems.suite("classic", 3)[:2], grid=grid, options=options, **SMALL).verdict
    assert verdict.count("no effect") == bool(sentence) and (sentence or "") in verdict


def test_runs_that_all_reach_one_optimum_do_not_make_an_option_idle():
    result = gpucs.sweep(lambda x: x.sum(-1), [(0, 1)] * 9, {"step_max": [0.5, 1]}, runs=3, max_evals=20_000)
    assert not result.xs.any() and "no effect" not in result.verdict


def test_the_verdict_tells_of_unequal_budgets():
    verdict = gpucs.sweep(sphere, BOX, {"M": [1, 5]}, max_evals=2000, runs=2).verdict
    assert "from 1,320 to 1,920 evaluations" in verdict and "raise max_evals" in verdict
    assert "budget" not in gpucs.sweep(sphere, BOX, {"gamma": [0.1, 0.5]}, max_evals=2000, runs=2).verdict


def test_a_floor_ties_the_settings_below_it():
    given = {"grid": {"M": [1, 3]}, "runs": 10, "max_evals": 20_000}
    assert "beats" in gpucs.sweep(sphere, BOX, **given).verdict
    floored = gpucs.sweep(sphere, BOX, floor=1, **given)
    assert floored.standings["mean_rank"].tolist() == [1.5, 1.5] and floored.rows["fun"].min() > 0


def test_its_files(result, tmp_path):
    result.save(tmp_path)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "standings.csv"), result.standings)
    for name in ("heatmap", "standings"):
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "report.html").read_text().count("data:image/png") == 2


@pytest.mark.compiler
def test_the_kernel_takes_larger_blocks_and_a_step_in_torch_does_not(tmp_path, monkeypatch):
    given = {"grid": {"gamma": "0.1..0.4"}, "population": 6, "max_evals": 700, "runs": 6, "compile": "on"}
    whole = gpucs.sweep(sphere, BOX, **given).rows
    monkeypatch.setattr(memory, "CPU_BLOCK_BYTES", 15_000)  # three runs' generations
    assert gpucs.sweep(sphere, BOX, out=tmp_path / "kernel", **given).rows.equals(whole)
    assert len(list(tmp_path.glob("kernel/blocks/*"))) == 1

    def write_and_stop(store, rows, snapshot):
        write(store, rows, snapshot)
        sizes.append([len(array) for name, array in snapshot.items() if name.endswith("state/best")])
        raise KeyboardInterrupt

    write, sizes = Store.write_paused, []
    given |= {"compile": "auto", "max_evals": 3000}  # too short for a kernel
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "write_paused", write_and_stop)
        patch.setattr("gpucs.study.runner.TURN_SECONDS", 0)
        gpucs.sweep(sphere, BOX, out=tmp_path / "eager", **given)
    assert sizes == [[3] * 8]
    with pytest.warns(gpucs.Notice, match="24 more go on"):
        resumed = gpucs.sweep(sphere, BOX, out=tmp_path / "eager", block_size=5, **given)
    assert resumed.rows.equals(gpucs.sweep(sphere, BOX, **given).rows)


def test_a_study_too_large_for_the_memory_is_refused_at_once():
    with pytest.raises(gpucs.InputError, match="GB of memory"):
        gpucs.sweep(problems.get("sphere", 10**6), grid={"gamma": "0.001..0.999"}, runs=1000)


def test_no_effect_is_seen_where_last_bits_depend_on_the_batch():
    def unsteady(x):
        return sphere(x) * (1 + 2.0**-52 * (torch.arange(len(x)) >= len(x) / 2).double())

    verdict = gpucs.sweep(unsteady, BOX, {"gamma": [0.1, 0.9]}, options={"M": 1}, compile="off", **SMALL).verdict
    assert "gamma has no effect" in verdict


def test_no_setting_is_best_where_all_runs_fail():
    assert "No setting is best" in gpucs.sweep(lambda x: x[:, 0] * np.nan, BOX, {"M": [1, 2]}, **SMALL).verdict
