"""Fitting a block of data sets. Those that descents settle at once never enter the rest of `solve_many`'s search."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import torch

from gpucs.compiler import Unsuitable
from gpucs.engine.batch.coordinates import CoordinateFrame, CoordinateMap
from gpucs.engine.batch.data import keys_of, packed, seeded
from gpucs.engine.batch.descent import Descender, Starts
from gpucs.engine.batch.domain import FIRST, NO_LIMIT, Domain
from gpucs.engine.batch.kernel_descender import KernelDescender
from gpucs.engine.batch.model import MAX_DESCENT_DIM, InlinedModel
from gpucs.engine.batch.problems import InlinedProblems
from gpucs.engine.checking import CaughtOut
from gpucs.engine.devices import CPU, dtype_name
from gpucs.engine.journal import TimeUp
from gpucs.optimize.solve.descents import DescentRounds
from gpucs.optimize.solve.params import DescentParams
from gpucs.study.batch.job import Batch, BatchJob, Solved, put
from gpucs.study.fit import learning
from gpucs.study.fit.answers import FitAnswers, Status, answers_of
from gpucs.study.fit.loss import CalledFits, Loss

NEAR = 0.5  # of p0, or 1 where that is 0: how far from it random starts lie, where a bound is infinite
THOROUGH = DescentParams(given_after=64, least_value=0.0, wants_inverses=True)
CALLED = replace(THOROUGH, most_starts=128, void_starts=32)
FROM_P0_ALONE = replace(CALLED, usual_agreeing=1, usual_value=np.inf, void_starts=8)
QUICK_STARTS = 192  # after which a fit that is not settled gets the whole search
CONFIRMED = 8  # of a block's quick answers, at which the kernel is compared with the model
DIFFERENCED = 3  # data sets, on which its derivatives are compared with finite differences
SAME_CURVATURE = 0.1  # relative
NEGLIGIBLE_CURVATURE = 1e-6  # over the box, relative to the misfit


@dataclass(eq=False, kw_only=True)
class FitJob(BatchJob):
    """A batch's bounds may be infinite, and its starts are p0.

    Attributes:
        obstacle: why the model must be called, if that is known beforehand.
        usual: what the sample has shown most fits to need, or None where all get the whole search.
        sampled: by problem, the evaluations that it took to learn that.
    """

    function: Loss
    scales_errors: bool
    dtype: torch.dtype
    obstacle: str = ""
    usual: DescentParams | None = None
    called_params: DescentParams = CALLED
    sampled: dict[int, int] = field(default_factory=dict)

    kind_of_answers: ClassVar[Any] = FitAnswers
    max_block: ClassVar[int] = 32_768
    called_block: ClassVar[int] = 64
    without_kernel: ClassVar[str] = "The model is called for each point, as curve_fit calls it."

    def value(self, x: np.ndarray, *own: Any) -> float:
        return self.function.called(x, *own)

    def domain(self, batch: Batch) -> Domain:
        """Where random starts lie, and runs search."""
        if not batch.starts.shape[1]:
            return self.settings.domain(batch.bounds)
        p0 = batch.starts[:, 0, :, None]
        near = p0 + np.where(p0 == 0, 1, NEAR * abs(p0)) * [-1, 1]
        is_open = np.ptp(batch.bounds, axis=2, keepdims=True) >= NO_LIMIT
        return self.settings.domain(
            np.where(is_open, near.clip(batch.bounds[..., :1], batch.bounds[..., 1:]), batch.bounds)
        )

    def has_one_domain(self, batch: Batch) -> bool:
        is_near_p0 = batch.starts.strides[0] != 0 and np.ptp(batch.bounds[0], axis=1).max() >= NO_LIMIT
        return super().has_one_domain(batch) and not is_near_p0

    def describe(self) -> dict[str, Any]:
        return {
            "seed": self.settings.seed,
            "likelihood": "poisson" if self.function.is_poisson else "gaussian",
            "absolute_sigma": not self.scales_errors,
            "dtype": dtype_name(self.dtype),
        }

    def _descent_params(self) -> DescentParams:
        return THOROUGH

    def _new_model(self, is_curved: np.ndarray) -> InlinedModel:
        if self.obstacle:
            raise Unsuitable(self.obstacle)
        return InlinedModel(self.function, self.function.called, self.constraints, is_curved, True)

    def _descenders(self, batch: Batch, device: torch.device, is_called: bool) -> tuple[Descender, Descender]:
        """One for the search, and one for the last descent."""
        lone = batch._replace(data=()).part(FIRST) if self.has_one_domain(batch) else batch
        domain = self.domain(lone)
        frame = CoordinateFrame.of(domain, lone.bounds)
        numbers = packed(batch.data).to(device)
        keys = seeded(keys_of(numbers), self.settings.seed)
        if is_called:
            called = CalledFits(self.function, batch.data, CoordinateMap(tuple(domain.is_curved.any(0))), frame, keys)
            called.between_calls = self._check_time
            return called, called
        assert self.model
        codes = [self.model.quadratic(batch.data, device, dtype=each) for each in (self.dtype, torch.float64)]
        searcher, finisher = (
            KernelDescender(each, self.model.coordinates, frame, keys, numbers) for each in codes if each
        )
        return searcher, finisher

    def _rounds(self, batch: Batch, device: torch.device, params: DescentParams, is_called: bool) -> DescentRounds:
        """Before their first step."""
        may_be_void = np.ones(len(batch.bounds), bool)  # the model may be NaN everywhere
        return DescentRounds(*self._descenders(batch, device, is_called), self.settings, params, may_be_void)

    def _descend(self, batch: Batch, device: torch.device, params: DescentParams, is_called: bool) -> DescentRounds:
        descents = self._rounds(batch, device, params, is_called)
        while descents.is_open.any():
            self._check_time()
            descents.step(batch.starts)
        return descents

    # Planning

    def plan(self, whole: Batch, mode: str, device: torch.device | None) -> int:
        try:
            size = super().plan(whole, mode, device)
            if not self.model and whole.starts.shape[1] and self._is_p0_good(whole):
                self.called_params = FROM_P0_ALONE
        except TimeUp:  # which the first block will meet too
            return self.called_block
        return size

    def _sample(self, whole: Batch, count: int) -> tuple[np.ndarray, Batch]:
        """The rows of up to so many fits that have data, from all over the batch, and those fits."""
        rows = whole.spread(count)
        rows = rows[_has_data(whole.part(rows))]
        if len(rows) < count / 2:  # most of an image may be blank
            parts = np.array_split(np.arange(len(whole.bounds)), 1 + len(whole.bounds) // self.max_block)
            rows = np.concatenate([part[_has_data(whole.part(part))] for part in parts])
            rows = rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)]
        return rows, whole.part(rows)

    def _prepare(self, whole: Batch, sample: InlinedProblems) -> float:
        if not (sample.descender and sample.descender.has_matrix):
            is_large = self.settings.dim > MAX_DESCENT_DIM
            cause = f"has over {MAX_DESCENT_DIM} parameters" if is_large else "has no derivatives that it can compute"
            raise Unsuitable(f"the model {cause}")
        self._check_derivatives(self._sample(whole, DIFFERENCED)[1])
        rows, batch = (
            self._sample(whole, size) if (size := learning.sample_size(len(whole.bounds))) else (FIRST[:0], whole)
        )
        if not len(rows):
            return 1.0
        descents = self._rounds(batch, self.device, THOROUGH, is_called=False)
        given = descents.try_points(np.arange(len(rows)), batch.starts) if batch.starts.shape[1] else None
        random = descents.try_random(np.arange(len(rows)), learning.SAMPLE_STARTS)
        best = descents.values
        spent = descents.nfev
        if sample.descender.may_jump:
            searched = self._search_in_kernel(batch, self.device, np.ones(len(rows), bool)).evaluator
            best = np.minimum(best, searched.best_value)
            spent = spent + searched.nfev
        self.sampled = dict(zip(rows.tolist(), spent.tolist(), strict=True))
        self.usual = learning.learned(THOROUGH, random, given, best) or (
            None if sample.descender.may_jump else THOROUGH
        )
        return (self.usual or THOROUGH).least_agreeing / THOROUGH.agreeing

    @np.errstate(all="ignore")
    def _check_derivatives(self, batch: Batch) -> None:
        """A model that finds a root by bisection, or looks up a table, has slopes that its code does not show."""
        if not (count := len(batch.bounds)):
            return
        _, kernel = self._descenders(batch, self.device, is_called=False)
        _, called = self._descenders(batch, CPU, is_called=True)
        starts = Starts(np.arange(count), 2, 0, None, np.full(count, np.inf), np.zeros(count), 0.0, 1.0, 0, True)
        exact = kernel.descend(starts)
        differenced = called.descend(starts).curvatures
        negligible = NEGLIGIBLE_CURVATURE * exact.values[..., None] / kernel.frame.span**2
        differs = (abs(exact.curvatures - differenced) > SAME_CURVATURE * differenced + negligible).any(2)
        if differs.sum() > np.isfinite(exact.values).sum() / 2:
            raise Unsuitable("the model's derivatives differ from its finite differences")

    def _is_p0_good(self, whole: Batch) -> bool:
        size, starts = learning.probe_size(len(whole.bounds))
        rows, batch = self._sample(whole, size)
        if not (starts and len(rows)):
            return True
        descents = self._rounds(batch, CPU, CALLED, is_called=True)
        given = descents.try_points(np.arange(len(rows)), batch.starts)
        random = descents.try_random(np.arange(len(rows)), starts)
        self.sampled = dict(zip(rows.tolist(), descents.nfev.tolist(), strict=True))
        return not learning.is_beaten(given, random, _counts(batch))

    # Fitting

    def solve(self, batch: Batch, device: torch.device) -> Solved:
        solved = Solved(FitAnswers.none(*batch.bounds.shape[:2]), {}, {})
        rows = self._usable_rows(batch, solved)
        stages = [self._fit_quickly] * bool(self.usual) + [self._fit_thoroughly] if self.model else []
        for stage in (*stages, self._fit_by_calls):
            if len(rows):
                part = batch if len(rows) == len(batch.bounds) else batch.part(rows)
                own = Solved(None, {}, solved.notices)
                descents, is_left = stage(part, device, own)
                found = answers_of(descents, np.arange(len(rows)), _counts(part), self.scales_errors)
                put(solved.answers, rows, found._replace(nfev=found.nfev + solved.answers.nfev[rows]))
                solved.errors |= {int(rows[row]): text for row, text in own.errors.items()}
                solved.first_error = own.first_error
                rows = rows[is_left]
        return solved

    def _usable_rows(self, batch: Batch, solved: Solved) -> np.ndarray:
        """The others get their status."""
        y = batch.data[0]
        is_usable = _has_data(batch)
        solved.answers.status[~is_usable] = Status.NO_DATA
        faults = {"ydata holds an infinity": np.isinf(y)}
        if self.function.is_poisson:
            faults["ydata holds a negative count"] = y < 0
        if self.function.has_own_weights:
            weights = batch.data[-1]
            faults["sigma is 0 or negative"] = ((weights < 0) | (weights == np.inf)) & (y == y)
        for reason, is_faulty in faults.items():
            rows = np.flatnonzero(is_faulty.any(1)) if is_faulty.any() else FIRST[:0]
            solved.errors |= dict.fromkeys(rows.tolist(), reason)
            solved.answers.status[rows] = Status.FAILED
            is_usable[rows] = False
        return np.flatnonzero(is_usable)

    # Each stage returns its descents, and which of the fits it leaves to the next.

    def _fit_quickly(self, batch: Batch, device: torch.device, solved: Solved) -> tuple[DescentRounds, np.ndarray]:
        assert self.usual
        descents = self._descend(batch, device, replace(self.usual, most_starts=QUICK_STARTS), is_called=False)
        rows = np.arange(len(batch.bounds))
        is_done = descents.is_settled & (~descents.is_suspect | descents.is_perfect(rows))
        confirmed = rows[is_done][:: 1 + len(rows) // CONFIRMED]
        if len(confirmed):
            checker = self._problems(batch.part(confirmed), device).checker(lambda _: True)
            own = np.arange(len(confirmed))
            x = descents.points(confirmed)
            for verdict in checker.confirm(x, own, descents.values[confirmed], descents.scales[confirmed], False):
                if verdict.objection and not verdict.is_rounding:
                    raise CaughtOut(verdict.objection)
            descents.nfev[confirmed] += 1
        return descents, ~(is_done | descents.is_void)

    def _fit_thoroughly(self, batch: Batch, device: torch.device, solved: Solved) -> tuple[DescentRounds, np.ndarray]:
        state = self._search_in_kernel(batch, device, np.ones(len(batch.bounds), bool))
        evaluator = state.evaluator
        descents = state.descents
        assert descents
        is_doubted = np.isin(np.arange(len(batch.bounds)), list(evaluator.objections))
        solved.add_objections(evaluator.objections)
        rows = np.flatnonzero(~descents.is_settled & np.isfinite(evaluator.best_value) & ~is_doubted)
        descents.nfev = evaluator.nfev
        descents.take_over(rows, evaluator.best_x[rows], state.evidence.is_converged[rows])
        return descents, is_doubted

    def _fit_by_calls(self, batch: Batch, device: torch.device, solved: Solved) -> tuple[DescentRounds, np.ndarray]:
        descents = self._descend(batch, CPU, self.called_params, is_called=True)
        is_doubtful = descents.is_suspect & (self.called_params == CALLED)
        is_doubtful &= ~descents.is_perfect(np.arange(len(is_doubtful)))
        descents.try_scales(np.flatnonzero(is_doubtful))
        for row in np.flatnonzero((~descents.is_settled | is_doubtful) & np.isfinite(descents.values))[:, None]:
            state = self._run(self._begin_calls(batch.part(row), descents.points(row)[:, None]))
            descents.nfev[row] += state.evaluator.nfev
            descents.take_over(row, state.evaluator.best_x, state.evidence.is_converged)
        assert isinstance(descents.searcher, CalledFits)
        for row, error in descents.searcher.errors.items():
            if descents.values[row] == np.inf:
                solved.add_error(row, error)
        return descents, np.zeros(len(batch.bounds), bool)


def _counts(batch: Batch) -> np.ndarray:
    """[problems]: the real numbers that each is fitted to."""
    y = batch.data[0]
    is_missing = np.isnan(y)
    counts = y.shape[1] - is_missing.sum(1) if is_missing.any() else np.full(len(y), y.shape[1])
    return counts * (2 if y.dtype.kind == "c" else 1)


def _has_data(batch: Batch) -> np.ndarray:
    return _counts(batch) > 0
