"""One generation as a pure function of tensors: fixed shapes, no host reads."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from gpucs.engine.algorithm import Algorithm
from gpucs.engine.generation import Generation, Inputs, State, account
from gpucs.engine.space import Space
from gpucs.engine.streams import Tables


@dataclass(frozen=True)
class Model:
    """What all runs of a search share."""

    algorithm: "Algorithm"
    space: Space
    objective: Callable[[Tensor], Tensor]
    tables: Tables

    def generation(self, state: State, inputs: Inputs) -> Generation:
        return Generation(self.space, self.objective, self.tables, state, inputs)


def advance(model: Model, state: State, inputs: Inputs, generation: Generation | None = None) -> State:
    """The state one generation later. A caller that may be interrupted passes its own `generation`."""
    generation = generation or model.generation(state, inputs)
    changed = model.algorithm.step(state, generation) | account(state, generation)
    return {name: changed.get(name, tensor).contiguous() for name, tensor in state.items()}
