"""`solve`: the front door for those who just want the minimum."""

import contextlib
import math
import numbers
import secrets
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.optimize import OptimizeResult

from gpucs.algorithms import find_algorithm
from gpucs.engine.algorithm import Algorithm
from gpucs.engine.arguments import LARGEST_SEED, MAX_RUNS
from gpucs.engine.box import check_bounds, check_starts
from gpucs.engine.devices import CPU, check_device, gpu_held_by
from gpucs.engine.objective import INPUTS
from gpucs.errors import InputError, check_integer, check_number, notify, unknown
from gpucs.optimize.solve.constraints import Constraints
from gpucs.optimize.solve.functions import WithArguments, evaluating
from gpucs.optimize.solve.ledger import Ledger
from gpucs.optimize.solve.polish import polished
from gpucs.optimize.solve.reporting import BY_CALLBACK, CONVERGED, Reporter, Stop
from gpucs.optimize.solve.rounds import Rounds

ONLY_FOR_DE = ("strategy", "mutation", "recombination", "init", "updating", "popsize")
POPSIZE = 15


def solve(
    fun: Callable[..., Any] | None = None,
    bounds: Any = None,
    args: Any = (),
    *,
    constraints: Any = (),
    integrality: Any = None,
    tol: float = 1e-6,
    atol: float = 0.0,
    polish: bool = True,
    workers: int | Callable[..., Any] = 1,
    x0: Any = None,
    seed: Any = None,
    callback: Callable[..., Any] | None = None,
    maxiter: int | None = 1000,
    max_evals: int | None = None,
    time_limit: float | None = None,
    runs: int | None = None,
    inputs: str = "vector",
    vectorized: bool = False,
    algorithm: str | type[Algorithm] = "q-cuckoo",
    device: str | torch.device = "auto",
    disp: bool = False,
    **of_scipy: Any,
) -> OptimizeResult:
    """The minimum of `fun(x, *args)` within `bounds`. It takes the arguments of SciPy's `differential_evolution`.

    It searches until independent runs agree. Ctrl-C returns the best found so far. docs/solve.md has the rest.

    Args:
        constraints: SciPy's `LinearConstraint`, `NonlinearConstraint` or `Bounds`, or a list of them.
        integrality: True for each coordinate that must be a whole number.
        tol, atol: how near two runs' values must be to agree: relatively, and absolutely.
        polish: end each run with a descent by SciPy.
        workers: processes that evaluate `fun`, -1 for all cores, or a function like `map`.
        seed: a number or a NumPy generator. It may also be called `rng`.
        callback: `callback(intermediate_result)` or `callback(x, convergence)`. It stops the search by returning True.
        maxiter, max_evals, time_limit: limits on iterations of 15 × D points, on evaluations of `fun`, and on seconds.
        runs: independent searches in each round. By default three in the first, and then two.
        inputs: what `fun` takes: a "vector" [D], or a batch [n, D] in "numpy" or "torch".
        vectorized: `fun` and the constraints take an array [D, n], as in SciPy.
        device: where a torch objective gets its points.

    Returns SciPy's `OptimizeResult`, with `x`, `fun`, `nfev`, `nit`, `success`, `message` and `constr_violation`.

    >>> import gpucs
    >>> from scipy.optimize import LinearConstraint, rosen
    >>> result = gpucs.solve(rosen, [(0, 2)] * 2, constraints=LinearConstraint([[1, 1]], ub=1.9), seed=0)
    >>> result.x.round(4), result.success
    (array([0.9663, 0.9337]), True)
    """
    fun = of_scipy.pop("func", fun)
    rng = of_scipy.pop("rng", None)
    if not callable(fun):
        raise InputError(f"The objective must be a function, not {fun!r}.")
    if inputs not in INPUTS:
        raise unknown("kind of inputs", inputs, INPUTS)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}.")
    _check_others(of_scipy)
    box = check_bounds(getattr(fun, "bounds", None) if bounds is None else bounds, torch.float64)
    where = check_device(device) or gpu_held_by((fun, args)) or CPU
    vectorized = vectorized and workers == 1  # as in SciPy
    function = WithArguments(
        fun, tuple(args) if isinstance(args, tuple | list) else () if args is None else (args,), vectorized
    )
    inputs = "numpy" if vectorized else inputs
    runs = None if runs is None else check_integer("runs", runs, 1, MAX_RUNS)
    points = check_integer("popsize", of_scipy.get("popsize", POPSIZE), 1) * len(box)  # of an iteration
    most_points = points * (check_integer("maxiter", 1000 if maxiter is None else maxiter, 0) + 1) * (runs or 1)
    evaluations = math.inf if max_evals is None else check_integer("max_evals", max_evals, 1)
    seconds = math.inf if time_limit is None else check_number("time_limit", time_limit, 0)
    tolerances = check_number("tol", tol, 0), check_number("atol", atol, 0)
    limits = Constraints(constraints, len(box), inputs, vectorized, where)

    with evaluating(function, inputs, workers, where) as evaluate:
        ledger = Ledger(evaluate, limits, box, integrality, evaluations)
        rounds = Rounds(
            ledger,
            find_algorithm(algorithm),
            runs,
            _check_seed(seed, rng),
            *tolerances,
            bool(polish),
            inputs != "vector",
        )
        reporter = Reporter(rounds, points, callback, disp, seconds)
        ledger.check = reporter.after_evaluation
        rounds.watch = reporter.after_generation
        return reporter.result(_run(rounds, most_points, None if x0 is None else check_starts(x0, box, 1)[0]))


def _run(rounds: Rounds, most_points: float, start: np.ndarray | None) -> str:
    """Returns why it stopped."""
    ledger = rounds.ledger
    try:
        has_agreed = rounds.run(most_points, start)
        is_by_evaluations = ledger.max_evals - ledger.nfev < most_points - rounds.proposed
        limit = "max_evals was reached" if is_by_evaluations else "Maximum number of iterations has been exceeded"
        message = CONVERGED if has_agreed else f"{limit} before independent searches agreed."
    except Stop as stop:
        message = str(stop)
    except KeyboardInterrupt:
        if np.isnan(ledger.best.x[0]) or not (ledger.nfev or ledger.constraints):
            raise
        return "Interrupted; this is the best found so far."
    with contextlib.suppress(Stop):
        if message == BY_CALLBACK and rounds.polishes:  # as SciPy does
            polished(ledger.best, ledger, rounds.usual_gap)
        if ledger.best.violation > 0 and ledger.best.value == math.inf:
            with contextlib.suppress(ArithmeticError, ValueError):  # the objective need not be defined there
                ledger.assess(ledger.best.x[None], even_infeasible=True)
    return message


def _check_others(given: dict[str, Any]) -> None:
    for name in given.keys() - set(ONLY_FOR_DE):
        raise unknown("argument", name, [*solve.__kwdefaults__, "rng", *ONLY_FOR_DE])  # type: ignore[misc]
    if given:
        length = " popsize only sets the length of an iteration." * ("popsize" in given)
        notify(f"These only steer differential evolution, and are ignored: {', '.join(given)}.{length}")


def _check_seed(seed: Any, rng: Any) -> int:
    if seed is not None and rng is not None:
        raise InputError("seed and rng are two names for one thing. Give one.")
    seed = rng if seed is None else seed
    if seed is None or isinstance(seed, numbers.Real):
        return secrets.randbits(48) if seed is None else check_integer("seed", seed, 0, LARGEST_SEED)
    try:
        return int.from_bytes(
            (seed if isinstance(seed, np.random.RandomState) else np.random.default_rng(seed)).bytes(6)
        )
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number or a NumPy generator, not {seed!r:.80}.") from None
