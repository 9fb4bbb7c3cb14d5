"""Statistics for samples in which smaller is better and a failed run is +inf. SciPy does the tests."""

import warnings

import numpy as np
from scipy import stats

LEVEL = 0.05


def median_interval(sample: np.ndarray) -> tuple[float, float]:
    """A 95% interval for the median that assumes no distribution. With under 6 runs it has no finite ends."""
    ordered = np.sort(sample)
    outside = int(stats.binom.ppf(LEVEL / 2, len(sample), 0.5))
    return (ordered[outside - 1], ordered[-outside]) if outside else (-np.inf, np.inf)


def mean_and_deviation(sample: np.ndarray) -> tuple[float, float]:
    """Scaled first, since the squares of errors near 1e-300 underflow."""
    scale = float(np.abs(sample).max())
    if scale == np.inf:
        return float(sample[np.abs(sample).argmax()]), np.inf
    if scale == 0 or len(sample) == 1:
        return float(sample[0]), 0.0
    return float((sample / scale).mean() * scale), float((sample / scale).std(ddof=1) * scale)


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's step-down adjustment, which SciPy does not have."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1)).clip(max=1)
    return adjusted


def signed_rank_p(first: np.ndarray, second: np.ndarray) -> float:
    """Wilcoxon's two-sided test of paired samples."""
    differ = first != second
    if not differ.any():
        return 1.0
    largest = np.finfo(float).max
    with warnings.catch_warnings(action="ignore"):  # of small samples, whose p-values are then large
        return float(stats.wilcoxon((first[differ] - second[differ]).clip(-largest, largest)).pvalue)


def rank_sum(first: np.ndarray, second: np.ndarray) -> tuple[float, bool]:
    """Wilcoxon's two-sided rank-sum test: its p-value, and whether `first` tends to be smaller."""
    if (np.concatenate([first, second]) == first[0]).all():
        return 1.0, False
    test = stats.mannwhitneyu(first, second)
    return float(test.pvalue), bool(test.statistic < len(first) * len(second) / 2)


def friedman(scores: np.ndarray) -> dict[str, float | str | None]:
    """The test on `scores` [problems, algorithms], with a statement of its outcome or of why there is none."""
    problems, algorithms = scores.shape
    if algorithms < 3 or problems < 2:
        note = "The Friedman test needs at least 3 algorithms and 2 problems, so it was not made."
    elif (scores == scores[:, :1]).all():
        note = "All algorithms have equal means on every problem, so the Friedman test has nothing to compare."
    else:
        test = stats.friedmanchisquare(*stats.rankdata(scores, axis=1).T)
        outcome = "the algorithms differ" if test.pvalue < LEVEL else "the ranks show no clear difference"
        note = f"Friedman test: chi-square = {test.statistic:.2f}, p = {test.pvalue:.2g}; {outcome}."
        return {"statistic": float(test.statistic), "p": float(test.pvalue), "statement": note}
    return {"statistic": None, "p": None, "statement": note}
