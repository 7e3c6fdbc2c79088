"""Warn where the analysis lacks an adjustment that only participant covariates can make."""

from dataclasses import replace

import numpy as np

from crtnd.analysis.fitting import Fits, prepare
from crtnd.analysis.participants import PERIOD, period_column, varies_within
from crtnd.analysis.records import SLOPE
from crtnd.columns import NamedColumns
from crtnd.core.methods import methods_for
from crtnd.findings import Finding, Remedy, warning
from crtnd.options.analysis import Settings
from crtnd.support.text import figures, named
from crtnd.trial import Trial

# A change in the log estimate matters if it is more than this share of the interval's half-width.
LARGEST_SHIFT = 0.25


def on_cluster_means(trial: Trial, columns: NamedColumns, settings: Settings) -> list[Finding]:
    """Warn of cluster-level covariates that vary between the participants of a cluster-period."""
    rows = trial.rows
    cells = rows.cluster * trial.exposure.shape[1] + rows.period
    adjusted = {column.name for column in columns.participant_covariates}
    varying = [
        column.name
        for column in columns.covariates
        if column.name not in adjusted and varies_within(column.at(rows), cells)
    ]
    if not varying:
        return []
    remedy: dict[str, object] = {
        "participant_covariates": [*settings.participant_covariates, *varying]
    }
    others = [column.name for column in columns.covariates if column.name not in varying]
    # A method that was named may need a covariate, and then the means stay.
    if others or not (settings.primary or settings.methods):
        remedy["covariates"] = others or None
    finding = warning(
        "covariate_is_cluster_mean",
        f"The adjusted methods use only each cluster's mean of {named(varying)}, whose values vary "
        "between participants. That does not remove bias if the intervention changes who seeks "
        "care.",
        advice=("To adjust for participants' own values, give ", Remedy(**remedy), "."),
        kind="design",
        topic="covariates",
    )
    return [finding]


def on_pooled_periods(
    trial: Trial, columns: NamedColumns, settings: Settings, fits: Fits, primary: str | None
) -> list[Finding]:
    """Warn if adjusting a parallel trial for its periods would move the primary estimate."""
    pooled = next((result for result in fits.results if result.method == primary), None)
    if trial.periods or len(trial.timeline) < 2 or pooled is None:
        return []
    method = methods_for(wedge=False)[pooled.method]
    if method.family == "exact_score" or PERIOD in fits.participant_covariates:
        return []
    if method.needs_dose and columns.dose is not None:
        trial = trial.only(~np.isnan(columns.dose.at(trial.rows)))
    else:
        columns = replace(columns, dose=None)
    by_period = (*columns.participant_covariates, period_column(trial))
    inputs = prepare(trial, replace(columns, participant_covariates=by_period), settings, [method])
    # The estimate does not depend on the allocations that are drawn.
    one_draw = replace(inputs.randomization, draws=1, limit=0)
    fit = method.fit(inputs.batch_for(method), randomization=one_draw, wanted="estimate")
    values = np.array([pooled.ci_low, pooled.estimate, pooled.ci_high])
    with np.errstate(all="ignore"):
        low, estimate, high = values if pooled.scale == SLOPE else np.log(values)
        if not abs(fit.estimate[0] - estimate) > LARGEST_SHIFT * (high - low) / 2:
            return []
        adjusted = fit.estimate[0] if pooled.scale == SLOPE else np.exp(fit.estimate[0])
    remedy = Remedy(participant_covariates=[*settings.participant_covariates, PERIOD])
    finding = warning(
        "pooled_periods",
        "The primary analysis pools the periods, but the arms were tested at different times. "
        f"Adjusted for calendar time, the estimate is {figures(adjusted)} rather than "
        f"{figures(pooled.estimate)}.",
        advice=("To adjust for it, give ", remedy, "."),
        kind="design",
    )
    return [finding]
