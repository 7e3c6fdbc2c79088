"""A notebook's output: prose, tables and figures. All text is escaped, and nbval sees it all."""

import base64
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import display

from crtnd.display import escape, list_html, table_html, table_text
from crtnd.plots.style import Plot
from crtnd.text import fixed


def _emit(html: str, plain: str) -> None:
    display({"text/html": html, "text/plain": plain}, raw=True)


def say(*paragraphs: str) -> None:
    if kept := list(filter(None, paragraphs)):
        _emit("\n".join(f"<p>{escape(words)}</p>" for words in kept), "\n\n".join(kept))


def callout(lead: str, *paragraphs: str) -> None:
    """A boxed passage whose first sentence is bold."""
    rest = [words for words in paragraphs if words]
    body = f"<p><strong>{escape(lead)}</strong></p>" + "".join(f"<p>{escape(p)}</p>" for p in rest)
    _emit(f"<blockquote>{body}</blockquote>", "\n\n".join([lead, *rest]))


def heading(words: str, level: int = 2) -> None:
    _emit(f"<h{level}>{escape(words)}</h{level}>", words)


def bullets(items: Iterable[str]) -> None:
    if kept := list(items):
        _emit(list_html(kept), "\n".join(f"- {item}" for item in kept))


def caption(words: str, kind: str = "caption") -> None:
    """A caption stays with what follows it, and a legend with the figure above."""
    _emit(f'<div class="{kind}"><p>{escape(words)}</p></div>', words)


def table(frame: pd.DataFrame, title: str = "", *, digits: int = 3) -> None:
    """A named index becomes the first column; floats get `digits` decimals."""
    if frame.empty:
        return

    def cell(value: object) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, int | np.integer):
            return f"{value:,}"
        return fixed(value, digits) if isinstance(value, float) else str(value)

    words = (frame.reset_index() if frame.index.name else frame).map(cell)
    if title:
        caption(title)
    _emit(table_html(words), table_text(words))


def _fingerprint(plot: Plot) -> str:
    """Sums of the plotted values, since nbval compares text and never pictures."""
    parts: list[Any] = [np.zeros(1)]
    words = []
    for axes in plot.axes:
        parts += [line.get_xydata() for line in axes.lines]
        parts += [
            patch.get_patch_transform().transform(patch.get_path().vertices)
            for patch in axes.patches
        ]
        parts += [image.get_array() for image in axes.images]
        for drawn in axes.collections:
            colours = drawn.get_array()
            parts += [path.vertices for path in drawn.get_paths()] if colours is None else [colours]
        words += [text.get_text() for text in (*axes.texts, axes.title) if text.get_text()]
    values = np.concatenate([np.ravel(part) for part in parts]).astype(float)
    values = values[np.isfinite(values)]
    sums = f"{np.abs(values).sum():.7g}, {(values @ np.cos(np.arange(len(values)))):z.3f}"
    return "; ".join([f"{len(values)} values, sums {sums}", *words]).replace("\n", " ")


def figure(plot: Plot, legend: str) -> None:
    picture = base64.b64encode(plot._repr_png_()).decode()
    bundle = {"image/png": picture, "text/plain": f"Figure: {_fingerprint(plot)}"}
    display(bundle, raw=True, metadata={"image/png": {"width": 680, "alt": legend}})
    caption(legend, "legend")
