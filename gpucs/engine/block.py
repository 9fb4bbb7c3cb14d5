"""A block of runs that advance together, with their budget and history."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.generation import Generation, Inputs, State, account, account_in_part
from gpucs.engine.history import History, history_marks
from gpucs.engine.journal import Journal
from gpucs.engine.mistakes import Mistake, OutsideBox, check_count, check_own_names
from gpucs.engine.step import Model, advance
from gpucs.engine.tensors import best_of
from gpucs.kernels.generations import GenerationKernel
from gpucs.kernels.objective import InlinedObjective


def shrunk(state: State, population: int, nest_entries: Sequence[str]) -> State:
    """`state` with only its best nests, where it has more than `population`."""
    if population >= state["values"].shape[1]:
        return state
    kept = state["values"].argsort(dim=1, stable=True)[:, :population]
    runs = torch.arange(len(kept), device=kept.device)[:, None]
    return state | {name: state[name][runs, kept] for name in ("nests", "values", *nest_entries)}


class Block:
    """Call `begin` or `hold` before anything else but `outcome`."""

    def __init__(self, model: Model, inputs: Inputs, population: int, budget: int, journal: Journal) -> None:
        self.model = model
        self.inputs = inputs
        self.population = population
        self.budget = budget
        self.state = self._blank_state()
        # The host's copies of two counters, so that the loop never waits for the device.
        self.generation = self.spent = 0
        self.history = History([], self.state["best_value"][:, :0])
        self._journal = journal
        self._under_way: Generation | None = None

    def _blank_state(self) -> State:
        nothing = self.inputs.budget.new_full((len(self.inputs.keys), 1), torch.inf)
        zeros = torch.zeros_like(nothing, dtype=torch.int64)
        state = dict.fromkeys(("generation", "spent", *self.model.algorithm.win_counters), zeros)
        return state | {"best": nothing.new_zeros(len(nothing), 1, self.model.space.dim), "best_value": nothing}

    @torch.no_grad()
    def begin(self, evaluate: Callable[[Tensor], Tensor], starts: Tensor | None = None) -> None:
        """Generation 0: random nests, the first of them replaced by `starts` [k, D] or [runs, k, D], evaluated."""
        self._under_way = generation = replace(self.model, objective=evaluate).generation(self.state, self.inputs)
        nests = self.model.space.sample(self.population, generation.random)
        if starts is not None:
            nests[:, : starts.shape[-2]] = starts
        values = generation.evaluate(nests)
        own = self.model.algorithm.init(nests, values, generation)
        accounts = account(self.state | {"best": nests[:, :1]}, generation)
        name = self.model.algorithm.name
        check_own_names(name, own, accounts)
        if self.model.algorithm.shrinks:
            self._check_shrinking(own)
        if (spent := int(accounts["spent"][0])) > self.budget:
            raise Mistake(f"The algorithm {name} evaluates {spent} points as it starts. Raise max_evals above that.")
        self.hold({"nests": nests, "values": values} | own | accounts)
        self._check_strays()
        self._journal.clear()

    def _check_shrinking(self, own: State) -> None:
        """`own` are the entries that the algorithm's `init` has returned."""
        algorithm = self.model.algorithm
        if not isinstance(halfway := algorithm.population_at(self.population, 0.5), Integral):
            raise Mistake(f"The population_at of {algorithm.name} must return an int, not {halfway!r}. Round it.")
        for key in algorithm.nest_entries:
            if key not in own or own[key].shape[1:2] != (self.population,):
                wanted = f"so its init must return that as [runs, {self.population}, ...]"
                raise Mistake(f"The algorithm {algorithm.name} names {key!r} in nest_entries, {wanted}.")

    @torch.inference_mode()  # like the tensors of every later state, or the step would compile twice
    def hold(self, state: State, history: History | None = None) -> None:
        state = {name: tensor.clone(memory_format=torch.contiguous_format) for name, tensor in state.items()}
        counters = int(state["generation"][0]), int(state["spent"][0])
        history = history or History([counters[1]], state["best_value"].clone())
        self.state, self.history, (self.generation, self.spent), self._under_way = state, history, counters, None

    def cut(self, size: int) -> list["Block"]:
        """Its runs, in blocks of at most `size`."""
        runs = len(self.inputs.keys)
        if runs <= size:
            return [self]
        parts = []
        for rows in (slice(first, first + size) for first in range(0, runs, size)):
            part = Block(self.model, self.inputs.of_runs(rows), self.population, self.budget, self._journal)
            state = {name: tensor[rows] for name, tensor in self.state.items()}
            part.hold(state, History(self.history.evals, self.history.values[rows]))
            parts.append(part)
        return parts

    def skip_to(self, spent: int) -> None:
        """For a trial of a later part of the search: as if so many evaluations were spent."""
        self.hold(self.state | {"spent": torch.full_like(self.state["spent"], spent)})

    def _next_population(self) -> int:
        return self.model.algorithm.population_at(self.population, self.spent / self.budget)

    @property
    def finished(self) -> bool:
        return self.spent + self.model.algorithm.evaluations(self._next_population()) > self.budget

    @functools.cached_property
    def _marks(self) -> np.ndarray:
        algorithm = self.model.algorithm
        least_cost = algorithm.evaluations(algorithm.population_at(self.population, 1.0))
        return history_marks(self.budget, self.model.space.dim, self.population, max(least_cost, 1))

    def _marks_ahead(self, generations: int) -> np.ndarray:
        """Those that the present generation and the next `generations` may be the last to reach."""
        reach = min(self.spent + generations * self.model.algorithm.evaluations(self._next_population()), self.budget)
        first, last = self._marks.searchsorted([self.spent, reach])
        return self._marks[first : last + 1]

    def _is_at_mark(self, spent: int) -> bool:
        """Whether the generation after one that ends at `spent` would pass a mark."""
        algorithm = self.model.algorithm
        cost = algorithm.evaluations(algorithm.population_at(self.population, spent / self.budget))
        return spent >= self.budget or int(self._marks[self._marks.searchsorted(spent)]) < spent + cost

    def shrunk(self, state: State) -> State:
        return shrunk(state, self._next_population(), self.model.algorithm.nest_entries)

    @torch.inference_mode()
    def advance(self, goal: int, step: Callable[[State], State]) -> None:
        """Take generations with `step`, until the one numbered `goal` is next."""
        while self.generation < goal and not self.finished:
            cost = self.model.algorithm.evaluations(self._next_population())
            self.state, self._under_way = step(self.shrunk(self.state)), None
            self.generation += 1
            self.spent += cost
            self._journal.clear()
            if self.generation == 2:  # for the steps that do not pass through `step`
                check_count(
                    self.model.algorithm.name, cost, int(self.state["spent"][0]) - self.spent + cost, is_first=True
                )
            if self._is_at_mark(self.spent):
                self.history = self.history.extended([self.spent], self.state["best_value"])
        self._check_strays()

    def _check_strays(self) -> None:
        if not self.model.algorithm._is_built_in and self.state["best_value"].isnan().any():
            raise OutsideBox.of(self.model.algorithm.name)

    def step(self, model: Model, state: State) -> State:
        """An eager generation, of which an interruption keeps what has been evaluated."""
        self._under_way = generation = model.generation(state, self.inputs)
        following = advance(model, state, self.inputs, generation)
        counted = sum(values.shape[1] for _, values in generation._seen)
        check_count(
            model.algorithm.name, model.algorithm.evaluations(self._next_population()), counted, self.generation == 1
        )
        return following

    def advance_until_fitting(self, kernel: GenerationKernel, model: Model, goal: float = math.inf) -> None:
        """torch takes the generations whose state has other types than the later ones."""
        while self.generation < goal and not self.finished and not kernel.fits(self.state):
            self.advance(self.generation + 1, functools.partial(self.step, model))

    @torch.inference_mode()
    def advance_in_kernel(self, kernel: GenerationKernel, goal: int, target: float = math.nan) -> None:
        """Like `advance`, but in the kernel, and no further than until every run has reached `target`."""
        while self.generation < goal and not self.finished:
            keys = self.inputs.keys
            params = self.inputs.params
            generations = range(self.generation, goal)
            marks = self._marks_ahead(len(generations))
            state, evals, values = kernel.advance(self.state, keys, params, generations, marks, target)
            counters = int(state["generation"][0]), int(state["spent"][0])
            if evals and not self._is_at_mark(evals[-1]):  # a later launch comes nearer to that mark
                evals = evals[:-1]
                values = values[:, :-1]
            history = self.history.extended(evals, values)  # first, so that Ctrl-C cannot fall between the three
            self.state, self.history, (self.generation, self.spent) = state, history, counters
            if float(state["best_value"].max()) <= target:
                return

    @torch.inference_mode()
    def revalue(self, objective: InlinedObjective) -> None:
        """Give a first population the kernel's values. The last bits of torch's may depend on the batch."""
        if self.generation != 1 or self.spent != self.population:
            return
        nests = self.state["nests"]
        before = self.state["values"]
        values = objective(nests.flatten(0, 1)).view_as(before)
        if values.equal(before):
            return
        has_own_entries = bool(self.state.keys() - {"nests", "values", *self._blank_state()})
        if has_own_entries:  # which may depend on the values
            self.state = self._blank_state()
            return self.begin(objective, nests)
        least = values.amin(1, keepdim=True)
        self.state = self.state | {"values": values, "best": best_of(nests, values), "best_value": least}
        self.history = History([self.spent], least)

    @torch.inference_mode()
    def outcome(self) -> State:
        """The state, with whatever an interrupted generation had already evaluated."""
        return account_in_part(self.state, self._under_way, self._journal) if self._under_way else self.state
