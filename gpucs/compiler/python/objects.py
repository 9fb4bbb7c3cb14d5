"""Attributes and calls: of modules, classes and the user's own objects, and of all else by way of methods.py."""

import abc
import builtins
import enum
import functools
import inspect
import sys
import types
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from gpucs.compiler import refuse
from gpucs.compiler.ir.graph import FUNCTIONS, library_name
from gpucs.compiler.python import arrays, methods, prelude, scipy_objects
from gpucs.compiler.python.builtin import BY_IDENTITY, NATIVE, PLAIN
from gpucs.compiler.python.frames import frame_for
from gpucs.compiler.python.library import call_library
from gpucs.compiler.python.outside import MISSING, Reads
from gpucs.compiler.python.scipy_objects import ScipyObject
from gpucs.compiler.python.sequences import MAX_ITEMS, LoopList
from gpucs.compiler.python.tensors import call_tensors, is_torch_function
from gpucs.compiler.python.values import (
    Array,
    Call,
    Function,
    Held,
    Invoke,
    Native,
    Opaque,
    Record,
    Scalar,
    Selection,
    Series,
    StandIn,
    Tensor,
    UserObject,
    is_atom,
    is_plain,
    kind_of,
    leaves,
    mapped,
)

LIBRARIES = {"numpy", "scipy", "pandas", "torch", *sys.stdlib_module_names} - {"__main__"}
PLAIN_BASES = (object, tuple, types.SimpleNamespace)
HEAP_TYPE = 1 << 9  # the flag of a class that was made at run time,
IMMUTABLE_TYPE = 1 << 8  # and of one that is written in C all the same


@dataclass(eq=False)
class Super(Record):
    start: type
    owner: Any


def is_followed(function: types.FunctionType) -> bool:
    """Whether its code is interpreted: the user's, and that of torch's layers."""
    home = str(function.__globals__.get("__name__"))
    return home.partition(".")[0] not in LIBRARIES or home.startswith("torch.nn.modules.")


def is_module(item: Any) -> bool:
    """Some libraries put an object in a module's place, which loads its names on demand."""
    is_lazy = hasattr(type(item), "__getattr__") and any(item is each for each in list(sys.modules.values()))
    return is_lazy or isinstance(item, types.ModuleType)


def _global(function: types.FunctionType, name: str) -> Any:
    return function.__globals__.get(name, vars(builtins).get(name, MISSING))


def _in_classes(kind: type, key: tuple[type | None, str]) -> Any:
    """From the class after the key's first on, or from the first of all."""
    after, name = key
    bases = kind.__mro__[kind.__mro__.index(after) + 1 if after else 0 :]
    return next((vars(base)[name] for base in bases if name in vars(base)), MISSING)


def _in_instance(item: Any, name: str) -> Any:
    own = getattr(item, "__dict__", {})
    places = [own]
    if isinstance(item, torch.nn.Module):
        places += [own.get(each, {}) for each in ("_parameters", "_buffers", "_modules")]
    return next((each[name] for each in places if name in each), MISSING)


def _has_hooks(layer: torch.nn.Module, _: None) -> bool:
    shared = torch.nn.modules.module
    has_own = layer._forward_hooks or layer._forward_pre_hooks
    return bool(has_own or shared._global_forward_hooks or shared._global_forward_pre_hooks)


def _has_setter(member: Any) -> bool:
    return hasattr(type(member), "__set__") and not inspect.ismemberdescriptor(member)


def _cached(owner: Any, call: tuple[Any, ...]) -> Any:
    return call[0](owner, *call[1:])


def _is_written_in_c(kind: type) -> bool:
    bases = [base for base in kind.__mro__ if base not in PLAIN_BASES]
    return any(not base.__flags__ & HEAP_TYPE or base.__flags__ & IMMUTABLE_TYPE for base in bases)


def _class_of(item: Any) -> type:
    return item.kind if isinstance(item, UserObject) else type(item)


class Objects:
    def __init__(self, reads: Reads) -> None:
        self.reads = reads

    def global_of(self, function: Function, name: str) -> Any:
        item = self.reads.read(function.home, _global, name)
        if item is MISSING:
            raise NameError(name)
        return item

    def attribute(self, item: Any, name: str) -> Any:
        item = scipy_objects.from_outside(self.reads, item)
        if isinstance(item, Tensor) or (isinstance(item, Selection) and isinstance(item.whole, Tensor)):
            return methods.of_tensor(item, name)
        if isinstance(item, Array | Scalar | Selection):
            return methods.of_array(item, name)
        if isinstance(item, Series | Held):
            return methods.of_table(item, name)
        if isinstance(item, ScipyObject):
            return Call(Native(ScipyObject.call_method), (item, name))
        if isinstance(item, LoopList | list | dict | tuple) or is_atom(item):
            return self._of_container(item, name)
        if isinstance(item, Super):
            return self._of_object(item.owner, name, item.start)
        if isinstance(item, StandIn) and not isinstance(item, UserObject):
            refuse(f"uses .{name}, which cannot be inlined")
        if is_module(item):
            return self.reads.read(item, getattr, name)
        if isinstance(item, np.ufunc) and f"ufunc.{name}" in FUNCTIONS:
            return Native(_ufunc_method, (item, name))
        if maker := scipy_objects.maker_name(item):
            return self.attribute(ScipyObject(maker, item, None), name)
        return self._of_object(item, name)

    def _of_container(self, item: Any, name: str) -> Any:
        """Named tuples have fields, and they and enums may have methods of the user's."""
        if isinstance(item, tuple):
            fields = getattr(item, "_fields", getattr(item, "__match_args__", ()))
            if name in fields:
                return item[fields.index(name)]
        if isinstance(item, enum.Enum) and (name in ("name", "value") or name in vars(item)):
            return self.reads.read(item, getattr, name)
        if isinstance(item, enum.Enum) or (isinstance(item, tuple) and self._defines(type(item), name)):
            return self._of_object(item, name)
        return methods.of_container(item, name)

    def member(self, kind: type, name: str, after: type | None = None) -> Any:
        """What a class or its bases hold under `name`."""
        return self.reads.raw(kind, _in_classes, (after, name))

    def _defines(self, kind: type, name: str) -> bool:
        """Whether the class has a method or a property of this name that is written in Python."""
        return isinstance(self.member(kind, name), types.FunctionType | property)

    def _of_object(self, item: Any, name: str, after: type | None = None) -> Any:
        """As `object.__getattribute__` and `type.__getattribute__` do."""
        is_class = isinstance(item, type)
        kind = item if is_class else _class_of(item)
        if item is object and name == "__setattr__":  # as a frozen dataclass is filled
            return Native(functools.partial(self.set_attribute, may_be_frozen=True))
        if name == ("__name__" if is_class else "__class__"):
            return kind.__name__ if is_class else kind
        is_opaque = _is_written_in_c(kind) and not issubclass(kind, enum.Enum)
        if is_opaque or self._defines(kind, "__getattribute__"):
            refuse(f"uses {getattr(item, '__name__', kind.__name__)}.{name}, which may have side effects")
        member = self.member(kind, name, after)
        if not is_class:
            if isinstance(member, property):
                return Invoke(self.reads.read(member, getattr, "fget"), (item,))
            if not after and (own := self._own_attribute(item, name, member)) is not MISSING:
                return own
            if member is MISSING and (fallback := self.member(kind, "__getattr__")) is not MISSING:
                return Invoke(fallback, (item, name))
        if member is MISSING:
            raise AttributeError(name)
        if isinstance(member, staticmethod | classmethod):
            function = self.reads.read(member, getattr, "__func__")
            return function if isinstance(member, staticmethod) else Call(function, (kind,))
        if isinstance(member, types.FunctionType):
            return member if is_class else Call(member, (item,))
        if member is object.__init__:
            return Native(lambda: None)
        if hasattr(type(member), "__get__") and not isinstance(member, functools.partial):
            refuse(f"uses {kind.__name__}.{name}, which may have side effects")
        return self.reads.stand_in(member)

    def _own_attribute(self, item: Any, name: str, member: Any) -> Any:
        """What the object itself holds, unless its class's `member` is a descriptor that goes first."""
        is_slot = inspect.ismemberdescriptor(member)
        if isinstance(item, tuple) or _has_setter(member):
            return MISSING
        if isinstance(item, UserObject):
            return item.attributes.get(name, MISSING)
        return self.reads.read(item, getattr if is_slot else _in_instance, name)

    def special(self, item: Any, name: str) -> Any:
        """A special method, such as `__len__`, that the user's class defines; or None."""
        is_pythons = isinstance(item, type | list | dict) or type(item) is tuple or is_atom(item)
        if is_pythons or (isinstance(item, StandIn) and not isinstance(item, UserObject)):
            return None
        found = self.member(_class_of(item), name)
        return found if isinstance(found, types.FunctionType) and is_followed(found) else None

    def set_attribute(self, item: Any, name: str, value: Any, may_be_frozen: bool = False) -> None:
        if not isinstance(item, UserObject):
            kind = "class attribute" if isinstance(item, type) else "attribute"
            refuse(f"assigns to the {kind} {name!r}, which outlives the call")
        has_own_rule = not may_be_frozen and self.member(item.kind, "__setattr__") is not object.__setattr__
        if has_own_rule or _has_setter(self.member(item.kind, name)):
            refuse(f"assigns to {name!r} through a setter, which cannot be inlined")
        item.attributes[name] = value

    def call(self, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """Its result, an `Invoke`, or the frame of a function that must be run."""
        function = scipy_objects.from_outside(self.reads, function)
        if isinstance(function, Function):
            return frame_for(function, args, kwargs)
        if isinstance(function, Call):
            return Invoke(function.function, function.args + args, function.kwargs | kwargs)
        if isinstance(function, Native):
            return function.function(*function.detail, *args, **kwargs)
        if isinstance(function, ScipyObject):
            return function.call_method("__call__", *args, **kwargs)
        if id(function) in BY_IDENTITY:
            return BY_IDENTITY[id(function)](*args, **kwargs)
        if isinstance(function, types.FunctionType) and is_followed(function):
            return self._call_python(function, args, kwargs)
        if isinstance(function, torch.nn.Module) and type(function).__call__ is torch.nn.Module.__call__:
            if self.reads.raw(function, _has_hooks, None):
                refuse("uses a layer with hooks, which may have side effects")
            return Invoke(self.attribute(function, "forward"), args, kwargs)
        if own := self.special(function, "__call__"):
            return Invoke(own, (function, *args), kwargs)
        if not isinstance(function, StandIn):
            if scipy_objects.maker_name(function):
                return scipy_objects.made_within(function, args, kwargs)
            if name := library_name(function):
                return self._call_library(name, function, args, kwargs)
            if is_torch_function(function):
                return call_tensors(function, *args, **kwargs)
            if isinstance(function, type):
                return self._construct(function, args, kwargs)
        name = "" if isinstance(function, StandIn) else getattr(function, "__name__", "")
        refuse(f"uses {name or f'a {kind_of(function)}'}, which cannot be inlined or may have side effects")

    def _call_python(self, function: types.FunctionType, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if getattr(function, "only_caches", False) and is_plain(args[1:]):  # a method that vouches for itself
            return self.reads.read(args[0], _cached, (function, *args[1:]))
        defaults = self.reads.read(function, getattr, "__defaults__") or ()
        keyword_defaults = dict(self.reads.read(function, getattr, "__kwdefaults__") or {})
        cells = self.reads.read(function, getattr, "__closure__") or ()
        return frame_for(Function(function.__code__, function, defaults, keyword_defaults, cells), args, kwargs)

    def _call_library(self, name: str, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        library, _, short = name.rpartition(".")
        is_pure = library in ("math", "cmath") or (library == "builtins" and short in PLAIN)
        may_take_long = any(isinstance(each, range) and len(each) > MAX_ITEMS for each in args)
        if is_pure and not may_take_long and is_plain((args, kwargs)):
            return function(*args, **kwargs)
        if name in ("builtins.len", "builtins.iter") and args and (own := self.special(args[0], f"__{short}__")):
            return Invoke(own, args)
        if name == "builtins.getattr" and len(args) == 2:
            return self.attribute(*args)
        if name == "builtins.super":
            return Super(*args)
        if name in NATIVE:
            return NATIVE[name](*args, **kwargs)
        if library.startswith(("numpy", "scipy")):
            return call_library(name, function, args, kwargs)
        if isinstance(function, type) and issubclass(function, BaseException):
            return Opaque()
        refuse(f"uses {short}, which cannot be inlined or may have side effects")

    def _construct(self, kind: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if issubclass(kind, BaseException):
            return Opaque()
        new = self.member(kind, "__new__")
        is_generated = "_tuple_new" in getattr(getattr(new, "__func__", None), "__globals__", ())
        if issubclass(kind, tuple) and is_generated:  # a named tuple
            given = inspect.signature(kind).bind(*args, **kwargs)
            defaults = self.reads.read(kind, getattr, "_field_defaults")
            return tuple.__new__(kind, [(defaults | given.arguments)[name] for name in kind._fields])  # type: ignore[attr-defined]
        is_own = kind.__module__.partition(".")[0] not in LIBRARIES and self.member(kind, "__del__") is MISSING
        if not is_own or new is not object.__new__ or type(kind) not in (type, abc.ABCMeta) or inspect.isabstract(kind):
            refuse(f"makes a {kind.__name__}, which cannot be inlined")
        initialize = self.member(kind, "__init__")
        if initialize is object.__init__:
            return UserObject(kind)
        return Invoke(prelude.construct, (UserObject(kind), initialize, *args), kwargs)


def _ufunc_method(ufunc: np.ufunc, name: str, *args: Any, **kwargs: Any) -> Any:
    if "out" in kwargs:
        refuse(f"uses {name} with out, which cannot be inlined")
    result = FUNCTIONS[f"ufunc.{name}"](ufunc, *mapped(args, arrays.to_node), **kwargs)
    return arrays.from_node(result, leaves(args))
