"""Exact p-values and intervals against SciPy and against brute force."""

import numpy as np
import pandas as pd
import pytest
from helpers import allocations, codes, contrasts, parallel, rollouts, wedge
from scipy.stats import permutation_test

import crtnd

EXACT = "log_contrast_exact"


def brute_p(outcome, exposure, observed, design, null):
    def statistic(arms):
        values = outcome - null * exposure
        return np.abs(arms @ values / arms.sum(-1) - (1 - arms) @ values / (1 - arms).sum(-1))

    return np.mean(statistic(design) >= statistic(observed) - 1e-12 * (1 + abs(null)))


def assert_is_hull(p_value, low, high, alpha=0.05):
    """Just inside each end the test accepts, and everywhere outside it rejects."""
    for end, outward in ((low, -1), (high, 1)):
        if np.isinf(end):
            assert p_value(outward * 1e7) > alpha
        else:
            assert p_value(end - outward * 1e-7) > alpha
            assert all(p_value(end + outward * gap) <= alpha for gap in np.logspace(-6, 5, 60))


@pytest.mark.parametrize(("m", "m1"), [(8, 4), (12, 6), (11, 4), (9, 7)])
def test_p_value_agrees_with_scipy(m, m1):
    table = parallel(m, m, m1)
    values, arm = contrasts(table), table["treated"] == 1
    expected = permutation_test(
        (values[arm], values[~arm]),
        lambda a, b, axis: np.abs(a.mean(axis) - b.mean(axis)),
        alternative="greater",
        n_resamples=np.inf,
    )
    assert crtnd.analyze(table, methods=EXACT)[EXACT].p_value == pytest.approx(expected.pvalue)


def test_matched_pairs_agree_with_scipy():
    table = parallel(1, 16).sort_values("treated").assign(pair=[*range(8)] * 2)
    expected = permutation_test(
        tuple(contrasts(table).reshape(2, 8)),
        lambda a, b, axis: (b - a).mean(axis),
        permutation_type="samples",
        n_resamples=np.inf,
    )
    result = crtnd.analyze(table, strata="pair")[EXACT]
    assert (result.design, result.allocations) == ("stratified", 256)
    assert result.p_value == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("method", [EXACT, "covariate_adjusted_exact", "dose_response_exact"])
def test_interval_and_curve_agree_with_brute_force(method, seed):
    m, m1 = 8 + seed % 3, 3 + seed % 2
    table = parallel(seed, m, m1)
    if seed % 3 == 0:
        table["dose"] -= 0.45 * table["treated"]  # A weak instrument.
    if seed % 4 == 1:
        table = table.assign(
            test_positive=5 + table["test_positive"] % 3, test_negative=50
        )  # Ties.
    outcome, arm = contrasts(table), table["treated"].to_numpy(dtype=float)
    exposure, to_log = arm, np.log
    if method.startswith("dose"):
        exposure, to_log = table["dose"].to_numpy(), np.asarray
    elif method.startswith("covariate"):
        x = np.column_stack([np.ones(m), table["x1"]])
        outcome, exposure = (v - x @ np.linalg.lstsq(x, v)[0] for v in (outcome, arm))

    design = allocations(m, m1)

    def p_value(null):
        return brute_p(outcome, exposure, arm, design, null)

    analysis = crtnd.analyze(table, covariates="x1", dose="dose", methods=method)
    result = analysis[method]
    assert result.p_value == pytest.approx(p_value(0))
    assert p_value(to_log(result.estimate)) == 1
    with np.errstate(divide="ignore"):
        assert_is_hull(p_value, *to_log([result.ci_low, result.ci_high]))
    nulls, curve = analysis.p_value_curve(method).to_numpy()[::7].T
    assert curve == pytest.approx([p_value(null) for null in to_log(nulls)])


def test_wedge_agrees_with_brute_force():
    starts = (2, 2, 4, 4, 4, 5, 6)
    table = wedge(3, starts)
    values, observed = (np.reshape(x, (7, 5))[:, 1:] for x in (contrasts(table), table["treated"]))
    design = rollouts(starts, 5)[..., 1:]

    def p_value(null):
        def statistic(arms):
            weights = arms / arms.sum(-2, keepdims=True)
            weights -= (1 - arms) / (1 - arms).sum(-2, keepdims=True)
            return np.abs((weights * (values - null * observed)).sum(-2).mean(-1))

        return np.mean(statistic(design) >= statistic(observed) - 1e-12 * (1 + abs(null)))

    result = crtnd.analyze(table)[EXACT]
    assert result.allocations == len(design)
    assert result.p_value == pytest.approx(p_value(0))
    assert_is_hull(p_value, *np.log([result.ci_low, result.ci_high]))


def test_list_is_matched_by_name_and_keeps_its_repeats():
    table = parallel(4, 10)
    arm = table["treated"].to_numpy(dtype=float)
    design = np.vstack([allocations(10, 5)[::5], arm, arm, 1 - arm])
    frame = pd.DataFrame(design, columns=table["cluster"]).iloc[:, ::-1]
    result = crtnd.analyze(table, allocations=frame)[EXACT]
    assert (result.design, result.allocations) == ("listed", len(design))
    assert result.p_value == pytest.approx(brute_p(contrasts(table), arm, arm, design, 0))


def test_three_against_three_is_unbounded_and_says_why():
    analysis = crtnd.analyze(parallel(0, 6), methods=EXACT)
    assert (analysis[EXACT].ci_low, analysis[EXACT].ci_high) == (0, np.inf)
    assert "too_few_allocations" in codes(analysis.warnings)


def test_large_design_is_sampled_and_says_so():
    table = parallel(0, 200)
    table["treated"] = np.arange(200) % 2
    analysis, again, other = (
        crtnd.analyze(table, methods=[EXACT, "log_contrast"], seed=seed, draws=9999)
        for seed in (1, 1, 2)
    )
    result = analysis[EXACT]
    assert (result.inference, result.allocations) == ("sampled", 10_000)
    assert "monte_carlo_error" in codes(analysis.notes)
    assert result.p_value * 10_000 == pytest.approx(round(result.p_value * 10_000))
    assert abs(result.p_value - analysis["log_contrast"].p_value) < 4 * result.p_value_mcse
    assert result == again[EXACT] != other[EXACT]
