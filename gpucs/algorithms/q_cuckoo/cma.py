"""The Gaussian move: active CMA-ES, in the form of MA-ES (Beyer and Sendhoff, IEEE TEVC 21(5), 2017).

Symbols and equation numbers are those of Hansen's tutorial, arXiv:1604.00772. A point is x = m + z M, where z is
standard normal and the transformation matrix M includes the step size σ. M is in shares of the box, and is updated
by products alone, so there is no decomposition:

    M ← (M + (c_1 / 2) (p_cᵀ p_c - I) M + (c_μ / 2) Σ w_i (z_iᵀ z_i - I) M) exp((c_σ / d_σ) (‖p_σ‖ / χ_n - 1))

In many dimensions M is diagonal, and is kept as one row (sep-CMA-ES: Ros and Hansen, PPSN 2008).
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from gpucs.engine.box import Box
from gpucs.engine.generation import Generation, State

MAX_FULL_MATRIX_DIM = 128
ALPHA_COV = 5  # scales c_μ. The tutorial has 2
MAX_NEGATIVE_UPDATE = 0.25  # limits c_μ times the sum of the negative weights
BOUND_PENALTY = 0.1  # times λ ranks, for a point that is one standard deviation outside the box
# It restarts once its largest standard deviation, as a share of the box, leaves this range,
TOL_X = 1e-8
TOL_X_UP = 10
MAX_LAG = 200  # or once it is behind the best value by so many times the spread of its own
MIN_FIRST_SIGMA = 100 * TOL_X


class Constants(NamedTuple):
    """The strategy parameters of the tutorial's Table 1, and what follows from them."""

    mu_eff: float
    c_sigma: float
    c_c: float
    c_1: float
    c_mu: float
    p_sigma_gain: float  # √(c_σ (2 - c_σ) μ_eff)
    p_c_gain: float
    chi_n: float  # E‖N(0, I)‖
    sigma_gain: float  # c_σ / (d_σ χ_n)
    positive_scale: float  # these turn the raw weights ln((λ + 1) / 2) - ln(i) into w_i
    negative_scale: float
    decay: float  # c_1 + c_μ Σ w_i


def constants(offspring: int, dim: int) -> Constants:
    weights = [math.log((offspring + 1) / 2 / rank) for rank in range(1, offspring + 1)]  # Eq. 49
    positive = weights[: offspring // 2]
    negative = weights[offspring // 2 :]
    mu_eff = sum(positive) ** 2 / sum([weight**2 for weight in positive])
    c_sigma = (mu_eff + 2) / (dim + mu_eff + 5)  # Eq. 55
    d_sigma = 1 + c_sigma + 2 * max(0, math.sqrt((mu_eff - 1) / (dim + 1)) - 1)
    c_c = (4 + mu_eff / dim) / (dim + 4 + 2 * mu_eff / dim)  # Eq. 56
    speedup = 1 if dim <= MAX_FULL_MATRIX_DIM else (dim + 2) / 3  # a diagonal has fewer numbers to learn
    c_1 = speedup * 2 / ((dim + 1.3) ** 2 + mu_eff)  # Eq. 57
    c_mu = min(1 - c_1, speedup * ALPHA_COV * (mu_eff - 1.75 + 1 / mu_eff) / ((dim + 2) ** 2 + mu_eff))  # Eq. 58
    chi_n = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim * dim))
    negative_sum = min(1, MAX_NEGATIVE_UPDATE / c_mu)
    decay = c_1 + c_mu * (1 - negative_sum)
    gains = (math.sqrt(c_sigma * (2 - c_sigma) * mu_eff), math.sqrt(c_c * (2 - c_c) * mu_eff))
    scales = (1 / sum(positive), -negative_sum / sum(negative))
    return Constants(mu_eff, c_sigma, c_c, c_1, c_mu, *gains, chi_n, c_sigma / d_sigma / chi_n, *scales, decay)


class GaussianDraws(NamedTuple):
    z: Tensor  # [runs, λ, D], like the others
    y: Tensor  # z M
    points: Tensor  # which may be outside the box


def initialize(mean: Tensor, sigma: Tensor, space: Box) -> State:
    """`mean` and `sigma` are [runs, 1, D]."""
    sigma = sigma.clamp(min=MIN_FIRST_SIGMA) * (space.width > 0)
    return {
        "mean": mean,
        "matrix": torch.diag_embed(sigma[:, 0]) if space.dim <= MAX_FULL_MATRIX_DIM else sigma,
        "p_sigma": torch.zeros_like(mean),
        "p_c": torch.zeros_like(mean),
        "gaussian_best": torch.full_like(mean[..., 0], torch.inf),
    }


def _transform(z: Tensor, matrix: Tensor) -> Tensor:
    return z @ matrix if matrix.shape[1] > 1 else z * matrix


def sample(state: State, generation: Generation[Box], offspring: int) -> GaussianDraws:
    z = generation.random.normal(offspring, generation.space.dim)
    y = _transform(z, state["matrix"])
    return GaussianDraws(z, y, state["mean"] + y * generation.space.width)


def update(
    state: State, drawn: GaussianDraws, points: Tensor, values: Tensor, c: Constants, space: Box, is_late: Tensor
) -> tuple[State, Tensor]:
    """The state after the `values` of `points`, which are those `drawn`, clipped; and whether to restart."""
    matrix = state["matrix"]
    _, offspring, dim = points.shape
    limits = torch.finfo(values.dtype)
    deviations = torch.linalg.vector_norm(matrix, dim=1, keepdim=True)
    outside = ((drawn.points - points) / space.unit / deviations.clamp(min=limits.tiny)).square().sum(-1)
    ordered, order = values.sort(dim=1, stable=True)
    ranks = (order.argsort(dim=1) + BOUND_PENALTY * offspring * outside).argsort(dim=1, stable=True).argsort(dim=1)
    raw_weights = math.log((offspring + 1) / 2) - (ranks + 1).to(values.dtype).log()
    positive = raw_weights.clamp(min=0) * c.positive_scale
    weights = positive + raw_weights.clamp(max=0) * (c.negative_scale * dim) / drawn.z.square().sum(-1)  # Eq. 46

    z_mean = positive[:, None] @ drawn.z  # [runs, 1, D]
    p_sigma = (1 - c.c_sigma) * state["p_sigma"] + c.p_sigma_gain * z_mean  # Eq. 43
    p_c = (1 - c.c_c) * state["p_c"] + c.p_c_gain * z_mean  # Eq. 45
    # The rank-μ and rank-one updates, as one product.
    left = torch.cat([drawn.z * (c.c_mu / 2 * weights[..., None]), c.c_1 / 2 * p_c], dim=1)
    right = torch.cat([drawn.y, _transform(p_c, matrix)], dim=1)
    change = left.mT @ right if matrix.shape[1] > 1 else (left * right).sum(1, keepdim=True)
    growth = c.sigma_gain * (torch.linalg.vector_norm(p_sigma, dim=-1, keepdim=True) - c.chi_n)  # Eq. 44

    least = ordered[:, :1]
    widest = deviations.amax(-1)
    is_narrow = (widest <= limits.eps) | ((widest <= TOL_X) & ~is_late)
    lags = least - state["best_value"] > MAX_LAG * (ordered[:, offspring // 2, None] - least)
    is_flat = ordered[:, -2:-1] == least
    return {
        "mean": space.clip(state["mean"] + positive[:, None] @ drawn.y * space.width),
        "matrix": (matrix * (1 - c.decay / 2) + change) * growth.clamp(max=1).exp(),
        "p_sigma": p_sigma,
        "p_c": p_c,
        "gaussian_best": torch.minimum(least, state["gaussian_best"]),
    }, is_narrow | (widest > TOL_X_UP) | lags | is_flat
