"""Descriptions of an analysed trial: its clusters, their balance, and each one's influence."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from crtnd.analysis.fitting import fit
from crtnd.analysis.influence import leave_one_out as leave_one_out
from crtnd.analysis.records import Part
from crtnd.analysis.results import Analysis
from crtnd.columns import NamedColumns, TypedColumn
from crtnd.core import wedge
from crtnd.core.batch import NoEstimate
from crtnd.core.exact import NullDistribution
from crtnd.core.linalg import Mask
from crtnd.errors import InputError
from crtnd.trial import PARALLEL, Trial
from crtnd.wording.terms import terms

# Besides the exact score tests, these fit the periods that have one arm only.
_ON_ALL_PERIODS = ("glmm_all_periods", "gee", "gee_no_period")


def cluster_contrasts(analysis: Analysis) -> pd.DataFrame:
    """The trial's table with each row's log-contrast (NaN at a zero cell) and any dose."""
    batch = analysis.fits.corrected
    defined = (batch.positives > 0) & (batch.negatives > 0)
    frame = analysis.trial.to_frame()
    frame["log_contrast"] = np.where(defined, batch.log_contrast, np.nan)[batch.observed]
    return frame if batch.dose is None else frame.assign(dose=batch.dose[batch.observed])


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
    entry, fits = analysis.method(analysis[method].method), analysis.fits
    if entry.exact is None:
        raise InputError(f"{method} has no null distribution. Choose an exact method.")
    with np.errstate(all="ignore"):
        return entry.exact(fits.batch_for(entry), fits.randomization_for(entry)).statistics()


def cells_used(analysis: Analysis, method: str) -> Mask:
    """Which cells of the trial's batch enter this method's fit."""
    batch = analysis.trial.batch
    if analysis.method(method).uses_every_cell or method in _ON_ALL_PERIODS:
        return batch.observed
    return batch.compared


def frequency_by_period(trial: Trial) -> pd.DataFrame:
    """How common the disease was in each period of the timeline, with a column for each arm."""
    panel = trial.panel(with_baseline=False)
    by_arm = {}
    for arm in (0, 1):
        counts = np.array([panel.positives[0], panel.negatives[0]]) * (panel.treated[0] == arm)
        with np.errstate(all="ignore"):
            by_arm[arm] = terms(trial).frequencies(*counts.sum(axis=1))
    return pd.DataFrame(by_arm, trial.timeline)


def one_period(analysis: Analysis, place: int) -> Part:
    """The period in that place as a parallel trial, by `score`, within any strata."""
    trial, rows, codes = analysis.trial, analysis.trial.rows, analysis.fits.declared.strata
    columns = NamedColumns()
    if codes is not None:
        levels = tuple(map(str, range(codes.max() + 1)))
        strata = TypedColumn("strata", codes[rows.cluster].astype(float), rows.numbers, levels)
        columns = NamedColumns(strata=strata)
    own, keys = rows.period == place, {"period": trial.periods[place]}
    alone = replace(trial.with_counts(rows.positives * own, rows.negatives * own), kind=PARALLEL)
    if alone.batch.compared.any():
        # There may be no stratum with both arms.
        with suppress(InputError):
            fits = fit(alone, columns, analysis.settings, ["score"])
            return Part(keys, alone, fits.results, fits.skipped)
    return Part(keys, alone, (), {"score": "It does not have both arms."})


def balance(analysis: Analysis) -> pd.DataFrame:
    """Covariate means by arm. A stepped wedge compares its earlier and later starters."""
    variables, starts = analysis.fits.covariates, analysis.trial.starts
    first = starts < starts.mean()
    means = [variables.values[group].mean(axis=0) for group in (first, ~first)]
    spread = variables.values.std(axis=0, ddof=1)
    standardized = (means[0] - means[1]) / np.where(spread > 0, spread, np.nan)
    columns = {"first": means[0], "second": means[1], "standardized": standardized}
    return pd.DataFrame(columns, variables.names)


@dataclass(frozen=True)
class CareSeeking:
    """The arms' ratio of test-negatives a cell. `filled` counts the gaps that the test filled."""

    ratio: float
    p_value: float
    filled: int


def care_seeking(analysis: Analysis) -> CareSeeking | None:
    """The ratio, and the randomization test of the difference; None with no control negatives."""
    batch = analysis.trial.batch
    shape = (batch.n_clusters, -1)
    negatives = batch.negatives.reshape(shape)
    treated, control = ((batch.compared & (batch.treated == arm)).reshape(shape) for arm in (1, 0))
    mixed = treated.any(axis=0)
    means = [
        (negatives * arm).sum(axis=0)[mixed] / arm.sum(axis=0)[mixed] for arm in (treated, control)
    ]
    if batch.is_rate or not means[1].sum():
        return None
    # A gap takes its cluster's usual share of its period's negatives, whichever arm it is in.
    seen = batch.observed.reshape(negatives.shape)
    per_period = negatives.sum(axis=0) / seen.sum(axis=0)
    usual = negatives.sum(axis=1) / np.maximum(seen @ per_period, 1e-9)
    values = np.where(seen, negatives, np.outer(usual, per_period)).reshape(batch.treated.shape)
    null = NullDistribution(values, batch.treated, batch.treated, analysis.fits.randomization)
    ratio = float(means[0].sum() / means[1].sum())
    return CareSeeking(ratio, float(null.p_value()[0]), int((~seen[:, mixed]).sum()))
