"""A study's blocks, put together as a tidy table."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpucs.algorithms.dmql_cs import WINS
from gpucs.study.store import FinishedBlock

FAIR_SHARE = 0.95  # of the most evaluations that a cell has spent. One with fewer is at a disadvantage


@dataclass(frozen=True)
class Cell:
    """All runs of one setting, in the order of their numbers. Values keep the objective's own sign."""

    labels: dict[str, Any]
    xs: np.ndarray  # [runs, D]
    funs: np.ndarray  # [runs]
    failed: np.ndarray  # [runs]
    nfev: np.ndarray  # [runs]
    history: np.ndarray  # [runs, k]
    history_evals: np.ndarray  # [k]
    wins: dict[str, np.ndarray]  # each [runs], by the name of its column
    worst: float  # the value of a failed run: inf, or -inf where larger is better


def finished_cells(
    blocks: list[FinishedBlock], labels: list[dict[str, Any]], runs: int, maximize: bool = False
) -> list[Cell]:
    """The cells that have all their rows."""
    place = {row: (at, index) for at, block in enumerate(blocks) for index, row in enumerate(block["rows"].tolist())}
    sign = -1 if maximize else 1
    cells = []
    for number, cell_labels in enumerate(labels):
        rows = [place[row] for row in range(number * runs, (number + 1) * runs) if row in place]
        if len(rows) < runs:
            continue
        stretches = itertools.groupby(rows, key=lambda row: row[0])
        parts = [(blocks[at], np.array([index for _, index in stretch])) for at, stretch in stretches]
        first = parts[0][0]
        names = [name for name in ("xs", "funs", "nfev", "wins") if name in first]
        evals, history = _common_history(parts)
        arrays = {name: np.concatenate([block[name][indices] for block, indices in parts]) for name in names}
        counters = map(str, first.get("win_counters", WINS))  # earlier releases stored no names
        failed = arrays["funs"] == np.inf
        cells.append(
            Cell(
                labels=cell_labels,
                xs=np.where(failed[:, None], np.nan, arrays["xs"]),
                funs=sign * arrays["funs"],
                failed=failed,
                nfev=arrays["nfev"],
                history=sign * history,
                history_evals=evals,
                wins=dict(zip(counters, arrays["wins"].T, strict=True)) if "wins" in arrays else {},
                worst=sign * np.inf,
            )
        )
    return cells


def _common_history(parts: list[tuple[FinishedBlock, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Of these rows of these blocks, at the points that all have. Earlier releases had other points than today's."""
    evals = functools.reduce(np.intersect1d, (block["history_evals"] for block, _ in parts))
    histories = [block["history"][indices][:, block["history_evals"].searchsorted(evals)] for block, indices in parts]
    return evals, np.concatenate(histories)


def budget_remark(cells: list[Cell], contenders: str) -> str:
    """Says so if the cells on some problem have not spent the same evaluations. It calls them `contenders`."""
    spent: dict[str | None, list[int]] = {}
    for cell in cells:
        spent.setdefault(cell.labels.get("problem"), []).append(int(cell.nfev.max()))
    problem = min(spent, key=lambda problem: min(spent[problem]) / max(spent[problem]))
    least = min(spent[problem])
    most = max(spent[problem])
    if least == most:
        return ""
    where = f" on {problem}" if len({(min(each), max(each)) for each in spent.values()}) > 1 else ""
    remark = (
        f"The {contenders} did not spend the same budget: from {least:,} to {most:,} evaluations{where}, since a "
        "generation that would pass max_evals is not begun."
    )
    return remark if least >= FAIR_SHARE * most else f"{remark} That is enough to bias the result, so raise max_evals."


def best_points(cells: list[Cell]) -> np.ndarray:
    """[rows, D]. Where the problems differ in D, NaN fills the shorter ones."""
    dim = max(cell.xs.shape[1] for cell in cells)
    points = np.full((len(cells), len(cells[0].xs), dim), np.nan, cells[0].xs.dtype)
    for own, cell in zip(points, cells, strict=True):
        own[:, : cell.xs.shape[1]] = cell.xs
    return points.reshape(-1, dim)


def tidy(cells: list[Cell], runs: list[int]) -> pd.DataFrame:
    """One row for each run: its cell's labels, `run`, `fun`, `nfev`, `failed` and any strategy wins."""
    table = pd.DataFrame([cell.labels for cell in cells]).loc[np.repeat(range(len(cells)), len(runs))]
    table = table.reset_index(drop=True).assign(
        run=runs * len(cells),
        fun=np.concatenate([cell.funs for cell in cells]),
        nfev=np.concatenate([cell.nfev for cell in cells]),
        failed=np.concatenate([cell.failed for cell in cells]),
    )
    for name in cells[0].wins:
        if all(name in cell.wins for cell in cells):
            table[name] = np.concatenate([cell.wins[name] for cell in cells])
    return table
