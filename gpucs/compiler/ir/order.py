"""Dead code elimination, and an order in which the rest can be computed."""

from collections import defaultdict
from collections.abc import Sequence

from gpucs.compiler.ir.graph import Carry, Loop, Node


def operands(node: Node) -> Sequence[Node]:
    """The nodes that its value comes from. For what a loop carries, they are its first value and its next one."""
    return (node.detail.first, node.detail.next) if isinstance(node.detail, Carry) else node.inputs


class Order:
    """Attributes:
    nodes: all that `outputs` need, each after those that it needs, and otherwise as they were recorded.
    carries: those that are needed, for each loop.
    """

    def __init__(self, outputs: Sequence[Node]) -> None:
        self.carries: dict[Loop, dict[Carry, None]] = defaultdict(dict)
        needed = dict.fromkeys(outputs)
        waiting = list(needed)
        while waiting:
            node = waiting.pop()
            sources = list(node.inputs)
            carry = node.detail.running if node.op == "loop" else node.detail
            if isinstance(carry, Carry):
                self.carries[carry.loop][carry] = None
                sources += [carry.first, carry.next]
            waiting += [each for each in sources if each not in needed]
            needed |= dict.fromkeys(sources)

        placed: dict[Node, None] = {}
        waiting = sorted(needed, key=lambda node: -node.serial)
        while waiting:
            if missing := [each for each in self.sources(waiting[-1]) if each not in placed]:
                waiting += sorted(missing, key=lambda node: -node.serial)
            else:
                placed[waiting.pop()] = None
        self.nodes = list(placed)

    def sources(self, node: Node) -> Sequence[Node]:
        if node.op == "loop":
            return [each for carry in self.carries[node.detail] for each in (carry.first, carry.next)]
        return node.inputs
