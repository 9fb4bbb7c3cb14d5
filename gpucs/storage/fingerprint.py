"""Telling one objective from another without calling it, so that stored work is never resumed with the wrong one."""

import contextlib
import dis
import functools
import hashlib
import inspect
import numbers
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch


def describe_function(function: Callable[..., Any]) -> str:
    """A built-in problem's name. For any other, its name and a hash of its source and of the constants that it reads.

    Lists, dicts and variables that the function assigns are left out, since they are often counters or caches.
    """
    if type(function).__module__ == "problems.problem":
        return repr(function)
    digest = hashlib.sha256()
    for piece in _pieces(function, set()):
        digest.update(piece if isinstance(piece, bytes) else piece.encode())
    return f"{getattr(function, '__name__', type(function).__name__)} #{digest.hexdigest()[:12]}"


def _codes(code: types.CodeType) -> list[types.CodeType]:
    return [code] + [inner for const in code.co_consts if isinstance(const, types.CodeType) for inner in _codes(const)]


def _assigned(function: Any) -> set[str]:
    codes = _codes(function.__code__) if isinstance(function, types.FunctionType) else []
    stores = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
    return {step.argval for code in codes for step in dis.get_instructions(code) if step.opname in stores}


def _pieces(item: Any, seen: set[int]) -> Iterator[str | bytes]:
    if isinstance(item, numbers.Number | str | bytes | None):
        yield repr(item)
    elif isinstance(item, np.ndarray | torch.Tensor):
        yield item.tobytes() if isinstance(item, np.ndarray) else item.detach().cpu().double().numpy().tobytes()
    elif isinstance(item, tuple):
        for member in item:
            yield from _pieces(member, seen)
    elif callable(item) and id(item) not in seen:
        seen.add(id(item))
        yield from _pieces(_parts(item), seen)


def _parts(function: Any) -> tuple:
    if isinstance(function, functools.partial):
        return function.func, function.args, tuple(sorted(function.keywords.items()))
    if isinstance(function, types.MethodType):
        return function.__func__, _attributes(function.__self__, function.__func__)
    if isinstance(function, torch.nn.Module):
        return type(function).forward, tuple(function.state_dict().values())
    if not isinstance(function, types.FunctionType):
        call = inspect.getattr_static(type(function), "__call__", None)
        return getattr(function, "__name__", type(function).__name__), call, _attributes(function, call)

    codes = _codes(function.__code__)
    text = "".join(code.co_code.hex() for code in codes)
    if function.__name__ != "<lambda>":  # whose source is its whole line, with whatever else stands there
        with contextlib.suppress(OSError, TypeError):
            text = inspect.getsource(function).strip()  # unlike bytecode, it stays the same across Python versions
    names = [name for code in codes for name in code.co_names]
    constants = tuple(const for code in codes for const in code.co_consts if not isinstance(const, types.CodeType))
    read = {name: function.__globals__[name] for name in names if name in function.__globals__}
    # Functions of other modules, such as a library's, count by name alone.
    read = {name: item for name, item in read.items() if not callable(item) or _is_beside(item, function)}
    read |= inspect.getclosurevars(function).nonlocals
    assigned = _assigned(function)
    variables = tuple(item for name, item in sorted(read.items()) if name not in assigned)
    return (
        text,
        tuple(names),
        constants,
        function.__defaults__,
        tuple((function.__kwdefaults__ or {}).values()),
        variables,
    )


def _is_beside(item: Any, function: types.FunctionType) -> bool:
    return not isinstance(item, types.FunctionType | type) or item.__module__ == function.__module__


def _attributes(owner: Any, method: Any) -> tuple:
    assigned = _assigned(method)
    attributes = {} if isinstance(owner, type) else getattr(owner, "__dict__", {})
    return tuple(item for name, item in sorted(attributes.items()) if name not in assigned)
