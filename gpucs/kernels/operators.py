"""The torch operators that can be inlined. To teach gpucs another, add a line to one of these tables, or to
that of composites.py.

Arguments have the names of the operator's schema. The C++ functions are those of source/operators.h.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

Arguments = dict[str, Any]
ELEMENTARY = """sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp exp2 expm1 log log2 log10 log1p erf erfc
sqrt floor ceil trunc sign sigmoid lgamma"""
MAX_SORTED = 64  # numbers, since a sort compares each with each
RELATIONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
LOGIC = {
    "not": "truth({self} == 0)",
    "and": "truth({self} != 0) * truth({other} != 0)",
    "or": "truth(truth({self} != 0) + truth({other} != 0) != 0)",
    "xor": "truth(truth({self} != 0) != truth({other} != 0))",
}
SQUARE = "multiply({self}, {self})"
POWERS = {  # torch treats all but the first and the fourth power apart too, so these round as its own do
    1: "{self}",
    2: SQUARE,
    3: f"multiply({SQUARE}, {{self}})",
    4: f"multiply({SQUARE}, {SQUARE})",
    0.5: "sqrt({self})",
    -0.5: "1 / sqrt({self})",
    -1: "1 / {self}",
    -2: f"1 / {SQUARE}",
}
QUOTIENTS = {None: "{self} / {other}", "trunc": "trunc({self} / {other})", "floor": "floor_divide({self}, {other})"}
GELU = {
    "none": "{self} / 2 * (1 + erf({self} * real(0.7071067811865476)))",
    "tanh": "{self} / 2 * (1 + tanh({self} * (1 + real(0.044715) * {self} * {self}) * real(0.7978845608028654)))",
}


def _scaled(name: str, given: Arguments) -> str:
    return f"{{{name}}}" if given["alpha"] == 1 else f"multiply({{alpha}}, {{{name}}})"


def _power(given: Arguments) -> str:
    exponent = None if isinstance(given["exponent"], Tensor) else given["exponent"]
    return POWERS.get(exponent, "pow({self}, {exponent})")  # type: ignore[arg-type]


def _clamp(given: Arguments) -> str:
    raised = "{self}" if given.get("min") is None else "maximum({min}, {self})"
    return raised if given.get("max") is None else f"minimum({{max}}, {raised})"


def _nan_to_num(given: Arguments) -> str:
    largest = torch.finfo(given["self"].dtype).max
    for name, default in {"nan": 0.0, "posinf": largest, "neginf": -largest}.items():
        given[name] = default if given[name] is None else given[name]
    return "replace_non_finite({self}, {nan}, {posinf}, {neginf})"


# Element by element: a formula, or a function of the arguments that gives one, or None where it has none.
MAPS: dict[str, str | Callable[[Arguments], str | None]] = {
    **{name: f"{name}({{self}})" for name in ELEMENTARY.split()},
    **{name: f"{name}({{self}}, {{other}})" for name in ("atan2", "hypot", "fmod", "maximum", "minimum")},
    **{name: f"truth({{self}} {relation} {{other}})" for name, relation in RELATIONS.items()},
    **{f"logical_{name}": code for name, code in LOGIC.items()},
    **{f"bitwise_{name}": code for name, code in LOGIC.items()},  # the recorder admits them for truth values alone
    **dict.fromkeys(("clamp", "clamp_min", "clamp_max"), _clamp),
    "_to_copy": lambda given: "trunc({self})" if given["dtype"] == torch.int64 else "{self}",
    "copy": "{src}",
    "abs": "fabs({self})",
    "neg": "-{self}",
    "sgn": "sign({self})",
    "frac": "{self} - trunc({self})",
    "round": lambda given: None if given.get("decimals") else "rint({self})",
    "rsqrt": POWERS[-0.5],
    "reciprocal": POWERS[-1],
    "add": lambda given: f"{{self}} + {_scaled('other', given)}",
    "sub": lambda given: f"{{self}} - {_scaled('other', given)}",
    "rsub": lambda given: f"{{other}} - {_scaled('self', given)}",
    "mul": "multiply({self}, {other})",
    "div": lambda given: QUOTIENTS[given.get("rounding_mode")],
    "floor_divide": QUOTIENTS["floor"],
    "remainder": "modulo({self}, {other})",
    "pow": _power,
    "addcmul": "{self} + {value} * {tensor1} * {tensor2}",
    "addcdiv": "{self} + {value} * {tensor1} / {tensor2}",
    "lerp": "interpolate({self}, {end}, {weight})",
    "where": "where({condition}, {self}, {other})",
    "masked_fill": "where({mask}, {value}, {self})",
    "isnan": "truth({self} != {self})",
    "nan_to_num": _nan_to_num,
    "sinc": f"{{self}} == 0 ? splat(1) : sin(real({math.pi}) * {{self}}) / (real({math.pi}) * {{self}})",
    "relu": "maximum(splat(0), {self})",
    "hardtanh": "minimum({max_val}, maximum({min_val}, {self}))",
    "leaky_relu": "{self} > 0 ? {self} : {self} * {negative_slope}",
    "elu": "{scale} * ({self} > 0 ? {self} : {alpha} * expm1({self} * {input_scale}))",
    "softplus": "{self} * {beta} > {threshold} ? {self} : log1p(exp({self} * {beta})) / {beta}",
    "silu": "{self} / (1 + exp(-{self}))",
    "mish": "{self} * tanh(log1p(exp({self})))",
    "gelu": lambda given: GELU[given["approximate"]],
}
REDUCTIONS = {
    "sum": "plus",
    "prod": "multiply",
    "amax": "maximum",
    "amin": "minimum",
}
SCANS = {"cumsum": "plus", "cumprod": "multiply"}

# They only move the elements of these arguments, and fill up with constants. Views need no entry.
MOVES = {
    **dict.fromkeys(("clone", "roll", "flip", "repeat", "index", "index_select", "gather"), ("self",)),
    **dict.fromkeys(("tril", "triu", "diag_embed", "constant_pad_nd"), ("self",)),
    **dict.fromkeys(("cat", "stack"), ("tensors",)),
    "index_put": ("self", "values"),
}
# They read only the shape of their argument.
FILLS = {"zeros_like", "ones_like", "full_like", "empty_like", "new_zeros", "new_ones", "new_full", "new_empty", "zero"}
