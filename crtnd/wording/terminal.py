"""An analysis as the terminal prints it, and as a notebook shows it."""

import math

from crtnd.analysis.records import RELATIVE_RISK, SLOPE
from crtnd.analysis.results import Analysis
from crtnd.display import Block
from crtnd.text import listing, p_clause
from crtnd.wording import results, tables


def summary(analysis: Analysis) -> list[Block]:
    blocks: list[Block] = []
    if analysis.primary in analysis:
        sentence = results.headline(analysis[analysis.primary], analysis.level)
        blocks.append(f"{sentence} {analysis.primary_reason}")
    elif analysis.primary is not None:
        blocks.append(f"There is no headline result: {analysis.primary} could not be computed.")
    blocks += [str(analysis.trial), results.plan_sentence(analysis.plan)]
    if analysis.adjusted_for:
        blocks.append(
            f"Covariates, for the adjusted methods: {listing(analysis.adjusted_for, 100)}."
        )
    if analysis.on_scale(RELATIVE_RISK):
        title = "The headline, then the other methods as checks:"
        blocks.append(title if analysis.primary in analysis else "The other methods:")
        blocks.append(tables.relative_risks(analysis, report=False))
    if analysis.on_scale(SLOPE):
        blocks.append(f"Change in the log relative risk per unit of {analysis.settings.dose}:")
        blocks.append(tables.slopes(analysis, report=False))
    for title, parts in (
        ("By exposure time, in treated periods:", analysis.by_exposure),
        ("Endpoints, not adjusted for multiplicity:", analysis.endpoints),
        ("Subgroups, not adjusted for multiplicity:", analysis.subgroups),
    ):
        if parts:
            blocks += [title, results.parts_table(parts, analysis.level)]
    blocks.append(
        [
            f"Interaction with {column}: {'not testable' if math.isnan(p) else p_clause(p)}."
            for column, p in analysis.interactions.items()
        ]
    )
    skipped = [f"{', '.join(names)}: {why}" for why, names in results.by_reason(analysis.skipped)]
    for title, items in (
        ("Skipped:", skipped + analysis.parts_skipped()),
        ("Notes:", [*map(str, analysis.notes), *analysis.labels.unused]),
        ("How the data were read:", list(analysis.trial.notes)),
    ):
        if items:
            blocks += [title, items]
    return blocks
