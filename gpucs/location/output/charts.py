"""The report's charts, as Plotly figures. Plotly reads tags in text, so users' text is escaped."""

import html
from typing import Any

import numpy as np

from gpucs.location.output import scene as look
from gpucs.location.output.curve import Curve
from gpucs.location.output.plan import Plan
from gpucs.location.output.scene import Scene
from gpucs.location.output.wording import amount, center_names
from gpucs.storage.files import printable

Figure = dict[str, Any]
MAX_DOTS = 8000  # a browser draws so many smoothly, with no help from a graphics card
MAP_HEIGHT = 620  # pixels
BLUE = look.PALETTE[0]


def _text(text: str) -> str:
    return html.escape(printable(text), quote=False)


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
    size = float(np.clip(120 / np.sqrt(len(texts)), 8, 20))
    for chosen, symbol, scale, name in (
        (~scene.is_kept, "star", 1, "center"),
        (scene.is_kept, "square", 0.7, "already open"),
    ):
        if len(slots := np.flatnonzero(chosen)):
            colors = [look.PALETTE[color] for color in scene.colors[slots]]
            traces.append(
                _at(
                    scene.hubs[slots],
                    mode="markers",
                    name=name,
                    marker={
                        "symbol": symbol,
                        "size": scale * size,
                        "color": colors,
                        "line": {"color": "black", "width": 1},
                    },
                    hovertext=[texts[slot] for slot in slots],
                    hoverinfo="text",
                )
            )
    return traces


def _plants_and_closed(scene: Scene) -> list[dict[str, Any]]:
    plants = scene.plan.instance.plants
    traces = [_lines([line], look.PLANT, width, opacity=0.55) for line, width in scene.flows]
    shipped = scene.plan.flows.sum(1)
    texts = (
        [f"<b>{_text(plants.name(plant))}</b><br>ships {amount(load)}" for plant, load in enumerate(shipped)]
        if plants
        else []
    )
    kinds = (
        (scene.plants, "plant", texts, {"symbol": "triangle-up", "color": look.PLANT, "size": 17}),
        (
            scene.closed,
            "closes",
            list(map(_text, scene.closed_names)),
            {"symbol": "x", "color": look.CLOSED, "size": 12},
        ),
    )
    return traces + [
        _at(places, mode="markers", name=name, marker=marker, hovertext=hover, hoverinfo="text")
        for places, name, hover, marker in kinds
        if len(places)
    ]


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
        spokes = np.stack([scene.points, scene.hubs[scene.slots]], axis=1)
        colors = scene.colors[scene.slots]
        for color in np.unique(colors):
            traces.append(
                _lines(list(spokes[(colors == color) & scene.is_covered]), look.PALETTE[color], 1, opacity=0.5)
            )
    traces += _customers(scene) if len(scene.points) else []
    figure = _figure(
        traces + _plants_and_closed(scene) + _sites(scene), MAP_HEIGHT, *(("", "") if scene.is_geographic else "xy")
    )
    layout = figure["layout"]
    for number, axis in enumerate(("xaxis", "yaxis")):
        layout[axis] |= {"range": [scene.low[number], scene.high[number]], "visible": not scene.is_geographic}
    layout["yaxis"] |= {"scaleanchor": "x", "scaleratio": scene.stretch}
    per_unit, unit = scene.scale
    layout["meta"] = {"labels": [label._asdict() for label in scene.labels], "per_unit": per_unit, "unit": unit}
    width, height = (scene.high - scene.low) * [1, scene.stretch]
    layout["meta"] |= {"view": np.c_[scene.low, scene.high].tolist(), "shape": height / width, "max_height": MAP_HEIGHT}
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
        corner = {"x": 0.99, "y": 0.01, "xanchor": "right", "yanchor": "bottom", "bgcolor": "white"}
        layout["updatemenus"] = [{"type": "buttons", "direction": "right", "buttons": buttons} | corner]
    return figure


def shares_within(plan: Plan, distances: np.ndarray) -> np.ndarray:
    order = plan.distances.argsort()
    weights = plan.weights[order] if plan.weights.any() else plan.fractions[order]
    return np.r_[0, weights.cumsum()][plan.distances[order].searchsorted(distances, "right")] / weights.sum()


def reach_chart(plans: dict[str, Plan]) -> Figure:
    """The first is the answer, and another is that of before."""
    traces = []
    for (name, plan), color in zip(plans.items(), (BLUE, look.UNCOVERED), strict=False):
        served = plan.distances[plan.has_route] if plan.has_route.any() else np.zeros(1)
        distances = np.unique(np.r_[0, np.quantile(served, np.linspace(0, 1, 500), method="higher")])
        style = {"mode": "lines", "name": name, "line": {"shape": "hv", "color": color}}
        hover = "%{y:.1%} within %{x:,.4~r}<extra></extra>"
        traces.append(_at(np.c_[distances, shares_within(plan, distances)], hovertemplate=hover, **style))
    figure = _figure(traces, 320, f"distance to the center ({plan.instance.unit})", "share of demand")
    figure["layout"]["yaxis"] |= {"tickformat": ".0%", "range": [0, 1.02]}
    return figure


def _over_counts(curve: Curve, traces: list[dict[str, Any]], height: int, upward: str) -> Figure:
    figure = _figure(traces, height, "number of centers", upward)
    ends = [curve.counts[0] - 0.6, curve.counts[-1] + 0.6]
    figure["layout"]["xaxis"] |= {"dtick": 1 + int(np.ptp(curve.counts)) // 20, "range": ends}
    figure["layout"]["yaxis"] |= {"rangemode": "tozero", "tickformat": ",~r"}
    return figure


def curve_chart(curve: Curve) -> Figure:
    found = _at(np.c_[curve.counts, curve.values], mode="lines+markers", name="best answer found", line={"color": BLUE})
    bound = _at(
        np.c_[curve.counts, curve.bounds],
        mode="lines",
        name="none is better than",
        line={"color": "#555", "dash": "dot"},
    )
    return _over_counts(curve, [found] if curve.plan.goal.anywhere else [found, bound], 360, curve.title)


def gains_chart(curve: Curve) -> Figure:
    bars = {"type": "bar", "x": curve.counts[1:], "y": curve.gains, "marker": {"color": BLUE}}
    return _over_counts(curve, [bars], 260, "gain")
