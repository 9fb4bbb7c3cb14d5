"""Long loops and large data: their values, and that recording does not grow with them."""

import math
import tracemalloc

import numpy as np
import pytest
import torch

from gpucs.compiler import Unavailable
from gpucs.compiler.ir.graph import recording
from gpucs.compiler.python.outside import Reads
from gpucs.compiler.recording import Signature, record
from tests.compiler.helpers import DIM, assert_inlines, code_of, inlined, some_points
from tests.cuda.stand_in import stand_in_gpu
from tests.kernels.helpers import CUDA

pytestmark = [pytest.mark.compiler, pytest.mark.filterwarnings("ignore::RuntimeWarning")]
RAIN = np.random.default_rng(0).gamma(0.4, 8, 3000)


def appends(x, rain):
    soil, flow = 0, [0.0]
    for fallen in rain.tolist():
        soil = min(0.9 * soil + fallen * abs(x[0]), 20)
        flow.append(0.5 * flow[-1] + max(soil - 3, 0))
    return np.sum((np.array(flow[1:]) - rain) ** 2) + sum(flow) / len(flow)


def fills_rows(x, rain):
    states = np.zeros((len(rain), 2))
    states[0] = x[:2]
    for day in range(1, len(rain)):
        states[day] = 0.9 * states[day - 1, ::-1] + np.array([rain[day], math.sin(day * x[2])])
        if day % 7 == 0 and states[day, 0] > 5:
            states[day, 1] *= 0.5
    return states.std()


def fills_a_list(x, rain):
    levels = [0.0] * len(rain)
    rows = []
    for day, (before, now) in enumerate(zip(rain, rain[1:], strict=False), 1):  # noqa: RUF007
        levels[day] = levels[day - 1] * 0.5 + now * x[0] - before
        rows.append((levels[day], x[1] * now))
    return np.array(rows).mean() + max(levels)


def nested_with_substeps(x, rain):
    state, path = np.tile(x, 8), []
    for fallen in rain[: len(rain) // 10]:
        for _ in range(50):
            state = state + 0.01 * (np.roll(state, 1) - 1.1 * state + fallen / state.size)
            path.append(state.max())
    return np.mean(path)


def ends_on_a_value(x, rain):
    stored = 0.0
    for day, fallen in enumerate(rain):
        if fallen < x[0]:
            continue
        stored += fallen
        if stored > 400 * abs(x[1]):
            break
        if day > 900 * abs(x[2]):
            return -stored
    else:
        return 1e6
    while stored > 1 + abs(x[3]):
        stored /= 2
    return day + stored


def generator_and_windows(x, rain):
    return sum(rain[day : day + 3] @ x[:3] for day in range(len(rain) - 2) if rain[day] > x[3])


def stencil_with_swaps(x, rain):
    heat, spare = np.tile(x, 10), np.zeros(50)
    for fallen in rain:
        spare[1:-1] = heat[1:-1] + 0.2 * (heat[2:] - 2 * heat[1:-1] + heat[:-2])
        spare[0] = fallen
        heat, spare = spare, heat
    return np.sort(heat) @ np.arange(50)


def fit(x, rain):
    residuals = x[0] * np.exp(-(x[1] ** 2) * rain) + np.interp(rain + x[2], rain[:9].cumsum(), rain[:9]) - rain
    return np.mean((residuals - residuals.mean()) ** 2) + np.abs(np.diff(residuals)).max()


FUNCTIONS = [
    *(appends, fills_rows, fills_a_list, nested_with_substeps, ends_on_a_value, generator_and_windows),
    *(stencil_with_swaps, fit),
]


def requests_of(function, inputs="vector"):
    with recording() as graph:
        record(Reads(function), function, Signature(inputs, DIM, np.dtype(float)))
    return graph.requests


@pytest.mark.slow
@pytest.mark.parametrize("function", FUNCTIONS)
def test_values_and_the_cost_of_recording(function):
    assert_inlines(lambda x: function(x, RAIN), some_points(11))
    longer = np.tile(RAIN, 8)
    assert requests_of(lambda x: function(x, longer)) < 1.1 * requests_of(lambda x: function(x, RAIN))
    short, long = (code_of(lambda x, rain=rain: function(x, rain)).work for rain in (RAIN, longer))
    assert long < 40 * short  # it would be 64 times as much if each turn copied a whole array


@pytest.mark.slow
@pytest.mark.parametrize("function", FUNCTIONS)
def test_on_cuda(function):
    rain = RAIN[:200]
    with stand_in_gpu():
        assert_inlines(lambda x: function(x, rain), some_points(5), device=CUDA)


def test_a_loop_in_torch():
    def river(x, rain):
        level, flow = torch.zeros_like(x[:, 0]), []
        for day in range(len(rain)):
            level = (0.9 * level + rain[day] * x[:, 0].abs()).clamp(max=20) + math.cos(day)
            flow.append(level * x[:, 1])
        return (torch.stack(flow, 1) - rain).square().mean(1)

    rain, points = torch.tensor(RAIN), torch.tensor(some_points(9))
    torch.testing.assert_close(inlined(lambda x: river(x, rain), inputs="torch")(points), river(points, rain))
    half = rain[:1500]
    assert requests_of(lambda x: river(x, rain), "torch") == requests_of(lambda x: river(x, half), "torch")


def peak_bytes(function):
    tracemalloc.start()
    code = code_of(function)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak + 64 * code.slots


def test_large_data_are_copied_once_and_only_as_far_as_they_are_read():
    rain = np.tile(RAIN, 300)
    code_of(lambda x: fit(x, RAIN))
    assert peak_bytes(lambda x: fit(x, rain)) < 2.5 * rain.nbytes
    stack = np.ones((20, 1000, 1000), np.uint8)
    assert peak_bytes(lambda x: ((stack[3, 5, :20] - x[0]) ** 2).sum()) < stack.nbytes / 20
    times = np.linspace(0, 10, 30_000)
    assert peak_bytes(lambda x: np.interp(times - x[0], times, times**2).mean()) < 100 * times.nbytes


def grows_its_slices(x):
    return sum((x[0] * RAIN[:day]).sum() for day in range(len(RAIN)))


@pytest.mark.parametrize(
    ("name", "limit", "function"),
    [
        ("python.interpreter.MAX_STEPS", 5000, grows_its_slices),
        ("python.interpreter.MAX_REQUESTS", 500, grows_its_slices),
        ("python.interpreter.MAX_SECONDS", 0, grows_its_slices),
        ("cpp.code.MAX_LINES", 20, lambda x: appends(x, RAIN[:77])),
        ("cpp.code.MAX_SLOTS", 100, lambda x: appends(x, RAIN[:777])),
        ("entry.MAX_CONSTANTS", 100, lambda x: fit(x, RAIN[:777])),
    ],
)
def test_limits(name, limit, function, monkeypatch):
    monkeypatch.setattr(f"gpucs.compiler.{name}", limit)
    with pytest.raises(Unavailable, match="too large to inline"):
        code_of(function)


@pytest.mark.parametrize("function", [lambda x, n=10: x[0] + n**n**n, lambda x, n=10: x[0] + len([0] * n**n)])
def test_what_python_itself_could_not_hold_is_not_made(function):
    with pytest.raises(Unavailable, match="too large to inline"):
        code_of(function)
