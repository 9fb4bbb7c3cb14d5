"""Building with NVRTC, and launching on torch's stream. Both come with torch's CUDA build on Linux."""

import ctypes
import functools
from typing import Any

import torch

from gpucs.kernels import Unavailable
from gpucs.kernels.backend import BLOCK_THREADS, Entry
from gpucs.kernels.cache import cached

FLAGS = ("--std=c++17", "--device-as-default-execution-space", "--ptxas-options=-v")
BLOCKS_PER_PROCESSOR = 8
REMEDY = "pip install cuda-bindings, in the version of torch's CUDA"


def _checked(outcome: tuple[Any, ...]) -> Any:
    """The bindings return a status, and then any results."""
    status, *results = outcome
    if int(status):
        raise Unavailable(f"CUDA reported {getattr(status, 'name', status)} (see `gpucs check`)")
    return results[0] if len(results) == 1 else results


def _bindings() -> tuple[Any, Any]:
    try:
        from cuda.bindings import driver, nvrtc

        nvrtc.nvrtcVersion()  # loads the library
    except (ImportError, RuntimeError, OSError):
        raise Unavailable(f"NVRTC was not found ({REMEDY})") from None
    return driver, nvrtc


def build(source: str, architecture: str) -> tuple[bytes, str]:
    """The cubin for an architecture such as "sm_80", and the log, which says what it uses. It needs no GPU."""
    nvrtc = _bindings()[1]
    program = _checked(nvrtc.nvrtcCreateProgram(source.encode(), b"kernel.cu", 0, [], []))
    try:
        flags = [flag.encode() for flag in (*FLAGS, f"--gpu-architecture={architecture}")]
        (status,) = nvrtc.nvrtcCompileProgram(program, len(flags), flags)
        written = bytearray(_checked(nvrtc.nvrtcGetProgramLogSize(program)))
        nvrtc.nvrtcGetProgramLog(program, written)
        log = written.decode(errors="replace").strip("\0")
        if int(status):
            cause = next((line for line in log.splitlines() if "error" in line), log)[:200]
            raise Unavailable(f"NVRTC could not build it for {architecture} ({cause}; a newer torch may help)")
        binary = bytearray(_checked(nvrtc.nvrtcGetCUBINSize(program)))
        _checked(nvrtc.nvrtcGetCUBIN(program, binary))
        return bytes(binary), log
    finally:
        nvrtc.nvrtcDestroyProgram(program)


class Cuda:
    headers: tuple[str, ...] = ("cuda.h",)
    links_objective = False
    slot_bytes = BLOCK_THREADS * 8

    def __init__(self, device: torch.device) -> None:
        self.device = device
        self._index = torch.cuda.current_device() if device.index is None else device.index

    def workers(self, work: float) -> int:
        return BLOCKS_PER_PROCESSOR * torch.cuda.get_device_properties(self._index).multi_processor_count

    def load(self, source: str) -> Entry:
        return _load(self._index, source)


@functools.cache
def _load(index: int, source: str) -> Entry:
    driver, nvrtc = _bindings()
    architecture = "sm_{}{}".format(*torch.cuda.get_device_capability(index))
    key = repr((FLAGS, architecture, _checked(nvrtc.nvrtcVersion()), source))
    binary = cached(key, lambda: build(source, architecture)[0])
    context = _checked(driver.cuDevicePrimaryCtxRetain(_checked(driver.cuDeviceGet(index))))  # torch's own

    def call(function: Any, *arguments: Any) -> Any:
        # The context belongs to a thread, and this one may be new, or last have used another device.
        _checked(driver.cuCtxPushCurrent(context))
        try:
            return _checked(function(*arguments))
        finally:
            driver.cuCtxPopCurrent()

    function = call(driver.cuModuleGetFunction, call(driver.cuModuleLoadData, binary), b"entry")

    def launch(arguments: bytes, workers: int) -> None:
        stream = driver.CUstream(torch.cuda.current_stream(index).cuda_stream)
        struct = ctypes.create_string_buffer(arguments)
        parameters = (ctypes.c_void_p * 1)(ctypes.addressof(struct))
        shape = (workers, 1, 1, BLOCK_THREADS, 1, 1)
        call(driver.cuLaunchKernel, function, *shape, 0, stream, ctypes.addressof(parameters), 0)

    return Entry(launch)
