"""The door: the arguments of `curve_fit`, and the result in the shape of the data."""

import contextlib
import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from scipy.optimize import OptimizeResult

from gpucs.engine.constraints import Constraints
from gpucs.engine.devices import CPU, DTYPES, dtype_name
from gpucs.errors import InputError, unknown
from gpucs.optimize.solve.settings import Settings, check_seed
from gpucs.storage.files import PathLike
from gpucs.storage.log import Log
from gpucs.study.batch.blocks import BatchExecution, BatchProgress, reported_errors, solve_blocks
from gpucs.study.batch.job import Batch, put
from gpucs.study.fit.answers import FitAnswers, Status
from gpucs.study.fit.data_sets import arrange, check_kinds, loss_and_data, minds_padding
from gpucs.study.fit.job import FitJob
from gpucs.study.fit.parameters import for_fits, read_parameters

if TYPE_CHECKING:
    import pandas as pd

LIKELIHOODS = ("gaussian", "poisson")
TRIAL_POINTS = 4  # at which the model is called to learn its shape, until one works
TOL = 1e-6  # within which the misfits of two starts agree
WORDS = np.array(
    [(Status.FAILED if each == Status.UNFINISHED else each).name.lower().replace("_", " ") for each in Status]
)


class FitResult(OptimizeResult):
    """What `fit` returns."""

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each fit: each parameter and its standard error, then `fun`, `success` and `status`."""
        import pandas as pd

        shape = np.shape(self.fun)
        columns = []
        for index, name in enumerate(self.params):
            columns += [(name, self.x[..., index]), (f"{name}_stderr", self.stderr[..., index])]
        columns += [(name, self[name]) for name in ("fun", "success", "status")]
        table = pd.concat([pd.Series(np.ravel(values), name=name) for name, values in columns], axis=1)
        if len(shape) > 1:
            return table.set_axis(pd.MultiIndex.from_product([range(length) for length in shape]))
        return table if self._labels is None else table.set_axis(self._labels)


def fit(
    model: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    *,
    bounds: Any = None,
    likelihood: str = "gaussian",
    mask: Any = None,
    dtype: Any = "float64",
    seed: Any = 0,
    time_limit: float | None = None,
    device: str | torch.device = "auto",
    compile: str | bool = "auto",
    workers: int = 1,
    executor: Executor | None = None,
    block_size: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> FitResult:
    """Fit `model(xdata, a, b, ...)` to one data set or to many, from several starts each.

    Args:
        model: The model, as for SciPy's `curve_fit`. The parameters' names come from its signature.
        xdata: What all fits share, or an array with the axes of the fits first. For groups, it is a list.
        ydata: An array `[..., points]` for one fit, a stack or an image; or a list of groups of unequal size. NaN and
            masked values are left out.
        p0: A first guess: `[D]`, one for each fit `[..., D]`, or a dict by name. It is needed where a bound is
            infinite.
        sigma: The points' standard deviations, for all fits or for each; or their covariance matrix.
        absolute_sigma: Whether `sigma` holds the true deviations. Otherwise each fit's residuals give their scale.
        bounds: The pair (lower, upper) of `curve_fit`, or a dict of (low, high) pairs by name. Equal bounds fix a
            parameter.
        likelihood: "gaussian" for least squares, or "poisson" for counts.
        mask: True for each fit to make, with the shape of `ydata` less its points.
        dtype: The precision of the search: "float64" or "float32". Each fit is finished in float64.
        seed: The seed of the random starts.
        time_limit: The seconds for all fits together. Those that are not finished by then have the status "failed".
        device: "cpu", "cuda" or "cuda:N". "auto" takes a GPU where that is estimated to end sooner.
        compile: "auto" and "on" build the model into C++, or say why they cannot. "off" always calls it.
        workers: The number of processes that share the blocks, or -1 for all cores. The kernel uses all cores without
            them.
        executor: A `concurrent.futures.Executor` that shares the blocks in place of `workers`, such as a Dask client's
            `get_executor()`.
        block_size: The number of fits in a block.
        checkpoint: A file that keeps each finished block. The same call resumes from it.
        progress: Whether to show a progress bar on standard error.

    Returns:
        An `OptimizeResult`. `x` and `stderr` are `[..., D]`, and `cov` is `[..., D, D]`. `params` is a dict of the
            values by name, and `table` a DataFrame. For each fit, `fun` is χ² or the Poisson deviance, and `dof` the
            points less the free parameters. `status` is "converged", "at a bound", "not identifiable", "no data" or
            "failed", and `success` is True for the first two. `errors` says, by index, why a data set has failed. It
            also has `nfev`, `message`, `path` and `seed`.

    Examples:
        >>> import gpucs, numpy as np
        >>> t = np.arange(8.0)
        >>> y = 3 * np.exp(-np.array([[0.5], [1.0]]) * t) + 0.01 * np.cos(5 * t)
        >>> result = gpucs.fit(lambda t, a, k: a * np.exp(-k * t), t, y, bounds={"a": (0, 10), "k": (0, 5)})
        >>> result.params["k"].round(2), result.status
        (array([0.5, 1. ]), array(['converged', 'converged'], dtype='<U16'))
    """
    if not callable(model):
        raise InputError(f"The model must be a function, not {model!r:.80}.")
    if likelihood not in LIKELIHOODS:
        raise unknown("likelihood", likelihood, LIKELIHOODS)
    is_poisson = likelihood == "poisson"
    if is_poisson and sigma is not None:
        raise InputError("A Poisson likelihood takes no sigma, since a count's variance is its mean. Leave it out.")
    precision = DTYPES[dtype_name(dtype)]
    execution = BatchExecution(device, compile, workers, executor, block_size, time_limit, progress)
    parameters = read_parameters(model, p0, bounds)
    dim = len(parameters.names)
    trial_points = parameters.trial_points(TRIAL_POINTS)
    arrangement = arrange(model, xdata, ydata, sigma, trial_points)
    shape = arrangement.shape
    places = _places(mask, shape)
    labels = getattr(ydata, "index", None) if len(shape) == 1 and hasattr(ydata, "columns") else None

    with contextlib.ExitStack() as stack:
        log = None if checkpoint is None else stack.enter_context(contextlib.closing(Log(checkpoint, "fits")))
        settings = Settings(
            dim=dim, integrality=None, log_scale=None, tol=TOL, atol=0.0, polish=True, seed=check_seed(seed, None, log),
            maxiter=None, max_evals=None, runs=None, algorithm="q-cuckoo",
        )  # fmt: skip
        done = BatchProgress(FitAnswers.none(0, dim), np.empty(0, bool))
        path = "eager"
        if len(places):
            loss, data = loss_and_data(model, arrangement, is_poisson, places)
            check_kinds(loss, data, trial_points[0])
            job = FitJob(
                function=loss, arguments=(), constraints=Constraints((), dim, "vector", False, CPU), settings=settings,
                deadline=execution.deadline, scales_errors=not (absolute_sigma or is_poisson), dtype=precision,
            )  # fmt: skip
            if execution.compile != "off" and minds_padding(loss, arrangement, trial_points):
                job.obstacle = "the groups differ in size, and the model's value at one point depends on the others"
            done = solve_blocks(job, Batch(data, *for_fits(parameters, shape, places)), execution, log)
            done.answers.nfev[list(job.sampled)] += np.array(list(job.sampled.values()), np.int64)
            path = "kernel" if job.model else "eager"
            if job.trusts_p0:
                done.ending += " Fits whose residuals look like noise descended from p0 alone."

    def index_of(row: int) -> Any:
        index = tuple(map(int, np.unravel_index(places[row], shape)))
        return index if len(index) > 1 else int(places[row])

    errors = reported_errors(done, int(np.count_nonzero(done.answers.status != Status.NO_DATA)), index_of)
    result = _result(done.answers, parameters.names, shape, places)
    result.message += done.ending
    result.update(errors=errors, path=path, seed=settings.seed)
    object.__setattr__(result, "_labels", labels)  # beside the entries, so that it is not printed
    return result


def _places(mask: Any, shape: tuple[int, ...]) -> np.ndarray:
    """The flat indices of the fits to make."""
    if mask is None:
        return np.arange(math.prod(shape))
    mask = np.asarray(mask.cpu() if isinstance(mask, torch.Tensor) else np.ma.filled(mask, 0))
    if mask.shape != shape or mask.dtype.kind not in "biuf":
        raise InputError(
            f"mask has the shape {list(mask.shape)}, but must hold True or False in the fits' shape {list(shape)}. To "
            "leave out single points, make them NaN."
        )
    return np.flatnonzero((mask != 0) & (mask == mask))


def _result(answers: FitAnswers, names: list[str], shape: tuple[int, ...], places: np.ndarray) -> FitResult:
    if len(places) < math.prod(shape):
        everywhere = FitAnswers.none(math.prod(shape), len(names))
        everywhere.status[:] = Status.NO_DATA
        put(everywhere, places, answers)
        answers = everywhere
    x, cov, fun, codes, nfev, dof = (each.reshape((*shape, *each.shape[1:]))[()] for each in answers)
    counts = np.bincount(np.where(answers.is_finished, answers.status, Status.FAILED), minlength=len(Status))
    return FitResult(
        message=f"{', '.join(f'{count:,} {word}' for count, word in zip(counts, WORDS, strict=True) if count)}.",
        success=(codes == Status.CONVERGED) | (codes == Status.AT_A_BOUND),
        status=WORDS[codes],
        params={name: x[..., index][()] for index, name in enumerate(names)},
        x=x,
        stderr=np.sqrt(np.einsum("...ii->...i", cov)),
        cov=cov,
        fun=fun,
        dof=dof,
        nfev=nfev,
    )
