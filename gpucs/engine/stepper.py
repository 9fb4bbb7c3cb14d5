"""The choice of how a search's generations are run: in the kernel, under `torch.compile`, or eagerly.

It is made from the job's size, so that a seed repeats its result. Only a time limit brings in a clock.
"""

import functools
import math
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch

from gpucs.compiler import OutOfTime, Unavailable, Unsuitable
from gpucs.engine.block import Block
from gpucs.engine.box import Box
from gpucs.engine.capture import CudaGraphs, Replayer
from gpucs.engine.checking import Checker
from gpucs.engine.compiler import Compiler
from gpucs.engine.devices import CPU
from gpucs.engine.fusion import checker_of, inline, kernel_builder
from gpucs.engine.generation import State
from gpucs.engine.objective import Objective
from gpucs.engine.recorded import is_as_compiled
from gpucs.engine.step import Model
from gpucs.engine.verifying import verify
from gpucs.errors import notify
from gpucs.kernels.generations import GenerationKernel
from gpucs.kernels.objective import InlinedObjective, build_deadline, build_until
from gpucs.kernels.steps import NeedsPython, StepKernel

# An eager step's time is counted in coordinates evaluated, of about 25 ns each.
WORK_THAT_REPAYS_A_KERNEL = 1e7
WORK_THAT_DESERVES_A_NOTICE = 1e8  # of why the objective is not inlined
CALL_OVERHEAD = 200  # of a function of one vector
WORK_THAT_REPAYS_COMPILING = 4e9
GENERATION_OVERHEAD = 200_000  # what dispatching DMQL-CS's operations costs


@dataclass(frozen=True)
class PathRequest:
    mode: str = "off"
    may_inline: bool = True  # checks and benchmarks turn this off, to reach `torch.compile`
    kernel: GenerationKernel | None = None  # one that the space brings along
    may_stop_early: bool = False
    deadline: float = math.inf  # of a time limit, on the clock of `time.perf_counter`
    runs_alike: int = 1  # the runs that one build would serve, those of other searches included
    objectives: int = 1  # that are searched with these same shapes
    notify: Callable[[str], None] = notify


class Stepper:
    """Advances blocks. It gives at most one notice, of why it is slower than was asked for or is usual."""

    def __init__(self, model: Model, objective: Objective, device: torch.device, request: PathRequest) -> None:
        self.model = model
        self.objective = objective
        self.device = device
        self.request = request
        self.inlined: InlinedObjective | None = None
        self.checker: Checker | None = None  # of `inlined`
        self.kernel: GenerationKernel | None = None
        self.compiler: Compiler | None = None
        self._compile_from = math.inf
        self._replayers: dict[Block, Replayer] | None = None
        self.building = 0.0  # seconds, for kernels
        self._compiling = 0.0  # and under `torch.compile`, before the present compiler
        self._reasons = list[str]()
        self._has_explained = False
        self._is_step_changing = False

    @property
    def name(self) -> str:
        return "kernel" if self.kernel else "compiled" if self.compiler and self.compiler.has_run else "eager"

    @property
    def seconds(self) -> float:
        """Spent on building and compiling."""
        return self.building + self._compiling + (self.compiler.seconds if self.compiler else 0.0)

    @property
    def captured(self) -> bool:
        return bool(self._replayers) and all(replayer.captured for replayer in (self._replayers or {}).values())

    def choose(self, blocks: list[Block]) -> None:
        algorithm = self.model.algorithm
        request = self.request
        first = blocks[0]
        self._compiling = self.seconds - self.building
        self._compile_from = math.inf
        self.inlined = self.checker = self.compiler = self._replayers = None
        self.kernel = request.kernel
        cost = algorithm.evaluations(first.population)
        generations = first.budget / cost
        coordinates = request.runs_alike * cost * self.model.space.dim

        overhead = GENERATION_OVERHEAD * (1 + 3 * cost / first.population / 25) / 4  # fewer points, fewer operations
        calls = request.runs_alike * cost * self.objective.is_called_by_point
        work = generations * (coordinates + overhead + CALL_OVERHEAD * calls)
        is_wanted = request.mode == "on" or (request.mode == "auto" and work >= WORK_THAT_REPAYS_A_KERNEL)
        if is_wanted and request.may_inline and isinstance(self.model.space, Box):
            self._try_kernel(blocks, is_long=work >= WORK_THAT_DESERVES_A_NOTICE)
        if self.kernel:
            return
        if self.objective.is_in_torch and not algorithm.shrinks:
            self._plan_compiling(generations, int(WORK_THAT_REPAYS_COMPILING / (coordinates + GENERATION_OVERHEAD)))
            is_on_gpu = self.device.type == "cuda" and (self.inlined or self.objective.home != CPU)
            if is_on_gpu and (request.mode == "on" or self.objective.capturable):
                self._replayers = {}
        if self._compile_from > 0:
            self._explain()

    def _try_kernel(self, blocks: list[Block], is_long: bool) -> None:
        started = time.perf_counter()
        model = self.model
        deadline = build_deadline(self.request.deadline - started)
        first = min(blocks, key=lambda block: block.spent)
        try:
            inlined = inline(self.objective, model.space, deadline)
            refusal = None
            try:
                if self._is_step_changing:
                    raise Unavailable(f"the callback changes what the step of {model.algorithm.name} reads")
                kernel = build_until(deadline, kernel_builder(model, inlined, first, deadline=deadline))
                verify(kernel, model, first)
            except OutOfTime:
                raise
            except Unsuitable as reason:  # a step in torch still gains from the inlined objective
                refusal = reason
                build_until(deadline, lambda: inlined.entry)
            self._adopt(inlined)
            if refusal:
                raise refusal
            self.kernel = kernel
            for block in blocks:
                block.revalue(inlined)
        except Unsuitable as reason:
            if self.request.mode == "on" or isinstance(reason, Unavailable) or (is_long and not self.inlined):
                self._reasons.append(f"The kernel cannot be used, since {reason}.")
        finally:
            self.building += time.perf_counter() - started

    def _adopt(self, inlined: InlinedObjective) -> None:
        """Raises `Unsuitable` where it differs from the function."""
        checker = checker_of(inlined, self.objective, self.model.space)
        if (box := checker.boxes.tobytes()) not in inlined.code.screened:
            checker.screen()
            inlined.code.screened.add(box)
        self.inlined = inlined
        self.checker = checker

    def follow_users_code(self, blocks: list[Block]) -> None:
        """A changed objective is inlined again. A changed step stays in torch, since each change would need a build."""
        algorithm = self.model.algorithm
        if isinstance(self.kernel, StepKernel) and not algorithm._is_as_released:
            self._is_step_changing = not is_as_compiled(self.kernel.step, algorithm)
        has_new_objective = self.inlined and not self.inlined.code.holds_for(self.objective.inlining.function)
        if has_new_objective or (self.kernel and self._is_step_changing):
            self.choose(blocks)

    def give_way(self, objection: str, blocks: list[Block]) -> None:
        """From now on the objective is called."""
        self.request = replace(self.request, may_inline=False)
        self._reasons = [f"The kernel cannot be relied on, since {objection}. Its results are dropped."]
        self._has_explained = False
        self.choose(blocks)

    def _plan_compiling(self, generations: float, repaid: int) -> None:
        """`repaid` is the number of generations that repay a compilation."""
        request = self.request
        is_cpu = self.device.type == "cpu"
        # On a CPU, one compiled step can serve many objectives. On a GPU, capture saves their dispatch anyway.
        outside: InlinedObjective | Objective | None = self.inlined if is_cpu else None
        if request.mode == "on":
            self._compile_from = 0
        elif request.mode == "auto" and generations >= repaid:
            self._compile_from = repaid if request.may_stop_early else 0  # it must first prove long enough
        elif (
            request.mode == "auto"
            and is_cpu
            and (outside or self.objective.capturable)
            and request.objectives * generations >= repaid
        ):
            self._compile_from = 0
            outside = outside or self.objective
        if self._compile_from < math.inf:
            self.compiler = Compiler(self.model, self.device, outside)

    def _explain(self) -> None:
        if self._reasons and not self._has_explained:
            self._has_explained = True
            how = "under torch.compile" if self.name == "compiled" else "eagerly"
            self.request.notify(f"{' '.join(self._reasons)} The search runs {how}.")

    def advance(self, block: Block, goal: int, target: float = math.nan) -> None:
        """Take `block` to the generation `goal`. The kernel stops sooner once all its runs have reached `target`."""
        if self.kernel:
            return self._advance_in_kernel(self.kernel, block, goal, target)
        if block.generation < self._compile_from < goal:
            self.advance(block, int(self._compile_from))
        if self._replayers is None:
            return block.advance(goal, functools.partial(self._step, block))
        if block not in self._replayers or block.generation == self._compile_from:
            # The proxy makes no cycle, so a graph ends with its search, and not in some later collection.
            step = functools.partial(Stepper._step, weakref.proxy(self), block)
            graphs = next(iter(self._replayers.values())).graphs if self._replayers else CudaGraphs(self.device)
            self._replayers[block] = Replayer(step, graphs)
        block.advance(goal, self._replayers[block])
        if self._replayers[block].failed:
            self._replayers = None

    def _advance_in_kernel(self, kernel: GenerationKernel, block: Block, goal: int, target: float) -> None:
        """Generations that meet an error are taken again by torch, which raises it."""
        model = replace(self.model, objective=getattr(kernel, "objective", self.model.objective))
        block.advance_until_fitting(kernel, model, goal)
        try:
            block.advance_in_kernel(kernel, goal, target)
        except NeedsPython:
            block.advance(goal, functools.partial(block.step, model))

    def _step(self, block: Block, state: State) -> State:
        if self.compiler and block.generation >= self._compile_from:
            following = self.compiler(state, block.inputs)
            if following is None:
                self._reasons.append(self.compiler.failure)
                self._compiling = self.seconds - self.building
                self.compiler = None
            self._explain()
            if following is not None:
                return following
        return block.step(replace(self.model, objective=self.inlined) if self.inlined else self.model, state)
