"""How a location search is to be run, and what it has found so far."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from gpucs.algorithms.base import Algorithm
from gpucs.engine.objective import Objective
from gpucs.engine.search import Search
from gpucs.engine.streams import mix
from gpucs.spaces import Space


@dataclass(frozen=True)
class Effort:
    algorithm: type[Algorithm]
    options: dict[str, Any]
    runs: list[int]
    population: int | None
    seed: int
    device: torch.device
    dtype: torch.dtype
    compile: str
    deadline: float = math.inf  # on the clock of time.perf_counter

    @property
    def is_timed(self) -> bool:
        return self.deadline < math.inf

    @property
    def is_over(self) -> bool:
        return time.perf_counter() >= self.deadline

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0)

    def share(self, fraction: float) -> "Effort":
        """The same, with only `fraction` of the time that is left."""
        now = time.perf_counter()
        return replace(self, deadline=now + fraction * (self.deadline - now))

    def stage(self, number: int) -> "Effort":
        """The same, with other random numbers."""
        return replace(self, seed=int(mix(torch.tensor(self.seed) ^ (number + 1)) & (2**63 - 1)))

    def search(self, space: Space, cost: Callable[..., Any], population: int, budget: int) -> Search:
        objective = Objective(cost)
        objective.capturable = True
        return Search(
            self.algorithm,
            self.options,
            space,
            objective,
            runs=self.runs,
            seed=self.seed,
            population=population,
            budget=budget,
            device=self.device,
            dtype=self.dtype,
        )


@dataclass
class Findings:
    """Each run's best centers [runs, p] and their cost, and the lower bound. An interrupted search leaves it valid."""

    centers: np.ndarray
    costs: np.ndarray
    bound: float = 0.0
    assignments: dict[int, np.ndarray | None] = field(default_factory=dict)  # by run, where there are capacities
    history: list[tuple[int, np.ndarray]] = field(default_factory=list)  # evaluations so far, and each run's cost
    evaluations: int = 0
    compile_seconds: float = 0.0
    path: str = "eager"  # the fastest that any stage took

    @classmethod
    def none(cls, runs: int, p: int) -> "Findings":
        return cls(np.zeros((runs, p), dtype=np.int64), np.full(runs, np.inf))

    @property
    def cost(self) -> float:
        return float(self.costs.min())

    @property
    def best(self) -> np.ndarray:
        return self.centers[self.costs.argmin()]

    @property
    def assignment(self) -> np.ndarray | None:
        """Each customer's site in the best run, or None where that is simply the nearest."""
        return self.assignments.get(int(self.costs.argmin()))

    def offer(self, run: int, centers: np.ndarray, cost: float, assignment: np.ndarray | None = None) -> None:
        if cost < self.costs[run] * (1 - 1e-12):
            self.centers[run], self.costs[run], self.assignments[run] = centers, cost, assignment

    def add_history(self, search: Search, with_values: bool = True) -> None:
        outcome = search.outcome()
        if with_values:
            for spent, values in zip(outcome["history_evals"], outcome["history"].T, strict=True):
                self.history.append((self.evaluations + int(spent), np.minimum(values, self.costs)))
        self.evaluations += int(outcome["nfev"].max())
        self.compile_seconds += search.path.seconds
        self.path = self.path if search.path.name == "eager" else search.path.name
