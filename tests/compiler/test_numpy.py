"""Inlined NumPy and plain Python functions beside the functions themselves."""

import functools
import itertools
import math
import random
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import special
from scipy.optimize import rosen

import gpucs
from gpucs.compiler import Unsuitable
from tests.compiler.helpers import DIM, ODD, assert_inlines, inlined, some_points
from tests.helpers import BOX, graded

pytestmark = [pytest.mark.compiler, pytest.mark.filterwarnings("ignore::RuntimeWarning")]
TIMES = np.linspace(0, 2, 11)
MATRIX = np.random.default_rng(0).normal(size=(DIM, DIM))
FRAME = pd.DataFrame({"t": TIMES, "y": np.where(TIMES == 1, np.nan, TIMES**2), "name": "a"})
SETTINGS = {"scale": 2.0, "sizes": [1.5, 2.5, 4.0, 7.0]}


UNARY = "abs negative square sqrt exp expm1 log log1p arctan sinh tanh sign cbrt nan_to_num sort cumsum flip"
JUMPS = "floor ceil trunc rint sin cos"  # they would magnify rounding
BINARY = "add subtract multiply divide maximum minimum fmax fmin arctan2 hypot logaddexp"


def expression(choose, depth):
    """The source of a random function of x, which keeps its shape."""
    if depth == 0:
        plain = ["x", "np.roll(x, 1)", "x[::-1]", "x[[3, 0, 0, 4, 1]]", "(x * MATRIX[0])"]
        return choose.choice([*plain, f"np.{choose.choice(JUMPS.split())}(x)"])
    first, second = (expression(choose, depth - 1) for _ in range(2))
    test = f"x[{choose.randrange(DIM)}] {choose.choice(['<', '>=', '==', '!='])} 0.5"
    return choose.choice(
        [
            *(f"np.{choose.choice(UNARY.split())}({first})" for _ in range(4)),
            *(f"np.{choose.choice(BINARY.split())}({first}, {second})" for _ in range(3)),
            f"np.where(x < 0.5, {first}, {second})",
            f"({first} if {test} else {second})",
            f"({first} if {test} and not -1 < x[0] < 1 else {second})",
            f"np.array([{choose.choice(['max', 'min'])}(a, b) for a, b in zip({first}, {second})])",
            f"({first} ** {choose.choice([2, 3, -1])})",
            f"np.clip({first}, -1, 2)",
            f"({first} - np.{choose.choice(['sum', 'mean', 'prod', 'max', 'min', 'nansum', 'argmax'])}({second}))",
            f"np.r_[{first}[:2], {second}[2:]]",
        ]
    )


@pytest.mark.parametrize("seed", graded(range(12), 2, 5))
def test_random_functions(seed, tmp_path):
    choose = random.Random(seed)
    points = some_points(600, seed=seed)
    for row in range(300):
        points[row, choose.randrange(DIM)] = choose.choice(ODD)
    # One build for them all: a further coordinate picks the expression.
    lines = [f"    if pick == {pick}: value = {expression(choose, 3)}[{pick % DIM}]" for pick in range(10)]
    source = "\n".join(
        ["def function(both):", "    pick, x, value = both[0], both[1:], 0.0", *lines, "    return value"]
    )
    (path := tmp_path / "random_function.py").write_text(source)
    exec(compile(source, str(path), "exec"), names := {"np": np, "MATRIX": MATRIX})
    assert_inlines(names["function"], np.c_[np.arange(600) % 10, points], 1e-8, source)


def scalars(x):
    a, b, *rest = x
    total = math.exp(-a * a) + math.hypot(a, b) + abs(float(b)) ** 1.5 + math.atan2(a, b) + math.floor(a) + round(b)
    return total + sum(k * each for k, each in enumerate(rest)) + max(rest) - min(a, b, 0) + math.lgamma(1 + a * a)


def branches_in_a_loop(x):
    total = 0
    own = np.zeros(12)
    for k in range(12):
        value = x[k % DIM] * (k - 4)
        if value > 2:
            total += value**2
            own[k] = 1
        elif -1 < value <= 0 or k == 3:
            own[k // 2] += value
        else:
            total -= math.sin(value)
    return total + own @ np.arange(12)


def early_returns(x):
    if np.any(np.abs(x) > 2.9):
        return 1e6
    kept = []
    for value in x[:3]:
        if value > 0:
            kept.append(value)
    return len(kept) + sum(kept)


def masks(x):
    y = x.copy()
    y[y < -1] = 0.25
    y[x > 1] += np.sqrt(x[x > 1])
    y[np.where(x > 2)] = np.select([x[0] > 0, x[0] > -1], np.modf(x[1]), 7)
    view = y[1:]
    view *= 2
    return y.sum() + np.sum(x[x > 0] ** 2) + np.mean(np.r_[x, 1][np.r_[x, 1] > 0])


def tables(x):
    looked_up = SETTINGS["sizes"][int(abs(x[0]))] + MATRIX[round(x[1]), np.argmin(x)] + x[np.argmax(x**2)]
    return SETTINGS["scale"] * looked_up + np.interp(x, TIMES, TIMES**3).sum() + np.median(x) + sorted(x)[1]


def algebra(x):
    outer = np.outer(x, x) + np.diag(x)
    rest = np.einsum("i,ij,j", x, MATRIX, x) + np.polyval(x, TIMES).std() + np.trace(outer @ outer) + rosen(x)
    return MATRIX.dot(x) @ x + np.linalg.norm(np.diff(x), 1) + (outer @ MATRIX).max(0).prod() + rest


def special_functions(x):
    terms = special.erf(x) + special.expit(x) + special.gammaln(4 + x) + special.ndtr(x) + special.gamma(4 + x)
    return terms.sum() + special.logsumexp(x) + special.xlogy(x**2, 4 + x).sum()


def frame(x):
    residuals = FRAME["y"] - x[0] * np.exp(-x[1] * FRAME.t)  # a Series, which skips its NaN
    return (residuals**2).sum() + np.mean(residuals) + (x[2] * FRAME["t"].to_numpy()).sum() + FRAME.y.iloc[2] * x[3]


def euler(x):
    state = np.array([1.0, 1.0])
    path = []
    for _ in range(300):
        prey, hunters = state
        state = state + 0.001 * np.array([prey * (x[0] - hunters), hunters * (prey - x[1])])
        path.append(state[0])
    return np.mean((np.array(path) - 1) ** 2)


class Base:
    offset = 0.5

    def model(self, x):
        return math.cos(x[0]) + self.offset


class Weights(NamedTuple):
    values: np.ndarray


class Model(Base):
    def __init__(self):
        self.weights = Weights(MATRIX[1])

    @property
    def size(self):
        return len(self.weights.values)

    @staticmethod
    def penalty(value, limit=1):
        return (value - limit) ** 2 if value > limit else 0

    def model(self, x):
        return super().model(x) * self.size

    def __call__(self, x, scale):
        with np.errstate(all="ignore"):
            return scale * self.model(np.asarray(x, dtype=float)) + sum(map(self.penalty, x * self.weights.values))


FUNCTIONS = [scalars, branches_in_a_loop, early_returns, masks, tables, algebra, special_functions, frame, euler]


@pytest.mark.parametrize("function", [*FUNCTIONS, functools.partial(Model(), scale=2)])
def test_users_functions(function):
    assert_inlines(function, some_points())


def test_a_long_loop_is_little_code_and_a_long_fit_needs_little_memory():
    assert len(inlined(euler).source.headers()["generated/objective.h"]) < 10_000
    times = np.linspace(0, 1, 100_000)
    assert_inlines(lambda x: ((x[0] * np.exp(x[1] * times) * np.cos(x[2] * times) - times) ** 2).sum(), some_points(9))


@pytest.mark.parametrize(
    ("function", "inputs"), [(lambda x: -((x - 1) ** 2).sum(), "vector"), (lambda x: -((x - 1) ** 2).sum(1), "numpy")]
)
def test_it_reaches_the_kernel_unasked(function, inputs):
    result = gpucs.minimize(function, BOX, "jde", inputs=inputs, runs=8, maximize=True, seed=0, device="cpu")
    assert result.path == "kernel" and result.xs == pytest.approx(np.ones((8, 4)))


def test_a_batch_whose_points_mix_is_not_inlined():
    with pytest.warns(gpucs.Notice, match="mixes the points"):
        result = gpucs.minimize(
            lambda x: ((x - x.mean(0)) ** 2).sum(1) + x[:, 0], BOX, inputs="numpy", max_evals=900, compile="on"
        )
    assert result.path == "eager"


def effects():
    log, seen, counts, table = [], {"calls": 0}, np.zeros(1), pd.DataFrame({"calls": [0]})
    counter = itertools.count()

    def in_a_dict(x):
        seen["calls"] += 1

    def in_an_array(x):
        counts[0] += 1

    def in_a_table(x):
        table["calls"] += 1

    def in_a_rare_branch(x, rare=[]):  # noqa: B006
        if x[0] == 4.9:
            rare.append(1)

    return [
        (log.append, lambda: len(log)),
        (lambda x: log.extend([x]), lambda: len(log)),
        (in_a_dict, lambda: seen["calls"]),
        (in_an_array, lambda: counts[0]),
        (lambda x: np.add(counts, 1, out=counts), lambda: counts[0]),
        (in_a_table, lambda: table["calls"][0]),
        (lambda x: next(counter), lambda: next(counter)),
        *((each, None) for each in (in_a_rare_branch, lambda x: np.random.rand(), lambda x: time.time())),
    ]


@pytest.mark.parametrize("number", range(len(effects())))
def test_side_effects_are_never_inlined_and_go_on_working(number):
    effect, count = effects()[number]
    with pytest.warns(gpucs.Notice, match="at line .* of test_numpy.py"):
        result = gpucs.minimize(
            lambda x: (effect(x), x @ x)[1], BOX, "cs", inputs="vector", max_evals=300, compile="on"
        )
    assert result.path == "eager" and (count is None or count() == result.nfev)


def catches(x):
    try:
        return math.log(x[0])
    except ValueError:
        return -5.0


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (catches, "catches errors"),
        (lambda x: np.linalg.det(np.outer(x, x)), "uses det.* at line"),
        (lambda x: x[x > 0][0], "indexes a selection"),
        (lambda x: np.cumsum(x[x > 0]).sum(), "cumsum on a selection"),
    ],
)
def test_what_cannot_be_inlined_is_refused_with_its_cause(function, cause):
    with pytest.raises(Unsuitable, match=cause):
        inlined(function)


@pytest.mark.parametrize("algorithm", ["l-shade", "q-cuckoo"])
def test_a_search_that_ends_on_a_jump_reports_the_functions_own_values(algorithm):
    weights = torch.tensor([3.0, 1, 4, 1, 5, 9, 2, 6], dtype=torch.float64) / 7

    def cost(x):
        return torch.where((x**2).sum(1) <= 1, -(weights * x).sum(1), 1e6)

    result = gpucs.minimize(cost, [(0, 1)] * 8, algorithm, runs=30, seed=0, device="cpu")
    assert result.path == "kernel" and cost(torch.tensor(result.xs)).numpy() == pytest.approx(result.funs)
    assert result.funs.max() < -1.8
