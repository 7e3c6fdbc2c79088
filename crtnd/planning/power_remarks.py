"""What a reader of a power simulation must be told."""

from collections.abc import Sequence
from typing import Any

from scipy.special import bdtrc

from crtnd.core.batch import significance
from crtnd.core.designs import Design
from crtnd.planning.planned import PlannedTrial
from crtnd.planning.populations import Guessed
from crtnd.planning.search import MOST_CASES, Found
from crtnd.planning.study import Row, Study
from crtnd.simulation.performance import Tally, proportion
from crtnd.simulation.runner import EXACT_DRAWS, EXACT_LIMIT, Experiment
from crtnd.support.text import listing, percent, plural

# A false-alarm rate is clearly too high if it is this many times the level, and this unlikely.
EXCESS, CHANCE = 1.2, 0.001
# A zero correction is worth a warning once it touches this share of the trials.
OFTEN_CORRECTED = 0.05
# Power that levels off within this many Monte Carlo SEs of the target may never reach it.
NEAR_TARGET = 2
OUT_OF_REACH = {
    "cases": f"Out of reach: even {MOST_CASES:,} cases give only the power shown, because the "
    "clusters differ. More clusters, covariates or a constrained design could help.",
    "clusters": "Out of reach: the cases are too few, even if hundreds of clusters share them. "
    "Plan more cases.",
    "relative_risk": "Out of reach: no effect is strong enough. Plan more cases or more clusters.",
}


def _can_reject(design: Design, level: float) -> bool:
    """That depends on the design alone, so a few trials with a plain effect show it."""
    alike = Guessed(cv=0.01, autocorrelation=0, size_cv=0)
    plain = PlannedTrial(design, alike, 10, relative_risk=0.1, cases=MOST_CASES)
    fits, _ = Experiment(plain, ("score_exact",), 20, seed=0, wanted="test").fit_chunk(0)
    return bool((fits["score_exact"].p_value <= significance(level)).any())


def too_few_allocations(study: Study) -> dict[int, str]:
    """A warning for each number of clusters at which no exact p-value can reach the level."""
    arms, level = study.assumed.arms, study.asked.level
    exact = listing(method.name for method in study.assumed.methods if method.exact)
    if not exact or arms.clusters is None:
        return {}
    warnings = {}
    for clusters in study.asked.clusters or [arms.clusters]:
        design = arms.design(clusters)
        if _can_reject(design, level):
            continue
        too_few = f"too few for {exact} to reject at {significance(level):g}"
        warnings[clusters] = (
            f"With only {plural(design.size, 'allocation')}, this design has {too_few}, whatever "
            "the effect or the cases. Use more clusters, or keep more allocations."
            if design.size <= EXACT_LIMIT
            else f"A simulated exact test samples {EXACT_DRAWS:,} allocations, which is {too_few}. "
            "Lower --level, or plan with score."
        )
    return warnings


def false_alarm_warnings(without_effect: dict[Row, Tally], level: float) -> list[str]:
    alpha = significance(level)
    one_design = len({point.clusters for point, _ in without_effect}) == 1
    rates: dict[str, list[str]] = {}
    for (point, name), tally in without_effect.items():
        alarms, trials = tally.rejected, tally.replicates
        if alarms > EXCESS * alpha * trials and bdtrc(alarms - 1, trials, alpha) < CHANCE:
            place = f"{point.cases:,.0f} cases"
            place += "" if one_design else f" in {point.clusters} clusters"
            rates.setdefault(name, []).append(f"{percent(alarms / trials, 1)} at {place}")
    return [
        f"With no effect, {name} rejects more often than the {100 * alpha:g}% that it should: "
        f"{listing(found)}. Its power is overstated, so plan with a method that keeps its level."
        for name, found in rates.items()
    ]


def correction_warnings(study: Study, results: Sequence[dict[str, Any]]) -> list[str]:
    corrected = [method.name for method in study.assumed.methods if method.needs_log_contrast]
    share = max((row["zero_cell_share"] or 0 for row in results), default=0)
    if not (study.asked.zero_correction and corrected and share >= OFTEN_CORRECTED):
        return []
    return [
        f"Up to {percent(share)} of the trials have a zero cell, where the zero correction biases "
        f"{listing(corrected)}. Plan with score_exact, which needs none."
    ]


def ceiling_warnings(answers: dict[Row, Found], target: float) -> list[str]:
    warnings = []
    for (point, name), found in answers.items():
        if found.ceiling is None:
            continue
        share, mcse = proportion(found.ceiling.rejected, found.ceiling.replicates)
        if abs(share - target) < NEAR_TARGET * mcse:
            warnings.append(
                f"At a relative risk of {point.relative_risk:g}, the power of {name} levels off at "
                f"about {percent(share)}. That is within Monte Carlo error of the target, so the "
                "cases needed are very uncertain. Plan more clusters, or simulate more replicates."
            )
    return warnings


def notes(study: Study, *, out_of_reach: bool) -> list[str]:
    """`out_of_reach` says that a target is, and not for a reason that is given elsewhere."""
    asked, assumed = study.asked, study.assumed
    remarks = ["No answer counts as no rejection."]
    if any(method.needs_log_contrast for method in assumed.methods):
        rule = "give no answer"
        if asked.zero_correction:
            rule = f"add {asked.zero_correction:g} to both counts of every cell that has a test"
        remarks.append(
            f"In a trial with a zero cell, the methods built on the log-contrast {rule}."
        )
    counts = {method.name: study.bias_replicates(method.name) for method in assumed.methods}
    fewer = [name for name, count in counts.items() if count < asked.replicates]
    if fewer and not study.power_only:
        remarks.append(
            f"The bias of {listing(fewer)} is from {counts[fewer[0]]:,} trials a row, without any "
            "estimate of 0 or ∞."
        )
    if assumed.arms.steps:
        remarks.append("Cases are spread evenly over the periods, and the effect is immediate.")
    if asked.washout:
        remarks.append("The cases include those in the washout, which the analysis leaves out.")
    if (assumed.variation["baseline_periods"] or 0) > 1 and not assumed.arms.steps:
        remarks.append(
            "One of the baseline's periods stands for the whole trial. If they are much shorter "
            "than the trial, use longer ones, or add them all up with --sum-rows."
        )
    if asked.solve == "clusters":
        remarks.append("The cases are a total, which stays the same as clusters are added.")
    if out_of_reach:
        remarks.append(OUT_OF_REACH[asked.solve])
    return remarks
