"""The best answers so far, and the best bound."""

import math
from dataclasses import dataclass, field

import numpy as np

from gpucs.engine.search import Search
from gpucs.location.model.problem import MIN_GAIN, PROOF_TOLERANCE
from gpucs.location.model.solution import Allocation


@dataclass(frozen=True)
class Answer:
    """With nothing feasible, it holds the best attempt, and its cost is inf. So is a bound that proves that."""

    centers: np.ndarray  # the chosen sites
    allocation: Allocation
    cost: float
    bound: float = 0.0
    stage: str = "search"  # or "exact"
    interrupted: bool = False

    @property
    def is_proven(self) -> bool:
        return self.bound >= self.cost * (1 - PROOF_TOLERANCE)


@dataclass
class Incumbent:
    """Each run's best centers, allocation and cost, and the lower bound. An interrupted search leaves it valid."""

    centers: list[np.ndarray]
    allocations: list[Allocation | None]
    costs: np.ndarray
    bound: float = 0.0
    infeasible_from: float = math.inf  # the cost from which an answer breaks a limit
    history: list[tuple[int, np.ndarray]] = field(default_factory=list)  # evaluations so far, and each run's cost
    evaluations: int = 0
    compile_seconds: float = 0.0
    path: str = "eager"  # the fastest that any search took

    @classmethod
    def none(cls, runs: int) -> "Incumbent":
        return cls([np.empty(0, dtype=np.int64)] * runs, [None] * runs, np.full(runs, np.inf))

    @property
    def cost(self) -> float:
        return float(self.costs.min())

    @property
    def best(self) -> np.ndarray:
        return self.centers[self.costs.argmin()]

    @property
    def allocation(self) -> Allocation:
        allocation = self.allocations[self.costs.argmin()]
        assert allocation is not None
        return allocation

    def update(self, centers: np.ndarray, allocation: Allocation, cost: float, run: int | None = None) -> None:
        """For one run, or for all."""
        for each in range(len(self.costs)) if run is None else [run]:
            if cost < self.costs[each] * (1 - MIN_GAIN):
                self.centers[each] = centers
                self.allocations[each] = allocation
                self.costs[each] = cost

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def add_work(self, evaluations: int, compile_seconds: float, path: str) -> None:
        self.evaluations += evaluations
        self.compile_seconds += compile_seconds
        self.path = self.path if path == "eager" else path

    def add_subproblem(self, other: "Incumbent") -> None:
        self.add_work(other.evaluations, other.compile_seconds, other.path)

    def add_search(self, search: Search, has_costs: bool = True) -> None:
        outcome = search.outcome()
        if has_costs:
            for spent, values in zip(outcome["history_evals"], outcome["history"].T, strict=True):
                self.history.append((self.evaluations + int(spent), np.minimum(values, self.costs)))
        self.add_work(int(outcome["nfev"].max()), search.stepper.seconds, search.stepper.name)
