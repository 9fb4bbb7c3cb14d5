"""How a location search is run: the algorithm, its runs and its device."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import torch

from gpucs.algorithms import DMQLCS, find_algorithm
from gpucs.engine.algorithm import Algorithm
from gpucs.engine.arguments import LARGEST_SEED, check_compile, check_runs
from gpucs.engine.devices import CPU, DTYPES, OnGpu, check_device, device_for_kernel, dtype_name
from gpucs.engine.objective import Objective
from gpucs.engine.search import Search
from gpucs.engine.space import Space
from gpucs.engine.streams import mix
from gpucs.errors import InputError, check_integer
from gpucs.kernels.backend import Entry
from gpucs.kernels.location import Kernels
from gpucs.location.model.instance import Instance
from gpucs.location.model.limits import check_search
from gpucs.location.search.kernels import start_kernels
from gpucs.location.search.params import SolverParams

# Swap search does the local work, so a deeper look-ahead costs more than it gives, and every nest may as well mutate.
SOLVER_OPTIONS = {"lookahead": 1, "mutation_rate": 1.0, "exchange_rate": 0.5}
MANY_RUNS = 30  # by default,
MANY_RUNS_UP_TO = 2500  # for so many customers × sites
PLAIN_EVALS = 30_000
WORK_OF_A_CUSTOMER = 500_000  # elementary operations for one nest, in a whole search
SEARCH_KERNEL = OnGpu(build_seconds=10, cores=2, cores_in_slow_float64=1.2)


@dataclass(frozen=True)
class SearchConfig:
    algorithm: type[Algorithm]
    options: dict[str, Any]
    runs: list[int]
    population: int | None
    seed: int
    device: torch.device
    dtype: torch.dtype
    compile: str
    may_take_gpu: bool = False  # once the size of the problem is known
    exact: bool = False
    plain_evals: int | None = None  # asks for one search of so many evaluations, in place of the solver's stages
    swap_search: bool = True
    kernels: Kernels | None = None
    params: SolverParams = field(default_factory=SolverParams)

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
    ) -> "SearchConfig":
        """From the arguments of `locate`."""
        kind = find_algorithm(algorithm)
        resolved = kind.resolve(options)
        plain_evals = None
        if kind is not DMQLCS or max_evals is not None or not swap_search:
            plain_evals = check_integer("max_evals", PLAIN_EVALS if max_evals is None else max_evals, 1)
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
            plain_evals=plain_evals,
            swap_search=swap_search,
            params=SolverParams(),
        )

    @property
    def _has_kernel(self) -> bool:
        return self.algorithm is DMQLCS and self.algorithm(self.options)._is_as_released

    def with_kernels(self, has_capacities: bool, has_side_rules: bool = False) -> "SearchConfig":
        """The same, with its kernels under way. Assigning within rules goes step by step, which suits a CPU."""
        config = self
        names = ["search"] if self._has_kernel and not has_capacities else []
        if has_capacities or has_side_rules:
            config = replace(self, device=CPU, dtype=torch.float64)
            names.append("assignment")
        kernels = None if self.compile == "off" else start_kernels((*names, "bound"), config.device, config.dtype)
        return replace(config, kernels=kernels)

    def kernel(self, name: str) -> Entry | None:
        return self.kernels.get(name) if self.kernels else None

    def for_instance(
        self, instance: Instance, has_side_rules: bool, is_plain: bool, may_add_runs: bool
    ) -> "SearchConfig":
        """The same, with many runs where they cost little. Refuses what the question does not allow."""
        customers, sites = instance.distances.shape
        has_capacities = instance.sites.capacities is not None
        if self.plain_evals is not None and has_capacities:
            raise InputError("Capacities need the full solver. Leave out the algorithm, max_evals and swap_search.")
        has_rules = has_capacities or has_side_rules
        is_small = customers * sites <= MANY_RUNS_UP_TO and not has_rules
        runs = list(range(MANY_RUNS)) if may_add_runs and is_small else self.runs
        if self.plain_evals is not None and not is_plain:
            raise InputError(
                "A plain search only chooses p of the sites for the least cost. Leave out the algorithm, max_evals and "
                "swap_search."
            )
        check_search(customers, len(runs))
        config = replace(self, runs=runs)
        if self.may_take_gpu and self.compile != "off" and self._has_kernel and not has_rules:
            nests = len(runs) * (self.population or self.params.max_population)
            device = device_for_kernel(nests, nests * customers * WORK_OF_A_CUSTOMER, self.dtype, SEARCH_KERNEL)
            return config if device == CPU else replace(config, device=device).with_kernels(has_capacities)
        return config

    def search(self, space: Space, cost: Callable[..., Any], population: int, evaluations: int) -> Search:
        objective = Objective(cost)
        objective.capturable = getattr(space, "is_capturable", True)
        return Search(
            self.algorithm, self.options, space, objective, runs=self.runs, seed=self.seed, population=population,
            budget=evaluations, device=self.device, dtype=self.dtype,
        )  # fmt: skip

    def reseeded(self, number: int) -> "SearchConfig":
        return replace(self, seed=int(mix(torch.tensor(self.seed) ^ (number + 1)) & LARGEST_SEED))
