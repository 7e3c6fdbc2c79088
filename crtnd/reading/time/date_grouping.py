"""One column of periods, from a year and a month, or from dates that --period-by groups."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from crtnd.errors import InputError
from crtnd.reading.checks.decisions import decide
from crtnd.reading.formats.cells import Cell, Column, as_text
from crtnd.reading.table.data_rows import Table, joined
from crtnd.reading.time.period_labels import month_name, numeric_date
from crtnd.support.text import quoted
from crtnd.trial import RawColumn

# These names sort in the order of time.
_NAMES: dict[str, Callable[[datetime.date], str]] = {
    "week": lambda day: f"{day:%G-W%V}",
    "month": lambda day: f"{day:%Y-%m}",
    "quarter": lambda day: f"{day.year}-Q{(day.month + 2) // 3}",
    "year": lambda day: str(day.year),
}
PERIOD_NAME = re.compile(r"\d{4}(-[WQ]?\d\d?)?")


def _date(cell: Cell, order: str) -> datetime.date | None:
    if isinstance(cell, datetime.date):
        return datetime.date(cell.year, cell.month, cell.day)
    words = re.sub(r"(?<=:\d\d)(Z|[+-]\d\d:?\d\d)$", "", as_text(cell))
    if re.fullmatch(r"\d{4}-\d\d", words):
        words += "-01"
    for read in (numeric_date("ymd"), numeric_date(order), month_name):
        try:
            day = read(words)
        except (ValueError, OverflowError):
            continue
        has_year = read is not month_name or day.year != 2000 or "2000" in words
        return datetime.date(day.year, day.month, day.day) if has_year else None
    return None


def read_dates(column: Column, beside: Sequence[Cell] = ()) -> list[datetime.date | None]:
    """Each distinct value's date, if it is one. Dates `beside` it help to tell day from month."""
    cells = [*column.values, *beside]
    readings = [[_date(cell, order) for cell in cells] for order in ("dmy", "mdy")]
    failures = [days.count(None) for days in readings]
    day_first, month_first = (days[: len(column.values)] for days in readings)
    if failures[0] == failures[1]:
        column.refuse_value(
            np.array([one != other for one, other in zip(day_first, month_first, strict=True)]),
            "is an ambiguous date: its day or its month may come first. Write dates like "
            "2024-01-31.",
        )
    return day_first if failures[0] <= failures[1] else month_first


def period_of(day: datetime.date, unit: str) -> str:
    return _NAMES[unit](day)


def first_whole_period(day: datetime.date, unit: str) -> str:
    """The first period that begins on this day or later."""
    begun = period_of(day - datetime.timedelta(1), unit)
    while period_of(day, unit) == begun:
        day += datetime.timedelta(1)
    return period_of(day, unit)


def with_periods(table: Table, unit: str | None) -> Table:
    """The table with one column of periods, if the user has said how to make it."""
    if "period" not in table.chosen and "result" in table and "start" not in table:
        # A participant's own date is no period, unless the user says so.
        found = table.places.get("period", [])
        dated = [place for place in found if table.header.titles[place].lower() == "date"]
        kept = dated if unit and dated else [place for place in found if place not in dated]
        places = {role: each for role, each in (table.places | {"period": kept}).items() if each}
        table = replace(table, places=places)
    columns = table.all_for("period")
    if unit and len(columns) != 1:
        raise InputError(
            f"--period-by groups one column of dates. Name that of {table.location} with --column "
            "period=NAME."
        )
    if unit:
        column = columns[0]
        starts = [cell for each in table.all_for("start") for cell in each.values]
        days = read_dates(column, starts)
        # What is no date stays, to be refused only if its row is analysed.
        values = [period_of(d, unit) if d else v for d, v in zip(days, column.values, strict=True)]
        note = f"The dates in {quoted(column.name)} were grouped by {unit}."
        decide(table, "period length", "", [unit], declared=True, note=note)
    elif len(table.chosen.get("period", ())) > 1:
        column = joined([part.with_codes_apart() for part in columns])
        values = column.values
    else:
        return table
    period = RawColumn(column.name, np.fromiter(values, dtype=object), column.codes)
    return replace(table, period=period)
