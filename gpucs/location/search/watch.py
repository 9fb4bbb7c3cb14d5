"""Bringing every customer within a radius, while watching only a few of them.

Few customers decide the answer: those at the edges. What cannot be done for the watched ones cannot be done for all.
What can be done is tried on all, and those that it misses are watched from then on.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpucs.location.model.distances import Coordinates, evenly, tree_order
from gpucs.location.model.problem import Allocation, Problem
from gpucs.location.model.tariff import Tariff
from gpucs.location.search.effort import Effort
from gpucs.location.search.stages import Answer

FIRST_WATCHED, FIRST_WATCHED_IF_ROUGH = 200, 900
MOST_SITES, SITES_FOR_EACH = 6000, 20  # that are searched among, and at least so many for each center
SIFTINGS, SIFTING_WORK = 6, 4e5  # each compares every site with so many of its neighbors as this allows
CUSTOMERS_A_SECOND = 1.6e5
MOST_SPREADING = 5e6  # pairs, that are looked at to place spare centers one by one
CENTERINGS, NEARBY = 40, 20  # the steps of a center toward the middle of its customers, and the sites that each tries


class Watch:
    """Only the customers that `counts` marks need be within the radius. There are no capacities.

    Up to `all_up_to` of them are all watched from the start.

    Attributes:
        is_rough: whether there are so many sites that only some are searched, which proves nothing of the others.
    """

    def __init__(self, problem: Problem, counts: np.ndarray, effort: Effort, all_up_to: int) -> None:
        self.problem, self._counts, self._random = problem, counts, np.random.default_rng(effort.seed)
        most = MOST_SITES * (5 if effort.exact else 1)
        self.is_rough = len(problem.candidates) > most and isinstance(problem.distances, Coordinates)
        self._all_up_to = all_up_to
        self._thinned: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def _watched(self) -> np.ndarray:
        customers, distances = np.flatnonzero(self._counts), self.problem.distances
        size = FIRST_WATCHED_IF_ROUGH if self.is_rough else FIRST_WATCHED
        if len(customers) <= self._all_up_to:
            return customers
        if isinstance(distances, Coordinates):
            return customers[evenly(distances.customers[customers], size)]
        return np.sort(self._random.choice(customers, size, replace=False))

    @property
    def size(self) -> int:
        return len(self._watched)

    def has_time(self, effort: Effort) -> bool:
        """For steps that look at all customers, and cannot be stopped."""
        return effort.seconds_left > len(self._counts) / CUSTOMERS_A_SECOND

    def question(self, radius: float, count: int) -> Problem:
        """Are `count` centers enough? Each costs 1, and a trip costs nothing but must not be longer than `radius`."""
        opening = np.ones(self.problem.distances.shape[1])
        opening[self.problem.fixed] = 0
        distances = self.problem.distances.of_customers(self._watched)
        problem = replace(self.problem, distances=distances, weights=np.ones(self.size), tariff=Tariff(travel=0.0))
        return replace(problem, p=None, max_distance=radius, opening_costs=opening, target=float(count))

    def short_question(self, radius: float, count: int) -> Problem:
        """The same, on fewer sites."""
        question = self.question(radius, count)
        if self.is_rough:
            question = replace(question, candidates=np.union1d(self._some(count)[1], self._homes[self._watched]))
        return replace(question, candidates=_undominated(question))

    def _some(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Customers and sites that are spread evenly, and enough for `count` centers."""
        distances, most = self.problem.distances, max(MOST_SITES // 2, SITES_FOR_EACH << count.bit_length())
        assert isinstance(distances, Coordinates)
        if most not in self._thinned:
            customers, sites = np.flatnonzero(self._counts), self.problem.candidates
            customers = customers[evenly(distances.customers[customers], 2 * most)]
            self._thinned[most] = customers, sites[evenly(distances.sites[sites], most)]
        return self._thinned[most]

    @cached_property
    def _homes(self) -> np.ndarray:
        """Each customer's nearest candidate."""
        problem = self.problem
        if problem.distances.has_site_at_each_customer:
            return np.where(np.isin(problem.customers, problem.fixed), problem.candidates[0], problem.customers)
        return problem.nearest_of(problem.candidates)

    def tried(self, centers: np.ndarray, radius: float, count: int, effort: Effort) -> Answer:
        """`centers`, made up to `count`, with the longest trip for a cost."""
        centers, allocation, lengths = self._spread(centers, count)
        answer = Answer(centers, allocation, float(lengths.max()), 0.0)
        self._join(lengths, radius, count)
        if not self.is_rough or not answer.cost or not self.has_time(effort):
            return answer
        customers, sites = self._some(count)
        for power in (8, 24, 60):
            if not self.has_time(effort):
                break
            if power == 60:
                edge = np.flatnonzero(lengths > 0.9 * lengths.max())
                customers, sites = np.r_[customers, edge[:: len(edge) // len(customers) + 1]], self.problem.candidates
            centers = self._centered(centers, customers, sites, power, effort)
            allocation, lengths = self._lengths(centers)
            if lengths.max() < answer.cost:
                answer = Answer(centers, allocation, float(lengths.max()), 0.0)
        return answer

    def completed(self, centers: np.ndarray, radius: float, effort: Effort) -> tuple[np.ndarray, Allocation]:
        """`centers`, and more of them until everybody is within `radius`. They come in ever larger batches."""
        problem, lost = self.problem, self._order[self._counts[self._order]]
        if self.is_rough:  # most are placed for a sample, which is quicker
            centers = self._complete(centers, lost[:: len(lost) // 20_000 + 1], radius, effort)
        centers = self._complete(centers, lost, radius, effort)
        centers = centers if len(centers) + len(problem.fixed) else problem.candidates[:1]
        return centers, problem.allocate(centers)

    def _complete(self, centers: np.ndarray, lost: np.ndarray, radius: float, effort: Effort) -> np.ndarray:
        problem, latest, added = self.problem, np.r_[centers, self.problem.fixed], 0
        while len(lost):
            lengths = np.full(len(lost), math.inf)
            if len(latest):
                lengths = problem.distances.between(lost, latest[problem.distances.nearest(latest, 1, lost)[:, 0]])
            if len(lost := lost[is_beyond := lengths > radius]):
                batch = 1 + (added if effort.is_over else added // 16)
                latest = np.unique(self._homes[_worst(lost, lengths[is_beyond], batch)])
                centers, added = np.union1d(centers, latest), added + len(latest)
        return centers

    def _centered(
        self, centers: np.ndarray, customers: np.ndarray, sites: np.ndarray, power: int, effort: Effort
    ) -> np.ndarray:
        """Lower Σ distance ** `power`, which draws every center toward its farthest customers."""
        distances = self.problem.distances
        for _ in range(CENTERINGS if len(sites) < len(self.problem.candidates) else 4):
            if not self.has_time(effort):
                break
            slots = distances.nearest(np.r_[centers, self.problem.fixed], 1, customers)[:, 0]
            near = distances.nearest(sites, min(NEARBY, len(sites)), distances.nearest_customer(centers))
            near, is_chosen = np.c_[centers, sites[near]], slots < len(centers)
            lengths = distances.between(customers[is_chosen, None], near[slots[is_chosen]])
            burdens = (lengths / (lengths.max(initial=0) or 1)) ** power
            totals = np.array([np.bincount(slots[is_chosen], each, len(centers)) for each in burdens.T])
            moved = near[np.arange(len(centers)), totals.argmin(0)]
            if (moved == centers).all() or len(np.unique(moved)) < len(moved):
                break
            centers = moved
        return centers

    def _lengths(self, centers: np.ndarray) -> tuple[Allocation, np.ndarray]:
        allocation = self.problem.allocate(centers)
        return allocation, np.where(self._counts, self.problem.distances.between(*allocation[:2]), 0)

    def _spread(self, centers: np.ndarray, count: int) -> tuple[np.ndarray, Allocation, np.ndarray]:
        """Spare centers go to the customers that are furthest from any."""
        problem = self.problem
        if not len(centers) + len(problem.fixed):
            centers = problem.candidates[:1]
        allocation, lengths = self._lengths(centers)
        if (spare := count - len(centers)) <= 0:
            return centers, allocation, lengths
        size = int(MOST_SPREADING / spare)
        some = problem.customers if size >= len(lengths) else self._random.choice(len(lengths), size, replace=False)
        lengths, wanted = lengths[some], []
        for _ in range(spare):
            wanted.append(self._homes[some[farthest := lengths.argmax()]])
            lengths = np.minimum(lengths, problem.distances.between(some, np.array(wanted[-1:])))
            lengths[farthest] = -math.inf
        centers = np.union1d(centers, wanted)
        centers = np.r_[centers, np.setdiff1d(problem.candidates[:count], centers)][:count]
        return centers, *self._lengths(centers)

    @property
    def _order(self) -> np.ndarray:
        distances = self.problem.distances
        return distances.order if isinstance(distances, Coordinates) else self.problem.customers

    def _join(self, lengths: np.ndarray, radius: float, count: int) -> None:
        if lengths.max() > radius:
            lost = self._order[lengths[self._order] > radius]
            self._watched = np.union1d(self._watched, _worst(lost, lengths[lost], 40 + 3 * count))


def _worst(customers: np.ndarray, lengths: np.ndarray, count: int) -> np.ndarray:
    """The farthest of each of up to `count` runs of `customers`, which are neighborhoods."""
    runs = np.arange(len(customers)) * count // len(customers)
    starts = np.flatnonzero(np.diff(runs, prepend=-1))
    tops = np.flatnonzero(lengths == np.maximum.reduceat(lengths, starts).repeat(np.diff(starts, append=len(runs))))
    return customers[tops[np.unique(runs[tops], return_index=True)[1]]]


def _undominated(question: Problem) -> np.ndarray:
    """The candidates, without most of those that reach only customers whom one other reaches too."""
    reached = np.zeros((len(question.candidates), -(-len(question.weights) // 64)), np.uint64)  # a bit for each
    for customers, positions, _ in question.pairs(question.candidates, question.ceilings):
        np.bitwise_or.at(reached, (positions, customers >> 6), np.uint64(1) << (customers & 63).astype(np.uint64))
    distances, kept = question.distances, np.arange(len(reached))
    kept = tree_order(distances.sites[question.candidates]) if isinstance(distances, Coordinates) else kept
    for _ in range(SIFTINGS):
        bits, is_kept = reached[kept], np.ones(len(kept), bool)
        for step in range(1, min(len(kept), max(8, int(SIFTING_WORK / bits.size)))):
            both = bits[step:] | bits[:-step]
            earlier_wins = (both == bits[:-step]).all(1)
            is_kept[step:] &= ~earlier_wins
            is_kept[:-step] &= earlier_wins | (both != bits[step:]).any(1)
        if is_kept.all():
            break
        kept = kept[is_kept]
    return question.candidates[np.sort(kept)]
