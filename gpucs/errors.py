"""The errors and warnings that gpucs raises on purpose, and the checks that every front door shares."""

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause and the remedy."""


class Infeasible(InputError):
    """No centers meet the limits. `proven` tells "none exists" from "none was found"."""

    def __init__(self, message: str, proven: bool = False) -> None:
        super().__init__(message)
        self.proven = proven


class Notice(UserWarning):
    """The job goes on, but not quite as asked."""


class Doubt(Notice):
    """A guess about the input that can change the answer."""


def notify(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=2)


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
