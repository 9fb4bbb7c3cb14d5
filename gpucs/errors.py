"""The errors and warnings that gpucs raises on purpose, and the checks that every front door shares."""

import difflib
import itertools
import math
import numbers
import sys
import traceback
import warnings
from collections.abc import Iterable
from concurrent.futures.process import BrokenProcessPool
from typing import Any


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause and the remedy."""


class Infeasible(InputError):
    """No centers meet the limits of `locate`. The message names the rules that are in the way.

    Attributes:
        proven: True if no answer exists, and False if none was found.
    """

    def __init__(self, message: str, proven: bool = False) -> None:
        super().__init__(message)
        self.proven = proven


class Notice(UserWarning):
    """A warning that the job goes on, but not quite as it was asked."""


class AmbiguityWarning(Notice):
    """A guess about the input that can change the answer."""


class StaleFilesWarning(Notice):
    """The result is returned, but some of its files could not be replaced."""


class FilesInUse(PermissionError):
    """Windows refuses to replace or delete a file that another program has open."""


class DeviceLost(OSError):
    """A fault after which CUDA refuses all further work from this process."""

    def __str__(self) -> str:
        return (
            f"The GPU failed ({self.args[0]}), and this process cannot use it again. Start anew with device 'cpu' "
            "(--device cpu): a checkpoint or a results folder resumes from where it was last saved. Please report "
            "this, with the output of `gpucs check`."
        )


class WorkersLost(OSError, BrokenProcessPool):
    """A worker or a scheduler went away."""


def is_out_of_memory(error: BaseException) -> bool:
    """torch has a class for that on CUDA only."""
    signs = ("can't allocate memory", "not enough memory", "out of memory", "bad_alloc")
    is_said = isinstance(error, RuntimeError) and any(sign in str(error) for sign in signs)
    return is_said or isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError"


def notify(message: str, category: type[Notice] = Notice) -> None:
    """It is shown at the user's own line."""
    packages = (
        frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in traceback.walk_stack(sys._getframe())
    )
    depth = sum(1 for _ in itertools.takewhile("gpucs".__eq__, packages))
    warnings.warn(message, category, stacklevel=depth + 1)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    names = list(known)
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names) or '(none)'}.")


def check_integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Whole floats pass too, since budgets are often written as 3e5."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and value == int(value) and low <= value <= high):
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and low <= value <= high):
        span = f" from {low:g} to {high:g}" if high < math.inf else f" of at least {low:g}" if low > -math.inf else ""
        raise InputError(f"{name} must be a finite number{span}, not {value!r}.")
    return float(value)
