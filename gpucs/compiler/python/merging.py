"""Walking two states side by side, to copy a path, to join two, or to find what a loop's turn changes."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpucs.compiler.functions.indexing import Place
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import Node
from gpucs.compiler.python.frames import Frame, Path, Position, all_of
from gpucs.compiler.python.values import (
    Array,
    List,
    Native,
    Record,
    Scalar,
    Storage,
    as_number,
    is_atom,
    is_scalar,
    number,
)


class Mismatch(Exception):
    """The two states differ in more than their numbers."""

    def __init__(self, first: Any = None, second: Any = None) -> None:
        self.first = first
        self.second = second


@functools.cache
def _fields(kind: type) -> list[str]:
    return [each.name for each in dataclasses.fields(kind)]


class Walk:
    """Builds a state that is shaped as both are, with the same aliases. `join` gets each two nodes that differ.

    Attributes:
        has_widened: the result is of a more general type than the first state.
        inspect: sees each two mutable objects, and may raise a `Mismatch`.
    """

    def __init__(self, join: Callable[[Node, Node], Node], substitutes: dict[int, Any] | None = None) -> None:
        self.has_widened = False
        self.inspect: Callable[[Any, Any], None] | None = None
        self._join = join
        self._made = {key: (key, item) for key, item in (substitutes or {}).items()}  # by the first's id
        self._seconds: set[int] = set()

    def __call__(self, first: Any, second: Any) -> Any:
        kind = type(first)
        if first is second and kind not in (list, List, dict) and not isinstance(first, Record | Array | tuple):
            return first
        if is_scalar(first) and is_scalar(second):
            return self._numbers(first, second)
        if kind is not type(second):
            raise Mismatch(first, second)
        if kind is Node:
            return self._nodes(first, second)
        if isinstance(first, Array):
            return self._arrays(first, second)
        if kind in (list, List, dict) or isinstance(first, Record):
            return self._mutable(first, second)
        if kind in (Position, Native) or is_atom(first):
            if first == second:
                return first
        elif isinstance(first, tuple) and len(first) == len(second):
            return tuple.__new__(kind, map(self, first, second))
        raise Mismatch(first, second)

    def _nodes(self, first: Node, second: Node) -> Node:
        if (first.shape, first.dtype) != (second.shape, second.dtype):
            raise Mismatch
        return first if first is second else self._join(first, second)

    def _numbers(self, first: Any, second: Any) -> Any:
        if not isinstance(first, Scalar) and type(first) is type(second) and repr(first) == repr(second):
            return first
        if any(type(each) is int and abs(each) >= 2**53 for each in (first, second)):
            raise Mismatch
        first, second = as_number(first), as_number(second)
        is_mixed = {first.node.dtype, second.node.dtype} == {ops.INT, ops.FLOAT}
        nodes = [each.node.astype(float) if is_mixed else each.node for each in (first, second)]
        may_be_integer = is_mixed or first.may_be_integer or second.may_be_integer
        self.has_widened |= may_be_integer != first.may_be_integer
        return number(self._nodes(*nodes), self._nodes(first.is_python, second.is_python), may_be_integer)

    def _arrays(self, first: Array, second: Array) -> Array:
        if first.shape != second.shape:
            raise Mismatch
        if first.storage.is_frozen and second.storage.is_frozen:  # only their values matter
            if first is second or first.node is second.node:
                return first
            flags = self._flags(first.storage, second.storage)
            return type(first).of(self._nodes(first.node, second.node), **flags)
        if first.storage.is_frozen or second.storage.is_frozen or first.place.layout != second.place.layout:
            raise Mismatch(first.storage, second.storage)
        shift = self._nodes(first.place.shift, second.place.shift)
        return type(first)(self._mutable(first.storage, second.storage), Place(first.place.layout, shift))

    def _flags(self, first: Storage, second: Storage) -> dict[str, bool]:
        is_in_order = first.is_in_order and second.is_in_order
        may_be_integer = first.may_be_integer or second.may_be_integer
        self.has_widened |= (is_in_order, may_be_integer) != (first.is_in_order, first.may_be_integer)
        return {"is_frozen": first.is_frozen, "is_in_order": is_in_order, "may_be_integer": may_be_integer}

    def _mutable(self, first: Any, second: Any) -> Any:
        if id(first) in self._made and self._made[id(first)][0] == id(second):
            return self._made[id(first)][1]
        if id(first) in self._made or id(second) in self._seconds:  # one has an alias that the other lacks
            raise Mismatch(first, second)
        if self.inspect:
            self.inspect(first, second)
        made: Any = type(first).__new__(type(first))
        self._made[id(first)] = id(second), made
        self._seconds.add(id(second))
        if isinstance(first, Storage):
            if first.node.shape != second.node.shape:
                raise Mismatch(first, second)
            Storage.__init__(made, self._nodes(first.node, second.node), **self._flags(first, second))
        elif isinstance(first, list | dict):
            if len(first) != len(second) or (isinstance(first, dict) and list(first) != list(second)):
                raise Mismatch(first, second)
            if isinstance(first, list):
                made += map(self, first, second)
            else:
                made |= {key: self(first[key], second[key]) for key in first}
        else:
            self._record(made, first, second)
        return made

    def _record(self, made: Any, first: Any, second: Any) -> None:
        for each in (first, second) if isinstance(first, Frame) else ():
            _forget_dead_variables(each)
        for name in _fields(type(first)):
            own, other = getattr(first, name), getattr(second, name)
            is_flag = name.startswith(("is_", "may_"))  # of the interpreter, and no number of the user's
            if is_flag and own != other:
                raise Mismatch
            setattr(made, name, own if is_flag or name == "conditions" else self(own, other))


def _forget_dead_variables(frame: Frame) -> None:
    code = frame.function.code
    live = frame.bytecode.live[frame.position.number]
    if "__class__" in code.co_freevars:  # `super()` reads these with no instruction
        live = live | {"__class__", code.co_varnames[0]}
    frame.variables = {name: frame.variables[name] for name in sorted(live) if name in frame.variables}


def copy_of(path: Path, substitutes: dict[int, Any] | None = None) -> Path:
    """`substitutes` replace the objects that have their ids."""
    return Walk(lambda first, second: first, substitutes)(path, path)


def align(first: Path, second: Path) -> bool:
    """Whether the two can be walked. Arrays that share memory in only one of them are frozen for that."""
    while True:
        try:
            Walk(lambda own, other: own)(first, second)
            return True
        except Mismatch as mismatch:
            if not freeze(mismatch):
                return False


def freeze(mismatch: Mismatch) -> bool:
    if is_of_memory := isinstance(mismatch.first, Storage):
        mismatch.first.is_frozen = mismatch.second.is_frozen = True
    return is_of_memory


def joined(first: Path, second: Path) -> Path | None:
    """One path that stands for both, if they differ only in numbers."""
    if not align(first, second):
        return None
    pairs = zip(first.conditions, second.conditions, strict=False)
    shared = next((count for count, (own, other) in enumerate(pairs) if own is not other), 0)
    own, other = all_of(first.conditions[shared:]), all_of(second.conditions[shared:])
    path = Walk(lambda chosen, otherwise: np.where(own, chosen, otherwise))(first, second)
    path.conditions = first.conditions[:shared] + (() if other is ~own else (own | other,))
    return path
