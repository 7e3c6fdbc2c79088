"""Measure how much clusters differ: intracluster correlations and coefficients of variation."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from crtnd.core.batch import Batch
from crtnd.core.linalg import Array

# With more clusters than this, the jackknife leaves out several at a time.
MOST_DELETIONS = 100


class Correlation(NamedTuple):
    """An estimate and its confidence limits, each of which is NaN where it is undefined."""

    estimate: float
    low: float
    high: float


def _by_group(batch: Batch) -> tuple[Array, Array]:
    """Return the positives and tests as (clusters, groups). A group is one arm in one period."""
    arms = [batch.compared & (batch.treated == arm) for arm in (1, 0)]

    def grouped(counts: Array) -> Array:
        return np.hstack([(counts * arm).reshape(batch.n_clusters, -1) for arm in arms])

    return grouped(batch.positives), grouped(batch.tests)


def _between_cluster_variance(residuals: Array, tests: Array) -> float:
    """Estimate the covariance of a cluster's shares of positives in two periods, by moments.

    If each cluster's shares are all off by uᵢ, its residuals add up to row i of (D − nSᵀ)u, where D
    has the clusters' sizes, n the tests and S each cluster's share of its group.
    """
    shares = tests / tests.sum(axis=0)
    sizes = tests.sum(axis=1)
    cross_products = (residuals.sum(axis=1) ** 2).sum() - (residuals**2).sum()
    # What each of those two sums of squares is expected to be, for each unit of variance.
    of_cluster_sums = (
        sizes @ sizes
        - 2 * sizes @ (tests * shares).sum(axis=1)
        + ((tests.T @ tests) * (shares.T @ shares)).sum()
    )
    of_residuals = (tests**2 * (1 - 2 * shares + (shares**2).sum(axis=0))).sum()
    expected = of_cluster_sums - of_residuals
    return float(cross_products / expected) if expected > 1e-9 * of_residuals else math.nan


def _estimates(positives: Array, tests: Array) -> tuple[float, float, float]:
    """Return the correlations within and between periods, and a cluster-period's typical size."""
    in_use = tests.any(axis=0)
    positives = positives[:, in_use]
    tests = tests[:, in_use]
    totals = tests.sum(axis=0)
    between_degrees = np.count_nonzero(tests) - len(totals)
    within_degrees = totals.sum() - np.count_nonzero(tests)
    if not between_degrees or not within_degrees:
        return math.nan, math.nan, math.nan
    residuals = positives - tests * positives.sum(axis=0) / totals
    divisors = np.where(tests > 0, tests, 1)
    between_mean_square = (residuals**2 / divisors).sum() / between_degrees
    within_mean_square = (positives * (1 - positives / divisors)).sum() / within_degrees
    size = (totals - (tests**2).sum(axis=0) / totals).sum() / between_degrees
    variance = (between_mean_square - within_mean_square) / size
    total = variance + within_mean_square
    if not total > 0:
        return math.nan, math.nan, math.nan
    return variance / total, _between_cluster_variance(residuals, tests) / total, size


def correlations(batch: Batch, level: float) -> tuple[Correlation, Correlation]:
    """Estimate the intracluster correlation of a positive result, within and between periods.

    The first is by analysis of variance within arms, in the periods that have both. Each interval
    is from a jackknife over clusters, on the less skewed scale of the log design effect.
    """
    positives, tests = _by_group(batch)
    *estimates, size = _estimates(positives, tests)
    count = min(batch.n_clusters, MOST_DELETIONS)
    deletion = np.arange(batch.n_clusters) % count
    without = [_estimates(positives[deletion != k], tests[deletion != k])[:2] for k in range(count)]
    with np.errstate(all="ignore"):
        centres = np.log1p((size - 1) * np.array(estimates))
        errors = np.sqrt((count - 1) * np.log1p((size - 1) * np.array(without)).var(axis=0))
        margins = stdtrit(count - 2, (1 + level) / 2) * errors
        lows = np.expm1(centres - margins) / (size - 1)
        highs = np.minimum(np.expm1(centres + margins) / (size - 1), 1)
    within, between = (Correlation(*map(float, each)) for each in zip(estimates, lows, highs))  # noqa: B905
    return within, between


def coefficients_of_variation(batch: Batch) -> tuple[float, float]:
    """Return the clusters' coefficient of variation in risk, k, and that in size.

    k is the SD of the true share of positives, or of the true rate, over its mean, within arms and
    periods. It is a moment estimate that is net of sampling error, and is NaN if it is undefined.
    """
    positives, tests = _by_group(batch)
    sizes = tests.sum(axis=1)
    with np.errstate(all="ignore"):
        share = positives.sum(axis=0) / tests.sum(axis=0)
        informative = (share > 0) & (batch.is_rate | (share < 1))
        share = share[informative]
        expected = tests[:, informative] * share
        # The inverse of the sampling variance of observed over expected positives.
        weights = expected if batch.is_rate else expected / (1 - share)
        pearson = np.nansum(weights * (positives[:, informative] / expected - 1) ** 2)
        degrees = np.count_nonzero(weights) - len(share)
        totals = weights.sum(axis=0)
        excess = (pearson - degrees) / (totals - (weights**2).sum(axis=0) / totals).sum()
    in_risk = math.sqrt(max(excess, 0)) if degrees > 0 else math.nan
    return in_risk, float(sizes.std(ddof=1) / sizes.mean())
