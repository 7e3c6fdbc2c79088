"""Start periods, placed on a trial's calendar."""

import datetime
from dataclasses import replace

import numpy as np

from crtnd.core.linalg import Array, Mask
from crtnd.errors import InputError
from crtnd.reading.checks.decisions import decide, decide_role
from crtnd.reading.formats.cells import Cell, Column, as_text, is_error, is_missing, keyword
from crtnd.reading.table.arms_and_results import Meanings, labelled_arms
from crtnd.reading.table.clusters import Clusters
from crtnd.reading.table.data_rows import Table
from crtnd.reading.time import date_grouping, period_labels
from crtnd.reading.time.calendar import locate
from crtnd.support.text import listing, quoted
from crtnd.trial import Calendar

_NEVER = {"never", "none", "no", "notreated", "nevertreated", "control", "inf"}
# Stata and SAS store a date as the days since this one.
_DAY_ZERO = datetime.date(1960, 1, 1)


def is_never(start: Cell) -> bool:
    return is_missing(start) or keyword(start) in _NEVER


def _is_zero(start: Cell) -> bool:
    return keyword(start) == "0"


def _with_dates(column: Column, calendar: Calendar) -> Column:
    """Beside periods that are stored as dates, a bare number is a date that lost its format."""
    if not all(isinstance(cell, datetime.date) for cell in calendar.cells.values()):
        return column
    values = [
        _DAY_ZERO + datetime.timedelta(cell)
        if isinstance(cell, int | float) and 3_000 < cell < 100_000
        else cell
        for cell in column.values
    ]
    return replace(column, values=values)


def place_starts(
    column: Column, calendar: Calendar, never: Mask, always: Mask, beside: list[Cell]
) -> tuple[Array, Mask]:
    """Each distinct value's place, with inf for never, and whether it begins within a period.

    That place is the first whole period. Dates `beside` these help to tell day from month.
    """
    column.refuse_value(
        column.flags(is_error) & ~never,
        "is an error, and no start. Correct it, or leave the cell blank for never.",
    )
    never = never | column.flags(is_never)
    values, is_late = _with_dates(column, calendar).values, np.zeros(len(never), dtype=bool)
    if calendar.by:
        values = list(values)
        for i, day in enumerate(date_grouping.read_dates(column, beside)):
            if day is not None:
                values[i] = date_grouping.first_whole_period(day, calendar.by)
                is_late[i] = values[i] != date_grouping.period_of(day, calendar.by)
    places = np.full(len(values), np.inf)
    places[~never] = locate(calendar, [values[i] for i in np.flatnonzero(~never)])
    if "0" not in calendar.names:
        column.refuse_value(
            column.flags(_is_zero) & ~never & ~always,
            "is no period, and could mean never or always. Write the first period, or leave the "
            "cell blank for never.",
        )
        places[column.flags(_is_zero) & always] = 0
    places[np.isnan(places) & always] = 0
    column.refuse_value(
        np.isnan(places),
        f"cannot be placed in time among the periods ({listing(calendar.names)}). Write each start "
        "as they are written, and leave the cell blank for never. For dates, give --period-by; "
        "for a period with no rows, --period-order.",
    )
    return places, is_late


def _doubt_units(table: Table, calendar: Calendar, places: Array, declared: Mask) -> None:
    """Starts that lie far from the periods are in other units, or are a code for never."""
    column, count = table["start"], len(calendar.names)
    begun = np.isfinite(places) & ~declared
    inside = begun & (places > -1) & (places < count)
    far = begun & ((places < -max(count, 12)) | (places >= count + max(count, 12)))
    shown = f"the periods ({listing(calendar.names)})"
    if not inside.any():
        column.refuse_value(
            far,
            f"is far from {shown}, and no start is among them. Write the starts in their units.",
        )
    early = begun & (places < 0) & (far | ~inside.any() | column.flags(_is_negative))
    if early.any():
        decide(
            table,
            "starts before the first period",
            "treated_label",
            column.texts(early),
            rival=f"In {quoted(column.name)}, {column.spellings(early)} comes before {shown}, and "
            "was taken as treated throughout. Check its units. If it means never, give "
            f"--control-label {quoted(column.texts(early)[0])}; if it is right, --treated-label.",
        )
    units = [period_labels.in_a_year(each.name) for each in (column, table["period"])]
    if all(units) and units[0] != units[1] and not calendar.by:
        decide_role(
            table,
            "start",
            f"By their titles, the starts in {quoted(column.name)} are in other units than "
            f"{quoted(table['period'].name)}. If so, write them in the periods' units.",
        )
    if (between := inside & (np.nan_to_num(places) % 1 > 0)).any():
        table.warnings.append(
            f"In {quoted(column.name)}, {column.spellings(between)} falls within a period, which "
            "was taken as untreated. For dates, --period-by leaves such a period out."
        )


def _is_negative(start: Cell) -> bool:
    return as_text(start).startswith("-")


def _doubt_zero(table: Table, declared: Mask, never: Mask) -> None:
    """With periods from 0, R's did still writes 0 for never."""
    column = table["start"]
    zero = column.flags(_is_zero) & ~declared
    if zero.any():
        rival = (
            f"In {quoted(column.name)}, a start of 0 was taken as treated from period 0, though "
            "R's did writes it for never. Give --control-label 0 for never, or --treated-label 0."
        )
        decide(
            table,
            "start of 0",
            "treated_label",
            ["treated from period 0"],
            setting=column.texts(zero),
            certain=True,
            rival="" if never.any() else rival,
        )


def read_starts(
    table: Table, clusters: Clusters, calendar: Calendar, meanings: Meanings
) -> tuple[Array, Mask]:
    """Each cluster's first whole treated period, and whether it began within the one before.

    Among starts, a control label means never, and a treated label is a real start.
    """
    column = table["start"]
    always, never = labelled_arms(column, meanings)
    beside = table.column(table.places["period"][0]).values
    places, is_late = place_starts(column, calendar, never, always, beside)
    _doubt_zero(table, always | never, np.isinf(places))
    _doubt_units(table, calendar, places, always)
    if never.any():
        decide(table, "start that means never", "", column.texts(never), declared=True)
    first = np.ceil(places)[column.codes]
    if clash := clusters.disagreement(clusters.of_row, first):
        raise InputError(
            f"{clash.subject} has another start in row {clash.earlier}. Give each cluster one "
            "start, in all its rows."
        )
    starts, late = np.zeros(len(clusters.names)), np.zeros(len(clusters.names), dtype=bool)
    starts[clusters.of_row], late[clusters.of_row] = first, is_late[column.codes]
    table.notes.append(
        f"A cluster is treated from the period in {quoted(column.name)}, and never if that is "
        "blank."
    )
    return starts, late
