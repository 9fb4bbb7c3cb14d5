"""The CUDA back end with no GPU: its sources on host threads, behind a stand-in for the driver."""

import contextlib
import ctypes
import functools
import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import torch

from gpucs.kernels import cpu, cuda

SHIM = Path(__file__).with_suffix(".h").read_text()
LAUNCH = 'extern "C" void launch(const void* arguments, int blocks) { launch_blocks(entry, arguments, blocks); }'
STREAM = 77


@functools.cache
def _build(source, flags):
    usual = "-std=c++17 -O1 -shared -fPIC -pthread -ffp-contract=off -fno-strict-aliasing"
    command = (cpu.find_compiler(), *usual.split(), *flags)
    return cpu._build(command, "\n".join([SHIM, source, LAUNCH]))


class Driver:
    """Each call returns a status first, as those of cuda-bindings do."""

    CUstream = int

    def __init__(self):
        self.contexts, self.launches = [], 0

    def cuDeviceGet(self, index):
        return 0, index

    def cuDevicePrimaryCtxRetain(self, device):
        return 0, "primary"

    def cuCtxPushCurrent(self, context):
        self.contexts.append(context)
        return (0,)

    def cuCtxPopCurrent(self):
        return 0, self.contexts.pop()

    def cuModuleLoadData(self, binary):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "kernel.so").write_bytes(binary)
            return 0, ctypes.CDLL(str(path))

    def cuModuleGetFunction(self, module, name):
        assert hasattr(module, name.decode())
        return 0, module.launch

    def cuLaunchKernel(self, function, blocks, *rest):
        *shape, shared_bytes, stream, parameters, extra = rest
        assert (shape, shared_bytes, stream, extra) == ([1, 1, 128, 1, 1], 0, STREAM, 0) and self.contexts
        function(ctypes.c_void_p.from_address(parameters), blocks)
        self.launches += 1
        return (0,)


class OnThreads(cuda.Cuda):
    def __init__(self, device):
        self.device, self._index = device, 0

    def workers(self, work):
        return 2


@contextlib.contextmanager
def cuda_on_threads(*flags):
    """Within this, a search on the CPU takes the CUDA back end. `flags` go to the compiler."""
    driver, nvrtc = Driver(), SimpleNamespace(nvrtcVersion=lambda: (0, "host", flags))
    with (
        patch("gpucs.kernels.objective.find_backend", OnThreads),
        patch("gpucs.kernels.location.find_backend", OnThreads),
        patch.object(cuda, "_bindings", lambda: (driver, nvrtc)),
        patch.object(cuda, "_load", functools.cache(cuda._load.__wrapped__)),
        patch.object(cuda, "build", lambda source, architecture: (_build(source, flags), "")),
        patch.object(torch.cuda, "get_device_capability", lambda index: (8, 0)),
        patch.object(torch.cuda, "current_stream", lambda index: SimpleNamespace(cuda_stream=STREAM)),
        patch("gpucs.engine.fusion._verified", set()),
    ):
        yield driver
