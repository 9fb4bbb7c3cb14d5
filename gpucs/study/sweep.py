"""`sweep`: one objective or several, a grid of settings, the same runs in every cell."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
import torch

from gpucs.algorithms import find_algorithm
from gpucs.engine.algorithm import Algorithm
from gpucs.engine.arguments import check_runs
from gpucs.engine.values import parse_values
from gpucs.errors import InputError, check_integer, check_number
from gpucs.storage.files import PathLike, save_or_warn
from gpucs.storage.manifest import make_manifest
from gpucs.study.named_problems import NamedProblem, named_problems
from gpucs.study.runner import Execution, check_size, run_study
from gpucs.study.store import stored_entries
from gpucs.study.sweep_result import SweepResult


def sweep(
    fun: Callable[..., Any] | Iterable[Any] | Mapping[str, Any],
    bounds: Any = None,
    grid: Mapping[str, Any] | None = None,
    *,
    algorithm: str | type[Algorithm] = "dmql-cs",
    options: Mapping[str, Any] | None = None,
    runs: int | Iterable[int] = 30,
    population: int | None = None,
    max_evals: int | None = None,
    floor: float | None = None,
    seed: int = 0,
    device: str | torch.device = "auto",
    dtype: torch.dtype | str = torch.float64,
    compile: str | bool = "auto",
    inputs: str = "torch",
    maximize: bool = False,
    constraints: Any = None,
    integrality: Any = None,
    out: PathLike | None = None,
    name: str | None = None,
    executor: Executor | None = None,
    block_size: int | None = None,
    progress: bool = False,
) -> SweepResult:
    """Run an algorithm with every combination of the values in `grid`, and find the best.

    Args:
        fun: An objective, as for `minimize`. It may also be several problems, as for `compare`, over which the settings
            are then ranked.
        bounds: A (low, high) pair for each coordinate of a single objective. The default is `fun.bounds`.
        grid: The values of each option, or of "population": a list, a range, or text such as "0.1..0.9".
        algorithm: The name of a built-in algorithm, such as "cs", "l-shade" or "q-cuckoo", or a subclass of
            `Algorithm`.
        options: The algorithm's options that stay fixed, by name.
        runs: The number of runs in each cell, or a list of run numbers.
        population: The number of members (nests) in each run. By default it is the algorithm's own, which is 30 for
            cuckoo search.
        max_evals: The most points that one run may evaluate. The default is 10,000 × D.
        floor: Errors below this count as 0 in the tables and the tests. CEC's rule is 1e-8.
        seed: The seed of all random draws. Every cell gets the same.
        device: "cpu", "cuda" or "cuda:N". "auto" takes a GPU where that is estimated to end sooner.
        dtype: The precision of the points: float64 or float32.
        compile: "auto" builds the search into C++, or else uses `torch.compile`, where the job is long enough to repay
            that. "on" always does so, and "off" never.
        inputs: What the objective takes: a "torch" tensor `[n, D]`, a "numpy" array `[n, D]`, or one "vector" `[D]` as
            in SciPy.
        maximize: Whether to look for the largest value.
        constraints: One of SciPy's `LinearConstraint`, `NonlinearConstraint` and `Bounds`, or a list of them. For
            several problems, it may be a dict by their names.
        integrality: True for each coordinate that must be a whole number. For several problems, it may be a dict by
            their names.
        out: A folder for the tables and figures, which also keeps the work as it is done. The same call resumes from
            it, and may add problems. A file that is open in another program keeps its older content, and a `Notice`
            names it.
        name: A name that stands for the objective in that folder, which then resumes even if the objective has changed.
        executor: A `concurrent.futures.Executor` that runs the blocks, such as a `ProcessPoolExecutor` or a Dask
            client's `get_executor()`.
        block_size: The number of runs that advance together. By default it suits the device.
        progress: Whether to show a progress bar on standard error.

    Returns:
        Every run, a summary of each cell, and the standings of the settings.

    Examples:
        >>> import gpucs, problems
        >>> result = gpucs.sweep(problems.get("sphere", 5), grid={"M": [1, 3], "gamma": "0.1..0.3"}, max_evals=2000)
        >>> len(result.rows), len(result.summary)
        (180, 6)
    """
    out = None if out is None else Path(out).absolute()  # the objective may change the folder
    execution = Execution(str(device), compile, out, executor, block_size, progress)
    numbers = check_runs(runs)
    kind = find_algorithm(algorithm)
    axes = _check_grid(grid, kind)
    kind.resolve(options)
    fixed = {kind.option_name(option): value for option, value in (options or {}).items()}
    both = axes.keys() & (fixed.keys() | ({"population"} if population is not None else set()))
    if both:
        raise InputError(f"{min(both)} is both swept and set. Keep one of the two.")
    floor = None if floor is None else check_number("floor", floor, 0)
    is_suite = isinstance(fun, Iterable) and not (callable(fun) or isinstance(fun, str))
    alone = [NamedProblem("", fun, bounds, constraints, integrality)]  # type: ignore[arg-type]
    suite = named_problems(fun, constraints, integrality, bounds) if is_suite else alone
    size = math.prod(map(len, axes.values()))
    check_size(size * len(suite), len(numbers), max(problem.dim for problem in suite))

    stored = {entry.get("problem", ""): entry for entry in stored_entries(out)}
    shared = {"max_evals": max_evals, "seed": seed, "dtype": dtype, "inputs": inputs, "maximize": maximize}
    cells = []
    for problem in suite:
        for values in itertools.product(*axes.values()):
            setting = dict(zip(axes, values, strict=True))
            own = {"population": setting.pop("population", population), "options": fixed | setting}
            cells.append(problem.job(algorithm=kind, **own, **shared, stored=stored.get(problem.name)))
    # The grid is a list of pairs, since its order numbers the rows.
    settings: dict[str, Any] = {"kind": "sweep", "grid": list(axes.items()), "runs": numbers}
    if floor is not None:
        settings["floor"] = floor
    if is_suite:
        firsts = zip(suite, cells[::size], strict=True)
        settings["problems"] = [problem.describe() | cell.describe(name) for problem, cell in firsts]
    else:
        settings |= cells[0].describe(name)
    manifest = make_manifest("study", settings)
    result = SweepResult(manifest["settings"], run_study(cells, numbers, manifest, execution, name is not None))
    if out is not None:
        save_or_warn(result.save, out)
    return result


def _check_grid(grid: Mapping[str, Any] | None, algorithm: type[Algorithm]) -> dict[str, list]:
    if not isinstance(grid, Mapping) or not grid:
        raise InputError('grid must name at least one option and its values, such as {"gamma": [0.1, 0.5]}.')
    axes: dict[str, list] = {}
    for given, values in grid.items():
        name = given if given == "population" else algorithm.option_name(given)
        if name in axes:
            raise InputError(f"{name} is in the grid twice. List all its values once.")
        if isinstance(values, str):
            values = parse_values(values)
        elif isinstance(values, np.ndarray | torch.Tensor):
            values = values.flatten().tolist()
        elif isinstance(values, range):
            check_size(len(values), 1)
        elif not isinstance(values, Iterable):
            values = [values]
        axes[name] = [
            check_integer(name, value, 1) if name == "population" else algorithm.options[name].check(name, value)
            for value in values
        ]
        if not axes[name] or len(set(axes[name])) < len(axes[name]):
            raise InputError(f"The grid's values of {name} must be one or more, all different, not {axes[name]}.")
    return axes
