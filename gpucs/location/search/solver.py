"""The solver: a Lagrangian heuristic (Beasley, 1993), whose bound guides DMQL-CS on a core problem."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from gpucs.engine.search import Search
from gpucs.location.model.distances import Coordinates
from gpucs.location.model.problem import Problem
from gpucs.location.proof.bound import Bound
from gpucs.location.proof.branching import Tree
from gpucs.location.proof.fused import relax
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.evolve import descend, evolve, start_search, stream
from gpucs.location.search.fused import site_sets
from gpucs.location.search.incumbent import Incumbent
from gpucs.location.search.neighbors import list_length
from gpucs.location.search.schedule import Alternation, at_least
from gpucs.location.search.sites import SiteSets

INTERRUPTED_SECONDS = 0.3  # after Ctrl-C, for assigning the customers to what the search has found
TORCH_RECOUNTS = 4  # without the kernel, a step that cannot be stopped takes so many times as long


class Solver:
    """It goes on from whatever answers the `incumbent` holds already."""

    search_effort = 1  # a factor on the search's work

    def __init__(self, problem: Problem, config: SearchConfig, incumbent: Incumbent) -> None:
        self.problem = problem
        self.config = self._first_config = config
        self.params = config.params
        self.incumbent = incumbent
        self.budget = Budget()
        self.tree: Tree | None = None
        self.iteration = 0
        self._multipliers: np.ndarray | None = None  # to start the bound from
        self._search_work = 0.0
        self._recount_seconds = 0.0

    def solve(self, budget: Budget) -> None:
        """It may be called again, with another budget."""
        params = self.params
        incumbent = self.incumbent
        self.budget = budget

        # 1. A first answer.
        if incumbent.cost == np.inf:
            started = budget.meter.work
            self._find_first_answer(budget.fraction(at_least(params.first_answer_time, budget)))
            self._search_work += budget.meter.work - started
        if self._is_over or not self._has_time(budget, params.recounts):
            return
        if not self.tree:
            self.tree = self._plant_tree(budget.fraction(params.bound_time))
        schedule = Alternation(params, budget, self.tree)

        while True:
            self.iteration += 1
            self.config = self._first_config.reseeded(self.iteration)
            cost = self._cost

            # 2. The bound rises toward the incumbent's cost.
            previous_bound = self.tree.value
            self._raise_bound(self.tree, cost, schedule.bound_work, budget.fraction(params.bound_time))
            schedule.after_bound(previous_bound, cost, self.iteration)
            if self._is_over:
                return

            # 3. DMQL-CS searches the sites that the bound favors.
            if self._may_search(schedule, params.max_idle_iterations):
                started = budget.meter.work
                self._search(budget.fraction(at_least(params.search_time, budget)))
                self._search_work += budget.meter.work - started
            schedule.after_search(cost, incumbent.cost)

            # 4. Both go on until the answer is proven, the time is up or, with no time limit, neither gains.
            if self._is_over or (schedule.is_bound_done and not self._may_search(schedule, self._patience(schedule))):
                return

    def _plant_tree(self, budget: Budget) -> Tree:
        relaxation = relax(self.problem, self.config.kernel("bound"))
        return Tree(Bound(relaxation, self.incumbent.allocation, self._multipliers))

    def _raise_bound(self, tree: Tree, target: float, work: float, budget: Budget) -> None:
        """A round that is under way at the end of the `budget` may go on to the solver's own deadline."""
        started = tree.root.relaxation.work
        work = min(work, budget.work_left)
        tree.improve(target, work, budget.deadline, self.budget.deadline, self.incumbent.raise_bound)
        budget.spend(tree.root.relaxation.work - started)

    @property
    def _cost(self) -> float:
        return min(self.incumbent.cost, self.problem.big_m)

    @property
    def _is_over(self) -> bool:
        return self.budget.is_over or self.problem.is_solved(self.incumbent.bound, self._cost)

    def _has_time(self, budget: Budget, recounts: float) -> bool:
        return budget.seconds_left > recounts * self._recount_seconds

    @property
    def _search_work_left(self) -> float:
        return self.search_effort * self.params.search_work * self.budget.work - self._search_work

    def _may_search(self, schedule: Alternation, patience: int) -> bool:
        return self.budget.runs_to_deadline or (self._search_work_left > 0 and schedule.idle_iterations < patience)

    def _patience(self, schedule: Alternation) -> int:
        has_few_centers = len(self.incumbent.best) <= self.params.few_centers
        is_easy = has_few_centers and not schedule.is_gap_wide and not self.problem.rules
        return 1 if is_easy or self.problem.threshold is not None else self.params.max_idle_iterations

    def _find_first_answer(self, budget: Budget) -> None:
        problem = self.problem
        params = self.params
        for run in range(len(self.config.runs)):
            self._try_random_centers(run, budget)
        centers = len(self.incumbent.best) + len(problem.fixed)
        affordable = min(params.customers_per_second * (self.budget.seconds_left + 0.5), params.max_customers)
        size = int(max(affordable, params.min_groups_per_center * centers))
        if len(problem.weights) > size and isinstance(problem.distances, Coordinates):
            self._solve_aggregated(min(size, max(params.groups_per_center * centers, params.min_groups)))
        elif len(problem.candidates) <= params.min_core:
            self._evolve(problem.candidates, budget)
        elif not budget.is_over:
            self._descend(self._random_sites(self._core_size(centers)), budget)

    def _try_random_centers(self, run: int, budget: Budget) -> None:
        """So that there is an answer, however soon the search ends. With no p, their number doubles while that pays."""
        sites = self.problem.candidates
        random = np.random.default_rng([self.config.seed, self.config.runs[run]])
        count = self.problem.p or 1
        previous = np.inf
        while self._recount(run, random.choice(sites, count, replace=False)) < previous:
            count *= 2
            previous = self.incumbent.costs[run]
            if self.problem.p or count > len(sites) or budget.is_over:
                return

    def _solve_aggregated(self, size: int) -> None:
        """First answers and multipliers from `size` groups of customers, or with no time for that, from a sample."""
        problem = self.problem
        group = None
        if self._has_time(self.budget, 2 * self.params.recounts):
            small, group = problem.aggregated(size)
            sites = small.nearest_of(problem.candidates)
        elif self._has_time(self.budget, 1):
            sample = np.random.default_rng(self.config.seed).choice(problem.customers, size, replace=False)
            small = problem.of_customers(sample)
            sites = self._random_sites(size)
        else:
            return
        small = replace(small, candidates=np.union1d(sites, self.incumbent.best), threshold=None)
        solver = Solver(small, self.config, Incumbent.none(len(self.config.runs)))
        try:
            solver.solve(self.budget.for_subproblem(self.params.first_answer_time))
        finally:
            self.incumbent.add_subproblem(solver.incumbent)
            for run in np.flatnonzero(solver.incumbent.costs < np.inf).tolist():
                self._recount(run, solver.incumbent.centers[run])
        if solver.tree and solver.tree.value > 0 and group is not None:
            per_weight = solver.tree.root.multipliers / np.where(small.weights > 0, small.weights, 1)
            self._multipliers = problem.weights * per_weight[group]

    def _random_sites(self, count: int) -> np.ndarray:
        sites = self.problem.candidates
        return np.random.default_rng(self.config.seed).choice(sites, min(count, len(sites)), replace=False)

    @property
    def _slowdown(self) -> int:
        return 1 if self.config.kernel("search") else TORCH_RECOUNTS

    def _recount(self, run: int, centers: np.ndarray) -> float:
        """Evaluate `centers` on the whole problem, and update the incumbent."""
        problem = self.problem
        started = time.perf_counter()
        if not len(centers) + len(problem.fixed):
            centers = problem.candidates[[problem.opening[problem.candidates].argmin()]]
        allocation = problem.allocate(centers)
        is_large = len(problem.weights) * self._slowdown > self.params.max_customers
        self._recount_seconds = is_large * (time.perf_counter() - started)
        cost = problem.cost(centers, allocation)
        self.incumbent.update(centers, allocation, cost, run)
        return cost

    def _search(self, budget: Budget) -> None:
        if self._can_list(core := self._core(), budget):
            self._evolve(core, budget)

    def _can_list(self, sites: np.ndarray, budget: Budget) -> bool:
        """Whether each customer's nearest `sites` can be listed and swept, which cannot be stopped."""
        params = self.params
        customers = len(self.problem.weights)
        length = list_length(len(sites), max(len(self.incumbent.best), 1))
        entries = (
            params.max_list_entries if budget.runs_to_deadline else params.search_work / params.list_entry_work / 2
        )
        is_affordable = customers * length <= entries or customers <= params.max_customers
        return is_affordable and self._has_time(budget, length * params.recounts * self._slowdown)

    def _core_size(self, centers: int) -> int:
        sizes = self.params.core_per_center
        return max(centers * sizes[max(self.iteration - 1, 0) % len(sizes)], self.params.min_core)

    def _core(self) -> np.ndarray:
        assert self.tree
        root = self.tree.root
        size = self._core_size(len(self.incumbent.best))
        if root.value <= 0 and self.problem.threshold is None:  # the bound has had no time to begin
            return self._random_sites(size)
        is_closed = self.tree.fractional_solutions(self.params.guiding_leaves).max(0) < self.params.core_y
        return root.sites[np.lexsort((root.reduced_costs[: len(is_closed)], is_closed))[:size]]

    def _space(self, sites: np.ndarray, slots: int, budget: Budget) -> SiteSets:
        space = site_sets(self.problem, sites, slots, self.params.swap_passes, self.config)
        budget.spend(self.params.list_entry_work * space.neighbors.costs.numel())
        return space

    def _slots(self, centers: int) -> int:
        """Of a nest. With no p, there are vacancies beside so many `centers`."""
        return self.problem.p or min(
            centers + max(self.params.min_vacancies, centers // 2), len(self.problem.candidates)
        )

    def _space_with_incumbents(self, sites: np.ndarray, budget: Budget) -> tuple[SiteSets, torch.Tensor]:
        """A space that also holds each run's best centers, and those as nests [runs, 1, p]."""
        best = self.incumbent.centers
        sites = np.unique(np.r_[sites, *best])
        count = max(*map(len, best), round(self.tree.fractional_solutions(1).sum()) if self.tree else 0)
        space = self._space(sites, min(self._slots(count), len(sites)), budget)
        return space, torch.tensor(np.array([[space.nest_of(centers)] for centers in best]), device=self.config.device)

    def _nest_work(self, space: SiteSets) -> float:
        """In one generation."""
        slowdown = 1 if self.config.kernel("search") else self.params.torch_slowdown
        return slowdown * self.params.swap_passes * space.neighbors.costs.numel()

    def _starts(self, space: SiteSets, population: int) -> torch.Tensor:
        """[runs, population, p]: by randomized rounding of the tree's y, or at random before there is a tree."""
        if not self.tree:
            return space.sample(population, stream(space, self.config, 0))
        y = self.tree.fractional_solutions(self.params.guiding_leaves)
        y = y[:, self.problem.candidates.searchsorted(space.sites)]
        keys = np.random.default_rng(self.config.seed).random((len(self.config.runs), population, len(space.sites)))
        keys -= y[(np.arange(population) - 1) % len(y)]
        keys = np.pad(keys, ((0, 0), (0, 0), (0, space.size - len(space.sites))))  # vacancies fill the rest
        return torch.tensor(np.argsort(keys)[..., : space.dim], device=self.config.device)

    def _evolve(self, sites: np.ndarray, budget: Budget) -> None:
        """DMQL-CS on `sites`. Each run's incumbent is one of its nests."""
        params = self.params
        space, incumbents = self._space_with_incumbents(sites, budget)
        work = len(self.config.runs) * (self._nest_work(space) + params.nest_work)
        largest = params.max_population if self.tree else params.min_population
        population = self.config.population or int(
            np.clip(params.generation_work / work, params.min_population, largest)
        )
        starts = self._starts(space, population)
        starts[:, :1] = incumbents
        evolving = budget.fraction(1 - params.assignment_time) if self.problem.rules else budget
        starts = descend(space, starts, self.config, evolving)
        if not budget.runs_to_deadline:
            evolving = evolving.with_work(max(self._search_work_left / 2, 1))
        search = start_search(space, starts, params.max_generations, self.config)
        # An assignment counts its own work.
        generation_work = population * (len(self.config.runs) * params.nest_work if self.problem.rules else work)
        try:
            is_proven = partial(self.problem.is_solved, self.incumbent.bound)
            evolve(search, params.max_idle_generations, evolving, generation_work, is_proven)
        except KeyboardInterrupt:
            self.budget = budget = budget.with_seconds(INTERRUPTED_SECONDS)
            raise
        finally:
            budget.spend(generation_work)
            self._collect(space, search, budget)

    def _collect(self, space: SiteSets, search: Search, budget: Budget) -> None:
        self.incumbent.add_search(search)
        for run, nest in enumerate(search.outcome()["xs"]):
            self._recount(run, space.centers_of(nest))

    def _descend(self, sites: np.ndarray, budget: Budget) -> None:
        """Swap search from each run's incumbent, on its centers and `sites`."""
        space, nests = self._space_with_incumbents(sites, budget)
        for run, nest in enumerate(descend(space, nests, self.config, budget)[:, 0].cpu().numpy()):
            self._recount(run, space.centers_of(nest))
        self.incumbent.path = "kernel" if self.config.kernel("search") else self.incumbent.path
