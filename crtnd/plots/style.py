"""The look that all plots share. Nothing here touches matplotlib's global settings."""

import io
import logging
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from itertools import cycle
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text

from crtnd.errors import refusal
from crtnd.findings import Finding, warning
from crtnd.plots.fonts import MAIN_FAMILY, fonts_for
from crtnd.support import terminal
from crtnd.support.text import printed_width, quoted

Arguments = ParamSpec("Arguments")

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
_SETTINGS: Any = {
    "font.family": MAIN_FAMILY,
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


def series_styles() -> "cycle[tuple[str, str]]":
    return cycle(zip((BLUE, ORANGE, GREEN, PINK, YELLOW, SKY), "os^Dvx", strict=True))


@contextmanager
def _drawing() -> Iterator[list[warnings.WarningMessage]]:
    """Apply crtnd's style, and collect matplotlib's warnings so that none is printed raw."""
    # This log says only that a font has no bold, and that the nearest weight was taken.
    log = logging.getLogger("matplotlib.font_manager")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield caught
    finally:
        log.setLevel(level)


def _warn(figure: Figure, finding: Finding) -> None:
    """Print a warning once for each figure, and keep it in a `Plot`'s `warnings`."""
    earlier = getattr(figure, "warnings", ())
    if finding.code not in [each.code for each in earlier]:
        terminal.warn(finding)
        if isinstance(figure, Plot):
            figure.warnings = (*earlier, finding)


def _choose_fonts(figure: Figure) -> None:
    """Give each label a font that has its letters. Any letter that no font has becomes a box."""
    labels = [label for label in figure.findobj(Text) if not label.get_text().isascii()]
    families, missing = fonts_for("".join(label.get_text() for label in labels))
    if not families and not missing:
        return
    boxes = dict.fromkeys(map(ord, missing), "□")
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            # An axis writes its labels afresh each time that it is drawn.
            names = [label.get_text() for label in axis.get_ticklabels()]
            if set(missing) & set("".join(names)):
                axis.set_ticks(axis.get_ticklocs(), [name.translate(boxes) for name in names])
    for label in labels:
        label.set(text=label.get_text().translate(boxes))
        label.set_fontfamily([*label.get_fontfamily(), *families])
    if missing:
        finding = warning(
            "no_font",
            f"No installed font has {quoted(missing)}, so a figure shows boxes in their place.",
            advice="Install a font for that script, such as a Noto font, and run again.",
        )
        _warn(figure, finding)


def styled() -> Callable[[Callable[Arguments, "Plot"]], Callable[Arguments, "Plot"]]:
    """Return a decorator that builds a plot in crtnd's style, with the fonts that it needs."""

    def decorate(build: Callable[Arguments, Plot]) -> Callable[Arguments, Plot]:
        @wraps(build)
        def plot(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Plot:
            with _drawing():
                figure = build(*arguments, **keywords)
                _choose_fonts(figure)
            return figure

        return plot

    return decorate


class Plot(Figure):
    """A matplotlib figure. `warnings` has what may be wrong with its drawing."""

    warnings: tuple[Finding, ...] = ()

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with _drawing() as caught:
            super().savefig(*arguments, **keywords)
        if any(issubclass(each.category, UserWarning) for each in caught):
            finding = warning(
                "figure_layout",
                "A figure could not be laid out well, so its labels may overlap or be cut off.",
                advice="The tables have the same results in full.",
            )
            _warn(self, finding)

    def picture(self, kind: str) -> bytes:
        """Return the figure as "png" or "svg", with the same bytes on every run."""
        unstamped = {"png": {"Software": None}, "svg": {"Creator": None, "Date": None}}
        stream = io.BytesIO()
        self.savefig(stream, format=kind, dpi=170, metadata=unstamped[kind])
        return stream.getvalue()

    def _repr_png_(self) -> bytes:
        return self.picture("png")


def new_plot(
    height: float = 3.2, rows: int = 1, columns: int = 1, ax: Any = None, **options: Any
) -> tuple[Plot, Any]:
    """Return a figure and its axes: new ones, or the caller's `ax`, one for each panel."""
    if ax is None:
        figure = Plot(figsize=(WIDTH, height), layout="constrained")
        return figure, figure.subplots(rows, columns, **options)
    panels, needed = np.ravel(ax), rows * columns
    if len(panels) != needed or not all(isinstance(each, Axes) for each in panels):
        wanted = "one matplotlib Axes" if needed == 1 else f"a list of {needed} matplotlib Axes"
        raise refusal("bad_axes", f"For this plot, ax must be {wanted}, as plt.subplots gives.")
    # A subfigure's `figure` is the whole one, and a whole one's is itself.
    whole = panels[0].figure.figure
    return whole, panels[0] if needed == 1 else panels.reshape(rows, columns).squeeze()


def literal(words: object, width: int = 28) -> str:
    """Wrap a user's text for a label, and keep it from being read as mathematics."""
    text = str(words)
    letters_a_line = width * len(text) // printed_width(text) if text else width
    label = textwrap.fill(text, letters_a_line, max_lines=2, placeholder="…").replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore.
    return f"\N{ZERO WIDTH SPACE}{label}" if label.startswith("_") else label


def legend_above(figure: Figure, axes: Any, columns: int = 3, keys: Any = None) -> None:
    """Put the legend above the plot, in as many of the `columns` as fit."""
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
    """Put one label under all the panels, or under each of them in a caller's figure."""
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
