"""What `solve` tells its user: between iterations, and at the end."""

import inspect
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from tqdm import tqdm

from gpucs.engine.batch.domain import FIRST
from gpucs.engine.constraints import excess
from gpucs.engine.journal import TimeUp
from gpucs.engine.scores import WORST_FEASIBLE, expanded, stretch
from gpucs.optimize.solve.eager import OUT_OF_EVALUATIONS
from gpucs.optimize.solve.evaluator import Evaluator, Stop
from gpucs.optimize.solve.multistart import Multistart

CONVERGED = "Optimization terminated successfully: independent searches agree."
BY_CALLBACK = "The callback function requested stop early."
OUT_OF_ITERATIONS = "Maximum number of iterations has been exceeded before independent searches agreed."
OUT_OF_TIME = "The time limit was reached before independent searches agreed."
INTERRUPTED = "Interrupted; this is the best found so far."
RUNNING = "Running."


@dataclass
class Reporter:
    """Watches a lone problem. `nit` counts the iterations that it has reported."""

    callback: Callable[..., Any] | None
    prints: bool
    deadline: float
    bar: tqdm
    nit: int = 0

    def between_calls(self, evaluator: Evaluator) -> None:
        if not self.bar.disable:
            self.bar.set_postfix_str(f"best {evaluator.best_value[0]:.8g}", refresh=False)
            self.bar.update(int(evaluator.nfev[0]) - self.bar.n)
        has_begun = evaluator.nfev[0] > 0 or (evaluator.constraints.calls_user and bool(evaluator.constraints.sizes))
        if has_begun and time.perf_counter() >= self.deadline:
            raise TimeUp

    def between_steps(self, state: Multistart) -> None:
        evaluator = state.evaluator
        while self.nit < (iterations := _iterations(evaluator)):
            self.nit = iterations if evaluator.path == "kernel" else self.nit + 1
            if self.prints:
                print(f"solve, iteration {self.nit}: f(x) = {evaluator.best_value[0]}")
            if self.callback and _is_stopped_by(self.callback, state, self.nit):
                raise Stop(BY_CALLBACK)
        self.between_calls(evaluator)


def _iterations(evaluator: Evaluator) -> int:
    """Each proposes as many points as one of SciPy's, whose first population is no iteration."""
    return max(int(evaluator.proposed[0]) // evaluator.settings.iteration_points - 1, 0)


def _is_stopped_by(callback: Callable[..., Any], state: Multistart, nit: int) -> bool:
    so_far = result_of(state, RUNNING, nit)
    so_far.convergence = min(float(state.evidence.agreement(FIRST)[0]), 1.0)
    try:
        takes_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}  # as SciPy tells
    except (TypeError, ValueError):
        takes_result = False
    try:
        return bool(callback(intermediate_result=so_far) if takes_result else callback(so_far.x, so_far.convergence))
    except StopIteration:
        return True


def reason_of(state: Multistart) -> str:
    """Why a lone problem's rounds have ended by themselves."""
    evaluator = state.evaluator
    if state.evidence.is_converged[0] and state.evidence.agreement(FIRST)[0] >= 1:  # a stored point may beat the runs
        return CONVERGED
    is_by_evaluations = evaluator.max_evals - evaluator.nfev[0] < state.planner.max_points - evaluator.proposed[0]
    return OUT_OF_EVALUATIONS if is_by_evaluations else OUT_OF_ITERATIONS


def result_of(state: Multistart, reason: str, nit: int | None = None) -> OptimizeResult:
    evaluator = state.evaluator
    constraints = evaluator.constraints
    beyond = np.full(sum(constraints.sizes), np.inf)
    if evaluator.best_constraints.shape[1] == len(beyond) == len(constraints.low):
        with np.errstate(invalid="ignore"):
            beyond = excess(evaluator.best_constraints[0], constraints.low, constraints.high)
    violation = float(beyond.max(initial=0))
    is_feasible = bool(evaluator.best_score[0] <= WORST_FEASIBLE) or violation == 0
    noise = float((state.evidence.tolerance.noise * stretch(evaluator.best_score))[0])
    xs, funs = _bests_of_runs(state, is_feasible)
    result = OptimizeResult(
        x=evaluator.best_x[0].copy(),
        fun=float(evaluator.best_value[0]),
        nfev=int(evaluator.nfev[0]),
        nit=_iterations(evaluator) if nit is None else nit,
        success=reason == CONVERGED and is_feasible,
        message=reason if reason == RUNNING else _message(state, reason, 0.0 if is_feasible else violation, noise),
        constr_violation=violation,
        maxcv=violation,
        constr=np.split(beyond, np.cumsum(constraints.sizes))[:-1],
        xs=xs,
        funs=funs,
        population=xs,
        population_energies=funs,
        noise=noise,
        seed=evaluator.settings.seed,
        path=evaluator.path,
    )
    if evaluator.settings.polish:
        result.jac = state.gradients[0].copy()
    return result


def _message(state: Multistart, reason: str, violation: float, noise: float) -> str:
    if violation > 0:
        lack = f"No point was found that satisfies the constraints: this one violates them least, by {violation:.6g}."
        return lack if reason == CONVERGED else f"{lack} {reason}"
    if state.evaluator.best_value[0] == math.inf:
        return f"The objective gave no finite value. {reason}"
    if state.evidence.is_on_plateau[0]:
        return f"The objective has this same value at most points, and no lower one was found. {reason}"
    if noise > 0:
        return (
            f"{reason} The objective is noisy, with a standard deviation of about {noise:.2g}, so fun is the "
            "luckiest of its values."
        )
    return reason


def _bests_of_runs(state: Multistart, is_feasible: bool) -> tuple[np.ndarray, np.ndarray]:
    """Over all rounds. A run with no feasible point has the value +inf."""
    evaluator = state.evaluator
    rounds = state.evidence.rounds
    runs = rounds[0].scores.shape[1] if rounds else state.planner.params.first_runs if state.descents else 1
    xs = np.tile(evaluator.best_x, (runs, 1))
    scores = np.full(runs, np.nan)
    for each in rounds:
        found = each.scores[0, :runs]
        better = np.flatnonzero(~np.isnan(found) & ~(found >= scores[: len(found)]))
        xs[better] = each.x[0, better]
        scores[better] = found[better]
    scores[np.isnan(scores)] = evaluator.best_score[0]  # a run with no point of its own has the incumbent
    best = scores.argmin()
    funs = np.where(scores > WORST_FEASIBLE, np.inf, expanded(scores))
    xs[best] = evaluator.best_x[0]  # which may be from a round under way
    funs[best] = evaluator.best_value[0] if is_feasible else np.inf
    return xs, funs
