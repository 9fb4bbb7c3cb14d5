"""The solver for centers with capacities.

DMQL-CS searches sets of centers by a lower bound on their cost. The sets that it ends with are then assigned for real,
lowest bound first, and the neighbors of the good ones join the queue, until no set is left that could be better.
"""

import heapq
import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from gpucs.location.model.problem import Problem
from gpucs.location.proof.assignment import assign, assign_greedily
from gpucs.location.proof.bound import Bound
from gpucs.location.search.capacitated import CapacitatedSets
from gpucs.location.search.effort import Effort, Findings
from gpucs.location.search.evolve import evolve, start_search, stream
from gpucs.location.search.solver import Solver

MOST_TABLE = 300_000  # customers × sites in the search; beyond it, only the sites near an uncapacitated answer
PRICE_STEPS = 40  # for a set that may be assigned; the search itself takes fewer
# With no time limit: pairs visited by the bound and by a stage of the search, and customers assigned by HiGHS.
BOUND_WORK, SEARCH_WORK, ASSIGNMENT_WORK = 1.5e8, 4e8, 30_000


class CapacitatedSolver:
    def __init__(self, problem: Problem, effort: Effort, findings: Findings) -> None:
        self.problem, self.effort, self.findings = problem, effort, findings
        self.bound: Bound | None = None
        self._seen: set[tuple[int, ...]] = set()
        self._assigned = 0
        self._prices: np.ndarray | None = None

    @property
    def is_proven(self) -> bool:
        return self.problem.proves(self.findings.bound, min(self.findings.cost, self.problem.penalty))

    def solve(self) -> None:
        problem, effort = self.problem, self.effort
        self.sites, start = self._choose_sites()
        self.space = CapacitatedSets(problem, self.sites, effort.device, effort.dtype)
        idle = 0
        for stage in itertools.count():
            before = self.findings.cost
            nests = self._search(effort.stage(stage).share(0.3), start)
            if self.bound is None:
                self._assign_each(nests[:, 0], effort.share(0.4))
                self.bound = Bound(problem, self.sites[nests[0, 0].cpu().numpy()], self._prices)
                self.bound.improve(min(self.findings.cost, problem.penalty), BOUND_WORK, effort.share(0.2).deadline)
                self.findings.bound = max(self.findings.bound, self.bound.value)
            self._assign_from(nests, effort)
            idle = 0 if self.findings.cost < before else idle + 1
            if self.is_proven or effort.is_over or (not effort.is_timed and (idle >= 2 or self._is_spent)):
                return

    @property
    def _is_spent(self) -> bool:
        return not self.effort.is_timed and self._assigned >= ASSIGNMENT_WORK

    def _choose_sites(self) -> tuple[np.ndarray, torch.Tensor | None]:
        """The sites to search, and for a large problem a nest [runs, 1, p] to start from."""
        problem, effort = self.problem, self.effort
        if len(problem.weights) * len(problem.candidates) <= MOST_TABLE:
            return problem.candidates, None
        assert problem.capacities is not None
        loose = Findings.none(len(effort.runs), problem.p)
        solver = Solver(replace(problem, capacities=None, demands=None), effort.share(0.35), loose)
        solver.solve()
        self.findings.bound = loose.bound  # capacities only ever raise the cost
        self._prices = solver.bound.prices if solver.bound else None
        reach = min(8, len(problem.candidates))
        around = problem.distances.nearest(problem.candidates, reach, problem.distances.nearest_customer(loose.best))
        largest = np.argsort(-problem.capacities[problem.candidates], kind="stable")[: problem.p]
        others = np.random.default_rng(effort.seed).permutation(len(problem.candidates))[: 8 * problem.p + 100]
        sites = np.union1d(problem.candidates[np.r_[around.ravel(), largest, others]], loose.centers)
        return sites, torch.tensor(sites.searchsorted(loose.centers)[:, None], device=effort.device)

    def _search(self, effort: Effort, start: torch.Tensor | None) -> torch.Tensor:
        """The nests [runs, N, p] that DMQL-CS ends with, best first."""
        space, work = self.space, 100 * len(effort.runs) * self.space.bytes_per_nest / 8  # of a nest's generation
        population = effort.population or int(np.clip(6e6 / work, 6, 48))
        starts = space.sample(population, stream(space, effort, 0))
        if start is not None:
            starts[:, :1] = start
        generations = 10_000 if effort.is_timed else max(3, int(SEARCH_WORK / work / population))
        search = start_search(space, starts, generations, effort)
        evolve(search, 8, effort, lambda cost: False)
        self.findings.add_history(search, with_values=False)  # its values are bounds, not costs
        nests, values = (torch.cat([block.state[name] for block in search.blocks]) for name in ("nests", "values"))
        return nests.gather(1, values.argsort(dim=1)[..., None].expand_as(nests))

    def _assign(self, run: int, nest: Sequence[int], prices: np.ndarray, only_to_lead: bool, effort: Effort) -> None:
        """Assign customers to one set. With `only_to_lead`, HiGHS must beat all runs, and not only this one."""
        problem, findings = self.problem, self.findings
        centers = np.r_[self.sites[list(nest)], problem.fixed]
        self._keep(run, centers, assign_greedily(problem, centers, prices))
        if not effort.is_over:
            to_beat = findings.cost if only_to_lead else findings.costs[run]
            self._keep(run, centers, assign(problem, centers, prices, to_beat, effort.deadline))
            self._assigned += len(problem.weights)

    def _assign_each(self, nests: torch.Tensor, effort: Effort) -> None:
        """Give each run a first answer, from its nest in `nests` [runs, p]."""
        bounds, prices = self.space.estimate(nests, PRICE_STEPS)
        for run in np.flatnonzero(bounds.cpu().numpy() < self.problem.penalty).tolist():
            self._assign(run, nests[run].tolist(), prices[run].double().cpu().numpy(), False, effort)

    def _assign_from(self, nests: torch.Tensor, effort: Effort) -> None:
        """Best-first search over sets, from each run's `nests`. What a set leads to counts for its run."""
        problem, findings = self.problem, self.findings
        queue: list[tuple[float, tuple[int, ...], int, np.ndarray]] = []

        def enqueue(sets: torch.Tensor, run: int) -> None:
            fresh = sorted({tuple(sorted(nest)) for nest in sets.tolist()} - self._seen)
            self._seen.update(fresh)
            size = max(1, (16 << 20) // self.space.bytes_per_nest)
            for chunk in (fresh[first : first + size] for first in range(0, len(fresh), size)):
                if effort.is_over:
                    return
                bounds, prices = self.space.estimate(torch.tensor(chunk, device=effort.device), PRICE_STEPS)
                for nest, bound, price in zip(chunk, bounds.tolist(), prices.double().cpu().numpy(), strict=True):
                    heapq.heappush(queue, (bound, nest, run, price))

        for run, own in enumerate(nests):
            enqueue(own, run)
        for tried in itertools.count(1):
            if not queue or self.is_proven or effort.is_over or self._is_spent:
                return
            bound, nest, run, prices = heapq.heappop(queue)
            if bound >= problem.penalty or problem.proves(bound, findings.cost):
                return
            before = findings.cost
            self._assign(run, nest, prices, True, effort)
            if findings.cost < before or len(queue) < 200 or tried % 4 == 0:
                reach = int(np.clip(3e6 / self.space.bytes_per_nest / problem.p, 2, 12))
                enqueue(self.space.swaps(torch.tensor(nest, device=effort.device), reach), run)

    def _keep(self, run: int, centers: np.ndarray, assignment: np.ndarray | None) -> None:
        """Move each free center to the best site for its customers, and offer the outcome."""
        if assignment is None:
            return
        problem, centers = self.problem, centers.copy()
        assert problem.demands is not None and problem.capacities is not None
        for slot in range(problem.p):
            members = np.flatnonzero(assignment == centers[slot])
            is_free = ~np.isin(problem.candidates, np.delete(centers, slot))
            has_room = problem.capacities[problem.candidates] >= problem.demands[members].sum()
            sites = np.r_[centers[slot], problem.candidates[is_free & has_room]]
            centers[slot] = assignment[members] = sites[problem.costs(members[:, None], sites).sum(0).argmin()]
        cost = float(problem.costs(problem.customers, assignment).sum())
        self.findings.offer(run, centers[: problem.p], cost, assignment)
