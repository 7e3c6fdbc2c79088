"""Counts that are running totals within each cluster."""

import numpy as np
import pandas as pd
import pytest
from helpers import codes, follow, hard, wedge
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

import crtnd
from crtnd.options.analysis import Settings
from crtnd.reading.endpoint_columns import endpoints
from crtnd.reading.planning_table import read_baseline


def accumulated(table, *bands):
    """The same trial as running totals, with its rows shuffled."""
    totals = table.groupby(["cluster", *bands])[COUNTS].cumsum()
    return table.assign(**totals).sample(frac=1, random_state=0)


RUNNING = accumulated(WEDGE)
MONTHS = dict(
    enumerate(["Nov 2023", "Dec 2023", "Jan 2024", "Feb 2024", "Mar 2024", "Apr 2024"], 1)
)
FORMS = {
    "counts": RUNNING,
    "months": RUNNING.assign(period=RUNNING["period"].map(MONTHS)),
    "number tested": RUNNING.assign(tested=RUNNING[COUNTS].sum(axis=1)).drop(columns=COUNTS[1]),
    "frequencies": RUNNING.melt(RUNNING.columns[:3], var_name="result", value_name="freq"),
}


@pytest.mark.parametrize("form", FORMS)
def test_running_totals_are_questioned_and_can_be_declared(form):
    assert said(FORMS[form]) == ["running_totals"]
    assert_reads_as(WEDGE, FORMS[form], cumulative=True)
    assert said(FORMS[form], accept="running_totals") == []


def test_period_that_is_left_out_is_not_added_to_the_next():
    found = crtnd.read_trial(RUNNING, cumulative=True, where="period!=1,3").to_frame()
    pd.testing.assert_frame_equal(found, crtnd.read_trial(WEDGE, where="period!=1,3").to_frame())


def test_each_band_has_its_own_running_total():
    bands = pd.concat([WEDGE.assign(band="child"), WEDGE.assign(band="adult")], ignore_index=True)
    table = accumulated(bands, "band")
    assert said(table, sum_rows=True) == ["running_totals"]
    assert_reads_as(WEDGE, table, cumulative=True, where="band=child")
    assert said(table.drop(columns="band"), cumulative=True) == ["repeated_cluster_period"]


def test_bands_may_be_in_several_columns():
    bands = [WEDGE.assign(sex=sex, age=age) for sex in "FM" for age in ("<5", "5+")]
    table = accumulated(pd.concat(bands, ignore_index=True), "sex", "age")
    table = table.assign(clerk=table.index % 5)
    assert_reads_as(WEDGE.assign(**4 * WEDGE[COUNTS]), table, cumulative=True, sum_rows=True)


def test_totals_by_a_column_of_dates_that_has_no_role(tmp_path):
    early = [TABLE.assign(test_positive=0, test_negative=i, filed=f"2024-0{i}-28") for i in (1, 2)]
    table = pd.concat([TABLE.assign(filed="2024-03-28"), *early[::-1]])
    path = hard_file(table.rename(columns={"filed": hard("filed")}), tmp_path)
    assert_right(follow("running_totals", "analyze", path, "--sum-rows", *QUICK))


def test_daily_totals_are_taken_apart_before_they_are_grouped():
    days = [WEDGE.assign(period=[f"2024-0{m}-{day}" for m in WEDGE["period"]]) for day in (10, 20)]
    table = accumulated(pd.concat(days, ignore_index=True).sort_values("period"))
    options = {"period_by": "month", "sum_rows": True}
    assert said(table, **options) == ["running_totals"]
    assert_reads_as(WEDGE.assign(**2 * WEDGE[COUNTS]), table, cumulative=True, **options)


def test_total_that_falls_is_still_questioned_and_then_refused():
    table = RUNNING.sort_index()
    table.loc[8, "test_positive"] = table.loc[7, "test_positive"] - 1
    assert said(table) == ["running_totals"]
    assert "row 9" in refusal(table, "running_total_falls", cumulative=True)


def test_totals_with_several_small_corrections_are_questioned():
    table = RUNNING.sort_index()
    table.loc[[8, 15, 28, 40], COUNTS[0]] = table.loc[[7, 14, 27, 39], COUNTS[0]].to_numpy() - 1
    assert said(table) == ["running_totals"]


def test_total_after_a_missing_row_is_warned_of():
    assert said(RUNNING.drop(10), cumulative=True) == ["running_total_gap"]


@pytest.mark.parametrize("table", [TABLE, PEOPLE.assign(period=1)], ids=["no periods", "no counts"])
def test_option_needs_counts_by_period(table):
    assert said(table, cumulative=True) == ["no_running_totals"]


def test_totals_under_an_unknown_name_for_time_and_in_a_baseline():
    table = RUNNING.sort_index().assign(treated=lambda rows: rows.index // 6 % 2)
    assert "running_totals" in said(table.rename(columns={"period": "semana"}), sum_rows=True)
    assert codes(read_baseline(RUNNING, COUNTS).warnings) == ["running_totals"]
    found = read_baseline(RUNNING, COUNTS, cumulative=True)
    assert (found.warnings, found.rows.positives.sum()) == ((), WEDGE["test_positive"].sum())


@pytest.mark.parametrize("seed", range(5))
def test_growing_enrolment_is_no_running_total(seed):
    table, rng = wedge(seed), np.random.default_rng(seed)
    grown = {name: rng.poisson(table[name] * 1.3 ** table["period"] / 10) + 1 for name in COUNTS}
    assert said(table.assign(**grown)) == []


def test_remedy_with_two_periods_and_a_name_that_says_so(tmp_path):
    early = TABLE.assign(period=1, test_positive=1, test_negative=2)
    table = pd.concat([early, TABLE.assign(period=2)])
    name = hard("cumulative cases")
    path = hard_file(table.rename(columns={"test_positive": name}), tmp_path)
    options = ["--column", f"test_positive={name}", *QUICK]
    assert_right(follow("running_totals", "analyze", path, *options))


RATES = WEDGE.drop(columns="test_negative")
OWN_TIME = 3.5 * WEDGE["test_negative"]
TIME_TO_DATE = OWN_TIME.groupby(WEDGE["cluster"]).cumsum()
GROWING = 1000 * 1.01 ** WEDGE["period"]


@pytest.mark.parametrize(
    ("title", "written", "own", "warned"),
    [
        ("pyrs", TIME_TO_DATE, OWN_TIME, []),
        ("pyrs", OWN_TIME, OWN_TIME, []),
        ("population", GROWING, GROWING, []),
        ("pyrs", GROWING, GROWING, ["running_person_time"]),
        (
            "pyrs",
            85 + 15 * WEDGE["period"],
            np.where(WEDGE["period"] == 1, 100, 15),
            ["running_person_time"],
        ),
        ("cumulative pyrs", 1000 + WEDGE["period"], np.where(WEDGE["period"] == 1, 1001, 1), []),
    ],
)
def test_person_time_may_be_a_running_total_too(title, written, own, warned):
    table = RUNNING.drop(columns="test_negative").assign(**{title: written})
    found = crtnd.read_trial(table, cumulative=True, columns={"person_time": title})
    expected = crtnd.read_trial(RATES.assign(person_time=own))
    np.testing.assert_allclose(found.batch.negatives, expected.batch.negatives)
    assert codes(found.warnings) == warned


def test_endpoint_may_be_a_running_total_too():
    own = pd.Series(np.random.default_rng(0).binomial(WEDGE["test_positive"], 0.05))
    table = RUNNING.assign(severe=own.groupby(WEDGE["cluster"]).cumsum(), admitted=own)
    trial = crtnd.read_trial(table, cumulative=True, where="period!=2")
    kept = own[table.index[table["period"] != 2]]
    for name in ("severe", "admitted"):
        (endpoint,), _ = endpoints(trial, name, Settings())
        np.testing.assert_array_equal(endpoint.positives, kept)


def test_totals_in_one_column_or_that_start_again_are_questioned():
    assert said(WEDGE.assign(test_positive=RUNNING["test_positive"])) == ["running_totals"]
    yearly = accumulated(WEDGE.assign(late=WEDGE["period"] > 3), "late")
    assert said(yearly) == ["running_totals"]
    quarters = wedge(periods=8)
    mid_year = accumulated(quarters.assign(year_no=(quarters["period"] + 1) // 4), "year_no")
    assert said(mid_year) == ["running_totals"]
