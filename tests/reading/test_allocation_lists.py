"""Lists of allocations in each layout."""

import pandas as pd
import pytest
from helpers import CASES, command, save

TRIAL = CASES / "listed_trial.csv"


def analysed(path, trial=TRIAL):
    return command("analyze", trial, "--allocations", path, "--methods", "log_contrast_exact")


def listed_p_value(path):
    return analysed(path).answer["results"][0]["p_value"]


def test_cvcrand_list_is_checked_against_the_trial(tmp_path):
    listed = CASES / "allocations_cvcrand.csv"
    assert "unnamed_allocation_columns" in analysed(listed).warned
    reordered = save(pd.read_csv(TRIAL).sort_values("treated"), tmp_path / "trial.csv")
    assert analysed(listed, reordered).codes == ["chosen_allocation_differs"]


@pytest.mark.parametrize("name", ["allocations_cvcrand.csv", "allocations_clusters_in_rows.csv"])
@pytest.mark.parametrize("mark", ",;\t|")
@pytest.mark.parametrize(("before", "after"), [(0, 0), (0, 2), (3, 0), (1, 1)])
def test_list_with_any_separator_a_title_and_blank_columns(name, mark, before, after, tmp_path):
    rows = [line.split(",") for line in (CASES / name).read_text(encoding="utf-8").splitlines()]
    lines = [mark.join([""] * before + row + [""] * after) for row in rows]
    text = "\n".join(["Allocations that were kept", "", *lines])
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert listed_p_value(tmp_path / name) == pytest.approx(16 / 30)


@pytest.mark.parametrize("place", [1, 2, 10, 30])
def test_allocations_before_the_names_are_never_dropped(place, tmp_path):
    listed = pd.read_csv(CASES / "allocations_clusters_in_rows.csv")
    listed.insert(place, "cluster", listed.pop("cluster"))
    path = save(listed, tmp_path / "list.csv")
    assert analysed(path).codes == ["allocations_before_names"]
    listed.insert(0, "cluster", listed.pop("cluster"))
    assert listed_p_value(save(listed, path)) == pytest.approx(16 / 30)
