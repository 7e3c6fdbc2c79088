"""Descriptions of an analysed trial: its clusters, their balance, and each one's influence."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crtnd.analysis.influence import leave_one_out as leave_one_out
from crtnd.analysis.results import Analysis
from crtnd.core import wedge
from crtnd.core.batch import NoEstimate
from crtnd.core.exact import NullDistribution
from crtnd.core.linalg import Array, Mask
from crtnd.errors import InputError


def cluster_contrasts(analysis: Analysis) -> pd.DataFrame:
    """The trial's table with each row's log-contrast (NaN at a zero cell) and any dose."""
    batch = analysis.fits.corrected
    defined = (batch.positives > 0) & (batch.negatives > 0)
    frame = analysis.trial.to_frame()
    frame["log_contrast"] = np.where(defined, batch.log_contrast, np.nan)[batch.observed]
    return frame if batch.dose is None else frame.assign(dose=batch.dose[0])


def period_contrasts(analysis: Analysis) -> pd.DataFrame:
    """Δ(L) and its standard error in each period of a stepped wedge that has both arms."""
    batch = analysis.fits.corrected
    if batch.has_zero_cell[0]:
        raise InputError(
            "A zero or unobserved cell leaves a period's log-contrast undefined. Use by_exposure, "
            "which rests on the score test."
        )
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
    test = analysis.method(analysis[method].method).exact
    if test is None:
        raise InputError(f"{method} has no null distribution. Choose an exact method.")
    with np.errstate(all="ignore"):
        return test(analysis.fits.corrected, analysis.fits.randomization).statistics()


def balance(analysis: Analysis) -> pd.DataFrame:
    """Covariate means by arm. A stepped wedge compares its earlier and later starters."""
    variables, starts = analysis.fits.covariates, analysis.trial.starts
    first = starts < starts.mean()
    means = [variables.values[group].mean(axis=0) for group in (first, ~first)]
    spread = variables.values.std(axis=0, ddof=1)
    standardized = (means[0] - means[1]) / np.where(spread > 0, spread, np.nan)
    columns = {"first": means[0], "second": means[1], "standardized": standardized}
    return pd.DataFrame(columns, variables.names)


def _by_period(analysis: Analysis) -> tuple[Array, Array, Mask, Mask]:
    """Positives, negatives, and each arm's compared cells, all as (clusters, periods)."""
    batch = analysis.trial.batch
    shape, treated = (batch.n_clusters, -1), batch.treated > 0
    arms = (batch.compared & treated).reshape(shape), (batch.compared & ~treated).reshape(shape)
    return batch.positives.reshape(shape), batch.negatives.reshape(shape), *arms


def intracluster_correlation(analysis: Analysis) -> float:
    """Of a positive result, by analysis of variance within arms (and periods); NaN if undefined."""
    positives, negatives, treated, control = _by_period(analysis)
    between = within = size_sum = degrees = within_degrees = 0.0
    for arm in (treated, control):
        for t in np.flatnonzero(arm.any(axis=0)):
            y, n = positives[arm[:, t], t], (positives + negatives)[arm[:, t], t]
            between += n @ (y / n - y.sum() / n.sum()) ** 2
            within += float(y @ (1 - y / n))
            size_sum += n.sum() - n @ n / n.sum()
            degrees += len(n) - 1
            within_degrees += n.sum() - len(n)
    if not (degrees and within_degrees and between + within):
        return math.nan
    between, within, size = between / degrees, within / within_degrees, size_sum / degrees
    return float((between - within) / (between + (size - 1) * within))


@dataclass(frozen=True)
class CareSeeking:
    """The arms' ratio of test-negatives a cell. `filled` counts the gaps that the test filled."""

    ratio: float
    p_value: float
    filled: int


def care_seeking(analysis: Analysis) -> CareSeeking | None:
    """The ratio, and the randomization test of the difference; None with no control negatives."""
    _, negatives, treated, control = _by_period(analysis)
    mixed = treated.any(axis=0)
    means = [
        (negatives * arm).sum(axis=0)[mixed] / arm.sum(axis=0)[mixed] for arm in (treated, control)
    ]
    if not means[1].sum():
        return None
    # A gap takes its cluster's usual share of its period's negatives, whichever arm it is in.
    batch = analysis.trial.batch
    seen = batch.observed.reshape(negatives.shape)
    by_period = negatives.sum(axis=0) / seen.sum(axis=0)
    usual = negatives.sum(axis=1) / np.maximum(seen @ by_period, 1e-9)
    values = np.where(seen, negatives, np.outer(usual, by_period)).reshape(batch.treated.shape)
    null = NullDistribution(values, batch.treated, batch.treated, analysis.fits.randomization)
    ratio = float(means[0].sum() / means[1].sum())
    return CareSeeking(ratio, float(null.p_value()[0]), int((~seen[:, mixed]).sum()))
