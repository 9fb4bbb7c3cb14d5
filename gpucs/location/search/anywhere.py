"""Free placement: centers off the listed sites, on the plane or the sphere.

Weiszfeld's steps settle centers among their customers. Many settled answers, from shaken ones and from the solver's on
a few customers' places, pool their places. The solver then chooses among those, which joins the best parts of each.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucs.location.model.distances import Coordinates
from gpucs.location.model.problem import Allocation, Problem
from gpucs.location.search.effort import Effort, Findings
from gpucs.location.search.stages import Answer, find_answer

SHAKES, PATIENCE = 8, 4  # of a round, and the rounds with no gain that end it
WORK = 1.5e7  # with no time limit: customers, times the steps that they have pulled in
FEW_CENTERS = 15  # with fewer there are no parts to join, so the search goes on for longer
WANDERING = 1e-3  # of a center's cost: an answer that is so much worse than the best is still shaken further
OVERSHOOT = 1.6  # Weiszfeld's steps are too short


class Placed(NamedTuple):
    """An answer on the sites of a `problem` of its own, in which the open sites come first."""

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
    distances, count = _coordinates(problem), len(problem.fixed)
    like = np.r_[problem.fixed, np.full(len(places), problem.candidates[0])]
    return replace(
        problem,
        distances=replace(distances, sites=np.r_[distances.sites[problem.fixed], places]),
        candidates=count + np.arange(len(places)),
        fixed=np.arange(count),
        capacities=None if problem.capacities is None else problem.capacities[like],
        opening_costs=problem.opening[like],
    )


def _alone(problem: Problem, answer: Answer) -> Placed:
    """`answer`, with only its own centers for sites."""
    own, number = _on(problem, _coordinates(problem).sites[answer.centers]), np.zeros(problem.distances.shape[1], int)
    number[np.r_[problem.fixed, answer.centers]] = np.arange(len(problem.fixed) + len(answer.centers))
    allocation = answer.allocation._replace(sites=number[answer.allocation.sites])
    return Placed(own, Answer(own.candidates, allocation, own.cost(own.candidates, allocation), 0.0))


class FreePlacement:
    def __init__(self, problem: Problem, effort: Effort, findings: Findings) -> None:
        self.listed, self.effort, self.findings = problem, effort, findings
        self.problem = replace(problem, distances=replace(_coordinates(problem), floored=False))
        self._random, self._work = np.random.default_rng(effort.seed), 0.0

    def improve(self, answer: Answer) -> Placed:
        """Never worse than `answer`, which is on the listed sites."""
        self.best = self._latest = _alone(self.problem, answer)
        self._persistence, interrupted = max(1, FEW_CENTERS / max(len(answer.centers), 3)), answer.interrupted
        try:
            if len(answer.centers) and not interrupted:
                self._search()
        except KeyboardInterrupt:
            interrupted = True
        problem = replace(
            self.best.problem,
            distances=replace(_coordinates(self.best.problem), floored=_coordinates(self.listed).floored),
        )
        cost = problem.cost(self.best.answer.centers, self.best.answer.allocation)
        problem, found = (
            Placed(problem, replace(self.best.answer, cost=cost)) if cost < answer.cost else _alone(self.listed, answer)
        )
        self.findings.costs[:] = np.minimum(self.findings.costs, found.cost)
        return Placed(problem, replace(found, interrupted=interrupted))

    @property
    def _is_over(self) -> bool:
        is_spent = self._work > WORK * self._persistence and not self.effort.persists
        return self.effort.is_over or self.best.answer.cost == 0 or is_spent

    def _search(self) -> None:
        customers, idle = _coordinates(self.problem).customers, 0
        self._settle(self.best)
        for number in itertools.count():
            if self._is_over or (idle >= PATIENCE * self._persistence and not self.effort.persists):
                return
            before, effort = self.best.answer.cost, self.effort.stage(number)
            size = 12 * len(self.best.places) + 60
            drawn = self._random.choice(
                customers,
                size if size < len(customers) else max(len(customers), len(self.best.places)),
                replace=len(customers) < len(self.best.places),
            )
            pool = [self.best.places, drawn, self._solve(drawn, effort)]
            pool += [self._shaken() for _ in range(SHAKES * (self.problem.capacities is None)) if not self._is_over]
            self._solve(np.concatenate(pool), effort, from_best=True)
            idle = 0 if self.best.answer.cost < before * (1 - 1e-8) else idle + 1

    def _solve(self, places: np.ndarray, effort: Effort, from_best: bool = False) -> np.ndarray:
        """The solver's choice among `places`, settled. With `from_best`, they begin with the best answer's."""
        if self._is_over:
            return places[:0]
        problem, own, part = _on(self.problem, places), Findings.none(1), effort.part(0.2)
        part = replace(part, work=0.05 * part.work, runs=effort.runs[:1])
        answer = find_answer(problem, part, own, self.best.answer if from_best else None)
        self.findings.count_in(own)
        self._work += 60 * len(problem.weights)
        if answer.interrupted:
            raise KeyboardInterrupt
        return self._settle(_alone(problem, answer)) if answer.cost < np.inf else places[:0]

    def _shaken(self) -> np.ndarray:
        """The latest good answer, with each center moved part of the way to one of its customers, and settled."""
        (customers, sites, _), places = self._latest.answer.allocation, _coordinates(self._latest.problem).sites
        aims, order = places.copy(), self._random.permutation(len(customers))
        aims[sites[order]] = _coordinates(self.problem).customers[customers[order]]
        moved = self._onto_surface(places + (aims - places) * 10 ** self._random.uniform(-1.5, 0))
        return self._settle(self._at(moved[len(self.problem.fixed) :], None))

    def _onto_surface(self, places: np.ndarray) -> np.ndarray:
        lengths = np.linalg.norm(places, axis=1, keepdims=True)
        return places / np.maximum(lengths, 1e-300) if _coordinates(self.problem).radius else places

    def _at(self, places: np.ndarray, allocation: Allocation | None) -> Placed:
        problem = _on(self.problem, places)
        allocation = allocation or problem.allocate(problem.candidates)
        distances = problem.distances.between(*allocation[:2])
        cost = (problem.weights[allocation.customers] * allocation.shares * distances).sum() + problem.opening.sum()
        return Placed(
            problem,
            Answer(problem.candidates, allocation, cost if distances.max() <= problem.max_distance else np.inf, 0.0),
        )

    def _settle(self, placed: Placed) -> np.ndarray:
        """Move centers to their customers and customers to their centers, until that gains nothing."""
        while len(placed.places) and not self.effort.is_over:
            allocation = placed.answer.allocation
            places = self._pulled(placed.problem, allocation)[len(self.problem.fixed) :]
            following = self._at(places, None if self.problem.capacities is None else allocation)
            gain = 1 - following.answer.cost / (placed.answer.cost or 1) if following.answer.cost < np.inf else 0
            placed = following if following.answer.cost < placed.answer.cost else placed
            if placed.answer.cost < self.best.answer.cost:
                self.best = placed
                self.findings.costs[:] = np.minimum(self.findings.costs, placed.answer.cost)
            if gain < (1e-11 if placed is self.best else 1e-7) or placed.answer.cost == 0:
                break
        if placed.answer.cost <= self.best.answer.cost * (1 + WANDERING / max(len(placed.places), 1)):
            self._latest = placed
        return placed.places

    def _pulled(self, problem: Problem, allocation: Allocation) -> np.ndarray:
        """All sites after some steps, in Vardi and Zhang's form, which can leave a customer's own place."""
        distances, (customers, sites, shares) = _coordinates(problem), allocation
        points, weights = distances.customers[customers].T.copy(), problem.weights[customers] * shares
        places, count = distances.sites, len(distances.sites)
        for _ in range(3):
            centers = places.T.take(sites, 1)
            offsets = points - centers
            if distances.radius:
                heights = (offsets * centers).sum(0)
                offsets -= heights * centers  # along the surface
            lengths = np.sqrt((offsets * offsets).sum(0))
            spans = np.arctan2(lengths, 1 + heights) if distances.radius else lengths
            is_apart = lengths > 1e-10 * lengths.mean()
            strengths = np.divide(weights, lengths, out=np.zeros(len(weights)), where=is_apart)
            pulls = np.column_stack([np.bincount(sites, strengths * axis, count) for axis in offsets])
            stiffness = np.bincount(sites, np.divide(weights, spans, out=np.zeros(len(weights)), where=is_apart), count)
            force, held = np.linalg.norm(pulls, axis=1), np.bincount(sites, weights * ~is_apart, count)
            free = np.divide(force - held, force * stiffness, out=np.zeros(count), where=force > held)
            free[problem.fixed] = 0
            places = self._within_reach(problem, allocation, places, OVERSHOOT * pulls * free[:, None])
            self._work += len(customers)
        return places

    def _within_reach(
        self, problem: Problem, allocation: Allocation, places: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """`places` after as much of their `steps` as leaves none of their customers too far away."""
        for _ in range(12):
            moved = np.where(steps.any(1, keepdims=True), self._onto_surface(places + steps), places)
            if problem.max_distance == np.inf:
                return moved
            lengths = replace(_coordinates(problem), sites=moved).between(*allocation[:2])
            if not len(strained := allocation.sites[lengths > problem.max_distance]):
                return moved
            steps[strained] /= 2
        moved[strained] = places[strained]
        return moved
