"""What NumPy's functions and indexing do to stand-ins.

A function of constants alone is simply called. One that only moves elements is applied to their tags too.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpucs.kernels.operators import MAPS, POWERS
from gpucs.kernels.program import RunData, Step, Subroutine, Table
from gpucs.kernels.tracing.array import PANDAS_READERS, Traced, leaves, mapped, refuse, varies
from gpucs.kernels.tracing.functions import (
    COMPOSITES,
    FILLS,
    MOVES,
    OF_SERIES,
    PLAIN_COMPOSITES,
    REDUCTIONS,
    SCANS,
    UFUNC_METHODS,
    UFUNCS,
    rosenbrock,
)
from gpucs.kernels.tracing.steps import IDENTITY_VALUES, Steps

MAX_DECISIONS = 64  # on one path through the function
ARRAY_MAKERS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)
OF_ITERABLES = ("sum", "max", "min", "any", "all", "sorted", "fsum", "prod")  # Python's own
BITWISE = (np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert)


class Library:
    """Stands in for a library's function or type, or for a pandas object."""

    def __init__(self, tracer: "Tracer", item: Any) -> None:
        self._tracer = tracer
        self._item = item

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if kwargs.get("inplace"):
            refuse("changes a table that outlives the call")
        return self._tracer.call(self._item, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        item = self._item
        if _is_of_pandas(item) and name not in (*PANDAS_READERS.split(), *getattr(item, "columns", ())):
            refuse(f"uses pandas' {name}, which may have side effects")
        if isinstance(item, np.ufunc) and name == "at":
            refuse("accumulates by index, which cannot be inlined")
        return self._tracer.wrap(getattr(item, name))

    def __getitem__(self, key: Any) -> Any:
        if varies(key) and self._item is np.r_:
            return np.concatenate([np.atleast_1d(self._tracer.lift(each)) for each in _as_tuple(key)])
        if varies(key) and self._item is np.c_:
            return np.column_stack([self._tracer.lift(each) for each in _as_tuple(key)])
        return self._tracer.wrap(self._item[mapped(key, _constant)])

    def __iter__(self) -> Iterator[Any]:
        return map(self._tracer.wrap, self._item)

    def __len__(self) -> int:
        return len(self._item)

    def __bool__(self) -> bool:
        return bool(self._item)

    def __enter__(self) -> None:
        """As of `np.errstate`, which changes no value."""

    def __exit__(self, *error: object) -> None:
        pass


def _is_of_pandas(item: Any) -> bool:
    return type(item).__module__.startswith("pandas")


def _as_tuple(key: Any) -> tuple:
    return key if isinstance(key, tuple) else (key,)


def _real(item: Any) -> Any:
    return item.like_real(item.value) if isinstance(item, Traced) else item._item if isinstance(item, Library) else item


def _constant(item: Any) -> Any:
    return item.constant() if isinstance(item, Traced) else _real(item)


def _tags(item: Any) -> Any:
    return item.tags if isinstance(item, Traced) else np.zeros(np.shape(_real(item)), np.int64)


def _call_really(function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    return function(*mapped(args, _real), **{name: mapped(item, _real) for name, item in kwargs.items()})


class Tracer(Steps):
    """Attributes:
    choices: how each `if` on a value goes, on the path that is being traced. Any further one is taken.
    conditions: those of the branches that are being run, where both of an `if` are run in turn.
    """

    def __init__(self, dim: int, dtype: np.dtype) -> None:
        super().__init__(dim, dtype)
        self.choices: list[bool] = []
        self.decided: dict[int, tuple[Traced, bool]] = {}  # by tag
        self.conditions: list[Any] = []

    def point(self) -> Traced:
        dim = self.program.steps[0].size
        return Traced(self, np.ones(dim, self.dtype), 1 + np.arange(dim))

    def run_data(self, offset: int, example: np.ndarray) -> Traced:
        """An array like `example`, of which each run has its own."""
        addresses = self.program.add_once(Step("map", example.size, {"self": RunData(offset)}, "{self}"))
        tags = (1 + addresses).reshape(example.shape)
        tags.flags.writeable = False
        return Traced(self, np.ones(example.shape, example.dtype), tags)

    def wrap(self, item: Any) -> Any:
        """A stand-in for what a library has returned."""
        if isinstance(item, np.ndarray) and type(item) is not np.ndarray:
            refuse(f"uses a {type(item).__name__}, which cannot be inlined")
        if isinstance(item, np.ndarray) and item.dtype.kind in "fiub":
            return Traced(self, item)
        if _is_of_pandas(item) and type(item).__name__ == "Series" and item.to_numpy().dtype.kind in "fiub":
            return Traced(self, item.to_numpy(), labels=item.index)
        if type(item) in (tuple, list):
            return type(item)(map(self.wrap, item))
        return (
            Library(self, item) if _is_of_pandas(item) or (callable(item) and not isinstance(item, Library)) else item
        )

    def lift(self, item: Any) -> Traced:
        if isinstance(item, Traced):
            return item
        if isinstance(item, list | tuple) and varies(item):
            return self._move(np.array, (item,), {})
        return Traced(self, np.asarray(mapped(item, _real)))

    def decide(self, condition: Traced) -> bool:
        truth = condition.item() != 0
        if (tag := int(truth.tags)) not in self.decided:
            if len(self.decided) == len(self.choices):
                self.choices.append(True)
            if len(self.choices) > MAX_DECISIONS:
                refuse("branches or loops on values too often")
            self.decided[tag] = truth, self.choices[len(self.decided)]
        return self.decided[tag][1]

    def call(self, function: Any, *args: Any, **kwargs: Any) -> Any:
        if function in UFUNCS and not kwargs and varies(args):  # the commonest case comes first
            return self._ufunc(function, args)
        if (out := kwargs.pop("out", None)) is not None:
            (out,) = _as_tuple(out)
            out[...] = self.call(function, *args, **kwargs)
            return out
        name = getattr(function, "__name__", "")
        if name in OF_ITERABLES and args and isinstance(args[0], Iterator):
            args = (list(args[0]), *args[1:])
        if function in MOVES:
            return self._move(function, args, kwargs)
        if function in FILLS or not varies((args, tuple(kwargs.values()))):
            if function in FILLS and any(leaf.mask is not None for leaf in leaves(args)):
                refuse("uses the shape of a selection that depends on the point")
            return self.wrap(_call_really(function, args, kwargs))
        if not args:
            refuse(f"gives the first argument of {name} by name, which cannot be inlined")
        return self._composite(function, name, args, kwargs)

    def _composite(self, function: Any, name: str, args: tuple, kwargs: dict[str, Any]) -> Any:
        if isinstance(function, Subroutine):
            address = self.program.splice(function.program, self.addresses(args[0].tags, args[0].value))
            return Traced(self, np.ones((), self.dtype), np.array(1 + address))
        if function in PLAIN_COMPOSITES:
            return PLAIN_COMPOSITES[function](*args, **kwargs)
        first = self.lift(args[0])
        rest = [
            self.lift(each) if varies(each) else _real(each) if isinstance(each, Library) else each for each in args[1:]
        ]
        if any(each.labels is not None for each in leaves(args)) and name not in ("where", "clip", "square", "dot"):
            function = OF_SERIES.get(function) or refuse(f"uses {name} on a Series, which cannot be inlined")
            first = first.to_numpy()
        if function in UFUNC_METHODS:
            return UFUNC_METHODS[function](first, *rest, **{"axis": 0} | kwargs if not rest else kwargs)
        if function is np.where:
            return self.where(first, *rest) if rest else _Nonzero(first != 0)  # type: ignore[arg-type]
        if function in REDUCTIONS or function in SCANS:
            return self._join(function, first, *rest, **kwargs)
        if function is np.matmul:
            return self._matmul(first, self.lift(rest[0]))
        if name == "rosen" and function.__module__.startswith("scipy."):
            return rosenbrock(first)
        if function not in COMPOSITES:
            refuse(f"uses {name}{' with ' + min(kwargs) if function in UFUNCS else ''}, which cannot be inlined")
        return COMPOSITES[function](first, *rest, **kwargs)

    def _elementwise(self, code: str, value: Any, operands: dict[str, Any]) -> Traced:
        arrays = {name: self.lift(item) for name, item in operands.items()}
        result = self.map(code, np.asarray(value), arrays)
        for array in arrays.values():
            if array.labels is not None:
                if result.labels is not None and not result.labels.equals(array.labels):
                    refuse("aligns two Series by their labels, which cannot be inlined")
                result.labels = array.labels
        if masks := [array.mask for array in arrays.values() if array.mask is not None]:
            result.mask = masks[0]
            if not all(_is_same(array.mask, masks[0]) or not array.ndim for array in arrays.values()):
                refuse("mixes a selection that depends on the point with another array")
        return result

    def _values(self, items: Any) -> list[Any]:
        """Python's own numbers stay as they are, since NumPy gives them the type of the other operand."""
        return [item if isinstance(item, int | float) else self.lift(item).value for item in items]

    def _ufunc(self, ufunc: np.ufunc, args: tuple) -> Traced:
        values = self._values(args)
        code = UFUNCS[ufunc]
        if ufunc is np.power and not varies(args[1]) and not np.ndim(values[1]):
            code = POWERS.get(float(values[1]), code)
        value = ufunc(*values)
        # Python's truth values add up as numbers, and NumPy's do not. One that depends on the point could be either.
        is_unclear = ufunc is np.add and value.dtype == bool and not value.ndim
        if is_unclear or (ufunc in BITWISE and value.dtype != bool):
            refuse(f"uses {ufunc.__name__} on {value.dtype}, which cannot be inlined")
        operands = {name: item for name, item in zip(("self", "other"), args, strict=False) if f"{{{name}}}" in code}
        return self._elementwise(code, value, operands)

    def where(self, condition: Any, chosen: Any, other: Any) -> Any:
        value = np.where(*self._values((condition, chosen, other)))
        operands = {"condition": condition, "self": chosen, "other": other}
        return self._elementwise(str(MAPS["where"]), value, operands)

    def _cast(self, array: Traced, dtype: Any) -> Traced:
        value = array.value.astype(dtype)
        code = "trunc({self})" if value.dtype.kind == "i" else "{self}"
        return self._elementwise(code, value, {"self": array})

    def _move(self, function: Any, args: tuple, kwargs: dict[str, Any]) -> Any:
        if function in ARRAY_MAKERS and len(args) == 2:
            return self._move(function, args[:1], kwargs | {"dtype": args[1]})
        dtype = _real(kwargs.pop("dtype", None))
        moved = [item for position, item in enumerate(args) if position in MOVES[function]]
        others = [item for position, item in enumerate(args) if position not in MOVES[function]]
        if not list(leaves(moved)) and not varies((others, tuple(kwargs.values()))):
            return self.wrap(_call_really(function, args, kwargs | ({} if dtype is None else {"dtype": dtype})))
        is_padded = function is np.pad and (len(args) > 2 or kwargs.keys() - {"pad_width"})
        if (
            is_padded
            or varies((others, tuple(kwargs.values())))
            or any(each.mask is not None for each in leaves(moved))
        ):
            refuse(f"uses {function.__name__} in a way that cannot be inlined")

        def apply(part: Any) -> Any:
            given = [mapped(item, part if at in MOVES[function] else _real) for at, item in enumerate(args)]
            return function(*given, **{name: mapped(item, _real) for name, item in kwargs.items()})

        values = apply(lambda item: item.value if isinstance(item, Traced) else _real(item))
        if isinstance(values, list | tuple):
            return type(values)(map(functools.partial(Traced, self), values, apply(_tags)))
        result = Traced(self, np.asarray(values), np.asarray(apply(_tags)))
        return result if dtype is None or result.dtype == dtype else self._cast(result, dtype)

    def _join(self, function: Any, array: Traced, axis: Any = None, *, keepdims: bool = False) -> Any:
        if array.mask is not None:
            if function in SCANS or array.ndim > array.mask.ndim or axis not in (None, 0, -1):
                refuse(f"uses {function.__name__} on a selection that depends on the point")
            whole = Traced(self, array.value, array.tags)
            return function(np.where(array.mask, whole, IDENTITY_VALUES[REDUCTIONS[function]]))
        if function in SCANS:
            return self.join("scan", SCANS[function], array, axis, function(array.value, axis))
        value = np.asarray(function(array.value, axis, keepdims=keepdims))
        if value.size == array.size:
            return array.reshape(value.shape).astype(value.dtype)
        return self.join("reduce", REDUCTIONS[function], array, axis, value)

    def _matmul(self, first: Traced, second: Traced) -> Any:
        value = np.asarray(first.value @ second.value)
        if not second.varies and second.ndim == 2:
            return self.matmul(first, second.value, value)
        if not first.varies and first.ndim == 2 and second.ndim <= 2:
            return self._matmul(second.T, first.T).T
        if second.ndim == 1:
            return np.sum(np.multiply(first, second), -1)
        columns = np.swapaxes(second, -1, -2)
        return np.sum(first * columns if first.ndim == 1 else first[..., :, None, :] * columns[..., None, :, :], -1)

    def get_item(self, array: Traced, key: Any) -> Any:
        key = key.mask if isinstance(key, _Nonzero) else key
        if array.mask is not None:
            refuse("indexes a selection that depends on the point")
        if varies(key):
            return self._select(array, key) if _is_mask(key) else self._look_up(array, _as_tuple(key))
        key = mapped(key, _real)
        is_series = array.labels is not None
        value, tags = ((array.like_real(each) if is_series else each)[key] for each in (array.value, array.tags))
        if not np.ndim(tags) and not tags:
            return value
        return Traced(self, np.asarray(value), np.asarray(tags), getattr(tags, "index", None))

    def _select(self, array: Traced, mask: Traced) -> Traced:
        if mask.shape != array.shape[: mask.ndim]:
            refuse("selects by a mask of another shape")
        selection = Traced(self, array.value.copy(), array.tags.copy())
        selection.mask = mask.copy()
        return selection

    def _look_up(self, array: Traced, key: tuple) -> Traced:
        """Where the first axes are indexed by integers that depend on the point. Out of range gives NaN."""
        indices = [self.lift(each) for each in itertools.takewhile(lambda each: not isinstance(each, slice), key)]
        if varies(key[len(indices) :]) or array.labels is not None or any(each.dtype.kind != "i" for each in indices):
            refuse("indexes by a value in a way that cannot be inlined")
        array = array[(*[slice(None)] * len(indices), *key[len(indices) :])]
        position: Any = 0.0
        for index, size in zip(indices, array.shape, strict=False):
            position = position * size + np.where((-size <= index) & (index < size), index % size, np.nan)
        shape = array.shape[len(indices) :]
        count = int(np.prod(shape))
        position = np.add.outer(position * count, np.arange(count).reshape(shape))
        if array.varies:
            is_chosen = position[..., None] == np.arange(array.size)
            chosen = np.sum(np.where(is_chosen, array.ravel(), 0), -1)
            return self.where(np.isnan(position), np.nan, chosen)
        value = array.value.ravel()[np.nan_to_num(position.value).astype(int).clip(0, array.size - 1)]
        code = f"look_up({{table}}, {array.size}, {{self}})"
        return self.map(code, np.asarray(value), {"self": position}, Table(array.value.astype(float).ravel()))

    def set_item(self, array: Traced, key: Any, values: Any) -> None:
        key = key.mask if isinstance(key, _Nonzero) else key
        if not (array.tags.flags.writeable and array.value.flags.writeable):
            refuse("changes an array that outlives the call")
        if array.mask is not None or array.labels is not None:
            refuse("assigns to a selection or a Series, which cannot be inlined")
        values = self.lift(values)
        if varies(key):
            mask = key
            if not _is_mask(key):
                if not isinstance(key, Traced) or key.ndim:
                    refuse("assigns by an index that depends on the point")
                mask = np.arange(len(array)) == np.mod(key, len(array))
            elif values.ndim and not _is_same(values.mask, mask):
                refuse("assigns an array through a mask that depends on the point")
            mask = mask.reshape(mask.shape + (1,) * (array.ndim - mask.ndim))
            return self.set_item(array, ..., np.where(mask, Traced(self, values.value, values.tags), array))
        key = mapped(key, _real)
        if values.mask is not None:
            refuse("assigns a selection that depends on the point")
        for condition in self.conditions:
            values = self.where(condition, values, array[key])
        values = values if values.dtype == array.dtype else self._cast(values, array.dtype)
        if not np.ndim(array.tags[key]):
            values = values.reshape(())
        array.tags[key] = values.tags
        array.value[key] = values.value


class _Nonzero:
    """What `np.where(mask)` gives. Its length depends on the point, so it only serves as an index."""

    def __init__(self, mask: Traced) -> None:
        self.mask = mask

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        refuse("uses the indices of a selection that depends on the point")

    __array__ = __bool__ = __len__ = __getitem__ = __eq__ = _refuse


def _is_mask(key: Any) -> bool:
    return isinstance(key, Traced) and key.dtype == bool


def _is_same(first: Traced | None, second: Traced) -> bool:
    return first is not None and np.array_equal(first.tags, second.tags) and np.array_equal(first.value, second.value)
