"""The CUDA back end: building with NVRTC, and launching on torch's stream through the driver."""

import ctypes
import functools
import os
from typing import Any

import torch

from gpucs.compiler import Unavailable
from gpucs.errors import DeviceLost
from gpucs.kernels.arguments import Arguments, layout_of, main_text
from gpucs.kernels.backend import ONE_NUMBER, RowShape
from gpucs.kernels.cache import cached, once
from gpucs.kernels.sources import Source, config, next_power_of_two, round_up

FLAGS = ("--std=c++17", "--device-as-default-execution-space", "--ptxas-options=-v")
WARP_SIZE = 32
MAX_THREADS = 640  # of a block, which leaves each thread 96 registers
FEW_THREADS = 512  # which leaves 128
ALIGNMENT = 16  # bytes. A block has so much shared memory beside its workspace
COORDINATES_PER_THREAD = 2  # of a row, until a whole warp shares it
MAX_SHARED_DATA = 32 << 10  # bytes of an objective's constants that are copied to shared memory
FATAL_ERRORS = {214, 700, 702, 710, 714, 715, 716, 717, 718, 719}  # after these, the process cannot use CUDA again


def _checked(outcome: tuple[Any, ...]) -> Any:
    """The bindings return a status, and then any results."""
    status, *results = outcome
    if int(status) in FATAL_ERRORS:
        raise DeviceLost(getattr(status, "name", status))
    if int(status):
        raise Unavailable(f"CUDA reported {getattr(status, 'name', status)} (see `gpucs check`)")
    return results[0] if len(results) == 1 else results


def _bindings() -> tuple[Any, Any]:
    try:
        from cuda.bindings import driver, nvrtc

        nvrtc.nvrtcVersion()  # loads the library
    except (ImportError, RuntimeError, OSError):
        major = (torch.version.cuda or "13").partition(".")[0]
        raise Unavailable(f'NVRTC was not found (pip install "cuda-bindings[all]=={major}.*")') from None
    return driver, nvrtc


def architecture_for(capability: int) -> str:
    """For a card that is newer than NVRTC, that is the newest PTX, which the driver then compiles."""
    known = _checked(_bindings()[1].nvrtcGetSupportedArchs())
    if capability in known or capability < min(known):
        return f"sm_{capability}"
    return f"compute_{max(each for each in known if each < capability)}"


def build(source: Source, architecture: str) -> tuple[bytes, str]:
    """The cubin for "sm_80" or the PTX for "compute_80", and the log, which says what it uses. It needs no GPU."""
    nvrtc = _bindings()[1]
    headers = source.headers()
    names, texts = ([each.encode() for each in part] for part in (headers, headers.values()))
    program = _checked(nvrtc.nvrtcCreateProgram(main_text(source).encode(), b"kernel.cu", len(names), texts, names))
    try:
        flags = [flag.encode() for flag in (*FLAGS, f"--gpu-architecture={architecture}")]
        (status,) = nvrtc.nvrtcCompileProgram(program, len(flags), flags)
        written = bytearray(_checked(nvrtc.nvrtcGetProgramLogSize(program)))
        nvrtc.nvrtcGetProgramLog(program, written)
        log = written.decode(errors="replace").strip("\0")
        if int(status):
            cause = next((line for line in log.splitlines() if "error" in line), log)[:200]
            raise Unavailable(
                f"NVRTC could not build it for {architecture} ({cause}; use a torch that supports the card)"
            )
        kind = "CUBIN" if architecture.startswith("sm_") else "PTX"
        binary = bytearray(_checked(getattr(nvrtc, f"nvrtcGet{kind}Size")(program)))
        _checked(getattr(nvrtc, f"nvrtcGet{kind}")(program, binary))
        return bytes(binary), log
    finally:
        nvrtc.nvrtcDestroyProgram(program)


def row_shape(dim: int, rows: int, point_threads: int) -> RowShape:
    """For a generation that makes so many `rows`. If they are few, each coordinate can have a thread."""
    are_few = rows * next_power_of_two(dim) <= FEW_THREADS
    threads = min(next_power_of_two(dim if are_few else dim / COORDINATES_PER_THREAD), WARP_SIZE)
    return RowShape(dim, threads, point_threads, are_few)


def _max_threads(rows: RowShape) -> int:
    return rows.most_threads or (min(FEW_THREADS, MAX_THREADS) if rows.are_few else MAX_THREADS)


def block_threads(count: int, rows: RowShape, blocks: int = 1) -> int:
    """The size of a block in which each of `count` rows has its own threads, as far as that can be.

    So many `blocks` share the registers of a multiprocessor.
    """
    unit = max(rows.point_threads, WARP_SIZE)
    share = max(_max_threads(rows) // blocks // unit, 1) * unit
    return min(round_up(count * max(rows.threads, rows.point_threads), WARP_SIZE), share)


class Cuda:
    """One card."""

    def __init__(self, index: int) -> None:
        self.device = torch.device("cuda", index)
        self.driver = _bindings()[0]
        _checked(self.driver.cuInit(0))
        self._handle = _checked(self.driver.cuDeviceGet(index))
        self._context = _checked(self.driver.cuDevicePrimaryCtxRetain(self._handle))  # torch's own
        self.multiprocessors = self._attribute("MULTIPROCESSOR_COUNT")
        self.shared_bytes = self._attribute("MAX_SHARED_MEMORY_PER_BLOCK_OPTIN") - ALIGNMENT
        self.capability = 10 * self._attribute("COMPUTE_CAPABILITY_MAJOR") + self._attribute("COMPUTE_CAPABILITY_MINOR")
        self.has_watchdog = bool(self._attribute("KERNEL_EXEC_TIMEOUT"))
        self.float64_slowdown = self._attribute("SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO")

    def _attribute(self, name: str) -> int:
        attribute = getattr(self.driver.CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}")
        return _checked(self.driver.cuDeviceGetAttribute(attribute, self._handle))

    def call(self, name: str, *arguments: Any) -> Any:
        """A context belongs to a thread, and this one may be new, or last have used another card."""
        _checked(self.driver.cuCtxPushCurrent(self._context))
        try:
            return _checked(getattr(self.driver, name)(*arguments))
        finally:
            self.driver.cuCtxPopCurrent()

    def config(self, dtype: torch.dtype, rows: RowShape = ONE_NUMBER, always_shared: bool = False) -> str:
        # Rows that are an odd number of groups apart put the groups of a warp in different banks.
        dim = rows.dim
        threads = rows.threads
        group = min(threads, rows.point_threads)
        sizes = {
            "MAX_DIM": dim,
            "MAX_THREADS": _max_threads(rows),
            "ALIGNMENT": ALIGNMENT,
            "ROW_THREADS": threads,
            "BANK_PADDING": 0 if round_up(dim, threads) // group % 2 else group,
            "ALWAYS_SHARED": always_shared,
            "MAX_SHARED_DATA": min(MAX_SHARED_DATA, self.shared_bytes // 4),
        }
        return config(dtype, {"IS_CUDA": True}, sizes)

    def load(self, source: Source) -> "CudaEntry":
        return _load(self, source)


class CudaEntry:
    def __init__(self, card: Cuda, binary: bytes, source: Source) -> None:
        self._card = card
        self._layout = layout_of(source)
        self._function = card.call("cuModuleGetFunction", card.call("cuModuleLoadData", binary), b"entry")
        shared = card.driver.CUfunction_attribute.CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES
        card.call("cuFuncSetAttribute", self._function, shared, card.shared_bytes + ALIGNMENT)
        if card.call("cuDriverGetVersion") >= 12_040:  # earlier drivers cannot tell
            _, size = card.call("cuFuncGetParamInfo", self._function, 0)
            if size != self._layout.size:
                raise Unavailable(f"it takes {size} bytes of arguments, not {self._layout.size} (please report this)")

    def arguments(self) -> Arguments:
        return Arguments(self._layout, self._card.device)

    def launch(self, arguments: Arguments, blocks: int = 1, threads: int = 1, shared_bytes: int = 0) -> None:
        card = self._card
        stream = card.driver.CUstream(torch.cuda.current_stream(card.device).cuda_stream)
        parameters = (ctypes.c_void_p * 1)(arguments.address)
        shape = (blocks, 1, 1, threads, 1, 1)
        card.call(
            "cuLaunchKernel", self._function, *shape, shared_bytes + ALIGNMENT, stream, ctypes.addressof(parameters), 0
        )
        if not torch.cuda.is_current_stream_capturing():
            card.call("cuStreamSynchronize", stream)  # so that a fault is met here, and not in some later operation

    def workers(self, work: float, threads: int, shared_bytes: int) -> int:
        resident = self._card.call(
            "cuOccupancyMaxActiveBlocksPerMultiprocessor", self._function, threads, shared_bytes + ALIGNMENT
        )
        return max(resident, 1) * self._card.multiprocessors


@once
def _load(card: Cuda, source: Source) -> CudaEntry:
    architecture = architecture_for(card.capability)
    key = repr((FLAGS, architecture, _checked(_bindings()[1].nvrtcVersion()), source.headers()))
    return CudaEntry(card, cached(key, lambda: build(source, architecture)[0]), source)


_card = functools.cache(Cuda)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_card.cache_clear)  # a context does not survive a fork


def card_of(device: torch.device) -> Cuda:
    return _card(torch.cuda.current_device() if device.index is None else device.index)
