"""What the multistart needs of its problems: values at points, and runs of the search."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucs.engine.batch import equalities
from gpucs.engine.batch.domain import Domain
from gpucs.engine.batch.runs import RunSpec
from gpucs.engine.constraints import Constraints
from gpucs.engine.scores import SCORES, compressed
from gpucs.engine.search import Search
from gpucs.optimize.solve.settings import Settings

BetweenCalls = Callable[["Evaluator"], None]  # is called often, and may raise `TimeUp`


class Stop(BaseException):
    """Ends the search. Its message says why."""


class Evaluated(NamedTuple):
    scores: np.ndarray  # [n, k]
    values: np.ndarray  # [n, k]: +inf where it is NaN, or was not evaluated
    constraint_values: np.ndarray  # [n, k, m]


@dataclass
class Runs:
    """Those of the problems `rows` that are under way, and the points of one run that have been `counted`."""

    rows: np.ndarray
    search: Search
    counted: int = 0


class Evaluator(ABC):
    """Counts each problem's evaluations, and keeps its incumbent. Methods take `rows` [n] of problems, with repeats.

    Attributes:
        was_refused: [problems]: whether their last points were beyond `max_evals`, and got +inf unevaluated.
        objections: by problem, why a kernel's answer cannot be relied on. Such a problem is not searched further.
        proposed: [problems]: the points that runs have proposed, whether or not they were new and feasible.
    """

    path = "eager"

    def __init__(
        self, domain: Domain, constraints: Constraints, settings: Settings, between_calls: BetweenCalls
    ) -> None:
        count = len(domain.low)
        self.domain = domain
        self.constraints = constraints
        self.settings = settings
        self.max_evals = settings.max_evals
        self.between_calls = between_calls
        self.users_errors = np.geterr()  # NumPy's settings, which a step changes
        self.was_refused = np.zeros(count, bool)
        self.objections: dict[int, str] = {}
        self.nfev = np.zeros(count, np.int64)
        self.proposed = np.zeros(count, np.int64)
        self.best_x = np.full((count, domain.dim), np.nan)
        self.best_score = np.full(count, np.inf)
        self.best_value = np.full(count, np.inf)
        self.best_constraints = np.empty((count, 0))

    @abstractmethod
    def evaluate(self, rows: np.ndarray, points: np.ndarray, even_infeasible: bool = False) -> Evaluated:
        """Of `points` [n, k, D], snapped to the domain."""

    @abstractmethod
    def start_runs(self, rows: np.ndarray, spec: RunSpec, starts: np.ndarray) -> Runs:
        """`starts` [n, k, D] join the first run's population."""

    def problems_at_once(self, spec: RunSpec) -> int:
        return 1

    def constraint_values(self, points: np.ndarray) -> np.ndarray:
        """[n, m] of points [n, D], with no call of the objective."""
        return self.constraints.evaluate(points)

    def gradients(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The objective's exact ones at `x` [n, D], and NaN where they are not known."""
        return np.full_like(x, np.nan)

    def noise(self, x: np.ndarray, score: float, scale: float) -> float:
        """The standard deviation of a lone problem's scores at `x` [D]. `scale` is how much they vary over the box."""
        return 0.0

    def count(self, runs: Runs) -> int:
        """Returns the points that each problem's runs have proposed since they were last counted."""
        new = (runs.search.spent - runs.counted) * len(runs.search.inputs.keys) // len(runs.rows)
        runs.counted = runs.search.spent
        self.proposed[runs.rows] += new
        return new

    def adopt(self, rows: np.ndarray, x: np.ndarray, values: np.ndarray, evaluations: np.ndarray) -> None:
        """The points `x` [n, D] that descents have reached, with so many `evaluations` since the last call."""
        self.nfev[rows] += evaluations
        self.proposed[rows] += evaluations
        self.record(rows, x[:, None], values[:, None], self.constraint_values(x)[:, None])

    def population_scores(self, runs: Runs) -> np.ndarray:
        return runs.search.population_values().reshape(len(runs.rows), -1)

    def best_points(self, runs: Runs) -> np.ndarray:
        """[n, runs, D]"""
        unit = runs.search.answers()[0].reshape(len(runs.rows), -1, self.domain.dim)
        return self.repaired(runs.rows, self.domain.to_points(runs.rows, unit))

    def break_off(self, runs: Runs) -> None:
        """Makes sure that the incumbents have what these runs have found."""
        self.count(runs)

    def repaired(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """`points` [n, k, D], moved onto the equalities."""
        return equalities.repaired(points, rows, self.domain, self.constraints, self.constraint_values)

    @np.errstate(all="ignore")
    def record(self, rows: np.ndarray, points: np.ndarray, values: np.ndarray, constraints: np.ndarray) -> Evaluated:
        """Scores what has been evaluated, and updates the incumbents."""
        values = np.fmin(values, np.inf)
        scores = compressed(values)
        if self.constraints:
            violations = equalities.violations(points, rows, self.domain, self.constraints, constraints)
            scores = np.where(violations > 0, SCORES["float64"].of_violation(violations), scores)
        if self.best_constraints.shape[1] != constraints.shape[2]:
            self.best_constraints = np.full((len(self.nfev), constraints.shape[2]), np.nan)
        least = scores.min(1)
        order = np.lexsort((least, rows))
        winners = order[np.diff(rows[order], prepend=-1) > 0]  # the best entry of each problem
        own = rows[winners]
        gains_value = (least[winners] == self.best_score[own]) & (self.best_value[own] == np.inf)
        winners = winners[(least[winners] < self.best_score[own]) | gains_value]
        at = winners, scores[winners].argmin(1)
        self.best_x[rows[winners]] = points[at]
        self.best_score[rows[winners]] = scores[at]
        self.best_value[rows[winners]] = values[at]
        self.best_constraints[rows[winners]] = constraints[at]
        return Evaluated(scores, values, constraints)
