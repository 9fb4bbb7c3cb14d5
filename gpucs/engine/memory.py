"""How much memory there is, and how many runs share a block."""

import functools
import sys
from pathlib import Path

import torch

CPU_BLOCK_BYTES = 12 << 20  # of points evaluated in a generation; larger blocks fall out of the cache
# A step holds up to 18 copies of those points. A GPU holds them twice over: in a graph's pool, and for warming up.
GPU_COPIES = 40
RUNS_OF_A_THREAD = 256  # in a block of the CPU's kernel. They repay its set-up, and a study still stores blocks often


def free_memory(device: torch.device) -> int:
    """In bytes. On a CPU, within the limits of this process and of its container."""
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    import psutil

    process = psutil.Process()
    container = Path("/sys/fs/cgroup/memory.max")
    rooms = [psutil.virtual_memory().available + psutil.swap_memory().free]
    if sys.platform == "linux":
        if (addresses := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            rooms.append(addresses - process.memory_info().vms)
        if container.exists() and (limit := container.read_text().strip()).isdigit():
            rooms.append(int(limit) - process.memory_info().rss)
    return int(min(rooms))


def block_size(runs: int, bytes_per_run: int, device: torch.device, kept_bytes: int = 0) -> int:
    """How many of `runs` to advance together, where each evaluates `bytes_per_run` of points in a generation.

    `kept_bytes` are needed beside the block, for the states of all runs.
    """
    room = (free_memory(device) - kept_bytes) // GPU_COPIES if device.type == "cuda" else CPU_BLOCK_BYTES
    most = max(1, room // bytes_per_run)
    if runs <= most:
        return runs
    # Blocks of one size need one compilation.
    return next((size for size in range(most, most * 3 // 4, -1) if runs % size == 0), most)


def kernel_block_size(bytes_per_run: int) -> int:
    """How many runs the CPU's kernel may take together, where the state of each has `bytes_per_run`."""
    return min(RUNS_OF_A_THREAD * torch.get_num_threads(), CPU_BLOCK_BYTES // bytes_per_run)


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each generation's buffers to the system, only to fault them in again.

    It raises its thresholds for that to the size of the largest block that was freed, up to 32 MB.
    """
    torch.empty(31 << 20, dtype=torch.uint8, device="cpu")
