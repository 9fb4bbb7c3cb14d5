"""Sums that leave NaN out, as `np.nansum` does.

They are meant for missing data. But they also leave out the terms at which a model is NaN, so that a fit is best
where the model is defined nowhere.
"""

import functools
import math

import numpy as np

from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.derivatives import dependent_nodes
from gpucs.compiler.ir.graph import Node
from gpucs.compiler.ir.order import Order


def with_omissions_limited(value: Node, point: Node, most: Node) -> Node:
    """NaN where over `most` terms that depend on the `point` are left out. If `most` is negative, it is their count."""
    order = Order([value])
    dependent = dependent_nodes(order, [point])
    sums = [node for node in order.nodes if node.op == "reduce" and node.detail == "add" and not node.scope]
    omitted = [is_nan for node in sums if (is_nan := _omitted(node.inputs[0])) in dependent]
    if not omitted:
        return value
    count = functools.reduce(np.add, [np.sum(is_nan.astype(float)) for is_nan in omitted])
    return ops.where(most < 0, count, ops.where(count > most, ops.constant(math.nan), value))


def _omitted(terms: Node) -> Node:
    """Of terms that are `where(isnan(a), 0, a)`, that condition. Otherwise a constant."""
    while terms.op == "view":
        terms = terms.inputs[0]
    if terms.op == "where":
        is_nan, replacement, kept = terms.inputs
        is_zero = replacement.value is not None and not replacement.value.any()
        if is_zero and is_nan.op == "not_equal" and all(each is kept for each in is_nan.inputs):
            return is_nan
    return ops.constant(False)
