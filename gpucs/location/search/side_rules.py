"""The solver for a problem with side rules: kernel search (Angelelli, Mansini and Speranza, 2010) with HiGHS.

The search's answer without the rules starts a core of sites. The linear relaxation on the core gives multipliers for
the rules. With those, the Lagrangian bound holds for the whole problem, and names sites that join the core. HiGHS then
solves the model on the core, and last on whatever reduced-cost fixing leaves.
"""

import numpy as np

from gpucs.location.model.problem import MIN_GAIN, PROOF_TOLERANCE, Problem
from gpucs.location.model.solution import Allocation
from gpucs.location.proof.bound import Bound
from gpucs.location.proof.branching import Tree
from gpucs.location.proof.exact import fix_sites
from gpucs.location.proof.fused import relax
from gpucs.location.proof.milp import Milp, Outcome
from gpucs.location.proof.penalized import Penalized, penalize
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Answer, Incumbent


class SideRuleSolver:
    """`relaxed` is an answer without the side rules."""

    def __init__(self, problem: Problem, config: SearchConfig, incumbent: Incumbent, relaxed: Answer) -> None:
        self.problem = problem
        self.config = config
        self.params = config.params
        self.incumbent = incumbent
        self._relaxed = relaxed
        self._all_sites = np.union1d(problem.candidates, problem.fixed)
        costs = np.full(problem.distances.shape, np.inf)
        costs[:, self._all_sites] = problem.uncapped_costs(problem.customers[:, None], self._all_sites)
        self._costs = np.where(costs < problem.big_m, costs, np.inf)
        self._penalized = penalize(problem, self._costs, [])
        self._tree: Tree | None = None  # of the penalized problem
        self._core = relaxed.centers
        self._length = self.params.core_pairs
        self._promising = relaxed.centers  # the sites that the last linear relaxation opens in part

    def solve(self, budget: Budget) -> None:
        params = self.params
        if self._costs.size > params.tiny_pairs:
            target = self._price_rules(budget.fraction(params.pricing_time))
            if self._tree or not self._is_core_whole:  # or else even the linear relaxation is infeasible
                self._search_core(budget.fraction(params.core_time))
            if self._tree and not self._is_over(budget):
                self._raise_bound(
                    self._tree, self._penalized, min(self._cost, 2 * target), budget.fraction(params.exact_time), 1
                )
        if not self._is_over(budget):
            self._close_gap(budget)

    @property
    def _cost(self) -> float:
        return min(self.incumbent.cost, self.problem.big_m)

    @property
    def _is_core_whole(self) -> bool:
        return len(self._core) == len(self.problem.candidates) and self._length >= len(self._all_sites)

    def _is_over(self, budget: Budget) -> bool:
        return budget.is_over or self.problem.is_solved(self.incumbent.bound, self._cost)

    def offer(self, centers: np.ndarray, allocation: Allocation) -> None:
        if self.problem.keeps_rules(centers, allocation):
            self.incumbent.update(centers, allocation, self.problem.cost(centers, allocation))

    def _model(self, is_kept: np.ndarray, optional: np.ndarray, forced: np.ndarray, cutoff: float = np.inf) -> Milp:
        """Of the pairs in `is_kept` [customers, sites]."""
        forced = np.r_[forced, self.problem.fixed]
        is_listed = np.isin(np.arange(is_kept.shape[1]), np.r_[optional, forced])
        customers, sites = np.nonzero(is_kept & is_listed & (self._costs < np.inf))
        return Milp(self.problem, (customers, sites, self._costs[customers, sites]), forced, optional, cutoff)

    def _cheapest_pairs(self, sites: np.ndarray) -> np.ndarray:
        """[customers, sites]: each customer's cheapest of `sites` and the fixed ones, with penalties and without."""
        sites = np.r_[sites, self.problem.fixed]
        is_kept = np.zeros(self._costs.shape, bool)
        for costs in (self._costs, self._penalized.costs):
            is_kept[self.problem.customers[:, None], sites[costs[:, sites].argsort(axis=1)[:, : self._length]]] = True
        return is_kept

    def _widen(self) -> bool:
        """The core, where it holds nothing feasible. Returns whether it could."""
        candidates = self.problem.candidates
        if self._is_core_whole:
            return False
        others = np.random.default_rng(self.config.seed).permutation(np.setdiff1d(candidates, self._core))
        cheapest = others[self.problem.opening[others].argsort(kind="stable")]
        self._core = np.unique(np.r_[self._core, others[: len(self._core)], cheapest[: len(self._core) + 1]])
        self._length *= 2
        return len(self._costs) * min(self._length, len(self._core)) <= self.params.max_core_pairs

    def _price_rules(self, budget: Budget) -> float:
        """Finds the rules' multipliers, and the core. Returns the last linear relaxation's value."""
        params = self.params
        value = self.problem.big_m
        for _ in range(params.pricing_rounds):
            while not (
                found := self._model(self._cheapest_pairs(self._core), self._core, self._core[:0]).relax(
                    budget.deadline
                )
            ):
                if self._is_over(budget) or not self._widen():
                    return value
            has_stalled = found.value > value * (1 - params.pricing_gain)
            value = found.value
            self._promising = np.setdiff1d(found.sites, self.problem.fixed)
            penalized = penalize(self.problem, self._costs, found.multipliers)
            tree = Tree(
                Bound(
                    relax(penalized.problem, self.config.kernel("bound")), penalized.problem.allocate(self._promising)
                )
            )
            self._raise_bound(tree, penalized, value, budget.fraction(params.bound_time), params.pricing_work)
            if not self._tree or tree.value + penalized.constant > self._tree.value + self._penalized.constant:
                self._tree = tree
                self._penalized = penalized
            is_favored = tree.fractional_solutions(params.guiding_leaves).max(0) >= params.core_y
            joining = np.setdiff1d(self.problem.candidates[is_favored], self._core)
            self._core = np.union1d(self._core, joining)
            if (
                (has_stalled and not len(joining))
                or self.incumbent.bound > value * (1 - params.pricing_gain)
                or self._is_over(budget)
            ):
                break
        return value

    def _raise_bound(self, tree: Tree, penalized: Penalized, target: float, budget: Budget, work: float) -> None:
        def report(value: float) -> None:
            self.incumbent.raise_bound(min(value + penalized.constant, self._cost))

        work *= self.params.bound_work * budget.work
        work += tree.root.relaxation.work
        while not budget.is_over and (left := work - tree.root.relaxation.work) > 0:
            tree.improve(max(target - penalized.constant, MIN_GAIN), left, budget.deadline, budget.deadline, report)
            if work - tree.root.relaxation.work == left or tree.root.restarts > 1:
                return

    def _search_core(self, budget: Budget) -> None:
        """Chooses the sites with the customers split, and then assigns them. A wider core follows where that fails."""
        params = self.params
        sites = np.union1d(self._promising, self._relaxed.centers)
        while not self._is_over(budget):
            model = self._model(self._cheapest_pairs(sites), sites, sites[:0])
            chosen = model.solve(
                budget.fraction(1 - params.exact_time).deadline, params.core_nodes, params.core_gap, splits=True
            )
            if chosen.solution:
                centers, allocation = chosen.solution
                self._assign(centers, allocation, budget)
            if len(sites) == len(self._core) and (self._cost < self.problem.big_m or not self._widen()):
                return
            sites = self._core = np.union1d(self._core, sites)

    def _assign(self, centers: np.ndarray, allocation: Allocation, budget: Budget) -> None:
        """Single sourcing. At first only the split customers may move, and those with a center nearly as cheap."""
        problem = self.problem
        if problem.split or (allocation.fractions == 1).all():
            return self.offer(centers, allocation)
        is_used = np.zeros(self._costs.shape, bool)
        is_used[allocation.customers, allocation.sites] = True
        is_near = self._cheapest_pairs(centers)
        costs = self._penalized.problem.distances.between(problem.customers[:, None], np.arange(self._costs.shape[1]))
        regrets = np.where(is_near & ~is_used, costs, np.inf).min(1) - np.where(is_used, costs, 0).max(1)
        ranks = np.where(is_used.sum(1) > 1, -np.inf, regrets).argsort().argsort()
        for count in (self.params.free_customers, len(ranks)):
            model = self._model(is_used | (is_near & (ranks < count)[:, None]), centers[:0], centers)
            outcome = model.solve(
                budget.fraction(self.params.exact_time).deadline, self.params.core_nodes, self.params.core_gap
            )
            if outcome.solution:
                return self.offer(*outcome.solution)

    def _close_gap(self, budget: Budget) -> None:
        """HiGHS on all that could still beat the incumbent, where that is little enough."""
        problem = self.problem
        params = self.params
        while True:
            cost = self._cost
            is_kept = self._costs < np.inf
            may_open = np.ones(len(problem.candidates), bool)
            must_open = ~may_open
            if self._tree and cost < problem.big_m:
                root = self._tree.root
                gap = cost * (1 + PROOF_TOLERANCE) - self._penalized.constant - root.value
                rises = np.zeros(is_kept.shape[1])
                rises[problem.candidates], must_open = fix_sites(root, gap)
                may_open = (rises[problem.candidates] <= gap) & ~must_open
                is_kept &= np.maximum(self._penalized.costs - root.multipliers[:, None], 0) + rises <= gap
            is_unlimited = self.config.exact or budget.runs_to_deadline
            is_needed = is_unlimited or cost >= problem.big_m
            few = params.ruled_pairs if problem.couples_customers else params.uncoupled_pairs
            if is_kept.sum() > (params.max_core_pairs if is_needed else few):
                return
            nodes = params.tiny_nodes if self._costs.size <= params.tiny_pairs else params.core_nodes
            cutoff = cost * (1 + PROOF_TOLERANCE) if cost < problem.big_m else np.inf
            model = self._model(is_kept, problem.candidates[may_open], problem.candidates[must_open], cutoff)
            self._use(model.solve(budget.deadline, None if is_unlimited else nodes), cost)
            # HiGHS's precision is relative to the cutoff, which is too coarse for an answer that costs far less.
            if self._cost >= cost / 2 or self._is_over(budget):
                return

    def _use(self, outcome: Outcome, cost: float) -> None:
        """Of a model that holds all that could beat `cost`."""
        if outcome.solution:
            self.offer(*outcome.solution)
        self.incumbent.raise_bound(min(outcome.bound, cost))
