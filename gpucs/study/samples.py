"""What is known of one algorithm on one problem, and how such samples are ranked and tested."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from gpucs.study import statistics
from gpucs.study.rounding import floored, without_rounding

LEAST_PRINTED_DIGITS = 3  # of a published mean. One with fewer has lost its trailing zeros


@dataclass(frozen=True)
class Sample:
    """Smaller is better, and a failed run is +inf."""

    mean: float
    std: float
    runs: int
    losses: np.ndarray | None = None  # [runs], unless only the mean and the deviation were published
    margin: float = 0.0  # by which printing may have rounded the mean
    nfev: int | None = None

    @classmethod
    def of_runs(cls, losses: np.ndarray, floor: float | None, nfev: int | None) -> "Sample":
        losses = floored(losses, floor)
        return cls(*statistics.mean_and_deviation(losses), len(losses), losses, nfev=nfev)

    @property
    def failed(self) -> int:
        return 0 if self.losses is None else int((self.losses == np.inf).sum())


def samples_of_others(
    records: Sequence[dict[str, Any]], sign: int, floor: float | None
) -> dict[tuple[str, str], Sample]:
    """By problem and algorithm. `sign` is -1 where larger is better."""
    digits: dict[str, int] = {}  # the most that each algorithm's means are printed with
    for record in (record for record in records if "mean" in record):
        own = len(Decimal(repr(record["mean"])).normalize().as_tuple().digits)
        digits[record["algorithm"]] = max(own, digits.get(record["algorithm"], LEAST_PRINTED_DIGITS))
    samples = {}
    for record in records:
        key = record["problem"], record["algorithm"]
        if "funs" in record:
            losses = np.array([np.inf if value is None else sign * value for value in record["funs"]])
            samples[key] = Sample.of_runs(losses, floor, record.get("nfev"))
            continue
        mean = float(floored(np.array(record["mean"]), floor))
        std = record["std"] if mean == record["mean"] else 0.0
        last_place = 10.0 ** (Decimal(repr(mean)).adjusted() + 1 - digits[record["algorithm"]]) if mean else 0.0
        samples[key] = Sample(sign * mean, std, record["runs"], None, last_place / 2, record.get("nfev"))
    return samples


def tied_means(samples: Sequence[Sample], dtype: str) -> np.ndarray:
    """Of the samples on one problem. Means are equal here where only rounding would tell them apart."""
    runs = [sample.losses for sample in samples if sample.losses is not None]
    rounded = iter(np.split(without_rounding(np.concatenate(runs), dtype), np.cumsum([len(each) for each in runs])))
    means = [each.mean if each.losses is None else statistics.mean_and_deviation(next(rounded))[0] for each in samples]
    return without_rounding(np.array(means), dtype, np.array([sample.margin for sample in samples]))


def compare_pair(first: Sample, second: Sample, dtype: str) -> tuple[float, bool, str]:
    """The p-value, whether `first` tends to be smaller, and the name of the test. `first` has its runs."""
    assert first.losses is not None
    if second.losses is not None:
        losses = without_rounding(np.concatenate([first.losses, second.losses]), dtype)
        return *statistics.rank_sum(losses[: first.runs], losses[first.runs :]), "rank-sum"
    own, other = tied_means([first, second], dtype)
    if own == other or first.runs == 1:
        return 1.0, False, "Welch"
    if first.failed:  # which leaves no mean. The published runs all have a value
        return statistics.failures_p(first.failed, first.runs, second.runs), False, "Fisher"
    p_value = statistics.welch_p((first.mean, first.std, first.runs), (second.mean, second.std, second.runs))
    return p_value, bool(own < other), "Welch"
