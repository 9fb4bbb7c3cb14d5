"""What the interpreter's variables hold: Python's own constants and containers, and these stand-ins for all else."""

import enum
import functools
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np

from gpucs.compiler import refuse
from gpucs.compiler.functions.base import lift
from gpucs.compiler.functions.indexing import Place
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import Node
from gpucs.compiler.ir.layout import Layout

PYTHON_NUMBERS = (bool, int, float, complex)
ATOMS = (*PYTHON_NUMBERS, str, bytes, type(None), type(...), range, frozenset, types.CodeType)
TORCH_ATOMS = ("dtype", "device", "Size", "memory_format", "layout", "finfo", "iinfo")


class StandIn:
    """Python's own code can learn nothing from one. Whatever it may do is spelled out in the interpreter."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        refuse("needs a plain value where it has one that depends on the point")

    __bool__ = __eq__ = __lt__ = __gt__ = __hash__ = __index__ = __float__ = __iter__ = __array__ = __str__ = _refuse


class Record(StandIn):
    """Its fields may change, so each path through the branches has a copy of its own.

    Two paths are joined only where they agree in the fields whose names begin with "is_" or "may_".
    """


class Opaque(StandIn):
    """A value that may be passed around, but not looked at, such as an error and its message."""


class List(list):
    """One that the function has made, and may change."""


class FrozenList(list):
    """It outlives the call, or has been copied in a way that is not followed. So it is only read."""


class FrozenDict(dict):
    """It outlives the call."""

    kind: type = dict  # or the subclass that it stands for


@dataclass(eq=False)
class Scalar(StandIn):
    """Python's numbers raise errors where NumPy's do not, and a branch may give either.

    Attributes:
        is_python: a truth value.
        may_be_integer: a branch has made one float of an integer and a float.
    """

    node: Node
    is_python: Node
    may_be_integer: bool = False


@dataclass(eq=False)
class Storage(Record):
    """Attributes:
    is_frozen: it outlives the call, or it may share memory in a way that is not followed. So it is only read.
    is_in_order: whether NumPy's own memory would surely be in row-major order too.
    """

    node: Node
    is_frozen: bool = False
    is_in_order: bool = True
    may_be_integer: bool = False


@dataclass(eq=False)
class Array(StandIn):
    storage: Storage
    place: Place

    @classmethod
    def of(cls, node: Node, **flags: bool) -> Any:
        return cls(Storage(node, **flags), Place(Layout.whole(node.shape), ops.constant(0)))

    @property
    def node(self) -> Node:
        return self.place.read(self.storage.node)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.place.layout.shape

    @property
    def may_be_integer(self) -> bool:
        return self.storage.may_be_integer

    def write(self, place: Place, values: Node) -> None:
        if self.storage.is_frozen or self.may_be_integer:
            refuse("changes an array that outlives the call, or whose memory or type depends on a branch")
        if any(stride == 0 and length > 1 for length, stride in zip(*self.place.layout[:2], strict=True)):
            refuse("writes to a broadcast array")
        self.storage.node = place.written(self.storage.node, values)


class Tensor(Array):
    """torch's."""


@dataclass(eq=False)
class Series(Record):
    node: Node
    labels: Any


@dataclass(eq=False)
class Selection(Record):
    """`whole[mask]`, whose length depends on the point."""

    whole: Array
    mask: Node


@dataclass(eq=False)
class Held(StandIn):
    """A constant of a library's own type, such as a DataFrame."""

    item: Any


@dataclass(eq=False)
class UserObject(Record):
    """Of one of the user's classes, made within the call."""

    kind: type
    attributes: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class ClosureCell(Record):
    contents: list[Any]  # empty while the variable is unset


@dataclass(eq=False)
class Function(Record):
    code: types.CodeType
    home: Any  # the real function whose globals it has
    defaults: tuple[Any, ...] = ()
    keyword_defaults: dict[str, Any] = field(default_factory=dict)
    cells: tuple[Any, ...] = ()


@dataclass(eq=False)
class Call(Record):
    """A function with its first arguments, as a bound method is."""

    function: Any
    args: tuple[Any, ...] = ()
    kwargs: dict[str, Any] = field(default_factory=dict)


class Invoke(NamedTuple):
    """What an operation returns where a call must supply its result."""

    function: Any
    args: tuple[Any, ...] = ()
    kwargs: dict[str, Any] = {}


@dataclass(frozen=True)
class Native:
    """One of the interpreter's own functions, which takes stand-ins."""

    function: Callable[..., Any]
    detail: tuple[Any, ...] = ()  # its first arguments


def freeze_array(item: Any) -> Any:
    if isinstance(item, Array):
        item.storage.is_frozen = True
    return item


def module_of(item: Any) -> str:
    """Of its type."""
    return str(type(item).__module__)


def kind_of(item: Any) -> str:
    """Its type, in the user's words."""
    real = item.kind if isinstance(item, UserObject) else type(item.item if isinstance(item, Held) else item)
    words = {"List": "list", "FrozenList": "list", "LoopList": "list", "FrozenDict": "dict", "Frame": "generator"}
    words |= {"Array": "NumPy array", "Scalar": "number", "Selection": "selection that depends on the point"}
    return words.get(real.__name__, real.__name__)


def is_scalar(item: Any) -> bool:
    return type(item) in PYTHON_NUMBERS or isinstance(item, Scalar | np.number | np.bool_)


def is_atom(item: Any) -> bool:
    return _is_of_atoms(type(item))  # type: ignore[arg-type]


@functools.lru_cache(maxsize=256)
def _is_of_atoms(kind: type) -> bool:
    if kind in ATOMS or issubclass(kind, enum.Enum | np.dtype | np.generic):
        return not issubclass(kind, np.void)
    return (kind.__module__ == "torch" and kind.__name__ in TORCH_ATOMS) or kind.__module__ in ("typing", "fractions")


def is_plain(item: Any) -> bool:
    """Whether Python's own code may be given it as it is."""
    if isinstance(item, list | tuple):
        return all(map(is_plain, item))
    if isinstance(item, dict | slice):
        return is_plain([*item.values()] if isinstance(item, dict) else [item.start, item.stop, item.step])
    return is_atom(item) or (isinstance(item, type) and item.__module__ in ("builtins", "numpy"))


def as_number(item: Any) -> Scalar:
    return item if isinstance(item, Scalar) else Scalar(lift(item), ops.constant(type(item) in PYTHON_NUMBERS))


def number(node: Node, is_python: Any = False, may_be_integer: bool = False) -> Any:
    """A constant where it can be."""
    is_python = lift(is_python)
    if node.value is None or is_python.value is None or may_be_integer:
        return Scalar(node, is_python, may_be_integer and node.dtype.kind == "f")
    return node.value.item() if is_python.value else node.value[()]


def mapped(item: Any, change: Callable[[Any], Any]) -> Any:
    """Nested lists, tuples, dicts and slices, with `change` applied to all else in them."""
    if isinstance(item, list | tuple) and not is_atom(item):
        return (list if isinstance(item, list) else tuple)(mapped(member, change) for member in item)
    if isinstance(item, dict):
        return {key: mapped(member, change) for key, member in item.items()}
    if isinstance(item, slice):
        return slice(*map(change, (item.start, item.stop, item.step)))
    return change(item)


def leaves(item: Any) -> list[Any]:
    found: list[Any] = []
    mapped(item, found.append)
    return found


def is_of_pandas(item: Any) -> bool:
    return module_of(item).startswith("pandas")


def is_constant(item: Any) -> bool:
    if isinstance(item, Array | Series):
        return item.node.value is not None and not getattr(item, "may_be_integer", False)
    return isinstance(item, Held) or is_plain(item)


def to_real(item: Any) -> Any:
    """The thing itself that a constant stands for. Its arrays cannot be written to."""
    if isinstance(item, Array | Series):
        array = item.node.value.view()
        array.flags.writeable = False
        return sys.modules["pandas"].Series(array, item.labels) if isinstance(item, Series) else array
    return item.item if isinstance(item, Held) else item


def from_real(item: Any, is_frozen: bool = False) -> Any:
    """What stands for a library's result."""
    if type(item) is np.ndarray and item.dtype.kind in "biufc":
        node = ops.constant(np.asarray(item, item.dtype.newbyteorder("="), order="C"))
        return Array.of(node, is_frozen=is_frozen or not item.flags.writeable, is_in_order=item.flags.c_contiguous)
    if isinstance(item, np.ndarray) and type(item) is not np.ndarray:
        refuse(f"uses a {kind_of(item)}, which cannot be inlined")
    if is_of_pandas(item) and type(item).__name__ == "Series" and isinstance(item.dtype, np.dtype):
        return Series(ops.constant(item.to_numpy()), item.index) if item.dtype.kind in "biufc" else Held(item)
    if type(item) in (list, tuple):
        kind = tuple if type(item) is tuple else FrozenList if is_frozen else List
        return kind(from_real(each, is_frozen) for each in item)
    if isinstance(item, tuple) and hasattr(item, "_fields"):
        return tuple.__new__(type(item), (from_real(each, is_frozen) for each in item))
    return item if is_plain(item) else Held(item)
