"""The one place where `torch.compile` is applied."""

import contextlib
import functools
import os
import shutil
import sys
import threading
import time
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from gpucs.engine import opaque
from gpucs.engine.generation import Inputs, State
from gpucs.engine.process import gc_disabled
from gpucs.engine.step import Model, advance
from gpucs.errors import is_out_of_memory

INDUCTOR_OPTIONS: dict[str, Any] = {
    "pattern_matcher": False,  # its patterns are for neural networks
    "size_asserts": False,
    "cpp_cache_precompile_headers": False,  # building them takes longer than it saves on one step
}
_LOCK = threading.RLock()  # the compiler's settings are global, and a sweep may run in threads
# Algorithms that fail to trace whatever the objective, and why. A comparison would try again on each problem.
_untraceable: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()


def has_torch_compiler() -> bool:
    """Whether the C++ compiler is there that `torch.compile` uses on a CPU."""
    return bool(shutil.which(os.environ.get("CXX", {"darwin": "clang++", "win32": "cl"}.get(sys.platform, "g++"))))


@functools.cache
def _compiled_advance() -> Callable[[Model, State, Inputs], State]:
    # One for the process, so that later searches of the same shape find their code ready.
    return torch.compile(advance, fullgraph=True, dynamic=False, options=INDUCTOR_OPTIONS)


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Settings that hold while a step is compiled, and are then put back."""
    with gc_disabled():  # they take a third of the time, and find little
        import torch._dynamo

        with torch._dynamo.config.patch(recompile_limit=4096, accumulated_recompile_limit=4096):
            yield


class Compiler:
    """Runs a model's generations compiled.

    With an objective `outside`, the compiled code calls that in place of the model's, and so serves any objective.
    """

    def __init__(self, model: Model, device: torch.device, outside: Callable[[Tensor], Tensor] | None = None) -> None:
        self.model = replace(model, objective=opaque.evaluate) if outside else model
        self.device = device
        self.has_run = False
        self.failure = ""
        self.seconds = 0.0
        self._objective = outside or model.objective
        self._calls: Counter[int] = Counter()  # for each block size

    def __call__(self, state: State, inputs: Inputs) -> State | None:
        """The next state. None means that the caller must go on eagerly, and `failure` says why."""
        if self.device.type == "cpu" and not self.has_run and not has_torch_compiler():
            self.failure = "No C++ compiler was found for torch.compile (install g++ or clang++, or set CXX)."
            return None
        if (algorithm := type(self.model.algorithm)) in _untraceable:
            self.failure = _untraceable[algorithm]
            return None
        self._calls[len(inputs.keys)] += 1
        # A second compilation is allowed, for an objective that fills a cache. One at every call is not.
        may_compile = self._calls[len(inputs.keys)] <= 2
        started = time.perf_counter()
        try:
            with (
                _LOCK,
                _compiling() if may_compile else torch.compiler.set_stance("fail_on_recompile"),
                opaque.standing_for(self._objective),
            ):
                following = _compiled_advance()(self.model, state, inputs)
            self.has_run = True
            return following
        except Exception as error:  # a fault of the objective itself shows again in the eager step
            if is_out_of_memory(error):
                raise
            cause = (str(error).strip() or type(error).__name__).splitlines()[0][:160]
            self.failure = f"The step could not be compiled with this objective ({cause})."
            if self.model.objective is opaque.evaluate and isinstance(error, torch._dynamo.exc.Unsupported):
                self.failure = _untraceable[algorithm] = f"The step of {algorithm.name} cannot be compiled ({cause})."
            return None
        finally:
            if may_compile:
                self.seconds += time.perf_counter() - started
