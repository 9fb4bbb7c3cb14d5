"""What `solve` tells its user: between iterations, and at the end."""

import inspect
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from gpucs.optimize.solve.ledger import Candidate
from gpucs.optimize.solve.rounds import Rounds

CONVERGED = "Optimization terminated successfully: independent searches agree."
BY_CALLBACK = "The callback function requested stop early."


class Stop(BaseException):
    """Its message says why."""


class Reporter:
    """An iteration is `points` proposed points, as many as one of SciPy's."""

    def __init__(
        self, rounds: Rounds, points: int, callback: Callable[..., Any] | None, prints: bool, seconds: float
    ) -> None:
        self.rounds = rounds
        self.points = points
        self.callback = callback
        self.prints = prints
        self.nit = 0
        self._deadline = time.perf_counter() + seconds
        self._takes_result = _takes_result(callback)

    def after_evaluation(self) -> None:
        if self.rounds.ledger.nfev >= self.rounds.ledger.max_evals:
            raise Stop("max_evals was reached before independent searches agreed.")
        if time.perf_counter() >= self._deadline:
            raise Stop("The time limit was reached before independent searches agreed.")

    def after_generation(self) -> None:
        while self.nit < self.rounds.proposed // self.points - 1:  # SciPy's first population is no iteration
            self.nit += 1
            if self.prints:
                print(f"solve, iteration {self.nit}: f(x) = {self.rounds.ledger.best.value}")
            if self.callback and self._is_stopped_by(self.callback):
                raise Stop(BY_CALLBACK)
        self.after_evaluation()

    def _is_stopped_by(self, callback: Callable[..., Any]) -> bool:
        so_far = self.result("Running.")
        so_far.convergence = min(self.rounds.convergence, 1.0)
        try:
            return bool(
                callback(intermediate_result=so_far) if self._takes_result else callback(so_far.x, so_far.convergence)
            )
        except StopIteration:
            return True

    def result(self, message: str) -> OptimizeResult:
        ledger = self.rounds.ledger
        best = self.rounds.ledger.best
        constraints = ledger.constraints
        excess = constraints.excess(ledger.limited(best.x[None]))[0] if constraints else np.zeros(0)
        violation = float(excess.max(initial=0))
        success = message == CONVERGED
        if best.violation > 0 and message != "Running.":
            lack = (
                f"No point was found that satisfies the constraints: this one violates them least, by {violation:.6g}."
            )
            message = lack if success else f"{lack} {message}"
        elif best.value == math.inf and message != "Running.":
            message = f"The objective gave no finite value. {message}"
        bests = self._bests_of_runs(best)
        xs = np.array([each.x for each in bests])
        funs = np.array([each.value for each in bests])
        return OptimizeResult(
            x=best.x.copy(),
            fun=best.value,
            nfev=ledger.nfev,
            nit=self.nit,
            success=success and best.violation == 0,
            message=message,
            constr_violation=violation,
            maxcv=violation,
            constr=np.split(excess, np.cumsum(constraints.sizes))[:-1],
            xs=xs,
            funs=funs,
            population=xs,
            population_energies=funs,
            seed=self.rounds.seed,
        )

    def _bests_of_runs(self, best: Candidate) -> list[Candidate]:
        """Over all rounds. A run with no feasible point has the value +inf."""
        rounds = [each for each in self.rounds.found if each] or [[best]]
        of_runs = ([each[run] for each in rounds if run < len(each)] for run in range(len(rounds[0])))
        bests = [min(own, key=lambda candidate: candidate.rank) for own in of_runs]
        bests[min(range(len(bests)), key=lambda run: bests[run].rank)] = best  # which may be from a search under way
        return [each._replace(value=math.inf) if each.violation else each for each in bests]


def _takes_result(callback: Callable[..., Any] | None) -> bool:
    """SciPy tells the two forms apart by this name."""
    try:
        return callback is not None and set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        return False
