"""Pictures of mean ranks: Demšar's critical-difference diagram, and the standings of a sweep."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import MaxNLocator

from gpucs.report.figures import INCHES_OF_A_LETTER, picture

if TYPE_CHECKING:
    import pandas as pd

MAX_SETTINGS = 50  # that the standings show


def cliques(ranks: Sequence[float], critical_difference: float) -> list[tuple[float, float]]:
    """The ends of the largest groups of `ranks` that lie within the critical difference of each other."""
    ordered = sorted(ranks)
    groups = []
    reached = 0
    for first, low in enumerate(ordered):
        last = max(index for index, rank in enumerate(ordered) if rank - low < critical_difference)
        if last > max(first, reached):
            groups.append((low, ordered[last]))
            reached = last
    return groups


def save_critical_difference(path: Path, mean_ranks: Mapping[str, float], critical_difference: float) -> None:
    """A bar joins the algorithms that Nemenyi's test cannot tell apart."""
    names = sorted(mean_ranks, key=mean_ranks.__getitem__)
    count = len(names)
    bars = cliques(list(mean_ranks.values()), critical_difference)
    on_the_left = math.ceil(count / 2)
    first_label = 1 + 0.5 * len(bars)  # lines below the axis
    lines = first_label + on_the_left
    width = 5.5 + 2 * INCHES_OF_A_LETTER * max(map(len, names))
    with picture(path, width, 1.1 + 0.25 * lines, with_pdf=True) as figure:
        axes = figure.add_subplot(xlim=(1, count), ylim=(lines, 0), yticks=[])
        axes.spines[["left", "bottom"]].set_visible(False)
        axes.spines["top"].set_visible(True)
        axes.xaxis.tick_top()
        axes.xaxis.set_major_locator(MaxNLocator(12, integer=True))
        overhang = 0.03 * count
        for place, name in enumerate(names):
            rank = mean_ranks[name]
            is_left = place < on_the_left
            line = first_label + (place if is_left else count - 1 - place)
            edge = 1 - overhang if is_left else count + overhang
            axes.plot([rank, rank, edge], [0, line, line], color="0.2", linewidth=0.9, clip_on=False)
            axes.text(edge, line, f" {name} ({rank:.2f}) ", ha="right" if is_left else "left", va="center")
        for index, (low, high) in enumerate(bars):
            ends = low - overhang / 4, high + overhang / 4
            axes.plot(ends, [0.5 + 0.5 * index] * 2, color="C3", linewidth=4, clip_on=False)
        title = f"Mean rank. Bars join those within the critical difference, {critical_difference:.2f} (Nemenyi, 5%)"
        axes.set_title(title, size="medium")


def save_standings(path: Path, standings: "pd.DataFrame") -> None:
    """Of a sweep's standings, with each setting's name as its index."""
    shown = standings.head(MAX_SETTINGS)
    places = np.arange(len(shown))
    width = 5.5 + INCHES_OF_A_LETTER * max(map(len, shown.index))
    with picture(path, width, 1.5 + 0.19 * max(len(shown), 8), with_pdf=True) as figure:
        axes = figure.add_subplot(xlabel="mean rank over the problems", ylim=(len(shown) - 0.3, -0.7))
        kinds = ((True, "C0", "rank cannot be told from the best"), (False, "white", "rank is worse"))
        for is_tied, fill, label in kinds:
            chosen = (shown["tied_with_best"] == is_tied).to_numpy()
            if chosen.any():
                axes.plot(shown["mean_rank"][chosen], places[chosen], "o", color="C0", mfc=fill, label=label)
        axes.set_yticks(places, shown.index, size="small")
        counts = axes.secondary_yaxis("right")
        counts.set_yticks(places, shown["worse_on"].astype(str), size="small")
        counts.set_ylabel("problems on which it is worse")
        axes.grid(alpha=0.2)
        if len(standings) > MAX_SETTINGS:
            axes.set_title(f"The best {MAX_SETTINGS} of {len(standings):,} settings", size="medium")
        figure.legend(loc="outside upper center", ncols=2, frameon=False)
