"""The search behind an `Optimizer`. All that it knows follows from its events: the asks, tells and rounds, in order."""

from collections import Counter
from typing import Any

import numpy as np

from gpucs.engine.batch.domain import FIRST, Domain
from gpucs.engine.constraints import Constraints
from gpucs.engine.repeating import generators_of, repeatable
from gpucs.errors import InputError
from gpucs.optimize.solve.eager import EagerEvaluator, Key, key_of
from gpucs.optimize.solve.evaluator import Stop
from gpucs.optimize.solve.multistart import Multistart, polish_next, step
from gpucs.optimize.solve.params import SolveParams
from gpucs.optimize.solve.planning import Planner
from gpucs.optimize.solve.reporting import CONVERGED, RUNNING, reason_of
from gpucs.optimize.solve.settings import Settings

ENOUGH_TOLD = 0.5  # of a batch, for `ask` to go on without the rest
EXTRA_STEP = 0.5  # of the difference of two points of a batch, by which a further point lies off a third
Event = dict[str, Any]


class _Unanswered(BaseException):
    """Breaks a step off, until the points that are `awaited` have their values."""


class _AskingEvaluator(EagerEvaluator):
    def __init__(self, domain: Domain, constraints: Constraints, settings: Settings) -> None:
        super().__init__(domain, constraints, settings, lambda evaluator: None)
        self.awaited: dict[Key, np.ndarray] = {}
        self._unread: Key | None = None  # of the last batch, until the step that is taken again has come to it

    def _is_wanted(self, key: Key, limits: np.ndarray | None) -> bool:
        if key == self._unread:
            self._unread = None
        return super()._is_wanted(key, limits)

    def _fetch(self, points: np.ndarray, keys: list[Key], limits: np.ndarray | None) -> None:
        if new := [row for row, key in enumerate(keys) if key not in self.known]:
            for row, values in zip(new, self.constraints.evaluate(points[new]), strict=True):
                self.known[keys[row]] = None, values
        self.awaited = {key: point for key, point in zip(keys, points, strict=True) if self._is_wanted(key, limits)}
        if self.awaited and self._unread:
            raise InputError(
                "A step of the algorithm, or the polish, asks for other points when it is taken again, as an Optimizer "
                "must. Take random numbers from generation.random, and not from a generator that the step makes."
            )
        if self.awaited:
            self._unread = next(iter(self.awaited))
            raise _Unanswered

    def learn(self, point: np.ndarray, value: float) -> np.ndarray:
        """Returns the constraints' values. One that comes after its point was given up changes no step."""
        key = key_of(point)
        if key not in self.awaited:  # it may be awaited again, for the test of noise
            key = next((each for each in self.awaited if each[1] > 0 and each[0] == key[0]), key)
        if key not in self.known:
            self.known[key] = None, self.constraints.evaluate(point[None])[0]
        earlier, others = self.known[key]
        if earlier is None:
            self.known[key] = value, others
        self.awaited.pop(key, None)
        return others


class Dialogue:
    """Attributes:
    reason: why the search has ended, or `RUNNING`.
    outstanding: how often each point that was ever asked has yet to be told.
    """

    def __init__(self, domain: Domain, constraints: Constraints, settings: Settings, starts: np.ndarray) -> None:
        self._evaluator = _AskingEvaluator(domain, constraints, settings)
        self.state = Multistart(Planner(self._evaluator, SolveParams()), starts[None])
        self.reason = RUNNING
        self.outstanding: Counter[Key] = Counter()
        self._followed = 0  # events
        self._plans: list[tuple[int, int]] = []  # that are among them
        self._steps = 0
        self._generators = generators_of(settings.algorithm, *filter(callable, [settings.polish]))
        self._batch = np.empty((0, domain.dim))  # that the search waits for, as it was at first
        self._extras: set[Key] = set()  # asked after the batch
        self._overtaken = 0  # of those, told

    def follow(self, events: list[Event]) -> None:
        """Takes in those that are new."""
        new = events[self._followed :]
        self._plans += [tuple(event["round"]) for event in new if "round" in event]
        self.state.planner.plans += self._plans[len(self.state.planner.plans) :]
        for event in new:
            if "asked" in event:
                self._hand_out(np.array(event["asked"], float).reshape(-1, self._evaluator.domain.dim))
            elif "told" in event:
                self._take(np.array(event["told"], float), np.array(event["funs"], float))
        self._followed += len(new)

    def new_rounds(self) -> list[Event]:
        return [{"round": plan} for plan in self.state.planner.plans[len(self._plans) :]]

    def advance(self) -> None:
        """Takes steps until the search waits for values, or ends."""
        while self.reason == RUNNING and not self._evaluator.awaited:
            try:
                algorithm = self.state.runs.search.model.algorithm if self.state.runs else None
                with repeatable(self._generators, algorithm, [self._evaluator.settings.seed, self._steps]):
                    step(self.state)
                self._steps += 1
                self.reason = RUNNING if self.state.phase else reason_of(self.state)
            except Stop as stop:
                self.reason = str(stop)
            except _Unanswered:
                self._batch = np.array(list(self._evaluator.awaited.values()))
                self._extras = set()
                self._overtaken = 0

    def _not_asked(self) -> list[np.ndarray]:
        """The awaited points that nobody has been given."""
        seen: Counter[Key] = Counter()
        points = []
        for (digest, _), point in self._evaluator.awaited.items():
            seen[digest, 0] += 1
            if seen[digest, 0] > self.outstanding[digest, 0]:
                points.append(point)
        return points

    def _move_on(self) -> None:
        """Points are taken as lost once most of their batch is told, or as many that were asked after them."""
        evaluator = self._evaluator
        self.advance()
        while self.reason == RUNNING and not self._not_asked():
            is_mostly_told = len(evaluator.awaited) <= (1 - ENOUGH_TOLD) * len(self._batch)
            if not (is_mostly_told or self._overtaken >= len(self._batch) or evaluator.nfev[0] >= evaluator.max_evals):
                return
            for point in list(evaluator.awaited.values()):
                evaluator.learn(point, np.nan)
            self.advance()

    def offer(self) -> np.ndarray:
        """What to ask for: the search's own points, or for a caller who has room for more, mutants of those."""
        evaluator = self._evaluator
        self._move_on()
        if (points := self._not_asked()) or self.reason != RUNNING:
            return np.reshape(points, (-1, evaluator.domain.dim))
        random = np.random.default_rng([evaluator.settings.seed, evaluator.nfev[0]])
        count = int(min(len(self._batch), evaluator.max_evals - evaluator.nfev[0]))
        base, first, second = (random.permutation(self._batch)[:count] for _ in range(3))
        mutants = base + random.uniform(0, 2 * EXTRA_STEP, base.shape) * (first - second)
        mutants = evaluator.domain.snapped(FIRST, mutants[None])[0]
        rows = {key_of(point): row for row, point in enumerate(mutants)}
        mutants = mutants[[row for key, row in rows.items() if key not in self.outstanding]]
        if evaluator.constraints and len(mutants):
            mutants = mutants[evaluator.constraints.violation(evaluator.constraint_values(mutants)) == 0]
        return mutants

    def _hand_out(self, points: np.ndarray) -> None:
        self._move_on()
        keys = list(map(key_of, points))
        self.outstanding.update(keys)
        self._evaluator.nfev += len(keys)
        self._extras.update(key for key in keys if key not in self._evaluator.awaited)
        if not keys:  # with nothing more to offer, waiting is no use
            self._overtaken = len(self._batch)

    def _take(self, points: np.ndarray, values: np.ndarray) -> None:
        self.advance()
        if not len(points):
            return
        keys = list(map(key_of, points))
        self.outstanding.subtract(keys)
        self._overtaken += len(self._extras.intersection(keys))
        others = np.array(list(map(self._evaluator.learn, points, values.tolist())))
        self._evaluator.record(FIRST, points[None], values[None], others[None])
        if self.reason == CONVERGED and reason_of(self.state) != CONVERGED:  # a late point has beaten the runs
            polish_next(self.state, FIRST)
            self.reason = RUNNING
