"""Best-first search over sets of centers with capacities. A set's cost with customers split prunes it."""

import heapq

import numpy as np
import torch
from torch import Tensor

from gpucs.location.model.problem import MIN_GAIN, PROOF_TOLERANCE, Problem
from gpucs.location.model.solution import Allocation
from gpucs.location.search.assignment import CenterSets, Flows, some_of
from gpucs.location.search.budget import Budget
from gpucs.location.search.capacitated_sets import CapacitatedSets
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Incumbent

TABU_STEPS = 150  # for each iteration of the solver so far,
MAX_TABU_ITERATIONS = 8  # up to so many of them,
CENTERS_PER_TABU_STEPS = 30  # and for each so many centers
TORCH_STEPS_DIVISOR = 4
MIN_TRIES = 4  # of assigning the starting sets. Fewer sets are tried several times
MAX_ASSIGNED = 24  # of one batch of sets
IDLE_EXPANSIONS = 6  # for each iteration of the solver so far, after which the search ends
NEIGHBORHOOD_BYTES = 4e7  # a center tries as many nearby sites as fit in this,
MIN_NEARBY = 2  # and at least so many
START_GAP = 0.01  # a starting set is assigned if it can come so near its own lower bound


class BestFirstSearch:
    """For one run or for all, among the sets of one `space`."""

    def __init__(
        self,
        problem: Problem,
        space: CapacitatedSets,
        config: SearchConfig,
        incumbent: Incumbent,
        run: int | None,
        iteration: int,
    ) -> None:
        self.problem = problem
        self.space = space
        self.incumbent = incumbent
        self._run = run
        self._patience = IDLE_EXPANSIONS * iteration
        steps = TABU_STEPS * min(iteration + 1, MAX_TABU_ITERATIONS)
        steps = int(steps * max(1, problem.min_centers / CENTERS_PER_TABU_STEPS))
        self._steps = steps if space.assigner.entry else steps // TORCH_STEPS_DIVISOR
        self._seen: set[tuple[int, ...]] = set()
        self._queue: list[tuple[float, list[int], list[int]]] = []  # cost, nest, and the nest relocated
        self._random = np.random.default_rng([config.seed, run or 0])

    @property
    def _cost(self) -> float:
        return min(float(self.incumbent.costs[self._run or 0]), self.problem.big_m)

    @property
    def _cutoff(self) -> float:
        return self._cost - 0.5 if self.problem.is_integral else self._cost * (1 - PROOF_TOLERANCE)

    def run(self, starts: list[np.ndarray], budget: Budget) -> None:
        space = self.space
        self._visit(torch.tensor(np.array([space.nest_of(centers) for centers in starts])), budget, is_start=True)
        nearby = max(int(NEIGHBORHOOD_BYTES / space.bytes_per_nest / space.dim), MIN_NEARBY)
        idle = 0
        while self._queue and idle < self._patience and not budget.is_over:
            if self.problem.is_solved(self.incumbent.bound, self._cost):
                return
            previous = self._cutoff
            _, nest, relocated = heapq.heappop(self._queue)
            self._visit(torch.cat([torch.tensor([relocated]), space.neighbors_of(torch.tensor(nest), nearby)]), budget)
            idle = 0 if self._cutoff < previous else idle + 1

    def _visit(self, nests: Tensor, budget: Budget, is_start: bool = False) -> None:
        space = self.space
        fresh = {key: row for row, key in enumerate(space.keys_of(nests)) if key not in self._seen}
        self._seen.update(fresh)
        for number, batch in enumerate(space.batches(nests[list(fresh.values())]) if fresh else ()):
            if budget.is_over and (number or self._cost < self.problem.big_m):
                return
            bounds, sets, flows = space.serve(batch, splits_cities=is_start)
            cutoff = self.problem.big_m if is_start else self._cutoff
            if len(rows := bounds.argsort()[: min(int((bounds < cutoff).sum()), MAX_ASSIGNED)]):
                rows = rows.repeat(max(MIN_TRIES // len(fresh), 1) if is_start and self.problem.is_unsplit else 1)
                gaps = (self._cutoff - bounds[rows]).maximum(START_GAP * bounds[rows] * is_start)
                self._assign(batch[rows], bounds[rows], gaps, some_of(sets, rows), some_of(flows, rows))

    def _assign(self, nests: Tensor, bounds: Tensor, gaps: Tensor, sets: CenterSets, flows: Flows) -> None:
        problem = self.problem
        space = self.space
        fractions = flows.fractions
        costs = bounds
        if self.problem.is_unsplit:
            assignment, costs = space.assigner.assign(sets, flows, gaps, self._steps, self._random)
            costs = costs + space.neighbors.opening[nests].sum(1)
            fractions = torch.zeros_like(fractions).scatter_(1, assignment[:, None], 1.0)
        priorities = torch.where(costs < torch.inf, costs, bounds + 2 * gaps)
        for entry in zip(priorities.tolist(), nests.tolist(), space.relocated(nests, fractions).tolist(), strict=True):
            heapq.heappush(self._queue, entry)
        if costs[best := int(costs.argmin())] < self._cost:
            customers, slots = (fractions[best].T > MIN_GAIN).nonzero(as_tuple=True)
            sites = space.site_of_row[space.with_fixed(nests[best, None])[0, slots].numpy()]
            allocation = Allocation(customers.numpy(), sites, fractions[best][slots, customers].numpy())
            centers = space.centers_of(nests[best].numpy())
            if not problem.couples_customers:  # of centers that cost the same, the nearest serves
                allocation = problem.allocate(centers)
            if problem.keeps_rules(centers, allocation):
                self.incumbent.update(centers, allocation, problem.cost(centers, allocation), self._run)
