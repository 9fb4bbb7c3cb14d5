"""Forward-mode derivatives, as one pass over the nodes. A derivative that is known to be 0 is never computed."""

import functools
import operator
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from gpucs.compiler import refuse
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import Node, Program
from gpucs.compiler.ir.order import Order, operands
from gpucs.compiler.ir.primitives import PRIMITIVES

# A chain rule's 0 × ∞ counts as 0. Where it arises in one of these, the value itself is not finite, so a later
# operation that makes the value finite again can deal with it.
UNGUARDED = ("add", "subtract", "multiply", "negative", "absolute", "sin", "cos", "log", "divergence")


class Differentiation:
    """Of the real `outputs` by the `sources`, in any number of directions. The nodes that are `held` do not change."""

    def __init__(self, outputs: Sequence[Node], sources: Iterable[Node], held: Iterable[Node] = ()) -> None:
        self._outputs = outputs
        self._order = Order(outputs)
        self._sources = set(sources)
        active = active_nodes(self._order, self._sources, held)
        self._nodes = [node for node in self._order.nodes if node in active or node.op == "loop"]

    def along(self, seeds: Mapping[Node, Node]) -> list[Node]:
        """The derivatives in the direction in which each source changes by its seed, or not at all if it has none."""
        found = dict(seeds)
        active = _reached(self._nodes, set(seeds), self._sources)

        def tangent(node: Node) -> Node:
            return found[node] if node in found else ops.broadcast(ops.constant(0, node.dtype), node.shape)

        # A loop carries the derivatives beside its own values.
        carries = [node for node in self._nodes if node.op in ("carried", "final") and node in active]
        carried = {node.detail: ops.carried(tangent(node), node.detail.loop) for node in carries if node not in seeds}
        for node in (node for node in self._nodes if node not in self._sources):
            if node.op == "loop":
                for carry in (carry for carry in self._order.carries[node.detail] if carry in carried):
                    carried[carry].detail.first = tangent(carry.first)
                    carried[carry].detail.next = tangent(carry.next)
            elif node in active and node.op in ("carried", "final"):
                found[node] = carried[node.detail] if node.op == "carried" else ops.final(carried[node.detail])
            elif node in active and node.op in PRIMITIVES and node.op != "where":
                found[node] = _of_primitive(node, found)
            elif node in active:
                found[node] = _of_structure(
                    node, *(tangent(each) if each.dtype.kind == "f" else each for each in node.inputs)
                )
        return [tangent(output) for output in self._outputs]


def tangents(outputs: Sequence[Node], seeds: Mapping[Node, Node]) -> list[Node]:
    """The derivatives of the real `outputs`, in the direction in which each input changes by its seed."""
    return Differentiation(outputs, seeds).along(seeds)


def partial_derivative(program: Program) -> Program:
    """Of the program's value. Its point has one more number at the end: the index of the coordinate that changes."""
    point, *data = program.inputs
    value, *others = program.outputs
    extended = ops.make("input", point.dtype, (point.size + 1,), detail=0)
    seed = (ops.iota(point.size) == extended[point.size]).astype(point.dtype)
    return Program([extended, *data], [*tangents([value], {point: seed}), *others])


def may_jump(value: Node, sources: Iterable[Node]) -> bool:
    """Whether a branch or a rounding may make it discontinuous. The edge of where it is finite does not count."""
    dependent = dependent_nodes(Order([value]), sources)
    reached = [value]
    seen = {value}
    for node in reached:
        is_edge = any(each.value is not None and not np.isfinite(each.value).any() for each in node.inputs)
        is_rounding = node.op == "cast" and node.dtype.kind in "iu" and node.inputs[0].dtype.kind == "f"
        # An equality holds only on a thin set, unless both of its sides vary, as they do in argmin.
        is_thin = node.op in ("equal", "not_equal") and len(dependent.intersection(node.inputs)) < 2
        is_step = node.op in PRIMITIVES and PRIMITIVES[node.op].jumps and not is_thin
        if is_rounding or node.op == "argsort" or (is_step and not is_edge):
            return True
        followed = node.inputs[1:] if node.op == "where" and (is_edge or _is_clip(node, dependent)) else operands(node)
        reached += [each for each in followed if each in dependent and each not in seen]
        seen.update(followed)
    return False


def _is_clip(where: Node, dependent: set[Node]) -> bool:
    """As Python's `min` and `max` are recorded, with a fixed limit. One of two that vary may hide the other."""
    condition, *branches = where.inputs
    condition = condition.inputs[0] if condition.op == "invert" else condition
    is_extreme = condition.op in ("less", "less_equal") and set(condition.inputs) == set(branches)
    return is_extreme and not dependent.issuperset(branches)


def active_nodes(order: Order, sources: Iterable[Node], held: Iterable[Node] = ()) -> set[Node]:
    """Those whose derivative by the `sources` need not be 0."""
    candidates = [node for node in order.nodes if node.dtype.kind == "f"]
    candidates = [node for node in candidates if node.op not in PRIMITIVES or _has_derivative(node.op)]
    return _reached(candidates, set(sources), set(held))


def dependent_nodes(order: Order, sources: Iterable[Node]) -> set[Node]:
    """Those whose values may change with the `sources`, by jumps too."""
    return _reached(order.nodes, set(sources), set())


def _reached(nodes: Sequence[Node], found: set[Node], held: set[Node]) -> set[Node]:
    """A carry may be reached only in a later turn, hence the repetition."""
    count = 0
    while count < len(found):
        count = len(found)
        for node in nodes:
            if node not in held and not found.isdisjoint(operands(node)):
                found.add(node)
    return found


def _has_derivative(op: str) -> bool:
    return op == "where" or PRIMITIVES[op].partials is not None


def _of_primitive(node: Node, found: Mapping[Node, Node]) -> Node:
    partials = PRIMITIVES[node.op].partials(node, *node.inputs)  # type: ignore[misc]
    pairs = [(found[each], partial) for each, partial in zip(node.inputs, partials, strict=True) if each in found]
    pairs = [(tangent, partial) for tangent, partial in pairs if not (isinstance(partial, int) and partial == 0)]
    if node.op == "multiply" and node.inputs[0] is node.inputs[1]:
        pairs = [(pairs[0][0], 2 * node.inputs[0])]
    is_unguarded = node.op in UNGUARDED or (node.op == "divide" and not _may_absorb(node, found))
    terms = [_scaled(tangent, partial, is_unguarded) for tangent, partial in pairs]
    return ops.broadcast(functools.reduce(operator.add, terms).astype(node.dtype), node.shape)


def _may_absorb(quotient: Node, found: Mapping[Node, Node]) -> bool:
    """Whether a divisor that overflows at one element may leave the others finite."""
    divisor = quotient.inputs[1]
    return divisor in found and divisor.size == quotient.size


def _scaled(tangent: Node, partial: Node | int, is_unguarded: bool) -> Node:
    if isinstance(partial, int):
        return tangent if partial == 1 else -tangent
    if tangent.value is not None and (tangent.value == 1).all():
        return partial
    product = tangent * partial
    return product if is_unguarded else np.where(product == product, product, 0)


def _of_structure(node: Node, first: Node, *others: Node) -> Node:
    """Given the derivatives of its real inputs, and the other inputs themselves."""
    values = node.inputs[0]
    match node.op, node.detail:
        case "reduce", "maximum" | "minimum":
            is_extreme = values == node[..., None]
            return np.sum(np.where(is_extreme, first, 0), -1) / np.sum(is_extreme, -1).astype(node.dtype)
        case (("reduce" | "scan"), "multiply"):
            running = _of_running_product(values, first)
            return running[..., -1] if node.op == "reduce" else running
        case "scan", "maximum" | "minimum":
            places = np.where(values == node, ops.iota(node.shape[-1]), 0)
            return np.take_along_axis(first, ops.scan("maximum", places), -1)
        case "scatter", "maximum" | "minimum" | "multiply":
            refuse("accumulates by index in a way that has no derivative")
        case "view", layout:
            return ops.view(first, layout, *others)
        case "matmul", _:
            return ops.matmul(first, node.inputs[1])
    return ops.make(node.op, node.dtype, node.shape, first, *others, detail=node.detail)  # it is linear


def _of_running_product(values: Node, tangent: Node) -> Node:
    """With no division by 0: a lone factor of 0 leaves only its own term, and two leave none."""
    is_zero = values == 0
    zeros = np.cumsum(is_zero, -1)
    factors = np.where(is_zero, 1, values)
    relative = np.where(zeros == 0, np.cumsum(tangent / factors, -1), np.cumsum(np.where(is_zero, tangent, 0), -1))
    return np.where(zeros > 1, 0, ops.scan("multiply", factors) * relative)
