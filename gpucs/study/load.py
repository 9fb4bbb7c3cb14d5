"""Opening a results folder without running anything."""

import math
from pathlib import Path

from gpucs.errors import notify
from gpucs.storage.files import PathLike
from gpucs.study.comparison import Comparison
from gpucs.study.store import Store, read_manifest
from gpucs.study.sweep_result import SweepResult


def load(folder: PathLike) -> SweepResult | Comparison:
    """The sweep or comparison stored in `folder`. Of an unfinished one, the finished part, with a notice."""
    manifest = read_manifest(Path(folder))
    settings = manifest["settings"]
    blocks = Store(Path(folder), manifest).read()
    is_sweep = settings["kind"] == "sweep"
    cells = math.prod(len(values) for _, values in settings["grid"]) if is_sweep else len(settings["cells"])
    result = SweepResult(settings, blocks) if is_sweep else Comparison(settings, blocks)
    if len(result.rows) < cells * len(settings["runs"]):
        notify(f"{folder} is unfinished: {len(result.rows)} of {cells * len(settings['runs'])} runs are shown.")
    return result
