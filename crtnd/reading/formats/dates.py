"""Stata, SPSS and SAS store a date as a number, and only its display format says so.

pyreadstat knows some formats of days, and none of weeks, months or quarters.
"""

import datetime
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from crtnd.reading.formats.cells import Cell, Labelled

_DAY = 86_400


class Epoch(NamedTuple):
    """How a program stores a date: the moment that is 0, and the seconds in one unit."""

    zero: datetime.datetime
    seconds: float = _DAY

    def date(self, number: float) -> datetime.date:
        """Return the date that a number stands for, or the last possible one."""
        days = min(number * self.seconds / _DAY, (datetime.datetime.max - self.zero).days)
        return (self.zero + datetime.timedelta(days)).date()


EPOCHS = {
    "Stata": Epoch(datetime.datetime(1960, 1, 1)),
    "SAS": Epoch(datetime.datetime(1960, 1, 1)),
    "SPSS": Epoch(datetime.datetime(1582, 10, 14), seconds=1),
    "R": Epoch(datetime.datetime(1970, 1, 1)),
    "Excel": Epoch(datetime.datetime(1899, 12, 30)),
}
EXCEL_1904 = Epoch(datetime.datetime(1904, 1, 1))
# Stata can count whole periods from 1960: how many make a year, and how one is written.
_STATA_UNITS = {"w": (52, "W{:02}"), "m": (12, "{:02}"), "q": (4, "Q{}"), "h": (2, "H{}")}
# Each program's formats, as a pattern, the seconds in one stored unit, and what is shown. The
# first match counts. In Stata, "!" comes before a letter that is shown as it is.
_FORMATS: dict[str, list[tuple[str, float, str]]] = {
    "Stata": [
        *[(rf"%-?t{unit}.*", 0, unit) for unit in _STATA_UNITS],
        (r"%-?t[cC]H[^DdJj]*", 0.001, "time"),
        (r"%-?t[cC].*", 0.001, "moment"),
        (r"%-?t?d(.*[DdJj].*)?", _DAY, "day"),
        (r"%-?t?d.*(?<!!)[Ww].*", _DAY, "week of the year"),
        (r"%-?t?d.*(?<!!)[MmNnLl].*", _DAY, "month"),
        (r"%-?t?d.*(?<!!)q.*", _DAY, "quarter"),
        (r"%-?t?d.*(?<!!)h.*", _DAY, "half-year"),
        (r"%-?t?d.*", _DAY, "year"),
    ],
    "SPSS": [
        (r"D?TIME", 1, "time"),
        (r"DATETIME|YMDHMS", 1, "moment"),
        (r"[AEJS]?DATE", 1, "day"),
        (r"WKYR", 1, "week of the year"),
        (r"MOYR", 1, "month"),
        (r"QYR", 1, "quarter"),
    ],
    "SAS": [
        (r"TIME(AMPM)?|HHMM|TOD|\w+8601TM", 1, "time"),
        (r"DATETIME|(DATE|MDY)AMPM|\w+8601D[NTXZ]|NLDATM\w*", 1, "moment"),
        (r"DTDATE|DTWKDATX", 1, "day"),
        (r"DTMONYY", 1, "month"),
        (r"DTYYQC", 1, "quarter"),
        (r"DTYEAR", 1, "year"),
        (r"(YY)?WEEKU", _DAY, "week from Sunday"),
        (r"(YY)?WEEKW", _DAY, "week from Monday"),
        (r"(YY)?WEEKV", _DAY, "week"),
        (r"MONYY|YYMON|MONTH|MONNAME|(MMYY|YYMM)[CDNPS]?|NLDATE(YM\w?|MN)", _DAY, "month"),
        (r"YYQR?[CDNPS]?|QTRR?|NLDATEYQ\w?", _DAY, "quarter"),
        (r"YEAR|NLDATEYR", _DAY, "year"),
        (r"(DDMMYY|MMDDYY|YYMMDD)\w?|(WEEK|WORD)DAT[EX]|\w+8601DA", _DAY, "day"),
        (r"DATE|JULIAN|NLDATE\w*", _DAY, "day"),
    ],
}
# These names sort in the order of time. A plain week is ISO's.
PERIOD_NAMES: dict[str, Callable[[datetime.date], str]] = {
    "week of the year": lambda day: f"{day.year}-W{(day.timetuple().tm_yday + 6) // 7:02}",
    "week from Sunday": lambda day: f"{day:%Y-W%U}",
    "week from Monday": lambda day: f"{day:%Y-W%W}",
    "week": lambda day: f"{day:%G-W%V}",
    "month": lambda day: f"{day:%Y-%m}",
    "quarter": lambda day: f"{day.year}-Q{(day.month + 2) // 3}",
    "half-year": lambda day: f"{day.year}-H{(day.month + 5) // 6}",
    "year": lambda day: str(day.year),
}


def _stata_period(code: float, unit: str) -> Labelled:
    in_a_year, form = _STATA_UNITS[unit]
    years, part = divmod(int(code), in_a_year)
    return Labelled(f"{1960 + years}-{form.format(part + 1)}", code)


def date_format(program: str, form: str) -> tuple[float, str] | None:
    """Return the seconds in a format's unit and what it shows, or None if it is not of dates."""
    name = form if program == "Stata" else form.upper().rstrip("0123456789.")
    known = (entry[1:] for entry in _FORMATS[program] if re.fullmatch(entry[0], name))
    return next(known, None)


def date_cells(
    codes: list[float], program: str, seconds: float, shown: str
) -> tuple[Mapping[float, Cell], bool]:
    """Return the date or period of each number, and whether the format hides some days.

    Several dates that it shows as one period stay dates.
    """
    if shown in _STATA_UNITS:
        return {code: _stata_period(code, shown) for code in codes}, False
    origin = EPOCHS[program].zero
    # An impossible date stays a number.
    least, most = ((end - origin).total_seconds() for end in (origin.min, origin.max))
    possible = (code for code in codes if least < code * seconds < most)
    moments = {code: origin + datetime.timedelta(seconds=code * seconds) for code in possible}
    if shown == "moment":
        return moments, False
    if shown == "time":
        return {code: moment.time() for code, moment in moments.items()}, False
    days = {code: moment.date() for code, moment in moments.items()}
    if shown == "day":
        return days, False
    names = {code: PERIOD_NAMES[shown](moment) for code, moment in moments.items()}
    if len(set(names.values())) < len(names):
        return days, True
    return {code: Labelled(name, code) for code, name in names.items()}, False
