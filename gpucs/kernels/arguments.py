"""The arguments of a launch, which cross from Python to C++ by name.

A kernel takes one struct, `Launch`. Its layout is read from the kernel's own source, and the build checks its size.
The fields come first in each struct. Each is a pointer, a number or enum of eight bytes, or another such struct.
"""

import ctypes
import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpucs.kernels.sources import Source

FIELD_BYTES = 8
DTYPES = {"double": "float64", "float": "float32", "int64": "int64", "uint64": "int64", "int": "int32", "byte": "uint8"}


class Field(NamedTuple):
    position: int
    dtype: str
    is_pointer: bool = False
    words: tuple[str, ...] = ()  # of an enum


class StructLayout(NamedTuple):
    fields: dict[str, Field]  # by path, such as "grid.jobs"

    @property
    def size(self) -> int:
        return FIELD_BYTES * len(self.fields)


@functools.cache
def layout_of(source: Source) -> StructLayout:
    text = re.sub(r"//.*", "", "\n".join(source.headers().values()))
    structs = dict(re.findall(r"struct (\w+) \{((?:[^;(){}]*;)*)", text))
    enums = dict(re.findall(r"enum class (\w+) : int64 \{(.*?)\}", text, re.DOTALL))
    dtypes = DTYPES | {"real": DTYPES[re.findall(r"using real = (\w+)", text)[0]]}

    def walk(struct: str, prefix: str) -> Iterator[tuple[str, tuple[Any, ...]]]:
        for kind, declared in re.findall(r"(?:const )?(\w+)([^;]*);", structs[struct]):
            for star, name in re.findall(r"(\*?)\s*(\w+)", declared):
                if kind in structs and not star:
                    yield from walk(kind, f"{prefix}{name}.")
                elif kind in enums:
                    yield prefix + name, ("int64", False, tuple(re.findall(r"\w+", enums[kind])))
                else:
                    yield prefix + name, (dtypes[kind], bool(star))

    fields = walk("Launch", "") if "Launch" in structs else ()  # one with none is only called by other kernels
    return StructLayout({path: Field(position, *rest) for position, (path, rest) in enumerate(fields)})


def main_text(source: Source) -> str:
    """The file that a compiler is given."""
    size = layout_of(source).size
    check = f'static_assert(sizeof(Launch) == {size}, "a field of Launch is not of eight bytes");' if size else ""
    return f'#include "{source.entry}"\n{check}\n'


class Arguments:
    """A struct `Launch`, for a kernel on `device`. Fields that were never set are 0. It keeps its arrays alive."""

    def __init__(self, layout: StructLayout, device: torch.device) -> None:
        self._fields = layout.fields
        self._is_cuda = device.type == "cuda"
        self._integers = (ctypes.c_int64 * len(layout.fields))()
        self._doubles = (ctypes.c_double * len(layout.fields)).from_buffer(self._integers)
        self._arrays: dict[str, Tensor | np.ndarray] = {}
        self.address = ctypes.addressof(self._integers)

    def set(self, **values: Any) -> "Arguments":
        """An inner struct is given as a dict or a named tuple, an enum by its word, and a null pointer as None."""
        self._set_struct("", values)
        return self

    def _set_struct(self, prefix: str, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            path = prefix + name
            if field := self._fields.get(path):
                self._set_field(path, field, value)
            elif isinstance(value, dict) or hasattr(value, "_asdict"):
                self._set_struct(f"{path}.", value if isinstance(value, dict) else value._asdict())
            else:
                raise TypeError(f"The kernel has no argument {path}.")

    def _set_field(self, path: str, field: Field, value: Any) -> None:
        if field.is_pointer:
            self._integers[field.position] = 0 if value is None else self._address_of(path, field, value)
        elif field.dtype == "float64":
            self._doubles[field.position] = value
        else:
            self._integers[field.position] = field.words.index(value.replace("-", "_")) if field.words else value

    def _address_of(self, path: str, field: Field, array: Tensor | np.ndarray) -> int:
        if isinstance(array, Tensor):
            found = (str(array.dtype).removeprefix("torch."), array.is_cuda, array.is_contiguous())
        else:
            found = (array.dtype.name, False, array.flags.c_contiguous)
        if found != (field.dtype, self._is_cuda, True):
            raise TypeError(f"The kernel's argument {path} must be contiguous {field.dtype} on its own device.")
        self._arrays[path] = array
        return array.data_ptr() if isinstance(array, Tensor) else array.ctypes.data
