"""Proofs against brute force, with costs and demands of very different sizes."""

import itertools
import os
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest

import gpucs
from tests.location.helpers import brute_force

POWERS = [-9, 0, 9, 18]


def draw(random, power, shape, is_mixed):
    """Whole numbers where they are large. Mixed ones span all the way to 1 or beyond."""
    sizes = 10.0 ** (random.choice([power, 0, 0, random.integers(-9, 19)], shape) if is_mixed else power)
    values = random.uniform(0.1, 1, shape) * sizes
    return np.ceil(values) if power > 0 and not is_mixed else values


def check(seed, cost_power, demand_power, is_mixed, has_capacities):
    random = np.random.default_rng([seed, cost_power + 9, demand_power + 9, is_mixed, has_capacities])
    count, sites = (7, 5) if has_capacities else (14, 10)
    costs, demands = draw(random, cost_power, (count, sites), is_mixed), draw(random, demand_power, count, is_mixed)
    costs[random.random(costs.shape) < random.choice([0, 0.3])] = np.inf
    capacities = None
    if has_capacities:
        capacities = max(demands.sum() / 3, demands.max()) * random.uniform(0.97, 1.15, sites)
    expected = brute_force(costs, demands, 3, [], capacities)
    try:
        answer = gpucs.locate(costs=costs, demand=demands, capacity=capacities, p=3, exact=True, runs=1)
    except gpucs.Infeasible as refusal:
        assert expected == np.inf or not refusal.proven
        return refusal.proven
    assert expected * (1 - 1e-9) <= answer.cost and answer.lower_bound <= expected * (1 + 2e-9)
    return answer.proven


@pytest.mark.parametrize("has_capacities", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("is_mixed", [False, True])
def test_no_false_proof_at_any_scale(is_mixed, has_capacities):
    proven = [check(0, *powers, is_mixed, has_capacities) for powers in itertools.product(POWERS, POWERS)]
    assert np.mean(proven) >= (0.75 if is_mixed else 1)


@pytest.mark.slow
def test_locate_in_threads_leaves_standard_output_alone(capfd):
    def one(seed):
        random = np.random.default_rng(seed)
        demands = random.integers(1, 20, 14)
        return gpucs.locate(random.random((14, 2)), 3, demand=demands, capacity=demands.sum() / 2.9, exact=True).cost

    with ThreadPoolExecutor(3) as threads:
        futures, lines = [threads.submit(one, seed) for seed in range(3)], 0
        while wait(futures, timeout=0.002).not_done:
            lines += os.write(1, b"~")
    os.write(1, b"~")
    assert capfd.readouterr().out.count("~") == lines + 1
    assert [future.result() for future in futures] == list(map(one, range(3)))
