import numpy as np
import pytest
from scipy.optimize import brentq

from crtnd.core.roots import first_root

SHIFTS = np.random.default_rng(0).uniform(-0.9, 0.9, 30)


def search(function, reach=20):
    rows = np.arange(len(SHIFTS))
    at_zero = function(np.zeros(len(rows)), rows)
    return first_root(function, rows, at_zero, np.full(len(rows), 0.1), lambda x: x + 0.3, reach)


def test_first_of_many_roots_is_scipys():
    expected = [brentq(lambda x, shift=shift: np.cos(x) - shift, 0, np.pi) for shift in SHIFTS]
    assert search(lambda x, rows: np.cos(x) - SHIFTS[rows]) == pytest.approx(expected, rel=1e-7)


def test_step_is_found_and_a_root_out_of_reach_is_infinite():
    found = search(lambda x, rows: np.where(x < np.exp(3 * SHIFTS[rows]), 1.0, -2.0), reach=5)
    expected = np.where(np.exp(3 * SHIFTS) > 5.2, np.inf, np.exp(3 * SHIFTS))
    assert np.isinf(expected).any()
    assert found == pytest.approx(expected, rel=1e-7)
