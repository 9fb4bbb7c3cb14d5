"""The program of a Python function: its value, from the point and from the data that each run has for itself."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucs.compiler import Unavailable, Unsuitable, recording_error, refuse
from gpucs.compiler.functions.base import lift
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import Node, Program, current
from gpucs.compiler.ir.omissions import with_omissions_limited
from gpucs.compiler.python import prelude
from gpucs.compiler.python.arrays import to_node
from gpucs.compiler.python.frames import Path, all_of, frame_for
from gpucs.compiler.python.interpreter import Interpreter
from gpucs.compiler.python.loops import take_loop
from gpucs.compiler.python.objects import Objects
from gpucs.compiler.python.outside import Reads
from gpucs.compiler.python.values import Array, Function, Series, Tensor, mapped, number


class Signature(NamedTuple):
    """How a function is called: with the point, and then with one array for each of `data`.

    Attributes:
        limits_omissions: a last input, which the function does not get, is the `most` of `with_omissions_limited`.
        to_point: makes the function's point of the program's first input, which has `dim` numbers.
    """

    inputs: str  # "vector" for a NumPy array [D], or "numpy" or "torch" for a batch [n, D]
    dim: int
    dtype: np.dtype
    data: tuple[tuple[tuple[int, ...], np.dtype], ...] = ()  # shapes and types
    maximize: bool = False
    wants_derivative: bool = False
    limits_omissions: bool = False
    to_point: Any = None


def _run_data(number_: int, shape: tuple[int, ...], dtype: np.dtype) -> tuple[Node, Any]:
    """The input, which holds real numbers, and what stands for the array."""
    is_complex = dtype.kind == "c"
    given = ops.make("input", ops.FLOAT, (*shape, 2) if is_complex else shape, detail=number_)
    if dtype.kind not in "biufc":
        raise Unsuitable("the data are not all numbers")
    node = (ops.pair(given[..., 0], given[..., 1]) if is_complex else given).astype(dtype.newbyteorder("="))
    return given, Array.of(node, is_frozen=True) if shape else number(node)


def _value_of(path: Path, rows: int) -> Node:
    result = path.result
    node = result.node if isinstance(result, Array | Series) else lift(mapped(result, to_node))
    if node.size not in (1, rows) or node.dtype.kind == "c":
        refuse("does not return one real number for each point")
    return np.ravel(node)[0].astype(float)


def _joined(paths: Sequence[Path], values: Sequence[Node]) -> Node:
    result = values[-1]
    for path, value in zip(paths[:-1], values, strict=False):
        result = np.where(all_of(path.conditions), value, result)
    return result


def _record(reads: Reads, function: Any, signature: Signature, interpreter: Interpreter, rows: int) -> Program:
    point = ops.make("input", signature.dtype, (signature.dim,), detail=0)
    data = [_run_data(place, *each) for place, each in enumerate(signature.data, 1)]
    kind = Tensor if signature.inputs == "torch" else Array
    x = signature.to_point(point) if signature.to_point else point
    given = kind.of(x if signature.inputs == "vector" else ops.broadcast(x, (rows, x.size)))
    arguments = (reads.stand_in(function), given, *(each for _, each in data))
    frame = frame_for(Function(prelude.call.__code__, prelude.call), arguments, {})
    paths = interpreter.run([Path([frame], lift(False), lift(0.0))], lambda path: True)
    value = _joined(paths, [_value_of(path, rows) for path in paths])
    if value.value is not None:
        refuse("does not depend on its points")
    failed = _joined(paths, [path.failed for path in paths])
    doubt = _joined(paths, [path.doubt for path in paths])
    inputs = [point, *(each for each, _ in data)]
    # A point at which the program may be wrong wins the search, so that the check of the answer finds it.
    value = np.where(doubt != 0, -math.inf, np.where(failed, math.nan, -value if signature.maximize else value))
    if signature.limits_omissions:
        inputs.append(ops.make("input", ops.FLOAT, (), detail=len(inputs)))
        value = with_omissions_limited(value, point, inputs[-1])
    return Program(inputs, [value, doubt])


def refusal_for(error: Exception) -> Unsuitable:
    if isinstance(error, Unsuitable):
        refusal = type(error)(f"{error}{current().place()}")
    else:
        refusal = Unsuitable(f"the objective {recording_error(error)}{current().place()}")
    refusal.__cause__ = error
    return refusal


def record(reads: Reads, function: Any, signature: Signature, deadline: float = math.inf) -> Program:
    """Its outputs are the value, and `Graph.doubt`. Call it within `recording`. Raises `Unsuitable`."""
    refusals = []
    attempts = [(True, 1)]  # whether paths are joined, and the points in the batch
    for joins, rows in attempts:
        interpreter = Interpreter(Objects(reads), deadline, joins, take_loop)
        try:
            return _record(reads, function, signature, interpreter, rows)
        except Exception as error:
            refusals.append(refusal_for(error))
            if isinstance(error, Unavailable):
                break
        if len(attempts) == 1 and interpreter.has_generalized:
            attempts.append((False, 1))
        if (joins, rows) == (True, 1) and signature.inputs != "vector":
            attempts.append((True, 2))  # `squeeze` drops the axis of a lone point
    raise refusals[0]
