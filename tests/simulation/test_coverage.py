"""A seeded part of the grid of docs/coverage.md."""

import importlib.util

import numpy as np
import pytest
from helpers import ROOT

spec = importlib.util.spec_from_file_location("grid", ROOT / "benchmarks" / "coverage.py")
grid = importlib.util.module_from_spec(spec)
spec.loader.exec_module(grid)


@pytest.mark.parametrize(
    ("cell", "trials"),
    [
        (("12 treated, 12 control", "uneven", 150, 0.1), 2000),
        (("12 treated, 12 control", "even", 600, 0.25), 1000),
        (("6 treated, 18 control", "uneven", 150, 0.25), 1000),
        (("12 pairs", "uneven", 600, 1), 1000),
        (("Complete wedge", "even", 600, 0.25), 600),
        (("Incomplete wedge", "uneven", 150, 0.1), 600),
    ],
    ids=str,
)
def test_headline_always_answers_and_covers(cell, trials):
    outcome = grid.measure(grid.Cell(*cell), trials, checked=1)
    assert outcome.led.total() == trials
    assert outcome.coverage >= grid.TARGET


def test_empty_cluster_is_left_out_before_the_rule_as_in_an_analysis():
    cell = grid.Cell("6 treated, 18 control", "even", 2400, 1)
    batch = grid.draw(cell, 3, np.random.default_rng(0))
    batch.positives[1:, 0] = 0
    batch.negatives[1, 0] = 0
    assert grid.headlines(batch)[0] == ["log_contrast_studentized"] * 2 + ["score"]
    grid.check_against_analyze(batch)
