"""The C++ of a recorded objective. Its steps are fused into loops, which source/operators.h shares among threads.

Only the numbers that a later loop reads are kept, each in a slot of scratch memory that is used again afterwards.
"""

import re

import numpy as np

from gpucs.kernels.program import MAX_NUMBERS, Constant, Operand, Program, Step, spacing, too_large
from gpucs.kernels.sources import constants, next_power_of_two

MAX_SLOTS = 1 << 16
IDENTITIES = {"plus": "0", "multiply": "1", "maximum": "-INF", "minimum": "INF"}
ELEMENTARY = re.compile(r"\b(a?(sin|cos|tan)h?|exp\w*|log\w*|erfc?|pow|sigmoid|lgamma)\(")
SERIES = re.compile(r"(sin|cos|exp|log)\({self}\)")  # a CPU applies these to whole arrays
ELEMENTARY_WORK = 20  # operations in one such function
# A CPU overlaps the iterations of a loop only where they are short. An elementary function ends a loop too.
LONGEST_CPU_LOOP = 12  # steps
# On CUDA, the threads that share a point each get this much work at least, and so many elements of the longest loop.
WORK_OF_A_THREAD = 32
ELEMENTS_OF_A_THREAD = 4
MAX_POINT_THREADS = 128
MAX_INLINED_LINES = 12  # on CUDA, a longer objective is called


class Code:
    """`text` holds none of the numbers in `data`, so that new ones need no new build."""

    def __init__(self, program: Program, is_cuda: bool) -> None:
        self._steps = program.steps
        self._firsts = np.array([step.first for step in self._steps])
        self._data: list[np.ndarray] = [np.zeros(1)]
        self._indices: list[np.ndarray] = [np.zeros(1, dtype=np.int64)]
        self._matrices: dict[bytes, int] = {}  # where each is in the data
        self._is_cuda = is_cuda
        self._dim = self._steps[0].size
        result = np.array([program.result])
        self._loops = self._fuse(result)
        self._first_slots, self.slots = self._allocate(result)
        members = [step for loop in self._loops.values() for step in loop]
        self.work = sum(step.work * (ELEMENTARY_WORK if ELEMENTARY.search(step.code) else 1) for step in members)
        longest = max((step.size * (step.length if step.kind == "reduce" else 1) for step in members), default=1)
        wanted = next_power_of_two(min(self.work / WORK_OF_A_THREAD, longest / ELEMENTS_OF_A_THREAD))
        self.point_threads = min(wanted, MAX_POINT_THREADS) if is_cuda else 1

        lines = [line for step in self._steps[1:] if step in self._loops for line in self._loop(step)]
        self.text = "\n".join(
            [
                '#include "operators.h"',
                "FLATTEN INLINE vreal objective_value(",
                "    [[maybe_unused]] const vreal* x, [[maybe_unused]] vreal* scratch,",
                "    [[maybe_unused]] const real* __restrict__ data,",
                "    [[maybe_unused]] const int* __restrict__ indices) {",
                *lines,
                f"return {self._read(result)};",
                "}",
            ]
        )
        self.data = np.concatenate(self._data)
        self.indices = np.concatenate(self._indices).astype(np.int32)
        if self.slots > MAX_SLOTS or len(self.data) > MAX_NUMBERS:
            raise too_large()
        self.sizes = constants(
            {
                "DIM": self._dim,
                "SLOTS": self.slots - self._dim,
                "DATA_SIZE": len(self.data),
                "POINT_THREADS": self.point_threads,
                "IS_SHORT": len(lines) <= MAX_INLINED_LINES and not ELEMENTARY.search(self.text),
            }
        )

    def _makers(self, addresses: np.ndarray) -> np.ndarray:
        return self._firsts.searchsorted(addresses, side="right") - 1

    def _whole_of(self, addresses: np.ndarray) -> Step | None:
        """The step whose whole result, in order, is at `addresses`."""
        step = self._steps[self._makers(addresses[0])]
        return step if len(addresses) == step.size and addresses[0] == step.first and spacing(addresses) == 1 else None

    def _fuse(self, result: np.ndarray) -> dict[Step, list[Step]]:
        """The steps that are kept, each with the steps of its loop. A map joins the loop that alone reads it."""
        readers: dict[Step, set[Step | None]] = {self._steps[self._makers(result[0])]: {None}}
        loops: dict[Step, list[Step]] = {self._steps[0]: []}
        for step in (step for step in self._steps[:0:-1] if step in readers):
            loop = (readers[step].pop() if step.kind == "map" and len(readers[step]) == 1 else None) or step
            is_long = loop is not step and (ELEMENTARY.search(step.code) or len(loops[loop]) >= LONGEST_CPU_LOOP)
            if is_long and step.size > 2 and not self._is_cuda:
                loop = step
            loops.setdefault(loop, []).insert(0, step)
            for operand in step.operands.values():
                if isinstance(operand, Constant):
                    continue
                if step.kind != "matmul" and (whole := self._whole_of(operand)):
                    readers.setdefault(whole, set()).add(loop)
                else:
                    readers |= {self._steps[maker]: {None} for maker in np.unique(self._makers(operand))}
        return loops

    def _allocate(self, result: np.ndarray) -> tuple[np.ndarray, int]:
        """Each kept step's first slot, by first fit, and the number of slots. The coordinates have the first ones."""
        last_reader = np.zeros(len(self._steps), dtype=np.int64)
        for number, loop in enumerate(self._steps):
            for step in self._loops.get(loop, ()):
                for operand in (each for each in step.operands.values() if not isinstance(each, Constant)):
                    last_reader[self._makers(operand)] = number
        last_reader[[0, *self._makers(result)]] = len(self._steps)

        first_slots = np.zeros(len(self._steps), dtype=np.int64)
        live: list[tuple[int, int, int]] = []  # the first slot, the end and the last reader
        total = 0
        for number, step in enumerate(self._steps):
            if step not in self._loops:
                continue
            live = sorted(each for each in live if each[2] >= number)
            first = 0
            for start, end, _ in live:
                if start - first >= step.size:
                    break
                first = end
            first_slots[number] = first
            live.append((first, first + step.size, last_reader[number]))
            total = max(total, first + step.size)
        return first_slots, total

    def _slots(self, addresses: np.ndarray) -> np.ndarray:
        makers = self._makers(addresses)
        return addresses - self._firsts[makers] + self._first_slots[makers]

    def _pointer(self, address: int) -> str:
        (slot,) = self._slots(np.array([address]))
        return f"(x + {slot})" if slot < self._dim else f"(scratch + {slot - self._dim})"

    @staticmethod
    def _append(parts: list[np.ndarray], part: np.ndarray) -> int:
        parts.append(part)
        return sum(map(len, parts)) - len(part)

    def _read(self, operand: Operand) -> str:
        """The operand's number `i`."""
        if isinstance(operand, Constant):
            return f"splat(data[{self._append(self._data, operand.values)}{' + i' * (len(operand.values) > 1)}])"
        whole = self._whole_of(operand)
        if whole and whole not in self._loops:
            return f"number_{whole.first}"
        slots = self._slots(operand)
        apart = spacing(slots)
        if apart is not None and (slots[0] < self._dim) == (slots[-1] < self._dim):
            return f"{self._pointer(operand[0])}[{0 if len(slots) == 1 else f'{apart} * i'}]"
        return f"gather(x, scratch, indices[{self._append(self._indices, slots)} + i])"

    def _formula(self, step: Step) -> str:
        return step.code.format_map({name: self._read(operand) for name, operand in step.operands.items()})

    def _loop(self, step: Step) -> list[str]:
        result = self._pointer(step.first)
        body = [
            f"  const vreal number_{each.first} = opaque({self._formula(each)});" for each in self._loops[step][:-1]
        ]
        if (series := SERIES.fullmatch(step.code)) and step.size > 2 and not self._is_cuda:
            lines = [
                f"for_elements<{step.size}>([&](int i) {{",
                *body,
                f"  {result}[i] = {self._read(step.operands['self'])};",
                "});",
            ]
            return [*lines, f"series::apply_to_all<series::{series[1].title()}>({result}, {step.size});"]
        if step.kind == "map":
            return [f"for_elements<{step.size}>([&](int i) {{", *body, f"  {result}[i] = {self._formula(step)};", "});"]
        source = step.operands["self"]
        rows = len(source) // step.length
        if step.kind == "matmul":
            matrix = step.operands["matrix"]
            assert isinstance(source, np.ndarray) and isinstance(matrix, Constant)
            if (key := matrix.values.tobytes()) not in self._matrices:
                self._matrices[key] = self._append(self._data, matrix.values)
            shape = f"{rows}, {step.length}, {len(matrix.values) // step.length}"
            return [f"matmul<{shape}>({result}, scratch, {self._pointer(source[0])}, data + {self._matrices[key]});"]
        call = f"{step.kind}_rows<{rows}, {step.length}, {step.code}>({result}, scratch, {IDENTITIES[step.code]},"
        return [f"{call} [&]([[maybe_unused]] int i) -> vreal {{", *body, f"  return {self._read(source)};", "});"]
