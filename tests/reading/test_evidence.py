"""Doubts that the values raise or settle, whatever the names suggest."""

import numpy as np
import pandas as pd
import pytest
from helpers import codes
from reading.small_trials import FIRST, PEOPLE, TABLE, WEDGE, assert_reads_as, said

import crtnd
from crtnd.reading import without_named_columns


@pytest.mark.parametrize(
    ("title", "values", "is_round"),
    [
        ("incubation_period", [3, 4, 5, 6], False),
        ("latent_period", [1, *[2] * 6, *[3] * 8, 4], False),
        ("illness_phase", ["acute", "late"], False),
        ("first_visit", ["yes", "no"], False),
        ("hh_survey_round", [1, 2], True),
        ("malaria_survey", [2021, 2022], True),
        ("data_collection_round", ["A", "B"], True),
    ],
)
def test_round_is_told_by_its_values(title, values, is_round):
    table = PEOPLE.assign(**{title: np.resize(values, len(PEOPLE))})
    assert said(table) == ["summed_rounds"] * is_round


def started(labels):
    """The stepped wedge with these periods, a column of starts, and its rows shuffled."""
    names = dict(enumerate(labels.split(), 1))
    table = WEDGE.assign(period=WEDGE["period"].map(names), start=FIRST.map(names))
    return table.drop(columns="treated").sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    "labels", ["20/11 27/11 04/12 11/12 18/12 25/12", "12-11 12-18 12-25 01-01 01-08 01-15"]
)
def test_weeks_in_figures_are_not_read_as_months(labels):
    assert_reads_as(WEDGE, started(labels))


def test_months_that_could_begin_anywhere_are_questioned():
    assert said(started("May Jul Sep Nov Jan Mar")) == ["period_order_in_doubt"]
    assert said(started("Jan Feb Apr May Jun Jul")) == []


def test_one_site_with_no_district_hides_no_nesting():
    sites = [TABLE.assign(lga=TABLE["cluster"], cluster=TABLE["cluster"] + end) for end in "abc"]
    table = pd.concat(sites, ignore_index=True)
    table.loc[4, "lga"] = None
    assert said(table) == ["nested_clusters"]


def test_small_cluster_among_scattered_codes_is_not_misspelt():
    table = pd.concat([PEOPLE, PEOPLE, PEOPLE[:1].assign(cluster="c90")])
    assert said(table.assign(cluster=table["cluster"].str[1:].astype(int) ** 2)) == []
    assert said(table) == ["stray_cluster"]


def test_thousands_in_a_count_are_no_guess():
    large = TABLE.assign(test_negative=100 * TABLE["test_negative"] + 47)
    table = large.assign(test_negative=large["test_negative"].map("{:,}".format))
    declared = {"columns": {name: name for name in TABLE}, "treated_label": 1, "control_label": 0}
    assert_reads_as(large, table, strict=True, **declared)


@pytest.mark.parametrize("count", ["<5*", "(<5)", "~", "n<5", "1..4", "s"])
def test_suppressed_count_in_other_spellings(count):
    table = TABLE.assign(test_positive=[count, *TABLE["test_positive"][1:]])
    assert said(table) == ["suppressed_count"]


def test_columns_that_are_named_are_not_said_to_be_summed_over():
    halves = np.arange(len(PEOPLE)) % 2
    notes = crtnd.read_trial(PEOPLE.assign(Sex=halves, fever=halves)).notes
    assert 'over "fever". If' in " ".join(without_named_columns(notes, ["sex"]))
    assert "summed_columns" not in codes(without_named_columns(notes, ["sex", "fever"]))
