"""Batched cuckoo search in PyTorch: `minimize`, `sweep`, `compare` and `locate`."""

from importlib import import_module

from gpucs.errors import InputError, Notice

__version__ = "0.1.0"

# Loaded on first use, so that `gpucs --help` does not wait for torch.
_HOMES = {
    "minimize": "gpucs.optimize",
    "sweep": "gpucs.study.sweep",
    "compare": "gpucs.study.compare",
    "load": "gpucs.study.load",
    "locate": "gpucs.location.locate",
    "Result": "gpucs.result",
    "SweepResult": "gpucs.study.sweep_result",
    "Comparison": "gpucs.study.comparison",
    "Location": "gpucs.location.result",
    "Algorithm": "gpucs.algorithms.base",
    "Number": "gpucs.algorithms.base",
    "Count": "gpucs.algorithms.base",
    "Choice": "gpucs.algorithms.base",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpucs' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
