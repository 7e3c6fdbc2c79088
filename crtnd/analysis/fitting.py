"""Fit the chosen methods to one trial: the whole, or a part of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from crtnd.analysis.declared import Declared, declare
from crtnd.analysis.doses import with_doses
from crtnd.analysis.methods import methods_of, named_methods
from crtnd.analysis.records import RATE_RATIO, RELATIVE_RISK, SLOPE, Note, Result
from crtnd.columns import NamedColumns
from crtnd.core.batch import Batch, Estimates
from crtnd.core.exact import Randomization
from crtnd.core.methods import Method
from crtnd.options.analysis import Settings
from crtnd.text import quoted
from crtnd.trial import BASELINE, CROSSOVER, WEDGE, Trial
from crtnd.variables import Variables, cluster_covariates, cluster_dose
from crtnd.wording import remarks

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
    method: Method, trial: Trial, columns: NamedColumns, named: Variables, fits: Fits
) -> tuple[Batch, Randomization]:
    """A baseline enters as cells, and so not as a covariate. It has no dose."""
    panel, randomization = trial.panel(with_baseline=not method.needs_dose), fits.randomization
    if panel.treated.shape[2] == 1:
        panel = trial.batch
    else:
        randomization = replace(randomization, design=fits.declared.dealing(panel.treated[0]))
    panel = replace(panel, covariates=named.for_model)
    if method.needs_dose and columns.dose is not None:
        panel = with_doses(panel, trial, columns.dose)
    return panel, randomization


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


def fit(trial: Trial, columns: NamedColumns, settings: Settings, names: Sequence[str]) -> Fits:
    """The methods named, or else all that the inputs allow. One that cannot run is skipped."""
    chosen = named_methods(names, wedge=bool(trial.periods), crossover=trial.kind == CROSSOVER)
    declared, named = declare(trial, columns), cluster_covariates(trial, columns.covariates)
    covariates = _with_baseline(trial, named)

    def lacking(method: Method) -> str | None:
        variables = named if method.uses_every_cell else covariates
        return method.lacks(covariates=bool(variables.names), dose=columns.dose is not None)

    chosen = chosen or [method for method in methods_of(trial) if not lacking(method)]
    batch = replace(trial.batch, covariates=covariates.for_model, strata=declared.strata)
    variables = [covariates]
    if columns.dose is not None and trial.periods:
        batch = with_doses(batch, trial, columns.dose)
        dose = cluster_dose(trial, columns.dose)
        doubts = [*dose.warnings, *remarks.on_dose(batch, columns.dose.name)]
        variables.append(replace(dose, notes=list(columns.dose.notes), warnings=doubts))
    elif columns.dose is not None:
        variables.append(cluster_dose(trial, columns.dose))
        batch = replace(batch, dose=variables[-1].values.T)
    fits = Fits(
        methods=tuple(method.name for method in chosen),
        declared=declared,
        randomization=Randomization(declared.design, settings.seed, settings.draws),
        covariates=covariates,
        batch=batch,
        corrected=batch.plus(settings.zero_correction),
        exactness=_exactness(trial),
    )
    on_cells = [method for method in chosen if method.uses_every_cell and not lacking(method)]
    fits = replace(fits, panels={m.name: _panel(m, trial, columns, named, fits) for m in on_cells})

    notes = [Note(words) for words in declared.notes]
    notes += [Note(words) for each in variables for words in each.notes]
    if trial.periods and covariates.names:
        notes.append(Note(f"In a {trial.kind}, only the adjusted score tests use the covariates."))
    results, skipped = [], {}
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
    notes[:0] = remarks.on_allocations(fits, [m for m in chosen if m.name not in skipped])
    warnings = [Note(words, kind="reading") for each in variables for words in each.warnings]
    return replace(
        fits,
        results=tuple(results),
        skipped=skipped,
        notes=tuple(notes),
        warnings=(*declared.warnings, *warnings),
    )
