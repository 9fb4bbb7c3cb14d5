"""Problems and algorithms as the command line names them: built in, or in the user's own file."""

import argparse
import contextlib
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpucs.errors import InputError, notify


@contextlib.contextmanager
def users_mistakes() -> Iterator[None]:
    """Turn a problem that cannot be built, or an error in the user's own file, into one message."""
    import problems

    try:
        yield
    except problems.ProblemError as error:
        raise InputError(str(error)) from None
    except InputError:
        raise
    except Exception as error:
        places = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in _loaded]
        is_from_worker = any(name in str(error.__cause__) for name in _loaded)
        if not (places or is_from_worker):
            raise
        where = f"{places[-1].filename}, line {places[-1].lineno}," if places else "Your function"
        hints = " ".join(getattr(error, "__notes__", []))
        raise InputError(f"{where} raised {type(error).__name__}: {error}. {hints}".strip()) from None


_loaded: dict[str, types.ModuleType] = {}


def _from_file(reference: str) -> tuple[types.ModuleType, Any]:
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"Name what to take from the file, as in {reference}:my_function.")
    path = Path(file).resolve()
    try:
        code = compile(path.read_bytes(), str(path), "exec")
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"Cannot load {file}: {error}.") from None
    # Left out of sys.modules, its functions travel to workers by value, and its name cannot hide a package.
    module = _loaded[str(path)] = types.ModuleType(f"_gpucs_user_{path.stem}")
    module.__file__ = str(path)
    sys.path.append(str(path.parent))
    sys.modules[module.__name__] = module  # while it runs, for dataclasses
    try:
        exec(code, module.__dict__)
    finally:
        del sys.modules[module.__name__]
    if not hasattr(module, name):
        raise InputError(f"{file} defines no {name!r}.")
    return module, getattr(module, name)


def _is_file(reference: str) -> bool:
    return ".py:" in reference or reference.endswith(".py")


def load_algorithm(reference: str) -> Any:
    return _from_file(reference)[1] if _is_file(reference) else reference


def load_problem(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `minimize` and `sweep` that say what to optimize, and with which algorithm."""
    function, bounds = _function_and_bounds(arguments.problem, arguments)
    return {"fun": function, "bounds": bounds, "algorithm": load_algorithm(arguments.algorithm)}


def load_rules(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments `constraints` and `integrality`."""
    constraints = None if arguments.constraints is None else _from_file(arguments.constraints)[1]
    if arguments.integrality is None:
        return {"constraints": constraints}
    flags = listed([arguments.integrality])
    if not flags or not set(flags) <= {"0", "1"}:
        raise InputError(f"--integrality takes 1, or a 0 or 1 for each coordinate, not {arguments.integrality!r}.")
    is_integer = [flag == "1" for flag in flags]
    return {"constraints": constraints, "integrality": is_integer if len(flags) > 1 else is_integer[0]}


def load_suite(arguments: argparse.Namespace) -> dict[str, tuple[Any, Any]]:
    """The functions and bounds of what --suite names, by their names."""
    import problems
    from gpucs.study.runner import check_size

    names = []
    for name in listed(arguments.suite):
        is_problem = _is_file(name) or name.lower() in problems.names() or "-" in name
        names += [name] if is_problem else problems._members(name)
    check_size(len(names), max(arguments.runs, 1), min(arguments.dim or 0, problems._MAX_DIM))  # before any is built
    suite = {}
    for name in names:
        label = name.rpartition(":")[2] if _is_file(name) else name.lower()
        if label in suite:
            raise InputError(f"--suite names {label} twice. Keep one.")
        suite[label] = _function_and_bounds(name, arguments)
    return suite


def listed(texts: list[str]) -> list[str]:
    """Of a flag that takes names with spaces or commas between them."""
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]


def _function_and_bounds(reference: str, arguments: argparse.Namespace) -> tuple[Any, Any]:
    import problems

    dim = 30 if arguments.dim is None else arguments.dim
    if _is_file(reference):
        module, function = _from_file(reference)
        for rule in ("constraints", "integrality"):
            if hasattr(module, rule) and getattr(arguments, rule) is None:
                notify(f"{reference.rpartition(':')[0]} defines `{rule}`, but only --{rule} would make it count.")
        bounds = getattr(function, "bounds", getattr(module, "bounds", None))
        if bounds is None and not arguments.bounds:
            raise InputError("Give the box with --bounds LOW HIGH and --dim, or define `bounds` in the file.")
        if bounds is not None and hasattr(bounds, "__len__"):
            if not arguments.bounds and arguments.dim not in (None, len(bounds)):
                raise InputError(f"--dim is {dim}, but the file's bounds have {len(bounds)} coordinates.")
            dim = len(bounds) if arguments.dim is None else dim
    else:
        function = problems.get(reference, arguments.dim, arguments.cec_data)
        dim = function.dim
        bounds = function.bounds
    return function, [tuple(arguments.bounds)] * dim if arguments.bounds else bounds
