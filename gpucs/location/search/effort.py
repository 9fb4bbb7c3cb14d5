"""How a location search is to be run, and what it has found so far."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from gpucs.algorithms import DMQLCS, find_algorithm
from gpucs.engine import streams
from gpucs.engine.algorithm import Algorithm
from gpucs.engine.arguments import LARGEST_SEED, check_compile, check_runs
from gpucs.engine.devices import CPU, DTYPES, check_device, device_for_kernel, dtype_name
from gpucs.engine.fusion import constants_of
from gpucs.engine.objective import Objective
from gpucs.engine.search import Search
from gpucs.engine.space import Space
from gpucs.engine.streams import mix
from gpucs.errors import InputError, check_integer
from gpucs.kernels.backend import Entry
from gpucs.kernels.location import Kernels
from gpucs.location.model.instance import Instance
from gpucs.location.model.limits import check_search
from gpucs.location.model.problem import Allocation
from gpucs.location.search import regions, sites, swap, tabu, transport
from gpucs.location.search.sites import SiteSets

# Swap search does the local work, so a deeper look-ahead costs more than it gives, and every nest may as well mutate.
SOLVER_OPTIONS = {"lookahead": 1, "mutation_rate": 1.0, "exchange_rate": 0.5}
MANY_RUNS_UP_TO = 2500  # customers × sites
PLAIN_BUDGET = 30_000
USUAL_POPULATION = 8
WORK_OF_A_CUSTOMER = 50_000  # elementary operations for one nest, in a whole search
REFERENCES = {"search": (streams, sites, swap, regions), "assignment": (tabu, transport), "bound": ()}  # of each kernel


def kernel_constants(name: str) -> dict[str, float]:
    return constants_of(*(module.__name__ for module in REFERENCES[name]))


def start_kernels(names: Iterable[str], device: torch.device, dtype: torch.dtype) -> Kernels:
    return Kernels({name: kernel_constants(name) for name in names}, device, dtype)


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
    may_take_gpu: bool = False  # once the size of the problem is known
    exact: bool = False
    plain_budget: int | None = None  # asks for one search of so many evaluations, in place of the solver's stages
    swap_search: bool = True
    kernels: Kernels | None = None
    work: float = 1.0  # the share of the usual work that is done, unless it `persists`
    persists: bool = False  # whether only a proof ends it before the deadline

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
            device=check_device(device) or CPU,
            may_take_gpu=device == "auto",
            dtype=DTYPES[dtype_name(dtype)],
            compile=check_compile(compile),
            exact=exact,
            plain_budget=budget,
            swap_search=swap_search,
        )

    def building(self, has_capacities: bool) -> "Effort":
        """The same, with its kernels under way. Assigning within capacities goes step by step, which suits a CPU."""
        effort = replace(self, device=CPU, dtype=torch.float64) if has_capacities else self
        names = ("assignment",) if has_capacities else ("search",) if self.algorithm is DMQLCS else ()
        kernels = None if self.compile == "off" else start_kernels((*names, "bound"), effort.device, effort.dtype)
        return replace(effort, kernels=kernels)

    def kernel(self, name: str) -> Entry | None:
        return self.kernels.get(name) if self.kernels else None

    def fitted(self, instance: Instance, is_plain: bool, may_add_runs: bool) -> "Effort":
        """The same, with many runs where they cost little. Refuses what the question does not allow."""
        (customers, sites), has_capacities = instance.distances.shape, instance.sites.capacities is not None
        if self.plain_budget is not None and has_capacities:
            raise InputError("Capacities need the full solver. Leave out the algorithm, max_evals and swap_search.")
        is_small = customers * sites <= MANY_RUNS_UP_TO and not has_capacities
        runs = list(range(30)) if may_add_runs and is_small else self.runs
        if self.plain_budget is not None and not is_plain:
            raise InputError(
                "A plain search only chooses p of the sites for the least cost. Leave out the algorithm, max_evals and "
                "swap_search."
            )
        check_search(customers, len(runs))
        effort = replace(self, runs=runs)
        if self.may_take_gpu and self.compile != "off" and self.algorithm is DMQLCS and not has_capacities:
            nests = len(runs) * (self.population or USUAL_POPULATION)
            device = device_for_kernel(nests, nests * customers * WORK_OF_A_CUSTOMER, self.dtype)
            return effort if device == CPU else replace(effort, device=device).building(has_capacities)
        return effort

    def within(self, seconds: float) -> "Effort":
        return replace(self, deadline=time.perf_counter() + seconds, persists=seconds < math.inf)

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

    def part(self, fraction: float) -> "Effort":
        """For a problem on the way to the answer: `fraction` of the time and of the work, at most."""
        return replace(self.share(fraction), work=self.work * fraction, persists=False)

    def stage(self, number: int) -> "Effort":
        """The same, with other random numbers."""
        return replace(self, seed=int(mix(torch.tensor(self.seed) ^ (number + 1)) & (2**63 - 1)))

    def search(self, space: Space, cost: Callable[..., Any], population: int, budget: int) -> Search:
        objective = Objective(cost)
        objective.capturable = not isinstance(space, SiteSets) or space.is_capturable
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
    """Each run's best centers, allocation and cost, and the lower bound. An interrupted search leaves it valid."""

    centers: list[np.ndarray]
    allocations: list[Allocation | None]
    costs: np.ndarray
    bound: float = 0.0
    infeasible_from: float = math.inf  # the cost from which an answer breaks a limit
    history: list[tuple[int, np.ndarray]] = field(default_factory=list)  # evaluations so far, and each run's cost
    evaluations: int = 0
    compile_seconds: float = 0.0
    path: str = "eager"  # the fastest that any stage took

    @classmethod
    def none(cls, runs: int) -> "Findings":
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

    def offer(self, run: int, centers: np.ndarray, allocation: Allocation, cost: float) -> None:
        if cost < self.costs[run] * (1 - 1e-12):
            self.centers[run], self.allocations[run], self.costs[run] = centers, allocation, cost

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def count_in(self, other: "Findings") -> None:
        """The work that was spent on another problem, on the way to this one."""
        self.evaluations += other.evaluations
        self.compile_seconds += other.compile_seconds
        self.path = self.path if other.path == "eager" else other.path

    def add_history(self, search: Search, with_values: bool = True) -> None:
        outcome = search.outcome()
        if with_values:
            for spent, values in zip(outcome["history_evals"], outcome["history"].T, strict=True):
                self.history.append((self.evaluations + int(spent), np.minimum(values, self.costs)))
        self.evaluations += int(outcome["nfev"].max())
        self.compile_seconds += search.path.seconds
        self.path = self.path if search.path.name == "eager" else search.path.name
