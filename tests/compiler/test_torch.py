"""Inlined objectives beside eager torch."""

import functools
import math
import random

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional as F

import problems
from gpucs.compiler import Unsuitable
from tests.compiler.helpers import DIM, ODD, inlined
from tests.helpers import graded

pytestmark = pytest.mark.compiler


def inline(function, dim=DIM, dtype=torch.float64):
    return inlined(function, dim, "torch", str(dtype).removeprefix("torch."))


def points(count=200, dim=DIM, limit=3.0, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).uniform(-limit, limit, (count, dim)))


def assert_inlines(function, x, tolerance=1e-9):
    inlined = inline(function, x.shape[1], x.dtype)
    with torch.no_grad():
        expected = function(x.clone()).to(x.dtype).nan_to_num(math.inf, math.inf, -math.inf)
    torch.testing.assert_close(inlined(x), expected, rtol=tolerance, atol=tolerance)


UNARY = """abs neg square sqrt exp expm1 log log1p log2 log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh
atanh sigmoid erf erfc reciprocal rsqrt sign relu floor ceil trunc round frac nan_to_num"""
BINARY = "add sub mul div maximum minimum atan2 hypot"
JUMPS = ("floor", "ceil", "trunc", "round", "frac", "sign", "tan", "sin", "cos")  # they would magnify rounding


def expression(choose, depth):
    """The source of a random function of x, which keeps its shape."""
    if depth == 0:
        return choose.choice(["x", "x.roll(1, 1)", "x.flip(1)", "x[:, [3, 0, 0, 4, 1]]", "(x * weights)"])
    if choose.random() < 0.5:
        name = choose.choice(UNARY.split())
        return f"{expression(choose, 0 if name in JUMPS else depth - 1)}.{name}()"
    first, second = expression(choose, depth - 1), expression(choose, depth - 1)
    fold = choose.choice(["sum", "mean", "prod", "amax", "amin"])
    return choose.choice(
        [
            *(f"torch.{choose.choice(BINARY.split())}({first}, {second})" for _ in range(4)),
            f"torch.where(x {choose.choice(['<', '>=', '==', '!='])} 0.5, {first}, {second})",
            f"({first} ** {choose.choice([2, 3, -1, 0.5, 1.7])})",
            f"{first}.clamp(-1, 2)",
            f"({first} - {second}.{fold}(1, keepdim=True))",
            f"{first}.{choose.choice(['cumsum', 'cumprod'])}(1)",
            f"({first} @ matrix)",
            f"torch.cat([{first}[:, :2], {second}[:, 2:]], 1)",
        ]
    )


@pytest.mark.parametrize("seed", graded(range(20), 3, 8))
def test_random_objectives(seed):
    choose, x = random.Random(seed), points(400, seed=seed)
    for row in range(200):
        x[row, choose.randrange(DIM)] = choose.choice(ODD)
    sources = [f"{expression(choose, 3)}[:, {choose.randrange(DIM)}]" for _ in range(12)]
    # One build for them all: a further coordinate picks the expression.
    picked = functools.reduce(
        lambda rest, each: f"torch.where(pick == {each[0]}, {each[1]}, {rest})", enumerate(sources), "pick"
    )
    names = {"torch": torch, "weights": points(1, seed=seed + 1)[0], "matrix": points(DIM, seed=seed + 2)}
    function = eval(f"lambda both: (lambda x, pick: {picked})(both[:, 1:], both[:, 0])", names)
    inlined = inline(function, DIM + 1)
    for pick, source in enumerate(sources):
        both = torch.cat([torch.full((len(x), 1), pick), x], 1)
        expected = function(both).nan_to_num(math.inf, math.inf, -math.inf)
        torch.testing.assert_close(inlined(both), expected, rtol=1e-7, atol=1e-9, msg=lambda text: f"{source}\n{text}")  # noqa: B023


def names_of(*suites):
    return [problem.name for suite in suites for problem in problems.suite(suite, 10)]


@pytest.mark.parametrize(
    "name",
    [
        *("rastrigin", "shifted-penalized-1", "cec2013-f27"),
        *(
            pytest.param(name, marks=pytest.mark.thorough if index % 3 else pytest.mark.slow)
            for index, name in enumerate(names_of("paper", "cec2013", "cec2017", "cec2022"))
        ),
    ],
)
def test_built_in_problems(name):
    problem = problems.get(name, 10)
    limit = problem.bounds[0][1]
    near = torch.tensor(problem.optimum) + points(dim=10, limit=limit / 50)
    assert_inlines(problem, near if name == "cec2013-f8" else torch.cat([near, points(dim=10, limit=limit)]), 1e-8)


def network(dtype):
    torch.manual_seed(0)
    layers = [nn.Linear(DIM, 16), nn.Tanh(), nn.LayerNorm(16), nn.Linear(16, 11), nn.GELU(), nn.Dropout()]
    return nn.Sequential(*layers, nn.Softplus(), nn.Linear(11, 1), nn.Flatten(0)).to(dtype).eval()


def in_place(x):
    y = x.clone()
    y[:, 0] = 2
    y[y < 0] = 0.25
    y[:, 1:] *= x[:, :-1]
    return y.sum(1)


def by_columns(x):
    a, b, *rest = x.T
    return (1 - a) ** 2 + 100 * (b - a * a) ** 2 + sum(index * each for index, each in enumerate(rest))


def curve_fit(x, times=np.linspace(0, 1, 13)):  # noqa: B008
    t = torch.tensor(times)
    return (x[:, :1] * torch.exp(-x[:, 1:2] * t) + x[:, 2:3] - torch.sin(t)).square().mean(1)


def pairs(x):
    return (x[:, :, None] - x[:, None]).abs().triu(1).sum((1, 2)) + x.diff().std(1) + x.norm(dim=1) + x.logsumexp(1)


def masked(x):
    y = x.clone()
    y[x < 0] += 3
    y[x > 1] = (2 * x[x > 1]).sin()
    y[x[:, 0] < x[:, 1]] = 0.5
    return y.sum(1)


def losses(x):
    target = MATRIX[0].expand(len(x), -1)
    chances = target.sigmoid()
    terms = [loss(x, target, reduction="none") for loss in (F.mse_loss, F.l1_loss, F.huber_loss, F.smooth_l1_loss)]
    terms += [F.binary_cross_entropy(x.sigmoid(), chances, reduction="none"), F.logsigmoid(x), x.lgamma()]
    terms += [
        F.binary_cross_entropy_with_logits(x, chances, reduction="none"),
        F.poisson_nll_loss(x, chances, reduction="none"),
    ]
    entropy = F.cross_entropy(x, torch.full((len(x),), 2), reduction="none")
    return sum(terms).sum(1) + x.log().nansum(1) + entropy + torch.cdist(x, MATRIX + 0.1).amin(1)


def by_position(x):
    values, order = x.sort(1, descending=True)
    chosen = x[torch.arange(len(x)), x.argmin(1)] + x.gather(1, x.abs().argmax(1, keepdim=True))[:, 0]
    looked_up = MATRIX[x[:, 0].round().long(), x.max(1).indices] + MATRIX[x[:, 1].abs().long()].sum(1)
    return (
        (values * MATRIX[0] + order * MATRIX[1]).sum(1)
        + chosen
        + looked_up
        + x.median(1).values
        + x.topk(2).values[:, 1]
    )


def euler(x):
    prey, hunters = torch.ones_like(x[:, :2]).unbind(1)
    misfit = 0
    for step in range(300):
        prey, hunters = prey + 0.001 * prey * (x[:, 0] - hunters), hunters + 0.001 * hunters * (prey - x[:, 1])
        misfit = misfit + (prey - math.cos(step)) ** 2
    return misfit


MATRIX = points(DIM)
SINGLE = network(torch.float32)
USERS = {
    "network": (network(torch.float64), 1e-9),
    "float32 network": (lambda x: SINGLE(x.float()), 1e-5),
    **{function.__name__: (function, 1e-9) for function in (masked, losses, by_position, euler)},
    "in place": (in_place, 1e-9),
    "by columns": (by_columns, 1e-9),
    "curve fit": (curve_fit, 1e-9),
    "pairs": (pairs, 1e-9),
    "quadratic form": (lambda x: torch.einsum("ni,ij,nj->n", x, MATRIX, x) + (x % 0.7).max(1).values, 1e-9),
}


@pytest.mark.parametrize("name", USERS)
def test_users_functions(name):
    assert_inlines(USERS[name][0], points(), USERS[name][1])


def test_float32():
    assert_inlines(problems.get("ackley", DIM), points().float(), 1e-5)


def test_large_angles():
    angles = 10 ** torch.linspace(-3, 40, 5000, dtype=torch.float64)
    assert_inlines(lambda x: x[:, 0].cos() + x[:, 1].sin(), torch.stack([angles, -angles], 1), 1e-14)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: torch.linalg.det(x[:, :4].view(-1, 2, 2)), "uses .*det.* at line .* of test_torch.py"),
        (lambda x: x[x > 0].sum() + x[:, 0], "sum on a selection"),
        (lambda x: x.sum(1) + torch.rand(len(x)), "draws random numbers"),
    ],
)
def test_what_cannot_be_inlined_is_refused_with_its_cause(function, cause):
    with pytest.raises(Unsuitable, match=cause):
        inline(function)


def test_objectives_that_differ_only_in_their_data_never_share_a_recording():
    def closure(first, second, third):
        return lambda x: (x * first + second).sum(1) * third[0]

    one, other = points(2)
    shifts = [problems.Problem("same", torch.matmul, 3, np.zeros(DIM), data=(row.numpy(),)) for row in (one, other)]
    for function in [closure(one, other, one), closure(one, other, other), *shifts]:
        assert_inlines(function, points())


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("name", ["sin", "cos", "exp", "log"])
def test_our_own_elementary_functions_are_within_two_units_in_the_last_place(name, dtype):
    random = np.random.default_rng(0)
    x = random.choice([-1, 1], 30_000) * 10.0 ** np.r_[random.uniform(-3, 3, 20_000), random.uniform(-320, 308, 10_000)]
    x = torch.tensor(np.r_[x, ODD, np.pi / 2 * np.arange(90)]).to(dtype)[:, None].expand(-1, DIM)
    expected = getattr(torch, name)(x[:, 0].double()).to(dtype).nan_to_num(math.inf, math.inf, -math.inf)
    function, limits = getattr(torch, name), torch.finfo(dtype)
    is_large = (x[:, 0].abs() > 1e3) & (name in ("sin", "cos"))  # only the absolute error is small there
    for column in (0, DIM - 1):  # in a group of vectors, and alone
        found = inline(lambda x, column=column: function(x)[:, column], dtype=dtype)(x)
        errors = torch.where(found == expected, 0, (found - expected).abs())
        sizes = torch.where(is_large, 4, expected.abs().nan_to_num(0, 0, 0)).clamp(min=limits.tiny)
        assert (errors <= 2 * limits.eps * sizes + limits.eps**1.75).all()
