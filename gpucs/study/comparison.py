"""What `compare` returns."""

import pandas as pd

from gpucs.storage.files import PathLike, make_folder, writing_outputs
from gpucs.study import comparison_report
from gpucs.study.comparison_statistics import ComparisonStatistics


class Comparison(ComparisonStatistics):
    """The outcome of a comparison. A failed run counts as the worst infinity, and is never dropped.

    Attributes:
        rows: a DataFrame with one row for each run that was made here: `problem`, `algorithm`, `run`, `fun`, `nfev`
            and `failed`.
        xs: each row's best point [rows, D]. Where the problems differ in D, NaN fills the shorter ones.
        times: CEC's table of time, with a row for each algorithm where `timing` was asked for.
        settings: what was run, as the results folder holds it.
    """

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables for a paper, as text cells.

        They are "errors", "extremes", "success", "ranks", "standings", "posthoc" and "time", as far as they apply.
        """
        return comparison_report.tables(self)

    def report(self, style: str = "text") -> str:
        """Return all tables and notes as text.

        Args:
            style: "text", "markdown" or "latex".
        """
        return comparison_report.report(self, style)

    @writing_outputs()
    def save(self, folder: PathLike) -> None:
        """Write the rows and tables as CSV, the report in each style, the figures, and the files for IOHanalyzer.

        Args:
            folder: Where to write. It is made if need be.

        Raises:
            PermissionError: Some files are open in another program. The others are written first.
        """
        comparison_report.save(self, make_folder(folder))

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self._algorithms)} on {len(self._problems)} problems>"
