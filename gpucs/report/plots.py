"""Convergence curves, box plots, distributions of evaluations, heat maps and cost curves."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter, StrMethodFormatter

from gpucs.report.figures import INCHES_OF_A_LETTER, picture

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


def _label_exponents(axis: Axis, zero_at: float | None = None) -> None:
    """`zero_at` is where zeros are drawn, if there are any."""
    low, high = sorted(axis.get_view_interval())
    ticks = [tick for tick in MaxNLocator(6, integer=True).tick_values(low, high) if low <= tick <= high]
    if zero_at is not None:
        ticks = [zero_at, *(tick for tick in ticks if tick > zero_at + 0.08 * (high - low))]
    axis.set_ticks(ticks, ["0" if tick == zero_at else f"1e{tick:g}" for tick in ticks])


def _panel_grid(count: int) -> tuple[int, int, float, float]:
    """Its rows and columns, and its width and height."""
    columns = min(count, 4 if count > 15 else 3)
    rows = math.ceil(count / columns)
    return (1, 1, 7.0, 4.5) if count == 1 else (rows, columns, 4.0 * columns, 2.8 * rows + 0.6)


def _line_style(index: int) -> dict[str, Any]:
    """Neighbors differ in their dashes too, so that curves can be told apart in gray."""
    return {"color": f"C{index % 10}", "linestyle": ("-", "--", "-.")[index % 3]}


def _add_legend(figure: Figure, labels: Sequence[str]) -> None:
    handles = [Line2D([], [], **_line_style(index)) for index in range(len(labels))]
    columns = max(int(figure.get_figwidth() / (0.8 + INCHES_OF_A_LETTER * max(map(len, labels)))), 1)
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)


def _label_values(axes: Axes, zero_at: float | None, has_zeros: bool) -> None:
    if zero_at is not None:
        _label_exponents(axes.yaxis, zero_at if has_zeros else None)
    axes.grid(alpha=0.2)


def save_convergence(
    path: Path, panels: Mapping[str, Curves], unit: str = "best value", with_pdf: bool = False
) -> None:
    """A panel for each title: the median of the runs, in a band from the lower to the upper quartile."""
    rows, columns, width, height = _panel_grid(len(panels))
    labels = list(dict.fromkeys(label for curves in panels.values() for label in curves))
    with picture(path, width, height, with_pdf) as figure:
        for index, (title, curves) in enumerate(panels.items(), 1):
            _draw_curves(figure.add_subplot(rows, columns, index, title=title), curves, labels)
        figure.supxlabel("evaluations", size="medium")
        figure.supylabel(f"{unit}: median and quartiles", size="medium")
        _add_legend(figure, labels)


def _draw_curves(axes: Axes, curves: Curves, labels: list[str]) -> None:
    bands = [np.quantile(values, [0.25, 0.5, 0.75], axis=0, method="nearest") for _, values in curves.values()]
    zero_at = _log_scale(np.concatenate(bands, axis=1))
    for (label, (evaluations, _)), band in zip(curves.items(), bands, strict=True):
        low, median, high = band if zero_at is None else _exponents(band, zero_at)
        style = _line_style(labels.index(label))
        axes.plot(evaluations, median, **style)
        axes.fill_between(evaluations, low, high, color=style["color"], alpha=0.15, linewidth=0)
    _label_values(axes, zero_at, any((band <= 0).any() for band in bands))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def save_box_plots(path: Path, panels: Mapping[str, Mapping[str, np.ndarray | float]], labels: list[str]) -> None:
    """A panel for each title, with a box for each label's runs, or a diamond for a mean alone."""
    rows, columns, width, height = _panel_grid(len(panels))
    width *= max(len(labels) / 12, 1)
    height += 0.6 * INCHES_OF_A_LETTER * max(map(len, labels))
    with picture(path, width, height, with_pdf=True) as figure:
        for index, (title, samples) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, columns, index, title=title, xlim=(-0.6, len(labels) - 0.4))
            _draw_boxes(axes, {labels.index(label): sample for label, sample in samples.items()})
            is_lowest = index + columns > len(panels)
            names = labels if is_lowest else [""] * len(labels)
            axes.set_xticks(range(len(labels)), names, rotation=40, ha="right", rotation_mode="anchor")
        has_means = any(np.ndim(sample) == 0 for samples in panels.values() for sample in samples.values())
        figure.supylabel("final value (a diamond is a published mean)" if has_means else "final value", size="medium")


def _draw_boxes(axes: Axes, samples: Mapping[int, np.ndarray | float]) -> None:
    values = np.hstack(list(samples.values()))
    zero_at = _log_scale(values)
    for position, sample in samples.items():
        finite = np.atleast_1d(sample)[np.isfinite(np.atleast_1d(sample))]
        shown = finite if zero_at is None else _exponents(finite, zero_at)
        color = _line_style(position)["color"]
        if np.ndim(sample) == 0:
            axes.plot(position, shown, "D", color=color)
        elif len(finite):
            axes.boxplot(
                shown,
                positions=[position],
                widths=0.6,
                patch_artist=True,
                manage_ticks=False,
                boxprops={"facecolor": to_rgba(color, 0.4)},
                medianprops={"color": color, "linewidth": 2},
                flierprops={"markersize": 3},
            )
        if failed := np.size(sample) - len(finite):
            at_the_top = axes.get_xaxis_transform()
            axes.text(position, 1, f"{failed}\nfailed", size="x-small", transform=at_the_top, ha="center", va="top")
    _label_values(axes, zero_at, bool((values <= 0).any()))


def save_ecdf(path: Path, panels: Mapping[str, Mapping[str, np.ndarray]], span: tuple[float, float]) -> None:
    """A panel for each title. Each label has the evaluations per dimension that it took for each target, or inf."""
    labels = list(dict.fromkeys(label for each in panels.values() for label in each))
    with picture(path, 1.5 + 5 * len(panels), 4.5, with_pdf=True) as figure:
        for index, (title, needs) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(1, len(panels), index, xscale="log", xlim=span)
            for label, needed in needs.items():
                points = np.union1d(span, needed[np.isfinite(needed)])
                shares = np.sort(needed).searchsorted(points, "right") / len(needed)
                axes.step(points, shares, where="post", **_line_style(labels.index(label)))
            axes.set(xlabel="evaluations / dimensions", ylabel="share of the runs' targets that are met")
            axes.set_ylim(0, min(max(axes.get_ylim()[1], 0.1), 1.01))
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.12g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.set_title(title, size="medium")
            axes.grid(alpha=0.2)
        _add_legend(figure, labels)


def save_heat_map(
    path: Path, summary: "pd.DataFrame", measure: str, names: list[str], best: dict[str, Any], title: str
) -> None:
    """The column `measure` over the first two swept options, with any others at the best setting's values."""
    for name in names[2:]:
        summary = summary[summary[name] == best[name]]
        title = f"{title}, {name} = {best[name]}"
    across = names[:2][-1]
    down = names[0] if len(names) > 1 else ""
    summary = summary if down else summary.assign(**{"": ""})
    measures = summary.pivot(index=down, columns=across, values=measure)
    tied = summary.pivot(index=down, columns=across, values="tied_with_best").to_numpy()
    values = measures.to_numpy(dtype=float)
    zero_at = _log_scale(values) if measure == "median" else None
    shown = values if zero_at is None else _exponents(values, zero_at)
    rows, columns = values.shape

    with picture(path, min(max(7, 2.8 + 0.85 * columns), 16), min(2.2 + 0.55 * rows, 12), with_pdf=True) as figure:
        axes = figure.add_subplot(xlabel=across, ylabel=down)
        image = axes.imshow(shown, cmap="viridis", aspect="auto")
        bar = figure.colorbar(image, label=measure.replace("_", " "))
        if zero_at is not None:
            _label_exponents(bar.ax.yaxis)
        for axis, labels in ((axes.xaxis, measures.columns), (axes.yaxis, measures.index)):
            every = math.ceil(len(labels) / 15)
            axis.set_ticks(range(0, len(labels), every), [_short(label) for label in labels[::every]])
        if rows <= 18 and columns <= 15:
            title += "\n* cannot be told from the best"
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
