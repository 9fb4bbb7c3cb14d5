"""The C++ of a program: a statement for each node that the schedule does not fuse."""

import numpy as np

from gpucs.compiler import refuse, too_large
from gpucs.compiler.cpp.expressions import JOINS, TYPES, Expressions
from gpucs.compiler.cpp.index import Index
from gpucs.compiler.ir.graph import MAX_TURNS, Carry, Loop, Node, Program
from gpucs.compiler.ir.primitives import ELEMENTARY_WORK, PRIMITIVES

MAX_SLOTS = 1 << 22  # numbers that one point keeps at a time
MAX_LINES = 20_000  # more take over a minute to build
MAX_SHORT_LINES = 16  # a shorter objective keeps its numbers in registers, and is built into each caller on CUDA
MAX_INLINED_SERIES = 16  # with more sines, cosines, exponentials and logarithms, they are called, for a quicker build
SERIES = ("sin", "cos", "exp", "log")  # a CPU applies these to whole arrays
USUAL_TURNS = 30  # of a loop that ends on a value and has no count of its own
HEAD = """#include "operators.h"
FLATTEN INLINE vreal objective_value(
    [[maybe_unused]] const vreal* x, [[maybe_unused]] vreal* scratch, [[maybe_unused]] const real* __restrict__ data,
    [[maybe_unused]] const run_real* run_data, [[maybe_unused]] const int64* __restrict__ integers,
    [[maybe_unused]] const Taps taps) {"""


class Code(Expressions):
    """A function that returns the first output, and writes the others to its taps.

    Attributes:
        text: it holds no real constant, so that new ones need no new build.
        parallel_work: the part of `work` that the threads of a point can share, and `longest` is its longest loop.
    """

    def __init__(self, program: Program, dtype: np.dtype, is_cuda: bool) -> None:
        super().__init__(program, dtype, is_cuda)
        self._is_cuda = is_cuda
        self._is_unsynchronized = False  # whether a thread may still have to read scratch memory for a variable
        self.parallel_work = 0
        self.longest = 1
        nodes = self.schedule.order.nodes
        self._calls_series = not is_cuda and sum(node.op in SERIES for node in nodes) > MAX_INLINED_SERIES
        self._body(None)
        self.text = "\n".join([HEAD, *self.lines, "}"])
        self.slots = self.memory.slots
        if self.slots > MAX_SLOTS:
            raise too_large(f"a point keeps {self.slots:,} numbers")
        primitives = [PRIMITIVES[node.op] for node in nodes if node.op in PRIMITIVES]
        self.has_jumps = any(each.jumps for each in primitives) or any(node.dtype.kind in "iu" for node in nodes)
        is_plain = all(each.work < ELEMENTARY_WORK for each in primitives) and not self.schedule.order.carries
        self.is_short = is_plain and len(self.lines) <= MAX_SHORT_LINES + len(program.outputs) * 3

    def _body(self, loop: Loop | None) -> None:
        for node in self.schedule.statements[loop]:
            before = self.work
            if node.op == "end":
                self._end(*node.inputs)
            elif node.op == "loop":
                self._loop(node)
            elif node.op == "final":
                self._final(node)
            elif node.op == "sums":
                self._sums(node)
            elif node.size == 1:
                self.variables[node] = self._single(node)
            else:
                self._synchronize()
                getattr(self, f"_{node.op}", self._map)(node)
            if node.op != "loop" and (node.size > 1 or node.op == "reduce"):
                self.parallel_work += self.work - before
                self.longest = max(self.longest, node.inputs[0].size if node.op == "reduce" else node.size)
            self.memory.finish(node)
            if len(self.lines) > MAX_LINES:
                raise too_large(f"over {MAX_LINES:,} lines of C++")

    def _synchronize(self) -> None:
        if self._is_unsynchronized and self._is_cuda:
            self.lines.append("sync_point();")
        self._is_unsynchronized = False

    def _end(self, value: Node, *others: Node) -> None:
        with self.block("if (taps.outputs) {", "}"):
            work = self.work
            for first, node in zip(np.cumsum([0, *(each.size for each in others)]), others, strict=False):
                with self._elements(node.size) as index:
                    self.lines.append(f"put_output(taps, {first} + i, {self.converted(node, index, 'vreal')});")
            self.work = work
        self.lines.append(f"return {self.element(value, Index())};")

    def _single(self, node: Node) -> str:
        """On CUDA, each thread of a point computes it."""
        self._is_unsynchronized = True
        if node.op == "reduce" and node.dtype.kind == "f":
            arguments, identity = self.join_of(node)
            name = f"v{len(self.lines)}"
            self.terms(node, Index(), f"const vreal {name} = reduce_row<{arguments}>(scratch, {identity}, [&](", "});")
            return self.named(self.narrowed(node, name))
        if node.op in SERIES and self._calls_series:
            self.work += self.repeats * ELEMENTARY_WORK
            call = f"series::call<series::{node.op.title()}>({self.element(node.inputs[0], Index())})"
            return self.named(self.narrowed(node, call))
        return self.computed(node, Index())

    def _sums(self, node: Node) -> None:
        """One loop for all, so that what their terms share stays in registers. A point has one thread."""
        name = self.variables[node] = f"sums{len(self.lines)}"
        self.lines.append(f"vreal {name}[{len(node.inputs)}] = {{}};")
        length = node.inputs[0].size
        with self.block(f"UNROLL(1) for (int i = 0; i < {length}; i++) {{", "}", length):
            for place, terms in enumerate(node.inputs):
                formula = " * ".join(self.vector(each, Index.over("i", length)) for each in self._factors(terms))
                self.lines.append(f"{name}[{place}] += {formula};")
                self.work += self.repeats

    def _factors(self, node: Node) -> tuple[Node, ...]:
        """Of a product that nothing has stored, so that it can join a sum by a fused multiply-add."""
        if node.op == "view" and len(node.inputs) == 1 and node.detail.is_all_of(node.inputs[0].size):
            node = node.inputs[0]
        return node.inputs if node.op == "multiply" and node not in self.memory.buffers else (node,)

    def _allocate(self, holder: object, node: Node) -> str:
        per_element = 8 // self.dtype.itemsize if TYPES[node.dtype.kind] == "vint" else 1
        self.memory.allocate(holder, node.size * per_element)
        return self.slots_of(holder)

    def _copy(self, node: Node, target: str) -> None:
        with self._elements(node.size) as index:
            self.work += self.repeats
            self.lines.append(f"write({target}, i, {self.vector(node, index)});")

    def _staged(self, node: Node) -> tuple[Node, object]:
        """A copy in memory of its own, and the holder to release."""
        copy = Node("copy", node.dtype, node.shape)
        holder = object()
        self._copy(node, self._allocate(holder, node))
        self.memory.buffers[copy] = self.memory.buffers[holder]
        return copy, holder

    def _map(self, node: Node) -> None:
        target = self._allocate(node, node)
        if (
            node.op in SERIES
            and not self._is_cuda
            and (node.size > 2 or self._calls_series)
            and node.dtype == self.dtype
        ):
            self._copy(node.inputs[0], target)
            self.lines.append(f"series::apply_to_all<series::{node.op.title()}>({target}, {node.size});")
            self.work += self.repeats * node.size * ELEMENTARY_WORK
            return
        with self._elements(node.size) as index:
            self.lines.append(f"write({target}, i, {self.computed(node, index)});")

    def _reduce(self, node: Node) -> None:
        if node.dtype != self.dtype:
            return self._map(node)
        arguments, identity = self.join_of(node)
        call = f"reduce_rows<{node.size}, {arguments}>({self._allocate(node, node)}, scratch, {identity}, "
        self.terms(node, Index.over("row", node.size), f"{call}[&]([[maybe_unused]] int row, ", "});", node.size)

    def _scan(self, node: Node) -> None:
        rows = node.size // node.shape[-1]
        arguments, identity = self.join_of(node)
        call = f"scan_rows<{rows}, {arguments}>({self._allocate(node, node)}, {identity}, "
        self.terms(node, Index.over("row", rows), f"{call}[&]([[maybe_unused]] int row, ", "});", rows)

    def _argsort(self, node: Node) -> None:
        (keys,) = node.inputs
        length = node.shape[-1]
        copy, holder = self._staged(keys)
        arguments = f"{node.size // length}, {length}, {TYPES[keys.dtype.kind]}"
        self.lines.append(f"sort_rows<{arguments}>({self.slots_of(copy)}, {self._allocate(node, node)});")
        self.work += self.repeats * node.size * length.bit_length() ** 2
        self.memory.release(holder)

    def _matmul(self, node: Node) -> None:
        rows, matrix = node.inputs
        inner, columns = matrix.shape
        rows, holder = (rows, None) if rows in self.memory.buffers else self._staged(rows)
        operands = f"{self._allocate(node, node)}, scratch, {self.slots_of(rows)}, data + {self.reals.first_of(matrix)}"
        self.lines.append(f"matmul<{rows.size // inner}, {inner}, {columns}>({operands});")
        self.work += self.repeats * node.size * inner
        if holder:
            self.memory.release(holder)

    def _cholesky(self, node: Node) -> None:
        refuse("uses cholesky, which cannot be inlined")

    def _update(self, node: Node) -> None:
        """In place, where nothing later needs the base."""
        base, values, places = node.inputs
        uses = self.memory.last_uses(base, node)
        holders = []
        if len(uses) > 1 and values.size > 1:  # what is written is read from the base, and must not see itself
            values, holder = self._staged(values)
            holders = [holder]
        if uses and (len(uses) == 1 or node.op == "update"):
            self.memory.hold(node, self.memory.buffers[base])
        elif base.op == "empty":
            self._allocate(node, node)
        else:
            self._copy(base, self._allocate(node, node))
        target = self.slots_of(node)
        is_scatter = node.op == "scatter"
        count = places.size if is_scatter else node.detail.size
        with self._elements(count, "for_elements_in_turn" if is_scatter else "for_elements") as index:
            shift = Index(shift=self.element(places, index))
            place = shift if is_scatter else index.through(node.detail).plus(shift)
            self.work += self.repeats
            formula = self.vector(values, index)
            if is_scatter and node.detail:
                before = f"read<{TYPES[node.dtype.kind]}>({target}, {place})"
                formula = self.narrowed(node, f"{JOINS[node.detail]}({before}, {formula})")
            self.lines.append(f"write({target}, {place}, {formula});")
        for holder in holders:
            self.memory.release(holder)

    _scatter = _update

    def _loop(self, node: Node) -> None:
        loop = node.detail
        carries = list(self.schedule.order.carries[loop])
        self._synchronize()
        for carry in carries:
            self._begin_carry(carry, node)
        counter = f"turn{len(self.lines)}"
        test = f"{counter} < {loop.count}"
        if loop.running:
            test += f" && is_any_running({self.variables[loop.running]})"
        for each in self.schedule.order.nodes:
            if each.op == "counter" and each.detail is loop:
                self.variables[each] = counter
            elif each.op == "carried" and each.detail.loop is loop:
                self._stand_for(each, each.detail)
        turns = USUAL_TURNS if loop.may_end_early and loop.count == MAX_TURNS else loop.count
        with self.block(f"UNROLL(1) for (int64 {counter} = 0; {test}; {counter}++) {{", "}", turns):
            self._is_unsynchronized = True
            self._body(loop)
            self._hand_on(carries)
        self._is_unsynchronized = True
        finals = {each.detail for each in self.schedule.statements[node.scope] if each.op == "final"}
        for carry in (carry for carry in carries if carry.first.size > 1 and carry not in finals):
            self.memory.release(carry)

    def _begin_carry(self, carry: Carry, statement: Node) -> None:
        first = carry.first
        if first.size == 1:
            is_uniform = {first, carry.next} <= self.schedule.uniform
            formula = (self.element if is_uniform else self.vector)(first, Index())
            self.variables[carry] = name = f"carried{len(self.lines)}"
            self.lines.append(f"{'int64' if is_uniform else TYPES[first.dtype.kind]} {name} = {formula};")
        elif [use.route[:1] for use in self.memory.last_uses(first, statement)] == [("first",)]:
            self.memory.hold(carry, self.memory.buffers[first])
        else:
            self._synchronize()
            self._copy(first, self._allocate(carry, first))
        self._is_unsynchronized |= first.size == 1

    def _stand_for(self, node: Node, carry: Carry) -> None:
        if node.size == 1:
            self.variables[node] = self.variables[carry]
        else:
            self.memory.hold(node, self.memory.buffers[carry])

    def _final(self, node: Node) -> None:
        self._stand_for(node, node.detail)
        if node.size > 1:
            self.memory.release(node.detail)

    def _hand_on(self, carries: list[Carry]) -> None:
        """All are read before any is written, since they may trade places."""
        assignments = []
        for carry in (carry for carry in carries if carry.first.size == 1):
            read = self.element if {carry.first, carry.next} <= self.schedule.uniform else self.vector
            formula = read(carry.next, Index())
            assignments.append(f"{self.variables[carry]} = next{len(self.lines)};")
            self.lines.append(f"const auto next{len(self.lines)} = {formula};")
        buffers = self.memory.buffers
        own = [buffers[carry] for carry in carries if carry.first.size > 1]
        moved = [carry for carry in carries if carry.first.size > 1 and buffers.get(carry.next) is not buffers[carry]]
        if moved:
            self._is_unsynchronized = True
            self._synchronize()
        staged = {
            carry: self._staged(carry.next)
            for carry in moved
            if carry.next not in buffers or buffers[carry.next] in own
        }
        for carry in moved:
            self._copy(staged[carry][0] if carry in staged else carry.next, self.slots_of(carry))
        for _, holder in staged.values():
            self.memory.release(holder)
        self.lines += assignments
