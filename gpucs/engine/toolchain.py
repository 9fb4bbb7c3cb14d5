"""What this machine offers for compiling a step, and the settings that make the most of it."""

import functools
import os
import platform
import subprocess
from typing import Any

import torch

from gpucs.kernels.cpu import find_compiler

# Inductor's own vector code suits long rows of float32. On rows of 30 float64 it takes three times as long to build,
# and runs at half the speed, of plain loops that GCC vectorizes. None of these flags lets GCC reorder arithmetic.
GCC_FLAGS = (
    "-ftree-loop-vectorize",
    "-mprefer-vector-width=512",
    "-D__FAST_MATH__",  # only makes glibc declare its vector cos, sin, exp, log and pow
)


@functools.cache
def compiler_version() -> str:
    compiler = find_compiler()
    return subprocess.run([compiler, "--version"], capture_output=True, text=True).stdout if compiler else ""


def _gcc_vectorizes() -> bool:
    is_glibc_x86 = platform.machine() == "x86_64" and platform.libc_ver()[0] == "glibc"
    return is_glibc_x86 and "Free Software Foundation" in compiler_version()


def inductor_options(device_type: str) -> dict[str, Any]:
    options: dict[str, Any] = {
        "pattern_matcher": False,  # its patterns are for neural networks
        "size_asserts": False,
        "cpp_cache_precompile_headers": False,  # building them takes longer than it saves on one step
    }
    # How much the compiler may compute again before it keeps a result. On a CPU the step marks what to keep, with
    # `stored`. On a GPU, each result that is kept may cost a launch.
    reads, operations = (12, 60) if device_type == "cpu" else (20, 100)
    options |= {
        "realize_reads_threshold": reads,
        "realize_acc_reads_threshold": reads + 4,
        "realize_opcount_threshold": operations,
    }
    if device_type == "cpu" and _gcc_vectorizes() and "TORCHINDUCTOR_CPP_MARCH" not in os.environ:
        options |= {"cpp.simdlen": 1, "cpp.vec_isa_ok": True, "cpp.march": " ".join(("native", *GCC_FLAGS))}
    return options


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each generation's buffers to the system, only to fault them in again.

    It raises its thresholds for that to the size of the largest block that was freed, up to 32 MB.
    """
    torch.empty(31 << 20, dtype=torch.uint8, device="cpu")
