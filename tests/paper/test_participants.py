"""The plain weighting for participants' covariates, against statsmodels and the fast code."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import refuses
from scipy import special

import crtnd
from crtnd import paper


def participants(seed):
    """Eight clusters, of which the first has no test-positive."""
    rng = np.random.default_rng(seed)
    cluster = rng.integers(8, size=500)
    table = pd.DataFrame({"cluster": cluster, "treated": cluster % 2})
    table["age"] = rng.normal(20 + cluster, 8).round()
    table["sex"] = rng.choice(["F", "M"], len(table))
    log_odds = rng.normal(0, 0.5, 8)[cluster] - 0.05 * table["age"] + 0.5 * (table["sex"] == "M")
    table["positive"] = 1 * ((rng.random(len(table)) < special.expit(log_odds)) & (cluster > 0))
    age = (table["age"] - table["age"].mean()) / table["age"].std(ddof=0)
    return table, np.column_stack([age, table["sex"] == "F", table["sex"] == "M"])


@pytest.mark.parametrize("seed", range(3))
def test_slopes_are_those_of_a_penalized_logistic_regression(seed):
    table, X = participants(seed)
    found = paper.participant_slopes(table["positive"], 1 - table["positive"], table["cluster"], X)
    used = table["cluster"] > 0
    Y, X = table["positive"][used], X[used]
    clusters = pd.get_dummies(table["cluster"][used], dtype=float)
    logistic = sm.families.Binomial()

    age, female = sm.GLM(Y, np.hstack([X[:, :2], clusters]), family=logistic).fit().params[:2]
    assert [found[0], found[1] - found[2]] == pytest.approx([age, female], rel=0.005)
    # The penalty explains what difference is left: the penalized score is zero.
    intercepts = sm.GLM(Y, clusters, offset=X @ found, family=logistic).fit()
    assert X.T @ intercepts.resid_response == pytest.approx(found / 25, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_weights_give_the_answer_of_analyze(seed):
    table, X = participants(seed)
    Y, cluster = table["positive"], table["cluster"]
    weighted = paper.participant_weights(Y, 1 - Y, cluster, X) * (1 - Y)
    fit = paper.odds_ratio(np.bincount(cluster, Y), np.bincount(cluster, weighted), [0, 1] * 4)
    analysis = crtnd.analyze(
        table.rename(columns={"positive": "result"}),
        participant_covariates="age,sex",
        methods="odds_ratio",
    )
    result = analysis["odds_ratio"]
    assert fit.relative_risk == pytest.approx([result.estimate, result.ci_low, result.ci_high])


def test_a_row_of_counts_stands_for_its_participants():
    table, X = participants(0)
    Y = table["positive"]
    by_person = paper.participant_weights(Y, 1 - Y, table["cluster"], X[:, 1])
    groups = table.assign(female=X[:, 1], negative=1 - Y, weighted=by_person * (1 - Y))
    groups = groups.groupby(["cluster", "female"], as_index=False).sum(numeric_only=True)
    by_group = paper.participant_weights(
        *groups[["positive", "negative", "cluster", "female"]].T.values
    )
    assert list(by_group * groups["negative"]) == pytest.approx(list(groups["weighted"]))
    assert groups["weighted"].sum() == pytest.approx((1 - Y).sum())


def test_weighting_cancels_care_seeking_that_differs_by_age():
    care_seeking = np.array([1, 1, 1.5, 0.4])  # a control cluster's two ages, then a treated one's
    Y = np.array([700, 300, 350, 150]) * care_seeking
    Z = np.array([2500, 7500, 2500, 7500]) * care_seeking
    w = paper.participant_weights(Y, Z, [0, 0, 1, 1], [1, 0, 1, 0])
    odds = Y.reshape(2, 2).sum(axis=1) / (w * Z).reshape(2, 2).sum(axis=1)
    assert odds[1] / odds[0] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"X": [1, 1, 0, 0]}, "cluster_covariate"),
        ({"X": [1, np.nan, 0, 1]}, "missing_covariate"),
        ({"cluster": [0, 0, 1]}, "bad_shape"),
        ({"Y": [1, -2, 3, 4]}, "bad_count"),
        ({"Z": [0, 0, 0, 0]}, "one_result"),
    ],
)
def test_mistakes_are_explained(changes, code):
    rows = {"Y": [1, 2, 3, 4], "Z": [9, 8, 7, 6], "cluster": [0, 0, 1, 1], "X": [1, 0, 1, 0]}
    with refuses(code):
        paper.participant_weights(**rows | changes)
