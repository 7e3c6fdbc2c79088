"""General charts for the lessons."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patches import FancyBboxPatch

from crtnd.plots.performance import across_ascertainments, zip_plot
from crtnd.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Plot,
    count_ticks,
    legend_above,
    new_plot,
    series_styles,
    styled,
)

__all__ = [
    "across_ascertainments",
    "bars",
    "design_diagram",
    "histograms",
    "lines",
    "matrices",
    "zip_plot",
]


@styled()
def lines(
    frame: pd.DataFrame, xlabel: str, ylabel: str, *, reference: float | None = None, ax: Any = None
) -> Plot:
    """Plot one line a column, against the index."""
    figure, axes = new_plot(ax=ax)
    if reference is not None:
        axes.axhline(reference, color=GREY, linestyle="--", linewidth=1)
    for (name, values), (colour, marker) in zip(frame.items(), series_styles(), strict=False):
        axes.plot(frame.index, values, color=colour, marker=marker, label=name)
    if pd.api.types.is_integer_dtype(frame.index):
        axes.set_xticks(frame.index)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    legend_above(figure, axes)
    return figure


@styled()
def histograms(
    samples: Mapping[str, Any],
    xlabel: str,
    marks: Mapping[str, float],
    ylabel: str = "Allocations",
    *,
    ax: Any = None,
) -> Plot:
    """Plot overlaid distributions, with a labelled vertical line for each mark."""
    figure, axes = new_plot(3.0, ax=ax)
    finite = {name: np.asarray(values)[np.isfinite(values)] for name, values in samples.items()}
    bins = np.histogram_bin_edges(np.concatenate(list(finite.values())), 45)
    for (name, values), (colour, _) in zip(finite.items(), series_styles(), strict=False):
        counts = np.histogram(values, bins)[0]
        axes.stairs(
            counts, bins, fill=True, facecolor=(colour, 0.3), edgecolor=colour, lw=1.3, label=name
        )
    for (name, place), dashes in zip(marks.items(), ("--", ":", "-."), strict=False):
        axes.axvline(place, color=INK, linestyle=dashes, linewidth=1.2, label=name)
    count_ticks(axes.yaxis)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    legend_above(figure, axes)
    return figure


@styled()
def bars(
    frame: pd.DataFrame, xlabel: str, ylabel: str, *, reference: float | None = None, ax: Any = None
) -> Plot:
    """Plot a group of bars for each row."""
    figure, axes = new_plot(2.9, ax=ax)
    width = 0.8 / frame.shape[1]
    for i, ((name, values), (colour, _)) in enumerate(
        zip(frame.items(), series_styles(), strict=False)
    ):
        places = np.arange(len(frame)) - 0.4 + (i + 0.5) * width
        hatch = ("", "///", "..")[i % 3]
        axes.bar(places, values, width, color=colour, edgecolor="white", hatch=hatch, label=name)
    axes.axhline(0, color=INK, linewidth=0.8)
    if reference is not None:
        axes.axhline(reference, color=GREY, linestyle="--", linewidth=1)
    axes.set_xticks(range(len(frame)), [str(name) for name in frame.index])
    axes.set(xlabel=xlabel, ylabel=ylabel)
    legend_above(figure, axes)
    return figure


@styled()
def matrices(named: Mapping[str, Any], periods: Any, *, ax: Any = None) -> Plot:
    """Plot period-by-period matrices side by side, with their values."""
    figure, panels = new_plot(3.2, columns=len(named), ax=ax)
    top = max(np.abs(matrix).max() for matrix in named.values())
    for axes, (name, matrix) in zip(panels, named.items(), strict=True):
        axes.imshow(matrix, cmap="Blues", vmin=0, vmax=top)
        for (i, j), value in np.ndenumerate(matrix):
            colour = "white" if value > 0.6 * top else INK
            axes.text(j, i, f"{value:.3f}", ha="center", va="center", color=colour, fontsize=8)
        axes.set_xticks(range(len(periods)), periods)
        axes.set_yticks(range(len(periods)), periods)
        axes.set(title=name, xlabel="Period", ylabel="Period")
    return figure


@styled()
def design_diagram(*, ax: Any = None) -> Plot:
    """Draw how the intervention reaches the two counts."""
    figure, axes = new_plot(3.0, ax=ax)
    boxes = {
        "arm": (1.1, 2, "Intervention\n(randomized)", INK),
        "dengue": (5, 3.5, "People with\ndengue", BLUE),
        "care": (5, 2, "Going to\nthe clinic", GREY),
        "fever": (5, 0.5, "People with\nother fevers", ORANGE),
        "positive": (8.9, 3.5, "Test-positives\nY", BLUE),
        "negative": (8.9, 0.5, "Test-negatives\nZ", ORANGE),
    }
    patches = {}
    for key, (x, y, words, colour) in boxes.items():
        box = FancyBboxPatch(
            (x - 0.9, y - 0.35), 1.8, 0.7, "round,pad=0.08", fc="white", ec=colour, lw=1.6
        )
        patches[key] = axes.add_patch(box)
        axes.text(x, y, words, ha="center", va="center")
    for start, end, words in (
        ("arm", "dengue", "× λ"),
        ("arm", "care", "× c"),
        ("dengue", "positive", ""),
        ("fever", "negative", ""),
        ("care", "positive", ""),
        ("care", "negative", ""),
    ):
        tail, head = np.array(boxes[start][:2]), np.array(boxes[end][:2])
        ends = {"patchA": patches[start], "patchB": patches[end]}
        axes.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "color": INK, **ends})
        axes.text(
            *(tail + head) / 2,
            words,
            ha="center",
            va="center",
            backgroundcolor="white" if words else "none",
        )
    axes.text(
        2.4,
        0.75,
        "no effect on\nother fevers",
        ha="center",
        va="center",
        color=GREY,
        style="italic",
    )
    axes.set(xlim=(0, 10), ylim=(-0.1, 4.1))
    axes.set_axis_off()
    return figure
