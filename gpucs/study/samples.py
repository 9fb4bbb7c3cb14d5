"""What is known of one algorithm on one problem, and how such samples are ranked and tested."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucs.study import statistics
from gpucs.study.rounding import floored, without_rounding


@dataclass(frozen=True)
class Sample:
    """Smaller is better, and a failed run is +inf."""

    mean: float
    std: float
    runs: int
    losses: np.ndarray | None = None  # [runs], unless only the mean and the deviation were published
    nfev: int | None = None
    digits: float = np.inf  # the significant ones with which it was printed

    @classmethod
    def of_runs(cls, losses: np.ndarray, floor: float | None, nfev: int | None, digits: float = np.inf) -> "Sample":
        losses = floored(losses, floor)
        return cls(*statistics.mean_and_deviation(losses), len(losses), losses, nfev, digits)

    @classmethod
    def of_record(cls, record: dict[str, Any], sign: int, floor: float | None) -> "Sample":
        """Of results from elsewhere. `sign` is -1 where larger is better."""
        if "funs" in record:
            losses = np.array([np.inf if value is None else sign * value for value in record["funs"]])
            return cls.of_runs(losses, floor, record.get("nfev"), record["digits"])
        mean = float(floored(np.array(record["mean"]), floor))
        std = record["std"] if mean == record["mean"] else 0.0
        return cls(sign * mean, std, record["runs"], None, record.get("nfev"), record["digits"])

    def margins(self, values: np.ndarray) -> np.ndarray:
        """By which printing may have rounded `values`: half a unit of their last digit. 0 is exact."""
        is_rounded = np.isfinite(values) & (values != 0)
        exponents = np.floor(np.log10(abs(values), where=is_rounded, out=np.full(values.shape, -np.inf)))
        return 10.0 ** (exponents + 1 - self.digits) / 2

    @property
    def failed(self) -> int:
        return 0 if self.losses is None else int((self.losses == np.inf).sum())


def _tied_runs(samples: Sequence[Sample], dtype: str) -> list[np.ndarray]:
    """Of those samples that have their runs. Values are equal here where only rounding would tell them apart."""
    runs = [sample.losses for sample in samples if sample.losses is not None]
    margins = [sample.margins(sample.losses) for sample in samples if sample.losses is not None]
    tied = without_rounding(np.concatenate(runs), dtype, np.concatenate(margins))
    return np.split(tied, np.cumsum([len(each) for each in runs])[:-1])


def tied_means(samples: Sequence[Sample], dtype: str) -> np.ndarray:
    """The same for the means of the samples on one problem."""
    runs = iter(_tied_runs(samples, dtype))
    means = [each.mean if each.losses is None else statistics.mean_and_deviation(next(runs))[0] for each in samples]
    margins = [each.margins(np.array(each.mean)) if each.losses is None else 0.0 for each in samples]
    return without_rounding(np.array(means), dtype, np.array(margins))


def compare_pair(first: Sample, second: Sample, dtype: str) -> tuple[float, bool, str]:
    """The p-value, whether `first` tends to be smaller, and the name of the test. `first` has its runs."""
    if second.losses is not None:
        return *statistics.rank_sum(*_tied_runs([first, second], dtype)), "rank-sum"
    own, other = tied_means([first, second], dtype)
    if own == other or first.runs == 1:
        return 1.0, False, "Welch"
    if first.failed:  # which leaves no mean. The published runs all have a value
        return statistics.failures_p(first.failed, first.runs, second.runs), False, "Fisher"
    p_value = statistics.welch_p((first.mean, first.std, first.runs), (second.mean, second.std, second.runs))
    return p_value, bool(own < other), "Welch"
