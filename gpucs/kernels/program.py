"""One point's share of an objective, as a list of steps, and the C++ that they become.

Every number that a step computes has an address, and a step reads arrays of addresses. So slices, rolls and the like
cost nothing, and need no rules. Only the numbers that a later loop reads are kept, each in a slot.
"""

import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from gpucs.kernels import Unavailable

MOST_STEPS = 2000  # a longer program takes more than a few seconds to build
MOST_NUMBERS = 4_000_000  # that one point computes, and that the objective reads
MOST_SLOTS = 1 << 16
# A processor overlaps the iterations of a loop only where they are short.
LONGEST_LOOP = 12  # steps
SLOW = re.compile(r"\b(a?(sin|cos|tan)h?|exp\w*|log\w*|erfc?|pow|sigmoid)\(")  # a step with one of these ends its loop
STARTS = {"plus": "0", "times": "1", "maximum": "-INFINITE", "minimum": "INFINITE"}


class Constant(NamedTuple):
    values: np.ndarray  # flat; a single value stands for all


Operand = np.ndarray | Constant  # flat addresses, or numbers that are the same for every point


@dataclass(eq=False)
class Step:
    """A map applies `code` to its operands. A fold or a scan joins rows of `length` numbers with `code`. A product
    multiplies such rows by a constant matrix."""

    kind: Literal["input", "map", "fold", "scan", "product"]
    size: int  # of its result
    operands: dict[str, Operand] = field(default_factory=dict)
    code: str = ""
    length: int = 1
    first: int = 0  # the address of its first number

    @property
    def work(self) -> int:
        return self.size * (self.length if self.kind in ("fold", "product") else 1)


class Program:
    def __init__(self, dim: int) -> None:
        self.steps = [Step("input", dim)]

    def add(self, step: Step) -> np.ndarray:
        """The addresses of the step's result."""
        step.first = self.steps[-1].first + self.steps[-1].size
        self.steps.append(step)
        if len(self.steps) > MOST_STEPS or step.first + step.size > MOST_NUMBERS:
            raise too_large()
        return np.arange(step.first, step.first + step.size)


def too_large() -> Unavailable:
    return Unavailable('the objective is too large to inline (compile="off" skips the attempt)')


class Code:
    """The C++ of `program`, whose value is at the address `result`. `text` holds none of the numbers in `data`."""

    def __init__(self, program: Program, result: int) -> None:
        self._steps = program.steps
        self._firsts = np.array([step.first for step in self._steps])
        self._data: list[np.ndarray] = [np.zeros(1)]
        self._tables: list[np.ndarray] = [np.zeros(1, dtype=np.int64)]
        self._loops = self._fuse(np.array([result]))
        sizes = np.array([step.size * (step in self._loops) for step in self._steps])
        self._first_slots = sizes.cumsum() - sizes
        self.slots = int(sizes.sum())
        self.work = sum(step.work for members in self._loops.values() for step in members)
        lines = [line for step in self._steps[1:] if step in self._loops for line in self._loop(step)]
        self.text = "\n".join(
            [
                "INLINE lanes objective_value(Slots slots, [[maybe_unused]] const real* __restrict__ data,",
                "                             [[maybe_unused]] const int* __restrict__ tables) {",
                *lines,
                f"return {self._read(np.array([result]))};",
                "}",
            ]
        )
        self.data, self.tables = np.concatenate(self._data), np.concatenate(self._tables).astype(np.int32)
        if self.slots > MOST_SLOTS or len(self.data) > MOST_NUMBERS:
            raise too_large()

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
            if loop is not step and step.size > 2 and (SLOW.search(step.code) or len(loops[loop]) >= LONGEST_LOOP):
                loop = step
            loops.setdefault(loop, []).insert(0, step)
            for operand in step.operands.values():
                if isinstance(operand, Constant):
                    continue
                if step.kind != "product" and (whole := self._whole_of(operand)):
                    readers.setdefault(whole, set()).add(loop)
                else:
                    readers |= {self._steps[maker]: {None} for maker in np.unique(self._makers(operand))}
        return loops

    def _slots(self, addresses: np.ndarray) -> np.ndarray:
        makers = self._makers(addresses)
        return addresses - self._firsts[makers] + self._first_slots[makers]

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
        if len(slots) == 1:
            return f"slots[{slots[0]}]"
        if (apart := spacing(slots)) is not None:
            return f"slots[{slots[0]} + {apart} * i]"
        return f"slots[tables[{self._append(self._tables, slots)} + i]]"

    def _formula(self, step: Step) -> str:
        return step.code.format_map({name: self._read(operand) for name, operand in step.operands.items()})

    def _loop(self, step: Step) -> list[str]:
        slot, length = self._slots(np.array([step.first]))[0], step.length
        body = [
            f"  const lanes number_{each.first} = sealed({self._formula(each)});" for each in self._loops[step][:-1]
        ]
        if step.kind == "map":
            return [
                f"for (int i = 0; i < {step.size}; i++) {{",
                *body,
                f"  slots[{slot} + i] = {self._formula(step)};",
                "}",
            ]
        source = step.operands["self"]
        rows = f"for (int row = 0; row < {len(source) // length}; row++)"
        if step.kind == "product":
            matrix = step.operands["matrix"]
            assert isinstance(source, np.ndarray) and isinstance(matrix, Constant)
            columns = len(matrix.values) // length
            places = f"slots + ({slot} + row * {columns}), slots + ({self._slots(source)[0]} + row * {length})"
            return [f"{rows} product<{length}, {columns}>({places}, data + {self._append(self._data, matrix.values)});"]
        term = ["[&]([[maybe_unused]] int i) -> lanes {", *body, f"  return {self._read(source)};", "});"]
        call = f"{step.kind}<{length}, {step.code}>"
        if step.kind == "scan":
            return [f"{rows} {call}(slots + {slot}, row * {length}, {STARTS[step.code]},", *term]
        return [f"{rows} slots[{slot} + row] = {call}(row * {length}, {STARTS[step.code]},", *term]


def spacing(numbers: np.ndarray) -> int | None:
    """How far apart `numbers` are, if evenly."""
    gaps = numbers[1:] - numbers[:-1]
    return 1 if not len(gaps) else int(gaps[0]) if (gaps == gaps[0]).all() else None
