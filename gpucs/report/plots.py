"""Convergence curves, heat maps and cost curves."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, StrMethodFormatter

from gpucs.report.figures import picture

if TYPE_CHECKING:
    import pandas as pd

Curves = Mapping[str, tuple[np.ndarray, np.ndarray]]  # by label: evaluations [k], and values [runs, k]


def _log_scale(values: np.ndarray) -> float | None:
    """Where `values` call for a logarithmic scale, the exponent at which to draw zeros."""
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    if not len(positive) or finite.min() < -1e-9 or positive.max() / 100 < positive.min():
        return None
    return math.floor(math.log10(positive.min())) - 1


def _exponents(values: np.ndarray, zero_at: float) -> np.ndarray:
    # Plotted by hand, since matplotlib's log axis overflows on a range such as 1e-320 to 1e5.
    return np.log10(values, out=np.full(values.shape, float(zero_at)), where=values > 0)


def _label_exponents(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, integer=True))
    axis.set_major_formatter(FuncFormatter(lambda exponent, _: f"1e{exponent:g}"))


def save_convergence(path: Path, panels: Mapping[str, Curves], unit: str = "best value") -> None:
    """A panel for each title: the median of the runs, in a band from the lower to the upper quartile."""
    columns = min(len(panels), 4 if len(panels) > 15 else 3)
    rows = math.ceil(len(panels) / columns)
    width, height = (7.0, 4.5) if len(panels) == 1 else (4.0 * columns, 2.8 * rows + 0.6)
    with picture(path, width, height) as figure:
        for index, (title, curves) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, columns, index, title=title)
            _draw_curves(axes, curves)
        figure.supxlabel("evaluations", size="medium")
        figure.supylabel(f"{unit}: median and quartiles", size="medium")
        figure.legend(axes.lines, list(curves), loc="outside upper center", ncols=7, frameon=False)


def _draw_curves(axes: Axes, curves: Curves) -> None:
    bands = [np.quantile(values, [0.25, 0.5, 0.75], axis=0, method="nearest") for _, values in curves.values()]
    zero_at = _log_scale(np.concatenate(bands, axis=1))
    for index, ((evaluations, _), band) in enumerate(zip(curves.values(), bands, strict=True)):
        low, median, high = band if zero_at is None else _exponents(band, zero_at)
        color = f"C{index % 10}"
        axes.plot(evaluations, median, color=color, linestyle="-" if index < 10 else "--")
        axes.fill_between(evaluations, low, high, color=color, alpha=0.18, linewidth=0)
    if zero_at is not None:
        _label_exponents(axes.yaxis)
        if any((band <= 0).any() for band in bands):
            axes.text(0.01, 0.01, "0 is drawn at the bottom", transform=axes.transAxes, size="x-small", color="0.4")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(alpha=0.2)


def save_heat_map(path: Path, summary: "pd.DataFrame", names: list[str], best: dict[str, Any], title: str) -> None:
    """Medians over the first two swept options, with any others at the best cell's values."""
    for name in names[2:]:
        summary = summary[summary[name] == best[name]]
        title = f"{title}, {name} = {best[name]}"
    across = names[:2][-1]
    down = names[0] if len(names) > 1 else ""
    summary = summary if down else summary.assign(**{"": ""})
    medians = summary.pivot(index=down, columns=across, values="median")
    tied = summary.pivot(index=down, columns=across, values="tied_with_best").to_numpy()
    values = medians.to_numpy(dtype=float)
    zero_at = _log_scale(values)
    shown = values if zero_at is None else _exponents(values, zero_at)
    rows, columns = values.shape

    with picture(path, min(max(7, 2.8 + 0.85 * columns), 16), min(2.2 + 0.55 * rows, 12)) as figure:
        axes = figure.add_subplot(xlabel=across, ylabel=down)
        image = axes.imshow(shown, cmap="viridis", aspect="auto")
        bar = figure.colorbar(image, label="median")
        if zero_at is not None:
            _label_exponents(bar.ax.yaxis)
        for axis, labels in ((axes.xaxis, medians.columns), (axes.yaxis, medians.index)):
            every = math.ceil(len(labels) / 15)
            axis.set_ticks(range(0, len(labels), every), [_short(label) for label in labels[::every]])
        if rows <= 18 and columns <= 15:
            title += "\n* cannot be told from the best cell"
            for (row, column), value in np.ndenumerate(values):
                shade = np.asarray(image.norm(shown[row, column]))
                color = "white" if np.isfinite(value) and shade < 0.6 else "black"
                label = f"{value:.3g}{'*' if tied[row, column] else ''}"
                axes.text(column, row, label, ha="center", va="center", size=8, color=color)
        axes.set_title(title, size="medium", wrap=True)


def _short(label: Any) -> str:
    return f"{label:.4g}" if isinstance(label, float) else str(label)


def save_cost_curve(
    path: Path, counts: Sequence[int], costs: Sequence[float], bounds: Sequence[float], measure: str
) -> None:
    with picture(path, 7, 4.5) as figure:
        axes = figure.add_subplot(xlabel="number of centers", ylabel=measure, title="What each further center gains")
        axes.plot(counts, costs, "o-", label="best answer found")
        axes.plot(counts, bounds, "--", color="0.3", linewidth=1, label="none is better than")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.12g}"))
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.2)
        axes.legend(frameon=False)
