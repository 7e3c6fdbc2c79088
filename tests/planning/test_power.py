import json

import numpy as np
import pandas as pd
import pytest
from helpers import BASELINE, codes, contrasts, parallel, refuses, save
from scipy.stats import norm

import crtnd
from crtnd.cli import main


def first_row(baseline=BASELINE, **options):
    usual = {"methods": "log_contrast_exact", "target_power": None, "replicates": 4000}
    found = crtnd.power(baseline, workers=1, raw_baseline=True, **usual | options)
    return found.to_frame().iloc[0]


@pytest.mark.parametrize("cases", [60, 800])
@pytest.mark.parametrize("design", ["complete", "constrained", "stepped"])
def test_exact_test_keeps_its_level(design, cases):
    baseline, options = pd.read_csv(BASELINE).head(16), {}
    if design == "constrained":
        draw = crtnd.randomize(baseline, treated=8, balance="baseline_ofi_rate", seed=0)
        options = {"allocations": draw.allocations}
    elif design == "stepped":
        options = {"steps": [0, 4, 4, 4, 4]}
    row = first_row(baseline, relative_risk=1, cases=cases, **options)
    assert 0.03 < row["power"] <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 4000)


@pytest.mark.parametrize("method", ["log_contrast", "log_contrast_exact"])
@pytest.mark.parametrize("share", [0.5, 0.3])
def test_large_counts_give_the_power_of_the_variance_formula(method, share):
    baseline = parallel(0, 200)
    shift = -np.log(0.85) / np.sqrt(contrasts(baseline).var(ddof=1) / (200 * share * (1 - share)))
    expected = norm.cdf(shift - norm.ppf(0.975))
    options = {"methods": method, "treated_share": share, "replicates": 2000, "power_only": True}
    row = first_row(baseline, relative_risk=0.85, cases=1e8, **options)
    assert 0.3 < expected < 0.8
    assert row["power"] == pytest.approx(expected, abs=3 * row["power_mcse"])


def test_no_estimate_counts_as_no_rejection():
    plain, corrected = (
        first_row(relative_risk=0.2, cases=300, zero_correction=c) for c in (0, 0.5)
    )
    assert plain["failed"] == round(4000 * plain["zero_cell_share"]) > 1000
    assert plain["power"] <= 1 - plain["zero_cell_share"] < corrected["power"]
    assert corrected["failed"] == 0
    assert corrected["bias"] > 0


def test_zero_cells_are_as_frequent_as_poisson_counts_make_them():
    counts = pd.read_csv(BASELINE)["test_positive"]
    expected = 1 - np.prod(1 - np.exp(-150 * counts / counts.sum()))
    found = first_row(relative_risk=1, cases=150)["zero_cell_share"]
    assert found == pytest.approx(expected, abs=3 * np.sqrt(0.25 / 4000))


def test_cases_needed_reach_the_target():
    options = {"cases": 100, "methods": "log_contrast", "workers": 1, "raw_baseline": True}
    found = crtnd.power(BASELINE, relative_risk=[0.4, 0.9], **options)
    reachable, hopeless = found.cases_needed["cases"]
    check = first_row(relative_risk=0.4, cases=reachable, methods="log_contrast", seed=1)
    assert check["power"] == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / 2000 + 0.16 / 4000))
    assert np.isnan(hopeless)


@pytest.mark.parametrize(
    "handicap",
    [
        {"clusters": 10},
        {"treated_share": 0.15},
        {"specificity": 0.9},
        {"ascertainment": 0.1, "zero_correction": 0},
        {"ascertainment_cv": 1, "zero_correction": 0},
    ],
    ids=str,
)
def test_each_handicap_costs_power(handicap):
    usual = {"relative_risk": 0.5, "cases": 800, "methods": "log_contrast"}
    assert first_row(**usual, **handicap)["power"] < first_row(**usual)["power"] - 0.05


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"cases": 0}, "bad_number"),
        ({"treated_share": 0.001}, "empty_arm"),
        ({"steps": "20,20"}, "bad_steps"),
        ({"steps": "0,24"}, "bad_steps"),
        ({"methods": "covariate_adjusted"}, "method_needs_covariates"),
        ({"methods": "dose_response"}, "method_needs_dose"),
        ({"strata": "population", "clusters": 30}, "clusters_are_fixed"),
    ],
)
def test_bad_option_is_refused(options, code):
    with refuses(code):
        first_row(**{"relative_risk": 0.5, "cases": 100} | options)


def quick(baseline=BASELINE, **options):
    usual = {"relative_risk": 0.5, "cases": 2000, "target_power": None, "replicates": 100}
    return crtnd.power(baseline, workers=1, **usual | options)


@pytest.mark.parametrize("steps", ["", "0,8,8,8"])
def test_score_tests_are_among_the_usual_methods(steps):
    assert list(quick(steps=steps, replicates=5).to_frame()["method"])[-2:] == [
        "score",
        "score_exact",
    ]
    rows = quick(steps=steps, covariates="baseline_ofi_rate", replicates=20).to_frame()
    rows = rows.set_index("method")
    assert rows.loc["score_adjusted_exact", "bias"] != rows.loc["score_exact", "bias"]
    assert (rows["failed"] == 0).all()
    assert rows.loc["score_adjusted", "bias_mcse"] != rows.loc["score", "bias_mcse"]


def test_type_1_error_is_counted_though_no_effect_is_not_asked_for():
    options = {"clusters": 8, "methods": "gee,log_contrast_exact", "replicates": 1000}
    found = quick(**options)
    rate = quick(**options, relative_risk=1).to_frame()["power"][0]
    (warning,) = found.warnings
    assert rate > 0.1
    assert warning.code == "type_1_error_too_high"
    assert f"{rate:.1%} at 2,000" in warning
    assert repr(found).startswith("Warning: ")
    assert set(found.to_frame()["relative_risk"]) == {0.5}


def test_type_1_error_of_an_exact_test_is_counted_if_treatment_changes_care_seeking():
    options = {"methods": "log_contrast_exact", "cases": 100, "replicates": 500}
    assert "type_1_error_too_high" in codes(quick(**options, ascertainment=0.1).warnings)


@pytest.mark.parametrize(
    ("design", "allocations", "remedy"),
    [
        ({"clusters": 6}, 20, {"clusters": 8}),
        ({"clusters": 3, "steps": "0,1,1,1"}, 6, {"clusters": 6, "steps": "0,2,2,2"}),
    ],
)
def test_too_few_allocations_are_blamed_and_not_the_clusters(design, allocations, remedy):
    options = {"relative_risk": 0.01, "cases": 1e6, "target_power": 0.8}
    found = quick(**design, **options, methods="log_contrast_exact")
    assert found.to_frame()["power"][0] == 0
    assert found.warnings[0].code == "too_few_allocations"
    assert f" {allocations} allocations" in found.warnings[0]
    assert "target_out_of_reach" not in codes(found.notes)
    larger = quick(**remedy, **options, methods="log_contrast_exact")
    assert larger.to_frame()["power"][0] > 0.8
    assert not larger.warnings


def test_zero_correction_is_a_warning_and_score_needs_none():
    options = {"relative_risk": 0.1, "cases": 150, "replicates": 500, "raw_baseline": True}
    corrected, score = (quick(**options, methods=name) for name in ("log_contrast_exact", "score"))
    assert codes(corrected.warnings) == ["zero_correction_often_used"]
    assert corrected.to_frame()["bias"][0] > 0.3
    assert not score.warnings
    assert abs(score.to_frame()["bias"][0]) < 0.15
    assert "correction" not in repr(score)


def test_target_at_the_ceiling_is_a_warning_and_more_clusters_mend_it():
    options = {"methods": "log_contrast", "replicates": 500, "raw_baseline": True}
    ceiling = quick(**options, cases=1e6).to_frame()["power"][0]
    options["target_power"] = ceiling - 0.01
    (warning,) = quick(**options).warnings
    assert warning.code == "target_at_ceiling"
    assert f"{ceiling:.0%}" in warning
    larger = quick(**options, clusters=48)
    assert not larger.warnings
    assert larger.cases_needed["cases"][0] < 500


def test_rows_are_chosen_and_added_up(tmp_path, capsys):
    whole = pd.read_csv(BASELINE)[["cluster", "test_positive", "test_negative"]]
    counts = whole.set_index("cluster")
    years = {2013: counts * 7, 2014: counts // 2, 2015: counts - counts // 2}
    path = save(pd.concat(years, names=["year"]).reset_index(), tmp_path / "years.csv")
    line = ["power", str(path), "--relative-risk=0.5", "--cases=2000", "--replicates=100", "--json"]
    line += ["--methods=log_contrast", "--workers=1"]
    assert main([*line, "--sum-rows", "--where", "year=2014,2015"]) == 0
    expected = quick(whole, methods="log_contrast").to_dict()["results"]
    assert json.loads(capsys.readouterr().out)["results"] == expected
