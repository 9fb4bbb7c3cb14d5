"""The uncapacitated solver. The search and the bound feed each other.

1. A short search gives a first answer.
2. The bound aims at its cost. On the way it shows which sites are worth a look (the core), and how often each is open.
3. DMQL-CS searches the core, starting from answers drawn with those odds.
4. Steps 2 and 3 repeat until the answer is proven, the time is up, or, with no time limit, nothing improves.
"""

import itertools
import time
from dataclasses import replace

import numpy as np
import torch

from gpucs.location.model.distances import Coordinates
from gpucs.location.model.problem import Problem
from gpucs.location.proof.bound import Bound, bound_at
from gpucs.location.search.effort import Effort, Findings
from gpucs.location.search.evolve import descend, evolve, start_search, stream
from gpucs.location.search.sites import SiteSets

PASSES = 4  # of swap search, after each crossover and mutation
PATIENCE = 4  # generations with no better answer, after which a stage ends
POLISHING_ROUNDS = 10
FEW_SITES = 120  # up to this many, every stage searches them all
# Beyond these, customers are merged. Pairs are customers × sites / p, which is about what the bound keeps in memory.
MOST_PAIRS, MOST_CUSTOMERS = 3e6, 30_000
PAIRS_A_SECOND = 1e5  # under a short time limit, a rough bound is worth more than a fine one that is not finished
# With no time limit, in pairs visited. Each comes to some tens of seconds on two cores.
SEARCH_WORK = 3e9
BOUND_WORK = 6e8


class Solver:
    def __init__(self, problem: Problem, effort: Effort, findings: Findings) -> None:
        self.problem, self.effort, self.findings = problem, effort, findings
        self.bound: Bound | None = None
        self._work = 0.0

    @property
    def is_proven(self) -> bool:
        return self.problem.proves(self.findings.bound, self.findings.cost)

    def solve(self) -> None:
        problem, centers = self.problem, self.problem.p + len(self.problem.fixed)
        affordable = min(MOST_PAIRS, PAIRS_A_SECOND * (self.effort.seconds_left + 1))
        size = int(max(min(np.sqrt(0.4 * affordable * centers), MOST_CUSTOMERS), 10 * centers))
        customers, sites = len(problem.weights), len(problem.candidates)
        is_large = customers * sites / centers > affordable or customers > MOST_CUSTOMERS
        if is_large and customers > size and isinstance(problem.distances, Coordinates):
            self._solve_merged(size)
        else:
            self._solve_whole()

    def _solve_whole(self) -> None:
        problem, effort = self.problem, self.effort
        self._search_first(effort.share(max(0.15, 1 / (1 + effort.seconds_left))))  # most of a very short limit
        if effort.is_over:
            return
        self.bound = bound = Bound(problem, self.findings.best)
        idle = 0
        for stage in itertools.count(1):
            bound.improve(self.findings.cost, BOUND_WORK / stage**2, effort.share(0.5 / stage).deadline)
            self.findings.bound = bound.value
            if self.is_proven or effort.is_over or (not effort.is_timed and (idle >= 2 or self._work > SEARCH_WORK)):
                return
            before = self.findings.cost
            self._search_core(bound, stage, effort.stage(stage).share(0.95))
            self._polish(effort.stage(stage))
            idle = 0 if self.findings.cost < before else idle + 1
            if self.is_proven:
                return

    def _space(self, sites: np.ndarray) -> SiteSets:
        return SiteSets(self.problem, sites, PASSES, self.effort.device, self.effort.dtype)

    def _offer(self, centers: np.ndarray) -> None:
        """Recount each run's `centers` [runs, p] on the whole problem."""
        for run, own in enumerate(centers):
            self.findings.offer(run, own, self.problem.cost(own))

    def _run(self, sites: np.ndarray, space: SiteSets, starts: torch.Tensor, effort: Effort) -> None:
        work = starts.shape[1] * space.neighbors.sites.numel() * 3 * PASSES + 2e6  # of one run's generation
        generations = 10_000 if effort.is_timed else max(2, int((SEARCH_WORK - self._work) / work / len(effort.runs)))
        search = start_search(space, descend(space, starts, effort), generations, effort)
        try:
            evolve(search, PATIENCE, effort, lambda cost: self.problem.proves(self.findings.bound, cost))
        finally:
            self.findings.add_history(search)
            self._offer(sites[search.outcome()["xs"]])
        self._work += work * len(effort.runs) * (search.generation + 2)

    def _positions(self, sites: np.ndarray) -> torch.Tensor:
        """Each run's best nest in the sorted `sites`, as [runs, 1, p]."""
        return torch.tensor(sites.searchsorted(self.findings.centers)[:, None], device=self.effort.device)

    def _descend_on(self, sites: np.ndarray, effort: Effort) -> None:
        """Swap search from each run's best nest, on its own centers and `sites`."""
        sites = np.union1d(sites, self.findings.centers)
        self._offer(sites[descend(self._space(sites), self._positions(sites), effort)[:, 0].cpu().numpy()])

    def _search_first(self, effort: Effort) -> None:
        sites, p = self.problem.candidates, self.problem.p
        # Random centers, so that there is an answer however soon the search ends.
        streams = [np.random.default_rng([effort.seed, number]) for number in effort.runs]
        self._offer(np.array([random.choice(sites, p, replace=False) for random in streams]))
        if len(sites) <= FEW_SITES:
            space = self._space(sites)
            self._run(sites, space, space.sample(effort.population or 8, stream(space, effort, 0)), effort)
        else:
            count = min(len(sites), max(4 * p, FEW_SITES))
            self._descend_on(np.random.default_rng(effort.seed).choice(sites, count, replace=False), effort)
            self._polish(effort)

    def _search_core(self, bound: Bound, stage: int, effort: Effort) -> None:
        problem, random = self.problem, np.random.default_rng(effort.seed)
        size = int(max(4 * problem.p * (1 + (stage - 1) % 3 / 2), FEW_SITES))
        merit = np.lexsort((-bound.earnings, bound.openness < 0.01))[:size]
        if not bound.openness.any():  # the bound has had no time to begin
            merit = random.permutation(len(bound.sites))[:size]
        sites = np.union1d(bound.sites[merit], self.findings.centers)
        space = self._space(sites)
        population = effort.population or int(np.clip(1.5e6 / space.neighbors.sites.numel() / len(effort.runs), 8, 24))
        odds = bound.openness[bound.sites.searchsorted(sites)]
        draws = random.random((len(effort.runs), population, len(sites)))
        starts = torch.tensor(np.argsort(draws - odds)[..., : problem.p], device=effort.device)
        starts[:, :1] = self._positions(sites)
        self._run(sites, space, starts, effort)

    def _seconds_to_begin_polishing(self) -> float:
        """A round cannot be stopped until it has listed neighbors, which takes about as long as 15 recounts."""
        started = time.perf_counter()
        self.problem.cost(self.findings.best)
        return 15 * (time.perf_counter() - started)

    def _polish(self, effort: Effort) -> None:
        """Swap search among the sites around each center, again and again, so that no site is out of reach."""
        problem = self.problem
        seconds = self._seconds_to_begin_polishing() if effort.is_timed else 0
        for _ in range(POLISHING_ROUNDS):
            if effort.seconds_left <= seconds:
                return
            before = self.findings.costs.copy()
            anchors = problem.distances.nearest_customer(np.unique(self.findings.centers))
            if self.findings.cost >= problem.penalty:
                paid = problem.costs(problem.customers, problem.nearest_of(self.findings.best))
                anchors = np.r_[anchors, np.flatnonzero(paid >= problem.penalty)[: problem.p]]
            around = problem.distances.nearest(problem.candidates, min(8, len(problem.candidates)), anchors)
            self._descend_on(problem.candidates[around], effort)
            if (self.findings.costs >= before * (1 - 1e-5)).all():
                return

    def _solve_merged(self, size: int) -> None:
        """Solve a smaller problem in which nearby customers are one, then polish and bound on the whole."""
        problem, effort = self.problem, self.effort
        small, group = merged(problem, size, effort.seed)
        share = max(0.5, 1 / (1 + 0.2 * effort.seconds_left))
        rough = Solver(small, effort.share(share), Findings.none(len(effort.runs), problem.p))
        try:
            rough._solve_whole()
        finally:
            self._offer(rough.findings.centers[rough.findings.costs < np.inf])
            self.findings.evaluations = rough.findings.evaluations
            self.findings.compile_seconds, self.findings.path = rough.findings.compile_seconds, rough.findings.path
        if rough.bound:
            rates = rough.bound.prices / np.where(small.weights > 0, small.weights, 1)  # for each unit of weight
            prices = rates[group] * problem.weights
            self.findings.bound = max(bound_at(problem, prices, effort.share(0.85).deadline), 0)
        self._polish(effort)


def merged(problem: Problem, size: int, seed: int) -> tuple[Problem, np.ndarray]:
    """A smaller problem with the sites' own numbers, and each customer's group in it."""
    assert isinstance(problem.distances, Coordinates)
    random = np.random.default_rng(seed)
    chosen = random.choice(len(problem.weights), size, replace=False)
    distances, group = problem.distances.merged(chosen, problem.weights)
    near = problem.candidates[distances.nearest(problem.candidates, 1)]
    candidates = np.union1d(near, random.choice(problem.candidates, problem.p, replace=False))
    weights = np.bincount(group, problem.weights)
    return replace(problem, distances=distances, weights=weights, candidates=candidates), group
