"""One HTML file of notes, tables and pictures. It opens with no network."""

import base64
from collections.abc import Iterable
from html import escape
from pathlib import Path

from gpucs.report.tables import Bold, Section, plain_text
from gpucs.storage.files import read_output, write_text

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 75rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.45rem; overflow-wrap: anywhere }
h2 { font-size: 1.15rem; margin: 2rem 0 0.5rem }
div { overflow-x: auto }
img { max-width: 100% }
table { border-collapse: collapse; font-size: 0.85rem; font-variant-numeric: tabular-nums }
th, td { text-align: right; padding: 0.25rem 0.6rem; border-bottom: 1px solid #e3e3e3 }
td { white-space: nowrap }
th:first-child, td:first-child { text-align: left }
"""


def write_html(path: Path, title: str, parts: Iterable[str], policy: str, assets: str) -> None:
    """`parts` of the body and the `assets` of the head are HTML. `policy` is the content security policy."""
    head = (
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title>{assets}"
    )
    body = "\n".join([f"<h1>{escape(title)}</h1>", *parts])
    write_text(path, f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n')


def save_page(
    path: Path, title: str, notes: Iterable[str], sections: Iterable[Section], pictures: dict[str, Path]
) -> None:
    """A page with no script. `pictures` are PNG files by their titles, and the first stands above the tables."""
    images = [f"<h2>{escape(heading)}</h2>{embedded_image(heading, file)}" for heading, file in pictures.items()]
    paragraphs = [f"<p>{escape(note)}</p>" for note in notes]
    parts = [*paragraphs, *images[:1], *map(_table, sections), *images[1:]]
    write_html(path, title, parts, POLICY, f"<style>{STYLE}</style>")


def embedded_image(description: str, file: Path) -> str:
    """Of a PNG file."""
    data = base64.b64encode(read_output(file)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _table(section: Section) -> str:
    def cell_of(item: object) -> str:
        text = escape(plain_text(item))
        return f"<td><b>{text}</b></td>" if isinstance(item, Bold) else f"<td>{text}</td>"

    heading, table = section
    head = "".join(f"<th>{escape(plain_text(name))}</th>" for name in table.columns)
    rows = "\n".join(f"<tr>{''.join(map(cell_of, row))}</tr>" for row in table.itertuples(index=False))
    return f"<h2>{escape(heading)}</h2><div><table><tr>{head}</tr>\n{rows}</table></div>"
