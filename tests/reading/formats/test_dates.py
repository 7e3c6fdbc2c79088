"""Stata's, SPSS's and SAS's formats of dates and periods."""

import pandas as pd
import pyreadstat
import pytest
from helpers import codes, wedge

import crtnd
from crtnd.reading.formats.cells import as_text
from crtnd.reading.formats.opening import open_grids

WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}
DAY = pd.Timestamp("2021-02-01")
DAYS = (DAY - pd.Timestamp("1960-01-01")).days
SPSS = (DAY.to_pydatetime() - pd.Timestamp("1582-10-14").to_pydatetime()).total_seconds()
SHOWN = [
    ("dta", 61 * 52 + 4, {"%tw": "2021-W05"}),
    ("dta", 61 * 12 + 1, {"%tm": "2021-02", "%-tmMon_CCYY": "2021-02", "%9.0g": "733"}),
    ("dta", 61 * 4 + 3, {"%tq": "2021-Q4"}),
    ("dta", 61 * 2 + 1, {"%th": "2021-H2"}),
    ("dta", 2021, {"%ty": "2021"}),
    ("dta", DAYS, dict.fromkeys(["%td", "%d", "%tdDD/NN/CCYY", "%-tdnn/dd/YY"], "2021-02-01")),
    ("dta", DAYS, {"%tdMon_CCYY": "2021-02", "%tdCCYY!qq": "2021-Q1", "%tdCCYY!hh": "2021-H1"}),
    ("dta", DAYS, {"%tdCCYY!www": "2021-W05", "%tdCCYY": "2021"}),
    ("dta", DAYS * 86_400e3 + 60e3, {"%tcHH:MM": "00:01:00"}),
    ("dta", DAYS * 86_400e3 + 60e3, {"%tcDDmonCCYY_HH:MM": "2021-02-01 00:01:00"}),
    ("sav", SPSS, {"MOYR8": "2021-02", "QYR8": "2021-Q1", "WKYR10": "2021-W05"}),
    ("sav", SPSS, dict.fromkeys(["DATE11", "ADATE10", "SDATE10", "DATETIME20"], "2021-02-01")),
    ("sav", 2, {"MONTH3": "2", "F8.2": "2"}),
    ("xpt", DAYS, dict.fromkeys(["MONYY7.", "YYMMN6.", "MMYYS7.", "YYMON."], "2021-02")),
    ("xpt", DAYS, {"YYQ6.": "2021-Q1", "YEAR4.": "2021", "WEEKV11.": "2021-W05"}),
    ("xpt", DAYS, dict.fromkeys(["DATE9.", "YYMMDD10.", "E8601DA10.", "WORDDATE."], "2021-02-01")),
    ("xpt", DAYS * 86_400, {"DTMONYY7.": "2021-02", "DTDATE9.": "2021-02-01"}),
    ("xpt", DAYS * 86_400 + 1, {"DATETIME20.3": "2021-02-01 00:00:01", "TOD8.": "00:00:01"}),
]


def saved(table, folder, ending, forms, **options):
    WRITERS[ending](table, str(path := folder / f"t.{ending}"), variable_format=forms, **options)
    return path


@pytest.mark.parametrize(("ending", "number", "expected"), SHOWN)
def test_number_is_named_by_its_format(ending, number, expected, tmp_path):
    forms = {f"v{i}": form for i, form in enumerate(expected)}
    table = pd.DataFrame(dict.fromkeys(forms, (number, None))).assign(other=1)
    (grid,) = open_grids(saved(table, tmp_path, ending, forms))
    found = [list(map(as_text, column.values[column.codes])) for column in grid.bulk(0, 0)]
    assert found[:-1] == [[name, ""] for name in expected.values()]


def stored(dates, ending):
    days = (pd.DatetimeIndex(dates) - DAY).days.to_numpy()
    return SPSS + 86_400 * days if ending == "sav" else DAYS + days


def with_starts(codes):
    """A shuffled wedge in which two clusters never start, and its plain form."""
    plain = wedge(starts=(2, 2, 3, 3, 4, 5, 9, 9))
    first = plain["period"].where(plain["treated"] == 1).groupby(plain["cluster"]).transform("min")
    code_of = dict(enumerate(codes, 1))
    table = plain.assign(period=plain["period"].map(code_of), start=first.map(code_of))
    return table.drop(columns="treated").sample(frac=1, random_state=0), crtnd.read_trial(plain)


@pytest.mark.parametrize(
    ("ending", "form", "step"),
    [
        ("dta", "%tdMon_CCYY", "M"),
        ("sav", "MOYR8", "M"),
        ("sav", "QYR8", "Q"),
        ("xpt", "MONYY7.", "M"),
        ("xpt", "YYQ6.", "Q"),
    ],
)
def test_wedge_over_a_new_year(ending, form, step, tmp_path):
    periods = pd.period_range("2020-10", periods=5, freq=step)
    table, plain = with_starts(stored(periods.start_time, ending))
    trial = crtnd.read_trial(saved(table, tmp_path, ending, {"period": form, "start": form}))
    assert trial.periods == tuple(periods.strftime("%Y-%m" if step == "M" else "%Y-Q%q"))
    assert list(trial.starts) == list(plain.starts)
    assert trial.warnings == plain.warnings


def test_stata_months_with_a_label_for_never(tmp_path):
    table, plain = with_starts(range(729, 734))
    table["start"] = table["start"].fillna(9999).astype(int)
    forms, labels = {"period": "%tm", "start": "%tm"}, {"start": {9999: "Never"}}
    trial = crtnd.read_trial(saved(table, tmp_path, "dta", forms, variable_value_labels=labels))
    assert trial.periods == ("2020-10", "2020-11", "2020-12", "2021-01", "2021-02")
    assert list(trial.starts) == list(plain.starts)


def test_several_days_shown_as_one_month_stay_apart_with_a_warning(tmp_path):
    days = ("2020-11-01", "2020-11-15", "2020-12-01", "2020-12-15", "2021-01-01")
    table, _ = with_starts(stored(days, "xpt"))
    path = saved(table, tmp_path, "xpt", {"period": "MONYY7.", "start": "DATE9."})
    trial = crtnd.read_trial(path)
    assert (trial.periods, codes(trial.warnings)) == (days, ["format_hides_days"])
    assert crtnd.read_trial(path, period_by="month", sum_rows=True).warnings == ()
