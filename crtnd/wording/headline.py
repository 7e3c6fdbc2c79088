"""The primary result in words, with what must be said beside it."""

import math

from crtnd.analysis.records import Result
from crtnd.analysis.results import Analysis
from crtnd.core.methods import RATE
from crtnd.support.text import big, figures, level_text, listing, p_clause
from crtnd.trial import WEDGE
from crtnd.wording import sensitivity
from crtnd.wording.results import efficacy_text, interval_text
from crtnd.wording.terms import for_readers, method_phrase, terms

DESIGNS = {
    "complete": "complete randomization",
    "stratified": "randomization within strata",
    "listed": "randomization from the listed allocations",
    "stepped wedge": "a random order of start periods",
    "stratified stepped wedge": "a random order of start periods within strata",
    "crossover": "a random choice of each cluster's sequence",
    "stratified crossover": "a random choice of each cluster's sequence within strata",
}


def numbers(result: Result, level: float, kind: str = "") -> str:
    """The estimate, its interval of that `kind`, and the p-value."""
    return (
        f"{figures(result.estimate)} ({kind}{level_text(level)} interval {interval_text(result)}; "
        f"{p_clause(result.p_value)})"
    )


def two_pieces(result: Result) -> str:
    if result.excluded_low is None:
        return ""
    return (
        "The confidence set is in two pieces: the data reject the values from "
        f"{figures(result.excluded_low)} to {figures(result.excluded_high)}, but not those on "
        "either side."
    )


def _interval_reading(result: Result) -> str:
    if result.excluded_low is not None:
        return two_pieces(result)
    if result.ci_low == 0 and math.isinf(result.ci_high):
        return "The interval is unbounded: at this level, the trial cannot rule out any effect."
    if result.ci_high < 1 or result.ci_low > 1:
        return f"The whole interval points to {'benefit' if result.ci_high < 1 else 'harm'}."
    return "The interval includes no effect, so the trial establishes neither benefit nor harm."


def exactness(analysis: Analysis, method: str) -> str:
    """Which of the p-value and the interval rest on the randomization alone."""
    entry, gaps = analysis.method(method), analysis.fits.exactness
    if entry.exact is None or gaps == "approximate":
        return "The p-value and the interval are approximate."
    proviso = "" if gaps == "exact" else " if the allocation had no part in what was unobserved"
    if entry.uses_every_cell or analysis.settings.zero_correction:
        return f"The p-value is exact{proviso}, and the interval approximate."
    return f"The p-value is exact{proviso}, and so is the interval for a constant effect."


def beside(analysis: Analysis, opening: str = "By the score test") -> str:
    """A stepped wedge's second estimate, which a slow effect distorts less."""
    results = dict(sensitivity.checks(analysis)) if analysis.trial.kind == WEDGE else {}
    if sensitivity.DIFFERENT_CLUSTERS not in results:
        return ""
    result = results[sensitivity.DIFFERENT_CLUSTERS]
    return (
        f"{opening}, which compares only different clusters, the {terms(analysis.trial).ratio} is "
        f"{numbers(result, analysis.level)}. The primary method also compares each cluster with "
        "itself. That gains precision, but understates an effect that is slow to build up."
    )


def _basis(analysis: Analysis, method: str) -> str:
    result = analysis[method]
    sentences = [f"The estimate is from {method_phrase(method)}, under {DESIGNS[result.design]}."]
    if covariates := listing(map(analysis.label, analysis.adjustment(method)), 100):
        sentences.append(f"It is adjusted for {covariates}.")
    elif analysis.settings.covariates:
        sentences.append("It is unadjusted.")
    sentences.append(exactness(analysis, method))
    if result.inference == "sampled":
        draws = big(analysis.settings.draws)
        sentences.append(f"Of the many possible allocations, {draws} were sampled.")
    if method == analysis.primary and analysis.settings.primary is None:
        sentences.append("The method was not named in advance.")
    return " ".join(sentences)


def headline(
    analysis: Analysis, method: str | None = None, disease: str | None = None
) -> list[str]:
    """The primary result, or that of `method`, and then what supports it."""
    method, level, ratio = method or analysis.primary, analysis.level, terms(analysis.trial).ratio
    if method is None:
        return [f"There is no headline result: no method gave a {ratio}."]
    if method not in analysis:
        return [
            f"There is no headline result: {method_phrase(method)} could not be computed.",
            for_readers(analysis.skipped.get(method, "It was not among the methods run.")),
        ]
    result, disease = analysis[method], disease or analysis.settings.disease or "the disease"
    efficacy = efficacy_text(result, f"{level_text(level)} interval ")
    lead = f"The intervention's estimated efficacy against {disease} is {efficacy}."
    if result.estimate > 1:
        risk = "rate" if analysis.trial.is_rate else "risk"
        lead = f"The estimated {risk} of {disease} is higher with the intervention."
    arms = analysis.arm_labels
    effect = (
        f"The {ratio}, {arms[1]} against {arms[0]}, is {numbers(result, level)}. "
        f"{_interval_reading(result)}"
    )
    second = beside(analysis) if method == analysis.primary else ""
    return list(filter(None, [lead, effect, _basis(analysis, method), second]))


def rate_reading(analysis: Analysis) -> str:
    """The rate ratio of a trial that has person-time as well as test-negatives."""
    if RATE.name in analysis.skipped:
        return f"The rate ratio was not computed. {for_readers(analysis.skipped[RATE.name])}"
    if RATE.name not in analysis:
        return ""
    result = analysis[RATE.name]
    return (
        f"From cases per person-time, the rate ratio is {numbers(result, analysis.level)}, an "
        f"efficacy of {efficacy_text(result)}. It makes no use of the test-negatives, so it is "
        "biased if the intervention changes who seeks care."
    )
