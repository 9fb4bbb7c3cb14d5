"""The covariance matrix adaptation evolution strategy. Symbols and equation numbers are those of Hansen's tutorial."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from gpucs.engine.algorithm import Algorithm, Choice, Number
from gpucs.engine.box import Box
from gpucs.engine.generation import Generation, State
from gpucs.engine.tensors import best_of, take

ALPHA_COV = 2
MAX_SIGMA = 0.5  # as a share of the box. A wider distribution is nearly uniform once it is mirrored into the box
MARGIN = 0.05  # the mirrors stand this share of the box's width outside its bounds
# When this share of the offspring tie for the best value, σ grows by a further exp(FLAT_GROWTH + c_σ / d_σ).
FLAT_SHARE = 0.7
FLAT_GROWTH = 0.2


class CMAES(Algorithm):
    """The (μ/μ_w, λ)-CMA-ES with negative weights, and without restarts.

    The population is λ. Each generation samples x_i = m + σ y_i, where y_i = A z_i, z_i is standard normal and
    A Aᵀ = C. With the samples sorted best first, and ⟨y⟩ and ⟨z⟩ the weighted means of the better half:

        m   ← m + σ ⟨y⟩
        p_σ ← (1 - c_σ) p_σ + √(c_σ (2 - c_σ) μ_eff) ⟨z⟩
        σ   ← σ exp((c_σ / d_σ) (‖p_σ‖ / E‖N(0, I)‖ - 1))
        p_c ← (1 - c_c) p_c + h_σ √(c_c (2 - c_c) μ_eff) ⟨y⟩
        C   ← (1 + c_1 δ(h_σ) - c_1 - c_μ Σ w_i) C + c_1 p_c p_cᵀ + c_μ Σ w°_i y_i y_iᵀ

    A is the Cholesky factor of C, so z stands for the tutorial's C^(-1/2) y. Steps are in shares of the box's width,
    and m starts at the best of the first nests. The distribution knows no bounds: a sample is evaluated at its image
    in the box (see `mirror` and `bend`), and those images are the nests.

    Options:
        sigma: the first σ, as a share of the box's width.
        weights: "active" gives the worse half negative weights in the update of C, and "positive" gives it none.

    Sources: Hansen, The CMA Evolution Strategy: A Tutorial, arXiv:1604.00772; Krause, Arbonès and Igel, NeurIPS 2016,
    for the Cholesky factor.
    """

    name = "cma-es"
    _matrices_kept = 2
    options = {"sigma": Number(0.3, 1e-12, MAX_SIGMA), "weights": Choice(("active", "positive"))}

    @classmethod
    def default_population(cls, dim: int) -> int:
        return 4 + math.floor(3 * math.log(dim))  # Eq. 48

    def evaluations(self, population: int) -> int:
        return population

    def init(self, nests: Tensor, values: Tensor, generation: Generation[Box]) -> State:
        mean = unbend(best_of(nests, values), generation.space)
        identity = torch.diag_embed(torch.ones_like(mean[:, 0]))
        return {
            "mean": mean,  # [runs, 1, D], like the paths
            "p_sigma": torch.zeros_like(mean),
            "p_c": torch.zeros_like(mean),
            "sigma": generation.params["sigma"][..., None],  # [runs, 1, 1]
            "covariance": identity,  # [runs, D, D], like its factor
            "factor": identity,
        }

    def step(self, state: State, generation: Generation[Box]) -> State:
        space = generation.space
        _, offspring, dim = state["nests"].shape
        c = constants(offspring, dim, self.settings["weights"] == "active")
        scale = state["sigma"] * space.unit  # [runs, 1, D]

        z = generation.random.normal(offspring, dim)  # [runs, λ, D], Eq. 38
        y = z @ state["factor"].mT  # Eq. 39
        samples, _ = mirror(state["mean"] + scale * y, space)  # Eq. 40
        nests = bend(samples, space)
        values = generation.evaluate(nests)

        ordered, order = values.sort(dim=1, stable=True)
        z = take(z, order)
        y = take(y, order)
        ranks = torch.arange(1, offspring + 1, dtype=z.dtype, device=z.device)[:, None]  # [λ, 1]
        raw_weights = torch.log((offspring + 1) / 2 / ranks)  # Eq. 49
        positive = c.positive_scale * raw_weights.clamp(min=0)  # Eq. 53
        negative = c.negative_scale * raw_weights.clamp(max=0)
        z_mean = (positive * z).sum(1, keepdim=True)  # [runs, 1, D]
        y_mean = (positive * y).sum(1, keepdim=True)  # Eq. 41
        mean = state["mean"] + scale * y_mean  # Eq. 42

        p_sigma = (1 - c.c_sigma) * state["p_sigma"] + c.p_sigma_gain * z_mean  # Eq. 43
        length = torch.linalg.vector_norm(p_sigma, dim=-1, keepdim=True)  # [runs, 1, 1]
        growth = c.c_sigma / c.d_sigma * (length / c.chi_n - 1)
        is_flat = ordered[:, 0] == ordered[:, math.ceil(FLAT_SHARE * offspring) - 1]  # [runs]
        growth = torch.where(is_flat[:, None, None], growth + FLAT_GROWTH + c.c_sigma / c.d_sigma, growth)
        sigma = state["sigma"] * growth.exp()  # Eq. 44

        updates = state["generation"].to(z.dtype)[..., None]  # g + 1, since the first nests count as a generation
        path_variance = 1 - (1 - c.c_sigma) ** (2 * updates)
        h_sigma = (length < (1.4 + 2 / (dim + 1)) * c.chi_n * path_variance.sqrt()).to(z.dtype)
        p_c = (1 - c.c_c) * state["p_c"] + h_sigma * c.p_c_gain * y_mean  # Eq. 45
        weights = positive + negative * dim / z.square().sum(-1, keepdim=True)  # [runs, λ, 1], Eq. 46
        delta = (1 - h_sigma) * c.c_c * (2 - c.c_c)
        kept = 1 + c.c_1 * delta - c.c_1 - c.c_mu * c.weight_sum
        covariance = kept * state["covariance"] + c.c_1 * p_c.mT * p_c + (c.c_mu * weights * y).mT @ y  # Eq. 47

        covariance, factor = factorize(covariance, state)
        updated = {"mean": mean, "p_sigma": p_sigma, "p_c": p_c, "sigma": sigma}
        updated = updated | {"covariance": covariance, "factor": factor}
        return {"nests": nests, "values": values} | normalize(updated, space)


class StrategyParameters(NamedTuple):
    """The strategy parameters of the tutorial's Table 1, and what follows from them."""

    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float
    chi_n: float  # E‖N(0, I)‖
    p_sigma_gain: float  # √(c_σ (2 - c_σ) μ_eff)
    p_c_gain: float  # √(c_c (2 - c_c) μ_eff)
    positive_scale: float  # these two turn the raw weights w'_i into w_i
    negative_scale: float
    weight_sum: float  # Σ w_i


def constants(offspring: int, dim: int, is_active: bool) -> StrategyParameters:
    raw_weights = [math.log((offspring + 1) / 2 / rank) for rank in range(1, offspring + 1)]  # Eq. 49
    positive = raw_weights[: offspring // 2]
    negative = raw_weights[offspring // 2 :]
    mu_eff = sum(positive) ** 2 / sum([weight**2 for weight in positive])
    mu_eff_negative = sum(negative) ** 2 / sum([weight**2 for weight in negative])

    c_sigma = (mu_eff + 2) / (dim + mu_eff + 5)  # Eq. 55
    c_c = (4 + mu_eff / dim) / (dim + 4 + 2 * mu_eff / dim)  # Eq. 56
    c_1 = ALPHA_COV / ((dim + 1.3) ** 2 + mu_eff)  # Eq. 57
    c_mu = ALPHA_COV * (0.25 + mu_eff + 1 / mu_eff - 2) / ((dim + 2) ** 2 + ALPHA_COV * mu_eff / 2)  # Eq. 58
    c_mu = min(c_mu, 1 - c_1)

    alpha_mu = 1 + c_1 / c_mu  # Eq. 50
    alpha_mu_eff = 1 + 2 * mu_eff_negative / (mu_eff + 2)  # Eq. 51
    alpha_positive_definite = (1 - c_1 - c_mu) / (dim * c_mu)  # Eq. 52
    negative_sum = min(alpha_mu, alpha_mu_eff, alpha_positive_definite) if is_active else 0.0  # Eq. 53
    return StrategyParameters(
        c_sigma=c_sigma,
        d_sigma=1 + 2 * max(0, math.sqrt((mu_eff - 1) / (dim + 1)) - 1) + c_sigma,  # Eq. 55
        c_c=c_c,
        c_1=c_1,
        c_mu=c_mu,
        chi_n=math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)),
        p_sigma_gain=math.sqrt(c_sigma * (2 - c_sigma) * mu_eff),
        p_c_gain=math.sqrt(c_c * (2 - c_c) * mu_eff),
        positive_scale=1 / sum(positive),
        negative_scale=negative_sum / -sum(negative),
        weight_sum=1 - negative_sum,
    )


def factorize(covariance: Tensor, previous: State) -> tuple[Tensor, Tensor]:
    """C and its Cholesky factor, each [runs, D, D].

    Rounding can leave an ill-conditioned C indefinite. Such a run keeps its previous C and factor, and that C gets a
    slightly larger diagonal, so that a later update can succeed.
    """
    dim = covariance.shape[-1]
    limits = torch.finfo(covariance.dtype)
    identity = torch.eye(dim, dtype=covariance.dtype, device=covariance.device)
    covariance = (covariance + covariance.mT) / 2  # no update corrects an asymmetry, so it would grow without limit
    covariance = covariance + limits.tiny / limits.eps * identity  # so that no variance underflows
    factor, info = torch.linalg.cholesky_ex(covariance)
    has_failed = (info != 0)[:, None, None]
    widened = previous["covariance"] * (1 + dim * limits.eps * identity)
    return torch.where(has_failed, widened, covariance), torch.where(has_failed, previous["factor"], factor)


def normalize(state: State, space: Box) -> State:
    """The same search, in numbers that stay in range however long it runs.

    The scale of C moves into σ, which becomes the largest standard deviation of a coordinate, and is limited. A mean
    that has passed a mirror is brought back, and the paths and C are mirrored with it.
    """
    limits = torch.finfo(state["sigma"].dtype)
    mean, signs = mirror(state["mean"], space)  # [runs, 1, D]
    sign_pairs = signs.mT * signs  # [runs, D, D]
    variance = state["covariance"].diagonal(dim1=1, dim2=2).amax(-1)[:, None, None]  # [runs, 1, 1]
    deviation = variance.sqrt()
    return {
        "mean": mean,
        "p_sigma": signs * state["p_sigma"],
        "p_c": signs * state["p_c"] / deviation,
        "sigma": (state["sigma"] * deviation).clamp(limits.tiny / limits.eps, MAX_SIGMA),
        "covariance": sign_pairs * state["covariance"] / variance,
        "factor": sign_pairs * state["factor"] / deviation,
    }


def mirror(points: Tensor, space: Box) -> tuple[Tensor, Tensor]:
    """`points` [runs, n, D], reflected until they lie between the mirrors; and -1 where that reversed them, else 1."""
    first_mirror = space.low - MARGIN * space.unit  # [D]
    span = (1 + 2 * MARGIN) * space.unit
    reflections = ((points - first_mirror) / span).floor()
    is_reversed = reflections % 2 == 1
    shifted = points - reflections * span
    mirrored = torch.where(is_reversed, first_mirror + span - (shifted - first_mirror), shifted)
    return mirrored, 1 - 2 * is_reversed.to(points.dtype)


def bend(points: Tensor, space: Box) -> Tensor:
    """The images in the box of `points` [runs, n, D] that lie between the mirrors.

    The map is the identity up to a margin inside each bound. From there a parabola reaches the bound at the mirror,
    with slope 0, so an optimum on a bound becomes a smooth minimum. The idea is that of pycma's `BoundTransform`.
    """
    margin = MARGIN * space.unit  # [D]
    from_low = (points - space.low) / margin + 1  # the distance from the mirror, in margins
    from_high = (space.high - points) / margin + 1
    points = torch.where(from_low < 2, space.low + margin * (from_low / 2).square(), points)
    points = torch.where(from_high < 2, space.high - margin * (from_high / 2).square(), points)
    return space.clip(points)


def unbend(points: Tensor, space: Box) -> Tensor:
    """The inverse of `bend`, for `points` [runs, n, D] in the box."""
    margin = MARGIN * space.unit  # [D]
    from_low = (points - space.low) / margin  # the distance from the bound, in margins
    from_high = (space.high - points) / margin
    points = torch.where(from_low < 1, space.low + margin * (2 * from_low.sqrt() - 1), points)
    return torch.where(from_high < 1, space.high - margin * (2 * from_high.sqrt() - 1), points)
