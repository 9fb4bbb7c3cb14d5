"""A fit is recognized however it is written, and its matrix is Gauss-Newton's or Fisher's."""

import numpy as np
import pytest
import torch
from scipy import special, stats

from gpucs.compiler.entry import Compiled
from gpucs.compiler.ir.derivatives import may_jump
from gpucs.compiler.ir.graph import Program, recording
from gpucs.compiler.ir.quadratic import quadratic_model
from gpucs.compiler.python.outside import Reads
from gpucs.compiler.recording import Signature, record
from gpucs.engine.batch.coordinates import CoordinateMap
from gpucs.kernels.objective import InlinedObjective
from tests.compiler.helpers import CPU, outputs_of

T = np.linspace(0, 3, 40)
Y = np.random.default_rng(0).poisson(1 + 6 * np.exp(-T)).astype(float)
GAPPED = np.where(np.arange(40) % 7 == 0, np.nan, Y)
W = 1 + T
X = np.array([5.0, 0.8, 1.5])


def curve(x, t=T, lib=np):
    return x[0] * lib.exp(-x[1] * t) + x[2]


MU = curve(X)
R = MU - Y
J = torch.autograd.functional.jacobian(lambda x: curve(x, torch.tensor(T), torch), torch.tensor(X)).numpy()


def in_a_loop(x):
    total = 0.0
    for t, y in zip(np.tile(T, 8), np.tile(Y, 8), strict=True):
        total += (curve(x, t) - y) ** 2
    return total


# Each with the slope and the curvature of its value by each of the model's values.
FITS = {
    "squares": (lambda x: np.sum((curve(x) - Y) ** 2), 2 * R, 2),
    "a product": (lambda x: (r := curve(x) - Y) @ r / 2, R, 1),
    "weights": (lambda x: np.mean(W * (r := Y - curve(x)) * r), W * R / 20, W / 20),
    "a norm": (lambda x: np.linalg.norm(curve(x) - Y), R / np.sqrt(R @ R), 1 / np.sqrt(R @ R)),
    "gaps": (lambda x: np.nansum((curve(x) - GAPPED) ** 2), 2 * R * ~np.isnan(GAPPED), 2 * ~np.isnan(GAPPED)),
    "complex": (lambda x: np.sum(np.abs((curve(x) - Y) * (1 + 2j)) ** 2), 10 * R, 10),
    "a loop": (in_a_loop, 16 * R, 16),
    "robust": (lambda x: np.log1p((curve(x) - Y) ** 2).sum(), 2 * R / (1 + R**2), 2 / (1 + R**2)),
    "two sums": (lambda x: np.sum(mu := curve(x)) - np.sum(Y * np.log(mu)), R / MU, 1 / MU),
    "logpmf": (lambda x: -stats.poisson.logpmf(Y, curve(x)).sum(), R / MU, 1 / MU),
    "kl_div": (lambda x: special.kl_div(Y, curve(x)).sum(), R / MU, 1 / MU),
}


def recorded(function):
    program = record(Reads(function), function, Signature("vector", 27, X.dtype, to_point=CoordinateMap((False,) * 3)))
    return program, [program.inputs[0][index] for index in range(3)]


@pytest.mark.compiler
@pytest.mark.parametrize("name", FITS)
def test_the_gradient_and_the_matrix_of_a_fit(name):
    function, slopes, curvatures = FITS[name]
    with recording():
        program, coordinates = recorded(function)
        code = Compiled.of(Program(program.inputs, quadratic_model(program.outputs[0], coordinates)), False)
    (found,) = InlinedObjective(code, CPU).tapped(np.resize(X, (1, 27))).outputs
    np.testing.assert_allclose(found, np.r_[slopes @ J, ((J.T * curvatures) @ J)[np.tril_indices(3)]], 1e-10)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.sum(np.abs(curve(x) - Y)),
        lambda x: np.sum((curve(x) - Y) ** 2 / curve(x)),
        lambda x: np.sum((curve(x) - Y) ** 2) + x[0],
        lambda x: -np.sum(Y * np.log(curve(x))),
        lambda x: np.cos(np.sum((curve(x) - Y) ** 2)),
    ],
)
def test_another_objective_has_only_a_gradient(function):
    with recording():
        program, coordinates = recorded(function)
        assert len(quadratic_model(program.outputs[0], coordinates)) == 4


@pytest.mark.parametrize(
    ("function", "jumps"),
    [
        (lambda x: x[0] - (10 if x[1] > 4 else 0), True),
        (lambda x: np.sum(np.floor(curve(x))) + x[0], True),
        (lambda x: min(x[0] ** 2, x[1] ** 2 + 1), True),
        (lambda x: Y[int(x[0])] + x[1], True),
        (lambda x: np.sum(np.where(T > 1, curve(x), 0)), False),
        (lambda x: abs(x[0]) + min(x[1], 50) + np.clip(x[2], 0, 1), False),
        (FITS["logpmf"][0], False),
        (FITS["gaps"][0], False),
    ],
)
def test_what_may_jump(function, jumps):
    with recording():
        program, coordinates = recorded(function)
        assert may_jump(program.outputs[0], coordinates) == jumps


@pytest.mark.compiler
def test_kl_div_at_its_edges():
    edges = [-1.0, 0.0, 0.5, 3.0, 1e300, np.nan]
    pairs = np.array([(x, y) for x in edges for y in edges])
    found = outputs_of(lambda x: [special.kl_div(x[0], x[1])], pairs)
    np.testing.assert_allclose(found[:, 0], special.kl_div(*pairs.T), 1e-13)
