"""Turning operations on stand-ins into the steps of a program."""

import math
from typing import Any

import numpy as np

from gpucs.kernels.codegen import IDENTITIES
from gpucs.kernels.program import MAX_NUMBERS, Constant, Operand, Program, Step, Table, too_large
from gpucs.kernels.tracing.array import Traced, refuse

IDENTITY_VALUES = dict(zip(IDENTITIES, (0, 1, -math.inf, math.inf), strict=True))


class Steps:
    def __init__(self, dim: int, dtype: np.dtype) -> None:
        self.program = Program(dim)
        self.dtype = dtype
        self.uses_float32 = dtype == np.float32

    def operand(self, tags: np.ndarray, values: np.ndarray) -> Operand:
        """Of flat arrays."""
        return self.addresses(tags, values) if tags.any() else Constant(values.astype(float))

    def addresses(self, tags: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Of flat arrays. Any constants among them get addresses too."""
        addresses = tags - 1
        if not tags.all():
            constants = Constant(values[tags == 0].astype(float))
            step = Step("map", len(constants.values), {"self": constants}, "{self}")
            addresses[tags == 0] = self.program.add_once(step)
        return addresses

    def _tags(self, step: Step, dtype: np.dtype) -> np.ndarray:
        if dtype.kind not in "fib" or (dtype.itemsize < 4 and dtype.kind != "b"):
            refuse(f"computes in {dtype}")
        addresses = self.program.add_once(step)
        if dtype == np.float32 != self.dtype:
            self.uses_float32 = True
            addresses = self.program.add_once(Step("map", step.size, {"self": addresses}, "to_float32({self})"))
        return addresses + 1

    def map(self, code: str, value: np.ndarray, arrays: dict[str, Traced], table: Table | None = None) -> Traced:
        """`code`, element by element. `value` is NumPy's result, which is right where all operands are constant."""
        if value.size > MAX_NUMBERS:
            raise too_large()
        result = Traced(next(iter(arrays.values())).tracer, value)
        if value.dtype == bool and not code.startswith("truth("):
            code = f"truth(({code}) != 0)"
        is_varying = np.zeros(value.shape, bool)
        for array in arrays.values():
            is_varying |= array.tags > 0
        if not (size := int(np.count_nonzero(is_varying))):
            return result
        operands: dict[str, Operand] = {"table": table} if table else {}
        for name, array in arrays.items():
            if array.tags.size == 1:
                single = self.operand(array.tags.ravel(), array.value.ravel())
                operands[name] = single.repeat(size) if isinstance(single, np.ndarray) else single
            else:
                parts = (np.broadcast_to(each, value.shape)[is_varying] for each in (array.tags, array.value))
                operands[name] = self.operand(*parts)
        result.tags[is_varying] = self._tags(Step("map", size, operands, code), value.dtype)
        return result

    def join(self, kind: Any, code: str, array: Traced, axis: Any, value: np.ndarray) -> Traced:
        """A reduction or a scan along `axis`. `value` has the shape of its result."""
        axes = [int(each) % array.ndim for each in np.atleast_1d(range(array.ndim) if axis is None else axis)]
        order = [*(each for each in range(array.ndim) if each not in axes), *axes]
        length = math.prod(array.value.shape[each] for each in axes)
        addresses = self.addresses(array.tags.transpose(order).ravel(), array.value.transpose(order).ravel())
        tags = self._tags(Step(kind, value.size, {"self": addresses}, code, length), value.dtype)
        result = Traced(array.tracer, value)
        target = result.tags.transpose(order) if kind == "scan" and axis is not None else result.tags
        target[...] = tags.reshape(target.shape)
        return result

    def matmul(self, rows: Traced, matrix: np.ndarray, value: np.ndarray) -> Traced:
        """`rows` [..., k] times the constant `matrix` [k, n]."""
        addresses = self.program.contiguous(self.addresses(rows.tags.ravel(), rows.value.ravel()))
        operands: dict[str, Operand] = {"self": addresses, "matrix": Constant(matrix.astype(float).ravel())}
        result = Traced(rows.tracer, value)
        step = Step("matmul", value.size, operands, length=len(matrix))
        result.tags[...] = self._tags(step, value.dtype).reshape(value.shape)
        return result
