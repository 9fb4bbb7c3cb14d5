"""A batch of problems whose objective is inlined, with the map from the unit cube and the constraints around it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from gpucs.engine.box import Box
from gpucs.engine.devices import CPU
from gpucs.engine.edges import AGREEMENT, confirmed
from gpucs.engine.fusion import build_kernel, has_kernel, record_objective, verify
from gpucs.engine.objective import Objective
from gpucs.engine.returned import as_number
from gpucs.engine.search import Search
from gpucs.kernels import Unsuitable, located
from gpucs.kernels.objective import InlinedObjective, Recording
from gpucs.kernels.program import Subroutine
from gpucs.kernels.purity import pure_state
from gpucs.kernels.tracing.trace import trace
from gpucs.optimize.solve.called import search_job
from gpucs.optimize.solve.constraints import Constraints, excess
from gpucs.optimize.solve.domain import Domain, to_points
from gpucs.optimize.solve.evaluator import Evaluated, Evaluator, Runs, score_of_value, score_of_violation
from gpucs.optimize.solve.params import INLINED, SolveParams

EQUALITY_BAND = 1e-3  # of its usual size, within which the search takes an equality as met. The repair does the rest
CHECKED_POINTS = 8
CONFIRMATION = 2  # evaluations that are kept for the end
ROUND_WORK = 1e9  # elementary operations: a lone problem's first round has as many runs as fit in this,
MIN_RUNS = 4  # and at least so many
MAX_WORK = 3e10  # by default it ends after so many, or else when an objective that is called would
MAX_SEARCH_BYTES = 1 << 24  # of the nests and the data of the runs that advance together


def of_one_vector(objective: Objective, domain: Domain) -> Callable[..., Any]:
    """The objective as a NumPy function of one vector."""
    function = objective.function
    if objective.inputs == "vector":
        return function
    if objective.inputs == "numpy":
        return lambda x, *data: function(x[None], *data)
    box = Box(np.stack([domain.low[0], domain.high[0]], 1), CPU, torch.float64)
    program = record_objective(objective, box).program
    return Subroutine(program, lambda x: float(objective(torch.from_numpy(x[None]))[0]))


def _scored(function: Callable[..., Any], domain: Domain, constraints: Constraints) -> Callable[..., Any]:
    """The function that is traced. Each run has its own table, limits and data."""
    is_integer = domain.is_integer
    is_curved = bool(domain.is_curved.any())
    parts = [(part.evaluate.function, getattr(part.evaluate, "vectorized", False)) for part in constraints.parts]

    def score(unit: Any, table: Any, limits: Any, *data: Any) -> Any:
        x = to_points(unit, table, is_integer, is_curved)
        if not parts:
            return function(x, *data)
        values = np.concatenate(
            [np.ravel(part(x[:, None].copy() if is_vectorized else x.copy())) for part, is_vectorized in parts]
        )
        violation = np.sum(excess(values, limits[0], limits[1]))
        if violation > 0:
            return score_of_violation(violation)
        return score_of_value(np.asarray(function(x, *data)))

    return score


class InlinedEvaluator(Evaluator):
    """`function(x, *own)` is a problem's objective, where `own` are its rows of the arrays in `data`.

    Call `prepare` before all else. It raises `Unsuitable` where the objective or a constraint cannot be inlined.
    """

    path = "kernel"

    def __init__(
        self,
        function: Callable[..., Any],
        data: Sequence[np.ndarray],
        domain: Domain,
        constraints: Constraints,
        algorithm: Any,
        max_evals: float,
    ) -> None:
        super().__init__(domain, constraints, max_evals - CONFIRMATION)
        self.min_row_length = 1
        self._function = function
        self._data = data
        self._algorithm = algorithm
        self._score = _scored(function, domain, constraints)
        pure_state(self._score)
        if not has_kernel(algorithm(algorithm.resolve(None))):
            raise Unsuitable(f"{algorithm.name} has none")

    def prepare(self, seed: int, device: torch.device) -> None:
        constraints = self.constraints
        # The trace shows that the constraints have no side effect, so it comes before they are called.
        for part in (part.evaluate for part in constraints.parts):
            trace(_total(part.function, getattr(part, "vectorized", False)), (self.domain.dim,), np.dtype(float))
        self.measure_constraints(seed)
        widening = EQUALITY_BAND * constraints.scales * constraints.is_equality
        self._band = constraints.limits() + np.array([-widening, widening]) if constraints else np.zeros((2, 1))
        examples = [self.domain.table[0], self._band, *(np.asarray(each[0]) for each in self._data)]
        if any(each.dtype.kind not in "fiub" for each in examples):
            raise Unsuitable("the data are not all numbers")
        program, uses_float32 = trace(self._score, (self.domain.dim,), np.dtype(float), run_data=examples)
        unit = np.random.default_rng(0).random((CHECKED_POINTS, self.domain.dim))
        try:
            with np.errstate(all="ignore"):
                values = [_or_nan(self._score, point, *examples[:2], *self._own(0)) for point in unit]
        except Exception as error:
            raise located(error) from None
        coarsest = torch.float32 if uses_float32 else torch.float64
        recording = Recording(
            None, torch.from_numpy(unit), program, torch.tensor(values, dtype=torch.float64), coarsest
        )
        self.objective = InlinedObjective(recording, self._score, device)

    def build(self) -> None:
        """It may run in another thread, since it calls none of the user's code."""
        search = self._search_of(1, 1, self.domain.dim * 100, 0)
        self.objective.run_data = self._run_data(np.zeros(1, np.int64), self._band)
        search.objective.function = lambda points: points.new_zeros(len(points))  # so that both builds start at once
        search.start(1)
        build_kernel(search.model, self.objective, search.blocks[0], self.min_row_length)
        self.objective.check()

    def _own(self, row: int) -> list[Any]:
        return [each[row] for each in self._data]

    def params_of_lone_problem(self) -> SolveParams:
        """With fewer runs and iterations where an evaluation is costly."""
        work = self.objective.work * max(2, self.domain.dim)
        runs = int(np.clip(ROUND_WORK / (work * INLINED.first_budget), MIN_RUNS, INLINED.first_runs)) // 2 * 2
        affordable = MAX_WORK / (work * INLINED.points_per_iteration)
        iterations = int(np.clip(affordable, SolveParams.max_iterations, INLINED.max_iterations))
        params = INLINED if runs > MIN_RUNS else SolveParams()
        return replace(params, first_runs=runs, later_runs=runs, max_iterations=iterations)

    def _run_data(self, rows: np.ndarray, limits: np.ndarray, table: np.ndarray | None = None) -> torch.Tensor:
        own = [self.domain.table[rows] if table is None else table, np.tile(limits, (len(rows), 1, 1))]
        parts = [each.reshape(len(rows), -1) for each in (*own, *(each[rows] for each in self._data))]
        return torch.from_numpy(np.concatenate(parts, 1, dtype=float)).to(self.objective.backend.device)

    def constraint_values(self, points: np.ndarray) -> np.ndarray:
        self.check()
        with np.errstate(all="ignore"):
            return self.constraints.evaluate(points)

    def evaluate(self, rows: np.ndarray, points: np.ndarray, even_infeasible: bool = False) -> Evaluated:
        """A problem whose evaluations would pass its limit gets +inf."""
        points = self.domain.snapped(rows, points)
        count, size, dim = points.shape
        wanted = size * np.bincount(rows, minlength=len(self.nfev))
        is_allowed = self.nfev + wanted <= self.max_evals
        self.nfev += wanted * is_allowed
        values = np.full((count, size), np.inf)
        if len(kept := np.flatnonzero(is_allowed[rows])):
            table = self.domain.table[rows[kept]]
            table[:, :4] = [[0], [1], [0], [0]]  # the map that changes nothing
            self.objective.run_data = self._run_data(rows[kept], np.full_like(self._band, np.inf) * [[-1], [1]], table)
            given = torch.from_numpy(points[kept].reshape(-1, dim)).to(self.objective.backend.device)
            values[kept] = self.objective(given).cpu().numpy().reshape(-1, size)
        others = self.constraint_values(points.reshape(-1, dim))
        return self.record(rows, points, values, others.reshape(count, size, -1))

    def _search_of(self, problems: int, runs: int, budget: int, seed: int) -> Search:
        job = search_job(self.objective, self.domain, self._algorithm, budget, seed)
        return replace(job, inputs="torch").search(list(range(runs)) * problems, self.objective.backend.device)

    def search(self, rows: np.ndarray, runs: int, budget: int, seed: int, starts: np.ndarray) -> Runs:
        population = self._search_of(1, 1, budget, seed).population
        numbers = population * self.domain.dim + self._run_data(rows[:1], self._band).shape[1]
        size = max(1, MAX_SEARCH_BYTES // (8 * numbers * runs))
        parts = [
            self._search_together(
                rows[first : first + size], runs, budget, seed, starts[first : first + size, :population]
            )
            for first in range(0, len(rows), size)
        ]
        return Runs(*map(np.concatenate, zip(*parts, strict=True)))

    def _search_together(self, rows: np.ndarray, runs: int, budget: int, seed: int, starts: np.ndarray) -> Runs:
        search = self._search_of(len(rows), runs, budget, seed)
        search.objective.first_call = self.objective  # type: ignore[method-assign]
        self.objective.run_data = self._run_data(rows.repeat(runs), self._band)
        first = torch.from_numpy(self.first_populations(rows, runs, seed, starts)).to(search.device)
        search.start(len(rows) * runs, first)
        (block,) = search.blocks
        sample = block.state["values"].cpu().numpy().reshape(len(rows), -1)
        kernel = build_kernel(search.model, self.objective, block, self.min_row_length)
        verify(kernel, search.model, block)
        search.choose_stepper("off", kernel=kernel)
        try:
            while not search.finished:
                self.check()
                search.advance(search.generations_per_call(is_timed=len(rows) == 1) * len(rows))
        finally:
            self.nfev[rows] += runs * search.spent
            self.proposed[rows] += runs * search.spent
            unit = block.state["best"].cpu().numpy().reshape(len(rows), runs, -1)
            points = self.domain.to_points(rows, unit)
            if not search.finished:  # the best so far must not be lost
                self.check = lambda: None
                self.evaluate(rows, points)
        self.after_generation()
        return Runs(self.repaired(rows, points), sample)

    def confirm(self, scales: np.ndarray) -> np.ndarray:
        """Gives each incumbent the value of the user's own function. Returns where that bears the kernel out."""
        expected = self.best_value.copy()
        margins = np.nan_to_num(AGREEMENT * abs(expected), posinf=0) + AGREEMENT**2 * scales
        for row in np.flatnonzero(np.isfinite(self.best_x).all(1)).tolist():

            def evaluate(points: np.ndarray, row: int = row) -> np.ndarray:
                if self.nfev[row] + len(points) > self.max_evals + CONFIRMATION:
                    return np.full(len(points), np.inf)
                self.nfev[row] += len(points)
                return np.array([_or_nan(self._function, point.copy(), *self._own(row)) for point in points])

            with np.errstate(all="ignore"):
                self.best_value[row] = np.fmin(evaluate(self.best_x[row, None])[0], np.inf)
                if self.best_value[row] > expected[row] + margins[row] and not self.constraints:
                    box = np.stack([self.domain.low[row], self.domain.high[row]], 1)
                    box[self.domain.is_integer] = self.best_x[row, self.domain.is_integer, None]
                    x, value = confirmed(self.best_x[row, None], expected[row, None], evaluate, box, 0.0)
                    if value[0] < self.best_value[row]:
                        self.best_x[row] = x[0]
                        self.best_value[row] = value[0]
        return self.best_value <= expected + margins


def _total(function: Callable[..., Any], is_vectorized: bool) -> Callable[..., Any]:
    return lambda x: np.sum(function(x[:, None] if is_vectorized else x)) + x.sum()


def _or_nan(function: Callable[..., Any], *arguments: Any) -> float:
    """Where Python raises, the kernel has NaN."""
    try:
        return as_number(function(*arguments))
    except (ArithmeticError, ValueError) as error:
        if type(error).__module__ != "builtins":
            raise
        return np.nan
