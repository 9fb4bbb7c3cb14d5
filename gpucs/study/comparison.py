"""What `compare` returns."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpucs.errors import InputError
from gpucs.report.tables import STYLES, render
from gpucs.storage.files import PathLike, make_folder, write_csv, write_text
from gpucs.study import statistics
from gpucs.study.rows import finished_cells, tidy
from gpucs.study.store import Block


class Comparison:
    """The outcome of a comparison. A failed run counts as +inf, and is never dropped.

    Attributes:
        rows: a DataFrame with one row for each run: `problem`, `algorithm`, `run`, `fun`, `nfev` and `failed`.
        settings: what was run, as the results folder holds it.
    """

    def __init__(self, settings: dict[str, Any], blocks: list[Block]) -> None:
        self.settings = settings
        labels = [{"problem": cell["problem"], "algorithm": cell["label"]} for cell in settings["cells"]]
        finished = finished_cells(blocks, labels, len(settings["runs"]))
        self._algorithms = list(dict.fromkeys(label["algorithm"] for label in labels))
        names = [cell.labels["problem"] for cell in finished]
        self._problems = [name for name in dict.fromkeys(names) if names.count(name) == len(self._algorithms)]
        if not self._problems:
            raise InputError("No problem of this comparison is finished yet. Run it again to resume it.")
        self._cells = [cell for cell in finished if cell.labels["problem"] in self._problems]
        self.rows = tidy(self._cells, settings["runs"])
        errors = self.rows["fun"].to_numpy().reshape(len(self._problems), len(self._algorithms), -1)
        self._errors = errors if settings["floor"] is None else np.where(abs(errors) < settings["floor"], 0, errors)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each problem and algorithm. `success_rate` is there where every problem states an accuracy."""
        accuracy = {cell["problem"]: cell["accuracy"] for cell in self.settings["cells"]}
        records = []
        for cell, errors in zip(self._cells, self._errors.reshape(len(self._cells), -1), strict=True):
            mean, deviation = statistics.mean_and_deviation(errors)
            record = cell.labels | {"mean": mean, "std": deviation, "median": np.median(errors)}
            record |= {"best": errors.min(), "worst": errors.max(), "failed": int(cell.failed.sum())}
            if None not in accuracy.values():
                record["success_rate"] = (errors <= accuracy[cell.labels["problem"]]).mean()
            records.append(record)
        return pd.DataFrame(records)

    def _wide(self, values: Any) -> pd.DataFrame:
        cells = np.asarray(values).reshape(len(self._problems), -1)
        return pd.DataFrame(cells, index=pd.Index(self._problems, name="problem"), columns=self._algorithms)

    @property
    def means(self) -> pd.DataFrame:
        """Problems × algorithms."""
        return self._wide(self.summary["mean"])

    @property
    def ranks(self) -> pd.DataFrame:
        """Problems × algorithms, by mean. Equal means share the average of their ranks."""
        return self.means.rank(axis=1)

    @cached_property
    def friedman(self) -> dict[str, Any]:
        """`statistic` and `p` (None where no test can be made), and a `statement`."""
        return statistics.friedman(self.means.to_numpy())

    @cached_property
    def wilcoxon(self) -> pd.DataFrame:
        """The first algorithm against each `rival` on each `problem`, by the rank-sum test.

        `p` has Holm's correction over the problems. `outcome` is the first algorithm's "win", "tie" or "loss".
        """
        records = []
        for column, rival in enumerate(self._algorithms[1:], 1):
            tests = [statistics.rank_sum(errors[0], errors[column]) for errors in self._errors]
            adjusted = statistics.holm(np.array([p_value for p_value, _ in tests]))
            for problem, p_value, (_, is_lower) in zip(self._problems, adjusted, tests, strict=True):
                outcome = "tie" if p_value >= statistics.LEVEL else "win" if is_lower else "loss"
                records.append((problem, rival, p_value, outcome))
        return pd.DataFrame(records, columns=["problem", "rival", "p", "outcome"])

    @property
    def notes(self) -> list[str]:
        """The tests' outcomes in words, and whatever kept a test from being made."""
        notes = [self.friedman["statement"]]
        runs = self._errors.shape[2]
        if len(self._algorithms) == 1:
            notes.append("With one algorithm there is nothing to test it against.")
        elif 2 * len(self._problems) / math.comb(2 * min(runs, 30), min(runs, 30)) >= statistics.LEVEL:
            notes.append(f"With {runs} runs there are too few for the Wilcoxon tests, so a tie means little.")
        elif (self._errors == self._errors[:, :1, :1]).all():
            notes.append("All results are equal, so every Wilcoxon test is a tie.")
        else:
            notes.append(
                f"Wins, ties and losses are those of {self._algorithms[0]} against each rival: Wilcoxon rank-sum "
                "tests at 5%, with Holm's correction over the problems."
            )
        for row in self.summary[self.summary["failed"] > 0].itertuples():
            notes.append(f"{row.algorithm} on {row.problem}: {row.failed} of {runs} runs failed, and count as worst.")
        return notes

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables for a paper, as text cells: "errors", "extremes", "success", "ranks" and "standings"."""
        rows = list(self.summary.itertuples())
        errors = [f"{row.failed} failed" if row.failed else f"{row.mean:.2e} ± {row.std:.2e}" for row in rows]
        tables = {
            "errors": self._wide(errors),
            "extremes": self._wide([f"{row.best:.2e} / {row.worst:.2e}" for row in rows]),
        }
        if "success_rate" in self.summary:
            tables["success"] = self._wide([f"{row.success_rate:.0%}" for row in rows])
        tables["ranks"] = self.ranks.map("{:g}".format)

        def tally(rival: str) -> str:
            outcomes = self.wilcoxon["outcome"][self.wilcoxon["rival"] == rival].tolist()
            return " / ".join(str(outcomes.count(outcome)) for outcome in ("win", "tie", "loss")) if outcomes else ""

        tables["standings"] = pd.DataFrame(
            {
                "mean rank": self.ranks.mean().map("{:.2f}".format),
                "total rank": self.ranks.sum().map("{:g}".format),
                "place": self.ranks.sum().rank(method="min").map("{:g}".format),
                f"wins / ties / losses of {self._algorithms[0]}": [tally(name) for name in self._algorithms],
            }
        ).rename_axis("algorithm")
        return {name: table.reset_index() for name, table in tables.items()}

    def report(self, style: str = "text") -> str:
        """All tables and notes, as "text", "markdown" or "latex"."""
        titles = {
            "errors": "Mean ± standard deviation",
            "extremes": "Best / worst",
            "success": "Success rate",
            "ranks": "Rank by mean",
            "standings": "Standings",
        }
        return render([(titles[name], table) for name, table in self.tables().items()], self.notes, style)

    def save(self, folder: PathLike) -> None:
        """Write the rows and tables as CSV, the report in each style, and convergence.png."""
        from gpucs.report.plots import save_convergence

        folder = make_folder(folder)
        numbers = {"rows": self.rows, "summary": self.summary, "wilcoxon": self.wilcoxon}
        for name, table in (numbers | self.tables()).items():
            write_csv(folder / f"{name}.csv", table)
        for style, suffix in STYLES.items():
            write_text(folder / f"report{suffix}", self.report(style))
        panels: dict[str, dict] = {problem: {} for problem in self._problems}
        for cell in self._cells:
            panels[cell.labels["problem"]][cell.labels["algorithm"]] = (cell.history_evals, cell.history)
        save_convergence(folder / "convergence.png", panels)

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self._algorithms)} on {len(self._problems)} problems>"
