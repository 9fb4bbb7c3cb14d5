"""Pictures of an answer: a map, or the centers' loads where there are no coordinates."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Bbox
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from gpucs.location.output import scene as look
from gpucs.location.output.scene import Label, Scene, shortened
from gpucs.location.output.wording import counted
from gpucs.report.figures import picture

if TYPE_CHECKING:
    import pandas as pd

PALETTE = to_rgba_array(look.PALETTE)
MARKER_REACH = 6  # pixels around a center or a plant that no label may cover
LABEL_STYLES = {  # size, color and slant
    "center": (10, "black", "normal"),
    "plant": (9, look.PLANT, "normal"),
    "closed": (8, look.CLOSED, "normal"),
    "customer": (7, "0.35", "normal"),
    "town": (7, "0.5", "italic"),
}


def save_map(path: Path, scene: Scene, title: str) -> None:
    width, height = (scene.high - scene.low) * [1, scene.stretch]
    with picture(path, 11.5 if scene.outliers else 9, float(np.clip(8 * height / width, 4, 9)) + 1.6) as figure:
        figure.suptitle(title)
        grid = figure.add_gridspec(1, 2, width_ratios=[3.4, 1]) if scene.outliers else figure.add_gridspec()
        axes = figure.add_subplot(grid[0])
        _draw_ground(axes, scene, scene.low, scene.high)
        if len(scene.points):
            _draw_customers(axes, scene)
        _draw_sites(axes, scene)
        _draw_scale(axes, scene)
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.set(xlabel="longitude" if scene.is_geographic else "x", ylabel="latitude" if scene.is_geographic else "y")
        if scene.is_geographic:
            axes.xaxis.set_major_formatter(FuncFormatter(lambda lon, _: f"{(lon + 180) % 360 - 180:.6g}"))
            axes.text(
                0.995,
                0.005,
                ". ".join(scene.credits),
                transform=axes.transAxes,
                ha="right",
                va="bottom",
                size=6,
                color="0.4",
            )
        legend = figure.legend(loc="outside lower center", ncols=5, frameon=False)
        for handle in legend.legend_handles:
            handle.set(sizes=[60])  # type: ignore[union-attr]
        if scene.outliers:
            _draw_overview(figure.add_subplot(grid[1], xticks=[], yticks=[]), scene)
        labels = [_label(axes, label) for label in scene.labels]
        figure.draw_without_rendering()
        markers = axes.transData.transform(np.r_[scene.hubs, scene.plants])
        _untangle(labels, [Bbox([place - MARKER_REACH, place + MARKER_REACH]) for place in markers])


def _scatter(axes: Axes, places: np.ndarray, **style: Any) -> None:
    axes.scatter(places[:, 0], places[:, 1], **style)


def _draw_ground(axes: Axes, scene: Scene, low: np.ndarray, high: np.ndarray) -> None:
    land, lakes, countries, states = scene.outlines
    axes.set_facecolor(look.SEA if scene.is_geographic else "white")
    for shapes, color in ((land, look.LAND), (lakes, look.SEA)):
        style: dict = {"facecolors": color, "edgecolors": look.COAST, "linewidths": 0.5, "zorder": 0}
        axes.add_collection(PolyCollection(shapes, **style), autolim=False)
    for lines, color in ((states, look.STATE), (countries, look.BORDER)):
        axes.add_collection(LineCollection(lines, colors=color, linewidths=0.6, zorder=0), autolim=False)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=scene.stretch)
    axes.spines[:].set(visible=True, color="0.6")


def _draw_customers(axes: Axes, scene: Scene) -> None:
    points = scene.points
    slots = scene.slots
    covered = scene.is_covered
    colors = PALETTE[scene.colors[slots]]
    areas = scene.areas(scene.demands)
    if len(points) <= look.MAX_SPOKES:
        spokes = list(np.stack([points, scene.hubs[slots]], axis=1)[covered])
        axes.add_collection(LineCollection(spokes, colors=colors[covered], linewidths=0.8, alpha=0.5, zorder=1))
    style: dict = {"linewidths": 0, "alpha": 0.85, "label": "customer, sized by demand"}
    _scatter(axes, points[covered], s=areas[covered], c=colors[covered], **style)
    if not covered.all():
        style = {"c": "none", "edgecolors": look.UNCOVERED, "linewidths": 0.7 if len(points) < 3000 else 0.2}
        _scatter(axes, points[~covered], s=areas[~covered], label="not covered", **style)


def _draw_sites(axes: Axes, scene: Scene) -> None:
    if len(scene.unused):
        _scatter(axes, scene.unused, s=22, marker="s", c="none", edgecolors="0.45", linewidths=0.8, label="unused site")
    area = float(np.clip(6000 / len(scene.hubs), 25, 260))
    is_open = scene.is_kept
    for chosen, marker, scale, label in ((~is_open, "*", 1, "center"), (is_open, "s", 0.4, "already open")):
        if chosen.any():
            style: dict = {"marker": marker, "edgecolors": "black", "linewidths": 0.9, "zorder": 4, "label": label}
            _scatter(axes, scene.hubs[chosen], s=area * scale, c=PALETTE[scene.colors[chosen]], **style)
    if len(scene.closed):
        _scatter(axes, scene.closed, s=70, marker="X", c=look.CLOSED, linewidths=0, zorder=4, label="closes")
    if len(scene.plants):
        _scatter(axes, scene.plants, s=110, marker="^", c=look.PLANT, edgecolors="white", zorder=3, label="plant")
    for line, width in scene.flows:
        axes.plot(*line.T, color=look.PLANT, linewidth=width, alpha=0.55, zorder=2)


def _draw_scale(axes: Axes, scene: Scene) -> None:
    per_unit, unit = scene.scale
    across = (scene.high - scene.low)[0] * per_unit / scene.stretch
    length = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, across)[1]
    bar = AnchoredSizeBar(axes.transAxes, length / across, f"{length:,.10g} {unit}", "lower left", 0.8, frameon=False)
    axes.add_artist(bar)


def _draw_overview(inset: Axes, scene: Scene) -> None:
    """A small map with the outliers."""
    _draw_ground(inset, scene, *scene.whole)
    is_remote = ~scene.is_in_view(scene.points)
    _scatter(inset, scene.points[is_remote], s=10, c=PALETTE[scene.colors[scene.slots[is_remote]]], linewidths=0)
    _scatter(inset, scene.hubs[~scene.is_in_view(scene.hubs)], s=40, marker="*", c="black", linewidths=0)
    inset.add_patch(Rectangle(tuple(scene.low), *(scene.high - scene.low), fill=False, linewidth=0.8))
    inset.set_title(counted(scene.outliers, "remote customer"), size=9)


def _label(axes: Axes, label: Label) -> Annotation:
    size, color, slant = LABEL_STYLES[label.kind]
    halo = [withStroke(linewidth=2.5, foreground="white")]
    offset = (0, 0) if label.kind == "town" else (0.6 * size, 0.6 * size)
    style: dict = {"textcoords": "offset points", "size": size, "color": color, "path_effects": halo, "zorder": size}
    return axes.annotate(label.text, (label.x, label.y), offset, in_layout=False, style=slant, **style)


def _untangle(labels: list[Annotation], taken: list[Bbox]) -> None:
    """Move each label to a corner of its point where it covers nothing that is `taken`, or drop it."""
    for label in labels:
        right, up = label.xyann
        for across, down in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            label.xyann = (across * right, down * up)
            label.set(ha="left" if across > 0 else "right", va="baseline" if down > 0 else "top")
            if (
                label.axes
                and label.axes.bbox.contains(*label.get_window_extent().max)
                and not label.get_window_extent().count_overlaps(taken)
            ):
                taken.append(label.get_window_extent())
                break
        else:
            label.remove()


def save_loads(path: Path, centers: "pd.DataFrame", title: str) -> None:
    ordered = centers.sort_values("load")
    names = (
        ordered["label"].where(ordered["label"] != "", ordered["center"]) if "label" in ordered else ordered["center"]
    )
    with picture(path, 8, min(1.8 + 0.3 * len(centers), 12)) as figure:
        axes = figure.add_subplot(title=title, xlabel="load", ylabel="center")
        axes.barh(range(len(ordered)), ordered["load"], label="load")
        if "capacity" in ordered:
            axes.plot(ordered["capacity"], range(len(ordered)), "k|", markersize=12, label="capacity")
            axes.legend(frameon=False)
        is_readable = len(ordered) <= 40
        axes.set_yticks(range(len(ordered) * is_readable), map(shortened, names) if is_readable else [])
