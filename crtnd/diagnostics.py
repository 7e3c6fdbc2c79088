"""Descriptions of an analysed trial: its clusters, their balance, and each one's influence."""

import numpy as np
import pandas as pd

from crtnd.core import wedge
from crtnd.core.batch import NoEstimate
from crtnd.core.designs import Shuffled
from crtnd.core.methods import methods_for
from crtnd.errors import InputError
from crtnd.results import Analysis


def _require_log_contrasts(analysis: Analysis) -> None:
    if analysis._batch.has_zero_cell[0]:
        raise InputError("A zero count leaves a log-contrast undefined. Give a zero correction.")


def cluster_contrasts(analysis: Analysis) -> pd.DataFrame:
    """The trial's table with each row's log-contrast (NaN at a zero cell) and any dose."""
    batch = analysis._batch
    defined = (batch.positives > 0) & (batch.negatives > 0)
    frame = analysis.trial.to_frame()
    frame["log_contrast"] = np.where(defined, batch.log_contrast, np.nan).ravel()
    return frame if batch.dose is None else frame.assign(dose=batch.dose[0])


def period_contrasts(analysis: Analysis) -> pd.DataFrame:
    """Δ(L) and its standard error in each period of a stepped wedge that has both arms."""
    _require_log_contrasts(analysis)
    batch = analysis._batch
    try:
        errors = np.sqrt(np.diag(wedge.estimated_covariance(batch)[0]).clip(0))
    except NoEstimate:
        errors = np.full(batch.mixed_periods.sum(), np.nan)
    periods = np.array(analysis.trial.periods)[batch.mixed_periods]
    return pd.DataFrame(
        {"contrast": wedge.period_contrasts(batch)[0], "std_error": errors}, periods
    )


def null_distribution(analysis: Analysis, method: str) -> tuple[np.ndarray, float]:
    """An exact method's statistic under each allocation with no effect, and as observed."""
    batch, name = analysis._batch, analysis[method].method
    test = methods_for(wedge=batch.is_wedge)[name].exact
    if test is None:
        raise InputError(f"{method} has no null distribution. Choose an exact method.")
    return test(batch, analysis._plan).statistics()


def balance(analysis: Analysis) -> pd.DataFrame:
    """Covariate means by arm. A stepped wedge compares its earlier and later starters."""
    variables, time_treated = analysis._covariates, analysis._batch.treated[0]
    if analysis.trial.periods:
        time_treated = time_treated.mean(axis=1)
    first = time_treated > time_treated.mean()
    means = [variables.values[group].mean(axis=0) for group in (first, ~first)]
    spread = variables.values.std(axis=0, ddof=1)
    standardized = (means[0] - means[1]) / np.where(spread > 0, spread, np.nan)
    columns = {"first": means[0], "second": means[1], "standardized": standardized}
    return pd.DataFrame(columns, variables.names)


def leave_one_out(analysis: Analysis) -> pd.Series:
    """The `log_contrast_exact` estimate without each cluster; NaN if no comparison is left."""
    _require_log_contrasts(analysis)
    batch, design = analysis._batch, analysis._plan.design
    strata = design.strata if isinstance(design, Shuffled) else None
    estimates = []
    for left_out in range(batch.n_clusters):
        kept = np.arange(batch.n_clusters) != left_out
        treated = batch.treated[:, kept]
        weights = Shuffled(treated[0], None if strata is None else strata[kept]).weights(treated)[0]
        contrast = weights @ batch.log_contrast[0, kept].ravel()
        estimates.append(np.exp(contrast) if weights.any() else np.nan)
    return pd.Series(estimates, analysis.trial.clusters)
