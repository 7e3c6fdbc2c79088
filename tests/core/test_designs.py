import math

import numpy as np
import pytest
from helpers import allocations, rollouts
from scipy.stats import chisquare

from crtnd.core.designs import Shuffled


def as_set(array):
    return {tuple(each.ravel().astype(int)) for each in array}


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        (Shuffled.complete(7, 3), allocations(7, 3)),
        (Shuffled.complete(2, 1), allocations(2, 1)),
        (Shuffled.stepped([0, 2, 0, 1], 2), rollouts((2, 2, 4, 5, 5), 4)),
        (Shuffled.stepped([1, 1, 1, 1]), rollouts((1, 2, 3, 4), 4)),
        (
            Shuffled(np.array([1, 1, 0, 0]), np.array([0, 1, 0, 1])),
            np.array([[1, 1, 0, 0], [1, 0, 0, 1], [0, 1, 1, 0], [0, 0, 1, 1]]),
        ),
    ],
)
def test_count_enumerate_and_draw_agree_with_itertools(design, expected):
    assert design.size == len(design.enumerate()) == len(expected)
    assert as_set(design.enumerate()) == as_set(expected)
    drawn = design.draw(6000, np.random.default_rng(0))
    distinct, counts = np.unique(drawn, axis=0, return_counts=True)
    assert as_set(distinct) == as_set(expected)
    assert chisquare(counts).pvalue > 1e-4


def test_size_is_exact_beyond_floats():
    assert Shuffled.complete(2000, 1000).size == math.comb(2000, 1000)


@pytest.mark.parametrize(
    "design",
    [
        Shuffled.complete(9, 4),
        Shuffled(np.arange(9) % 2, np.arange(9) // 3),
        Shuffled.stepped([0, 3, 3, 2], 1),
    ],
    ids=lambda design: design.name,
)
def test_kept_sample_is_the_one_that_its_seed_draws(design):
    values = np.random.default_rng(0).normal(size=(3, *design.shape)).reshape(3, -1)
    for seed, count in [(1, 50), (1, 50), (2, 50), (2, 70)]:
        ours, fresh = np.random.default_rng(seed), np.random.default_rng(seed)
        expected = values @ design.weights(design.draw(count, fresh)).T
        assert design.sampled_contrasts(values, count, ours) == pytest.approx(expected)
        assert ours.random() == fresh.random()
