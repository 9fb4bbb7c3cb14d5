"""The C++ of a step: its stages, one after another."""

import contextlib
import copy
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpucs.compiler import too_large
from gpucs.compiler.cpp.expressions import TYPES, join_of, narrowed
from gpucs.compiler.cpp.index import Index
from gpucs.compiler.ir.graph import Node, current
from gpucs.compiler.ir.layout import Shape
from gpucs.compiler.python.outside import Read
from gpucs.compiler.steps.expressions import ONE_SIDED, StepExpressions, is_never_nan
from gpucs.compiler.steps.lowering import ROUTINES, long_axes, lowered, without_views
from gpucs.compiler.steps.memory import ScratchArray, StepMemory
from gpucs.compiler.steps.recording import Argument, Recorded
from gpucs.compiler.steps.schedule import StepSchedule

MAX_LINES = 12_000  # more take over a minute to build
# For a quicker build, a step with more loops than this unrolls only those over several lines, or none at all.
MAX_LOOPS_UNROLLED_ALL = 20
MAX_LOOPS_UNROLLED = 60
MIN_SKIPPED_LINE = 96  # numbers. A CPU copies fewer in less time than a mispredicted branch takes


@dataclass(eq=False)
class CompiledStep:
    """A step's C++ statements, with the constants that they read.

    Attributes:
        changed: the positions in the state of the entries that it writes to their second copies.
        following: the state that it leaves.
        evaluations: the points that it evaluates.
        work: the elements of all its loops.
        generalizations: for other sizes of the population, by their schedule.
    """

    text: str
    reals: np.ndarray
    integers: np.ndarray
    scratch: list[ScratchArray]
    longest_sort: int
    changed: list[int]
    following: tuple[Argument, ...]
    evaluations: int
    work: int
    reads: list[Read] = field(default_factory=list)
    generalizations: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, recorded: Recorded, is_cuda: bool) -> "CompiledStep":
        code = StepCode(lowered(recorded.effects, recorded.outputs, recorded.dtype, is_cuda), recorded.dtype, is_cuda)
        return cls(
            text=code.text,
            reals=code.reals.packed(recorded.dtype),
            integers=code.integers.packed(np.dtype(np.int64)),
            scratch=code.memory.scratch,
            longest_sort=code.longest_sort,
            changed=[each for each in range(len(recorded.following)) if f"next{each}" in code.arrays.values()],
            following=recorded.following,
            evaluations=recorded.evaluations,
            work=code.work,
        )


class StepCode(StepExpressions):
    """`outputs` are lowered. The text sets lanes of `faults` where only Python can go on."""

    def __init__(self, outputs: Sequence[Node], dtype: np.dtype, is_cuda: bool) -> None:
        super().__init__(dtype, is_cuda)
        schedule = StepSchedule(outputs)
        # Whether a slice is a whole array changes as a population shrinks, and the text must not.
        self.memory = StepMemory(schedule, selects_in_place=not current().keeps_ranges)
        self.arrays = self.memory.names
        self._loops = sum(len(stage.loops) for stage in schedule.stages)
        self.longest_sort = 0
        self.work = 0
        for stage in schedule.stages:
            for node in stage.variables:
                self.known = {}
                self.variables[node] = self.computed(node, Index())
            for shape, nodes in stage.loops.items():
                self._loop(shape, nodes)
            others = sorted(stage.others, key=lambda node: node.op in ROUTINES)
            for node in others:
                self.known = {}
                getattr(self, f"_{node.op}")(node)
            if not others or others[-1].op not in ROUTINES:  # which end with their own
                self.add("barrier();")
            if len(self.blocks[0]) > MAX_LINES:
                raise too_large(f"over {MAX_LINES:,} lines of C++")
        self.text = "\n".join(self.blocks[0])

    @contextlib.contextmanager
    def _rows(self, shape: Shape, length: int, loop: str = "for_lines") -> Iterator[Index]:
        """A loop over `shape`, whose elements are lines of `length` numbers. It gives the line's number."""
        rows = math.prod(shape)
        self.work += rows * length
        parameters = "[[maybe_unused]] int row, [[maybe_unused]] Span span"
        with self.block(f"{loop}({rows}, {length}, [&]({parameters}) {{", "});", "row"):
            index = Index()
            for axis, extent in enumerate(shape):
                inner = math.prod(shape[axis + 1 :])
                coordinate = self.named(f"unsigned(row) / {inner} % {extent}", "int") if len(shape) > 1 else "row"
                index = index.plus(Index.over(coordinate, extent).scaled(inner))
            yield index

    @contextlib.contextmanager
    def _elements(self, shape: Shape, loop: str = "for_lines") -> Iterator[Index]:
        *outer, length = long_axes(shape) or (1,)
        lanes = "for_lanes_unrolled" if self._unrolls(tuple(outer)) else "for_lanes"
        with self._rows(tuple(outer), length, loop) as row, self.lanes(length, f"{lanes}(span, ") as along:
            yield row.scaled(length).plus(along)

    def _unrolls(self, lines: Shape) -> bool:
        return not self.is_cuda and self._loops <= (MAX_LOOPS_UNROLLED if lines else MAX_LOOPS_UNROLLED_ALL)

    def _loop(self, shape: Shape, nodes: list[Node]) -> None:
        self.known = {}
        with self._elements(shape) as index:
            for node in nodes:
                if node in self.memory.selections:
                    self._select_in_place(node, index)
                    continue
                vector = self.known[node, index if node.size > 1 else Index()] = self.computed(node, index)
                if node.op == "check":
                    self.add(f"faults |= {vector} & lanes_within({self.length});")
                else:
                    self.store(self.arrays[node], index, vector)

    def _select_in_place(self, node: Node, index: Index) -> None:
        selection = self.memory.selections[node]
        condition, chosen, _ = selection.inputs
        holds = self.value(condition, index)
        if self.is_cuda or self.length >= MIN_SKIPPED_LINE or self._is_worth_a_branch(selection, index):
            with self.branch(holds):
                self.store(self.arrays[node], index, self.value(chosen, index))
        else:
            address = f"{self.arrays[node]} + ({index})"
            self.add(f"store_lanes_if({holds}, {address}, {self.value(chosen, index)}, {self.length});")

    def _write(self, node: Node) -> None:
        _, values, *terms = node.inputs
        address = node.detail
        target = self.arrays[node]
        shape = address.layout.shape
        if address.join:
            with self._rows(long_axes(shape), 1, "for_lines_in_turn") as index:
                place = f"{target}[{self.position(address, tuple(terms), index)}]"
                joined = f"{join_of(node, address.join)[0]}(broadcast<{TYPES[node.dtype.kind]}>({place}), "
                formula = narrowed(node, f"{joined}{self.value(values, index)})", self.dtype)
                self.add(f"{place} = lane({formula}, 0);")
            return
        with self._elements(shape, "for_lines_in_turn" if address.may_repeat else "for_lines") as index:
            self.store(target, self.position(address, tuple(terms), index), self.value(values, index))

    def _reduce(self, node: Node) -> None:
        """With the lanes along the joined axis or across it, whichever gathers less."""
        ways = [StepCode._reduce_along] if node.size == 1 else [StepCode._reduce_along, StepCode._reduce_across]
        gathers = []
        for way in ways:
            trial = copy.copy(self)
            trial.blocks = [[]]
            trial.known = {}
            trial._varying = set(self._varying)
            way(trial, node)
            gathers.append(trial.gathers)
        ways[gathers.index(min(gathers))](self, node)

    def _reduce_along(self, node: Node) -> None:
        (source,) = node.inputs
        length = source.shape[-1]
        kind = TYPES[node.dtype.kind]
        join, identity = _join_of(node)
        with self._rows(long_axes(node.shape), length, "for_lines_to_join") as row:
            with self.lanes(length, f"const {kind} total = join_lanes<{kind}, {join}>(span, {identity}, ") as along:
                self.add(f"return {self.value(source, row.scaled(length).plus(along))};")
            total = narrowed(node, "total", self.dtype)
            self.add(f"if (span.is_first()) {self.arrays[node]}[{row}] = lane({total}, 0);")

    def _reduce_across(self, node: Node) -> None:
        (source,) = node.inputs
        length = source.shape[-1]
        kind = TYPES[node.dtype.kind]
        join, identity = _join_of(node)
        self.work += source.size
        with self._elements(node.shape) as index:
            opening = f"const {kind} total = join_in_turn<{kind}, {join}>({length}, {identity}, "
            with self.block(f"{opening}[&]([[maybe_unused]] int k) {{", "});", "k"):
                self.add(f"return {self.value(source, index.scaled(length).plus(Index.over('k', length)))};")
            self.store(self.arrays[node], index, narrowed(node, "total", self.dtype))

    def _call(self, function: str, node: Node) -> None:
        """A routine, on the rows of its first input."""
        source = node.inputs[0]
        length = source.shape[-1]
        self.work += source.size
        source = without_views(source)
        given = self.arrays.get(source, source.detail)
        self.add(f"{function}({given}, {self.arrays[node]}, {source.size // length}, {length});")

    def _evaluate(self, node: Node) -> None:
        self._call("evaluate", node)

    def _argsort(self, node: Node) -> None:
        self.longest_sort = max(self.longest_sort, node.shape[-1])
        self._call("argsort", node)

    def _scan(self, node: Node) -> None:
        self._call(f"scan<{TYPES[node.dtype.kind]}, {join_of(node, node.detail)[0]}>", node)

    def _series(self, node: Node) -> None:
        self._call(f"apply_series<series::{node.detail.title()}>", node)

    def _cholesky(self, node: Node) -> None:
        self._call("cholesky", node)


def _join_of(reduction: Node) -> tuple[str, str]:
    """The C++ of its function, and of that function's identity."""
    join, identity = join_of(reduction, reduction.detail)
    is_simple = reduction.dtype.kind == "f" and is_never_nan(reduction.inputs[0])
    return ONE_SIDED.get(join, join) if is_simple else join, identity
