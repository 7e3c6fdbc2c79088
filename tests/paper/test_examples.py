"""The small library by itself: its examples, Table 3, its theorems and its refusals."""

import doctest
import pkgutil
import subprocess
import sys
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from helpers import AWED, AWED_COVARIATES, ROOT, allocations, refuses, rollouts
from IPython.lib.pretty import pretty

from crtnd import paper

MODULES = ["crtnd.paper", *(m.name for m in pkgutil.iter_modules(paper.__path__, "crtnd.paper."))]
Y, Z, A = [3, 5, 9, 12], [50, 60, 55, 40], [1, 1, 0, 0]


@pytest.mark.parametrize("module", MODULES)
def test_examples_run(module):
    assert doctest.testmod(import_module(module)).failed == 0


def test_every_function_has_parameters_and_an_example():
    for name in set(paper.__all__) - {"Estimate"}:
        words = getattr(paper, name).__doc__
        assert "Parameters" in words and ">>>" in words, name
        assert f"`{name}`" in (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")


@pytest.mark.process
def test_it_loads_neither_pandas_nor_core():
    program = "import sys, crtnd.paper; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "crtnd.paper.score" in loaded
    assert not {"pandas", "crtnd.core", "matplotlib", "statsmodels"} & set(loaded)


def test_table_3_comes_out_to_every_printed_digit():
    awed = np.genfromtxt(AWED, delimiter=",", names=True)
    counts = awed["test_positive"], awed["test_negative"], awed["treated"]
    covariates = np.column_stack([awed[name] for name in AWED_COVARIATES])
    fits = {
        "odds_ratio": paper.odds_ratio(*counts),
        "test_positive_fraction": paper.test_positive_fraction(*counts),
        "log_contrast": paper.log_contrast(*counts),
        "covariate_adjusted": paper.covariate_adjusted(*counts, covariates),
    }
    table = pd.read_csv(ROOT / "data" / "published_awed.csv", index_col="method", dtype=str)
    for method, fit in fits.items():
        ours = [f"{value:.2f}" for value in (*fit.relative_risk, fit.std_error) if value]
        printed = table.loc[method, ["estimate", "ci_low", "ci_high", "std_error"]].dropna()
        assert ours == list(printed)


def test_allocations_are_those_of_itertools():
    starts = (1, 2, 2, 4, 4, 5)
    for expected in (allocations(7, 3), rollouts(starts, 4)):
        found = paper.allocations(expected[5])
        assert sorted(found.tolist()) == sorted(expected.tolist())
        drawn = paper.allocations(expected[5], draws=50).tolist()
        assert drawn[0] == expected[5].tolist()
        assert all(each in found.tolist() for each in drawn)


def test_variances_are_those_over_every_allocation():
    rng = np.random.default_rng(0)
    design, L0 = allocations(8, 3), rng.normal(size=8)
    variance = paper.difference(L0, design).var()
    assert paper.true_variance(L0, 3) == pytest.approx(variance)
    estimates = [paper.estimated_variance(L0 - 2 * each, each) for each in design]
    assert np.mean(estimates) == pytest.approx(variance)

    design, L0 = rollouts((2, 2, 3, 3, 4, 4), 4), rng.normal(size=(6, 4))
    covariance = np.cov(paper.period_contrasts(L0, design).T, ddof=0)
    assert paper.true_covariance(L0, design[0]) == pytest.approx(covariance)
    estimates = [paper.estimated_covariance(L0 - 2 * each, each) for each in design]
    assert np.mean(estimates, axis=0) == pytest.approx(covariance)


def test_an_estimate_prints_as_one_line():
    fit = paper.Estimate(np.log(0.5), None, -np.inf, 1e4, 0.0002)
    assert str(fit) == "Relative risk 0.500 (CI 0.000 to ∞), p < 0.001; log scale −0.693"
    assert pretty(fit) == repr(fit) == str(fit)


def test_a_single_case_gives_an_infinite_estimate():
    fit = paper.score_exact([1, 0, 0, 0], [7, 7, 9, 6], A, paper.allocations(A))
    assert fit == pytest.approx((np.inf, None, -np.inf, np.inf, 4 / 6))


def test_arms_that_are_alike_show_no_effect():
    fit = paper.score_exact([0, 5, 0, 5], [50] * 4, A, paper.allocations(A))
    assert fit == pytest.approx((0, None, -np.inf, np.inf, 1), abs=1e-5)


@pytest.mark.parametrize(
    ("mistake", "code"),
    [
        (lambda: paper.log_contrast([0, 5, 9, 12], Z, A), "zero_count"),
        (lambda: paper.odds_ratio([0, 0, 9, 12], Z, A), "empty_arm"),
        (lambda: paper.log_contrast(Y, Z, [2, 2, 1, 1]), "bad_arms"),
        (lambda: paper.log_contrast(Y, Z, [1, 1, 1, 1]), "bad_arms"),
        (lambda: paper.log_contrast(Y[:3], Z, A), "bad_shape"),
        (lambda: paper.log_contrast([np.nan, 5, 9, 12], Z, A), "bad_count"),
        (lambda: paper.log_contrast(Y, Z, A, level=95), "bad_number"),
        (lambda: paper.log_contrast(Y, Z, [1, 0, 0, 0]), "few_clusters"),
        (lambda: paper.odds_ratio(Y, Z, [1, 0, 0, 0]), "few_clusters"),
        (lambda: paper.covariate_adjusted(Y, Z, A, [1, 2, 4, 3]), "few_clusters"),
        (lambda: paper.covariate_adjusted(Y, Z, A, [1, 1, 1, 1]), "collinear_covariates"),
        (lambda: paper.covariate_adjusted(Y, Z, A, [1, np.nan, 1, 2]), "missing_covariate"),
        (lambda: paper.dose_response(Y, Z, A, [0.2, 0.4, 0.4, 0.2]), "no_dose_contrast"),
        (lambda: paper.stepped_wedge(Y, Z, A), "bad_shape"),
        (lambda: paper.period_contrasts(np.eye(2), np.eye(2)), "not_stepped_wedge"),
        (lambda: paper.allocations([0, 1] * 12), "too_many_allocations"),
        (lambda: paper.score_exact(Y, Z, A, [[1, 0, 1, 0], [0, 1, 0, 1]]), "not_in_design"),
        (lambda: paper.score_exact([0] * 4, Z, A, paper.allocations(A)), "one_result"),
        (lambda: paper.score_exact(Y, Z, A, paper.allocations(A), D=[1] * 4), "no_dose_contrast"),
        (lambda: paper.period_contrasts(np.eye(2), [[0, 1], [0, 1]]), "no_mixed_period"),
    ],
)
def test_mistakes_are_explained(mistake, code):
    with refuses(code):
        mistake()
