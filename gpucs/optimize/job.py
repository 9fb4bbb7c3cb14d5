"""A checked description of a search over a box. `minimize`, `sweep` and `compare` all start from one."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from gpucs.algorithms import find_algorithm
from gpucs.compiler import Unsuitable
from gpucs.engine.algorithm import Algorithm, LevyExponent
from gpucs.engine.arguments import LARGEST_SEED
from gpucs.engine.box import Box, check_bounds
from gpucs.engine.devices import CPU, DTYPES, GPU, check_device, device_for_kernel, dtype_name, gpu_or_cpu
from gpucs.engine.fusion import compile_objective
from gpucs.engine.integers import check_flags, searched_bounds, whole_bounds
from gpucs.engine.memory import Footprint
from gpucs.engine.objective import INPUTS, Objective
from gpucs.engine.search import Search
from gpucs.engine.streams import BETA
from gpucs.errors import InputError, check_integer, unknown
from gpucs.kernels.generations import generation_work

if TYPE_CHECKING:
    from gpucs.engine.constrained import Feasibility

BUILT_IN = "problems.get("  # starts the label of a problem that its label defines
MIN_GPU_BATCH = 500_000  # coordinates in a generation, from which a step in torch is meant to be faster on a GPU


def is_built_in(function: Any) -> bool:
    return type(function).__module__ == "problems.problem"


def with_own_rules(function: Any, constraints: Any, integrality: Any) -> tuple[Any, Any]:
    """A built-in problem brings its own, where none are given. Another object's attributes may mean something else."""
    if not is_built_in(function):
        return constraints, integrality
    return constraints or function.constraints, function.integrality if integrality is None else integrality


@dataclass(frozen=True, eq=False)
class Job:
    function: Callable[..., Any]
    bounds: np.ndarray  # [D, 2]
    algorithm: type[Algorithm]
    options: dict[str, Any]
    population: int
    max_evals: int
    seed: int
    dtype: str
    inputs: str
    maximize: bool
    constraints: Any = None  # as SciPy takes them
    is_integer: np.ndarray | None = None  # [D], where there are integers

    @classmethod
    def check(
        cls,
        function: Callable[..., Any],
        bounds: Any,
        *,
        algorithm: str | type[Algorithm],
        options: Mapping[str, Any] | None,
        population: int | None,
        max_evals: int | None,
        seed: int,
        dtype: Any,
        inputs: str,
        maximize: bool = False,
        constraints: Any = None,
        integrality: Any = None,
        stored: Mapping[str, Any] | None = None,
    ) -> "Job":
        """`stored` describes the work that it resumes, if any."""
        if not callable(function):
            raise InputError(f"The objective must be a function, not {function!r}. For a built-in, use problems.get.")
        if inputs not in INPUTS:
            raise unknown("kind of inputs", inputs, INPUTS)
        dtype = dtype_name(dtype)
        box = check_bounds(getattr(function, "bounds", None) if bounds is None else bounds, DTYPES[dtype])
        kind = find_algorithm(algorithm)
        resolved = kind.resolve(options)
        max_evals = check_integer("max_evals", 10_000 * len(box) if max_evals is None else max_evals, 1, 2**62)
        if population is None:
            former = kind._former_population(len(box), max_evals)
            is_former = stored and stored.get("population") == former
            population = former if is_former else kind.population_for(len(box), max_evals)
        population = check_integer(f"The population of {kind.name}", population, kind.smallest_population)
        needed = population + kind(resolved).evaluations(population)
        if max_evals < needed:
            raise InputError(
                f"A budget of max_evals={max_evals} is too small: {kind.name} with a population of {population} needs "
                f"{needed} evaluations to start and take one generation. Raise max_evals or lower the population."
            )
        seed = check_integer("seed", seed, 0, LARGEST_SEED)
        constraints, integrality = with_own_rules(function, constraints, integrality)
        is_integer = check_flags(integrality, "integrality", len(box))
        rules = constraints or None, is_integer if is_integer.any() else None
        return cls(function, box, kind, resolved, population, max_evals, seed, dtype, inputs, bool(maximize), *rules)

    @functools.cached_property
    def _feasibility(self) -> "Feasibility":
        from gpucs.engine.constrained import Feasibility  # only now, since it loads SciPy

        plain = Objective(self.function, self.inputs, self.maximize)
        is_integer = check_flags(self.is_integer, "integrality", len(self.bounds))
        return Feasibility(plain, self.bounds, self.constraints, is_integer, self.dtype)

    def objective(self) -> Objective:
        """A new one for each search."""
        if self.constraints is None and self.is_integer is None:
            return Objective(self.function, self.inputs, self.maximize)
        from gpucs.engine.constrained import ConstrainedObjective

        return ConstrainedObjective(self.function, self.inputs, self.maximize, self._feasibility)

    def box(self, device: torch.device) -> Box:
        bounds = self.bounds
        if self.is_integer is not None:
            bounds = np.stack(searched_bounds(*whole_bounds(bounds, self.is_integer), self.is_integer), 1)
        return Box(bounds, device, DTYPES[self.dtype])

    @property
    def evaluations(self) -> int:
        """Of one run, in its first generation."""
        return self.algorithm(self.options).evaluations(self.population)

    @property
    def problem_key(self) -> tuple:
        """Equal for the jobs of one study that search the same problem."""
        integers = None if self.is_integer is None else self.is_integer.tobytes()
        return id(self.function), self.bounds.tobytes(), id(self.constraints), integers

    @property
    def label(self) -> str:
        if is_built_in(self.function):
            return repr(self.function)
        return getattr(self.function, "__name__", type(self.function).__name__)

    def inlined_work(self) -> int | None:
        """Elementary operations for one point, or None where the objective cannot be inlined."""
        try:
            return compile_objective(self.objective(), self.box(CPU)).work
        except Unsuitable:
            return None

    def may_take_kernel(self, mode: str) -> bool:
        return mode != "off" and self.inlined_work() is not None

    def choose_device(self, device: str | torch.device, runs: int, mode: str, gpu: torch.device = GPU) -> torch.device:
        """For so many `runs` at the same time. `mode` is that of `compile`, and `gpu` is the card to use."""
        wanted = gpu if str(device) == "cuda" else device
        if named := check_device(wanted):
            return named
        objective = self.objective()
        if objective.home:
            return objective.home
        if runs == 1 or not torch.cuda.is_available():
            return CPU
        work = self.inlined_work()
        dim = len(self.bounds)
        if work is not None and mode != "off":
            total = runs * generation_work(self.max_evals, work, dim)
            return device_for_kernel(runs, total, DTYPES[self.dtype], gpu=gpu)
        suits_any_device = work is not None or objective.capturable
        return gpu_or_cpu(gpu) if suits_any_device and runs * self.evaluations * dim >= MIN_GPU_BATCH else CPU

    @property
    def footprint(self) -> Footprint:
        return Footprint(self.algorithm, self.population, self.evaluations, len(self.bounds), DTYPES[self.dtype])

    def search(self, runs: Sequence[int], device: torch.device, per_run: Mapping[str, list] | None = None) -> Search:
        """`per_run` replaces `Number` options by one value for each run."""
        dtype = DTYPES[self.dtype]
        return Search(
            self.algorithm,
            self.options | dict(per_run or {}),
            self.box(device),
            self.objective(),
            runs=runs,
            seed=self.seed,
            population=self.population,
            budget=self.max_evals,
            device=device,
            dtype=dtype,
        )

    def describe(self, name: str | None = None) -> dict[str, Any]:
        """What decides the results, as plain data. `name`, where given, stands for the objective."""
        exponents = [key for key, option in self.algorithm.options.items() if isinstance(option, LevyExponent)]
        unstated = [key for key in exponents if self.options[key] == BETA]  # as in work that earlier releases stored
        rules: dict[str, Any] = {}
        if self.constraints is not None:
            rules["constraints"] = self._feasibility.digest
        if self.is_integer is not None:
            rules["integrality"] = self.is_integer.tolist()
        return rules | {
            "objective": name or self.label,
            "bounds": self.bounds.tolist(),
            "algorithm": self.algorithm.name,
            "options": {key: value for key, value in self.options.items() if key not in unstated},
            "population": self.population,
            "max_evals": self.max_evals,
            "seed": self.seed,
            "dtype": self.dtype,
            "maximize": self.maximize,
        }
