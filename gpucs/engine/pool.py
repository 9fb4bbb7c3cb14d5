"""The worker processes that gpucs starts itself, and how the user's functions travel to any worker."""

import functools
import io
import multiprocessing
import os
import signal
import sys
import threading
import types
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.context import SpawnContext, SpawnProcess
from typing import Any

import cloudpickle
import torch

from gpucs.errors import InputError, check_integer, notify

MAX_WINDOWS_WORKERS = 61  # Windows waits on 64 handles at most, and Python's pool needs some for itself


class _ProcessWithoutScript(SpawnProcess):
    """Unlike other spawned processes, it does not run the user's script again, which may have no `__main__` guard."""

    def start(self) -> None:
        script = sys.modules["__main__"]
        sys.modules["__main__"] = types.ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = script


class _ContextWithoutScript(SpawnContext):
    Process = _ProcessWithoutScript


def check_workers(workers: Any, name: str = "workers") -> int:
    """-1 stands for all cores."""
    count = (os.cpu_count() or 1) if workers == -1 else check_integer(name, workers, 1)
    if sys.platform != "win32" or count <= MAX_WINDOWS_WORKERS:
        return count
    if workers != -1:
        notify(f"Windows allows {MAX_WINDOWS_WORKERS} workers at most, so that many run.")
    return MAX_WINDOWS_WORKERS


def local_workers(
    count: int, is_for_script: bool = False, prepare: Callable[[], None] | None = None
) -> ProcessPoolExecutor:
    """`count` processes that share this one's threads between them, and end with it. Each calls `prepare` first.

    They are spawned. With `is_for_script` they start in the system's default way, as SciPy's do, so that a script needs
    no more care than it does there. CUDA does not survive a fork, so once it has started they are spawned all the same.
    """
    context: Any = multiprocessing.get_context(None if is_for_script else "spawn")
    if context.get_start_method() == "fork" and torch.cuda.is_initialized():
        context = _ContextWithoutScript()
    is_forked = context.get_start_method() == "fork"  # then it has lost torch's threads, and would wait for them
    threads = 1 if is_forked else max(1, torch.get_num_threads() // count)
    return ProcessPoolExecutor(count, context, _start_worker, (threads, prepare))


def _start_worker(threads: int, prepare: Callable[[], None] | None) -> None:
    torch.set_num_threads(threads)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker at once, with no traceback
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if prepare:
        prepare()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent:
        parent.join()
        os._exit(1)


class _Packer(cloudpickle.Pickler):
    """Plain pickle cannot send a lambda, or a function from the user's script. TorchScript has a way of its own."""

    def reducer_override(self, item: Any) -> Any:
        if not isinstance(item, torch.jit.ScriptModule | torch.jit.ScriptFunction):
            return super().reducer_override(item)
        torch.jit.save(item, saved := io.BytesIO())
        return torch.jit.load, (io.BytesIO(saved.getvalue()),)


def pack(job: Any) -> bytes:
    try:
        _Packer(packed := io.BytesIO()).dump(job)
    except Exception as error:  # each object refuses in a way of its own
        raise InputError(
            f"The objective cannot be sent to a worker ({error}). Have it make that object when it is first called, "
            "or use no workers."
        ) from None
    return packed.getvalue()


@functools.lru_cache(maxsize=8)
def _unpack_once(packed: bytes) -> Any:
    """Cached, since a new copy of the objective would be compiled anew."""
    return cloudpickle.loads(packed)


def unpack(job: Any) -> Any:
    return _unpack_once(job) if isinstance(job, bytes) else job
