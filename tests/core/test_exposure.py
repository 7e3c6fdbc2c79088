"""Windows of exposure time and washouts, against a literal reading of docs/methods.md."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, optimize, special

from crtnd.core import score_exact
from crtnd.core.batch import Batch, Cause
from crtnd.core.designs import Listed, Shuffled
from crtnd.core.exact import Randomization
from crtnd.core.exposure import Window, times_since_change
from crtnd.core.methods import WEDGE

STARTS = np.array([1, 1, 2, 2, 3, 3, 4])
STEPPED = Shuffled(STARTS[:, None] <= np.arange(5))
ROLLOUTS = np.random.default_rng(0).integers(1, 6, (150, 7))
ARMS = np.arange(8)[:, None] % 2
DESIGNS = {
    "stepped wedge": STEPPED,
    "stratified": Shuffled(STARTS[:, None] <= np.arange(5), np.arange(7) % 2),
    # Some of its sequences belong to no cluster.
    "constrained": Listed.stepped(np.vstack([STARTS, ROLLOUTS]), 5),
    "crossover": Shuffled(np.hstack([ARMS, 1 - ARMS]).repeat(3, axis=1)),
    "parallel": Shuffled(ARMS.repeat(4, axis=1)),
}
METHOD = WEDGE["score_exact"]


def trial(design, seed=0, window=None, washout=0, cases=15):
    """Draw a trial whose clusters differ, with a covariate and with weighted test-negatives."""
    rng = np.random.default_rng(seed)
    treated = design.enumerate()[:1].astype(float)
    times = times_since_change(treated)
    kept = (times == 0) | (np.abs(times) > washout)
    level = rng.lognormal(0, 0.5, (design.shape[0], 1)) * rng.lognormal(0, 0.3, times.shape)
    positives = rng.poisson(cases * level * 0.5 ** times.clip(0, 2)) * kept
    negatives = rng.gamma(80, 1, times.shape) * kept
    covariate = rng.normal(size=(1, design.shape[0], 1))
    window = window and Window.parse(window)
    counts = positives.astype(float), negatives
    return Batch(*counts, treated, covariate, window=window, missing_by_sequence=washout > 0)


def literal_residuals(y, n, columns, offset):
    """Steps 1 to 4, by Fisher scoring on dense matrices. Returns e, s² and σ²."""
    seen = n > 0
    x = columns[seen]
    clusters = np.eye(len(y))[np.nonzero(seen)[0]]

    def fit(tau, sigma2=0.0):
        both = np.hstack([x, clusters * np.sqrt(sigma2)])
        penalty = np.diag(np.r_[np.zeros(x.shape[1]), np.ones(len(y))])
        theta = np.r_[np.linalg.lstsq(x, -2 - offset[seen])[0], np.zeros(len(y))]
        for _ in range(200):
            p = special.expit(both @ theta + offset[seen])
            r = y[seen] - n[seen] * p
            v = n[seen] * p * (1 - p)
            w = 1 / (1 + tau * v)
            gradient = both.T @ (w * r) - penalty @ theta
            if np.abs(gradient).max() < 1e-8:
                cells = np.zeros((3, *y.shape))
                cells[:, seen] = r, v, w
                return cells
            theta += np.linalg.lstsq(both.T * (w * v) @ both + penalty, gradient)[0]
        raise AssertionError("The reference fit did not converge.")

    def excess(tau):
        r, v, w = fit(tau)
        inflation = len(x) / (len(x) - np.linalg.matrix_rank(x))
        return (w**2 * (r**2 * inflation - v - tau * v**2)).sum()

    def products(values):
        return (values.sum(axis=1) ** 2).sum() - (values**2).sum()

    tau = optimize.brentq(excess, 0, 3, xtol=1e-9)
    r, v, w = fit(tau)
    sigma2 = np.clip(products(w * r) / products(w * v), 0, tau)
    r, v, w = fit(tau - sigma2, sigma2)
    s2 = (w * v).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    return r * np.sqrt(w / np.where(seen, v, 1) * s2), s2, sigma2


def literal_test(batch, design, null, washout, calendar):
    """Return the observed T and the p-value, from every allocation in turn."""
    allocations = design.enumerate()
    times = times_since_change(allocations, calendar)
    window = batch.window or Window(1)
    capped = times if window.last else np.minimum(times, window.first)
    levels = np.unique(capped[0][capped[0] > washout])
    x = 1.0 * (capped[..., None] == levels)
    a = window.contains(levels) / window.contains(levels).sum() if batch.window else np.ones(1)
    if batch.window is None:
        x = 1.0 * allocations[..., None]
    _, clusters, periods = times.shape
    columns = np.dstack(
        [
            np.tile(np.eye(periods), (clusters, 1, 1)),
            batch.covariates[0][:, None].repeat(periods, axis=1),
            x[0] @ linalg.null_space(a[None]),
        ]
    )
    offset = null * x[0] @ (a > 0)
    e, s2, sigma2 = literal_residuals(batch.positives[0], batch.tests[0], columns, offset)

    o = (times == 0) | (np.abs(times) > washout)
    x = o[..., None] * (x - (o[0, ..., None] * x[0]).sum(0) / o[0].sum(0).clip(1)[:, None])
    x -= x.mean(axis=0)
    m = np.array([np.diag(d) - sigma2 * np.outer(d, d) / (1 + sigma2 * d.sum()) for d in s2 * o[0]])
    c = x @ np.linalg.solve(np.einsum("isj,ist,itk->jk", x[0], m, x[0]), a)
    t = np.einsum("git,it->g", c, e)
    variances = np.einsum("gis,ist,git->g", c, m, c)
    kappa = np.sqrt(variances[0] / variances.mean()) if washout else 1
    return t[0] / t.std(), max(np.sum(kappa * np.abs(t) >= abs(t[0]) - 1e-9), 1) / len(t)


@pytest.mark.parametrize(
    ("name", "window", "washout", "calendar"),
    [
        ("stepped wedge", "2-3", 0, None),
        ("stepped wedge", "3+", 1, None),
        ("stratified", "2", 0, None),
        ("stratified", None, 1, None),
        ("constrained", "2+", 0, None),
        ("constrained", None, 1, None),
        ("constrained", "3+", 1, [1, 1, 1, 2, 1]),
        ("crossover", None, 1, None),
        ("crossover", "2+", 0, None),
        ("parallel", "1-3", 0, None),
    ],
    ids=str,
)
def test_estimate_and_p_value_are_the_literal_ones(name, window, washout, calendar):
    design = DESIGNS[name]
    batch = trial(design, 1, window, washout)
    if calendar:
        batch = replace(batch, exposure=times_since_change(batch.treated, calendar))
    method = WEDGE["score_adjusted_exact"]
    (estimate,) = method.fit(batch, 0.8, Randomization(design), wanted="estimate").estimate
    statistic, _ = literal_test(batch, design, estimate, washout, calendar)
    assert statistic == pytest.approx(0, abs=1e-4)
    (found,) = method.p_curve(batch, Randomization(design), np.array([estimate + 0.15]))
    assert 0.02 < found < 0.9
    assert found == pytest.approx(
        literal_test(batch, design, estimate + 0.15, washout, calendar)[1]
    )


def numbers(fits):
    return np.array([fits.estimate, fits.low, fits.high, fits.p_value])


@pytest.mark.parametrize("name", ["stratified", "crossover"])
def test_one_effect_with_nothing_missing_is_the_plain_test(name):
    batch = trial(DESIGNS[name])
    general = replace(batch, window=Window(1), missing_by_sequence=True)
    plain, found = (METHOD.fit(b, 0.8, Randomization(DESIGNS[name])) for b in (batch, general))
    np.testing.assert_allclose(numbers(found), numbers(plain), atol=1e-6)


def test_effect_at_each_time_is_that_of_its_own_window():
    batch = trial(STEPPED, seed=2, cases=4)
    batch.positives[batch.exposure_times == 4] = 0
    times, table = METHOD.fit_each_time(batch, 0.8, Randomization(STEPPED))
    assert times.tolist() == [1, 2, 3, 4]
    assert table.estimate[3] == -np.inf
    for row, time in enumerate(times):
        alone = METHOD.fit(replace(batch, window=Window(time, time)), 0.8, Randomization(STEPPED))
        np.testing.assert_allclose(numbers(table)[:, row], numbers(alone)[:, 0], atol=1e-4)


@pytest.mark.parametrize(("window", "washout"), [("1-3", 0), (None, 1), ("3+", 1)])
@pytest.mark.parametrize("name", ["stepped wedge", "stratified"])
def test_leaving_a_cluster_out_equals_a_trial_without_it(name, window, washout):
    design = DESIGNS[name]
    batch = trial(design, 3, window, washout)
    left_out = np.array([0, 6])
    found = score_exact.estimates_without(batch, design, left_out, adjusted=False, of_dose=False)
    for cluster, estimate in zip(left_out, found, strict=True):
        rest = replace(batch, strata=design.strata).of_clusters(np.arange(7) != cluster)
        randomization = Randomization(Shuffled(rest.treated[0], rest.strata))
        refit = METHOD.fit(rest, randomization=randomization, wanted="estimate")
        assert estimate == pytest.approx(refit.estimate[0], abs=1e-5)


def test_time_with_no_cases_makes_the_average_zero_and_is_named():
    batch = trial(STEPPED, window="2-4")
    batch.positives[batch.exposure_times == 3] = 0
    fits = METHOD.fit(batch, 0.8, Randomization(STEPPED))
    assert fits.estimate[0] == -np.inf
    assert np.isfinite(fits.high[0])
    assert fits.cautions[Cause("no_cases_at_time", (3,))].all()


@pytest.mark.parametrize(
    ("window", "washout", "method", "cause"),
    [
        ("5+", 0, "score_exact", Cause("window_unobserved", (5, 4))),
        ("3-999999", 0, "score_exact", Cause("window_unobserved", (5, 4))),
        ("1-3", 1, "score_exact", Cause("window_unobserved", (1, 4))),
        ("2+", 0, "glmm", Cause("window_needs_exact_score")),
    ],
)
def test_window_that_cannot_be_estimated_has_its_cause(window, washout, method, cause):
    fits = WEDGE[method].fit(trial(STEPPED, 0, window, washout), 0.95, Randomization(STEPPED))
    assert list(fits.failures) == [cause]


def test_window_that_is_seen_only_where_every_cluster_is_in_it_is_confounded():
    design = Shuffled.stepped([0, 3, 3, 0])
    fits = METHOD.fit(trial(design, window="2+"), 0.95, Randomization(design))
    assert not fits.failures
    batch = trial(design, window="2+")
    for counts in (batch.positives, batch.negatives):
        counts[..., 2] = 0
    assert list(METHOD.fit(batch, 0.95, Randomization(design)).failures) == [
        Cause("window_confounded")
    ]


def test_windows_are_read_and_written():
    assert [Window.parse(text) for text in ("3+", " 1 - 4", "4", "2–2")] == [
        Window(3),
        Window(1, 4),
        Window(4, 4),
        Window(2, 2),
    ]
    assert [str(Window.parse(text)) for text in ("3+", "1-4", "4-4")] == ["3+", "1-4", "4"]
    for text in ("", "0+", "4-1", "-3", "1.5", "3-", "1-4+", "1-0"):
        with pytest.raises(ValueError, match="not a window"):
            Window.parse(text)


def test_exposure_times_follow_the_calendar_and_turn_negative_when_treatment_stops():
    arms = np.array([0, 1, 1, 0, 0, 1])
    assert times_since_change(arms).tolist() == [0, 1, 2, -1, -2, 1]
    assert times_since_change(arms, np.array([1, 1, 3, 1, 2, 1])).tolist() == [0, 1, 4, -1, -3, 1]
