"""Loop fusion: which nodes get a statement of their own, and which are computed where they are read.

A single number is a C++ variable, and an array with a statement lies in scratch memory.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from gpucs.compiler.ir.graph import Loop, Node
from gpucs.compiler.ir.order import Order
from gpucs.compiler.ir.primitives import ELEMENTARY_WORK, PRIMITIVES

# A CPU overlaps the iterations of a loop only where they are short. An elementary function ends a loop too.
LONGEST_CPU_LOOP = 12  # operations
MAX_DEPTH = 150  # of an expression, on any device
MAX_CUT_SIZE = 512  # a loop over more numbers is not cut for that, since they would not stay in the cache
MAX_STORED_SIZE = 16_384  # a larger array is computed again for each of its readers,
MAX_RECOMPUTATIONS = 8  # if they are no more than these
CHEAP_OPERATIONS = ("add", "subtract", "multiply", "negative")  # which the loop of many sums computes again,
MAX_CHEAP_READERS = 3  # unless more loops than these read them
SOURCES = ("input", "constant", "iota", "empty", "counter")  # they need no statement
# A CPU computes these once, and not in each lane, on integers that are the same for all points.
UNIFORM_OPERATIONS = "add subtract multiply negative maximum minimum floor_divide remainder view take".split()


class Use(NamedTuple):
    statement: Node
    route: tuple[object, ...] = ()  # the views in between, and a word where the statement reads in a way of its own


class Schedule:
    """Attributes:
    statements: those of each loop's body, and under None those outside all loops.
    uses: of each node. The outputs are used by `end`.
    uniform: the integers that do not depend on the point.
    """

    def __init__(self, outputs: Sequence[Node], is_cuda: bool) -> None:
        self.order = Order(outputs)
        self.end = Node("end", outputs[0].dtype, (), tuple(outputs))
        self.statements: dict[Loop | None, list[Node]] = defaultdict(list)
        self.uses: dict[Node, set[Use]] = defaultdict(set)
        self.uniform = self._uniform()
        self._is_cuda = is_cuda
        self._lengths: dict[Node, int] = defaultdict(int)  # of each statement's loop
        self._depths: dict[Node, int] = defaultdict(int)  # of each node below its statement
        for node in (self.end, *reversed(self.order.nodes)):
            uses = self.uses[node]
            if node is self.end or self._needs_statement(node, uses):
                self.statements[node.scope].append(node)
                uses = {Use(node)}
                self._depths[node] = 0
            for position, source in enumerate(self.order.sources(node)):
                self._depths[source] = max(self._depths[source], self._depths[node] + 1)
                step = _step(node, position)
                self.uses[source] |= {Use(use.statement, (*step, *use.route)) for use in uses}
        for statements in self.statements.values():
            statements.reverse()

    def _uniform(self) -> set[Node]:
        found = {node for node in self.order.nodes if node.dtype.name == "int64"}
        count = -1
        while count != len(found):  # a carry is taken to be uniform until it proves not to be
            count = len(found)
            for node in [node for node in self.order.nodes if node in found and node.op not in SOURCES]:
                is_carry = node.op in ("carried", "final") and node.size == 1
                sources = (node.detail.first, node.detail.next) if is_carry else node.inputs
                if not ((is_carry or node.op in UNIFORM_OPERATIONS) and found.issuperset(sources)):
                    found.remove(node)
        return found

    def _needs_statement(self, node: Node, uses: set[Use]) -> bool:
        if node.op in SOURCES or node.op == "carried":
            return False
        if node.size == 1 or (self._depths[node] > MAX_DEPTH and node not in self.uniform):
            return True
        if node in self.uniform or node.op == "view":
            return False
        if node.op not in (*PRIMITIVES, "cast", "take", "reduce"):
            return True
        if any("repeatedly" in use.route or _scope_of(use) is not node.scope for use in uses):
            return True
        statement = next(iter(uses)).statement
        self._lengths[statement] += 1
        if node.size > MAX_STORED_SIZE:
            return len(uses) > MAX_RECOMPUTATIONS
        is_elementary = node.op in PRIMITIVES and PRIMITIVES[node.op].work == ELEMENTARY_WORK
        feeds_sums = any(use.statement.op == "sums" for use in uses)
        is_long = is_elementary or (self._lengths[statement] > LONGEST_CPU_LOOP and not feeds_sums)
        is_cut = is_long and 2 < node.size <= MAX_CUT_SIZE and not self._is_cuda
        is_cheap = feeds_sums and node.op in CHEAP_OPERATIONS and len(uses) <= MAX_CHEAP_READERS
        return is_cut or (len(uses) > 1 and not is_cheap) or node.op == "reduce"


def fuse_sums(outputs: Sequence[Node]) -> None:
    """Makes whole sums of one length into one statement. This changes their nodes, so it is the last pass."""
    order = Order(outputs)
    depths: dict[Node, int] = {}  # the most sums on a way to each node. Sums of one depth do not need each other
    groups: dict[tuple[object, ...], list[Node]] = defaultdict(list)
    for node in order.nodes:
        depths[node] = max((depths[each] for each in order.sources(node)), default=0)
        if (node.op, node.size, node.dtype.kind) == ("reduce", 1, "f") and node.detail == "add":
            depths[node] += 1
            groups[node.scope, node.inputs[0].size, depths[node]].append(node)
    for members in groups.values():
        sums = Node("sums", members[0].dtype, (), tuple(each.inputs[0] for each in members))
        sums.serial = max(each.serial for each in members)
        for place, node in enumerate(members):
            node.op = "one of sums"
            node.inputs = (sums,)
            node.detail = place


def _scope_of(use: Use) -> Loop | None:
    return use.statement.detail if "next" in use.route else use.statement.scope


def _step(node: Node, position: int) -> tuple[object, ...]:
    """How `node` reads one of its sources. Nothing stands for each element once, in order."""
    match node.op, position:
        case "view", 0 if len(node.inputs) == 2 or node.size > node.inputs[0].size:
            return ("repeatedly", node.serial)
        case "view", 0 if not node.detail.is_all_of(node.inputs[0].size):
            return (node.serial,)
        case "take", 0:
            return ("repeatedly", node.serial)
        case "reduce" | "sums", _:
            return (node.serial,)
        case "update" | "scatter", 0:
            return ("base",)
        case "loop", _:
            return ("next" if position % 2 else "first", position)
    return ()
