"""A Python loop becomes a loop node, whose body is recorded once. A short one, or one that cannot, is unrolled."""

import functools
from typing import Any, NamedTuple

import numpy as np

from gpucs.compiler import Unavailable, Unsuitable
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import MAX_TURNS, Node, current
from gpucs.compiler.python.frames import Path, all_of
from gpucs.compiler.python.interpreter import MAX_PATHS, Interpreter
from gpucs.compiler.python.merging import Mismatch, Walk, copy_of, freeze
from gpucs.compiler.python.sequences import Cursor, LoopList, Zip, cursors_of
from gpucs.compiler.python.values import List, is_scalar

MAX_UNROLLED_REQUESTS = 800  # for nodes, in all the turns of a loop that is unrolled
MAX_UNROLLED_STEPS = 20_000  # instructions, in the same
MAX_UNROLLED_TURNS = 32  # of a `while` whose test does not depend on the point
EARLY_TURNS = 3  # in which the types of a loop's variables may settle
MAX_RECORDINGS = 10  # of a body, until it is known which variables it changes
MAX_SHORT_LIST = 16  # a longer list of numbers that a loop changes becomes a table


class LoopTurn(NamedTuple):
    going_on: list[Path]
    leaving: list[Path]


def take_loop(interpreter: Interpreter, paths: list[Path], rolls: bool = True) -> list[Path]:
    """`paths` have taken the first turn."""
    left: list[Path] = []
    number = 0
    while paths:
        going_on = []
        for path in paths:
            may_roll = rolls and interpreter.joins and (number < EARLY_TURNS or number == MAX_UNROLLED_TURNS)
            turn = _rolled_or_single(interpreter, path, number) if may_roll else _turn(interpreter, path)
            going_on += turn.going_on
            left += turn.leaving
        paths = interpreter.joined(going_on)
        if len(paths) > MAX_PATHS:
            raise Unsuitable("the objective branches or loops on values too often")
        number += 1
    return left


def _turn(interpreter: Interpreter, path: Path) -> LoopTurn:
    *outer, end = path.order()
    frame = path.frames[-1]
    first = frame.position.number
    frame.go_to(first)

    def place_of(path: Path) -> float:
        order = path.order()
        return order[len(outer)] if order[: len(outer)] == outer and len(order) > len(outer) else np.inf

    stopped = interpreter.run([path], lambda path: first <= place_of(path) < end)
    going_on = [each for each in stopped if each.order() == [*outer, end]]
    return LoopTurn(interpreter.joined(going_on), [each for each in stopped if each.order() != [*outer, end]])


def _cursors(path: Path) -> list[Cursor]:
    frame = path.frames[-1]
    is_for = frame.instruction.name == "FOR_ITER"
    return cursors_of(frame.iterator) if is_for and isinstance(frame.iterator, Cursor | Zip) else []


def _rolled_or_single(interpreter: Interpreter, path: Path, number: int) -> LoopTurn:
    """A turn is taken in any case. It shows how long the body is, and gives a first idea of what it changes."""
    lefts = [each.left() for each in _cursors(path)]
    is_counted = bool(lefts) and all(each.value is not None for each in lefts)
    count = min([each.bounds[1] for each in lefts] + [MAX_TURNS] * (not is_counted))
    start = copy_of(path) if count > 1 else None
    requests = current().requests
    steps = interpreter.steps
    turn = _turn(interpreter, path)
    if start is None or len(turn.going_on) != 1:
        return turn
    if is_counted:
        requests = current().requests - requests
        is_long = count * requests > MAX_UNROLLED_REQUESTS or count * (interpreter.steps - steps) > MAX_UNROLLED_STEPS
    else:
        is_long = bool(turn.leaving) or number == MAX_UNROLLED_TURNS
    try:
        return _rolled(interpreter, start, copy_of(turn.going_on[0]), count, is_counted) if is_long else turn
    except Unavailable:
        raise
    except (Unsuitable, Mismatch):
        return turn


def _rolled(interpreter: Interpreter, start: Path, example: Path, count: int, is_counted: bool) -> LoopTurn:
    """`example` differs from `start` in what the loop is known to change."""
    start, example = _with_tables(start, example, count if is_counted else 0)
    for _ in range(MAX_RECORDINGS):
        with ops.loop(count) as counter:
            body = _Body(interpreter, start, example, counter)
            better = body.settle()
        if better is None:
            break
        example = better
    else:
        raise Mismatch
    interpreter.has_generalized = True
    after = Walk(lambda carried, _: ops.final(carried))(body.head, start)
    after.conditions = start.conditions
    turns = ops.constant(count) if body.turns is None else np.clip(ops.final(body.turns), 0, count)
    for cursor in _cursors(after):
        cursor.position = cursor.position + turns
    if body.turns is None and is_counted:
        return LoopTurn([after], [])
    # Each point's last turn has changed nothing yet. It is taken again, to leave the loop as Python does.
    going_on, leaving = _turn(interpreter, after)
    graph = current()
    for path in going_on:
        graph.failed = path.failed
        graph.doubt = path.doubt
        ops.doubt(True, f"takes over {count:,} turns of a loop")
        leaving.append(Path([], path.failed, graph.doubt, np.nan, path.conditions))
    return LoopTurn([], leaving)


class _Body:
    """One recording of a turn, from a state in which all that is known to change is carried.

    Attributes:
        turns: where the loop can end early, the carried number of turns that a point has finished.
    """

    def __init__(self, interpreter: Interpreter, start: Path, example: Path, counter: Node) -> None:
        self._loop = counter.detail
        self._counter = counter
        self._start = start
        self.turns: Node | None = None
        _same_positions(example, start)
        self.head = Walk(lambda first, _: ops.carried(first, self._loop))(start, example)
        path = copy_of(self.head)
        path.conditions = ()
        for cursor in _cursors(path):
            cursor.position = cursor.position + counter
        going_on, leaving = _turn(interpreter, path)
        if len(going_on) != 1:
            raise Mismatch
        self._can_end = bool(leaving)
        (self._end,) = going_on
        for cursor, first in zip(_cursors(self._end), _cursors(start), strict=True):
            if cursor.position is not first.position + counter + 1:  # the body takes items too
                raise Mismatch
        _same_positions(self._end, start)

    def settle(self) -> Path | None:
        """None if the turn ends in a state like its first. Otherwise a better example of what it changes."""
        changes: list[tuple[Node, Node]] = []

        def note_change(first: Node, second: Node) -> Node:
            changes.append((first, second))
            return ops.empty(first.shape, first.dtype)

        walk = Walk(note_change)
        example = walk(self.head, self._end)
        if walk.has_widened or not all(self._is_carried(first) for first, _ in changes):
            return example
        goes_on = self._goes_on() if self._can_end else None
        if not self._can_end and self._start.conditions:
            self._loop.running = ops.carried(all_of(self._start.conditions), self._loop).detail
        for carried, following in changes:
            ops.hand_on(carried, following if goes_on is None else np.where(goes_on, following, carried))
        return None

    def _is_carried(self, node: Node) -> bool:
        return all(
            each.op == "carried" and each.scope is self._loop for each in (node.inputs if node.op == "pair" else [node])
        )

    def _goes_on(self) -> Node:
        """A point that is not on this path, or has no value any more, must not keep the loop running."""
        start = self._start
        running = ops.carried(all_of(start.conditions) & ~start.failed & (start.doubt == 0), self._loop)
        goes_on = running & all_of(self._end.conditions) & ~self._end.failed & (self._end.doubt == 0)
        self._loop.running = running.detail
        self._loop.may_end_early = True
        ops.hand_on(running, goes_on)
        self.turns = ops.carried(ops.constant(0), self._loop)
        ops.hand_on(self.turns, np.where(goes_on, self._counter + 1, self.turns))
        return goes_on


def _same_positions(path: Path, model: Path) -> None:
    for cursor, other in zip(_cursors(path), _cursors(model), strict=True):
        cursor.position = other.position


def _with_tables(start: Path, example: Path, count: int) -> tuple[Path, Path]:
    """Lists that grow become tables with room for `count` turns, and so do long ones that change."""
    while True:
        walk = Walk(lambda first, _: first)
        walk.inspect = functools.partial(_inspect, count)
        try:
            walk(start, example)
            return start, example
        except Mismatch as mismatch:
            if freeze(mismatch):
                continue
            lists = mismatch.first, mismatch.second
            if not all(type(each) in (List, LoopList) for each in lists):
                raise
        first, second = (each if isinstance(each, LoopList) else LoopList.of(each) for each in lists)
        capacity = max(_needed(first, second, count), first.capacity, second.capacity)
        if first is lists[0] and second is lists[1] and capacity == first.capacity == second.capacity:
            raise Mismatch
        for table in (first, second):
            table.grow(capacity)
        first.widen_to(second)
        start = copy_of(start, {id(lists[0]): first})
        example = copy_of(example, {id(lists[1]): second})


def _needed(first: LoopList, second: LoopList, count: int) -> int:
    if first.length.value is None or second.length.value is None:
        return first.capacity
    growth = int(second.length.value - first.length.value)
    if growth < 0 or (growth and not count):
        raise Mismatch
    return int(first.length.value) + growth * count


def _inspect(count: int, first: Any, second: Any) -> None:
    if isinstance(first, LoopList):
        is_fit = _needed(first, second, count) <= first.capacity == second.capacity
    else:
        is_long = type(first) is List and len(first) > MAX_SHORT_LIST and all(map(is_scalar, first))
        is_fit = not is_long or all(own is other for own, other in zip(first, second, strict=False))
    if not is_fit:
        raise Mismatch(first, second)
