"""Where a search runs, in what precision, and how many runs share a block."""

import functools
from typing import Any

import torch

from gpucs.errors import InputError, unknown

DTYPES = {"float64": torch.float64, "float32": torch.float32}
CPU_BLOCK_BYTES = 12 << 20  # of points evaluated in a generation; larger blocks fall out of the cache
GPU_COPIES = 8  # a generous count of the copies of those points that a step holds at once


def pick_device(device: str | torch.device) -> torch.device:
    if device == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        picked = torch.device(device)
    except (RuntimeError, TypeError):
        picked = torch.device("meta")
    if picked.type not in ("cpu", "cuda"):
        raise unknown("device", device, ["auto", "cpu", "cuda", "cuda:1"])
    if picked.type == "cuda" and (picked.index or 0) >= torch.cuda.device_count():
        cause = f"torch sees {torch.cuda.device_count()} GPUs" if torch.version.cuda else "this torch has no CUDA"
        raise InputError(
            f"Device {str(device)!r} was asked for, but {cause}. Use device 'auto' or 'cpu', or install a CUDA "
            "build of torch on a machine with an NVIDIA GPU."
        )
    return picked


def dtype_name(dtype: Any) -> str:
    """ "float64" or "float32", from that name or from a torch or NumPy dtype."""
    name = getattr(dtype, "__name__", str(dtype)).removeprefix("torch.")
    if name not in DTYPES:
        raise unknown("dtype", dtype, DTYPES)
    return name


def block_size(runs: int, bytes_per_run: int, device: torch.device) -> int:
    """How many of `runs` to advance together, where each evaluates `bytes_per_run` of points in a generation."""
    room = torch.cuda.mem_get_info(device)[0] // GPU_COPIES if device.type == "cuda" else CPU_BLOCK_BYTES
    most = max(1, room // bytes_per_run)
    if runs <= most:
        return runs
    # Blocks of one size need one compilation.
    return next((size for size in range(most, most * 3 // 4, -1) if runs % size == 0), most)


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each generation's buffers to the system, only to fault them in again.

    It raises its thresholds for that to the size of the largest block that was freed, up to 32 MB.
    """
    torch.empty(31 << 20, dtype=torch.uint8, device="cpu")
