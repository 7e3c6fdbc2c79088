import numpy as np
import pytest
from helpers import allocations, contrasts, parallel
from scipy.stats import ks_2samp

import crtnd
from crtnd.core.constancy import centred_distances


def test_distance_is_scipys_on_centred_arms():
    values, design = contrasts(parallel(0, 9)), allocations(9, 4)
    expected = [
        ks_2samp(*(values[arm] - values[arm].mean() for arm in (row == 1, row == 0))).statistic
        for row in design
    ]
    assert centred_distances(values[None, None], design[:, None])[0] == pytest.approx(expected)


def test_constant_effect_is_seldom_rejected():
    analyses = (
        crtnd.analyze(parallel(seed, 10), methods="log_contrast_exact") for seed in range(30)
    )
    p_values = [analysis.constancy.p_value for analysis in analyses]
    assert min(p_values) > 0.001
    assert np.sum(np.array(p_values) <= 0.05) <= 3


def test_effect_in_half_the_clusters_is_rejected():
    table = parallel(0, 60, tests=3000)
    responds = (table["treated"] == 1) & (table.index % 2 == 0)
    table.loc[responds, "test_negative"] *= 40
    assert crtnd.analyze(table, methods="log_contrast_exact").constancy.p_value < 0.01
