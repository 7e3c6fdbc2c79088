"""Sentences about an analysis that stay true whatever its numbers are."""

import math

import pandas as pd

from crtnd import __version__
from crtnd.bundled import provenance_notes
from crtnd.core.batch import significance
from crtnd.core.methods import LABELS, methods_for
from crtnd.errors import InputError
from crtnd.results import RELATIVE_RISK, SLOPE, Analysis, Result, efficacy_text, interval_text
from crtnd.text import big, figures, level_text, listing, p_clause, percent, plural, quoted

_DESIGNS = {
    "complete": "complete randomization",
    "stratified": "randomization within strata",
    "listed": "randomization from the listed allocations",
    "stepped wedge": "a random order of start periods",
    "stratified stepped wedge": "a random order of start periods within strata",
}


def caveats(analysis: Analysis) -> str:
    """What must be said about bundled data: reconstructed, or made up."""
    columns = [*analysis._covariates.names, analysis._settings["dose"]]
    return " ".join(provenance_notes(analysis.trial._content()["sha256"], columns))


def risk_sentence(result: Result, level: float) -> str:
    kind = "Normal" if result.inference == "normal" else "exact"
    return (
        f"{figures(result.estimate, 2)} ({kind} {level_text(level)} interval "
        f"{interval_text(result, 2)}; {p_clause(result.p_value)})"
    )


def finding(analysis: Analysis, method: str, disease: str = "the disease") -> list[str]:
    """The headline, then what supports it. No other method stands in for one that was skipped."""
    if method not in analysis:
        reason = analysis.skipped.get(method, "It was not among the methods run.")
        return [
            f"There is no headline result: {LABELS[method].lower()} could not be computed.",
            reason,
        ]
    result, level = analysis[method], analysis.level
    efficacy = efficacy_text(result).replace("(", f"({level_text(level)} interval ")
    lead = f"The intervention's estimated efficacy against {disease} is {efficacy}."
    change = "lower" if result.estimate < 1 else "higher"
    if result.ci_low == 0 and math.isinf(result.ci_high):
        reading = "The interval is unbounded: at this level, the trial cannot rule out any effect."
    elif result.ci_high < 1 or result.ci_low > 1:
        reading = f"The whole interval points to {'benefit' if result.ci_high < 1 else 'harm'}."
    else:
        reading = (
            "The interval includes no effect, so the trial establishes neither benefit nor harm."
        )
    basis = f"Method: {LABELS[method].lower()}, assuming {_DESIGNS[result.design]}."
    if result.inference == "sampled":
        draws = big(analysis._plan.draws)
        basis += f" The design is too large to enumerate, so {draws} allocations were sampled."
    if correction := analysis._settings["zero_correction"]:
        basis += f" A zero correction of {correction:g} applies to the log-contrast methods."
    return [
        lead,
        f"The risk was an estimated {percent(abs(1 - result.estimate))} {change} with the "
        f"intervention: a relative risk of {risk_sentence(result, level)}. {reading}",
        basis,
    ]


def agreement(analysis: Analysis) -> str:
    results = analysis._on_scale(RELATIVE_RISK)
    if len(results) < 2:
        return ""
    estimates = [result.estimate for result in results]
    sides = {
        "lies wholly below": sum(result.ci_high < 1 for result in results),
        "lies wholly above": sum(result.ci_low > 1 for result in results),
        "includes": sum(result.ci_low <= 1 <= result.ci_high for result in results),
    }
    tally = listing(f"{side} 1 for {plural(n, 'method')}" for side, n in sides.items() if n)
    return (
        f"The {len(results)} estimates run from {figures(min(estimates), 2)} to "
        f"{figures(max(estimates), 2)}. The interval {tally}."
    )


def results_caption(analysis: Analysis) -> str:
    words = "The effect by each method. Efficacy is one minus the relative risk."
    covariates = analysis._settings["covariates"]
    if covariates and not analysis.trial.periods:
        words += f" The adjusted methods, the GLMM and the GEEs use {listing(covariates, 100)}."
    return words


def exact_reading(analysis: Analysis, method: str = "log_contrast_exact") -> str:
    result = analysis[method]
    assert result.allocations is not None
    extreme = round(result.p_value * result.allocations)
    scope = "the" if result.inference == "enumerated" else "a sample of"
    error = f" (Monte Carlo error {result.p_value_mcse:.1e})" if result.p_value_mcse else ""
    return (
        f"Of {scope} {plural(result.allocations, 'allocation')}, counting the one used, "
        f"{big(extreme)} {'gives' if extreme == 1 else 'give'} a difference at least as large as "
        f"the observed one, in either direction: {p_clause(result.p_value)}{error}."
    )


def constancy_reading(analysis: Analysis) -> str:
    test = analysis.constancy
    if test is None:
        return "The test was not run: it needs the exact log-contrast and two clusters an arm."
    error = f", Monte Carlo error {test.p_value_mcse:.3f}" if test.p_value_mcse else ""
    numbers = f"({p_clause(test.p_value)}, from {plural(test.allocations, 'allocation')}{error})"
    if test.p_value <= significance(analysis.level):
        return (
            f"A constant effect is rejected {numbers}. Read the estimate as an average over "
            "clusters. The exact test of no effect stays valid, but the exact interval loses its "
            "guarantee."
        )
    return (
        f"A constant effect is not rejected {numbers}. That does not show that the effect is "
        "constant: the test has little power, least of all with few clusters."
    )


def dose_reading(analysis: Analysis) -> str:
    slopes = analysis._on_scale(SLOPE)
    if not slopes:
        reasons = (why for name, why in analysis.skipped.items() if name.startswith("dose"))
        return f"No slope could be estimated. {next(reasons, '')}".strip()
    result, dose = slopes[0], analysis._batch.dose
    assert dose is not None
    words = (
        f"The log relative risk changes by {risk_sentence(result, analysis.level)} per unit of "
        f"{quoted(analysis._settings['dose'])}, which runs from {dose.min():.3g} to "
        f"{dose.max():.3g} in these clusters."
    )
    if math.isinf(result.ci_high - result.ci_low):
        words += " The interval is unbounded, so the data do not pin the slope down."
    return words


def influence_reading(estimates: pd.Series) -> str:
    estimates = estimates.dropna()
    if estimates.empty:
        return "No cluster can be left out without losing the comparison."
    return (
        f"With one cluster left out, the unadjusted estimate runs from {figures(estimates.min())} "
        f"(without {quoted(estimates.idxmin())}) to {figures(estimates.max())} "
        f"(without {quoted(estimates.idxmax())})."
    )


def skipped(analysis: Analysis) -> list[str]:
    """One line for each reason."""
    by_reason: dict[str, list[str]] = {}
    for method, reason in analysis.skipped.items():
        by_reason.setdefault(reason, []).append(LABELS[method])
    return [f"Not computed ({'; '.join(labels)}). {reason}" for reason, labels in by_reason.items()]


def methods_paragraph(analysis: Analysis, method: str) -> str:
    """For a manuscript: what was done, and nothing that was not."""
    if method not in analysis:
        return "No paragraph is given, because the headline method could not be computed."
    trial, settings, result = analysis.trial, analysis._settings, analysis[method]
    entry = methods_for(wedge=bool(trial.periods))[method]
    design = (
        f"stepped-wedge trial over {len(trial.periods)} periods"
        if trial.periods
        else "parallel-arm trial"
    )
    sentences = [
        f"We analysed a cluster-randomized test-negative {design}, with {len(trial.clusters):,} "
        "clusters."
    ]
    if entry.needs_log_contrast:
        sentences.append(
            "Each cluster's outcome was the log of its ratio of test-positives to test-negatives, "
            "and the log relative risk was estimated by comparing the arms' means of this "
            "log-contrast (Wang, Dufault, Small and Jewell 2023)."
        )
        if trial.periods:
            weights = "optimal" if method == "log_contrast_optimal" else "equal"
            sentences.append(
                "Arms were compared within each period that had both, and periods were given "
                f"{weights} weights."
            )
        if "stratified" in result.design:
            sentences.append(
                f"Arms were compared within strata of {settings['strata']}, weighted by their "
                "numbers of clusters."
            )
        if settings["zero_correction"]:
            sentences.append(
                f"We added {settings['zero_correction']:g} to both counts of every cluster."
            )
    else:
        sentences.append(f"The relative risk was estimated by this method: {entry.label}.")
    if settings["covariates"] and (entry.needs_covariates or entry.accepts_covariates):
        sentences.append(f"The estimate was adjusted for {listing(settings['covariates'], 100)}.")
    interval = f"The two-sided p-value and the {level_text(analysis.level)} confidence interval"
    if result.inference == "normal":
        sentences.append(f"{interval} came from a Normal approximation.")
    else:
        plan = analysis._plan
        scope = f"all {big(plan.count)}" if plan.enumerated else f"{big(plan.draws)} randomly drawn"
        sentences.append(
            f"{interval} came from a randomization test over {scope} allocations, under "
            f"{_DESIGNS[result.design]}; the interval inverts the test for a constant effect."
        )
    sentences.append(f"Efficacy is one minus the relative risk. We used crtnd {__version__}.")
    return " ".join(sentences)


def headline_method(analysis: Analysis, primary: str | None) -> str:
    """The user's choice; else the exact log-contrast, or the first relative risk asked for."""
    table = methods_for(wedge=bool(analysis.trial.periods))
    asked = [name for name in analysis._settings["methods"] if not table[name].needs_dose]
    if primary is None:
        return asked[0] if asked and "log_contrast_exact" not in asked else "log_contrast_exact"
    if primary not in asked:
        raise InputError(
            "The primary method must be a relative risk that this analysis runs "
            f"({listing(asked)}); got {quoted(primary)}."
        )
    return primary


def assumptions(analysis: Analysis) -> list[str]:
    design = _DESIGNS[analysis._plan.design.name]
    wedge = ["The effect begins in the period that a cluster starts, and does not grow or fade."]
    return [
        f"Clusters were allocated by {design}. If the draw was restricted in some other way, the "
        "analysis should be told.",
        "The intervention does not change the illnesses that test negative.",
        "If it changes who comes to a clinic, it does so equally for people who would test "
        "positive and negative. The change may differ between clusters.",
        "The relative risk is the same in every cluster, and one cluster's arm does not affect "
        "another's illness. Spillover usually makes the effect look smaller.",
        "The test is accurate. False positives pull the estimate towards no effect.",
        *wedge * bool(analysis.trial.periods),
    ]
