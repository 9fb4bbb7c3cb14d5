"""Finding a C++ compiler, and building a shared library with it."""

import contextlib
import functools
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from importlib import util
from pathlib import Path

from gpucs.compiler import Unavailable
from gpucs.errors import notify
from gpucs.kernels.arguments import main_text
from gpucs.kernels.sources import Source

IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
# None of these lets the compiler assume that there is no NaN, or reorder a sum.
FLAGS = (
    *("-std=c++17", "-O2", "-shared", "-fPIC", "-pthread", "-fno-exceptions", "-fno-rtti", "-ftree-vectorize"),
    *("-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math", "-fvisibility=hidden"),
)
PROCESSOR_FLAGS = ("-march=native", "-mprefer-vector-width=512") if IS_X86 else ()  # every ARM64 has the same vectors
GCC_FLAGS = ("-fschedule-insns", "-fsched-pressure", "--param=max-inline-insns-single=2000")  # as Clang does unasked
BUILD_SECONDS = 600  # Zig first builds its own C++ library
SILENT_SECONDS = 15  # after these, the user is told why
FROM_PYPI = "pip install ziglang (the extra `compiler`)"
FROM_SYSTEM = {"darwin": "run xcode-select --install, or ", "win32": ""}.get(sys.platform, "install g++, or ")
REMEDY = FROM_SYSTEM + FROM_PYPI


def find_compiler() -> tuple[str, ...]:
    """The command that CXX names, with its flags; or else the system's, or else Zig's. Raises `Unavailable`."""
    if named := os.environ.get("CXX", "").strip():
        try:
            program, *flags = [named] if shutil.which(named) else shlex.split(named, posix=os.name == "posix")
        except ValueError:
            program = named
            flags = []
        if Path(program).stem.lower() != "cl":  # Microsoft's has no vector extensions
            if not (found := shutil.which(program.strip('"'))):
                raise Unavailable(f"CXX names {program}, which was not found (correct CXX, or unset it)")
            return found, *flags
    if (found := _system_compiler()) or (found := find_zig()):
        return (found, "c++") if Path(found).stem == "zig" else (found,)
    raise Unavailable(f"no C++ compiler was found ({REMEDY})")


@functools.cache
def _command(named: str | None, path: str | None, flags: tuple[str, ...]) -> tuple[str, ...]:
    program, *own = find_compiler()
    name = Path(program).resolve().name
    is_gcc = "g++" in name and "clang" not in name and sys.platform != "darwin"
    names_processor = any(flag.startswith(("-march", "-mcpu")) for flag in (*own, *flags))
    return program, *own, *flags, *GCC_FLAGS * is_gcc, *PROCESSOR_FLAGS * (not names_processor)


def command() -> tuple[str, ...]:
    """The compiler with all its flags. Raises `Unavailable`."""
    return _command(os.environ.get("CXX"), os.environ.get("PATH"), FLAGS)


def has_compiler() -> bool:
    try:
        return bool(find_compiler())
    except Unavailable:
        return False


def _system_compiler() -> str | None:
    if sys.platform == "win32":  # a compiler there is usually Microsoft's, or needs its libraries
        return None
    if sys.platform == "darwin" and subprocess.run(["/usr/bin/xcode-select", "-p"], capture_output=True).returncode:
        return None  # clang++ is then a stub that only offers to install itself
    conda = Path(sys.prefix, "bin").glob("*-conda-*-g++")  # of an environment that was not activated
    return next(filter(None, map(shutil.which, ["g++", "clang++", "c++", *map(str, conda)])), None)


def find_zig() -> str | None:
    package = util.find_spec("ziglang")
    return shutil.which("zig", path=Path(package.origin).parent) if package and package.origin else None


def build(command: tuple[str, ...], source: Source, main: str | None = None) -> bytes:
    """What `command` makes of `source`. `main` replaces the file that includes its entry."""
    headers = source.headers()
    if command[1:2] == ("c++",) and not any("#include <vector>" in text for text in headers.values()):
        command = (command[0], "cc", *command[2:])  # spares Zig the build of its C++ library
    try:
        with tempfile.TemporaryDirectory() as folder, _explaining_wait(command[0]):
            for name, text in (headers | {"kernel.cpp": main or main_text(source)}).items():
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, name).write_text(text, encoding="utf-8")
            line = [*command, "-I.", "kernel.cpp", "-o", "kernel.out", "-lm"]
            built = subprocess.run(
                line, cwd=folder, capture_output=True, text=True, errors="replace", timeout=BUILD_SECONDS
            )
            if built.returncode == 0:
                return Path(folder, "kernel.out").read_bytes()
        cause = _first_error(built.stderr) or f"exit status {built.returncode}"
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = str(error)
    raise Unavailable(f"{command[0]} could not build it ({cause[:200]}; {_remedy(cause)})")


@contextlib.contextmanager
def _explaining_wait(program: str) -> Iterator[None]:
    has_ended = threading.Event()

    def explain() -> None:
        if not has_ended.wait(SILENT_SECONDS):
            notify("The compiler, Zig, is still at work. On first use it builds its own libraries, for minutes.")

    if Path(program).stem == "zig":
        threading.Thread(target=explain, daemon=True).start()
    try:
        yield
    finally:
        has_ended.set()


def _first_error(log: str) -> str:
    """A linker gives its cause before the line that says "error"."""
    lines = log.strip().splitlines()
    return next(
        (line for line in lines if re.search("error|cannot find|not found|[Kk]illed", line)), "".join(lines[:1])
    )


def _remedy(cause: str) -> str:
    if re.search("No space left|quota|Read-only", cause):
        return "free some disk space, or set TMPDIR to another folder"
    if re.search("[Kk]illed|memory|timed out", cause):
        return "it ran out of memory or time, so free some memory and try again"
    if "CXX" in os.environ:
        return "set CXX to GCC 9 or later or to Clang, or unset it"
    return f"set CXX to GCC 9 or later or to Clang. For one from PyPI, {FROM_PYPI}, and set CXX to 'python-zig c++'"
