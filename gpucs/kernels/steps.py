"""The kernel of an algorithm whose step the compiler has written."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpucs.compiler.steps.memory import ScratchArray
from gpucs.compiler.steps.phases import PhasedStep
from gpucs.compiler.steps.recording import ENGINE_ENTRIES, Argument, arguments_of
from gpucs.kernels.generations import Kernel
from gpucs.kernels.objective import InlinedObjective
from gpucs.kernels.sources import constants, round_up
from gpucs.kernels.spec import KernelSpec, stored_state

MEMBERS = ("nests", "values", *ENGINE_ENTRIES)  # of the struct `Step`
ELEMENTS = {"vreal": "real", "vint": "int64", "vmask": "flag"}
SPARE_NUMBERS = 16  # after an array of constants, which a vector may read past its end
ARRAY_STEP = 8  # numbers, so that arrays start on cache lines


class NeedsPython(Exception):
    """Some run has met an error, which the torch step must raise."""


class StepKernel(Kernel):
    """Raises `Unavailable` where it cannot run. It advances only a state that it `fits`."""

    is_tiled = False

    def __init__(
        self, spec: KernelSpec, step: PhasedStep, objective: InlinedObjective, nest_entries: Sequence[str]
    ) -> None:
        self.step = step
        self._nest_entries = {"nests", "values", *nest_entries}
        device = spec.low.device
        self._names = {
            each.name: each.name if each.name in MEMBERS else f"entry{position}"
            for position, each in enumerate(step.signature.state)
        }
        self._capacities = step.capacities()
        self._needs_python = torch.zeros(1, dtype=torch.int64, device=device)
        self._constants = {
            "reals": torch.from_numpy(np.pad(step.code.reals, (0, SPARE_NUMBERS))).to(device),
            "integers": torch.from_numpy(np.pad(step.code.integers, (0, SPARE_NUMBERS))).to(device),
            "phases": torch.from_numpy(step.table()).to(device),
            "needs_python": self._needs_python,
        }
        blank = {each.name: torch.zeros(1, dtype=getattr(torch, each.dtype.name)) for each in step.signature.state}
        super().__init__(spec, objective, self._to_stored(blank), [each.name for each in step.signature.params])
        self.work += step.code.work

    def fits(self, state: Mapping[str, Tensor]) -> bool:
        return self.step.fits(int(state["spent"][0]), arguments_of(state))

    def _to_stored(self, state: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Flat, with room for the largest shapes."""
        stored = {}
        for name, tensor in state.items():
            like = self._constants["reals" if tensor.is_floating_point() else "integers"]
            flat = tensor.reshape(len(tensor), -1)
            stored[self._names[name]] = copy = like.new_empty(len(flat), self._capacities[name])
            copy[:, : flat.shape[1]] = flat
        return stored

    def _from_stored(self, stored: dict[str, Tensor], population: int) -> dict[str, Tensor]:
        if self._needs_python.item():
            self._needs_python.zero_()
            raise NeedsPython
        return {each.name: self._restored(stored, each) for each in self.step.state_after(int(stored["spent"][0]))}

    def _restored(self, stored: Mapping[str, Tensor], entry: Argument) -> Tensor:
        flat = stored[self._names[entry.name]][:, : math.prod(entry.shape)]
        return flat.reshape(len(flat), *entry.shape[1:]).to(getattr(torch, entry.dtype.name))

    def _run_arguments(self, tile: int) -> dict[str, Any]:
        return self._constants

    def _generated(self, state: Mapping[str, Tensor]) -> dict[str, str]:
        step = self.step
        offsets, lengths = _placed(step.code.scratch)
        types = {name: "real" if tensor.is_floating_point() else "int64" for name, tensor in state.items()}
        members = list(self._names.values())
        algorithm = [
            '#include "step.h"',
            '#include "tables.h"',
            "struct Algorithm : Step {",
            "using Step::Step;",
            *(f"Entry<{types[name]}> {name} = {{}};" for name in members if name not in MEMBERS),
            *(
                f"{ELEMENTS[kind]}* const {kind}s = workspace.take<{ELEMENTS[kind]}>({n});"
                for kind, n in lengths.items()
            ),
            "INLINE void keep(const int* kept) {",
            *(
                f"keep_nests({self._names[each.name]}, {math.prod(each.shape[2:])}, kept);"
                for each in step.signature.state
                if each.name in self._nest_entries
            ),
            "}",
            "CPU_NOINLINE bool step(const Tables& tables, const int64 run_key, const real run_budget) {",
            *(f"[[maybe_unused]] const auto {name} = {pointer};" for name, pointer in self._pointers(offsets).items()),
            "vmask faults = {};",
            step.code.text,
            *(f"{members[position]}.turn();" for position in step.code.changed),
            "return any_thread(faults);",
            "}",
            "};",
            stored_state(state),
        ]
        sizes = {
            "POINT_LENGTH": self.objective.dim,
            "PARAMS": max(len(step.signature.params), 1),
            "LONGEST_SORT": max(step.code.longest_sort, self.spec.population if step.shrinks else 0),
            "PHASE_LENGTH": self._constants["phases"].shape[1],
            "SHRINKS": step.shrinks,
        }
        return {"step_sizes": constants(sizes), "algorithm": "\n".join(algorithm)}

    def _pointers(self, offsets: Mapping[ScratchArray, int]) -> dict[str, str]:
        """For the names that the step's code uses."""
        signature = self.step.signature
        pointers = {"key": "&run_key", "budget": "&run_budget", "reals": "given.reals", "integers": "given.integers"}
        pointers |= {"low": "this->low", "high": "this->high"}
        for position, name in enumerate(self._names.values()):
            if name in ENGINE_ENTRIES:
                pointers[f"state{position}"] = name if name == "best" else f"&{name}"
            else:
                pointers |= {f"state{position}": f"{name}.now", f"next{position}": f"{name}.next"}
        for position in range(len(signature.params)):
            pointers[f"params{position}"] = f"params + {position}"
        for position, table in enumerate(signature.tables):
            cast = "reinterpret_cast<const int64*>" if table.dtype.kind == "i" else ""
            pointers[f"tables{position}"] = f"{cast}(tables.{table.name})"
        return pointers | {array.name: f"{array.kind}s + {offset}" for array, offset in offsets.items()}


def _placed(arrays: list[ScratchArray]) -> tuple[dict[ScratchArray, int], dict[str, int]]:
    """Each array's offset in the memory for its type, and the lengths of those. The largest arrays choose first."""
    offsets: dict[ScratchArray, int] = {}
    lengths: dict[str, int] = {}
    for array in sorted(arrays, key=lambda each: -each.size):
        rivals = [each for each in offsets if each.kind == array.kind and each.lives_beside(array)]
        offset = 0
        for rival in sorted(rivals, key=offsets.__getitem__):
            if offsets[rival] - offset >= array.size:
                break
            offset = max(offset, round_up(offsets[rival] + rival.size, ARRAY_STEP))
        offsets[array] = offset
        lengths[array.kind] = max(lengths.get(array.kind, 0), offset + array.size + SPARE_NUMBERS)
    return offsets, lengths
