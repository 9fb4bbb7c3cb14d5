"""The solver. The search and the bound feed each other.

1. A short search gives a first answer.
2. The bound rises toward its cost. It also shows which sites are worth a look (the core), and how often each is open.
3. DMQL-CS searches the core, starting from answers drawn with those odds.
4. Steps 2 and 3 repeat until the answer is proven, the time is up, or, with no time limit, nothing improves.
"""

import time
from dataclasses import replace

import numpy as np
import torch

from gpucs.engine.search import Search
from gpucs.location.model.distances import Coordinates
from gpucs.location.model.problem import Problem
from gpucs.location.proof.bound import Bound
from gpucs.location.proof.branching import Tree
from gpucs.location.proof.fused import relax
from gpucs.location.search.effort import Effort, Findings
from gpucs.location.search.evolve import descend, evolve, start_search, stream
from gpucs.location.search.fused import site_sets
from gpucs.location.search.neighbors import LONGEST_LIST
from gpucs.location.search.sites import SiteSets

PASSES = 4  # of swap search, after each crossover and mutation
PATIENCE = 4  # generations with no better answer, after which a stage ends
POLISHING_ROUNDS = 10
LEAVES = 12  # of the bound's tree, whose openness guides a stage
NARROW_GAP = 0.015  # below it, the search gets most of the time, and branching the rest
FEW_CENTERS = 10
FEW_SITES = 120  # up to this many, every stage searches them all
MOST_CUSTOMERS = 20_000  # beyond these, or fewer under a short time limit, the first answer is found on merged ones
CUSTOMERS_A_SECOND = 4000
# With no time limit. A unit of work is about one pair visited in the kernel, and each comes to some seconds.
SEARCH_WORK, BOUND_WORK = 4e9, 1e10
LISTING_WORK = 150  # of one entry in the lists of nearest sites
MOST_LISTED = 4e7  # such entries


class Solver:
    """It goes on from whatever answers `findings` hold already."""

    _searching_share = 1.0  # of a stage's time, which DMQL-CS gets
    _branching_work = 3e8

    def __init__(self, problem: Problem, effort: Effort, findings: Findings) -> None:
        self.problem, self.effort, self.findings = problem, effort, findings
        self.bound: Tree | None = None
        self.stage = 0
        self._prices: np.ndarray | None = None  # to start the bound from
        self._work = 0.0
        self._recount_seconds = 0.0  # steps that cannot be stopped take some multiple of this

    @property
    def is_settled(self) -> bool:
        return self.problem.settles(self.findings.bound, min(self.findings.cost, self.problem.penalty))

    def _has_time(self, effort: Effort, recounts: float) -> bool:
        return effort.seconds_left > recounts * self._recount_seconds

    def solve(self, effort: Effort | None = None) -> None:
        """It may be called again, with another `effort`."""
        self.effort = effort = effort or self.effort
        findings = self.findings
        if findings.cost == np.inf:
            self._begin(effort.share(max(0.2, 1 / (1 + effort.seconds_left))))  # most of a very short limit
        if self.is_settled or not self._has_time(effort, 4):
            return
        self.bound = bound = self.bound or Tree(
            Bound(relax(self.problem, effort.kernel("bound")), findings.allocation, self._prices)
        )
        root, saved = bound.root, np.inf
        idle, allowance, most = 0, 0.3 * BOUND_WORK * effort.work, BOUND_WORK * effort.work
        while True:
            self.stage, before, cost = self.stage + 1, bound.value, min(findings.cost, self.problem.penalty)
            bound.improve(cost, allowance, effort.share(0.6).deadline, effort.deadline, findings.raise_bound)
            is_rising, is_wide = bound.value - before > 0.05 * (cost - before), bound.value < (1 - NARROW_GAP) * cost
            if root.cycles:
                most = min(most, root.relaxation.work + self._branching_work * effort.work)
                allowance = (
                    self._branching_work * effort.work / 2
                    if is_rising and is_wide
                    else root.relaxation.work / 4 / self.stage
                )
            if self.is_settled or effort.is_over:
                return
            if effort.persists or (self._work < SEARCH_WORK * effort.work and idle < 2):
                share = 0.3 if is_wide else max(0.5, 1 / (1 + effort.seconds_left))
                is_bounds_turn = bound.value - before > max(5 * saved, 0.002 * cost)  # it closes more of the gap
                self._search(effort.stage(self.stage).share(0.05 if is_bounds_turn and before else share))
                saved = cost - findings.cost
            idle = 0 if findings.cost < cost * (1 - 1e-6) else idle + 1
            is_easy = len(findings.best) <= FEW_CENTERS and not is_wide and self.problem.capacities is None
            patience = 1 if is_easy or self.problem.target is not None else 2
            is_searched = idle >= patience or self._work > SEARCH_WORK * effort.work
            is_bounded = not is_rising or root.relaxation.work > most or (root.cycles and not is_wide)
            if self.is_settled or effort.is_over or (is_searched and is_bounded and not effort.persists):
                return

    def _begin(self, effort: Effort) -> None:
        problem, sites = self.problem, self.problem.candidates
        # Random centers, so that there is an answer however soon the search ends.
        for run, number in enumerate(effort.runs):
            random, count, before = np.random.default_rng([effort.seed, number]), problem.p or 1, np.inf
            while self._offer(run, random.choice(sites, count, replace=False)) < 1.1 * before and problem.p is None:
                if (count := 2 * count) > len(sites) or effort.is_over:
                    break
                before = self.findings.costs[run]
        centers = len(self.findings.best) + len(problem.fixed)
        most = int(max(min(CUSTOMERS_A_SECOND * (self.effort.seconds_left + 0.5), MOST_CUSTOMERS), 8 * centers))
        if len(problem.weights) > most and isinstance(problem.distances, Coordinates):
            self._begin_small(min(most, max(200 * centers, 4000)), effort)
        elif len(sites) <= FEW_SITES:
            self._run(sites, None, effort)
        elif not effort.is_over:
            self._descend_on(self._some_sites(max(4 * centers, FEW_SITES), effort), effort)

    def _begin_small(self, size: int, effort: Effort) -> None:
        """Solve a problem in which nearby customers are one. With no time for that, most are left out."""
        problem, group = self.problem, None
        if self._has_time(self.effort, 10):
            small, group = problem.merged(size)
            near = problem.candidates[small.distances.nearest(problem.candidates, 1)[:, 0]]
        elif self._has_time(self.effort, 1):
            small = problem.of_customers(
                np.random.default_rng(effort.seed).choice(problem.customers, size, replace=False)
            )
            near = self._some_sites(size, effort)
        else:
            return
        small = replace(small, candidates=np.union1d(near, self.findings.best), target=None)
        rough = Solver(
            small, replace(self.effort.share(0.4).part(0.5), work=0.15 * effort.work), Findings.none(len(effort.runs))
        )
        try:
            rough.solve()
        finally:
            self.findings.count_in(rough.findings)
            for run in np.flatnonzero(rough.findings.costs < np.inf).tolist():
                self._offer(run, rough.findings.centers[run])
        if rough.bound and rough.bound.value > 0 and group is not None:
            self._prices = (
                problem.weights * (rough.bound.root.prices / np.where(small.weights > 0, small.weights, 1))[group]
            )

    def _some_sites(self, count: int, effort: Effort) -> np.ndarray:
        sites = self.problem.candidates
        return np.random.default_rng(effort.seed).choice(sites, min(count, len(sites)), replace=False)

    def _offer(self, run: int, centers: np.ndarray) -> float:
        """Recount `centers` on the whole problem."""
        problem, started = self.problem, time.perf_counter()
        if not len(centers) + len(problem.fixed):
            centers = problem.candidates[[problem.opening[problem.candidates].argmin()]]
        allocation = problem.allocate(centers)
        is_large = len(problem.weights) > MOST_CUSTOMERS / (1 if self.effort.kernel("search") else 4)
        self._recount_seconds = is_large * (time.perf_counter() - started)
        self.findings.offer(run, centers, allocation, cost := problem.cost(centers, allocation))
        return cost

    def _search(self, effort: Effort) -> None:
        if self._can_list(core := self._core(self.stage, effort), effort):
            self._run(core, self.bound, effort.share(0.8))
        self._polish(effort)

    def _can_list(self, sites: np.ndarray, effort: Effort) -> bool:
        """Whether each customer's nearest `sites` can be listed and swept, which cannot be stopped."""
        length = min(4 * len(sites) // max(len(self.findings.best), 1) + 8, len(sites), LONGEST_LIST)
        most = MOST_LISTED if effort.persists else SEARCH_WORK / LISTING_WORK / 2
        is_affordable = len(self.problem.weights) * length <= most or len(self.problem.weights) <= MOST_CUSTOMERS
        return is_affordable and self._has_time(effort, length * (4 if effort.kernel("search") else 16))

    def _core(self, stage: int, effort: Effort) -> np.ndarray:
        assert self.bound
        bound, count = self.bound.root, len(self.problem.candidates)
        size = int(max(4 * len(self.findings.best) * (1 + (stage - 1) % 3 / 2), FEW_SITES))
        if bound.value <= 0 and self.problem.target is None:  # the bound has had no time to begin
            return self._some_sites(size, effort)
        return bound.sites[np.lexsort((-bound.profits[:count], self.bound.odds(LEAVES).max(0) < 0.01))[:size]]

    def _space(self, sites: np.ndarray, slots: int, effort: Effort) -> SiteSets:
        space = site_sets(self.problem, sites, slots, PASSES, effort)
        self._work += LISTING_WORK * space.neighbors.costs.numel()
        return space

    def _space_with_centers(self, sites: np.ndarray, effort: Effort) -> tuple[SiteSets, torch.Tensor]:
        """A space that also holds each run's best centers, and those as nests [runs, 1, p]."""
        sites, count = np.unique(np.r_[sites, *self.findings.centers]), max(map(len, self.findings.centers))
        count = max(count, round(self.bound.odds(1).sum()) if self.bound else 0)
        space = self._space(sites, self.problem.p or min(count + max(4, count // 2), len(sites)), effort)
        nests = np.array([space.nest_of(centers) for centers in self.findings.centers])
        return space, torch.tensor(nests[:, None], device=effort.device)

    def _generation_work(self, space: SiteSets) -> float:
        """For one nest."""
        return (PASSES if self.effort.kernel("search") else 15 * PASSES) * space.neighbors.costs.numel()

    def _run(self, sites: np.ndarray, bound: Tree | None, effort: Effort) -> None:
        """DMQL-CS on `sites`, from the best answers so far, and from others that are drawn with the `bound`'s odds."""
        space, nests = self._space_with_centers(sites, effort)
        work = len(effort.runs) * (self._generation_work(space) + 20_000)
        population = effort.population or int(np.clip(1.5e7 / work, 8, 24 if bound else 8))
        if bound:
            odds = bound.odds(LEAVES)[:, self.problem.candidates.searchsorted(space.sites)]
            draws = np.random.default_rng(effort.seed).random((len(effort.runs), population, len(space.sites)))
            draws -= odds[(np.arange(population) - 1) % len(odds)]
            draws = np.pad(draws, ((0, 0), (0, 0), (0, space.size - len(space.sites))))  # vacancies fill the rest
            starts = torch.tensor(np.argsort(draws)[..., : space.dim], device=effort.device)
        else:
            starts = space.sample(population, stream(space, effort, 0))
        starts[:, :1] = nests
        left = (SEARCH_WORK * effort.work - self._work) / 2
        generations = 10_000 if effort.persists else max(1, int(left / work / population))
        searching = effort.share(self._searching_share)
        search = start_search(space, descend(space, starts, searching), generations, effort)
        try:
            evolve(search, PATIENCE, searching, lambda cost: self.problem.settles(self.findings.bound, cost))
        finally:
            self._work += work * population * (search.generation + 1)
            self._collect(space, search, effort)

    def _collect(self, space: SiteSets, search: Search, effort: Effort) -> None:
        self.findings.add_history(search)
        for run, nest in enumerate(search.outcome()["xs"]):
            self._offer(run, space.centers_of(nest))

    def _descend_on(self, sites: np.ndarray, effort: Effort) -> None:
        """Swap search from each run's best centers, on those and `sites`."""
        space, nests = self._space_with_centers(sites, effort)
        for run, nest in enumerate(descend(space, nests, effort)[:, 0].cpu().numpy()):
            self._offer(run, space.centers_of(nest))
        self.findings.path = "kernel" if effort.kernel("search") else self.findings.path

    def _around(self, count: int) -> np.ndarray:
        """The sites nearest to each center, and to some of the customers that have none."""
        problem, (customers, sites, _) = self.problem, self.findings.allocation
        anchors = problem.distances.nearest_customer(np.unique(np.r_[*self.findings.centers, problem.fixed]))
        if self.findings.cost >= problem.penalty:
            lost = customers[problem.costs(customers, sites) >= problem.penalty]
            anchors = np.r_[anchors, lost[:: max(1, len(lost) // len(anchors))]]
        nearest = problem.distances.nearest(problem.candidates, min(count, len(problem.candidates)), anchors)
        return problem.candidates[nearest.ravel()]

    def _polish(self, effort: Effort) -> None:
        """Swap search among the sites around each center, again and again, so that no site is out of reach."""
        for _ in range(POLISHING_ROUNDS if len(self.problem.candidates) > FEW_SITES else 0):
            if (
                self.is_settled
                or not self._has_time(effort, 50)
                or not self._can_list(around := self._around(8), effort)
            ):
                return
            before = self.findings.costs.copy()
            self._descend_on(around, effort)
            if (self.findings.costs >= before * (1 - 1e-5)).all():
                return
