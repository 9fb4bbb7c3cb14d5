"""What the CPU and CUDA back ends have in common."""

from typing import NamedTuple, Protocol

import torch

from gpucs.kernels.arguments import Arguments
from gpucs.kernels.sources import Source


class RowShape(NamedTuple):
    dim: int
    threads: int = 1  # on CUDA, those that share a row
    point_threads: int = 1  # and those that evaluate it
    are_few: bool = False  # then a block is smaller, and its threads have more registers
    most_threads: int = 0  # of a block, where a kernel wants fewer still


ONE_NUMBER = RowShape(1)


class Entry(Protocol):
    """A kernel that is built and loaded."""

    def arguments(self) -> Arguments: ...

    def launch(self, arguments: Arguments, blocks: int = 1, threads: int = 1, shared_bytes: int = 0) -> None:
        """Returns once it has finished. Only CUDA heeds the sizes."""

    def workers(self, work: float, threads: int, shared_bytes: int) -> int:
        """The CPU threads or CUDA blocks that suit a launch of so many elementary operations."""


class Backend(Protocol):
    device: torch.device
    shared_bytes: int  # the most shared memory that a block may have, and 0 on a CPU

    def config(self, dtype: torch.dtype, rows: RowShape = ONE_NUMBER, always_shared: bool = False) -> str:
        """The header generated/config.h."""

    def load(self, source: Source) -> Entry:
        """Raises `Unavailable` where it cannot."""
