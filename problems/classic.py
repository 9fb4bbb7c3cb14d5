"""The paper's F1-F9, as in Yao, Liu and Lin, 1999. Each maps [..., D] to [...]."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from problems.problem import Problem


def positions(x: Tensor) -> Tensor:
    """0, 1, ..., D - 1."""
    return torch.arange(x.shape[-1], dtype=x.dtype, device=x.device)


def sphere(x: Tensor) -> Tensor:
    return (x * x).sum(-1)


def valley(x: Tensor, following: Tensor) -> Tensor:
    """Rosenbrock's term for each pair of coordinates."""
    return 100 * (x * x - following).square() + (x - 1).square()


def rosenbrock(x: Tensor) -> Tensor:
    return valley(x[..., :-1], x[..., 1:]).sum(-1)


def step(x: Tensor) -> Tensor:
    return sphere((x + 0.5).floor())


def schwefel_2_22(x: Tensor) -> Tensor:
    size = x.abs()
    return size.sum(-1) + size.prod(-1)


def ackley(x: Tensor) -> Tensor:
    funnel = 20 - 20 * torch.exp(-0.2 * (x * x).mean(-1).sqrt())
    return funnel + (math.e - torch.cos(math.tau * x).mean(-1).exp()).clamp(min=0)


def rastrigin(x: Tensor) -> Tensor:
    return (x * x).sub_(torch.cos(math.tau * x), alpha=10).add_(10).sum(-1).clamp(min=0)  # a fast cosine may pass 1


def griewank(x: Tensor) -> Tensor:
    return (sphere(x) / 4000 - torch.cos(x * (positions(x) + 1).rsqrt()).prod(-1) + 1).clamp(min=0)


def _wall(x: Tensor, edge: float) -> Tensor:
    return 100 * sphere((x.abs() - edge).clamp(min=0).square())


def penalized_1(x: Tensor) -> Tensor:
    y = (x + 1) / 4  # the source's y - 1
    ripple = 10 * torch.sin(math.pi * y).square()
    size = y * y
    inner = ripple[..., 0] + (size[..., :-1] * (1 + ripple[..., 1:])).sum(-1) + size[..., -1]
    return math.pi / x.shape[-1] * inner + _wall(x, 10)


def penalized_2(x: Tensor) -> Tensor:
    y = x - 1
    ripple = torch.sin(3 * math.pi * y).square()
    size = y * y
    last = size[..., -1] * (1 + torch.sin(math.tau * y[..., -1]).square())
    return 0.1 * (ripple[..., 0] + (size[..., :-1] * (1 + ripple[..., 1:])).sum(-1) + last) + _wall(x, 5)


class Classic(NamedTuple):
    function: Callable[[Tensor], Tensor]
    limit: float  # the box is ±limit
    accuracy: float = 1e-8  # from the paper's Table 1
    optimum: float = 0.0


CLASSICS = {
    "sphere": Classic(sphere, 100),
    "rosenbrock": Classic(rosenbrock, 30, optimum=1),
    "step": Classic(step, 100),
    "schwefel-2.22": Classic(schwefel_2_22, 10),
    "ackley": Classic(ackley, 32),
    "rastrigin": Classic(rastrigin, 5.12, accuracy=10),
    "griewank": Classic(griewank, 600, accuracy=0.05),
    "penalized-1": Classic(penalized_1, 50, optimum=-1),
    "penalized-2": Classic(penalized_2, 50, optimum=1),
}


@dataclass(frozen=True)
class Shifted:
    """`function` of x - shift, times a rotation where there is one."""

    function: Callable[[Tensor], Tensor]

    def __call__(self, x: Tensor, shift: Tensor, rotation: Tensor | None = None) -> Tensor:
        return self.function(x - shift if rotation is None else (x - shift) @ rotation)


def build(name: str, base: str, dim: int, shifted: bool) -> Problem:
    function, limit, accuracy, optimum = CLASSICS[base]
    if not shifted:
        return Problem(name, function, limit, np.full(dim, float(optimum)), accuracy=accuracy)
    # Multiples of the golden ratio spread the optimum's coordinates evenly over the inner 80% of the box.
    shift = 0.8 * limit * (2 * (np.arange(1, dim + 1) * (math.sqrt(5) - 1) / 2 % 1) - 1)
    return Problem(name, Shifted(function), limit, shift + optimum, accuracy=accuracy, data=(shift,))
