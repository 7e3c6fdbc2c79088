"""The plain `score_exact`, against the stored cases and against the fast code."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, parallel, sparse, wedge

import crtnd
from crtnd import paper

FOLDER = ROOT / "tests" / "exact_cases"
# The plain code has no participants' own doses, and no correction for a washout.
CASES = [
    case
    for case in json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))
    if "ci_low" in case and "participants" not in case["file"] and "washout" not in case["file"]
]


def grid(table, column):
    """By cluster, or by cluster and period."""
    if "period" not in table:
        return table[column].to_numpy(float)
    cells = table.pivot(index="cluster", columns="period", values=column)
    return cells.loc[table["cluster"].unique()].to_numpy(float)


def arrays(table):
    """A cluster-period with no row has no tests, and the arm of the period before."""
    Y, Z, A = (grid(table, name) for name in ("test_positive", "test_negative", "treated"))
    A = pd.DataFrame(A).ffill(axis=1).fillna(0).to_numpy().reshape(A.shape)
    return np.nan_to_num(Y), np.nan_to_num(Z), A


def assert_inverts(answer, Y, Z, A, design, X=None, D=None, alpha=0.05):
    """T changes sign at the estimate, and p falls to α at each limit.

    p need not fall steadily, so two searches for a limit can stop at neighbouring crossings.
    """
    pi = design.mean(axis=0)

    def residuals(null):
        return paper.score_residuals(Y, Z, null * (A if D is None else D), X)

    def T(e, arms):
        return np.tensordot(arms - pi, e, e.ndim)

    def p_value(null):
        return paper.randomization_test(residuals(null), A, design, T)

    values = [answer[name] for name in ("estimate", "ci_low", "ci_high")]
    estimate, low, high = np.log(values) if D is None else values
    assert p_value(0) == pytest.approx(answer["p_value"])
    assert T(residuals(estimate - 1e-4), A) > 0 > T(residuals(estimate + 1e-4), A)
    for limit, outwards in ((low, -0.002), (high, 0.002)):
        assert p_value(limit - outwards) > alpha >= p_value(limit + outwards)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_stored_cases(case):
    table = pd.read_csv(FOLDER / case["file"])
    options = dict(zip(case["options"][::2], case["options"][1::2], strict=False))
    (Y, Z, A), clusters = arrays(table), table["cluster"].unique()
    if "--baseline" in options:
        A = A * [0, 1]
    if "--washout" in options:
        Y, Z = (counts * (A.cumsum(axis=1) != 1) for counts in (Y, Z))
    if "--allocations" in options:
        design = pd.read_csv(FOLDER / options["--allocations"])[clusters].to_numpy(float)
        if A.ndim == 2:
            design = 1.0 * (design[..., None] <= np.arange(1, A.shape[1] + 1))
    else:
        design = paper.allocations(A)
    if "--strata" in options:
        strata = table.groupby("cluster")[options["--strata"]].first()[clusters].to_numpy()
        for members in strata == np.unique(strata)[:, None]:
            same = design[:, members].sum(axis=1) == A[members].sum(axis=0)
            design = design[same.reshape(len(design), -1).all(axis=1)]
    X = table[options["--covariates"].split(",")] if "--covariates" in options else None
    D = grid(table, options["--dose"]) if "--dose" in options else None
    assert_inverts(case, Y, Z, A, design, X, D)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("has_periods", [False, True])
def test_fast_code_agrees_on_random_trials_with_zeros(has_periods, seed):
    rng = np.random.default_rng(seed)
    if has_periods:
        table = sparse(wedge(seed, [2, 2, 3, 3, 4, 4, 5], periods=4), 0.2, seed)
        table["dose"] = 0.6 * table["treated"] + rng.uniform(0, 0.3, len(table))
        table["x1"] = np.repeat(rng.normal(size=7), 4)
        table = table.drop(index=4 * rng.choice(7, 2, replace=False))  # gaps in the first period
    else:
        table = sparse(parallel(seed, 12, 5 + seed), 0.1, seed)
    Y, Z, A = arrays(table)
    X, D = table.groupby("cluster", sort=False)["x1"].first(), np.nan_to_num(grid(table, "dose"))
    inputs = {
        "score_exact": {},
        "score_adjusted_exact": {"X": X},
        "dose_score_exact": {"X": X, "D": D},
    }
    analysis = crtnd.analyze(table, methods=list(inputs), covariates="x1", dose="dose", level=0.8)
    for method, given in inputs.items():
        assert_inverts(vars(analysis[method]), Y, Z, A, paper.allocations(A), alpha=0.2, **given)


@pytest.mark.parametrize("name", ["pairs.csv", "no_treated_positives.csv"])
def test_search_finds_the_fast_codes_estimate_and_limits(name):
    table = pd.read_csv(FOLDER / name).head(12)
    Y, Z, A = arrays(table)
    fit = paper.score_exact(Y, Z, A, paper.allocations(A))
    result = crtnd.analyze(table, methods="score_exact")["score_exact"]
    expected = [result.estimate, result.ci_low, result.ci_high]
    assert list(fit.relative_risk) == pytest.approx(expected, rel=0.002, abs=0)
    assert fit.p_value == pytest.approx(result.p_value)
