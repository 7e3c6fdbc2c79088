"""What `analyze` promises: invariances, and a stated reason for every missing answer."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import AWED, allocations, codes, contrasts, numbers, parallel, refuses, wedge

import crtnd
from crtnd import diagnostics
from crtnd.core.methods import methods_for

ALL = {"covariates": "x1,x2", "dose": "dose"}


def assert_same_numbers(found, expected):
    """The exact score tests place their limits to five digits, and the other methods to more."""
    searched = expected.index.str.contains("score.*exact")
    pd.testing.assert_frame_equal(found[~searched], expected[~searched], rtol=1e-6, atol=0)
    pd.testing.assert_frame_equal(found[searched], expected[searched], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_row_order_and_covariate_units_change_nothing(seed):
    table = parallel(seed, 13)
    changed = table.sample(frac=1, random_state=seed)
    changed = changed.assign(x1=changed["x1"] * 1e9 + 5e10, x2=changed["x2"] * -1e-8)
    expected, found = (numbers(crtnd.analyze(each, **ALL)) for each in (table, changed))
    assert len(expected) == 19
    assert_same_numbers(found, expected)


def test_row_order_changes_nothing_in_a_sampled_wedge():
    table = wedge(0, np.repeat([2, 3, 4, 5], 5))
    expected, found = (
        crtnd.analyze(t, draws=999) for t in (table, table.sample(frac=1, random_state=0))
    )
    assert expected["log_contrast_exact"].inference == "sampled"
    assert found.results == expected.results


def test_swapping_the_arms_inverts_the_relative_risk():
    table = parallel(3, 13, 5)
    first, second = (
        numbers(crtnd.analyze(each, covariates="x1"))
        for each in (table, table.assign(treated=1 - table["treated"]))
    )
    assert list(first["estimate"]) == pytest.approx(list(1 / second["estimate"]), rel=1e-5)
    assert list(first["ci_low"]) == pytest.approx(list(1 / second["ci_high"]), rel=1e-5)


@pytest.mark.parametrize(
    "starts",
    [(2, 2, 2, 3, 5, 5), (2, 3, 4, 5, 6, 6), (1, 1, 3, 3, 9, 9, 9)],
    ids=["uneven steps", "one a step", "always and never treated"],
)
def test_any_rollout_is_analysed(starts):
    table = wedge(1, starts).assign(value=contrasts)
    means = table.pivot_table("value", "period", "treated").dropna()
    analysis = crtnd.analyze(table)
    assert analysis["log_contrast_exact"].estimate == pytest.approx(
        np.exp((means[1] - means[0]).mean())
    )
    assert len(analysis.results) + len(analysis.skipped) == 9
    assert "glmm" in analysis


def test_zero_cell_skips_only_the_log_contrasts_and_names_the_cluster():
    table = parallel()
    table.loc[2, "test_positive"] = 0
    plain, corrected = (crtnd.analyze(table, zero_correction=c) for c in (None, 0.5))
    assert set(plain.skipped) == {"log_contrast", "log_contrast_exact", "log_contrast_studentized"}
    assert '"c3"' in plain.skipped["log_contrast"]
    assert plain.skipped["log_contrast"].code == "zero_cell"
    assert plain.primary == corrected.primary == "score_exact"
    assert all(corrected[result.method] == result for result in plain.results)
    assert not corrected.warnings
    assert corrected.remarks("log_contrast_exact") == ["zero correction"]


@pytest.mark.parametrize(
    ("changes", "method", "code"),
    [
        ({"x2": lambda t: 2 * t["x1"] + 1}, "covariate_adjusted", "collinear"),
        ({"x2": lambda t: 2 * t["x1"] + 1}, "glmm", "collinear"),
        ({"x2": 7}, "gee", "collinear"),
        ({"x2": lambda t: t["treated"]}, "covariate_adjusted_exact", "collinear_with_arm"),
        (
            {"x2": lambda t: t["treated"] * t["x1"] ** 2},
            "covariate_adjusted_by_arm",
            "collinear_in_an_arm",
        ),
        ({"dose": 0.3}, "dose_response", "same_dose"),
        ({"dose": 0.3}, "dose_score_exact", "same_dose"),
        ({"x2": lambda t: t["treated"]}, "score_adjusted_exact", "collinear_with_arm"),
        ({"test_positive": 0}, "score_exact", "no_comparison"),
        ({"dose": 0.3}, "dose_response_exact", "same_dose"),
        ({"test_positive": 5, "test_negative": 50}, "log_contrast", "no_spread"),
        ({"test_positive": lambda t: 9 * t["treated"]}, "glmm", "not_converged"),
        ({"test_positive": lambda t: 9 * t["treated"]}, "gee", "not_converged"),
        ({"test_positive": lambda t: 9 * t["treated"]}, "odds_ratio", "arm_lacks_a_result"),
        ({"treated": [1] * 3 + [0] * 9}, "covariate_adjusted", "few_in_an_arm_to_adjust"),
    ],
)
def test_method_that_cannot_run_gives_its_reason(changes, method, code):
    analysis = crtnd.analyze(parallel().assign(**changes), methods=method, **ALL)
    assert analysis.skipped[method].code == code
    with refuses("no_result") as caught:
        analysis[method]
    assert analysis.skipped[method] in caught.value.with_flags


@pytest.mark.parametrize("seed", range(60))
def test_sparse_trials_give_an_ordered_answer_or_a_reason(seed):
    rng = np.random.default_rng(seed)
    m = rng.integers(2, 10)
    table = (
        parallel(seed, m, rng.integers(1, m))
        if seed % 3
        else wedge(seed, [2, *rng.integers(3, 6, m - 1)], 4)
    )
    for column in ("test_positive", "test_negative"):
        table[column] = rng.poisson(10 ** rng.uniform(-0.5, 3), len(table))
    options = {"covariates": "x1", "dose": "dose"} if seed % 3 else {}
    # The exact score tests are slow, so each trial gets only one of them.
    methods = methods_for(wedge=not options)
    slow = [name for name in methods if methods[name].uses_every_cell]
    chosen = [name for name in methods if name not in slow]
    chosen.append(slow[seed // 3 % 3] if options else "score_exact")
    analysis = crtnd.analyze(table, methods=chosen, **options)
    assert {*(result.method for result in analysis.results), *analysis.skipped} == set(chosen)
    for result in analysis.results:
        assert result.ci_low - 1e-9 <= result.estimate <= result.ci_high + 1e-9
        assert 0 <= result.p_value <= 1
    assert json.dumps(analysis.to_dict(), allow_nan=False)
    printed = repr(analysis)
    assert all(method in printed for method in chosen)


def test_categorical_covariate_equals_its_indicators():
    table = parallel(2, 12).assign(kind=["a", "b", "c"] * 4, code=[30, 10, 20] * 4)
    table = table.join(pd.get_dummies(table["kind"], dtype=int))
    expected = numbers(crtnd.analyze(table, covariates="a,b"))
    for options in ({"covariates": "kind"}, {"covariates": "code", "categorical": "code"}):
        assert_same_numbers(numbers(crtnd.analyze(table, **options)), expected)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"level": 95}, "bad_number"),
        ({"methods": "glm"}, "unknown_method"),
        ({"covariates": "x3"}, "no_such_column"),
        ({"covariates": "treated"}, "column_in_use"),
        ({"zero_correction": -1}, "bad_number"),
        ({"seed": 1.5}, "bad_whole_number"),
        ({"strata": "x1"}, "no_stratum_with_both_arms"),
        ({"dose": ["dose", "x1"]}, "several_doses"),
        ({"screened": "12"}, "bad_screened"),
        ({"screened": {"Declined": -1}}, "bad_whole_number"),
    ],
)
def test_bad_option_is_refused(options, code):
    with refuses(code):
        crtnd.analyze(parallel(), **options)


def test_list_must_hold_the_observed_allocation_and_every_cluster():
    table = parallel(0, 6)
    every = pd.DataFrame(allocations(6, 3), columns=table["cluster"])
    others = every[(every != table["treated"].to_numpy()).any(axis=1)]
    with refuses("allocation_not_listed"):
        crtnd.analyze(table, allocations=others)
    with pytest.raises(crtnd.InputError, match='no column for "c2"'):
        crtnd.analyze(table, allocations=every.drop(columns="c2"))
    observed = every.drop(others.index)
    lopsided = crtnd.analyze(table, allocations=pd.concat([every, observed]))
    assert "unequal_chances" in codes(lopsided.warnings)


@pytest.mark.parametrize(
    ("table", "method", "options"),
    [
        (parallel(1, 8).assign(zone=[0, 1] * 4), "log_contrast_exact", {"strata": "zone"}),
        (parallel(1, 8).assign(zone=[0, 1] * 4), "score_adjusted_exact", {"strata": "zone", **ALL}),
        (parallel(1, 8), "dose_score_exact", {"dose": "dose"}),
        (wedge(starts=(2, 2, 3, 3, 3), periods=3), "score_exact", {}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_leave_one_out_equals_a_fresh_analysis(table, method, options):
    found = diagnostics.leave_one_out(crtnd.analyze(table, methods=method, **options), method)
    for name in found.index[::3]:
        fresh = crtnd.analyze(table[table["cluster"] != name], methods=method, **options)[method]
        expected = np.exp(fresh.estimate) if method.startswith("dose") else fresh.estimate
        assert found[name] == pytest.approx(expected, rel=1e-4)


def test_most_influential_clusters_hold_the_extremes():
    analysis = crtnd.analyze(parallel(2, 60), methods="log_contrast")
    every = diagnostics.leave_one_out(analysis, "log_contrast")
    some = diagnostics.leave_one_out(analysis, "log_contrast", most=12)
    assert len(some) == 12
    assert (some.idxmin(), some.idxmax()) == (every.idxmin(), every.idxmax())
    pd.testing.assert_series_equal(some, every[some.index])


@pytest.mark.parametrize("option", ["dose", "describe"])
def test_awed_results_carry_their_caveats(option):
    analysis = crtnd.analyze(AWED, methods="score", **{option: ["wmel_prevalence"]})
    for shown in (repr(analysis), analysis._repr_html_(), json.dumps(analysis.to_dict())):
        assert "reconstructed" in shown
        assert "WEI" in shown
        assert "['wmel" not in shown


def test_csv_carries_the_caveats_and_each_methods_own_notes():
    awed = crtnd.analyze(AWED, dose="wmel_prevalence", methods="dose_response").to_csv()
    assert "reconstructed" in awed
    assert "not the paper's Wolbachia exposure index" in awed
    small = pd.read_csv(io.StringIO(crtnd.analyze(parallel(0, 6)).to_csv()), index_col="method")
    unbounded = small[["notes", "warnings"]].map(lambda words: "unbounded" in str(words))
    assert list(small.index[unbounded["warnings"]]) == ["log_contrast_exact"]
    assert list(small.index[unbounded["notes"]]) == ["log_contrast_studentized", "score_exact"]
