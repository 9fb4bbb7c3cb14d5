"""Where a search runs, and in what precision."""

import functools
from typing import Any

import torch

from gpucs.errors import InputError, notify, unknown

DTYPES = {"float64": torch.float64, "float32": torch.float32}
OTHER_BUILD = "Install a build of torch that supports the card, or use device 'cpu'."


@functools.cache
def _fault_of(device: torch.device) -> str | None:
    """torch calls CUDA available even on a card that its build has no code for."""
    try:
        torch.ones(1, device=device).add(1).item()
    except RuntimeError as error:
        return str(error).partition("\n")[0]
    return None


def pick_device(device: str | torch.device) -> torch.device:
    if device == "auto":
        is_there = torch.cuda.is_available()
        if is_there and (fault := _fault_of(torch.device("cuda"))):
            notify(f"torch cannot use the GPU ({fault}), so the search runs on the CPU. {OTHER_BUILD}")
            is_there = False
        return torch.device("cuda" if is_there else "cpu")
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
    if picked.type == "cuda" and (fault := _fault_of(picked)):
        raise InputError(f"torch cannot use the device {str(device)!r} ({fault}). {OTHER_BUILD}")
    return picked


def dtype_name(dtype: Any) -> str:
    """ "float64" or "float32", from that name or from a torch or NumPy dtype."""
    name = getattr(dtype, "__name__", str(dtype)).removeprefix("torch.")
    if name not in DTYPES:
        raise unknown("dtype", dtype, DTYPES)
    return name
