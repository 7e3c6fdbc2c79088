"""Plots of simulation studies and of power."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crtnd.core.batch import Estimates, critical_value
from crtnd.core.methods import LABELS
from crtnd.errors import refusal
from crtnd.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Plot,
    count_ticks,
    legend_above,
    new_plot,
    plain_log_ticks,
    series_styles,
    shared_xlabel,
    styled,
)
from crtnd.support.text import quoted


@styled()
def across_ascertainments(results: pd.DataFrame) -> Plot:
    """Draw the paper's Figure 1: absolute bias and coverage at each draw of ascertainments."""
    figure, panels = new_plot(3.6, columns=2, sharey=True)
    results = results.assign(bias=results["bias"].abs())
    for axes, measure, label, ideal in (
        (panels[0], "bias", "Absolute bias in log relative risk", 0),
        (panels[1], "coverage", "Coverage of the 95% CI", 0.95),
    ):
        for row, (_, values) in enumerate(results.groupby("method", sort=False)[measure]):
            spread = np.linspace(-0.27, 0.27, len(values))
            axes.plot(values, row + spread, "o", color=BLUE, ms=2.5, alpha=0.55)
            axes.plot([values.median()] * 2, [row - 0.38, row + 0.38], color=ORANGE, lw=2)
        axes.axvline(ideal, color=GREY, linestyle="--", linewidth=1)
        axes.set_xlabel(label)
    methods = results["method"].unique()
    panels[0].set_yticks(range(len(methods)), [LABELS[name] for name in methods])
    panels[0].invert_yaxis()
    panels[0].plot([], [], "o", color=BLUE, ms=3, label="One draw")
    panels[0].plot([], [], color=ORANGE, lw=2, label="Median")
    panels[0].plot([], [], "--", color=GREY, lw=1, label="Ideal")
    legend_above(figure, panels[0])
    return figure


@styled()
def zip_plot(fits: Mapping[str, Estimates], truth: float) -> Plot:
    """Draw intervals in order of distance from the truth, so that the misses gather on top."""
    figure, panels = new_plot(3.6, columns=len(fits), sharey=True, sharex=True)
    for axes, (name, fit) in zip(panels, fits.items(), strict=True):
        low, high, estimate = (x[fit.answered] for x in (fit.low, fit.high, fit.estimate))
        order = np.argsort(np.abs(estimate - truth) / (high - low), kind="stable")
        low, high = low[order], high[order]
        centiles = 100 * (np.arange(len(low)) + 0.5) / len(low)
        covers = (low <= truth) & (truth <= high)
        for which, colour, label in ((covers, "#9ecae1", "Covers"), (~covers, ORANGE, "Misses")):
            axes.hlines(centiles[which], low[which], high[which], colour, lw=0.7, label=label)
        axes.axvline(truth, color=INK, linewidth=1, label="Truth")
        axes.axhline(95, color=INK, linestyle=":", linewidth=1, label="95th centile")
        axes.set_title(f"{LABELS[name]}\ncovers {covers.mean():.1%}")
    panels[0].set(ylabel="Centile of |error| / SE", ylim=(0, 100))
    figure.supxlabel("95% confidence interval for the log relative risk", fontsize="medium")
    legend_above(figure, panels[0], 4)
    return figure


@styled()
def power_curves(
    results: pd.DataFrame,
    target: float | None,
    *,
    against: str = "cases",
    label: str | None = None,
    ax: Any = None,
) -> Plot:
    """Draw power with 95% Monte Carlo bands: a curve for each relative risk, a panel by method.

    Parameters
    ----------
    results
        From `Power.to_frame()`.
    target
        The power at which to draw a line, if any.
    against
        "cases" or "clusters". If the other varies too, each of its values has a curve.
    label
        For the horizontal axis, in place of the usual words.
    ax
        A matplotlib Axes to draw on, or a list with one for each method.

    Examples
    --------
    >>> import crtnd
    >>> plan = crtnd.power(cv=0.4, clusters=[10, 20], relative_risk=0.5, cases=300,
    ...                    methods="log_contrast", target_power=None, replicates=100)
    >>> len(power_curves(plan.to_frame(), 0.8, against="clusters").axes)
    1
    """
    usual = {"cases": "Test-positives expected with no effect", "clusters": "Clusters"}
    if against not in usual:
        raise refusal(
            "bad_choice", f'against must be "cases" or "clusters"; got {quoted(against)}.'
        )
    varying = [x for x in usual if x != against and x in results and results[x].nunique() > 1]
    by_method = results.groupby("method", sort=False)
    figure, made = new_plot(3.5, columns=len(by_method), ax=ax, sharey=True)
    panels = np.atleast_1d(made)
    for axes, (method, own) in zip(panels, by_method, strict=True):
        curves = own.sort_values(against).groupby(["relative_risk", *varying])
        for (_, rows), (colour, marker) in zip(curves, series_styles(), strict=False):
            margin = critical_value(0.95) * rows["power_mcse"]
            band = rows["power"] - margin, rows["power"] + margin
            axes.fill_between(rows[against], *band, color=colour, alpha=0.2, lw=0)
            risk = rows["relative_risk"].iloc[0]
            name = f"Relative risk {risk:g}" if risk != 1 else "No effect (type I error)"
            name += "".join(f", {rows[x].iloc[0]:,.0f} {x}" for x in varying)
            axes.plot(rows[against], rows["power"], color=colour, marker=marker, label=name)
        if target is not None:
            axes.axhline(target, color=GREY, linestyle="--", linewidth=1, label="Target")
        axes.set(ylim=(0, 1.02))
        if against == "cases":
            axes.set_xscale("log")
            plain_log_ticks(axes.xaxis)
        else:
            count_ticks(axes.xaxis)
        if len(panels) > 1:
            axes.set_title(LABELS[str(method)].replace(", ", ",\n"), fontsize="small")
    panels[0].set_ylabel("Power")
    scale = " (log scale)" if against == "cases" else ""
    shared_xlabel(figure, panels, f"{label or usual[against]}{scale}")
    legend_above(figure, panels[0])
    return figure
