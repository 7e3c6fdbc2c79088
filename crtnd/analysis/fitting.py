"""Fit the chosen methods to one trial: the whole, or a part of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from crtnd.analysis import remarks
from crtnd.analysis.declared import Declared, declare
from crtnd.analysis.doses import with_doses
from crtnd.analysis.methods import methods_of, named_methods
from crtnd.analysis.records import RATE_RATIO, RELATIVE_RISK, SLOPE, Note, OddsRatio, Result
from crtnd.columns import NamedColumns, TypedColumn
from crtnd.core.batch import Batch, Estimates
from crtnd.core.exact import Randomization
from crtnd.core.methods import Method
from crtnd.findings import as_finding
from crtnd.options.analysis import Settings
from crtnd.support.text import quoted
from crtnd.trial import BASELINE, CROSSOVER, WEDGE, Trial
from crtnd.variables import Variables, cluster_covariates, cluster_dose

_OPTION_FOR = {"a dose": "--dose", "covariates": "--covariates"}


@dataclass(frozen=True, eq=False)
class Fits:
    """What the methods were given, and what they gave.

    `corrected` is `batch` with any zero correction, for the methods built on the log-contrast.
    `panels` has the cells and the randomization of each method that uses every cell.

    `exactness` is that of the randomization tests' p-value of no effect. It is "approximate" where
    the gaps follow the allocation, and "if_gaps_are_chance" where there are other gaps.
    """

    methods: tuple[str, ...]
    declared: Declared
    randomization: Randomization
    covariates: Variables
    batch: Batch
    corrected: Batch
    results: tuple[Result, ...] = ()
    skipped: dict[str, str] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    warnings: tuple[Note, ...] = ()
    panels: dict[str, tuple[Batch, Randomization]] | None = None
    exactness: Literal["exact", "if_gaps_are_chance", "approximate"] = "exact"
    participant_covariates: tuple[str, ...] = ()
    odds_ratios: tuple[OddsRatio, ...] = ()
    full_dose: float = 1.0

    def batch_for(self, method: Method) -> Batch:
        if self.panels and method.name in self.panels:
            return self.panels[method.name][0]
        return self.corrected if method.needs_log_contrast else self.batch

    def randomization_for(self, method: Method) -> Randomization:
        if self.panels and method.name in self.panels:
            return self.panels[method.name][1]
        return self.randomization


def _with_baseline(trial: Trial, variables: Variables) -> Variables:
    """The named covariates, and the baseline's log-contrast if there is one."""
    if trial.baseline is None:
        return variables
    contrast = "log((Y + ½)/T)" if trial.is_rate else "log((Y + ½)/(Z + ½))"
    note = f"The baseline's {contrast} is a covariate, called {quoted(BASELINE)}."
    return replace(
        variables,
        names=[*variables.names, BASELINE],
        values=np.column_stack([variables.values, trial.baseline]),
        reference=[*variables.reference, False],
        parts=[*variables.parts, (BASELINE, None)],
        notes=[*variables.notes, note],
    )


def _panel(
    trial: Trial, named: Variables, dose: TypedColumn | None, fits: Fits
) -> tuple[Batch, Randomization]:
    """A baseline enters as cells, and so not as a covariate. It has no dose."""
    panel, randomization = trial.panel(with_baseline=dose is None), fits.randomization
    if panel.treated.shape[2] == 1:
        panel = trial.batch
    else:
        randomization = replace(randomization, design=fits.declared.dealing(panel.treated[0]))
    panel = replace(panel, covariates=named.for_model)
    return (panel if dose is None else with_doses(panel, trial, dose)), randomization


def _design_name(method: Method, trial: Trial, declared: Declared) -> str:
    """The randomization that the method assumes."""
    if method.exact:
        return declared.design.name
    kind = trial.kind if trial.kind in (WEDGE, CROSSOVER) else ""
    if method.is_score_test and declared.strata is not None:
        return f"stratified {kind}".strip()
    return kind or "complete"


def _result(method: Method, fit: Estimates, trial: Trial, fits: Fits) -> Result:
    gap = fit.gap or (np.array([np.nan]), np.array([np.nan]))
    values = np.concatenate([fit.estimate, fit.low, fit.high, *gap])
    with np.errstate(over="ignore"):
        estimate, low, high, *excluded = (values if method.needs_dose else np.exp(values)).tolist()
    if not np.isfinite(gap).all():
        excluded = [None, None]
    randomization, p_value, mcse = fits.randomization_for(method), float(fit.p_value[0]), None
    if method.exact is None:
        inference = "t" if method.is_score_test else "normal"
    elif randomization.enumerated:
        inference = "enumerated"
    else:
        inference, mcse = "sampled", math.sqrt(p_value * (1 - p_value) / randomization.draws)
    ratio = RATE_RATIO if trial.is_rate else RELATIVE_RISK
    return Result(
        method=method.name,
        estimate=estimate,
        std_error=None if fit.std_error is None else float(fit.std_error[0]),
        ci_low=low,
        ci_high=high,
        p_value=p_value,
        scale=SLOPE if method.needs_dose else ratio,
        design=_design_name(method, trial, fits.declared),
        inference=inference,
        allocations=randomization.count if method.exact else None,
        p_value_mcse=mcse,
        excluded_low=excluded[0],
        excluded_high=excluded[1],
    )


def _exactness(trial: Trial) -> Literal["exact", "if_gaps_are_chance", "approximate"]:
    observed = trial.panel(with_baseline=False).observed[0]
    just_switched = np.abs(trial.exposure) == 1
    washed_out = any(lost.reason == "washout" for lost in trial.left_out)
    has_transitions = (
        bool(trial.periods) and just_switched.any() and not observed[just_switched].any()
    )
    if washed_out or has_transitions or trial.uncertain_starts.any():
        return "approximate"
    return "exact" if observed.all() and not trial.empty_clusters else "if_gaps_are_chance"


def _with_dose(batch: Batch, trial: Trial, dose: TypedColumn) -> tuple[Batch, list[str], list[str]]:
    """The batch with a dose for each of its cells, then notes and warnings."""
    if trial.periods:
        batch = with_doses(batch, trial, dose)
        return batch, list(dose.notes), [*dose.warnings, *remarks.on_dose(batch, dose.name)]
    by_cluster = cluster_dose(trial, dose)
    return replace(batch, dose=by_cluster.values.T), by_cluster.notes, by_cluster.warnings


def _inputs(trial: Trial, columns: NamedColumns, named: Variables, settings: Settings) -> Fits:
    """What every method is given, with the remarks on it. No method is chosen yet."""
    declared, covariates = declare(trial, columns), _with_baseline(trial, named)
    batch = replace(trial.batch, covariates=covariates.for_model, strata=declared.strata)
    notes, warnings = [*declared.notes, *covariates.notes], list(covariates.warnings)
    if columns.dose is not None:
        batch, dose_notes, dose_warnings = _with_dose(batch, trial, columns.dose)
        notes, warnings = notes + dose_notes, warnings + dose_warnings
    if trial.periods and covariates.names:
        notes.append(f"In a {trial.kind}, only the adjusted score tests use the covariates.")
    return Fits(
        methods=(),
        declared=declared,
        randomization=Randomization(declared.design, settings.seed, settings.draws),
        covariates=covariates,
        batch=batch,
        corrected=batch.plus(settings.zero_correction),
        notes=tuple(map(as_finding, notes)),
        warnings=(*declared.warnings, *(as_finding(words, kind="reading") for words in warnings)),
        exactness=_exactness(trial),
    )


def fit(trial: Trial, columns: NamedColumns, settings: Settings, names: Sequence[str]) -> Fits:
    """The methods named, or else all that the inputs allow. One that cannot run is skipped."""
    chosen = named_methods(names, wedge=bool(trial.periods), crossover=trial.kind == CROSSOVER)
    named = cluster_covariates(trial, columns.covariates)
    fits = _inputs(trial, columns, named, settings)

    def lacking(method: Method) -> str | None:
        variables = named if method.uses_every_cell else fits.covariates
        return method.lacks(covariates=bool(variables.names), dose=columns.dose is not None)

    chosen = chosen or [method for method in methods_of(trial) if not lacking(method)]
    panels = {
        method.name: _panel(trial, named, columns.dose if method.needs_dose else None, fits)
        for method in chosen
        if method.uses_every_cell and not lacking(method)
    }
    fits = replace(fits, methods=tuple(method.name for method in chosen), panels=panels)

    results, skipped, notes = [], {}, list(fits.notes)
    for method in chosen:
        if needed := lacking(method):
            skipped[method.name] = f"It needs {needed}: give {_OPTION_FOR[needed]}."
            continue
        found = method.fit(fits.batch_for(method), settings.level, fits.randomization_for(method))
        if found.failures:
            skipped[method.name] = remarks.why_skipped(trial, next(iter(found.failures)))
        else:
            results.append(_result(method, found, trial, fits))
            notes += remarks.on_fit(method, results[-1], found, trial, settings.level)
            notes += remarks.on_cells(method, trial, fits)
    answered = [method for method in chosen if method.name not in skipped]
    notes = [*remarks.on_allocations(fits, answered), *notes]
    return replace(fits, results=tuple(results), skipped=skipped, notes=tuple(notes))
