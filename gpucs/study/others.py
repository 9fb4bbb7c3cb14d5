"""Reading results from elsewhere: each run's value, or a published mean and standard deviation."""

import contextlib
import re
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpucs.errors import InputError, notify, unknown
from gpucs.location.reading.formats.sources import is_table, read_sheets
from gpucs.location.reading.names import plain
from gpucs.location.reading.table import Table
from gpucs.optimize.job import is_built_in
from gpucs.study.subjects import Subject

Record = dict[str, Any]  # of an algorithm on a problem, as a study's manifest holds it. See docs/formats.md
HEADINGS = {  # without case or punctuation, and the first that a table has counts
    "algorithm": ("algorithm", "algorithmname", "algo", "alg", "method", "optimizer", "solver"),
    "problem": ("problem", "problemname", "function", "functionname", "func"),
    "fun": ("fun", "error", "value", "fitness", "bestvalue", "bestfitness"),
    "mean": ("mean", "meanerror", "average", "avg"),
    "std": ("std", "stddev", "stdev", "sd", "standarddeviation"),
    "runs": ("runs", "nruns", "numberofruns", "n"),
    "run": ("run",),
    "dim": ("dim", "dimension", "dimensions", "d"),
    "nfev": ("nfev", "evaluations", "maxevals", "maxfes", "fes"),
}
NUMBERED = re.compile(r"(?i)(.*?)[-_ ]?f?0*(\d+)")  # such as cec2017-f3, F03 or 3
NEAR_THE_BIAS = 1e-3  # as a share of it. A mean so near was probably printed with the bias


def read_others(sources: Any, subjects: list[Subject], taken: list[str]) -> list[Record]:
    """`sources` are a file or a table, or a list of them. `taken` are the labels of the algorithms that are run."""
    records: dict[tuple[str, str], Record] = {}
    is_several = isinstance(sources, list | tuple)
    if is_several and sources and all(isinstance(each, dict) and _is_one_row(each) for each in sources):
        sources = [{name: [row.get(name) for row in sources] for row in sources for name in row}]
    with _without_flags_of_locate():
        for source in sources if is_several else [sources]:
            for table in _tables(source):
                _Reader(table, subjects, taken).add_to(records)
                for warning in table.warnings:
                    notify(_reworded(warning))
    _check_biases(list(records.values()), subjects)
    return list(records.values())


def _is_one_row(cells: dict[str, Any]) -> bool:
    return all(np.ndim(cell) == 0 for cell in cells.values())


def _reworded(message: str) -> str:
    """The readers of tables name flags that `compare` does not have."""
    message = re.sub(r"(Say which with|give) --decimal.*", "Write the numbers in the form 1.234e+03.", message)
    message = message.replace("wrong, Write", "wrong, write")
    return message.replace("Name its code page with --encoding.", "Save it as UTF-8.")


@contextlib.contextmanager
def _without_flags_of_locate() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(_reworded(str(error))) from None


def _columns(table: Table) -> dict[str, int]:
    header = [plain(name) for name in table.header]
    columns = {}
    for role, headings in HEADINGS.items():
        if heading := next(filter(header.__contains__, headings), None):
            if header.count(heading) > 1:
                raise InputError(f"{table.name} has more than one column of {role}. Keep one. {table.listing()}")
            columns[role] = header.index(heading)
    return columns


def _lacks(columns: dict[str, int]) -> list[str]:
    is_summary = "fun" not in columns and columns.keys() & {"mean", "std"}
    needed = ("algorithm", "problem", *(("mean", "std", "runs") if is_summary else ("fun",)))
    return [role for role in needed if role not in columns]


def _tables(source: Any) -> list[Table]:
    """Of a workbook, every sheet that has an algorithm or a problem among its columns."""
    if not is_table(source):
        raise InputError(f"others must be a file, a DataFrame or a list of them, not {type(source).__name__}.")
    sheets = read_sheets(source, "table of others", None, None)
    headings = [heading for each in HEADINGS.values() for heading in each]
    tables = [Table(sheet, headings) for sheet in [sheet for sheet in sheets if len(sheet.lines)] or sheets[:1]]
    if not tables:
        raise InputError(f"{source} has no visible sheet.")
    return [table for table in tables if _columns(table).keys() & {"algorithm", "problem"}] or tables[:1]


class _Reader:
    """Of one table."""

    def __init__(self, table: Table, subjects: list[Subject], taken: list[str]) -> None:
        self.columns = _columns(table)
        if lacks := _lacks(self.columns):
            raise InputError(
                f"{table.name} has no column {' and no '.join(map(repr, lacks))}. It needs algorithm, problem, and "
                f"either fun with a row for each run, or mean, std and runs. {table.listing()}"
            )
        if not len(table):
            raise InputError(f"{table.name} has no rows of data.")
        self.table = table
        self.subjects = {subject.name: subject for subject in subjects}
        self.taken = taken

    def add_to(self, records: dict[tuple[str, str], Record]) -> None:
        problems = self._keep_rows_of_the_study()
        table = self.table
        roles = [role for role in ("fun", "mean", "std", "runs", "nfev") if role in self.columns]
        read = table.numbers([self.columns[role] for role in roles], may_be_blank=True)
        numbers = dict(zip(roles, read.T, strict=True))
        rows_of: dict[tuple[str, str], list[int]] = {}
        for row, key in enumerate(zip(table.ids(self.columns["algorithm"], unique=False), problems, strict=True)):
            rows_of.setdefault(key, []).append(row)
        for (algorithm, problem), rows in rows_of.items():
            if algorithm in self.taken:
                raise self._error(rows[0], "algorithm", f"{algorithm!r} is also run here. Give it another name there.")
            if (algorithm, problem) in records:
                raise self._error(rows[0], "problem", f"{algorithm} on {problem} is in an earlier table too. Keep one.")
            own = {role: values[rows] for role, values in numbers.items()}
            has_runs = "fun" in own and ("mean" not in own or not np.isnan(own["fun"]).all())
            record = self._runs(rows, own["fun"]) if has_runs else self._summary(rows, own)
            if "nfev" in own and np.isfinite(own["nfev"]).any():
                record["nfev"] = int(own["nfev"][np.isfinite(own["nfev"])].max())
            records[algorithm, problem] = {"algorithm": algorithm, "problem": problem} | record

    def _error(self, row: int, role: str, message: str) -> InputError:
        return self.table.error(row, self.columns[role], message)

    def _keep_rows_of_the_study(self) -> list[str]:
        """Returns their problems. Rows of other built-in problems, and of other dimensions, are left out."""
        table = self.table
        cells = table.ids(self.columns["problem"], unique=False)
        found = {cell: self._problem(cell, cells.index(cell)) for cell in dict.fromkeys(cells)}
        problems = [found[cell] for cell in cells]
        dims = table.numbers([self.columns["dim"]], may_be_blank=True)[:, 0] if "dim" in self.columns else None
        kept = [
            row
            for row, problem in enumerate(problems)
            if problem in self.subjects
            and (dims is None or np.isnan(dims[row]) or dims[row] == self.subjects[problem].dim)
        ]
        if not kept:
            dim = next(iter(self.subjects.values())).dim
            raise InputError(f"{table.name} has no row for a problem of this comparison in its dimensions ({dim}).")
        if len(kept) < len(table):
            notify(f"Left out {len(table) - len(kept):,} rows of {table.name}, of other problems or dimensions.")
        self.table = table.part(kept)
        return [problems[row] for row in kept]

    def _problem(self, cell: str, row: int) -> str:
        """The name of a problem of the study, or of another built-in one. A number counts in the study's suite."""
        known = list(dict.fromkeys([*self.subjects, *_built_in_names(self.subjects.values())]))
        if cell in self.subjects:
            return cell
        spellings = [cell]
        if numbered := NUMBERED.fullmatch(cell):
            suites = {name.rpartition("-f")[0] for name in self.subjects if re.search(r"-f\d+$", name)}
            suite = numbered[1] or (suites.pop() if len(suites) == 1 else "")
            spellings.append(f"{suite}-f{numbered[2]}")
        for names in (self.subjects, known):
            for spelling in spellings:
                if len(alike := [name for name in names if _folded(name) == _folded(spelling)]) == 1:
                    return alike[0]
        raise self._error(row, "problem", str(unknown("problem", cell, self.subjects)))

    def _runs(self, rows: list[int], funs: np.ndarray) -> Record:
        if "run" in self.columns:
            first_rows: dict[str, int] = {}
            for row in rows:
                run = self.table.cell(row, self.columns["run"])
                if run and first_rows.setdefault(run, row) != row:
                    earlier = self.table.row_name(first_rows[run])
                    raise self._error(
                        row, "run", f"{earlier} has this run of the same algorithm and problem. Keep one."
                    )
        return {"funs": [value if np.isfinite(value) else None for value in funs.tolist()]}

    def _summary(self, rows: list[int], numbers: dict[str, np.ndarray]) -> Record:
        if len(rows) > 1:
            earlier = self.table.row_name(rows[0])
            raise self._error(rows[1], "mean", f"{earlier} has the mean of the same algorithm and problem. Keep one.")
        for role in ("mean", "std", "runs"):
            if role not in numbers:
                raise self._error(rows[0], "mean", f"a mean needs a column {role!r} beside it.")
            if not np.isfinite(numbers[role][0]):
                raise self._error(rows[0], role, "the value is missing or not finite. Correct it, or delete the row.")
        mean, std, runs = (float(numbers[role][0]) for role in ("mean", "std", "runs"))
        if std < 0:
            raise self._error(rows[0], "std", "a standard deviation cannot be negative.")
        if runs < 2 or not runs.is_integer():
            raise self._error(rows[0], "runs", "a standard deviation needs a whole number of runs, from 2.")
        return {"mean": mean, "std": std, "runs": int(runs)}


def _folded(name: str) -> str:
    return re.sub(r"[-_\s]", "", name.casefold())


def _built_in_names(subjects: Any) -> list[str]:
    """The package `problems` lies above this one, and is loaded wherever a subject comes from it."""
    return sys.modules["problems"].names() if any(is_built_in(each.function) for each in subjects) else []


def _check_biases(records: list[Record], subjects: list[Subject]) -> None:
    """Our values on CEC's problems are errors, and many tables print them with the optimum's value added."""
    biases = {each.name: each.function.bias for each in subjects if is_built_in(each.function)}  # type: ignore[attr-defined]
    errors: dict[str, list[float]] = {}  # if the values hold the bias, as shares of it
    for record in (record for record in records if biases.get(record["problem"])):
        values = [each for each in record.get("funs", [record.get("mean")]) if each is not None]
        bias = biases[record["problem"]]
        errors.setdefault(record["algorithm"], []).extend((value - bias) / abs(bias) for value in values)
    for algorithm, shares in errors.items():
        if abs(min(shares, default=np.inf)) <= NEAR_THE_BIAS:
            notify(
                f"The values of {algorithm} seem to include each function's bias, and ours are errors above the "
                "optimum. If so, subtract the biases from them."
            )
