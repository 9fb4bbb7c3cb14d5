"""The one way into the compiler. A function is compiled once for as long as all that it reads stays the same."""

import contextlib
import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import torch

from gpucs.compiler import OutOfTime, Unavailable, Unsuitable, too_large
from gpucs.compiler.cpp.code import Code
from gpucs.compiler.cpp.schedule import fuse_sums
from gpucs.compiler.ir.derivatives import may_jump, partial_derivative
from gpucs.compiler.ir.graph import Program, current, recording
from gpucs.compiler.ir.order import Order
from gpucs.compiler.ir.quadratic import quadratic_model
from gpucs.compiler.python.outside import Read, Reads, reads_hold
from gpucs.compiler.recording import Signature, record, refusal_for
from gpucs.compiler.steps.code import CompiledStep
from gpucs.compiler.steps.recording import StepSignature, record_step

MAX_CONSTANTS = 1 << 28  # numbers
MAX_CACHED = 64  # functions,
MAX_CACHED_BYTES = 1 << 28  # and the size of their constants, beside the newest's
STEP_WORDS = {"on the point": "on a tensor", "inlined": "compiled", "to inline": "to compile"}


@dataclass(eq=False)
class Compiled:
    """A function's C++, with the constants that it reads.

    Attributes:
        work: elementary operations for one point. The threads of a point can share `parallel_work` of them, in loops of
            up to `longest` elements.
        slots: the numbers that a point keeps in scratch memory.
        conditions: how many a screening watches.
        has_jumps: whether a change in a point's last bits may change its value by much.
        coarsest: the narrowest type of float that it computes in.
        reasons: for the numbers of the second output, as in `Graph`.
        screened: the boxes in which it has been compared with the function.
        objection: what such a comparison has found against it.
        omits_nan: whether it has a sum that leaves NaN out, and a limit on that.
        may_jump: of a `quadratic_model`: whether a branch or a rounding may make the value discontinuous.
        derivative: its `partial_derivative`, where that was wanted and can be had.
    """

    text: str
    dim: int
    reals: np.ndarray
    integers: np.ndarray
    work: int
    parallel_work: int
    longest: int
    slots: int
    conditions: int
    outputs: int  # the numbers in all outputs but the first
    is_short: bool
    has_jumps: bool
    coarsest: np.dtype
    reasons: list[str] = field(default_factory=list)
    reads: list[Read] = field(default_factory=list)
    screened: set[bytes] = field(default_factory=set)
    objection: str = ""
    omits_nan: bool = False
    may_jump: bool = False
    derivative: "Compiled | None" = None

    @classmethod
    def of(cls, program: Program, is_cuda: bool, dtype: np.dtype | None = None) -> "Compiled":
        """A narrower `dtype` than the point's takes the place of all wider floats."""
        dtype = dtype or program.inputs[0].dtype
        code = Code(program, dtype, is_cuda)
        if code.reals.size + code.integers.size > MAX_CONSTANTS:
            raise too_large(f"it reads over {MAX_CONSTANTS:,} numbers")
        floats = [node.dtype for node in code.schedule.order.nodes if node.dtype.kind == "f" and node.inputs]
        return cls(
            text=code.text,
            dim=program.inputs[0].size,
            reals=code.reals.packed(dtype),
            integers=code.integers.packed(np.dtype(np.int64)),
            work=code.work,
            parallel_work=code.parallel_work,
            longest=code.longest,
            slots=code.slots,
            conditions=len(code.conditions),
            outputs=sum(each.size for each in program.outputs[1:]),
            is_short=code.is_short,
            has_jumps=code.has_jumps,
            coarsest=min([dtype, *floats], key=lambda each: each.itemsize),
        )

    def holds_for(self, function: Any) -> bool:
        """Whether all that `function` reads is as it was when this was recorded."""
        return reads_hold(self.reads, function)


Product = TypeVar("Product", Compiled, CompiledStep)
_cache: OrderedDict[Any, Any] = OrderedDict()  # each with what else decides it, and the newest last
_lock = threading.Lock()


def _cached(function: Any, key: Any, compile_it: Callable[[Reads], Product]) -> Product:
    key = (key, torch.get_default_dtype())
    with _lock:
        candidates = [each for each, own in reversed(_cache.items()) if own == key]
    found = next((each for each in candidates if reads_hold(each.reads, function)), None)
    if found is None:
        with recording():
            reads = Reads(function)
            found = compile_it(reads)
        found.reads = reads.log
    with _lock:
        _cache[found] = key
        _cache.move_to_end(found)
        while len(_cache) > MAX_CACHED or sum(each.reals.nbytes for each in list(_cache)[:-1]) > MAX_CACHED_BYTES:
            _cache.popitem(last=False)
    return found


def compiled(function: Any, signature: Signature, is_cuda: bool = False, deadline: float = math.inf) -> Compiled:
    """Raises `Unsuitable`. It never calls `function`. `deadline` is on the clock of `time.perf_counter`."""

    def compile_it(reads: Reads) -> Compiled:
        program = record(reads, function, signature, deadline)
        code = Compiled.of(program, is_cuda)
        code.reasons = current().reasons
        code.omits_nan = signature.limits_omissions and program.inputs[-1] in set(Order(program.outputs).nodes)
        if signature.wants_derivative:
            with contextlib.suppress(Unsuitable):
                code.derivative = Compiled.of(partial_derivative(program), is_cuda)
        return code

    return _cached(function, (signature, is_cuda), compile_it)


def compiled_quadratic(
    function: Any, signature: Signature, dim: int, dtype: np.dtype, is_cuda: bool, deadline: float = math.inf
) -> Compiled:
    """The same for the function's `quadratic_model` in the first `dim` numbers of the first input."""

    def compile_it(reads: Reads) -> Compiled:
        program = record(reads, function, signature, deadline)
        coordinates = [program.inputs[0][index] for index in range(dim)]
        jumps = may_jump(program.outputs[0], coordinates)
        outputs = quadratic_model(program.outputs[0], coordinates)
        fuse_sums(outputs)
        code = Compiled.of(Program(program.inputs, outputs), is_cuda, dtype)
        code.may_jump = jumps
        return code

    return _cached(function, (signature, dim, dtype, is_cuda), compile_it)


def compiled_step(
    step: tuple[Any, Any], signature: StepSignature, deadline: float = math.inf, keeps_ranges: bool = False
) -> CompiledStep:
    """The same for a function and its algorithm. `keeps_ranges` is as in `Graph`."""

    def compile_it(reads: Reads) -> CompiledStep:
        current().keeps_ranges = keeps_ranges
        try:
            return CompiledStep.of(record_step(reads, step, signature, deadline), signature.is_cuda)
        except Exception as error:
            raise refusal_for(error) from error

    return _cached(step, (signature, keeps_ranges), compile_it)


@contextlib.contextmanager
def about_step(name: str) -> Iterator[None]:
    """Puts a refusal, which speaks of an objective, in the words for an algorithm's step."""
    try:
        yield
    except Unsuitable as refusal:
        message = str(refusal).replace("the objective", f"the step of {name}", 1)
        for word, other in STEP_WORDS.items():
            message = message.replace(word, other)
        raise (OutOfTime if isinstance(refusal, OutOfTime) else Unavailable)(message) from refusal
