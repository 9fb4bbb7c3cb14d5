"""Bringing every customer within a radius, while watching only a few of them.

Few customers decide the answer: those at the edges. What cannot be done for the watched ones cannot be done for all.
What can be done is tried on all, and those that it misses are watched from then on.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpucs.location.model.distances import Coordinates, tree_order
from gpucs.location.model.problem import Allocation, Problem
from gpucs.location.model.tariff import Tariff
from gpucs.location.search.stages import Answer

ALL_UP_TO = 1000  # customers
FIRST_WATCHED = 200
SIFTINGS, SIFTING_WORK = 6, 4e5  # each compares every site with so many of its neighbors as this allows
MOST_SPREADING = 2e7  # pairs, that are looked at to place spare centers one by one


class Watch:
    """Only the customers that `counts` marks need be within the radius. There are no capacities."""

    def __init__(self, problem: Problem, counts: np.ndarray, seed: int) -> None:
        self.problem, self._counts, self._watched = problem, counts, np.flatnonzero(counts)
        self._random = np.random.default_rng(seed)
        if len(self._watched) > ALL_UP_TO:
            self._watched = np.sort(self._random.choice(self._watched, FIRST_WATCHED, replace=False))

    @property
    def size(self) -> int:
        return len(self._watched)

    def question(self, radius: float, count: int) -> Problem:
        """Are `count` centers enough? Each costs 1, and a trip costs nothing but must not be longer than `radius`."""
        opening = np.ones(self.problem.distances.shape[1])
        opening[self.problem.fixed] = 0
        distances = self.problem.distances.of_customers(self._watched)
        problem = replace(self.problem, distances=distances, weights=np.ones(self.size), tariff=Tariff(travel=0.0))
        problem = replace(problem, p=None, max_distance=radius, opening_costs=opening, target=float(count))
        return replace(problem, candidates=self._undominated(problem))

    def _undominated(self, question: Problem) -> np.ndarray:
        """The candidates, without most of those that reach only customers whom one other reaches too."""
        reached = np.zeros((len(question.candidates), -(-self.size // 64)), np.uint64)  # a bit for each customer
        for customers, positions, _ in question.pairs(question.candidates, question.ceilings):
            np.bitwise_or.at(reached, (positions, customers >> 6), np.uint64(1) << (customers & 63).astype(np.uint64))
        kept = self._site_order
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

    @cached_property
    def _site_order(self) -> np.ndarray:
        distances, sites = self.problem.distances, self.problem.candidates
        return tree_order(distances.sites[sites]) if isinstance(distances, Coordinates) else np.arange(len(sites))

    def tried(self, centers: np.ndarray, radius: float, count: int) -> Answer:
        """`centers`, made up to `count`, with the longest trip for a cost."""
        centers, allocation, lengths = self._spread(centers, count)
        self._join(lengths, radius, count)
        return Answer(centers, allocation, float(lengths.max()), 0.0)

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
        homes = problem.candidates[problem.distances.nearest(problem.candidates, 1, some)[:, 0]]
        for _ in range(spare):
            wanted.append(homes[farthest := lengths.argmax()])
            lengths = np.minimum(lengths, problem.distances.between(some, np.array(wanted[-1:])))
            lengths[farthest] = -math.inf
        centers = np.union1d(centers, wanted)
        centers = np.r_[centers, np.setdiff1d(problem.candidates[:count], centers)][:count]
        return centers, *self._lengths(centers)

    def _join(self, lengths: np.ndarray, radius: float, count: int) -> None:
        """The worst of each neighborhood, among those beyond `radius`."""
        distances = self.problem.distances
        order = distances.order if isinstance(distances, Coordinates) else self.problem.customers
        if len(order := order[lengths[order] > radius]):
            groups = np.array_split(order, min(len(order), 40 + 3 * count))
            self._watched = np.union1d(self._watched, [group[lengths[group].argmax()] for group in groups])
