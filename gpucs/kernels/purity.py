"""Whether a function is free of side effects, judged from its code and from all that it can reach, with no call.

An inlined objective is never called again, so a counter, a log or a clock in it would silently freeze. Whatever is
not known to be harmless is therefore refused. Effects on tensors, and random numbers, are left to the recorder, and
edits of lists, dicts and arrays to the sandbox.
"""

import builtins
import contextlib
import dis
import enum
import functools
import numbers
import sys
import types
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any, NamedTuple, NoReturn

import numpy as np
import torch

from gpucs.kernels import Unsuitable, place
from gpucs.kernels.program import Subroutine

ATOMS = (numbers.Number, str, bytes, type(None), type(...), slice, range, enum.Enum, np.bool_, np.dtype)
TORCH_ATOMS = (torch.dtype, torch.device, torch.memory_format, torch.finfo)
ANNOTATIONS = (types.GenericAlias, types.UnionType)  # those of an inner function are read when it is defined
BUILTINS = """abs all any bool callable complex dict divmod enumerate filter float frozenset int isinstance len list map
max min pow range reversed round set slice sorted str sum super tuple zip"""
HARMLESS = {id(getattr(builtins, name)) for name in BUILTINS.split()} | {id(functools.reduce), id(torch.no_grad)}
HARMLESS |= {id(np.r_), id(np.c_)}
LIBRARIES = """math itertools numpy numpy.linalg torch torch.functional torch.nn.functional torch._C._nn
torch._C._linalg torch._C._special torch.autograd.grad_mode scipy.special._logsumexp scipy.special._basic"""
EFFECTFUL = ("set", "save", "load", "put", "place", "copyto", "fill_diagonal", "fromfile", "fromregex", "genfrom",
             "memmap", "info", "show", "use_", "compile", "Generator")  # fmt: skip
EDITORS = """append extend insert pop popitem remove discard clear add update setdefault sort reverse move_to_end
fill put resize partition"""
FORBIDDEN = {"tofile", "dump", "backward", "register_hook", "train", "eval", "sample", "plot", "to_csv", "to_excel"}
PLAIN_BASES = (object, tuple, types.SimpleNamespace)
NOT_CALLED = """__init__ __post_init__ __new__ __init_subclass__ __class_getitem__ __setattr__ __delattr__ __repr__
__str__ __getstate__ __setstate__ __getnewargs__ __eq__ __hash__ __replace__ __dir__ __annotate_func__"""
STORES = ("STORE_GLOBAL", "STORE_ATTR", "DELETE_GLOBAL", "DELETE_ATTR")


class Usage(NamedTuple):
    """What a piece of code does, inner functions included."""

    reads: frozenset[tuple[int, tuple[str, ...]]]  # a line, with a variable from outside and the attributes after it
    attributes: frozenset[str]
    imports: frozenset[str]
    assigned: tuple[tuple[int, str], ...]  # a line, with a name that outlives the call
    edits: tuple[int, ...]  # the lines that edit a list, dict or array that may not be its own


@functools.lru_cache(maxsize=1024)
def _usage(code: types.CodeType, outside: tuple[str, ...]) -> Usage:
    """`outside` names the closure's variables."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    stored = [(step.argval, steps[at - 1].opname) for at, step in enumerate(steps) if step.opname == "STORE_FAST"]
    own_lists = {name for name, _ in stored} - {name for name, made in stored if made != "BUILD_LIST"}
    own_lists -= set(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])
    chains: list[tuple[int, list[str]]] = []
    attributes = set()
    imports = set()
    assigned = []
    edits = []
    is_chained = False
    for previous, step in zip([steps[0], *steps], steps, strict=False):
        kind = step.opname
        name = step.argval
        line = (step.positions and step.positions.lineno) or code.co_firstlineno
        is_attribute = kind in ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM")
        is_outside = kind in ("LOAD_GLOBAL", "LOAD_NAME") or (
            kind == "LOAD_DEREF" and name in outside and name != "__class__"
        )
        if is_outside:
            chains.append((line, [name]))
        elif is_attribute:
            attributes.add(name)
            if is_chained:
                chains[-1][1].append(name)
            is_own = "FAST" in previous.opname and previous.argval in own_lists
            edits += [line] * (name in EDITORS.split() and not is_own)
        elif kind == "IMPORT_NAME":
            imports.add(name)
        elif kind in STORES or (kind in ("STORE_DEREF", "DELETE_DEREF") and name in outside):
            assigned.append((line, name))
        edits += [line] * (kind in ("STORE_SUBSCR", "DELETE_SUBSCR", "STORE_SLICE"))
        edits += [line] * (step.argrepr == "+=" and previous.opname in ("BUILD_LIST", "LIST_EXTEND"))
        is_chained = is_outside or (is_chained and is_attribute)
    own_reads = frozenset((line, tuple(chain)) for line, chain in chains)
    parts = [Usage(own_reads, frozenset(attributes), frozenset(imports), tuple(assigned), tuple(edits))]
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            parts.append(_usage(inner, tuple(name for name in outside if name in inner.co_freevars)))
    reads, names, modules, stores, editing = zip(*parts, strict=True)
    nothing: frozenset = frozenset()
    return Usage(
        nothing.union(*reads), nothing.union(*names), nothing.union(*modules), sum(stores, ()), sum(editing, ())
    )


def is_atom(item: Any) -> bool:
    return isinstance(item, ATOMS + TORCH_ATOMS + ANNOTATIONS) or type(item).__module__ == "typing"


def is_module(item: Any) -> bool:
    """Some libraries put an object in a module's place, which loads its names on demand."""
    is_lazy = hasattr(type(item), "__getattr__") and any(item is each for each in list(sys.modules.values()))
    return is_lazy or isinstance(item, types.ModuleType)


def _is_table(item: Any) -> bool:
    return type(item).__module__.startswith("pandas") and type(item).__name__ in ("DataFrame", "Series")


def is_from_library(item: Any) -> bool:
    home = getattr(item, "__module__", None)
    name = getattr(item, "__name__", "")
    if isinstance(item, np.ufunc) or id(item) in HARMLESS or _is_table(item) or isinstance(item, Subroutine):
        return True
    if name == "rosen" and str(home).startswith("scipy."):
        return True
    if isinstance(item, type) and issubclass(item, BaseException):
        return True
    is_routine = callable(item) and isinstance(name, str) and name and not isinstance(item, types.MethodType)
    return bool(is_routine) and home in LIBRARIES.split() and not name.startswith(EFFECTFUL)


class _Walk:
    """Visits all that a function can reach. Of an object, only the attributes that some visited code names."""

    def __init__(self, function: Any) -> None:
        self.state: list[Any] = []
        self._seen: dict[int, tuple[int, Any]] = {}  # by id: its place in the state, and itself, which keeps the id
        self._owners: list[tuple[Any, set[str]]] = []  # each with the names that have been followed
        self._names = {"forward"}
        self._edits: list[str] = []  # places
        self._reaches_container = False
        self._place = ""  # in the code that was read last
        self.visit(function)
        while pending := [(owner, done) for owner, done in self._owners if self._names - done]:
            for owner, done in pending:
                names = self._names - done
                done |= names
                self._visit_attributes(owner, sorted(names))
        self.state.append(" or ".join(self._edits[:3]) * self._reaches_container)

    def _refuse(self, what: str) -> NoReturn:
        raise Unsuitable(", ".join(filter(None, [f"the objective {what}", self._place])))

    def visit_all(self, items: Iterable[Any]) -> None:
        for item in items:
            self.visit(item)

    def visit(self, item: Any) -> None:
        if is_atom(item):
            self.state.append(repr(item))
        elif id(item) in self._seen:
            self.state.append(self._seen[id(item)][0])
        else:
            self._seen[id(item)] = len(self.state), item
            self._visit_new(item)

    def _visit_new(self, item: Any) -> None:
        kind = type(item)
        self.state.append(kind)
        if kind in (torch.Tensor, torch.nn.Parameter) and item.layout == torch.strided and not item.is_meta:
            self.state.append(
                (item.shape, item.dtype, hash(item.detach().cpu().contiguous().double().numpy().tobytes()))
            )
        elif kind is np.ndarray and not item.dtype.hasobject:
            self._reaches_container = True
            self.state.append((item.shape, item.dtype, hash(item.tobytes())))
        elif kind in (tuple, torch.Size, frozenset, list, set, dict, OrderedDict):
            self._reaches_container |= kind in (list, set, dict, OrderedDict)
            self._visit_members(item)
        elif _is_table(item):
            self._reaches_container = True
            hashes = sys.modules["pandas"].util.hash_pandas_object(item).to_numpy()
            self.state.append((repr(list(getattr(item, "columns", ()))), hash(hashes.tobytes())))
        elif is_from_library(item):
            self.state.append(item)
        elif kind is types.FunctionType:
            self._visit_function(item)
        elif kind is types.MethodType:
            self.visit_all([item.__func__, item.__self__])
        elif kind is functools.partial:
            self.visit_all([item.func, *item.args, *item.keywords.values()])
        elif kind in (property, staticmethod, classmethod):
            self.visit(item.fget if kind is property else item.__func__)
        elif kind is types.ModuleType:
            self._owners.append((item, set()))
        else:
            self._visit_object(item)

    def _visit_members(self, container: Any) -> None:
        self.state.append(len(container))
        self.visit_all([*container, *container.values()] if isinstance(container, dict) else container)

    def _visit_function(self, function: types.FunctionType) -> None:
        if cached := getattr(function, "only_caches", ()):  # it only keeps copies of these attributes, and says so
            return self._names.update(cached)
        code = function.__code__
        usage = _usage(code, code.co_freevars)
        special = {name for name in usage.attributes if name.startswith("__")} - {"__call__", "__name__"}
        if usage.assigned:
            line, name = usage.assigned[0]
            self._place = place(code.co_filename, line)
            self._refuse(f"assigns to {name!r}, which outlives the call")
        if refused := special | (usage.attributes & FORBIDDEN) | (usage.imports - sys.modules.keys()):
            self._place = place(code.co_filename, code.co_firstlineno)
            self._refuse(f"uses {min(refused)}, which may have side effects")
        self.state.append(code)
        self._names |= usage.attributes
        self._edits += [place(code.co_filename, line) for line in usage.edits]
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        for line, (name, *attributes) in sorted(usage.reads):
            self._place = place(code.co_filename, line)
            with contextlib.suppress(ValueError):  # an empty cell
                item = (
                    cells[name].cell_contents
                    if name in cells
                    else function.__globals__.get(name, vars(builtins).get(name))
                )
                while attributes and is_module(item):
                    item = getattr(item, attributes.pop(0), None)
                self.visit(item)
        self.visit_all(sys.modules[name.partition(".")[0]] for name in sorted(usage.imports))
        self.visit_all([*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()])

    def _visit_object(self, item: Any) -> None:
        is_class = isinstance(item, type)
        skipped = NOT_CALLED.split()[3 * is_class :]  # a class that is in reach may be instantiated
        for base in _own_classes(item):
            if not base.__flags__ & (1 << 9) or base.__flags__ & (1 << 8):  # static or immutable: written in C
                name = getattr(item, "__name__", None) or f"a {type(item).__name__}"
                self._refuse(f"uses {name}, which may have side effects")
            methods = vars(base).items()
            self.visit_all(
                each for name, each in methods if name[:2] == "__" and callable(each) and name not in skipped
            )
        if isinstance(item, tuple):
            self._visit_members(item)
        if isinstance(item, torch.nn.Module):
            hooks = torch.nn.modules.module
            own = (item._parameters, item._buffers, item._modules, item._forward_hooks, item._forward_pre_hooks)
            for members in (*own, hooks._global_forward_hooks, hooks._global_forward_pre_hooks):
                self._visit_members(members)
            if any(base.__module__.startswith("torch.nn") for base in type(item).__mro__[:-2]):
                self.visit_all(each for name, each in vars(item).items() if name[0] != "_")  # a layer's settings
        self._owners.append((item, set()))

    def _visit_attributes(self, owner: Any, names: list[str]) -> None:
        if isinstance(owner, types.ModuleType):
            lazy = ["random"] if owner is np and "random" in names else []
            found = [name for name in names if name in vars(owner)] + lazy
            self.state.append((owner.__name__, *found))
            return self.visit_all(getattr(owner, name) for name in found)
        for space in [getattr(owner, "__dict__", {}), *map(vars, _own_classes(owner))]:
            for name in (name for name in names if name in space):
                self.state.append((self._seen[id(owner)][0], name))
                is_field = type(space[name]).__name__ in ("member_descriptor", "_tuplegetter")
                self.visit(getattr(owner, name, None) if is_field else space[name])


def _own_classes(item: Any) -> list[type]:
    """The classes of an object, or a class's bases, whose code must be read. That of torch's layers is trusted."""
    bases = (item if isinstance(item, type) else type(item)).__mro__
    trusted = ("torch.nn.modules.", "abc.", "typing.")
    return [base for base in bases if base not in PLAIN_BASES and not f"{base.__module__}.".startswith(trusted)]


def pure_state(function: Any) -> tuple[Any, ...]:
    """All that `function` reads, to compare with a later reading. Raises `Unsuitable` if it may have side effects.

    The last item says where it edits some list, dict or array, if it can reach one that outlives it.
    """
    try:
        return tuple(_Walk(function).state)
    except RecursionError:
        raise Unsuitable("the objective reaches too many objects to check for side effects") from None
