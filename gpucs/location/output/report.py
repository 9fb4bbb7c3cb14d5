"""report.html: one file that can be sent to anybody, and that opens with no network."""

from collections.abc import Sequence
from html import escape
from importlib import resources
from pathlib import Path

import numpy as np
import plotly.io
from matplotlib.ticker import MaxNLocator
from plotly.offline import get_plotlyjs

from gpucs.location.model.units import amount
from gpucs.location.output import charts, wording
from gpucs.location.output.change import Change
from gpucs.location.output.curve import Curve
from gpucs.location.output.pages import Pages
from gpucs.location.output.plan import Plan
from gpucs.location.output.scene import Scene
from gpucs.report.page import write_html

MAX_ROWS = 500
MAX_MOVERS = 25  # the largest
POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"


def save_report(path: Path, pages: Pages, scene: Scene | None) -> None:
    plan = pages.plan
    change = pages.change
    parts = [*_paragraphs([pages.verdict]), *_paragraphs(pages.warnings, "warning"), _figures(plan, change)]
    parts += _section("Costs", [_costs(plan, change)] * plan.counts_money)
    parts += _section("Rules that were asked for", _paragraphs(wording.rule_sentences(plan)))
    parts += _section("Map", _map(scene) if scene else [])
    parts += _section("Centers", [_table(wording.center_rows(plan, MAX_ROWS, with_units=True))])
    parts += _paragraphs(["The rest are in centers.csv."] * (len(plan.sites) > MAX_ROWS), "small")
    if "flows" in pages.tables:
        parts += _section("Flows from plants", [_table(wording.flow_rows(pages.tables["flows"], MAX_ROWS))])
    if change:
        parts += _section("What changes", [*_paragraphs(change.sentences()), *_movers(change)])
    reach = [*_paragraphs(wording.details(plan)), _chart("reach", charts.reach_chart(plan)), _reach(plan)]
    parts += _section("How far customers are from their center", reach)
    _save(path, pages.headline, parts, pages.notes)


def save_curve_report(path: Path, curve: Curve, notes: list[str], warnings: list[str]) -> None:
    links = ", ".join(f'<a href="p{p}/report.html">{p}</a>' for p in curve.counts)
    parts = [*_paragraphs(warnings, "warning"), _chart("curve", charts.curve_chart(curve))]
    parts += _section(
        "What each further center gains", [_chart("gains", charts.gains_chart(curve))] * bool(curve.gains)
    )
    parts += [_table(curve.rows()), *_paragraphs(curve.failures)]
    sites = [["centers", "sites"]]
    sites += [
        [str(point.p), wording.listing(list(map(point.plan.instance.sites.name, point.plan.sites)))]
        for point in curve.points
    ]
    parts += _section(
        "The sites", [_table(sites), f'<p class="on-screen">Each number has a report with its map: {links}.</p>']
    )
    _save(path, f"How many centers? {curve.conclusion()}", parts, notes)


def _save(path: Path, headline: str, parts: list[str], notes: list[str]) -> None:
    style, script = (
        resources.files(__package__).joinpath(f"report.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    body = [*parts, *_section("What was read", _paragraphs(notes, "small")), f"<script>{script}</script>"]
    write_html(path, headline, body, POLICY, f"<style>{style}</style><script>{get_plotlyjs()}</script>")


def _section(title: str, parts: list[str]) -> list[str]:
    return [f"<h2>{title}</h2>", *parts] if parts else []


def _map(scene: Scene) -> list[str]:
    remarks = [f"Outside the first view: {wording.counted(scene.outliers, 'remote customer')}."] * bool(scene.outliers)
    remarks += ["Nearby customers share a dot."] * (len(scene.points) > charts.MAX_DOTS)
    remarks += ["The customers have no coordinates, and are not shown."] * (not len(scene.points))
    remarks += [f"{credit}." for credit in scene.credits]
    hint = _paragraphs(["Drag to pan, scroll to zoom, and point at a place for its name."], "small on-screen")
    return [_chart("map", charts.map_chart(scene)), *hint, *_paragraphs([" ".join(remarks)], "small")]


def _costs(plan: Plan, change: Change | None) -> str:
    columns = {"this plan": plan.costs_by_kind}
    if change and change.before:
        columns[change.then] = before = change.before.costs_by_kind
        columns["difference"] = {kind: cost - before[kind] for kind, cost in plan.costs_by_kind.items()}
    money = plan.units.money
    rows = [
        [wording.KINDS_OF_COST[kind], *(money(own[kind]) for own in columns.values())] for kind in plan.costs_by_kind
    ]
    table = _table([["", *columns], *rows, ["Total", *(money(sum(own.values())) for own in columns.values())]])
    if change and change.before and not change.is_exact:
        return table + "".join(_paragraphs([change.saving_sentence()], "small"))
    return table


def _movers(change: Change) -> list[str]:
    given = change.plan.instance
    if not (change.is_of_today and change.former_centers is not None and len(change.movers)):
        return []
    centers = change.plan.main_centers()
    largest = change.movers[np.argsort(-given.demands[change.movers], kind="stable")[:MAX_MOVERS]]
    rows = [
        [given.customers.name(each), amount(given.demands[each]), change.former_centers[each], centers[each]]
        for each in largest
    ]
    more = ["These are the largest. assignments.csv has all."] * (len(change.movers) > MAX_MOVERS)
    return [_table([["customer", "demand", "today's center", "new center"], *rows]), *_paragraphs(more, "small")]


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
        "responsive": name != "map",
        "doubleClick": "reset",
    }
    height = f"{figure['layout']['height']}px"
    chart = plotly.io.to_html(
        figure, config, include_plotlyjs=False, full_html=False, validate=False, div_id=name, default_height=height
    )
    return f'<div class="chart">{chart}</div>'


def _figures(plan: Plan, change: Change | None) -> str:
    unit = plan.instance.unit
    figures = [(f"{len(plan.sites):,}", "center" + "s" * (len(plan.sites) > 1))]
    if plan.goal.radius < np.inf:
        figures.append((wording.percent(plan.coverage), f"of demand within {plan.units.length(plan.goal.radius)}"))
    if plan.counts_money:
        figures.append((plan.units.money(plan.cost), "total cost"))
    if plan.counts_money and change and change.before and change.saving > 0:
        saved = "saved" if change.is_exact else "saved at least,"
        figures.append((plan.units.money(change.saving), f"{saved} against {change.then}"))
    figures += [
        (amount(plan.mean_distance), f"mean distance ({unit})"),
        (amount(plan.distances.max(where=plan.has_route, initial=0)), f"longest trip ({unit})"),
    ]
    cards = "".join(f"<div><b>{escape(value)}</b>{escape(name)}</div>" for value, name in figures)
    return f'<div class="figures">{cards}</div>'


def _reach(plan: Plan) -> str:
    usual = np.quantile(plan.distances[plan.has_route], 0.98) if plan.has_route.any() else 0
    steps = np.asarray(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(0, usual or 1))
    steps = np.union1d(steps[steps > 0], [plan.goal.radius] if plan.goal.radius < np.inf else [])
    shares = map(wording.percent, charts.shares_within(plan, steps))
    return _table([[f"within ({plan.instance.unit})", *map(amount, steps)], ["share of demand", *shares]])
