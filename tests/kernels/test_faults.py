"""Whatever is wrong with the machine or the size, the search runs, after one notice with the remedy."""

import sys

import pytest

import gpucs
from gpucs.kernels import cache, cpu, generations, toolchain
from tests.helpers import BOX, sphere

pytestmark = pytest.mark.compiler
SETTINGS = {"algorithm": "jde", "population": 10, "max_evals": 4000, "seed": 0, "device": "cpu"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, and nothing loaded."""
    monkeypatch.setenv("GPUCS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_unusable", set())
    cpu._load.cache_clear()
    return tmp_path / "cache"


def search_with_notice(remedy, function=sphere):
    with pytest.warns(gpucs.Notice, match=remedy) as notices:
        result = gpucs.minimize(function, BOX, **SETTINGS)
    assert len(notices) == 1
    assert result.fun == pytest.approx(gpucs.minimize(function, BOX, compile="off", **SETTINGS).fun, abs=1e-9)
    return result


@pytest.mark.parametrize(
    "script", [None, "echo 'error: no' >&2; exit 1", "exit 0", 'while [ "$1" != -o ]; do shift; done; echo junk > "$2"']
)
def test_a_missing_or_failing_compiler(script, folder, tmp_path, monkeypatch):
    compiler = tmp_path / "c++"
    if script:
        compiler.write_text(f"#!/bin/sh\n{script}\n")
        compiler.chmod(0o700)
    monkeypatch.setenv("CXX", str(compiler))
    assert search_with_notice("CXX.*runs eagerly").path == "eager"


@pytest.mark.filterwarnings("error::gpucs.Notice")
def test_a_damaged_cache_mends_itself_and_a_whole_one_spares_the_build(folder, monkeypatch):
    expected = gpucs.minimize(sphere, BOX, **SETTINGS).fun
    first, second = (folder / "kernels").iterdir()
    first.write_bytes(first.read_bytes()[:5000])
    second.write_bytes(b"")
    for _ in range(2):
        cpu._load.cache_clear()
        result = gpucs.minimize(sphere, BOX, **SETTINGS)
        assert (result.path, result.fun) == ("kernel", expected)
        monkeypatch.setattr(toolchain, "build", lambda *_: pytest.fail("It was built again."))


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_cache_that_cannot_be_written_or_trusted(is_shared, folder):
    if is_shared and sys.platform == "win32":
        pytest.skip("needs POSIX permissions")
    if is_shared:
        (folder / "kernels").mkdir(parents=True)
        (folder / "kernels").chmod(0o777)
    else:
        folder.write_text("a file")
    assert search_with_notice("Set GPUCS_CACHE").path == "kernel"


def test_a_run_that_is_too_large(monkeypatch):
    monkeypatch.setattr(generations, "MAX_WORKSPACE", 500)
    assert search_with_notice("lower the population").path == "eager"


def test_an_objective_that_is_too_large(monkeypatch):
    monkeypatch.setattr("gpucs.compiler.python.interpreter.MAX_STEPS", 2)
    assert search_with_notice("too large to inline", lambda x: sphere(x + 1.5)).path == "eager"
