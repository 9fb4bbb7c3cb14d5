"""Handing a search to the kernels, which know only tensors."""

from dataclasses import replace

import torch

from gpucs.engine.algorithm import Algorithm, Choice
from gpucs.engine.block import Block
from gpucs.engine.box import Box
from gpucs.engine.generation import Inputs
from gpucs.engine.objective import Objective
from gpucs.engine.space import Space
from gpucs.engine.step import Model, advance
from gpucs.kernels import Unavailable, Unsuitable
from gpucs.kernels.cuda import Cuda
from gpucs.kernels.generations import Kernel, Plan, Word, algorithm_names
from gpucs.kernels.hosted import HostedObjective
from gpucs.kernels.objective import InlinedObjective

_verified: set[tuple[str, str]] = set()  # devices, and the sources that have matched the torch step on them


def has_kernel(algorithm: Algorithm) -> bool:
    """A user's subclass has none, since its step may differ."""
    return type(algorithm).__module__.startswith("gpucs.algorithms.") and algorithm.name in algorithm_names()


def inline(objective: Objective, space: Space) -> InlinedObjective:
    if objective.inputs != "torch":
        raise Unsuitable("the objective is not in torch")
    assert isinstance(space, Box)
    return InlinedObjective(objective.of_batch, objective.function, objective.maximize, space.low, space.high)


@torch.inference_mode()
def make_kernel(model: Model, objective: InlinedObjective | HostedObjective, blocks: list[Block]) -> Kernel:
    algorithm, space, first = model.algorithm, model.space, blocks[0]
    assert isinstance(space, Box)
    settings = {
        name: Word(value, option.words) if isinstance(option := algorithm.options[name], Choice) else value
        for name, value in algorithm.settings.items()
    }
    cost = algorithm.evaluations(first.population)
    plan = Plan(algorithm.name, settings, first.population, cost, first.budget, space.low, space.high, model.tables)
    kernel = Kernel(plan, objective, first.state, first.inputs.params)
    if isinstance(objective, HostedObjective):
        return kernel
    first.check(objective)
    if isinstance(kernel.backend, Cuda) and (key := (str(space.low.device), kernel.source)) not in _verified:
        verify(kernel, replace(model, objective=objective), first)
        _verified.add(key)
    for block in blocks:
        block.revalue(objective)
    return kernel


def verify(kernel: Kernel, model: Model, block: Block) -> None:
    """Compare a generation of one run with the torch step's. No GPU has run these kernels before the user's."""
    state = {name: tensor[:1] for name, tensor in block.state.items()}
    params = {name: tensor[:1] for name, tensor in block.inputs.params.items()}
    inputs = Inputs(block.inputs.keys[:1], params, block.inputs.budget)
    try:
        found = kernel.advance(state, inputs.keys, params, range(block.generation, block.generation + 1), 1).state
        expected = state if block.finished else advance(model, block.shrunk(state), inputs)
        tolerance = torch.finfo(model.tables["levy"].dtype).eps ** 0.5 * (kernel.plan.high - kernel.plan.low)
        agrees = ((found["nests"] - expected["nests"]).abs() <= tolerance).all(-1)
        # Rounding may turn a close decision, and with it a nest.
        if agrees.double().mean() < 0.75 or not torch.equal(found["spent"], expected["spent"]):
            raise RuntimeError("its results differ")
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
        raise Unavailable(f"it failed its check on this GPU ({cause}; please report `gpucs check`)") from None
