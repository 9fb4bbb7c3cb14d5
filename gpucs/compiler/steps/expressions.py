"""The C++ for a vector of a node's elements, in the functions of kernels/source/arrays.h.

`at` is the position along the last axis of a vector's first lane, and `which` is a lane.
"""

import contextlib
import math
import re
from collections.abc import Iterator

import numpy as np

from gpucs.compiler.cpp.expressions import TYPES, Pool, cast_function, narrowed
from gpucs.compiler.cpp.index import Index, Term
from gpucs.compiler.ir.graph import MAX_ELEMENTS, Node
from gpucs.compiler.ir.primitives import PRIMITIVES
from gpucs.compiler.steps.lowering import Address, without_views

NAME = re.compile(r"\b[a-z]\w*")
ONE_SIDED = {"maximum": "at_least", "minimum": "at_most"}  # quicker, where the first operand is never NaN
SHIFTS = {"left_shift": "vint(as_unsigned({0}) << {1})", "right_shift": "vint(as_unsigned({0}) >> {1})"}
SIGNED_SHIFT = "{0} >> {1}"
LINES_AHEAD = 2  # of a prefetch
WORK_OF_A_GATHER = 4  # or of a cast
WORK_OF_A_BRANCH = 24  # operations for each vector, from which a line skips them where it can


class StepExpressions:
    """Each line goes into the outermost open block in which all that it names is known.

    Attributes:
        arrays: the C++ names of the nodes that lie in memory.
        gathers: how many vectors have been read lane by lane.
    """

    def __init__(self, dtype: np.dtype, is_cuda: bool) -> None:
        self.dtype = dtype
        self.is_cuda = is_cuda
        self.reals = Pool()
        self.integers = Pool()
        self.arrays: dict[Node, str] = {}
        self.variables: dict[Node, str] = {}
        self.blocks: list[list[str]] = [[]]
        self.gathers = 0
        self.known: dict[tuple[Node, Index], str] = {}  # within one statement
        self._names = 0
        self._branch_depth = 0  # of the innermost open branch, which keeps all that varies along a line
        self._depths: dict[str, int] = {}
        self._varying = {"at", "which"}  # from lane to lane
        self.length = 1  # of the axis that the lanes lie along

    def _new_name(self, depth: int, is_varying: bool) -> str:
        self._names += 1
        name = f"v{self._names}"
        self._depths[name] = depth
        if is_varying:
            self._varying.add(name)
        return name

    def _depth_of(self, text: str) -> int:
        return max((self._depths.get(each, 0) for each in NAME.findall(text)), default=0)

    def named(self, formula: str, kind: str) -> str:
        is_varying = not self._varying.isdisjoint(NAME.findall(formula))
        depth = max(self._depth_of(formula), self._branch_depth if is_varying else 0)
        name = self._new_name(depth, is_varying)
        self.blocks[depth].append(f"[[maybe_unused]] const {kind} {name} = {formula};")
        return name

    def add(self, line: str) -> None:
        self.blocks[-1].append(line)

    @contextlib.contextmanager
    def block(self, opening: str, closing: str, *variables: str) -> Iterator[None]:
        self._depths |= dict.fromkeys(variables, len(self.blocks))
        self.blocks.append([])
        yield
        lines = self.blocks.pop()
        self.blocks[-1] += [opening, *lines, closing]

    @contextlib.contextmanager
    def lanes(self, length: int, opening: str, closing: str = "});") -> Iterator[Index]:
        self.length = length
        with self.block(f"{opening}[&]([[maybe_unused]] int at) {{", closing, "at", "which"):
            yield Index.over("at", length)

    def value(self, node: Node, index: Index) -> str:
        index = Index() if node.size == 1 else index
        if node in self.variables:
            return self.variables[node]
        if (node, index) not in self.known:
            if node in self.arrays or node.op == "input":
                self.known[node, index] = self._read(node.dtype, self.arrays.get(node, node.detail), index)
            else:
                self.known[node, index] = self.computed(node, index)
        return self.known[node, index]

    def computed(self, node: Node, index: Index) -> str:
        """From the node's inputs."""
        kind = TYPES[node.dtype.kind]
        match node.op:
            case "constant":
                return self._constant(node, index)
            case "iota":
                return self._counted(index)
            case "empty":
                return f"{kind}{{}}"
            case "view":
                return self.value(node.inputs[0], index.through(node.detail))
            case "copy" | "check":
                return self.value(node.inputs[0], index)
            case "gather":
                self._prefetch(node, index)
                return self.value(node.inputs[0], self.position(node.detail, node.inputs[1:], index))
            case "checked_index":
                vector = self.value(node.inputs[0], index)
                lanes = self.length if vector in self._varying else 1
                formula = "checked_index({}, {}, {}, {}, faults)".format(vector, *node.detail, lanes)
            case "mended_power":
                formula = f"mended_power({', '.join(self.value(each, index) for each in node.inputs)})"
            case "where" if self._is_worth_a_branch(node, index):
                return self._branched(node, index)
            case "cast":
                formula = f"{cast_function(node.inputs[0], kind)}({self.value(node.inputs[0], index)})"
            case _:
                formula = self._formula(node, index)
        return self.named(formula if node.op == "where" else narrowed(node, formula, self.dtype), kind)

    def _is_worth_a_branch(self, node: Node, index: Index) -> bool:
        """Whether a whole line takes one side of a `where`, and the first side is costly."""
        condition, chosen, other = node.inputs
        if self.value(condition, index) in self._varying or not self._along_lanes(index):
            return False
        return self._work(chosen, self._fused(other)) >= WORK_OF_A_BRANCH

    def _fused(self, node: Node) -> set[Node]:
        """The nodes that are computed where `node` is read."""
        found: set[Node] = set()
        waiting = [node]
        while waiting:
            each = waiting.pop()
            if each not in found and each not in self.arrays and each not in self.variables:
                found.add(each)
                waiting += each.inputs
        return found

    def _work(self, node: Node, shared: set[Node]) -> int:
        own = [each for each in self._fused(node) - shared if each.inputs and each.op != "view"]
        return sum(PRIMITIVES[each.op].work if each.op in PRIMITIVES else WORK_OF_A_GATHER for each in own)

    def _branched(self, node: Node, index: Index) -> str:
        condition, chosen, other = node.inputs
        holds = self.value(condition, index)
        kind = TYPES[node.dtype.kind]
        otherwise = self.value(other, index)
        result = self._new_name(len(self.blocks) - 1, is_varying=True)
        self.add(f"{kind} {result} = {otherwise};")
        with self.branch(holds):
            self.add(f"{result} = {self.value(chosen, index)};")
        return result

    @contextlib.contextmanager
    def branch(self, holds: str) -> Iterator[None]:
        """`holds` is the same in all lanes."""
        known = dict(self.known)
        outer = self._branch_depth
        self._branch_depth = len(self.blocks)
        with self.block(f"if (lane({holds}, 0)) {{", "}"):
            yield
        self._branch_depth = outer
        self.known = known

    def _formula(self, node: Node, index: Index) -> str:
        first, *others = node.inputs
        if node.op in SHIFTS and (places := _only_number(others[0])) is not None and 0 <= places < 64:
            is_signed = node.op == "right_shift" and first.bounds[0] < 0
            return (SIGNED_SHIFT if is_signed else SHIFTS[node.op]).format(self.value(first, index), places)
        if places := _unsigned_shift(node):
            return SHIFTS["right_shift"].format(self.value(first.inputs[0], index), places)
        operands = [self.value(each, index) for each in node.inputs]
        if node.op in ONE_SIDED and node.dtype.kind == "f" and is_never_nan(first):
            return f"{ONE_SIDED[node.op]}({', '.join(operands)})"
        return PRIMITIVES[node.op].code.format(*operands)

    def _prefetch(self, gather: Node, index: Index) -> None:
        """Where a line is a window into a table of noise, the one that a later line will read."""
        table = without_views(gather.inputs[0])
        if self.is_cuda or not _is_noise(table):
            return
        for term in gather.inputs[1:]:
            starts, own = _through_views(term, index)
            if starts in self.arrays and own.terms and not self._along_lanes(own):
                line = f"prefetch_line({table.detail}, {self.arrays[starts]}[{own} + {LINES_AHEAD}], {self.length});"
                self.blocks[self._depth_of(line)].append(line)

    def position(self, address: Address, terms: tuple[Node, ...], index: Index) -> Index:
        position = index.through(address.layout)
        for factor, term in zip(address.factors, terms, strict=True):
            position = position.plus(self._as_index(term, index).scaled(factor))
        return position

    def _as_index(self, node: Node, index: Index) -> Index:
        if node not in self.variables:
            node, index = _through_views(node, index)
        if node.bounds[0] == node.bounds[1]:
            return Index(offset=node.bounds[0])
        if node.op == "iota" or _is_range(node):
            return index
        vector = self.value(node, index)
        is_varying = vector in self._varying
        each_lane = f"int(lane({vector}, which))" if self.is_cuda else f"lane({vector}, which)"  # as wide as addresses
        variable = each_lane if is_varying else self.named(f"lane({vector}, 0)", "int")
        return Index((Term(1, variable, min(node.bounds[1], MAX_ELEMENTS) + 1),))

    def _along_lanes(self, index: Index) -> list[tuple[int, str]]:
        return [term[:2] for term in index.terms if self._varying.intersection(NAME.findall(term.variable))]

    def _each_lane(self, kind: str, element: str) -> str:
        self.gathers += 1
        parameters = "[[maybe_unused]] int at, [[maybe_unused]] int which"
        return self.named(f"gather<{kind}>(at, {self.length}, [&]({parameters}) {{ return {element}; }})", kind)

    def _read(self, dtype: np.dtype, array: str, index: Index) -> str:
        kind = TYPES[dtype.kind]
        along = self._along_lanes(index)
        if along == [(1, "at")]:
            return self.named(f"load_lanes<{kind}>({array} + ({index}))", kind)
        if along:
            return self._each_lane(kind, f"{array}[{index}]")
        return self.named(f"broadcast<{kind}>({array}[{index}])", kind)

    def _counted(self, index: Index) -> str:
        along = self._along_lanes(index)
        if along == [(1, "at")]:
            return self.named(f"count_from({index})", "vint")
        return self._each_lane("vint", str(index)) if along else self.named(f"as_vint(int64({index}))", "vint")

    def _constant(self, node: Node, index: Index) -> str:
        number = _only_number(node)
        if node.dtype.kind == "f":
            if number is None:
                return self._read(node.dtype, f"(reals + {self.reals.first_of(node)})", index)
            return f"splat({_real_literal(number)})"
        if number is not None:
            integers = f"as_vint(int64({number}))" if number > np.iinfo(np.int64).min else "as_vint(LEAST_INTEGER)"
        elif _is_range(node):
            integers = self._counted(index)
        else:
            integers = self._read(np.dtype(int), f"(integers + {self.integers.first_of(node)})", index)
        return self.named(f"as_mask({integers} != 0)", "vmask") if node.dtype == bool else integers

    def store(self, array: str, index: Index, vector: str) -> None:
        along = self._along_lanes(index)
        if along == [(1, "at")]:
            self.add(f"store_lanes({array} + ({index}), {vector}, {self.length});")
        elif along:
            parameters = "[[maybe_unused]] int at, int which"
            self.add(f"for_each_lane(at, {self.length}, [&]({parameters}) {{")
            self.add(f"{array}[{index}] = lane({vector}, which); }});")
        else:
            self.add(f"{array}[{index}] = last_lane({vector}, {self.length});")


def _through_views(node: Node, index: Index) -> tuple[Node, Index]:
    while node.op == "view":
        index = index.through(node.detail)
        node = node.inputs[0]
    return node, index


def _only_number(node: Node) -> float | int | None:
    """Of a constant whose elements are all the same."""
    node = without_views(node)
    if node.value is None:
        return None
    first = node.value.flat[0]
    if any(node.value.strides) and node.value.tobytes() != first.tobytes() * node.size:
        return None
    return float(first) if node.dtype.kind == "f" else int(first)


def _unsigned_shift(node: Node) -> int:
    """Its places, where it is a shift and a mask that clears the sign's copies, which is how torch spells one."""
    if node.op != "bitwise_and" or node.inputs[0].op != "right_shift" or node.dtype != np.int64:
        return 0
    shifted, mask = node.inputs
    places = int(_only_number(shifted.inputs[1]) or 0)
    return places if 0 < places < 64 and _only_number(mask) == 2 ** (64 - places) - 1 else 0


def _is_range(node: Node) -> bool:
    is_of_integers = node.value is not None and node.dtype.kind == "i"
    return is_of_integers and np.array_equal(np.ravel(node.value), np.arange(node.size))


def _is_noise(node: Node) -> bool:
    return node.op == "input" and node.dtype.kind == "f" and node.detail.startswith("tables")


def _is_bound(node: Node) -> bool:
    node = without_views(node)
    return node.op == "input" and node.detail in ("low", "high")


def _is_finite(node: Node) -> bool:
    """As the bounds are, and the box's width, the options and the noise."""
    node = without_views(node)
    if node.op == "subtract":
        return all(map(_is_bound, node.inputs))
    if node.op == "input":
        return _is_bound(node) or _is_noise(node) or node.detail.startswith("params")
    return node.value is not None and bool(np.isfinite(node.value).all())


def is_never_nan(node: Node) -> bool:
    node = without_views(node)
    if node.op in ("gather", "negative"):
        return is_never_nan(node.inputs[0])
    if node.op == "multiply":
        return all(map(_is_finite, node.inputs))
    return _is_finite(node) or (node.value is not None and not np.isnan(node.value).any())


def _real_literal(number: float) -> str:
    if math.isfinite(number):
        return f"real({number.hex()})"
    return "INF - INF" if math.isnan(number) else "INF" if number > 0 else "-INF"
