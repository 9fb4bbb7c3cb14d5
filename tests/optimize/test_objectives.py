"""Objectives as users write them."""

import decimal
import fractions

import numpy as np
import pandas as pd
import pytest
import torch

import gpucs
from gpucs.engine.pool import pack, unpack
from gpucs.optimize.job import Job
from tests.helpers import BOX, sphere

SMALL = {"algorithm": "cs", "population": 6, "max_evals": 120, "seed": 0}


def run(function=sphere, bounds=BOX, **given):
    return gpucs.minimize(function, bounds, **SMALL | given)


@pytest.mark.parametrize("inputs", ["vector", "numpy"])
def test_masked_values_are_nan(inputs):
    found = run(lambda x: 1 + (np.ma.log(x[..., 0]) - 1) ** 2, inputs=inputs)
    with np.errstate(invalid="ignore", divide="ignore"):
        assert found.fun == run(lambda x: 1 + (np.log(x[..., 0]) - 1) ** 2, inputs=inputs).fun > 1


KINDS = [
    fractions.Fraction,
    decimal.Decimal,
    np.longdouble,
    lambda value: np.array([[value]]),
    lambda value: [value],
    lambda value: torch.tensor(value, dtype=torch.float64, requires_grad=True),
    lambda value: value if value < 30 else 10**20,
    lambda value: value if value < 30 else 10**400,
    lambda value: value if value < 30 else np.ma.masked,
]


@pytest.mark.parametrize("kind", KINDS)
def test_any_type_of_real_number(kind):
    start = {"x0": np.ones((6, 4)).cumsum(0) / 3}
    expected = run(**start).fun
    assert run(lambda x: kind(float(sphere(x))), inputs="vector", **start).fun == pytest.approx(expected)
    assert run(lambda x: [kind(float(each)) for each in sphere(x)], inputs="numpy", **start).fun == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    "wrap",
    [lambda v: v[:, None], torch.Tensor.to_sparse, lambda v: pd.Series(v), lambda v: v.numpy()[::-1][::-1], tuple],
)
@pytest.mark.parametrize("compile", ["off", "auto"])
def test_any_container_of_values(wrap, compile, monkeypatch):
    monkeypatch.setattr("gpucs.engine.stepper.WORK_THAT_REPAYS_A_KERNEL", 0)
    assert run(lambda x: wrap(sphere(x)), compile=compile, device="cpu").fun == pytest.approx(run().fun)


@pytest.mark.parametrize("dim", [5, 6])
def test_a_reused_buffer_loses_nothing(dim):
    buffer = torch.empty(6, dtype=torch.float64)
    found = run(lambda x: torch.sum(x * x, -1, out=buffer[: len(x)]), [(-5, 5)] * dim, x0=[0] * dim, device="cpu")
    assert found.fun == 0


def test_a_late_edit_of_the_input_harms_nothing():
    given = []

    def editing(x):
        values = sphere(x)
        for earlier in given[3:]:
            earlier.fill_(99)
        given.append(x)
        return values

    np.testing.assert_array_equal(run(editing).xs, run().xs)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_sparse_tensors_and_torchscript_in_a_study_and_on_the_way_to_a_worker(tmp_path):
    matrix, layer = torch.eye(4).to_sparse(), torch.nn.Linear(4, 1)
    script = torch.jit.script(layer)
    settings = SMALL | {"grid": {"pa": [0.25]}, "runs": 1, "dtype": "float32", "device": "cpu", "compile": "auto"}
    for number, (odd, plain) in enumerate([(lambda x: sphere((matrix @ x.T).T), sphere), (script, layer)]):
        (found,) = gpucs.sweep(odd, BOX, out=tmp_path / str(number), **settings).rows["fun"]
        assert found == pytest.approx(run(plain, dtype="float32", device="cpu").fun, rel=1e-5)
    job = Job.check(lambda x: script(x), BOX, options=None, dtype="float32", inputs="torch", **SMALL)
    assert torch.equal(unpack(pack(job)).function(torch.ones(1, 4)), layer(torch.ones(1, 4)))


@pytest.mark.parametrize("inputs", ["torch", "numpy", "vector"])
def test_autograd_and_training_inside_the_objective(inputs):
    def one_step(x):  # of gradient descent on Sphere, which halves x
        weights = torch.nn.Parameter(torch.as_tensor(x))
        sphere(weights).sum().backward()
        weights.data.sub_(0.25 * weights.grad)
        return sphere(weights)

    assert run(one_step, inputs=inputs).fun == pytest.approx(run().fun / 4)


@pytest.mark.parametrize("inputs", ["torch", "vector"])
def test_an_objective_that_counts_on_having_no_autograd(inputs):
    one = torch.ones((), requires_grad=True)
    found = run(lambda x: sphere(torch.as_tensor(x) * one).numpy(), inputs=inputs, device="cpu")
    assert found.fun == pytest.approx(run().fun)


@pytest.mark.parametrize("compile", ["off", "on"])
def test_a_search_under_inference_mode_or_inside_another(compile):
    expected = run(compile=compile).fun
    with torch.inference_mode():
        assert run(compile=compile).fun == expected
    assert run(lambda x: run(compile=compile).fun, inputs="vector", max_evals=18).fun == expected


def test_minus_infinity_is_the_best_value():
    found = run(lambda x: torch.where(x[:, 0] > 4, -torch.inf, x[:, 1]), algorithm="dmql-cs", max_evals=2000)
    assert found.fun == -np.inf and found.success and found.x[0] > 4


@pytest.mark.parametrize(
    ("given", "remedy"),
    [
        ({"function": torch.nn.Linear(4, 1), "device": "cpu"}, 'dtype="float32"'),
        ({"function": lambda x, a: x.sum(), "inputs": "vector"}, "Bind any other arguments"),
        ({"function": lambda x: (x @ x, 2 * x), "inputs": "vector"}, r"fun\(x\)\[0\]"),
        ({"function": lambda x: (sphere(x), 2 * x)}, r"fun\(x\)\[0\]"),
        ({"function": lambda x: [None] * len(x), "inputs": "numpy"}, "return NaN"),
        ({"function": lambda x: "1.5", "inputs": "vector"}, "no real number"),
        ({"function": lambda x: 1j, "inputs": "vector"}, "complex"),
        ({"algorithm": (3,)}, "To pass arguments"),
        ({"bounds": ([-5, -5], [5, 5])}, r"zip\(lows, highs\)"),
        ({"bounds": ([-5, -6], [5, 7])}, r"zip\(lows, highs\)"),
        ({"bounds": (np.zeros(3), np.ones(3))}, r"zip\(lows, highs\)"),
    ],
)
def test_a_mistake_gets_the_true_remedy(given, remedy):
    with pytest.raises((gpucs.InputError, RuntimeError, TypeError), match=remedy) as caught:
        run(**given)
    assert "--inputs" not in f"{caught.value} {getattr(caught.value, '__notes__', '')}"


def test_bounds_that_could_be_either_way_round_get_a_notice():
    with pytest.warns(gpucs.Notice, match=r"\[\(0.0, 1.0\), \(5.0, 6.0\)\]"):
        run(bounds=([0, 1], [5, 6]))
