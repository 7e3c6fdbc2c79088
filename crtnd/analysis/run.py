"""Analyse one trial with every method that applies to it."""

from dataclasses import replace

from crtnd.analysis import parts, primary, remarks
from crtnd.analysis.fitting import fit
from crtnd.analysis.results import Analysis
from crtnd.bundled import provenance_notes
from crtnd.columns import NamedColumns
from crtnd.findings import as_finding
from crtnd.options.analysis import Settings
from crtnd.options.plan import PlanRecord
from crtnd.trial import Trial


def analyze_trial(
    trial: Trial,
    columns: NamedColumns,
    settings: Settings,
    options: dict[str, str],
    plan: PlanRecord | None,
) -> Analysis:
    """`options` and `plan` are only kept, as the record of what was asked for."""
    fits = fit(trial, columns, settings, settings.methods)
    headline, reason = primary.choose(fits, settings)
    fits = parts.with_rate_ratio(trial, columns, settings, fits)
    exposure = parts.by_exposure(trial, columns, settings, fits)
    endpoints = parts.by_endpoint(trial, columns, settings)
    subgroups = parts.by_subgroup(trial, columns, settings, fits)

    warnings = [as_finding(words, kind="reading") for words in trial.warnings]
    warnings += [*remarks.on_headline(fits, settings, headline), *fits.warnings]
    notes = []
    for breakdown in (exposure, endpoints, subgroups):
        warnings += breakdown.warnings
        notes += breakdown.notes
    shown_columns = [*fits.covariates.names, settings.dose or "", *settings.endpoints]
    notes += provenance_notes(trial.origin.checksum, shown_columns)
    return Analysis(
        trial=trial,
        primary=headline,
        primary_reason=reason,
        warnings=tuple(warnings),
        notes=(*fits.notes, *map(as_finding, notes)),
        by_exposure=tuple(exposure.parts),
        endpoints=tuple(endpoints.parts),
        subgroups=tuple(subgroups.parts),
        interactions=subgroups.interactions,
        settings=replace(settings, allocations=None),
        options=options,
        plan=plan,
        fits=fits,
        described=columns.described,
    )
