"""Which nodes of a step share a loop, which are kept in memory, and in what order they are computed.

A step is a row of stages. Within one, no loop reads what another writes, so CUDA needs one barrier for each stage.
Every node goes into the latest stage that its readers allow, and an output comes before the next evaluation. A single
number is a C++ variable, which is set as its stage begins.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gpucs.compiler.ir.graph import Node
from gpucs.compiler.ir.layout import Shape
from gpucs.compiler.ir.order import Order
from gpucs.compiler.ir.primitives import PRIMITIVES
from gpucs.compiler.steps.lowering import ELEMENTWISE, ROUTINES, long_axes

SOURCES = ("input", "constant", "iota", "empty")
MAX_DEPTH = 100  # of an expression that is computed where it is read


class StageUse(NamedTuple):
    lead: int  # of the reading stage: how many stages follow it
    statement: Hashable  # the shape of a loop that several nodes may share, or else the node that has its own
    route: tuple[int, ...] = ()  # the views in between. With none, a loop reads just the element that it is at
    needs_memory: bool = False  # since elements are read several times, or all at once


@dataclass
class Stage:
    variables: list[Node] = field(default_factory=list)
    loops: dict[Shape, list[Node]] = field(default_factory=lambda: defaultdict(list))
    others: list[Node] = field(default_factory=list)  # reductions, writes and routines

    def nodes(self) -> list[Node]:
        return [*self.variables, *(node for loop in self.loops.values() for node in loop), *self.others]


class StepSchedule:
    """Attributes:
    stages: in the order in which they run.
    lives: for each node that is kept in memory, the stage that writes it and the last that reads it.
    """

    def __init__(self, outputs: Sequence[Node]) -> None:
        stages: dict[int, Stage] = defaultdict(Stage)  # by their leads
        leads: dict[Node, tuple[int, int]] = {}
        uses: dict[Node, set[StageUse]] = defaultdict(set)
        depths: dict[Node, int] = defaultdict(int)
        next_evaluation: set[StageUse] = set()
        for node in reversed(Order(outputs).nodes):
            if node.op in SOURCES:
                continue
            own = uses[node]
            if node.op in ("copy", "check") and not own:  # or its operands would have to be kept for long
                own = next_evaluation
            if node.size == 1 and node.op in (*ELEMENTWISE, "view"):
                lead = max((use.lead for use in own), default=0)
                stages[lead].variables.insert(0, node)
                own = {StageUse(lead, node, needs_memory=True)}
                depths[node] = 0
            elif node.op != "view" and not (_is_fused(node, own) and depths[node] < MAX_DEPTH):
                statement = long_axes(node.shape) if node.op in (*ELEMENTWISE, "copy", "check") else node
                lead = max((use.lead + _distance(node, statement, use) for use in own), default=0)
                (stages[lead].others if statement is node else stages[lead].loops[statement]).insert(0, node)  # type: ignore[index]
                if node.op != "check":
                    leads[node] = lead, min((use.lead for use in own), default=lead)
                own = {StageUse(lead, statement)}
                depths[node] = 0
                if node.op == "evaluate":
                    next_evaluation = own
            for position, source in enumerate(node.inputs):
                uses[source].update(_passed_on(node, position, own))
                depths[source] = max(depths[source], depths[node] + 1)
        first = max(stages)
        self.stages = [stages[first - number] for number in range(first + 1)]
        self.lives = {node: (first - written, first - read) for node, (written, read) in leads.items()}


def _is_fused(node: Node, uses: set[StageUse]) -> bool:
    """Whether it is computed where it is read. One operation on broadcast arrays is done again for each reader."""
    if node.op not in ELEMENTWISE or any(use.needs_memory for use in uses):
        return False
    is_cheap = node.op == "gather" or (node.op in PRIMITIVES and PRIMITIVES[node.op].work == 1)
    operands = node.inputs[1:] if node.op == "gather" else node.inputs
    return len(uses) == 1 or (is_cheap and all(each.size == 1 or _repeats(each) for each in operands))


def _repeats(node: Node) -> bool:
    """Whether it is a view with some element several times."""
    if node.op != "view":
        return False
    return node.size > node.inputs[0].size or any(stride == 0 for _, stride in node.detail.merged_axes())


def _distance(node: Node, statement: Hashable, use: StageUse) -> int:
    """By how many stages `node` must come before a use of it."""
    reader = use.statement
    if isinstance(reader, Node):
        are_pieces = all(each.op == "write" and each.detail.is_piece for each in (node, reader))
        return 0 if are_pieces and reader.inputs[0] is node else 1
    is_in_same_loop = statement is not node and statement == reader
    return 0 if is_in_same_loop and not use.route and not use.needs_memory else 1


def _passed_on(node: Node, position: int, uses: set[StageUse]) -> Iterator[StageUse]:
    """The uses of an input, given those of `node`."""
    source = node.inputs[position]
    is_whole = node.op in ROUTINES or (node.op in ("gather", "write") and position == 0)
    is_view = node.op == "view"
    is_moved = is_view and not (node.detail.is_all_of(source.size) and long_axes(node.shape) == long_axes(source.shape))
    for use in uses:
        route = (id(node), *use.route) if is_moved else use.route
        yield StageUse(use.lead, use.statement, route, use.needs_memory or is_whole or _repeats(node))
