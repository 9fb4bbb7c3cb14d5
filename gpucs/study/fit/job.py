"""Fitting a block of data sets. Those that descents settle at once never enter the rest of `solve_many`'s search."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import torch

from gpucs.compiler import Unsuitable
from gpucs.engine.batch.coordinates import CoordinateFrame, CoordinateMap
from gpucs.engine.batch.data import keys_of, packed, seeded
from gpucs.engine.batch.domain import FIRST, NO_LIMIT, Domain
from gpucs.engine.batch.kernel_descender import KernelDescender
from gpucs.engine.batch.model import MAX_DESCENT_DIM, InlinedModel
from gpucs.engine.batch.problems import InlinedProblems
from gpucs.engine.checking import CaughtOut
from gpucs.engine.devices import dtype_name
from gpucs.engine.journal import TimeUp
from gpucs.optimize.solve.descents import DescentRounds
from gpucs.optimize.solve.params import DescentParams
from gpucs.study.batch.job import Batch, BatchJob, Solved, put
from gpucs.study.batch.stored import digest
from gpucs.study.fit import checks, learning
from gpucs.study.fit.answers import FitAnswers, Status, answers_of, take_refined
from gpucs.study.fit.collinear import refined
from gpucs.study.fit.loss import CalledFits, Loss

NEAR = 0.5  # of p0, or 1 where that is 0: how far from it random starts lie, where a bound is infinite
THOROUGH = DescentParams(given_after=64, least_value=0.0, is_for_fit=True, void_starts=math.inf)
QUICK = replace(THOROUGH, most_starts=192, is_hurried=True)  # a fit that they do not settle gets the whole search
CALLED = replace(THOROUGH, most_starts=128, void_starts=32, is_hurried=True)
FROM_P0_ALONE = replace(CALLED, usual_agreeing=1, usual_value=math.inf, most_starts=8, void_starts=8)
CONFIRMED = 8  # of a block's quick answers, at which the kernel is compared with the model
DIFFERENCED = 3  # data sets, on which its derivatives are compared with finite differences
MAX_FRUITLESS = 8  # tries in a block to tell collinear parameters apart. A redundant one would make each fit slow


@dataclass(eq=False, kw_only=True)
class FitJob(BatchJob):
    """A batch's bounds may be infinite, and its starts are p0.

    Attributes:
        obstacle: why the model must be called, if that is known beforehand.
        usual: what the sample has shown most fits to need, or None where all get the whole search.
        trusts_p0: whether a model that is called descends from p0 alone, as long as its residuals look like noise.
        sampled: by problem, the evaluations that it took to learn those.
    """

    function: Loss
    scales_errors: bool
    dtype: torch.dtype
    obstacle: str = ""
    usual: DescentParams | None = None
    trusts_p0: bool = False
    sampled: dict[int, int] = field(default_factory=dict)

    kind_of_answers: ClassVar[Any] = FitAnswers
    max_block: ClassVar[int] = 65_536
    matrices: ClassVar[int] = 2
    called_block: ClassVar[int] = 64
    without_kernel: ClassVar[str] = "The model is called from Python, as curve_fit calls it."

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
        shared = self.function.xdata, self.function.weights, self.function.whitening
        return {
            "seed": self.settings.seed,
            "likelihood": "poisson" if self.function.is_poisson else "gaussian",
            "absolute_sigma": not self.scales_errors,
            "dtype": dtype_name(self.dtype),
            "xdata and sigma": digest(
                *(each for each in shared if isinstance(each, np.ndarray) and each.ndim and each.dtype != object)
            ),
        }

    def _descent_params(self) -> DescentParams:
        return THOROUGH

    def _new_model(self, is_curved: np.ndarray) -> InlinedModel:
        if self.obstacle:
            raise Unsuitable(self.obstacle)
        return InlinedModel(self.function, self.function.called, self.constraints, is_curved, True)

    # Descents

    def _frame(self, batch: Batch) -> tuple[CoordinateFrame, Domain]:
        distinct = batch._replace(data=()).part(FIRST) if self.has_one_domain(batch) else batch
        domain = self.domain(distinct)
        return CoordinateFrame.of(domain, distinct.bounds), domain

    def _called(self, batch: Batch) -> CalledFits:
        frame, domain = self._frame(batch)
        keys = seeded(keys_of(packed(batch.data)), self.settings.seed)
        coordinates = CoordinateMap(tuple(domain.is_curved.any(0)))
        return CalledFits(self.function, batch.data, coordinates, frame, keys, self._check_time)

    def _in_kernel(self, batch: Batch, device: torch.device) -> tuple[KernelDescender, KernelDescender]:
        """One for the search, and one in float64 for the last descent."""
        assert self.model
        fine = self.model.quadratic(batch.data, device)
        assert fine
        searched = self.model.quadratic(batch.data, device, dtype=self.dtype) or fine
        numbers = packed(batch.data).to(device)
        keys = seeded(keys_of(numbers), self.settings.seed)
        problems = self.model.coordinates, self._frame(batch)[0], keys, numbers
        finisher = KernelDescender(fine, *problems)
        return finisher if searched is fine else KernelDescender(searched, *problems), finisher

    def _rounds(self, batch: Batch, device: torch.device | None, params: DescentParams) -> DescentRounds:
        """Before their first step. With no `device`, the model is called."""
        searcher, finisher = self._in_kernel(batch, device) if device else (self._called(batch),) * 2
        may_be_void = np.ones(len(batch.bounds), bool)  # the model may be NaN everywhere
        return DescentRounds(searcher, finisher, self.settings, params, may_be_void)

    def _descend(self, batch: Batch, device: torch.device | None, params: DescentParams) -> DescentRounds:
        descents = self._rounds(batch, device, params)
        while descents.is_open.any():
            self._check_time()
            descents.step(batch.starts)
        return descents

    # Planning

    def plan(self, whole: Batch, mode: str, device: torch.device | None) -> int:
        try:
            size = super().plan(whole, mode, device)
            self.trusts_p0 = not self.model and whole.starts.shape[1] > 0 and self._is_p0_good(whole)
        except TimeUp:  # which the first block will meet too
            return self.called_block
        return size

    def telling_rows(self, whole: Batch, count: int) -> np.ndarray:
        rows = checks.rows_with_data(whole, count)
        return rows if len(rows) else FIRST

    def _prepare(self, whole: Batch, sample: InlinedProblems) -> float:
        if not (sample.descender and sample.descender.has_matrix):
            is_large = self.settings.dim > MAX_DESCENT_DIM
            cause = f"has over {MAX_DESCENT_DIM} parameters" if is_large else "has no derivatives that can be computed"
            raise Unsuitable(f"the model {cause}")
        few = whole.part(self.telling_rows(whole, DIFFERENCED))
        if checks.derivatives_differ(self._in_kernel(few, self.device)[1], self._called(few)):
            raise Unsuitable("the model's derivatives differ from its finite differences")
        if size := learning.sample_size(len(whole.bounds)):
            self._learn(whole, self.telling_rows(whole, size), sample.descender.may_jump)
        return (self.usual or THOROUGH).least_agreeing / THOROUGH.agreeing

    def _learn(self, whole: Batch, rows: np.ndarray, may_jump: bool) -> None:
        batch = whole.part(rows)
        own = np.arange(len(rows))
        descents = self._rounds(batch, self.device, THOROUGH)
        given = descents.try_points(own, batch.starts) if batch.starts.shape[1] else None
        random = descents.try_random(own, learning.SAMPLE_STARTS)
        best = descents.values
        spent = descents.nfev
        if may_jump:  # then the sample must show that runs find nothing that descents miss
            searched = self._search_in_kernel(batch, self.device, np.ones(len(rows), bool)).evaluator
            best = np.minimum(best, searched.best_value)
            spent = spent + searched.nfev
        self.sampled = dict(zip(rows.tolist(), spent.tolist(), strict=True))
        self.usual = learning.learned(QUICK, random, given, best)
        if not (self.usual or may_jump):
            self.usual = QUICK

    def _is_p0_good(self, whole: Batch) -> bool:
        size, starts = learning.probe_size(len(whole.bounds))
        if not starts:
            return True
        rows = self.telling_rows(whole, size)
        batch = whole.part(rows)
        descents = self._rounds(batch, None, CALLED)
        given = descents.try_points(np.arange(len(rows)), batch.starts)
        random = descents.try_random(np.arange(len(rows)), starts)
        self.sampled = dict(zip(rows.tolist(), descents.nfev.tolist(), strict=True))
        return not learning.is_beaten(given, random, checks.counts_of(batch))

    # Fitting

    def solve(self, batch: Batch, device: torch.device) -> Solved:
        answers = FitAnswers.none(*batch.bounds.shape[:2])
        solved = Solved(answers, checks.impossible_numbers(self.function, batch), {})
        counts = checks.counts_of(batch)
        answers.status[counts == 0] = Status.NO_DATA
        answers.status[list(solved.errors)] = Status.FAILED
        is_collinear = np.zeros(len(counts), bool)
        rows = np.flatnonzero(~answers.is_finished)
        stages = [
            (self._fit_quickly, self.model and self.usual),
            (self._fit_thoroughly, self.model),
            (self._fit_from_p0, self.trusts_p0),
            (self._fit_by_calls, True),
        ]
        for stage in (stage for stage, applies in stages if applies):
            if len(rows):
                descents, is_left = stage(batch if len(rows) == len(counts) else batch.part(rows), device, solved)
                found, is_collinear[rows] = answers_of(descents, counts[rows], self.scales_errors)
                put(answers, rows, found._replace(nfev=found.nfev + answers.nfev[rows]))
                if isinstance(descents.searcher, CalledFits):
                    for row, error in descents.searcher.errors.items():
                        if descents.values[row] == np.inf and not is_left[row]:
                            solved.add_error(int(rows[row]), error)
                rows = rows[is_left]
        if not self.function.is_poisson:
            self._refine(batch, answers, np.flatnonzero(is_collinear))
        return solved

    def _refine(self, batch: Batch, answers: FitAnswers, rows: np.ndarray) -> None:
        failures = 0
        for row in rows:
            if failures >= MAX_FRUITLESS:
                return
            self._check_time()
            bounds = batch.bounds[row]
            found = refined(self.function, [each[row] for each in batch.data], answers.x[row], bounds)
            answers.nfev[row] += found.calls
            if found.inverse is None or found.value > answers.fun[row] * (1 + self.settings.tol):
                failures += 1
            else:
                take_refined(answers, row, found, bounds, self.scales_errors)

    # Each stage returns its descents, and which of the fits it leaves to the next.

    def _fit_quickly(self, batch: Batch, device: torch.device, solved: Solved) -> tuple[DescentRounds, np.ndarray]:
        assert self.usual
        descents = self._descend(batch, device, self.usual)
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
        return descents, ~is_done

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

    def _fit_from_p0(self, batch: Batch, device: torch.device, solved: Solved) -> tuple[DescentRounds, np.ndarray]:
        descents = self._descend(batch, None, FROM_P0_ALONE)
        assert isinstance(descents.searcher, CalledFits)
        rows = np.flatnonzero(descents.is_settled)
        curves = descents.searcher.curves(rows, descents.t[rows])
        descents.nfev[rows] += 1
        is_left = ~(descents.is_settled | descents.is_void)
        is_left[rows] = checks.has_pattern(self.function, batch.part(rows), curves)
        return descents, is_left

    def _fit_by_calls(self, batch: Batch, device: torch.device, solved: Solved) -> tuple[DescentRounds, np.ndarray]:
        descents = self._descend(batch, None, CALLED)
        is_doubtful = descents.is_suspect & ~descents.is_perfect(np.arange(len(batch.bounds)))
        descents.try_scales(np.flatnonzero(is_doubtful))
        for row in np.flatnonzero((~descents.is_settled | is_doubtful) & np.isfinite(descents.values))[:, None]:
            state = self._run(self._begin_calls(batch.part(row), descents.points(row)[:, None]))
            descents.nfev[row] += state.evaluator.nfev
            descents.take_over(row, state.evaluator.best_x, state.evidence.is_converged)
        return descents, np.zeros(len(batch.bounds), bool)
