"""Operators and `math` on single numbers, with the errors and the unbounded integers of Python's own."""

import functools
import math
import operator
from typing import Any

import numpy as np

from gpucs.compiler import refuse
from gpucs.compiler.functions.base import lift
from gpucs.compiler.functions.ufuncs import apply
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import Node, current
from gpucs.compiler.python.values import Array, Scalar, as_number, is_scalar, number

LARGEST_INTEGER = 2**62  # a Python integer beyond it is left to Python
LARGEST_EXACT = 2**53  # integer that a float holds
OPERATORS: dict[str, tuple[Any, Any]] = {
    "+": (operator.add, np.add), "-": (operator.sub, np.subtract), "*": (operator.mul, np.multiply),
    "/": (operator.truediv, np.divide), "//": (operator.floordiv, np.floor_divide), "%": (operator.mod, np.remainder),
    "**": (operator.pow, np.power), "@": (operator.matmul, np.matmul), "&": (operator.and_, np.bitwise_and),
    "|": (operator.or_, np.bitwise_or), "^": (operator.xor, np.bitwise_xor), "<<": (operator.lshift, np.left_shift),
    ">>": (operator.rshift, np.right_shift), "<": (operator.lt, np.less), "<=": (operator.le, np.less_equal),
    ">": (operator.gt, np.greater), ">=": (operator.ge, np.greater_equal), "==": (operator.eq, np.equal),
    "!=": (operator.ne, np.not_equal), "neg": (operator.neg, np.negative), "pos": (operator.pos, np.positive),
    "~": (operator.invert, np.invert), "abs": (operator.abs, np.absolute),
}  # fmt: skip
RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
GROWING = ("+", "-", "*", "**", "<<")
SIGN_CHANGING = ("neg", "*", "//", "%")
DIVISIONS = ("/", "//", "%")
WIDE = (ops.BOOL, ops.INT, ops.FLOAT, np.dtype(complex))  # the types of Python's own numbers


def operands_of(items: Any) -> list[Any]:
    """A Python number takes the type of an operand that is narrower, as NumPy has it."""
    nodes = [each.node if isinstance(each, Scalar) else each for each in items]
    narrow = [each.dtype for each in nodes if isinstance(each, Node | np.generic) and each.dtype not in WIDE]
    for place, each in enumerate(items):
        if narrow and isinstance(each, Scalar):
            nodes[place] = _narrowed(each, narrow)
    return nodes


def _narrowed(item: Scalar, narrow: list[np.dtype]) -> Node:
    if item.may_be_integer:
        refuse(f"mixes {narrow[0]} with a number whose type depends on a branch")
    if item.is_python.value is not None and not item.is_python.value:
        return item.node
    dtype = np.result_type(*narrow, item.node.dtype.type(0).item())
    if dtype != np.result_type(*narrow, item.node.dtype):
        ops.doubt(~item.is_python, f"mixes {narrow[0]} with a number whose type depends on a branch")
    if dtype.kind in "iu":
        ops.doubt(item.node.astype(dtype) != item.node, f"has an integer that does not fit {dtype}")
    return item.node.astype(dtype)


def may_be_integer(items: Any) -> bool:
    """Whether a float that is computed from `items` may be an integer in Python."""
    sure = [each for each in items if not getattr(each, "may_be_integer", False)]
    if len(sure) == len(items):
        return False
    numbers = [as_number(each) if is_scalar(each) else each for each in sure]
    return not any(each.node.dtype.kind in "fc" for each in numbers if isinstance(each, Scalar | Array))


def operate(symbol: str, *items: Any) -> Any:
    if any(type(each) is int and abs(each) >= LARGEST_INTEGER for each in items):
        if any(isinstance(each, Scalar) and (each.node.dtype.kind != "f" or each.may_be_integer) for each in items):
            refuse("computes with an integer beyond 2⁶²")
        items = tuple(float(each) if type(each) is int else each for each in items)
    is_python = functools.reduce(operator.and_, (as_number(each).is_python for each in items))
    is_unsure = may_be_integer(items)
    operands = operands_of(items)
    if is_python.value is not None and not is_python.value:
        result = apply(OPERATORS[symbol][1], *operands)
    else:
        result = _as_python(symbol, list(map(lift, operands)), is_python)
        is_unsure |= symbol == "**" and all(lift(each).dtype.kind in "bi" for each in operands)
    if is_unsure and symbol in ("//", "%", "**") and result.dtype.kind == "f":
        _doubt_type(symbol, lift(operands[0]), lift(operands[1]), is_python)
    if is_unsure and symbol in SIGN_CHANGING:
        is_scaled = symbol == "*" and any(type(each) is int and each > 0 for each in items)
        current().has_unsure_zeros |= not is_scaled
    return number(result, is_python, is_unsure and symbol != "/" and result.dtype.kind == "f")


def _doubt_type(symbol: str, x: Node, y: Node, is_python: Node) -> None:
    """Where an integer would give another result than the float that stands for it."""
    if symbol != "**":
        ops.doubt(abs(x) >= LARGEST_EXACT, "may have an integer beyond 2⁵³")
    is_special = y < 0 if symbol == "**" else y == 0  # for NumPy's integers
    ops.doubt(~is_python & is_special & (x == np.rint(x)), "has a number whose type depends on a branch")


def _as_python(symbol: str, nodes: list[Node], is_python: Node) -> Node:
    """Where all operands may be Python's own numbers."""
    ufunc = OPERATORS[symbol][1]
    if all(each.dtype == bool for each in nodes) and symbol not in (*RELATIONS, "&", "|", "^"):
        ops.doubt(~is_python, "computes with a truth value that may be NumPy's or Python's")
        nodes = [each.astype(ops.INT) for each in nodes]
    if symbol in DIVISIONS:
        ops.fail(is_python & (nodes[1] == 0))
    if symbol in ("<<", ">>"):
        ops.fail(is_python & (nodes[1] < 0))
    if symbol == "**" and (nodes[1].bounds[0] < 0 or any(each.dtype.kind in "fc" for each in nodes)):
        return _inexact_power(nodes[0], nodes[1], is_python)
    result = ufunc(*nodes)
    if result.dtype == ops.INT and symbol in GROWING and max(map(abs, result.bounds)) >= LARGEST_INTEGER:
        x, y = (each.astype(float) for each in nodes)
        rough = x * np.exp2(y) if symbol == "<<" else ufunc(x, y)
        ops.doubt(is_python & ~(abs(rough) < LARGEST_INTEGER), "has an integer beyond 2⁶²")
    return result


def _inexact_power(x: Node, y: Node, is_python: Node) -> Node:
    result = (x if x.dtype.kind in "fc" else x.astype(float)) ** y
    if result.dtype.kind == "f":
        ops.doubt(is_python & (x < 0) & (y != np.floor(y)) & np.isfinite(x), "takes a power that is complex")
    ops.fail(is_python & np.isinf(result) & np.isfinite(x) & np.isfinite(y))
    return result


def _single(item: Any) -> Node:
    node = as_number(item).node if is_scalar(item) else item.node if isinstance(item, Array) else None
    if node is None or node.size != 1:
        refuse("takes something for a number that is none")
    return ops.reshape(node, ())


def to_float(item: Any) -> Any:
    return number(_single(item).astype(float), True)


def to_integer(rounding: np.ufunc, item: Any) -> Any:
    node = _single(item)
    if node.dtype.kind == "f":
        ops.fail(~np.isfinite(node))
        ops.doubt(abs(node) >= LARGEST_INTEGER, "has an integer beyond 2⁶²")
        node = rounding(node)
    return number(node.astype(ops.INT), True)


def rounded(item: Any, ndigits: Any = None) -> Any:
    if ndigits is None:
        return to_integer(np.rint, item)
    node = as_number(item).node
    result = np.round(node, ndigits)
    if node.dtype == ops.FLOAT and ndigits > 0:
        result = np.where(item.is_python, _rounded_exactly(node, 10.0**ndigits), result)
    return number(result, item.is_python, item.may_be_integer)


def _rounded_exactly(x: Node, scale: float) -> Node:
    """Where `x * scale` is a tie only by rounding, Python is not misled. The product's error is Dekker's (1971)."""

    def halves(factor: Any) -> tuple[Any, Any]:
        spread = factor * (2.0**27 + 1)
        high = spread - (spread - factor)
        return high, factor - high

    product = x * scale
    (x_high, x_low), (scale_high, scale_low) = halves(x), halves(scale)
    error = x_high * scale_high - product + x_high * scale_low + x_low * scale_high + x_low * scale_low
    is_tie = product - np.floor(product) == 0.5
    nearest = np.rint(np.where(is_tie, product + np.sign(error) / 4, product))
    return np.where(abs(product) < LARGEST_EXACT, nearest / scale, x)


def _of_math(function: Any, *items: Any) -> Any:
    """As in CPython: NaN from numbers is a ValueError, and infinity from finite ones an OverflowError."""
    nodes = [_single(each).astype(float) for each in items]
    result = function(*nodes)
    if result.dtype != bool:
        has_nan = functools.reduce(operator.or_, map(np.isnan, nodes))
        are_finite = functools.reduce(operator.and_, map(np.isfinite, nodes))
        ops.fail((np.isnan(result) & ~has_nan) | (np.isinf(result) & are_finite))
    return number(result, True)


def _log(x: Any, base: Any = None) -> Any:
    logarithm = _of_math(np.log, x)
    return logarithm if base is None else operate("/", logarithm, _of_math(np.log, base))


def _special(name: str, x: Node) -> Node:
    return ops.primitive(name, ops.FLOAT, x)


_SAME_NAMES = (
    "sin cos tan sinh cosh tanh exp exp2 expm1 log2 log10 log1p sqrt cbrt fabs fmod copysign isnan isinf isfinite"
)
_UFUNCS = {name: getattr(np, name) for name in f"{_SAME_NAMES} radians degrees".split()} | {"pow": np.power}
_UFUNCS |= {f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
_UFUNCS |= {
    name: functools.partial(_special, name.replace("lgamma", "gammaln")) for name in ("erf", "erfc", "gamma", "lgamma")
}
MATH: dict[str, Any] = {f"math.{name}": functools.partial(_of_math, ufunc) for name, ufunc in _UFUNCS.items()} | {
    "math.log": _log,
    "math.hypot": lambda *sides: number(
        functools.reduce(np.hypot, [_single(each).astype(float) for each in (0, *sides)]), True
    ),
    "math.isclose": lambda a, b, *, rel_tol=1e-9, abs_tol=0.0: number(
        _is_close(*map(_single, (a, b, rel_tol, abs_tol))), True
    ),
    **{f"math.{name}": functools.partial(to_integer, getattr(np, name)) for name in ("floor", "ceil", "trunc")},
    "cmath.phase": lambda z: number(np.angle(_single(z).astype(complex)), True),
    **{
        f"cmath.{name}": lambda z, name=name: number(_of_cmath(getattr(np, name), _single(z).astype(complex)), True)
        for name in ("exp", "sqrt", "log", "sin", "cos", "sinh", "cosh", "tanh")
    },
}


def _is_close(a: Node, b: Node, relative: Node, absolute: Node) -> Node:
    difference = abs(a * 1.0 - b)
    return (a == b) | (
        (difference <= np.maximum(relative * np.maximum(abs(a), abs(b)), absolute)) & (difference < math.inf)
    )


def _of_cmath(function: np.ufunc, z: Node) -> Node:
    result = function(z)
    ops.fail(np.isfinite(z) & ~np.isfinite(result))
    return result
