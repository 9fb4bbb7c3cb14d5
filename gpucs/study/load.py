"""Opening a results folder without running anything."""

from pathlib import Path

from gpucs.errors import notify
from gpucs.storage.files import PathLike
from gpucs.study.comparison import Comparison
from gpucs.study.extending import entries_of, rows_of_an_entry
from gpucs.study.store import Store, read_manifest
from gpucs.study.sweep_result import SweepResult


def load(folder: PathLike) -> SweepResult | Comparison:
    """Open a stored sweep or comparison, without running anything.

    Args:
        folder: What was given as `out`.

    Returns:
        The study. Of an unfinished one it is the finished part, after a notice.
    """
    manifest = read_manifest(Path(folder))
    settings = manifest["settings"]
    blocks = Store(Path(folder), manifest).read()
    result: SweepResult | Comparison
    if settings["kind"] == "sweep":
        result = SweepResult(settings, blocks)
    else:
        result = Comparison(settings, blocks, manifest.get("others", ()), manifest.get("times", ()))
    total = len(entries_of(settings)) * rows_of_an_entry(settings)
    if len(result.rows) < total:
        notify(f"{folder} is unfinished: {len(result.rows)} of {total} runs are shown.")
    return result
