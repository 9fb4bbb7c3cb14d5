"""torch's functions on stand-ins. torch itself takes them apart into operators, on tensors that hold no data."""

import functools
import os
import threading
from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from gpucs.compiler import refuse
from gpucs.compiler.functions.aten import ELEMENTWISE, OPERANDS, OTHERS
from gpucs.compiler.functions.base import lift
from gpucs.compiler.functions.indexing import Place
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import Node, current
from gpucs.compiler.ir.layout import Layout
from gpucs.compiler.python import selections
from gpucs.compiler.python.sequences import LoopList, items_of
from gpucs.compiler.python.values import (
    Array,
    Scalar,
    Selection,
    Tensor,
    freeze_array,
    is_plain,
    kind_of,
    leaves,
    mapped,
)

META = torch.device("meta")
CPU = torch.device("cpu")
MODULES = ("torch", "torch.functional", "torch.nn.functional", "torch._C._nn", "torch._C._linalg", "torch._C._special")
# They act outside the operators that the dispatcher shows.
UNSEEN = ("set", "use_", "save", "load", "from", "manual_seed", "seed", "initial_seed", "get_", "is_", "compile", "_")
VIEW_OR_COPY = ("reshape", "flatten", "ravel", "contiguous")  # which it is depends on the order in memory


@functools.cache
def numpy_type(dtype: torch.dtype) -> np.dtype:
    return np.dtype(str(dtype).removeprefix("torch.")) if dtype != torch.bfloat16 else refuse("computes in bfloat16")


def torch_type(dtype: np.dtype) -> torch.dtype:
    return getattr(torch, dtype.name)


def is_torch_function(function: Any) -> bool:
    name = getattr(function, "__name__", "")
    is_routine = not isinstance(function, type) or function in (torch.finfo, torch.iinfo, torch.Size, torch.device)
    return is_routine and getattr(function, "__module__", None) in MODULES and not name.startswith(UNSEEN)


@functools.cache
def _schema(operator: Any) -> tuple[str, dict[str, Any], list[str]]:
    """Its name with no mark of working in place, its arguments' defaults, and those that it writes to."""
    name = operator.overloadpacket.__name__
    arguments = operator._schema.arguments
    written = [each.name for each in arguments if each.alias_info and each.alias_info.is_write]
    return (
        name if name.endswith("__") else name.removesuffix("_"),
        {each.name: each.default_value for each in arguments},
        written,
    )


def _real(item: Any) -> Any:
    """A copy of a constant, on the CPU."""
    if isinstance(item, Node):
        return torch.from_numpy(np.array(item.value, order="C"))
    return CPU if isinstance(item, torch.device) else item


class Dispatch(TorchDispatchMode):
    """One call of a torch function. Views are real views of the blank tensors, so their layouts are torch's own."""

    def __init__(self, is_elementwise: bool) -> None:
        super().__init__()
        self._is_elementwise = is_elementwise
        self._owners: dict[int, tuple[Tensor, torch.Tensor]] = {}  # by the id of a blank's storage, which it keeps

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or torch imports its compiler, which takes seconds

    def blank(self, item: Any) -> Any:
        if isinstance(item, Scalar):
            item = Tensor.of(item.node)
        if not isinstance(item, Tensor):
            return item if is_plain(item) else refuse(f"gives torch a {kind_of(item)}")
        base = item.storage.node
        blank = torch.empty(base.size, dtype=torch_type(base.dtype), device=META)
        self._owners[torch._C._storage_id(blank)] = item, blank  # type: ignore[attr-defined]
        return blank.as_strided(*item.place.layout)

    def stand_in(self, item: Any) -> Any:
        if not isinstance(item, torch.Tensor):
            return item
        if not item.is_meta:
            return Tensor.of(ops.constant(item.contiguous().resolve_conj().numpy()))
        owner = self._owners[torch._C._storage_id(item)][0]  # type: ignore[attr-defined]
        if item.is_conj() or item.is_neg() or item.dtype != torch_type(owner.storage.node.dtype):
            refuse("views a tensor as another type")
        layout = Layout(tuple(item.shape), item.stride(), int(item.storage_offset()))
        return Tensor(owner.storage, Place(layout, owner.place.shift))

    def __torch_dispatch__(self, operator: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        name, defaults, written = _schema(operator)
        if torch.Tag.nondeterministic_seeded in operator.tags:
            refuse("draws random numbers")
        if operator.namespace != "aten" or written not in ([], ["self"]) or torch.Tag.inplace_view in operator.tags:
            refuse(f"uses {operator}, which cannot be inlined")
        if self._is_elementwise and name not in (*ELEMENTWISE, "_to_copy", "clone"):
            refuse(f"uses {name} on a selection that depends on the point")
        if operator.is_view or name == "_unsafe_view":
            return operator(*args, **kwargs)
        given = defaults | dict(zip(defaults, args, strict=False)) | kwargs
        nodes = mapped(given, self._node)
        if name == "arange" and current().keeps_ranges:
            result = _range(operator(*args, **kwargs), given.get("start", 0), given.get("step", 1))
        elif all(each.value is not None for each in leaves(nodes) if isinstance(each, Node)):
            real_args, real_kwargs = mapped(mapped((args, kwargs), self._node), _real)
            result = mapped(operator(*real_args, **real_kwargs), self._node)
        elif name in ELEMENTWISE:
            result = _elementwise(operator, name, mapped(given, _sample), len(args), nodes)
        elif name in OTHERS:
            result = OTHERS[name](**mapped(nodes, lambda each: numpy_type(each) if type(each) is torch.dtype else each))
        else:
            with self:  # a composite operator arrives whole where another calls it
                result = operator.decompose(*args, **kwargs)
            return refuse(f"uses {name}, which cannot be inlined") if result is NotImplemented else result
        if written:
            target = self.stand_in(given["self"])
            target.write(target.place, result)
            return given["self"]
        is_in_order = all(self._is_in_order(each) for each in leaves(given) if isinstance(each, torch.Tensor))
        return mapped(result, lambda each: self._new_blank(each, is_in_order))

    def _is_in_order(self, tensor: torch.Tensor) -> bool:
        """torch lays a result out as its operands are."""
        strides = [
            stride for length, stride in zip(tensor.shape, tensor.stride(), strict=True) if length > 1 and stride
        ]
        return len(strides) < 2 or (strides == sorted(strides)[::-1] and self.stand_in(tensor).storage.is_in_order)

    def _node(self, item: Any) -> Any:
        return self.stand_in(item).node if isinstance(item, torch.Tensor) else item

    def _new_blank(self, item: Any, is_in_order: bool) -> Any:
        return self.blank(Tensor.of(item, is_in_order=is_in_order)) if isinstance(item, Node) else item


def _range(like: torch.Tensor, start: float, step: float) -> Node:
    return (ops.iota(len(like)) * step + start).astype(numpy_type(like.dtype))


def _sample(item: Any) -> Any:
    """A single number that has the same say in the type of a result."""
    return torch.ones((1,) * min(item.ndim, 1), dtype=item.dtype) if isinstance(item, torch.Tensor) else item


def _elementwise(operator: Any, name: str, samples: dict[str, Any], positional: int, nodes: dict[str, Any]) -> Node:
    """torch's rules for types are learnt from a call on the `samples`, of which so many are `positional`."""
    operands = {key: samples[key] for key in OPERANDS if samples.get(key) is not None}
    named = dict(list(samples.items())[positional:])
    working = dtype = numpy_type(operator(*list(samples.values())[:positional], **named).dtype)
    if dtype == ops.BOOL or operator._schema.is_mutable or name in ("abs", "angle"):
        first, *others = operands.values()
        working = numpy_type(torch.result_type(first, others[0]) if others else first.dtype)
    typed = nodes | {key: lift(nodes[key]).astype(working) for key in operands}
    return ELEMENTWISE[name](**typed).astype(dtype)


# Dispatch modes that overlap in two threads leave a flag set in torch 2.8, which turns `torch.compile` off for good.
# There is a lock for each process, since a forked child may inherit one that is held.
_mode_locks: dict[int, threading.RLock] = {}


def call_torch(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any], is_elementwise: bool = False) -> Any:
    mode = Dispatch(is_elementwise)
    # In inference mode, composite operators would arrive whole. A function mode could move the blanks to a device.
    with torch.inference_mode(False), torch.no_grad(), torch._C.DisableTorchFunction():
        blanks, named = mapped((args, kwargs), mode.blank)
        if named.get("device") is not None and not any(isinstance(each, torch.Tensor) for each in blanks):
            named["device"] = CPU
        elif "device" in named:
            named["device"] = META
        with _mode_locks.setdefault(os.getpid(), threading.RLock()), mode:
            result = function(*blanks, **named)
        if isinstance(result, tuple) and type(result) is not torch.Size:
            return type(result)([mode.stand_in(each) for each in result])
        result = mode.stand_in(result)
    if getattr(function, "__name__", "").startswith(VIEW_OR_COPY) and not result.storage.is_in_order:
        freeze_array(result)
    return result


def tensor_of(
    data: Any, dtype: torch.dtype | None = None, *, device: Any = None, requires_grad: bool = False, copies: bool = True
) -> Tensor:
    """`torch.tensor`, and with `copies` false `torch.as_tensor`."""
    if requires_grad:
        refuse("makes a tensor that requires a gradient")
    if isinstance(data, Array):
        if not copies and (dtype is None or numpy_type(dtype) == data.node.dtype):
            return Tensor(data.storage, data.place)
        return Tensor.of(data.node if dtype is None else data.node.astype(numpy_type(dtype)))
    if is_plain(data):
        return Tensor.of(ops.constant(torch.tensor(data, dtype=dtype, device=CPU).numpy()))
    if dtype is None and not all(isinstance(each, Array) for each in leaves(data)):
        refuse("makes a tensor with no dtype of numbers that depend on the point")
    node = lift(mapped(data, lambda each: each.node if isinstance(each, Array | Scalar) else each))
    return Tensor.of(node if dtype is None else node.astype(numpy_type(dtype)))


def call_tensors(function: Any, *args: Any, **kwargs: Any) -> Any:
    """On arguments of any kind."""
    if function in (torch.stack, torch.cat) and args and isinstance(args[0], LoopList):
        return _joined_rows(function is torch.cat, *args, **kwargs)
    for each in leaves((args, kwargs)):
        if isinstance(each, Selection):
            whole = call_torch(function, *selections.wholes(each, args, kwargs), is_elementwise=True)
            is_alike = isinstance(whole, Tensor) and whole.shape == each.whole.shape
            return Selection(whole, each.mask) if is_alike else refuse("uses the shape of a selection")
    return call_torch(function, tuple(items_of(each) if isinstance(each, LoopList) else each for each in args), kwargs)


def _joined_rows(keeps_axes: bool, table: LoopList, dim: int = 0) -> Tensor:
    """`torch.stack` of a list that a loop has filled, or with `keeps_axes` `torch.cat`."""
    column = table.columns[0]
    if column.kind is not Tensor or table.row_type:
        refuse("stacks things that are no tensors")
    axis = range(column.values.ndim - 1 if keeps_axes else column.values.ndim)[dim]
    rows = np.moveaxis(column.values[: table.length], 0, axis)
    return Tensor.of(np.reshape(rows, (*rows.shape[:axis], -1, *rows.shape[axis + 2 :])) if keeps_axes else rows)
