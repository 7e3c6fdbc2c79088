"""Numbers as words, and sentences about an analysis that stay true whatever its numbers are."""

import math

import pandas as pd

from crtnd import diagnostics
from crtnd.analysis.records import RELATIVE_RISK, SLOPE, Part, Result
from crtnd.analysis.results import Analysis
from crtnd.bundled import provenance_notes
from crtnd.core.batch import significance
from crtnd.core.methods import LABELS
from crtnd.options import names as names
from crtnd.text import big, figures, fixed, level_text, listing, plural, quoted
from crtnd.text import p_clause as p_clause
from crtnd.wording.results import by_reason, efficacy_text, interval_text, part_name
from crtnd.wording.results import plan_sentence as sentence_on_plan

DESIGNS = {
    "complete": "complete randomization",
    "stratified": "randomization within strata",
    "listed": "randomization from the listed allocations",
    "stepped wedge": "a random order of start periods",
    "stratified stepped wedge": "a random order of start periods within strata",
}
_INTERVALS = {"normal": "Normal ", "t": "", "enumerated": "exact ", "sampled": "exact "}


def method_label(method: str) -> str:
    return LABELS[method]


def _in_sentence(method: str) -> str:
    label = LABELS[method]
    return label if label[1].isupper() else label[0].lower() + label[1:]


def caveats(analysis: Analysis) -> str:
    """What must be said about bundled data: reconstructed, or made up."""
    columns = [*analysis.fits.covariates.names, analysis.settings.dose or ""]
    return " ".join(provenance_notes(analysis.trial.origin.checksum, columns))


def plan_sentence(analysis: Analysis) -> str:
    """The analysis plan's checksum, and what this run overrode."""
    return sentence_on_plan(analysis.plan)


def covariates(analysis: Analysis) -> str:
    return listing(map(analysis.label, analysis.adjusted_for), 100)


def risk_sentence(result: Result, level: float) -> str:
    return (
        f"{figures(result.estimate)} ({_INTERVALS[result.inference]}{level_text(level)} "
        f"interval {interval_text(result)}; {p_clause(result.p_value)})"
    )


def _interval_reading(result: Result) -> str:
    if result.ci_low == 0 and math.isinf(result.ci_high):
        return "The interval is unbounded: at this level, the trial cannot rule out any effect."
    if result.ci_high < 1 or result.ci_low > 1:
        return f"The whole interval points to {'benefit' if result.ci_high < 1 else 'harm'}."
    return "The interval includes no effect, so the trial establishes neither benefit nor harm."


def headline(
    analysis: Analysis, method: str | None = None, disease: str | None = None
) -> list[str]:
    """The primary result, or that of `method`, and then what supports it."""
    method, level = method or analysis.primary, analysis.level
    if method is None:
        return ["There is no headline result: no method gave a relative risk."]
    if method not in analysis:
        return [
            f"There is no headline result: {_in_sentence(method)} could not be computed.",
            analysis.skipped.get(method, "It was not among the methods run."),
        ]
    result, disease = analysis[method], disease or analysis.settings.disease or "the disease"
    efficacy = efficacy_text(result, f"{level_text(level)} interval ")
    lead = f"The intervention's estimated efficacy against {disease} is {efficacy}."
    if result.estimate > 1:
        lead = f"The estimated risk of {disease} is higher with the intervention."
    arms = analysis.arm_labels
    risk = (
        f"The relative risk, {arms[1]} against {arms[0]}, is {risk_sentence(result, level)}. "
        f"{_interval_reading(result)}"
    )
    basis = [f"Method: {_in_sentence(method)}, assuming {DESIGNS[result.design]}."]
    if analysis.adjusted_for:
        adjusted = analysis.method(method).uses_covariates
        basis.append(
            f"It is adjusted for {covariates(analysis)}." if adjusted else "It is unadjusted."
        )
    if result.inference == "sampled":
        draws = big(analysis.settings.draws)
        basis.append(f"The design is too large to enumerate, so {draws} allocations were sampled.")
    if method == analysis.primary:
        basis.append(analysis.primary_reason)
    return [lead, risk, " ".join(basis)]


def agreement(analysis: Analysis) -> str:
    results = analysis.on_scale(RELATIVE_RISK)
    if len(results) < 2:
        return ""
    estimates = [result.estimate for result in results]
    below = sum(result.ci_high < 1 for result in results)
    above = sum(result.ci_low > 1 for result in results)
    sides = {"benefit": below, "harm": above, "neither": len(results) - below - above}
    if max(sides.values()) < len(results):
        tally = listing(f"{count} to {side}" for side, count in sides.items() if count)
        reading = f"Their intervals point different ways: {tally}."
    elif below or above:
        reading = f"Every interval points to {'benefit' if below else 'harm'}."
    else:
        reading = "Every interval includes no effect."
    return (
        f"The {len(results)} estimates run from {figures(min(estimates))} to "
        f"{figures(max(estimates))}. {reading}"
    )


def totals_caption(analysis: Analysis) -> str:
    words, batch = "The participants who were analysed, by arm.", analysis.trial.batch
    if batch.is_wedge:
        compared = int((batch.positives + batch.negatives)[batch.compared].sum())
        words += (
            " Treated periods come later, so these shares mix the effect with time. The periods "
            f"that have both arms hold {plural(compared, 'participant')}."
        )
    return words


def results_caption(analysis: Analysis) -> str:
    words = "The effect by each method. Efficacy is one minus the relative risk."
    if analysis.adjusted_for:
        models = "" if analysis.trial.periods else ", the GLMM and the GEEs"
        words += f" The adjusted methods{models} allow for {covariates(analysis)}."
    return words


def exact_reading(analysis: Analysis, method: str = "log_contrast_exact") -> str:
    result = analysis[method]
    assert result.allocations is not None
    extreme = round(result.p_value * result.allocations)
    scope = "the" if result.inference == "enumerated" else "a sample of"
    error = f" (Monte Carlo error {figures(result.p_value_mcse)})" if result.p_value_mcse else ""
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
        f"A constant effect is not rejected {numbers}. That is no evidence that the effect is "
        "constant: at a trial's size, the test has almost no power."
    )


def correlation_reading(analysis: Analysis) -> str:
    correlation = diagnostics.intracluster_correlation(analysis)
    if math.isnan(correlation):
        return ""
    within = "arms and periods" if analysis.trial.periods else "arms"
    words = (
        f"The intracluster correlation of a positive result is {fixed(correlation, 4)}, by "
        f"analysis of variance within {within}."
    )
    if correlation < 0:
        words += " Below zero, it means that clusters differ no more than chance would make them."
    return words


def care_seeking_reading(analysis: Analysis) -> str:
    check = diagnostics.care_seeking(analysis)
    if check is None:
        return ""
    cell = "cluster, within periods," if analysis.trial.periods else "cluster"
    arms = analysis.arm_labels
    words = (
        f"Test-negatives show whether the intervention changed care-seeking. Their number per "
        f"{cell} has a ratio of {fixed(check.ratio)}, {arms[1]} against {arms[0]} (randomization "
        f"{p_clause(check.p_value)})."
    )
    if check.filled:
        words += (
            f" That p-value is approximate: it fills {plural(check.filled, 'unobserved cell')} "
            "from their clusters' and periods' usual counts."
        )
    if check.p_value <= significance(analysis.level):
        return (
            f"{words} So care-seeking, or the illnesses that test negative, may differ between the "
            "arms. The design allows for the first if it affects positives and negatives alike."
        )
    return f"{words} That is within chance, though a check of this size can miss a real change."


def dose_reading(analysis: Analysis) -> str:
    slopes = analysis.on_scale(SLOPE)
    if not slopes:
        reasons = (
            why for name, why in analysis.skipped.items() if analysis.method(name).needs_dose
        )
        return f"No slope could be estimated. {next(reasons, '')}".strip()
    result, dose = slopes[0], analysis.fits.batch.dose
    assert dose is not None
    words = (
        f"The log relative risk changes by {risk_sentence(result, analysis.level)} per unit of "
        f"{quoted(analysis.label(analysis.settings.dose or ''))}, which runs from "
        f"{dose.min():.3g} to {dose.max():.3g} in these clusters."
    )
    if math.isinf(result.ci_high - result.ci_low):
        words += " The interval is unbounded, so the data do not pin the slope down."
    return words


def influence_reading(estimates: pd.Series) -> str:
    answered = estimates.dropna()
    if answered.empty:
        return "No cluster can be left out without losing the comparison."
    if answered.min() == answered.max():
        return f"Whichever cluster is left out, the estimate is {figures(answered.min())}."
    words = (
        f"With one cluster left out, the estimate runs from {figures(answered.min())} "
        f"(without {quoted(answered.idxmin())}) to {figures(answered.max())} "
        f"(without {quoted(answered.idxmax())})."
    )
    if len(answered) < len(estimates):
        words += (
            f" There is none without {listing(map(quoted, estimates.index[estimates.isna()]))}."
        )
    return words


def skipped(analysis: Analysis) -> list[str]:
    """The methods that gave no answer, with one line for each reason."""
    return [
        f"Not computed ({'; '.join(LABELS[method] for method in methods)}). {reason}"
        for reason, methods in by_reason(analysis.skipped)
    ]


def notes(analysis: Analysis) -> list[str]:
    """The routine notes, with each method under its label."""
    labelled = [
        note.replace(note.method, LABELS[note.method], 1) if note.method else str(note)
        for note in analysis.notes
    ]
    return labelled + analysis.labels.unused


def part_methods(analysis: Analysis, parts: tuple[Part, ...]) -> str:
    methods = dict.fromkeys(method for part in parts for method in part.answers)
    words = "; ".join(map(_in_sentence, methods))
    if analysis.adjusted_for and not any(analysis.method(m).uses_covariates for m in methods):
        words += ", without the covariates"
    return words


def parts_skipped(analysis: Analysis, parts: tuple[Part, ...]) -> list[str]:
    """Why some endpoints, subgroups or exposure times have no estimate."""
    return [
        f"No estimate for {part_name(part, analysis.labels.names)[1]} "
        f"({'; '.join(LABELS[method] for method in methods)}). {reason}"
        for part in parts
        for reason, methods in by_reason(part.skipped)
    ]
