"""Batched cuckoo search in PyTorch: `solve`, `solve_many`, `fit`, `minimize`, `sweep`, `compare` and `locate`.

The names in `__all__` are the public interface, here and in `gpucs.algorithms`.
Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gpucs.errors import Infeasible, InputError, Notice

__version__ = "0.1.0"
__all__ = [
    "Algorithm",
    "Choice",
    "Comparison",
    "CostCurve",
    "Count",
    "Infeasible",
    "InputError",
    "Location",
    "Notice",
    "Number",
    "Optimizer",
    "Result",
    "ScenarioComparison",
    "SweepResult",
    "compare",
    "fit",
    "load",
    "locate",
    "minimize",
    "solve",
    "solve_many",
    "sweep",
]

if TYPE_CHECKING:
    from gpucs.engine.algorithm import Algorithm, Choice, Count, Number
    from gpucs.location.locate import locate
    from gpucs.location.output.comparison import ScenarioComparison
    from gpucs.location.output.result import CostCurve, Location
    from gpucs.optimize.minimize import minimize
    from gpucs.optimize.result import Result
    from gpucs.optimize.solve.optimizer import Optimizer
    from gpucs.optimize.solve.solve import solve
    from gpucs.study.compare import compare
    from gpucs.study.comparison import Comparison
    from gpucs.study.fit.fit import fit
    from gpucs.study.load import load
    from gpucs.study.solve_many import solve_many
    from gpucs.study.sweep import sweep
    from gpucs.study.sweep_result import SweepResult

# Loaded on first use, so that `gpucs --help` does not wait for torch.
_HOMES = {
    "engine.algorithm": ("Algorithm", "Choice", "Count", "Number"),
    "location.locate": ("locate",),
    "location.output.comparison": ("ScenarioComparison",),
    "location.output.result": ("CostCurve", "Location"),
    "optimize.minimize": ("minimize",),
    "optimize.result": ("Result",),
    "optimize.solve.optimizer": ("Optimizer",),
    "optimize.solve.solve": ("solve",),
    "study.compare": ("compare",),
    "study.comparison": ("Comparison",),
    "study.fit.fit": ("fit",),
    "study.load": ("load",),
    "study.solve_many": ("solve_many",),
    "study.sweep": ("sweep",),
    "study.sweep_result": ("SweepResult",),
}


def __getattr__(name: str) -> object:
    if name == "algorithms":
        return import_module("gpucs.algorithms")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gpucs.{module}"), name)
    raise AttributeError(f"module 'gpucs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
