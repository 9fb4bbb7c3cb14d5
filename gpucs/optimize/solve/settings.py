"""The arguments that `solve`, `solve_many` and `Optimizer` share, checked."""

import inspect
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from gpucs.algorithms import find_algorithm
from gpucs.engine.arguments import LARGEST_SEED, MAX_RUNS
from gpucs.engine.batch.domain import Domain
from gpucs.engine.box import check_bounds
from gpucs.engine.integers import check_flags
from gpucs.errors import InputError, check_integer, check_number
from gpucs.optimize.solve.params import SolveParams
from gpucs.storage.log import Log


@dataclass(kw_only=True)
class Settings:
    """What the caller has asked for, by the names of `solve`'s arguments. With no limit, `max_evals` becomes inf."""

    dim: int
    integrality: Any
    log_scale: Any
    tol: float
    atol: float
    polish: Any
    seed: int
    maxiter: int | None
    max_evals: Any
    runs: int | None
    algorithm: Any
    popsize: int | None = None

    def __post_init__(self) -> None:
        self.integrality = check_flags(self.integrality, "integrality", self.dim)
        self.log_scale = None if self.log_scale is None else check_flags(self.log_scale, "log_scale", self.dim)
        self.tol = check_number("tol", self.tol, 0)
        self.atol = check_number("atol", self.atol, 0)
        self.polish = self.polish if callable(self.polish) else bool(self.polish)
        self.max_evals = math.inf if self.max_evals is None else check_integer("max_evals", self.max_evals, 1)
        self.runs = None if self.runs is None else check_integer("runs", self.runs, 1, MAX_RUNS)
        self.algorithm = find_algorithm(self.algorithm)
        if self.popsize is not None and self.maxiter is None:
            self.maxiter = SolveParams.max_iterations
        self.maxiter = None if self.maxiter is None else check_integer("maxiter", self.maxiter, 0)
        popsize = SolveParams.points_per_iteration if self.popsize is None else self.popsize
        self.iteration_points = check_integer("popsize", popsize, 1) * self.dim

    def max_points(self, params: SolveParams) -> int:
        """That the runs may propose in all. As in SciPy, the first population is no iteration."""
        iterations = params.max_iterations if self.maxiter is None else self.maxiter
        return self.iteration_points * (iterations + 1) * (self.runs or 1)

    def domain(self, bounds: np.ndarray) -> Domain:
        return Domain(bounds, self.integrality, self.log_scale)

    def describe(self) -> dict[str, Any]:
        """What decides the points that are evaluated, apart from the limits, as plain data."""
        return {name: getattr(self, name) for name in ("seed", "tol", "atol", "runs")} | {
            "polish": bool(self.polish),
            "algorithm": self.algorithm.name,
            "integrality": self.integrality.tolist(),
            "log_scale": None if self.log_scale is None else self.log_scale.tolist(),
        }


def check_box(bounds: Any) -> np.ndarray:
    """[D, 2]. As in SciPy, all coordinates may be fixed."""
    is_fixed = isinstance(bounds, list) and all(isinstance(pair, tuple) and pair[:1] == pair[1:] for pair in bounds)
    if is_fixed and bounds:  # with a further pair, two cannot be taken for two lows and two highs
        return check_bounds([*bounds, (0, 0)], torch.float64)[:-1]
    return check_bounds(bounds, torch.float64)


def check_arguments(args: Any, function: Any, leading: int = 1) -> tuple:
    """An array is one argument if `function` takes just one after its `leading` ones. Otherwise SciPy unpacks it."""
    if isinstance(args, np.ndarray) and args.ndim > 0:
        try:
            inspect.signature(function).bind(*[None] * (leading + 1))
        except TypeError:
            return tuple(args)
        except ValueError:  # it has no signature
            pass
    if args is None:
        return ()
    return tuple(args) if isinstance(args, tuple | list) else (args,)


def check_seed(seed: Any, rng: Any, log: Log | None) -> int:
    """With none, it is that of the stored checkpoint, or else is drawn from `np.random`, as SciPy's is."""
    if seed is not None and rng is not None:
        raise InputError("seed and rng are two names for one thing. Give one.")
    seed = rng if seed is None else seed
    if isinstance(seed, numbers.Real):
        return check_integer("seed", seed, 0, LARGEST_SEED)
    if log and log.stored:
        return int(log.stored["settings"]["seed"])
    try:
        random: Any = np.random
        if seed is not None:
            random = seed if isinstance(seed, np.random.RandomState) else np.random.default_rng(seed)
        return int.from_bytes(random.bytes(6))
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number or a NumPy generator, not {seed!r:.80}.") from None
