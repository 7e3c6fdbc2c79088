"""Fit the chosen methods to one trial: the whole, or a part of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from crtnd.analysis.declared import Declared, declare
from crtnd.analysis.methods import named_methods
from crtnd.analysis.records import RELATIVE_RISK, SLOPE, Note, Result
from crtnd.columns import NamedColumns
from crtnd.core.batch import Batch, Estimates
from crtnd.core.exact import Randomization
from crtnd.core.methods import Method, methods_for
from crtnd.errors import InputError
from crtnd.options.analysis import Settings
from crtnd.text import quoted
from crtnd.trial import BASELINE, Trial
from crtnd.variables import Variables, cluster_covariates, cluster_dose
from crtnd.wording import remarks

_OPTION_FOR = {"a dose": "--dose", "covariates": "--covariates"}


@dataclass(frozen=True, eq=False)
class Fits:
    """What the methods were given, and what they gave.

    `corrected` is `batch` with any zero correction, for the methods built on the log-contrast.
    """

    methods: tuple[str, ...]
    declared: Declared
    randomization: Randomization
    covariates: Variables
    batch: Batch
    corrected: Batch
    results: tuple[Result, ...]
    skipped: dict[str, str]
    notes: tuple[Note, ...]
    warnings: tuple[Note, ...]

    def batch_for(self, method: Method) -> Batch:
        return self.corrected if method.needs_log_contrast else self.batch


def _covariates(trial: Trial, columns: NamedColumns) -> Variables:
    """Those named, and the baseline's log-contrast if there is one."""
    variables = cluster_covariates(trial, columns.covariates)
    if trial.baseline is None:
        return variables
    note = f"The baseline's log((Y + ½)/(Z + ½)) is a covariate, called {quoted(BASELINE)}."
    return replace(
        variables,
        names=[*variables.names, BASELINE],
        values=np.column_stack([variables.values, trial.baseline]),
        reference=[*variables.reference, False],
        parts=[*variables.parts, (BASELINE, None)],
        notes=[*variables.notes, note],
    )


def _result(method: Method, fit: Estimates, randomization: Randomization, batch: Batch) -> Result:
    values = np.concatenate([fit.estimate, fit.low, fit.high])
    with np.errstate(over="ignore"):
        estimate, low, high = (values if method.needs_dose else np.exp(values)).tolist()
    p_value, mcse = float(fit.p_value[0]), None
    design = "stepped wedge" if batch.is_wedge else "complete"
    if method.exact or (method.is_score_test and batch.strata is not None):
        design = randomization.design.name
    if method.exact is None:
        inference = "t" if method.is_score_test else "normal"
    elif randomization.enumerated:
        inference = "enumerated"
    else:
        inference, mcse = "sampled", math.sqrt(p_value * (1 - p_value) / randomization.draws)
    return Result(
        method=method.name,
        estimate=estimate,
        std_error=None if fit.std_error is None else float(fit.std_error[0]),
        ci_low=low,
        ci_high=high,
        p_value=p_value,
        scale=SLOPE if method.needs_dose else RELATIVE_RISK,
        design=design,
        inference=inference,
        allocations=randomization.count if method.exact else None,
        p_value_mcse=mcse,
    )


def fit(trial: Trial, columns: NamedColumns, settings: Settings, names: Sequence[str]) -> Fits:
    """The methods named, or else all that the inputs allow. One that cannot run is skipped."""
    wedge = bool(trial.periods)
    if wedge and columns.dose is not None:
        raise InputError("There is no dose-response method for a stepped wedge. Leave out --dose.")
    chosen = named_methods(names, wedge=wedge)
    declared, covariates = declare(trial, columns), _covariates(trial, columns)
    randomization = Randomization(declared.design, settings.seed, settings.draws)
    given = {"covariates": bool(covariates.names), "dose": columns.dose is not None}
    chosen = chosen or [m for m in methods_for(wedge=wedge).values() if not m.lacks(**given)]

    batch = replace(trial.batch, covariates=covariates.for_model, strata=declared.strata)
    variables = [covariates]
    if columns.dose is not None:
        variables.append(cluster_dose(trial, columns.dose))
        batch = replace(batch, dose=variables[-1].values.T)
    corrected = batch.plus(settings.zero_correction)

    routine = declared.notes + [note for each in variables for note in each.notes]
    if wedge and covariates.names:
        routine.append("In a stepped wedge, only score_adjusted uses the covariates.")
    notes, results, skipped = [*map(Note, routine)], [], {}
    for method in chosen:
        if lacking := method.lacks(**given):
            skipped[method.name] = f"It needs {lacking}: give {_OPTION_FOR[lacking]}."
            continue
        fits = method.fit(
            corrected if method.needs_log_contrast else batch, settings.level, randomization
        )
        if fits.failures:
            skipped[method.name] = remarks.why_skipped(trial, next(iter(fits.failures)))
        else:
            results.append(_result(method, fits, randomization, batch))
            notes += remarks.on_fit(method, results[-1], fits, trial)
    if any(result.allocations for result in results):
        notes.insert(0, Note(remarks.on_allocations(randomization)))
    warnings = [Note(words, kind="reading") for each in variables for words in each.warnings]
    return Fits(
        methods=tuple(method.name for method in chosen),
        declared=declared,
        randomization=randomization,
        covariates=covariates,
        batch=batch,
        corrected=corrected,
        results=tuple(results),
        skipped=skipped,
        notes=tuple(notes),
        warnings=(*declared.warnings, *warnings),
    )
