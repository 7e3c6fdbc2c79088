"""The joint solution for the coefficients and the dispersion, beside the search along τ."""

import numpy as np
import pytest

from crtnd.core import quasi


@pytest.mark.parametrize("is_rate", [False, True])
@pytest.mark.parametrize("sizes", [[24], [12, 12, 12], [5, 9, 10]])
@pytest.mark.parametrize("mean_tests", [8, 200, 100_000])
def test_joint_solution_is_that_of_the_search(sizes, mean_tests, is_rate, monkeypatch):
    rng = np.random.default_rng(mean_tests)
    shape = 40, sum(sizes)
    tests = rng.poisson(mean_tests * rng.uniform(0.2, 2, shape))
    positives = rng.binomial(tests, rng.beta(3, 12, shape))
    terms = rng.normal(size=(shape[0], 2, shape[1]))
    model = quasi.Model(positives * 1.0, tests * 1.0, terms, np.array(sizes), is_rate)
    offset = 0.5 * rng.integers(2, size=shape)

    found = quasi.fit_with_dispersion(model, offset)
    monkeypatch.setattr(quasi, "JOINT_STEPS", 0)
    expected = quasi.fit_with_dispersion(model, offset)

    assert (expected[2] > 0).mean() > 0.5
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)


def test_far_from_the_estimate_the_search_still_chooses_among_the_roots(monkeypatch):
    rng = np.random.default_rng(0)
    positives = 1.0 * rng.poisson(rng.lognormal(0, 0.6, (300, 12)) * np.tile([1, 0.3], 6))
    model = quasi.Model(positives, positives + 25, np.empty((300, 0, 12)), np.array([12]))
    offset = np.tile([0, -7.0], (300, 6))
    _, _, found = quasi.fit_with_dispersion(model, offset)
    monkeypatch.setattr(quasi, "JOINT_STEPS", 0)
    np.testing.assert_allclose(found, quasi.fit_with_dispersion(model, offset)[2], rtol=1e-6)
