"""The C++ for one element of a node, in the functions of kernels/source/operators.h."""

import contextlib
from collections.abc import Iterator

import numpy as np

from gpucs.compiler.cpp.index import Index
from gpucs.compiler.cpp.memory import Memory
from gpucs.compiler.cpp.schedule import Schedule
from gpucs.compiler.ir.graph import Node, Program
from gpucs.compiler.ir.primitives import COMPARISONS, PRIMITIVES

TYPES = {"f": "vreal", "i": "vint", "u": "vint", "b": "vmask"}
JOINS = {"add": "plus", "multiply": "times", "maximum": "maximum", "minimum": "minimum"}
IDENTITIES = {"add": "0", "multiply": "1", "maximum": "-INF", "minimum": "INF"}
INTEGER_IDENTITIES = {"add": "0LL", "multiply": "1LL", "maximum": "LEAST_INTEGER", "minimum": "~LEAST_INTEGER"}
MAX_WATCHED = 512  # conditions that a screening can tell apart


def cast_function(node: Node, kind: str) -> str:
    """That turns a vector of `node` into one of the type `kind`."""
    return {"vreal": "as_number", "vint": "as_integer"}[kind] if node.dtype == bool else f"as_{kind}"


def narrowed(node: Node, formula: str, real: np.dtype) -> str:
    """Types that are narrower than a lane's are rounded, or wrap around."""
    if node.dtype.kind == "f":
        return f"to_float32({formula})" if node.dtype.itemsize < real.itemsize else formula
    if node.dtype.kind in "iu" and node.dtype.itemsize < 8:
        return f"wrapped<{8 * node.dtype.itemsize}, {int(node.dtype.kind == 'i')}>({formula})"
    return formula


def join_of(node: Node, primitive: str) -> tuple[str, str]:
    """The function that joins vectors of `node`, and its identity."""
    is_real = node.dtype.kind == "f"
    identity = f"splat({IDENTITIES[primitive]})" if is_real else f"as_vint({INTEGER_IDENTITIES[primitive]})"
    return JOINS[primitive], identity


class Pool:
    """The constants of one type, which lie in one flat array."""

    def __init__(self) -> None:
        self.size = 1
        self._firsts: dict[Node, int] = {}

    def first_of(self, node: Node) -> int:
        if node not in self._firsts:
            self._firsts[node] = self.size
            self.size += node.size if any(node.value.strides) else 1
        return self._firsts[node]

    def packed(self, dtype: np.dtype) -> np.ndarray:
        array = np.zeros(self.size, dtype)
        for node, first in self._firsts.items():
            if any(node.value.strides):
                array[first : first + node.size].reshape(node.shape)[...] = node.value
            else:
                array[first] = node.value.flat[0]
        return array


def _is_point(holder: object) -> bool:
    """A derivative's program has two such inputs, of which one is the start of the other."""
    return isinstance(holder, Node) and holder.op == "input" and holder.detail == 0


class Expressions:
    """Attributes:
    work: the elementary operations of what has been written, for one point.
    repeats: how often the lines that are being written will run.
    conditions: the truth values that a screening watches, with their numbers.
    """

    def __init__(self, program: Program, dtype: np.dtype, is_cuda: bool) -> None:
        self.schedule = Schedule(program.outputs, is_cuda)
        self.memory = Memory(self.schedule)
        self.dtype = dtype
        self.lines: list[str] = []
        self.reals = Pool()
        self.integers = Pool()
        self.variables: dict[object, str] = {}  # of the nodes and the carries that are single numbers
        self.work = 0
        self.repeats = 1
        self.conditions: dict[Node, int] = {}
        self._known: dict[tuple[Node, Index], str] = {}  # within the innermost block
        self._run_data = dict(
            zip(program.inputs[1:], np.cumsum([0, *(x.size for x in program.inputs[1:])]), strict=False)
        )

    def type_of(self, node: Node) -> str:
        return "int64" if node in self.schedule.uniform else TYPES[node.dtype.kind]

    def slots_of(self, holder: object) -> str:
        return "x" if _is_point(holder) else f"scratch + {self.memory.buffers[holder].first}"

    def named(self, formula: str, kind: str = "auto") -> str:
        name = f"v{len(self.lines)}"
        self.lines.append(f"const {kind} {name} = {formula};")
        return name

    @contextlib.contextmanager
    def block(self, opening: str, closing: str, repeats: int = 1) -> Iterator[None]:
        outer = self._known
        self._known = dict(outer)
        self.repeats *= repeats
        self.lines.append(opening)
        yield
        self.lines.append(closing)
        self.repeats //= repeats
        self._known = outer

    @contextlib.contextmanager
    def _elements(self, count: int, loop: str = "for_elements") -> Iterator[Index]:
        with self.block(f"{loop}<{count}>([&]([[maybe_unused]] int i) {{", "});", count):
            yield Index.over("i", count)

    def vector(self, node: Node, index: Index) -> str:
        """With a number in each lane, even where they are all the same."""
        element = self.element(node, index)
        return f"as_vint({element})" if node in self.schedule.uniform else element

    def element(self, node: Node, index: Index) -> str:
        if node in self.variables:
            return self.variables[node]
        index = Index() if node.size == 1 else index
        if (node, index) not in self._known:
            if node in self.memory.buffers or _is_point(node):
                self._known[node, index] = self.named(f"read<{self.type_of(node)}>({self.slots_of(node)}, {index})")
            else:
                self._known[node, index] = self.computed(node, index)
        return self._known[node, index]

    def computed(self, node: Node, index: Index) -> str:
        """From the node's sources."""
        match node.op:
            case "input":
                return self.named(f"look_up(run_data + {self._run_data[node]}, {index})")
            case "constant":
                return self._constant(node, index)
            case "iota":
                return f"({index})" if index.shift else f"int64({index})"
            case "empty":
                return f"{self.type_of(node)}{{}}"
            case "view":
                shifts = [Index(shift=self.element(shift, Index())) for shift in node.inputs[1:]]
                return self._moved(node, index.through(node.detail).plus(*shifts or [Index()]))
            case "take":
                return self._moved(node, Index(shift=self.element(node.inputs[1], index)))
            case "cast":
                return self.named(self.narrowed(node, self.converted(node.inputs[0], index, self.type_of(node))))
            case "one of sums":
                return f"{self.variables[node.inputs[0]]}[{node.detail}]"
            case "reduce":
                return self._joined_row(node, index)
        read = self.element if node in self.schedule.uniform else self.vector
        formula = PRIMITIVES[node.op].code.format(*(read(each, index) for each in node.inputs))
        self.work += self.repeats * PRIMITIVES[node.op].work
        name = self.named(formula if node.op == "where" else self.narrowed(node, formula), self.type_of(node))
        is_condition = node.op in COMPARISONS or (node.op == "bitwise_and" and node.dtype == bool and node.size == 1)
        if is_condition and len(self.conditions) < MAX_WATCHED:
            self.lines.append(f"watch(taps, {self.conditions.setdefault(node, len(self.conditions))}, {name});")
        return name

    def _constant(self, node: Node, index: Index) -> str:
        if node.dtype.kind != "f" and not any(node.value.strides):
            number = int(node.value.flat[0])
            text = "LEAST_INTEGER" if number == np.iinfo(np.int64).min else f"({number}LL)"
        else:
            pool, name = (self.reals, "data") if node.dtype.kind == "f" else (self.integers, "integers")
            text = f"look_up({name} + {pool.first_of(node)}, {index if any(node.value.strides) else 0})"
        if node.dtype.kind == "f" or node in self.schedule.uniform:
            return text
        return f"as_mask(as_vint({text}) != 0)" if node.dtype == bool else f"as_vint({text})"

    def _moved(self, node: Node, index: Index) -> str:
        read = self.element if node in self.schedule.uniform else self.vector
        return read(node.inputs[0], index)

    def converted(self, node: Node, index: Index, kind: str) -> str:
        return f"{cast_function(node, kind)}({self.vector(node, index)})"

    def narrowed(self, node: Node, formula: str) -> str:
        return narrowed(node, formula, self.dtype)

    def join_of(self, node: Node) -> tuple[str, str]:
        """The template arguments and the identity of a reduction or a scan."""
        join, identity = join_of(node, node.detail)
        return f"{node.inputs[0].shape[-1]}, {TYPES[node.dtype.kind]}, {join}", identity

    def terms(self, node: Node, row: Index, opening: str, closing: str, rows: int = 1) -> None:
        """A lambda for the terms of a reduction or a scan. `opening` ends with its parameters but for the last."""
        (source,) = node.inputs
        length = source.shape[-1]
        variable = f"k{len(self.lines)}"
        with self.block(f"{opening}[[maybe_unused]] int {variable}) {{", closing, rows * length):
            self.work += self.repeats
            term = self.vector(source, row.scaled(length).plus(Index.over(variable, length)))
            self.lines.append(f"return {term};")

    def _joined_row(self, node: Node, row: Index) -> str:
        """By one thread."""
        arguments, identity = self.join_of(node)
        name = f"v{len(self.lines)}"
        self.terms(node, row, f"const auto {name} = join_terms<{arguments}, 1>(0, {identity}, [&](", "});")
        return self.named(self.narrowed(node, name))
