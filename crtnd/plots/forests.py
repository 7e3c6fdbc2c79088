"""Relative risks with their intervals: by method, endpoint, subgroup or exposure time."""

from collections.abc import Sequence

import numpy as np

from crtnd.analysis.records import RELATIVE_RISK, Part, Result
from crtnd.analysis.results import Analysis
from crtnd.core.methods import LABELS
from crtnd.errors import InputError
from crtnd.plots.style import BLUE, GREY, INK, Plot, literal, new_plot, plain_log_ticks, styled
from crtnd.text import figures, level_text
from crtnd.wording.results import interval_text, part_name

# An interval wider than this factor runs off the plot, so that it does not squash the rest.
WIDEST = 1000


def _forest(rows: Sequence[tuple[str, Result | None]], analysis: Analysis) -> Plot:
    """The headline is a blue diamond. An arrow marks a limit that is off the scale."""
    labels = [literal(label, 34) for label, _ in rows]
    row_height = 0.38 if any("\n" in label for label in labels) else 0.28
    figure, axes = new_plot(min(0.9 + row_height * len(rows), 9.5))
    values = np.array([[r.ci_low, r.estimate, r.ci_high] for _, r in rows if r is not None])
    shown = np.append(values[(values > 1 / WIDEST) & (values < WIDEST)], 1.0)
    left, right = shown.min() / 1.3, shown.max() * 1.3
    for row, (_, result) in enumerate(rows):
        words = "not estimable"
        if result is not None:
            leads = result.method == analysis.primary and result is analysis[result.method]
            colour, marker = (BLUE, "D") if leads else (INK, "o")
            ends = np.clip([result.ci_low, result.ci_high], left, right)
            axes.plot(ends, [row, row], color=colour, lw=1.6)
            if left < result.estimate < right:
                axes.plot(result.estimate, row, marker, color=colour)
            if result.ci_low < left:
                axes.plot(left, row, "<", color=colour, clip_on=False)
            if result.ci_high > right:
                axes.plot(right, row, ">", color=colour, clip_on=False)
            words = f"{figures(result.estimate)} ({interval_text(result)})"
        axes.text(1.03, row, words, transform=axes.get_yaxis_transform(), va="center", fontsize=9)
    axes.axvline(1, color=GREY, linestyle="--", linewidth=1)
    axes.set_yticks(range(len(rows)), labels)
    axes.set(xscale="log", xlim=(left, right), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel(f"Relative risk and {level_text(analysis.level)} interval (log scale)")
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0, pad=8)
    plain_log_ticks(axes.xaxis, most=6)
    return figure


def _parts(analysis: Analysis, parts: Sequence[Part], needs: str) -> Plot:
    if not parts:
        raise InputError(f"There is nothing to plot. This needs {needs}.")
    rows: list[tuple[str, Result | None]] = []
    for part in parts:
        kind, name = part_name(part, analysis.labels.names)
        name = f"{kind} {name}" if "exposure" in part.keys else name
        for method, result in part.answers.items():
            rows.append((f"{name} ({LABELS[method]})" if len(part.answers) > 1 else name, result))
    if analysis.primary in analysis:
        primary, name = analysis[analysis.primary], "Primary result"
        if set(parts[0].answers) != {primary.method}:
            name += f" ({LABELS[primary.method]})"
        rows.append((name, primary))
    return _forest(rows, analysis)


@styled()
def forest(analysis: Analysis) -> Plot:
    """Every method's relative risk and interval, with the headline first."""
    results = sorted(analysis.on_scale(RELATIVE_RISK), key=lambda r: r.method != analysis.primary)
    if not results:
        raise InputError("No method gave a relative risk to plot. See the analysis's `skipped`.")
    return _forest([(LABELS[result.method], result) for result in results], analysis)


@styled()
def endpoints(analysis: Analysis) -> Plot:
    """Each endpoint's relative risk, above the headline."""
    return _parts(analysis, analysis.endpoints, "an analysis with endpoints")


@styled()
def subgroups(analysis: Analysis) -> Plot:
    """Each subgroup's relative risk, above the headline."""
    return _parts(analysis, analysis.subgroups, "an analysis with subgroups")


@styled()
def by_exposure(analysis: Analysis) -> Plot:
    """A stepped wedge's relative risk in a cluster's first treated period, second, and so on."""
    return _parts(analysis, analysis.by_exposure, "a stepped wedge")
