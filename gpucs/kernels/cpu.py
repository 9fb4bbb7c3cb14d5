"""The CPU back end: kernels are shared libraries, called through ctypes, which releases the GIL."""

import contextlib
import ctypes
import functools
import os
import platform
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import torch

from gpucs.compiler import Unavailable
from gpucs.kernels import toolchain
from gpucs.kernels.arguments import Arguments, layout_of
from gpucs.kernels.backend import ONE_NUMBER, RowShape
from gpucs.kernels.cache import cached, once
from gpucs.kernels.sources import ALIGNMENT, Source, config, round_up

MAX_THREADS = 256
WORK_OF_A_THREAD = 500_000  # elementary operations that repay starting one
DIM_STEP = 4  # one build serves so many dimensions
COPY_PREFIX = "gpucs-kernel-"  # of the temporary folder from which a library is loaded
LOADING_SECONDS = 600  # a younger copy may be about to be loaded by another process


@functools.cache
def describe_processor() -> dict[str, str]:
    """The first processor's entries in /proc/cpuinfo, where there is one."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as file:
            lines = list(iter(lambda: file.readline().strip(), ""))
    except OSError:
        lines = []
    entries = {name.strip(): value.strip() for name, _, value in (line.partition(":") for line in lines)}
    return {"model name": platform.machine()} | entries if entries else {"model name": platform.processor()}


@functools.cache
def has_libmvec() -> bool:
    """Loads glibc's vector functions, which are complete from version 2.35 on. A kernel then needs no link to them."""
    try:
        return toolchain.IS_X86 and hasattr(ctypes.CDLL("libmvec.so.1", ctypes.RTLD_GLOBAL), "_ZGVbN2v_erf")
    except OSError:
        return False


@functools.cache
def _openmp_parallel() -> Any:
    """The function `GOMP_parallel` of the OpenMP library that torch has loaded, or None."""
    if sys.platform != "linux":
        return None
    return getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", None)


def threads_for(work: float) -> int:
    """How many suit a launch of so many elementary operations."""
    return min(torch.get_num_threads(), MAX_THREADS, 1 + int(work / WORK_OF_A_THREAD))


class Cpu:
    device = torch.device("cpu")
    shared_bytes = 0

    def __init__(self) -> None:
        self.command = toolchain.command()

    def config(self, dtype: torch.dtype, rows: RowShape = ONE_NUMBER, always_shared: bool = False) -> str:
        sizes = {
            "MAX_DIM": round_up(rows.dim, DIM_STEP),
            "MAX_THREADS": MAX_THREADS,
            "ALIGNMENT": ALIGNMENT,
            "BANK_PADDING": 0,
        }
        return config(dtype, {"IS_CUDA": False, "HAS_LIBMVEC": has_libmvec()}, sizes)

    def load(self, source: Source) -> "Library":
        return _load(self.command, source)


class Library:
    def __init__(self, path: Path, source: Source) -> None:
        library = ctypes.CDLL(str(path))
        library.share_threads(_openmp_parallel())
        self._layout = layout_of(source)
        if self._layout.fields:
            self._entry = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(("entry", library))
        # The address of an objective's `evaluator`, which other kernels call.
        self.evaluator = ctypes.cast(getattr(library, "evaluator", 0), ctypes.c_void_p).value or 0

    def arguments(self) -> Arguments:
        return Arguments(self._layout, Cpu.device)

    def launch(self, arguments: Arguments, blocks: int = 1, threads: int = 1, shared_bytes: int = 0) -> None:
        self._entry(arguments.address)

    def workers(self, work: float, threads: int, shared_bytes: int) -> int:
        return threads_for(work)


def _path_for_copy() -> Path:
    if sys.platform == "win32":
        _remove_old_copies()
    return Path(tempfile.mkdtemp(prefix=COPY_PREFIX), "kernel.dll" if sys.platform == "win32" else "kernel.so")


@functools.cache
def _remove_old_copies() -> None:
    """Windows cannot delete a library that is loaded, so each process clears away those of earlier ones."""
    for folder in Path(tempfile.gettempdir()).glob(f"{COPY_PREFIX}*"):
        with contextlib.suppress(OSError):
            if time.time() - folder.stat().st_mtime > LOADING_SECONDS:
                shutil.rmtree(folder)


@once
def _load(command: tuple[str, ...], source: Source) -> Library:
    # The machines of a cluster share one home folder, and may differ in all of these.
    compiler = os.stat(command[0])
    features = [describe_processor().get(name) for name in ("model name", "flags", "Features", "CPU part")]
    key = repr((command, compiler.st_size, compiler.st_mtime_ns, features, platform.libc_ver(), source.headers()))
    try:
        binary = cached(key, lambda: toolchain.build(command, source))
        path = _path_for_copy()
        try:
            path.write_bytes(binary)  # a copy of its own, which nothing can change while it runs
            return Library(path, source)
        finally:
            shutil.rmtree(path.parent, ignore_errors=True)
    except (OSError, AttributeError) as error:
        raise Unavailable(f"it could not be loaded ({error}; check CXX, and that TMPDIR allows programs)") from None
