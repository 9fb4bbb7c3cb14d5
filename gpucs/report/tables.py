"""Tables as text, Markdown and LaTeX. Whatever a cell holds is shown as text."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gpucs.errors import unknown
from gpucs.report.latex import to_latex

if TYPE_CHECKING:
    import pandas as pd

STYLES = {"text": ".txt", "markdown": ".md", "latex": ".tex"}
# What fits a page of LaTeX's article class. A larger table is set in small type, and then in parts.
LATEX_LETTERS = {"": 62, "\\scriptsize": 87}  # in a row, with two between its cells
LATEX_ROWS = {"": 40, "\\scriptsize": 62}

Section = tuple[str, "pd.DataFrame"]  # a table under its title


@dataclass(frozen=True)
class Bold:
    """A cell that stands out, in the styles that can show it."""

    text: str


def plain_text(cell: Any) -> str:
    cell = cell.text if isinstance(cell, Bold) else cell
    return re.sub(r"[\x00-\x1f\x7f]+", " ", f"{cell:.4g}" if isinstance(cell, float) else str(cell))


def _escape(cell: Any, style: str) -> str:
    if isinstance(cell, Bold):
        return {"latex": "\\textbf{{{}}}", "markdown": "**{}**"}.get(style, "{}").format(_escape(cell.text, style))
    text = plain_text(cell)
    if style == "latex":
        return to_latex(text)
    return re.sub(r"([\\`*_\[\]<>|$&])", r"\\\1", text) if style == "markdown" else text


def format_rows(header: Sequence[Any], rows: Iterable[Sequence[Any]], style: str = "text") -> str:
    """The first column is set to the left, and the others to the right."""
    if style not in STYLES:
        raise unknown("table style", style, STYLES)
    lines = [[_escape(cell, style) for cell in row] for row in [header, *rows]]
    others = len(header) - 1
    if style == "markdown":
        lines.insert(1, ["---"] + ["---:"] * others)
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)
    if style == "latex":
        head, *body = [" & ".join(line) + r" \\" for line in lines]
        rule = r"\hline"
        return "\n".join([r"\begin{tabular}{l" + "r" * others + "}", rule, head, rule, *body, rule, r"\end{tabular}"])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip() for line in lines
    )


def format_table(table: "pd.DataFrame", style: str = "text") -> str:
    return format_rows(list(table.columns), table.itertuples(index=False), style)


def render(sections: Iterable[Section], notes: Iterable[str], style: str) -> str:
    """Titled tables, then notes. The LaTeX needs no package."""
    parts = []
    for title, table in sections:
        heading = _escape(title, style)
        if style == "latex":
            parts += _floats(heading, table)
        else:
            body = format_table(table, style)
            parts.append(f"## {heading}\n\n{body}" if style == "markdown" else f"{heading}\n{body}")
    return "\n\n".join([*parts, *(_escape(note, style) for note in notes)]) + "\n"


def _floats(caption: str, table: "pd.DataFrame") -> list[str]:
    """As many as it takes for each to fit a page. All repeat the columns that tell the rows apart."""
    cells = [list(table.columns), *table.itertuples(index=False)]
    widths = [2 + max(len(plain_text(cell)) for cell in column) for column in zip(*cells, strict=True)]
    fitting = (size for size in LATEX_LETTERS if sum(widths) <= LATEX_LETTERS[size] and len(table) <= LATEX_ROWS[size])
    size = next(fitting, "\\scriptsize")
    keys = _key_columns(table)
    groups = [list(keys)]
    for column in range(len(keys), len(widths)):
        if len(groups[-1]) > len(keys) and sum(widths[each] for each in (*groups[-1], column)) > LATEX_LETTERS[size]:
            groups.append(list(keys))
        groups[-1].append(column)
    floats: list[str] = []
    for columns in groups:
        for first in range(0, max(len(table), 1), LATEX_ROWS[size]):
            lines = [r"\begin{table}[!htbp]", r"\centering"]
            lines += [r"\addtocounter{table}{-1}", r"\caption{(continued)}"] if floats else [rf"\caption{{{caption}}}"]
            lines.append(r"\smallskip")
            if size:
                lines.append(size + r"\setlength{\tabcolsep}{2.5pt}")
            lines.append(format_table(table.iloc[first : first + LATEX_ROWS[size], columns], "latex"))
            floats.append("\n".join([*lines, r"\end{table}"]))
    return floats


def _key_columns(table: "pd.DataFrame") -> list[int]:
    """The fewest first ones that tell its rows apart."""
    for count in range(1, len(table.columns)):
        if not table.iloc[:, :count].astype(str).duplicated().any():
            return list(range(count))
    return [0]
