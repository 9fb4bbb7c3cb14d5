"""The report's charts, as Plotly figures. Plotly reads tags in text, so users' text is escaped."""

import html
from typing import Any

import numpy as np

from gpucs.location.output import scene as look
from gpucs.location.output.pages import Curve
from gpucs.location.output.plan import Plan
from gpucs.location.output.scene import Scene
from gpucs.location.output.wording import amount, center_names, cost_unit

Figure = dict[str, Any]
MAX_DOTS = 8000  # a browser draws so many smoothly, with no help from a graphics card
BLUE = look.PALETTE[0]


def _text(text: str) -> str:
    return html.escape(text, quote=False)


def _figure(traces: list[dict[str, Any]], height: int, across: str, upward: str) -> Figure:
    axes = {
        name: {"title": {"text": _text(title)}, "automargin": True, "gridcolor": "#eee", "zeroline": False}
        for name, title in (("xaxis", across), ("yaxis", upward))
    }
    margin = {"l": 10, "r": 10, "t": 30, "b": 10}
    legend = {"orientation": "h", "y": 1, "yanchor": "bottom", "itemsizing": "constant"}
    layout = {"height": height, "margin": margin, "legend": legend, "font": {"family": "system-ui, sans-serif"}}
    return {"data": traces, "layout": layout | axes | {"hovermode": "closest"}}


def _at(places: np.ndarray, **style: Any) -> dict[str, Any]:
    x, y = ([None if value != value else float(f"{value:.9g}") for value in axis] for axis in places.T.tolist())
    return {"type": "scatter", "x": x, "y": y} | style


def _lines(lines: list[np.ndarray], color: str, width: float, **style: Any) -> dict[str, Any]:
    joined = np.concatenate([part for line in lines for part in (line, np.full((1, 2), np.nan))] or [np.empty((0, 2))])
    return _at(joined, mode="lines", line={"color": color, "width": width}, hoverinfo="skip", showlegend=False, **style)


def _dots(scene: Scene) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The trips that get a dot, and how many trips and how much demand each stands for."""
    groups = np.arange(len(scene.points))
    cell = (scene.high - scene.low).max() / 400
    while groups.max() >= MAX_DOTS and cell < 4 * np.ptp(scene.points):
        column, row = (np.unique(axis // cell, return_inverse=True)[1] for axis in scene.points.T)
        groups = np.unique((column * (row.max() + 1) + row) * 2 + scene.is_covered, return_inverse=True)[1]
        cell = 1.3 * cell
    order = np.lexsort((-scene.demands, groups))
    return order[np.diff(groups[order], prepend=-1) > 0], np.bincount(groups), np.bincount(groups, scene.demands)


def _customers(scene: Scene) -> list[dict[str, Any]]:
    plan = scene.plan
    trips, counts, demands = _dots(scene)
    names = [plan.instance.sites.name(site) for site in plan.sites]
    unit = plan.instance.unit

    def hover(trip: int, count: int, demand: float) -> str:
        name = plan.instance.customers.name(plan.customers[trip]) + f" and {count - 1:,} more nearby" * (count > 1)
        way = (
            f"{amount(plan.distances[trip])} {unit} to {names[plan.slots[trip]]}"
            if plan.has_route[trip]
            else "no route"
        )
        return f"<b>{_text(name)}</b><br>demand {amount(demand)}<br>{_text(way)}"

    texts = np.array(list(map(hover, trips.tolist(), counts.tolist(), demands.tolist())), dtype=object)
    sizes = (1.5 * np.sqrt(scene.areas(demands)) + 2.5).round(1)
    traces = []
    colors = np.array(look.PALETTE)[scene.colors[plan.slots[trips]]]
    for is_covered, name in ((True, "customer, sized by demand"), (False, "not covered")):
        if (chosen := scene.is_covered[trips] == is_covered).any():
            marker = {"size": sizes[chosen].tolist(), "line": {"width": 0 if is_covered else 1}, "opacity": 0.85}
            marker |= (
                {"color": colors[chosen].tolist()} if is_covered else {"color": look.UNCOVERED, "symbol": "circle-open"}
            )
            style = {"mode": "markers", "name": name, "hovertext": texts[chosen].tolist(), "hoverinfo": "text"}
            traces.append(_at(scene.points[trips[chosen]], marker=marker, **style))
    return traces


def _sites(scene: Scene) -> list[dict[str, Any]]:
    plan = scene.plan
    traces = []
    columns = scene.plan.center_columns()
    if len(scene.unused):
        names = [_text(plan.instance.sites.name(site)) for site in scene.unused_sites]
        marker = {"symbol": "square-open", "color": "#777", "size": 7}
        traces.append(
            _at(scene.unused, mode="markers", name="unused site", marker=marker, hovertext=names, hoverinfo="text")
        )
    texts = [
        f"<b>{_text(name)}</b><br>{count:,} customers<br>load {amount(load)}"
        for name, count, load in zip(center_names(plan), columns["customers"], columns["load"], strict=True)
    ]
    labels = scene.center_labels
    size = float(np.clip(120 / np.sqrt(len(texts)), 8, 20))
    for chosen, symbol, scale, name in (
        (~plan.is_open, "star", 1, "center"),
        (plan.is_open, "square", 0.7, "already open"),
    ):
        if len(slots := np.flatnonzero(chosen)):
            colors = [look.PALETTE[color] for color in scene.colors[slots]]
            traces.append(
                _at(
                    scene.hubs[slots],
                    mode="markers+text" if len(texts) <= look.MAX_CENTER_LABELS else "markers",
                    name=name,
                    marker={
                        "symbol": symbol,
                        "size": scale * size,
                        "color": colors,
                        "line": {"color": "black", "width": 1},
                    },
                    text=[_text(labels[slot]) for slot in slots],
                    textposition="top center",
                    textfont={"color": "black", "shadow": "0 0 3px white, 0 0 3px white, 0 0 3px white"},
                    hovertext=[texts[slot] for slot in slots],
                    hoverinfo="text",
                )
            )
    return traces


def map_chart(scene: Scene) -> Figure:
    traces = []
    if scene.is_geographic:
        land, lakes, countries, states = ([line.round(3) for line in lines] for lines in scene.outlines)
        traces += [
            _lines(land, look.COAST, 0.7, fill="toself", fillcolor=look.LAND),
            _lines(lakes, look.COAST, 0.5, fill="toself", fillcolor=look.SEA),
            _lines(states, look.STATE, 0.7),
            _lines(countries, look.BORDER, 0.9),
        ]
    if len(scene.points) <= look.MAX_SPOKES:
        spokes = np.stack([scene.points, scene.hubs[scene.plan.slots]], axis=1)
        colors = scene.colors[scene.plan.slots]
        for color in np.unique(colors):
            traces.append(
                _lines(list(spokes[(colors == color) & scene.is_covered]), look.PALETTE[color], 1, opacity=0.5)
            )
    figure = _figure(traces + _customers(scene) + _sites(scene), 640, *(("", "") if scene.is_geographic else "xy"))
    layout = figure["layout"]
    for number, axis in enumerate(("xaxis", "yaxis")):
        layout[axis] |= {"range": [scene.low[number], scene.high[number]], "visible": not scene.is_geographic}
    layout["yaxis"] |= {"scaleanchor": "x", "scaleratio": scene.stretch}
    layout |= {"dragmode": "pan", "plot_bgcolor": look.SEA if scene.is_geographic else "white"}
    if scene.outliers:
        buttons = [
            {
                "label": label,
                "method": "relayout",
                "args": [{"xaxis.range": [low[0], high[0]], "yaxis.range": [low[1], high[1]]}],
            }
            for label, (low, high) in (("Most customers", (scene.low, scene.high)), ("All customers", scene.whole))
        ]
        corner = {"x": 0.01, "y": 0.01, "xanchor": "left", "yanchor": "bottom", "bgcolor": "white"}
        layout["updatemenus"] = [{"type": "buttons", "direction": "right", "buttons": buttons} | corner]
    return figure


def shares_within(plan: Plan, distances: np.ndarray) -> np.ndarray:
    order = plan.distances.argsort()
    weights = plan.weights[order] if plan.weights.any() else plan.fractions[order]
    return np.r_[0, weights.cumsum()][plan.distances[order].searchsorted(distances, "right")] / weights.sum()


def reach_chart(plan: Plan) -> Figure:
    distances = (
        np.unique(np.r_[0, np.quantile(plan.distances[plan.has_route], np.linspace(0, 1, 500), method="higher")])
        if plan.has_route.any()
        else np.zeros(1)
    )
    hover = "%{y:.1%} within %{x:,.4~r}<extra></extra>"
    trace = _at(
        np.c_[distances, shares_within(plan, distances)],
        mode="lines",
        line={"shape": "hv", "color": BLUE},
        hovertemplate=hover,
    )
    figure = _figure([trace], 320, f"distance to the center ({plan.instance.unit})", "share of demand")
    figure["layout"]["yaxis"] |= {"tickformat": ".0%", "range": [0, 1.02]}
    return figure


def curve_chart(curve: Curve, plan: Plan) -> Figure:
    traces = [
        _at(
            curve.table[["p", "cost"]].to_numpy(float),
            mode="lines+markers",
            name="best answer found",
            line={"color": BLUE},
        ),
        _at(
            curve.table[["p", "lower_bound"]].to_numpy(float),
            mode="lines",
            name="lower bound",
            line={"color": "#555", "dash": "dot"},
        ),
    ]
    figure = _figure(traces[: 1 if plan.goal.anywhere else 2], 360, "number of centers", cost_unit(plan))
    figure["layout"]["xaxis"]["dtick"] = 1 + int(np.ptp(curve.table["p"])) // 20
    figure["layout"]["yaxis"] |= {"rangemode": "tozero", "tickformat": ",~r"}
    return figure
