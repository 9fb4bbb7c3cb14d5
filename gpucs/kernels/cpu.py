"""Building with the system's C++ compiler, and calling through ctypes, which releases the GIL."""

import ctypes
import functools
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import torch

from gpucs.kernels import Unavailable
from gpucs.kernels.backend import ALIGNMENT, MOST_THREADS, Entry
from gpucs.kernels.cache import cached

IS_X86 = platform.machine() in ("x86_64", "AMD64")
# None of these lets the compiler assume that there is no NaN, or reorder a sum.
FLAGS = (
    *("-std=c++17", "-O2", "-shared", "-fPIC", "-pthread", "-fno-exceptions", "-fno-rtti", "-ftree-vectorize"),
    *("-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math", "-fvisibility-inlines-hidden"),
    *(("-march=native", "-mprefer-vector-width=512") if IS_X86 else ("-mcpu=native",)),
)
LIBRARIES = ("-lm", *(["-lmvec"] if IS_X86 and platform.libc_ver()[0] == "glibc" else []))
BUILD_SECONDS = 120
WORK_OF_A_THREAD = 500_000  # elementary operations that repay starting one
REMEDY = "install g++ or clang++, or set CXX"


def find_compiler() -> str | None:
    """The C++ compiler that torch would use too."""
    return shutil.which(os.environ.get("CXX", {"darwin": "clang++", "win32": "cl"}.get(sys.platform, "g++")))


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


class Cpu:
    device = torch.device("cpu")
    headers: tuple[str, ...] = ("cpu.h", "cpu_math.h")
    links_objective = True
    slot_bytes = ALIGNMENT

    def __init__(self) -> None:
        compiler = find_compiler() or ("CXX" not in os.environ and shutil.which("clang++"))
        if not compiler or sys.platform == "win32":
            raise Unavailable(f"no C++ compiler was found ({REMEDY})")
        self.command = (compiler, *FLAGS)

    def workers(self, work: float) -> int:
        return min(torch.get_num_threads(), MOST_THREADS, 1 + int(work / WORK_OF_A_THREAD))

    def load(self, source: str) -> Entry:
        return _load(self.command, source)


@functools.cache
def _load(command: tuple[str, ...], source: str) -> Entry:
    # The machines of a cluster share one home folder, and may differ in all of these.
    compiler, processor = os.stat(command[0]), describe_processor()
    features = [processor.get(name) for name in ("model name", "flags", "Features", "CPU part")]
    key = repr((command, compiler.st_size, compiler.st_mtime_ns, features, platform.libc_ver(), source))
    try:
        binary = cached(key, lambda: _build(command, source))
        with tempfile.TemporaryDirectory() as folder:  # a copy of its own, which nothing can change while it runs
            (path := Path(folder) / "kernel.so").write_bytes(binary)
            library = ctypes.CDLL(str(path))
        entry = library.entry
    except (OSError, AttributeError) as error:
        raise Unavailable(f"it could not be loaded ({error}; check CXX, and that TMPDIR allows programs)") from None
    entry.argtypes, entry.restype = [ctypes.c_char_p], None
    evaluator = ctypes.cast(getattr(library, "evaluate_rows", 0), ctypes.c_void_p).value
    return Entry(lambda arguments, workers: entry(arguments), evaluator or 0)


def _build(command: tuple[str, ...], source: str) -> bytes:
    try:
        with tempfile.TemporaryDirectory() as folder:
            text, library = Path(folder) / "kernel.cpp", Path(folder) / "kernel.so"
            text.write_text(source, encoding="utf-8")
            line = [*command, str(text), "-o", str(library), *LIBRARIES]
            built = subprocess.run(line, capture_output=True, text=True, errors="replace", timeout=BUILD_SECONDS)
            if built.returncode == 0:
                return library.read_bytes()
        errors = [line for line in built.stderr.splitlines() if "error" in line] or built.stderr.splitlines()
        cause = errors[0][:200] if errors else f"exit status {built.returncode}"
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = str(error)[:200]
    raise Unavailable(f"{command[0]} could not build it ({cause}; {REMEDY})")
