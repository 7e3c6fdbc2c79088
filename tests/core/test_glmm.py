"""The GLMM against a literal Laplace likelihood, maximized by SciPy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, codes, parallel, wedge
from scipy.optimize import minimize
from scipy.special import expit

import crtnd
from crtnd.core.methods import PARALLEL
from crtnd.simulation import scenarios


def deviance(parameters, table, fixed, random):
    """Minus twice the log-likelihood. `random` has one indicator matrix for each SD."""
    y, n = table["test_positive"].to_numpy(), table[["test_positive", "test_negative"]].sum(axis=1)
    n, k = n.to_numpy(), fixed.shape[1]
    z = np.hstack([sd * matrix for sd, matrix in zip(parameters[k:], random, strict=True)])
    u, offset = np.zeros(z.shape[1]), fixed @ parameters[:k]
    for _ in range(200):
        p = expit(offset + z @ u)
        curvature = np.eye(len(u)) + z.T * (n * p * (1 - p)) @ z
        step = np.linalg.solve(curvature, z.T @ (y - n * p) - u)
        if np.abs(step).max() < 1e-11:
            break
        u += step / max(1, np.abs(z @ step).max())
    eta = offset + z @ u
    return -2 * (y @ eta - n @ np.logaddexp(0, eta)) + u @ u + np.linalg.slogdet(curvature)[1]


def peaks(table, fixed, random, starts=(0.4,)):
    """The effect at the top of a climb from each starting SD, highest first."""
    fixed = np.asarray(fixed, dtype=float)
    rough = np.linalg.lstsq(fixed, np.log((table["test_positive"] + 0.5) / table["test_negative"]))
    climbs = [
        minimize(deviance, [*rough[0], *sds], (table, fixed, random), jac="3-point")
        for sds in (np.broadcast_to(sd, len(random)) for sd in starts)
    ]
    return [each.x[0] for each in sorted(climbs, key=lambda each: each.fun)]


def ours(table, **options):
    return np.log(crtnd.analyze(table, methods="glmm", **options)["glmm"].estimate)


@pytest.mark.parametrize("seed", range(5))
def test_parallel_fit_is_the_maximum(seed):
    table = parallel(seed, 10 + seed, tests=20 + 60 * seed)
    best, *_ = peaks(table, table.assign(one=1)[["treated", "one", "x1"]], [np.eye(len(table))])
    assert ours(table, covariates="x1") == pytest.approx(best, abs=1e-4)


def test_wedge_fit_is_the_maximum():
    table = wedge(1)
    mixed = table[table["period"].between(2, 4)]
    fixed = np.column_stack([mixed["treated"], pd.get_dummies(mixed["period"])])
    random = [pd.get_dummies(mixed["cluster"]).to_numpy(dtype=float), np.eye(len(mixed))]
    assert ours(table) == pytest.approx(peaks(mixed, fixed, random)[0], abs=1e-4)


@pytest.mark.parametrize(
    ("positives", "negatives"),
    [
        ([69, 20, 21, 3, 242, 1], [199, 34, 69, 17, 529, 19]),
        ([207, 10, 10, 3, 23, 7], [563, 27, 27, 6, 223, 6]),
    ],
    ids=["at zero variance", "away from zero"],
)
def test_higher_of_two_peaks_is_found(positives, negatives):
    counts = {"test_positive": positives, "test_negative": negatives}
    table = pd.DataFrame({"cluster": range(6), "treated": [0, 0, 0, 1, 1, 1], **counts})
    fixed = table.assign(one=1)[["treated", "one"]]
    higher, lower = peaks(table, fixed, [np.eye(6)], starts=(0, 0.8))
    assert abs(higher - lower) > 0.05
    assert ours(table) == pytest.approx(higher, abs=1e-4)


def test_wedge_whose_spread_either_variance_can_explain():
    table = pd.DataFrame(
        {
            "cluster": np.repeat(range(6), 2),
            "period": [1, 2] * 6,
            "treated": [1, 1, 0, 0, 1, 1, 0, 1, 0, 1, 0, 0],
            "test_positive": [54, 62, 7, 14, 34, 42, 6, 5, 57, 53, 16, 5],
            "test_negative": [142, 112, 54, 46, 103, 108, 18, 59, 220, 225, 44, 22],
        }
    )
    fixed = np.column_stack([table["treated"], pd.get_dummies(table["period"])])
    random = [np.repeat(np.eye(6), 2, axis=0), np.eye(12)]
    higher, lower = peaks(table, fixed, random, starts=[(0.4, 0), (0, 0.4)])
    assert abs(higher - lower) > 0.1
    assert ours(table) == pytest.approx(higher, abs=1e-4)


def test_zero_variance_is_a_fit_and_is_flagged():
    path = REFERENCE / "trials" / "no_cluster_variance.csv"
    analysis = crtnd.analyze(path, covariates="x1,x2", methods="glmm,gee")
    assert analysis["glmm"].estimate == pytest.approx(analysis["gee"].estimate)
    assert "zero_variance" in codes([*analysis.warnings, *analysis.notes])


def test_simulated_fits_do_not_fail():
    batch = scenarios.parallel().draw(5000, np.random.default_rng(0))
    assert np.mean(~PARALLEL["glmm"].fit(batch).answered) < 0.001


def test_methods_that_share_a_first_fit_leave_no_trace_on_each_other():
    names = ["gee_exchangeable", "glmm", "gee", "glmm"]
    rng = np.random.default_rng(0)
    for batch in (scenarios.parallel().draw(20, rng) for _ in range(2)):
        shared = [PARALLEL[name].fit(batch) for name in names]
        for name, fit in zip(names, shared, strict=True):
            alone = PARALLEL[name].fit(replace(batch))
            assert alone.answered.all()
            assert np.array_equal(fit.estimate, alone.estimate)
            assert np.array_equal(fit.std_error, alone.std_error)
