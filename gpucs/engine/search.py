"""A whole search: its runs, split into blocks that suit the device, and the choice of how to run the step."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpucs.algorithms.base import Algorithm
from gpucs.engine.block import Block, first_state
from gpucs.engine.capture import CudaGraphs, Replayer
from gpucs.engine.compiler import Compiler, generations_to_repay
from gpucs.engine.generation import Inputs, Model
from gpucs.engine.objective import Objective
from gpucs.engine.streams import make_tables, run_keys
from gpucs.engine.toolchain import keep_freed_memory
from gpucs.errors import notify
from gpucs.spaces import Space

COMPILE_MODES = ("auto", "on", "off")
STRIDE = 16  # generations at a time: they keep a block in the cache, and spare a GPU the wait for a host read


class Search:
    """Call `start` or `restore`, then `advance` until `finished`. All arguments are already checked.

    `options` holds every option of `algorithm`; a `Number` may be a list, with one value for each run.
    """

    def __init__(
        self,
        algorithm: type[Algorithm],
        options: Mapping[str, Any],
        space: Space,
        objective: Objective,
        *,
        runs: Sequence[int],
        seed: int,
        population: int,
        budget: int,
        device: torch.device,
        dtype: torch.dtype,
    ) -> None:
        keep_freed_memory()
        tables = make_tables(max(population, space.dim, space.size), device, dtype)
        self.model, self.objective = Model(algorithm(options), space, objective, tables), objective
        self.population, self.budget, self.device = population, budget, device
        params = {name: value for name, value in options.items() if algorithm.is_batched(name)}
        self.inputs = Inputs(
            keys=run_keys(seed, runs).to(device),
            params={
                name: torch.tensor(value, dtype=dtype, device=device).expand(len(runs))[:, None]
                for name, value in params.items()
            },
            budget=torch.tensor([budget], dtype=dtype, device=device),
        )
        self.blocks: list[Block] = []
        self._compiler: Compiler | None = None
        self._compile_from, self._compile_objective, self._capture = math.inf, True, False

    def block_inputs(self, first: int, size: int) -> Inputs:
        rows = slice(first, first + size)
        params = {name: tensor[rows].flatten().clone()[:, None] for name, tensor in self.inputs.params.items()}
        return Inputs(self.inputs.keys[rows].clone(), params, self.inputs.budget)

    @torch.no_grad()
    def start(self, block_size: int, starts: Tensor | None = None) -> None:
        """`starts` is [k, D] for all runs alike, or [runs, k, D]."""
        for first in range(0, len(self.inputs.keys), block_size):
            inputs = self.block_inputs(first, block_size)
            own = starts[first : first + block_size] if starts is not None and starts.ndim == 3 else starts
            state = first_state(self.model, inputs, self.population, own, self.objective.first_call)
            self.blocks.append(Block(self.model, inputs, state, self.population, self.budget))

    def choose_path(
        self, mode: str, may_stop_early: bool = False, runs_alike: int | None = None, objectives: int = 1
    ) -> None:
        """Decide on compilation and capture from the job's size alone, so that a seed repeats its result.

        `runs_alike` counts the runs that one compilation would serve, where other searches share it. `objectives`
        counts the objectives that are searched with these same shapes.
        """
        algorithm = self.model.algorithm
        if self.objective.inputs != "torch" or algorithm.shrinks:
            if mode == "on":
                cause = f"{algorithm.name} changes its shapes" if algorithm.shrinks else "the objective is not in torch"
                notify(f"The step cannot be compiled, since {cause}, so it runs eagerly.")
            return
        self._capture = self.device.type == "cuda" and (mode == "on" or self.objective.capturable)
        cost = algorithm.evaluations(self.population)
        repaid = generations_to_repay((runs_alike or len(self.inputs.keys)) * cost * self.model.space.dim)
        may_share = self.objective.capturable and self.device.type == "cpu"  # on a GPU, capture saves the dispatch
        if mode == "on":
            self._compile_from = 0
        elif mode == "auto" and self.budget / cost >= repaid:
            # A job that may end at any time must first prove long enough.
            self._compile_from = repaid if may_stop_early else 0
        elif mode == "auto" and may_share and objectives * self.budget / cost >= repaid:
            # Too short to compile with each objective, but long enough to compile once for all.
            self._compile_from, self._compile_objective = 0, False

    def advance(self, generations: int) -> None:
        """Take the blocks that are furthest behind `generations` further."""
        goal = self.generation + generations
        for block in self.blocks:
            if block.compiler is None and block.generation >= self._compile_from:
                self._compiler = self._compiler or Compiler(self.model, self.device, self._compile_objective)
                block.compiler, block.replayer = self._compiler, None
            if self._capture and block.replayer is None:
                block.replayer = Replayer(block.step, CudaGraphs(self.device))
            block.advance(int(min(goal, self._compile_from if block.compiler is None else goal)) - block.generation)
            if block.replayer and block.replayer.failed:
                self._capture = False

    def run(self) -> None:
        while not self.finished:
            self.advance(STRIDE)

    @property
    def generation(self) -> int:
        return min(block.generation for block in self.blocks)

    @property
    def spent(self) -> int:
        return min(block.spent for block in self.blocks)

    @property
    def finished(self) -> bool:
        return all(block.finished for block in self.blocks)

    @property
    def compiled(self) -> bool:
        return self._compiler is not None and self._compiler.works

    @property
    def fell_back(self) -> bool:
        return self._compiler is not None and not self._compiler.works

    @property
    def captured(self) -> bool:
        return all(block.replayer is not None and block.replayer.captured for block in self.blocks)

    @property
    def compile_seconds(self) -> float:
        return self._compiler.seconds if self._compiler else 0.0

    def best_values(self) -> Tensor:
        return torch.cat([block.state["best_value"][:, 0] for block in self.blocks])

    def outcome(self) -> dict[str, np.ndarray]:
        """Copies on the host: each run's `xs`, `funs`, `nfev`, `history` and `wins`, and the `history_evals`."""
        states = [block.outcome() for block in self.blocks]

        def gathered(name: str) -> np.ndarray:
            return torch.cat([state[name] for state in states]).cpu().numpy()

        funs, nfev = gathered("best_value")[:, 0], gathered("spent")[:, 0]
        wins = [gathered(name) for name in self.model.algorithm.win_counters]
        histories = [dict(block.history) for block in self.blocks]
        marks = sorted(set.intersection(*map(set, histories)) - {int(nfev.max())})
        columns = [torch.cat([history[mark] for history in histories]).cpu().numpy() for mark in marks]
        return {
            "xs": gathered("best")[:, 0],
            "funs": funs,
            "nfev": nfev,
            "history": np.column_stack([*columns, funs]),
            "history_evals": np.array([*marks, nfev.max()]),
        } | ({"wins": np.hstack(wins)} if wins else {})

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that `restore` needs, as arrays named "<block>/<entry>"."""
        arrays: dict[str, np.ndarray] = {}
        for number, block in enumerate(self.blocks):
            marks, values = zip(*block.history, strict=True)
            entries = {f"state/{name}": tensor.cpu().numpy() for name, tensor in block.state.items()} | {
                "history": torch.stack(values).cpu().numpy(),
                "history_evals": np.array(marks),
                "history_interval": np.array(block.interval),
            }
            arrays |= {f"{number}/{name}": array for name, array in entries.items()}
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        entries: dict[int, dict[str, Tensor]] = {}
        for key, array in arrays.items():
            number, name = key.split("/", 1)
            entries.setdefault(int(number), {})[name] = torch.tensor(array, device=self.device)
        first = 0
        for _, saved in sorted(entries.items()):
            state = {name.removeprefix("state/"): tensor for name, tensor in saved.items() if name.startswith("state/")}
            block = Block(self.model, self.block_inputs(first, len(state["best"])), state, self.population, self.budget)
            block.history = list(zip(saved["history_evals"].tolist(), saved["history"], strict=True))
            block.interval = int(saved["history_interval"])
            self.blocks.append(block)
            first += len(state["best"])
