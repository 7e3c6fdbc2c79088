"""Plots of one trial and its analysis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from crtnd import diagnostics, options
from crtnd.analysis.estimand import period_unit
from crtnd.analysis.records import SLOPE
from crtnd.analysis.results import Analysis
from crtnd.core.batch import critical_value, significance
from crtnd.errors import refusal
from crtnd.plots import manual
from crtnd.plots.style import (
    ARMS,
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    SKY,
    Plot,
    count_ticks,
    legend_above,
    literal,
    new_plot,
    plain_log_ticks,
    series_styles,
    styled,
)
from crtnd.trial import Trial
from crtnd.wording.terms import SCALES, capital, ci, method_label, terms

# With more clusters than this, names would overprint, and the tables carry them instead.
MOST_NAMES = 40


def _cluster_rows(names: Sequence[str], ax: Any) -> tuple[Plot, Any]:
    """Start a plot with one row per cluster, from the top down."""
    labels = [literal(name) for name in names] if len(names) <= MOST_NAMES else []
    row_height = 0.3 if any("\n" in label for label in labels) else 0.165
    height = min(max(2.6, 1.1 + row_height * len(labels)), 8.5) if labels else 4.0
    figure, axes = new_plot(height, ax=ax)
    axes.set_yticks(range(len(labels)), labels, fontsize=8)
    axes.set(
        ylim=(len(names) - 0.5, -0.5), ylabel="Cluster" if labels else f"{len(names):,} clusters"
    )
    if not labels:
        axes.set_ylim(1.02 * len(names), -0.02 * len(names))
    return figure, axes


def _period_ticks(axes: Any, trial: Trial, periods: Sequence[str]) -> None:
    shown = range(0, len(periods), -(-len(periods) // 16))
    labels = [literal(periods[t]) for t in shown]
    slanted = {"rotation": 40, "ha": "right"} if max(map(len, labels)) * len(labels) > 55 else {}
    axes.set_xticks(shown, labels, **slanted)
    axes.set_xlabel(capital(period_unit(trial)))


def _require_design(trial: Trial, *, wedge: bool) -> None:
    if bool(trial.periods) != wedge:
        other = "log_contrasts" if wedge else "rollout or period_contrasts"
        raise refusal(
            "plot_of_other_design", f"This plot is not for a trial of this design. Use {other}."
        )


def _ratio_label(analysis: Analysis) -> str:
    return f"{capital(terms(analysis.trial).ratio)} (log scale)"


def _observed(analysis: Analysis) -> pd.DataFrame:
    """Return each cluster's, or cluster-period's, log-contrast and how common the disease was."""
    batch = analysis.trial.batch
    counts = batch.positives[batch.observed], batch.negatives[batch.observed]
    frequencies = terms(analysis.trial).frequencies(*counts)
    return diagnostics.cluster_contrasts(analysis).assign(frequency=frequencies)


def _by_arm(analysis: Analysis, column: str, xlabel: str, ax: Any) -> Plot:
    _require_design(analysis.trial, wedge=False)
    frame = _observed(analysis).sort_values(["treated", column], ignore_index=True)
    figure, axes = _cluster_rows(frame["cluster"].tolist(), ax)
    for arm, rows in frame.groupby("treated"):
        _, colour, marker = ARMS[arm]
        size = 5 if len(frame) <= MOST_NAMES else 3
        name = literal(analysis.arm_labels[arm])
        axes.plot(rows[column], rows.index, marker, color=colour, ms=size, label=name)
        span = [rows.index[0] - 0.4, rows.index[-1] + 0.4]
        axes.plot([rows[column].mean()] * 2, span, "--", color=colour, lw=1.2)
    axes.plot([], [], "--", color=GREY, label="Arm mean")
    axes.grid(axis="y", color="#eeeeee")
    axes.set_xlabel(xlabel)
    legend_above(figure, axes)
    return figure


@manual.documented(manual.PARALLEL)
@styled()
def log_contrasts(analysis: Analysis, *, ax: Any = None) -> Plot:
    """Plot each cluster's log-contrast, and the arms' means. A zero count leaves no point."""
    words = terms(analysis.trial)
    label = f"Log-contrast, log({words.positives} / {words.negatives})"
    return _by_arm(analysis, "log_contrast", label, ax)


@manual.documented(manual.PARALLEL)
@styled()
def positive_shares(analysis: Analysis, *, ax: Any = None) -> Plot:
    """Plot each cluster's percentage of positive tests, or its rate, by arm."""
    return _by_arm(analysis, "frequency", capital(terms(analysis.trial).frequency), ax)


@manual.documented(manual.PARALLEL, 'analysis, "score_exact"')
@styled()
def null_distribution(
    analysis: Analysis, method: str = "log_contrast_exact", *, ax: Any = None
) -> Plot:
    """Plot an exact method's statistic over the design's allocations, if there were no effect."""
    values, observed = diagnostics.null_distribution(analysis, method)
    figure, axes = new_plot(2.9, ax=ax)
    reach = 1.05 * np.abs(values).max() or 1.0
    counts, bins = np.histogram(values, 61 if len(values) > 500 else 31, (-reach, reach))
    axes.stairs(
        counts, bins, fill=True, color=BLUE, alpha=0.55, label="Allocations, with no effect"
    )
    axes.axvline(observed, color=ORANGE, linewidth=1.8, label="Observed")
    axes.axvline(-observed, color=ORANGE, linestyle=":", label="Its mirror image")
    count_ticks(axes.yaxis)
    statistic = "Difference in mean log-contrast, treated − control"
    if analysis.method(method).family == "exact_score":
        statistic = "Score statistic, less its expected value"
    elif analysis.method(method).family != "log_contrast":
        statistic = "Test statistic"
    elif analysis.method(method).needs_covariates:
        statistic = "Difference in mean adjusted log-contrast, treated − control"
    elif method == "log_contrast_studentized" and not np.isclose(
        observed, np.log(analysis[method].estimate)
    ):
        statistic = "Studentized difference in mean log-contrast, treated − control"
    axes.set(xlabel=statistic, ylabel="Allocations")
    legend_above(figure, axes)
    return figure


@manual.documented(manual.PARALLEL)
@styled()
def p_value_curve(
    analysis: Analysis, methods: options.Names = "log_contrast_exact", *, ax: Any = None
) -> Plot:
    """Plot the p-value of each hypothesized effect. The confidence set is where it is above α."""
    names = options.names(methods)
    scales = {analysis[name].scale for name in names}
    if len(scales) != 1:
        raise refusal("mixed_scales", "Choose methods on one scale: relative risks, or slopes.")
    figure, axes = new_plot(3.1, ax=ax)
    for name, (colour, _), dashes in zip(
        names, series_styles(), ["-", "--", "-."] * 2, strict=False
    ):
        curve = analysis.p_value_curve(name).to_numpy()
        axes.plot(*curve.T, dashes, color=colour, label=method_label(name))
    alpha = significance(analysis.level)
    axes.axhline(alpha, color=GREY, linestyle=":", label=f"p = {alpha:g}")
    axes.set(ylabel="Two-sided p-value", ylim=(0, 1.03))
    if scales != {SLOPE}:
        axes.set(xscale="log", xlabel=f"Hypothesized {SCALES[scales.pop()]} (log scale)")
        plain_log_ticks(axes.xaxis)
    else:
        ratio = terms(analysis.trial).ratio
        axes.set_xlabel(f"Hypothesized slope: change in log {ratio} per unit of dose")
    legend_above(figure, axes, 2 if len(names) == 3 else 3)
    return figure


@manual.documented(manual.WEDGE, "analysis.trial")
@styled()
def rollout(trial: Trial, arms: Mapping[int, str] | None = None, *, ax: Any = None) -> Plot:
    """Plot which clusters are treated in which periods, and any washout or missing data."""
    _require_design(trial, wedge=True)
    order = np.lexsort(trial.exposure.T[::-1] <= 0)
    states = np.where(trial.batch.observed, trial.batch.treated, 2 + trial.washed_out)[0, order]
    figure, axes = _cluster_rows([trial.clusters[i] for i in order], ax)
    edges = (np.arange(size + 1) - 0.5 for size in states.shape[::-1])
    gap = 1 if len(order) <= MOST_NAMES else 0
    colours = [PALE, BLUE, "white", SKY]
    mesh = axes.pcolormesh(
        *edges, states, cmap=ListedColormap(colours), vmin=0, vmax=3, ec="white", lw=gap
    )
    mesh.set_rasterized(states.size > 1000)
    _period_ticks(axes, trial, trial.periods)
    arms = arms or {arm: name for arm, (name, _, _) in ARMS.items()}
    keys = [Patch(color=colours[arm], label=literal(arms[arm])) for arm in (0, 1)]
    if (states == 3).any():
        keys.append(Patch(color=SKY, label="Washout"))
    if (states == 2).any():
        keys.append(Patch(facecolor="white", edgecolor=GREY, label="Unobserved"))
    legend_above(figure, axes, 4, keys)
    return figure


@manual.documented(manual.WEDGE)
@styled()
def trend(analysis: Analysis, *, ax: Any = None) -> Plot:
    """Plot the percentage of positive tests, or the rate, in each period: treated and not."""
    trial = analysis.trial
    if len(trial.timeline) < 2:
        raise refusal("nothing_to_plot", "This trial has one period, so it has no trend to plot.")
    figure, axes = new_plot(2.9, ax=ax)
    for arm, frequencies in diagnostics.frequency_by_period(trial).items():
        name = literal(analysis.arm_labels[arm])
        _, colour, marker = ARMS[arm]
        axes.plot(frequencies.to_numpy(), marker=marker, color=colour, label=name, clip_on=False)
    axes.set_ylabel(literal(capital(terms(trial).frequency)))
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    _period_ticks(axes, trial, trial.timeline)
    legend_above(figure, axes)
    return figure


@manual.documented(manual.WEDGE)
@styled()
def period_contrasts(analysis: Analysis, *, ax: Any = None) -> Plot:
    """Plot the relative risk from each period of a stepped wedge that has both arms."""
    _require_design(analysis.trial, wedge=True)
    frame = diagnostics.period_contrasts(analysis)
    figure, axes = new_plot(3.0, ax=ax)
    places = np.arange(len(frame))
    margin = critical_value(analysis.level) * frame["std_error"]
    axes.vlines(
        places, np.exp(frame["contrast"] - margin), np.exp(frame["contrast"] + margin), BLUE
    )
    label = f"One period, with its normal-approximation {ci(analysis.level)}"
    axes.plot(places, np.exp(frame["contrast"]), "o", color=BLUE, label=label)
    axes.axhline(np.exp(frame["contrast"].mean()), color=ORANGE, label="Equal-weight mean")
    axes.axhline(1, color=GREY, linestyle="--", linewidth=1)
    axes.set(yscale="log", ylabel=_ratio_label(analysis), xlim=(-0.5, len(frame) - 0.5))
    _period_ticks(axes, analysis.trial, frame.index.tolist())
    plain_log_ticks(axes.yaxis)
    legend_above(figure, axes)
    return figure


@manual.documented(manual.PARALLEL, "analysis, crtnd.notebook.leave_one_out(analysis)")
@styled()
def leave_one_out(
    analysis: Analysis, estimates: Any, method: str = "log_contrast_exact", *, ax: Any = None
) -> Plot:
    """Plot the `estimates` without each cluster beside the result. 0 and ∞ have no point."""
    result = analysis[method]
    xlabel = _ratio_label(analysis)
    if result.scale == SLOPE:
        result = result.at_dose(1)
        xlabel += ", per unit of dose"
    estimates = estimates.dropna().sort_values()
    estimates = estimates[(estimates > 0) & np.isfinite(estimates)]
    figure, axes = _cluster_rows(estimates.index.tolist(), ax)
    size = 5 if len(estimates) <= MOST_NAMES else 2.5
    axes.plot(
        estimates, range(len(estimates)), "o", color=BLUE, ms=size, label="Without that cluster"
    )
    axes.axvline(result.estimate, color=ORANGE, label="All clusters")
    if result.ci_low > 0 and np.isfinite(result.ci_high):
        label = f"Its {ci(analysis.level)}"
        axes.axvspan(result.ci_low, result.ci_high, color=ORANGE, alpha=0.1, lw=0, label=label)
    axes.set(xscale="log", xlabel=xlabel)
    plain_log_ticks(axes.xaxis)
    legend_above(figure, axes)
    return figure


@manual.documented(manual.PARALLEL)
@styled()
def dose_response(analysis: Analysis, *, ax: Any = None) -> Plot:
    """Plot the log-contrast against the dose, with the line through the arms' means.

    With periods or zero counts, it plots the share of positives, or the rate, and no line.
    """
    frame = _observed(analysis)
    if "dose" not in frame:
        raise refusal("nothing_to_plot", "There is nothing to plot: the analysis has no dose.")
    frame = frame.dropna(subset="dose")
    has_line = not analysis.trial.periods and frame["log_contrast"].notna().all()
    outcome = "log_contrast" if has_line else "frequency"
    figure, axes = new_plot(3.1, ax=ax)
    for arm, rows in frame.groupby("treated"):
        name = literal(analysis.arm_labels[arm])
        _, colour, marker = ARMS[arm]
        axes.plot(rows["dose"], rows[outcome], marker, color=colour, alpha=0.8, label=name)
    if has_line:
        means = frame.groupby("treated")[["dose", outcome]].mean().to_numpy()
        axes.plot(*means.T, "-X", color=INK, ms=8, label="Arm means")
    dose = analysis.label(analysis.settings.dose or "")
    ylabel = "Log-contrast" if has_line else literal(capital(terms(analysis.trial).frequency))
    if has_line and analysis.settings.zero_correction:
        ylabel += ", with the zero correction"
    axes.set(xlabel=f"Dose: {literal(dose, 60)}", ylabel=ylabel)
    legend_above(figure, axes)
    return figure
