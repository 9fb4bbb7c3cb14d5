"""`array[mask]`, where the mask depends on the point. The whole array stands for it, until it is summed or put back."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpucs.compiler import refuse
from gpucs.compiler.functions.base import lift
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import Node, current
from gpucs.compiler.python.sequences import LoopList
from gpucs.compiler.python.values import Array, Selection, Series, number

NEUTRAL = {"sum": 0, "prod": 1, "any": False, "all": True, "max": -np.inf, "min": np.inf}


def _indices(shape: tuple[int, ...]) -> list[Node]:
    """As `np.indices` gives them."""
    axes = [ops.iota(length)[(..., *[None] * (len(shape) - 1 - axis))] for axis, length in enumerate(shape)]
    return [ops.broadcast(each, shape) for each in axes]


def nonzero(condition: Array) -> tuple[Selection, ...]:
    mask = condition.node.astype(bool)
    return tuple(Selection(Array.of(each), mask) for each in _indices(mask.shape))


def mask_of(array: Array, key: Any) -> Node | None:
    """Where `key` is a mask that depends on the point, or the indices that `nonzero` has made of one."""
    first, *others = keys = key if isinstance(key, tuple) and key else (key,)
    if isinstance(first, Selection):
        mask = first.mask
        found = [each.whole.node for each in keys if isinstance(each, Selection) and each.mask is mask]
        if list(map(id, found)) != list(map(id, _indices(mask.shape))) or len(found) != len(keys):
            refuse("indexes by a selection that depends on the point")
    elif isinstance(first, Array) and not others and first.node.dtype == bool and first.node.value is None:
        mask = first.node
    else:
        return None
    if not mask.ndim or mask.shape != array.shape[: mask.ndim]:
        refuse("selects by a mask of another shape")
    return mask


def spread(mask: Node, shape: tuple[int, ...]) -> Node:
    """A mask of the first axes, for all of them."""
    return ops.broadcast(mask[(..., *[None] * (len(shape) - mask.ndim))], shape)


@contextlib.contextmanager
def errors_in_doubt() -> Iterator[None]:
    """Around work on whole arrays, where an error may come from an element that is not selected."""
    graph = current()
    before = graph.failed
    yield
    after = graph.failed
    graph.failed = before
    if after is not before:
        ops.doubt(after, "may raise an error in a selection")


def wholes(first: Selection, args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[Any, Any]:
    """The arguments of a function that works element by element, with the whole arrays in place of selections."""

    def whole(item: Any) -> Any:
        if isinstance(item, Selection) and item.mask is first.mask and item.whole.shape == first.whole.shape:
            return item.whole
        if isinstance(item, Selection | Series | list | tuple | LoopList) or (isinstance(item, Array) and item.shape):
            refuse("mixes a selection that depends on the point with another array")
        return item

    return tuple(map(whole, args)), {name: whole(each) for name, each in kwargs.items()}


def reduced(name: str, selection: Selection) -> Any:
    """By NumPy's function of that name."""
    values = selection.whole.node
    mask = spread(selection.mask, values.shape)
    name = {"amax": "max", "amin": "min"}.get(name, name)
    count = np.sum(mask)
    if name == "size":
        return number(count, True)
    if name in ("mean", "var", "std") and values.dtype.kind != "c":
        values = values.astype(np.result_type(values.dtype, 1.0))
        mean = np.sum(np.where(mask, values, 0)) / count.astype(values.dtype)
        variance = np.sum(np.where(mask, (values - mean) ** 2, 0)) / count.astype(values.dtype)
        return number({"mean": mean, "var": variance, "std": np.sqrt(variance)}[name])
    if name not in NEUTRAL or (name in ("max", "min") and values.dtype.kind != "f"):
        refuse(f"uses {name} on a selection that depends on the point")
    if name in ("max", "min"):
        ops.fail(count == 0)
    neutral = lift(NEUTRAL[name]).astype(values.dtype)
    return number(getattr(np, name)(np.where(mask, values, neutral)), False, selection.whole.may_be_integer)
