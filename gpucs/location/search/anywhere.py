"""The multi-source Weber problem: centers off the listed sites, on the plane or the sphere.

Cooper's (1964) location-allocation, with Weiszfeld steps, takes an answer to a local minimum. The places of many local
minima are pooled, and the solver chooses among them, which joins the best parts of each (Brimberg and others, 2014).
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucs.location.model.distances import Coordinates
from gpucs.location.model.problem import Problem
from gpucs.location.model.solution import Allocation
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Answer, Incumbent
from gpucs.location.search.stages import find_answer

MAX_IDLE_ROUNDS = 4
ROUND_GAIN = 1e-8  # a round that gains less is idle
MAX_WORK = 1.5e7  # with no time limit: customers × Weiszfeld steps
SOLVER_WORK = 60  # of one call of the solver, in steps
FEW_CENTERS = 15  # with fewer there are no parts to join, so the search goes on for longer,
MAX_PERSISTENCE = 5  # by up to this factor
SAMPLE = 60  # customers whose places a round offers to the solver,
SAMPLE_PER_CENTER = 12  # and so many more
CALL_TIME = 0.2  # of what is left, for one call of the solver,
CALL_WORK = 0.05  # which gets less work still
WEISZFELD_STEPS = 3  # between allocations
OVER_RELAXATION = 1.6
COINCIDENT = 1e-10  # of the mean distance: a customer that is nearer to its center stands on it
TOLERANCE = 1e-7  # location-allocation ends at this relative gain,
BEST_TOLERANCE = 1e-11  # or at this for the best answer
MAX_HALVINGS = 12  # of a step that breaks the longest allowed distance


class Placed(NamedTuple):
    """An answer on the sites of a `problem` of its own, in which the fixed sites come first."""

    problem: Problem
    answer: Answer

    @property
    def places(self) -> np.ndarray:
        """Of the chosen centers."""
        return _coordinates(self.problem).sites[self.answer.centers]


def _coordinates(problem: Problem) -> Coordinates:
    assert isinstance(problem.distances, Coordinates)
    return problem.distances


def _on(problem: Problem, places: np.ndarray) -> Problem:
    """The same with `places` for candidates, which all have the capacity and the opening cost of the listed ones."""
    distances = _coordinates(problem)
    like = np.r_[problem.fixed, np.full(len(places), problem.candidates[0])]
    return replace(
        problem,
        distances=replace(distances, sites=np.r_[distances.sites[problem.fixed], places]),
        candidates=len(problem.fixed) + np.arange(len(places)),
        fixed=np.arange(len(problem.fixed)),
        capacity=problem.capacity and replace(problem.capacity, capacities=problem.capacity.capacities[like]),
        opening_costs=problem.opening[like],
    )


def _placed(problem: Problem, answer: Answer) -> Placed:
    """`answer`, with only its own centers for sites."""
    own = _on(problem, _coordinates(problem).sites[answer.centers])
    number = np.zeros(problem.distances.shape[1], int)
    number[np.r_[problem.fixed, answer.centers]] = np.r_[own.fixed, own.candidates]
    allocation = answer.allocation._replace(sites=number[answer.allocation.sites])
    return Placed(own, Answer(own.candidates, allocation, own.cost(own.candidates, allocation)))


class FreePlacement:
    """It starts from an `answer` on the listed sites, and never ends with a worse one."""

    def __init__(
        self, problem: Problem, answer: Answer, config: SearchConfig, budget: Budget, incumbent: Incumbent
    ) -> None:
        self.problem = replace(problem, distances=replace(_coordinates(problem), floored=False))
        self.config = config
        self.budget = budget
        self.incumbent = incumbent
        self.best = _placed(self.problem, answer)
        self._start = Placed(problem, answer)
        self._persistence = float(np.clip(FEW_CENTERS / max(len(answer.centers), 1), 1, MAX_PERSISTENCE))
        self._random = np.random.default_rng(config.seed)
        self._work = 0.0

    def solve(self) -> Placed:
        listed, start = self._start
        interrupted = start.interrupted
        try:
            if len(start.centers) and not interrupted:
                self._search()
        except KeyboardInterrupt:
            interrupted = True
        problem, answer = self.best
        problem = replace(problem, distances=replace(_coordinates(problem), floored=_coordinates(listed).floored))
        answer = replace(answer, cost=problem.cost(answer.centers, answer.allocation))
        if answer.cost >= start.cost:
            problem, answer = _placed(listed, start)
        self.incumbent.costs[:] = np.minimum(self.incumbent.costs, answer.cost)
        return Placed(problem, replace(answer, interrupted=interrupted))

    @property
    def _is_over(self) -> bool:
        is_spent = self._work > MAX_WORK * self._persistence and not self.budget.runs_to_deadline
        return self.budget.is_over or self.best.answer.cost == 0 or is_spent

    def _search(self) -> None:
        customers = _coordinates(self.problem).customers
        idle = 0
        self._descend(self.best)
        for number in itertools.count():
            if self._is_over or (idle >= MAX_IDLE_ROUNDS * self._persistence and not self.budget.runs_to_deadline):
                return
            previous = self.best.answer.cost
            config = replace(self.config.reseeded(number), runs=self.config.runs[:1])
            count = len(self.best.places)
            size = max(min(SAMPLE + SAMPLE_PER_CENTER * count, len(customers)), count)
            sample = self._random.choice(customers, size, replace=size > len(customers))
            pool = [self.best.places, sample, self._choose(sample, config)]
            self._choose(np.concatenate(pool), config, self.best.answer)
            idle = 0 if self.best.answer.cost < previous * (1 - ROUND_GAIN) else idle + 1

    def _choose(self, places: np.ndarray, config: SearchConfig, start: Answer | None = None) -> np.ndarray:
        """The local minimum from the solver's choice among `places`. Those of a `start` come first among them."""
        if self._is_over:
            return places[:0]
        problem = _on(self.problem, places)
        own = Incumbent.none(1)
        answer = find_answer(problem, config, self.budget.for_subproblem(CALL_TIME, CALL_WORK), own, start)
        self.incumbent.add_subproblem(own)
        self._work += SOLVER_WORK * len(problem.weights)
        if answer.interrupted:
            raise KeyboardInterrupt
        return self._descend(_placed(problem, answer)) if answer.cost < np.inf else places[:0]

    def _onto_surface(self, places: np.ndarray) -> np.ndarray:
        lengths = np.linalg.norm(places, axis=1, keepdims=True)
        return places / np.maximum(lengths, 1e-300) if _coordinates(self.problem).radius else places

    def _evaluate(self, places: np.ndarray, allocation: Allocation | None) -> Placed:
        problem = _on(self.problem, places)
        allocation = allocation or problem.allocate(problem.candidates)
        lengths = allocation.lengths(problem.distances)
        cost = (problem.weights[allocation.customers] * allocation.fractions * lengths).sum() + problem.opening.sum()
        cost = cost if lengths.max() <= problem.max_distance else np.inf
        return Placed(problem, Answer(problem.candidates, allocation, cost))

    def _descend(self, placed: Placed) -> np.ndarray:
        """Location-allocation. With capacities, the allocation stays."""
        while len(placed.places) and not self.budget.is_over:
            problem, answer = placed
            places = self._weiszfeld(problem, answer.allocation)[len(problem.fixed) :]
            moved = self._evaluate(places, answer.allocation if problem.capacity else None)
            gain = 1 - moved.answer.cost / (answer.cost or 1) if moved.answer.cost < np.inf else 0
            placed = moved if moved.answer.cost < answer.cost else placed
            if placed.answer.cost < self.best.answer.cost:
                self.best = placed
                self.incumbent.costs[:] = np.minimum(self.incumbent.costs, placed.answer.cost)
            if gain < (BEST_TOLERANCE if placed is self.best else TOLERANCE) or placed.answer.cost == 0:
                break
        return placed.places

    def _weiszfeld(self, problem: Problem, allocation: Allocation) -> np.ndarray:
        """All sites after some steps, in Vardi and Zhang's (2000) form, which can leave a customer's own place."""
        distances = _coordinates(problem)
        customers, sites, fractions = allocation
        points = distances.customers[customers].T.copy()
        weights = problem.weights[customers] * fractions
        places = distances.sites
        count = len(places)
        for _ in range(WEISZFELD_STEPS):
            centers = places.T.take(sites, 1)
            offsets = points - centers
            if distances.radius:
                heights = (offsets * centers).sum(0)
                offsets -= heights * centers  # into the tangent plane
            lengths = np.sqrt((offsets * offsets).sum(0))
            arcs = np.arctan2(lengths, 1 + heights) if distances.radius else lengths
            is_apart = lengths > COINCIDENT * lengths.mean()
            by_length, by_arc = (np.divide(weights, each, out=0 * weights, where=is_apart) for each in (lengths, arcs))
            resultants = np.column_stack([np.bincount(sites, by_length * axis, count) for axis in offsets])  # R
            norms = np.linalg.norm(resultants, axis=1)  # r
            eta = np.bincount(sites, weights * ~is_apart, count)  # the weight that stands on the center
            sizes = np.divide(norms - eta, norms * np.bincount(sites, by_arc, count), out=0 * eta, where=norms > eta)
            sizes[problem.fixed] = 0
            places = self._backtrack(problem, allocation, places, OVER_RELAXATION * resultants * sizes[:, None])
            self._work += len(customers)
        return places

    def _backtrack(self, problem: Problem, allocation: Allocation, places: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """`places` after as much of their `steps` as leaves none of their customers too far away."""
        for _ in range(MAX_HALVINGS):
            moved = np.where(steps.any(1, keepdims=True), self._onto_surface(places + steps), places)
            if problem.max_distance == np.inf:
                return moved
            lengths = allocation.lengths(replace(_coordinates(problem), sites=moved))
            if not len(too_far := allocation.sites[lengths > problem.max_distance]):
                return moved
            steps[too_far] /= 2
        moved[too_far] = places[too_far]
        return moved
