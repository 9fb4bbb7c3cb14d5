"""The torch operators that can be inlined. To teach gpucs another, add a line to one of these tables.

Arguments have the names of the operator's schema. The C++ functions are those of source/operators.h.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

Arguments = dict[str, Any]
ELEMENTARY = """sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp exp2 expm1 log log2 log10 log1p erf erfc
sqrt floor ceil trunc sign sigmoid"""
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
    "_to_copy": "{self}",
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
    "max": "maximum",
    "amin": "minimum",
    "min": "minimum",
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


def _mean(self: Tensor, dim: Any = None, keepdim: bool = False, dtype: torch.dtype | None = None) -> Tensor:
    total = self.sum(dim, keepdim, dtype=dtype)
    return total / (self.numel() // total.numel())


def _variance(self: Tensor, dim: Any, correction: float | None, keepdim: bool) -> Tensor:
    squares = (self - self.mean(dim, keepdim=True)).square().sum(dim, keepdim)
    return squares / max(self.numel() // squares.numel() - (1 if correction is None else correction), 0)


def _norm(self: Tensor, ord: float, dim: Any, keepdim: bool, dtype: torch.dtype | None) -> Tensor:
    sizes = self.to(dtype or self.dtype).abs()
    if math.isinf(ord):
        return (sizes.amax if ord > 0 else sizes.amin)(dim, keepdim)
    return (sizes**ord).sum(dim, keepdim) ** (1 / ord) if ord else (sizes != 0).sum(dim, keepdim, dtype=sizes.dtype)


def _logsumexp(self: Tensor, dim: Any, keepdim: bool) -> Tensor:
    largest = self.amax(dim, keepdim=True).nan_to_num(0, 0, 0)
    total = (self - largest).exp().sum(dim, keepdim=True).log() + largest
    return total if keepdim else total.squeeze(dim)


def _softmax(self: Tensor, dim: int, half_to_float: bool) -> Tensor:
    weights = (self - self.amax(dim, keepdim=True)).exp()
    return weights / weights.sum(dim, keepdim=True)


def _log_softmax(self: Tensor, dim: int, half_to_float: bool) -> Tensor:
    below = self - self.amax(dim, keepdim=True)
    return below - below.exp().sum(dim, keepdim=True).log()


def multiply_out(first: Tensor, second: Tensor) -> Tensor:
    """A matrix product in which both sides may depend on the point."""
    return (first[..., :, None, :] * second.mT[..., None, :, :]).sum(-1)


def _addmm(self: Tensor, mat1: Tensor, mat2: Tensor, beta: float, alpha: float) -> Tensor:
    return torch.add(mat1 @ mat2 if alpha == 1 else alpha * (mat1 @ mat2), self, alpha=beta)


def _layer_norm(input: Tensor, normalized_shape: list[int], weight: Any, bias: Any, eps: float) -> tuple[Tensor, ...]:
    axes = list(range(-len(normalized_shape), 0))
    mean = input.mean(axes, keepdim=True)
    scale = (input.var(axes, correction=0, keepdim=True) + eps).rsqrt()
    return (input - mean) * scale * (1 if weight is None else weight) + (0 if bias is None else bias), mean, scale


# Written in terms of other operators.
COMPOSITES: dict[str, Callable[..., Any]] = {
    "mean": _mean,
    "var": _variance,
    "std": lambda **given: _variance(**given).sqrt(),
    "linalg_vector_norm": _norm,
    "logsumexp": _logsumexp,
    "_softmax": _softmax,
    "_log_softmax": _log_softmax,
    "any": lambda self, dim=None, keepdim=False: (self != 0).sum(dim, keepdim) > 0,
    "all": lambda self, dim=None, keepdim=False: (self == 0).sum(dim, keepdim) == 0,
    "fill": lambda self, value: torch.zeros_like(self) + value,
    "dot": lambda self, tensor: (self * tensor).sum(),
    "mv": lambda self, vec: (self @ vec[:, None])[:, 0],
    "bmm": lambda self, mat2: (self[0] @ mat2[0])[None] if len(self) == 1 else multiply_out(self, mat2),
    "addmm": _addmm,
    "native_layer_norm": _layer_norm,
}
