"""A comparison's tables and figures, and the files that hold them."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpucs.optimize.job import BUILT_IN
from gpucs.report.page import save_page
from gpucs.report.tables import STYLES, Bold, Section, render
from gpucs.storage.files import remove_output, write_csv, write_text
from gpucs.study import iohanalyzer
from gpucs.study.comparison_statistics import ComparisonStatistics
from gpucs.study.extending import is_design
from gpucs.study.rounding import floored
from gpucs.study.rows import Cell

TITLES = {
    "errors": "Mean ± standard deviation",
    "extremes": "Best / worst",
    "success": "Success rate",
    "ranks": "Rank by mean",
    "standings": "Standings",
    "posthoc": "Post-hoc tests of the mean ranks",
    "time": "Algorithm complexity, as in CEC 2022",
}
MARKS = {"win": "+", "tie": "=", "loss": "−"}
BLANK = "n/a"
DECIMALS = range(2, 8)  # of a mean. The fewest are taken that tell the best from the next
DESIGN_DECIMALS = 6  # as papers print the values of engineering designs
TARGETS = np.logspace(2, -8, 51)  # above a problem's optimum, as in COCO


def _decimals(means: pd.Series) -> int:
    """Of the tied means on one problem."""
    leaders = np.unique(means[np.isfinite(means)])[:2]
    return next((count for count in DECIMALS if len({f"{mean:.{count}e}" for mean in leaders}) == len(leaders)), 2)


def tables(result: ComparisonStatistics) -> dict[str, pd.DataFrame]:
    decimals = {problem: _decimals(means) for problem, means in result._tied_means.iterrows()}
    decimals |= {problem: DESIGN_DECIMALS for problem, entry in result._entries.items() if is_design(entry)}

    def wide(text_of: Any, needed: str) -> pd.DataFrame:
        rows = result.summary.itertuples()
        table = result._wide([BLANK if np.isnan(getattr(row, needed)) else text_of(row) for row in rows], BLANK)
        return table.loc[:, (table != BLANK).any()]

    def error(row: Any) -> str:
        return f"{row.failed} failed" if row.failed else f"{row.mean:.{decimals[row.problem]}e} ± {row.std:.2e}"

    def extremes(row: Any) -> str:
        return " / ".join(f"{value:.{decimals[row.problem]}e}" for value in (row.best, row.worst))

    found = {"errors": wide(error, "mean"), "extremes": wide(extremes, "best")}
    if "success_rate" in result.summary:
        found["success"] = wide(lambda row: f"{row.success_rate:.0%}", "success_rate")
    found["ranks"] = result.ranks.map("{:g}".format)
    found["standings"] = _standings(result)
    if len(result.posthoc):
        headings = {"p_holm": "p, Holm", "p_nemenyi": "p, Nemenyi"}
        found["posthoc"] = result.posthoc.set_index("rival").map("{:.3g}".format).rename(columns=headings)
    if len(result.times):
        headings = {"T0": "T0, s", "T1": "T1, s", "T2": "T2, s", "complexity": "(T2 − T1) / T0"}
        times = result.times.set_index("algorithm")
        found["time"] = times[list(headings)].map("{:.3g}".format).rename(columns=headings).assign(path=times["path"])
    return {name: table.reset_index() for name, table in found.items()}


def _tally(result: ComparisonStatistics, rival: str) -> str:
    outcomes = result.wilcoxon["outcome"][result.wilcoxon["rival"] == rival].tolist()
    return " / ".join(str(outcomes.count(outcome)) for outcome in MARKS) if outcomes else ""


def _standings(result: ComparisonStatistics) -> pd.DataFrame:
    ranks = result.ranks
    columns = {}
    if len(ranks):
        columns["mean rank"] = ranks.mean().map("{:.2f}".format)
        columns["total rank"] = ranks.sum().map("{:g}".format)
        columns["place"] = ranks.sum().rank(method="min").map("{:g}".format)
    columns[f"wins / ties / losses of {ranks.columns[0]}"] = [_tally(result, name) for name in ranks.columns]
    return pd.DataFrame(columns, index=ranks.columns).rename_axis("algorithm")


def _marked(result: ComparisonStatistics, errors: pd.DataFrame) -> pd.DataFrame:
    """With the best means in bold, and each rival's outcome against the first algorithm."""
    marks = {(test.problem, test.rival): MARKS[test.outcome] for test in result.wilcoxon.itertuples()}
    names = list(result._tied_means.columns)
    rows = []
    for (problem, *texts), means in zip(errors.to_numpy(), result._tied_means.to_numpy(), strict=True):
        row = [problem]
        for name, text, mean in zip(names, texts, means, strict=True):
            marked = f"{text} {marks[problem, name]}" if (problem, name) in marks else text
            is_best = len(names) > 1 and mean == np.nanmin(means) < np.inf
            row.append(Bold(marked) if is_best else marked)
        rows.append(row)
    if marks:
        rows.append([" / ".join(MARKS.values()), *(_tally(result, name) for name in names)])
    return pd.DataFrame(rows, columns=errors.columns)


def _success_rule(result: ComparisonStatistics) -> str:
    accuracies = pd.Series({problem: entry["accuracy"] for problem, entry in result._entries.items()})
    usual = accuracies.mode().min()
    exceptions = ", ".join(f"{value:.7g} on {problem}" for problem, value in accuracies[accuracies != usual].items())
    rule = f"A run succeeds with a value of at most {usual:.7g}"
    return f"{rule}, except for {exceptions}" if exceptions else rule


def _sections(result: ComparisonStatistics, plain: dict[str, pd.DataFrame]) -> list[Section]:
    """Of its `plain` tables."""
    found = plain | {"errors": _marked(result, plain["errors"])}
    titles = dict(TITLES)
    if len(result.wilcoxon):
        titles["errors"] += f". +, = and − mark a win, a tie and a loss of {result.ranks.columns[0]}"
    if "success" in found:
        titles["success"] += f". {_success_rule(result)}"
    titles["posthoc"] += f", against {result.ranks.columns[0]}"
    if len(result.times):
        titles["time"] += f": one run on {result.times['problem'][0]}, on one thread"
    return [(titles[name], table) for name, table in found.items() if len(table)]


def report(result: ComparisonStatistics, style: str) -> str:
    return render(_sections(result, tables(result)), result.notes, style)


def save(result: ComparisonStatistics, folder: Path) -> None:
    numbers = {"rows": result.rows, "summary": result.summary, "wilcoxon": result.wilcoxon}
    numbers["solutions"] = _solutions(result)
    plain = tables(result)
    found = numbers | plain
    for name, table in found.items():
        write_csv(folder / f"{name}.csv", table)
    sections = _sections(result, plain)
    notes = result.notes
    for style, suffix in STYLES.items():
        write_text(folder / f"report{suffix}", render(sections, notes, style))
    pictures = _save_pictures(result, folder)
    outdated = [f"{name}.csv" for name in TITLES if name not in found]
    if result.friedman["p"] is None:
        outdated += ["critical-difference.png", "critical-difference.pdf"]
    for name in outdated:
        remove_output(folder / name)
    count = len(result.means)
    where = f"{count} problems" if count > 1 else result.means.index[0]
    title = f"{', '.join(result.means.columns)} on {where}"
    save_page(folder / "report.html", title, [_method(result), *notes], sections, pictures)
    iohanalyzer.export(folder / "iohanalyzer", result._cells, result._problems, result._sign < 0)


def _solutions(result: ComparisonStatistics) -> pd.DataFrame:
    """The best run of each cell, with its point."""
    rows = result.rows
    best = (result._sign * rows["fun"]).to_numpy().reshape(len(result._cells), -1).argmin(1)
    best += np.arange(len(best)) * len(result.settings["runs"])
    points = pd.DataFrame(result.xs[best], index=best).rename(columns=lambda axis: f"x{axis + 1}")
    return rows.loc[best, ["problem", "algorithm", "run", "fun"]].join(points)


def _method(result: ComparisonStatistics) -> str:
    def span(numbers: list[int]) -> str:
        return " to ".join(f"{number:,}" for number in sorted({min(numbers), max(numbers)}))

    cells = result.settings["cells"]
    budgets = span([cell["max_evals"] for cell in cells])
    dims = span([len(cell["bounds"]) for cell in cells])
    floor = f" Errors below {result.settings['floor']:g} count as 0." if any(result._floors.values()) else ""
    return f"{len(result.settings['runs'])} runs of {budgets} evaluations, in {dims} dimensions.{floor}"


def _save_pictures(result: ComparisonStatistics, folder: Path) -> dict[str, Path]:
    """Returns their PNG files by their titles."""
    from gpucs.report import plots, rankings  # only now, since they load matplotlib

    pictures = {}
    if result.friedman["p"] is not None:
        path = folder / "critical-difference.png"
        pictures["Critical difference"] = path
        rankings.save_critical_difference(path, result.ranks.mean().to_dict(), result.friedman["critical_difference"])

    curves: dict[str, dict] = {problem: {} for problem in result._problems}
    for cell in result._cells:
        history = floored(cell.history, result._floors[cell.labels["problem"]])
        curves[cell.labels["problem"]][cell.labels["algorithm"]] = (cell.history_evals, history)
    pictures["Convergence"] = folder / "convergence.png"
    plots.save_convergence(pictures["Convergence"], curves, with_pdf=True)

    samples = {
        problem: {
            name: result._sign * (sample.mean if sample.losses is None else sample.losses)
            for name, sample in result._on(problem).items()
        }
        for problem in result._problems
    }
    pictures["Final values"] = folder / "boxplots.png"
    plots.save_box_plots(pictures["Final values"], samples, result._algorithms)

    pictures["Evaluations to a target"] = folder / "ecdf.png"
    evaluations = np.concatenate([cell.history_evals / cell.xs.shape[1] for cell in result._cells])
    plots.save_ecdf(pictures["Evaluations to a target"], _ecdf_panels(result), (evaluations.min(), evaluations.max()))
    return pictures


def evaluations_to(cell: Cell, targets: np.ndarray) -> np.ndarray:
    """[runs × targets]: the first point of the history that meets each, or inf. Smaller `targets` are better."""
    losses = -cell.history if cell.worst < 0 else cell.history
    points_missed = (losses[:, None, :] > targets[:, None]).sum(-1)  # a history never gets worse
    return np.r_[cell.history_evals, np.inf][points_missed].ravel()


def _ecdf_panels(result: ComparisonStatistics) -> dict[str, dict[str, np.ndarray]]:
    """For each title and algorithm: the evaluations per dimension after which each run met each target."""
    by_problem: dict[str, list[Cell]] = {}
    for cell in result._cells:
        by_problem.setdefault(cell.labels["problem"], []).append(cell)
    most = max(map(len, by_problem.values()))
    ladder: dict[str, list] = {}
    success: dict[str, list] = {}
    are_optima_known = True
    for problem, cells in ((problem, cells) for problem, cells in by_problem.items() if len(cells) == most):
        entry = result._entries[problem]
        is_error = entry["objective"].startswith(BUILT_IN) and not is_design(entry) and result._sign == 1
        are_optima_known &= is_error
        best = 0.0 if is_error else min((result._sign * cell.funs).min() for cell in cells)
        for cell in cells:
            name = cell.labels["algorithm"]
            dim = cell.xs.shape[1]
            targets = (best if best < np.inf else -np.inf) + TARGETS
            ladder.setdefault(name, []).append(evaluations_to(cell, targets) / dim)
            if "success_rate" in result.summary:
                success.setdefault(name, []).append(evaluations_to(cell, np.array([entry["accuracy"]])) / dim)
    reference = "the optimum" if are_optima_known else "the best known value"
    panels = {f"51 targets, from 1e2 to 1e-8 off {reference}": ladder, "Success: each problem's accuracy": success}
    return {
        title: {name: np.concatenate(parts) for name, parts in each.items()} for title, each in panels.items() if each
    }
