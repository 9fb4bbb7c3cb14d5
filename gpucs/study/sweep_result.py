"""What `sweep` returns."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gpucs.errors import InputError
from gpucs.storage.files import PathLike, make_folder, write_csv
from gpucs.study.rows import finished_cells, tidy
from gpucs.study.statistics import LEVEL, holm, mean_and_deviation, median_interval, signed_rank_p
from gpucs.study.store import Block


class SweepResult:
    """The outcome of a sweep.

    Attributes:
        rows: a DataFrame with one row for each run: its settings, `run`, `fun`, `nfev` and `failed`.
        xs: each row's best point [rows, D].
        settings: what was run, as the results folder holds it.
    """

    def __init__(self, settings: dict[str, Any], blocks: list[Block]) -> None:
        self.settings = settings
        self._grid = dict(settings["grid"])
        labels = [dict(zip(self._grid, values, strict=True)) for values in itertools.product(*self._grid.values())]
        self._cells = finished_cells(blocks, labels, len(settings["runs"]), settings["maximize"])
        if not self._cells:
            raise InputError("No cell of this sweep is finished yet. Run it again to resume it.")
        self.rows = tidy(self._cells, settings["runs"])
        self.xs = np.concatenate([cell.xs for cell in self._cells])

    @cached_property
    def _losses(self) -> np.ndarray:
        """[cells, runs], in which smaller is better."""
        return np.stack([cell.funs for cell in self._cells]) * (-1 if self.settings["maximize"] else 1)

    @cached_property
    def _best(self) -> int:
        mean_ranks = stats.rankdata(self._losses, axis=0).mean(1)
        return int(np.lexsort((mean_ranks, np.median(self._losses, axis=1)))[0])

    @property
    def best(self) -> dict[str, Any]:
        """The settings of the cell with the best median."""
        return dict(self._cells[self._best].labels)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each cell. `ci_low` and `ci_high` bound its median with 95% confidence.

        `p_vs_best` is Wilcoxon's signed-rank test against the best cell, run by run, with Holm's correction.
        """
        others = np.arange(len(self._cells)) != self._best
        p_values = np.ones(len(self._cells))
        p_values[others] = holm(
            np.array([signed_rank_p(row, self._losses[self._best]) for row in self._losses[others]])
        )
        records = []
        for cell, losses, p_value in zip(self._cells, self._losses, p_values, strict=True):
            low, high = median_interval(cell.funs)
            mean, deviation = mean_and_deviation(cell.funs)
            records.append(
                cell.labels
                | {"runs": len(losses), "failed": int(cell.failed.sum())}
                | {"median": np.median(cell.funs), "ci_low": low, "ci_high": high, "mean": mean, "std": deviation}
                | {"best": cell.funs[losses.argmin()], "worst": cell.funs[losses.argmax()]}
                | {"p_vs_best": p_value, "tied_with_best": p_value >= LEVEL}
            )
        return pd.DataFrame(records)

    @property
    def verdict(self) -> str:
        """Which cell is best, and whether it can be told from the others."""
        best = ", ".join(f"{name}={value}" for name, value in self.best.items())
        others = len(self._cells) - 1
        tied = int(self.summary["tied_with_best"].sum()) - 1
        runs = self._losses.shape[1]
        failed = int(self.rows["failed"].sum())
        text = f"The best median, {self.summary['median'][self._best]:.4g}, is at {best}."
        test = "paired Wilcoxon tests with Holm's correction, at 5%"
        if others and 2.0 ** (1 - runs) * others >= LEVEL:
            text += f" It cannot be told from the other cells: {runs} runs are too few for any test to show that."
        elif tied:
            text += f" It cannot be told from {tied} of the other {others} cells ({test})."
        elif others:
            text += f" It beats each of the other {others} cells ({test})."
        return text + (f" {failed} runs failed, and count as worst." if failed else "")

    def save(self, folder: PathLike) -> None:
        """Write rows.csv, summary.csv and heatmap.png."""
        from gpucs.report.plots import save_heat_map

        folder = make_folder(folder)
        write_csv(folder / "rows.csv", self.rows)
        write_csv(folder / "summary.csv", self.summary)
        title = f"{self.settings['algorithm']} on {self.settings['objective']}"
        save_heat_map(folder / "heatmap.png", self.summary, list(self._grid), self.best, title)

    def __repr__(self) -> str:
        return f"<SweepResult of {len(self.rows)} runs. {self.verdict}>"
