import contextlib
import os
import signal
import tempfile
from pathlib import Path

import pytest
import torch

from gpucs.kernels.toolchain import has_compiler
from tests.cuda import stand_in

torch.set_num_threads(1)  # the tests are small, and run in parallel

# Not the user's own cache. The workers of a parallel run inherit the folder, and so share their builds.
if "GPUCS_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory()
    os.environ["GPUCS_CACHE"] = _cache.name


def pytest_runtest_setup(item):
    if item.get_closest_marker("compiler") and not has_compiler():
        pytest.skip("needs a C++ compiler")
    if item.get_closest_marker("cuda_build") and not torch.version.cuda:
        pytest.skip("needs the CUDA build of torch: see .ci/run-cuda")


@pytest.fixture(autouse=True)
def gpu(request):
    """A test that is marked `gpu` takes the real one, or else the stand-in."""
    is_needed = request.node.get_closest_marker("gpu") and not stand_in.HAS_REAL_GPU
    with stand_in.stand_in_gpu() if is_needed else contextlib.nullcontext():
        yield


@pytest.fixture
def ctrl_c():
    """A job that was started in the background ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def data():
    """The folder of other people's instances, laid out as docs/benchmarks.md describes."""
    if not Path(os.environ.get("GPUCS_DATA", "/nonexistent")).is_dir():
        pytest.skip("set GPUCS_DATA to the folder of benchmark instances")
    return Path(os.environ["GPUCS_DATA"])
