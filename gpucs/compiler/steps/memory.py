"""Which array holds each node that a step keeps in memory."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from gpucs.compiler.cpp.expressions import TYPES
from gpucs.compiler.ir.graph import Node
from gpucs.compiler.steps.lowering import long_axes, without_reshapes
from gpucs.compiler.steps.schedule import StepSchedule


class ScratchArray(NamedTuple):
    """One in scratch memory."""

    name: str
    kind: str  # its vectors' type
    size: int
    first_stage: int
    last_stage: int

    def lives_beside(self, other: "ScratchArray") -> bool:
        return self.first_stage <= other.last_stage and other.first_stage <= self.last_stage


class StepMemory:
    """A write shares the array of its base. So does a `where` of whole lines with its second side, if it reads it last.

    Attributes:
        names: the C++ name of each node's array.
        scratch: the arrays that are no entry of the state.
        selections: for the nodes that are computed in place, their `where`.
    """

    def __init__(self, schedule: StepSchedule, selects_in_place: bool) -> None:
        self._selects_in_place = selects_in_place
        self.names: dict[Node, str] = {}
        self.scratch: list[ScratchArray] = []
        self.selections: dict[Node, Node] = {}
        self._lives = schedule.lives
        self._variables = {node for stage in schedule.stages for node in stage.variables}
        self._readers: dict[Node, list[tuple[int, Node]]] = defaultdict(list)  # with their stages
        for number, stage in enumerate(schedule.stages):
            for node in stage.nodes():
                for source in self._stored_sources(node.inputs):
                    self._readers[source].append((number, node))
        for node in schedule.lives:  # the latest first
            if node not in self.names:
                self._place(node)

    def _stored_sources(self, nodes: Iterable[Node]) -> set[Node]:
        """The arrays that are read to compute `nodes`."""
        seen: set[Node] = set()
        waiting = list(nodes)
        while waiting:
            node = waiting.pop()
            if node not in seen and node not in self._lives and node not in self._variables:
                waiting += node.inputs
            seen.add(node)
        return {node for node in seen if node in self._lives or node.op == "input"}

    def _place(self, last: Node) -> None:
        """Names the array of `last`, and of the earlier nodes that have it in turn."""
        output = _output_of(last)
        entry = output and output.replace("next", "state")
        chain = [last]
        while (base := self._base_of(chain[-1], entry)) in self._lives:
            chain.append(base)
        name = output or f"array{len(self.scratch)}"
        if base is not None and base.op == "input":
            name = base.detail
        elif not output:
            stages = self._lives[chain[-1]][0], self._lives[last][1]
            self.scratch.append(ScratchArray(name, TYPES[last.dtype.kind], last.size, *stages))
        self.names |= dict.fromkeys(chain, name)

    def _base_of(self, node: Node, entry: str | None) -> Node | None:
        """The node that `node` overwrites, if any. Of the inputs, that can only be the state's `entry`."""
        if node.op == "write":
            return node.inputs[0]
        is_copy = node.op == "copy" and node.inputs[0] not in self._lives
        selection = node.inputs[0] if is_copy else node
        if not self._selects_in_place or selection.op != "where" or not _is_constant_along_lines(selection.inputs[0]):
            return None
        base = without_reshapes(selection.inputs[2])
        is_spare = base.detail == entry if base.op == "input" else base in self._lives and not _output_of(base)
        stage = self._lives[node][0]
        is_last_reader = all(reader is node or number < stage for number, reader in self._readers[base])
        is_read_again = not is_last_reader or base in self._stored_sources(selection.inputs[:2])
        if not is_spare or is_read_again or base.size != node.size:
            return None
        self.selections[node] = selection
        return base


def _output_of(node: Node) -> str | None:
    return node.detail if node.op == "copy" and isinstance(node.detail, str) else None


def _is_constant_along_lines(node: Node) -> bool:
    if node.op != "view" or len(long_axes(node.shape)) < 2:
        return False
    strides = [stride for length, stride in zip(node.shape, node.detail.strides, strict=True) if length > 1]
    return strides[-1] == 0
