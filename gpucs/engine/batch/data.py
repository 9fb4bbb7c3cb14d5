"""Each problem's own data, as a kernel reads them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.streams import mix, run_keys

HASHED_NUMBERS = 16  # at most, from all over a problem's data


def packed(arrays: Sequence[np.ndarray]) -> Tensor:
    """[problems, k]: each problem's numbers in a row. An array with one row serves all, and a complex number is two."""
    count = max(map(len, arrays))
    reals = [np.ascontiguousarray(each, complex).view(float) if each.dtype.kind == "c" else each for each in arrays]
    rows = [np.broadcast_to(each.reshape(len(each), -1), (count, each[0].size)) for each in reals]
    return torch.from_numpy(np.concatenate(rows, 1, dtype=float)).contiguous()


def keys_of(numbers: Tensor) -> np.ndarray:
    """[problems]: a hash of each row of `numbers`. So a problem has its own draws, whatever its place."""
    bits = numbers.view(torch.int64)[:, :: 1 + numbers.shape[1] // HASHED_NUMBERS]
    multipliers = (run_keys(0, range(bits.shape[1])) | 1).to(bits.device)
    folded = (bits >> 32).bitwise_xor_(bits)  # the low bits of whole numbers are all 0
    return mix(folded.mul_(multipliers).sum(1)).cpu().numpy()


def seeded(keys: np.ndarray, seed: int) -> np.ndarray:
    """Those of the problems' random starts."""
    return run_keys(seed, keys).numpy()


def has_masks(given: Any) -> bool:
    """Whether a masked value is in it, or in its lists. NumPy drops the mask of an array in a list."""
    if isinstance(given, list | tuple):
        return not {float, int}.issuperset(map(type, given)) and any(map(has_masks, given))
    return bool(np.ma.isMaskedArray(given) and np.ma.is_masked(given))


def is_blank(arrays: Sequence[np.ndarray], count: int) -> np.ndarray:
    """[problems]: whether one of their arrays is all NaN."""
    found = np.zeros(count, bool)
    for each in arrays:
        if each.dtype.kind in "fc" and each.size:
            found |= np.isnan(each).reshape(count, -1).all(1)
    return found


def has_gaps(arrays: Sequence[np.ndarray], count: int) -> np.ndarray:
    """[problems]: whether any of their numbers is not finite."""
    found = np.zeros(count, bool)
    for each in arrays:
        if each.dtype.kind in "fc":
            found |= ~np.isfinite(each).reshape(count, -1).all(1)
    return found
