"""The arguments that `solve`, `solve_many` and `Optimizer` share, checked."""

import inspect
import math
import numbers
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch

from gpucs.algorithms import find_algorithm
from gpucs.engine.arguments import LARGEST_SEED, MAX_RUNS
from gpucs.engine.box import check_bounds
from gpucs.errors import InputError, check_integer, check_number
from gpucs.optimize.solve.domain import Domain
from gpucs.optimize.solve.multistart import Settings
from gpucs.optimize.solve.params import SolveParams


@dataclass(frozen=True)
class Request:
    settings: Settings
    algorithm: Any
    integrality: Any
    log_scale: Any
    max_evals: float
    iteration_points: int  # that one iteration proposes

    @classmethod
    def check(
        cls,
        dim: int,
        *,
        integrality: Any,
        log_scale: Any,
        tol: float,
        atol: float,
        polish: Any,
        seed: int,
        maxiter: int | None,
        max_evals: int | None,
        runs: int | None,
        algorithm: Any,
        popsize: int | None = None,
    ) -> "Request":
        runs = None if runs is None else check_integer("runs", runs, 1, MAX_RUNS)
        points = check_integer("popsize", SolveParams.points_per_iteration if popsize is None else popsize, 1) * dim
        if maxiter is None and popsize is not None:
            maxiter = SolveParams.max_iterations
        max_points = math.inf if maxiter is None else points * (check_integer("maxiter", maxiter, 0) + 1) * (runs or 1)
        tolerances = check_number("tol", tol, 0), check_number("atol", atol, 0)
        settings = Settings(seed, *tolerances, polish if callable(polish) else bool(polish), runs, max_points)
        evaluations = math.inf if max_evals is None else check_integer("max_evals", max_evals, 1)
        return cls(settings, find_algorithm(algorithm), integrality, log_scale, evaluations, points)

    def domain(self, bounds: np.ndarray) -> Domain:
        return Domain(bounds, self.integrality, self.log_scale)

    def describe(self, domain: Domain) -> dict[str, Any]:
        """What decides the points that are evaluated, apart from the limits, as plain data."""
        settings = asdict(self.settings) | {"polish": bool(self.settings.polish), "algorithm": self.algorithm.name}
        del settings["max_points"]
        log_scale = (
            None if self.log_scale is None else np.broadcast_to(self.log_scale, domain.dim).astype(bool).tolist()
        )
        return settings | {"integrality": domain.is_integer.tolist(), "log_scale": log_scale}


def check_box(bounds: Any) -> np.ndarray:
    """[D, 2]. As in SciPy, all coordinates may be fixed."""
    is_fixed = isinstance(bounds, list) and all(isinstance(pair, tuple) and pair[:1] == pair[1:] for pair in bounds)
    return (
        check_bounds([*bounds, (0, 0)], torch.float64)[:-1]
        if is_fixed and bounds
        else check_bounds(bounds, torch.float64)
    )


def check_arguments(args: Any, function: Any, leading: int = 1) -> tuple:
    """An array is one argument if `function` takes just one after its `leading` ones. Otherwise SciPy unpacks it."""
    if isinstance(args, np.ndarray) and args.ndim > 0:
        try:
            inspect.signature(function).bind(*[None] * (leading + 1))
        except TypeError:
            return tuple(args)
        except ValueError:  # it has no signature
            pass
    return tuple(args) if isinstance(args, tuple | list) else () if args is None else (args,)


def check_seed(seed: Any, rng: Any = None, stored: dict[str, Any] | None = None) -> int:
    """With none, it is that of the `stored` checkpoint, or else is drawn from `np.random`, as SciPy's is."""
    if seed is not None and rng is not None:
        raise InputError("seed and rng are two names for one thing. Give one.")
    seed = rng if seed is None else seed
    if isinstance(seed, numbers.Real):
        return check_integer("seed", seed, 0, LARGEST_SEED)
    if stored:
        return int(stored["settings"]["seed"])
    try:
        random: Any = np.random
        if seed is not None:
            random = seed if isinstance(seed, np.random.RandomState) else np.random.default_rng(seed)
        return int.from_bytes(random.bytes(6))
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number or a NumPy generator, not {seed!r:.80}.") from None
