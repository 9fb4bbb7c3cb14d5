"""The solver for a problem with side rules.

The search is that for capacities, on sets that know all rules. For the bound, the linear relaxation on a few sites
gives multipliers for the rules' rows. With those rows relaxed, the Lagrangian bound holds for the whole problem, and
names sites that join the few.
"""

import numpy as np
import torch

from gpucs.location.proof.bound import Bound
from gpucs.location.proof.branching import Tree
from gpucs.location.proof.fused import relax
from gpucs.location.proof.milp import Milp, Pairs, whole_model
from gpucs.location.proof.penalized import penalize
from gpucs.location.search.budget import Budget
from gpucs.location.search.capacitated_solver import CapacitatedSolver
from gpucs.location.search.evolve import descend
from gpucs.location.search.highs_calls import TOTAL_SECONDS, call_highs
from gpucs.location.search.ruled_sets import RuledSets

FIRST_ANSWER_TIME = 0.5  # of what is left
KEPT_CENTERS = 0.8  # of a start with too many, step by step
PRICING_ROUNDS = 10
ROUND_WORK = 0.04  # of that for pricing, for the bound in one round
PRICING_GAIN = 0.002  # the rounds end once the bound is so near the linear relaxation


class SideRuleSolver(CapacitatedSolver):
    sets = RuledSets
    search_effort = 5

    def begin_from(self, centers: np.ndarray | None, budget: Budget) -> None:
        """A first answer from `centers`, which may break any rule, or else from random ones."""
        problem = self.problem
        self.budget = budget
        if centers is None:
            centers = self._random_sites(max(problem.min_centers, 1))
        self.incumbent.update(centers, problem.allocate(centers), 2 * problem.big_m)  # only something to start from
        if not problem.is_solved(self.incumbent.bound, self._cost):
            self._repair(self._thinned(centers), budget.fraction(FIRST_ANSWER_TIME))
        if self._cost == problem.big_m and not self._is_over:
            self._try_sites_alone(budget.fraction(FIRST_ANSWER_TIME))

    def _thinned(self, centers: np.ndarray) -> np.ndarray:
        """With no p, the least used are dropped while there are too many. Swap search would drop them one by one."""
        problem = self.problem
        if problem.p is not None or problem.capacity:
            return centers
        ceilings = [rule for rule in problem.on_sites().side_rules if not rule.prefers_near_centers]
        while len(centers) > 1:
            solution = problem.solution(centers, problem.allocate(centers))
            if all(rule.holds(solution) for rule in ceilings):
                break
            busiest_first = np.argsort(-solution.loads(problem.weights)[centers], kind="stable")
            centers = centers[busiest_first[: int(KEPT_CENTERS * len(centers))]]
        return centers

    def _repair(self, centers: np.ndarray, budget: Budget) -> None:
        """Swap search on all sites, and then the assignment."""
        problem = self.problem
        while True:
            space = RuledSets(problem, problem.candidates, self._slots(len(centers)), self.config, budget)
            nest = descend(space, torch.tensor(space.nest_of(centers))[None, None], self.config, budget)[0, 0]
            centers = space.centers_of(nest.numpy())
            is_cramped = len(centers) == space.dim < self._slots(len(centers))
            if not is_cramped or budget.is_over:
                return self._assign(space, [centers], None, budget)

    def _try_sites_alone(self, budget: Budget) -> None:
        """HiGHS chooses sites with no regard to costs and loads. That gives another start, or proves there is none."""
        problem = self.problem
        outcome = call_highs(whole_model(problem.on_sites(), np.inf), budget, self.params.nodes)
        if outcome.bound == np.inf:
            self.incumbent.raise_bound(problem.big_m)
        elif outcome.solution:
            self._repair(outcome.solution[0], budget)

    def _cheapest_pairs(self, sites: np.ndarray) -> Pairs:
        """Each customer's cheapest of `sites` and the fixed ones, with penalties and without, and its center so far."""
        problem = self.problem
        sites = np.r_[sites, problem.fixed]
        is_kept = np.zeros(problem.distances.shape, bool)
        is_kept[self.incumbent.allocation[:2]] = True
        for priced in (problem, *([self.tree.root.problem] if self.tree else [])):
            cheapest = sites[priced.cheapest(sites, min(self.params.core_pairs, len(sites)))]
            is_kept[problem.customers[:, None], cheapest] = True
        customers, positions = np.nonzero(is_kept[:, sites])
        return customers, sites[positions]

    def _plant_tree(self, budget: Budget) -> Tree:
        problem = self.problem
        params = self.params
        core = self.incumbent.best
        budget = budget.with_work(params.pricing_work * budget.work)
        is_worth_it = self._cost < problem.big_m and not (problem.couples_customers and problem.threshold is not None)
        for _ in range(PRICING_ROUNDS if is_worth_it else 0):
            model = Milp(problem, self._cheapest_pairs(core), problem.fixed, core, np.inf)
            if not (found := model.relax(budget.with_seconds(TOTAL_SECONDS).deadline)):
                break
            tree = self._tree_of(found.multipliers, found.sites)
            self._raise_bound(tree, found.value, ROUND_WORK * params.pricing_work * budget.work, budget)
            budget.spend(found.work)
            if not self.tree or tree.value > self.tree.value:
                self.tree = tree
            is_favored = tree.fractional_solutions(params.guiding_leaves).max(0) >= params.core_y
            joining = np.setdiff1d(problem.candidates[is_favored], core)
            core = np.union1d(core, joining)
            is_last = budget.work_left < found.work or budget.is_over or self._is_over
            if is_last or not len(joining) or tree.value > found.value * (1 - PRICING_GAIN):
                break
        return self.tree or self._tree_of([], core)

    def _tree_of(self, multipliers: list[np.ndarray], sites: np.ndarray) -> Tree:
        """Its bound starts from an answer on `sites`."""
        penalized, constant = penalize(self.problem, multipliers)
        allocation = penalized.allocate(np.setdiff1d(sites, penalized.fixed))
        return Tree(Bound(relax(penalized, self.config.kernel("bound")), allocation), constant)
