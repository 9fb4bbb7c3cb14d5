"""Calling NumPy and SciPy on stand-ins, with their rules for views."""

import importlib
from typing import Any

import numpy as np

from gpucs.compiler import Unsuitable, refuse
from gpucs.compiler.functions import algebra, reductions, ufuncs  # noqa: F401  (they fill FUNCTIONS)
from gpucs.compiler.functions.base import lift
from gpucs.compiler.functions.shapes import VIEWS
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import FUNCTIONS, Node, current
from gpucs.compiler.python.arithmetic import may_be_integer, operands_of
from gpucs.compiler.python.sequences import LoopList, Range, items_of
from gpucs.compiler.python.values import (
    Array,
    List,
    Scalar,
    Selection,
    Series,
    freeze_array,
    from_real,
    is_constant,
    is_plain,
    is_scalar,
    kind_of,
    leaves,
    mapped,
    number,
    to_real,
)

# A library's function is called as it is where all its arguments are constants, unless its name starts like these.
EFFECTFUL = ("sete", "setb", "set_", "get", "save", "load", "fromfile", "fromregex", "frombuffer", "genfrom", "memmap",
             "info", "show", "test", "print", "nditer", "nested_iters", "ndarray", "datetime64",
             "clarkson")  # fmt: skip
WRITING = ("out", "where", "overwrite")  # so start the names of arguments by which a function writes to an array
FILLS = "zeros ones empty full zeros_like ones_like empty_like full_like".split()  # as nodes, they take no memory
MAY_ALIAS = ("real", "imag", "broadcast_arrays", "einsum", "diff", "diag")  # in some cases they return a view
NEVER_NUMBERS = ("where", "copy", *FILLS, *VIEWS)  # even with no axis, their result is an array
LAZY_MODULES = {"scipy.special": "special", "scipy.stats": "distributions", "scipy": "signals"}  # they load SciPy


def find(name: str) -> Any:
    """What stands for the library function `name` on nodes, or None."""
    for prefix in (prefix for prefix in LAZY_MODULES if name.startswith(prefix) and name not in FUNCTIONS):
        importlib.import_module(f"gpucs.compiler.functions.{LAZY_MODULES[prefix]}")
    return FUNCTIONS.get(name)


def to_node(item: Any) -> Any:
    """Constants stay as they are."""
    if isinstance(item, LoopList):
        return item.as_array().node
    if type(item) in (Array, Scalar):
        return item.node
    if not (isinstance(item, Node) or is_plain(item)):
        refuse(f"gives NumPy a {kind_of(item)} in a way that cannot be inlined")
    return item


def node_of(item: Any) -> Node:
    """Of anything that `np.asarray` would take."""
    return lift(mapped(item, to_node))


def _sources(arguments: Any) -> list[Any]:
    return [each.as_array() if isinstance(each, LoopList) else each for each in leaves(arguments)]


def _are_in_order(items: list[Any]) -> bool:
    arrays = [each for each in items if isinstance(each, Array) and sum(length > 1 for length in each.shape) > 1]
    strides = [[abs(stride) for _, stride in each.place.layout.merged_axes() if stride] for each in arrays]
    return all(each.storage.is_in_order for each in arrays) and all(each == sorted(each)[::-1] for each in strides)


def from_node(result: Any, sources: list[Any], is_array: bool = False) -> Any:
    if isinstance(result, list | tuple):
        return (List if isinstance(result, list) else tuple)(from_node(each, sources, is_array) for each in result)
    if not isinstance(result, Node):
        return from_real(result)
    is_unsure = result.dtype.kind == "f" and may_be_integer(sources)
    current().has_unsure_zeros |= is_unsure
    if not result.ndim and not is_array:
        return number(result, False, is_unsure)
    return Array.of(result, is_in_order=_are_in_order(sources), may_be_integer=is_unsure)


def call_really(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    result = function(*mapped(args, to_real), **mapped(kwargs, to_real))
    arrays = [each for each in leaves((args, kwargs)) if isinstance(each, Array)]
    results = [each for each in leaves(result) if isinstance(each, np.ndarray)]
    shared = [each for each in arrays if any(np.may_share_memory(each.node.value, other) for other in results)]
    for each in shared:
        freeze_array(each)
    return from_real(result, is_frozen=bool(shared))


def call_numpy(name: str, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """`name` is the `library_name` of `function`."""
    short = name.rpartition(".")[2]
    if short.startswith(EFFECTFUL):
        refuse(f"uses {short}, which may have side effects")
    if any(key.startswith(WRITING) for key in kwargs) or len(args) > getattr(function, "nin", len(args)):
        refuse(f"uses {short} with out or where, which cannot be inlined")
    sources = _sources((args, kwargs))
    if short.endswith("_like") and may_be_integer(_sources(args[:1])):
        refuse(f"uses {short} on an array whose type depends on a branch")
    if short in VIEWS and args and type(args[0]) is Array:
        if (views := _views(short, function, args[0], args[1:], kwargs)) is not None:
            return views
    elif all(map(is_constant, sources)) and short not in FILLS:
        return call_really(function, mapped(args, _without_tables), mapped(kwargs, _without_tables))
    try:
        result = _on_nodes(name, function, args, kwargs)
    except Unsuitable:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:80].lstrip("_")  # with which the name of our own function begins
        refuse(f"uses {short} in a way that cannot be inlined ({cause})")
    result = from_node(result, sources, is_array=short in NEVER_NUMBERS)
    is_computed = (short == "einsum" and len(args) > 2) or (short == "diff" and len(args) == 1 and "n" not in kwargs)
    is_computed |= short == "diag" and node_of(args[0]).ndim == 1
    if short in MAY_ALIAS and not is_computed:
        for each in leaves((sources, result)):
            freeze_array(each)
    return result


def _without_tables(item: Any) -> Any:
    return item.as_array() if isinstance(item, LoopList) else item


def _on_nodes(name: str, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    def operands(items: Any) -> list[Any]:
        return operands_of([each if each is None or is_scalar(each) else node_of(each) for each in items])

    if isinstance(function, np.ufunc) and not kwargs:
        return ufuncs.apply(function, *operands(args))
    if name == "numpy.where":
        return np.where(node_of(args[0]), *operands(args[1:]))
    if not (implementation := find(name)):
        refuse(f"uses {name.rpartition('.')[2]}, which cannot be inlined")
    return implementation(*operands(args) if name == "numpy.clip" else mapped(args, to_node), **mapped(kwargs, to_node))


def _views(name: str, function: Any, array: Array, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """None where NumPy makes a copy."""
    if not all(map(is_constant, leaves((args, kwargs)))) or (name.startswith("atleast") and args):
        refuse(f"uses {name} in a way that cannot be inlined")
    args, kwargs = mapped((args, kwargs), to_real)
    if name in ("reshape", "ravel"):
        is_known = array.storage.is_in_order or array.storage.node.ndim < 2
        if {"K", "A"} & {each.upper() for each in (*args, *kwargs.values()) if isinstance(each, str)}:
            refuse(f"uses {name} in the order of memory, which cannot be inlined")
        if not is_known:  # NumPy may make a view or a copy
            freeze_array(array)
            return Array.of(function(array.node, *args, **kwargs), is_frozen=True, may_be_integer=array.may_be_integer)
    found = array.place.layout.through(lambda probe: function(probe, *args, **kwargs))
    layouts = found if isinstance(found, list) else [found]
    if None in layouts:
        if len(layouts) > 1:  # some of the parts are views all the same
            freeze_array(array)
        return None
    views = List(Array(array.storage, array.place._replace(layout=each)) for each in layouts)
    return views if isinstance(found, list) else views[0]


def as_array(item: Any, dtype: Any = None, *, copy: bool | None = None, ndmin: int = 0) -> Any:
    """`np.asarray`, and with `copy` true `np.array`."""
    if isinstance(item, Selection):
        whole = as_array(item.whole, dtype, copy=copy)
        return item if whole is item.whole else Selection(whole, item.mask)
    if isinstance(item, Series):
        item = Array.of(item.node, is_frozen=True)
    if type(item) is Array and not copy:
        is_same = dtype is None or (np.dtype(dtype) == item.node.dtype and not item.may_be_integer)
        if is_same and len(item.shape) >= ndmin:
            return item
        if is_same or item.may_be_integer:  # NumPy's result may be a view
            freeze_array(item)
            return Array.of(as_array(item, dtype, copy=True, ndmin=ndmin).node, is_frozen=True)
    item = items_of(item) if isinstance(item, Range) else item
    sources = _sources(item)
    if all(map(is_constant, sources)):
        return from_real(np.array(mapped(mapped(item, _without_tables), to_real), dtype, ndmin=ndmin))
    node = node_of(item)
    node = ops.reshape(node, (1,) * (ndmin - node.ndim) + node.shape)
    if dtype is None:
        return from_node(node, sources, is_array=True)
    if type(item) is not Array:
        check_fit(node, np.dtype(dtype))
    return Array.of(node.astype(dtype), is_in_order=_are_in_order(sources))


def check_fit(node: Node, dtype: np.dtype) -> None:
    """NumPy raises an error for some numbers that do not fit an integer type, and wraps others around."""
    if dtype.kind in "iu" and not np.can_cast(node.dtype, dtype):
        ops.doubt(node.astype(dtype) != np.trunc(node.astype(float)), f"has a number that does not fit {dtype}")
