"""The Lagrangian relaxation of the assignment constraints Σ_j x_ij = 1, and subgradient steps on its dual.

With multipliers λ, the problem separates by site. Site j's subproblem has the value v_j = Σ_i max(0, λ_i - c_ij), or
with a capacity that of a continuous knapsack. Its reduced cost is f_j - v_j (Cornuéjols, Fisher and Nemhauser, 1977).

The steps are primal-dual. A fractional y takes multiplicative-weights steps against the extrapolated reduced costs
(optimistic mirror descent: Rakhlin and Sridharan, 2013). λ takes projected steps along the subgradient
1 - Σ_j y_j x_ij. Multiplying y, and not adding to it, keeps the steps long however many sites are nearly alike.
"""

import time
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpucs.location.model.distances import Coordinates, tree_order
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.capacity import SLACK

STEPS = 40  # of a round
MIN_Y = 1e-7  # a site at this floor serves nobody, but can come back
MAX_Y_GROWTH = 20.0  # in one step, relative to y
# Each λ_i has its own factor on the step size, as in Rprop (Riedmiller and Braun, 1993).
FACTOR_DECAY = 0.5  # when its subgradient changes sign
FACTOR_GROWTH = 1.2  # otherwise, up to 1
MIN_FACTOR = 0.01
MAX_PAIRS = 5e7  # that are held in memory for a round
PAIRS_AT_ONCE = 20_000_000  # in pricing
# Work is counted in pairs that the kernel visits. These are relative to one such visit.
LISTING_WORK = 10
KNAPSACK_WORK = 10
CALL_WORK = 20_000


class DualState(NamedTuple):
    """What one round of steps hands to the next."""

    multipliers: np.ndarray  # [customers]: λ
    step_factors: np.ndarray  # [customers]
    subgradient: np.ndarray  # [customers]: of the last step, clipped at -1
    y: np.ndarray  # [sites of the round]
    branch_multipliers: np.ndarray  # [branches]: μ


class Branches(NamedTuple):
    """The branching constraints `coefficients` @ y ≥ `rhs`, which are relaxed too."""

    coefficients: np.ndarray  # [branches, sites]
    rhs: np.ndarray


class DualPoint(NamedTuple):
    multipliers: np.ndarray
    branch_multipliers: np.ndarray


class Pairs(NamedTuple):
    sites: Tensor
    customers: Tensor
    costs: Tensor


class Relaxation:
    """`sites` are the candidates, and then any fixed sites that have capacities. A `core` holds positions in them."""

    pair_work = 10

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sites = np.r_[problem.candidates, problem.fixed] if problem.capacity else problem.candidates
        self.fixed_count = len(self.sites) - len(problem.candidates)
        self.work = 0.0

    @cached_property
    def site_order(self) -> np.ndarray:
        """Neighbors come together, where places are known."""
        distances = self.problem.distances
        if not isinstance(distances, Coordinates):
            return np.arange(len(self.sites))
        if distances.has_site_at_each_customer and np.array_equal(self.sites, self.problem.customers):
            return distances.order
        return tree_order(distances.sites[self.sites])

    @cached_property
    def anchors(self) -> np.ndarray:
        """Each candidate's nearest customer, which stands for it in distances between sites."""
        return self.problem.distances.nearest_customer(self.problem.candidates)

    def _pairs(self, core: np.ndarray, limits: np.ndarray, deadline: float) -> Pairs | None:
        pieces = []
        size = 0
        for customers, positions, costs in self.problem.pairs(self.sites[core], limits):
            pieces.append((positions, customers, costs))
            size += len(costs)
            if time.perf_counter() > deadline or size > MAX_PAIRS:
                return None
        self.work += LISTING_WORK * self.pair_work * size
        return Pairs(*(torch.from_numpy(np.concatenate(parts)) for parts in zip(*pieces, strict=True)))

    def _solve_subproblems(self, core: np.ndarray, pairs: Pairs, multipliers: Tensor) -> tuple[Tensor, Tensor]:
        """v [core], and x [pairs]."""
        gains = (multipliers.index_select(0, pairs.customers) - pairs.costs).clamp_(min=0)
        x = gains.sign()
        if capacity := self.problem.capacity:
            capacities = torch.tensor(capacity.capacities[self.sites[core]] * (1 + SLACK))
            x *= _continuous_knapsack(pairs.sites, gains, torch.tensor(capacity.demands)[pairs.customers], capacities)
        self.work += self.pair_work * (len(gains) * (KNAPSACK_WORK if capacity else 1) + CALL_WORK)
        return gains.new_zeros(len(core)).index_add_(0, pairs.sites, gains * x), x

    def values(self, core: np.ndarray, multipliers: np.ndarray, deadline: float) -> np.ndarray | None:
        """v [core], or None if time runs out."""
        values = []
        for part in np.array_split(core, min(len(core), 1 + len(core) * len(multipliers) // PAIRS_AT_ONCE)):
            if not (pairs := self._pairs(part, multipliers, deadline)):
                return None
            values.append(self._solve_subproblems(part, pairs, torch.from_numpy(multipliers))[0])
        return torch.cat(values).numpy()

    def price_all(
        self, multipliers: np.ndarray, thresholds: np.ndarray, centers: int, deadline: float
    ) -> np.ndarray | None:
        """Full pricing: upper bounds on v [sites]. Those over their `thresholds` are exact."""
        return self.values(np.arange(len(self.sites)), multipliers, deadline)

    def ascend(
        self,
        core: np.ndarray,
        branches: Branches,
        start: DualState,
        step_sizes: np.ndarray,
        limits: np.ndarray,
        deadline: float,
    ) -> tuple[DualState, DualPoint] | None:
        """A round of steps with λ ≤ `limits`. Returns its end and its second half's average, or None if it is late."""
        if not (pairs := self._pairs(core, limits, deadline)):
            return None
        multipliers, factors, subgradient, y, mu = map(torch.from_numpy, start)
        coefficients, rhs = map(torch.from_numpy, branches)
        steps = torch.from_numpy(step_sizes)
        opening = torch.from_numpy(self.problem.opening[self.sites[core]])
        free = len(core) - self.fixed_count
        averages = [0 * multipliers, 0 * mu]
        for step in range(STEPS):
            if time.perf_counter() > deadline:
                return None
            values, x = self._solve_subproblems(core, pairs, multipliers)
            values += mu @ coefficients
            if step == 0:
                # How much v changes when every λ takes a step. Its inverse is the learning rate of y.
                sensitivities = torch.zeros_like(values).index_add_(0, pairs.sites, steps[pairs.customers] * x)
                mean_sensitivity = float(sensitivities @ y / y.sum()) or float(steps.max())
                rates = 1 / sensitivities.clamp(min=mean_sensitivity)
                previous_values = values
            gradient = 2 * values - previous_values - opening  # the extrapolation stops the iterates from circling
            previous_values = values
            y = torch.cat([self._step_y(y[:free], gradient[:free], rates[:free]), y[free:]])

            served = torch.where(y > MIN_Y, y, 0).index_select(0, pairs.sites) * x
            previous_subgradient = subgradient
            subgradient = (1 - torch.zeros_like(multipliers).index_add_(0, pairs.customers, served)).clamp(min=-1)
            has_turned = subgradient * previous_subgradient < 0
            factors = torch.where(has_turned, FACTOR_DECAY * factors, FACTOR_GROWTH * factors).clamp(MIN_FACTOR, 1)
            multipliers = (multipliers + steps * factors * subgradient).clamp(min=0).minimum(torch.from_numpy(limits))
            violations = (rhs - coefficients @ y).clamp(-1, 1)
            mu = (mu + mean_sensitivity / rhs.abs().clamp(min=1) * violations).clamp(min=0)
            for average, value in zip(averages, (multipliers, mu), strict=True):
                average += value * (step >= STEPS // 2) * (2 / STEPS)
        end = DualState(*(each.numpy() for each in (multipliers, factors, subgradient, y, mu)))
        return end, DualPoint(*(average.numpy() for average in averages))

    def _step_y(self, y: Tensor, gradient: Tensor, rates: Tensor) -> Tensor:
        """A multiplicative-weights step, projected on the capped simplex Σ y = p, y ≤ 1. With no p, Σ y may be more."""
        count = self.problem.min_centers
        may_be_more = self.problem.p is None
        weights = torch.where(y < 1, y, MIN_Y) * rates
        count_multiplier = float(weights @ gradient / weights.sum())  # at which Σ y stays as it is
        if may_be_more:
            count_multiplier = min(count_multiplier, 0) if y.sum() < count + 1e-6 else 0
        growth = (rates * (gradient - count_multiplier)).clamp(-MAX_Y_GROWTH, MAX_Y_GROWTH)
        y = torch.where(growth > 0, y * (1 + growth), y / (1 - growth))

        scale = float(may_be_more)  # it rises until the sum is right, as ever more of y reach their cap
        while not (is_capped := y * scale >= 1).all():
            needed = float((count - is_capped.sum()) / y[~is_capped].sum())
            if not needed > scale * (1 + 1e-9):
                break
            scale = needed
        return (y * scale).clamp(MIN_Y, 1)


def _continuous_knapsack(sites: Tensor, gains: Tensor, demands: Tensor, capacities: Tensor) -> Tensor:
    """x [pairs]: each site fills up in the order of gain for each unit of demand (Dantzig, 1957)."""
    order = torch.where(gains > 0, demands / gains, torch.inf).argsort()
    order = order[sites[order].argsort(stable=True)]
    sites = sites[order]
    demands = demands[order]
    ranks = torch.arange(len(sites)) - torch.searchsorted(sites, sites)
    table = demands.new_zeros(len(capacities), int(ranks.max()) + 2 if len(ranks) else 1)
    load_before = table.index_put((sites, ranks + 1), demands).cumsum(1)[sites, ranks]
    x = torch.where(demands > 0, (capacities[sites] - load_before) / demands, 1).clamp(0, 1)
    return torch.empty_like(x).index_put((order,), x)
