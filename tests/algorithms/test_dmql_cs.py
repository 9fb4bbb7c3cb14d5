import numpy as np
import pytest
import torch

import gpucs
import problems
from gpucs.algorithms.dmql_cs import DMQLCS, WINS, boltzmann
from gpucs.engine.step import advance
from gpucs.engine.streams import Random, make_tables, run_keys
from tests.algorithms import reference
from tests.helpers import CPU, box_search, step_arguments


class Tape:
    def __init__(self, random):
        self.random, self.draws = random, []

    def __getattr__(self, name):
        def draw(*arguments):
            drawn = getattr(self.random, name)(*arguments)
            self.draws.append(drawn.numpy().copy())
            return drawn

        return draw


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lookahead": 1},
        {"lookahead": 5, "gamma": 0.9, "temperature": 2.0, "pa": 0.6},
        {"survivors": "best-two", "mutation": "swap", "abandon": "worst", "mutation_rate": 0.7},
    ],
)
def test_batched_step_equals_the_plain_reference(options):
    def function(x):
        return sum((1 + k) * (x[..., k] - 0.3) ** 2 for k in range(5)) + x[..., 0] * x[..., 1]

    bounds = np.array([(-5, 5), (-1, 4), (0, 9), (-3, 0.1), (-2, 2)], dtype=float)
    model, state, inputs = step_arguments(box_search("dmql-cs", options, function, bounds, [0, 5, 6], max_evals=2500))
    for _ in range(4):
        generation = model.generation(state, inputs)
        generation.random = tape = Tape(generation.random)
        following = advance(model, state, inputs, generation)
        for run in range(3):
            draws = (drawn[run] for drawn in tape.draws)
            progress = int(state["spent"][run]) / 2500
            nests, wins = reference.generation(
                state["nests"][run].numpy(), function, *bounds.T, progress, DMQLCS.resolve(options), draws
            )
            assert next(draws, None) is None
            np.testing.assert_allclose(following["nests"][run], nests, rtol=1e-11, atol=1e-13)
            assert [int((following[name] - state[name])[run]) for name in WINS] == wins.tolist()
        state = following


def test_siblings_are_drawn_with_boltzmann_probabilities():
    random = Random(run_keys(0, range(200)), torch.tensor(0), make_tables(100, CPU, torch.float64))
    values = torch.tensor([10.0, 12.0, 20.0], dtype=torch.float64)[:, None].expand(200, 3, 3, 100)
    kept = boltzmann(values, torch.full((200, 1), 0.5), random.gumbel(3, 3, 100))
    expected = np.exp(-np.array([10, 12, 20]) / 10 / 0.5)
    np.testing.assert_allclose(kept.flatten().bincount() / kept.numel(), expected / expected.sum(), atol=0.01)


def test_every_nest_has_one_winning_strategy_a_generation():
    result = gpucs.minimize(problems.get("rastrigin", 5), runs=3, max_evals=30 + 750 * 12, seed=0)
    assert result.nit == 12
    assert sum(result.strategy_wins.values()).tolist() == [360] * 3


def test_finds_the_global_minimum_of_a_shifted_multimodal_function():
    problem = problems.get("shifted-rastrigin", 6)
    result = gpucs.minimize(problem, runs=5, max_evals=200_000, seed=0, target=1e-9)
    np.testing.assert_allclose(result.xs, np.tile(problem.optimum, (5, 1)), atol=1e-5)
