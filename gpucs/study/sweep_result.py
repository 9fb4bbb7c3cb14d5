"""What `sweep` returns."""

import itertools
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gpucs.errors import InputError
from gpucs.report.page import save_page
from gpucs.report.tables import STYLES, Section, render
from gpucs.storage.files import PathLike, make_folder, remove_output, write_csv, write_text, writing_outputs
from gpucs.study import statistics
from gpucs.study.effects import setting_text, unused_options
from gpucs.study.extending import entries_of, floor_of
from gpucs.study.rounding import floored, without_rounding
from gpucs.study.rows import Cell, best_points, budget_remark, finished_cells, tidy
from gpucs.study.statistics import LEVEL, holm, signed_rank_p
from gpucs.study.store import FinishedBlock

MAX_ROWS = 60  # of a report's table
HEADINGS = {
    "ci_low": "CI, low",
    "ci_high": "CI, high",
    "mean_rank": "mean rank",
    "p_vs_best": "p vs. best",
    "tied_with_best": "tied with best",
    "worse_on": "worse on",
    "better_on": "better on",
}


class _CellsOfAProblem:
    """The finished cells on one problem."""

    def __init__(self, cells: list[Cell], entry: dict[str, Any], floor: float | None) -> None:
        self.cells = cells
        self.funs = floored(np.stack([cell.funs for cell in cells]), floor)  # [cells, runs]
        self.losses = without_rounding(-self.funs if entry["maximize"] else self.funs, entry["dtype"])
        self.medians = without_rounding(np.median(self.losses, axis=1), entry["dtype"])
        self.ranks_of_runs = stats.rankdata(self.losses, axis=0).mean(1)  # they decide between equal medians
        self.best = int(np.lexsort((self.ranks_of_runs, self.medians))[0])
        self._p_values: dict[int, np.ndarray] = {}  # by control. The summary and the standings often share one

    def p_values(self, control: int) -> np.ndarray:
        """Of each cell against that one, run by run, with no correction."""
        if control not in self._p_values:
            self._p_values[control] = np.array([signed_rank_p(row, self.losses[control]) for row in self.losses])
        return self._p_values[control]

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        p_values = _holm_of_others(self.p_values(self.best), self.best)
        records = []
        for cell, funs, p_value in zip(self.cells, self.funs, p_values, strict=True):
            low, high = statistics.median_interval(funs)
            mean, deviation = statistics.mean_and_deviation(funs)
            best_first = np.sort(funs)[::-1] if cell.worst < 0 else np.sort(funs)
            records.append(
                cell.labels
                | {"runs": len(funs), "failed": int(cell.failed.sum())}
                | {"median": np.median(funs), "ci_low": low, "ci_high": high, "mean": mean, "std": deviation}
                | {"best": best_first[0], "worst": best_first[-1]}
                | {"p_vs_best": p_value, "tied_with_best": p_value >= LEVEL}
            )
        return records


def _holm_of_others(p_values: np.ndarray, control: int) -> np.ndarray:
    return np.insert(holm(np.delete(p_values, control)), control, 1.0)


class SweepResult:
    """The outcome of a sweep. A setting is one combination of the grid's values, and a cell is one on one problem.

    Attributes:
        rows: a DataFrame with one row for each run: its `problem` if the sweep has a list of them, its setting, `run`,
            `fun`, `nfev` and `failed`.
        xs: each row's best point [rows, D]. Where the problems differ in D, NaN fills the shorter ones.
        settings: what was run, as the results folder holds it.
    """

    def __init__(self, settings: dict[str, Any], blocks: list[FinishedBlock]) -> None:
        self.settings = settings
        self._grid = dict(settings["grid"])
        self._first = entries_of(settings)[0]
        grid = [dict(zip(self._grid, values, strict=True)) for values in itertools.product(*self._grid.values())]
        problems = [{"problem": entry["problem"]} for entry in settings["problems"]] if "problems" in settings else [{}]
        labels = [problem | setting for problem in problems for setting in grid]
        self._cells = finished_cells(blocks, labels, len(settings["runs"]), self._first["maximize"])
        if not self._cells:
            raise InputError("No cell of this sweep is finished yet. Run it again to resume it.")
        self.rows = tidy(self._cells, settings["runs"])
        self.xs = best_points(self._cells)

    @cached_property
    def _by_problem(self) -> list[_CellsOfAProblem]:
        groups = itertools.groupby(self._cells, lambda cell: cell.labels.get("problem"))
        entries = {entry.get("problem"): entry for entry in entries_of(self.settings)}
        return [
            _CellsOfAProblem(list(cells), entries[name], floor_of(entries[name], self.settings))
            for name, cells in groups
        ]

    def _settings_of(self, problem: _CellsOfAProblem) -> list[dict[str, Any]]:
        return [{name: cell.labels[name] for name in self._grid} for cell in problem.cells]

    @cached_property
    def _ranked(self) -> list[_CellsOfAProblem]:
        """The problems with the same finished settings as the one that has the most."""
        most = max(map(self._settings_of, self._by_problem), key=len)
        return [problem for problem in self._by_problem if self._settings_of(problem) == most]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each cell. `ci_low` and `ci_high` bound its median with 95% confidence.

        `p_vs_best` is Wilcoxon's signed-rank test against the best cell on its problem, run by run, with Holm's
        correction.
        """
        return pd.DataFrame([record for problem in self._by_problem for record in problem.summary])

    @cached_property
    def _standings(self) -> pd.DataFrame:
        """Its index holds each setting's position in the grid."""
        problems = self._ranked
        ranks = stats.rankdata([problem.medians for problem in problems], axis=1)  # [problems, settings]
        order = np.lexsort((np.mean([problem.ranks_of_runs for problem in problems], axis=0), ranks.mean(0)))
        best = int(order[0])
        paired = np.array([problem.p_values(best) for problem in problems])
        overall = paired[0] if len(problems) == 1 else statistics.against_control(ranks, best)[1]
        table = pd.DataFrame(self._settings_of(problems[0])).assign(mean_rank=ranks.mean(0))
        table["p_vs_best"] = _holm_of_others(overall, best)
        table["tied_with_best"] = table["p_vs_best"] >= LEVEL
        if len(problems) > 1:
            differs = np.apply_along_axis(holm, 0, paired) < LEVEL
            is_worse = np.array(
                [statistics.tend_to_be_larger(problem.losses, problem.losses[best]) for problem in problems]
            )
            table["worse_on"] = (differs & is_worse).sum(0)
            table["better_on"] = (differs & ~is_worse).sum(0)
        return table.iloc[order]

    @property
    def standings(self) -> pd.DataFrame:
        """One row for each setting, best first. `mean_rank` is the mean over the problems of its median's rank.

        On several problems, `p_vs_best` is the post-hoc test of Friedman's ranks with Holm's correction. `worse_on`
        and `better_on` then count the problems on which a paired test tells it from the best setting.
        """
        return self._standings.reset_index(drop=True)

    @property
    def best(self) -> dict[str, Any]:
        """The setting with the best median, or on several problems with the best mean rank."""
        return self._settings_of(self._ranked[0])[self._standings.index[0]]

    @cached_property
    def verdict(self) -> str:
        """Which setting is best, whether it can be told from the others, and what else bears on that."""
        failed = int(self.rows["failed"].sum())
        if failed == len(self.rows):
            return f"All {failed} runs failed: none found a feasible point with a finite value. No setting is best."
        sentences = [
            self._verdict_on_one() if len(self._ranked) == 1 else self._verdict_on_several(),
            *unused_options(self._settings_of(self._ranked[0]), [problem.cells for problem in self._ranked]),
            budget_remark(self._cells, "settings"),
            f"{failed} runs failed, and count as worst." if failed else "",
        ]
        return " ".join(filter(None, sentences))

    def _verdict_on_one(self) -> str:
        problem = self._ranked[0]
        others = len(problem.cells) - 1
        runs = problem.funs.shape[1]
        tied = int(self._standings["tied_with_best"].sum()) - 1
        text = f"The best median, {np.median(problem.funs[problem.best]):.4g}, is at {setting_text(self.best)}."
        test = "paired Wilcoxon tests with Holm's correction, at 5%"
        if not others:
            return text
        if 2.0 ** (1 - runs) * others >= LEVEL:
            return f"{text} It cannot be told from the other cells: {runs} runs are too few for any test to show that."
        if tied:
            return f"{text} It cannot be told from {tied} of the other {others} cells ({test})."
        return f"{text} It beats each of the other {others} cells ({test})."

    def _verdict_on_several(self) -> str:
        table = self._standings
        problems = len(self._ranked)
        others = len(table) - 1
        tied = int(table["tied_with_best"].sum()) - 1
        text = f"The best mean rank over {problems} problems, {table['mean_rank'].iloc[0]:.2f}, is at "
        text += f"{setting_text(self.best)}."
        test = "post-hoc tests of Friedman's ranks with Holm's correction, at 5%"
        if not others:
            return text
        if 2 * stats.norm.sf(others / statistics.rank_error(problems, len(table))) * others >= LEVEL:
            return (
                f"{text} It cannot be told from the other settings: {problems} problems are too few for a test of "
                "ranks to show that. The standings count the problems on which each is worse."
            )
        if tied:
            text += f" It cannot be told from {tied} of the other {others} settings ({test})."
            weaker = int((table["tied_with_best"] & (2 * table["worse_on"] > problems)).sum())
            return f"{text} Run by run, most of the problems speak against {weaker} of those." if weaker else text
        return f"{text} It beats each of the other {others} settings ({test})."

    def _section(self) -> Section:
        if len(self._ranked) > 1:
            table = self.standings
            heading = "Each setting's mean rank over the problems"
        else:
            table = pd.DataFrame(self._ranked[0].summary).drop(columns=["runs", "best", "worst", "p_vs_best"])
            table = table.iloc[self._standings.index] if len(table) > MAX_ROWS else table
            heading = "Each cell's median, with its 95% confidence interval"
        if len(table) > MAX_ROWS:
            heading += f", for the best {MAX_ROWS} of {len(table):,}"
        table = table.assign(tied_with_best=np.where(table["tied_with_best"], "yes", "no"))
        return heading, table.head(MAX_ROWS).rename(columns=HEADINGS)

    def report(self, style: str = "text") -> str:
        """Return the standings and the verdict as text. On one problem, the summary replaces the standings.

        Args:
            style: "text", "markdown" or "latex".
        """
        return render([self._section()], [self.verdict], style)

    @writing_outputs()
    def save(self, folder: PathLike) -> None:
        """Write the rows, the summary and the standings as CSV, the report in each style, and the figures.

        Args:
            folder: Where to write. It is made if need be.

        Raises:
            PermissionError: Some files are open in another program. The others are written first.
        """
        folder = make_folder(folder)
        for name, table in {"rows": self.rows, "summary": self.summary, "standings": self.standings}.items():
            write_csv(folder / f"{name}.csv", table)
        for style, suffix in STYLES.items():
            write_text(folder / f"report{suffix}", self.report(style))
        count = len(self._ranked)
        problem = self._ranked[0].cells[0].labels.get("problem", self._first["objective"])
        where = f"{count} problems" if count > 1 else problem
        title = f"{self._first['algorithm']} on {where}"
        save_page(folder / "report.html", title, [self.verdict], [self._section()], self._save_pictures(folder, title))

    def _save_pictures(self, folder: Path, title: str) -> dict[str, Path]:
        """Returns their PNG files by their titles."""
        from gpucs.report import plots, rankings  # only now, since they load matplotlib

        heat_map = folder / "heatmap.png"
        if len(self._ranked) == 1:
            summary = pd.DataFrame(self._ranked[0].summary)
            plots.save_heat_map(heat_map, summary, "median", list(self._grid), self.best, title)
            for outdated in ("standings.png", "standings.pdf"):
                remove_output(folder / outdated)
            return {"Medians": heat_map}
        table = self.standings
        plots.save_heat_map(heat_map, table, "mean_rank", list(self._grid), self.best, title)
        names = list(map(setting_text, table[list(self._grid)].to_dict("records")))
        standings = folder / "standings.png"
        rankings.save_standings(standings, table.set_axis(names))
        return {"Mean ranks": heat_map, "Standings": standings}

    def __repr__(self) -> str:
        return f"<SweepResult of {len(self.rows)} runs. {self.verdict}>"
