import numpy as np
import pytest
import torch

import gpucs
import problems
from gpucs.algorithms.q_cuckoo import QCuckoo, choose_move, cma, fly, update_q
from tests.helpers import box_search, sphere, step_arguments


def run(function, bounds, **given):
    return gpucs.minimize(function, bounds, "q-cuckoo", **{"runs": 4, "seed": 0, "compile": "off"} | given)


def test_a_constant_or_other_units_change_nothing():
    rastrigin, units = (
        problems.get("shifted-rastrigin", 4),
        torch.tensor([2.0**-20, 1, 4, 2.0**30], dtype=torch.float64),
    )
    given = {"max_evals": 600, "device": "cpu"}
    plain = run(rastrigin, rastrigin.bounds, **given)
    other = run(
        lambda x: 1e-5 * rastrigin(x / units) - 0.01, np.array(rastrigin.bounds) * units.numpy()[:, None], **given
    )
    np.testing.assert_allclose(other.xs / units.numpy(), plain.xs, rtol=1e-6)


def test_it_learns_a_rotated_valley():
    rotation = torch.linalg.qr(torch.randn(6, 6, dtype=torch.float64, generator=torch.Generator().manual_seed(0))).Q
    stretch = rotation * torch.logspace(0, 3, 6, dtype=torch.float64)
    assert run(lambda x: sphere((x - 1) @ stretch), [(-5, 5)] * 6, max_evals=4000, device="cpu").funs.max() < 1e-8


def test_one_dimension_and_very_many():
    assert run(lambda x: sphere(x - 1), [(-5, 5)], max_evals=1000).funs.max() < 1e-12
    many = run(lambda x: sphere(x - 1), [(-5, 5)] * 5000, max_evals=1500, population=50, runs=1)
    assert many.fun < 0.5 * many.history[0, 0]


def test_the_rates_are_those_of_the_tutorial():
    rates = cma.constants(10, 10)  # worked out from its Table 1
    assert (rates.mu_eff, rates.c_sigma, rates.c_c, rates.c_1) == pytest.approx(
        (3.1673, 0.28443, 0.29499, 0.015284), 1e-4
    )


def test_the_choice_follows_boltzmann_above_its_floors():
    options = {"temperature": 0.5, "differential": 0.1, "levy": 0.2, "gaussian": 0.1}
    model, state, inputs = step_arguments(box_search("q-cuckoo", options, runs=range(20_000), population=4))
    state["q_values"] = torch.tensor([3.0, 1, 2, 0, 0, 0], dtype=torch.float64).expand(20_000, -1)
    moves = choose_move(state, model.generation(state, inputs), torch.tensor(False))
    odds = np.exp([0, -2, -1])
    np.testing.assert_allclose(
        moves.flatten().bincount() / 20_000, [0.1, 0.2, 0.1] + 0.6 * odds / odds.sum(), atol=0.01
    )


def test_a_flight_moves_one_coordinate_with_a_heavy_tail_and_stays_in_the_box():
    model, state, inputs = step_arguments(box_search("q-cuckoo", {}, runs=range(2000), population=4))
    generation = model.generation(state, inputs)
    space = generation.space
    middle = (space.low + space.width / 2).expand(2000, 1, -1)
    steps = (fly(middle, generation, 4) - middle) / space.width
    assert ((steps != 0).sum(-1) == 1).all() and steps.abs().max() <= 0.5
    np.testing.assert_allclose((steps != 0).double().mean((0, 1)), 1 / space.dim, atol=0.02)
    lengths = steps.abs().sum(-1)
    assert lengths.median() < 0.07 and (lengths > 0.35).double().mean() > 0.02  # a Gaussian would give under 0.001


@pytest.mark.parametrize(
    ("dim", "budget", "nests"),
    [(10, 100_000, 200), (10, 10_000, 180), (1, 1000, 24), (100, 10**7, 1000), (100, 30_000, 100), (10, 80, 10)],
)
def test_it_sizes_itself_from_the_dimension_and_the_budget(dim, budget, nests):
    assert QCuckoo.population_for(dim, budget) == nests


def test_q_moves_a_tenth_of_the_way_to_its_target():
    table = update_q(
        torch.tensor([[1.0, 2, 3, 4, 6, 5]]), torch.tensor([[1]]), torch.tensor([[0.5]]), torch.tensor([[1]])
    )
    assert table[0].tolist() == pytest.approx([1, 2 + 0.1 * (0.5 + 0.3 * 6 - 2), 3, 4, 6, 5])


@pytest.mark.filterwarnings("ignore::gpucs.Notice")
def test_stored_work_keeps_the_population_that_was_the_default(tmp_path):
    sphere = problems.get("sphere", 40)
    given = {"max_evals": 900, "seed": 0, "runs": 2, "compile": "off"}
    calls = {
        "minimize": lambda **more: gpucs.minimize(sphere, None, "q-cuckoo", checkpoint=tmp_path / "a", **more).funs,
        "sweep": lambda **more: (
            gpucs.sweep(sphere, grid={"levy": [0.1]}, algorithm="q-cuckoo", out=tmp_path / "b", **more).rows.values
        ),
        "compare": lambda **more: gpucs.compare(["q-cuckoo"], [sphere], out=tmp_path / "c", **more).rows.values,
    }
    assert QCuckoo.population_for(40, 900) == 24
    for call in calls.values():
        assert call(population=54, **given).tolist() == call(**given).tolist()  # 1.8 × √900
