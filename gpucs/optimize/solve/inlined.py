"""A batch of problems whose objective is inlined. Every point that a kernel evaluates is counted."""

import numpy as np

from gpucs.algorithms.q_cuckoo import QCuckoo
from gpucs.engine.batch.problems import InlinedProblems
from gpucs.engine.batch.runs import RunSpec
from gpucs.engine.scores import compressed
from gpucs.optimize.solve.descents import DescentRounds, least_limit
from gpucs.optimize.solve.evaluator import BetweenCalls, Evaluated, Evaluator, Runs
from gpucs.optimize.solve.multistart import Multistart
from gpucs.optimize.solve.params import DescentParams, SolveParams
from gpucs.optimize.solve.planning import Planner
from gpucs.optimize.solve.settings import Settings

CONFIRMATION = 2  # evaluations that are kept for the end
MIN_EVALUATIONS = 100
OMISSION_POINTS = 256  # random ones, which show how many terms `np.nansum` must leave out for missing data,
OMISSION_SHARE = 0.25  # or this share of `max_evals`, if that is less


def least_evaluations(settings: Settings) -> int:
    """With a lower limit the kernel is not used, since it cannot stop within a first population."""
    return max(MIN_EVALUATIONS, 2 * settings.algorithm.smallest_population * (settings.runs or 1))


def descent_limit(settings: Settings, params: SolveParams) -> float:
    return params.descent_share * min(settings.max_evals, settings.max_points(params))


def descent_seed(settings: Settings, params: SolveParams) -> int | None:
    """None where the caller has asked for another search than the default, or the limits leave no room for descents."""
    is_default = settings.polish is True and settings.algorithm is QCuckoo and not settings.integrality.any()
    return settings.seed if is_default and descent_limit(settings, params) >= least_limit(settings.dim) else None


class InlinedEvaluator(Evaluator):
    """`limits_omissions` says whether points fail at which `np.nansum` would leave out a NaN of the model."""

    path = "kernel"

    def __init__(self, problems: InlinedProblems, settings: Settings, between_calls: BetweenCalls) -> None:
        super().__init__(problems.domain, problems.model.constraints, settings, between_calls)
        self.max_evals -= CONFIRMATION
        self._problems = problems
        self.limits_omissions = False
        if problems.omits_nan:
            count = int(min(OMISSION_POINTS, OMISSION_SHARE * self.max_evals))
            self.limits_omissions = bool(problems.limit_omissions(count).any())
            self.nfev += count

    def multistart(
        self, params: SolveParams, descent_params: DescentParams, starts: np.ndarray, may_be_void: np.ndarray
    ) -> Multistart:
        """The state at the start of a search, with descents where the problems and the limits allow."""
        planner = Planner(self, params)
        descender = self._problems.descender
        if descender is None:
            return Multistart(planner, starts, None, may_be_void)
        limit = descent_limit(self.settings, params)
        if not params.doubts_descents:
            planner.reserved = limit + self.nfev[0] + starts.shape[1]
        descents = DescentRounds(descender, descender, self.settings, descent_params, may_be_void, limit)
        if not descent_params.is_for_fit:  # nearly all random starts would lie far out
            descents.is_open &= ~self.domain.is_unlimited.any(1)
        return Multistart(planner, starts, descents, may_be_void)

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

    def adopt(self, rows: np.ndarray, x: np.ndarray, values: np.ndarray, evaluations: np.ndarray) -> None:
        self.objections |= self._problems.doubts_at(rows, x, values)
        super().adopt(rows, x, values, evaluations)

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
        if self._problems.omits_nan:  # there the kernel has no value on purpose
            rows = rows[self.best_value[rows] < np.inf]
        checker = self._problems.checker(may_call)
        verdicts = checker.confirm(self.best_x[rows], rows, self.best_value[rows], scales[rows], not self.constraints)
        for row, verdict in zip(rows.tolist(), verdicts, strict=True):
            self.best_x[row] = verdict.point
            self.best_value[row] = verdict.value
            if verdict.objection:
                self.objections[row] = verdict.objection
