"""The kernels for systems that are not this one, mostly built by Zig, which brings libc++ and their headers."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
import torch

import gpucs
import problems
from gpucs.kernels import cpu, location, toolchain
from gpucs.kernels.arguments import layout_of, main_text
from gpucs.kernels.sources import Source
from gpucs.location.search.kernels import REFERENCES, kernel_constants
from tests.helpers import graded
from tests.kernels.helpers import VARIED_KERNELS, advanced, assert_equals_eager, bowl, sources_for, uneven_box

ZIG = toolchain.find_zig()
ARM_COMPILER = "aarch64-linux-gnu-g++"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not ZIG, reason="needs the extra `compiler`"),
    pytest.mark.filterwarnings("error::gpucs.Notice"),
]
FUNCTION = "cec2013-f28"  # it has rotations, sines, cosines, logarithms and exponentials
# It reads a struct `Launch`, and then each array's field, length and bytes. It writes the arrays back.
MAIN = """
#include "evaluate_batch.h"
#include <stdio.h>
#include <stdlib.h>
int main() {
  Launch launch;
  fread(&launch, sizeof(launch), 1, stdin);
  char* arrays[sizeof(launch)];
  int64 head[2], sizes[sizeof(launch)], count = 0;
  for (; fread(head, sizeof(head), 1, stdin); count++) {
    arrays[count] = static_cast<char*>(aligned_alloc(ALIGNMENT, round_up(head[1] + 1, ALIGNMENT)));
    fread(arrays[count], 1, sizes[count] = head[1], stdin);
    __builtin_memcpy(reinterpret_cast<int64*>(&launch) + head[0], arrays + count, sizeof(char*));
  }
  launch.run.objective.evaluator = uint64(+[](const Batch& batch) { evaluate_batch(batch); });
  entry(launch);
  for (int index = 0; index < count; index++) fwrite(arrays[index], 1, sizes[index], stdout);
}
"""


@pytest.fixture(autouse=True)
def without_glibc(monkeypatch):
    monkeypatch.setattr(cpu, "has_libmvec", lambda: False)
    monkeypatch.setattr(toolchain, "SILENT_SECONDS", toolchain.BUILD_SECONDS)  # a notice would be an error here


@pytest.mark.parametrize("target", ["aarch64-macos", "x86_64-windows-gnu"])
def test_the_kernels_compile(target):
    flags = ["-c" if flag == "-shared" else flag for flag in toolchain.FLAGS]  # to link, Zig would first build a libc
    settings = {"function": problems.get(FUNCTION, 10), "dim": 10, "generations": 0}
    searches = [advanced("eager", name, **settings) for name in VARIED_KERNELS]
    sources = {source for search in searches for source in sources_for(search)}
    sources |= {location.source_of(name, cpu.Cpu(), torch.float64, kernel_constants(name)) for name in REFERENCES}
    assert len(sources) == len(VARIED_KERNELS) + 4
    for source in sources:
        built = toolchain.build((ZIG, "c++", *flags, "-O0", "-g0", "-fno-sanitize=all", "-target", target), source)
        assert built.startswith(b"\x64\x86" if "windows" in target else b"\xcf\xfa\xed\xfe") and b"entry" in built


@pytest.mark.skipif(
    not all(map(shutil.which, ["qemu-aarch64", ARM_COMPILER])), reason="needs qemu-user and GCC for ARM"
)
@pytest.mark.parametrize("algorithm", graded(["dmql-cs", "sade", "q-cuckoo"], 0, 2))
def test_on_an_emulated_arm_processor_it_equals_eager(algorithm, tmp_path, monkeypatch):
    settings = {"function": problems.get(FUNCTION, 10), "dim": 10}
    search = advanced("kernel", algorithm, generations=0, **settings)
    kernel, program = search.stepper.kernel, tmp_path / "kernel"
    source = Source(
        "advance.h", tuple((dict(kernel.objective.source.generated) | dict(kernel.source.generated)).items())
    )
    headers = Source("evaluate.h", source.generated).headers()
    flags = [flag for flag in toolchain.FLAGS if flag != "-shared"]
    with_both = Source(source.entry, tuple(headers.items()))
    program.write_bytes(
        toolchain.build((ARM_COMPILER, *flags, *toolchain.GCC_FLAGS, "-static"), with_both, main_text(source) + MAIN)
    )
    program.chmod(0o700)
    fields, launches = layout_of(kernel.source).fields, []

    def launch(arguments, *sizes):
        arrays = {path: each for path, each in arguments._arrays.items() if path != "grid.needed_bytes"}
        given = [ctypes.string_at(arguments.address, 8 * len(fields))]
        for path, each in arrays.items():
            given += [np.array([fields[path].position, each.nbytes]).tobytes(), each.numpy().tobytes()]
        written = subprocess.run(
            ["qemu-aarch64", program], input=b"".join(given), capture_output=True, check=True
        ).stdout
        for each in arrays.values():
            ctypes.memmove(each.data_ptr(), written, each.nbytes)
            written = written[each.nbytes :]
        launches.append(sizes)

    monkeypatch.setattr(kernel.grid.entry, "launch", launch)
    search.advance(4)
    found, expected = search.snapshot(), advanced("eager", algorithm, **settings).snapshot()
    assert launches
    # The best nest's three flights are one point, and torch's rounding of a rotation decides which of them wins.
    for name in (name for name in expected if "/wins_" not in name):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-9, err_msg=name)


def test_zig_is_used_where_there_is_no_other_compiler(monkeypatch):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv("PATH", "")
    assert toolchain.command()[0] == ZIG
    assert_equals_eager("sade", function=lambda x: bowl(x.tanh()) + x[:, 0].cos())


@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")
def test_cxx_may_hold_flags(monkeypatch):
    monkeypatch.setenv("CXX", "g++ -DUNUSED='two words'")
    assert gpucs.minimize(bowl, uneven_box(7), "jde", max_evals=500, compile="on", device="cpu").path == "kernel"
