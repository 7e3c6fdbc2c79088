"""The look that all plots share. Nothing here touches matplotlib's global settings."""

import io
import textwrap
import warnings
from functools import cache
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from crtnd.errors import InputError

# Okabe and Ito's palette, which colour-blind readers can tell apart. Markers differ as well.
BLUE, ORANGE, GREEN, PINK, SKY, YELLOW = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#E69F00",
)
INK, GREY, PALE = "#222222", "#777777", "#dddddd"
ARMS = {0: ("Control", ORANGE, "s"), 1: ("Treated", BLUE, "o")}
WIDTH = 6.8
_NOTO_SCRIPTS = ("CJK JP", "", "Bengali", "Devanagari", "Khmer", "Myanmar", "Sinhala", "Thai")
_FALLBACK_FONTS = ("Arial Unicode MS", "Microsoft YaHei", "Nirmala UI", "Leelawadee UI")


def series_styles() -> "cycle[tuple[str, str]]":
    return cycle(zip((BLUE, ORANGE, GREEN, PINK, YELLOW, SKY), "os^Dvx", strict=True))


@cache
def _fonts() -> list[str]:
    installed = set(font_manager.get_font_names())
    noto = [f"Noto Sans {script}".strip() for script in _NOTO_SCRIPTS]
    return ["DejaVu Sans", *(font for font in [*noto, *_FALLBACK_FONTS] if font in installed)]


def styled() -> Any:
    """A context, or a decorator, in which to build a plot."""
    return matplotlib.rc_context(
        {
            "font.family": _fonts(),
            "font.size": 9.5,
            "axes.titlesize": 10,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.axisbelow": True,
            "legend.frameon": False,
            "lines.markersize": 5,
            "text.usetex": False,
            "svg.fonttype": "path",
            "svg.hashsalt": "crtnd",
        }
    )


class Plot(Figure):
    def picture(self, kind: str) -> bytes:
        """As "png" or "svg", with the same bytes on every run."""
        unstamped = {"png": {"Software": None}, "svg": {"Creator": None, "Date": None}}
        stream = io.BytesIO()
        with styled(), warnings.catch_warnings():
            # A script that no installed font covers shows as boxes; making a PDF warns of it.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.savefig(stream, format=kind, dpi=170, metadata=unstamped[kind])
        return stream.getvalue()

    def _repr_png_(self) -> bytes:
        return self.picture("png")


def new_plot(
    height: float = 3.2, rows: int = 1, columns: int = 1, ax: Any = None, **options: Any
) -> tuple[Plot, Any]:
    """A figure and its axes: new ones, or the caller's `ax`, which has one for each panel."""
    if ax is None:
        figure = Plot(figsize=(WIDTH, height), layout="constrained")
        return figure, figure.subplots(rows, columns, **options)
    panels, needed = np.ravel(ax), rows * columns
    if len(panels) != needed or not all(isinstance(each, Axes) for each in panels):
        wanted = "one matplotlib Axes" if needed == 1 else f"a list of {needed} matplotlib Axes"
        raise InputError(f"For this plot, ax must be {wanted}, as plt.subplots gives.")
    # A subfigure's `figure` is the whole one, and a whole one's is itself.
    whole = panels[0].figure.figure
    return whole, panels[0] if needed == 1 else panels.reshape(rows, columns).squeeze()


def literal(words: object, width: int = 28) -> str:
    """Users' text for a label: wrapped, and never read as mathematics."""
    label = textwrap.fill(str(words), width, max_lines=2, placeholder="…").replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore.
    return f"\N{ZERO WIDTH SPACE}{label}" if label.startswith("_") else label


def legend_above(figure: Figure, axes: Any, columns: int = 3, keys: Any = None) -> None:
    """In fewer columns if that many would not fit. In a caller's figure, it keeps to `axes`."""
    keys = keys or axes.get_legend_handles_labels()[0]
    if isinstance(figure, Plot):
        legend = figure.legend(handles=keys, loc="outside upper center", ncols=columns)
        room = figure.bbox.width
    else:
        legend = axes.legend(handles=keys, loc="lower center", ncols=columns)
        legend.set_bbox_to_anchor((0.5, 1))
        room = axes.bbox.width
    if columns > 1 and legend.get_window_extent().width > room:
        legend.remove()
        legend_above(figure, axes, columns - 1, keys)


def shared_xlabel(figure: Figure, panels: Any, words: str) -> None:
    """One label under all the panels, or under each of those in a caller's figure."""
    if isinstance(figure, Plot):
        figure.supxlabel(words, fontsize="medium")
        return
    for axes in np.ravel(panels):
        axes.set_xlabel(words)


def count_ticks(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    axis.set_major_formatter("{x:,.0f}")


def plain_log_ticks(axis: Axis, most: int = 9) -> None:
    """Label a log axis 0.2, 0.5, 1 rather than in powers of ten."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 0.5:
        axis.set_major_locator(ticker.MaxNLocator(most - 2, steps=[1, 2, 5, 10]))
    else:
        choices = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3))
        steps = next((each for each in choices if len(each) * decades <= most), (1,))
        axis.set_major_locator(
            ticker.LogLocator(subs=steps, numticks=most if len(steps) == 1 else 99)
        )
    axis.set_major_formatter(
        ticker.FuncFormatter(lambda x, _: f"{x:,.0f}" if x >= 100 else f"{x:g}")
    )
    axis.set_minor_locator(ticker.NullLocator())
