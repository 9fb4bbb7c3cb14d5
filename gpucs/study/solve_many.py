"""`solve_many`: one model fitted to many data sets, each with its own answer."""

import contextlib
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
import torch
from scipy.optimize import OptimizeResult

from gpucs.engine.algorithm import Algorithm
from gpucs.engine.batch.data import has_masks
from gpucs.engine.batch.domain import FIRST, LARGEST_BOUND
from gpucs.engine.constraints import Constraints
from gpucs.engine.devices import CPU
from gpucs.errors import InputError
from gpucs.optimize.solve.settings import Settings, check_arguments, check_box, check_seed
from gpucs.storage.files import PathLike
from gpucs.storage.log import Log
from gpucs.study.batch.blocks import BatchExecution, reported_errors, solve_blocks
from gpucs.study.batch.job import Batch, BatchJob

RAISING_PROBLEMS = 16  # on all of which the function must raise an error, for the call to raise it


def solve_many(
    fun: Callable[..., Any],
    bounds: Any,
    data: Any,
    args: Any = (),
    *,
    constraints: Any = (),
    integrality: Any = None,
    log_scale: Any = None,
    tol: float = 1e-6,
    atol: float = 0.0,
    polish: bool | Callable[..., Any] = True,
    x0: Any = None,
    seed: Any = None,
    rng: Any = None,
    maxiter: int | None = None,
    max_evals: int | None = None,
    time_limit: float | None = None,
    runs: int | None = None,
    algorithm: str | type[Algorithm] = "q-cuckoo",
    device: str | torch.device = "auto",
    compile: str | bool = "auto",
    workers: int = 1,
    executor: Executor | None = None,
    block_size: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> OptimizeResult:
    """For each problem k, find the minimum of `fun(x, *(each[k] for each in data), *args)`.

    Use this for a loss of your own, for constraints or for integers. To fit a model by least squares, `fit` is faster.

    Args:
        fun: The objective. It maps one vector `[D]` and one problem's data to a number.
        bounds: (low, high) pairs: `[D, 2]` for all problems, or `[problems, D, 2]`.
        data: An array with the problems along its first axis, or a tuple of such arrays.
        args: Further arguments of `fun`, which all problems share.
        constraints: One of SciPy's `LinearConstraint`, `NonlinearConstraint` and `Bounds`, or a list of them. They get
            the point alone, without the data.
        integrality: True for each coordinate that must be a whole number.
        log_scale: True for each coordinate to search by its logarithm. By default, about half of the search does so
            where positive bounds span three decades or more.
        tol: Two runs agree if their values differ by no more than this share.
        atol: Two runs also agree if their values differ by no more than this amount.
        polish: Whether to end each run with a local descent. It may also be a function like `scipy.optimize.minimize`.
        x0: A point to start from: `[D]` for all problems, or `[problems, D]`.
        seed: A number or a NumPy generator. By default a seed is drawn from `np.random`, and the result reports it.
        rng: Another name for `seed`, as in SciPy.
        maxiter: The most iterations for each problem, each of 15 × D proposed points.
        max_evals: The most evaluations for each problem.
        time_limit: The seconds for all problems together. Those that are not finished by then have NaN.
        runs: The number of independent runs for each problem in a round, which is 8 by default.
        algorithm: The algorithm of the runs: a built-in one's name, or a subclass of `Algorithm`.
        device: "cpu", "cuda" or "cuda:N". "auto" takes a GPU where that is estimated to end sooner.
        compile: "auto" and "on" build `fun` into C++, or say why they cannot. "off" always calls it.
        workers: The number of processes that share the blocks, or -1 for all cores. The kernel uses all cores without
            them.
        executor: A `concurrent.futures.Executor` that shares the blocks in place of `workers`, such as a Dask client's
            `get_executor()`.
        block_size: The number of problems in a block. No answer depends on it.
        checkpoint: A file that keeps each finished block. The same call resumes from it.
        progress: Whether to show a progress bar on standard error.

    Returns:
        SciPy's `OptimizeResult`. `x` is `[problems, D]`, and `fun`, `success`, `nfev` and `constr_violation` are
            `[problems]`. `errors` has, by index, what `fun` has raised. It also has `message`, `path` and `seed`.

    Examples:
        >>> import gpucs, numpy as np
        >>> times = np.arange(5.0)
        >>> decays = np.exp(-np.array([[0.5], [1.0], [2.0]]) * times)
        >>> result = gpucs.solve_many(lambda x, y: ((np.exp(-x[0] * times) - y) ** 2).sum(), [(0, 5)], decays, seed=0)
        >>> result.x.round(4).ravel(), result.success
        (array([0.5, 1. , 2. ]), array([ True,  True,  True]))
    """
    if not callable(fun):
        raise InputError(f"The objective must be a function, not {fun!r}.")
    execution = BatchExecution(device, compile, workers, executor, block_size, time_limit, progress)
    arrays = _check_data(data)
    boxes = _check_boxes(bounds, len(arrays[0]))
    whole = Batch(arrays, boxes, _check_starts(x0, boxes))
    count, dim, _ = boxes.shape
    rules = Constraints(constraints, dim, "vector", False, CPU)

    with contextlib.ExitStack() as stack:
        log = None if checkpoint is None else stack.enter_context(contextlib.closing(Log(checkpoint, "answers")))
        settings = Settings(
            dim=dim, integrality=integrality, log_scale=log_scale, tol=tol, atol=atol, polish=polish,
            seed=check_seed(seed, rng, log), maxiter=maxiter, max_evals=max_evals, runs=runs, algorithm=algorithm,
        )  # fmt: skip
        job = BatchJob(fun, check_arguments(args, fun, 1 + len(arrays)), rules, settings, execution.deadline)
        done = solve_blocks(job, whole, execution, log)
    answers = done.answers
    errors = reported_errors(done, count)
    if job.model and not (done.ending or rules or (answers.fun < np.inf).any()):
        _raise_if_all_do(job, whole)
    message = f"Independent searches agree on {answers.success.sum():,} of {count:,} problems.{done.ending}"
    how = "kernel" if job.model else "eager"
    return OptimizeResult(answers._asdict(), errors=errors, message=message, path=how, seed=settings.seed)


def _raise_if_all_do(job: BatchJob, whole: Batch) -> None:
    """No problem has a value. In the kernel, an index out of range or a math domain error only gives NaN."""
    errors = []
    for row in whole.spread(RAISING_PROBLEMS):
        own = whole.part(row[None])
        try:
            with np.errstate(all="ignore"):
                return job.value(job.domain(own).probes(FIRST)[0], *(each[0] for each in own.data))
        except Exception as error:
            errors.append(error)
    raise errors[0]


def _check_data(data: Any) -> tuple[np.ndarray, ...]:
    arrays = []
    for each in data if isinstance(data, tuple) else (data,):
        try:
            arrays.append(np.asarray(each.detach().cpu() if isinstance(each, torch.Tensor) else each))
        except ValueError:
            arrays.append(np.empty(1, object))
        if arrays[-1].dtype == object or has_masks(each):
            raise InputError(
                "The data sets have unequal lengths or masked values, or are no plain arrays. gpucs.fit takes those. "
                "Here, put NaN in the gaps, and use np.nansum."
            )
    counts = [len(each) if each.ndim else 0 for each in arrays]
    if len(set(counts)) != 1 or not counts[0]:
        raise InputError(
            f"Each array in data must have one entry for each problem along its first axis, but they have {counts}. "
            "Pass what all problems share as args."
        )
    return tuple(arrays)


def _check_boxes(bounds: Any, count: int) -> np.ndarray:
    """[problems, D, 2]"""
    try:
        boxes = np.asarray(bounds, float)
    except (TypeError, ValueError):
        boxes = np.empty(0)
    if boxes.ndim != 3:
        box = check_box(bounds)
        return np.broadcast_to(box, (count, *box.shape))
    if len(boxes) != count or boxes.shape[2] != 2 or not boxes.size:
        raise InputError(f"bounds must have the shape [D, 2] or [{count}, D, 2], not {list(boxes.shape)}.")
    for row, index in np.argwhere(~((boxes[..., 0] <= boxes[..., 1]) & (abs(boxes).max(2) < LARGEST_BOUND))):
        raise InputError(
            f"bounds[{row}][{index}] is {tuple(boxes[row, index].tolist())}. Give finite ones, the low one first."
        )
    return boxes


def _check_starts(x0: Any, boxes: np.ndarray) -> np.ndarray:
    """[problems, 0 or 1, D]"""
    count, dim, _ = boxes.shape
    if x0 is None:
        return np.empty((count, 0, dim))
    try:
        starts = np.broadcast_to(np.asarray(x0, float), (count, dim))
    except (TypeError, ValueError):
        raise InputError(f"x0 must have the shape [{dim}] or [{count}, {dim}].") from None
    for row, index in np.argwhere(~((boxes[..., 0] <= starts) & (starts <= boxes[..., 1]))):
        raise InputError(f"x0 has {starts[row, index]:g} at coordinate {index}, outside the bounds of problem {row}.")
    return starts[:, None]
