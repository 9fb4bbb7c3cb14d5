"""The instructions of Python 3.11 to 3.15, on one path. A method has the name of its instruction, in lower case."""

import builtins
import importlib
import inspect
import math
import sys
from typing import Any

from gpucs.compiler import refuse
from gpucs.compiler.functions.base import lift
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import LIBRARIES, Node, current
from gpucs.compiler.python import prelude, sequences
from gpucs.compiler.python.builtin import CONTEXT
from gpucs.compiler.python.bytecode import Instruction
from gpucs.compiler.python.frames import Frame, NeedsList, Path
from gpucs.compiler.python.merging import copy_of
from gpucs.compiler.python.objects import Objects
from gpucs.compiler.python.operators import (
    contains,
    get_item,
    is_same,
    operate,
    operate_in_place,
    set_item,
    truth_of,
    writable,
)
from gpucs.compiler.python.sequences import items_of
from gpucs.compiler.python.values import ClosureCell, Function, Invoke, List, Native, Opaque, is_plain, number

NULL = Opaque()  # an empty place on the stack
NULL_COMES_FIRST = sys.version_info < (3, 13)  # below a function that is no method
MAX_DEPTH = 100  # of calls
FUNCTION_PARTS = {8: "cells", 4: None, 2: "keyword_defaults", 1: "defaults"}  # by their flags
DO_NOTHING = Native(lambda *args: None)


class Machine:
    """Attributes:
    forked: the paths that the last instruction has split off.
    """

    def __init__(self, objects: Objects, path: Path) -> None:
        self.objects = objects
        self.path = path
        self.frame = path.frames[-1]
        self.stack = self.frame.stack
        self.forked: list[Path] = []

    def step(self) -> None:
        """One instruction of the frame that was on top when this machine was made."""
        frame = self.frame
        before = frame.position
        stack = list(self.stack)
        instruction = frame.instruction
        try:
            getattr(self, instruction.name.lower(), self._unknown)(instruction)
        except NeedsList as needed:
            self.stack[:] = stack
            places = [place for place, each in enumerate(stack) if each is needed.generator]
            if not places:
                refuse("passes a generator on in a way that cannot be inlined")
            self.finish(Invoke(prelude.to_list, (needed.generator,)))
            self.path.frames[-1].position = self.path.frames[-1].position._replace(replaces=places[-1])
        if frame.position is before and self.path.frames and self.path.frames[-1] is frame:
            frame.go_to(before.number + 1)

    def _unknown(self, instruction: Instruction) -> None:
        if instruction.name in ("STORE_GLOBAL", "DELETE_GLOBAL", "DELETE_ATTR"):
            refuse(f"assigns to {instruction.value!r}, which outlives the call")
        refuse(f"uses Python's {instruction.name}, which cannot be inlined")

    def _pop(self, count: int) -> list[Any]:
        items = self.stack[len(self.stack) - count :]
        del self.stack[len(self.stack) - count :]
        return items

    def finish(self, result: Any) -> None:
        """Pushes an operation's result, or starts the call that will."""
        while isinstance(result, Invoke):
            result = self.objects.call(*result)
            if isinstance(result, Frame) and result.is_new:
                result.is_new = False
                if not result.function.code.co_flags & inspect.CO_GENERATOR:
                    if len(self.path.frames) > MAX_DEPTH:
                        refuse("recurses too deeply")
                    return self.path.frames.append(result)
        self.stack.append(result)

    def _fork(self, condition: Node) -> bool | None:
        """Whether `condition` holds. Where that depends on the point, it holds on this path, and not on a new one."""
        opposite = ~condition
        known = [each is condition for each in self.path.conditions if each is condition or each is opposite]
        if condition.value is not None or known:
            return bool(known[0] if known else condition.value)
        self.path.failed = lift(current().failed)
        self.path.doubt = lift(current().doubt)
        other = copy_of(self.path)
        other.conditions += (opposite,)
        self.path.conditions += (condition,)
        self.forked.append(other)
        return None

    def _branch(self, condition: Node, where_true: Any, where_false: Any) -> None:
        """Each of the two takes a machine."""
        holds = self._fork(condition)
        if holds is None:
            where_false(Machine(self.objects, self.forked[-1]))
        (where_false if holds is False else where_true)(self)

    def _go_on(self) -> None:
        self.frame.go_to(self.frame.position.number + 1)

    def jump(self, instruction: Instruction) -> None:
        self.frame.go_to(instruction.value, is_waiting=instruction.value <= self.frame.position.number)

    def _jump_if(self, condition: Node, instruction: Instruction, pops_otherwise: int = 0) -> None:
        self._branch(condition, lambda own: own.jump(instruction), lambda own: (own._pop(pops_otherwise), own._go_on()))

    def pop_jump_if_true(self, instruction: Instruction) -> None:
        self._jump_if(truth_of(self.stack.pop()), instruction)

    def pop_jump_if_false(self, instruction: Instruction) -> None:
        self._jump_if(~truth_of(self.stack.pop()), instruction)

    def pop_jump_if_none(self, instruction: Instruction) -> None:
        self._jump_if(lift(self.stack.pop() is None), instruction)

    def pop_jump_if_not_none(self, instruction: Instruction) -> None:
        self._jump_if(lift(self.stack.pop() is not None), instruction)

    def jump_if_true_or_pop(self, instruction: Instruction) -> None:
        self._jump_if(truth_of(self.stack[-1]), instruction, pops_otherwise=1)

    def jump_if_false_or_pop(self, instruction: Instruction) -> None:
        self._jump_if(~truth_of(self.stack[-1]), instruction, pops_otherwise=1)

    # Loops, generators and returns

    def get_iter(self, _: Instruction) -> None:
        self.finish(Invoke(iter, (self.stack.pop(),)))

    def for_iter(self, instruction: Instruction) -> None:
        iterator = self.frame.iterator
        if not isinstance(iterator, Frame):
            return self._branch(sequences.has_next(iterator), Machine._take_item, Machine._end_loop)
        if iterator.is_finished:
            return self._end_loop()
        if any(iterator is each for each in self.path.frames):
            refuse("resumes a generator that is running")
        iterator.position = iterator.position._replace(resumed_at=self.frame.position.number)
        self.path.frames.append(iterator)

    def _take_item(self) -> None:
        self.stack.append(self.frame.iterator.next())
        self._go_on()

    def _end_loop(self) -> None:
        if not isinstance(self.frame.iterator, Frame):
            sequences.exhaust(self.frame.iterator)
        self.stack[-1:] = [] if sys.version_info < (3, 12) else [NULL, NULL]
        self.jump(self.frame.instruction)

    def return_generator(self, _: Instruction) -> None:
        self.stack.append(None)

    def yield_value(self, _: Instruction) -> None:
        item = self.stack[-1]
        self.stack[-1] = None
        self._go_on()
        self._hand_back(item)

    def _hand_back(self, item: Any) -> None:
        self.path.frames.pop()
        if not self.path.frames:
            self.path.result = item
        elif self.frame.position.replaces is not None:
            self.path.frames[-1].stack[self.frame.position.replaces] = item
        else:
            self.path.frames[-1].stack.append(item)
            Machine(self.objects, self.path)._go_on()

    def return_value(self, _: Instruction) -> None:
        if self.frame.position.resumed_at is None:
            return self._hand_back(self.stack.pop())
        self.frame.is_finished = True
        self.frame.variables = {}
        self.path.frames.pop()
        Machine(self.objects, self.path)._end_loop()

    def raise_varargs(self, _: Instruction) -> None:
        self.give_up("raises an error")

    def give_up(self, reason: str) -> None:
        """Ends a path that only Python can follow further. The kernel is of use as long as no point takes it."""
        if not self.path.conditions:
            refuse(reason)
        ops.doubt(True, reason)
        self.path.frames = []
        self.path.result = math.nan

    # Variables and attributes

    def load_const(self, instruction: Instruction) -> None:
        self.stack.append(instruction.value)

    def load_assertion_error(self, _: Instruction) -> None:
        self.stack.append(AssertionError)

    def load_fast(self, instruction: Instruction) -> None:
        self.stack.append(self.frame.variables[instruction.value])

    def load_fast_and_clear(self, instruction: Instruction) -> None:
        self.stack.append(self.frame.variables.pop(instruction.value, NULL))

    def store_fast(self, instruction: Instruction) -> None:
        self.frame.variables[instruction.value] = item = self.stack.pop()
        if item is NULL:
            self.delete_fast(instruction)

    def delete_fast(self, instruction: Instruction) -> None:
        del self.frame.variables[instruction.value]

    def make_cell(self, instruction: Instruction) -> None:
        variables = self.frame.variables
        variables[instruction.value] = ClosureCell(
            [variables[instruction.value]] if instruction.value in variables else []
        )

    def _contents(self, cell: Any) -> Any:
        return (
            cell.contents[0]
            if isinstance(cell, ClosureCell)
            else self.objects.reads.read(cell, getattr, "cell_contents")
        )

    def load_deref(self, instruction: Instruction) -> None:
        self.stack.append(self._contents(self.frame.variables[instruction.value]))

    def store_deref(self, instruction: Instruction) -> None:
        if not isinstance(cell := self.frame.variables[instruction.value], ClosureCell):
            refuse(f"assigns to {instruction.value!r}, which outlives the call")
        cell.contents = [self.stack.pop()]

    def load_global(self, instruction: Instruction) -> None:
        item = self.objects.global_of(self.frame.function, instruction.value)
        self.stack += [item] if not instruction.flags & 1 else [NULL, item] if NULL_COMES_FIRST else [item, NULL]

    def load_attr(self, instruction: Instruction) -> None:
        if sys.version_info >= (3, 12) and instruction.flags & 1:
            return self.load_method(instruction)
        self.finish(self.objects.attribute(self.stack.pop(), instruction.value))

    def load_method(self, instruction: Instruction) -> None:
        """A call takes the two places in either order."""
        owner = self.stack[-1]
        self.stack[-1] = NULL
        self.finish(self.objects.attribute(owner, instruction.value))

    def load_super_attr(self, instruction: Instruction) -> None:
        function, *args = self._pop(3)
        owner = self.objects.call(function, tuple(args), {})
        self.stack += [NULL] * (instruction.flags & 1)
        self.finish(self.objects.attribute(owner, instruction.value))

    def store_attr(self, instruction: Instruction) -> None:
        value, owner = self._pop(2)
        self.objects.set_attribute(owner, instruction.value, value)

    def import_name(self, instruction: Instruction) -> None:
        level, names = self._pop(2)
        name = instruction.value
        if level or not (name in sys.modules or name in (*LIBRARIES, "scipy", "scipy.stats")):
            refuse(f"imports {name}, which may have side effects")
        importlib.import_module(name)
        self.stack.append(sys.modules[name if names else name.partition(".")[0]])

    def import_from(self, instruction: Instruction) -> None:
        self.finish(self.objects.attribute(self.stack[-1], instruction.value))

    def before_with(self, _: Instruction) -> None:
        self.load_special(_)
        self.stack[-1] = None

    def load_special(self, _: Instruction) -> None:
        if self.stack.pop() is not CONTEXT:
            refuse("uses a `with` that may have side effects")
        self.stack += [DO_NOTHING, NULL]

    # The stack

    def pop_top(self, _: Instruction) -> None:
        self.stack.pop()

    def push_null(self, _: Instruction) -> None:
        self.stack.append(NULL)

    def copy(self, instruction: Instruction) -> None:
        self.stack.append(self.stack[-instruction.flags])

    def swap(self, instruction: Instruction) -> None:
        self.stack[-1], self.stack[-instruction.flags] = self.stack[-instruction.flags], self.stack[-1]

    # Operators

    def binary_op(self, instruction: Instruction) -> None:
        symbol = instruction.value
        self.finish(
            operate_in_place(symbol[:-1], *self._pop(2)) if symbol.endswith("=") else operate(symbol, *self._pop(2))
        )

    def compare_op(self, instruction: Instruction) -> None:
        self.finish(operate(instruction.value, *self._pop(2)))

    def unary_negative(self, _: Instruction) -> None:
        self.finish(operate("neg", self.stack.pop()))

    def unary_positive(self, _: Instruction) -> None:
        self.finish(operate("pos", self.stack.pop()))

    def unary_invert(self, _: Instruction) -> None:
        self.finish(operate("~", self.stack.pop()))

    def unary_not(self, _: Instruction) -> None:
        self.finish(number(~truth_of(self.stack.pop()), True))

    def to_bool(self, _: Instruction) -> None:
        self.finish(number(truth_of(self.stack.pop()), True))

    def is_op(self, instruction: Instruction) -> None:
        self.finish(is_same(*self._pop(2)) != bool(instruction.flags))

    def contains_op(self, instruction: Instruction) -> None:
        holds = truth_of(contains(*self._pop(2)[::-1]))
        self.finish(number(~holds if instruction.flags else holds, True))

    def binary_subscr(self, _: Instruction) -> None:
        container, key = self._pop(2)
        method = self.objects.special(container, "__getitem__")
        self.finish(Invoke(method, (container, key)) if method else get_item(container, key))

    def store_subscr(self, _: Instruction) -> None:
        value, container, key = self._pop(3)
        set_item(container, key, value)

    def delete_subscr(self, _: Instruction) -> None:
        container, key = self._pop(2)
        del writable(container)[key]

    def binary_slice(self, instruction: Instruction) -> None:
        self.stack.append(slice(*self._pop(2)))
        self.binary_subscr(instruction)

    def store_slice(self, instruction: Instruction) -> None:
        self.stack.append(slice(*self._pop(2)))
        self.store_subscr(instruction)

    # Containers and text

    def build_slice(self, instruction: Instruction) -> None:
        self.finish(slice(*self._pop(instruction.flags)))

    def build_tuple(self, instruction: Instruction) -> None:
        self.finish(tuple(self._pop(instruction.flags)))

    def build_list(self, instruction: Instruction) -> None:
        self.finish(List(self._pop(instruction.flags)))

    def build_set(self, instruction: Instruction) -> None:
        self.finish(frozenset(self._pop(instruction.flags)))

    def build_map(self, instruction: Instruction) -> None:
        items = self._pop(2 * instruction.flags)
        self.finish(dict(zip(items[::2], items[1::2], strict=True)))

    def build_const_key_map(self, instruction: Instruction) -> None:
        *values, keys = self._pop(instruction.flags + 1)
        self.finish(dict(zip(keys, values, strict=True)))

    def list_append(self, instruction: Instruction) -> None:
        item = self.stack.pop()
        self.stack[-instruction.flags].append(item)

    def list_extend(self, instruction: Instruction) -> None:
        items = items_of(self.stack.pop())
        self.stack[-instruction.flags].extend(items)

    def list_to_tuple(self, _: Instruction) -> None:
        self.finish(tuple(self.stack.pop()))

    def set_add(self, instruction: Instruction) -> None:
        self.stack[-1] = (self.stack[-1],)
        self.set_update(instruction)

    def set_update(self, instruction: Instruction) -> None:
        items = items_of(self.stack.pop())
        self.stack[-instruction.flags] |= frozenset(items)

    def map_add(self, instruction: Instruction) -> None:
        key, value = self._pop(2)
        set_item(self.stack[-instruction.flags], key, value)

    def dict_update(self, instruction: Instruction) -> None:
        if not isinstance(other := self.stack.pop(), dict):
            refuse("unpacks something that is no dict")
        self.stack[-instruction.flags].update(other)

    def unpack_sequence(self, instruction: Instruction) -> None:
        items = items_of(self.stack.pop())
        if len(items) != instruction.flags:
            raise ValueError(f"{len(items)} values cannot be unpacked into {instruction.flags}")
        self.stack += items[::-1]

    def unpack_ex(self, instruction: Instruction) -> None:
        items = items_of(self.stack.pop())
        after, before = divmod(instruction.flags, 256)
        if (end := len(items) - after) < before:
            raise ValueError("too few values to unpack")
        self.stack += [*items[:before], List(items[before:end]), *items[end:]][::-1]

    def _format(self, item: Any, conversion: int, specification: Any = "") -> None:
        convert = (lambda item: item, str, repr, ascii)[conversion]
        self.finish(format(convert(item), specification) if is_plain((item, specification)) else Opaque())

    def format_value(self, instruction: Instruction) -> None:
        item, *specification = self._pop(2 if instruction.flags & 4 else 1)
        self._format(item, instruction.flags & 3, *specification)

    def convert_value(self, instruction: Instruction) -> None:
        self._format(self.stack.pop(), instruction.flags)

    def format_simple(self, _: Instruction) -> None:
        self._format(self.stack.pop(), 0)

    def format_with_spec(self, _: Instruction) -> None:
        item, specification = self._pop(2)
        self._format(item, 0, specification)

    def build_string(self, instruction: Instruction) -> None:
        parts = self._pop(instruction.flags)
        self.finish("".join(parts) if is_plain(parts) else Opaque())

    # Functions

    def make_function(self, instruction: Instruction) -> None:
        self.stack.append(Function(self.stack.pop(), self.frame.function.home))
        for flag in (flag for flag in FUNCTION_PARTS if instruction.flags & flag):
            self.set_function_attribute(instruction._replace(flags=flag))

    def set_function_attribute(self, instruction: Instruction) -> None:
        value = self.stack.pop(-2)
        if name := FUNCTION_PARTS.get(instruction.flags):
            setattr(self.stack[-1], name, value)

    def call(self, instruction: Instruction) -> None:
        args = self._pop(instruction.flags)
        count = len(args) - len(instruction.value)
        function, *first = (each for each in self._pop(2) if each is not NULL)
        if function is builtins.super and not args:
            variables = self.frame.variables
            owner = variables[self.frame.function.code.co_varnames[0]]
            first = [
                self._contents(variables["__class__"]),
                self._contents(owner) if isinstance(owner, ClosureCell) else owner,
            ]
        self.finish(Invoke(function, (*first, *args[:count]), dict(zip(instruction.value, args[count:], strict=True))))

    def call_kw(self, instruction: Instruction) -> None:
        self.call(instruction._replace(value=self.stack.pop()))

    def call_function_ex(self, instruction: Instruction) -> None:
        kwargs = self.stack.pop() if instruction.flags & 1 or sys.version_info >= (3, 14) else NULL
        args = items_of(self.stack.pop())
        (function,) = (each for each in self._pop(2) if each is not NULL)
        self.finish(Invoke(function, tuple(args), {} if kwargs is NULL else dict(kwargs)))
