"""Telling the values that differ only by rounding, so that they tie in ranks and tests."""

import numpy as np

ROUNDING_UNITS = {"float64": 256, "float32": 16}  # in the last place, by which values that tie may differ
# A small difference of large terms keeps their last place: Rastrigin's least values are multiples of 2^-49. A coarser
# last place than this is taken for an exact value, such as a count.
COARSEST_CANCELLATION = {"float64": 2.0**-38, "float32": 2.0**-14}
CANCELLED_BITS = 16  # so many zeros at the end of a value are no chance


def _last_places(values: np.ndarray, dtype: str) -> np.ndarray:
    """Of finite values. That of 0 is unknown, and given as infinite."""
    fractions, exponents = np.frexp(abs(values))
    digits = np.ldexp(fractions, 53).astype(np.int64)
    lowest_bits = np.ldexp((digits & -digits).astype(float), exponents - 53)
    spacings = np.ldexp(float(np.finfo(dtype).eps), exponents - 1)
    has_cancelled = (lowest_bits <= COARSEST_CANCELLATION[dtype]) & (lowest_bits >= 2**CANCELLED_BITS * spacings)
    return np.where(values == 0, np.inf, np.where(has_cancelled, lowest_bits, spacings))


def without_rounding(values: np.ndarray, dtype: str, margins: np.ndarray | float = 0.0) -> np.ndarray:
    """`values` as float64, with each replaced by the least one that is within rounding of it.

    `dtype` is the precision in which they were computed. `margins` are the errors of values that were printed.
    """
    result = np.array(values, dtype=np.float64)
    is_finite = np.isfinite(result)
    levels, positions = np.unique(result[is_finite], return_inverse=True)
    reaches = ROUNDING_UNITS[dtype] * _last_places(levels, dtype)
    printed = np.zeros(len(levels))
    np.maximum.at(printed, positions, np.broadcast_to(margins, result.shape)[is_finite])

    def are_tied(lower: np.ndarray | int, upper: np.ndarray | int) -> np.ndarray:
        allowed = np.maximum(np.minimum(reaches[lower], reaches[upper]), np.maximum(printed[lower], printed[upper]))
        return levels[upper] / 2 - levels[lower] / 2 <= allowed / 2  # halved, so that nothing overflows

    # A value is compared with the least of its group, so that a chain of close values does not tie its far ends.
    least = np.arange(len(levels))
    for upper in (1 + np.flatnonzero(are_tied(least[:-1], least[1:]))).tolist():
        if are_tied(least[upper - 1], upper):
            least[upper] = least[upper - 1]
    result[is_finite] = levels[least][positions]
    return result


def floored(values: np.ndarray, floor: float | None) -> np.ndarray:
    return values if floor is None else np.where(abs(values) < floor, 0, values)
