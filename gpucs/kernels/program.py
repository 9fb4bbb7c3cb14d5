"""One point's share of an objective, as a list of steps: the intermediate representation.

Every number that a step computes has an address, and a step reads arrays of addresses. So slices, rolls and the like
cost nothing, and need no rules.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from gpucs.kernels import Unavailable

MAX_STEPS = 2000  # a longer program takes more than a few seconds to build
MAX_NUMBERS = 4_000_000  # that one point computes, and that the objective reads


class Constant(NamedTuple):
    values: np.ndarray  # flat; a single value stands for all


Operand = np.ndarray | Constant  # flat addresses, or numbers that are the same for every point


@dataclass(eq=False)
class Step:
    """A map applies `code` to its operands. A reduction or a scan joins rows of `length` numbers with `code`. A matmul
    multiplies such rows by a constant matrix."""

    kind: Literal["input", "map", "reduce", "scan", "matmul"]
    size: int  # of its result
    operands: dict[str, Operand] = field(default_factory=dict)
    code: str = ""
    length: int = 1
    first: int = 0  # the address of its first number

    @property
    def work(self) -> int:
        return self.size * (self.length if self.kind in ("reduce", "matmul") else 1)


class Program:
    def __init__(self, dim: int) -> None:
        self.steps = [Step("input", dim)]
        self.result = 0  # the address of the objective's value

    def add(self, step: Step) -> np.ndarray:
        """The addresses of the step's result."""
        step.first = self.steps[-1].first + self.steps[-1].size
        self.steps.append(step)
        if len(self.steps) > MAX_STEPS or step.first + step.size > MAX_NUMBERS:
            raise too_large()
        return np.arange(step.first, step.first + step.size)

    def contiguous(self, addresses: np.ndarray) -> np.ndarray:
        """`addresses` if they are a stretch of one step's result, and otherwise those of a copy."""
        if spacing(addresses) == 1 and not any(addresses[0] < step.first <= addresses[-1] for step in self.steps):
            return addresses
        return self.add(Step("map", len(addresses), {"self": addresses}, "{self}"))


def too_large() -> Unavailable:
    return Unavailable('the objective is too large to inline (compile="off" skips the attempt)')


def spacing(numbers: np.ndarray) -> int | None:
    """How far apart `numbers` are, if evenly."""
    gaps = numbers[1:] - numbers[:-1]
    return 1 if not len(gaps) else int(gaps[0]) if (gaps == gaps[0]).all() else None
