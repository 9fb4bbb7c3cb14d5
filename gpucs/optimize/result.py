"""What `minimize` returns."""

from dataclasses import dataclass, field

import numpy as np

from gpucs.engine.search import Search


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of all runs of `minimize`. It shares no memory with the search.

    Attributes:
        x: The best point of all runs.
        fun: Its value.
        nfev: The evaluations of the run that got furthest.
        nit: The generations that all runs have finished.
        success: False if no run saw a finite value, or the search was interrupted.
        message: Why the search stopped.
        runs: The run numbers, `[runs]`.
        xs: Each run's best point, `[runs, D]`. A failed run has NaN.
        funs: Each run's best value, `[runs]`. A failed run has the worst infinity.
        failed: True for each run that saw no feasible point with a finite value.
        history: Each run's best value so far, `[runs, k]`.
        history_evals: The number of evaluations at each column of `history`, `[k]`.
        strategy_wins: For DMQL-CS, how often each step strategy won in each run. It is empty for other algorithms.
        seed: The seed that was used.
        device: Where the search ran.
        compiled: Whether it ran in the kernel or under `torch.compile`.
        captured: Whether it was replayed as a CUDA graph.
        seconds: The time that it took, without `compile_seconds`.
        compile_seconds: The time that building or compiling took.
        path: How it ran: "kernel", "compiled" (by `torch.compile`) or "eager".
        population: Each run's last population, `[runs, N, D]`.
        population_energies: The values of those points, `[runs, N]`.
    """

    x: np.ndarray
    fun: float
    nfev: int
    nit: int
    success: bool
    message: str
    runs: np.ndarray = field(repr=False)
    xs: np.ndarray = field(repr=False)
    funs: np.ndarray = field(repr=False)
    failed: np.ndarray = field(repr=False)
    history: np.ndarray = field(repr=False)
    history_evals: np.ndarray = field(repr=False)
    strategy_wins: dict[str, np.ndarray] = field(repr=False)
    seed: int
    device: str
    compiled: bool
    captured: bool
    seconds: float
    compile_seconds: float
    path: str = "eager"
    population: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0)), repr=False)
    population_energies: np.ndarray = field(default_factory=lambda: np.empty((0, 0)), repr=False)


def make_result(search: Search, runs: list[int], seed: int, message: str, seconds: float, whole: bool) -> Result:
    """`whole` is False for a search that was cut off."""
    outcome = search.outcome()
    failed = outcome["funs"] == np.inf
    winner = outcome["funs"].argmin()
    sign = -1 if search.objective.maximize else 1
    xs = np.where(failed[:, None], np.nan, outcome["xs"])
    waiting = (outcome["nfev"] == 0).sum()
    if waiting:
        message += f" {waiting} of {len(failed)} runs had not begun."
    if failed.sum() > waiting:
        cause = "the objective gave them no finite value"
        if search.objective.has_constraints:
            cause = "they found no point that meets the constraints and has a finite value"
        message += f" {failed.sum() - waiting} of {len(failed)} runs failed: {cause}."
    strategies = [name.removeprefix("wins_") for name in search.model.algorithm.win_counters]
    nests, values = search.populations()
    return Result(
        x=xs[winner].copy(),
        fun=sign * float(outcome["funs"][winner]),
        nfev=int(outcome["nfev"].max()),
        nit=max(search.generation - 1, 0),
        success=whole and not failed.all(),
        message=message,
        runs=np.array(runs),
        xs=xs,
        funs=sign * outcome["funs"],
        failed=failed,
        history=sign * outcome["history"],
        history_evals=outcome["history_evals"],
        strategy_wins=dict(zip(strategies, outcome.get("wins", np.empty((0, 0))).T, strict=True)),
        population=nests,
        population_energies=sign * values,
        seed=seed,
        device=str(search.device),
        compiled=search.stepper.name != "eager",
        captured=search.stepper.captured,
        seconds=seconds,
        compile_seconds=search.stepper.seconds,
        path=search.stepper.name,
    )
