"""Loop rerolling. A Python loop is recorded turn by turn, which would be far too much C++ to build."""

import re
from collections.abc import Callable, Iterator

import numpy as np

MAX_PERIOD = 400  # statements in one turn
MIN_TURNS = 3
_OFFSET = re.compile(r"«(\d+)»")


def offset(number: int) -> str:
    """Marks a number in a statement that may differ from turn to turn."""
    return f"«{number}»"


def as_written(statement: str) -> str:
    return _OFFSET.sub(r"\1", statement)


def rolled(statements: list[str], store: Callable[[np.ndarray], int]) -> Iterator[str]:
    """`statements`, with repeats as loops. `store` adds numbers to the array `indices`, and says where they start."""
    shapes: dict[str, int] = {}
    kinds = np.array([shapes.setdefault(_OFFSET.sub("«»", each), len(shapes)) for each in statements])
    start = 0
    while start < len(statements):
        period, turns = _longest_repeat(kinds[start:])
        if turns < MIN_TURNS:
            yield as_written(statements[start])
            start += 1
            continue
        repeats = "\n".join(statements[start : start + period * turns])
        offsets = np.array(_OFFSET.findall(repeats), np.int64).reshape(turns, -1)
        formulas = iter([_formula(column, store) for column in offsets.T])
        yield f"UNROLL(1) for (int turn = 0; turn < {turns}; turn++) {{"
        yield from (_OFFSET.sub(lambda _: next(formulas), each) for each in statements[start : start + period])  # noqa: B023
        yield "}"
        start += period * turns


def _longest_repeat(kinds: np.ndarray) -> tuple[int, int]:
    """The period and the turns of the repeat from the start that saves the most statements."""
    best = 1, 1
    for period in (1 + np.flatnonzero(kinds[1 : MAX_PERIOD + 1] == kinds[0])).tolist():
        if period * MIN_TURNS > len(kinds) or (best[1] > 1 and period % best[0] == 0 and period < best[0] * best[1]):
            continue
        turns = 1 + int(np.append(kinds[period:] == kinds[:-period], False).argmin()) // period
        if turns >= MIN_TURNS and period * (turns - 1) > best[0] * (best[1] - 1):
            best = period, turns
    return best


def _formula(offsets: np.ndarray, store: Callable[[np.ndarray], int]) -> str:
    steps = np.diff(offsets)
    if (steps != steps[0]).any():
        return f"indices[{store(offsets)} + turn]"
    return f"({offsets[0]} + {steps[0]} * turn)" if steps[0] else str(offsets[0])
