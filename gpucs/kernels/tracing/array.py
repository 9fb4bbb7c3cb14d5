"""`Traced`, the stand-in for a NumPy array or number while a function is traced."""

import operator
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, Protocol

import numpy as np

from gpucs.kernels import Unsuitable

OPERATORS = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "pow": np.power,
    "matmul": np.matmul,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
}
RELATIONS = {
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
}
UNARY = {"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}
# Methods that do what NumPy's function of the same name does.
METHODS = """all any argmax argmin argsort clip conj conjugate cumprod cumsum diagonal dot max mean min prod ravel
repeat round squeeze std sum swapaxes take trace var"""
# Of pandas' objects, only what surely has no side effect.
PANDAS_READERS = """abs array astype at columns copy dropna dtype iat iloc index items iterrows itertuples loc max mean
median min name ndim shape size std sum T to_list to_numpy tolist unique values var"""


def refuse(what: str) -> NoReturn:
    raise Unsuitable(f"the objective {what}")


class Tracer(Protocol):
    def call(self, function: Any, *args: Any, **kwargs: Any) -> Any: ...
    def wrap(self, item: Any) -> Any: ...
    def decide(self, condition: "Traced") -> bool: ...
    def get_item(self, array: "Traced", key: Any) -> Any: ...
    def set_item(self, array: "Traced", key: Any, values: Any) -> None: ...


class Traced:
    """Two arrays of one shape, which share memory with others as the real array would.

    Attributes:
        tags: 0 for a constant element, and otherwise 1 + its address in the program.
        value: the constant elements, in the real dtype. The others mean nothing.
        mask: for the result of `array[mask]`, which keeps the whole shape, since its real one varies.
        labels: for a pandas Series, its index.
    """

    __hash__ = None  # type: ignore[assignment]

    def __init__(self, tracer: Tracer, value: np.ndarray, tags: np.ndarray | None = None, labels: Any = None) -> None:
        self.tracer = tracer
        self.value = value
        self.tags = np.zeros_like(value, np.int64) if tags is None else tags
        self.labels = labels
        self.mask: Traced | None = None

    @property
    def varies(self) -> bool:
        return self.mask is not None or bool(self.tags.any())

    def like_real(self, array: np.ndarray) -> Any:
        """`value` or `tags`, in the type that this stands for."""
        if self.labels is None:
            return array if array.ndim else array[()]
        import pandas as pd

        return pd.Series(array, self.labels, copy=False)

    def constant(self) -> Any:
        if self.varies:
            refuse("needs a plain number where it has one that depends on the point")
        return self.like_real(self.value)

    @property
    def shape(self) -> tuple[int, ...]:
        if self.mask is not None:
            refuse("uses the shape of a selection that depends on the point")
        return self.value.shape

    ndim = property(lambda self: self.value.ndim)
    dtype = property(lambda self: self.value.dtype)
    size = property(lambda self: int(np.prod(self.shape)))
    T = property(lambda self: self.tracer.call(np.transpose, self))
    real = property(lambda self: self)

    def __len__(self) -> int:
        return len(np.empty(self.shape, bool))

    def __iter__(self) -> Iterator[Any]:
        array = self.to_numpy()
        return (array[index] for index in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        return self.tracer.get_item(self, key)

    def __setitem__(self, key: Any, values: Any) -> None:
        self.tracer.set_item(self, key, values)

    def __bool__(self) -> bool:
        return self.tracer.decide(self) if self.varies else bool(self.value)

    def __float__(self) -> float:
        return float(self.constant())

    def __int__(self) -> int:
        return int(self.constant())

    def __index__(self) -> int:
        return operator.index(self.constant())

    def __array__(self, *args: Any, **kwargs: Any) -> np.ndarray:
        return np.array(self.constant(), *args)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        return self.tracer.call(ufunc if method == "__call__" else getattr(ufunc, method), *args, **kwargs)

    def __array_function__(self, function: Any, types: Any, args: tuple, kwargs: dict[str, Any]) -> Any:
        return self.tracer.call(function, *args, **kwargs)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return np.floor_divide(self, other), np.remainder(self, other)

    def __getattr__(self, name: str) -> Any:
        if self.labels is not None and name in ("std", "var"):
            return lambda ddof=1: self.tracer.call(getattr(np, name), self, ddof=ddof)
        if name in METHODS.split():
            return lambda *args, **kwargs: self.tracer.call(getattr(np, name), self, *args, **kwargs)
        if self.labels is not None and name in ("values", "iloc"):
            return self.to_numpy()
        if self.labels is not None and name in PANDAS_READERS.split() and not self.varies:
            return self.tracer.wrap(getattr(self.constant(), name))
        if name.startswith("_"):
            raise AttributeError(name)
        refuse(f"uses .{name}, which cannot be inlined")

    def reshape(self, *shape: Any, **kwargs: Any) -> Any:
        return self.tracer.call(np.reshape, self, shape[0] if len(shape) == 1 else shape, **kwargs)

    def transpose(self, *axes: Any) -> Any:
        return self.tracer.call(np.transpose, self, axes[0] if len(axes) == 1 else axes or None)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        result = self.tracer.call(np.array if copy else np.asarray, self, dtype)
        return result if self.labels is None else Traced(self.tracer, result.value, result.tags, self.labels)

    def copy(self) -> Any:
        return self.astype(self.dtype)

    def flatten(self) -> Any:
        return self.ravel().copy()

    def fill(self, value: Any) -> None:
        self[...] = value

    def item(self) -> Any:
        return self.reshape(())[()]

    def tolist(self) -> Any:
        return [each.tolist() for each in self] if self.ndim else self

    def to_numpy(self, dtype: Any = None) -> Any:
        return self.tracer.call(np.asarray, self, dtype)

    def abs(self) -> Any:
        return np.absolute(self)


def _in_place(ufunc: np.ufunc) -> Callable[[Traced, Any], Any]:
    def update(self: Traced, other: Any) -> Any:
        if not self.ndim or self.mask is not None:  # a number does not change, and a selection is a copy
            return ufunc(self, other)
        self[...] = ufunc(self, other)
        return self

    return update


for _name, _ufunc in (OPERATORS | RELATIONS | UNARY).items():
    setattr(Traced, f"__{_name}__", lambda self, *other, ufunc=_ufunc: self.tracer.call(ufunc, self, *other))
for _name, _ufunc in OPERATORS.items():
    setattr(Traced, f"__r{_name}__", lambda self, other, ufunc=_ufunc: self.tracer.call(ufunc, other, self))
    setattr(Traced, f"__i{_name}__", _in_place(_ufunc))


def leaves(item: Any) -> Iterator[Traced]:
    """The stand-ins among nested lists and tuples."""
    if isinstance(item, Traced):
        yield item
    elif isinstance(item, list | tuple):
        for member in item:
            yield from leaves(member)


def varies(item: Any) -> bool:
    return any(leaf.varies for leaf in leaves(item))


def mapped(item: Any, change: Callable[[Any], Any]) -> Any:
    """Nested lists and tuples, with `change` applied to all else in them."""
    if type(item) in (list, tuple):
        return type(item)(mapped(member, change) for member in item)
    return change(item)
