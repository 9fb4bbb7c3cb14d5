"""Checks of the arguments that all front doors share."""

import numbers
from collections.abc import Iterable
from typing import Any

from gpucs.errors import InputError, check_integer, unknown

COMPILE_MODES = ("auto", "on", "off")
LARGEST_SEED = 2**63 - 1
MAX_RUNS = 1_000_000
MAX_LISTED = 50_000_000  # numbers of a range, which as a list would take gigabytes


def listed(name: str, values: Iterable[int]) -> list[int]:
    if isinstance(values, range) and values[MAX_LISTED:]:
        raise InputError(f"{name} is {values}, which has over {MAX_LISTED:,} numbers. Give a shorter range.")
    return list(values)


def one_or_many(given: Any) -> list[Any]:
    """Text counts as one."""
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


def check_runs(runs: int | Iterable[int]) -> list[int]:
    """The run numbers, from a count or from a list of them."""
    if isinstance(runs, numbers.Number | str) or not isinstance(runs, Iterable):
        return list(range(check_integer("runs", runs, 1, MAX_RUNS)))
    chosen = [check_integer("A run number", run, 0, LARGEST_SEED) for run in listed("runs", runs)]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError("runs must be a count, or a list of one or more different run numbers.")
    return chosen


def check_compile(mode: str | bool) -> str:
    name = ("on" if mode else "off") if isinstance(mode, bool) else mode
    if name not in COMPILE_MODES:
        raise unknown("compile mode", mode, COMPILE_MODES)
    return name
