"""The Gaussian: active CMA-ES (Hansen; Jastrebski and Arnold), in the form of Beyer and Sendhoff's MA-ES.

That form updates a root of the covariance, the `shape`, by products alone, so it needs no decomposition. Its rows are
steps, as shares of the box. In many dimensions it is one row: a step size for each coordinate.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from gpucs.engine.box import Box
from gpucs.engine.generation import Generation, State

MOST_CORRELATED = 128  # dimensions
BOLDNESS = 5  # of learning the shape, where the tutorial has 2
MOST_AGAINST = 0.25  # what the worse eggs may take from the shape in one generation
PENALTY = 0.1  # of the ranking, for an egg that is one deviation outside the box
NARROWEST = 1e-8  # as a share of the box: it is abandoned at this size, except in the last polish
HOPELESS = 200  # times the spread of its values: it is abandoned if it is further behind the best


class Rates(NamedTuple):
    """Those of Hansen's tutorial, arXiv:1604.00772, but for `BOLDNESS` and `MOST_AGAINST`."""

    better: float  # scales the weights of the better half,
    worse: float  # and those of the worse half, which are negative
    parents: float  # how many eggs the better half is worth
    path: float  # of the short memory of its steps, which sets their size
    trail: float  # of the long one, which finds valleys
    damping: float
    line: float  # of learning the shape from the trail,
    shape: float  # and from the eggs
    fading: float  # of the old shape

    @classmethod
    def of(cls, eggs: int, dim: int) -> "Rates":
        weights = [math.log((eggs + 1) / 2 / rank) for rank in range(1, eggs + 1)]
        better, worse = weights[: eggs // 2], weights[eggs // 2 :]
        parents = sum(better) ** 2 / sum([weight**2 for weight in better])
        path, haste = (parents + 2) / (dim + parents + 5), 1 if dim <= MOST_CORRELATED else (dim + 2) / 3
        trail = (4 + parents / dim) / (dim + 4 + 2 * parents / dim)
        damping = 1 + path + 2 * max(0, math.sqrt((parents - 1) / (dim + 1)) - 1)
        line = haste * 2 / ((dim + 1.3) ** 2 + parents)
        shape = min(1 - line, haste * BOLDNESS * (parents - 1.75 + 1 / parents) / ((dim + 2) ** 2 + parents))
        against = min(1, MOST_AGAINST / shape)
        fading = line + shape * (1 - against)
        return cls(1 / sum(better), -against / sum(worse), parents, path, trail, damping, line, shape, fading)


class Draw(NamedTuple):
    noise: Tensor  # [runs, eggs, D], like the others
    steps: Tensor
    points: Tensor  # which may be outside the box


def found(center: Tensor, spread: Tensor, space: Box) -> State:
    """`center` and `spread` are [runs, 1, D]."""
    spread = spread.clamp(min=100 * NARROWEST) * (space.width > 0)
    return {
        "center": center,
        "shape": torch.diag_embed(spread[:, 0]) if space.dim <= MOST_CORRELATED else spread,
        "path": torch.zeros_like(center),
        "trail": torch.zeros_like(center),
        "gaussian_best": torch.full_like(center[..., 0], torch.inf),
    }


def _stretch(noise: Tensor, shape: Tensor) -> Tensor:
    return noise @ shape if shape.shape[1] > 1 else noise * shape


def draw(state: State, generation: Generation[Box], eggs: int) -> Draw:
    noise = generation.random.normal(eggs, generation.space.dim)
    steps = _stretch(noise, state["shape"])
    return Draw(noise, steps, state["center"] + steps * generation.space.width)


def learn(
    state: State, drawn: Draw, points: Tensor, values: Tensor, rates: Rates, space: Box, is_late: Tensor
) -> tuple[State, Tensor]:
    """The Gaussian after the `values` of `points`, which are those `drawn`, clipped; and whether to abandon it."""
    shape, (_, eggs, dim), limits = state["shape"], points.shape, torch.finfo(values.dtype)
    deviations = torch.linalg.vector_norm(shape, dim=1, keepdim=True)
    outside = ((drawn.points - points) / space.unit / deviations.clamp(min=limits.tiny)).square().sum(-1)
    ordered, order = values.sort(dim=1, stable=True)
    ranks = (order.argsort(dim=1) + PENALTY * eggs * outside).argsort(dim=1, stable=True).argsort(dim=1)
    weights = math.log((eggs + 1) / 2) - (ranks + 1).to(values.dtype).log()
    better = weights.clamp(min=0) * rates.better
    weights = better + weights.clamp(max=0) * (rates.worse * dim) / drawn.noise.square().sum(-1)

    heading = better[:, None] @ drawn.noise  # [runs, 1, D]
    path, trail = (
        (1 - rate) * state[name] + math.sqrt(rate * (2 - rate) * rates.parents) * heading
        for name, rate in (("path", rates.path), ("trail", rates.trail))
    )
    causes = torch.cat([drawn.noise * (rates.shape / 2 * weights[..., None]), rates.line / 2 * trail], dim=1)
    effects = torch.cat([drawn.steps, _stretch(trail, shape)], dim=1)
    change = causes.mT @ effects if shape.shape[1] > 1 else (causes * effects).sum(1, keepdim=True)
    usual_length = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim * dim))
    growth = rates.path / rates.damping * (torch.linalg.vector_norm(path, dim=-1, keepdim=True) / usual_length - 1)

    least, widest = ordered[:, :1], deviations.amax(-1)
    is_narrow = (widest <= limits.eps) | ((widest <= NARROWEST) & ~is_late)
    is_hopeless = least - state["best_value"] > HOPELESS * (ordered[:, eggs // 2, None] - least)
    return {
        "center": space.clip(state["center"] + better[:, None] @ drawn.steps * space.width),
        "shape": (shape * (1 - rates.fading / 2) + change) * growth.clamp(max=1).exp(),
        "path": path,
        "trail": trail,
        "gaussian_best": torch.minimum(least, state["gaussian_best"]),
    }, is_narrow | (widest > 10) | is_hopeless | (ordered[:, -2:-1] == least)
