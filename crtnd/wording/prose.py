"""Numbers as words, and sentences about an analysis that stay true whatever its numbers are."""

import math
from collections.abc import Sequence

import pandas as pd

from crtnd import diagnostics
from crtnd.analysis.correlation import Correlation, correlations
from crtnd.analysis.records import SLOPE, Part, Result
from crtnd.analysis.results import Analysis
from crtnd.core.batch import significance
from crtnd.core.methods import LABELS, PARALLEL
from crtnd.options import names as names
from crtnd.support.text import big, figures, fixed, level_text, listing, plural, quoted
from crtnd.support.text import p_clause as p_clause
from crtnd.wording.headline import headline as headline
from crtnd.wording.headline import numbers, two_pieces
from crtnd.wording.headline import rate_reading as rate_reading
from crtnd.wording.results import by_reason, part_name
from crtnd.wording.results import plan_sentence as sentence_on_plan
from crtnd.wording.terms import for_readers, method_phrase, terms

_OWN_DOSES = "dose_score_exact"


def method_label(method: str) -> str:
    return LABELS[method]


def caveats(analysis: Analysis) -> str:
    """What must be said about bundled data: reconstructed, or made up."""
    return " ".join(analysis.caveats)


def warnings(analysis: Analysis) -> list[str]:
    """Those that bear on the body of a report, without their advice on what to type."""
    has_normal_headline = any(r.inference == "normal" for r in analysis.ratios[:1])
    return [
        for_readers(warning)
        for warning in analysis.warnings
        if warning.kind != "few_clusters" or has_normal_headline
    ]


def plan_sentence(analysis: Analysis) -> str:
    """The analysis plan's checksum, and what this run overrode."""
    return sentence_on_plan(analysis.plan)


def plan_reading(analysis: Analysis) -> str:
    """Whether the analysis is the one that was planned."""
    if analysis.plan is None:
        return ""
    if changes := len(analysis.plan.overrides):
        return (
            f"The analysis departs from its plan in {plural(changes, 'setting')}: see the appendix."
        )
    return "The analysis follows its plan, whose checksum is in the appendix."


def covariates(analysis: Analysis) -> str:
    return listing(map(analysis.label, analysis.adjusted_for), 100)


def risk_sentence(result: Result, level: float) -> str:
    """An exact score test's interval is not exact, and is not called so."""
    entry, kind = PARALLEL.get(result.method), ""
    if result.inference == "normal":
        kind = "Normal "
    elif entry is not None and entry.exact is not None and not entry.uses_every_cell:
        kind = "exact "
    return numbers(result, level, kind)


def agreement(analysis: Analysis, results: Sequence[Result] | None = None) -> str:
    """Of these results, or of every method's."""
    results = analysis.ratios if results is None else results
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
        reading = "No interval points only to benefit, or only to harm."
    return (
        f"The {len(results)} estimates run from {figures(min(estimates))} to "
        f"{figures(max(estimates))}. {reading}"
    )


def totals_caption(analysis: Analysis) -> str:
    trial, batch, words = analysis.trial, analysis.trial.batch, terms(analysis.trial)
    if not trial.periods:
        return f"The {words.person}s who were analysed, by arm."
    compared = int(words.people(batch.positives, batch.negatives)[batch.compared].sum())
    return (
        f"The {words.person}s who were analysed, by condition. These totals mix the effect with "
        f"time. The periods that have both conditions hold {plural(compared, words.person)}."
    )


def results_caption(analysis: Analysis) -> str:
    words = f"The effect by each method. Efficacy is one minus the {terms(analysis.trial).ratio}."
    if analysis.adjusted_for:
        has_models = not analysis.trial.periods and not analysis.trial.is_rate
        models = ", the GLMM and the GEEs" if has_models else ""
        words += f" The adjusted methods{models} allow for {covariates(analysis)}."
    return words


def exact_reading(analysis: Analysis, method: str = "log_contrast_exact") -> str:
    result = analysis[method]
    assert result.allocations is not None
    extreme = round(result.p_value * result.allocations)
    scope = "the" if result.inference == "enumerated" else "a sample of"
    statistic = "statistic" if analysis.method(method).uses_every_cell else "difference"
    error = f" (Monte Carlo error {figures(result.p_value_mcse)})" if result.p_value_mcse else ""
    return (
        f"Of {scope} {plural(result.allocations, 'allocation')}, counting the one used, "
        f"{big(extreme)} {'gives' if extreme == 1 else 'give'} a {statistic} at least as large as "
        f"the observed one, in either direction: {p_clause(result.p_value)}{error}."
    )


def constancy_reading(analysis: Analysis) -> str:
    test = analysis.constancy
    if test is None:
        return "The test was not run: it needs the exact log-contrast and two clusters an arm."
    error = f", Monte Carlo error {test.p_value_mcse:.3f}" if test.p_value_mcse else ""
    evidence = f"({p_clause(test.p_value)}, from {plural(test.allocations, 'allocation')}{error})"
    if test.p_value <= significance(analysis.level):
        return (
            f"A constant effect is rejected {evidence}. Read the estimate as an average over "
            "clusters. The exact test of no effect stays valid, but the exact interval loses its "
            "guarantee."
        )
    return (
        f"A constant effect is not rejected {evidence}. That is no evidence that the effect is "
        "constant: at a trial's size, the test has almost no power."
    )


def _correlation_text(correlation: Correlation, level: float) -> str:
    estimate, low, high = (fixed(each, 4) for each in correlation)
    if math.isnan(correlation.low):
        return f"{estimate} (the data are too few for an interval)"
    return f"{estimate} (approximate {level_text(level)} interval {low} to {high})"


def correlation_reading(analysis: Analysis) -> str:
    """Nothing is said of person-time, which has no participants to correlate."""
    if analysis.trial.is_rate:
        return ""
    within, between = correlations(analysis.trial.batch, analysis.level)
    if math.isnan(within.estimate):
        return ""
    words = (
        "The intracluster correlation of a positive result is "
        f"{_correlation_text(within, analysis.level)}"
    )
    if not analysis.trial.periods:
        words += "."
    elif math.isnan(between.estimate):
        words += " within a period."
    else:
        words += (
            f" within a period, and {_correlation_text(between, analysis.level)} between periods."
        )
    if 0 < between.estimate < within.estimate:
        ratio = fixed(between.estimate / within.estimate)
        words += f" Their ratio, the cluster autocorrelation, is {ratio}."
    if within.estimate < 0:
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


def has_own_doses(analysis: Analysis) -> bool:
    """Whether a slope was estimated from each participant's own dose."""
    if _OWN_DOSES not in analysis:
        return False
    return analysis.fits.batch_for(analysis.method(_OWN_DOSES)).case_counts is not None


def leading_slope(analysis: Analysis) -> Result:
    """That of the exact score test, where the primary method is one or doses are participants'."""
    follows = analysis.primary is not None and analysis.method(analysis.primary).uses_every_cell
    if _OWN_DOSES in analysis and (follows or has_own_doses(analysis)):
        return analysis[_OWN_DOSES]
    return analysis.on_scale(SLOPE)[0]


def dose_reading(analysis: Analysis) -> str:
    if not analysis.on_scale(SLOPE):
        reasons = (
            why for name, why in analysis.skipped.items() if analysis.method(name).needs_dose
        )
        return f"No slope could be estimated. {for_readers(next(reasons, ''))}".strip()
    result, batch = leading_slope(analysis), analysis.fits.batch
    assert batch.dose is not None
    doses, cells = batch.dose[batch.observed], "cluster-periods" if batch.is_wedge else "clusters"
    words = (
        f"The log {terms(analysis.trial).ratio} changes by {risk_sentence(result, analysis.level)} "
        f"per unit of {quoted(analysis.label(analysis.settings.dose or ''))}, "
        f"{'whose mean' if has_own_doses(analysis) else 'which'} runs from {doses.min():.3g} to "
        f"{doses.max():.3g} in these {cells}."
    )
    if result.excluded_low is not None:
        return f"{words} {two_pieces(result)}"
    if math.isinf(result.ci_high - result.ci_low):
        words += " The interval is unbounded, so the data do not pin the slope down."
    return words


def dose_assumptions(analysis: Analysis) -> str:
    words = (
        f"This further assumes that the log {terms(analysis.trial).ratio} is a straight line in "
        "the dose, and that the intervention acts only through the dose."
    )
    if has_own_doses(analysis):
        words += (
            " Each participant's own dose is used, so that means no herd protection: no one gains "
            "from a neighbour's dose."
        )
    return words


def influence_reading(estimates: pd.Series, clusters: int = 0) -> str:
    """`clusters` is how many the trial has, if only some of them were left out in turn."""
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
    if len(estimates) < clusters:
        words += f" That is of the {len(estimates)} clusters that pull hardest on it, either way."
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
    words = listing(map(method_phrase, methods), 100)
    if analysis.adjusted_for and not any(map(analysis.adjustment, methods)):
        words += ", without the covariates"
    return words


def parts_caption(analysis: Analysis, parts: tuple[Part, ...], title: str) -> str:
    words = terms(analysis.trial)
    return (
        f"{title}, by {part_methods(analysis, parts)}, with {level_text(analysis.level)} "
        f"intervals. Counts are {words.positives}/{words.negatives}."
    )


def parts_skipped(analysis: Analysis, parts: tuple[Part, ...]) -> list[str]:
    """Why some endpoints, subgroups or exposure times have no estimate."""
    return [
        f"No estimate for {part_name(part, analysis.labels.names)[1]} by "
        f"{listing(map(method_phrase, methods), 100)}. {for_readers(reason)}"
        for part in parts
        for reason, methods in by_reason(part.skipped)
    ]
