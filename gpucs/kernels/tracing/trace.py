"""The program of a plain function, from one call on stand-ins for each path through its branches."""

import builtins
import dis
import types
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpucs.kernels import Unavailable, Unsuitable, located
from gpucs.kernels.program import Program
from gpucs.kernels.sandbox import Sandbox
from gpucs.kernels.tracing.array import Traced, refuse
from gpucs.kernels.tracing.predication import FLOW, Flow, if_converted
from gpucs.kernels.tracing.tracer import Library, Tracer

# Whether to rewrite the source, and how many paths to follow. Rewriting takes time, and cannot serve every function.
ATTEMPTS = ((False, 4), (True, 64), (False, 64))
# They work on stand-ins as they are.
PLAIN_BUILTINS = "abs bool callable dict divmod enumerate filter len list map pow range reversed tuple zip"


class _TracingSandbox(Sandbox):
    def __init__(self, tracer: Tracer, rewrites: bool) -> None:
        super().__init__()
        self.extra_globals = {FLOW: Flow(tracer), "locals": locals}
        self._tracer = tracer
        self._rewrites = rewrites

    def array(self, array: np.ndarray) -> Any:
        view = array.view()
        view.flags.writeable = False
        return self._tracer.wrap(view)

    def library(self, item: Any) -> Any:
        is_plain = any(item is getattr(builtins, name) for name in PLAIN_BUILTINS.split())
        if is_plain or (isinstance(item, type) and issubclass(item, BaseException)):
            return item
        if type(item).__module__.startswith("pandas"):
            return self._tracer.wrap(item.copy())
        if str(getattr(item, "__module__", "")).startswith("torch"):
            refuse("calls torch on a NumPy array")
        return item if _is_of_iterators(item) else Library(self._tracer, item)

    def code(self, function: types.FunctionType) -> types.CodeType:
        if _catches_errors(function.__code__):  # where Python would raise one, a kernel has NaN
            refuse(f"catches errors in {function.__name__}, which cannot be inlined")
        return if_converted(function) if self._rewrites else function.__code__


def _is_of_iterators(item: Any) -> bool:
    return getattr(item, "__module__", None) in ("itertools", "_functools")


def _catches_errors(code: types.CodeType) -> bool:
    names = [step.opname for step in dis.get_instructions(code)] if code.co_exceptiontable else []
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return names.count("PUSH_EXC_INFO") > names.count("WITH_EXCEPT_START") or any(map(_catches_errors, inner))


def trace(
    function: Callable[..., Any], shape: tuple[int, ...], dtype: np.dtype, run_data: Sequence[np.ndarray] = ()
) -> tuple[Program, bool]:
    """The program of `function(point, *run_data)`, and whether it rounds to float32. Raises `Unsuitable`.

    The point has this `shape`. `run_data` are examples of the arrays of which each run has its own.
    """
    failures = []
    for rewrites, max_paths in ATTEMPTS:
        tracer = Tracer(shape[-1], dtype)
        try:
            with np.errstate(all="ignore"):
                value = _follow_paths(tracer, function, shape, run_data, rewrites, max_paths)
            if not value.varies:
                refuse("does not depend on its points")
        except Unavailable:
            raise
        except Exception as error:
            failures.append(located(error))
            if not tracer.choices and "plain number" not in str(error) and not rewrites:
                break
        else:
            tracer.program.result = int(value.tags) - 1
            return tracer.program, tracer.uses_float32
    raise failures[min(1, len(failures) - 1)]


def _follow_paths(
    tracer: Tracer,
    function: Callable[..., Any],
    shape: tuple[int, ...],
    run_data: Sequence[np.ndarray],
    rewrites: bool,
    max_paths: int,
) -> Traced:
    """Depth first. Each path's value replaces the others' where its conditions hold."""
    offsets = np.cumsum([0, *(each.size for each in run_data)]).tolist()
    result = None
    for _ in range(max_paths):
        tracer.decided = {}
        arguments = tracer.point().reshape(shape), *map(tracer.run_data, offsets, run_data)
        value = tracer.lift(_TracingSandbox(tracer, rewrites).call(function, *arguments)).reshape(()).astype(float)
        is_taken: Any = True
        for condition, choice in tracer.decided.values():
            is_taken = (condition if choice else np.invert(condition)) & is_taken
        result = value if result is None else tracer.where(is_taken, value, result)
        while tracer.choices and not tracer.choices[-1]:
            tracer.choices.pop()
        if not tracer.choices:
            return result
        tracer.choices[-1] = False
    raise Unsuitable("the objective branches or loops on values too often")
