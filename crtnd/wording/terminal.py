"""An analysis as the terminal prints it, and as a notebook shows it."""

import math

from crtnd.analysis.records import SLOPE, Part
from crtnd.analysis.results import Analysis
from crtnd.support.display import Block
from crtnd.support.text import figures, level_text, listing, p_clause
from crtnd.wording import headline, results, sensitivity, tables
from crtnd.wording.terms import terms


def _headline(analysis: Analysis) -> str:
    if analysis.primary not in analysis:
        reason = f"{analysis.primary} could not be computed" if analysis.primary else "none applies"
        return f"There is no headline result: {reason}."
    result = analysis[analysis.primary]
    return (
        f"By {result.method}, the {terms(analysis.trial).ratio} is {figures(result.estimate)} "
        f"({level_text(analysis.level)} interval {results.interval_text(result)}; "
        f"{p_clause(result.p_value)}), an efficacy of {results.efficacy_text(result)}."
    )


def _parts(analysis: Analysis, title: str, parts: tuple[Part, ...]) -> list[Block]:
    if not parts:
        return []
    methods = listing(dict.fromkeys(method for part in parts for method in part.answers))
    words = terms(analysis.trial)
    title = (
        f"{title}, by {methods}, with {words.positives}/{words.negatives} and "
        f"{level_text(analysis.level)} intervals, not adjusted for multiplicity:"
    )
    return [title, results.parts_table(parts)]


def _secondary(analysis: Analysis) -> list[Block]:
    interactions = [
        f"Interaction with {column}: {'not testable' if math.isnan(p) else p_clause(p)}."
        for column, p in analysis.interactions.items()
    ]
    blocks = [
        *_parts(analysis, "Endpoints", analysis.endpoints),
        *_parts(analysis, "Subgroups", analysis.subgroups),
        " ".join(interactions),
        *_parts(analysis, "Exposure times", analysis.by_exposure),
        headline.rate_reading(analysis),
    ]
    if analysis.on_scale(SLOPE):
        ratio, dose = terms(analysis.trial).ratio, analysis.settings.dose
        blocks.append(f"Change in the log {ratio} per unit of {dose}:")
        blocks.append(tables.slopes(analysis, report=False).drop(columns="Design"))
    return blocks


def _titled(title: str, items: list[str]) -> list[Block]:
    return [title, items] if items else []


def summary(analysis: Analysis) -> list[Block]:
    """The answer, what it was computed from, the secondary results, and last the other methods."""
    caveats = analysis.caveats
    if analysis.settings.brief:
        return [" ".join([_headline(analysis), *caveats])]
    lead = [_headline(analysis)]
    if analysis.primary is not None and analysis.primary in analysis:
        lead += [headline.exactness(analysis, analysis.primary), analysis.primary_reason]
    about = [str(analysis.trial), *caveats, results.plan_sentence(analysis.plan)]
    blocks: list[Block] = [
        " ".join(filter(None, lead)),
        headline.beside(analysis, "By score"),
        " ".join(filter(None, about)),
        *_titled("How the data were read:", list(analysis.trial.notes)),
        *_secondary(analysis),
    ]
    if analysis.ratios:
        title = "Every method"
        if analysis.adjusted_for:
            title += f" (the adjusted ones allow for {listing(analysis.adjusted_for, 100)})"
        blocks += [f"{title}:", sensitivity.every_method(analysis, report=False)]
    skipped = [f"{', '.join(names)}: {why}" for why, names in results.by_reason(analysis.skipped)]
    notes: list[str] = [note for note in analysis.notes if note not in caveats]
    return [
        *blocks,
        *_titled("Skipped:", skipped + analysis.parts_skipped()),
        *_titled("Notes:", notes + analysis.labels.unused),
    ]
