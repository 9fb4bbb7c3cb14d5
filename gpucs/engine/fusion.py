"""Handing a search to the kernels, which know only tensors."""

import copy
import functools
import sys
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.algorithm import Algorithm, Choice
from gpucs.engine.block import Block
from gpucs.engine.box import Box
from gpucs.engine.generation import Inputs
from gpucs.engine.objective import Objective
from gpucs.engine.space import Space
from gpucs.engine.step import Model, advance
from gpucs.kernels import Unavailable, located
from gpucs.kernels.cuda import Cuda
from gpucs.kernels.generations import Kernel
from gpucs.kernels.objective import InlinedObjective, Recording, recording_of
from gpucs.kernels.program import Program
from gpucs.kernels.recorder import record
from gpucs.kernels.sandbox import Sandbox
from gpucs.kernels.sources import Source
from gpucs.kernels.spec import KernelSpec, Word, algorithm_names

_verified: set[tuple[str, Source]] = set()  # devices, and the sources that have matched the torch step on them


def has_kernel(algorithm: Algorithm) -> bool:
    """A user's subclass has none, since its step may differ."""
    return type(algorithm).__module__.startswith("gpucs.algorithms.") and algorithm.name in algorithm_names()


@functools.cache
def constants_of(*modules: str) -> dict[str, float]:
    """The numbers that these modules and their submodules name in capitals, for a kernel to share."""
    names = sorted(name for name in list(sys.modules) if f"{name}.".startswith(tuple(f"{each}." for each in modules)))
    items = (item for name in names for item in vars(sys.modules[name]).items())
    return {name: value for name, value in items if name.isupper() and type(value) in (int, float)}


def record_objective(objective: Objective, space: Box) -> Recording:
    """On the CPU, unless the objective needs its points elsewhere."""
    low, high = (each.to(objective.home or "cpu") for each in (space.low, space.high))
    how = functools.partial(_record_torch if objective.inputs == "torch" else _record_numpy, objective)
    return recording_of(objective.function, how, (objective.inputs, objective.maximize), low, high)


def _record_torch(objective: Objective, points: Tensor, needs_sandbox: bool) -> tuple[Program, Tensor, torch.dtype]:
    if needs_sandbox:
        objective = copy.copy(objective)
        objective.function = functools.partial(Sandbox().call, objective.function)
    return record(objective.of_batch, points)


def _record_numpy(objective: Objective, points: Tensor, _: bool) -> tuple[Program, Tensor, torch.dtype]:
    from gpucs.kernels.tracing.trace import trace  # it loads SciPy

    function = objective.function
    shape = points.shape[1:] if objective.inputs == "vector" else (1, points.shape[1])
    given = points.numpy()
    program, uses_float32 = trace((lambda x: -function(x)) if objective.maximize else function, shape, given.dtype)
    try:
        with np.errstate(all="ignore"):
            is_batched = objective.inputs != "vector"
            values = objective.of_batch(points) if is_batched else points.new_tensor([*map(objective.of_vector, given)])
    except Exception as error:
        raise located(error) from None
    return program, values, torch.float32 if uses_float32 else torch.float64


def inline(objective: Objective, space: Space) -> InlinedObjective:
    assert isinstance(space, Box)
    return InlinedObjective(record_objective(objective, space), objective.function, space.low.device)


@torch.inference_mode()
def make_kernel(model: Model, objective: InlinedObjective, blocks: list[Block]) -> Kernel:
    first = blocks[0]
    kernel = build_kernel(model, objective, first)
    first.check(objective)
    verify(kernel, model, first)
    for block in blocks:
        block.revalue(objective)
    return kernel


def build_kernel(model: Model, objective: InlinedObjective, first: Block, min_row_length: int = 1) -> Kernel:
    algorithm = model.algorithm
    space = model.space
    assert isinstance(space, Box)
    settings = {
        name: Word(value, option.words) if isinstance(option := algorithm.options[name], Choice) else value
        for name, value in algorithm.settings.items()
    }
    spec = KernelSpec(
        algorithm=algorithm.name,
        constants=constants_of(type(algorithm).__module__, "gpucs.algorithms.operators", "gpucs.engine.streams"),
        settings=settings,
        derived_params=algorithm._derived_params(first.population, space.dim),
        population=first.population,
        evaluations=algorithm.evaluations(first.population),
        budget=first.budget,
        low=space.low,
        high=space.high,
        tables=model.tables,
        min_row_length=min_row_length,
    )
    return Kernel(spec, objective, first.state, first.inputs.params)


@torch.inference_mode()
def verify(kernel: Kernel, model: Model, block: Block) -> None:
    """On a GPU, compare a generation of one run with the torch step's. The user's GPU is the first to run it."""
    key = (str(kernel.backend.device), kernel.source)
    if not isinstance(kernel.backend, Cuda) or key in _verified:
        return
    model = replace(model, objective=kernel.objective)
    run_data = kernel.objective.run_data
    kernel.objective.run_data = None if run_data is None else run_data[:1]
    state = {name: tensor[:1] for name, tensor in block.state.items()}
    params = {name: tensor[:1] for name, tensor in block.inputs.params.items()}
    inputs = Inputs(block.inputs.keys[:1], params, block.inputs.budget)
    try:
        found = kernel.advance(state, inputs.keys, params, range(block.generation, block.generation + 1), 1).state
        expected = state if block.finished else advance(model, block.shrunk(state), inputs)
        tolerance = torch.finfo(model.tables["levy"].dtype).eps ** 0.5 * (kernel.spec.high - kernel.spec.low)
        agrees = ((found["nests"] - expected["nests"]).abs() <= tolerance).all(-1)
        # Rounding may turn a close decision, and with it a nest.
        if agrees.double().mean() < 0.75 or not torch.equal(found["spent"], expected["spent"]):
            raise RuntimeError("its results differ")
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
        raise Unavailable(f"it failed its check on this GPU ({cause}; please report `gpucs check`)") from None
    kernel.objective.run_data = run_data
    _verified.add(key)
