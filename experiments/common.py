"""Where the experiments keep their work and their results."""

import datetime
import os
from pathlib import Path
from typing import Any

import pandas as pd

from gpucs.cli.selftest import describe_machine
from gpucs.report.tables import format_table
from gpucs.storage.files import write_text

RESULTS = Path(__file__).parent / "results"  # the current figures, which the docs point to
WORK = Path(__file__).parent / "work"  # resumable results folders, not under version control
CORES = os.cpu_count() or 1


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
