"""Python's built-in functions, and the few of a library that need more than nodes."""

import functools
import itertools
import operator
import types
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from gpucs.compiler import refuse
from gpucs.compiler.functions.base import lift
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.python import arithmetic, arrays, prelude, sequences
from gpucs.compiler.python.frames import Frame
from gpucs.compiler.python.library import call_library
from gpucs.compiler.python.operators import operate, truth_of
from gpucs.compiler.python.sequences import Cursor, LoopList, Range, Zip, index_of, items_of, iterator_of, length_of
from gpucs.compiler.python.tensors import tensor_of
from gpucs.compiler.python.values import (
    Array,
    Call,
    Function,
    Held,
    Invoke,
    List,
    Native,
    Opaque,
    Scalar,
    Selection,
    Series,
    StandIn,
    Tensor,
    UserObject,
    as_number,
    freeze_array,
    is_plain,
    is_scalar,
    number,
)

CONTEXT = Opaque()  # a `with` that changes no value
ITERATORS = ("accumulate", "chain", "count", "islice", "pairwise", "repeat", "starmap")  # of itertools
# These are called as they are on plain arguments.
PLAIN = "abs bool int float complex round divmod pow str repr format range min max sum any all ord chr".split()


def types_of(item: Any) -> list[type]:
    """Those that it may have."""
    if isinstance(item, Scalar):
        dtypes = [item.node.dtype, ops.INT] if item.may_be_integer else [item.node.dtype]
        tags = [False, True] if item.is_python.value is None else [item.is_python.value]
        return [type(dtype.type(0).item()) if is_python else dtype.type for dtype in dtypes for is_python in tags]
    if isinstance(item, Selection):
        return types_of(item.whole)
    if isinstance(item, UserObject | Held):
        return [item.kind if isinstance(item, UserObject) else type(item.item)]
    known = {Array: np.ndarray, Tensor: torch.Tensor, LoopList: list, Range: range, Function: types.FunctionType}
    if isinstance(item, Series):
        return [type(arrays.to_real(Series(lift(np.empty(0)), None)))]
    if isinstance(item, StandIn | frozenset) and type(item) not in known:
        refuse("tests a type that the recording does not keep")
    if isinstance(item, list | dict):
        return [list if isinstance(item, list) else getattr(item, "kind", dict)]
    return [known.get(type(item), type(item))]


def _agreed(answers: set[Any]) -> Any:
    return answers.pop() if len(answers) == 1 else refuse("tests a type that depends on the point")


def _range(*items: Any) -> Range:
    start, stop, step = map(index_of, {1: (0, *items, 1), 2: (*items, 1)}.get(len(items), items))
    if step.value is None or not step.value:
        refuse("takes a range whose step depends on the point")
    count = stop - start if step.value == 1 else -((start - stop) // step)
    return Range(start, step, np.maximum(count, 0))


def _zip(*iterables: Any, strict: bool = False) -> Any:
    parts = [iterator_of(each) for each in iterables]
    if any(isinstance(each, Frame) for each in parts):
        return refuse("zips generators strictly") if strict else Invoke(prelude.zip_, tuple(parts))
    cursors = sequences.cursors_of(zipped := Zip(parts))  # type: ignore[arg-type]
    if not parts or len({id(each) for each in cursors}) < len(cursors):
        refuse("zips an iterator with itself")
    if strict and len({int(each.left().known()) for each in cursors}) > 1:
        refuse("zips sequences of several lengths strictly")
    return zipped


def _enumerate(iterable: Any, start: int = 0) -> Any:
    if isinstance(iterator := iterator_of(iterable), Frame):
        return Invoke(prelude.enumerate_, (iterator, start))
    return _zip(range(operator.index(start), sequences.ENDLESS), iterator)


def _reversed(sequence: Any) -> Cursor:
    sequence = tuple(sequence) if isinstance(sequence, dict) else sequence
    return Cursor(sequence, ops.constant(0), length_of(sequence) - 1)


def _length(item: Any) -> Any:
    return number(np.sum(item.mask) if isinstance(item, Selection) else length_of(item), True)


def _list(iterable: Any = ()) -> Any:
    return iterable.part(slice(None)) if isinstance(iterable, LoopList) else List(items_of(iterable))


def _sum(iterable: Any, start: Any = 0) -> Any:
    whole = iterable.whole if isinstance(iterable, Selection) else iterable
    if type(whole) is Array and len(whole.shape) == 1 and whole.shape[0] and whole.node.dtype == float:
        total = call_library("numpy.sum", np.sum, (iterable,), {})
        if isinstance(iterable, Selection):  # with no item, it is Python's 0
            total = number(as_number(total).node, ~np.any(iterable.mask), True)
        return operate("+", start, total)
    return Invoke(prelude.sum_, (iterable, start))


def _in_order_of(items: Any, ranks: Any, reverse: bool) -> Any:
    if is_plain(ranks):
        return List(prelude.in_order_of(items_of(items), ranks, reverse))
    if not all(map(is_scalar, ranks := items_of(ranks))):
        refuse("sorts things that are no numbers, by what depends on the point")
    keys = arrays.node_of(ranks)
    ops.doubt(np.isnan(keys), "sorts NaN")
    order = len(keys) - 1 - np.argsort(keys[::-1])[::-1] if reverse else np.argsort(keys)
    table = LoopList.of(items_of(items))
    return List(table.item(index) for index in order)


def _dict(*args: Any, **kwargs: Any) -> dict[Any, Any]:
    pairs: list[Any] = []
    for each in args:
        pairs += each.items() if isinstance(each, dict) else map(items_of, items_of(each))
    return dict(pairs, **kwargs)


def _combinatoric(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Cursor:
    """itertools' functions that first take all the items, and never look at them."""
    given = [each if each is None or isinstance(each, int) else items_of(each) for each in args]
    items = tuple(itertools.islice(function(*given, **kwargs), sequences.MAX_ITEMS + 1))
    return Cursor(items, ops.constant(0)) if len(items) <= sequences.MAX_ITEMS else refuse("lists too many items")


def _copy(is_deep: bool, item: Any) -> Any:
    if isinstance(item, list) and (not is_deep or all(map(is_scalar, item))):
        return List(item)
    if type(item) is Array:
        return arrays.as_array(item, copy=True)
    return item if is_scalar(item) else refuse("copies an object")


def _errstate(**rules: str) -> Opaque:
    return CONTEXT if set(rules.values()) <= {"ignore", "warn"} else refuse("has NumPy raise or report its errors")


def _scalar(dtype: type, item: Any = 0) -> Any:
    array = arrays.as_array(item, dtype)
    return array if array.shape else number(array.node)


def _complex(real: Any, imag: Any = 0.0) -> Any:
    parts = [as_number(arithmetic.to_float(each)).node for each in (real, imag)]
    return number(ops.pair(*parts), True)


def _is_callable(item: Any) -> bool:
    return isinstance(item, Call | Native) or _agreed({"__call__" in dir(each) for each in types_of(item)})


def _tensor_of_sequence(data: Any, dtype: torch.dtype) -> Tensor:
    """These constructors take a number, or a `torch.Size`, for a shape."""
    return tensor_of(data, dtype) if isinstance(data, list) else refuse("makes a tensor of something that is no list")


def _text(*items: Any) -> Opaque:
    return Opaque()


def _invoking(function: Any, *first: Any) -> Callable[..., Invoke]:
    return lambda *args, **kwargs: Invoke(function, (*first, *args), kwargs)


_BUILTINS: dict[str, Callable[..., Any]] = {
    "abs": functools.partial(operate, "abs"),
    "pow": lambda base, exp: operate("**", base, exp),
    "divmod": lambda x, y: (operate("//", x, y), operate("%", x, y)),
    "bool": lambda item: number(truth_of(item), True),
    "int": functools.partial(arithmetic.to_integer, np.trunc),
    "float": arithmetic.to_float,
    "complex": _complex,
    "round": arithmetic.rounded,
    **dict.fromkeys(("str", "repr", "format"), _text),
    "isinstance": lambda item, kinds: _agreed({issubclass(each, kinds) for each in types_of(item)}),
    "type": lambda item: _agreed(set(types_of(item))),
    "callable": _is_callable,
    "len": _length,
    "range": _range,
    "slice": slice,
    "iter": iterator_of,
    "zip": _zip,
    "enumerate": _enumerate,
    "reversed": _reversed,
    "map": lambda function, *iterables: Invoke(prelude.map_, (function, *map(iterator_of, iterables))),
    "list": _list,
    "tuple": lambda iterable=(): tuple(items_of(iterable)),
    "dict": _dict,
    **dict.fromkeys(("set", "frozenset"), lambda iterable=(): frozenset(items_of(iterable))),
    "sum": _sum,
    "max": _invoking(prelude.extreme, True),
    "min": _invoking(prelude.extreme, False),
    **{name: _invoking(getattr(prelude, f"{name}_")) for name in ("any", "all", "sorted", "next", "filter")},
}
NATIVE: dict[str, Callable[..., Any]] = {
    **{f"builtins.{name}": function for name, function in _BUILTINS.items()},
    **arithmetic.MATH,
    **{f"math.{name}": _invoking(getattr(prelude, name)) for name in ("prod", "fsum", "dist")},
    **{
        f"operator.{own.__name__}": functools.partial(operate, symbol)
        for symbol, (own, _) in arithmetic.OPERATORS.items()
    },
    **{
        f"itertools.{name}": functools.partial(_combinatoric, getattr(itertools, name))
        for name in "product combinations permutations combinations_with_replacement".split()
    },
    **{f"itertools.{name}": _invoking(getattr(prelude, name)) for name in ITERATORS},
    "functools.reduce": _invoking(prelude.reduce),
    "functools.partial": lambda function, /, *args, **kwargs: Call(function, args, kwargs),
    "copy.copy": functools.partial(_copy, False),
    "copy.deepcopy": functools.partial(_copy, True),
    "numpy.errstate": _errstate,
    "numpy.array": lambda item, dtype=None, *, copy=True, ndmin=0: arrays.as_array(item, dtype, copy=copy, ndmin=ndmin),
    **dict.fromkeys(("numpy.asarray", "numpy.asanyarray"), arrays.as_array),
    "numpy.ascontiguousarray": lambda item, dtype=None: freeze_array(arrays.as_array(item, dtype, ndmin=1)),
    "numpy.fromiter": lambda iterable, dtype: arrays.as_array(_list(iterable), dtype, copy=True),
    "numpy.isscalar": lambda item: is_scalar(item) or isinstance(item, str),
    **{f"numpy.{dtype.type.__name__}": functools.partial(_scalar, dtype.type) for dtype in ops.DTYPES},
}
BY_IDENTITY: dict[int, Callable[..., Any]] = {
    id(prelude.in_order_of): _in_order_of,
    id(torch.tensor): tensor_of,
    **dict.fromkeys(map(id, (torch.as_tensor, torch.from_numpy)), functools.partial(tensor_of, copies=False)),
    **dict.fromkeys(map(id, (torch.no_grad, torch.inference_mode)), lambda: CONTEXT),
    id(torch.Tensor): lambda data: _tensor_of_sequence(data, torch.get_default_dtype()),
    id(torch.FloatTensor): lambda data: _tensor_of_sequence(data, torch.float32),
    id(torch.DoubleTensor): lambda data: _tensor_of_sequence(data, torch.float64),
    id(torch.is_floating_point): lambda tensor: tensor.node.dtype.kind == "f",
    id(torch.is_tensor): lambda item: isinstance(item, Tensor),
    id(torch.get_default_dtype): torch.get_default_dtype,
}
