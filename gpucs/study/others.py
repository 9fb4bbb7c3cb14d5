"""Reading results from elsewhere: each run's value, or a published mean and standard deviation."""

import re
import sys
from typing import Any

import numpy as np

from gpucs.errors import InputError, notify, unknown
from gpucs.location.reading.formats.sources import is_table, read_sheets
from gpucs.location.reading.names import plain
from gpucs.location.reading.table import Table
from gpucs.optimize.job import is_built_in
from gpucs.study.named_problems import NamedProblem

Record = dict[str, Any]  # of an algorithm on a problem, as a study's manifest holds it. See docs/formats.md
HEADINGS = {  # without case or punctuation, and the first that a table has counts
    "algorithm": ("algorithm", "algorithmname", "algo", "alg", "method", "optimizer", "solver"),
    "problem": ("problem", "problemname", "function", "functionname", "func"),
    "fun": ("fun", "error", "value", "fitness", "bestvalue", "bestfitness"),
    "mean": ("mean", "meanerror", "meanvalue", "meanfitness", "average", "avg", "ave"),
    "std": ("std", "stddev", "stdev", "sd", "standarddeviation"),
    "runs": ("runs", "nruns", "numberofruns", "n"),
    "run": ("run", "trial", "repetition", "seed"),
    "dim": ("dim", "dimension", "dimensions", "d"),
    "nfev": ("nfev", "evaluations", "maxevals", "maxfes", "fes"),
    "failed": ("failed",),
    "feasible": ("feasible",),
}
FAILURES = {"failed": ("true", "yes", "1"), "feasible": ("false", "no", "0")}  # the cells that mark a failed run
NUMBERED = re.compile(r"(?i)(.*?)[-_ ]?f?0*(\d+)(?:[.,]0+)?")  # such as cec2017-f3, F03, 3 or 3.0
TOLD_NOTES = ("Left out", "In column")  # of dropped rows, and of a number that has two readings
LEAST_DIGITS = 3  # of a number that may have lost its trailing zeros
LEAST_DIGITS_IN_TEXT = 2
EVEN_BUDGETS = 0.9  # the least share of the most evaluations, at which rows pass for whole runs with no notice
PRINTING_ERROR = 1e-3  # as a share, by which a published value may lie below the best known one


def read_others(sources: Any, suite: list[NamedProblem], taken: list[str]) -> list[Record]:
    """`sources` are a file or a table, or a list of them. `taken` are the labels of the algorithms that are run."""
    if not isinstance(sources, list | tuple):
        sources = [sources]
    elif sources and all(map(_is_one_row, sources)):
        sources = [{name: [row.get(name) for row in sources] for row in sources for name in row}]
    records: dict[tuple[str, str], Record] = {}
    try:
        for source in sources:
            count = len(records)
            tables = _tables(source)
            for table in tables:
                _Reader(table, suite, taken).add_to(records)
                for remark in [*table.warnings, *(note for note in table.notes if note.startswith(TOLD_NOTES))]:
                    notify(_without_flags(remark))
            if len(records) == count:
                where = f"of this comparison in its dimensions ({suite[0].dim})"
                raise InputError(f"{tables[0].name} has no result on a problem {where}.")
    except InputError as error:
        raise InputError(_without_flags(str(error))) from None
    _check_plausible(list(records.values()), suite)
    return list(records.values())


def _is_one_row(source: Any) -> bool:
    return isinstance(source, dict) and all(np.ndim(cell) == 0 for cell in source.values())


def _without_flags(message: str) -> str:
    """The readers of tables end some messages with a flag of `locate`."""
    message = re.sub(r"[A-Z][a-z, ]+ --decimal [.,].*", "Write the numbers in the form 1.234e+03.", message)
    return re.sub(r"[A-Z][a-z, ]+ --encoding\.", "Save it as UTF-8.", message)


def _columns(table: Table) -> dict[str, int]:
    header = [plain(name) for name in table.header]
    columns = {}
    for role, headings in HEADINGS.items():
        if heading := next(filter(header.__contains__, headings), None):
            if header.count(heading) > 1:
                raise InputError(f"{table.name} has more than one column of {role}. Keep one. {table.listing()}")
            columns[role] = header.index(heading)
    return columns


def _tables(source: Any) -> list[Table]:
    """Of a workbook, every sheet that has an algorithm or a problem among its columns."""
    if not is_table(source):
        raise InputError(f"others must be a file, a DataFrame or a list of them, not {type(source).__name__}.")
    sheets = read_sheets(source, "table of others", None, None)
    headings = [heading for each in HEADINGS.values() for heading in each]
    filled = [sheet for sheet in sheets if len(sheet.lines)]
    tables = [Table(sheet, headings) for sheet in filled or sheets[:1]]
    if not tables:
        raise InputError(f"{source} has no visible sheet.")
    return [table for table in tables if _columns(table).keys() & {"algorithm", "problem"}] or tables[:1]


class _Reader:
    """Of one table."""

    def __init__(self, table: Table, suite: list[NamedProblem], taken: list[str]) -> None:
        self.columns = _columns(table)
        numbers = ("mean", "std", "runs") if self.columns.keys() & {"mean", "std"} else ("fun",)
        if lacks := [role for role in ("algorithm", "problem", *numbers) if role not in self.columns]:
            raise InputError(
                f"{table.name} has no column {' and no '.join(map(repr, lacks))}. It needs algorithm, problem, and "
                f"either fun with a row for each run, or mean, std and runs. {table.listing()}"
            )
        self.table = table
        self.suite = {problem.name: problem for problem in suite}
        self.taken = taken

    def add_to(self, records: dict[tuple[str, str], Record]) -> None:
        table = self.table
        algorithms = self._filled_down("algorithm")
        rows_of: dict[tuple[str, str], list[int]] = {}
        for row, problem in self._problems_of_the_study().items():
            rows_of.setdefault((algorithms[row], problem), []).append(row)
        roles = [role for role in ("fun", "mean", "std", "runs", "nfev") if role in self.columns]
        read = table.numbers([self.columns[role] for role in roles], may_be_blank=True)
        numbers = dict(zip(roles, read.T, strict=True))
        for (algorithm, problem), rows in rows_of.items():
            if algorithm in self.taken:
                raise self._error(rows[0], "algorithm", f"{algorithm!r} is also run here. Give it another name there.")
            if (algorithm, problem) in records:
                raise self._error(rows[0], "problem", f"{algorithm} on {problem} is in an earlier table too. Keep one.")
            if record := self._record(rows, {role: values[rows] for role, values in numbers.items()}):
                records[algorithm, problem] = {"algorithm": algorithm, "problem": problem} | record

    def _error(self, row: int, role: str, message: str) -> InputError:
        return self.table.error(row, self.columns[role], message)

    def _filled_down(self, role: str) -> list[str]:
        """A blank stands for the name above it, as under merged cells."""
        names: list[str] = []
        for row, cell in enumerate(self.table.cells(self.columns[role])):
            if not (cell or names):
                raise self._error(row, role, f"the {role} is missing. Fill it in, or delete the row.")
            names.append(str(cell) or names[-1])
        return names

    def _problems_of_the_study(self) -> dict[int, str]:
        """By row. Rows of other built-in problems, and of other dimensions, are left out."""
        table = self.table
        cells = self._filled_down("problem")
        found = {cell: self._problem(cell, cells.index(cell)) for cell in dict.fromkeys(cells)}
        self._check_numbering(found)
        dims = np.full(len(table), np.nan)
        if "dim" in self.columns:
            stated = table.numbers([self.columns["dim"]], may_be_blank=True)[:, 0]
            dims = stated[np.maximum.accumulate(np.where(np.isnan(stated), 0, np.arange(len(table))))]  # filled down
        kept = {}
        for row, (cell, dim) in enumerate(zip(cells, dims, strict=True)):
            if found[cell] in self.suite and (np.isnan(dim) or dim == self.suite[found[cell]].dim):
                kept[row] = found[cell]
        if len(kept) < len(table):
            notify(f"Left out {len(table) - len(kept):,} rows of {table.name}, of other problems or dimensions.")
        return kept

    def _problem(self, cell: str, row: int) -> str:
        """The name of a problem of the study, or of another built-in one. A number counts in the study's suite."""
        if cell in self.suite:
            return cell
        spellings = [cell]
        if numbered := NUMBERED.fullmatch(cell):
            families = {name.rpartition("-f")[0] for name in self.suite if re.search(r"-f\d+$", name)}
            family = numbered[1] or (families.pop() if len(families) == 1 else "")
            spellings.append(f"{family}-f{numbered[2]}")
        # The package `problems` lies above this one, and is loaded wherever a problem comes from it.
        has_built_ins = any(is_built_in(problem.function) for problem in self.suite.values())
        for names in (self.suite, sys.modules["problems"].names() if has_built_ins else ()):
            for spelling in spellings:
                if len(alike := [name for name in names if _folded(name) == _folded(spelling)]) == 1:
                    return alike[0]
        raise self._error(row, "problem", str(unknown("problem", cell, self.suite)))

    def _check_numbering(self, found: dict[str, str]) -> None:
        """Many papers number CEC 2017 anew after they have dropped its F2."""
        by_number = {name for cell, name in found.items() if cell != name}
        if {"cec2017-f2", "cec2017-f29"} <= by_number and "cec2017-f30" not in found.values():
            raise InputError(
                f"{self.table.name} numbers CEC 2017 from 1 to 29, so its F2 is probably the official F3. Name the "
                "problems by their official numbers, as in cec2017-f3."
            )

    def _record(self, rows: list[int], numbers: dict[str, np.ndarray]) -> Record | None:
        """None where the table says that there is no result. A value beside a mean is the best run's, or the like."""
        has_summary = any(not np.isnan(numbers[role]).all() for role in numbers.keys() & {"mean", "std"})
        if has_summary:
            record = self._summary(rows, numbers)
        elif "fun" in numbers and not ("mean" in numbers and np.isnan(numbers["fun"]).all()):
            record = self._runs(rows, numbers["fun"])
        else:
            return None
        spent = numbers.get("nfev", np.empty(0))
        spent = spent[np.isfinite(spent)]
        if len(spent):
            record["nfev"] = int(spent.max())
            if spent.min() < EVEN_BUDGETS * spent.max():
                uneven = (
                    f"{self.table.name} has rows after different numbers of evaluations. Each counts as a whole run."
                )
                self.table.warnings[:] = dict.fromkeys([*self.table.warnings, uneven])
        return record

    def _runs(self, rows: list[int], funs: np.ndarray) -> Record:
        first_rows: dict[str, int] = {}
        for row in rows if "run" in self.columns else ():
            run = self.table.cell(row, self.columns["run"])
            if run and first_rows.setdefault(run, row) != row:
                earlier = self.table.row_name(first_rows[run])
                message = f"{earlier} has this run of the same algorithm and problem. Keep only its final value."
                raise self._error(row, "run", message)
        has_failed = ~np.isfinite(funs)
        for role in FAILURES.keys() & self.columns.keys():
            has_failed |= [self.table.cell(row, self.columns[role]).lower() in FAILURES[role] for row in rows]
        digits = max(_printed_digits(self.table.cell(row, self.columns["fun"])) for row in rows)
        values = [None if failed else value for value, failed in zip(funs.tolist(), has_failed, strict=True)]
        return {"funs": values, "digits": max(digits, LEAST_DIGITS)}

    def _summary(self, rows: list[int], numbers: dict[str, np.ndarray]) -> Record:
        if len(rows) > 1:
            earlier = self.table.row_name(rows[0])
            raise self._error(rows[1], "mean", f"{earlier} has the mean of the same algorithm and problem. Keep one.")
        for role in ("mean", "std", "runs"):
            if not np.isfinite(numbers[role][0]):
                raise self._error(rows[0], role, "the value is missing or not finite. Correct it, or delete the row.")
        mean, std, runs = (float(numbers[role][0]) for role in ("mean", "std", "runs"))
        if std < 0:
            raise self._error(rows[0], "std", "a standard deviation cannot be negative.")
        if runs < 2 or not runs.is_integer():
            raise self._error(rows[0], "runs", "a standard deviation needs a whole number of runs, from 2.")
        return {"mean": mean, "std": std, "runs": int(runs), "digits": self._digits_of_mean(rows[0])}

    def _digits_of_mean(self, row: int) -> int:
        """Only text keeps trailing zeros, and a spreadsheet drops those of a whole number even there."""
        cells = self.table.cells(self.columns["mean"])
        if not re.search(r"[.,]\d", cells[row]):
            return max(LEAST_DIGITS, *map(_printed_digits, cells))
        return max(LEAST_DIGITS_IN_TEXT if self.table.sheet.delimiter else LEAST_DIGITS, _printed_digits(cells[row]))


def _printed_digits(cell: str) -> int:
    """Its significant ones."""
    mantissa = cell.lower().partition("e")[0]
    return len(re.sub(r"\D", "", mantissa).lstrip("0"))


def _folded(name: str) -> str:
    return re.sub(r"[-_\s]", "", name.casefold())


def _check_plausible(records: list[Record], suite: list[NamedProblem]) -> None:
    """On built-in problems. Our values on CEC's are errors, and many tables print them with the bias added."""
    built_ins: dict[str, Any] = {each.name: each.function for each in suite if is_built_in(each.function)}
    least_values: dict[str, dict[str, float]] = {}  # by algorithm and problem
    for record in (record for record in records if record["problem"] in built_ins):
        values = [each for each in record.get("funs", [record.get("mean")]) if each is not None]
        least_values.setdefault(record["algorithm"], {})[record["problem"]] = min(values, default=np.inf)
    for algorithm, least in least_values.items():
        shares = [value / built_ins[name].bias for name, value in least.items() if built_ins[name].bias > 0]
        is_above_each_bias = min(shares, default=0) >= 1 - PRINTING_ERROR
        if is_above_each_bias and (len(shares) > 1 or shares[0] <= 1 + PRINTING_ERROR):
            notify(
                f"The values of {algorithm} seem to include each function's bias, and ours are errors above the "
                "optimum. If so, subtract the biases from them."
            )
        for name, value in least.items():
            best = built_ins[name].best_known
            if value < best - PRINTING_ERROR * (abs(best) or 1):
                notify(
                    f"{algorithm} has {value:g} on {name}, below its best known value, {best:g}. It may be infeasible, "
                    "include a bias, or belong to another form of the problem."
                )
                break
