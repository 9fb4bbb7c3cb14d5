"""The kernel of the descents beside its reference, which is given derivatives that are written by hand."""

import numpy as np
import pytest
import torch
from scipy.optimize import least_squares

from gpucs.engine.batch.coordinates import CoordinateFrame
from gpucs.engine.batch.data import packed
from gpucs.engine.batch.descent import EagerDescender, Quadratic, Starts
from gpucs.engine.batch.domain import Domain
from gpucs.engine.batch.kernel_descender import KernelDescender
from gpucs.engine.batch.model import InlinedModel
from gpucs.engine.constraints import Constraints
from gpucs.engine.devices import CPU
from tests.cuda.stand_in import stand_in_gpu
from tests.cuda.test_kernels import assert_nvrtc_builds

pytestmark = pytest.mark.compiler
T = np.linspace(0, 4, 12)
COUNT = 7
Y = np.random.default_rng(0).normal(np.outer(np.linspace(1, 4, COUNT), np.exp(-0.7 * T)) + 0.5, 0.05)
BOUNDS = np.tile([(0.0, 3.0), (0.0, 2.0), (-1.0, 1.0)], (COUNT, 1, 1))  # the last problems end on a bound
BOUNDS[2, 2] = 0.4
KEYS = np.arange(COUNT) * 0x123456789ABCDE
ROWS = np.array([6, 0, 2, 3, 5])


def residuals(x, y):
    return x[0] * np.exp(-x[1] * T) + x[2] - y


def squares(x, y):
    return (residuals(x, y) ** 2).sum()


def smooth(x, y):
    return np.log(np.cosh(residuals(x, y))).sum()


def descenders(function, device, dtype=torch.float64):
    model = InlinedModel(function, function, Constraints((), 3, "vector", False, CPU), np.zeros(3, bool), True)
    frame = CoordinateFrame.of(Domain(BOUNDS, np.zeros(3, bool), None))

    def by_hand(x, y):
        jacobian = np.c_[np.exp(-x[1] * T), -x[0] * T * np.exp(-x[1] * T), np.ones_like(T)]
        slopes = 2 * residuals(x, y) if function is squares else np.tanh(residuals(x, y))
        return function(x, y), slopes @ jacobian, 2 * jacobian.T @ jacobian

    def quadratic(rows, t, bars):
        parts = zip(*map(by_hand, t.numpy(), Y[rows]), strict=True)
        return Quadratic(*(torch.tensor(np.array(each)) for each in parts)), torch.full((len(t),), 4)

    reference = EagerDescender(quadratic, model.coordinates, frame, KEYS)
    reference.has_matrix = function is squares
    code = model.quadratic([Y], torch.device(device), dtype=dtype)
    return KernelDescender(code, model.coordinates, frame, KEYS, packed([Y]).to(device)), reference


def starts(max_steps, count=9, **changes):
    incumbents = np.array([np.inf, 0.01, 0.0, np.inf, 1.0])
    return Starts(ROWS, count, 3, None, incumbents, np.full(5, 1e-7), 1e-6, 1.0, max_steps)._replace(**changes)


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
@pytest.mark.parametrize("function", [squares, smooth])
def test_it_takes_the_steps_of_its_reference(function, device):
    kernel, reference = descenders(function, device)
    assert kernel.has_matrix == reference.has_matrix
    given = np.random.default_rng(0).uniform(*BOUNDS[ROWS].transpose(2, 0, 1), (2, 5, 3))
    for request in (starts(0), starts(4), starts(60), starts(2, 2, points=given, wants_inverses=function is squares)):
        found, expected = kernel.descend(request), reference.descend(request)
        assert found.evaluations.tolist() == expected.evaluations.tolist()
        for name in ("points", "values", "first_values", "stiffness", "curvatures", "inverses"):
            if getattr(expected, name) is not None:
                np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-6, 1e-9, err_msg=name)
        np.testing.assert_allclose(found.gains, expected.gains, 1e-3, 1e-12)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-5), (torch.float32, 1e-4)])
def test_it_ends_where_scipy_does(dtype, tolerance):
    ends = descenders(squares, "cpu", dtype)[0].descend(starts(100))
    low, high = BOUNDS.transpose(2, 0, 1)
    fits = [least_squares(residuals, [1, 1, 0.4], bounds=(low[k], high[k] + 1e-12), args=(Y[k],)) for k in ROWS]
    assert ends.values.min(0) == pytest.approx([2 * fit.cost for fit in fits], rel=tolerance)


def test_no_result_depends_on_how_launches_are_cut(monkeypatch):
    kernel, _ = descenders(squares, "cpu")
    expected = kernel.descend(starts(30))
    monkeypatch.setattr("gpucs.engine.batch.kernel_descender.MAX_LAUNCH_WORK", 1)
    assert kernel.descend(starts(30)).points.tolist() == expected.points.tolist()


@pytest.mark.cuda_build
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("function", [squares, smooth])
def test_nvrtc_builds_it(function, dtype):
    with stand_in_gpu():
        (source,) = descenders(function, "cuda", dtype)[0].kernel.sources
    assert_nvrtc_builds(source, "sm_80")
