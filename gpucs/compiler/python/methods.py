"""The attributes and methods of arrays, tensors, numbers, tables and Python's containers."""

from typing import Any, NoReturn

import numpy as np
import torch

from gpucs.compiler import refuse
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.python import arrays, prelude
from gpucs.compiler.python.operators import set_item, writable
from gpucs.compiler.python.sequences import LoopList, View, items_of
from gpucs.compiler.python.tensors import CPU, call_tensors, call_torch, numpy_type, tensor_of, torch_type
from gpucs.compiler.python.values import (
    Array,
    Call,
    Held,
    Invoke,
    List,
    Native,
    Opaque,
    Scalar,
    Selection,
    Series,
    Tensor,
    from_real,
    is_constant,
    is_of_pandas,
    is_plain,
    leaves,
    mapped,
    number,
    to_real,
)

# Methods that do what NumPy's function of the same name does.
AS_FUNCTIONS = """all any argmax argmin argsort clip cumprod cumsum diagonal dot max mean min nonzero prod ravel repeat
round searchsorted squeeze std sum swapaxes take trace var""".split()
# Of a constant table, only what surely has no side effect.
TABLE_READERS = """abs array astype at columns copy count cumsum diff dropna dtype fillna iat iloc index isna items
iterrows itertuples loc max mean median min ndim notna shape shift size std sum T to_list to_numpy tolist unique
values var""".split()
SERIES_METHODS = {"sum", "prod", "mean", "max", "min", "var", "std", "abs", "clip", "round", "dot"}
TENSOR_PROPERTIES = ("T", "mT", "shape", "ndim", "dtype", "data", "real")
HIDDEN_FROM_DISPATCH = ("backward", "register", "retain", "requires", "apply_", "map", "data_ptr", "untyped", "storage",
                        "share", "pin", "record", "is_", "stride", "get_device", "type", "_")  # fmt: skip


def method(function: Any, item: Any, *detail: Any) -> Call:
    return Call(Native(function, detail), (item,))


def _numpy(name: str, item: Any, *args: Any, **kwargs: Any) -> Any:
    return Invoke(getattr(np, name), (item, *args), kwargs)


def _with_shape(name: str, array: Any, *shape: Any, **kwargs: Any) -> Any:
    return _numpy(name, array, shape[0] if len(shape) == 1 else shape or None, **kwargs)


def _astype(item: Any, dtype: Any, copy: bool = True) -> Any:
    return number(item.node.astype(dtype)) if isinstance(item, Scalar) else arrays.as_array(item, dtype, copy=copy)


def _to_list(array: Any) -> Any:
    node = array.node
    if is_constant(array):
        return from_real(node.value.tolist())
    return List(map(_to_list, items_of(array))) if node.ndim else number(node, True, array.may_be_integer)


def _item(array: Any) -> Any:
    if array.node.size != 1:
        refuse("takes one item of many")
    return number(ops.reshape(array.node, ()), True, array.may_be_integer)


def _sort(array: Array, axis: int = -1) -> None:
    array.write(array.place, np.sort(array.node, axis))


def _copy(array: Array) -> Array:
    return Array.of(array.node, may_be_integer=array.may_be_integer)


ARRAY_METHODS = {
    "astype": _astype,
    "copy": _copy,
    "flatten": lambda array: Array.of(np.ravel(array.node), may_be_integer=array.may_be_integer),
    "fill": lambda array, value: set_item(array, ..., value),
    "sort": _sort,
    "item": _item,
    "tolist": _to_list,
}


def of_array(item: Array | Scalar | Selection, name: str) -> Any:
    if isinstance(item, Scalar) and name not in ("real", "imag", "conjugate"):
        ops.doubt(item.is_python, f"uses .{name} on what may be Python's own number")
    if name in AS_FUNCTIONS:
        return method(_numpy, item, name)
    if isinstance(item, Selection):
        if name == "shape":
            return number(np.sum(item.mask), True), *item.whole.shape[item.mask.ndim :]
        if name == "size":
            return _numpy(name, item)
        return method(_astype, item) if name == "astype" else _refuse_attribute(name)
    is_complex = item.node.dtype.kind == "c"
    if name in ("shape", "ndim", "size") or (name == "dtype" and not item.may_be_integer):
        return getattr(item.node, name)
    if name in ("conj", "conjugate"):
        return method(_conjugate, item)
    if name in ("real", "imag") and isinstance(item, Scalar):
        return number(getattr(np, name)(item.node), item.is_python, item.may_be_integer)
    if name in ("real", "imag"):
        return item if name == "real" and not is_complex else _numpy(name, item)
    if name == "T":
        return _numpy("transpose", item)
    if name in ("reshape", "transpose"):
        return method(_with_shape, item, name)
    if name in ("astype", "item", "tolist") or (name in ARRAY_METHODS and isinstance(item, Array)):
        return method(ARRAY_METHODS[name], item)
    _refuse_attribute(name)


def _conjugate(item: Array | Scalar) -> Any:
    if item.node.dtype.kind != "c":
        return item
    return number(np.conj(item.node), item.is_python) if isinstance(item, Scalar) else _numpy("conjugate", item)


def _refuse_attribute(name: str) -> NoReturn:
    refuse(f"uses .{name}, which cannot be inlined")


def _to(tensor: Tensor, *args: Any, dtype: Any = None, copy: bool = False, **placement: Any) -> Tensor:
    """The kernel runs on one device, whatever the function asks for."""
    for each in args:
        if isinstance(each, torch.dtype):
            dtype = each
        elif isinstance(each, Tensor):
            dtype = torch_type(each.node.dtype)
        elif not isinstance(each, torch.device) and not str(each).startswith(("cpu", "cuda")):
            refuse(f"converts a tensor to {each}, which cannot be inlined")
    is_same = dtype is None or numpy_type(dtype) == tensor.node.dtype
    return tensor if is_same and not copy else tensor_of(tensor, dtype)


TENSOR_METHODS = {
    "to": _to,
    **dict.fromkeys(("type", "type_as"), lambda tensor, other: _to(tensor, other)),
    **dict.fromkeys(("cpu", "cuda"), lambda tensor: tensor),
    "item": _item,
    "tolist": _to_list,
    "numpy": lambda tensor: Array(tensor.storage, tensor.place),
    "new_tensor": lambda tensor, data, dtype=None, device=None: tensor_of(data, dtype or torch_type(tensor.node.dtype)),
    "is_floating_point": lambda tensor: tensor.node.dtype.kind == "f",
}


def of_tensor(item: Tensor | Selection, name: str) -> Any:
    if isinstance(item, Tensor):
        if name in TENSOR_METHODS:
            return method(TENSOR_METHODS[name], item)
        if name in ("shape", "ndim", "dtype", "device"):
            shape = torch.Size(item.shape)
            dtype = torch_type(item.storage.node.dtype)
            return {"shape": shape, "ndim": len(shape), "dtype": dtype, "device": CPU}[name]
        if name == "is_cuda":
            return False
        if name in TENSOR_PROPERTIES:
            return call_torch(lambda tensor: getattr(tensor, name), (item,), {})
    function = getattr(torch.Tensor, name, None)
    if not callable(function) or name.startswith(HIDDEN_FROM_DISPATCH):
        _refuse_attribute(name)
    return method(call_tensors, item, function)


def _call_held(function: Held, *args: Any, **kwargs: Any) -> Any:
    if not all(map(is_constant, leaves((args, kwargs)))) or "inplace" in kwargs or "out" in kwargs:
        refuse("gives a table's method something that depends on the point, or changes the table")
    result = function.item(*mapped(args, to_real), **mapped(kwargs, to_real))
    return from_real(tuple(result) if hasattr(result, "__next__") else result, is_frozen=True)


def of_table(item: Series | Held, name: str) -> Any:
    if is_constant(item) and not (isinstance(item, Series) and name in ("dot", "clip", "round", "prod")):
        real = to_real(item)
        is_only_read = is_of_pandas(real) and name in (*TABLE_READERS, *getattr(real, "columns", ()))
        if not is_only_read and not isinstance(real, np.finfo | np.iinfo | np.ndarray):
            refuse(f"uses {type(real).__name__}'s {name}, which may have side effects")
        if isinstance(real, np.ndarray) and name not in TABLE_READERS:
            _refuse_attribute(name)
        member = getattr(real, name)
        is_method = callable(member) and not is_of_pandas(member) and not isinstance(member, type)
        return method(_call_held, Held(member)) if is_method else from_real(member, is_frozen=True)
    assert isinstance(item, Series)
    if name in ("values", "to_numpy"):
        return arrays.as_array(item) if name == "values" else method(arrays.as_array, item)
    if name in SERIES_METHODS:
        return Call(Native(_numpy, (name,)), (item,), {"ddof": 1} if name in ("var", "std") else {})
    return getattr(item.node, name) if name in ("shape", "size", "ndim") else _refuse_attribute(name)


def _list_method(name: str, items: list[Any], *args: Any) -> Any:
    if name == "copy":
        return List(items)
    if name in ("index", "count", "remove") and not is_plain((items, args)):
        refuse(f"uses a list's {name} on what depends on the point")
    given = (items_of(args[0]),) if name == "extend" else args
    return getattr(items if name in ("index", "count") else writable(items), name)(*given)


def _dict_method(name: str, table: dict[Any, Any], *args: Any, **kwargs: Any) -> Any:
    if name in ("keys", "values", "items"):
        return View(table, name)
    if name == "copy":
        return dict(table)
    if args and not (is_plain(args[0]) or (name == "update" and isinstance(args[0], dict))):
        refuse("has a key that depends on the point")
    return getattr(table if name == "get" else writable(table), name)(*args, **kwargs)


def _plain_method(name: str, item: Any, *args: Any, **kwargs: Any) -> Any:
    args = (items_of(args[0]),) if name == "join" else args
    if is_plain((args, kwargs)):
        return from_real(getattr(item, name)(*args, **kwargs))
    return Opaque() if isinstance(item, str) and name in ("format", "join") else _refuse_attribute(name)


def of_container(item: Any, name: str) -> Any:
    """Of lists, dicts and constants."""
    if isinstance(item, LoopList):
        return method(LoopList.append, item) if name == "append" else _refuse_attribute(name)
    if name.startswith("_") or name in ("tofile", "dump", "fromkeys") or not hasattr(item, name):
        _refuse_attribute(name)
    if isinstance(item, list):
        return Call(prelude.sort, (item,)) if name == "sort" else method(_list_method, item, name)
    if isinstance(item, dict):
        return method(_dict_method, item, name)
    if not is_plain(item):
        _refuse_attribute(name)
    member = getattr(item, name)
    return method(_plain_method, item, name) if callable(member) and not isinstance(member, type) else from_real(member)
