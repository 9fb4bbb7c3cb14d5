"""The C++ of a kernel: the headers in source/, and those that Python generates for it."""

import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import torch

FOLDER = Path(__file__).with_name("source")
ALIGNMENT = 64  # bytes: a cache line, and the widest vector
C_TYPES = {torch.float64: "double", torch.float32: "float"}


class Source(NamedTuple):
    entry: str  # the header that defines the struct `Launch` and the entry point
    generated: tuple[tuple[str, str], ...]  # the name and text of each header under generated/

    @classmethod
    def of(cls, entry: str, config: str, **generated: str) -> "Source":
        texts = {"config": config} | {name: f'#include "types.h"\n{text}' for name, text in generated.items()}
        return cls(entry, tuple((f"generated/{name}.h", f"#pragma once\n{text}\n") for name, text in texts.items()))

    def headers(self) -> dict[str, str]:
        """The text of every header that it may include, by name."""
        found = dict(self.generated)
        waiting = [self.entry, *(name for text in found.values() for name in _included(text))]
        for name in waiting:
            if name not in found and not name.startswith("generated/"):
                found[name] = read(name)
                waiting += _included(found[name])
        return found


@functools.cache
def read(name: str) -> str:
    return (FOLDER / name).read_text(encoding="utf-8")


def _included(text: str) -> list[str]:
    return re.findall(r'#include "(.+?)"', text)


def constants(numbers: Mapping[str, float]) -> str:
    lines = (
        f"{'real' if isinstance(value, float) else 'int'} {name} = {value + 0!r};" for name, value in numbers.items()
    )
    return "\n".join(f"[[maybe_unused]] constexpr {line}" for line in lines)


def config(dtype: torch.dtype, switches: Mapping[str, bool], sizes: Mapping[str, int]) -> str:
    """The header generated/config.h. `switches` are for the preprocessor."""
    return "\n".join(
        [
            f"using real = {C_TYPES[dtype]};",
            f"#define BY_PRECISION(for_double, for_float) for_{C_TYPES[dtype]}",
            *(f"#define {name} {int(value)}" for name, value in switches.items()),
            constants(sizes),
        ]
    )


def round_up(number: int, step: int) -> int:
    return number + -number % step


def next_power_of_two(number: float) -> int:
    return 1 << max(int(-(-number // 1)) - 1, 0).bit_length()
