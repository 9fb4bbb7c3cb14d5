"""Forward-mode derivatives, as one pass over the nodes. A derivative that is known to be 0 is never computed."""

import functools
import operator
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from gpucs.compiler import refuse
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import Carry, Node, Program
from gpucs.compiler.ir.order import Order
from gpucs.compiler.ir.primitives import PRIMITIVES


def tangents(outputs: Sequence[Node], seeds: Mapping[Node, Node]) -> list[Node]:
    """The derivatives of the real `outputs`, in the direction in which each input changes by its seed."""
    order = Order(outputs)
    active = _active(order, seeds)
    found = dict(seeds)

    def tangent(node: Node) -> Node:
        return found[node] if node in found else ops.broadcast(ops.constant(0, node.dtype), node.shape)

    # A loop carries the derivatives beside its own values.
    carried = {node.detail: node for node in order.nodes if node.op in ("carried", "final") and node in active}
    carried = {carry: ops.carried(tangent(node), carry.loop) for carry, node in carried.items()}
    for node in (node for node in order.nodes if node not in seeds):
        if node.op == "loop":
            for carry in (carry for carry in order.carries[node.detail] if carry in carried):
                carried[carry].detail.first = tangent(carry.first)
                carried[carry].detail.next = tangent(carry.next)
        elif node in active and node.op in ("carried", "final"):
            found[node] = carried[node.detail] if node.op == "carried" else ops.final(carried[node.detail])
        elif node in active and node.op in PRIMITIVES and node.op != "where":
            partials = PRIMITIVES[node.op].partials(node, *node.inputs)  # type: ignore[misc]
            terms = [_scaled(found[each], by) for each, by in zip(node.inputs, partials, strict=True) if each in found]
            found[node] = ops.broadcast(functools.reduce(operator.add, terms).astype(node.dtype), node.shape)
        elif node in active:
            found[node] = _of_structure(
                node, *(tangent(each) if each.dtype.kind == "f" else each for each in node.inputs)
            )
    return [tangent(output) for output in outputs]


def partial_derivative(program: Program) -> Program:
    """Of the program's value. Its point has one more number at the end: the index of the coordinate that changes."""
    point, *data = program.inputs
    value, *others = program.outputs
    extended = ops.make("input", point.dtype, (point.size + 1,), detail=0)
    seed = (ops.iota(point.size) == extended[point.size]).astype(point.dtype)
    return Program([extended, *data], [*tangents([value], {point: seed}), *others])


def _active(order: Order, seeds: Iterable[Node]) -> set[Node]:
    """The nodes whose derivative need not be 0. A carry may pick that up in a later turn, hence the repetition."""
    active = set(seeds)
    candidates = [node for node in order.nodes if node.dtype.kind == "f"]
    candidates = [node for node in candidates if node.op not in PRIMITIVES or _has_derivative(node.op)]
    count = 0
    while count < len(active):
        count = len(active)
        for node in candidates:
            sources = (node.detail.first, node.detail.next) if isinstance(node.detail, Carry) else node.inputs
            if any(each in active for each in sources):
                active.add(node)
    return active


def _has_derivative(op: str) -> bool:
    return op == "where" or PRIMITIVES[op].partials is not None


def _scaled(tangent: Node, partial: Node | int) -> Node:
    if isinstance(partial, int):
        return tangent if partial == 1 else tangent * partial
    return np.where(tangent == 0, 0, tangent * partial)  # an infinite slope does not matter where nothing changes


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
