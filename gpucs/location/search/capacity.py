"""The solver for centers with capacities.

DMQL-CS searches sets of centers by their cost with customers split. The sets that it ends with are then assigned for
real. So are the neighbors of the best ones, unless their cost with customers split already rules them out.
"""

import heapq

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.search import Search
from gpucs.location.model.distances import Coordinates
from gpucs.location.model.problem import Allocation, Problem
from gpucs.location.search.assignment import Flows, Sets
from gpucs.location.search.capacitated import CapacitatedSets
from gpucs.location.search.effort import Effort, Findings
from gpucs.location.search.sites import SiteSets
from gpucs.location.search.solver import FEW_SITES, Solver

MOST_SEARCHED = 700  # customers, or 20 for each center. More are merged for DMQL-CS
MOST_TABLE = 6e6  # customers × sites, of the sites among which sets are assigned
STEPS = 150  # of the tabu search, in the first stage
PRICING_WORK = 12  # of a pair of a center and a customer, as the solver counts work
EXPLORING_WORK = 1e9
MOST_ASSIGNED = 24  # of one batch of sets


class CapacitatedSolver(Solver):
    _searching_share, _branching_work = 0.4, 3e9

    def __init__(self, problem: Problem, effort: Effort, findings: Findings) -> None:
        super().__init__(problem, effort, findings)
        most = max(MOST_SEARCHED, 20 * problem.fewest)
        can_merge = isinstance(problem.distances, Coordinates) and problem.max_distance == np.inf
        self._searched = problem.merged(most)[0] if can_merge and len(problem.weights) > most else problem

    def _begin(self, effort: Effort) -> None:
        problem = self.problem
        assert problem.capacities is not None
        largest = problem.candidates[np.argsort(-problem.capacities[problem.candidates], kind="stable")]
        nearest = problem.allocate(largest[: max(problem.fewest, 1)])
        for run in range(len(effort.runs)):  # no answer, but something to start from
            self.findings.offer(run, largest[: max(problem.fewest, 1)], nearest, 2 * problem.penalty)
        sites = np.random.default_rng(effort.seed).permutation(problem.candidates)[: max(4 * problem.fewest, FEW_SITES)]
        self._run(sites, None, effort)

    def _space(self, sites: np.ndarray, slots: int, effort: Effort) -> SiteSets:
        return CapacitatedSets(self._searched, sites, slots, effort)

    def _core(self, stage: int, effort: Effort) -> np.ndarray:
        return np.r_[super()._core(stage, effort), self._around(8)]

    def _can_list(self, sites: np.ndarray, effort: Effort) -> bool:
        return True  # only merged customers are listed

    def _generation_work(self, space: SiteSets) -> float:
        assert isinstance(space, CapacitatedSets)
        return PRICING_WORK * space.hardness * space.bytes_per_nest * (1 if self.effort.kernel("assignment") else 30)

    def _polish(self, effort: Effort) -> None:
        """The neighbors of good sets are tried as they are assigned."""

    def _collect(self, space: SiteSets, search: Search, effort: Effort) -> None:
        assert isinstance(space, CapacitatedSets)
        self.findings.add_history(search, with_values=False)  # its values are bounds, not costs
        nests, values = (torch.cat([block.state[name] for block in search.blocks]) for name in ("nests", "values"))
        if space.assigner.entry:
            self.findings.path = "kernel"
        for run, own in enumerate(nests.gather(1, values.argsort(dim=1)[..., None].expand_as(nests))):
            sets = [self.findings.centers[run], *(space.centers_of(nest) for nest in own.numpy())]
            real = space
            if self._searched is not self.problem:
                sets = sets[:3]
                is_small = len(self.problem.weights) * space.size <= MOST_TABLE
                real = CapacitatedSets(
                    self.problem, space.sites if is_small else np.unique(np.r_[*sets]), space.dim, effort
                )
            real.assigner.deadline = self.effort.deadline
            explorer = _Explorer(self.problem, real, self.findings, run, STEPS * min(self.stage + 1, 8), effort.seed)
            # However long the search took, what it found must be assigned.
            exploring = self.effort.share(0.2) if effort.is_over else effort
            explorer.explore(
                [*sets[1:], sets[0]][: 2 if real is not space else None],
                exploring.share(1 / (len(nests) - run)),
                self.stage,
            )
            self._work += explorer.work


class _Explorer:
    """Best-first search over the sets of one `space`, for one run."""

    def __init__(
        self, problem: Problem, space: CapacitatedSets, findings: Findings, run: int, steps: int, seed: int
    ) -> None:
        self.problem, self.space, self.findings, self.run = problem, space, findings, run
        steps = int(steps * max(1, problem.fewest / 30))
        self._steps = steps if space.assigner.entry else steps // 4
        self._seen: set[tuple[int, ...]] = set()
        self._queue: list[tuple[float, tuple[int, ...], tuple[int, ...]]] = []  # cost, nest, and the nest relocated
        self._has_failed = False  # to assign the cheapest set of the last batch
        self._moves, self._random = 0.0, np.random.default_rng([seed, run])

    @property
    def work(self) -> float:
        return (PRICING_WORK * self.space.work + 30 * self._moves) * (1 if self.space.assigner.entry else 30)

    @property
    def _to_beat(self) -> float:
        cost = min(float(self.findings.costs[self.run]), self.problem.penalty)
        return cost - 0.5 if self.problem.is_whole else cost * (1 - 1e-9)

    def _is_over(self, effort: Effort) -> bool:
        return effort.is_over or (not effort.persists and self.work > EXPLORING_WORK * effort.work)

    def explore(self, starts: list[np.ndarray], effort: Effort, stage: int) -> None:
        space, idle = self.space, 0
        self._try(torch.tensor(np.array([space.nest_of(centers) for centers in starts])), effort, is_start=True)
        if self.problem.p is None and not self.problem.split:
            self._make_room(starts[0], effort)
        reach = int(np.clip(4e7 / space.bytes_per_nest / space.dim, 2, 24))
        while self._queue and idle < 6 * stage and not self._is_over(effort):
            if self.problem.settles(self.findings.bound, self.findings.costs[self.run]):
                return
            before, (_, nest, relocated) = self._to_beat, heapq.heappop(self._queue)
            self._try(torch.cat([torch.tensor([relocated]), space.neighbors_of(torch.tensor(nest), reach)]), effort)
            idle = 0 if self._to_beat < before else idle + 1

    def _make_room(self, centers: np.ndarray, effort: Effort) -> None:
        """Whole customers need room to spare, which the cheapest set for split ones lacks. So add the cheapest room."""
        problem, space = self.problem, self.space
        assert problem.capacities is not None
        others = np.setdiff1d(space.sites, centers)
        others = others[np.argsort(problem.opening[others] / (problem.capacities[others] + 1e-300), kind="stable")]
        count, most = 1 + len(centers) // 60, min(len(others), space.dim - len(centers))
        while self._has_failed and count < 3 * most:
            self._try(torch.tensor(space.nest_of(np.r_[centers, others[: min(count, most)]])[None]), effort)
            count *= 3

    def _try(self, nests: Tensor, effort: Effort, is_start: bool = False) -> None:
        space = self.space
        keys = map(tuple, nests.clamp(max=len(space.sites)).sort().values.tolist())
        fresh = {key: row for row, key in enumerate(keys) if key not in self._seen}
        self._seen.update(fresh)
        for tried, some in enumerate(space.batches(nests[list(fresh.values())]) if fresh else ()):
            has_answer = self.findings.costs[self.run] < self.problem.penalty
            if self._is_over(effort) and (has_answer or tried):
                return
            bounds, sets, flows = space.serve(some)
            limit = self.problem.penalty if is_start else self._to_beat
            if len(rows := bounds.argsort()[: min(int((bounds < limit).sum()), MOST_ASSIGNED)]):
                leeway = (self._to_beat - bounds[rows]).maximum(0.01 * bounds[rows] * is_start)
                self._assign(
                    some[rows],
                    bounds[rows],
                    leeway,
                    Sets(*(each[rows] for each in sets)),
                    Flows(*(each[rows] for each in flows)),
                )

    def _assign(self, nests: Tensor, bounds: Tensor, leeway: Tensor, sets: Sets, flows: Flows) -> None:
        space, shares, costs = self.space, flows.shares, bounds
        if not self.problem.split:
            homes, costs = space.assigner.assign(sets, flows, leeway, self._steps, self._random)
            costs, self._has_failed = costs + space.neighbors.opening[nests].sum(1), bool(costs[0] == torch.inf)
            shares = torch.zeros_like(shares).scatter_(1, homes[:, None], 1.0)
            self._moves += len(nests) * self._steps * min(shares.shape[2], 200) * space.hardness
        priorities = torch.where(costs < torch.inf, costs, bounds + 2 * leeway)
        for priority, nest, moved in zip(
            priorities.tolist(), nests.tolist(), space.relocated(nests, shares).tolist(), strict=True
        ):
            heapq.heappush(self._queue, (priority, tuple(nest), tuple(moved)))
        if costs[best := int(costs.argmin())] < self.findings.costs[self.run]:
            customers, slots = (shares[best].T > 1e-12).nonzero(as_tuple=True)
            sites = space.columns[space.with_fixed(nests[best, None])[0, slots].numpy()]
            allocation = Allocation(customers.numpy(), sites, shares[best][slots, customers].numpy())
            if self.problem.fits(allocation):
                centers = space.centers_of(nests[best].numpy())
                self.findings.offer(self.run, centers, allocation, self.problem.cost(centers, allocation))
