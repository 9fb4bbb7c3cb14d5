"""report.html: one file that can be sent to anybody, and that opens with no network."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

import numpy as np
import plotly.io
from matplotlib.ticker import MaxNLocator
from plotly.offline import get_plotlyjs

from gpucs.location.output import charts, wording
from gpucs.location.output.coasts import CREDIT
from gpucs.location.output.pages import Curve, Pages
from gpucs.location.output.plan import Plan
from gpucs.location.output.scene import Scene
from gpucs.location.output.wording import amount
from gpucs.storage.files import write_text

MAX_ROWS = 500
POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.45rem; line-height: 1.3 }
h2 { font-size: 1.15rem; margin: 2rem 0 0.5rem }
p { margin: 0.3rem 0; overflow-wrap: anywhere }
.figures { display: flex; flex-wrap: wrap; gap: 0.7rem; margin: 1rem 0 }
.figures div { flex: 1 1 7rem; background: #f3f5f7; border-radius: 6px; padding: 0.6rem 0.9rem; font-size: 0.85rem }
.figures b { display: block; font-size: 1.3rem }
.warning { background: #fff4d6; border-left: 4px solid #e0a800; padding: 0.5rem 0.9rem }
.small { color: #666; font-size: 0.85rem }
.table { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: 0.92rem; font-variant-numeric: tabular-nums }
th, td { text-align: right; padding: 0.3rem 0.6rem; border-bottom: 1px solid #e3e3e3 }
th:first-child, td:first-child { text-align: left }
"""


def save_report(path: Path, pages: Pages, scene: Scene | None, curve: Curve | None = None) -> None:
    """With a `curve`, `pages` are those of its lowest point."""
    plan = pages.plan
    verdict, *details = pages.findings
    parts = [
        f"<h1>{escape(verdict)}</h1>",
        *_paragraphs(pages.warnings, "warning"),
        _figures(plan),
        *_paragraphs(details),
    ]
    if curve:
        parts += [
            "<h2>How many centers?</h2>",
            *_paragraphs(
                [f"The rest of this page is about the lowest point of this curve, p = {len(plan.sites)}."], "small"
            ),
            _chart("curve", charts.curve_chart(curve, plan)),
            _table(curve.rows),
            *_paragraphs(curve.failures),
        ]
    if scene:
        remarks = ["Drag to pan, scroll to zoom, and point at a place for its name."]
        remarks += [f"Outside the first view: {wording.counted(scene.outliers, 'remote customer')}."] * bool(
            scene.outliers
        )
        remarks += ["Nearby customers share a dot."] * (len(scene.points) > charts.MAX_DOTS)
        remarks += [f"{CREDIT}."] * scene.is_geographic
        parts += ["<h2>Map</h2>", _chart("map", charts.map_chart(scene)), *_paragraphs([" ".join(remarks)], "small")]
    parts += ["<h2>Centers</h2>", _table(wording.center_rows(plan, MAX_ROWS, with_units=True))]
    parts += _paragraphs(["The rest are in centers.csv."] * (len(plan.sites) > MAX_ROWS), "small")
    parts += [
        "<h2>How far customers are from their center</h2>",
        _chart("reach", charts.reach_chart(plan)),
        _reach(plan),
    ]
    parts += ["<h2>What was read</h2>", *_paragraphs(pages.notes, "small")] * bool(pages.notes)
    head = (
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(verdict.partition(':')[0])}</title><style>{STYLE}</style><script>{get_plotlyjs()}</script>"
    )
    body = "\n".join(parts)
    write_text(path, f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n')


def _paragraphs(texts: Sequence[str], kind: str = "") -> list[str]:
    return [f'<p class="{kind}">{escape(text)}</p>' for text in texts]


def _table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header."""
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
    )
    return f'<div class="table"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def _chart(name: str, figure: charts.Figure) -> str:
    buttons = [["zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]]
    config = {
        "displaylogo": False,
        "modeBarButtons": buttons,
        "scrollZoom": name == "map",
        "responsive": True,
        "doubleClick": "reset",
    }
    height = f"{figure['layout']['height']}px"
    return plotly.io.to_html(
        figure, config, include_plotlyjs=False, full_html=False, validate=False, div_id=name, default_height=height
    )


def _figures(plan: Plan) -> str:
    unit = plan.instance.unit
    figures = [(f"{len(plan.sites):,}", "centers")]
    if plan.goal.objective == "cover":
        figures.append((wording.percent(plan.coverage), f"of demand within {amount(plan.goal.radius)} {unit}"))
    if plan.instance.sites.opening_costs is not None:
        figures += [(amount(plan.cost), "total cost"), (amount(plan.opening_costs.sum()), "opening costs")]
    figures += [
        (amount(plan.transport), f"transport ({wording.travel_unit(plan)})"),
        (amount(plan.mean_distance), f"mean distance ({unit})"),
        (amount(plan.distances.max(where=plan.has_route, initial=0)), f"longest trip ({unit})"),
    ]
    return (
        f'<div class="figures">{"".join(f"<div><b>{value}</b>{escape(name)}</div>" for value, name in figures)}</div>'
    )


def _reach(plan: Plan) -> str:
    usual = np.quantile(plan.distances[plan.has_route], 0.98) if plan.has_route.any() else 0
    steps = np.asarray(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(0, usual or 1))
    steps = np.union1d(steps[steps > 0], [plan.goal.radius] if plan.goal.objective == "cover" else [])
    shares = map(wording.percent, charts.shares_within(plan, steps))
    return _table([[f"within ({plan.instance.unit})", *map(amount, steps)], ["share of demand", *shares]])
