"""Codes for a missing value, declared and suspected."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import codes, follow, hard, numbers, save
from reading.small_trials import (
    COUNTS,
    PEOPLE,
    QUICK,
    TABLE,
    WEDGE,
    assert_reads_as,
    assert_right,
    hard_file,
    refusal,
    said,
)
from reading.writers import written

import crtnd
from crtnd.reading.planning_table import read_baseline
from crtnd.support.text import join_list

AGES = np.random.default_rng(0).integers(3, 80, len(PEOPLE)).astype(float)
IS_CODED = np.arange(len(PEOPLE)) % 17 == 0
ADJUSTED = {"covariates": "age", "methods": "covariate_adjusted"}


def questioned(table, **options):
    analysis = crtnd.analyze(table, **ADJUSTED | options)
    return "possible_missing_code" in codes(analysis.warnings)


@pytest.mark.parametrize(
    ("code", "declared", "ending"),
    [
        (-99, -99, "csv"),
        (-99, "age=-99", "txt"),
        (999, {"age": [998, 999]}, "xlsx"),
        (999.9, "999.9", "txt"),
        (999, "999.0", "dta"),
        ("NK", "nk", "tsv"),
    ],
)
def test_declared_code_is_as_an_empty_cell(code, declared, ending, tmp_path):
    ages = pd.Series(AGES, dtype=object if code == "NK" else float).mask(IS_CODED, code)
    found = crtnd.analyze(
        written(PEOPLE.assign(age=ages), tmp_path, ending), missing=declared, **ADJUSTED
    )
    expected = crtnd.analyze(PEOPLE.assign(age=np.where(IS_CODED, np.nan, AGES)), **ADJUSTED)
    pd.testing.assert_frame_equal(numbers(found), numbers(expected))
    assert f'{IS_CODED.sum()} rows of "age"' in " ".join(found.trial.notes).lower()


def test_code_is_found_in_a_large_file_and_under_a_value_label(tmp_path):
    coded = PEOPLE.assign(result=np.where(IS_CODED, 9, PEOPLE["result"] == "positive"))
    options = {"missing": 9, "drop_inconclusive": True}
    labels = {"result": {0: "Negative", 1: "Positive", 9: "Sample lost"}}
    pyreadstat.write_sav(coded, str(path := tmp_path / "t.sav"), variable_value_labels=labels)
    assert_reads_as(PEOPLE[~IS_CODED], path, **options)
    path = save(pd.concat([coded] * 700), tmp_path / "t.csv")
    assert_reads_as(pd.concat([PEOPLE[~IS_CODED]] * 700), path, **options)


def test_names_of_clusters_and_periods_are_never_codes():
    table = WEDGE.assign(cluster=WEDGE["cluster"].str[1:].astype(int))
    assert_reads_as(WEDGE, table, missing=[3, 4, 1000])
    assert said(table, missing="cluster=3") == ["missing_cluster"]
    assert said(table, missing="agee=3") == ["no_such_column"]


def test_code_of_one_column_leaves_the_others():
    table = TABLE.assign(test_negative=99, age=99)
    assert "--missing COLUMN=99" in refusal(table, "missing_number", missing=99)
    assert said(table, missing="age=99") == []


@pytest.mark.parametrize("held", [[-99], [999], [-1], [-9, 998, 999], [5000]], ids=str)
def test_repeated_value_far_outside_the_rest_is_questioned(held):
    table = PEOPLE.assign(age=np.where(IS_CODED, np.resize(held, len(AGES)), AGES))
    analysis = crtnd.analyze(table, **ADJUSTED)
    (warning,) = (each for each in analysis.warnings if each.code == "possible_missing_code")
    assert set(warning.remedies[0]["missing"]) == {f"age={code}" for code in held}
    assert not questioned(table, accept="possible_missing_code")


def test_code_in_a_dose_or_in_one_clusters_covariate_is_questioned():
    assert questioned(TABLE.assign(age=[-99, *range(20, 31)]))
    doses = np.where(IS_CODED, 9, (AGES > 40) * PEOPLE["treated"])
    assert questioned(PEOPLE.assign(age=AGES, dose=doses), dose="dose")


def test_code_is_questioned_on_other_scales():
    assert questioned(TABLE.assign(age=[9, *np.linspace(0.1, 0.9, 11)]))
    assert questioned(PEOPLE.assign(age=np.where(PEOPLE.index % 2, 99, AGES > 40)))
    assert questioned(PEOPLE.assign(age=np.where(IS_CODED, 9, AGES % 5 + 1)))
    assert questioned(PEOPLE.assign(age=np.where(IS_CODED, 99, AGES % 59 + 1)))
    assert questioned(PEOPLE.assign(age=np.where(IS_CODED, 0, 36 + AGES / 20)))


def test_code_among_counts_is_questioned_and_its_rows_can_be_left_out():
    table = WEDGE.assign(test_positive=WEDGE["test_positive"].mask(WEDGE.index == 7, 999))
    assert said(table) == ["possible_missing_count"]
    assert_reads_as(WEDGE.drop(7), table, where="test_positive!=999")
    assert (
        said(WEDGE.assign(test_negative=WEDGE["test_negative"].mask(WEDGE.index == 7, 1999))) == []
    )


ORDINARY = {
    "one large city": lambda rng, size: PEOPLE["cluster"].map(
        lambda name: 90_000 if name == "c1" else 900 + 50 * int(name[1:])
    ),
    "a few aged 99": lambda rng, size: np.where(IS_CODED, 99, AGES),
    "none in one arm": lambda rng, size: PEOPLE["treated"] * rng.integers(85, 99, size),
    "all in one arm": lambda rng, size: np.where(PEOPLE["treated"], 100, rng.integers(0, 8, size)),
    "high in one arm": lambda rng, size: 97 * PEOPLE["treated"] + rng.integers(0, 3, size),
    "skewed": lambda rng, size: rng.lognormal(3, 1.5, size).round(),
    "centred": lambda rng, size: rng.integers(-1, 2, size),
    "days ill": lambda rng, size: rng.integers(0, 10, size),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_values_are_not_questioned(kind):
    assert not questioned(PEOPLE.assign(age=ORDINARY[kind](np.random.default_rng(1), len(PEOPLE))))


def test_remedies_declare_the_code(tmp_path):
    name = hard("age")
    path = hard_file(PEOPLE.assign(**{name: np.where(IS_CODED, -99, AGES)}), tmp_path)
    options = ["--covariates", join_list([name]), "--methods", "covariate_adjusted"]
    found = follow("possible_missing_code", "analyze", path, *options).answer["results"][0]
    expected = crtnd.analyze(PEOPLE.assign(age=np.where(IS_CODED, np.nan, AGES)), **ADJUSTED)
    assert found["estimate"] == pytest.approx(expected["covariate_adjusted"].estimate)
    path = hard_file(pd.concat([PEOPLE, PEOPLE[:3].assign(result=hard("lost"))]), tmp_path)
    assert_right(follow("unknown_result", "analyze", path, *QUICK))


def test_codes_are_declared_in_a_plan_and_for_a_baseline(tmp_path):
    path = save(pd.concat([PEOPLE, PEOPLE[:3].assign(result=-99)]), tmp_path / "t.csv")
    options = {"missing": -99, "drop_inconclusive": True}
    first = crtnd.analyze(path, save_plan=tmp_path / "plan.yaml", methods="score", **options)
    assert crtnd.analyze(analysis_plan=tmp_path / "plan.yaml").results == first.results
    assert read_baseline(path, COUNTS, **options).rows.positives.sum() == TABLE[COUNTS[0]].sum()


def test_code_in_a_cluster_file_is_refused_at_its_own_row(tmp_path):
    clusters = TABLE.iloc[:, :2].assign(age=[20, -99, *range(21, 31)])
    path = save(clusters, tmp_path / "clusters.csv")
    assert questioned(PEOPLE, cluster_file=path)
    with pytest.raises(crtnd.InputError, match=r"clusters\.csv, row 3"):
        crtnd.analyze(PEOPLE, cluster_file=path, missing=-99, **ADJUSTED)
