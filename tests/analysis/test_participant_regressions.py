"""The first stage of the adjustment and the dose bands, against statsmodels and SciPy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import refuses
from scipy.optimize import minimize

import crtnd
from crtnd.analysis.dose_bands import by_dose_band
from crtnd.analysis.participants import adjust, check_participant_covariates
from crtnd.columns import TypedColumn


def people(seed=0, clusters=8, size=600):
    rng = np.random.default_rng(seed)
    cluster = np.sort(rng.integers(clusters, size=size))
    table = pd.DataFrame({"cluster": cluster, "treated": cluster % 2})
    table["age"] = rng.integers(1, 60, size).astype(float)
    table["sex"] = rng.integers(2, size=size)
    table["dose"] = (0.4 * table["treated"] + rng.uniform(0, 0.6, size)).round(2)
    log_odds = 0.5 - 0.03 * table["age"] + 0.4 * table["sex"] - table["dose"] + cluster / 10
    table["result"] = (rng.random(size) < 1 / (1 + np.exp(-log_odds))).astype(int)
    return table


def read(table):
    trial = crtnd.read_trial(table)
    return trial, {
        name: TypedColumn(name, table[name].to_numpy(float), trial.rows.numbers, levels)
        for name, levels in {"age": None, "sex": ("F", "M"), "dose": None}.items()
    }


@pytest.mark.parametrize("is_rate", [False, True])
def test_weights_are_those_of_a_penalized_fit_with_every_intercept(is_rate):
    table = people()
    table.loc[::17, "age"] = np.nan
    trial, columns = read(table)
    y = trial.rows.positives
    time = np.random.default_rng(1).uniform(1, 3, len(y))
    if is_rate:
        trial = replace(trial, is_rate=True, rows=replace(trial.rows, negatives=time))
    weights = np.where(table["age"].isna(), 0, time if is_rate else 1)
    centred = (table["age"] - np.average(table["age"].fillna(0), weights=weights)).fillna(0)
    spread = np.sqrt(np.average(centred**2, weights=weights))
    x = np.column_stack([centred / spread, table["age"].isna(), np.eye(2)[table["sex"]]])
    design = np.column_stack([x, np.eye(8)[table["cluster"]]])

    def loss(beta):
        eta = design @ beta
        normalizer = time * np.exp(eta) if is_rate else np.logaddexp(0, eta)
        return normalizer.sum() - y @ eta + beta[:4] @ beta[:4] / 50

    gamma = minimize(loss, np.zeros(12), jac="3-point", tol=1e-9).x[:4]
    expected = trial.rows.negatives * np.exp(x @ gamma)
    adjusted, record = adjust(trial, [columns["age"], columns["sex"]])
    scale = trial.rows.negatives.sum() / expected.sum()
    assert adjusted.rows.negatives == pytest.approx(expected * scale, rel=1e-5)
    assert [ratio.estimate for ratio in record.odds_ratios] == pytest.approx(
        np.exp([gamma[0] / spread, gamma[1], gamma[3] - gamma[2]]), rel=1e-5
    )
    assert [note.code for note in record.notes] == ["missing_participant_covariate"]


def test_a_category_with_no_cases_has_a_finite_weight_and_no_cases_change_nothing():
    table = people()
    table.loc[table["sex"] == 1, "result"] = 0
    trial, columns = read(table)
    assert 0 < adjust(trial, [columns["sex"]])[1].odds_ratios[0].estimate < 0.01
    empty = trial.with_counts(0 * trial.rows.positives, trial.rows.negatives)
    assert adjust(empty, [columns["age"]])[0].rows.negatives == pytest.approx(empty.rows.negatives)


def test_a_column_of_clusters_is_refused():
    table = people()
    trial, columns = read(table.assign(age=table["cluster"].where(table.index > 3)))
    with refuses("constant_within_clusters"):
        check_participant_covariates(trial, [columns["age"]])


def test_dose_bands_are_statsmodels_bias_reduced_gee():
    table = people()
    trial, columns = read(table)
    size = np.arange(8.0)[:, None] ** 2
    bands = by_dose_band(trial, columns["dose"], [0.3, 0.6], [columns["age"], columns["sex"]], size)
    band = np.eye(3)[np.digitize(table["dose"], [0.3, 0.6])]
    x = np.column_stack([band[:, 1:], table[["age", "sex"]], size[table["cluster"]], band.sum(1)])
    model = sm.GEE(table["result"].to_numpy(), x, table["cluster"], family=sm.families.Binomial())
    fit = model.fit(cov_type="bias_reduced")
    assert [np.log(each.result.estimate) for each in bands[1:]] == pytest.approx(fit.params[:2])
    assert [each.result.std_error for each in bands[1:]] == pytest.approx(fit.bse[:2], rel=1e-5)
    assert [each.positives for each in bands] == list(table["result"] @ band)


def test_a_band_with_no_cases_or_with_one_cluster_has_no_interval():
    table = people()
    table.loc[table["dose"] >= 0.9, "result"] = 0
    table.loc[table["cluster"] == 1, "dose"] = 2
    trial, columns = read(table)
    _, usual, no_cases, one_cluster = by_dose_band(trial, columns["dose"], [0.4, 0.9, 1.5])
    assert usual.result.ci_low < usual.result.estimate < usual.result.ci_high
    assert (no_cases.result, no_cases.skipped.code) == (None, "band_without_cases")
    assert (one_cluster.result, one_cluster.skipped.code) == (None, "band_in_few_clusters")


@pytest.mark.parametrize("cuts", [[0.3, 60], [0], [0.301, 0.302]])
def test_cut_points_that_leave_a_band_empty_are_refused(cuts):
    trial, columns = read(people())
    with refuses("empty_dose_band"):
        by_dose_band(trial, columns["dose"], cuts)
