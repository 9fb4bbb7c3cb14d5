"""An algorithm's kernel, which takes the engine's state through many generations in one launch."""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from gpucs.compiler import Unavailable
from gpucs.kernels import cuda
from gpucs.kernels.backend import Entry, RowShape
from gpucs.kernels.grid import MAX_WORKSPACE, Grid
from gpucs.kernels.objective import InlinedObjective
from gpucs.kernels.sources import Source
from gpucs.kernels.spec import KernelSpec, Word, generated_headers

CPU_TILE_BYTES = 2048  # of nests, so that DMQL-CS's look-ahead, with twelve rows for each, stays in the L1 cache
CPU_TILE_STEP = 4  # nests, which fill the lanes of a vector
MAX_TILES = 6  # on CUDA. With more, too many threads would idle
MAX_BLOCKS = 4  # on one multiprocessor
TIME_OF_A_FURTHER_BLOCK = 0.55  # there, as a share of the time of one large block. From a simulator
SHARED_ROWS_PER_NEST = 2  # that every algorithm needs

_loaded: set[Source] = set()


class Progress(NamedTuple):
    state: dict[str, Tensor]
    evals: list[int]  # the evaluations spent at each new point of the history
    history: Tensor  # [runs, points]


class GenerationKernel(Protocol):
    """What the engine needs of a kernel. `advance` takes at least one of the `generations`."""

    @property
    def work(self) -> int: ...

    def fits(self, state: Mapping[str, Tensor]) -> bool:
        """Whether it can advance this state. If not, a generation in torch may make it so."""

    def advance(
        self,
        state: Mapping[str, Tensor],
        keys: Tensor,
        params: Mapping[str, Tensor],
        generations: range,
        marks: np.ndarray,
        target: float = math.nan,
    ) -> Progress: ...


def generation_work(evaluations: int, objective_work: int, dim: int) -> int:
    """Elementary operations in one generation of one run."""
    return evaluations * (objective_work + 8 * dim + 100)


class Kernel:
    """Of a handwritten step. `state` is an example, of any number of runs. Raises `Unavailable` where it cannot run."""

    is_tiled = True  # whether it needs less memory for fewer nests at a time

    def __init__(
        self, spec: KernelSpec, objective: InlinedObjective, state: Mapping[str, Tensor], params: Iterable[str]
    ) -> None:
        self.spec = spec
        self.objective = objective
        self.backend = objective.backend
        self.work = generation_work(spec.evaluations, objective.work, objective.dim)
        # The kernels index with 32 bits, and take at most one draw for each point and 16 more for each nest.
        draws = spec.evaluations + 16 * spec.population + objective.dim + 256
        if draws > len(spec.tables["multipliers"]) or 4 * spec.evaluations * (objective.dim + 64) >= 2**31:
            raise _too_large()
        self._param_names = list(params)
        self._headers = self._generated(state) | objective.headers
        self._sizes = _sizes(state)
        self._shared_grids: dict[int, Grid | None] = {}  # by the blocks on a multiprocessor
        if isinstance(self.backend, cuda.Cuda):
            self.grid = self._fit_to_card()
        else:
            tile = CPU_TILE_STEP * max(CPU_TILE_BYTES // spec.low.nbytes // CPU_TILE_STEP, 1)
            self.grid = self._grid(min(tile, spec.population), RowShape(max(objective.dim, spec.min_row_length)))
        if self.grid.workspace_bytes > MAX_WORKSPACE:
            raise _too_large()

    def fits(self, state: Mapping[str, Tensor]) -> bool:
        return True

    def _generated(self, state: Mapping[str, Tensor]) -> dict[str, str]:
        return generated_headers(self.spec, state, [*self._param_names, *self.spec.derived_params])

    def _run_arguments(self, tile: int) -> dict[str, Any]:
        """The further fields of the struct `RunArguments`."""
        settings = {name: each.word if isinstance(each, Word) else each for name, each in self.spec.settings.items()}
        return {"first_population": self.spec.population, "tile": tile, "settings": settings}

    def _fit_to_card(self) -> Grid:
        """With the whole workspace in shared memory if that can be, and otherwise in global memory."""
        spec = self.spec
        may_fit = SHARED_ROWS_PER_NEST * spec.population * spec.low.nbytes < self.backend.shared_bytes
        if may_fit and (grid := self._shared_grid(1)):
            return grid
        return self._grid(spec.population, *self._block_shape(1))

    def _block_shape(self, blocks: int) -> tuple[RowShape, int]:
        """The rows and the threads of one of so many `blocks` on a multiprocessor."""
        spec = self.spec
        rows = cuda.row_shape(self.objective.dim, spec.evaluations, self.objective.point_threads)
        return rows, cuda.block_threads(max(spec.evaluations, spec.population), rows, blocks)

    def _shared_grid(self, blocks: int) -> Grid | None:
        """With the largest tile at which so many `blocks` fit into the shared memory of one multiprocessor."""
        assert isinstance(self.backend, cuda.Cuda)
        if blocks not in self._shared_grids:
            counts = range(1, MAX_TILES + 1) if self.is_tiled else [1]
            tiles = sorted({-(-self.spec.population // count) for count in counts}, reverse=True)
            grids = (self._grid(tile, *self._block_shape(blocks), always_shared=True) for tile in tiles)
            wanted = blocks * self.backend.multiprocessors
            fitting = (grid for grid in grids if grid.is_shared and grid.workers(self.work) >= wanted)
            self._shared_grids[blocks] = next(fitting, None)
        return self._shared_grids[blocks]

    def _grid_for(self, runs: int) -> Grid:
        """Runs beyond a card's multiprocessors share them in smaller blocks, so that one works while another waits.

        All these grids launch one build, and give equal results.
        """
        if not isinstance(self.backend, cuda.Cuda) or not self._shared_grids.get(1):
            return self.grid
        share = -(-runs // self.backend.multiprocessors)

        def time_with(blocks: int) -> float:
            waves = -(-share // blocks)
            return waves * (1 + TIME_OF_A_FURTHER_BLOCK * (blocks - 1))

        return next(filter(None, map(self._shared_grid, sorted(range(1, MAX_BLOCKS + 1), key=time_with))))

    def _grid(self, tile: int, rows: RowShape, threads: int = 1, always_shared: bool = False) -> Grid:
        spec = self.spec
        objective = self.objective
        config = self.backend.config(objective.dtype, rows, always_shared)
        self.source = Source.of("advance.h", config=config, **self._headers)
        entry = self._load()
        run = {"dim": objective.dim, "objective": objective.arguments()} | self._run_arguments(tile)
        arguments = entry.arguments().set(run=run, low=spec.low, high=spec.high, tables=spec.tables, budget=spec.budget)
        return Grid(self.backend, entry, arguments.set(state=self._sizes), threads)

    def _load(self) -> Entry:
        objective = self.objective
        if self.source in _loaded:
            return self.backend.load(self.source)
        _loaded.add(self.source)
        with ThreadPoolExecutor(1) as pool:  # the two builds run side by side
            other = pool.submit(self.backend.load, objective.source)
            entry = self.backend.load(self.source)
            other.result()
        return entry

    def _params(self, params: Mapping[str, Tensor], runs: int) -> Tensor:
        """[runs] structs `Params`."""
        derived = self.spec.low.new_tensor([*self.spec.derived_params.values()] or [0] * (not params)).expand(runs, -1)
        return torch.cat([*(params[name] for name in self._param_names), derived], dim=1)

    def advance(
        self,
        state: Mapping[str, Tensor],
        keys: Tensor,
        params: Mapping[str, Tensor],
        generations: range,
        marks: np.ndarray,
        target: float = math.nan,
    ) -> Progress:
        """Take `generations`, or stop at the budget, or once every run has a value as good as `target`.

        The history gets the last generation that ends at or before each of the `marks`, of which there is one at
        least. `state` is left as it is, so an interruption loses only this call.
        """
        runs = len(keys)
        following = self._to_stored(state)
        populations = keys.new_full((runs,), state["values"].shape[1])
        values = self.spec.low.new_empty(runs, len(marks))
        evals = keys.new_zeros(len(marks))
        on_device = torch.from_numpy(marks).to(keys.device)
        grid = self._grid_for(runs)
        arguments = grid.arguments.set(
            run={"objective": self.objective.arguments()},
            state=following | _sizes(following),
            params=self._params(params, runs),
            keys=keys,
            populations=populations,
            until=generations.stop,
            target=target,
            history={"marks": on_device, "values": values, "evals": evals, "columns": len(marks)},
        )
        grid.launch(runs, runs * len(generations) * self.work)
        if not math.isnan(target):  # runs that got there early catch up with the last
            reached = int(following["generation"].max())
            arguments.set(until=reached, target=math.nan)
            grid.launch(runs, runs * (reached - generations.start) * self.work)

        population = int(populations[0])
        spent = evals.cpu().numpy()
        written = np.flatnonzero(spent)
        points = values.index_select(1, torch.from_numpy(written).to(keys.device))
        return Progress(self._from_stored(following, population), spent[written].tolist(), points)

    def _to_stored(self, state: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Copies, as the launch takes them."""
        return {name: each.clone(memory_format=torch.contiguous_format) for name, each in state.items()}

    def _from_stored(self, stored: dict[str, Tensor], population: int) -> dict[str, Tensor]:
        return stored | {name: stored[name][:, :population] for name in ("nests", "values")}


def _sizes(state: Mapping[str, Tensor]) -> dict[str, int]:
    """The numbers that one run has in each entry."""
    return {f"{name}_size": math.prod(tensor.shape[1:]) for name, tensor in state.items()}


def _too_large() -> Unavailable:
    return Unavailable("one run is too large for it (lower the population)")
