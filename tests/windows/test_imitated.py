"""What gpucs does for Windows' sake, as far as any system can show it."""

import os
import subprocess
import threading
from types import SimpleNamespace

import psutil
import pytest
import torch

from gpucs.compiler import Unavailable
from gpucs.engine import memory, pool
from gpucs.kernels import cpu, toolchain
from gpucs.kernels.sources import Source


@pytest.mark.parametrize(("system", "most"), [("win32", 61), ("linux", 128)])
def test_all_cores_keep_to_the_limit_of_windows(monkeypatch, recwarn, system, most):
    monkeypatch.setattr(pool, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    assert pool.check_workers(-1) == most and not recwarn
    assert pool.check_workers(128) == most and len(recwarn) == (system == "win32")


def test_memory_is_known_without_performance_counters(monkeypatch):
    def swap_memory():
        raise RuntimeError("PdhAddEnglishCounterW failed. Performance counters may be disabled.")

    monkeypatch.setattr(psutil, "swap_memory", swap_memory)
    assert 0 < memory.free_memory(torch.device("cpu")) <= psutil.virtual_memory().total


def test_copies_of_kernels_that_earlier_processes_left_are_removed(monkeypatch, tmp_path):
    monkeypatch.setattr(cpu, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(cpu.tempfile, "tempdir", str(tmp_path))
    old, young, foreign = (tmp_path / name for name in ("gpucs-kernel-old", "gpucs-kernel-young", "gpucs-other"))
    for folder in (old, young, foreign):
        folder.mkdir()
        (folder / "kernel.dll").touch()
    for folder in (old, foreign):
        os.utime(folder, (0, 0))
    cpu._remove_old_copies.cache_clear()
    copy = cpu._path_for_copy()
    assert set(tmp_path.iterdir()) == {young, foreign, copy.parent} and copy.suffix == ".dll"


def test_a_long_first_build_by_zig_is_explained(monkeypatch):
    told = threading.Event()

    def waiting_until_told(line, **named):
        told.wait(30)
        return subprocess.CompletedProcess(line, 1, "", "")

    monkeypatch.setattr(toolchain, "SILENT_SECONDS", 0)
    monkeypatch.setattr(toolchain, "notify", lambda message: "its own libraries" in message and told.set())
    monkeypatch.setattr(subprocess, "run", waiting_until_told)
    with pytest.raises(Unavailable):
        toolchain.build(("zig", "c++"), Source("types.h", ()), main="int main() {}")
    assert told.is_set()
