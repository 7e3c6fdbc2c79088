"""Analyse one trial with every method that applies to it."""

import math
from dataclasses import replace

import numpy as np

from crtnd import options, randomization, reading
from crtnd.bundled import provenance_notes
from crtnd.core import exact
from crtnd.core.batch import Estimates
from crtnd.core.methods import ZERO_CELL, Method, methods_for
from crtnd.errors import InputError
from crtnd.reading import Tabular, read_trial
from crtnd.results import RELATIVE_RISK, SLOPE, Analysis, Result
from crtnd.text import figures, listing, quoted
from crtnd.trial import Trial

_OPTION_FOR = {"a dose": "--dose", "covariates": "--covariates"}


def _zero_cell_reason(trial: Trial) -> str:
    cells = [
        f"cluster {quoted(trial.clusters[i])}"
        + "".join(f" in period {quoted(trial.periods[t])}" for t in period)
        for i, *period in np.argwhere(trial.batch.zero_cells[0])
    ]
    return (
        f"The log-contrast is undefined because of a zero count in {listing(cells, 30)}. Give "
        "--zero-correction 0.5 to add that much to both counts of every cluster."
    )


def _result(method: Method, fit: Estimates, plan: exact.Randomization, wedge: bool) -> Result:
    values = np.concatenate([fit.estimate, fit.low, fit.high])
    with np.errstate(over="ignore"):
        estimate, low, high = (values if method.needs_dose else np.exp(values)).tolist()
    p_value = float(fit.p_value[0])
    sampled = method.exact is not None and not plan.enumerated
    return Result(
        method=method.name,
        estimate=estimate,
        std_error=None if fit.std_error is None else float(fit.std_error[0]),
        ci_low=low,
        ci_high=high,
        p_value=p_value,
        scale=SLOPE if method.needs_dose else RELATIVE_RISK,
        design=plan.design.name if method.exact else "stepped wedge" if wedge else "complete",
        inference="sampled" if sampled else "enumerated" if method.exact else "normal",
        allocations=plan.count if method.exact else None,
        p_value_mcse=math.sqrt(p_value * (1 - p_value) / plan.draws) if sampled else None,
    )


def _remarks(method: Method, result: Result, fit: Estimates) -> list[str]:
    remarks = [method.caveat] if method.caveat else []
    remarks += [caution for caution, mask in fit.cautions.items() if mask[0]]
    if fit.gap is not None and np.isfinite(fit.gap).all():
        below, above = (figures(float(end[0])) for end in fit.gap)
        remarks.append(f"the confidence set is in two pieces, up to {below} and from {above} up")
    if result.p_value_mcse is not None:
        remarks.append(f"the p-value has a Monte Carlo error of {result.p_value_mcse:.1e}")
    return [f"{result.method}: {remark}." for remark in remarks]


def analyze(
    trial: Trial | Tabular,
    *,
    covariates: options.Names = None,
    categorical: options.Names = None,
    dose: str | None = None,
    methods: options.Names = None,
    level: float = 0.95,
    strata: str | None = None,
    allocations: Tabular | None = None,
    zero_correction: float | None = None,
    seed: int = 0,
    draws: int = exact.DRAWS,
) -> Analysis:
    """Estimate the relative risk. A method that cannot run is skipped, with its reason.

    `strata` or `allocations` declare a restricted randomization for the exact methods, which take
    `draws` allocations with `seed` where the design is too large to enumerate. `categorical` names
    covariates whose numbers are codes. docs/methods.md defines each method.
    """
    trial = trial if isinstance(trial, Trial) else read_trial(trial)
    level, correction = options.level(level), options.zero_correction(zero_correction)
    names, wedge = options.names(covariates), bool(trial.periods)
    given = {"covariates": bool(names), "dose": dose is not None}
    chosen = options.methods(methods, wedge=wedge) or [
        method for method in methods_for(wedge=wedge).values() if not method.lacks(**given)
    ]
    design, notes, listed = randomization.declare(trial, strata, allocations)
    draws = options.whole(draws, "The number of draws", 19, exact.ENUMERATION_LIMIT)
    plan = exact.Randomization(design, options.seed(seed), draws)
    if any(method.exact for method in chosen):
        notes.insert(0, randomization.describe(plan))

    variables = reading.covariates(trial, names, options.names(categorical))
    doses = reading.dose(trial, dose)
    notes += [*trial.warnings, *variables.warnings, *variables.notes, *doses.notes]
    batch = trial.batch
    if wedge and dose is not None:
        raise InputError("There is no dose-response method for a stepped wedge. Leave out --dose.")
    if wedge and names:
        notes.append("The stepped-wedge methods take no covariates: no estimate here is adjusted.")
    elif not wedge:
        dose_values = None if dose is None else doses.values.T
        batch = replace(batch, covariates=variables.for_model, dose=dose_values)
    corrected = batch.plus(correction)
    if correction:
        notes.append(
            f"A zero correction of {correction:g} was added to both counts of every cluster, for "
            "the methods built on the log-contrast alone. It pulls sparse clusters towards even "
            "odds, and exactness is approximate where care-seeking differs between the arms."
        )

    results, skipped = [], {}
    for method in chosen:
        if lacking := method.lacks(**given):
            skipped[method.name] = f"It needs {lacking}: give {_OPTION_FOR[lacking]}."
            continue
        fit = method.fit(corrected if method.needs_log_contrast else batch, level, plan)
        if ZERO_CELL in fit.failures:
            skipped[method.name] = _zero_cell_reason(trial)
        elif reason := next(iter(fit.failures), None):
            skipped[method.name] = f"{reason[0].upper()}{reason[1:]}."
        else:
            results.append(_result(method, fit, plan, wedge))
            notes += _remarks(method, results[-1], fit)
    notes += provenance_notes(trial.origin.checksum, [*variables.names, *doses.names])
    settings = {
        "methods": [method.name for method in chosen],
        "covariates": names,
        "categorical": options.names(categorical),
        "dose": dose,
        "strata": strata,
        "allocations": listed,
        "zero_correction": correction,
        "seed": plan.seed,
        "draws": draws,
    }
    return Analysis(
        trial, tuple(results), skipped, tuple(notes), level, settings, corrected, plan, variables
    )
