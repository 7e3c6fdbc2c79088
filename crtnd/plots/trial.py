"""Plots of one trial and its analysis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from crtnd import diagnostics, options
from crtnd.core.batch import critical_value, significance
from crtnd.core.methods import LABELS
from crtnd.errors import InputError
from crtnd.plots.style import (
    ARMS,
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    Plot,
    count_ticks,
    legend_above,
    literal,
    new_plot,
    plain_log_ticks,
    series_styles,
    styled,
)
from crtnd.results import RELATIVE_RISK, Analysis, interval_text
from crtnd.text import figures, level_text
from crtnd.trial import Trial

# With more clusters than this, names would overprint, and the tables carry them instead.
MOST_NAMES = 40
_CONTRAST = "Log-contrast, log(positives / negatives)"


def _cluster_rows(names: Sequence[str]) -> tuple[Plot, Any]:
    """A plot with one row a cluster, from the top down."""
    labels = [literal(name) for name in names] if len(names) <= MOST_NAMES else []
    row_height = 0.3 if any("\n" in label for label in labels) else 0.165
    figure, axes = new_plot(min(max(2.6, 1.1 + row_height * len(labels)), 8.5) if labels else 4.0)
    axes.set_yticks(range(len(labels)), labels, fontsize=8)
    axes.set(
        ylim=(len(names) - 0.5, -0.5), ylabel="Cluster" if labels else f"{len(names):,} clusters"
    )
    if not labels:
        axes.set_ylim(1.02 * len(names), -0.02 * len(names))
    return figure, axes


def _period_ticks(axes: Any, periods: Sequence[str]) -> None:
    shown = range(0, len(periods), -(-len(periods) // 16))
    labels = [literal(periods[t]) for t in shown]
    slanted = {"rotation": 40, "ha": "right"} if max(map(len, labels)) * len(labels) > 55 else {}
    axes.set_xticks(shown, labels, **slanted)
    axes.set_xlabel("Period")


def _require_design(trial: Trial, *, wedge: bool) -> None:
    if bool(trial.periods) != wedge:
        other = "log_contrasts" if wedge else "rollout or period_contrasts"
        raise InputError(f"This plot is not for a trial of this design. Use {other}.")


@styled()
def log_contrasts(analysis: Analysis) -> Plot:
    """Each cluster's log-contrast by arm, with the arms' means. A zero cell has no point."""
    _require_design(analysis.trial, wedge=False)
    frame = diagnostics.cluster_contrasts(analysis)
    frame = frame.sort_values(["treated", "log_contrast"], ignore_index=True)
    figure, axes = _cluster_rows(frame["cluster"].tolist())
    for arm, rows in frame.groupby("treated"):
        name, colour, marker = ARMS[arm]
        size = 5 if len(frame) <= MOST_NAMES else 3
        axes.plot(rows["log_contrast"], rows.index, marker, color=colour, ms=size, label=name)
        span = [rows.index[0] - 0.4, rows.index[-1] + 0.4]
        axes.plot([rows["log_contrast"].mean()] * 2, span, "--", color=colour, lw=1.2)
    axes.plot([], [], "--", color=GREY, label="Arm mean")
    axes.grid(axis="y", color="#eeeeee")
    axes.set_xlabel(_CONTRAST)
    legend_above(figure, axes)
    return figure


@styled()
def forest(analysis: Analysis) -> Plot:
    """Every method's relative risk and interval. An arrow marks an unbounded limit."""
    results = analysis._on_scale(RELATIVE_RISK)
    if not results:
        raise InputError("No method gave a relative risk to plot. See the analysis's `skipped`.")
    figure, axes = new_plot(0.9 + 0.3 * len(results))
    values = np.array([[r.ci_low, r.estimate, r.ci_high] for r in results])
    shown = np.append(values[(values > 0) & np.isfinite(values)], 1.0)
    left, right = shown.min() / 1.3, shown.max() * 1.3
    for row, (result, (low, estimate, high)) in enumerate(zip(results, values, strict=True)):
        colour, marker = (INK, "o") if result.inference == "normal" else (BLUE, "D")
        axes.plot([max(low, left), min(high, right)], [row, row], color=colour, lw=1.6)
        axes.plot(estimate, row, marker, color=colour)
        for open_ended, edge, arrow in ((low == 0, left, "<"), (np.isinf(high), right, ">")):
            if open_ended:
                axes.plot(edge, row, arrow, color=colour, clip_on=False)
        words = f"{figures(estimate, 2)} ({interval_text(result, 2)})"
        axes.text(1.03, row, words, transform=axes.get_yaxis_transform(), va="center", fontsize=9)
    axes.axvline(1, color=GREY, linestyle="--", linewidth=1)
    axes.set_yticks(range(len(results)), [LABELS[result.method] for result in results])
    axes.set(xscale="log", xlim=(left, right), ylim=(len(results) - 0.4, -0.6))
    axes.set_xlabel(f"Relative risk and {level_text(analysis.level)} interval (log scale)")
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    plain_log_ticks(axes.xaxis, most=6)
    return figure


@styled()
def null_distribution(analysis: Analysis, method: str = "log_contrast_exact") -> Plot:
    """An exact method's statistic over the design's allocations, if there were no effect."""
    values, observed = diagnostics.null_distribution(analysis, method)
    figure, axes = new_plot(2.9)
    reach = 1.05 * np.abs(values).max() or 1.0
    counts, bins = np.histogram(values, 61 if len(values) > 500 else 31, (-reach, reach))
    axes.stairs(
        counts, bins, fill=True, color=BLUE, alpha=0.55, label="Allocations, with no effect"
    )
    axes.axvline(observed, color=ORANGE, linewidth=1.8, label="Observed")
    axes.axvline(-observed, color=ORANGE, linestyle=":", label="Its mirror image")
    count_ticks(axes.yaxis)
    adjusted = "adjusted " * method.startswith("covariate")
    axes.set(
        xlabel=f"Difference in mean {adjusted}log-contrast, treated − control", ylabel="Allocations"
    )
    legend_above(figure, axes)
    return figure


@styled()
def p_value_curve(analysis: Analysis, methods: options.Names = "log_contrast_exact") -> Plot:
    """The p-value of each hypothesized effect. The interval is where the curve is above α."""
    names = options.names(methods)
    scales = {analysis[name].scale for name in names}
    if len(scales) != 1:
        raise InputError("Choose methods on one scale: relative risks, or dose-response slopes.")
    figure, axes = new_plot(3.1)
    for name, (colour, _), dashes in zip(
        names, series_styles(), ["-", "--", "-."] * 2, strict=False
    ):
        curve = analysis.p_value_curve(name).to_numpy()
        axes.plot(*curve.T, dashes, color=colour, label=LABELS[name])
    alpha = significance(analysis.level)
    axes.axhline(alpha, color=GREY, linestyle=":", label=f"p = {alpha:g}")
    axes.set(ylabel="Two-sided p-value", ylim=(0, 1.03))
    if scales == {RELATIVE_RISK}:
        axes.set(xscale="log", xlabel="Hypothesized relative risk (log scale)")
        plain_log_ticks(axes.xaxis)
    else:
        axes.set_xlabel("Hypothesized slope: change in log relative risk per unit of dose")
    legend_above(figure, axes, 2 if len(names) == 3 else 3)
    return figure


@styled()
def rollout(trial: Trial) -> Plot:
    """Which clusters of a stepped wedge are treated in which periods."""
    _require_design(trial, wedge=True)
    treated = trial.batch.treated[0]
    order = np.argsort(-treated.sum(axis=1), kind="stable")
    figure, axes = _cluster_rows([trial.clusters[i] for i in order])
    edges = (np.arange(size + 1) - 0.5 for size in treated.shape[::-1])
    gap = 1 if len(order) <= MOST_NAMES else 0
    axes.pcolormesh(*edges, treated[order], cmap=ListedColormap([PALE, BLUE]), ec="white", lw=gap)
    _period_ticks(axes, trial.periods)
    keys = [Patch(color=PALE, label="Control"), Patch(color=BLUE, label="Treated")]
    figure.legend(handles=keys, loc="outside upper center", ncols=2)
    return figure


@styled()
def period_contrasts(analysis: Analysis) -> Plot:
    """The relative risk from each period of a stepped wedge that has both arms."""
    _require_design(analysis.trial, wedge=True)
    frame = diagnostics.period_contrasts(analysis)
    figure, axes = new_plot(3.0)
    places, margin = np.arange(len(frame)), critical_value(analysis.level) * frame["std_error"]
    axes.vlines(
        places, np.exp(frame["contrast"] - margin), np.exp(frame["contrast"] + margin), BLUE
    )
    label = f"One period, with its {level_text(analysis.level)} Normal interval"
    axes.plot(places, np.exp(frame["contrast"]), "o", color=BLUE, label=label)
    axes.axhline(np.exp(frame["contrast"].mean()), color=ORANGE, label="Equal-weight mean")
    axes.axhline(1, color=GREY, linestyle="--", linewidth=1)
    axes.set(yscale="log", ylabel="Relative risk (log scale)", xlim=(-0.5, len(frame) - 0.5))
    _period_ticks(axes, frame.index.tolist())
    plain_log_ticks(axes.yaxis)
    legend_above(figure, axes)
    return figure


@styled()
def leave_one_out(analysis: Analysis, estimates: Any) -> Plot:
    result, estimates = analysis["log_contrast_exact"], estimates.dropna().sort_values()
    figure, axes = _cluster_rows(estimates.index.tolist())
    size = 5 if len(estimates) <= MOST_NAMES else 2.5
    axes.plot(
        estimates, range(len(estimates)), "o", color=BLUE, ms=size, label="Without that cluster"
    )
    axes.axvline(result.estimate, color=ORANGE, label="All clusters")
    if result.ci_low > 0 and np.isfinite(result.ci_high):
        label = f"Its {level_text(analysis.level)} interval"
        axes.axvspan(result.ci_low, result.ci_high, color=ORANGE, alpha=0.1, lw=0, label=label)
    axes.set(xscale="log", xlabel="Relative risk (log scale)")
    plain_log_ticks(axes.xaxis)
    legend_above(figure, axes)
    return figure


@styled()
def dose_response(analysis: Analysis) -> Plot:
    """Log-contrast against dose, with the line through the arms' means."""
    frame = diagnostics.cluster_contrasts(analysis)
    figure, axes = new_plot(3.1)
    for arm, rows in frame.groupby("treated"):
        name, colour, marker = ARMS[arm]
        axes.plot(rows["dose"], rows["log_contrast"], marker, color=colour, alpha=0.8, label=name)
    means = frame.groupby("treated")[["dose", "log_contrast"]].mean().to_numpy()
    axes.plot(*means.T, "-X", color=INK, ms=8, label="Arm means")
    axes.set(xlabel=f"Dose: {literal(analysis._settings['dose'], 60)}", ylabel="Log-contrast")
    legend_above(figure, axes)
    return figure
