"""Lists of allocations in each layout."""

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, command, save

import crtnd
from crtnd.reading.allocations import read_allocations

TRIAL = CASES / "listed_trial.csv"
READ_TRIAL = crtnd.read_trial(TRIAL)


def read_list(path):
    return read_allocations(path, READ_TRIAL).allocations


NAMES = ["allocations_cvcrand.csv", "allocations_clusters_in_rows.csv"]
PLAIN = {name: read_list(CASES / name) for name in NAMES}


def analysed(path, trial=TRIAL):
    return command("analyze", trial, "--allocations", path, "--methods", "log_contrast_exact")


def listed_p_value(path):
    return analysed(path).answer["results"][0]["p_value"]


@pytest.mark.parametrize("name", NAMES)
def test_plain_list_gives_the_exact_p_value(name):
    assert listed_p_value(CASES / name) == pytest.approx(16 / 30)


def test_cvcrand_list_is_checked_against_the_trial(tmp_path):
    listed = CASES / "allocations_cvcrand.csv"
    assert "unnamed_allocation_columns" in analysed(listed).warned
    reordered = save(pd.read_csv(TRIAL).sort_values("treated"), tmp_path / "trial.csv")
    assert analysed(listed, reordered).codes == ["chosen_allocation_differs"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("mark", ",;\t|")
@pytest.mark.parametrize(("before", "after"), [(0, 0), (0, 2), (3, 0), (1, 1)])
def test_list_with_any_separator_a_title_and_blank_columns(name, mark, before, after, tmp_path):
    rows = [line.split(",") for line in (CASES / name).read_text(encoding="utf-8").splitlines()]
    lines = [mark.join([""] * before + row + [""] * after) for row in rows]
    text = "\n".join(["Allocations that were kept", "", *lines])
    (tmp_path / name).write_text(text, encoding="utf-8")
    np.testing.assert_array_equal(read_list(tmp_path / name), PLAIN[name])


@pytest.mark.parametrize("place", [1, 2, 10, 30])
def test_allocations_before_the_names_are_never_dropped(place, tmp_path):
    listed = pd.read_csv(CASES / "allocations_clusters_in_rows.csv")
    listed.insert(place, "cluster", listed.pop("cluster"))
    path = save(listed, tmp_path / "list.csv")
    assert analysed(path).codes == ["allocations_before_names"]
    listed.insert(0, "cluster", listed.pop("cluster"))
    assert listed_p_value(save(listed, path)) == pytest.approx(16 / 30)
