"""Parts of a trial, each analysed as if it stood alone: exposure times, endpoints and subgroups."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crtnd.analysis.fitting import Fits, fit
from crtnd.analysis.methods import named_methods
from crtnd.analysis.records import Note, Part
from crtnd.columns import NamedColumns
from crtnd.core import modification
from crtnd.core.linalg import Mask
from crtnd.core.methods import RATE, methods_for
from crtnd.errors import InputError
from crtnd.findings import as_finding
from crtnd.options.analysis import Settings
from crtnd.support.text import amount, named, p_clause, plural, quoted
from crtnd.trial import WEDGE, LeftOut, Trial
from crtnd.wording.terms import terms

# The level of the test that warns of an effect which changes with exposure time.
TREND_ALPHA = 0.05


@dataclass(frozen=True, eq=False)
class Breakdown:
    parts: list[Part] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)
    # For subgroups: the p-value of each column's interaction with the arm.
    interactions: dict[str, float] = field(default_factory=dict)


def _only(trial: Trial, rows: Mask) -> Trial:
    return trial.with_counts(trial.rows.positives * rows, trial.rows.negatives * rows)


def _compares_arms(trial: Trial) -> bool:
    return bool(trial.clusters) and bool(trial.batch.compared.any())


def _part(
    keys: dict[str, Any],
    trial: Trial,
    columns: NamedColumns,
    settings: Settings,
    names: Sequence[str],
) -> Part:
    if not _compares_arms(trial):
        return Part(keys, trial, (), dict.fromkeys(names, "It is not observed in both arms."))
    # What no method would use must not cost time, or stop this part.
    methods = named_methods(names, wedge=bool(trial.periods))
    columns = replace(columns, dose=None)
    if not any(method.exact for method in methods):
        columns = replace(columns, allocations=None)
    if not any(method.uses_covariates for method in methods):
        columns = replace(columns, covariates=())
    try:
        fits = fit(trial, columns, settings, names)
    except InputError as problem:
        return Part(keys, trial, (), dict.fromkeys(names, str(problem)))
    return Part(keys, trial, fits.results, fits.skipped)


def _usual(settings: Settings) -> str:
    """`score`, unless the user has named one of the exact score tests as the primary method."""
    primary = methods_for(wedge=True).get(settings.primary or "")
    return primary.name if primary and primary.uses_every_cell else "score"


def _methods(trial: Trial, settings: Settings) -> list[str]:
    asked = named_methods(settings.methods, wedge=bool(trial.periods))
    return [method.name for method in asked if not method.needs_dose] or [_usual(settings)]


def wash_out(trial: Trial, periods: int) -> Trial:
    """The trial without each cluster's first periods after it starts, or stops, treatment."""
    if not periods:
        return trial
    if not trial.periods:
        raise InputError(
            "--washout is for a stepped wedge or a crossover, and this trial has parallel arms. To "
            "leave out its first periods, use --where, as in --where period!=1."
        )
    times = trial.exposure[trial.rows.cluster, trial.rows.period]
    kept = (times == 0) | (np.abs(times) > periods)
    washed = _only(trial, kept)
    if not _compares_arms(washed):
        raise InputError(
            f"A washout of {plural(periods, 'period')} leaves no period with both arms. Shorten it."
        )
    words = terms(trial)
    sizes = words.people(trial.rows.positives, trial.rows.negatives)
    gone = [name for name in trial.clusters if name not in washed.clusters]
    lost = [LeftOut("treated", "washout", int(sizes[~kept & (times > 0)].sum()), len(gone))]
    which = f"each cluster's first {plural(periods, 'treated period')}"
    if after := int(sizes[~kept & (times < 0)].sum()):
        lost.append(LeftOut("control", "washout", after))
        which += ", and as many after treatment stops"
    note = f"The washout leaves out {which}: {plural(int(sizes[~kept].sum()), words.person)}."
    warnings = list(trial.warnings)
    if gone:
        warnings.append(f"The washout leaves no tests in {named(gone)}, so they are left out.")
    return replace(
        washed,
        washout=periods,
        left_out=(*trial.left_out, *lost),
        notes=(*trial.notes, note),
        warnings=tuple(warnings),
        rates=trial.rates and wash_out(trial.rates, periods),
    )


def _trend_warnings(trial: Trial, fits: Fits, parts: list[Part]) -> list[Note]:
    (p_value,), (direction,) = modification.exposure_trend(fits.batch, trial.exposure[None])
    estimates = [result.estimate for part in parts for result in part.results]
    if not (p_value <= TREND_ALPHA and estimates):
        return []
    trend = p_clause(p_value)
    if (direction < 0) == (np.median(estimates) < 1):
        words = (
            f"The effect seems to grow with exposure time (trend {trend}), so one "
            "estimate for all treated periods understates it. See the effect by exposure time; "
            "--washout K leaves out the first K treated periods."
        )
    else:
        words = (
            f"The effect seems to fade with exposure time (trend {trend}), so one "
            "estimate for all treated periods is only an average. See the effect by exposure time."
        )
    return [as_finding(words, kind="exposure_trend")]


def by_exposure(trial: Trial, columns: NamedColumns, settings: Settings, fits: Fits) -> Breakdown:
    """The effect in the untreated cells and those in their e-th treated period."""
    if trial.kind != WEDGE:
        return Breakdown()
    times = trial.exposure[trial.rows.cluster, trial.rows.period]
    parts = []
    for time in np.unique(times[times > 0]).tolist():
        cells = _only(trial, (times == 0) | (times == time))
        if _compares_arms(cells):
            parts.append(_part({"exposure": time}, cells, columns, settings, [_usual(settings)]))
    notes, warnings = [], _trend_warnings(trial, fits, parts)
    if trial.uncertain_starts.any():
        words = (
            f"In {named(np.array(trial.clusters)[trial.uncertain_starts])}, the period before the "
            "first observed treated one has no tests, so the start is unclear. Exposure time and "
            "any washout count from the first observed one; --column start=NAME gives true starts."
        )
        if settings.washout:
            warnings.append(as_finding(words, kind="unclear_start"))
        else:
            notes.append(words)
    return Breakdown(parts, notes, warnings)


def with_rate_ratio(trial: Trial, columns: NamedColumns, settings: Settings, fits: Fits) -> Fits:
    """Where there is person-time as well as negatives, the rate ratio is one more result."""
    if trial.rates is None:
        return fits
    try:
        design = columns.for_rates or NamedColumns()
        rates = fit(trial.rates, design, settings, ["score_exact"])
    except InputError as problem:
        return replace(fits, skipped=fits.skipped | {RATE.name: str(problem)})
    if not rates.results:
        return replace(fits, skipped=fits.skipped | {RATE.name: rates.skipped["score_exact"]})
    return replace(
        fits,
        results=(*fits.results, replace(rates.results[0], method=RATE.name)),
        panels={**(fits.panels or {}), RATE.name: (rates.panels or {})["score_exact"]},
    )


def by_endpoint(trial: Trial, columns: NamedColumns, settings: Settings) -> Breakdown:
    """Each endpoint's positives, against all the negatives."""
    names = [endpoint.word or endpoint.column for endpoint in columns.endpoints]
    uses, parts = Counter(names), []
    for endpoint, name in zip(columns.endpoints, names, strict=True):
        column = endpoint.column
        keys = {"endpoint": name if uses[name] == 1 else f"{column}: {name}", "column": column}
        cases = trial.with_counts(endpoint.positives, trial.rows.negatives)
        parts.append(_part(keys, cases, columns, settings, _methods(trial, settings)))
    return Breakdown(
        parts, warnings=[as_finding(words, kind="reading") for words in columns.warnings]
    )


def _missing_subgroup(trial: Trial, column: str, rows: Mask) -> Note:
    positives, negatives = trial.rows.positives[rows].sum(), trial.rows.negatives[rows].sum()
    if trial.is_rate:
        lost = f"{plural(int(positives), 'case')} and {amount(negatives)} units of person-time"
    else:
        lost = plural(int(positives + negatives), "participant")
    words = f"Column {quoted(column)} is missing for {lost}. They are in none of its subgroups."
    return as_finding(words, kind="missing_subgroup")


def by_subgroup(trial: Trial, columns: NamedColumns, settings: Settings, fits: Fits) -> Breakdown:
    """Each level's own positives and negatives, and each column's test of interaction."""
    found, rows = Breakdown(), trial.rows
    for subgroups in columns.subgroups:
        column, codes = subgroups.name, subgroups.values
        batches = []
        for code, level in enumerate(subgroups.levels or ()):
            members, keys = codes == code, {"column": column, "level": level}
            found.parts.append(
                _part(keys, _only(trial, members), columns, settings, _methods(trial, settings))
            )
            batch = trial.batch_of(rows.positives * members, rows.negatives * members)
            batches.append(replace(batch, strata=fits.batch.strata))
        p_value = modification.interaction(batches)[0] if len(batches) > 1 else np.nan
        found.interactions[column] = float(p_value)
        if np.isnan(codes).any():
            found.warnings.append(_missing_subgroup(trial, column, np.isnan(codes)))
    return found
