"""The score test and the studentized test, against their definitions written out slowly."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import allocations, contrasts, parallel, sparse, wedge
from scipy import optimize, special, stats

import crtnd
from crtnd import diagnostics


def literal_score(table, nuisance):
    """A function from β₀ to its p-value. `nuisance` has one row for each of the table's."""
    y, arm = table["test_positive"].to_numpy(float), table["treated"].to_numpy(float)
    n, x = y + table["test_negative"].to_numpy(), nuisance.to_numpy(float)
    is_wedge, clusters = "period" in table, table["cluster"].nunique()
    q = x.shape[1] - (table["period"].nunique() if is_wedge else 1)

    def fitted(terms, offset, tau):
        coefficients = np.zeros(terms.shape[1])
        for _ in range(500):
            p = special.expit(terms @ coefficients + offset)
            v = n * p * (1 - p)
            w = 1 / (1 + tau * v)
            step = np.linalg.solve(terms.T * w * v @ terms, terms.T @ (w * (y - n * p)))
            coefficients += step / max(1, np.abs(step).max())
            if np.abs(step).max() < 1e-11:
                return y - n * p, v, w
        raise AssertionError("no fit")

    def excess(tau):
        residual, v, w = fitted(np.column_stack([x, arm]), 0, tau)
        inflation = len(y) / (len(y) - x.shape[1] - 1)
        return w**2 @ (residual**2 * inflation - v - tau * v**2)

    tau = optimize.brentq(excess, 0, 50, xtol=1e-13) if excess(0) > 0 else 0

    def p_value(null):
        residual, v, w = fitted(x, null * arm, tau)
        c = sm.WLS(arm, x, weights=w * v).fit().resid
        scores = pd.Series(w * c * residual).groupby(table["cluster"].to_numpy()).sum()
        variance = w @ (c**2 * v)
        if is_wedge:
            sandwich = ((scores - scores.mean()) ** 2).sum() * clusters / (clusters - 1 - q)
            variance = max(sandwich, w**2 @ (c**2 * v))
        return 2 * stats.t.sf(abs(scores.sum()) / np.sqrt(variance), clusters - 2 - q)

    return p_value


def assert_inverts(result, p_value):
    limits = np.log([result.ci_low, result.estimate, result.ci_high])
    assert [p_value(each) for each in limits] == pytest.approx([0.05, 1, 0.05], abs=1e-5)
    assert result.p_value == pytest.approx(p_value(0), rel=1e-5)
    assert min(map(p_value, np.linspace(limits[0], limits[2], 9)[1:-1])) > 0.05


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("strata", [None, "zone"])
def test_parallel_score(seed, strata):
    table = sparse(parallel(seed, 18, 7), 0.3, seed).assign(zone=["a", "b", "c"] * 6)
    analysis = crtnd.analyze(
        table, strata=strata, covariates="x1,x2", methods="score,score_adjusted"
    )
    intercepts = pd.get_dummies(table["zone"] if strata else ["all"] * 18)
    assert_inverts(analysis["score"], literal_score(table, intercepts))
    adjusted = intercepts.join(table[["x1", "x2"]])
    assert_inverts(analysis["score_adjusted"], literal_score(table, adjusted))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("strata", [None, "zone"])
def test_incomplete_wedge_score(seed, strata):
    table = sparse(wedge(seed, [2, 3, 4, 5] * 4), 0.15, seed).sample(frac=0.85, random_state=seed)
    number = table["cluster"].str[1:].astype(int)
    table = table.assign(zone=number % 2, x=np.sin(number))
    analysis = crtnd.analyze(table, strata=strata, covariates="x", methods="score,score_adjusted")
    compared = table[table.groupby("period")["treated"].transform("nunique") == 2]
    terms = pd.get_dummies(compared["period"]).join(compared[["zone"] if strata else []])
    assert_inverts(analysis["score"], literal_score(compared, terms))
    assert_inverts(analysis["score_adjusted"], literal_score(compared, terms.join(compared["x"])))


def test_with_no_overdispersion_the_estimate_is_logistic_regressions():
    table = parallel(0, 10)
    odds = np.exp(-1 + 0.3 * table["x1"] - 0.5 * table["treated"])
    table["test_positive"] = (table["test_negative"] * odds).round()
    terms = sm.add_constant(table[["treated", "x1"]])
    glm = sm.GLM(table[["test_positive", "test_negative"]], terms, sm.families.Binomial()).fit()
    found = crtnd.analyze(table, covariates="x1", methods="score_adjusted")["score_adjusted"]
    assert np.log(found.estimate) == pytest.approx(glm.params["treated"], rel=1e-6)


@pytest.mark.parametrize("table", [parallel(), wedge()], ids=["parallel", "wedge"])
def test_arm_with_no_positives_has_one_finite_limit(table):
    table = table.assign(test_positive=table["test_positive"] * (1 - table["treated"]))
    none_treated = crtnd.analyze(table, methods="score")["score"]
    assert (none_treated.estimate, none_treated.ci_low) == (0, 0)
    assert 0 < none_treated.ci_high < 1
    flipped = table.rename(
        columns={"test_positive": "test_negative", "test_negative": "test_positive"}
    )
    mirror = crtnd.analyze(flipped, methods="score")["score"]
    assert (mirror.estimate, mirror.ci_high) == (np.inf, np.inf)
    assert mirror.ci_low == pytest.approx(1 / none_treated.ci_high, rel=1e-4)


def welch(values, chosen):
    """Each row of `chosen` is an allocation."""
    treated, control = (np.ma.array([values] * len(chosen), mask=chosen == a) for a in (0, 1))
    arms = [(each.mean(1), each.std(1, ddof=1), each.count(1)) for each in (treated, control)]
    return np.asarray(stats.ttest_ind_from_stats(*arms[0], *arms[1], equal_var=False).statistic)


def studentized_p(values, arm, every, null):
    observed, *others = np.abs(welch(values - null * arm, np.vstack([arm, every])))
    return np.mean(others >= observed - 1e-9)


@pytest.mark.parametrize("listed", [False, True])
def test_studentized_is_welchs_t_over_every_allocation(listed):
    table, every = parallel(4, 9, 3), allocations(9, 3)
    values, arm = contrasts(table), table["treated"].to_numpy()
    options = {"methods": "log_contrast_studentized", "level": 0.9}
    if listed:
        every = every[(np.arange(len(every)) % 3 > 0) | (every == arm).all(axis=1)]
        options["allocations"] = pd.DataFrame(every, columns=table["cluster"])
    analysis = crtnd.analyze(table, **options)
    result = analysis["log_contrast_studentized"]
    assert np.log(result.estimate) == pytest.approx(
        values[arm == 1].mean() - values[arm == 0].mean()
    )
    assert result.p_value == pytest.approx(studentized_p(values, arm, every, 0))
    for limit, outwards in ((result.ci_low, -1e-5), (result.ci_high, 1e-5)):
        assert studentized_p(values, arm, every, np.log(limit) - outwards) > 0.1
        assert studentized_p(values, arm, every, np.log(limit) + outwards) <= 0.1
    curve = [studentized_p(values, arm, every, np.log(null)) for null in (0.3, 0.7, 2)]
    assert list(analysis.p_value_curve(result.method, [0.3, 0.7, 2])["p_value"]) == curve
    drawn, observed = diagnostics.null_distribution(analysis, result.method)
    np.testing.assert_allclose(np.sort(drawn), np.sort(welch(values, every)))
    assert observed == pytest.approx(welch(values, arm[None])[0])
