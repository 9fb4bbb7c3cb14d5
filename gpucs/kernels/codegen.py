"""The C++ of a recorded objective. Its steps are fused into loops, which source/operators.h shares among threads.

Only the numbers that a later loop reads are kept, each in a slot of scratch memory that is used again afterwards.
"""

import re

import numpy as np

from gpucs.kernels.program import MAX_NUMBERS, Constant, Operand, Program, RunData, Step, Table, spacing, too_large
from gpucs.kernels.rolling import as_written, offset, rolled
from gpucs.kernels.sources import constants, next_power_of_two

MAX_SLOTS = 1 << 16
IDENTITIES = {"plus": "0", "multiply": "1", "maximum": "-INF", "minimum": "INF"}
ELEMENTARY = re.compile(r"\b(a?(sin|cos|tan)h?|exp\w*|log\w*|erfc?|pow|sigmoid|[lt]gamma)\(")
SERIES = re.compile(r"(sin|cos|exp|log)\({self}\)")  # a CPU applies these to whole arrays
ELEMENTARY_WORK = 20  # operations in one such function
# A CPU overlaps the iterations of a loop only where they are short. An elementary function ends a loop too.
LONGEST_CPU_LOOP = 12  # steps
MAX_CUT_SIZE = 512  # a loop over more numbers is never cut, since they would not stay in the cache
# A program with more steps on single numbers, or more steps in all, comes from a Python loop. Its small steps are not
# fused, so that every turn of the loop has the same statements.
MAX_FUSED_SCALARS = 100
MAX_FUSED_STEPS = 1000
MAX_UNFUSED_SIZE = 16
MAX_STATEMENTS = 1500  # more take over a few seconds to build
JUMPS = re.compile(r"truth|floor|ceil|trunc|rint|sign\(|mod")
# On CUDA, the threads that share a point each get this much work at least, and so many elements of the longest loop.
WORK_OF_A_THREAD = 32
ELEMENTS_OF_A_THREAD = 4
MAX_POINT_THREADS = 128
MAX_INLINED_LINES = 12  # on CUDA, a longer objective is called


class _Pool:
    """The parts of one flat array."""

    def __init__(self) -> None:
        self.parts = [np.zeros(1, np.int64)]
        self._size = 1

    def add(self, part: np.ndarray) -> int:
        """Returns where it starts."""
        self.parts.append(part)
        self._size += len(part)
        return self._size - len(part)


class Code:
    """`text` holds none of the numbers in `data`, so that new ones need no new build."""

    def __init__(self, program: Program, is_cuda: bool) -> None:
        self._steps = program.steps
        self._firsts = np.array([step.first for step in self._steps])
        self._data = _Pool()
        self._indices = _Pool()
        self._tables: dict[bytes, int] = {}
        self._names: dict[Step, str] = {}  # of the steps within the loop that is being written
        self._is_cuda = is_cuda
        self._dim = self._steps[0].size
        scalars = sum(step.size == 1 for step in self._steps)
        self._is_rolled = scalars > MAX_FUSED_SCALARS or len(self._steps) > MAX_FUSED_STEPS
        result = np.array([program.result])
        self._loops = self._fuse(result)
        self._first_slots, self.slots = self._allocate(result)
        members = [step for loop in self._loops.values() for step in loop]
        self.work = sum(step.work * (ELEMENTARY_WORK if ELEMENTARY.search(step.code) else 1) for step in members)
        longest = max((step.size * (step.length if step.kind == "reduce" else 1) for step in members), default=1)
        wanted = next_power_of_two(min(self.work / WORK_OF_A_THREAD, longest / ELEMENTS_OF_A_THREAD))
        self.point_threads = min(wanted, MAX_POINT_THREADS) if is_cuda else 1

        self.has_jumps = any(JUMPS.search(step.code) for step in members)

        statements = ["\n".join(self._loop(step)) for step in self._steps[1:] if step in self._loops]
        statements = list(rolled(statements, self._indices.add) if self._is_rolled else map(as_written, statements))
        lines = "\n".join(statements).splitlines()
        self.text = "\n".join(
            [
                '#include "operators.h"',
                "FLATTEN INLINE vreal objective_value(",
                "    [[maybe_unused]] const vreal* x, [[maybe_unused]] vreal* scratch,",
                "    [[maybe_unused]] const real* __restrict__ data, [[maybe_unused]] const real* run_data,",
                "    [[maybe_unused]] const int* __restrict__ indices) {",
                *lines,
                f"return {as_written(self._read(result))};",
                "}",
            ]
        )
        self.data = np.concatenate(self._data.parts).astype(float)
        self.indices = np.concatenate(self._indices.parts).astype(np.int32)
        if self.slots > MAX_SLOTS or len(self.data) > MAX_NUMBERS or len(statements) > MAX_STATEMENTS:
            raise too_large()
        self.sizes = constants(
            {
                "DIM": self._dim,
                "SLOTS": self.slots - self._dim,
                "DATA_SIZE": len(self.data),
                "POINT_THREADS": self.point_threads,
                "IS_SHORT": len(lines) <= MAX_INLINED_LINES
                and not self._is_rolled
                and not ELEMENTARY.search(self.text),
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
            is_cut = is_long and 2 < step.size <= MAX_CUT_SIZE and not self._is_cuda
            if is_cut or (self._is_rolled and step.size <= MAX_UNFUSED_SIZE):
                loop = step
            loops.setdefault(loop, []).insert(0, step)
            for operand in step.addresses:
                if step.kind != "matmul" and (whole := self._whole_of(operand)):
                    readers.setdefault(whole, set()).add(loop)
                else:
                    readers |= {self._steps[maker]: {None} for maker in set(self._makers(operand).tolist())}
        return loops

    def _allocate(self, result: np.ndarray) -> tuple[np.ndarray, int]:
        """Each kept step's first slot, by first fit, and the number of slots. The coordinates have the first ones."""
        last_reader = np.zeros(len(self._steps), dtype=np.int64)
        for number, loop in enumerate(self._steps):
            for step in self._loops.get(loop, ()):
                for operand in step.addresses:
                    last_reader[self._makers(operand)] = number
        last_reader[[0, *self._makers(result)]] = len(self._steps)

        first_slots = np.zeros(len(self._steps), dtype=np.int64)
        live = np.empty((3, 0), np.int64)  # the first slots in order, their ends, and their last readers
        total = 0
        for number, step in enumerate(self._steps):
            if step not in self._loops:
                continue
            live = live.compress(live[2] >= number, axis=1)
            free_from = np.append(0, live[1])
            gap = int(np.append(live[0] - free_from[:-1] >= step.size, True).argmax())
            first_slots[number] = first = int(free_from[gap])
            live = np.hstack([live[:, :gap], [[first], [first + step.size], [last_reader[number]]], live[:, gap:]])
            total = max(total, first + step.size)
        return first_slots, total

    def _slots(self, addresses: np.ndarray) -> np.ndarray:
        makers = self._makers(addresses)
        return addresses - self._firsts[makers] + self._first_slots[makers]

    def _pointer(self, address: int) -> str:
        (slot,) = self._slots(np.array([address]))
        return f"(x + {offset(slot)})" if slot < self._dim else f"(scratch + {offset(slot - self._dim)})"

    def _read(self, operand: Operand) -> str:
        """The operand's number `i`."""
        if isinstance(operand, Constant):
            return f"splat(data[{offset(self._data.add(operand.values))}{' + i' * (len(operand.values) > 1)}])"
        if isinstance(operand, Table):
            return f"data + {offset(self._shared(operand.values))}"
        if isinstance(operand, RunData):
            return f"splat(run_data[{offset(operand.offset)} + i])"
        whole = self._whole_of(operand)
        if whole and whole not in self._loops:
            return self._names[whole]
        slots = self._slots(operand)
        apart = spacing(slots)
        if apart is not None and (slots[0] < self._dim) == (slots[-1] < self._dim):
            return f"{self._pointer(operand[0])}[{0 if len(slots) == 1 else f'{apart} * i'}]"
        return f"gather(x, scratch, indices[{offset(self._indices.add(slots))} + i])"

    def _shared(self, values: np.ndarray) -> int:
        """Where a matrix or a table is in the data, which holds it only once."""
        if (key := values.tobytes()) not in self._tables:
            self._tables[key] = self._data.add(values)
        return self._tables[key]

    def _formula(self, step: Step) -> str:
        return step.code.format_map({name: self._read(operand) for name, operand in step.operands.items()})

    def _loop(self, step: Step) -> list[str]:
        result = self._pointer(step.first)
        self._names = {each: f"number_{number}" for number, each in enumerate(self._loops[step][:-1])}
        body = [f"  const vreal {name} = opaque({self._formula(each)});" for each, name in self._names.items()]
        if step.kind == "map" and step.size == 1 and self.point_threads == 1:  # quicker to build with no lambda
            return ["{ [[maybe_unused]] constexpr int i = 0;", *body, f"  {result}[0] = {self._formula(step)};", "}"]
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
            first = offset(self._shared(matrix.values))
            shape = f"{rows}, {step.length}, {len(matrix.values) // step.length}"
            return [f"matmul<{shape}>({result}, scratch, {self._pointer(source[0])}, data + {first});"]
        call = f"{step.kind}_rows<{rows}, {step.length}, {step.code}>({result}, scratch, {IDENTITIES[step.code]},"
        return [f"{call} [&]([[maybe_unused]] int i) -> vreal {{", *body, f"  return {self._read(source)};", "});"]
