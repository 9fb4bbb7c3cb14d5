"""Rounds of independent searches, each longer than the last, until enough of them agree on the best answer."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from gpucs.optimize.job import Job
from gpucs.optimize.solve.ledger import WORST_FEASIBLE, Candidate, Ledger
from gpucs.optimize.solve.polish import polished

FIRST_BUDGET = 300  # points for each coordinate in a search of the first round, and from round to round
GROWTH = 4
RUGGED = 3  # times as many with integers, which make local minima
FIRST_RUNS = 3
LATER_RUNS = 2
SMALLEST_BUDGET = 48
CPU = torch.device("cpu")


@dataclass
class Rounds:
    """`watch` is called after each generation, and may raise to stop."""

    ledger: Ledger
    algorithm: Any
    runs: int | None
    seed: int
    tol: float
    atol: float
    polishes: bool
    is_batched: bool  # the objective gains from getting the points of all runs at once
    watch: Callable[[], None] = lambda: None
    proposed: int = 0  # points, whether or not they were new and feasible
    found: list[list[Candidate]] = field(default_factory=list)  # by round and run
    scale: float = math.inf  # how far the better of some random points are above the best

    def run(self, most_points: float, start: np.ndarray | None) -> bool:
        """Whether they agreed within `most_points`."""
        ledger = self.ledger
        budget = FIRST_BUDGET * max(2, int((ledger.box[:, 0] < ledger.box[:, 1]).sum()))
        if ledger.constraints:
            ledger.limited(self._random_points(np.random.default_rng(self.seed), 12))
        budget *= RUGGED if ledger.is_integer.any() else 1
        for number in itertools.count():
            left = min(most_points - self.proposed, (ledger.max_evals - ledger.nfev) * (0.9 if self.polishes else 1))
            if number and left < budget / GROWTH * (self.runs or 1):
                break
            runs = self.runs or max(1, min(LATER_RUNS if number else FIRST_RUNS, int(left // SMALLEST_BUDGET)))
            is_last = number and left < 2.5 * runs * budget
            self._round(runs, int(left // runs if is_last else min(left // runs, budget)), None if number else start)
            if self.polishes:
                self.found[-1] = [polished(each, ledger, self.usual_gap) for each in self.found[-1]]
            if self.convergence >= 1:
                return True
            budget *= GROWTH
        return False

    def _random_points(self, random: np.random.Generator, count: int) -> np.ndarray:
        low, high = self.ledger.search_box.T
        return random.uniform(low, high, (count, len(low)))

    def _round(self, runs: int, budget: int, start: np.ndarray | None) -> None:
        random = np.random.default_rng([self.seed, len(self.found)])
        starts = self._random_points(random, runs)[:, None]
        seed = int(random.integers(2**48))
        if start is not None:
            starts[0, 0] = start  # in one run only, or they would agree for no good reason
        self.found.append([])

        def scores(points: np.ndarray) -> np.ndarray:
            found = self.ledger.scores(points)
            self.proposed += len(points)
            if self.scale == math.inf and len(values := found[abs(found) < WORST_FEASIBLE]) > 3:
                self.scale = float(np.quantile(values, 0.25) - values.min()) or math.inf
            self.watch()
            return found

        settings: dict[str, Any] = {"options": None, "population": None, "dtype": "float64", "inputs": "numpy"}
        job = Job.check(
            scores, self.ledger.search_box, algorithm=self.algorithm, max_evals=max(budget, 8), seed=seed, **settings
        )
        size = job.block_size(len(starts), CPU)
        search = job.search(range(len(starts)), CPU)
        try:
            search.start(size, torch.tensor(starts))
            search.choose_stepper("off", calls_back=not self.is_batched)
            search.run()
            self.ledger.assess(self.ledger.place(search.outcome()["xs"]))  # a repair may round otherwise in this batch
        finally:
            if search.blocks and (outcome := search.outcome())["nfev"].all():
                self.found[-1] = list(map(self.ledger.candidate, self.ledger.place(outcome["xs"])))

    @property
    def usual_gap(self) -> float:
        return self.scale if self.scale < math.inf else abs(min(self.ledger.best.value, 1e300)) or 1.0

    @property
    def convergence(self) -> float:
        """It reaches 1 once three searches have the best value, or two have the best point, after the first round."""
        candidates = [candidate for each in self.found for candidate in each]
        if (
            not candidates
            or (best := min(candidates, key=lambda candidate: candidate.rank)).rank[best.violation == 0] == math.inf
        ):
            return 0.0
        index = int(best.violation == 0)  # by value, or else by violation
        widths = np.ptp(self.ledger.box, axis=1)
        scale = self.usual_gap if index else best.violation
        margin = self.atol + self.tol * max(min(abs(best.rank[index]), scale), self.tol * scale)
        reach = self.tol ** (2 / 3) * np.clip(abs(best.x), 1e-2 * widths, widths) * ~self.ledger.is_integer
        alike = [each for each in candidates if (each.violation == 0) == index]
        are_there = [bool((abs(each.x - best.x) <= reach).all()) for each in alike]
        are_as_good = [
            there or each.rank[index] <= best.rank[index] + margin for each, there in zip(alike, are_there, strict=True)
        ]
        is_late = len(self.found) > 1
        if not index and len(self.found) < 3:  # a small feasible region may take long to find
            return 0.0
        return max(sum(are_as_good) / 3, sum(are_there) / 2 * is_late)
