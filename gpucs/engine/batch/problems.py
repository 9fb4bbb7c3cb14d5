"""Problems whose data are on a device, beside their model's kernels: their values, derivatives and runs."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch

from gpucs.compiler import OutOfTime, Unavailable
from gpucs.engine.algorithm import Algorithm
from gpucs.engine.batch.coordinates import CoordinateFrame
from gpucs.engine.batch.data import keys_of, packed, seeded
from gpucs.engine.batch.domain import FIRST, Domain
from gpucs.engine.batch.kernel_descender import MAX_LAUNCH_WORK, KernelDescender
from gpucs.engine.batch.model import InlinedModel
from gpucs.engine.batch.runs import RunSpec, start_in_kernel
from gpucs.engine.checking import Checker, value_or_inf
from gpucs.engine.devices import CPU
from gpucs.engine.returned import as_number
from gpucs.engine.scores import KNEE, WORST_FEASIBLE
from gpucs.engine.search import Search
from gpucs.errors import notify
from gpucs.kernels.generations import generation_work
from gpucs.kernels.objective import InlinedObjective, build_until

MAX_NEST_BYTES = 1 << 24  # of the runs that advance together
TRIAL_BUDGET = 100  # for each coordinate, of the run that tries the kernel out


class InlinedProblems:
    """A problem's own data are its rows of the arrays in `data`. Methods take `rows` [n] of problems, with repeats.

    Attributes:
        work: elementary operations for one point.
        descender: for their descents, if a `seed` was given for those and the function allows them.
    """

    def __init__(
        self,
        model: InlinedModel,
        domain: Domain,
        data: Sequence[np.ndarray],
        device: torch.device,
        deadline: float = math.inf,
        seed: int | None = None,
        bounds: np.ndarray | None = None,
    ) -> None:
        """The descents keep within `bounds`, if they are given, as in `CoordinateFrame.of`."""
        self.model = model
        self.domain = domain
        self.data = data
        self.device = device
        self._code = model.code(domain, data, device, deadline)
        self._descent_settings = seed, bounds
        count = len(domain.low)
        self._own = packed([*data, np.full(count, np.inf)]).to(device)  # and last, the terms that may be left out
        self._keys = keys_of(self._own) if data else np.zeros(count, np.int64)
        self.omits_nan = self._code.omits_nan
        self.descender = None
        if seed is not None and (code := model.quadratic(data, device, deadline)):
            frame = CoordinateFrame.of(domain, bounds)
            self.descender = KernelDescender(code, model.coordinates, frame, seeded(self._keys, seed), self._own)
        self._make_objectives()

    def _make_objectives(self) -> None:
        model = self.model
        domain = self.domain
        device = self.device
        self._searched = self._objective(domain.table, model.bands, KNEE)  # gives scores in the unit cube
        no_limits = np.full_like(model.bands[:1], np.inf) * [[-1], [1]]
        self._plain = self._objective(domain.identity_table(), no_limits, np.inf)  # gives values at points
        derivative = self._code.derivative
        self._derivative = derivative and InlinedObjective(derivative, device, self._plain.run_data)
        self.has_gradients = derivative is not None
        self.work = self._plain.work

    def _objective(self, table: np.ndarray, limits: np.ndarray, knee: float) -> InlinedObjective:
        """Its data have a row for each problem under the first `limits`, and then under the next."""
        knees = np.full(len(self.domain.low), knee)
        rows = [torch.cat([packed([table, each[None], knees]).to(self.device), self._own], 1) for each in limits]
        return InlinedObjective(self._code, self.device, torch.cat(rows))

    def limit_omissions(self, count: int) -> np.ndarray:
        """Makes a point fail at which `np.nansum` leaves out more terms than at the best of so many random ones.

        Returns [problems]: whether any of those does.
        """
        rows = np.arange(len(self._own))
        unit = np.random.default_rng(0).random((1, count, self.domain.dim))
        self._own[:, -1] = -1
        self._make_objectives()
        omitted = self.values(rows, self.domain.to_points(rows, unit))
        self._own[:, -1] = torch.from_numpy(omitted.min(1)).to(self.device)
        self._make_objectives()
        return np.ptp(omitted, axis=1) > 0

    def tried_out(self, algorithm: type[Algorithm], deadline: float) -> "InlinedProblems":
        """Builds and checks the kernels. Those of a GPU may give way to the CPU's, which may raise `Unsuitable`."""
        try:
            self._try_out(algorithm, deadline)
        except Unavailable as reason:
            if self.device == CPU or isinstance(reason, OutOfTime):
                raise
            on_cpu = InlinedProblems(self.model, self.domain, self.data, CPU, deadline, *self._descent_settings)
            on_cpu = on_cpu.tried_out(algorithm, deadline)
            notify(f"The GPU's kernel cannot be used, since {reason}. The search runs on the CPU.")
            return on_cpu
        return self

    def _try_out(self, algorithm: type[Algorithm], deadline: float) -> None:
        # Descents may settle a whole batch. So on a CPU, what only the rest needs is built once there is a rest.
        may_wait = self.descender is not None and bool(self.data) and self.device == CPU

        def build() -> None:
            sources = [each.source for each in (self._plain, None if may_wait else self._derivative) if each]
            sources += self.descender.kernel.sources if self.descender else []
            with ThreadPoolExecutor(len(sources)) as pool:
                list(pool.map(self._plain.backend.load, sources))

        build_until(deadline, build)
        bands = self.model.bands[:1]
        table = self.domain.identity_table()
        score = self.model.scored(self.model.call, self.domain.is_integer)
        screened = self._objective(table, bands, KNEE)
        checker = self._checker(screened, lambda x, row: score(x, table[0], bands[0], KNEE, *self._data_of(row)))
        checker.screen()
        dim = self.domain.dim
        if not may_wait:
            self.start(RunSpec(algorithm, dim, 1, TRIAL_BUDGET * dim, 0), FIRST, np.empty((1, 0, dim)), deadline)

    def _data_of(self, row: int) -> list[Any]:
        return [each[row] for each in self.data]

    def _checker(self, objective: InlinedObjective, function: Callable[[np.ndarray, int], Any]) -> Checker:
        def value(point: np.ndarray, row: int) -> float:
            return value_or_inf(lambda: as_number(function(point.copy(), row)))

        return Checker(
            objective,
            np.stack([self.domain.low, self.domain.high], -1),
            lambda points, rows: np.array(list(map(value, points, rows))),
            self.domain.is_integer,
            WORST_FEASIBLE if self.model.constraints else np.inf,
        )

    def checker(self, may_call: Callable[[int], bool]) -> Checker:
        """Of the `values`. Before each call of the user's function it asks `may_call`, with the problem's row."""
        return self._checker(
            self._plain, lambda x, row: self.model.call(x, *self._data_of(row)) if may_call(row) else np.inf
        )

    def values(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """[n, k], of `points` [n, k, D], whatever the constraints say."""
        return _launched(self._plain, rows, points)

    def gradients(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """[n, D], with 0 for a coordinate that is an integer or fixed, and NaN where there is no finite one."""
        assert self._derivative
        reals = np.flatnonzero(~self.domain.is_integer)
        points = np.empty((len(x), len(reals), self.domain.dim + 1))
        points[..., :-1] = x[:, None]
        points[..., -1] = reals
        gradients = np.zeros_like(x)
        gradients[:, reals] = _launched(self._derivative, rows, points)
        gradients[~np.isfinite(gradients)] = np.nan
        return np.where(self.domain.is_free[rows], gradients, 0)

    def most_at_once(self, spec: RunSpec) -> int:
        """The problems that `start` should be given. A launch takes all of them through one generation at least."""
        population = spec.population
        nest_bytes = spec.runs * population * spec.dim * torch.float64.itemsize
        work = spec.runs * generation_work(max(population, spec.evaluations(population)), self.work, spec.dim)
        return max(1, int(min(MAX_NEST_BYTES / nest_bytes, MAX_LAUNCH_WORK / work)))

    def start(self, spec: RunSpec, rows: np.ndarray, starts: np.ndarray, deadline: float = math.inf) -> Search:
        """`starts` are points [n, k, D]. Raises `Unsuitable`."""
        unit = self.domain.to_unit(rows, starts)
        bands = np.arange(spec.runs) % len(self.model.bands)
        objective = self._searched.of_runs((rows[:, None] + bands * len(self.domain.low)).ravel())
        return start_in_kernel(spec, objective, self._keys[rows], unit, self.model.min_row_length, deadline)

    def doubts(self, rows: np.ndarray, search: Search) -> dict[int, str]:
        """By problem, why the kernel may not mean what Python does at a run's best point, or in a constraint there."""
        unit, scores = search.answers()
        return self._doubts(self._searched, rows.repeat(len(unit) // len(rows)), unit, scores)

    def doubts_at(self, rows: np.ndarray, x: np.ndarray, values: np.ndarray) -> dict[int, str]:
        """The same for points `x` [n, D] that have these `values`."""
        return self._doubts(self._plain, rows, x, values)

    def _doubts(
        self, objective: InlinedObjective, rows: np.ndarray, points: np.ndarray, values: np.ndarray
    ) -> dict[int, str]:
        is_suspect = values == -np.inf
        if not (self._code.reasons and is_suspect.any()):
            return {}
        rows = rows[is_suspect]
        numbers = objective.of_runs(rows).tapped(points[is_suspect]).outputs[:, 0].astype(int)
        return {row: self._code.reasons[each - 1] for row, each in zip(rows.tolist(), numbers, strict=True) if each > 0}


def _launched(objective: InlinedObjective, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    values = np.empty(points.shape[:2])
    size = max(1, int(MAX_LAUNCH_WORK / (points.shape[1] * objective.work)))
    for part in (slice(first, first + size) for first in range(0, len(rows), size)):
        given = torch.from_numpy(points[part]).flatten(0, 1).to(objective.backend.device)
        values[part] = objective.of_runs(rows[part])(given).cpu().numpy().reshape(-1, points.shape[1])
    return values
