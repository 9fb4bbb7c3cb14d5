"""Where the experiments keep their work and their results."""

import datetime
import os
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gpucs.cli.selftest import describe_machine
from gpucs.report.tables import format_table
from gpucs.storage.files import write_text

RESULTS = Path(__file__).parent / "results"  # the current figures, which the docs point to
WORK = Path(__file__).parent / "work"  # resumable results folders, not under version control
CORES = os.cpu_count() or 1
TURNS = 9
ENOUGH_SECONDS = 4.0
IN_TURNS = (
    f"Contenders take up to {TURNS} turns, until each has had {ENOUGH_SECONDS:.0f} s, and the median is shown. Times "
    "are of whole calls, set-up included, after a first call that builds or compiles."
)


class Timing(NamedTuple):
    seconds: float
    outcome: Any  # of the last turn


def timed(function: Callable[..., Any], *given: Any, **named: Any) -> Timing:
    started = time.perf_counter()
    outcome = function(*given, **named)
    return Timing(time.perf_counter() - started, outcome)


def in_turns(jobs: Mapping[str, Callable[[], Any]], seconds: float = ENOUGH_SECONDS) -> dict[str, Timing]:
    """Taking turns lets a slow minute fall on all sides."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    outcomes = {}
    for _ in range(TURNS):
        for name in (name for name in jobs if sum(times[name]) < seconds):
            spent, outcomes[name] = timed(jobs[name])
            times[name].append(spent)
    return {name: Timing(statistics.median(times[name]), outcomes[name]) for name in jobs}


def table(rows: list[dict[str, Any]] | pd.DataFrame) -> str:
    return format_table(pd.DataFrame(rows).fillna(""), "markdown")


def publish(path: Path, title: str, command: str, *parts: str) -> None:
    """Write one page of results, with how and where it was measured."""
    machine = describe_machine()
    method = (
        f"Made by `python -m experiments.{command}` on {datetime.date.today()}. CPU: {machine['cpu']}. "
        f"GPU: {machine['gpu']}. Python {machine['python']}, torch {machine['torch']}."
    )
    text = "\n\n".join([f"# {title}", method, *parts]) + "\n"
    write_text(path, text)
    print(text)
