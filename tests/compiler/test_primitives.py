"""Each primitive at its edges, beside NumPy; and its derivative, beside torch's."""

import itertools
import math
import sys

import numpy as np
import pytest
import torch
from scipy import special

from gpucs.compiler.entry import Compiled
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.derivatives import tangents
from gpucs.compiler.ir.graph import Program, recording
from gpucs.compiler.ir.order import Order
from gpucs.compiler.ir.primitives import PRIMITIVES
from gpucs.compiler.python.outside import Reads
from gpucs.compiler.recording import Signature, record
from gpucs.kernels.objective import InlinedObjective
from tests.compiler.helpers import CPU, DIM, ODD, outputs_of, some_points
from tests.helpers import graded

pytestmark = [pytest.mark.compiler, pytest.mark.filterwarnings("ignore::RuntimeWarning")]
REALS = [*ODD, 2.0, -2.0, 2.5, -1.5, 0.1, -0.75, 3.0, 710.0, -750.0, 5e-324, 2.0**53]
INTEGERS = [0, 1, -1, 2, -2, 7, -7, 63, 64, 2**31, -(2**63), 2**63 - 1, 2**53 + 1]
OF_INTEGERS = "bitwise_and bitwise_or bitwise_xor invert left_shift right_shift".split()
OTHERS = ("where", "divergence")  # the second is tested as kl_div
UFUNCS = {name: getattr(np, name, None) or getattr(special, name) for name in PRIMITIVES if name not in OTHERS}
OF_REALS = {name: ufunc for name, ufunc in UFUNCS.items() if name not in OF_INTEGERS}
IN_TORCH = {"gammaln": torch.lgamma, "gamma": lambda x: x.lgamma().exp(), "power": torch.pow, "rint": torch.round}


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_real_primitives_at_their_edges(dtype):
    pairs = np.array(list(itertools.product(REALS, repeat=2))).astype(dtype)
    found = outputs_of(lambda x: [ufunc(*x[: ufunc.nin]) for ufunc in OF_REALS.values()], pairs)
    for (name, ufunc), own in zip(OF_REALS.items(), found.T, strict=True):
        expected = ufunc(*pairs.T[: ufunc.nin].astype(float if name.startswith("gamma") else dtype)).astype(dtype)
        if name == "gammaln":  # SciPy's own has -inf at -inf, and overflows at the least number
            expected = torch.tensor(pairs[:, 0]).double().lgamma().numpy().astype(dtype)
            if sys.platform == "win32":  # MinGW's overflows there too
                expected[pairs[:, 0].astype(float) == 5e-324] = np.inf
        if name == "gamma":  # before version 1.15, SciPy has inf at the poles
            expected[(pairs[:, 0] < 0) & (pairs[:, 0] == np.floor(pairs[:, 0]))] = np.nan
            expected[pairs[:, 0] == 0] = np.copysign(np.inf, pairs[pairs[:, 0] == 0, 0])
        tolerance = 8 * np.finfo(dtype).eps
        np.testing.assert_allclose(own, expected, tolerance, np.finfo(dtype).tiny, err_msg=name)
        # NumPy's own sign of zero depends on the processor for the first two, and SciPy and torch differ on the third.
        if name not in ("maximum", "minimum", "erfinv"):
            assert (np.signbit(own) == np.signbit(expected))[(expected == 0) & (own == 0)].all(), name


@pytest.mark.parametrize("dtype", [np.int64, np.int32, np.uint8])
@pytest.mark.parametrize("precision", graded([np.float64, np.float32], 1, 1))
def test_integer_primitives_at_their_edges(dtype, precision):
    names = [
        *OF_INTEGERS,
        *"add subtract multiply negative absolute maximum minimum floor_divide remainder less".split(),
    ]
    ufuncs = [*(UFUNCS[name] for name in names), np.equal, lambda x, y: x ** (y & 63)]
    table = np.array(INTEGERS).astype(dtype)
    places = np.array(list(itertools.product(range(len(table)), repeat=2)))

    def quarters(x, y):
        """A float holds 16 bits exactly."""
        results = [ufunc(*(x, y)[: getattr(ufunc, "nin", 2)]).astype(np.int64) for ufunc in ufuncs]
        return [(each >> shift) & 0xFFFF for each in results for shift in (0, 16, 32, 48)]

    found = outputs_of(lambda x: quarters(*ops.constant(table)[x.astype(int)]), places.astype(precision))
    np.testing.assert_array_equal(found.T, quarters(*table[places.T]))


def test_casts_at_their_edges():
    points = np.array([[0.0], [-0.0], [2.9], [-2.9], [255.0], [1e-50], [0.1], [2.0**40 + 0.5]])
    dtypes = [bool, np.float32, np.int64]
    found = outputs_of(lambda x: [x[0].astype(dtype) for dtype in dtypes], points)
    np.testing.assert_array_equal(found.T, [points[:, 0].astype(dtype) for dtype in dtypes])


@pytest.mark.parametrize("length", [2, 3, 17, 100])
def test_sorting_is_stable_and_puts_nan_last(length):
    points = np.random.default_rng(length).choice([np.nan, np.inf, -1, 0.0, -0.0, 2, 3, 4], (40, 2 * length))
    found = outputs_of(lambda x: [np.argsort(np.reshape(x, (2, length)))], points)
    np.testing.assert_array_equal(found, points.reshape(40, 2, -1).argsort(kind="stable").reshape(40, -1))


def derivatives_of(function, points):
    """[n, outputs], along (1, 0.5, 0.25, ...)."""
    direction = 0.5 ** np.arange(points.shape[1])
    return outputs_of(lambda x: tangents(function(x), {x: ops.constant(direction)}), points), direction


def by_torch(function, points, direction):
    return np.array([torch.func.jvp(function, (x,), (torch.tensor(direction),))[1] for x in torch.tensor(points)])


def test_each_primitives_derivative():
    names = [name for name in OF_REALS if not name.endswith(("less", "equal"))]
    points = np.r_[some_points(30, 2), some_points(20, 2, 1), [[0.0, 2.0], [1.5, 1.5]]]
    found, direction = derivatives_of(lambda x: [UFUNCS[name](*x[: UFUNCS[name].nin]) for name in names], points)
    for name, own in zip(names, found.T, strict=True):
        ufunc = UFUNCS[name]
        function = IN_TORCH.get(name) or getattr(torch, name)
        is_compared = np.isfinite(ufunc(*points.T[: ufunc.nin])) & ((points[:, 0] > 0) | (name != "gamma"))
        if name == "floor_divide":  # torch has no derivative for it
            assert not own.any()
            continue
        expected = by_torch(lambda x, function=function, count=ufunc.nin: function(*x[:count]), points, direction)
        np.testing.assert_allclose(own[is_compared], expected[is_compared], 1e-10, 1e-12, err_msg=name)


MATRIX = some_points(DIM)


def structure(x, lib=np):
    matrix = MATRIX if lib is np else torch.tensor(MATRIX)
    ordered = lib.sort(x) if lib is np else x.sort().values
    y = x * 1
    y[1:3] = lib.where(x[:2] > 0, x[3:] ** 2, 1.0)
    y[[4, 0]] = x[:2] * x[2]
    rest = lib.prod(x) + lib.max(x) + lib.cumsum(y, 0) @ lib.cumprod(x, 0) + ordered[1] + x[lib.argmin(y)]
    return (x @ matrix * y).sum() + rest + abs(lib.exp(1j * x[0]) / (x[1] + 2j))


def loops(x, lib=np):
    level = x[0] * 0 + 1
    lagged = x * 0
    for _ in range(400):
        level, lagged = level + 0.001 * lib.sin(level * x[1] + lagged[2]), 0.99 * lagged + 0.01 * x * level
    root = 1 + x[3] ** 2
    while abs(root * root - 2 - x[4] ** 2) > 1e-12:
        root = (root + (2 + x[4] ** 2) / root) / 2
    return level + lagged.sum() + root


@pytest.mark.parametrize("function", [structure, loops])
def test_the_derivative_of_a_whole_function(function):
    points = some_points(6)
    points[0, 2] = 0  # a factor of the products
    direction = 0.5 ** np.arange(DIM)
    with recording():
        program = record(Reads(function), function, Signature("vector", DIM, np.dtype(float)))
        (slope,) = tangents(program.outputs[:1], {program.inputs[0]: ops.constant(direction)})
        code = Compiled.of(Program(program.inputs, [slope, slope]), is_cuda=False)
        assert sum(node.op == "loop" for node in Order([slope]).nodes) == 2 * (function is loops)
    expected = [torch.autograd.functional.jacobian(lambda x: function(x, torch), x) for x in torch.tensor(points)]
    found = InlinedObjective(code, CPU)(torch.tensor(points))
    np.testing.assert_allclose(found, np.array(expected) @ direction, 1e-9)


def test_a_derivative_that_is_known_to_be_zero_is_not_computed():
    with recording():
        x, other = (ops.make("input", ops.FLOAT, (), detail=number) for number in range(2))
        (slope,) = tangents([np.sin(x) + np.exp(other) + np.floor(x)], {x: ops.constant(math.pi)})
        assert {node.op for node in Order([slope]).nodes} == {"input", "constant", "cos", "multiply"}
