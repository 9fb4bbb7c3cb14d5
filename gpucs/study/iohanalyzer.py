"""A comparison's histories in the format of IOHprofiler, which IOHanalyzer and IOHinspector read."""

import hashlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpucs.storage.files import remove_output, to_json, write_text
from gpucs.study.rows import Cell

FORMAT_VERSION = "0.3.3"  # of IOHexperimenter, from which it writes JSON
LONGEST_NAME = 60  # characters of a file's name that come from a label


def export(folder: Path, cells: list[Cell], problems: list[str], maximize: bool) -> None:
    """A folder for each algorithm, with a JSON file and a file of data for each problem."""
    numbers = [re.search(r"-f(\d+)$", name) for name in problems]
    ids = [int(number[1]) for number in numbers if number]
    if len(set(ids)) < len(problems):
        ids = list(range(1, len(problems) + 1))
    outdated = set(folder.glob("*/IOHprofiler_*"))  # an earlier call may have numbered the problems otherwise
    for cell in cells:
        problem = cell.labels["problem"]
        algorithm = cell.labels["algorithm"]
        stem = f"IOHprofiler_{_file_name(problem)}"
        dim = cell.xs.shape[1]
        data = f"{stem}_DIM{dim}.dat"
        runs = [_run(cell, position) for position in range(len(cell.funs))]
        about = {
            "version": FORMAT_VERSION,
            "suite": "gpucs",
            "function_id": ids[problems.index(problem)],
            "function_name": problem,
            "maximization": maximize,
            "algorithm": {"name": algorithm, "info": "gpucs"},
            "attributes": ["evaluations", "raw_y"],
            "scenarios": [{"dimension": dim, "path": data, "runs": [run for run, _ in runs]}],
        }
        own = folder / _file_name(algorithm)
        write_text(own / data, "".join(lines for _, lines in runs))
        write_text(own / f"{stem}.json", to_json(about))
        outdated -= {own / data, own / f"{stem}.json"}
    for path in outdated:
        remove_output(path)


def _run(cell: Cell, position: int) -> tuple[dict[str, Any], str]:
    """Its entry in the JSON file, and its lines of data: each improvement, and the last evaluation."""
    values = cell.history[position]
    is_new = np.r_[True, values[1:] != values[:-1]]
    best = {"evals": cell.history_evals[is_new][-1], "y": cell.funs[position], "x": cell.xs[position]}
    is_new[-1] = True
    points = list(zip(cell.history_evals[is_new].tolist(), values[is_new].tolist(), strict=True))
    # Readers know a run's start by its evaluation 1, when no value of the first population is known yet.
    points.insert(0, (1, cell.worst))
    lines = "".join(f"{evaluations} {value!r}\n" for evaluations, value in points)
    return {"instance": 1, "evals": cell.nfev[position], "best": best}, f"evaluations raw_y\n{lines}"


def _file_name(label: str) -> str:
    """Safe on every system, and different for different labels, even where case is ignored."""
    safe = re.sub(r"[^a-z0-9-]+", "_", label.lower())[:LONGEST_NAME]
    return safe if safe == label else f"{safe}_{hashlib.sha256(label.encode()).hexdigest()[:6]}"
