"""The GLMMs and GEEs on stepped wedges with unobserved cells, against lme4 and geepack."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from crtnd.core import gee, glmm, laplace
from crtnd.core.batch import Batch
from crtnd.core.designs import Shuffled
from crtnd.core.methods import PARALLEL, Method
from crtnd.core.regression import PERIOD_LEFT_OUT, WedgeRegression

FOLDER = Path(__file__).parent / "wedge_models"
TRIALS = pd.read_csv(FOLDER / "trials.csv")
EXPECTED = pd.read_csv(FOLDER / "expected.csv")
ESTIMATORS = {
    "glmm": glmm.wedge_glmm,
    "glmm_all_periods": partial(glmm.wedge_glmm, all_periods=True),
    "gee": gee.wedge_gee,
    "gee_no_period": partial(gee.wedge_gee, period_effects=False),
}


def fit(method, batch):
    return Method(method, method, ESTIMATORS[method], needs_log_contrast=False).fit(batch)


def stored(trial):
    cells = (
        TRIALS[TRIALS["trial"] == trial]
        .pivot(index="cluster", columns="period")
        .drop(columns="trial")
    )
    columns = ("test_positive", "test_negative", "treated")
    return Batch(*(cells[name].fillna(0).to_numpy(dtype=float)[None] for name in columns))


def sparse_batch(count, seed):
    """So few tests that cells, clusters and periods are often empty."""
    rng = np.random.default_rng(seed)
    treated = Shuffled.stepped([0, 2, 2, 2], 1).draw(count, rng).astype(float)
    size = rng.gamma(1, 6, (count, 7, 1)) * (rng.random((count, 1, 4)) < 0.8)
    size = size * (rng.random(treated.shape) < 0.8)
    positives = rng.poisson(size * rng.gamma(2, 0.1, treated.shape))
    return Batch(positives.astype(float), rng.poisson(size).astype(float), treated)


@pytest.mark.parametrize(("trial", "method", "estimate", "std_error"), EXPECTED.to_numpy().tolist())
def test_fit_agrees_with_r(trial, method, estimate, std_error):
    result, is_glmm = fit(method, stored(trial)), method.startswith("glmm")
    assert result.estimate[0] == pytest.approx(estimate, abs=5e-4 if is_glmm else 1e-6)
    assert result.std_error[0] == pytest.approx(std_error, rel=5e-3 if is_glmm else 1e-6)


def test_period_without_positives_is_reported():
    assert fit("glmm", stored("period_without_positives")).cautions[PERIOD_LEFT_OUT][0]
    assert not fit("glmm", stored("wedge_incomplete")).cautions[PERIOD_LEFT_OUT][0]


@pytest.mark.parametrize("method", ESTIMATORS)
def test_replicate_has_the_same_answer_alone_and_without_its_empty_rows(method):
    batch = sparse_batch(30, seed=1)
    together = fit(method, batch)
    assert 10 < together.answered.sum() < 30
    for i, observed in enumerate(batch.observed):
        cells = np.ix_([i], observed.any(axis=1), observed.any(axis=0))
        alone = fit(
            method, Batch(batch.positives[cells], batch.negatives[cells], batch.treated[cells])
        )
        expected = [together.estimate[i], together.low[i]]
        assert [alone.estimate[0], alone.low[0]] == pytest.approx(expected, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("method", ESTIMATORS)
def test_arm_of_an_unobserved_cell_does_not_matter(method):
    batch = sparse_batch(20, seed=2)
    flipped = replace(batch, treated=np.where(batch.observed, batch.treated, 1 - batch.treated))
    np.testing.assert_array_equal(fit(method, flipped).low, fit(method, batch).low)


def test_clusters_seen_once_each_have_one_random_intercept():
    batch = stored("wedge_incomplete")
    once = np.arange(batch.n_clusters)[:, None] % 2 + 2 == np.arange(batch.positives.shape[2])
    batch = replace(batch, positives=batch.positives * once, negatives=batch.negatives * once)
    cells = np.nonzero(batch.observed)
    columns = (values[cells][None] for values in (batch.positives, batch.negatives, batch.treated))
    parallel = PARALLEL["glmm"].fit(Batch(*columns, covariates=cells[2][None, :, None] * 1.0))
    assert fit("glmm_all_periods", batch).low == pytest.approx(parallel.low, abs=1e-6)


def test_derivatives_are_those_of_the_likelihood():
    batch = sparse_batch(5, seed=3)
    model = WedgeRegression(batch.positives, batch.positives + batch.negatives, batch.treated, True)
    parameters = np.random.default_rng(0).uniform(0.2, 1, (5, 7))

    def at(shift):
        return laplace.two_variances(model, parameters + shift, np.zeros(batch.treated.shape))

    centre = at(0)
    for j, shift in enumerate(1e-5 * np.eye(7)):
        up, down = at(shift), at(-shift)
        slope = (up.log_likelihood - down.log_likelihood) / 2e-5
        assert centre.gradient[:, j] == pytest.approx(slope, abs=1e-5)
        assert centre.information[:, j] == pytest.approx(
            (down.gradient - up.gradient) / 2e-5, abs=1e-5
        )
