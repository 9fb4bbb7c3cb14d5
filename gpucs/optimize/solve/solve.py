"""`solve`: the front door for those who just want the minimum."""

import contextlib
import inspect
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.optimize import OptimizeResult
from tqdm import tqdm

from gpucs.compiler import Unavailable, Unsuitable
from gpucs.engine.algorithm import Algorithm
from gpucs.engine.arguments import check_compile
from gpucs.engine.batch.domain import FIRST, Domain
from gpucs.engine.batch.model import InlinedModel
from gpucs.engine.batch.problems import InlinedProblems
from gpucs.engine.box import check_starts
from gpucs.engine.checking import CaughtOut
from gpucs.engine.constraints import Constraints
from gpucs.engine.devices import CPU, check_device, gpu_held_by
from gpucs.engine.journal import TimeUp
from gpucs.engine.objective import INPUTS, Objective, WithArguments, of_one_vector
from gpucs.engine.pool import check_workers
from gpucs.engine.scores import WORST_FEASIBLE
from gpucs.errors import InputError, check_number, notify, unknown
from gpucs.kernels.objective import build_deadline
from gpucs.optimize.job import with_own_rules
from gpucs.optimize.solve.called import CalledEvaluator, start_workers
from gpucs.optimize.solve.checkpoint import Checkpoint, describe_constraints
from gpucs.optimize.solve.evaluator import Stop
from gpucs.optimize.solve.inlined import InlinedEvaluator, descent_seed, least_evaluations
from gpucs.optimize.solve.multistart import Multistart, polish_next, run
from gpucs.optimize.solve.params import INLINED, SolveParams, descent_params, params_in_kernel
from gpucs.optimize.solve.planning import Planner
from gpucs.optimize.solve.reporting import (
    BY_CALLBACK,
    CONVERGED,
    INTERRUPTED,
    OUT_OF_TIME,
    Reporter,
    reason_of,
    result_of,
)
from gpucs.optimize.solve.settings import Settings, check_arguments, check_box, check_seed
from gpucs.storage.files import PathLike
from gpucs.storage.log import Log

MIN_INLINED_POINTS = 2000  # for each coordinate. A limit below it leaves too little work to repay a build
SMALL_DIM = 32  # one build of the algorithm serves every dimension up to this
LONG_SECONDS = 5.0  # a search that takes longer,
LONG_EVALUATIONS = 2000  # and makes more evaluations, says why its objective was not inlined


def solve(
    fun: Callable[..., Any] | None = None,
    bounds: Any = None,
    args: Any = (),
    strategy: Any = None,
    maxiter: int | None = None,
    popsize: int | None = None,
    tol: float = 1e-6,
    mutation: Any = None,
    recombination: Any = None,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: bool | Callable[..., Any] = True,
    init: Any = None,
    atol: float = 0.0,
    updating: Any = None,
    workers: int | Callable[..., Any] = 1,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    seed: Any = None,
    log_scale: Any = None,
    max_evals: int | None = None,
    time_limit: float | None = None,
    runs: int | None = None,
    inputs: str = "vector",
    algorithm: str | type[Algorithm] = "q-cuckoo",
    device: str | torch.device = "auto",
    compile: str | bool = "auto",
    checkpoint: PathLike | None = None,
    name: str | None = None,
    progress: bool = False,
    **others: Any,
) -> OptimizeResult:
    """Find the minimum of `fun(x, *args)` within `bounds`.

    It takes the arguments of SciPy's `differential_evolution`, and searches until independent runs agree. Ctrl-C
    returns the best found so far.

    Args:
        fun: The objective. By default it maps one vector `[D]` to a number.
        bounds: A (low, high) pair for each coordinate, or SciPy's `Bounds`.
        args: Further arguments of `fun`.
        strategy: Ignored, with a notice. It only steers differential evolution.
        maxiter: The most iterations, each of 15 × D proposed points. The default is 1,000, or up to 40,000 where `fun`
            is built into C++.
        popsize: It replaces the 15 in the length of an iteration, and has no other effect.
        tol: Two runs agree if their values differ by no more than this share.
        mutation: Ignored, with a notice.
        recombination: Ignored, with a notice.
        rng: Another name for `seed`, as in SciPy.
        callback: `callback(intermediate_result)` or `callback(x, convergence)` is called after every iteration, and
            stops the search by returning True.
        disp: Whether to print the best value as the search goes on.
        polish: Whether to end each run with a local descent. It may also be a function like `scipy.optimize.minimize`.
        init: Points `[k, D]` to start from. The name of a method is ignored, with a notice.
        atol: Two runs also agree if their values differ by no more than this amount.
        updating: Ignored, with a notice.
        workers: The number of processes that evaluate `fun` and the constraints, -1 for all cores, or a function like
            `map`.
        constraints: One of SciPy's `LinearConstraint`, `NonlinearConstraint` and `Bounds`, or a list of them.
        x0: A point `[D]` to start from.
        integrality: True for each coordinate that must be a whole number.
        vectorized: Whether `fun` and the constraints take an array `[D, n]`, as in SciPy.
        seed: A number or a NumPy generator. By default a seed is drawn from `np.random`, and the result reports it.
        log_scale: True for each coordinate to search by its logarithm. By default, about half of the search does so
            where positive bounds span three decades or more.
        max_evals: The most evaluations of `fun`, in all runs and their polish together.
        time_limit: The search stops after this many seconds.
        runs: The number of independent runs in each round. The default is 3, or up to 32 where `fun` is built into C++.
        inputs: What `fun` takes: one "vector" `[D]`, or a batch `[n, D]` in "numpy" or "torch".
        algorithm: The algorithm of the runs: a built-in one's name, or a subclass of `Algorithm`.
        device: Where a torch objective gets its points, and where the kernel runs: "auto", "cpu", "cuda" or "cuda:N".
        compile: "auto" builds `fun` into C++ where it can. "on" also says why it cannot, and "off" always calls `fun`.
        checkpoint: A file that keeps every evaluation. The same call resumes from it, with the same or larger limits.
        name: A name that stands for `fun` in the checkpoint, which then resumes even if `fun` has changed.
        progress: Whether to show a progress bar on standard error.
        **others: Only `func`, which is SciPy's name for `fun`.

    Returns:
        SciPy's `OptimizeResult`. `x` is the best point and `fun` its value. `success` says whether enough runs agreed,
            and `message` why the search ended. It also has `nfev`, `nit`, `constr_violation`, `noise`, `seed` and
            `path`.

    Examples:
        >>> import gpucs
        >>> from scipy.optimize import LinearConstraint, rosen
        >>> result = gpucs.solve(rosen, [(0, 2)] * 2, constraints=LinearConstraint([[1, 1]], ub=1.9), seed=0)
        >>> result.x.round(4), result.success
        (array([0.9663, 0.9337]), True)
    """
    fun = others.pop("func", fun)
    _check_functions(fun, inputs, callback, others)
    is_named_init = init is None or isinstance(init, str)
    ignored = {"strategy": strategy, "popsize": popsize, "mutation": mutation, "recombination": recombination}
    _notify_of_ignored(ignored | {"init": init if is_named_init else None, "updating": updating})
    deadline = time.perf_counter() + (math.inf if time_limit is None else check_number("time_limit", time_limit, 0))
    mode = check_compile(compile)
    box = check_box(getattr(fun, "bounds", None) if bounds is None else bounds)
    constraints, integrality = with_own_rules(fun, constraints, integrality)
    starts = _check_starts(x0, None if is_named_init else init, box)
    where = check_device(device) or gpu_held_by((fun, args)) or CPU
    vectorized = vectorized and workers == 1  # as in SciPy
    workers = workers if callable(workers) else check_workers(workers)
    if inputs != "vector" and workers != 1:
        raise InputError('workers need a function of one vector. Leave them out, or pass inputs="vector".')
    if (args := check_arguments(args, fun)) or vectorized:
        fun = WithArguments(fun, args, vectorized)
    objective = Objective(fun, "numpy" if vectorized else inputs)
    rules = Constraints(constraints, len(box), objective.inputs, vectorized, where)

    with contextlib.ExitStack() as stack:
        log = None if checkpoint is None else stack.enter_context(contextlib.closing(Log(checkpoint, "evaluations")))
        settings = Settings(
            dim=len(box), integrality=integrality, log_scale=log_scale, tol=tol, atol=atol, polish=polish,
            seed=check_seed(seed, rng, log), maxiter=maxiter, max_evals=max_evals, runs=runs, algorithm=algorithm,
            popsize=popsize,
        )  # fmt: skip
        domain = settings.domain(box[None])
        bar = stack.enter_context(tqdm(total=max_evals, unit="eval", disable=not progress, leave=False))

        obstacle = _obstacle(settings, mode, callback=callback, checkpoint=log, workers=workers != 1)
        if not obstacle:
            try:
                return _solve_in_kernel(objective, domain, rules, settings, starts, Reporter(None, disp, deadline, bar))
            except Unsuitable as reason:
                obstacle = str(reason)
                mode = "on" if isinstance(reason, Unavailable) else mode
        explanation = f"The kernel cannot be used, since {obstacle}. The search runs eagerly."
        if mode == "on":
            notify(explanation)

        started = time.monotonic()
        stored = None
        if log:
            described = settings.describe() | {"bounds": box.tolist(), "starts": starts[0].tolist()}
            log.begin("search", described, lambda: describe_constraints(rules))
            stored = Checkpoint(log, objective, rules, domain, name)
        mapping: Any = workers if callable(workers) else None
        if not callable(workers) and workers > 1:
            mapping = stack.enter_context(start_workers(workers, objective, rules))
        reporter = Reporter(callback, disp, deadline, bar)
        evaluator = CalledEvaluator(objective, domain, rules, settings, reporter.between_calls, mapping, log)
        state = Multistart(Planner(evaluator, SolveParams(), stored.restore(evaluator) if stored else ()), starts)
        ending = _search(state, reporter, stored)
        is_long = time.monotonic() - started > LONG_SECONDS and evaluator.nfev[0] > LONG_EVALUATIONS
        if mode == "auto" and is_long and obstacle.startswith("the objective"):
            notify(explanation)
        return result_of(state, ending, reporter.nit)


def _obstacle(settings: Settings, mode: str, **given: Any) -> str:
    """Why the kernel is not tried, if it is not."""
    if mode == "off":
        return 'compile is "off"'
    if needs := [name for name, value in given.items() if value]:
        return f"{needs[0]} needs every call to be made"
    least = max(least_evaluations(settings), MIN_INLINED_POINTS * settings.dim if mode == "auto" else 0)
    return "the limits are too small for it" if min(settings.max_evals, settings.max_points(INLINED)) < least else ""


def _solve_in_kernel(
    objective: Objective, domain: Domain, rules: Constraints, settings: Settings, starts: np.ndarray, reporter: Reporter
) -> OptimizeResult:
    """Raises `Unsuitable`."""

    def call_torch(x: np.ndarray) -> Any:
        return objective(torch.from_numpy(x[None]))[0]

    function = of_one_vector(objective)
    call = call_torch if objective.inputs == "torch" else function
    model = InlinedModel(function, call, rules, domain.is_curved[0], settings.polish is True, min_row_length=SMALL_DIM)
    deadline = build_deadline(reporter.deadline - time.perf_counter())
    model.prepare(domain, settings.seed, deadline)
    params = params_in_kernel(model.code(domain, (), rules.device, deadline).work + 4 * domain.dim, domain.dim)
    # Descents ignore a nonlinear constraint, and nearly all their starts would lie far out where there is no limit.
    wants_descents = not (settings.runs or rules.calls_user or domain.is_unlimited.any())
    seed = descent_seed(settings, params) if wants_descents else None
    problems = InlinedProblems(model, domain, (), rules.device, deadline, seed).tried_out(settings.algorithm, deadline)
    evaluator = InlinedEvaluator(problems, settings, reporter.between_calls)
    is_fit = bool(problems.descender and problems.descender.has_matrix)
    state = evaluator.multistart(params, descent_params(params, is_fit), starts, np.zeros(1, bool))
    ending = _search(state, reporter)
    if not state.evidence.rounds and ending == CONVERGED:  # by descents, so that no polish has left a gradient
        state.gradients = np.nan_to_num(evaluator.gradients(FIRST, evaluator.best_x))
    evaluator.confirm(state.evidence.tolerance.scales)
    if evaluator.objections:
        raise CaughtOut(evaluator.objections[0])
    return result_of(state, ending)


def _search(state: Multistart, reporter: Reporter, checkpoint: Checkpoint | None = None) -> str:
    """Returns why it has ended."""
    evaluator = state.evaluator
    try:
        run(state, *([checkpoint.between_steps] if checkpoint else []), reporter.between_steps)
        ending = ""
    except (Stop, TimeUp) as stop:
        ending = str(stop) or OUT_OF_TIME
    except KeyboardInterrupt:
        ending = INTERRUPTED
        if np.isnan(evaluator.best_x).any() or not (evaluator.nfev[0] or evaluator.constraints):
            raise
    if checkpoint:
        checkpoint.catch_up(state)
    ending = ending or reason_of(state)
    with contextlib.suppress(Stop, TimeUp):
        if ending == BY_CALLBACK:  # as SciPy does
            polish_next(state, rows=FIRST[:0])
            run(state)
        is_infeasible = WORST_FEASIBLE < evaluator.best_score[0] < math.inf
        if ending != INTERRUPTED and is_infeasible and evaluator.best_value[0] == math.inf:
            reporter.between_calls(evaluator)
            with contextlib.suppress(ArithmeticError, ValueError):  # the objective need not be defined there
                evaluator.evaluate(FIRST, evaluator.best_x[None], even_infeasible=True)
    return ending


def _check_functions(fun: Any, inputs: str, callback: Any, others: dict[str, Any]) -> None:
    for name in others:
        raise unknown("argument", name, list(inspect.signature(solve).parameters)[:-1])
    if not callable(fun):
        raise InputError(f"The objective must be a function, not {fun!r}.")
    if inputs not in INPUTS:
        raise unknown("kind of inputs", inputs, INPUTS)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}.")


def _notify_of_ignored(arguments: dict[str, Any]) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        length = " popsize only sets the length of an iteration." if "popsize" in given else ""
        notify(f"These only steer differential evolution, and are ignored: {', '.join(given)}.{length}")


def _check_starts(x0: Any, init: Any, box: np.ndarray) -> np.ndarray:
    """[1, k, D]. As in SciPy, the points of `init` are clipped to the box."""
    starts = [np.empty((0, len(box))) if x0 is None else check_starts(x0, box, 1)]
    if init is not None:
        try:
            starts.append(np.array(init, float, ndmin=2).reshape(len(init), len(box)).clip(*box.T))
        except (TypeError, ValueError):
            raise InputError(f"init must hold points of {len(box)} numbers, one in each row.") from None
    return np.concatenate(starts)[None]
