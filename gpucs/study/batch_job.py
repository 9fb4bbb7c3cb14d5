"""Solving a block of problems that share one function: together in the kernel, or else one by one."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from gpucs.compiler import Unsuitable
from gpucs.engine.batch.equalities import measure
from gpucs.engine.batch.model import InlinedModel
from gpucs.engine.batch.problems import InlinedProblems
from gpucs.engine.constraints import Constraints
from gpucs.engine.devices import CPU, device_for_kernel
from gpucs.engine.journal import TimeUp
from gpucs.engine.objective import Objective, WithArguments
from gpucs.engine.scores import WORST_FEASIBLE
from gpucs.errors import notify
from gpucs.kernels.generations import generation_work
from gpucs.kernels.objective import build_deadline
from gpucs.optimize.solve.called import CalledEvaluator
from gpucs.optimize.solve.evaluator import Evaluator, Stop
from gpucs.optimize.solve.inlined import InlinedEvaluator, least_evaluations
from gpucs.optimize.solve.multistart import Multistart, run
from gpucs.optimize.solve.params import MANY, SolveParams
from gpucs.optimize.solve.planning import Planner
from gpucs.optimize.solve.settings import Settings

BLOCK_WORK = 5e9  # elementary operations in a block's first round, which take about a second on a CPU
GPU_FACTOR = 16  # on that
MAX_BLOCK = 2048  # problems, on a CPU
MAX_BLOCK_NUMBERS = 4e6  # of a block's data, and of its inverse Hessians
SCREENED_PROBLEMS = 16  # from all over the batch, on whose data the kernel is compared with the function beforehand


class Batch(NamedTuple):
    data: tuple[np.ndarray, ...]
    bounds: np.ndarray  # [problems, D, 2]
    starts: np.ndarray  # [problems, k, D]

    def part(self, rows: slice) -> "Batch":
        return Batch(tuple(each[rows] for each in self.data), self.bounds[rows], self.starts[rows])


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

    def put(self, first: int, found: "Answers") -> None:
        for own, values in zip(self, found, strict=True):
            own[first : first + len(values)] = values


class Solved(NamedTuple):
    answers: Answers
    objection: str  # why some of them were found by calling the function, though it is inlined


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

    def plan(self, whole: Batch, mode: str, device: torch.device | None) -> int:
        """Chooses the path and the device. Returns how many problems make a block."""
        boxes = whole.bounds if whole.bounds.strides[0] else whole.bounds[:1]  # one box for all has no stride
        parts = (boxes[first : first + MAX_BLOCK] for first in range(0, len(boxes), MAX_BLOCK))
        are_curved = [self.settings.domain(part).is_curved.any() for part in parts]  # which checks them all
        size = 1
        if mode != "off" and self.settings.max_evals >= least_evaluations(self.settings):
            try:
                size = self._inline(whole, any(are_curved), device)
            except Unsuitable as reason:
                self.give_way(reason)
        measure(self.constraints, self.settings.domain(boxes[:1]), self.settings.seed, self.constraints.evaluate)
        return size

    def _inline(self, whole: Batch, is_curved: bool, device: torch.device | None) -> int:
        count, dim, _ = whole.bounds.shape
        sample = whole.part(slice(None, None, -(-count // SCREENED_PROBLEMS)))
        domain = self.settings.domain(sample.bounds)
        function = WithArguments(self.function, self.arguments)
        model = InlinedModel(function, function, self.constraints, is_curved, self.settings.polish is True)
        deadline = build_deadline(self.deadline - time.time())
        model.prepare(domain, self.settings.seed, deadline)
        work_of_point = model.code(domain, sample.data, CPU, deadline).work
        work = generation_work(MANY.first_runs * MANY.first_budget * dim, work_of_point, dim)
        device = device or device_for_kernel(count * MANY.first_runs, count * work, torch.float64)
        problems = InlinedProblems(model, domain, sample.data, device, deadline)
        self.device = problems.tried_out(self.settings.algorithm, deadline).device
        self.model = model
        numbers = sum(each[0].size for each in whole.data) + MANY.later_runs * dim * dim
        factor = 1 if self.device == CPU else GPU_FACTOR
        return int(max(1, min(factor * min(BLOCK_WORK / work, MAX_BLOCK), MAX_BLOCK_NUMBERS / numbers)))

    def give_way(self, reason: Unsuitable) -> int:
        """From now on the function is called. Returns how many problems make a block."""
        notify(f"The kernel cannot be used, since {reason}. The problems are solved one by one, far more slowly.")
        self.model = None
        self.device = CPU
        return 1

    def _check_time(self, _: object) -> None:
        if time.time() >= self.deadline:
            raise TimeUp

    def solve(self, batch: Batch, device: torch.device) -> Solved:
        """Raises `TimeUp` at the deadline, and `Unsuitable` where the kernel is wrong or cannot go on."""
        answers = Answers.none(*batch.bounds.shape[:2])
        objections = dict.fromkeys(range(len(batch.bounds)), "")
        if self.model:
            problems = InlinedProblems(self.model, self.settings.domain(batch.bounds), batch.data, device)
            inlined = InlinedEvaluator(problems, self.settings, self._check_time)
            answers = self._answers(inlined, MANY, batch)
            objections = inlined.objections
        for row in objections:
            own = batch.part(slice(row, row + 1))
            arguments = *(each[0] for each in own.data), *self.arguments
            objective = Objective(WithArguments(self.function, arguments), "vector")
            domain = self.settings.domain(own.bounds)
            called = CalledEvaluator(objective, domain, self.constraints, self.settings, self._check_time)
            answers.put(row, self._answers(called, SolveParams(), own))
        return Solved(answers, next(iter(objections.values()), ""))

    def _answers(self, evaluator: Evaluator, params: SolveParams, batch: Batch) -> Answers:
        state = Multistart(Planner(evaluator, params), batch.starts)
        with contextlib.suppress(Stop):  # at `max_evals`
            run(state, self._check_time)
        if isinstance(evaluator, InlinedEvaluator):
            evaluator.confirm(state.evidence.tolerance.scales)
        success = state.evidence.is_converged & (evaluator.best_score <= WORST_FEASIBLE)
        x = np.where(evaluator.best_score[:, None] < np.inf, evaluator.best_x, np.nan)
        violations = self.constraints.largest_excess(evaluator.best_constraints)
        return Answers(x, evaluator.best_value, success, evaluator.nfev, violations)
