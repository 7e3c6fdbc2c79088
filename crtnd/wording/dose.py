"""The analyses by dose in words: the instrumental-variable slope, and the as-treated bands."""

import math

import numpy as np
import pandas as pd

from crtnd.analysis.records import SLOPE, DoseBand, Result
from crtnd.analysis.results import Analysis
from crtnd.findings import render
from crtnd.support.display import Table
from crtnd.support.text import amount, listing, quoted
from crtnd.wording.results import effect_cells, efficacy_text, numbers, two_pieces
from crtnd.wording.terms import capital, ci, method_phrase, terms

NOT_RANDOMIZED = (
    "Randomization does not protect the comparison of dose bands: those with a higher dose may "
    "differ from the rest in other ways."
)


def dose_name(analysis: Analysis) -> str:
    return analysis.label(analysis.settings.dose or "")


def _by_exact_score_test(analysis: Analysis) -> Result | None:
    slopes = analysis.on_scale(SLOPE)
    return next((r for r in slopes if analysis.method(r.method).family == "exact_score"), None)


def has_own_doses(analysis: Analysis) -> bool:
    """Say whether a slope was estimated from each participant's own dose."""
    result = _by_exact_score_test(analysis)
    if result is None:
        return False
    return analysis.fits.batch_for(analysis.method(result.method)).case_counts is not None


def leading_slope(analysis: Analysis) -> Result | None:
    """Choose the slope to report: the primary method's, or else the one that is most like it."""
    slopes = analysis.on_scale(SLOPE)
    if primary := [result for result in slopes if result.method == analysis.primary]:
        return primary[0]
    family = analysis.primary and analysis.method(analysis.primary).family
    if family == "exact_score" or has_own_doses(analysis):
        return _by_exact_score_test(analysis) or next(iter(slopes), None)
    return next(iter(slopes), None)


def at_full_dose(analysis: Analysis) -> str:
    """State the instrumental-variable estimate as a ratio and an efficacy at the full dose."""
    slope = leading_slope(analysis)
    if slope is None:
        return ""
    result = analysis.as_ratio(slope)
    return (
        f"With the randomized arm as an instrument, the {terms(analysis.trial).ratio} at full dose "
        f"({dose_name(analysis)} of {analysis.full_dose:g} against 0) is "
        f"{numbers(result, analysis.level)}, an efficacy of {efficacy_text(result)}."
    )


def dose_reading(analysis: Analysis) -> str:
    """State the instrumental-variable slope, and the range of doses that it rests on."""
    slope = leading_slope(analysis)
    if slope is None:
        skipped = analysis.skipped.items()
        reason = next((why for name, why in skipped if analysis.method(name).needs_dose), "")
        return f"No slope could be estimated. {render(reason, 'report')}".strip()
    batch = analysis.fits.batch
    assert batch.dose is not None
    doses = batch.dose[batch.observed & ~np.isnan(batch.dose)]
    words = (
        f"By {method_phrase(slope.method)}, the log {terms(analysis.trial).ratio} changes by "
        f"{numbers(slope, analysis.level)} per unit of {quoted(dose_name(analysis))}, "
        f"{'whose mean' if has_own_doses(analysis) else 'which'} runs from {doses.min():.3g} to "
        f"{doses.max():.3g} in these {'cluster-periods' if batch.has_periods else 'clusters'}."
    )
    if slope.excluded_low is not None:
        return f"{words} {two_pieces(slope)}"
    if math.isinf(slope.ci_high - slope.ci_low):
        words += " The confidence interval is unbounded, so the data do not determine the slope."
    return words


def dose_assumptions(analysis: Analysis) -> str:
    words = (
        f"This further assumes that the log {terms(analysis.trial).ratio} is linear in the dose, "
        "and that the intervention acts only through the dose."
    )
    if has_own_doses(analysis):
        words += (
            " Each participant's own dose is used, so that means no herd protection: no one gains "
            "from a neighbour's dose."
        )
    return words


def named_bands(analysis: Analysis) -> list[tuple[str, DoseBand]]:
    """Pair each band with its name. A band includes its lower cut point."""
    bands = analysis.dose_bands
    if not bands:
        return []
    inner = [f"{band.low:g} to below {band.high:g}" for band in bands[1:-1]]
    names = [f"Below {bands[0].high:g}", *inner, f"{bands[-1].low:g} or more"]
    return list(zip(names, bands, strict=True))


def full_dose_row(analysis: Analysis) -> list[tuple[str, Result]]:
    """Return the instrumental-variable estimate under its name, to stand beside the bands."""
    slope = leading_slope(analysis)
    name = f"Full dose ({analysis.full_dose:g}), instrumental variable"
    return [] if slope is None else [(name, analysis.as_ratio(slope))]


def bands(analysis: Analysis) -> Table:
    """Tabulate each band of dose against the lowest, and then the instrumental variable."""
    words = terms(analysis.trial)
    lines = []
    for name, band in named_bands(analysis):
        effect = effect_cells(band.result, words.ratio)
        if band is analysis.dose_bands[0]:
            effect = dict.fromkeys(effect, "") | {capital(words.ratio): "1 (reference)"}
        counts = [amount(band.positives), amount(band.negatives)]
        lines.append([name, *counts, *effect.values()])
    for name, result in full_dose_row(analysis):
        lines.append([name, "", "", *effect_cells(result, words.ratio).values()])
    titles = [dose_name(analysis), capital(words.positives), capital(words.negatives)]
    frame = pd.DataFrame(lines, columns=[*titles, *effect_cells(None, words.ratio)])
    caption = f"The as-treated analysis, by band of dose, with {ci(analysis.level)}s."
    return Table(frame, caption)


def bands_skipped(analysis: Analysis) -> str:
    """Say which bands have no estimate, and why."""
    skipped = {name.lower(): band.skipped for name, band in named_bands(analysis) if band.skipped}
    if not skipped:
        return ""
    reasons = dict.fromkeys(render(reason, "report") for reason in skipped.values())
    return " ".join([f"There is no estimate for a dose of {listing(skipped)}.", *reasons])
