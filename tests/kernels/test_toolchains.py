"""The kernels with other compilers and processors, with warnings as errors, and under the sanitizers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import problems
from gpucs.kernels import cpu
from tests.kernels.helpers import DMQL_OPTIONS, KERNELS, assert_equals_eager
from tests.kernels.on_threads import cuda_on_threads

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not cpu.IS_X86, reason="the flags are for x86-64")]
STRICT = ("-Wall", "-Wextra", "-Werror")


def exercise(generations=3):
    for algorithm in KERNELS:
        assert_equals_eager(algorithm, dim=10, population=13, generations=generations)
    for options in DMQL_OPTIONS:
        assert_equals_eager("dmql-cs", options, dim=10, population=5, generations=generations)
    assert_equals_eager("l-shade", dim=10, population=131, function=problems.get("cec2013-f27", 10))
    assert_equals_eager("jde", dim=17, dtype="float32", function=problems.get("ackley", 17), tolerance=1e-3)


@pytest.mark.parametrize(
    ("compiler", "processor"), [("g++", "native"), ("clang++", "native"), ("g++", "haswell"), ("g++", "x86-64")]
)
def test_it_builds_with_no_warning_and_equals_eager(compiler, processor, monkeypatch):
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    monkeypatch.setenv("CXX", compiler)
    monkeypatch.setattr(cpu, "FLAGS", (*cpu.FLAGS, f"-march={processor}", *STRICT))
    exercise()


@pytest.mark.parametrize(("sanitizer", "library"), [("address", "libasan.so"), ("thread", "libtsan.so")])
def test_it_is_clean_under_a_sanitizer(sanitizer, library):
    if not shutil.which("g++"):
        pytest.skip("needs g++")
    runtime = subprocess.run(["g++", f"-print-file-name={library}"], capture_output=True, text=True).stdout.strip()
    settings = {"CXX": "g++", "ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1"}
    # The sanitizers need a fixed layout of memory.
    command = ["setarch", "-R", "env", f"LD_PRELOAD={runtime}", sys.executable, "-m", __name__, sanitizer]
    root = Path(__file__).parents[2]
    done = subprocess.run(command, env=os.environ | settings, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0 and "Sanitizer" not in done.stderr, done.stderr[-4000:]


if __name__ == "__main__":
    os.environ.pop("LD_PRELOAD")  # not for the compiler
    torch.set_num_threads(1)
    flags = (f"-fsanitize={sys.argv[1]}", "-g")
    if sys.argv[1] == "address":
        cpu.FLAGS += (*flags, "-O1")
        exercise()
    else:
        with cuda_on_threads(*flags, *STRICT, "-Wno-unknown-pragmas"):
            exercise(generations=2)
