"""The torch operators that are inlined by writing them in terms of others. Arguments have the names of the schema."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from gpucs.kernels import Unsuitable
from gpucs.kernels.operators import MAX_SORTED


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


def _argmax(self: Tensor, dim: int | None = None, keepdim: bool = False) -> Tensor:
    last = self.flatten() if dim is None else self.movedim(dim, -1)
    is_first = (last == last.amax(-1, keepdim=True)) | last.isnan()
    found = torch.where(is_first, torch.arange(last.shape[-1], device=self.device), last.shape[-1]).amin(-1)
    return found.unsqueeze(dim) if keepdim and dim is not None else found


def _extreme(sign: int) -> Callable[..., Any]:
    def extreme(self: Tensor, dim: int | None = None, keepdim: bool = False) -> Any:
        values = (self.amax if sign > 0 else self.amin)(() if dim is None else dim, keepdim)
        return values if dim is None else (values, _argmax(sign * self, dim, keepdim))

    return extreme


def _sort(self: Tensor, dim: int = -1, descending: bool = False, stable: bool = True) -> tuple[Tensor, Tensor]:
    """By counting, for each element, those that come before it. NaN is the largest."""
    last = self.movedim(dim, -1)
    places = torch.arange(last.shape[-1], device=self.device)
    if len(places) > MAX_SORTED:
        raise Unsuitable(f"the objective sorts more than {MAX_SORTED} numbers, which cannot be inlined")
    own = last[..., :, None]
    other = last[..., None, :]
    less, more = (own, other) if descending else (other, own)
    is_tie = (other == own) | (own.isnan() & other.isnan())
    ranks = ((less < more) | (more.isnan() & ~less.isnan()) | (is_tie & (places < places[:, None]))).sum(-1)
    is_here = ranks[..., None, :] == places[:, None]
    values, order = (torch.where(is_here, each, 0).sum(-1).movedim(-1, dim) for each in (other, places))
    return values, order


def _topk(self: Tensor, k: int, dim: int, largest: bool, sorted: bool) -> tuple[Tensor, ...]:
    return tuple(each.narrow(dim, 0, k) for each in _sort(self, dim, largest))


def _median(self: Tensor, dim: int, keepdim: bool) -> tuple[Tensor, ...]:
    values, order = _sort(self, dim)
    has_nan = values.narrow(dim, -1, 1).isnan()
    middle = (self.shape[dim] - 1) // 2
    found = (torch.where(has_nan, each.narrow(dim, -1, 1), each.narrow(dim, middle, 1)) for each in (values, order))
    return tuple(each if keepdim else each.squeeze(dim) for each in found)


def gather_by_value(self: Tensor, dim: int, index: Tensor, sparse_grad: bool = False) -> Tensor:
    """Where the index depends on the point."""
    is_chosen = index.unsqueeze(-1) == torch.arange(self.shape[dim], device=self.device)
    return torch.where(is_chosen, self.unsqueeze(-1).transpose(dim % self.ndim, -1), 0).sum(-1)


def _distances(x1: Tensor, x2: Tensor, p: float = 2, compute_mode: Any = None) -> Tensor:
    return torch.linalg.vector_norm(x1[..., :, None, :] - x2[..., None, :, :], p, dim=-1)


def _loss(formula: Callable[..., Tensor]) -> Callable[..., Tensor]:
    def loss(self: Tensor, target: Tensor, reduction: int, weight: Tensor | None = None, **others: Any) -> Tensor:
        losses = formula(self, target, **others)
        losses = losses if weight is None else weight * losses
        return losses if reduction == 0 else losses.mean() if reduction == 1 else losses.sum()

    return loss


def _huber(self: Tensor, target: Tensor, delta: float) -> Tensor:
    size = (self - target).abs()
    return torch.where(size < delta, 0.5 * size * size, delta * (size - 0.5 * delta))


def _log_sigmoid(self: Tensor) -> Tensor:
    return self.clamp(max=0) - (-self.abs()).exp().log1p()


def _cross_entropy_of_logits(self: Tensor, target: Tensor, pos_weight: Tensor | None) -> Tensor:
    return (1 - target) * self - (1 if pos_weight is None else 1 + (pos_weight - 1) * target) * _log_sigmoid(self)


def _nll_loss(self: Tensor, target: Tensor, weight: Any, reduction: int, ignore_index: int) -> tuple[Tensor, Tensor]:
    if weight is not None or reduction or (target == ignore_index).any():
        raise Unsuitable("the objective uses nll_loss in a way that cannot be inlined")
    return -self.gather(1, target.unsqueeze(1)).squeeze(1), self.new_zeros(())


def _logaddexp(self: Tensor, other: Tensor) -> Tensor:
    spread = torch.where(self == other, 0, (self - other).abs())
    return torch.maximum(self, other) + (-spread).exp().log1p()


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
    "nansum": lambda self, dim, keepdim, dtype: torch.where(self.isnan(), 0, self).sum(dim, keepdim, dtype=dtype),
    "max": _extreme(1),
    "min": _extreme(-1),
    "argmax": _argmax,
    "argmin": lambda self, dim, keepdim: _argmax(-self, dim, keepdim),
    "sort": _sort,
    "topk": _topk,
    "median": _median,
    "_cdist_forward": _distances,
    "_euclidean_dist": _distances,
    "fmax": lambda self, other: torch.where((self >= other) | other.isnan(), self, other),
    "fmin": lambda self, other: torch.where((self <= other) | other.isnan(), self, other),
    "isinf": lambda self: self.abs() == math.inf,
    "xlogy": lambda self, other: torch.where((self == 0) & ~other.isnan(), 0, self * other.log()),
    "logaddexp": _logaddexp,
    "log_sigmoid_forward": lambda self: (_log_sigmoid(self), self.new_zeros(0)),
    "mse_loss": _loss(lambda self, target: (self - target).square()),
    "huber_loss": _loss(_huber),
    "smooth_l1_loss": _loss(lambda self, target, beta: _huber(self, target, beta) / beta),
    "soft_margin_loss": _loss(lambda self, target: (-self * target).exp().log1p()),
    "binary_cross_entropy": _loss(
        lambda self, target: (target - 1) * (-self).log1p().clamp(min=-100) - target * self.log().clamp(min=-100)
    ),
    "binary_cross_entropy_with_logits": _loss(_cross_entropy_of_logits),
    "nll_loss_forward": _nll_loss,
    "nll_loss2d_forward": _nll_loss,
}
