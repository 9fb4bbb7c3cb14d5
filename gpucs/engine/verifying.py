"""The first use of a kernel whose step is compiled, or that runs on a GPU: a comparison with the torch step."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from gpucs.compiler import Unavailable
from gpucs.engine.block import Block
from gpucs.engine.generation import State
from gpucs.engine.journal import Journal
from gpucs.engine.step import Model, advance
from gpucs.kernels.cuda import Cuda
from gpucs.kernels.generations import Kernel
from gpucs.kernels.steps import NeedsPython, StepKernel

MIN_AGREEMENT = 0.75  # of the nests after a generation. Rounding may turn a close decision, and with it a nest
COMPARED_PHASES = 32  # of a shrinking population: so many at the end, and about as many spread over the rest

_verified: set[Hashable] = set()


class _StableSorts(TorchFunctionMode):
    """torch may order ties in any way, and the kernel orders them by position."""

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = getattr(function, "__name__", "")
        return {"sort": _sort, "argsort": _argsort, "topk": _topk}.get(name, function)(*args, **(kwargs or {}))


def _sort(input: Tensor, dim: int = -1, descending: bool = False, stable: bool = False, axis: int | None = None) -> Any:
    return torch.sort(input, dim=dim if axis is None else axis, descending=descending, stable=True)


def _argsort(*args: Any, **kwargs: Any) -> Tensor:
    return _sort(*args, **kwargs).indices


def _topk(input: Tensor, k: int, dim: int = -1, largest: bool = True, sorted: bool = True) -> Any:
    values, indices = _sort(input, dim, largest)
    return torch.return_types.topk((values.narrow(dim, 0, k), indices.narrow(dim, 0, k)))


@torch.inference_mode()
def verify(kernel: Kernel, model: Model, block: Block) -> None:
    """On one run of `block`. Raises `Unavailable`."""
    is_on_gpu = isinstance(kernel.backend, Cuda)
    phases = kernel.step.phases if isinstance(kernel, StepKernel) else []
    key = (str(kernel.backend.device), kernel.source, tuple(phase.given for phase in phases))
    if not (is_on_gpu or phases) or key in _verified:
        return
    rows = kernel.objective.run_rows
    model = replace(model, objective=kernel.objective if rows is None else kernel.objective.of_runs(rows[:1]))
    alone = Block(model, block.inputs.of_runs(slice(1)), block.population, block.budget, Journal())
    alone.hold({name: tensor[:1] for name, tensor in block.state.items()})
    try:
        alone.advance_until_fitting(kernel, model)
        if not alone.finished:
            _compare_phases(kernel, alone, [phase.first_spent for phase in phases if phase.first_spent > alone.spent])
    except NeedsPython:
        return  # the search itself raises the error
    except (RuntimeError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        where = "on this GPU" if is_on_gpu else f"against the step of {model.algorithm.name}"
        raise Unavailable(f"it failed its check {where} ({cause}; please report `gpucs check`)") from None
    _verified.add(key)


def _compare_phases(kernel: Kernel, block: Block, later_starts: list[int]) -> None:
    """The next generation, and the first of later phases, which begin when so many evaluations are spent."""
    starts = [block.spent, *later_starts]
    compared = {*starts[:: 1 + len(starts) // COMPARED_PHASES], *starts[-COMPARED_PHASES:]}
    inputs = block.inputs
    for spent in starts:
        block.skip_to(spent)
        generations = range(block.generation, block.generation + 1)
        found = None
        if spent in compared:
            found = kernel.advance(block.state, inputs.keys, inputs.params, generations, np.array([block.budget]))
        with _StableSorts():
            expected = advance(block.model, block.shrunk(block.state), inputs)
        if found and not _agree(found.state, expected, kernel, block.model.algorithm._is_built_in):
            raise RuntimeError("its results differ")
        block.hold(expected)


def _agree(found: State, expected: State, kernel: Kernel, is_built_in: bool) -> bool:
    """Where no decision has turned, the other entries of a user's algorithm must agree too."""
    rounding = torch.finfo(kernel.spec.low.dtype).eps ** 0.5
    nests = _are_close(found["nests"], expected["nests"], rounding * (kernel.spec.high - kernel.spec.low)).all(-1)
    shares = [nests, found["spent"] == expected["spent"]]
    for name in expected if nests.all() and not is_built_in else ():
        own = expected[name].double()
        shares.append(
            _are_close(found[name].double(), own, rounding * own.nan_to_num(0, 0, 0).abs().max().clamp(min=1))
        )
    return all(each.double().mean() >= MIN_AGREEMENT for each in shares)


def _are_close(found: Tensor, expected: Tensor, tolerance: Tensor) -> Tensor:
    return ((found - expected).abs() <= tolerance) | (found == expected) | (found.isnan() & expected.isnan())
