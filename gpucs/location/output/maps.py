"""Pictures of an answer: a map, or the centers' loads where there are no coordinates."""

from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import Bbox

from gpucs.report.figures import picture

if TYPE_CHECKING:
    import pandas as pd

PALETTE = np.delete(np.array(matplotlib.colormaps["tab10"](range(10))), 7, axis=0)  # gray is for unused sites
MOST_SPOKES, MOST_CENTER_LABELS, MOST_CUSTOMER_LABELS = 600, 30, 60


def save_map(
    path: Path, centers: "pd.DataFrame", customers: "pd.DataFrame", unused_sites: np.ndarray | None, title: str
) -> None:
    is_geographic = "lat" in customers
    axes_names = ["lon", "lat"] if is_geographic else ["x", "y"]
    hubs, points = centers[axes_names].to_numpy(float, copy=True), customers[axes_names].to_numpy(float, copy=True)
    unused = np.empty((0, 2)) if unused_sites is None else unused_sites.copy()
    stretch = 1.0
    if is_geographic:
        west = _western_edge(np.r_[hubs[:, 0], points[:, 0], unused[:, 0]])
        for places in (hubs, points, unused):
            places[:, 0] = west + (places[:, 0] - west) % 360
        stretch = 1 / max(np.cos(np.radians(points[:, 1].mean())), 0.1)

    slots = customers["center"].map({name: slot for slot, name in enumerate(centers["center"])}).to_numpy()
    colors, demands = _colors(hubs * [1, stretch]), customers["demand"].to_numpy()
    sizes = np.clip(9000 / len(points), 1.5, 50) * (0.4 + 0.6 * np.minimum(demands / (demands.mean() or 1), 6))
    width, height = np.ptp(np.vstack([points, hubs]), axis=0) * [1, stretch] + 1e-12

    with picture(path, 9, float(np.clip(8 * height / width, 4, 9)) + 1) as figure:
        axes = figure.add_subplot(title=title)
        if len(points) <= MOST_SPOKES:
            spokes = list(np.stack([points, hubs[slots]], axis=1))
            axes.add_collection(LineCollection(spokes, colors=colors[slots], linewidths=0.8, alpha=0.5, zorder=1))
        axes.scatter(
            points[:, 0],
            points[:, 1],
            s=sizes,
            c=colors[slots],
            linewidths=0,
            alpha=0.85,
            label="customer, sized by demand",
        )
        if 0 < len(unused) <= 2000:
            axes.scatter(
                unused[:, 0],
                unused[:, 1],
                s=22,
                marker="s",
                c="none",
                edgecolors="0.45",
                linewidths=0.8,
                label="unused site",
            )
        hub_size, was_open = float(np.clip(6000 / len(hubs), 25, 260)), centers["already_open"].to_numpy()
        for chosen, marker, scale, label in ((~was_open, "*", 1, "center"), (was_open, "s", 0.4, "already open")):
            if chosen.any():
                style: dict = {"marker": marker, "edgecolors": "black", "linewidths": 0.9, "zorder": 4, "label": label}
                axes.scatter(hubs[chosen, 0], hubs[chosen, 1], s=hub_size * scale, c=colors[chosen], **style)
        labels = _label(axes, centers["center"], hubs, 10, "black") if len(hubs) <= MOST_CENTER_LABELS else []
        if len(points) <= MOST_CUSTOMER_LABELS:
            is_hub = (points == hubs[slots]).all(1)
            labels += _label(axes, customers["customer"][~is_hub], points[~is_hub], 7, "0.35")

        axes.set_aspect(stretch, adjustable="datalim")
        axes.ticklabel_format(useOffset=False, style="plain")
        if is_geographic:
            axes.xaxis.set_major_formatter(FuncFormatter(lambda lon, _: f"{(lon + 180) % 360 - 180:.6g}"))
        axes.set(xlabel="longitude" if is_geographic else "x", ylabel="latitude" if is_geographic else "y")
        legend = figure.legend(loc="outside lower center", ncols=4, frameon=False)
        for handle in legend.legend_handles:
            handle.set(sizes=[60])  # type: ignore[union-attr]
        figure.draw_without_rendering()
        _untangle(labels)


def _western_edge(longitudes: np.ndarray) -> float:
    """Where the widest empty stretch of longitude ends, so that points across the date line stay together."""
    ordered = np.sort(longitudes % 360)
    return float(ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()]) - 1e-6


def _colors(hubs: np.ndarray) -> np.ndarray:
    """Each center takes the color whose nearest use so far is furthest away."""
    chosen = np.zeros(len(hubs), dtype=np.int64)
    for index, hub in enumerate(hubs):
        nearest = np.full(len(PALETTE), np.inf)
        np.minimum.at(nearest, chosen[:index], np.linalg.norm(hubs[:index] - hub, axis=1))
        chosen[index] = nearest.argmax()
    return PALETTE[chosen]


def _short(name: str) -> str:
    return name if len(name) <= 24 else name[:23] + "…"


def _label(axes: Axes, names: "pd.Series", places: np.ndarray, size: int, color: str) -> list[Annotation]:
    halo, offset = [withStroke(linewidth=2.5, foreground="white")], (0.6 * size, 0.6 * size)
    style: dict = {"textcoords": "offset points", "size": size, "color": color, "path_effects": halo, "zorder": size}
    return [axes.annotate(_short(name), place, offset, **style) for name, place in zip(names, places, strict=True)]


def _untangle(labels: list[Annotation]) -> None:
    """Move each label to a corner of its point where it covers no earlier label, or drop it."""
    taken: list[Bbox] = []
    for label in labels:
        right, up = label.xyann
        for across, down in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            label.xyann = (across * right, down * up)
            label.set(ha="left" if across > 0 else "right", va="baseline" if down > 0 else "top")
            if not label.get_window_extent().count_overlaps(taken):
                taken.append(label.get_window_extent())
                break
        else:
            label.remove()


def save_loads(path: Path, centers: "pd.DataFrame", title: str) -> None:
    ordered = centers.sort_values("load")
    with picture(path, 8, min(1.8 + 0.3 * len(centers), 12)) as figure:
        axes = figure.add_subplot(title=title, xlabel="load", ylabel="center")
        axes.barh(range(len(ordered)), ordered["load"], label="load")
        if "capacity" in ordered:
            axes.plot(ordered["capacity"], range(len(ordered)), "k|", markersize=12, label="capacity")
            axes.legend(frameon=False)
        is_readable = len(ordered) <= 40
        axes.set_yticks(range(len(ordered) * is_readable), map(_short, ordered["center"]) if is_readable else [])
