"""Selection of rows and genes, which spaces, algorithms and the engine share.

The fastest spelling of each differs between eager and compiled code. Those differences live here and change no value.
"""

import torch
from torch import Tensor


def stored(tensor: Tensor) -> Tensor:
    """`tensor`, with a hint that the compiler should compute it once and keep it, not repeat it in every use."""
    if torch.compiler.is_compiling():
        tensor = tensor.contiguous()
        return tensor.as_strided(tensor.shape, tensor.stride())
    return tensor


def take(points: Tensor, index: Tensor) -> Tensor:
    """Rows of each run: points [runs, n, D] and index [runs, k] give [runs, k, D]."""
    runs, count, dim = points.shape
    if torch.compiler.is_compiling():
        return points.gather(1, index[..., None].expand(-1, -1, dim))
    # Copying whole rows is several times faster than gathering their elements.
    rows = index + torch.arange(0, runs * count, count, device=index.device).view(runs, 1)
    return points.reshape(-1, dim).index_select(0, rows.reshape(-1)).view(runs, -1, dim)


def choose(points: Tensor, choice: Tensor) -> Tensor:
    """One alternative for each nest: points [..., k, N, D] and choice [..., N] give [..., N, D]."""
    *leading, alternatives, nests, dim = points.shape
    if torch.compiler.is_compiling():
        return points.gather(-3, choice[..., None, :, None].expand(*leading, 1, nests, dim)).squeeze(-3)
    index = torch.arange(nests, device=choice.device).add(choice, alpha=nests)
    return take(points.reshape(-1, alternatives * nests, dim), index.view(-1, nests)).view(*leading, nests, dim)


def select(mask: Tensor, chosen: Tensor, other: Tensor) -> Tensor:
    """Whole rows of `chosen` [runs, N, D] where `mask` [runs, N] holds, and of `other` elsewhere."""
    if torch.compiler.is_compiling() or not chosen.is_cpu or chosen.numel() < 8192:
        return torch.where(mask[..., None], chosen, other)
    return choose(torch.stack([other, chosen], dim=1), mask.long())  # `where` is not vectorized on a CPU


def blend(genes: Tensor, chosen: Tensor, other: Tensor) -> Tensor:
    """Elements of `chosen` where the mask `genes` holds, and of `other` elsewhere. Both must be finite."""
    if torch.compiler.is_compiling() or not chosen.is_cpu or not chosen.is_floating_point():
        return torch.where(genes, chosen, other)
    return torch.lerp(other, chosen, genes.view(torch.uint8).to(chosen.dtype))  # exact at weights 0 and 1


def best_of(points: Tensor, values: Tensor) -> Tensor:
    """Each run's best row, as [runs, 1, D]."""
    return stored(take(points, values.argmin(1, keepdim=True)))


def keep_better(points: Tensor, values: Tensor, trials: Tensor, trial_values: Tensor) -> tuple[Tensor, Tensor]:
    """Each trial replaces its own parent unless it is worse. Ties move, so that a search can cross a plateau."""
    return stored(select(trial_values <= values, trials, points)), stored(torch.minimum(trial_values, values))
