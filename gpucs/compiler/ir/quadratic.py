"""What a descent needs at a point: the value, the gradient, and for a fit, the matrix that stands for the Hessian.

A fit is a value that depends on the point only through squares r² and Poisson means μ, which are then weighted and
summed. Its matrix is Σ 2 w ∇r ∇rᵀ + Σ w ∇μ ∇μᵀ / μ: Gauss-Newton's, or Fisher's information. A weight w is the value's
derivative by its term. So an entry is the value's derivative in the direction in which each term changes by its own
entry, and forward mode takes care of masks, weights, loops, and a root or a logarithm around the sum.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpucs.compiler import refuse
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.derivatives import Differentiation, active_nodes
from gpucs.compiler.ir.graph import Node
from gpucs.compiler.ir.order import Order, operands
from gpucs.compiler.ir.primitives import reciprocal_of_mean

LINEAR = ("add", "subtract", "negative", "cast", "where", "view", "take", "update", "carried", "final")
CONCAVE = ("sqrt", "log", "log1p", "log10", "log2")  # as in a root mean square, or in a robust loss


class FitTerm(NamedTuple):
    """Its matrix is `curvature` × ∇`inner` ∇`inner`ᵀ."""

    inner: Node
    curvature: Node


def quadratic_model(value: Node, coordinates: Sequence[Node]) -> list[Node]:
    """The value, its derivative by each coordinate, and for a fit, the lower triangle of the matrix, row by row."""
    active = active_nodes(Order([value]), coordinates)
    if value not in active:
        refuse("has no derivative")
    terms, logarithms = _Recognizer(active).terms_of(value)
    by_point = Differentiation([value, *(term.inner for term in terms.values())], coordinates)
    derivatives = [by_point.along({each: ops.constant(1, each.dtype)}) for each in coordinates]
    outputs = [value, *(each[0] for each in derivatives)]
    by_terms = Differentiation([value], terms, held=logarithms)
    for row, column in zip(*np.tril_indices(len(coordinates) if terms else 0), strict=True):
        slopes = zip(terms.items(), derivatives[row][1:], derivatives[column][1:], strict=True)
        seeds = {
            node: ops.broadcast(term.curvature * first * second, node.shape).astype(node.dtype)
            for (node, term), first, second in slopes
            if not (_is_zero(first) or _is_zero(second))
        }
        outputs += by_terms.along(seeds)
    return outputs


def _is_zero(node: Node) -> bool:
    return node.value is not None and not node.value.any()


class _Recognizer:
    def __init__(self, active: set[Node]) -> None:
        self._active = active

    def _varying(self, node: Node) -> list[Node]:
        return [each for each in operands(node) if each in self._active]

    def _is_linear(self, node: Node) -> bool:
        if node.op in ("multiply", "divide"):
            return len(self._varying(node)) == 1 and (node.op == "multiply" or node.inputs[0] in self._active)
        is_sum = node.op == "reduce" and node.detail == "add"
        return (node.op in LINEAR or is_sum) and bool(self._varying(node))  # a coordinate itself is no term

    def _reached(self, value: Node, passes: Callable[[Node], bool]) -> list[Node]:
        """The nodes that `value` comes from, by way of those that `passes` lets through."""
        reached = [value]
        seen = {value}
        for node in reached:
            for each in self._varying(node) if passes(node) else ():
                if each not in seen:
                    seen.add(each)
                    reached.append(each)
        return reached

    def terms_of(self, value: Node) -> tuple[dict[Node, FitTerm], list[Node]]:
        """The terms by their nodes, and the logarithms of the Poisson means. There are none if it is no fit."""
        summed = dict.fromkeys(self._reached(value, self._is_linear))
        means = {node: mean for node in summed if node.op == "log" and (mean := self._mean(node, summed)) is not None}
        ends = {*means, *means.values()}

        def passes(node: Node) -> bool:
            return node not in ends and (self._is_linear(node) or node.op in CONCAVE)

        terms = {}
        for node in self._reached(value, passes):
            if passes(node) or node in means:
                continue
            if (term := FitTerm(node, reciprocal_of_mean(node)) if node in ends else self._term(node)) is None:
                return {}, []
            terms[node] = term
        return terms, list(means)

    def _mean(self, logarithm: Node, summed: dict[Node, None]) -> Node | None:
        """The μ of log(μ), log(y / μ) or log(μ + ε), if μ itself is in the sum too."""
        node = logarithm.inputs[0]
        while node not in summed:
            if len(self._varying(node)) != 1 or node.op not in ("add", "multiply", "divide", "maximum", "where"):
                return None
            (node,) = self._varying(node)
        return node

    def _term(self, node: Node) -> FitTerm | None:
        if node.op == "divergence" and node.inputs[0] not in self._active:
            return FitTerm(node.inputs[1], reciprocal_of_mean(node.inputs[1]))
        factors = self._factors(node)
        varying = [each for each in factors if each in self._active]
        if len(varying) != 2 or varying[0] is not varying[1]:
            return None
        weights = [each for each in factors if each not in self._active]
        residual = varying[0].inputs[0] if varying[0].op == "absolute" else varying[0]
        return FitTerm(residual, functools.reduce(operator.mul, weights, ops.constant(2.0)))

    def _factors(self, node: Node) -> list[Node]:
        """Of r * r or w * r * r. A residual that is itself a product stays whole."""
        if node.op != "multiply":
            return [node]
        for residual, other in (node.inputs, node.inputs[::-1]):
            if residual is not other and other.op == "multiply" and any(each is residual for each in other.inputs):
                return [residual, *other.inputs]
        return list(node.inputs)
