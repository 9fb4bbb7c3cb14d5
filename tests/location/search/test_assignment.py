"""Assigning within capacities: the kernel and its references, against HiGHS."""

import numpy as np
import pytest
import torch

from gpucs.location.search import assignment
from gpucs.location.search.assignment import Assigner, CenterSets
from gpucs.location.search.budget import Budget
from tests.location.helpers import entry_of, textbook_optimum

pytestmark = pytest.mark.compiler


def random_sets(count, customers, spare, barred=0.0):
    random = np.random.default_rng(customers)
    demands = random.lognormal(size=customers) * (np.arange(customers) > 0)
    costs = random.random((count, 5, customers)) * np.arange(1, 6)[:, None] * (demands + 0.2)
    costs[random.random(costs.shape) < barred] = np.inf
    capacities = spare * demands.sum() * random.dirichlet(np.full(5, 30), count)
    return CenterSets(torch.tensor(costs), torch.tensor(capacities)), torch.tensor(demands)


def optima(sets, demands, is_integral):
    pairs = zip(sets.costs.numpy(), sets.capacities.numpy(), strict=True)
    return np.array(
        [textbook_optimum(costs.T, 5, demands.numpy(), held, whole=(is_integral, 1)) for costs, held in pairs]
    )


@pytest.mark.parametrize(("spare", "barred"), [(1, 0), (1.2, 0), (1.05, 0.5)])
def test_sharing_is_optimal(spare, barred):
    sets, demands = random_sets(12, 20, spare, barred)
    expected = optima(sets, demands, False)
    fused, reference = (Assigner(demands, entry, Budget()).transport(sets) for entry in (entry_of("assignment"), None))
    assert fused.missing.numpy() == pytest.approx(reference.missing.numpy()) and np.isinf(expected).any() == (
        barred > 0
    )
    for flows in (fused, reference):
        assert flows.cost.where(flows.missing == 0, np.inf).numpy() == pytest.approx(expected)
        assert (flows.fractions @ demands <= sets.capacities * (1 + 1e-10))[flows.missing == 0].all()


def assigned(sets, demands, entry, steps):
    assigner, random = Assigner(demands, entry, Budget()), np.random.default_rng(0)
    flows = Assigner(demands, entry_of("assignment"), Budget()).transport(sets)
    centers, costs = assigner.assign(sets, flows, torch.full((len(sets.costs),), np.inf), steps, random)
    loads = torch.zeros_like(sets.capacities).scatter_add(1, centers, demands.expand_as(centers))
    assert (loads <= sets.capacities)[costs < np.inf].all()
    return centers, costs, flows.cost


def test_the_tabu_search_equals_its_reference_and_comes_near_the_optimum(monkeypatch):
    monkeypatch.setattr(assignment, "MAX_MOVES_IN_TORCH", assignment.MAX_MOVES)
    sets, demands = random_sets(6, 30, 1.2, 0.1)
    fused, reference = (assigned(sets, demands, entry, 60) for entry in (entry_of("assignment"), None))
    assert torch.equal(fused[0], reference[0])
    excess = assigned(sets, demands, entry_of("assignment"), 3000)[1].numpy() / optima(sets, demands, True) - 1
    assert -1e-9 < excess.min() < 1e-9 and excess.max() < 0.01


def test_many_customers_cost_hardly_more_whole_than_split():
    sets, demands = random_sets(2, 4000, 1.01)
    _, whole, split = assigned(sets, demands, entry_of("assignment"), 150)
    assert ((split <= whole) & (whole < 1.001 * split)).all()


def test_a_center_of_almost_no_capacity_does_not_stall_the_flows():
    sets, demands = random_sets(200, 6, 1.5)
    sets.capacities[:, 1] = 1e-13
    flows = Assigner(demands, entry_of("assignment"), Budget.of_seconds(20)).transport(sets)
    expected = Assigner(demands, None, Budget()).transport(sets)
    assert flows.missing.numpy() == pytest.approx(expected.missing.numpy())
    assert flows.cost[flows.missing == 0].numpy() == pytest.approx(expected.cost[flows.missing == 0])
