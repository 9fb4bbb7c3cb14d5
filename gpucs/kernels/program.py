"""One point's share of an objective, as a list of steps: the intermediate representation.

Every number that a step computes has an address, and a step reads arrays of addresses. So slices, rolls and the like
cost nothing, and need no rules.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from gpucs.kernels import Unavailable

MAX_STEPS = 30_000  # a longer program takes more than a few seconds to record
MAX_NUMBERS = 4_000_000  # that one point computes, and that the objective reads


class Constant(NamedTuple):
    values: np.ndarray  # flat; a single value stands for all


class Table(NamedTuple):
    """Constants that a step looks up by a computed position."""

    values: np.ndarray


class RunData(NamedTuple):
    """The numbers that each run has for itself, from this position on."""

    offset: int


Operand = np.ndarray | Constant | Table | RunData  # an array holds flat addresses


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
    def addresses(self) -> list[np.ndarray]:
        """The operands that other steps compute."""
        return [operand for operand in self.operands.values() if isinstance(operand, np.ndarray)]

    @property
    def work(self) -> int:
        return self.size * (self.length if self.kind in ("reduce", "matmul") else 1)


class Program:
    def __init__(self, dim: int) -> None:
        self.steps = [Step("input", dim)]
        self.result = 0  # the address of the objective's value
        self._known: dict[tuple, np.ndarray] = {}

    def add(self, step: Step) -> np.ndarray:
        """The addresses of the step's result."""
        step.first = self.steps[-1].first + self.steps[-1].size
        self.steps.append(step)
        if len(self.steps) > MAX_STEPS or step.first + step.size > MAX_NUMBERS:
            raise too_large()
        return np.arange(step.first, step.first + step.size)

    def add_once(self, step: Step) -> np.ndarray:
        """Common subexpression elimination: a step that is there already is not added again."""
        operands = ((name, type(each), np.asarray(each).tobytes()) for name, each in step.operands.items())
        key = (step.kind, step.size, step.code, step.length, *operands)
        if key not in self._known:
            self._known[key] = self.add(step)
        return self._known[key].copy()

    def splice(self, other: "Program", inputs: np.ndarray) -> int:
        """Adds the steps of `other`, whose coordinates are at the addresses `inputs`. Returns its value's address."""
        inputs = self.add(Step("map", len(inputs), {"self": inputs}, "{self}"))
        for step in other.steps[1:]:
            operands = {
                name: each + inputs[0] if isinstance(each, np.ndarray) else each for name, each in step.operands.items()
            }
            self.add(replace(step, operands=operands))
        return int(other.result + inputs[0])

    def contiguous(self, addresses: np.ndarray) -> np.ndarray:
        """`addresses` if they are a stretch of one step's result, and otherwise those of a copy."""
        if spacing(addresses) == 1 and not any(addresses[0] < step.first <= addresses[-1] for step in self.steps):
            return addresses
        return self.add(Step("map", len(addresses), {"self": addresses}, "{self}"))


@dataclass(frozen=True, eq=False)
class Subroutine:
    """A function of one vector whose program is known, so that a traced function can call it."""

    program: Program
    function: Callable[[np.ndarray], float]

    def __call__(self, point: np.ndarray) -> float:
        return self.function(point)


def too_large() -> Unavailable:
    return Unavailable('the objective is too large to inline (compile="off" skips the attempt)')


def spacing(numbers: np.ndarray) -> int | None:
    """How far apart `numbers` are, if evenly."""
    gaps = numbers[1:] - numbers[:-1]
    return 1 if not len(gaps) else int(gaps[0]) if (gaps == gaps[0]).all() else None
