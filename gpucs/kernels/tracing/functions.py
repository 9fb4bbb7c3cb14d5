"""The NumPy, SciPy and Python functions that can be inlined. To teach gpucs another, add a line to one of these tables.

A composite is ordinary NumPy code, which is traced in turn.
"""

import builtins
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from gpucs.kernels.operators import LOGIC, MAPS, MAX_SORTED, QUOTIENTS
from gpucs.kernels.tracing.array import RELATIONS, refuse

SAME_NAMES = """sin cos tan sinh cosh tanh exp exp2 expm1 log log2 log10 log1p sqrt floor ceil trunc hypot fmod maximum
minimum isnan remainder floor_divide"""
OTHER_NAMES = {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
OTHER_NAMES |= {"absolute": "abs", "fabs": "abs", "negative": "neg", "multiply": "mul"}

# Element by element. The formulas are those of kernels/operators.py, with the operands `self` and `other`.
UFUNCS: dict[Any, Any] = {
    **{getattr(np, name): MAPS[OTHER_NAMES.get(name, name)] for name in (*SAME_NAMES.split(), *OTHER_NAMES)},
    **{ufunc: MAPS[name] for name, ufunc in RELATIONS.items()},
    **{getattr(np, f"{kind}_{name}"): code for name, code in LOGIC.items() for kind in ("logical", "bitwise")},
    np.add: "{self} + {other}",
    np.subtract: "{self} - {other}",
    np.divide: QUOTIENTS[None],
    np.power: "pow({self}, {other})",
    np.rint: "rint({self})",
    np.sign: "{self} != {self} ? {self} : sign({self})",
    special.erf: MAPS["erf"],
    special.erfc: MAPS["erfc"],
    special.expit: MAPS["sigmoid"],
    special.gammaln: MAPS["lgamma"],
    special.gamma: "tgamma({self})",
}
REDUCTIONS = {np.sum: "plus", np.prod: "multiply", np.max: "maximum", np.min: "minimum"}
SCANS = {np.cumsum: "plus", np.cumprod: "multiply"}
UFUNC_METHODS: dict[Any, Callable[..., Any]] = {
    np.add.reduce: np.sum,
    np.multiply.reduce: np.prod,
    np.maximum.reduce: np.max,
    np.minimum.reduce: np.min,
    np.add.accumulate: np.cumsum,
}

# They only move the elements of the arguments at these positions, and fill up with zeros.
_MOVING_ONE = """array asarray asanyarray ascontiguousarray broadcast_to column_stack concatenate copy delete diag
diagonal dstack expand_dims flip fliplr flipud hsplit hstack moveaxis pad ravel repeat reshape roll split array_split
squeeze stack swapaxes tile transpose tril triu vstack"""
MOVES: dict[Any, Any] = {
    **{getattr(np, name): (0,) for name in _MOVING_ONE.split()},
    **dict.fromkeys((np.atleast_1d, np.atleast_2d, np.meshgrid, np.broadcast_arrays), range(32)),
    np.append: (0, 1),
    np.insert: (0, 2),
}
# They read only the shape and the type of their argument.
FILLS = {np.zeros_like, np.ones_like, np.empty_like, np.shape, np.ndim, np.size, np.isscalar, builtins.isinstance}


def _mean(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    total = np.sum(a, axis, keepdims=keepdims)
    return total / (a.size // np.size(total) if a.mask is None else np.sum(a.mask))


def _nanmean(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    return np.nansum(a, axis, keepdims=keepdims) / np.sum(~np.isnan(a), axis, keepdims=keepdims)


def _var(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    squares = np.sum((a - np.mean(a, axis, keepdims=True)) ** 2, axis, keepdims=keepdims)
    return squares / max(a.size // np.size(squares) - ddof, 0)


def _nanvar(a: Any, *, ddof: float = 0) -> Any:
    return np.nansum((a - np.nanmean(a)) ** 2) / np.maximum(np.sum(~np.isnan(a)) - ddof, 0)


def _nanmax(a: Any, axis: Any = None) -> Any:
    return np.where(np.all(np.isnan(a), axis), np.nan, np.max(np.where(np.isnan(a), -np.inf, a), axis))


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord not in (None, "fro") and (x.ndim if axis is None else np.size(axis)) > 1:
        refuse("uses a matrix norm, which cannot be inlined")
    if ord in (np.inf, -np.inf):
        return (np.max if ord > 0 else np.min)(abs(x), axis, keepdims=keepdims)
    if ord in (None, "fro", 2):
        return np.sqrt(np.sum(x * x, axis, keepdims=keepdims))
    return np.sum(abs(x) ** ord if ord else x != 0, axis, keepdims=keepdims) ** (1 / (ord or 1))


def _along_last(a: Any, axis: int | None) -> Any:
    return np.ravel(a) if axis is None else np.moveaxis(a, axis, -1)


def _argmax(a: Any, axis: int | None = None) -> Any:
    a = _along_last(a, axis)
    is_first = (a == np.max(a, -1, keepdims=True)) | np.isnan(a)
    return np.min(np.where(is_first, np.arange(a.shape[-1]), a.shape[-1]), -1)


def _sorted(a: Any, axis: int | None, gives_order: bool) -> Any:
    """By counting, for each element, those that come before it. NaN comes last."""
    a = _along_last(a, axis)
    places = np.arange(a.shape[-1])
    if len(places) > MAX_SORTED:
        refuse(f"sorts more than {MAX_SORTED} numbers, which cannot be inlined")
    own = a[..., :, None]
    other = a[..., None, :]
    is_less = (other < own) | (np.isnan(own) & ~np.isnan(other))
    is_tie = (other == own) | (np.isnan(own) & np.isnan(other))
    ranks = np.sum(is_less | (is_tie & (places < places[:, None])), -1)
    result = np.sum(np.where(ranks[..., None, :] == places[:, None], places if gives_order else other, 0), -1)
    return result if axis is None else np.moveaxis(result, -1, axis)


def _median(a: Any, axis: int | None = None) -> Any:
    a = np.sort(_along_last(a, axis))
    middle = (a[..., (a.shape[-1] - 1) // 2] + a[..., a.shape[-1] // 2]) / 2
    return np.where(np.isnan(a[..., -1]), np.nan, middle)


def _average(a: Any, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a, axis)
    weights = weights if np.ndim(weights) == 1 else _along_last(weights, axis)
    return np.sum(_along_last(a, axis) * weights, -1) / np.sum(weights, -1)


def _take(a: Any, indices: Any, axis: int | None = None) -> Any:
    return a.ravel()[indices] if axis is None else a[(*[slice(None)] * (axis % a.ndim), indices)]


def _diff(a: Any, n: int = 1, axis: int = -1) -> Any:
    a = np.moveaxis(a, axis, 0)
    for _ in range(n):
        a = a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = np.moveaxis(y, axis, -1)
    widths = dx if x is None else np.diff(x if np.ndim(x) == 1 else np.moveaxis(x, axis, -1))
    return np.sum(widths * (y[..., 1:] + y[..., :-1]) / 2, -1)


def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    v = np.expand_dims(v, -1)
    return np.sum(~(v <= a) if side == "left" else ~(v < a), -1)


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    xp, fp = map(x.tracer.lift, (xp, fp))
    inside = np.clip(x, xp[0], xp[-1])
    left = np.clip(np.searchsorted(xp, inside, "right") - 1, 0, len(xp) - 2)
    sloped = (fp[left + 1] - fp[left]) / (xp[left + 1] - xp[left]) * (inside - xp[left]) + fp[left]
    return np.where(inside == xp[-1], fp[-1], sloped)


def _einsum(subscripts: str, *operands: Any) -> Any:
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    terms = given.split(",")
    if "." in given or any(len(set(term)) < len(term) for term in terms):
        refuse(f"uses einsum as {subscripts!r}, which cannot be inlined")
    wanted = (
        wanted if arrow else "".join(sorted(letter for letter in given if letter != "," and given.count(letter) == 1))
    )
    letters = wanted + "".join(sorted(set(given) - set(wanted) - {","}))
    product = 1
    for term, operand in zip(terms, operands, strict=True):
        ordered = np.transpose(operand, [term.index(letter) for letter in letters if letter in term])
        product = product * np.expand_dims(ordered, [axis for axis, letter in enumerate(letters) if letter not in term])
    return np.sum(product, tuple(range(len(wanted), len(letters))))


def _dot(a: Any, b: Any) -> Any:
    if np.ndim(b) > 2:
        refuse("uses dot on three axes, which cannot be inlined")
    return a @ b if a.ndim and np.ndim(b) else a * b


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, extreme in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        a = a if limit is None else extreme(a, limit)
    return a


def _round(a: Any, decimals: int = 0) -> Any:
    return np.rint(a * 10.0**decimals) / 10.0**decimals if decimals else np.rint(a).astype(a.dtype)


def _nan_to_num(x: Any, nan: float = 0.0, posinf: float | None = None, neginf: float | None = None) -> Any:
    largest = np.finfo(float).max
    x = np.where(x == np.inf, largest if posinf is None else posinf, np.where(np.isnan(x), nan, x))
    return np.where(x == -np.inf, -largest if neginf is None else neginf, x)


def _logsumexp(a: Any, axis: Any = None) -> Any:
    largest = np.nan_to_num(np.max(a, axis, keepdims=True), posinf=0, neginf=0)
    return np.log(np.sum(np.exp(a - largest), axis)) + np.squeeze(largest, axis)


def _softmax(x: Any, axis: Any = None) -> Any:
    weights = np.exp(x - np.max(x, axis, keepdims=True))
    return weights / np.sum(weights, axis, keepdims=True)


def _logaddexp(a: Any, b: Any) -> Any:
    return np.where(a == b, a + math.log(2), np.maximum(a, b) + np.log1p(np.exp(-abs(a - b))))


def _outer(ufunc: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda a, b: ufunc(np.reshape(a, a.shape + (1,) * np.ndim(b)), b)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


def _first_of(is_better: np.ufunc) -> Callable[..., Any]:
    """Python's `max` and `min`, which keep the first item unless a later one beats it, whatever is NaN."""

    def keep(kept: Any, item: Any) -> Any:
        return np.where(is_better(item, kept), item, kept)[()]

    def extreme(first: Any, *others: Any) -> Any:
        items = (first, *others) if others else first
        return functools.reduce(keep, items)

    return extreme


# The first argument is always a stand-in.
COMPOSITES: dict[Any, Callable[..., Any]] = {
    np.amax: np.max,
    np.amin: np.min,
    np.any: lambda a, axis=None, keepdims=False: np.sum(a != 0, axis, keepdims=keepdims) > 0,
    np.all: lambda a, axis=None, keepdims=False: np.sum(a == 0, axis, keepdims=keepdims) == 0,
    np.count_nonzero: lambda a, axis=None: np.sum(a != 0, axis),
    np.mean: _mean,
    np.average: _average,
    np.var: _var,
    np.std: lambda *args, **how: np.sqrt(_var(*args, **how)),
    np.ptp: lambda a, axis=None: np.max(a, axis) - np.min(a, axis),
    np.nansum: lambda a, *args, **how: np.sum(np.where(np.isnan(a), 0, a), *args, **how),
    np.nanprod: lambda a, *args, **how: np.prod(np.where(np.isnan(a), 1, a), *args, **how),
    np.nanmean: _nanmean,
    np.nanvar: _nanvar,
    np.nanstd: lambda a, **how: np.sqrt(_nanvar(a, **how)),
    np.nanmax: _nanmax,
    np.nanmin: lambda a, axis=None: -_nanmax(-a, axis),
    np.linalg.norm: _norm,
    np.argmax: _argmax,
    np.argmin: lambda a, axis=None: _argmax(-1.0 * a, axis),
    np.sort: lambda a, axis=-1: _sorted(a, axis, False),
    np.argsort: lambda a, axis=-1, kind=None: _sorted(a, axis, True),
    np.median: _median,
    np.diff: _diff,
    getattr(np, "trapezoid", None) or vars(np)["trapz"]: _trapezoid,
    np.searchsorted: _searchsorted,
    np.interp: _interp,
    np.take: _take,
    np.dot: _dot,
    np.inner: lambda a, b: _dot(a, np.transpose(b)),
    np.vdot: lambda a, b: np.ravel(a) @ np.ravel(b),
    np.outer: lambda a, b: np.ravel(a)[:, None] * np.ravel(b),
    **{ufunc.outer: _outer(ufunc) for ufunc in (np.add, np.subtract, np.multiply)},
    np.trace: lambda a: np.sum(np.diagonal(a), -1),
    np.polyval: lambda p, x: functools.reduce(lambda total, coefficient: total * x + coefficient, p, np.zeros_like(x)),
    np.linspace: lambda start, stop, num=50: start + np.multiply.outer(np.arange(num), (stop - start) / (num - 1)),
    np.full_like: lambda a, fill_value: (np.zeros_like(a) + fill_value).astype(a.dtype),
    np.clip: _clip,
    np.round: _round,
    np.around: _round,
    np.nan_to_num: _nan_to_num,
    **dict.fromkeys((np.positive, np.conjugate, np.real), lambda x: x * 1),
    np.modf: lambda x: (np.where(np.isinf(x), 0.0, x - np.trunc(x)), np.trunc(x)),
    np.square: lambda x: x * x,
    np.reciprocal: lambda x: (1 / x).astype(x.dtype),
    np.float_power: lambda x, y: (1.0 * x) ** y,
    np.cbrt: lambda x: np.sign(x) * abs(x) ** (1 / 3),
    np.sinc: lambda x: np.where(x == 0, 1.0, np.sin(np.pi * x) / (np.pi * x)),
    **dict.fromkeys((np.radians, np.deg2rad), lambda x: x * (np.pi / 180)),
    **dict.fromkeys((np.degrees, np.rad2deg), lambda x: x * (180 / np.pi)),
    np.isinf: lambda x: abs(x) == np.inf,
    np.isfinite: lambda x: abs(x) < np.inf,
    np.isclose: lambda a, b, rtol=1e-5, atol=1e-8: (a == b) | ((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)),
    np.fmax: lambda a, b: np.where((a >= b) | np.isnan(b), a, b),
    np.fmin: lambda a, b: np.where((a <= b) | np.isnan(b), a, b),
    np.copysign: lambda a, b: np.where((b < 0) | (np.divide(1, b) < 0), -abs(a), abs(a)),
    np.heaviside: lambda x, middle: np.where(x == 0, middle, (np.sign(x) + 1) / 2),
    np.logaddexp: _logaddexp,
    special.logit: lambda p: np.log(p / (1 - p)),
    special.ndtr: lambda x: special.erfc(-x / math.sqrt(2)) / 2,
    special.xlogy: lambda x, y: np.where((x == 0) & ~np.isnan(y), 0.0, x * np.log(y)),
    special.betaln: lambda a, b: special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b),
    special.log1p: np.log1p,
    special.expm1: np.expm1,
    special.logsumexp: _logsumexp,
    special.softmax: _softmax,
    math.log: lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    math.pow: np.float_power,
    math.hypot: lambda *sides: functools.reduce(np.hypot, sides, 0.0),
    math.dist: lambda p, q: np.linalg.norm(p - q),
    math.fsum: np.sum,
    math.prod: lambda items, start=1: start * np.prod(items, 0),
    math.floor: lambda x: np.floor(x).astype(int),
    math.ceil: lambda x: np.ceil(x).astype(int),
    **dict.fromkeys((int, math.trunc, np.int64), lambda x: x.item().astype(int)),
    float: lambda x: x.item().astype(float),
    np.float64: lambda x: x.astype(float),
    round: lambda x, ndigits=None: np.rint(x).astype(int) if ndigits is None else _round(x, ndigits),
    sum: lambda items, start=0: start + np.sum(items, 0),
    any: np.any,
    all: np.all,
    sorted: lambda items, reverse=False: list(np.sort(items))[:: -1 if reverse else 1],
    max: _first_of(np.greater),
    min: _first_of(np.less),
}
_MATH = """sin cos tan sinh cosh tanh asin acos atan atan2 asinh acosh atanh exp exp2 expm1 log2 log10 log1p sqrt cbrt
fabs fmod copysign isnan isinf isfinite radians degrees"""
for _name in _MATH.split():
    COMPOSITES[getattr(math, _name)] = getattr(np, _name.replace("a", "arc", 1) if _name[0] == "a" else _name)
for _name in ("erf", "erfc", "gamma", "lgamma"):
    COMPOSITES[getattr(math, _name)] = getattr(special, _name.replace("lgamma", "gammaln"))

# Their first argument is left as it is.
PLAIN_COMPOSITES: dict[Any, Callable[..., Any]] = {
    np.einsum: _einsum,
    np.select: _select,
    np.full: lambda shape, fill_value, dtype=None: np.broadcast_to(fill_value, shape).astype(dtype),
}
# A pandas Series skips NaN.
OF_SERIES = {np.sum: np.nansum, np.prod: np.nanprod, np.mean: np.nanmean, np.var: np.nanvar, np.std: np.nanstd}
OF_SERIES |= {np.max: np.nanmax, np.amax: np.nanmax, np.min: np.nanmin, np.amin: np.nanmin}


def rosenbrock(x: Any) -> Any:
    """SciPy's `rosen`, whose own code cannot be followed."""
    return np.sum(100.0 * (x[1:] - x[:-1] ** 2.0) ** 2.0 + (1 - x[:-1]) ** 2.0, 0)
