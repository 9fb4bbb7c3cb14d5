"""If-conversion: both branches of an `if` on a value are run, and their results are joined by `where`.

Following each path instead would take 2ⁿ calls for a loop with an `if` in it. A function's source is rewritten so:

    if test:            if flow.fork(test, locals(), names):
        A                   A
    else:               names = flow.switch(locals())
        B               if flow.runs_else():
                            B
                        names = flow.join(locals())
"""

import ast
import functools
import linecache
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpucs.kernels.tracing.array import Traced, refuse, varies
from gpucs.kernels.tracing.tracer import Tracer

FLOW = "_gpucs_flow_"  # the global name of the `Flow`
UNSET = object()  # the value of a variable that has none yet
JUMPS = (ast.Return, ast.Break, ast.Continue, ast.Raise, ast.Yield, ast.YieldFrom, ast.Delete, ast.FunctionDef)


class Fork(NamedTuple):
    condition: Any  # a stand-in, or a plain truth value
    before: dict[str, Any]  # the variables that the branches assign
    containers: list[Any]  # all lists, dicts and sets, and their members
    first: dict[str, Any]  # the variables after the first branch


def _members(items: Any) -> Iterator[Any]:
    for item in items:
        yield item
        if isinstance(item, list | dict | set | tuple):
            yield from _members(item.values() if isinstance(item, dict) else item)


class Flow:
    """What rewritten code calls."""

    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer
        self._forks: list[Fork] = []

    def fork(self, test: Any, variables: dict[str, Any], names: tuple[str, ...] = ()) -> bool:
        if not (isinstance(test, Traced) and test.varies):
            self._forks.append(Fork(bool(test), dict.fromkeys(names), [], {}))
            return bool(test)
        condition = test.item() != 0
        containers = [each for each in variables.values() if isinstance(each, list | dict | set)]
        before = {name: variables.get(name, UNSET) for name in names}
        self._forks.append(Fork(condition, before, [containers, *_members(containers)], {}))
        self._tracer.conditions.append(condition)
        return True

    def switch(self, variables: dict[str, Any]) -> list[Any]:
        fork = self._forks[-1]
        fork.first.update({name: variables.get(name, UNSET) for name in fork.before})
        return list((fork.before if fork.containers else fork.first).values())

    def runs_else(self) -> bool:
        fork = self._forks[-1]
        if not fork.containers:
            return not fork.condition
        self._tracer.conditions[-1] = ~fork.condition
        return True

    def join(self, variables: dict[str, Any]) -> list[Any]:
        fork = self._forks[-1]
        seconds = [variables.get(name, UNSET) for name in fork.before]
        joined = self.select(list(fork.first.values()), seconds)
        return joined if fork.containers else seconds

    def select(self, first: Any, second: Any) -> Any:
        fork = self._forks.pop()
        if not fork.containers:
            return first if fork.condition else second
        self._tracer.conditions.pop()
        containers, *members = fork.containers
        if list(map(id, _members(containers))) != list(map(id, members)):
            refuse("changes a list or a dict in a branch on a value")
        return self._joined(fork.condition, first, second)

    def _joined(self, condition: Traced, first: Any, second: Any) -> Any:
        if first is second or first is UNSET or second is UNSET:
            return second if first is UNSET else first
        if isinstance(first, list | tuple) and type(first) is type(second):
            return type(first)(self._joined(condition, *pair) for pair in zip(first, second, strict=True))
        if np.shape(first) != np.shape(second):
            refuse("gives a variable two shapes in the branches on a value")
        return self._tracer.where(condition, first, second)

    def item(self, container: Any, key: Any) -> Any:
        """A list may be a table to look a value up in."""
        is_look_up = varies(key) and isinstance(container, list | tuple)
        return (self._tracer.lift(container) if is_look_up else container)[key]


def _call(method: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Attribute(ast.Name(FLOW, ast.Load()), method, ast.Load()), list(arguments), [])


def _locals() -> ast.expr:
    return ast.Call(ast.Name("locals", ast.Load()), [], [])


class _Rewriter(ast.NodeTransformer):
    def _choice(self, test: ast.expr, first: ast.expr, second: ast.expr) -> ast.expr:
        nothing = ast.Constant(None)
        forked = ast.IfExp(_call("fork", self._test(test), _locals()), first, nothing)
        return _call("select", forked, ast.IfExp(_call("runs_else"), second, nothing))

    def _test(self, test: ast.expr) -> ast.expr:
        """`and`, `or`, `not` and chained comparisons would each ask for a plain truth value."""
        if isinstance(test, ast.Compare) and len(test.ops) > 1:
            pairs = zip([test.left, *test.comparators], test.ops, test.comparators, strict=False)
            test = ast.BoolOp(ast.And(), [ast.Compare(left, [op], [right]) for left, op, right in pairs])
        if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
            return self._choice(test.operand, ast.Constant(False), ast.Constant(True))
        if not isinstance(test, ast.BoolOp):
            return test
        first, *others = test.values
        rest = self._test(ast.BoolOp(test.op, others) if len(others) > 1 else others[0])
        is_and = isinstance(test.op, ast.And)
        return self._choice(first, *((rest, ast.Constant(False)) if is_and else (ast.Constant(True), rest)))

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        self.generic_visit(node)
        if any(isinstance(each, ast.NamedExpr) for each in ast.walk(node)):
            return node
        return ast.copy_location(self._choice(node.test, node.body, node.orelse), node)

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        self.generic_visit(node)
        if not isinstance(node.ctx, ast.Load) or isinstance(node.slice, ast.Slice | ast.Tuple | ast.Constant):
            return node
        return ast.copy_location(_call("item", node.value, node.slice), node)

    def visit_If(self, node: ast.If) -> Any:
        inner = list(ast.walk(node))
        self.generic_visit(node)
        if any(isinstance(each, (*JUMPS, ast.NamedExpr)) for each in inner):
            return node
        names = sorted({each.id for each in inner if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)})

        def assigned(method: str) -> ast.stmt:
            targets: list[ast.expr] = [ast.Name(name, ast.Store()) for name in names]
            return ast.Assign([ast.Tuple(targets, ast.Store())], _call(method, _locals()))

        fork = _call("fork", self._test(node.test), _locals(), ast.Constant(tuple(names)))  # type: ignore[arg-type]
        second = ast.If(_call("runs_else"), node.orelse or [ast.Pass()], [])
        statements = [ast.If(fork, node.body, []), assigned("switch"), second, assigned("join")]
        return [ast.copy_location(statement, node) for statement in statements]


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


@functools.lru_cache(maxsize=32)
def _rewritten_module(source: str, filename: str) -> dict[types.CodeType, types.CodeType]:
    try:
        plain = list(_codes(compile(source, filename, "exec", dont_inherit=True)))
        tree = ast.fix_missing_locations(_Rewriter().visit(ast.parse(source)))
        converted = list(_codes(compile(tree, filename, "exec", dont_inherit=True)))
    except (SyntaxError, ValueError, RecursionError):
        return {}
    by_place: dict[tuple[str, int], list[types.CodeType]] = {}
    for code in converted:
        by_place.setdefault((code.co_qualname, code.co_firstlineno), []).append(code)
    found = {code: by_place.get((code.co_qualname, code.co_firstlineno), []) for code in plain}
    return {code: new[0] for code, new in found.items() if len(new) == 1 and new[0].co_freevars == code.co_freevars}


def if_converted(function: types.FunctionType) -> types.CodeType:
    """Its code, rewritten if the source can be found, and still compiles to that very code."""
    code = function.__code__
    source = "".join(linecache.getlines(code.co_filename, function.__globals__))
    return _rewritten_module(source, code.co_filename).get(code, code)
