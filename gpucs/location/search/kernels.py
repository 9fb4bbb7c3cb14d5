"""The location kernels, each with the constants of its reference implementation."""

from collections.abc import Iterable

import torch

from gpucs.engine import streams
from gpucs.engine.fusion import constants_of
from gpucs.kernels.location import Kernels
from gpucs.location.proof import relaxation
from gpucs.location.search import regions, sites, swap, tabu, transport

REFERENCES = {"search": (streams, sites, swap, regions), "assignment": (tabu, transport), "bound": (relaxation,)}


def kernel_constants(name: str) -> dict[str, float]:
    return constants_of(*(module.__name__ for module in REFERENCES[name]))


def start_kernels(names: Iterable[str], device: torch.device, dtype: torch.dtype) -> Kernels:
    return Kernels({name: kernel_constants(name) for name in names}, device, dtype)
