"""What the CPU and CUDA back ends have in common: the text of a kernel, and the arguments of a launch."""

import functools
import struct
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

SOURCES = Path(__file__).with_name("source")
ALIGNMENT = 64  # bytes: a cache line, and the widest vector
MOST_THREADS = 256  # of a CPU
BLOCK_THREADS = 128  # of CUDA
MOST_WORKSPACE = 1 << 30  # bytes, for all the workers of a launch
C_TYPES = {torch.float64: "double", torch.float32: "float"}


class Entry(NamedTuple):
    """A kernel that is built and loaded."""

    launch: Callable[[bytes, int], None]  # takes its arguments, and the number of workers
    evaluator: int = 0  # the address of its `evaluate_rows`, where other kernels can call that


class Backend(Protocol):
    device: torch.device
    headers: tuple[str, ...]
    links_objective: bool  # whether an algorithm can call an objective that is built apart from it
    slot_bytes: int  # the most that one slot of an objective takes, for one worker

    def workers(self, work: float) -> int:
        """How many suit a launch of so many elementary operations."""

    def load(self, source: str) -> Entry:
        """Raises `Unavailable` where it cannot."""


@functools.cache
def read(*names: str) -> str:
    return "".join(f'#line 1 "{name}"\n{(SOURCES / name).read_text(encoding="utf-8")}\n' for name in names)


def stride(dim: int, dtype: torch.dtype) -> int:
    """The length of a row with its padding."""
    return dim + -dim % (ALIGNMENT // dtype.itemsize)


def padded(rows: Tensor) -> Tensor:
    """A contiguous copy of rows [..., D], with zeros up to the stride."""
    copy = rows.new_zeros(*rows.shape[:-1], stride(rows.shape[-1], rows.dtype))
    copy[..., : rows.shape[-1]] = rows
    return copy


def preamble(backend: Backend, dim: int, dtype: torch.dtype) -> str:
    """What every kernel starts with."""
    sizes = {
        "DIM": dim,
        "STRIDE": stride(dim, dtype),
        "ALIGNMENT": ALIGNMENT,
        "MOST_THREADS": MOST_THREADS,
        "BLOCK_THREADS": BLOCK_THREADS,
    }
    lines = [
        f"using real = {C_TYPES[dtype]};",
        "using whole = long long;",
        "using word = unsigned long long;",
        f"#define BY_PRECISION(for_double, for_float) for_{C_TYPES[dtype]}",
        *(f"[[maybe_unused]] constexpr int {name} = {size};" for name, size in sizes.items()),
    ]
    return "\n".join([*lines, read(*backend.headers, "objective.h")])


def pack(*fields: Tensor | np.ndarray | int | float | None) -> bytes:
    """A C struct whose fields all take eight bytes. Tensors and arrays are contiguous, and the caller keeps them."""
    layout = "".join("d" if isinstance(field, float) else "q" for field in fields)
    return struct.pack(layout, *map(_as_number, fields))


def _as_number(field: Tensor | np.ndarray | int | float | None) -> int | float:
    if isinstance(field, np.ndarray):
        return field.ctypes.data
    return field.data_ptr() if isinstance(field, Tensor) else 0 if field is None else field
