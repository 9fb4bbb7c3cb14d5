"""How much memory there is, and how many runs share a block."""

import functools
import sys
from pathlib import Path
from typing import NamedTuple

import torch

from gpucs.engine.algorithm import Algorithm
from gpucs.errors import InputError

CPU_BLOCK_BYTES = 12 << 20  # of points evaluated in a generation; larger blocks fall out of the cache
# A step holds up to 18 copies of those points. A GPU holds them twice over: in a graph's pool, and for warming up.
GPU_COPIES = 40
RUNS_OF_A_THREAD = 256  # in a block of the CPU's kernel. They repay its set-up, and a study still stores blocks often
SURE_TO_FIT = 64 << 20  # bytes


def free_memory(device: torch.device) -> int:
    """In bytes. On a CPU, within the limits of this process and of its container."""
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    import psutil

    process = psutil.Process()
    container = Path("/sys/fs/cgroup/memory.max")
    try:
        swap = psutil.swap_memory().free
    except (RuntimeError, OSError):  # as on Windows, where its performance counters are off
        swap = 0
    rooms = [psutil.virtual_memory().available + swap]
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


class Footprint(NamedTuple):
    """The memory of one run, which makes so many `evaluations` in its first generation."""

    algorithm: type[Algorithm]
    population: int
    evaluations: int
    dim: int
    dtype: torch.dtype = torch.float64

    @property
    def _row_bytes(self) -> int:
        return self.dim * self.dtype.itemsize

    @property
    def _state_bytes(self) -> int:
        rows = self.algorithm.rows_kept * self.population + self.algorithm._matrices_kept * self.dim
        return int(rows) * self._row_bytes

    def kernel_block_size(self, block_size: int, device: torch.device) -> int:
        """A multiple of `block_size`, which suits a step in torch. On a GPU, that fills the card already."""
        if device.type != "cpu":
            return block_size
        most = min(RUNS_OF_A_THREAD * torch.get_num_threads(), CPU_BLOCK_BYTES // self._state_bytes)
        return block_size * max(most // block_size, 1)

    def block_size(self, runs: int, device: torch.device, all_at_once: bool = True, wanted: int | None = None) -> int:
        """Refuses runs that cannot fit. With `all_at_once`, the states of all blocks are in memory together."""
        row = self._row_bytes
        state = self._state_bytes
        step = 3 * state + (self.evaluations + 4 * self.population) * row  # the least that a generation needs
        kept = (runs - 1) * state if all_at_once else 0
        size = min(runs, wanted or block_size(runs, max(self.evaluations, self.population) * row, device, 2 * kept))
        if kept + size * step <= SURE_TO_FIT:
            return size
        if kept + step > (free := free_memory(device)):
            for_runs, or_runs = (f" for {runs:,} runs", " or the runs") if kept else ("", "")
            raise InputError(
                f"{self.algorithm.name} with a population of {self.population:,} in {self.dim:,} dimensions "
                f"needs at least {(kept + step) / 1e9:,.1f} GB of memory{for_runs}, and "
                f"{free / 1e9:,.1f} GB are free on {device}. Lower the population{or_runs}."
            )
        return min(size, (free - kept) // step)


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each generation's buffers to the system, only to fault them in again.

    It raises its thresholds for that to the size of the largest block that was freed, up to 32 MB.
    """
    torch.empty(31 << 20, dtype=torch.uint8, device="cpu")
