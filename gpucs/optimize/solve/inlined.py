"""A batch of problems whose objective is inlined. Every point that a kernel evaluates is counted."""

import numpy as np

from gpucs.engine.batch.problems import InlinedProblems
from gpucs.engine.batch.runs import RunSpec
from gpucs.engine.scores import compressed
from gpucs.optimize.solve.evaluator import BetweenCalls, Evaluated, Evaluator, Runs
from gpucs.optimize.solve.settings import Settings

CONFIRMATION = 2  # evaluations that are kept for the end
MIN_EVALUATIONS = 100


def least_evaluations(settings: Settings) -> int:
    """With a lower limit the kernel is not used, since it cannot stop within a first population."""
    return max(MIN_EVALUATIONS, 2 * settings.algorithm.smallest_population * (settings.runs or 1))


class InlinedEvaluator(Evaluator):
    path = "kernel"

    def __init__(self, problems: InlinedProblems, settings: Settings, between_calls: BetweenCalls) -> None:
        super().__init__(problems.domain, problems.model.constraints, settings, between_calls)
        self.max_evals -= CONFIRMATION
        self._problems = problems

    def _spend(self, rows: np.ndarray, count: int) -> np.ndarray:
        """So many evaluations for each of the `rows`. Returns which are within their problem's limit."""
        wanted = count * np.bincount(rows, minlength=len(self.nfev))
        self.was_refused = self.nfev + wanted > self.max_evals
        self.nfev += np.where(self.was_refused, 0, wanted)
        return ~self.was_refused[rows]

    def _recorded(self, rows: np.ndarray, points: np.ndarray) -> Evaluated:
        points = self.domain.snapped(rows, points)
        values = np.full(points.shape[:2], np.inf)
        is_allowed = self._spend(rows, points.shape[1])
        values[is_allowed] = self._problems.values(rows[is_allowed], points[is_allowed])
        others = self.constraint_values(points.reshape(-1, self.domain.dim))
        return self.record(rows, points, values, others.reshape(*values.shape, -1))

    def evaluate(self, rows: np.ndarray, points: np.ndarray, even_infeasible: bool = False) -> Evaluated:
        self.between_calls(self)
        return self._recorded(rows, points)

    def gradients(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Each partial derivative counts as an evaluation."""
        gradients = super().gradients(rows, x)
        if self._problems.has_gradients:
            is_allowed = self._spend(rows, int(np.count_nonzero(~self.domain.is_integer)))
            gradients[is_allowed] = self._problems.gradients(rows[is_allowed], x[is_allowed])
        return gradients

    def problems_at_once(self, spec: RunSpec) -> int:
        return self._problems.most_at_once(spec)

    def start_runs(self, rows: np.ndarray, spec: RunSpec, starts: np.ndarray) -> Runs:
        return Runs(rows, self._problems.start(spec, rows, starts))

    def count(self, runs: Runs) -> int:
        new = super().count(runs)
        self.nfev[runs.rows] += new
        return new

    def population_scores(self, runs: Runs) -> np.ndarray:
        found = super().population_scores(runs)
        return found if self.constraints else compressed(found)  # with none, the kernel gives plain values

    def best_points(self, runs: Runs) -> np.ndarray:
        self.objections |= self._problems.doubts(runs.rows, runs.search)
        return super().best_points(runs)

    def break_off(self, runs: Runs) -> None:
        self.count(runs)
        self._recorded(runs.rows, self.best_points(runs))

    def confirm(self, scales: np.ndarray) -> None:
        """Gives each incumbent the value of the user's function, and adds to `objections`. May raise `CaughtOut`."""

        def may_call(row: int) -> bool:
            if is_allowed := bool(self.nfev[row] < self.settings.max_evals):
                self.nfev[row] += 1
            return is_allowed

        rows = np.setdiff1d(np.flatnonzero(np.isfinite(self.best_x).all(1)), list(self.objections)).astype(int)
        checker = self._problems.checker(may_call)
        verdicts = checker.confirm(self.best_x[rows], rows, self.best_value[rows], scales[rows], not self.constraints)
        for row, verdict in zip(rows.tolist(), verdicts, strict=True):
            self.best_x[row] = verdict.point
            self.best_value[row] = verdict.value
            if verdict.objection:
                self.objections[row] = verdict.objection
