"""What a reader of a power simulation must be told."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import bdtrc

from crtnd.core.batch import significance
from crtnd.core.exact import TOO_SMALL
from crtnd.core.methods import Method
from crtnd.planning.planned import MOST_CASES, PlannedTrial
from crtnd.simulation.performance import Tally, proportion
from crtnd.simulation.runner import Experiment
from crtnd.text import listing, named, percent, plural

# A false-alarm rate is clearly too high if it is this many times the level, and this unlikely.
EXCESS, CHANCE = 1.2, 0.001
# A zero correction is worth a warning once it touches this share of the trials.
OFTEN_CORRECTED = 0.05
# Power that levels off within this many Monte Carlo SEs of the target may never reach it.
NEAR_TARGET = 2


def never_rejecting(
    base: Experiment, planned: PlannedTrial, methods: Sequence[Method]
) -> list[str]:
    """The exact methods for which no p-value of this design can reach the level."""
    exact = tuple(method.name for method in methods if method.exact)
    # Whether they can depends on the design alone, so a few trials with no empty cell show it.
    ample = replace(planned, positives=planned.positives + 1, cases=MOST_CASES)
    probe = replace(base, scenario=ample, methods=exact, replicates=20, zero_correction=0.5)
    stuck = []
    for name, fits in probe.fit_chunk(0)[0].items():
        too_small = fits.cautions.get(TOO_SMALL)
        if too_small is not None and fits.answered.any() and too_small[fits.answered].all():
            stuck.append(name)
    return stuck


def design_warnings(
    planned: PlannedTrial, clusters: Sequence[str], stuck: Sequence[str], level: float
) -> list[str]:
    warnings = []
    if stuck:
        warnings.append(
            f"With only {plural(planned.design.size, 'allocation')}, this design has too few for "
            f"{listing(stuck)} to reject at {significance(level):g}, whatever the effect or the "
            "cases. Use more clusters, or keep more allocations."
        )
    empty = np.flatnonzero((planned.positives == 0) | (planned.negatives == 0)).tolist()
    if empty:
        warnings.append(
            f"A baseline count is 0 in {named(clusters[i] for i in empty)}, so it stays 0 in the "
            "simulated trials, which distorts power. Use a longer baseline."
        )
    return warnings


def false_alarm_warnings(
    without_effect: dict[float, dict[str, Tally]], methods: Sequence[Method], level: float
) -> list[str]:
    """`without_effect` has the tallies at a relative risk of 1, for each number of cases."""
    alpha, warnings = significance(level), []
    for method in methods:
        rates = {}
        for cases, by_method in without_effect.items():
            alarms, trials = by_method[method.name].rejected, by_method[method.name].replicates
            if alarms > EXCESS * alpha * trials and bdtrc(alarms - 1, trials, alpha) < CHANCE:
                rates[cases] = alarms / trials
        if rates:
            found = (f"{percent(rate, 1)} at {cases:,.0f} cases" for cases, rate in rates.items())
            warnings.append(
                f"With no effect, {method.name} rejects more often than the {100 * alpha:g}% that "
                f"it should: {listing(found)}. Its power is overstated, so plan with a method "
                "that keeps its level."
            )
    return warnings


def correction_warnings(
    base: Experiment, methods: Sequence[Method], results: Sequence[dict[str, Any]]
) -> list[str]:
    corrected = [method.name for method in methods if method.needs_log_contrast]
    share = max(row["zero_cell_share"] for row in results)
    if not (base.zero_correction and corrected and share >= OFTEN_CORRECTED):
        return []
    return [
        f"Up to {percent(share)} of the trials have a zero cell, where the zero correction biases "
        f"{listing(corrected)}. Plan with score, which needs none."
    ]


def ceiling_warnings(ceilings: dict[tuple[float, str], Tally], target: float) -> list[str]:
    """`ceilings` has the tally at `MOST_CASES`, for each relative risk and method."""
    warnings = []
    for (risk, name), tally in ceilings.items():
        share, mcse = proportion(tally.rejected, tally.replicates)
        if abs(share - target) < NEAR_TARGET * mcse:
            warnings.append(
                f"At a relative risk of {risk:g}, the power of {name} levels off at about "
                f"{percent(share)}. That is within Monte Carlo error of the target, so the cases "
                "needed are very uncertain. Plan more clusters, or simulate more replicates."
            )
    return warnings


def notes(
    base: Experiment,
    methods: Sequence[Method],
    needed: Sequence[dict[str, Any]],
    explained: Sequence[str],
) -> list[str]:
    """`explained` are the methods that fall short of the target for a reason given elsewhere."""
    remarks = ["No answer counts as no rejection."]
    if any(method.needs_log_contrast for method in methods):
        rule = "give no answer"
        if base.zero_correction:
            rule = f"add {base.zero_correction:g} to both counts of every cell that has a test"
        remarks.append(
            f"In a trial with a zero cell, the methods built on the log-contrast {rule}."
        )
    if len(base.scenario.design.shape) == 2:
        remarks.append(
            "Cases are spread evenly over the periods, and a cluster's risk does not drift. That "
            "flatters the GLMM and the GEE, which compare a cluster with its own past."
        )
    if any(row["cases"] is None and row["method"] not in explained for row in needed):
        remarks.append(
            f"Out of reach: even {MOST_CASES:,} cases give only the power shown, because the "
            "clusters differ. More clusters, covariates or a constrained design could help."
        )
    return remarks
