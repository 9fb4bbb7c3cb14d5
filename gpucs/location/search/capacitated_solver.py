"""The solver for centers with capacities.

DMQL-CS ranks sets of centers by their cost with customers split. The sets that it ends with, and their neighbors, are
then assigned with the customers unsplit.
"""

import numpy as np
import torch

from gpucs.engine.search import Search
from gpucs.location.model.distances import Coordinates
from gpucs.location.model.problem import Problem
from gpucs.location.search.best_first import BestFirstSearch
from gpucs.location.search.budget import Budget
from gpucs.location.search.capacitated_sets import CapacitatedSets
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Incumbent
from gpucs.location.search.packing import pack
from gpucs.location.search.sites import SiteSets
from gpucs.location.search.solver import Solver

SETS_AFTER_AGGREGATION = 2  # of the last population, which are assigned with the real customers
EVALUATIONS_PER_NEST = 8  # in a generation
MANY_SITES = 700  # of more, the core holds too few for a center to move by a short way,
NEARBY_SITES = 8  # so these many around each center join it


class CapacitatedSolver(Solver):
    sets = CapacitatedSets

    def __init__(self, problem: Problem, config: SearchConfig, incumbent: Incumbent) -> None:
        super().__init__(problem, config, incumbent)
        size = max(self.params.max_searched_customers, self.params.min_groups_per_center * problem.min_centers)
        may_aggregate = isinstance(problem.distances, Coordinates) and problem.max_distance == np.inf
        may_aggregate &= not problem.side_rules
        self._searched = problem.aggregated(size)[0] if may_aggregate and len(problem.weights) > size else problem

    def _find_first_answer(self, budget: Budget) -> None:
        problem = self.problem
        assert problem.capacity
        order = np.argsort(-problem.capacity.capacities[problem.candidates], kind="stable")
        largest = problem.candidates[order[: max(problem.min_centers, 1)]]
        self.incumbent.update(largest, problem.allocate(largest), 2 * problem.big_m)  # only something to start from
        sites = np.random.default_rng(self.config.seed).permutation(problem.candidates)
        try:
            self._evolve(sites[: self._core_size(problem.min_centers)], budget)
        finally:
            is_needed = self.incumbent.cost >= problem.big_m or problem.p is None
            if is_needed and len(problem.weights) <= self.params.max_customers:
                capacities = problem.capacity.capacities[sites]
                prices = problem.opening[sites] / np.where(capacities > 0, capacities, np.nan) * (problem.p is None)
                self._pack(sites[np.lexsort((-capacities, prices))])

    def _pack(self, sites: np.ndarray) -> None:
        """An answer on the first of `sites`. With no p, it takes more of them until the customers fit."""
        problem = self.problem
        assert problem.capacity
        capacities = problem.capacity.capacities
        missing = problem.capacity.demands.sum() - capacities[problem.fixed].sum()
        least = problem.p or int(capacities[sites].cumsum().searchsorted(missing)) + 1
        count = least
        while count * len(problem.weights) <= self.params.max_table:
            centers = sites[:count]
            if (allocation := pack(problem, centers)) and problem.keeps_rules(centers, allocation):
                return self.incumbent.update(centers, allocation, problem.cost(centers, allocation))
            if problem.p or count >= len(sites):
                return
            count += count - least + 1

    def _search(self, budget: Budget) -> None:
        sites = self._core()
        if len(self.problem.candidates) > MANY_SITES:
            sites = np.r_[sites, self._nearby_sites()]
        self._evolve(sites, budget)

    def _nearby_sites(self) -> np.ndarray:
        problem = self.problem
        anchors = problem.distances.nearest_customer(np.unique(np.r_[*self.incumbent.centers, problem.fixed]))
        return problem.candidates[problem.distances.nearest(problem.candidates, NEARBY_SITES, anchors).ravel()]

    def _space(self, sites: np.ndarray, slots: int, budget: Budget) -> SiteSets:
        """Splitting cities flatters some sets, and fixing them greedily wrongs others. So iterations take turns."""
        space = self.sets(self._searched, sites, slots, self.config, budget)
        space.keeps_cities_whole = self.problem.is_unsplit and self.iteration % 2 == 1
        return space

    def _nest_work(self, space: SiteSets) -> float:
        assert isinstance(space, CapacitatedSets)
        return space.assigner.transport_work(space.dim + len(self.problem.fixed)) * EVALUATIONS_PER_NEST

    def _collect(self, space: SiteSets, search: Search, budget: Budget) -> None:
        assert isinstance(space, CapacitatedSets)
        self.incumbent.add_search(search, has_costs=False)  # its values are only lower bounds
        nests, values = (torch.cat([block.state[name] for block in search.blocks]) for name in ("nests", "values"))
        for run, (own, order) in enumerate(zip(nests, values.argsort(dim=1), strict=True)):
            sets = [space.centers_of(nest) for nest in own[order].numpy()]
            best = self.incumbent.centers[run]
            real = space
            if self._searched is self.problem:
                sets.append(best)
            else:
                sets = sets[:SETS_AFTER_AGGREGATION]
                is_small = len(self.problem.weights) * space.size <= self.params.max_table
                sites = space.sites if is_small else np.unique(np.r_[best, *sets])
                real = CapacitatedSets(self.problem, sites, space.dim, self.config, budget)
            self._assign(real, sets, run, budget.fraction(1 / (len(nests) - run)))

    def _assign(self, space: CapacitatedSets, sets: list[np.ndarray], run: int | None, budget: Budget) -> None:
        """However long the search took, what it found must be assigned."""
        if space.assigner.entry:
            self.incumbent.path = "kernel"
        space.assigner.budget = self.budget
        if budget.is_over:
            budget = self.budget.fraction(self.params.first_answer_time)
        if not budget.runs_to_deadline:
            budget = budget.with_work(self.params.assignment_work * budget.work)
        BestFirstSearch(self.problem, space, self.config, self.incumbent, run, self.iteration).run(sets, budget)
