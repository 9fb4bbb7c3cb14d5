"""`compare`: algorithms × problems, with the same budget and run numbers for all."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import torch

from gpucs.algorithms import find_algorithm
from gpucs.engine.arguments import check_compile, check_runs
from gpucs.errors import InputError, check_number, notify
from gpucs.optimize.job import Job
from gpucs.storage.files import PathLike, save_or_warn
from gpucs.storage.manifest import make_manifest
from gpucs.study.comparison import Comparison
from gpucs.study.extending import key_of
from gpucs.study.named_problems import as_pair, labelled, named_problems
from gpucs.study.runner import Execution, check_size, run_study
from gpucs.study.store import amend, stored_entries
from gpucs.study.timing import measure_times


def compare(
    algorithms: Iterable[Any] | Mapping[str, Any],
    problems: Iterable[Any] | Mapping[str, Any],
    *,
    runs: int | Iterable[int] = 30,
    population: int | None = None,
    max_evals: int | None = None,
    floor: float | None = None,
    others: Any = None,
    timing: bool = False,
    seed: int = 0,
    device: str | torch.device = "auto",
    dtype: torch.dtype | str = torch.float64,
    compile: str | bool = "auto",
    inputs: str = "torch",
    maximize: bool = False,
    constraints: Any = None,
    integrality: Any = None,
    out: PathLike | None = None,
    executor: Executor | None = None,
    block_size: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Run every algorithm on every problem, and test the first algorithm against each of the others.

    Args:
        algorithms: A list of names, `Algorithm` classes or pairs (algorithm, options), or a dict of them by label. The
            options may hold "population".
        problems: Problems from `problems.get` or `problems.suite`. It may also be a dict, by name, of such problems or
            of pairs (function, bounds).
        runs: The number of runs in each cell, or a list of run numbers.
        population: The number of members (nests) in each run. By default it is the algorithm's own, which is 30 for
            cuckoo search.
        max_evals: The most points that one run may evaluate. The default is 10,000 × D.
        floor: Errors below this count as 0 in the tables and the tests. CEC's rule is 1e-8.
        others: Results from elsewhere, as a file, a DataFrame or a list of them. The columns are `algorithm`,
            `problem`, and either `fun` with a row for each run, or `mean`, `std` and `runs`.
        timing: Whether to make CEC's table of time too, with six more runs of each algorithm on the first problem.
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
            it. With further algorithms or problems, only what is new is run. A file that is open in another program
            keeps its older content, and a `Notice` names it.
        executor: A `concurrent.futures.Executor` that runs the blocks, such as a `ProcessPoolExecutor` or a Dask
            client's `get_executor()`.
        block_size: The number of runs that advance together. By default it suits the device.
        progress: Whether to show a progress bar on standard error.

    Returns:
        Every run, with the tables and the statistical tests for a paper.

    Examples:
        >>> import gpucs, problems
        >>> result = gpucs.compare(["dmql-cs", "cs"], problems.suite("classic", dim=5)[:2], runs=8, max_evals=2000)
        >>> result.means.shape
        (2, 2)
    """
    out = None if out is None else Path(out).absolute()  # the objective may change the folder
    execution = Execution(str(device), compile, out, executor, block_size, progress)
    numbers = check_runs(runs)
    floor = None if floor is None else check_number("floor", floor, 0)
    contenders = labelled(algorithms, "algorithms", lambda entry: find_algorithm(as_pair(entry)[0]).name)
    suite = named_problems(problems, constraints, integrality)
    check_size(len(contenders) * len(suite), len(numbers), max(problem.dim for problem in suite))
    additions: dict[str, Any] = {}
    if others is not None:
        from gpucs.study.others import read_others  # only now, since it loads the readers of tables

        additions["others"] = read_others(others, suite, list(contenders))

    stored = {key_of(entry): entry for entry in stored_entries(out)}
    shared = {"max_evals": max_evals, "seed": seed, "dtype": dtype, "inputs": inputs, "maximize": maximize}
    jobs: list[Job] = []
    cells = []
    for problem in suite:
        for label, contender in contenders.items():
            own = _settings_of(label, contender, population)
            jobs.append(problem.job(**own, **shared, stored=stored.get((problem.name, label))))
            cells.append(problem.describe() | {"label": label} | jobs[-1].describe())
    manifest = make_manifest("study", {"kind": "compare", "runs": numbers, "floor": floor, "cells": cells})
    blocks = run_study(jobs, numbers, manifest, execution)
    if timing:
        firsts = dict(zip(contenders, jobs, strict=False))
        additions["times"] = measure_times(firsts, suite[0].name, check_compile(compile))
    result = Comparison(manifest["settings"], blocks, **additions)
    if out is not None:
        if amend(Path(out), additions).get("others") and others is None:
            notify(f"{out} keeps results from elsewhere, which gpucs.load shows. To report them, give others again.")
        save_or_warn(result.save, out)
    return result


def _settings_of(label: str, contender: Any, population: int | None) -> dict[str, Any]:
    algorithm, given = as_pair(contender)
    if not isinstance(given, Mapping | None):
        raise InputError(f"The options of {label} must be a dict of names and values, not {given!r}.")
    options = dict(given or {})
    own_population = options.pop("population", population)
    return {"algorithm": algorithm, "options": options, "population": own_population}
