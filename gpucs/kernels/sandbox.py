"""Calling a function on copies of the lists, dicts and arrays that it can reach, to see whether it changes them.

Nothing of the user's is patched, since another thread may be using it. The function is rebuilt around stand-ins for its
globals, its closure and the objects that it reads.
"""

import builtins
import contextlib
import functools
import sys
import types
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

from gpucs.kernels import Unsuitable
from gpucs.kernels.purity import is_atom, is_from_library, is_module

CHANGES = "the objective changes a list, dict or array that outlives the call"


class _Names(dict):
    """A function's globals, which are replaced as they are read."""

    def __init__(self, sandbox: "Sandbox", real: dict[str, Any]) -> None:
        super().__init__(sandbox.extra_globals, super=functools.partial(_super, sandbox), __name__=real.get("__name__"))
        self._sandbox = sandbox
        self._real = real

    def __missing__(self, name: str) -> Any:
        item = self._real[name] if name in self._real else vars(builtins)[name]
        return self.setdefault(name, self._sandbox.stand_in(item))


class _Proxy:
    """Stands in for a module, a class or an object. `bases` are the classes in which its methods are looked for."""

    def __init__(self, sandbox: "Sandbox", item: Any, bases: tuple[type, ...]) -> None:
        object.__setattr__(self, "_parts", (sandbox, item, bases))

    def __getattribute__(self, name: str) -> Any:
        sandbox, item, bases = _parts(self)
        if name == "__class__":
            return type(item)
        member = next((vars(base)[name] for base in bases if name in vars(base)), None)
        is_own = not isinstance(item, type) and name in getattr(item, "__dict__", ())
        if isinstance(member, property):
            return sandbox.stand_in(member.fget)(sandbox.stand_in(item))
        if isinstance(member, types.FunctionType) and not is_own and not isinstance(item, type):
            return types.MethodType(sandbox.stand_in(member), sandbox.stand_in(item))
        return sandbox.stand_in(getattr(item, name))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if isinstance(item := _parts(self)[1], type):
            raise Unsuitable(f"the objective makes a {item.__name__}, which cannot be inlined")
        return _Proxy.__getattribute__(self, "__call__")(*args, **kwargs)

    def __getitem__(self, key: Any) -> Any:
        sandbox, item, _ = _parts(self)
        if isinstance(item, tuple):
            return sandbox.stand_in(tuple(item))[key]
        return _Proxy.__getattribute__(self, "__getitem__")(key)

    def __bool__(self) -> bool:
        return bool(_parts(self)[1])

    def __len__(self) -> int:
        return len(_parts(self)[1])


def _parts(proxy: _Proxy) -> Any:
    return object.__getattribute__(proxy, "_parts")


def _super(sandbox: "Sandbox", start: Any = None, owner: Any = None) -> _Proxy:
    if start is None:
        frame = sys._getframe(1)
        start = frame.f_locals["__class__"]
        owner = frame.f_locals[frame.f_code.co_varnames[0]]
    item = _parts(owner)[1]
    bases = type(item).__mro__
    return _Proxy(sandbox, item, bases[bases.index(_parts(start)[1]) + 1 :])


class Sandbox:
    """As it is, for torch functions. Tracing overrides what stands in for arrays, for libraries and for code."""

    def __init__(self) -> None:
        self.extra_globals: dict[str, Any] = {}
        self._stand_ins: dict[int, tuple[Any, Any]] = {}  # by id: the item, which keeps its id, and its stand-in
        self._checks: list[Callable[[], bool]] = []

    def array(self, array: np.ndarray) -> Any:
        copy = array.copy()
        self._checks.append(lambda: copy.tobytes() == array.tobytes())
        return copy

    def library(self, item: Any) -> Any:
        return item

    def code(self, function: types.FunctionType) -> types.CodeType:
        return function.__code__

    def call(self, function: Any, *args: Any) -> Any:
        """Raises `Unsuitable` if it changes anything that outlives the call."""
        result = self.stand_in(function)(*args)
        if not all(check() for check in self._checks):
            raise Unsuitable(CHANGES)
        return result

    def stand_in(self, item: Any) -> Any:
        if is_atom(item) or isinstance(item, torch.Tensor):
            return item
        if id(item) not in self._stand_ins:
            self._stand_ins[id(item)] = item, None
            self._stand_ins[id(item)] = item, self._make(item)
        return self._stand_ins[id(item)][1]

    def _make(self, item: Any) -> Any:
        kind = type(item)
        if kind is np.ndarray:
            return self.array(item)
        if kind in (tuple, frozenset, torch.Size):
            return kind(map(self.stand_in, item))
        if kind in (list, set, dict, OrderedDict):
            return self._container(item)
        if is_from_library(item) or kind is types.BuiltinFunctionType:
            return self.library(item)
        if kind is types.FunctionType:
            return self._function(item)
        if kind is types.MethodType:
            return types.MethodType(self.stand_in(item.__func__), self.stand_in(item.__self__))
        if kind is functools.partial:
            return functools.partial(
                self.stand_in(item.func), *self.stand_in(item.args), **self.stand_in(item.keywords)
            )
        if isinstance(item, torch.nn.Module):
            raise Unsuitable("the objective has a torch module, and may change a list, dict or array that outlives it")
        return _Proxy(self, item, () if is_module(item) else (item if isinstance(item, type) else kind).__mro__)

    def _container(self, item: Any) -> Any:
        is_dict = isinstance(item, dict)
        copy = type(item)(
            zip(item, map(self.stand_in, item.values()), strict=True) if is_dict else map(self.stand_in, item)
        )

        def members() -> Iterator[Any]:
            yield from copy
            yield from copy.values() if is_dict else ()

        before = list(members())
        self._checks.append(lambda: list(map(id, members())) == list(map(id, before)))
        return copy

    def _function(self, function: types.FunctionType) -> types.FunctionType:
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        names = _Names(self, function.__globals__)
        names["__builtins__"] = vars(builtins) | {"__import__": lambda *given: self.stand_in(__import__(*given))}
        copy = types.FunctionType(self.code(function), names, None, self.stand_in(function.__defaults__), cells)
        copy.__kwdefaults__ = self.stand_in(function.__kwdefaults__)
        self._stand_ins[id(function)] = function, copy  # its closure may hold itself
        for cell, real in zip(cells, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # an empty cell
                cell.cell_contents = self.stand_in(real.cell_contents)
        return copy
