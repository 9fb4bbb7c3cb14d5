"""How a location search is to be run, and what it has found so far."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from gpucs.algorithms import DMQLCS, find_algorithm
from gpucs.engine.algorithm import Algorithm
from gpucs.engine.arguments import LARGEST_SEED, check_compile, check_runs
from gpucs.engine.devices import DTYPES, dtype_name, pick_device
from gpucs.engine.objective import Objective
from gpucs.engine.search import Search
from gpucs.engine.space import Space
from gpucs.engine.streams import mix
from gpucs.errors import InputError, check_integer
from gpucs.location.model.instance import Instance
from gpucs.location.model.limits import check_search

# Swap search does the local work, so a deeper look-ahead costs more than it gives, and every nest may as well mutate.
SOLVER_OPTIONS = {"lookahead": 1, "mutation_rate": 1.0, "exchange_rate": 0.5}
MANY_RUNS_UP_TO = 2500  # customers × sites
PLAIN_BUDGET = 30_000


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
    exact: bool = False
    plain_budget: int | None = None  # asks for one search of so many evaluations, in place of the solver's stages
    swap_search: bool = True

    @classmethod
    def check(
        cls,
        *,
        algorithm: str | type[Algorithm],
        options: Mapping[str, Any] | None,
        population: int | None,
        max_evals: int | None,
        swap_search: bool,
        exact: bool,
        runs: int | Iterable[int] | None,
        seed: int,
        device: str | torch.device,
        dtype: Any,
        compile: str | bool,
    ) -> "Effort":
        """From the arguments of `locate`."""
        kind = find_algorithm(algorithm)
        resolved, budget = kind.resolve(options), None
        if kind is not DMQLCS or max_evals is not None or not swap_search:
            budget = check_integer("max_evals", PLAIN_BUDGET if max_evals is None else max_evals, 1)
        else:
            named = set(map(kind.option_name, options or ()))
            resolved |= {name: value for name, value in SOLVER_OPTIONS.items() if name not in named}
        if population is not None:
            population = check_integer("population", population, kind.smallest_population)
        return cls(
            algorithm=kind,
            options=resolved,
            runs=check_runs(1 if runs is None else runs),
            population=population,
            seed=check_integer("seed", seed, 0, LARGEST_SEED),
            device=pick_device(device),
            dtype=DTYPES[dtype_name(dtype)],
            compile=check_compile(compile),
            exact=exact,
            plain_budget=budget,
            swap_search=swap_search,
        )

    def fitted(self, instance: Instance, may_add_runs: bool) -> "Effort":
        """The same, with many runs where they cost little. Refuses what `instance` does not allow."""
        (customers, sites), has_capacities = instance.distances.shape, instance.sites.capacities is not None
        if self.plain_budget is not None and has_capacities:
            raise InputError("Capacities need the full solver. Leave out the algorithm, max_evals and swap_search.")
        is_small = customers * sites <= MANY_RUNS_UP_TO and not has_capacities
        runs = list(range(30)) if may_add_runs and is_small else self.runs
        check_search(customers, sites, len(runs), has_capacities)
        return replace(self, runs=runs)

    def within(self, seconds: float) -> "Effort":
        return replace(self, deadline=time.perf_counter() + seconds)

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
