"""Relative risks with their intervals: by method, endpoint, subgroup or exposure time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crtnd.analysis.records import Part, Result
from crtnd.analysis.results import Analysis
from crtnd.core.methods import LABELS
from crtnd.errors import InputError
from crtnd.plots import manual
from crtnd.plots.style import BLUE, GREY, INK, Plot, literal, new_plot, plain_log_ticks, styled
from crtnd.support.text import level_text
from crtnd.wording.results import estimate_text, part_name, pieces
from crtnd.wording.terms import capital, terms

# An interval wider than this factor runs off the plot, so that it does not squash the rest.
WIDEST = 1000


def _forest(rows: Sequence[tuple[str, Result | None]], analysis: Analysis, ax: Any) -> Plot:
    """The headline is a blue diamond. An arrow marks a limit that is off the scale."""
    labels = [literal(label, 34) for label, _ in rows]
    row_height = 0.38 if any("\n" in label for label in labels) else 0.28
    figure, axes = new_plot(min(0.9 + row_height * len(rows), 9.5), ax=ax)
    values = np.array([[r.ci_low, r.estimate, r.ci_high] for _, r in rows if r is not None])
    shown = np.append(values[(values > 1 / WIDEST) & (values < WIDEST)], 1.0)
    left, right = shown.min() / 1.3, shown.max() * 1.3
    for row, (_, result) in enumerate(rows):
        words = "not estimable"
        if result is not None:
            leads = result.method == analysis.primary and result is analysis[result.method]
            colour, marker = (BLUE, "D") if leads else (INK, "o")
            for piece in pieces(result):
                axes.plot(np.clip(piece, left, right), [row, row], color=colour, lw=1.6)
            if left < result.estimate < right:
                axes.plot(result.estimate, row, marker, color=colour)
            if result.ci_low < left:
                axes.plot(left, row, "<", color=colour, clip_on=False)
            if result.ci_high > right:
                axes.plot(right, row, ">", color=colour, clip_on=False)
            words = estimate_text(result)
        axes.text(1.03, row, words, transform=axes.get_yaxis_transform(), va="center", fontsize=9)
    axes.axvline(1, color=GREY, linestyle="--", linewidth=1)
    axes.set_yticks(range(len(rows)), labels)
    axes.set(xscale="log", xlim=(left, right), ylim=(len(rows) - 0.4, -0.6))
    ratio = capital(terms(analysis.trial).ratio)
    axes.set_xlabel(f"{ratio} and {level_text(analysis.level)} interval (log scale)")
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0, pad=8)
    plain_log_ticks(axes.xaxis, most=6)
    return figure


def _parts(analysis: Analysis, parts: Sequence[Part], needs: str, ax: Any) -> Plot:
    if not parts:
        raise InputError(f"There is nothing to plot. This needs {needs}.")
    rows: list[tuple[str, Result | None]] = []
    for part in parts:
        kind, name = part_name(part, analysis.labels.names)
        name = f"{kind} {name}" if "exposure" in part.keys else name
        for method, result in part.answers.items():
            rows.append((f"{name} ({LABELS[method]})" if len(part.answers) > 1 else name, result))
    if analysis.primary in analysis:
        rows.append(("Primary result", analysis[analysis.primary]))
    return _forest(rows, analysis, ax)


@manual.documented(manual.PARALLEL)
@styled()
def forest(analysis: Analysis, *, ax: Any = None) -> Plot:
    """Every method's relative risk and interval, with the headline first."""
    results = analysis.ratios
    if not results:
        raise InputError("No method gave a relative risk to plot. See the analysis's `skipped`.")
    return _forest([(LABELS[result.method], result) for result in results], analysis, ax)


@manual.documented(manual.PARTS)
@styled()
def endpoints(analysis: Analysis, *, ax: Any = None) -> Plot:
    """Each endpoint's relative risk, above the headline."""
    return _parts(analysis, analysis.endpoints, "an analysis with endpoints", ax)


@manual.documented(manual.PARTS)
@styled()
def subgroups(analysis: Analysis, *, ax: Any = None) -> Plot:
    """Each subgroup's relative risk, above the headline."""
    return _parts(analysis, analysis.subgroups, "an analysis with subgroups", ax)


@manual.documented(manual.WEDGE)
@styled()
def by_exposure(analysis: Analysis, *, ax: Any = None) -> Plot:
    """A stepped wedge's relative risk in a cluster's first treated period, second, and so on."""
    return _parts(analysis, analysis.by_exposure, "a stepped wedge", ax)
