"""Solving a block of problems that share one function: together in the kernel, or else one by one."""

import contextlib
import copy
import hashlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch

from gpucs.compiler import Unsuitable
from gpucs.engine.batch.data import has_gaps, is_blank
from gpucs.engine.batch.domain import FIRST, Domain
from gpucs.engine.batch.equalities import measure
from gpucs.engine.batch.kernel_descender import GPU_FACTOR, USUAL_PASSES
from gpucs.engine.batch.model import InlinedModel
from gpucs.engine.batch.problems import InlinedProblems
from gpucs.engine.constraints import Constraints
from gpucs.engine.devices import CPU, DESCENT_KERNEL, device_for_kernel
from gpucs.engine.journal import TimeUp
from gpucs.engine.objective import Objective, WithArguments
from gpucs.engine.scores import WORST_FEASIBLE
from gpucs.errors import notify
from gpucs.kernels.descent import THREADS
from gpucs.kernels.generations import generation_work
from gpucs.kernels.objective import build_deadline
from gpucs.optimize.solve.called import CalledEvaluator
from gpucs.optimize.solve.evaluator import Stop
from gpucs.optimize.solve.inlined import InlinedEvaluator, descent_seed, least_evaluations
from gpucs.optimize.solve.multistart import Multistart, run
from gpucs.optimize.solve.params import MANY, STARTS_OF_A_FIT, STARTS_OF_A_RUN, DescentParams, SolveParams
from gpucs.optimize.solve.planning import Planner
from gpucs.optimize.solve.settings import Settings

BLOCK_WORK = 2e10  # elementary operations in a block whose problems are easy, which take a second or two on a CPU
MAX_BLOCK_NUMBERS = 4e6  # of a block's data, and of its inverse Hessians
CHECKED_BOXES = 8192  # at a time
SCREENED_PROBLEMS = 16  # from all over the batch, on whose data the kernel is compared with the function beforehand


class Batch(NamedTuple):
    data: tuple[Any, ...]  # arrays, or what gives arrays for rows
    bounds: np.ndarray  # [problems, D, 2]
    starts: np.ndarray  # [problems, k, D]

    def part(self, rows: slice | np.ndarray) -> "Batch":
        """What all problems share stays shared, with a stride of 0."""
        count = len(self.bounds[rows, :0])
        bounds, starts = (
            each[rows] if each.strides[0] else np.broadcast_to(each[0], (count, *each.shape[1:])) for each in self[1:]
        )
        return Batch(tuple(each[rows] for each in self.data), bounds, starts)

    def spread(self, count: int) -> np.ndarray:
        """The rows of so many problems from all over the batch."""
        return np.linspace(0, len(self.bounds) - 1, min(count, len(self.bounds))).round().astype(int)


class Answers(NamedTuple):
    x: np.ndarray
    fun: np.ndarray
    success: np.ndarray
    nfev: np.ndarray
    constr_violation: np.ndarray

    @classmethod
    def none(cls, count: int, dim: int) -> "Answers":
        missing = np.full(count, np.nan)
        return cls(np.full((count, dim), np.nan), missing, np.zeros(count, bool), np.zeros(count, int), missing.copy())

    @property
    def is_finished(self) -> np.ndarray:
        return self.nfev > 0


def put(answers: Any, rows: Any, found: Any) -> None:
    for own, values in zip(answers, found, strict=True):
        own[rows] = values


@dataclass
class Solved:
    """Attributes:
    answers: a block's.
    errors: by row, what the function has raised.
    first_error: one of those itself.
    notices: for the user, by their kind.
    """

    answers: Any
    errors: dict[int, str]
    notices: dict[str, str]
    first_error: Exception | None = None

    def add_error(self, row: int, error: Exception) -> None:
        self.errors[row] = f"{type(error).__name__}: {error}"
        self.first_error = self.first_error or error

    def add_objections(self, objections: dict[int, str]) -> None:
        for reason in objections.values():
            self.notices["objection"] = f"Some problems are solved again by calling the function, since {reason}."


@dataclass(eq=False)
class BatchJob:
    """Call `plan` first. `deadline` is on the wall clock, which processes share. With no `model`, it calls."""

    function: Callable[..., Any]
    arguments: tuple
    constraints: Constraints
    settings: Settings
    deadline: float
    model: InlinedModel | None = None
    device: torch.device = CPU

    kind_of_answers: ClassVar[Any] = Answers
    max_block: ClassVar[int] = 8192  # problems, on a CPU
    matrices: ClassVar[int] = MANY.later_runs  # of D × D numbers, that a problem keeps
    called_block: ClassVar[int] = 1
    without_kernel: ClassVar[str] = "The problems are solved one by one, far more slowly."

    def domain(self, batch: Batch) -> Domain:
        return self.settings.domain(batch.bounds)

    def has_one_domain(self, batch: Batch) -> bool:
        return batch.bounds.strides[0] == 0

    def telling_rows(self, whole: Batch, count: int) -> np.ndarray:
        """Up to so many problems from all over the batch, whose values depend on the function."""
        return whole.spread(count)

    def value(self, x: np.ndarray, *own: Any) -> Any:
        """By a call of the function."""
        return self.function(x, *own, *self.arguments)

    def describe(self) -> dict[str, Any]:
        """What decides the answers, beside the batch and the function, as plain data."""
        settings = self.settings
        max_evals = None if settings.max_evals == np.inf else settings.max_evals
        return settings.describe() | {"maxiter": settings.maxiter, "max_evals": max_evals}

    def plan(self, whole: Batch, mode: str, device: torch.device | None) -> int:
        """Chooses the path and the device. Returns how many problems make a block."""
        is_curved = self._check_domains(whole)
        size = self.called_block
        if mode != "off" and self.settings.max_evals >= least_evaluations(self.settings):
            try:
                size = self._inline(whole, is_curved, device)
            except Unsuitable as reason:
                self.give_way(reason)
        measure(self.constraints, self.domain(whole.part(FIRST)), self.settings.seed, self.constraints.evaluate)
        return size

    def _check_domains(self, whole: Batch) -> np.ndarray:
        """Returns [D]: whether any of them is curved."""
        boxes = whole._replace(data=())
        count = 1 if self.has_one_domain(whole) else len(whole.bounds)
        parts = (
            boxes.part(slice(first, min(first + CHECKED_BOXES, count))) for first in range(0, count, CHECKED_BOXES)
        )
        return np.any([self.domain(part).is_curved.any(0) for part in parts], axis=0)

    def _new_model(self, is_curved: np.ndarray) -> InlinedModel:
        function = WithArguments(self.function, self.arguments)
        limits_omissions = not self.settings.integrality.any()  # with integers, a term such as 0 log 0 may be meant
        return InlinedModel(
            function, function, self.constraints, is_curved, self.settings.polish is True, limits_omissions
        )

    def _inline(self, whole: Batch, is_curved: np.ndarray, device: torch.device | None) -> int:
        count, dim, _ = whole.bounds.shape
        sample = whole.part(self.telling_rows(whole, SCREENED_PROBLEMS))
        self.model = self._new_model(is_curved)
        deadline = build_deadline(self.deadline - time.time())
        self.model.prepare(self.domain(sample), self.settings.seed, deadline)
        problems = self._problems(sample, CPU, deadline)
        if problems.descender:
            starts = self._descent_params().agreeing
            work: float = starts * USUAL_PASSES * problems.descender.kernel.work
            device = device or device_for_kernel(count * starts // THREADS, count * work, torch.float64, DESCENT_KERNEL)
        else:
            work = generation_work(MANY.first_runs * MANY.first_budget * dim, problems.work, dim)
            device = device or device_for_kernel(count * MANY.first_runs, count * work, torch.float64)
        if device != CPU:
            problems = self._problems(sample, device, deadline)
        problems = problems.tried_out(self.settings.algorithm, deadline)
        self.device = problems.device
        work = self._prepare(whole, problems) * work
        numbers = sum(each[0].size for each in sample.data) + self.matrices * dim * dim
        factor = 1 if self.device == CPU else GPU_FACTOR
        return int(max(1, min(factor * min(BLOCK_WORK / work, self.max_block), MAX_BLOCK_NUMBERS / numbers)))

    def _prepare(self, whole: Batch, sample: InlinedProblems) -> float:
        """Once the kernels are built. Returns the share of the usual work that a problem will take."""
        return 1.0

    def give_way(self, reason: Unsuitable) -> int:
        """From now on the function is called. Returns how many problems make a block."""
        notify(f"The kernel cannot be used, since {reason}. {self.without_kernel}")
        self.model = None
        self.device = CPU
        return self.called_block

    def _check_time(self, _: object = None) -> None:
        if time.time() >= self.deadline:
            raise TimeUp

    def _descent_params(self) -> DescentParams:
        agreeing = max(DescentParams.agreeing, STARTS_OF_A_RUN * (self.settings.runs or 0))
        return DescentParams(agreeing, STARTS_OF_A_FIT * agreeing)

    def _problems(self, batch: Batch, device: torch.device, deadline: float = np.inf) -> InlinedProblems:
        assert self.model
        seed = descent_seed(self.settings, MANY)
        return InlinedProblems(self.model, self.domain(batch), batch.data, device, deadline, seed, batch.bounds)

    def solve(self, batch: Batch, device: torch.device) -> Solved:
        """Raises `TimeUp` at the deadline, and `Unsuitable` where the kernel is wrong or cannot go on."""
        count, dim, _ = batch.bounds.shape
        solved = Solved(Answers.none(count, dim), {}, {})
        called = list(range(count))
        if self.model:
            state = self._search_in_kernel(batch, device, is_blank(batch.data, count))
            solved.answers = self._answers(state, batch)
            solved.add_objections(state.evaluator.objections)
            called = list(state.evaluator.objections)
            if isinstance(state.evaluator, InlinedEvaluator) and state.evaluator.limits_omissions:
                solved.notices["omissions"] = (
                    "At some points, np.nansum would also leave out terms where the function itself is NaN. Those "
                    "points count as failed."
                )
        for row in called:
            lone = batch.part(slice(row, row + 1))
            state = self._begin_calls(lone, lone.starts)
            try:
                self._run(state)
                put(solved.answers, [row], self._answers(state, lone))
            except Exception as error:
                solved.add_error(row, error)
                put(solved.answers, [row], Answers.none(1, dim)._replace(nfev=state.evaluator.nfev + 1))
        return solved

    def _run(self, state: Multistart) -> Multistart:
        with contextlib.suppress(Stop):  # at `max_evals`
            run(state, self._check_time)
        return state

    def _search_in_kernel(self, batch: Batch, device: torch.device, may_be_void: np.ndarray) -> Multistart:
        evaluator = InlinedEvaluator(self._problems(batch, device), self.settings, self._check_time)
        state = self._run(evaluator.multistart(MANY, self._descent_params(), batch.starts, may_be_void))
        evaluator.confirm(state.evidence.tolerance.scales)
        return state

    def _begin_calls(self, lone: Batch, starts: np.ndarray) -> Multistart:
        own = tuple(each[0] for each in lone.data)
        settings = copy.copy(self.settings)
        digest = hashlib.blake2b(b"".join(each.tobytes() for each in lone.data), digest_size=6).digest()
        settings.seed ^= int.from_bytes(digest)  # so that it has its own draws
        objective = Objective(WithArguments(self.value, own), "vector")
        evaluator = CalledEvaluator(objective, self.domain(lone), self.constraints, settings, self._check_time)
        return Multistart(Planner(evaluator, SolveParams()), starts, None, is_blank(lone.data, 1))

    def _answers(self, state: Multistart, batch: Batch) -> Answers:
        evaluator = state.evaluator
        evidence = state.evidence
        success = evidence.is_converged & (evaluator.best_score <= WORST_FEASIBLE)
        if evaluator.path == "eager":  # where np.nansum may have summed nothing, since the model is NaN
            success &= ~(has_gaps(batch.data, len(success)) & (evaluator.best_value == 0) & evidence.is_suspect)
        x = np.where(evaluator.best_score[:, None] < np.inf, evaluator.best_x, np.nan)
        violations = self.constraints.largest_excess(evaluator.best_constraints)
        return Answers(x, evaluator.best_value, success, evaluator.nfev, violations)
