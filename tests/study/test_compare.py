import itertools

import numpy as np
import pytest
import torch
from scipy import stats

import gpucs
import problems
from gpucs.study import statistics
from tests.helpers import BOX, sphere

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
