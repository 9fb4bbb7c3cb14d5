"""A block of runs that advance together, with their budget and history."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from gpucs.engine.capture import Replayer
from gpucs.engine.compiler import Compiler
from gpucs.engine.generation import Generation, Inputs, Model, State, account, advance
from gpucs.errors import InputError
from gpucs.tensors import take

HISTORY_POINTS = 200  # beyond this, every other point is dropped, so that memory stays flat


def first_state(
    model: Model,
    inputs: Inputs,
    population: int,
    starts: Tensor | None = None,
    evaluate: Callable[[Tensor], Tensor] | None = None,
) -> State:
    """Generation 0: random nests, the first of them replaced by `starts` [k, D] or [runs, k, D], evaluated."""
    runs, budget = len(inputs.keys), inputs.budget
    counter = torch.zeros((runs, 1), dtype=torch.int64, device=budget.device)
    state = {"generation": counter, "spent": counter, "best_value": budget.new_full((runs, 1), torch.inf)}
    generation: Generation = Generation(replace(model, objective=evaluate or model.objective), state, inputs)
    nests = model.space.sample(population, generation.random)
    if starts is not None:
        nests[:, : starts.shape[-2]] = starts
    values = generation.evaluate(nests)
    state = account(state | {"best": nests[:, :1]}, generation) | {"nests": nests, "values": values}
    state |= model.algorithm.init(nests, values, generation)
    return {name: tensor.clone(memory_format=torch.contiguous_format) for name, tensor in state.items()}


class Block:
    def __init__(self, model: Model, inputs: Inputs, state: State, population: int, budget: int) -> None:
        self.model, self.inputs, self.population, self.budget = model, inputs, population, budget
        with torch.inference_mode():  # like the tensors of every later state, or the step would compile twice
            self.state = {name: tensor.clone() for name, tensor in state.items()}
        self.compiler: Compiler | None = None
        self.replayer: Replayer | None = None
        # The host's copies of two counters, so that the loop never waits for the device.
        self.generation, self.spent = int(state["generation"][0]), int(state["spent"][0])
        self.interval = 1
        self.history = [(self.spent, self.state["best_value"].clone())]  # at every `interval`-th generation
        self._under_way: Generation | None = None

    def _next_population(self) -> int:
        return self.model.algorithm.population_at(self.population, self.spent / self.budget)

    @property
    def finished(self) -> bool:
        return self.spent + self.model.algorithm.evaluations(self._next_population()) > self.budget

    @torch.inference_mode()
    def advance(self, generations: int) -> None:
        for _ in range(generations):
            if self.finished:
                return
            population = self._next_population()
            cost = self.model.algorithm.evaluations(population)
            state = self.state
            if population < state["values"].shape[1]:
                kept = state["values"].argsort(dim=1, stable=True)[:, :population]
                state = state | {"nests": take(state["nests"], kept), "values": state["values"].gather(1, kept)}
            self.state, self._under_way = (self.replayer or self.step)(state), None
            self.generation, self.spent = self.generation + 1, self.spent + cost
            if self.generation == 2 and int(self.state["spent"][0]) != self.spent:
                counted = int(self.state["spent"][0]) - self.spent + cost
                name = type(self.model.algorithm).__name__
                raise InputError(f"{name}.evaluations() says {cost}, but its step evaluates {counted} points a run.")
            if (self.generation - 1) % self.interval == 0:
                self.history.append((self.spent, self.state["best_value"].clone()))
                if len(self.history) > HISTORY_POINTS:
                    self.history, self.interval = self.history[::2], 2 * self.interval

    def step(self, state: State) -> State:
        following = self.compiler(state, self.inputs) if self.compiler else None
        if following is None:
            self._under_way = Generation(self.model, state, self.inputs)
            following = advance(self.model, state, self.inputs, self._under_way)
        return following

    @torch.inference_mode()
    def outcome(self) -> State:
        """The state, with whatever an interrupted generation had already evaluated."""
        return self.state | account(self.state, self._under_way) if self._under_way else self.state
