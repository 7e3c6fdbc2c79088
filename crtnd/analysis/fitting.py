"""Fit the chosen methods to one trial: the whole, or a part of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from crtnd import reading
from crtnd.analysis.declared import Declared, declare, describe
from crtnd.analysis.methods import named_methods
from crtnd.analysis.records import RELATIVE_RISK, SLOPE, Note, Result
from crtnd.core.batch import Batch, Estimates
from crtnd.core.exact import Randomization
from crtnd.core.methods import GAP, ZERO_CELL, Method, methods_for
from crtnd.errors import InputError
from crtnd.options.analysis import Settings
from crtnd.reading.variables import Variables
from crtnd.text import figures, listing, quoted
from crtnd.trial import Trial

BASELINE = "baseline"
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


def _covariates(trial: Trial, settings: Settings) -> Variables:
    """Those named, and the baseline's log-contrast if there is one."""
    if trial.baseline is None:
        return reading.covariates(trial, settings.covariates, settings.categorical)
    names = [name for name in settings.covariates if name != BASELINE]
    variables = reading.covariates(trial, names, settings.categorical)
    note = f"The baseline's log((Y + ½)/(Z + ½)) is a covariate, called {quoted(BASELINE)}."
    return replace(
        variables,
        names=[*variables.names, BASELINE],
        values=np.column_stack([variables.values, trial.baseline]),
        reference=[*variables.reference, False],
        parts=[*variables.parts, (BASELINE, None)],
        notes=[*variables.notes, note],
    )


def _cells(trial: Trial, mask: np.ndarray) -> str:
    names = []
    for place in np.argwhere(mask):
        period = f" in period {quoted(trial.periods[place[1]])}" if trial.periods else ""
        names.append(f"cluster {quoted(trial.clusters[place[0]])}{period}")
    return listing(names, 30 if not trial.periods else 6)


def _why_skipped(trial: Trial, reason: str) -> str:
    batch = trial.batch
    if reason == GAP:
        gaps = _cells(trial, (batch.zero_cells & ~batch.observed)[0])
        return (
            "It needs every cell of the periods that have both arms, and these are unobserved: "
            f"{gaps}. Use score, which takes the cells that there are."
        )
    if reason == ZERO_CELL:
        return (
            "The log-contrast is undefined because of a zero count in "
            f"{_cells(trial, batch.zero_cells[0])}. Use score, which takes no log of a count."
        )
    return f"{reason[0].upper()}{reason[1:]}."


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


def _remarks(method: Method, result: Result, fit: Estimates, trial: Trial) -> list[Note]:
    """Those of kind "caution" become warnings if this method is the headline."""
    cautions = [method.caveat] if method.caveat else []
    cautions += [caution for caution, mask in fit.cautions.items() if mask[0]]
    if fit.gap is not None and np.isfinite(fit.gap).all():
        below, above = (figures(float(end[0])) for end in fit.gap)
        cautions.append(f"the confidence set is in two pieces, up to {below} and from {above} up")
    routine = []
    if result.p_value_mcse is not None:
        routine.append(f"the p-value has a Monte Carlo error of {result.p_value_mcse:.1e}")
    if trial.periods and method.name == "glmm":
        used = np.array(trial.periods)[trial.batch.mixed_periods]
        routine.append(
            f"it uses only the periods that have both arms ({listing(used)}), as the paper does; "
            "glmm_all_periods uses all"
        )
    notes = [Note(f"{method.name}: {words}.", method.name, "caution") for words in cautions]
    return notes + [Note(f"{method.name}: {words}.", method.name) for words in routine]


def fit(trial: Trial, settings: Settings, names: Sequence[str]) -> Fits:
    """The methods named, or else all that the inputs allow. One that cannot run is skipped."""
    wedge = bool(trial.periods)
    if wedge and settings.dose is not None:
        raise InputError("There is no dose-response method for a stepped wedge. Leave out --dose.")
    chosen = named_methods(names, wedge=wedge)
    declared, covariates = declare(trial, settings), _covariates(trial, settings)
    randomization = Randomization(declared.design, settings.seed, settings.draws)
    given = {"covariates": bool(covariates.names), "dose": settings.dose is not None}
    chosen = chosen or [m for m in methods_for(wedge=wedge).values() if not m.lacks(**given)]

    batch = replace(trial.batch, covariates=covariates.for_model, strata=declared.strata)
    columns = [covariates]
    if settings.dose is not None:
        columns.append(reading.dose(trial, settings.dose))
        batch = replace(batch, dose=columns[-1].values.T)
    corrected = batch.plus(settings.zero_correction)

    routine = declared.notes + [note for each in columns for note in each.notes]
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
            skipped[method.name] = _why_skipped(trial, next(iter(fits.failures)))
        else:
            results.append(_result(method, fits, randomization, batch))
            notes += _remarks(method, results[-1], fits, trial)
    if any(result.allocations for result in results):
        notes.insert(0, Note(describe(randomization)))
    warnings = [Note(words, kind="reading") for each in columns for words in each.warnings]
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
