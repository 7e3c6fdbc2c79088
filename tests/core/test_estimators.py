"""The Normal-theory estimators against statsmodels, SciPy and their defining equations."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import codes, contrasts, parallel, participants, wedge
from scipy.stats import norm, ttest_ind

import crtnd
from crtnd.core.batch import Batch
from crtnd.core.designs import Shuffled
from crtnd.core.exact import Randomization
from crtnd.core.methods import methods_for
from crtnd.core.wedge import OptimalWeights
from crtnd.simulation import scenarios

Z = norm.ppf(0.975)


def fit(table, method, **options):
    return crtnd.analyze(table, methods=method, **options)[method]


def welch(table, values):
    return ttest_ind(
        *(values[table["treated"] == arm] for arm in (1, 0)), equal_var=False
    ).statistic


@pytest.mark.parametrize("seed", range(4))
def test_log_contrast_is_welchs_statistic(seed):
    table = parallel(seed, 13, 4 + seed)
    result = fit(table, "log_contrast")
    assert np.log(result.estimate) / result.std_error == pytest.approx(
        welch(table, contrasts(table))
    )


@pytest.mark.parametrize("seed", range(4))
def test_gee_is_statsmodels_with_one_group_a_cluster(seed):
    table = parallel(seed, 14, 5 + seed, tests=40)
    people = participants(table)
    terms = sm.add_constant(people[["treated", "x1", "x2"]])
    for method, structure, sandwich in (
        ("gee", sm.cov_struct.Independence(), "robust"),
        ("gee_exchangeable", sm.cov_struct.Exchangeable(), "bias_reduced"),
    ):
        expected = sm.GEE(
            (people["result"] == "positive").astype(float),
            terms,
            people["cluster"],
            family=sm.families.Binomial(),
            cov_struct=structure,
        ).fit(cov_type=sandwich, ctol=1e-10, maxiter=200)
        result = fit(table, method, covariates="x1,x2")
        assert np.log(result.estimate) == pytest.approx(expected.params["treated"], rel=1e-6)
        assert result.std_error == pytest.approx(expected.bse["treated"], rel=1e-6)


def test_adjustment_by_arm_uses_each_arms_least_squares():
    table = parallel(2, 15, 6).assign(value=contrasts)
    arms = [table[table["treated"] == arm] for arm in (1, 0)]
    fits = [sm.OLS(arm["value"], sm.add_constant(arm[["x1", "x2"]])).fit() for arm in arms]
    slopes = sum(each.params[1:] * each.nobs / 15 for each in fits)
    treated, control = ((arm["value"] - arm[["x1", "x2"]] @ slopes).mean() for arm in arms)
    result = fit(table, "covariate_adjusted_by_arm", covariates="x1,x2")
    assert np.log(result.estimate) == pytest.approx(treated - control)
    assert result.std_error**2 == pytest.approx(sum(each.scale / each.nobs for each in fits))


def test_dose_interval_ends_where_the_test_turns():
    table = parallel(5)
    result = fit(table, "dose_response", dose="dose")
    z = [
        welch(table, contrasts(table) - slope * table["dose"])
        for slope in (result.ci_low, result.estimate, result.ci_high)
    ]
    assert z == pytest.approx([Z, 0, -Z], abs=1e-9)


def test_dose_equal_to_the_arm_gives_the_intention_to_treat_result():
    table = parallel(6, 14).assign(dose=lambda t: t["treated"])
    analysis = crtnd.analyze(table, covariates="x1", dose="dose")
    for slope, risk in (
        ("dose_response", "log_contrast"),
        ("dose_response_exact", "log_contrast_exact"),
        ("dose_response_adjusted", "covariate_adjusted"),
    ):
        for name in ("estimate", "ci_low", "ci_high"):
            expected = np.log(getattr(analysis[risk], name))
            assert getattr(analysis[slope], name) == pytest.approx(expected)


def test_weak_instrument_gives_two_pieces_and_says_so():
    table = parallel(1, 20)
    table["dose"] -= 0.58 * table["treated"]
    analysis = crtnd.analyze(table, dose="dose", methods="dose_response")
    assert (analysis["dose_response"].ci_low, analysis["dose_response"].ci_high) == (
        -np.inf,
        np.inf,
    )
    assert {"weak_instrument", "two_pieces"} <= set(codes([*analysis.warnings, *analysis.notes]))


def test_optimal_weights_invert_their_test():
    table = wedge(2, np.repeat([2, 3, 4, 5], 4))
    values, treated = (np.reshape(x, (16, 5))[:, 1:4] for x in (contrasts(table), table["treated"]))
    sizes = treated.sum(axis=0)
    factors = 16 / (np.maximum.outer(sizes, sizes) * (16 - np.minimum.outer(sizes, sizes)))
    gaps = (values * (treated / sizes - (1 - treated) / (16 - sizes))).sum(axis=0)

    def z(null):
        weights = np.linalg.solve(factors * np.cov((values - null * treated).T), np.ones(3))
        return weights @ (gaps - null) / np.sqrt(weights.sum())

    result = fit(table, "log_contrast_optimal")
    ends = np.log([result.ci_low, result.estimate, result.ci_high])
    assert [z(end) for end in ends] == pytest.approx([Z, 0, -Z], abs=1e-7)
    assert result.p_value == pytest.approx(2 * norm.sf(abs(z(0))))


@pytest.mark.parametrize("is_wedge", [False, True])
def test_a_replicate_is_fitted_as_it_would_be_alone(is_wedge):
    scenario, rng = (
        scenarios.stepped_wedge() if is_wedge else scenarios.parallel(),
        np.random.default_rng(0),
    )
    drawn = scenario.draw(5, rng)
    drawn.positives[1] *= drawn.treated[1]  # One hopeless replicate must not disturb the rest.
    dose = drawn.treated + rng.uniform(0, 0.3, drawn.treated.shape)
    plan = Randomization(scenario.design, draws=199, limit=0)

    def fits(method, rows):
        counts = drawn.positives[rows], drawn.negatives[rows], drawn.treated[rows]
        batch = Batch(*counts, drawn.covariates, dose[rows])
        result = method.fit(batch, 0.95, plan)
        assert (sum(result.failures.values()) == ~result.answered).all()
        return np.column_stack([result.estimate, result.low, result.high, result.p_value])

    for method in methods_for(wedge=is_wedge).values():
        alone = np.vstack([fits(method, [i]) for i in range(5)])
        assert np.isfinite(alone).all(axis=1).sum() >= 2
        np.testing.assert_allclose(
            fits(method, slice(None)), alone, 1e-5, 1e-7, err_msg=method.name
        )


def test_optimal_weights_give_any_rejected_range_inside_their_interval():
    rng = np.random.default_rng(0)
    treated = Shuffled.stepped([0] + [1] * 6).draw(1500, rng).astype(float)
    levels = rng.normal(0, 0.5, (1500, 6, 1)) + rng.normal(0, 0.2, treated.shape)
    batch = Batch(np.exp(levels) * 0.6**treated, np.ones_like(treated), treated)
    fits = methods_for(wedge=True)["log_contrast_optimal"].fit(batch)
    split = np.isfinite(fits.gap[0])
    assert split.any()
    low, high = (end[split] for end in fits.gap)
    assert ((fits.low[split] < low) & (low < high) & (high < fits.high[split])).all()
    z = OptimalWeights(batch.select(split)).z(np.array([low, high, (low + high) / 2]))
    np.testing.assert_allclose(np.abs(z[:2]), 1.959964, rtol=1e-5)
    assert (np.abs(z[2]) > 1.96).all()
