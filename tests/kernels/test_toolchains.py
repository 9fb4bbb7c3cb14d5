"""The kernels with other compilers and processors, with warnings as errors, and under the sanitizers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

import gpucs
import problems
from gpucs.kernels import toolchain
from tests.algorithms.ports import PORTS
from tests.cuda.stand_in import stand_in_gpu
from tests.kernels.helpers import (
    CUDA,
    DMQL_OPTIONS,
    KERNELS,
    VARIED_KERNELS,
    assert_equals_eager,
    fit,
    some_are_thorough,
    subclass,
)
from tests.kernels.test_descent import descenders, smooth, squares, starts
from tests.location.helpers import textbook_optimum
from tests.location.search.test_fused import assert_equals_torch

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not toolchain.IS_X86, reason="the flags are for x86-64")]
STRICT = ("-Wall", "-Wextra", "-Werror")


def exercise(generations=3, algorithms=VARIED_KERNELS, **given):
    for algorithm in algorithms:
        assert_equals_eager(algorithm, dim=10, population=13, generations=generations, **given)
    for options in DMQL_OPTIONS:
        assert_equals_eager("dmql-cs", options, dim=10, population=5, generations=generations, **given)
    moves = {"differential": 0.3, "levy": 0.2, "gaussian": 0.3}
    assert_equals_eager("q-cuckoo", moves, dim=10, population=13, generations=19, **given)
    assert_equals_eager(
        "l-shade", dim=10, population=70, function=problems.get("cec2013-f27", 10), generations=1, **given
    )
    assert_equals_eager("jde", dim=4, function=fit, generations=1, **given)
    assert_equals_eager("jde", dim=17, dtype="float32", function=problems.get("ackley", 17), tolerance=1e-3, **given)


def exercise_few(**given):
    """Two handwritten steps, and one that is compiled from Python."""
    for algorithm in ("dmql-cs", "l-shade", "sade"):
        assert_equals_eager(algorithm, dim=10, population=13, generations=2, **given)


def exercise_location():
    """The three kernels, on a case that HiGHS has solved."""
    assert_equals_torch("few vacancies", 1, population=4)
    places = np.random.default_rng(0).random((21, 2))
    answer = gpucs.locate(places, 3, capacity=7)
    expected = textbook_optimum(cdist(places, places), 3, np.ones(21), np.full(21, 7.0))
    assert (answer.path, answer.cost) == ("kernel", pytest.approx(expected)) and answer.lower_bound > 0


def exercise_descents(device="cpu"):
    for function, dtype in ((squares, torch.float64), (smooth, torch.float32)):
        kernel, reference = descenders(function, device, dtype)
        request = starts(3, wants_inverses=True)
        np.testing.assert_allclose(kernel.descend(request).values, reference.descend(request).values, 0.01)


@pytest.mark.filterwarnings("error::gpucs.Notice")
@pytest.mark.parametrize(
    ("compiler", "processor", "work"),
    [
        ("g++", "native", exercise_few),
        ("clang++", "native", exercise),
        ("clang++", "native", exercise_location),
        ("clang++", "native", exercise_descents),
        ("g++", "x86-64", exercise_few),
        pytest.param("g++", "x86-64", exercise_descents, marks=pytest.mark.thorough),
        *(pytest.param("g++", each, exercise, marks=pytest.mark.thorough) for each in ("native", "haswell", "x86-64")),
        *(pytest.param("g++", each, exercise_location, marks=pytest.mark.thorough) for each in ("haswell", "x86-64")),
    ],
)
def test_it_builds_with_no_warning_and_equals_eager(compiler, processor, work, monkeypatch):
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    monkeypatch.setenv("CXX", compiler)
    monkeypatch.setattr(toolchain, "FLAGS", (*toolchain.FLAGS, f"-march={processor}", *STRICT))
    work()


@pytest.mark.parametrize(("sanitizer", "library"), [("address", "libasan.so"), ("thread", "libtsan.so")])
@pytest.mark.parametrize("kernels", some_are_thorough(["few", "all", "location", "descents"], ["few"]))
def test_it_is_clean_under_a_sanitizer(sanitizer, library, kernels):
    if not shutil.which("g++"):
        pytest.skip("needs g++")
    runtime = subprocess.run(["g++", f"-print-file-name={library}"], capture_output=True, text=True).stdout.strip()
    settings = {"CXX": "g++", "ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1"}
    settings["OPENBLAS_NUM_THREADS"] = "1"  # its own threads race when two builds start at once
    # The sanitizers need a fixed layout of memory.
    command = ["setarch", "-R", "env", f"LD_PRELOAD={runtime}", sys.executable, "-m", __name__, sanitizer, kernels]
    root = Path(__file__).parents[2]
    done = subprocess.run(command, env=os.environ | settings, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0 and "Sanitizer" not in done.stderr, done.stderr[-4000:]


if __name__ == "__main__":
    os.environ.pop("LD_PRELOAD")  # not for the compiler
    torch.set_num_threads(1)
    flags = (f"-fsanitize={sys.argv[1]}", "-g")
    kernels = sys.argv[2]
    if sys.argv[1] == "address":
        toolchain.FLAGS += (*flags, "-O1")
        {"few": exercise_few, "all": exercise, "location": exercise_location, "descents": exercise_descents}[kernels]()
        sys.exit()
    with stand_in_gpu(*flags, *STRICT, "-Wno-unknown-pragmas"):
        if kernels == "location":
            for case in ("few vacancies", "many centers", "look-ahead"):
                assert_equals_torch(case, 1, population=4, device=CUDA)
        elif kernels == "descents":
            exercise_descents(CUDA)
        elif kernels == "few":
            exercise_few(device=CUDA)
        else:
            exercise(2, [*KERNELS, *PORTS, subclass("dmql-cs"), subclass("l-shade")], device=CUDA)
