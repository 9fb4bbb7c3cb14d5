"""Python's operators, indexing and truth, for each kind of value that has them."""

import functools
import operator
import types
from typing import Any

import numpy as np

from gpucs.compiler import refuse, too_large
from gpucs.compiler.functions.base import concatenate, lift
from gpucs.compiler.functions.indexing import Place, in_range, locate
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import Node
from gpucs.compiler.python import arithmetic, arrays, selections
from gpucs.compiler.python.library import operate_on_arrays
from gpucs.compiler.python.merging import Mismatch, Walk
from gpucs.compiler.python.sequences import MAX_ITEMS, LoopList, Range, View, index_of, item_at, items_of, length_of
from gpucs.compiler.python.tensors import call_tensors, call_torch
from gpucs.compiler.python.values import (
    Array,
    Call,
    Function,
    Held,
    List,
    Opaque,
    Scalar,
    Selection,
    Series,
    StandIn,
    Tensor,
    as_number,
    from_real,
    is_atom,
    is_constant,
    is_plain,
    is_scalar,
    kind_of,
    leaves,
    mapped,
    number,
    to_real,
)

MAX_BITS = 1 << 20  # of an integer that is computed while recording
OPERATOR_METHODS = [
    f"__{prefix}{function.__name__.rstrip('_')}__"
    for function, _ in arithmetic.OPERATORS.values()
    for prefix in ("", "r", "i")
]
CHANGES = "changes a list, dict or array that outlives the call"


def writable(container: Any) -> Any:
    return container if type(container) in (List, dict) else refuse(CHANGES)


def _has_own_operators(item: Any) -> bool:
    """Whether it is a named tuple whose class defines some."""
    methods = (getattr(type(item), name, None) for name in OPERATOR_METHODS)
    return isinstance(item, tuple) and any(isinstance(each, types.FunctionType) for each in methods)


def operate(symbol: str, *items: Any) -> Any:
    function, ufunc = arithmetic.OPERATORS[symbol]
    first, last = items[0], items[-1]
    if all(map(is_scalar, items)):
        if any(isinstance(each, Scalar) for each in items):
            return arithmetic.operate(symbol, *items)
        if symbol in ("**", "<<") and type(first) is type(last) is int and last * first.bit_length() > MAX_BITS:
            raise too_large("it has an integer of a million bits")
        return function(*items)
    for each in filter(_has_own_operators, items):
        refuse(f"uses {symbol} on a {type(each).__name__}, which has operators of its own")
    if any(isinstance(each, Selection) and isinstance(each.whole, Tensor) for each in items):
        return call_tensors(function, *items)
    if any(isinstance(each, Tensor) for each in items):
        return call_torch(function, items, {})
    if any(isinstance(each, Array | Series | Selection | Held) for each in items):
        return operate_on_arrays(function, ufunc, items)
    if symbol == "+" and all(isinstance(each, list | LoopList) for each in items):
        return List(items_of(first) + items_of(last))
    if symbol == "+" and all(isinstance(each, tuple) for each in items) and not is_plain(items):
        return (*first, *last)
    if symbol == "*" and any(isinstance(each, list | tuple) for each in items):
        members, count = items if isinstance(first, list | tuple) else items[::-1]
        if len(members) * operator.index(count) > MAX_ITEMS:
            raise too_large(f"it lists {len(members) * count:,} items")
        return List(members * count) if isinstance(members, list) else tuple(members) * operator.index(count)
    if is_plain(items):
        return function(*items)
    if symbol == "%" and isinstance(first, str):
        return Opaque()
    if symbol in ("==", "!=") and all(is_scalar(each) or each is None or isinstance(each, str) for each in items):
        return symbol == "!="
    if symbol == "|" and all(isinstance(each, dict) for each in items):
        return {**first, **last}
    if symbol == "|" and all(isinstance(each, type) or is_atom(each) for each in items):
        return first | last
    refuse(f"uses {symbol} on a {kind_of(first)} and a {kind_of(last)}, which cannot be inlined")


def operate_in_place(symbol: str, target: Any, other: Any) -> Any:
    if is_scalar(target) or isinstance(target, tuple | str):
        return operate(symbol, target, other)
    if isinstance(target, list) and symbol == "+":
        if isinstance(other, StandIn) and not isinstance(other, LoopList):
            refuse("extends a list by += with something that is no list")
        writable(target).extend(items_of(other))
    elif isinstance(target, LoopList) and symbol == "+" and isinstance(other, list | tuple):
        for item in other:
            target.append(item)
    elif isinstance(target, Array | Selection):
        result = operate(symbol, target, other)
        array, values = (each.whole if isinstance(each, Selection) else each for each in (target, result))
        node = as_number(values).node if is_scalar(values) else values.node
        if node.shape != array.shape or not np.can_cast(node.dtype, array.node.dtype, "same_kind"):
            raise TypeError("the result does not fit the array")
        array.write(array.place, node)
    else:
        refuse(f"uses {symbol}= on a {kind_of(target)}, which may outlive the call")
    return target


def truth_of(item: Any) -> Node:
    if isinstance(item, Scalar | Array):
        if item.node.size != 1:
            raise ValueError("the truth value of an array is ambiguous")
        return ops.reshape(item.node, ()).astype(bool)
    if isinstance(item, LoopList | Range | View):
        return length_of(item) > 0
    if isinstance(item, Function | Call):
        return lift(True)
    kind = getattr(item, "kind", None) if isinstance(item, StandIn) else type(item)
    has_own_rule = kind is None or hasattr(kind, "__bool__") or hasattr(kind, "__len__")
    if has_own_rule and not (is_atom(item) or isinstance(item, list | tuple | dict)):
        refuse(f"asks whether a {kind_of(item)} is true, which cannot be inlined")
    return lift(bool(item) if has_own_rule else True)


def is_same(first: Any, second: Any) -> bool:
    """`is`. Numbers, arrays and containers are copied while recording, which would give it another meaning."""
    kinds = {type(first), type(second)}
    is_decided = bool(kinds & {type(None), object}) or (bool in kinds and Scalar not in kinds)
    is_copied = [is_scalar(each) or isinstance(each, StandIn | str | tuple | list | dict) for each in (first, second)]
    if any(is_copied) and not is_decided:
        refuse("tests the identity of a value, which cannot be inlined")
    return first is second


def contains(container: Any, item: Any) -> Any:
    if isinstance(container, View):
        container = container.now()
    if isinstance(container, dict | frozenset | str | range) and is_plain(item):
        return item in container
    if isinstance(container, Held) and is_plain(item):
        return item in container.item
    if is_plain(container) and is_plain(item):
        return item in container
    if type(container) is Array and is_scalar(item):
        return number(np.any(container.node == arrays.to_node(item)), True)
    members = items_of(container) if isinstance(container, list | tuple | frozenset | range | dict) else [None]
    if not all(map(is_scalar, [item, *members])):
        refuse("uses `in` in a way that cannot be inlined")
    if not is_plain(members):
        ops.doubt(as_number(item).node != as_number(item).node, "looks for NaN in a list")
    matches = [truth_of(operate("==", item, each)) for each in members]
    return number(functools.reduce(operator.or_, matches, lift(False)), True)


def _place_of(array: Array, key: Any) -> Place:
    members = key if isinstance(key, tuple) else ()
    integers = [place for place, each in enumerate(members) if is_scalar(each)]
    if isinstance(array, Tensor) and integers and any(isinstance(each, Tensor | list) for each in members):
        first = integers[0]  # torch applies integers before any array of indices
        if not all(isinstance(each, slice | Tensor | list) for each in key[:first]):
            refuse("indexes a tensor in a way that cannot be inlined")
        inner = Tensor(array.storage, _place_of(array, (*[slice(None)] * first, key[first])))
        return _place_of(inner, key[:first] + key[first + 1 :])
    nodes = mapped(key, lambda each: each.node if isinstance(each, Tensor) else arrays.to_node(each))
    place = locate(array.place.layout, nodes)
    return place._replace(shift=place.shift + array.place.shift)


def get_item(container: Any, key: Any) -> Any:
    if isinstance(container, Scalar) and isinstance(key, Scalar) and key.node.dtype == bool:
        ops.doubt(container.is_python, "indexes a number")
        return Selection(Array.of(container.node[None], may_be_integer=container.may_be_integer), key.node[None])
    if isinstance(container, Array):
        if (mask := selections.mask_of(container, key)) is not None:
            return Selection(type(container).of(container.node, may_be_integer=container.may_be_integer), mask)
        place = _place_of(container, key)
        result = type(container)(container.storage, place)
        members = leaves(key)
        if type(container) is Array and not result.shape and not any(each is ... for each in members):
            return number(result.node, False, result.may_be_integer)
        if place.shift.ndim or any(isinstance(each, Array) for each in members):  # a copy
            return type(container).of(result.node, is_in_order=False, may_be_integer=result.may_be_integer)
        return result
    if isinstance(container, Held | Series):
        return _of_table(container, key)
    if isinstance(container, dict):
        return container[key] if is_plain(key) else _by_value(container, key)
    if isinstance(key, slice) and isinstance(container, list | tuple | range | str | LoopList):
        key = mapped(key, lambda each: each if each is None else operator.index(index_of(each)))
        if isinstance(container, LoopList):
            return container.part(key)
        return List(container[key]) if isinstance(container, list) else container[key]
    if isinstance(container, list | tuple | range | str | LoopList):
        return item_at(container, index_of(key))
    if container is np.r_ or container is np.c_:
        keys = key if isinstance(key, tuple) else (key,)
        if all(map(is_constant, leaves(keys))):
            return from_real(container[mapped(keys, to_real)])
        nodes = [arrays.node_of(each) for each in keys]
        node = concatenate(list(map(np.atleast_1d, nodes))) if container is np.r_ else np.column_stack(nodes)
        return arrays.from_node(node, leaves(keys))
    if is_plain(key) and isinstance(container, type):  # an annotation, such as list[float]
        return Opaque()
    if is_plain(key) and (container is np.mgrid or container is np.s_ or is_atom(container)):
        return from_real(container[key])
    refuse(f"indexes a {kind_of(container)}, which cannot be inlined")


def _by_value(table: dict[Any, Any], key: Any) -> Any:
    if not isinstance(key, Scalar) or not all(type(each) in (int, bool, float) for each in table) or not table:
        refuse("looks up a dict by a key that depends on the point")
    matches = lift(list(table)) == key.node
    ops.fail(~np.any(matches))
    return LoopList.of(list(table.values())).item(np.argmax(matches))


def _of_table(table: Held | Series, key: Any) -> Any:
    if is_constant(table) and all(map(is_constant, leaves(key))):
        return from_real(to_real(table)[mapped(key, to_real)], is_frozen=True)
    is_by_position = isinstance(table, Held) and type(table.item).__name__ in ("_iLocIndexer", "_iAtIndexer")
    series = from_real(table.item.obj) if is_by_position else table  # type: ignore[union-attr]
    if not isinstance(series, Series) or not is_scalar(key):
        refuse("selects from a table by what depends on the point, which cannot be inlined")
    index = index_of(key)
    if not is_by_position:
        if not series.labels.equals(type(series.labels)(range(len(series.labels)))):
            refuse("looks up a Series by a label that depends on the point")
        ops.fail(index < 0)
    return item_at(series, index)


def set_item(container: Any, key: Any, value: Any) -> None:
    if isinstance(container, Array):
        _assign(container, key, value)
    elif isinstance(container, LoopList):
        container.put(index_of(key), value)
    elif isinstance(writable(container), dict):
        container[key if is_plain(key) else refuse("has a key that depends on the point")] = value
    elif is_plain(key):
        container[key] = items_of(value) if isinstance(key, slice) else value
    else:
        index = in_range(index_of(key), int(length_of(container).value))
        if not all(map(is_scalar, [value, *container])):
            refuse("assigns to a list by an index that depends on the point")
        try:
            container[:] = [
                Walk(functools.partial(np.where, index == at))(value, each) for at, each in enumerate(container)
            ]
        except Mismatch:
            refuse("assigns numbers of several types to a list by an index that depends on the point")


def _assign(array: Array, key: Any, value: Any) -> None:
    mask = selections.mask_of(array, key)
    if isinstance(value, Selection) and value.mask is mask and value.whole.shape == array.shape:
        value = value.whole
    elif mask is not None and not (is_scalar(value) or (isinstance(value, Array) and not value.shape)):
        refuse("assigns an array through a mask that depends on the point")
    node = value.node if isinstance(value, Tensor | Series) else arrays.node_of(value)
    old = array.storage.node
    if not isinstance(value, Array):
        arrays.check_fit(node, old.dtype)
    if mask is None:
        return array.write(_place_of(array, key), node)
    array.write(array.place, np.where(selections.spread(mask, array.shape), node.astype(old.dtype), array.node))
