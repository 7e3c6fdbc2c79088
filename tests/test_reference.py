"""Answers computed elsewhere: lme4, geepack, a literal implementation, and the paper."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import AWED, AWED_COVARIATES, REFERENCE, ROOT

import crtnd
from crtnd import diagnostics
from crtnd.analysis.correlation import correlations

EXPECTED = pd.read_csv(REFERENCE / "expected.csv")
SMALL_COUNTS = pd.read_csv(REFERENCE / "expected_small_counts.csv")
# Published elsewhere and not ours to bundle: see tests/reference/README.md.
ALLOCATIONS = Path(
    os.environ.get("AWED_ALLOCATIONS", ROOT.parent / "shared" / "data" / "awed_allocations.csv")
)


@cache
def analysis(name, design):
    is_awed = name == "awed_clusters"
    trial = crtnd.read_trial(AWED if is_awed else REFERENCE / "trials" / f"{name}.csv")
    methods = list(EXPECTED.query("trial == @name and design == @design")["method"])
    if trial.periods:
        return crtnd.analyze(trial, methods=methods)
    return crtnd.analyze(
        trial,
        methods=methods,
        covariates=AWED_COVARIATES if is_awed else ["x1", "x2"],
        dose="wmel_prevalence" if is_awed else "dose",
        allocations=ALLOCATIONS if design == "listed" else None,
        zero_correction=0.5 if name == "zero_positives" else None,
    )


@pytest.mark.parametrize(
    "row", list(EXPECTED.itertuples()), ids=lambda row: f"{row.trial}-{row.design}-{row.method}"
)
def test_expected_value(row):
    if row.design == "listed" and not ALLOCATIONS.exists():
        pytest.skip("AWED's list of allocations is not here")
    result = analysis(row.trial, row.design)[row.method]
    if row.method == "glmm":
        assert np.log(result.estimate) == pytest.approx(np.log(row.estimate), abs=5e-4)
        assert result.std_error == pytest.approx(row.std_error, rel=0.005)
        return
    for name in ("estimate", "std_error", "ci_low", "ci_high", "p_value", "allocations"):
        expected = getattr(row, name)
        if np.isnan(expected):
            assert getattr(result, name) is None, name
        else:
            assert getattr(result, name) == pytest.approx(expected, rel=1e-6, abs=0), name


@cache
def small_counts(name):
    if not name.startswith("awed"):
        path = REFERENCE / "trials" / f"{name}.csv"
        methods = list(SMALL_COUNTS.query("trial == @name")["method"])
        return crtnd.analyze(path, methods=methods, covariates=None if "wedge" in name else "x1,x2")
    table = pd.read_csv(AWED).merge(pd.read_csv(crtnd.data_file("awed_serotypes.csv")))
    table["test_positive"] = table[name.partition("_")[2] or "test_positive"]
    return crtnd.analyze(table, methods="score,odds_ratio_jewell")


@pytest.mark.parametrize(
    "row",
    list(SMALL_COUNTS.itertuples()),
    ids=lambda row: f"{row.trial}-{row.method}",
)
def test_expected_value_beyond_the_paper(row):
    result = small_counts(row.trial)[row.method]
    for name in ("estimate", "ci_low", "ci_high", "p_value"):
        assert getattr(result, name) == pytest.approx(getattr(row, name), rel=1e-4, abs=0), name


def test_awed_correlation_and_care_seeking():
    awed = small_counts("awed")
    assert round(correlations(awed.trial.batch, 0.95)[0].estimate, 4) == 0.0153
    assert round(diagnostics.care_seeking(awed).ratio, 2) == 0.92


def test_table_3_to_every_printed_digit():
    printed = pd.read_csv(crtnd.data_file("published_awed.csv"), dtype=str, index_col="method")
    assert len(printed) == 6
    for method, row in printed.iterrows():
        result = analysis("awed_clusters", "complete")[method]
        for name, digits in row.dropna().items():
            assert f"{getattr(result, name):.2f}" == digits, (method, name)
