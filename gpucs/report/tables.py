"""Tables as text, Markdown and LaTeX. Whatever a cell holds is shown as text."""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from gpucs.errors import unknown
from gpucs.report.latex import to_latex

if TYPE_CHECKING:
    import pandas as pd

STYLES = {"text": ".txt", "markdown": ".md", "latex": ".tex"}


def _escape(cell: Any, style: str) -> str:
    text = re.sub(r"[\x00-\x1f\x7f]+", " ", f"{cell:.4g}" if isinstance(cell, float) else str(cell))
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


def render(sections: Iterable[tuple[str, "pd.DataFrame"]], notes: Iterable[str], style: str) -> str:
    """Titled tables, then notes. The LaTeX needs no package."""
    parts = []
    for title, table in sections:
        heading = _escape(title, style)
        body = format_table(table, style)
        if style == "latex":
            parts.append(f"\\begin{{table}}\n\\centering\n\\caption{{{heading}}}\n{body}\n\\end{{table}}")
        else:
            parts.append(f"## {heading}\n\n{body}" if style == "markdown" else f"{heading}\n{body}")
    return "\n\n".join([*parts, *(_escape(note, style) for note in notes)]) + "\n"
