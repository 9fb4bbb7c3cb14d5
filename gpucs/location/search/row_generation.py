"""Row generation for covering every customer within a radius (Chen and Chen, 2009).

Few customers decide the answer, so only some are rows of the set covering problem. If that relaxation is infeasible, so
is the whole. Otherwise its answer is tried on all customers, and some of those that it misses become rows.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.distances import Coordinates, evenly, tree_order
from gpucs.location.model.problem import Problem
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Answer

FIRST_ROWS = 200
FIRST_ROWS_IF_SAMPLED = 900
NEW_ROWS = 40  # in one step,
NEW_ROWS_PER_CENTER = 3  # and so many more
MAX_SITES = 6000  # beyond them, only an even sample is searched
MAX_SITES_IF_EXACT = 30_000
SAMPLED_SITES_PER_CENTER = 20  # at least
CUSTOMERS_PER_SECOND = 1.6e5  # in a step that looks at all of them
MAX_TRAVERSAL_PAIRS = 5e6
GREEDY_SAMPLE = 20_000  # customers
GREEDY_GROWTH = 16  # a batch of centers is 1 / so many of those added so far
# Recentering minimizes Σ distance ** power: first on the sample, and last on all sites with the farthest customers.
POWERS = (8, 24, 60)
FAR = 0.9  # of the longest trip
RECENTERING_STEPS = 40
RECENTERING_STEPS_ON_ALL = 4
NEARBY = 20  # sites that a center tries in a step
DOMINANCE_PASSES = 6
DOMINANCE_WORK = 4e5  # each compares every site with so many of its neighbors as this allows


class RowGeneration:
    """For the customers that `must_cover` marks, with no capacities. Up to `all_up_to` are rows from the start.

    Attributes:
        is_sampled: whether there are so many sites that only some are searched, which proves nothing of the others.
    """

    def __init__(self, problem: Problem, must_cover: np.ndarray, config: SearchConfig, all_up_to: int) -> None:
        distances = problem.distances
        has_many_sites = len(problem.candidates) > (MAX_SITES_IF_EXACT if config.exact else MAX_SITES)
        self.problem = problem
        self.is_sampled = has_many_sites and isinstance(distances, Coordinates)
        self._must_cover = must_cover
        self._random = np.random.default_rng(config.seed)
        self._all_up_to = all_up_to
        self._samples: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def _rows(self) -> np.ndarray:
        customers = np.flatnonzero(self._must_cover)
        size = FIRST_ROWS_IF_SAMPLED if self.is_sampled else FIRST_ROWS
        if len(customers) <= self._all_up_to:
            return customers
        if isinstance(self.problem.distances, Coordinates):
            return customers[evenly(self.problem.distances.customers[customers], size)]
        return np.sort(self._random.choice(customers, size, replace=False))

    @property
    def size(self) -> int:
        return len(self._rows)

    def has_time(self, budget: Budget) -> bool:
        """For a step that looks at all customers, and cannot be stopped."""
        return budget.seconds_left > len(self._must_cover) / CUSTOMERS_PER_SECOND

    def covering(self, radius: float, count: int) -> Problem:
        """Do `count` centers cover the rows? Each costs 1, and a trip within `radius` costs nothing."""
        problem = self.problem
        opening = np.ones(problem.distances.shape[1])
        opening[problem.fixed] = 0
        problem = replace(problem, distances=problem.distances.of_customers(self._rows), weights=np.ones(self.size))
        problem = replace(problem, cost_function=CostFunction(rate=0.0), max_distance=radius, opening_costs=opening)
        return replace(problem, p=None, threshold=float(count))

    def reduced_covering(self, radius: float, count: int) -> Problem:
        """The same, on fewer sites."""
        problem = self.covering(radius, count)
        if self.is_sampled:
            problem = replace(problem, candidates=np.union1d(self._sample(count)[1], self._nearest_sites[self._rows]))
        return replace(problem, candidates=_undominated(problem))

    def _sample(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Customers and sites that are spread evenly, and enough for `count` centers."""
        distances = self.problem.distances
        assert isinstance(distances, Coordinates)
        size = max(MAX_SITES // 2, SAMPLED_SITES_PER_CENTER << count.bit_length())
        if size not in self._samples:
            customers = np.flatnonzero(self._must_cover)
            sites = self.problem.candidates
            customers = customers[evenly(distances.customers[customers], 2 * size)]
            self._samples[size] = customers, sites[evenly(distances.sites[sites], size)]
        return self._samples[size]

    @cached_property
    def _nearest_sites(self) -> np.ndarray:
        """Each customer's nearest candidate."""
        problem = self.problem
        if problem.distances.has_site_at_each_customer:
            return np.where(np.isin(problem.customers, problem.fixed), problem.candidates[0], problem.customers)
        return problem.nearest_of(problem.candidates)

    @property
    def _order(self) -> np.ndarray:
        distances = self.problem.distances
        return distances.order if isinstance(distances, Coordinates) else self.problem.customers

    def _evaluate(self, centers: np.ndarray) -> tuple[Answer, np.ndarray]:
        """The answer, with the longest trip for a cost, and each customer's trip."""
        allocation = self.problem.allocate(centers)
        lengths = np.where(self._must_cover, allocation.lengths(self.problem.distances), 0)
        return Answer(centers, allocation, float(lengths.max())), lengths

    def separate(self, centers: np.ndarray, radius: float, count: int, budget: Budget) -> Answer:
        """Adds rows that `centers` violate. Returns them, made up to `count`, with the longest trip for a cost."""
        if not len(centers) + len(self.problem.fixed):
            centers = self.problem.candidates[:1]
        answer, lengths = self._evaluate(centers)
        if len(centers) < count:
            answer, lengths = self._evaluate(centers := self._farthest_first(centers, lengths, count))
        if len(missed := self._order[lengths[self._order] > radius]):
            new_rows = _farthest_of_groups(missed, lengths[missed], NEW_ROWS + NEW_ROWS_PER_CENTER * count)
            self._rows = np.union1d(self._rows, new_rows)
        for power in POWERS if self.is_sampled and answer.cost else ():
            if not self.has_time(budget):
                break
            customers, sites = self._sample(count)
            if power == POWERS[-1]:
                far = np.flatnonzero(lengths > FAR * lengths.max())
                customers = np.r_[customers, far[:: len(far) // len(customers) + 1]]
                sites = self.problem.candidates
            centers = self._recentered(centers, customers, sites, power, budget)
            recentered, lengths = self._evaluate(centers)
            answer = recentered if recentered.cost < answer.cost else answer
        return answer

    def completed(self, centers: np.ndarray, radius: float, budget: Budget) -> np.ndarray:
        """`centers`, and more of them until everybody is within `radius`."""
        customers = self._order[self._must_cover[self._order]]
        if self.is_sampled:  # most are placed for a sample, which is quicker
            centers = self._cover_greedily(centers, customers[:: len(customers) // GREEDY_SAMPLE + 1], radius, budget)
        centers = self._cover_greedily(centers, customers, radius, budget)
        return centers if len(centers) + len(self.problem.fixed) else self.problem.candidates[:1]

    def _cover_greedily(self, centers: np.ndarray, missed: np.ndarray, radius: float, budget: Budget) -> np.ndarray:
        """Opens the sites nearest to the farthest customers, in ever larger batches. Each has one within `radius`."""
        distances = self.problem.distances
        latest = np.r_[centers, self.problem.fixed]
        added = 0
        while len(missed):
            lengths = np.full(len(missed), math.inf)
            if len(latest):
                lengths = distances.between(missed, latest[distances.nearest(latest, 1, missed)[:, 0]])
            if len(missed := missed[is_beyond := lengths > radius]):
                batch = 1 + (added if budget.is_over else added // GREEDY_GROWTH)
                latest = np.unique(self._nearest_sites[_farthest_of_groups(missed, lengths[is_beyond], batch)])
                centers = np.union1d(centers, latest)
                added += len(latest)
        return centers

    def _recentered(
        self, centers: np.ndarray, customers: np.ndarray, sites: np.ndarray, power: int, budget: Budget
    ) -> np.ndarray:
        """Location-allocation steps on Σ distance ** `power`, which draw each center toward its farthest customers."""
        distances = self.problem.distances
        for _ in range(RECENTERING_STEPS if len(sites) < len(self.problem.candidates) else RECENTERING_STEPS_ON_ALL):
            if not self.has_time(budget):
                break
            slots = distances.nearest(np.r_[centers, self.problem.fixed], 1, customers)[:, 0]
            may_move = slots < len(centers)
            near = distances.nearest(sites, min(NEARBY, len(sites)), distances.nearest_customer(centers))
            near = np.c_[centers, sites[near]]
            lengths = distances.between(customers[may_move, None], near[slots[may_move]])
            costs = (lengths / (lengths.max(initial=0) or 1)) ** power
            totals = np.array([np.bincount(slots[may_move], each, len(centers)) for each in costs.T])
            moved = near[np.arange(len(centers)), totals.argmin(0)]
            if (moved == centers).all() or len(np.unique(moved)) < len(moved):
                break
            centers = moved
        return centers

    def _farthest_first(self, centers: np.ndarray, lengths: np.ndarray, count: int) -> np.ndarray:
        """Makes `centers` up to `count` by farthest-first traversal (Gonzalez, 1985)."""
        problem = self.problem
        size = int(MAX_TRAVERSAL_PAIRS / (count - len(centers)))
        sample = problem.customers if size >= len(lengths) else self._random.choice(len(lengths), size, replace=False)
        lengths = lengths[sample]
        added = []
        for _ in range(count - len(centers)):
            added.append(self._nearest_sites[sample[farthest := lengths.argmax()]])
            lengths = np.minimum(lengths, problem.distances.between(sample, np.array(added[-1:])))
            lengths[farthest] = -math.inf
        centers = np.union1d(centers, added)
        return np.r_[centers, np.setdiff1d(problem.candidates[:count], centers)][:count]


def _farthest_of_groups(customers: np.ndarray, lengths: np.ndarray, count: int) -> np.ndarray:
    """The farthest in each of up to `count` consecutive groups of `customers`, which are neighborhoods."""
    groups = np.arange(len(customers)) * count // len(customers)
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    tops = np.flatnonzero(lengths == np.maximum.reduceat(lengths, starts).repeat(np.diff(starts, append=len(groups))))
    return customers[tops[np.unique(groups[tops], return_index=True)[1]]]


def _undominated(problem: Problem) -> np.ndarray:
    """Column dominance: the candidates, without most of those whose customers one other covers too."""
    covered = np.zeros((len(problem.candidates), -(-len(problem.weights) // 64)), np.uint64)  # a bit for each
    for customers, positions, _ in problem.pairs(problem.candidates, problem.dummy_costs):
        np.bitwise_or.at(covered, (positions, customers >> 6), np.uint64(1) << (customers & 63).astype(np.uint64))
    distances = problem.distances
    kept = (
        tree_order(distances.sites[problem.candidates])
        if isinstance(distances, Coordinates)
        else np.arange(len(covered))
    )
    for _ in range(DOMINANCE_PASSES):
        bits = covered[kept]
        is_kept = np.ones(len(kept), bool)
        for step in range(1, min(len(kept), max(8, int(DOMINANCE_WORK / bits.size)))):
            both = bits[step:] | bits[:-step]
            earlier_wins = (both == bits[:-step]).all(1)
            is_kept[step:] &= ~earlier_wins
            is_kept[:-step] &= earlier_wins | (both != bits[step:]).any(1)
        if is_kept.all():
            break
        kept = kept[is_kept]
    return problem.candidates[np.sort(kept)]
