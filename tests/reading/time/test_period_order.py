"""Periods are put in the order of time, and any other possible order is questioned."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import codes, command, follow, hard, parallel, participants, refuses, wedge
from reading.time.rollout import (
    EXPOSURE,
    FIRST,
    ROW_ORDERS,
    WEDGE,
    analysis_of,
    assert_answer,
    assert_reads_as,
    with_arms,
    with_starts,
)

import crtnd


def offered(table, **options):
    """The code of the refusal or the one warning, and its first remedy."""
    try:
        (finding,) = crtnd.read_trial(table, **options).warnings
    except crtnd.InputError as error:
        finding = error.finding
    return finding.code, finding.remedies[0]


@pytest.mark.parametrize("order", ROW_ORDERS)
@pytest.mark.parametrize(
    ("title", "names"),
    [
        ("period", "Oct Nov Dec Jan Feb Mar"),
        ("period", "August September October November December January"),
        ("month", "10 11 12 1 2 3"),
        ("period", "12 1 2 3 4 5"),
        ("week", "50 51 52 53 1 2"),
        ("period", "W49 W50 W51 W52 W1 W2"),
        ("period", "M09 M10 M11 M12 M01 M02"),
    ],
)
def test_periods_over_a_new_year(title, names, order):
    kinds = {"periods_over_new_year": with_starts, "cluster_leaves_treatment": with_arms}
    for expected, make in kinds.items():
        table = ROW_ORDERS[order](make(names.split(), title))
        code, remedy = offered(table)
        assert code == expected
        assert_reads_as(WEDGE, table, **remedy)


def test_suggested_order_is_whole_and_may_hold_commas(tmp_path):
    names = [hard(f"week {number}") for number in (49, 50, 51, 52, 1, 2)]
    line = analysis_of(with_starts(names), tmp_path, "--washout", 1)
    assert_answer(follow("periods_over_new_year", *line), WEDGE, washout=1)
    line = analysis_of(with_arms(names), tmp_path, "--washout", 1)
    assert_answer(follow("cluster_leaves_treatment", *line), WEDGE, washout=1)


def test_suggested_order_keeps_a_week_that_was_closed():
    table = with_starts([49, 50, 51, 52, 1, 2], "week")[(WEDGE["period"] != 4) & (FIRST != 4)]
    exposure = crtnd.read_trial(table, **offered(table)[1]).exposure
    np.testing.assert_array_equal(exposure, np.delete(EXPOSURE[FIRST[::6] != 4], 3, axis=1))


def test_whole_year_of_quarters_is_in_doubt():
    table = with_starts(["Q3", "Q4", "Q1", "Q2"]).dropna(subset="period")
    found = [offered(arrange(table))[0] for arrange in ROW_ORDERS.values()]
    assert found == ["periods_over_new_year", *["period_order_in_doubt"] * 2]
    assert_reads_as(WEDGE[WEDGE["period"] <= 4], table, period_order="Q3,Q4,Q1,Q2")
    with refuses("period_not_listed"):
        crtnd.read_trial(table, period_order="Q3,Q4,Q1")
    with refuses("period_listed_twice"):
        crtnd.read_trial(table, period_order="Q3,Q4,Q1,Q2,q3")


@pytest.mark.parametrize("order", ["as written", "shuffled"])
def test_label_with_two_numbers_and_no_year_is_in_doubt(order):
    table = ROW_ORDERS[order](with_starts(["T1 A1", "T2 A1", "T3 A1", "T1 A2", "T2 A2", "T3 A2"]))
    assert_reads_as(WEDGE, table, **offered(table)[1])


@pytest.mark.parametrize(
    "names",
    [
        [hard(f"step {number}") for number in (1, 2, 4, 3, 5, 6)],
        ["2024-01-01", "2024-02-01", "2024-04-01", "2024-03-01", "2024-05-01", "2024-06-01"],
        ["Mar 21", "Apr 21", "Feb 21", "May 21", "Jun 21", "Jul 21"],
        ["2024-W01", "2024-W02", "2024-W04", "2024-W03", "2024-W05", "2024-W06"],
    ],
    ids=lambda names: names[0],
)
@pytest.mark.parametrize("rows", ["all", "first missing", "by period"])
def test_rows_in_another_order_are_questioned_whatever_the_labels(names, rows):
    kept = WEDGE.index[rows == "first missing" :]
    table = with_starts(names).loc[kept]
    if rows == "by period":
        table = table.loc[WEDGE.sort_values("period").index]
    (warning,) = crtnd.read_trial(table).warnings
    by_rows, by_labels = warning.remedies
    assert warning.code == "period_order_in_doubt"
    assert_reads_as(WEDGE.loc[kept], table, **by_rows)
    assert_reads_as(table, table, **by_labels)


def test_order_of_the_rows_can_be_pasted(tmp_path):
    table = with_starts([hard(f"step {number}") for number in (1, 2, 4, 3, 5, 6)])
    assert_answer(follow("period_order_in_doubt", *analysis_of(table, tmp_path)), WEDGE)


def test_arms_settle_the_order_only_where_they_differ_between_the_periods():
    """No cluster starts in period 4, so the arms cannot tell it from period 3."""
    table = wedge(starts=(2, 2, 3, 3, 5, 5))
    for rows, expected in [([1, 2, 4, 3, 5], ["period_order_in_doubt"]), ([1, 3, 2, 4, 5], [])]:
        arranged = pd.concat(table[table["period"] == period] for period in rows)
        assert codes(crtnd.read_trial(arranged).warnings) == expected


@pytest.mark.parametrize("form", ["%b %d", "w/c %d-%b", "%d-%b", "%B%d", "Week of %b {day.day}"])
@pytest.mark.parametrize(
    ("first", "step"), [("2024-01-08", 7), ("2024-02-12", 7), ("2022-12-12", 14), ("2023-01-29", 1)]
)
def test_days_of_no_year_are_not_read_as_years(form, first, step):
    days = pd.date_range(first, periods=6, freq=f"{step}D")
    table = with_starts([day.strftime(form.format(day=day)) for day in days])
    for arrange in ROW_ORDERS.values():
        assert_reads_as(WEDGE, arrange(table))
    closed = table[WEDGE["period"] != 3]
    np.testing.assert_array_equal(crtnd.read_trial(closed).exposure, np.delete(EXPOSURE, 2, axis=1))


def test_year_of_weekly_labels_begins_where_their_weekday_changes():
    names = pd.date_range("2022-03-07", periods=52, freq="7D").strftime("%b %d")
    table = wedge(starts=(9, 9, 40, 40), periods=52).assign(period=[*names] * 4)
    table = ROW_ORDERS["shuffled"](table[~table["period"].isin(names[20:23])])
    assert crtnd.read_trial(table).periods == (*names[:20], *names[23:])


@pytest.mark.parametrize("order", ROW_ORDERS)
@pytest.mark.parametrize(
    "names",
    [
        "01-Jun,07-Jun,14-Jun,21-Jun,28-Jun,30-Jun",
        "01-Jun,03-Jun,10-Jun,17-Jun,24-Jun,01-Jul",
        "Jun 02,Jun 09,Jun 16,Jun 24,Jul 01,Jul 08",
        "Dec 17,Dec 24,Dec 31,Jan 07,Jan 14,Jan 20",
    ],
)
def test_week_that_is_off_its_weekday_keeps_its_place(names, order):
    trial = crtnd.read_trial(ROW_ORDERS[order](with_starts(names.split(","))))
    assert (trial.periods, trial.warnings) == (tuple(names.split(",")), ())


@pytest.mark.parametrize("order", ROW_ORDERS)
@pytest.mark.parametrize(
    "names",
    [
        "Jul 03,Aug 07,Sep 04,Oct 02,Nov 06,Dec 04",
        "Oct 15,Nov 15,Dec 15,Jan 15,Feb 15,Mar 15",
        "Sep 28,Oct 26,Nov 30,Dec 21,Jan 25,Feb 22",
    ],
)
def test_one_day_a_month_is_never_taken_for_years_unwarned(names, order):
    table = ROW_ORDERS[order](with_starts(names.split(",")))
    code, remedy = offered(table)
    assert code == "period_order_in_doubt"
    assert_reads_as(WEDGE, table, **remedy)


@pytest.mark.parametrize(
    "names",
    [
        "Jan 20,Jun 20,Jan 21,Jun 21,Jan 22,Jun 22",
        "Jan 08,Jan 09,Jan 10,Jan 11,Jan 12,Jan 13",
        "Mar 19,Sep 19,Feb 20,Jun 21,Jul 21,Dec 22",
        "Jan 08,Feb 20,Mar 05,Apr 17,Apr 30,May 02",
    ],
)
def test_uneven_months_and_uneven_days_keep_their_order(names):
    trial = crtnd.read_trial(ROW_ORDERS["shuffled"](with_starts(names.split(","))))
    assert (trial.periods, trial.warnings) == (tuple(names.split(",")), ())


CALENDARS = [
    range(1, 7),
    range(2010, 2022, 2),
    [202310, 202311, 202312, 202401, 202402, 202403],
    ["Q3 Y1", "Q4 Y1", "Q1 Y2", "Q2 Y2", "Q3 Y2", "Q4 Y2"],
    ["Oct 2023", "Nov 2023", "Dec 2023", "Jan 2024", "Feb 2024", "Mar 2024"],
    ["22-Oct", "22-Nov", "22-Dec", "23-Jan", "23-Feb", "23-Mar"],
    ["2021-02", "2021-08", "2022-02", "2022-08", "2023-02", "2023-08"],
    [20231218, 20231225, 20240101, 20240108, 20240115, 20240122],
    ["Feb", "Mar", "Apr", "May", "Jun", "Jul"],
    ["2023-W50", "2023-W51", "2023-W52", "2024-W01", "2024-W02", "2024-W03"],
    ["2020-W51", "2020-W52", "2020-W53", "2021-W01", "2021-W02", "2021-W03"],
    ["2026W51", "2026W52", "2026W53", "2027W01", "2027W02", "2027W03"],
    ["2025-W52", "2025-W53", "2026-W01", "2026-W02", "2026-W03", "2026-W04"],
    [2023.5, 2023.51, 2023.52, 2024.01, 2024.02, 2024.03],
    ["2023.10", "2023.11", "2023.12", "2024.01", "2024.02", "2024.03"],
    [202350, 202351, 202352, 202401, 202402, 202403],
    ["wk 50 2022", "wk 51 2022", "wk 52 2022", "wk 1 2023", "wk 2 2023", "wk 3 2023"],
    pd.date_range("2023-10-31", periods=6, freq="ME"),
    pd.date_range("2023-12-04", periods=6, freq="14D").strftime("%d/%m/%Y"),
    pd.date_range("2023-12-04", periods=6, freq="7D").strftime("%Y-%m-%dT09:30:00.000+07:00"),
    pd.date_range("2023-12-04", periods=6, freq="7D").strftime("%d%b%Y:00:00:00"),
]


@pytest.mark.parametrize("names", CALENDARS, ids=lambda names: str(names[0]))
@pytest.mark.parametrize("gone", [0, 2])
def test_exposure_counts_periods_that_are_missing_or_left_out(names, gone):
    expected = np.delete(EXPOSURE, gone, axis=1)
    trial = crtnd.read_trial(with_starts(names)[WEDGE["period"] != gone + 1][::-1])
    np.testing.assert_array_equal(trial.exposure, expected)
    assert trial.warnings == ()
    assert "week_53_in_doubt" not in codes(trial.notes)
    table = with_arms(names).assign(step=WEDGE["period"])[::-1]
    trial = crtnd.read_trial(table, where=f"step!={gone + 1}")
    np.testing.assert_array_equal(trial.exposure, expected)
    assert not trial.uncertain_starts.any()


def test_iso_weeks_follow_the_calendar_in_every_year():
    for year in range(2014, 2028):
        mondays = pd.date_range(datetime.date.fromisocalendar(year, 1, 1), periods=4, freq="7D")
        days = [mondays[0] - pd.Timedelta(weeks=2), mondays[0] - pd.Timedelta(weeks=1), *mondays]
        table = with_starts([f"{day:%G-W%V}" for day in days])[WEDGE["period"] != 2]
        np.testing.assert_array_equal(crtnd.read_trial(table).exposure, np.delete(EXPOSURE, 1, 1))


@pytest.mark.parametrize(("form", "year"), [("{}{:02}", 2020), (hard("{} week {}"), 2025)])
def test_53rd_week_of_an_unknown_calendar_is_asked_about_if_it_matters(form, year, tmp_path):
    weeks = [(year, 51), (year, 52), (year, 53), (year + 1, 1), (year + 1, 2), (year + 1, 3)]
    kept = (WEDGE["period"] != 3) & (FIRST != 3)
    table = with_starts([form.format(*week) for week in weeks])[kept]
    trial = crtnd.read_trial(table)
    assert trial.warnings == ()
    (doubt,) = [note for note in trial.notes if note.code == "week_53_in_doubt"]
    assert_reads_as(with_starts([1, 2, None, 3, 4, 5])[kept], table, **doubt.remedies[1])
    line = analysis_of(table, tmp_path, "--washout", 2)
    assert "week_53_in_doubt" in command(*line).warned
    assert "week_53_in_doubt" not in command(*line, "--accept", "week_53_in_doubt").warned
    assert_answer(follow("week_53_in_doubt", *line), with_starts(range(1, 7))[kept], washout=2)


@pytest.mark.parametrize(
    ("form", "codes_of_periods", "last"),
    [("%tm", range(729, 735), "2021-03"), ("%tw", range(3169, 3175), "2021-W03")],
)
def test_statas_own_months_and_weeks(form, codes_of_periods, last, tmp_path):
    """Stata's 2020 has 52 weeks, though ISO's has 53."""
    path = str(tmp_path / "t.dta")
    pyreadstat.write_dta(with_arms(codes_of_periods)[::-1], path, variable_format={"period": form})
    assert_reads_as(WEDGE, path)
    trial = crtnd.read_trial(path)
    assert trial.periods[-1] == last
    assert "week_53_in_doubt" not in codes(trial.notes)


def test_ordered_categorical_keeps_its_order():
    names = ["start", "early", "mid", "late", "later", "end"]
    table = WEDGE.assign(period=pd.Categorical(names * 8, names, ordered=True))[::-1]
    assert_reads_as(WEDGE, table)


@pytest.mark.parametrize("months", ["10 11 12 1 2 3", "Oct Nov Dec Jan Feb Mar"])
@pytest.mark.parametrize("first_year", [2023, 1])
def test_year_and_month(months, first_year):
    years = first_year + (WEDGE["period"] > 3)
    table = WEDGE.drop(columns="period").assign(year=years, month=months.split() * 8)[::-1]
    with pytest.raises(crtnd.InputError, match="could each be the period"):
        crtnd.read_trial(table)
    assert_reads_as(WEDGE, table, columns={"period": ["year", "month"]})


@pytest.mark.parametrize(
    ("names", "code"),
    [
        ("01/02/2020,02/01/2020,03/03/2020,04/04/2020,05/05/2020", "ambiguous_periods"),
        ("inf,2,3,4,5", "unordered_periods"),
        ("1 x,2,3,4,5", "unordered_periods"),
        ("before,early,mid,late,after", "baseline_among_periods"),
    ],
)
def test_periods_are_not_guessed(names, code):
    with refuses(code) as caught:
        crtnd.read_trial(wedge().assign(period=names.split(",") * 8))
    assert f'"{names.split(",")[0]}"' in str(caught.value)


@pytest.mark.parametrize(
    ("unit", "step"), [("week", "W"), ("month", "M"), ("quarter", "Q"), ("year", "Y")]
)
@pytest.mark.parametrize("form", [None, "%d/%m/%Y", "%d %b %Y"])
@pytest.mark.parametrize("late", [0, 2])
def test_dates_and_rollout_dates(unit, step, form, late):
    plain = WEDGE.assign(test_positive=WEDGE["test_positive"] // 9, test_negative=9)
    begins = pd.period_range("2023-11-20", periods=6, freq=step).start_time
    people = participants(plain.assign(rollout=with_starts(begins)["start"]))
    days = np.arange(len(people)) % (7 if unit == "week" else 28)
    people["date"] = begins[people.pop("period") - 1] + pd.to_timedelta(days, "D")
    people["rollout"] = pd.to_datetime(people["rollout"]) + pd.Timedelta(days=late)
    people["treated"] = (people["date"] >= people["rollout"]).astype(int)
    for name in ("date", "rollout") if form else ():
        people[name] = people[name].dt.strftime(form)
    expected = crtnd.read_trial(plain[plain["period"] != FIRST] if late else plain)
    by_start = crtnd.read_trial(people, columns={"start": "rollout"}, period_by=unit)
    np.testing.assert_array_equal(by_start.batch.positives, expected.batch.positives)
    np.testing.assert_array_equal(by_start.exposure, np.maximum(EXPOSURE - (late > 0), 0))
    assert by_start.warnings == ()


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%dT%H:%M:%S,123-11:00",
        "%Y-%m-%d %H:%M:%S +1300",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%dT%H:%M+07:00[Asia/Jakarta]",
        "%Y%m%dT%H%M%SZ",
        "%d%b%Y:%H:%M:%S",
        "%d%b%y:%H:%M:%S.000",
        "%d%b%Y %H:%M:%S",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%y, %I:%M:%S\u202f%p",
        "%d.%m.%Y %I:%M p.m.",
        "%B %d, %Y at %I %p",
        "%a %b %d %H:%M:%S WIB %Y",
        "%d-%b-%y %I.%M.%S.000000 %p",
        "%d.%m.%Y %H.%M",
        "%d/%m/%Y %I:%M:%S p. m.",
        "%Y-%m-%d %H:%M:%S Africa/Nairobi",
        "%a %b %d %Y %H:%M:%S GMT+0300 (East Africa Time)",
    ],
)
def test_timestamp_has_the_date_that_it_shows(form):
    """Each is within minutes of a month's end, so a change of zone would move it."""
    moments = pd.date_range("2023-10-31 23:55", periods=6, freq="ME")
    assert_reads_as(WEDGE, with_arms(moments.strftime(form)), period_by="month")


@pytest.mark.parametrize("form", ["%b %d", "%d %B", "week %V"])
def test_days_of_no_year_cannot_be_grouped(form):
    table = with_arms(pd.date_range("2024-01-10", periods=6, freq="7D").strftime(form))
    with refuses("not_a_date"):
        crtnd.read_trial(table, period_by="month")


def test_period_in_which_a_participants_arm_changes_is_unobserved():
    days = pd.to_datetime([f"2024-{month}-{day}" for month in (1, 2, 3) for day in (5, 25)] * 8)
    trial = crtnd.read_trial(WEDGE.assign(period=days), period_by="month", sum_rows=True)
    lost = FIRST.isin([2, 4, 6]) & (FIRST - WEDGE["period"]).isin([0, 1])
    assert trial.batch.positives.sum() == WEDGE["test_positive"][~lost].sum()


def parallel_over(names):
    table = parallel().iloc[:, :4]
    return pd.concat(table.assign(month=name, test_positive=i + 1) for i, name in enumerate(names))


def test_parallel_trials_periods_are_in_time_order_and_count_from_after_the_baseline():
    names = ["Jun 2023", "Oct 2023", "Nov 2023", "Jan 2024", "Feb 2024"]
    trial = crtnd.read_trial(parallel_over(names), baseline=names[0], where="month!=Oct 2023")
    assert trial.timeline == tuple(names[2:])
    assert trial.exposure.max(axis=0).tolist() == [2, 4, 5]
    assert trial.cell_sums(trial.rows.positives)[0].tolist() == [3, 4, 5]
    assert crtnd.read_trial(parallel_over(["wet", "dry"])).calendar is None


def test_order_of_a_parallel_trial_matters_only_to_a_washout(tmp_path):
    line = analysis_of(parallel_over(["Nov", "Dec", "Jan"]), tmp_path, "--baseline", "none")
    assert "period_order_in_doubt" not in command(*line).warned
    assert "period_order_in_doubt" in command(*line, "--washout", 1).warned
    outcome = follow("period_order_in_doubt", *line, "--washout", 1)
    assert_answer(outcome, parallel_over([1, 2, 3]), where="month!=1")
