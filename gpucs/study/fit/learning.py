"""Learning from a sample of a batch how much evidence its fits need."""

from dataclasses import replace

import numpy as np

from gpucs.engine.batch.descent import Ends
from gpucs.optimize.solve.params import DescentParams

MIN_BATCH = 128  # fits. A smaller one would not repay a sample
SAMPLE_SHARE = 1 / 16
SAMPLE_SIZES = (64, 512)  # at least and at most
SAMPLE_STARTS = 16
TARGET = 5e-4  # the share of the fits that may be expected to end at a worse minimum
SAME_MINIMUM = 1e-3  # relative. Descents to a kink end so far apart
NO_NOISE = 1e-6  # relative to the model, as float32 leaves it
USUAL_QUANTILE = 0.99  # of the sample's misfits,
USUAL_FACTOR = 1.25  # times this. A larger misfit needs the full evidence

# A model that is called gets few starts beside its p0, so that they cost less than its own descents.
PROBES_OF_A_FIT = 0.25
PROBE_STARTS = 4  # for each fit that is probed
MOST_PROBED = 32
SIGNIFICANT = 4  # times the misfit of one point: two standard errors


def _floors(ends: Ends) -> np.ndarray:
    """[n]: a misfit that is only rounding, as for data with no noise."""
    at_best = ends.stiffness[ends.values.argmin(0), np.arange(ends.values.shape[1])]
    return np.nan_to_num(NO_NOISE**2 * at_best, posinf=0)


def sample_size(count: int) -> int:
    return int(np.clip(SAMPLE_SHARE * count, *SAMPLE_SIZES)) if count >= MIN_BATCH else 0


@np.errstate(invalid="ignore")
def learned(params: DescentParams, random: Ends, given: Ends | None, best: np.ndarray) -> DescentParams | None:
    """`params` with the fewest starts that must agree for the usual fit, or None where that is no fewer.

    A fit in which one random start has the chance s to reach the `best` value is missed by h with (1 - s)ʰ. A given
    start takes the place of one. It is taken to miss in one fit more than the sample shows.
    """
    has_value = np.isfinite(best)
    if not has_value.any():
        return None
    bars = (best + SAME_MINIMUM * abs(best) + _floors(random))[has_value]
    misses = ((random.values[:, has_value] > bars).sum(0) + 0.5) / (len(random.values) + 1)
    if given is not None:
        given_misses = np.where(given.values[0, has_value] > bars, 1, 1 / len(bars))
    for agreeing in range(2, params.agreeing):
        chances = misses**agreeing if given is None else given_misses * misses ** (agreeing - 1)
        if chances.mean() <= TARGET:
            usual = USUAL_FACTOR * float(np.quantile(bars, USUAL_QUANTILE))
            return replace(params, usual_agreeing=agreeing, usual_value=usual)
    return None


def probe_size(count: int) -> tuple[int, int]:
    """The fits that are probed, and the random starts of each."""
    starts = int(PROBES_OF_A_FIT * count)
    return min(max(starts // PROBE_STARTS, 1), MOST_PROBED), min(starts, PROBE_STARTS)


def is_beaten(given: Ends, random: Ends, counts: np.ndarray) -> bool:
    """Whether a random start has found a clearly better fit than the given one, for any of these data sets."""
    found = random.values.min(0)
    return bool((given.values[0] > found * (1 + SIGNIFICANT / counts) + _floors(random)).any())
