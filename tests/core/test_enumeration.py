"""The paper's theorems, over every allocation of a small design."""

import numpy as np
import pytest
from helpers import allocations, every_trial, rollouts

from crtnd.core import wedge
from crtnd.core.designs import Listed, Shuffled
from crtnd.core.exact import Randomization
from crtnd.core.methods import PARALLEL, WEDGE

RISK = 0.4


def world(seed, treated, *, tied=False, covariates=None):
    """Ascertainment rises with risk, which is the case that biases the older estimators."""
    rng, shape = np.random.default_rng(seed), treated.shape[1:]
    positives = rng.integers(1, 3, shape) * 10.0 if tied else rng.uniform(5, 60, shape)
    negatives = np.full(shape, 100.0) if tied else rng.uniform(80, 300, shape)
    batch = every_trial(positives, negatives, treated, RISK, positives / 60, covariates)
    return batch, np.log(positives / negatives)


@pytest.mark.parametrize(("m", "m1"), [(8, 4), (9, 3), (10, 7)])
def test_log_contrast_is_unbiased_with_the_stated_variance(m, m1):
    batch, untreated = world(m, allocations(m, m1))
    fits = PARALLEL["log_contrast"].fit(batch)
    variance = m / (m1 * (m - m1)) * untreated.var(ddof=1)
    assert fits.estimate.mean() == pytest.approx(np.log(RISK), abs=1e-12)
    assert fits.estimate.var() == pytest.approx(variance)
    assert np.mean(fits.std_error**2) == pytest.approx(variance)


def test_odds_ratio_is_biased_on_the_same_trials():
    batch, _ = world(8, allocations(8, 4))
    assert PARALLEL["odds_ratio"].fit(batch).estimate.mean() - np.log(RISK) > 0.05


def test_adjusting_by_the_best_slope_removes_the_variance_that_it_explains():
    treated = allocations(10, 4)
    batch, untreated = world(3, treated)
    x = untreated + np.random.default_rng(1).normal(0, 0.3, 10)
    slope = np.polyfit(x, untreated, 1)[0]
    adjusted = every_trial(np.exp(untreated - slope * x), 1.0, treated, RISK, 1.0)
    plain, better = (PARALLEL["log_contrast"].fit(each).estimate for each in (batch, adjusted))
    assert better.mean() == pytest.approx(np.log(RISK), abs=1e-12)
    assert better.var() == pytest.approx(plain.var() - 10 / 24 * slope**2 * x.var(ddof=1))


@pytest.mark.parametrize(
    "starts", [(2, 2, 3, 3, 4, 4), (2, 2, 2, 4, 4, 5, 5), (1, 1, 3, 3, 3, 4, 4)], ids=str
)
def test_wedge_is_unbiased_with_the_stated_covariance(starts):
    batch, _ = world(5, rollouts(starts, 4))
    truth = np.cov(wedge.period_contrasts(batch).T, ddof=0)
    equal = WEDGE["log_contrast"].fit(batch)
    optimal = WEDGE["log_contrast_optimal"].fit(batch, truth=np.log(RISK))
    assert wedge.period_contrasts(batch).mean(axis=0) == pytest.approx(np.log(RISK))
    assert wedge.estimated_covariance(batch).mean(axis=0) == pytest.approx(truth)
    assert equal.estimate[equal.answered] == pytest.approx(
        wedge.period_contrasts(batch).mean(axis=1)[equal.answered]
    )
    assert optimal.estimate.mean() == pytest.approx(np.log(RISK))
    assert optimal.std_error**2 == pytest.approx(1 / np.linalg.inv(truth).sum())
    assert optimal.estimate.var() == pytest.approx(optimal.std_error[0] ** 2)


def stratified(strata, observed):
    strata, observed = np.array(strata), np.array(observed)
    every = allocations(len(strata), observed.sum())
    member = np.eye(strata.max() + 1)[strata]
    return every[(every @ member == observed @ member).all(axis=1)], Shuffled(observed, strata)


def listed():
    half = allocations(10, 5)[::7]
    both = np.vstack([half, 1 - half, half[:3], 1 - half[:3]])
    return both, Listed(both.astype(np.int8))


DESIGNS = {
    "equal arms": (allocations(10, 5), Shuffled.complete(10, 5)),
    "unequal arms": (allocations(10, 3), Shuffled.complete(10, 3)),
    "strata": stratified([0] * 4 + [1] * 6, [1, 1, 0, 0, 1, 1, 1, 0, 0, 0]),
    "unequal strata": stratified([0] * 5 + [1] * 6, [1, 0, 0, 0, 0, 1, 1, 1, 1, 0, 0]),
    "pairs": stratified(np.repeat(range(7), 2), [0, 1] * 7),
    "listed": listed(),
    "wedge": (rollouts((2, 2, 3, 3, 4, 4), 4), Shuffled.stepped([0, 2, 2, 2])),
}


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("name", DESIGNS)
def test_exact_interval_is_centred_without_bias_and_covers_its_level(name, tied):
    treated, design = DESIGNS[name]
    batch, _ = world(11, treated, tied=tied)
    for level in (0.8, 0.95):
        fits = PARALLEL["log_contrast_exact"].fit(batch, level, Randomization(design))
        covered = (fits.low - 1e-9 <= np.log(RISK)) & (np.log(RISK) <= fits.high + 1e-9)
        assert fits.estimate.mean() == pytest.approx(np.log(RISK), abs=1e-12)
        assert covered.mean() >= level - 1e-12
        if not tied:
            assert covered.mean() < level + 0.05


@pytest.mark.parametrize("name", ["equal arms", "unequal arms", "strata"])
def test_adjusted_exact_interval_covers_its_level(name):
    treated, design = DESIGNS[name]
    batch, _ = world(2, treated, covariates=np.random.default_rng(4).normal(size=(10, 2)))
    fits = PARALLEL["covariate_adjusted_exact"].fit(batch, 0.9, Randomization(design))
    assert np.mean((fits.low <= np.log(RISK)) & (np.log(RISK) <= fits.high)) >= 0.9
