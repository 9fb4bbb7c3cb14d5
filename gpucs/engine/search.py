"""A whole search: its runs, split into blocks that suit the device."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.algorithm import Algorithm
from gpucs.engine.audit import audit, rehearse_init
from gpucs.engine.block import Block
from gpucs.engine.checking import AGREEMENT, NEGLIGIBLE, CaughtOut, Checker, Verdict
from gpucs.engine.generation import Inputs
from gpucs.engine.history import History
from gpucs.engine.memory import keep_freed_memory
from gpucs.engine.objective import Objective
from gpucs.engine.space import Space
from gpucs.engine.step import Model
from gpucs.engine.stepper import PathRequest, Stepper
from gpucs.engine.streams import make_tables, run_keys

PROBES = 6  # points of a first population that are stored with their values, to know the objective by
GENERATIONS_PER_CALL = (
    16  # generations at a time: they keep a block in the cache, and spare a GPU the wait for a host read
)
LAUNCH_SECONDS = 0.2  # between two looks at Ctrl-C, in the kernel
TIMED_LAUNCH_SECONDS = 0.04  # and at the clock, where there is a time limit
KERNEL_WORK_A_SECOND = 1e10  # a first guess, which the clock then corrects


class Search:
    """Call `start`, after `restore` if there is a snapshot, and then `advance` until `finished`. Nothing is checked.

    `options` holds every option of `algorithm`; a `Number` may be a list, with one value for each run.
    """

    def __init__(
        self,
        algorithm: type[Algorithm],
        options: Mapping[str, Any],
        space: Space,
        objective: Objective,
        *,
        runs: Sequence[int] | np.ndarray,
        seed: int,
        population: int,
        budget: int,
        device: torch.device,
        dtype: torch.dtype,
    ) -> None:
        keep_freed_memory()
        instance = algorithm(options)
        tables = make_tables(max(population, space.dim, space.size), device, dtype, instance._levy_exponent)
        self.model = Model(instance, space, objective, tables)
        self.objective = objective
        self.population = population
        self.budget = budget
        self.device = device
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
        self.stepper = Stepper(self.model, objective, device, PathRequest())
        self._generations_a_second = 0.0
        self._placed = 0  # runs that have a block
        self._probes: dict[str, np.ndarray] = {}
        self._beginning: tuple[int, Tensor | None] = (1, None)  # the arguments of `start`
        self._verdicts: list[Verdict] = []  # on each run's answer,
        self._judged_values = np.empty(0)  # when it had this value
        self._is_unconfirmed = False  # it is restored from values that a kernel gave
        self._has_given_way = False  # to the function, after its compiled form was found wanting

    def _add_block(self, size: int) -> Block:
        rows = slice(self._placed, self._placed + size)
        self._placed = self._placed + size
        inputs = self.inputs.of_runs(rows)
        self.blocks.append(Block(self.model, inputs, self.population, self.budget, self.objective.journal))
        return self.blocks[-1]

    def start(self, block_size: int, starts: Tensor | None = None, kernel_block_size: int | None = None) -> None:
        """Begin the runs that were not restored. `starts` is [k, D] for all runs alike, or [runs, k, D].

        Blocks begin at `kernel_block_size`, if that is given, and are cut to `block_size` where no kernel takes them.
        """
        self._beginning = block_size, starts
        is_restored = bool(self.blocks)
        size = kernel_block_size or block_size
        firsts = range(self._placed, len(self.inputs.keys), size)
        for first, block in [(first, self._add_block(size)) for first in firsts]:
            own = starts[first : first + size] if starts is not None and starts.ndim == 3 else starts
            block.begin(self.objective.first_call, own)
            if not self._probes:
                xs, funs = (block.state[name][0, -PROBES:].cpu().numpy().copy() for name in ("nests", "values"))
                self._probes = {"probe_xs": xs, "probe_funs": funs}
        if is_restored and not firsts:
            rehearse_init(self.blocks[0])
        audit(self.blocks[0], self.inputs, is_restored or len(self.inputs.keys) > block_size)

    def choose_stepper(self, mode: str, **details: Any) -> None:
        """`details` are the fields of a `PathRequest`."""
        request = replace(PathRequest(mode, runs_alike=len(self.inputs.keys)), **details)
        request = replace(request, may_inline=request.may_inline and not self._has_given_way)
        self.stepper = Stepper(self.model, self.objective, self.device, request)
        self.stepper.choose(self.blocks)
        if self._is_unconfirmed and not self.stepper.inlined and not self._are_answers_right():
            self._begin_again("the objective differs from its compiled form at the stored answers")
        self._is_unconfirmed = False
        self._fit_blocks_to_path()

    def _fit_blocks_to_path(self) -> None:
        """A step in torch holds a whole generation of its block at once, and the kernel only one run's."""
        if not self.stepper.kernel:
            self.blocks = [part for block in self.blocks for part in block.cut(self._beginning[0])]

    def _are_answers_right(self) -> bool:
        xs, funs = self.answers()
        own = self.objective.first_call(torch.from_numpy(xs).to(self.device)).cpu().numpy()
        self.objective.journal.clear()
        return np.allclose(np.fmin(own, np.inf), funs, rtol=AGREEMENT[funs.itemsize], atol=NEGLIGIBLE)

    def follow_users_code(self) -> None:
        """Call this after the user's code has run, since that may have changed what the kernel was built from."""
        self.stepper.follow_users_code(self.blocks)
        self._fit_blocks_to_path()

    def generations_per_call(self, is_timed: bool = False, has_target: bool = False) -> int:
        """How many generations to ask for at a time. Results do not depend on it."""
        if not self.stepper.kernel:
            is_cheap = self.device.type == "cpu" and (is_timed or has_target or len(self.blocks) == 1)
            return 1 if is_cheap or not self.objective.is_in_torch else GENERATIONS_PER_CALL
        rate = self._generations_a_second or KERNEL_WORK_A_SECOND / self.stepper.kernel.work / len(self.inputs.keys)
        return 1 + int(rate * (TIMED_LAUNCH_SECONDS if is_timed else LAUNCH_SECONDS * min(len(self.blocks), 5)))

    def advance(self, generations: int, target: float = math.nan) -> None:
        """Take the blocks that are furthest behind `generations` further. The kernel stops at `target` by itself."""
        first = self.generation
        started = time.perf_counter()
        for block in self.blocks:
            self.stepper.advance(block, first + generations, target)
        if self.stepper.kernel:
            goal = min(first + generations, max(block.generation for block in self.blocks))
            for block in (block for block in self.blocks if block.generation < goal):  # they reached the target early
                self.stepper.advance(block, goal)
            self._generations_a_second = (goal - first) / (time.perf_counter() - started)
        is_in_doubt = self.stepper.inlined and self.stepper.inlined.code.reasons and self.best_values().isneginf().any()
        if self.finished or is_in_doubt:
            self.confirm()

    def confirm(self, target: float = math.nan) -> bool:
        """Whether the user's function bears out an inlined one at the answers. If not, the search begins again.

        Rounding may put an answer beyond a jump, but not beyond a constraint, or a `target` that it has reached.
        """
        if not self.stepper.checker:
            return True
        worst = np.fmin(target, self.objective.worst_feasible)
        try:
            self._judge(self.stepper.checker)
            serious = (each for each in self._verdicts if not each.is_rounding or each.value > worst)
            objections = [each.objection for each in serious if each.objection]
        except CaughtOut as difference:
            objections = [str(difference)]
        if objections:
            self._begin_again(objections[0])
        return not objections

    def _begin_again(self, objection: str) -> None:
        """By calling the function. The first populations are not cut short, so that every run has an answer."""
        journal = self.objective.journal
        between_calls = journal.between_calls
        self._has_given_way = True
        self.blocks = []
        self._placed = 0
        self._verdicts = []
        journal.between_calls = None
        self.start(*self._beginning)
        journal.between_calls = between_calls
        self.stepper.give_way(objection, self.blocks)

    def answers(self) -> tuple[np.ndarray, np.ndarray]:
        """Each run's best point [runs, D] and its value [runs], as the engine has them."""
        xs = torch.cat([block.state["best"][:, 0] for block in self.blocks])
        return xs.cpu().numpy(), self.best_values().cpu().numpy()

    def _judge(self, checker: Checker) -> None:
        """Brings the verdicts up to date. The function is called only at answers that are new."""
        xs, funs = self.answers()
        if not self._verdicts:
            self._verdicts = list(map(Verdict, xs, funs))
            self._judged_values = np.full(len(funs), np.nan)
        new = np.flatnonzero(funs != self._judged_values)
        if not len(new):
            return
        usual = np.full(len(new), abs(self._probes.get("probe_funs", funs)).min())
        for run, verdict in zip(new, checker.confirm(xs[new], np.zeros_like(new), funs[new], usual), strict=True):
            self._verdicts[run] = verdict
        self._judged_values = funs

    def run(self) -> None:
        while not self.finished:
            self.advance(self.generations_per_call())

    @property
    def generation(self) -> int:
        return min(block.generation for block in self.blocks)

    @property
    def spent(self) -> int:
        return min(block.spent for block in self.blocks)

    @property
    def finished(self) -> bool:
        return all(block.finished for block in self.blocks)

    def best_values(self) -> Tensor:
        return torch.cat([block.state["best_value"][:, 0] for block in self.blocks])

    def population_values(self) -> np.ndarray:
        """A copy [runs, N], as the engine has them. All runs must be in the same generation."""
        return torch.cat([block.state["values"] for block in self.blocks]).cpu().numpy()

    def outcome(self) -> dict[str, np.ndarray]:
        """Copies on the host: each run's `xs`, `funs`, `nfev`, `history` and `wins`, and the `history_evals`."""
        states = [block.outcome() for block in self.blocks]

        def gathered(name: str) -> np.ndarray:
            return torch.cat([state[name] for state in states]).cpu().numpy()

        xs = gathered("best")[:, 0]
        funs = gathered("best_value")[:, 0]
        if self.stepper.inlined and self.stepper.inlined.code.has_jumps and np.array_equal(funs, self._judged_values):
            xs[:], funs[:] = zip(*(each[:2] for each in self._verdicts), strict=True)
        nfev = gathered("spent")[:, 0]
        counters = self.model.algorithm.win_counters
        wins = [gathered(name) for name in counters]
        histories = [block.history for block in self.blocks]
        evals = sorted(set.intersection(*(set(history.evals) for history in histories)) - {int(nfev.max())})
        columns = [history.values.cpu().numpy()[:, np.searchsorted(history.evals, evals)] for history in histories]
        return (
            {
                "xs": self.objective.reported_points(xs),
                "funs": self.objective.reported_values(funs),
                "nfev": nfev,
                "history": self.objective.reported_values(np.column_stack([np.concatenate(columns), funs])),
                "history_evals": np.array([*evals, nfev.max()]),
            }
            | ({"wins": np.hstack(wins), "win_counters": np.array(counters)} if wins else {})
            | self._probes
        )

    def populations(self) -> tuple[np.ndarray, np.ndarray]:
        """Copies of the nests [runs, N, D] and their values [runs, N], with NaN where a run has none."""
        begun = [block.state for block in self.blocks if "nests" in block.state]
        size = max((state["values"].shape[1] for state in begun), default=self.population)
        dtype = self.best_values().cpu().numpy().dtype
        runs = sum(len(block.inputs.keys) for block in self.blocks)
        nests = np.full((runs, size, self.model.space.dim), np.nan, dtype)
        values = np.full((runs, size), np.nan, dtype)
        first = 0
        for state in begun:  # which come first
            count, own_size = state["values"].shape
            nests[first : first + count, :own_size] = state["nests"].cpu().numpy()
            values[first : first + count, :own_size] = state["values"].cpu().numpy()
            first += count
        return self.objective.reported_points(nests), self.objective.reported_values(values)

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that `restore` needs, with each block's arrays named "<block>/<entry>"."""
        arrays = self._probes | self.objective.journal.snapshot()
        if self._has_given_way or self._is_unconfirmed or self.stepper.inlined:
            arrays["is_inlined"] = np.array(not self._has_given_way)
        stored_keys = self.model.algorithm._stored_keys
        for number, block in enumerate(block for block in self.blocks if block.generation):
            evals, values = block.history
            state = {stored_keys.get(name, name): tensor for name, tensor in block.state.items()}
            entries = {f"state/{name}": tensor.cpu().numpy() for name, tensor in state.items()} | {
                "history": values.T[..., None].cpu().numpy(),
                "history_evals": np.array(evals),
            }
            arrays |= {f"{number}/{name}": array for name, array in entries.items()}
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._probes = {name: array for name, array in arrays.items() if name.startswith("probe_")}
        if "is_inlined" in arrays:
            self._is_unconfirmed = bool(arrays["is_inlined"])
            self._has_given_way = not self._is_unconfirmed
        self.objective.journal.restore(arrays)
        names = {stored: name for name, stored in self.model.algorithm._stored_keys.items()}
        for entries in _by_block(arrays):
            saved = {name: torch.tensor(array, device=self.device) for name, array in entries.items()}
            state = {name.removeprefix("state/"): tensor for name, tensor in saved.items() if name.startswith("state/")}
            state = {names.get(name, name): tensor for name, tensor in state.items()}
            evals = saved["history_evals"].tolist()
            values = saved["history"][..., 0].T
            self._add_block(len(state["best"])).hold(state, History(evals, values))


def some_runs(snapshot: Mapping[str, np.ndarray], positions: Sequence[int]) -> dict[str, np.ndarray]:
    """The snapshot of a search of only the runs at these ascending `positions`."""
    chosen = {name: array for name, array in snapshot.items() if "/" not in name}
    first = 0
    kept_blocks = 0
    for entries in _by_block(snapshot):
        count = len(entries["state/best"])
        own = [position - first for position in positions if first <= position < first + count]
        first += count
        if own:
            axes = {name: 0 for name in entries if name.startswith("state/")} | {"history": 1}
            for name, array in entries.items():
                chosen[f"{kept_blocks}/{name}"] = array.take(own, axes[name]) if name in axes else array
            kept_blocks += 1
    return chosen


def _by_block(snapshot: Mapping[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
    blocks: dict[int, dict[str, np.ndarray]] = {}
    for key in (key for key in snapshot if "/" in key):
        number, name = key.split("/", 1)
        blocks.setdefault(int(number), {})[name] = snapshot[key]
    return [blocks[number] for number in sorted(blocks)]
