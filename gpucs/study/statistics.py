"""Statistics for samples in which smaller is better and a failed run is +inf.

SciPy does the tests, but for small samples with ties, where it would approximate or be slow.
"""

import numpy as np
from scipy import stats

LEVEL = 0.05
MAX_EXACT = 50  # runs in a sample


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


def _doubled_ranks(values: np.ndarray) -> np.ndarray:
    """Whole numbers, even where ties share a rank."""
    return np.rint(2 * stats.rankdata(values)).astype(np.int64)


def _two_sided(ways: np.ndarray, observed: int) -> float:
    """`ways` counts the arrangements that give each sum of ranks."""
    return min(1.0, float(2 * min(ways[: observed + 1].sum(), ways[observed:].sum()) / ways.sum()))


def _differences(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of the pairs that differ."""
    differ = first != second
    largest = np.finfo(float).max
    with np.errstate(over="ignore"):
        return (first[differ] - second[differ]).clip(-largest, largest)


def tend_to_be_larger(samples: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each of the `samples` [n, runs]: the direction of the signed-rank test against `other` [runs]."""
    differences = [_differences(sample, other) for sample in samples]
    return np.array([np.sign(each) @ stats.rankdata(abs(each)) > 0 for each in differences])


def signed_rank_p(first: np.ndarray, second: np.ndarray) -> float:
    """Wilcoxon's two-sided test of paired samples."""
    differences = _differences(first, second)
    if len(differences) > MAX_EXACT:
        return float(stats.wilcoxon(differences).pvalue)
    ranks = _doubled_ranks(abs(differences))
    ways = np.r_[1.0, np.zeros(ranks.sum())]
    for rank in ranks:
        ways[rank:] = ways[rank:] + ways[:-rank]
    return _two_sided(ways, ranks[differences > 0].sum())


def rank_sum(first: np.ndarray, second: np.ndarray) -> tuple[float, bool]:
    """Wilcoxon's two-sided rank-sum test: its p-value, and whether `first` tends to be smaller."""
    ranks = _doubled_ranks(np.concatenate([first, second]))
    own = ranks[: len(first)]
    different = len(set(ranks.tolist()))
    if different == 1:
        return 1.0, False
    if different == len(ranks) or max(len(first), len(second)) > MAX_EXACT:
        return float(stats.mannwhitneyu(first, second).pvalue), bool(own.mean() < ranks.mean())
    ways = np.zeros((len(first) + 1, ranks.sum() + 1))  # [how many are picked, their sum]
    ways[0, 0] = 1
    for rank in ranks:
        ways[1:, rank:] = ways[1:, rank:] + ways[:-1, :-rank]
    return _two_sided(ways[-1], own.sum()), bool(own.mean() < ranks.mean())


def welch_p(first: tuple[float, float, int], second: tuple[float, float, int]) -> float:
    """Welch's two-sided t-test. Each sample is its mean, its standard deviation and its size."""
    scale = max(first[1], second[1])  # as in `mean_and_deviation`
    if scale == 0:
        return float(first[0] == second[0])
    scaled = (first[0] - second[0]) / scale, first[1] / scale, first[2], 0.0, second[1] / scale, second[2]
    return float(stats.ttest_ind_from_stats(*scaled, equal_var=False).pvalue)


def failures_p(failed: int, runs: int, other_runs: int) -> float:
    """Fisher's exact test, against a sample of which no run failed."""
    return float(stats.fisher_exact([[failed, runs - failed], [0, other_runs]]).pvalue)


def rank_error(problems: int, contenders: int) -> float:
    """The standard error of a difference of two mean ranks (Demšar, JMLR 7, 2006, section 3.2.2)."""
    return float(np.sqrt(contenders * (contenders + 1) / (6 * problems)))


def against_control(ranks: np.ndarray, control: int) -> tuple[np.ndarray, np.ndarray]:
    """For each column of `ranks` [problems, contenders]: z against that of the `control`, and its two-sided p."""
    z = (ranks.mean(0) - ranks[:, control].mean()) / rank_error(*ranks.shape)
    return z, 2 * stats.norm.sf(abs(z))


def nemenyi_p(z: np.ndarray, contenders: int) -> np.ndarray:
    return stats.studentized_range.sf(np.sqrt(2) * abs(z), contenders, np.inf)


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
        quantile = stats.studentized_range.ppf(1 - LEVEL, algorithms, np.inf) / np.sqrt(2)
        numbers: dict[str, float | str | None] = {"statistic": float(test.statistic), "p": float(test.pvalue)}
        return numbers | {"critical_difference": float(quantile * rank_error(problems, algorithms)), "statement": note}
    return {"statistic": None, "p": None, "critical_difference": None, "statement": note}
