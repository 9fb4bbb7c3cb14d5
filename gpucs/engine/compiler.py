"""The one place where `torch.compile` is applied."""

import contextlib
import functools
import gc
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import torch

from gpucs.engine import opaque
from gpucs.engine.generation import Inputs, Model, State, advance
from gpucs.engine.toolchain import find_compiler, inductor_options
from gpucs.errors import notify

# Work is counted in coordinates evaluated. Above this much, compiling saves more time than it takes.
WORK_THAT_REPAYS = 4e9
GENERATION_OVERHEAD = 200_000  # what dispatching a generation's operations costs, in the same unit

_LOCK = threading.RLock()  # the compiler's settings are global, and a sweep may run in threads


def generations_to_repay(coordinates_per_generation: int) -> int:
    return int(WORK_THAT_REPAYS / (coordinates_per_generation + GENERATION_OVERHEAD))


@functools.cache
def _compiled_advance(device_type: str) -> Callable[[Model, State, Inputs], State]:
    # One for the process, so that later searches of the same shape find their code ready.
    return torch.compile(advance, fullgraph=True, dynamic=False, options=inductor_options(device_type))


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Settings that hold while a step is compiled, and are then put back."""
    collecting = gc.isenabled()
    gc.disable()  # collections take a third of the time, and find little
    try:
        import torch._dynamo

        with torch._dynamo.config.patch(recompile_limit=4096, accumulated_recompile_limit=4096):
            yield
    finally:
        if collecting:
            gc.enable()


class Compiler:
    """Runs a model's generations compiled, and turns itself off with one notice if that fails.

    Without `with_objective`, the objective stays eager, and the compiled code serves other objectives too.
    """

    def __init__(self, model: Model, device: torch.device, with_objective: bool = True) -> None:
        self.model = model if with_objective else replace(model, objective=opaque.evaluate)
        self.device, self.works, self.seconds = device, True, 0.0
        self._objective = model.objective
        self._calls: Counter[int] = Counter()  # for each block size
        if device.type == "cpu" and not find_compiler():
            self._give_up("No C++ compiler was found (install g++ or clang++, or set CXX)")

    def __call__(self, state: State, inputs: Inputs) -> State | None:
        """The next state, or None if the caller must take this generation eagerly."""
        if not self.works:
            return None
        self._calls[len(inputs.keys)] += 1
        # A second compilation is allowed, for an objective that fills a cache. One at every call is not.
        may_compile, started = self._calls[len(inputs.keys)] <= 2, time.perf_counter()
        try:
            with (
                _LOCK,
                _compiling() if may_compile else torch.compiler.set_stance("fail_on_recompile"),
                opaque.standing_for(self._objective),
            ):
                return _compiled_advance(self.device.type)(self.model, state, inputs)
        except torch.OutOfMemoryError:
            raise
        except Exception as error:  # a fault of the objective itself shows again in the eager step
            cause = (str(error).strip() or type(error).__name__).splitlines()[0][:160]
            self._give_up(f"The step could not be compiled with this objective ({cause})")
            return None
        finally:
            if may_compile:
                self.seconds += time.perf_counter() - started

    def _give_up(self, reason: str) -> None:
        self.works = False
        notify(f"{reason}, so it runs eagerly.")
