"""Where a search runs, and in what precision. "auto" decides from the job and the card, and never from a clock."""

import functools
import os
from typing import Any, NamedTuple

import torch

from gpucs.compiler import Unavailable
from gpucs.engine.process import reachable
from gpucs.errors import InputError, notify, unknown
from gpucs.kernels.cuda import card_of

CPU = torch.device("cpu")
GPU = torch.device("cuda")
DTYPES = {"float64": torch.float64, "float32": torch.float32}
OTHER_BUILD = "Install a build of torch that supports the card, or use device 'cpu'."
SLOW_FLOAT64 = 8  # times slower than float32, or more
MIN_GPU_GAIN = 1.5  # a margin, since no GPU has been timed
WORK_OF_A_CORE = 2e10  # elementary operations in a second
SECONDS_TO_START_CUDA = 1.0


class OnGpu(NamedTuple):
    """What a kind of kernel takes to build with NVRTC, and what a simulator shows a multiprocessor to be worth."""

    build_seconds: float
    cores: float  # of a CPU, that one multiprocessor stands for
    cores_in_slow_float64: float


BOX_KERNEL = OnGpu(build_seconds=2.4, cores=0.3, cores_in_slow_float64=0.14)
DESCENT_KERNEL = OnGpu(build_seconds=2.4, cores=1.0, cores_in_slow_float64=0.3)


@functools.cache
def _fault_of(device: torch.device) -> str | None:
    """torch calls CUDA available even on a card that its build has no code for."""
    try:
        torch.ones(1, device=device).add(1).item()
    except RuntimeError as error:
        return str(error).partition("\n")[0]
    return None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_fault_of.cache_clear)  # CUDA does not survive a fork


def check_device(device: str | torch.device) -> torch.device | None:
    """The device that is named, or None for "auto"."""
    if device == "auto":
        return None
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


def gpu_or_cpu(gpu: torch.device = GPU) -> torch.device:
    """`gpu`, if it is there and works."""
    if not torch.cuda.is_available():
        return CPU
    if fault := _fault_of(gpu):
        notify(f"torch cannot use the GPU ({fault}), so the search runs on the CPU. {OTHER_BUILD}")
        return CPU
    return gpu


def device_for_kernel(
    jobs: int, work: float, dtype: torch.dtype, kernel: OnGpu = BOX_KERNEL, gpu: torch.device = GPU
) -> torch.device:
    """For a kernel with so many independent `jobs`, and so much `work` in all. A GPU gives each job one block."""
    jobs = max(jobs, 1)
    core_seconds = work / WORK_OF_A_CORE
    cpu_seconds = core_seconds / min(jobs, torch.get_num_threads())

    def pays(cores: float) -> bool:
        return SECONDS_TO_START_CUDA + kernel.build_seconds + MIN_GPU_GAIN * core_seconds / cores < cpu_seconds

    if not pays(jobs * kernel.cores) or gpu_or_cpu(gpu) == CPU:  # in this order, since asking a card starts CUDA
        return CPU
    try:
        card = card_of(gpu)
    except Unavailable as reason:
        notify(f"The GPU's kernel cannot be used, since {reason}. The search runs on the CPU.")
        return CPU
    is_slow = dtype == torch.float64 and card.float64_slowdown >= SLOW_FLOAT64
    worth = kernel.cores_in_slow_float64 if is_slow else kernel.cores
    return gpu if pays(min(jobs, card.multiprocessors) * worth) else CPU


def gpu_held_by(function: Any) -> torch.device | None:
    """The card of the first CUDA tensor that `function` can reach, as a network that was moved there."""
    reached = reachable(function) if torch.cuda.is_initialized() else ()
    return next((item.device for item in reached if isinstance(item, torch.Tensor) and item.is_cuda), None)


def dtype_name(dtype: Any) -> str:
    """ "float64" or "float32", from that name or from a torch or NumPy dtype."""
    name = getattr(dtype, "__name__", str(dtype)).removeprefix("torch.")
    if name not in DTYPES:
        raise unknown("dtype", dtype, DTYPES)
    return name
