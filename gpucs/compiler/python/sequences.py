"""Lists, tuples, ranges and iterators, where a position or a length may depend on the point or on a loop's turn."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucs.compiler import refuse, too_large
from gpucs.compiler.functions.base import concatenate, lift, stack
from gpucs.compiler.functions.indexing import in_range, locate
from gpucs.compiler.functions.shapes import full
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import Node
from gpucs.compiler.ir.layout import Layout
from gpucs.compiler.python.frames import Frame, NeedsList
from gpucs.compiler.python.values import (
    Array,
    FrozenList,
    Held,
    List,
    Opaque,
    Record,
    Scalar,
    Series,
    Tensor,
    as_number,
    freeze_array,
    from_real,
    is_constant,
    is_scalar,
    kind_of,
    number,
    to_real,
)

MAX_ITEMS = 100_000  # that are taken out of a sequence one by one
CONSTANT_TYPES = {int, float, np.int64, np.float64}
ENDLESS = 2**53  # a length


@dataclass(eq=False)
class Column(Record):
    """Like items in one array, with room for more."""

    values: Node  # [capacity, ...]
    are_python: Node  # [capacity]
    kind: Any  # Number, Array or Tensor
    may_be_integer: bool

    @classmethod
    def of(cls, items: list[Any]) -> "Column":
        if len(items) > 1 and (kinds := {type(each) for each in items} - {Scalar}) and kinds <= CONSTANT_TYPES:
            return cls._of_mostly_constants(items)
        items = [as_number(each) if is_scalar(each) else each for each in items]
        if {type(each) for each in items} not in ({Scalar}, {Array}, {Tensor}):
            refuse("looks up or collects things that are no numbers")
        dtypes = {each.node.dtype for each in items}
        if len(dtypes) > 1 and dtypes != {ops.INT, ops.FLOAT}:
            refuse("looks up or collects numbers of several types")
        for each in items:
            freeze_array(each)  # a change to it would have to show here too
        tags = [getattr(each, "is_python", False) for each in items]
        are_python = full(len(tags), tags[0]) if all(each is tags[0] for each in tags) else stack(tags)
        may_be_integer = len(dtypes) > 1 or any(each.may_be_integer for each in items)
        return cls(stack([each.node for each in items]), are_python, type(items[0]), may_be_integer)

    @classmethod
    def _of_mostly_constants(cls, items: list[Any]) -> "Column":
        filler = next(each for each in items if not isinstance(each, Scalar))
        constants = [filler if isinstance(each, Scalar) else each for each in items]
        are_floats = {isinstance(each, float) for each in constants}
        column = cls(
            lift(constants), lift([type(each) in (int, float) for each in constants]), Scalar, len(are_floats) > 1
        )
        for index, item in enumerate(items):
            if isinstance(item, Scalar):
                column.put(lift(index), item)
        return column

    def item(self, index: Node) -> Any:
        node = self.values[index]
        if self.kind is not Scalar:
            return self.kind.of(node, is_frozen=True, is_in_order=False, may_be_integer=self.may_be_integer)
        tags = self.are_python
        is_same = tags.value is not None and tags.value.min() == tags.value.max()
        return number(node, tags[0] if is_same else tags[index], self.may_be_integer)

    def put(self, index: Node, item: Any) -> None:
        own = Column.of([item])
        dtypes = {own.values.dtype, self.values.dtype}
        is_alike = own.kind is self.kind and own.values.shape[1:] == self.values.shape[1:]
        if not is_alike or (len(dtypes) > 1 and dtypes != {ops.INT, ops.FLOAT}):
            refuse("collects things of several types")
        self.may_be_integer |= own.may_be_integer or len(dtypes) > 1
        values = self.values.astype(np.result_type(*dtypes))
        self.values = locate(Layout.whole(values.shape), index).written(values, own.values[0])
        self.are_python = locate(Layout.whole(self.are_python.shape), index).written(self.are_python, own.are_python[0])

    def grow(self, capacity: int) -> None:
        def grown(node: Node) -> Node:
            return concatenate([node, full((capacity - len(node), *node.shape[1:]), 0, node.dtype)])

        if capacity > len(self.values):
            self.values = grown(self.values)
            self.are_python = grown(self.are_python)


def freeze_list(item: Any) -> None:
    """A table has a copy of it, in which a later change would not show."""
    if isinstance(item, List):
        item.__class__ = FrozenList


@dataclass(eq=False)
class LoopList(Record):
    """A list that a loop fills or looks things up in. Where its items are tuples or lists, each place has a column."""

    columns: list[Column]
    length: Node
    row_type: type | None

    @classmethod
    def of(cls, items: Any) -> "LoopList":
        kinds = {type(each) for each in items}
        if not kinds & {tuple, List, FrozenList}:
            return cls([Column.of(list(items))], lift(len(items)), None)
        if (len(kinds) > 1 and kinds != {List, FrozenList}) or len({len(each) for each in items}) > 1:
            refuse("looks up or collects rows of several lengths")
        columns = [Column.of(list(each)) for each in zip(*items, strict=True)]
        for each in items:
            freeze_list(each)
        return cls(columns, lift(len(items)), tuple if kinds == {tuple} else FrozenList)

    @property
    def capacity(self) -> int:
        return len(self.columns[0].values)

    def _inside(self, index: Node) -> Node:
        if self.length.value is not None:
            return in_range(index, int(self.length.value))
        ops.fail((index < -self.length) | (index >= self.length))
        is_from_end = index < 0
        place = index + self.length if is_from_end.value else np.where(is_from_end, index + self.length, index)
        return np.clip(place, 0, self.capacity - 1)

    def item(self, index: Node) -> Any:
        index = self._inside(index)
        items = [column.item(index) for column in self.columns]
        return self.row_type(items) if self.row_type else items[0]

    def put(self, index: Node, item: Any) -> None:
        self._put(self._inside(index), item)

    def _put(self, index: Node, item: Any) -> None:
        if self.row_type and (
            not isinstance(item, tuple if self.row_type is tuple else list) or len(item) != len(self.columns)
        ):
            refuse("collects things of several types")
        for column, member in zip(self.columns, item if self.row_type else [item], strict=True):
            column.put(index, member)
        freeze_list(item)

    def grow(self, capacity: int) -> None:
        for column in self.columns:
            column.grow(capacity)

    def widen_to(self, other: "LoopList") -> None:
        for own, wider in zip(self.columns, other.columns, strict=False):
            own.values = own.values.astype(np.result_type(own.values.dtype, wider.values.dtype))
            own.may_be_integer = wider.may_be_integer = own.may_be_integer or wider.may_be_integer

    def append(self, item: Any) -> None:
        if self.length.value is not None:
            self.grow(int(self.length.value) + 1)
        ops.doubt(self.length >= self.capacity, "appends more items than its first turns foretold")
        self._put(np.minimum(self.length, self.capacity - 1), item)
        self.length = self.length + 1

    def part(self, key: slice) -> "LoopList":
        columns = [
            Column(own.values[: self.length][key], own.are_python[: self.length][key], own.kind, own.may_be_integer)
            for own in self.columns
        ]
        return LoopList(columns, lift(len(columns[0].values)), self.row_type)

    def as_array(self) -> Array:
        nodes = [column.values[: self.length] for column in self.columns]
        if any(column.kind is Tensor for column in self.columns):
            refuse("takes tensors for NumPy arrays")
        node = stack(nodes, 1) if self.row_type else nodes[0]
        is_real = any(each.values.dtype.kind == "f" and not each.may_be_integer for each in self.columns)
        return Array.of(node, may_be_integer=node.dtype.kind == "f" and not is_real)


@dataclass(eq=False)
class Range(Record):
    start: Node
    step: Node
    length: Node


@dataclass(eq=False)
class View(Record):
    """A dict's keys, values or items, which follow its changes."""

    table: dict[Any, Any]
    part: str

    def now(self) -> tuple[Any, ...]:
        return tuple(getattr(self.table, self.part)())


@dataclass(eq=False)
class Cursor(Record):
    """An iterator over a sequence."""

    source: Any
    position: Node  # the number of items that it has given
    last: Node | None = None  # where it goes backwards: the index that it starts from

    def left(self) -> Node:
        return self.limit() - self.position

    def limit(self) -> Node:
        return length_of(self.source) if self.last is None else self.last + 1

    def next(self) -> Any:
        index = self.position if self.last is None else self.last - self.position
        self.position = self.position + 1
        item = item_at(self.source, index)
        return number(as_number(item).node, True) if isinstance(self.source, Series) else item


@dataclass(eq=False)
class Zip(Record):
    parts: list["Cursor | Zip"]

    def next(self) -> Any:
        return tuple(part.next() for part in self.parts)


def cursors_of(iterator: Cursor | Zip) -> list[Cursor]:
    return (
        [iterator] if isinstance(iterator, Cursor) else [each for part in iterator.parts for each in cursors_of(part)]
    )


def has_next(iterator: Cursor | Zip) -> Node:
    return functools.reduce(np.bitwise_and, [each.position < each.limit() for each in cursors_of(iterator)])


def exhaust(iterator: Cursor | Zip) -> None:
    """Python's `zip` may have taken one more item from some parts, so they are of no further use."""
    for each in cursors_of(iterator):
        each.source = Opaque() if isinstance(iterator, Zip) else ()
        each.position = ops.constant(0)
        each.last = None


def iterator_of(item: Any) -> Cursor | Zip | Frame:
    if isinstance(item, Cursor | Zip | Frame):
        return item
    if isinstance(item, Held):
        item = tuple(from_real(each, is_frozen=True) for each in item.item)
    elif isinstance(item, dict | frozenset):
        item = tuple(item)
    length_of(item)
    return Cursor(item, ops.constant(0))


def length_of(item: Any) -> Node:
    if isinstance(item, LoopList | Range):
        return item.length
    if isinstance(item, View):
        return lift(len(item.table))
    if isinstance(item, Array | Series):
        return lift((item.shape if isinstance(item, Array) else item.node.shape)[0])
    if not isinstance(item, list | tuple | range | str | dict | frozenset | Held):
        refuse(f"takes the items of a {kind_of(item)} in a way that cannot be inlined")
    return lift(len(item.item if isinstance(item, Held) else item))


def index_of(item: Any) -> Node:
    """As `operator.index` does."""
    node = lift(item) if is_scalar(item) and not isinstance(item, Scalar) else getattr(item, "node", None)
    is_python_bool = isinstance(item, bool) or (isinstance(item, Scalar) and item.is_python.value)
    if node is None or node.ndim or not (node.dtype.kind in "iu" or (node.dtype == bool and is_python_bool)):
        refuse("takes something for an index that may be no integer")
    return node.astype(ops.INT)


def item_at(sequence: Any, index: Node) -> Any:
    if isinstance(sequence, View):
        sequence = sequence.now()
    if isinstance(sequence, Array):
        place = locate(sequence.place.layout, index)
        row = type(sequence)(sequence.storage, place._replace(shift=place.shift + sequence.place.shift))
        return row if row.shape or isinstance(row, Tensor) else number(row.node, False, row.may_be_integer)
    if isinstance(sequence, Series):
        return number(sequence.node[index])
    if isinstance(sequence, LoopList):
        return sequence.item(index)
    if isinstance(sequence, Range):
        return number(sequence.start + index * sequence.step, True)
    if index.value is not None:
        return sequence[int(index.value)]
    if isinstance(sequence, range):
        return number(in_range(index, len(sequence)) * sequence.step + sequence.start, True)
    return LoopList.of(sequence).item(index)


def items_of(item: Any) -> list[Any]:
    """All that an iteration gives."""
    if isinstance(item, list | tuple):
        return list(item)
    iterator = iterator_of(item)
    if isinstance(iterator, Frame):
        raise NeedsList(iterator)
    count = min(int(each.left().known()) for each in cursors_of(iterator))
    if count > MAX_ITEMS:
        raise too_large(f"it lists {count:,} items")
    if isinstance(item, range) or (type(item) is Array and len(item.shape) == 1 and is_constant(item)):
        return list(to_real(item))
    items = [iterator.next() for _ in range(count)]
    exhaust(iterator)
    return items
