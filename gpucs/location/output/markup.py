"""The parts of a report, as HTML. Whatever text they are given is escaped."""

from collections.abc import Sequence
from html import escape
from importlib import resources
from pathlib import Path

import plotly.io
from plotly.offline import get_plotlyjs

from gpucs.location.output.charts import Figure
from gpucs.report.page import embedded_image, write_html
from gpucs.storage.files import printable

POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"


def _text(text: str) -> str:
    return escape(printable(text))


def save(path: Path, headline: str, parts: list[str], notes: list[str]) -> None:
    style, script = (
        resources.files(__package__).joinpath(f"report.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    body = [*parts, *section("What was read", paragraphs(notes, "small")), f"<script>{script}</script>"]
    write_html(path, printable(headline), body, POLICY, f"<style>{style}</style><script>{get_plotlyjs()}</script>")


def section(title: str, parts: list[str]) -> list[str]:
    return [f"<h2>{_text(title)}</h2>", *parts] if parts else []


def paragraphs(texts: Sequence[str], kind: str = "") -> list[str]:
    return [f'<p class="{kind}">{_text(text)}</p>' for text in texts]


def cards(figures: list[tuple[str, str]]) -> str:
    """Each is a value and its name."""
    parts = "".join(f"<div><b>{_text(value)}</b>{_text(name)}</div>" for value, name in figures)
    return f'<div class="figures">{parts}</div>'


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header. Each cell carries its heading, for a screen on which the rows must be stacked."""
    header = list(map(_text, rows[0]))
    lines = ["".join(f"<th>{name}</th>" for name in header)]
    lines += [
        "".join(f'<td data-name="{name}">{_text(cell)}</td>' for name, cell in zip(header, row, strict=True))
        for row in rows[1:]
    ]
    return f'<div class="table"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def folded_picture(title: str, file: Path) -> str:
    return f"<details><summary>{_text(title)}</summary>{embedded_image(printable(title), file)}</details>"


def chart(name: str, figure: Figure) -> str:
    buttons = [["zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]]
    config = {
        "displaylogo": False,
        "modeBarButtons": buttons,
        "scrollZoom": name == "map",
        "responsive": name != "map",
        "doubleClick": "reset",
    }
    height = f"{figure['layout']['height']}px"
    html = plotly.io.to_html(
        figure, config, include_plotlyjs=False, full_html=False, validate=False, div_id=name, default_height=height
    )
    return f'<div class="chart">{html}</div>'
