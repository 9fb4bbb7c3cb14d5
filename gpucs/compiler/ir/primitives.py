"""The primitives that work element by element. Most have the name and the meaning of a ufunc of NumPy or SciPy."""

import importlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

ELEMENTARY_WORK = 20  # operations in a function such as the exponential
Bounds = tuple[int, int]


class Primitive(NamedTuple):
    code: str  # its C++, in the functions of kernels/source/operators.h
    partials: Callable[..., tuple[Any, ...]] | None = None  # by each operand, given the result and the operands
    work: int = 1  # elementary operations
    jumps: bool = False  # whether a change in an operand's last bits can change the result by much
    bounds: Callable[..., Bounds | None] | None = None  # of an integer result, given those of the operands


def _elementary(name: str, derivative: Callable[[Any, Any], Any]) -> Primitive:
    return Primitive(f"{name}({{0}})", lambda result, x: (derivative(result, x),), ELEMENTARY_WORK)


def _digamma(x: Any) -> Any:
    return importlib.import_module("scipy.special").psi(x)


def _power_partials(result: Any, x: Any, y: Any) -> tuple[Any, Any]:
    at_zero = np.where(y < 1, y * math.inf, np.where(y == 1, 1, 0))
    by_base = np.where(y == 0, 0, np.where(x == 0, at_zero, y * result / x))
    return by_base, np.where((x == 0) & (y >= 0), 0, result * np.log(x))


def reciprocal_of_mean(mean: Any) -> Any:
    """It stays finite at 0, so that a count of 0 times it is 0."""
    return 1 / (mean + 1e-300)


def _divergence_partials(result: Any, x: Any, y: Any, logarithm: Any) -> tuple[Any, ...]:
    return np.log(x / y), 1 - x * reciprocal_of_mean(y), 0


def _extreme_partials(result: Any, x: Any, y: Any) -> tuple[Any, Any]:
    share = np.where(x == y, 0.5, result == x)
    return share, 1 - share


def _product_bounds(x: Bounds, y: Bounds) -> Bounds:
    corners = [first * second for first in x for second in y]
    return min(corners), max(corners)


def _quotient_bounds(x: Bounds, y: Bounds) -> Bounds:
    largest = max(-x[0], x[1])
    return (0 if min(x[0], y[0]) >= 0 else -largest), largest


def _masked_bounds(x: Bounds, y: Bounds) -> Bounds | None:
    masks = [high for low, high in (x, y) if low >= 0]
    return (0, min(masks)) if masks else None


def _shifted_bounds(x: Bounds, y: Bounds) -> Bounds | None:
    return (x[0] >> y[0], x[1] >> y[0]) if 0 <= y[0] == y[1] else None


GAUSSIAN_SLOPE = 2 / math.sqrt(math.pi)
PRIMITIVES = {
    "add": Primitive("plus({0}, {1})", lambda *_: (1, 1), bounds=lambda x, y: (x[0] + y[0], x[1] + y[1])),
    "subtract": Primitive("minus({0}, {1})", lambda *_: (1, -1), bounds=lambda x, y: (x[0] - y[1], x[1] - y[0])),
    "multiply": Primitive("times({0}, {1})", lambda result, x, y: (y, x), bounds=_product_bounds),
    "divide": Primitive("{0} / {1}", lambda result, x, y: (1 / y, result * -(1 / y))),
    "negative": Primitive("negative({0})", lambda *_: (-1,), bounds=lambda x: (-x[1], -x[0])),
    "absolute": Primitive("absolute({0})", lambda result, x: (np.sign(x),), bounds=lambda x: (0, max(-x[0], x[1]))),
    "maximum": Primitive(
        "maximum({0}, {1})", _extreme_partials, bounds=lambda x, y: (max(x[0], y[0]), max(x[1], y[1]))
    ),
    "minimum": Primitive(
        "minimum({0}, {1})", _extreme_partials, bounds=lambda x, y: (min(x[0], y[0]), min(x[1], y[1]))
    ),
    "sqrt": Primitive("sqrt({0})", lambda result, x: (0.5 / result,)),
    "power": Primitive("power({0}, {1})", _power_partials, ELEMENTARY_WORK),
    "hypot": Primitive("hypot({0}, {1})", lambda result, x, y: (x / result, y / result), ELEMENTARY_WORK),
    "arctan2": Primitive(
        "atan2({0}, {1})", lambda result, y, x: (x / (x * x + y * y), -y / (x * x + y * y)), ELEMENTARY_WORK, jumps=True
    ),
    "sin": _elementary("sin", lambda result, x: np.cos(x)),
    "cos": _elementary("cos", lambda result, x: -np.sin(x)),
    "tan": _elementary("tan", lambda result, x: 1 + result * result),
    "arcsin": _elementary("asin", lambda result, x: 1 / np.sqrt(1 - x * x)),
    "arccos": _elementary("acos", lambda result, x: -1 / np.sqrt(1 - x * x)),
    "arctan": _elementary("atan", lambda result, x: 1 / (1 + x * x)),
    "sinh": _elementary("sinh", lambda result, x: np.cosh(x)),
    "cosh": _elementary("cosh", lambda result, x: np.sinh(x)),
    "tanh": _elementary("tanh", lambda result, x: 1 - result * result),
    "arcsinh": _elementary("asinh", lambda result, x: 1 / np.sqrt(x * x + 1)),
    "arccosh": _elementary("acosh", lambda result, x: 1 / np.sqrt(x * x - 1)),
    "arctanh": _elementary("atanh", lambda result, x: 1 / (1 - x * x)),
    "exp": _elementary("exp", lambda result, x: result),
    "exp2": _elementary("exp2", lambda result, x: result * math.log(2)),
    "expm1": _elementary("expm1", lambda result, x: result + 1),
    "log": _elementary("log", lambda result, x: 1 / x),
    "log2": _elementary("log2", lambda result, x: 1 / (x * math.log(2))),
    "log10": _elementary("log10", lambda result, x: 1 / (x * math.log(10))),
    "log1p": _elementary("log1p", lambda result, x: 1 / (1 + x)),
    "erf": _elementary("erf", lambda result, x: GAUSSIAN_SLOPE * np.exp(-x * x)),
    "erfc": _elementary("erfc", lambda result, x: -GAUSSIAN_SLOPE * np.exp(-x * x)),
    "erfinv": _elementary("erfinv", lambda result, x: np.exp(result * result) / GAUSSIAN_SLOPE),
    "gammaln": _elementary("lgamma", lambda result, x: _digamma(x)),
    "gamma": _elementary("tgamma", lambda result, x: result * _digamma(x)),
    "divergence": Primitive("kl_div({0}, {1}, {2})", _divergence_partials),  # given log(x / y), which has its own loop
    "floor": Primitive("floor({0})", jumps=True),
    "ceil": Primitive("ceil({0})", jumps=True),
    "trunc": Primitive("trunc({0})", jumps=True),
    "rint": Primitive("rint({0})", jumps=True),
    "fmod": Primitive("fmod({0}, {1})", lambda result, x, y: (1, -np.trunc(x / y)), jumps=True),
    "floor_divide": Primitive("floor_divide({0}, {1})", jumps=True, bounds=_quotient_bounds),
    "remainder": Primitive(
        "modulo({0}, {1})",
        lambda result, x, y: (1, -(x // y)),
        jumps=True,
        bounds=lambda x, y: (min(0, y[0] + 1), max(0, y[1] - 1)),
    ),
    "less": Primitive("as_mask({0} < {1})", jumps=True),
    "less_equal": Primitive("as_mask({0} <= {1})", jumps=True),
    "equal": Primitive("as_mask({0} == {1})", jumps=True),
    "not_equal": Primitive("as_mask({0} != {1})", jumps=True),
    "bitwise_and": Primitive("{0} & {1}", bounds=_masked_bounds),
    "bitwise_or": Primitive("{0} | {1}"),
    "bitwise_xor": Primitive("{0} ^ {1}"),
    "invert": Primitive("invert({0})"),
    "left_shift": Primitive("shift_left({0}, {1})"),
    "right_shift": Primitive("shift_right({0}, {1})", bounds=_shifted_bounds),
    "where": Primitive("where({0}, {1}, {2})", bounds=lambda _, x, y: (min(x[0], y[0]), max(x[1], y[1]))),
}
COMPARISONS = ("less", "less_equal", "equal", "not_equal")
