"""Ufuncs, with the types that NumPy gives their operands and results."""

import functools
import importlib
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gpucs.compiler import refuse
from gpucs.compiler.functions.base import implements, lift
from gpucs.compiler.functions.complex_numbers import COMPLEX
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import FUNCTIONS, Node, current
from gpucs.compiler.ir.primitives import COMPARISONS, PRIMITIVES

ALIASES = {"fabs": "absolute", "float_power": "power", "true_divide": "divide"}
ON_TRUTH_VALUES = {"add": "bitwise_or", "maximum": "bitwise_or", "multiply": "bitwise_and", "minimum": "bitwise_and"}
UNCHANGED_INTEGERS = ("floor", "ceil", "trunc", "rint")
MAX_MULTIPLIED_POWER = 8
SHOWS_SIGN_OF_ZERO: dict[str, Callable[[Node, Node], Node]] = {  # where 0.0 and -0.0 give different numbers
    "divide": lambda x, y: (y == 0) & (x != 0),
    "floor_divide": lambda x, y: (y == 0) & (x != 0),
    "power": lambda x, y: (x == 0) & (y < 0),
    "arctan2": lambda y, x: (y == 0) & (x <= 0),
}


def _logaddexp(x: Node, y: Node) -> Node:
    return np.where(x == y, x + math.log(2), np.maximum(x, y) + np.log1p(np.exp(-abs(x - y))))


def _signbit(x: Node) -> Node:
    return (x < 0) | (1 / x < 0)


# The operands come in the types of NumPy's own loop. special.py adds SciPy's.
COMPOSITES: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x if x.dtype.kind == "f" else refuse("takes the reciprocal of an integer"),
    "greater": lambda x, y: y < x,
    "greater_equal": lambda x, y: y <= x,
    "logical_not": lambda x: ~x.astype(bool),
    "logical_and": lambda x, y: x.astype(bool) & y.astype(bool),
    "logical_or": lambda x, y: x.astype(bool) | y.astype(bool),
    "logical_xor": lambda x, y: x.astype(bool) ^ y.astype(bool),
    "sign": lambda x: np.where(x > 0, 1, np.where(x < 0, -1, abs(x))),
    "signbit": _signbit,
    "copysign": lambda x, y: np.where(_signbit(y), -abs(x), abs(x)),
    "heaviside": lambda x, middle: np.where(x == 0, middle, (np.sign(x) + 1) / 2),
    "isnan": lambda x: x != x if x.dtype.kind in "fc" else np.zeros(x.shape, bool),
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
    "fmax": lambda x, y: np.where((x >= y) | np.isnan(y), x, y),
    "fmin": lambda x, y: np.where((x <= y) | np.isnan(y), x, y),
    "cbrt": lambda x: np.copysign(abs(x) ** (1 / 3), x),
    "logaddexp": _logaddexp,
    "modf": lambda x: (np.where(np.isinf(x), 0, x - np.trunc(x)), np.trunc(x)),
    "divmod": lambda x, y: (x // y, x % y),
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / math.pi)),
}


@functools.cache
def _loop_types(ufunc: np.ufunc, *given: Any) -> tuple[np.dtype, ...]:
    return ufunc.resolve_dtypes((*given, *[None] * ufunc.nout))


def apply(ufunc: np.ufunc, *args: Any) -> Any:
    """Python's own numbers take the type of the other operand."""
    if len(args) != ufunc.nin:
        refuse(f"gives {ufunc.__name__} an array to write to")
    operands = [each if type(each) in (int, float, complex) else lift(each) for each in args]
    values = [each.value if isinstance(each, Node) else each for each in operands]
    if not any(each is None for each in values):
        results = ufunc(*values)
        return tuple(map(ops.constant, results)) if ufunc.nout > 1 else ops.constant(results)
    if ufunc is np.matmul:
        return FUNCTIONS["matmul"](*map(lift, operands))
    types = _loop_types(ufunc, *(each.dtype if isinstance(each, Node) else type(each) for each in operands))
    nodes = [
        each.astype(dtype) if isinstance(each, Node) else ops.constant(each, dtype)
        for each, dtype in zip(operands, types, strict=False)
    ]
    results = _typed(ALIASES.get(ufunc.__name__, ufunc.__name__), nodes, types[-1])
    return results if ufunc.nout > 1 else results.astype(types[-1])


def _typed(name: str, nodes: list[Node], dtype: np.dtype) -> Any:
    kind = nodes[0].dtype.kind
    if name not in PRIMITIVES and name not in COMPOSITES:
        importlib.import_module("gpucs.compiler.functions.special")  # only now, since it loads SciPy
    if name == "power" and (result := _power(*nodes)) is not None:
        return result
    if name == "multiply" and nodes[0] is nodes[1] and nodes[0].op == "hypot":  # as in abs(z) ** 2, with no root
        return operator.add(*(each * each for each in nodes[0].inputs))
    if kind == "f" and current().has_unsure_zeros and name in SHOWS_SIGN_OF_ZERO:
        ops.doubt(SHOWS_SIGN_OF_ZERO[name](*nodes), "has a zero whose sign depends on a branch")
    if name == "remainder" and kind == "f" and nodes[1].size == 1 and nodes[1].value in (1, 2):  # exact, and quicker
        rest = nodes[0] - nodes[1] * np.floor(nodes[0] / nodes[1])
        return np.where(rest < 0, rest + nodes[1], rest)
    if kind == "c":
        return COMPLEX[name](*nodes) if name in COMPLEX else refuse(f"uses {name} on complex numbers")
    if name in COMPOSITES:
        return COMPOSITES[name](*nodes)
    if name not in PRIMITIVES:
        refuse(f"uses {name}, which cannot be inlined")
    if kind != "f" and (name in UNCHANGED_INTEGERS or (kind == "b" and name == "absolute")):
        return nodes[0]
    if kind == "b":
        return _on_truth_values(name, nodes)
    if kind in "iu" and (result := _on_integers(name, *nodes)) is not None:
        return result
    return ops.primitive(name, dtype, *nodes)


def _power(base: Node, exponent: Node) -> Node | None:
    if base.dtype.kind in "iu" and exponent.bounds[0] < 0:
        ops.fail(exponent < 0)
    if exponent.value is None or exponent.ndim:
        return None
    number = exponent.value.item()
    if number in (0.5, -0.5):
        return np.sqrt(base) if number == 0.5 else 1 / np.sqrt(base)
    if number in (-1, -2) and base.dtype.kind in "fc":
        return 1 / base**-number
    if number not in range(1, MAX_MULTIPLIED_POWER + 1):
        return None
    half = base ** (int(number.real) // 2) if number != 1 else None
    return base if half is None else half * half * base if number.real % 2 else half * half


def _on_truth_values(name: str, nodes: list[Node]) -> Node:
    name = ON_TRUTH_VALUES.get(name, name)
    if name in COMPARISONS:
        return ops.primitive(name, ops.BOOL, *(each.astype(ops.INT) for each in nodes))
    if name == "invert" and nodes[0].op == "invert":
        return nodes[0].inputs[0]
    if name in ("bitwise_and", "bitwise_or"):
        for known, other in (nodes, nodes[::-1]):
            if known is other or (known.value is not None and not known.ndim and not other.ndim):
                return other if known is other or known.value == (name == "bitwise_and") else known
    return ops.primitive(name, ops.BOOL, *nodes)


def _on_integers(name: str, x: Node, *others: Node) -> Node | None:
    """Simplifies where it can, so that a loop's indices are seen to stay in range, and to grow evenly."""
    y = others[0] if others else x
    if name == "fmod":
        return np.sign(x) * (abs(x) % abs(y))
    if x.dtype != ops.INT or y.ndim:
        return None
    if name in ("less", "less_equal"):
        holds = {bool(getattr(np, name)(x.bounds[end], y.bounds[1 - end])) for end in (0, 1)}
        return ops.broadcast(ops.constant(holds.pop()), x.shape) if len(holds) == 1 else None
    if name == "add" and x.value is not None and not x.ndim:
        return y + x
    if y.value is None:
        return None
    if name == "subtract":
        return x + -y
    if (name, int(y.value)) in (("add", 0), ("multiply", 1)):
        return x
    if name == "add" and x.op == "add" and x.inputs[1].value is not None and not x.inputs[1].ndim:
        return x.inputs[0] + (x.inputs[1] + y)
    return None


@implements("where", arrays=1)
def where(condition: Node, x: Any, y: Any) -> Node:
    operands = [each if type(each) in (int, float, complex) else lift(each) for each in (x, y)]
    dtype = np.result_type(*(each.dtype if isinstance(each, Node) else each for each in operands))
    return ops.where(condition.astype(bool), *(lift(each).astype(dtype) for each in operands))


FUNCTIONS["ufunc"] = apply
FUNCTIONS["ufunc.outer"] = lambda ufunc, x, y: apply(ufunc, lift(x)[(..., *[None] * lift(y).ndim)], y)
